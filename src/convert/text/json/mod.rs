//! JSON arrays and JSON Lines files as one table.

mod shape;
mod values;

use std::collections::HashMap;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{ArrayRef, ListArray, RecordBatch, StructArray};
use arrow_buffer::{NullBufferBuilder, OffsetBuffer};
use arrow_schema::{DataType, Field, Fields, Schema, SchemaRef};

use self::shape::{Object, Shape};
use self::values::{Rows, Value, invalid};
use super::builder::ColumnBuilder;
use super::guess::{Judge, Reading, check_text_columns};
use super::number::Number;
use super::{BATCH_BYTES, BATCH_ROWS, DecimalMark, Place, TextFile, TextOptions, changed};
use crate::convert::Batches;
use crate::convert::input::Input;
use crate::{Error, Result};

/// Files whose keys are matched by name, with one type for each.
pub(in crate::convert) struct JsonTable {
    pub schema: SchemaRef,
    files: Vec<(TextFile, u64)>,
    plan: Plan,
}

/// How the values at one place in the rows are to be read.
enum Plan {
    Leaf(Reading),
    List(Box<Plan>),
    Struct(Fields, Arc<HashMap<String, usize>>, Vec<Plan>),
}

impl Plan {
    fn settle(shape: &Shape, path: &str, options: &TextOptions, judge: &mut Judge) -> Result<Self> {
        Ok(match shape {
            _ if options.keeps_as_text(path) => Self::Leaf(Reading::TEXT),
            Shape::Scalar(guess) => Self::Leaf(judge.settle(path, guess)?),
            Shape::List(item) => Self::List(Box::new(Self::settle(item, path, options, judge)?)),
            Shape::Object(object) if !object.members.is_empty() => {
                Self::of_object(object, &format!("{path}."), options, judge)?
            }
            Shape::Mixed(example) => {
                let remark = "fits no type with the other values, so they are kept as JSON text";
                judge.note(path, example, remark);
                Self::Leaf(Reading::TEXT)
            }
            Shape::Unknown | Shape::Object(_) => Self::Leaf(Reading::TEXT),
        })
    }

    fn of_object(
        object: &Object,
        prefix: &str,
        options: &TextOptions,
        judge: &mut Judge,
    ) -> Result<Self> {
        let (mut fields, mut members) = (Vec::new(), Vec::new());
        for (name, shape) in &object.members {
            let plan = Self::settle(shape, &format!("{prefix}{name}"), options, judge)?;
            fields.push(Field::new(name, plan.data_type(), true));
            members.push(plan);
        }
        Ok(Self::Struct(fields.into(), Arc::new(object.positions.clone()), members))
    }

    fn data_type(&self) -> DataType {
        match self {
            Self::Leaf(reading) => reading.data_type.clone(),
            Self::List(item) => DataType::new_list(item.data_type(), true),
            Self::Struct(fields, ..) => DataType::Struct(fields.clone()),
        }
    }

    fn builder(&self) -> Builder {
        let nulls = NullBufferBuilder::new(0);
        match self {
            Self::Leaf(reading) => Builder::Leaf(Box::new(ColumnBuilder::new(reading))),
            Self::List(item) => {
                Builder::List { item: Box::new(item.builder()), lengths: vec![], nulls }
            }
            Self::Struct(fields, positions, members) => Builder::Struct {
                fields: fields.clone(),
                positions: positions.clone(),
                members: members.iter().map(Self::builder).collect(),
                nulls,
            },
        }
    }
}

enum Builder {
    Leaf(Box<ColumnBuilder>),
    List {
        item: Box<Builder>,
        lengths: Vec<usize>,
        nulls: NullBufferBuilder,
    },
    Struct {
        fields: Fields,
        positions: Arc<HashMap<String, usize>>,
        members: Vec<Builder>,
        nulls: NullBufferBuilder,
    },
}

