//! From the shape that the survey found to Arrow types and the builders of their arrays.

use std::collections::HashMap;
use std::sync::Arc;

use arrow_array::{ArrayRef, ListArray, StructArray};
use arrow_buffer::{NullBufferBuilder, OffsetBuffer};
use arrow_schema::{DataType, Field, Fields};

use super::shape::{Object, Shape};
use super::values::Value;
use crate::Result;
use crate::convert::text::TextOptions;
use crate::convert::text::builder::ColumnBuilder;
use crate::convert::text::guess::{Judge, Reading};

/// How the values at one place in the rows are to be read.
pub(super) enum Plan {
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

    pub fn of_object(
        object: &Object,
        prefix: &str,
        options: &TextOptions,
        judge: &mut Judge,
    ) -> Result<Self> {
        if let Some((key, lost)) = &object.repeated {
            let remark = "is dropped: its object has the key twice, and the last value counts";
            judge.note(&format!("{prefix}{key}"), lost, remark);
        }
        let (mut fields, mut members) = (Vec::new(), Vec::new());
        for (name, shape) in &object.members {
            let plan = Self::settle(shape, &format!("{prefix}{name}"), options, judge)?;
            fields.push(Field::new(name, plan.data_type(), true));
            members.push(plan);
        }
        Ok(Self::Struct(fields.into(), Arc::new(object.positions.clone()), members))
    }

    pub fn data_type(&self) -> DataType {
        match self {
            Self::Leaf(reading) => reading.data_type.clone(),
            Self::List(item) => DataType::new_list(item.data_type(), true),
            Self::Struct(fields, ..) => DataType::Struct(fields.clone()),
        }
    }

    pub fn builder(&self) -> Builder {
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

pub(super) enum Builder {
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
    pub fn push(&mut self, value: Value, text: &str) -> Option<()> {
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

    pub fn finish(&mut self) -> Result<ArrayRef> {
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
