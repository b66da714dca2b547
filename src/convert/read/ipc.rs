//! Reads Arrow IPC files and streams. Which of the two a file is goes by its contents, not its name.

use std::io::Read;

use arrow_ipc::reader::{FileReader, StreamReader};
use arrow_schema::ArrowError;

use super::{OpenFile, binary_format};
use crate::convert::Format;
use crate::convert::input::Input;
use crate::convert::logical::hint::integers;
use crate::{Error, Result};

/// What ends a file: the length of its footer, and `ARROW1`.
const TRAILER_BYTES: u64 = 10;

pub(super) fn open(input: &Input) -> Result<OpenFile> {
    let input = input.clone();
    if binary_format(&input)? != Some(Format::ArrowFile) {
        check_stream(&input)?;
        let open = move || StreamReader::try_new(input.reader(), None).map_err(damaged);
        let schema = open()?.schema();
        let start = move || Ok(Box::new(open()?.map(|batch| batch.map_err(damaged))) as _);
        return Ok(OpenFile::unprojected(schema, None, start));
    }
    check_file(&input)?;
    let open = move || FileReader::try_new(input.reader(), None).map_err(damaged);
    let reader = open()?;
    let metadata = reader.custom_metadata().clone().into_iter().collect();
    let start = move || Ok(Box::new(open()?.map(|batch| batch.map_err(damaged))) as _);
    Ok(OpenFile { metadata, ..OpenFile::unprojected(reader.schema(), None, start) })
}

/// Gives a clear error for a type in the stream's schema that arrow-rs would panic on. If the stream
/// is damaged this finds nothing, and arrow-rs reports the damage.
fn check_stream(input: &Input) -> Result<()> {
    let (mut reader, mut head) = (input.reader(), Vec::new());
    reader.by_ref().take(8).read_to_end(&mut head)?;
    let [0xff, 0xff, 0xff, 0xff, a, b, c, d] = head[..] else { return Ok(()) };
    let mut message = Vec::new();
    reader.take(u32::from_le_bytes([a, b, c, d]).into()).read_to_end(&mut message)?;
    check_schema(arrow_ipc::root_as_message(&message).ok().and_then(|it| it.header_as_schema()))
}

/// As [`check_stream`], for the schema in a file's footer.
fn check_file(input: &Input) -> Result<()> {
    let Some(end) = input.size().checked_sub(TRAILER_BYTES) else { return Ok(()) };
    let [a, b, c, d, b'A', ..] = input.read_range(end..input.size())?[..] else { return Ok(()) };
    let Some(start) = end.checked_sub(u32::from_le_bytes([a, b, c, d]).into()) else {
        return Ok(());
    };
    let footer = input.read_range(start..end)?;
    check_schema(arrow_ipc::root_as_footer(&footer).ok().and_then(|footer| footer.schema()))
}

fn check_schema(schema: Option<arrow_ipc::Schema>) -> Result<()> {
    let mut integers = schema.into_iter().flat_map(integers);
    let Some((field, int)) = integers.find(|(_, int)| int.bitWidth() == 128) else { return Ok(()) };
    let error = Error::unsupported(format!(
        "Polars' {} is not an Arrow type; have Polars write Parquet, or cast the column",
        if int.is_signed() { "Int128" } else { "UInt128" }
    ));
    Err(error.in_column(field.name().unwrap_or_default()))
}

fn damaged(error: ArrowError) -> Error {
    match error {
        ArrowError::IoError(_, error) if error.kind() != std::io::ErrorKind::UnexpectedEof => {
            error.into()
        }
        error => Error::corrupt(format!("not Arrow IPC, or damaged or cut short: {error}")),
    }
}
