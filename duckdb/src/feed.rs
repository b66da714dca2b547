//! Hands Arrow batches to DuckDB's threads.

use std::sync::Arc;

use arrow_array::RecordBatch;
use pcof::arrow_schema::{Field, Schema, SchemaRef};
use pcof::futures::TryStreamExt;
use pcof::futures::stream::BoxStream;

use crate::error::{Error, Result};
use crate::ffi::{Chunk, Context, Cursor, Importer, Scan};
use crate::runtime::{runtime, wait};
use crate::types::{ImportedColumn, check_values};

pub type Batches = BoxStream<'static, pcof::Result<RecordBatch>>;

/// A table's rows in parts, which threads take in order and read at the same time.
pub trait Parts: Send + Sync + 'static {
    fn count(&self) -> usize;

    fn left(&self) -> usize;

    /// The first part that is left, with its number. It is called within the runtime.
    fn take(&self) -> Option<(usize, Batches)>;
}

/// A scan of some parts.
#[derive(Clone)]
pub struct Feed {
    parts: Arc<dyn Parts>,
    schema: SchemaRef,
}

impl Feed {
    /// The batches of `parts` have the fields of `columns`.
    pub fn new(parts: impl Parts, columns: &[&ImportedColumn]) -> Result<Self> {
        // The C data interface cannot carry a name that contains a NUL character.
        let field = |column: &&ImportedColumn| {
            Ok(Field::clone(&*column.field.clone()?).with_name(column.name.replace('\0', " ")))
        };
        let schema = Schema::new(columns.iter().map(field).collect::<Result<Vec<_>>>()?);
        Ok(Self { parts: Arc::new(parts), schema: Arc::new(schema) })
    }
}

impl Scan for Feed {
    fn most_threads(&self) -> usize {
        self.parts.count()
    }

    fn progress(&self) -> f64 {
        1.0 - self.parts.left() as f64 / self.parts.count().max(1) as f64
    }

    fn new_cursor(&self, context: Context) -> Result<Box<dyn Cursor>> {
        let importer = Importer::new(context, Arc::clone(&self.schema))?;
        Ok(Box::new(FeedCursor {
            feed: self.clone(),
            importer,
            part_number: 0,
            batches: None,
            batch: None,
        }))
    }
}

struct FeedCursor {
    feed: Feed,
    importer: Importer,
    part_number: usize,
    batches: Option<Batches>,
    /// The one that the importer is working through.
    batch: Option<RecordBatch>,
}

impl FeedCursor {
    /// The importer does not say which column it failed on, so this tries each alone.
    fn in_its_column(&self, context: Context, error: Error) -> Error {
        let import = |at| {
            let mut importer = Importer::new(context, Arc::new(self.feed.schema.project(&[at])?))?;
            self.batch.iter().try_for_each(|batch| importer.push(batch.project(&[at])?))?;
            while importer.next_chunk(context)?.is_some() {}
            Result::Ok(())
        };
        match (0..self.feed.schema.fields().len()).find(|&at| import(at).is_err()) {
            Some(at) => error.in_column(self.feed.schema.field(at).name()),
            None => error,
        }
    }

    fn next_batch(&mut self, context: Context) -> Result<Option<RecordBatch>> {
        loop {
            if let Some(batches) = &mut self.batches {
                if let Some(batch) = wait(context, batches.try_next())? {
                    return Ok(Some(batch));
                }
                // DuckDB looks for Ctrl-C only between chunks, and a selective filter may produce no
                // chunk for a long time.
                context.check_interrupt()?;
            }
            let _within = runtime()?.enter();
            self.batches = None;
            let Some((number, batches)) = self.feed.parts.take() else { return Ok(None) };
            (self.part_number, self.batches) = (number, Some(batches));
        }
    }
}

impl Cursor for FeedCursor {
    fn advance(&mut self, context: Context, output: &mut Chunk) -> Result<()> {
        let mut chunk = loop {
            let imported = self.importer.next_chunk(context);
            if let Some(chunk) = imported.map_err(|error| self.in_its_column(context, error))? {
                break chunk;
            }
            let Some(batch) = self.next_batch(context)? else { return Ok(()) };
            for (field, column) in self.feed.schema.fields().iter().zip(batch.columns()) {
                check_values(column).map_err(|error| error.in_column(field.name()))?;
            }
            self.importer.push(self.batch.insert(batch).clone())?;
        };
        for (at, field) in self.feed.schema.fields().iter().enumerate() {
            let assigned = output.vector(at)?.assign(context, &chunk.vector(at)?);
            assigned.map_err(|error| error.in_column(field.name()))?;
        }
        Ok(())
    }

    fn batch_index(&self) -> u64 {
        self.part_number as u64
    }
}