impl Builder {
    /// Appends a value, of which `text` is the source; `None` if it is not of the surveyed shape.
    fn push(&mut self, value: Value, text: &str) -> Option<()> {
        match (self, value) {
            (Self::Leaf(column), Value::Null) => column.push_null(),
            (Self::Leaf(column), Value::String(string)) => column.push(&string)?,
            (Self::Leaf(column), _) => column.push(text)?,
            (Self::List { lengths, nulls, .. }, Value::Null) => {
                lengths.push(0);
                nulls.append_null();
            }
            (Self::List { item, lengths, nulls }, Value::Array(items)) => {
                lengths.push(items.len());
                nulls.append_non_null();
                for text in items {
                    item.push(Value::member(text.get()).ok()?, text.get())?;
                }
            }
            (Self::Struct { members, nulls, .. }, Value::Null) => {
                nulls.append_null();
                members.iter_mut().try_for_each(|member| member.push(Value::Null, ""))?;
            }
            (Self::Struct { positions, members, nulls, .. }, Value::Object(found)) => {
                nulls.append_non_null();
                let mut texts = vec!["null"; members.len()];
                for (key, text) in found {
                    texts[*positions.get(&*key.0)?] = text.get();
                }
                for (member, text) in members.iter_mut().zip(texts) {
                    member.push(Value::member(text).ok()?, text)?;
                }
            }
            _ => return None,
        }
        Some(())
    }

    fn finish(&mut self) -> Result<ArrayRef> {
        Ok(match self {
            Self::Leaf(column) => column.finish()?,
            Self::List { item, lengths, nulls } => {
                let values = item.finish()?;
                let field = Arc::new(Field::new_list_field(values.data_type().clone(), true));
                let offsets = OffsetBuffer::from_lengths(lengths.drain(..));
                Arc::new(ListArray::try_new(field, offsets, values, nulls.finish())?)
            }
            Self::Struct { fields, members, nulls, .. } => {
                let arrays = members.iter_mut().map(Self::finish).collect::<Result<_>>()?;
                let (length, nulls) = (nulls.len(), nulls.finish());
                Arc::new(StructArray::try_new_with_length(fields.clone(), arrays, nulls, length)?)
            }
        })
    }
}

impl JsonTable {
    /// Reads the files through.
    pub fn survey(
        inputs: &[Input],
        options: &TextOptions,
        notes: &mut Vec<String>,
    ) -> Result<Self> {
        let (mut root, mut files) = (Shape::Object(Object::default()), Vec::new());
        for (file, input) in inputs.iter().enumerate() {
            let (further, text, count) = TextFile::survey(input, options, notes, |text| {
                let (mut further, mut count) = (root.clone(), 0);
                let (mut rows, mut number) = (Rows::new(text.open()?), Number::default());
                while let Some((line, row)) = rows.next_row()? {
                    let place = Place { file, line };
                    Value::row(&row)
                        .and_then(|value| further.observe(value, &row, 0, place, &mut number))
                        .map_err(|error| invalid(line, &error))?;
                    count += 1;
                }
                Ok((further, text.clone(), count))
            })?;
            root = further;
            files.push((text, count));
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
        let mut judge = Judge::new(&options, &names, guesses, false);
        let plan = Plan::of_object(object, "", &options, &mut judge)?;
        notes.append(&mut judge.notes);
        let DataType::Struct(fields) = plan.data_type() else { unreachable!("rows are objects") };
        let mut paths = Vec::new();
        list_paths(&fields, "", &mut paths);
        check_text_columns(&options, &paths.iter().map(String::as_str).collect::<Vec<_>>())?;
        Ok(Self { schema: Arc::new(Schema::new(fields)), files, plan })
    }

    pub fn row_count(&self, file: usize) -> u64 {
        self.files[file].1
    }

    pub fn batches(&self, file: usize) -> Result<Batches> {
        let mut rows = Rows::new(self.files[file].0.open()?);
        let mut builder = self.plan.builder();
        // Absent keys take room in a batch but none in the file.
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
