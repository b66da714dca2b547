//! Formats that are not read, known by their first bytes so that a refusal can name them.

use crate::Error;

/// How much of a file [`refusal`] wants to see.
pub(super) const HEAD_BYTES: u64 = 4096;

const UNPACK: &str = "unpack it first";
const SAVE: &str = "save each sheet as CSV";
const EXPORT: &str = "export it as Parquet or CSV";

/// For each format: its magic bytes, their offset, what to call the file, and advice for the user.
const MARKS: [(&[u8], usize, &str, &str); 18] = [
    (b"FEA1", 0, "a Feather version 1 file", "save it as Feather version 2, which is Arrow IPC"),
    (b"ORC", 0, "an ORC file", EXPORT),
    (b"Obj\x01", 0, "an Avro file", EXPORT),
    (b"PK\x03\x04", 0, "a zip archive", UNPACK),
    (b"PK\x05\x06", 0, "an empty zip archive", EXPORT),
    (b"\xd0\xcf\x11\xe0", 0, "an Excel workbook (xls) or another Office file", SAVE),
    (b"ustar", 257, "a tar archive", UNPACK),
    (b"7z\xbc\xaf", 0, "a 7z archive", UNPACK),
    (b"Rar!\x1a", 0, "a RAR archive", UNPACK),
    (b"\x04\x22\x4d\x18", 0, "an LZ4 file", UNPACK),
    (b"SQLite format 3\0", 0, "an SQLite database", EXPORT),
    (b"DUCK", 8, "a DuckDB database", EXPORT),
    (b"\x89HDF", 0, "an HDF5 file", EXPORT),
    (b"\x93NUMPY", 0, "a NumPy array", EXPORT),
    (b"VTXF", 0, "a Vortex file", EXPORT),
    (b"<stata_dta>", 0, "a Stata file", EXPORT),
    (b"$FL2", 0, "an SPSS file", EXPORT),
    (b"SAS FILE", 84, "a SAS data set", EXPORT),
];

/// Workbooks are zip archives, and these names of their members tell which sort.
const WORKBOOKS: [(&[u8], &str); 4] = [
    (b"opendocument.spreadsheet", "an OpenDocument workbook (ods)"),
    (b"xl/work", "an Excel workbook (xlsx)"),
    (b"[Content_Types].xml", "an Excel workbook (xlsx) or another Office file"),
    (b"docProps/", "an Excel workbook (xlsx) or another Office file"),
];

/// The error for a file that starts with `head`, if it is of a known format that is not read.
pub(super) fn refusal(head: &[u8]) -> Option<Error> {
    // A CSV header may well start with `ORC`, for example. So a file is refused only if it also
    // holds control characters, which text does not.
    if !head.iter().any(|&byte| byte < b'\t') {
        return None;
    }
    let &(mark, _, name, advice) = MARKS
        .iter()
        .find(|(mark, at, ..)| head.get(*at..).is_some_and(|rest| rest.starts_with(mark)))?;
    let holds = |part: &[u8]| head.windows(part.len()).any(|window| window == part);
    let (name, advice) = match WORKBOOKS.iter().find(|(member, _)| holds(member)) {
        Some(&(_, workbook)) if mark.starts_with(b"PK") => (workbook, SAVE),
        _ => (name, advice),
    };
    Some(Error::unsupported(format!(
        "this is {name}, not text or another format that pcof reads; {advice}"
    )))
}
