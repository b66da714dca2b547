//! Arrow IPC files, with each dictionary written once and whole.
//!
//! The format lets a dictionary grow by deltas, but Polars does not read those. A whole dictionary
//! is not known until the last batch, so if the table has one, its batches wait in a temporary file
//! until then.

use std::fs::File;
use std::io::{BufWriter, Seek, Write};

use arrow_array::RecordBatch;
use arrow_ipc::reader::StreamReader;
use arrow_ipc::writer::{DictionaryHandling, FileWriter, IpcWriteOptions, StreamWriter};
use arrow_schema::Schema;

use super::dictionaries::GrowingDictionaries;
use crate::Result;
use crate::convert::OutputOptions;

pub(super) struct ArrowFileWriter<W: Write> {
    file: FileWriter<W>,
    waiting: Option<(StreamWriter<BufWriter<File>>, GrowingDictionaries)>,
}

impl<W: Write> ArrowFileWriter<W> {
    pub fn new(sink: W, schema: &Schema, options: &OutputOptions) -> Result<Self> {
        let mut file =
            FileWriter::try_new_with_options(sink, schema, options.settings.arrow.clone())?;
        options.metadata.iter().for_each(|(key, value)| file.write_metadata(key, value));
        if schema.flattened_fields().iter().all(|field| field.dict_is_ordered().is_none()) {
            return Ok(Self { file, waiting: None });
        }
        let deltas = IpcWriteOptions::default().with_dictionary_handling(DictionaryHandling::Delta);
        let temporary = BufWriter::new(tempfile::tempfile()?);
        let stream = StreamWriter::try_new_with_options(temporary, schema, deltas)?;
        Ok(Self { file, waiting: Some((stream, GrowingDictionaries::default())) })
    }

    pub fn write(&mut self, batch: &RecordBatch) -> Result<()> {
        Ok(match &mut self.waiting {
            Some((stream, dictionaries)) => stream.write(&dictionaries.extend(batch)?),
            None => self.file.write(batch),
        }?)
    }

    pub fn finish(mut self) -> Result<W> {
        if let Some((stream, dictionaries)) = self.waiting {
            let mut temporary = stream.into_inner()?.into_inner().map_err(|it| it.into_error())?;
            temporary.rewind()?;
            for batch in StreamReader::try_new_buffered(temporary, None)? {
                self.file.write(&dictionaries.complete(&batch?)?)?;
            }
        }
        Ok(self.file.into_inner()?)
    }
}
