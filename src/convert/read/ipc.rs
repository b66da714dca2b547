//! Arrow IPC files and streams, whichever the contents are.

use arrow_ipc::reader::{FileReader, StreamReader};
use arrow_schema::ArrowError;

use super::{OpenFile, binary_format};
use crate::convert::Format;
use crate::convert::input::Input;
use crate::{Error, Result};

pub(super) fn open(input: &Input) -> Result<OpenFile> {
    let input = input.clone();
    if binary_format(&input)? != Some(Format::ArrowFile) {
        let open = move || StreamReader::try_new(input.reader(), None).map_err(damaged);
        let schema = open()?.schema();
        let start = move || Ok(Box::new(open()?.map(|batch| batch.map_err(damaged))) as _);
        return Ok(OpenFile::unprojected(schema, None, start));
    }
    let open = move || FileReader::try_new(input.reader(), None).map_err(damaged);
    let reader = open()?;
    let metadata = reader.custom_metadata().clone().into_iter().collect();
    let start = move || Ok(Box::new(open()?.map(|batch| batch.map_err(damaged))) as _);
    Ok(OpenFile { metadata, ..OpenFile::unprojected(reader.schema(), None, start) })
}

fn damaged(error: ArrowError) -> Error {
    match error {
        ArrowError::IoError(_, error) if error.kind() != std::io::ErrorKind::UnexpectedEof => {
            error.into()
        }
        error => Error::corrupt(format!("not Arrow IPC, or damaged or cut short: {error}")),
    }
}
