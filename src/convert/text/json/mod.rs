//! JSON arrays and JSON Lines files as one table.

mod plan;
mod shape;
mod values;

use std::cell::Cell;
use std::sync::Arc;

use arrow_array::RecordBatch;
use arrow_array::cast::AsArray;
use arrow_schema::{DataType, Fields, Schema, SchemaRef};

use self::plan::Plan;
use self::shape::{Object, Shape};
use self::values::{Rows, Value, invalid};
use super::guess::{Judge, Syntax, check_text_columns};
use super::{BATCH_BYTES, BATCH_ROWS, DecimalMark, Fault, Place, TextFile, TextOptions, changed};
use crate::convert::input::Input;
use crate::convert::{Batches, Format};
use crate::{Error, Result};

/// Files whose keys are matched by name, with one type for each.
pub(in crate::convert) struct JsonTable {
    pub schema: SchemaRef,
    files: Vec<JsonFile>,
    plan: Plan,
}

struct JsonFile {
    text: TextFile,
    arrays_are_rows: bool,
    rows: u64,
    lone_surrogate: Option<u64>,
}

impl JsonFile {
    /// Reads the whole of file number `file`. Returns it, and the shape `known` extended by its
    /// rows.
    fn survey(
        text: &TextFile,
        file: usize,
        format: Format,
        known: &Shape,
    ) -> Result<(Self, Shape)> {
        let has_objects = Cell::new(false);
        let read = |arrays_are_rows| {
            let mut rows = Rows::new(text.open()?, arrays_are_rows);
            let (mut shape, mut count) = (known.clone(), 0);
            while let Some((line, row)) = rows.next_row()? {
                has_objects.set(has_objects.get() || row.starts_with('{'));
                Value::row(&row)
                    .and_then(|value| shape.observe(value, &row, 0, Place { file, line }))
                    .map_err(|error| invalid(line, &error))?;
                count += 1;
            }
            let lone_surrogate = rows.lone_surrogate;
            Ok((Self { text: text.clone(), arrays_are_rows, rows: count, lone_surrogate }, shape))
        };
        let outcome = read(false);
        let has_second = outcome.as_ref().is_err_and(|e| Fault::of(e) == Some(Fault::SecondArray));
        // The file has several arrays, so it is read again with each array as a row. That is not
        // done for arrays of objects in a `.json` file, which could just as well be successive parts
        // of one table.
        if has_second && (format == Format::JsonLines || !has_objects.get()) {
            return read(true);
        }
        outcome
    }
}

impl JsonTable {
    /// Reads the files through.
    pub fn survey(
        inputs: &[Input],
        format: Format,
        options: &TextOptions,
        notes: &mut Vec<String>,
    ) -> Result<Self> {
        let (mut root, mut files) = (Shape::Object(Object::default()), Vec::new());
        for (file, input) in inputs.iter().enumerate() {
            let survey = |text: &TextFile| JsonFile::survey(text, file, format, &root);
            let (file, further) = TextFile::survey(input, options, notes, survey)?;
            notes.extend(file.lone_surrogate.map(|line| {
                format!("{}: line {line}: half of a surrogate pair is read as U+FFFD", input.name())
            }));
            root = further;
            files.push(file);
        }
        let names: Vec<_> = inputs.iter().map(|input| input.name().to_owned()).collect();
        let object = match &root {
            Shape::Object(object) if !object.members.is_empty() => object,
            _ => {
                let message = "the file is empty: it has no rows to take columns from";
                return Err(Error::corrupt(message).in_file(&names[0]));
            }
        };
        let options = options.clone().with_decimal_mark(DecimalMark::Point);
        let mut guesses = Vec::new();
        root.guesses(&mut guesses);
        let mut judge = Judge::new(&options, &names, guesses, Syntax::Json);
        let plan = Plan::of_object(object, "", &options, &mut judge)?;
        notes.append(&mut judge.notes);
        let DataType::Struct(fields) = plan.data_type() else { unreachable!("rows are objects") };
        let mut paths = Vec::new();
        list_paths(&fields, "", &mut paths);
        check_text_columns(&options, &paths.iter().map(String::as_str).collect::<Vec<_>>())?;
        Ok(Self { schema: Arc::new(Schema::new(fields)), files, plan })
    }

    pub fn row_count(&self, file: usize) -> u64 {
        self.files[file].rows
    }

    pub fn batches(&self, file: usize) -> Result<Batches> {
        let file = &self.files[file];
        let mut rows = Rows::new(file.text.open()?, file.arrays_are_rows);
        let mut builder = self.plan.builder();
        // A key that a row lacks takes no room in the file but still takes a slot in the batch, so
        // the rows are also limited by the number of columns.
        let most_rows = (BATCH_BYTES / 8 / self.schema.fields().len()).clamp(1, BATCH_ROWS);
        let mut next_batch = move || {
            let (mut count, mut bytes) = (0, 0);
            while count < most_rows && bytes < BATCH_BYTES {
                let Some((line, row)) = rows.next_row()? else { break };
                let value = Value::row(&row).map_err(|error| invalid(line, &error))?;
                builder.push(value, &row).ok_or_else(|| changed(line))?;
                (count, bytes) = (count + 1, bytes + row.len());
            }
            (count > 0).then(|| Ok(RecordBatch::from(builder.finish()?.as_struct()))).transpose()
        };
        Ok(Box::new(std::iter::from_fn(move || next_batch().transpose())))
    }
}

fn list_paths(fields: &Fields, prefix: &str, paths: &mut Vec<String>) {
    for field in fields {
        let path = format!("{prefix}{}", field.name());
        let mut data_type = field.data_type();
        while let DataType::List(item) = data_type {
            data_type = item.data_type();
        }
        if let DataType::Struct(members) = data_type {
            list_paths(members, &format!("{path}."), paths);
        }
        paths.push(path);
    }
}
