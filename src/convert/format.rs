//! File formats, known by name or by their first bytes.

use std::fmt;
use std::str::FromStr;

use super::compression::Compression;
use crate::{Error, Result};

/// A file format that tables are converted from and to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Format {
    /// `.pcof`
    Pcof,
    /// `.parquet`
    Parquet,
    /// `.arrow`: the Arrow IPC file format, also called Feather.
    ArrowFile,
    /// `.arrows`: the Arrow IPC stream format.
    ArrowStream,
    /// `.csv`
    Csv,
    /// `.tsv`
    Tsv,
    /// `.jsonl`: one object per line.
    JsonLines,
    /// `.json`: an array of objects.
    Json,
    /// `.pco`: standalone Pco, which holds one numeric column with no nulls.
    Pco,
}

/// The usual extension of each format comes first.
const EXTENSIONS: [(&str, Format); 15] = [
    ("pcof", Format::Pcof),
    ("parquet", Format::Parquet),
    ("arrow", Format::ArrowFile),
    ("arrows", Format::ArrowStream),
    ("csv", Format::Csv),
    ("tsv", Format::Tsv),
    ("jsonl", Format::JsonLines),
    ("json", Format::Json),
    ("pco", Format::Pco),
    ("pq", Format::Parquet),
    ("parq", Format::Parquet),
    ("feather", Format::ArrowFile),
    ("ipc", Format::ArrowFile),
    ("tab", Format::Tsv),
    ("ndjson", Format::JsonLines),
];

impl Format {
    /// The format that a file name's extension stands for, in any case. Text formats may be
    /// followed by `.gz`, `.zst`, `.bz2` or `.xz`.
    ///
    /// ```
    /// use pcof::convert::Format;
    ///
    /// assert_eq!(Format::from_name("sales.CSV.gz"), Some(Format::Csv));
    /// assert_eq!(Format::from_name("notes.txt"), None);
    /// ```
    pub fn from_name(name: &str) -> Option<Self> {
        let (name, compression) = Compression::split(name);
        let format: Self = name.rsplit_once('.')?.1.parse().ok()?;
        // Parquet compresses inside the file, but pandas users often name one `.parquet.gz`.
        (compression.is_none() || format.is_text() || format == Self::Parquet).then_some(format)
    }

    /// The usual extension, without its dot.
    pub fn extension(self) -> &'static str {
        EXTENSIONS.iter().find(|(_, format)| *format == self).expect("every format is listed").0
    }

    /// Whether this is one of the CSV and JSON formats.
    pub fn is_text(self) -> bool {
        matches!(self, Self::Csv | Self::Tsv | Self::JsonLines | Self::Json)
    }

    /// The binary format that a file's first 8 bytes show. They must also include a byte that is not
    /// text, since a CSV file may well begin with `PAR1`.
    pub(super) fn from_magic(head: &[u8]) -> Option<Self> {
        let is_binary =
            head.iter().any(|&byte| !byte.is_ascii_graphic() && !byte.is_ascii_whitespace());
        let marks: [(&[u8], Self); 6] = [
            (b"PAR1", Self::Parquet),
            (b"PARE", Self::Parquet),
            (b"ARROW1\0", Self::ArrowFile),
            (b"\xff\xff\xff\xff", Self::ArrowStream),
            (b"pco!", Self::Pco),
            (crate::format::trailer::MAGIC, Self::Pcof),
        ];
        marks
            .into_iter()
            .find(|(mark, _)| is_binary && head.starts_with(mark))
            .map(|(_, format)| format)
    }
}

impl fmt::Display for Format {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Pcof => "pcof",
            Self::Parquet => "Parquet",
            Self::ArrowFile => "Arrow file",
            Self::ArrowStream => "Arrow stream",
            Self::Csv => "CSV",
            Self::Tsv => "TSV",
            Self::JsonLines => "JSON Lines",
            Self::Json => "JSON",
            Self::Pco => "Pco",
        })
    }
}

/// Parses an extension without its dot.
impl FromStr for Format {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let found = EXTENSIONS.iter().find(|(extension, _)| extension.eq_ignore_ascii_case(text));
        found.map(|(_, format)| *format).ok_or_else(|| {
            Error::invalid_argument(
                "the formats are pcof, parquet, arrow, arrows, csv, tsv, jsonl, json and pco",
            )
        })
    }
}
