//! The shape that all the values at one place in the rows have in common.

use std::collections::HashMap;

use serde::de::Error as _;
use serde_json::value::RawValue;

use super::values::{NON_FINITE, Text, Value};
use crate::convert::text::guess::{Guess, Kind};
use crate::convert::text::{Example, Place};

/// A nested object with more keys than this is taken to be a map, whose keys are data and not the
/// names of fields. It is kept as JSON text.
const MAX_NESTED_KEYS: usize = 1000;
const MAX_COLUMNS: usize = 20_000;
/// Deeper values are kept as JSON text.
const MAX_DEPTH: usize = 24;

#[derive(Clone, Default)]
pub(super) enum Shape {
    /// Only nulls so far.
    #[default]
    Unknown,
    Scalar(Box<Guess>),
    List(Box<Shape>),
    Object(Object),
    /// No single type fits all the values. The example is the value that showed it.
    Mixed(Example),
}

#[derive(Clone, Default)]
pub(super) struct Object {
    pub members: Vec<(String, Shape)>,
    pub positions: HashMap<String, usize>,
    /// For each member, the position of its last occurrence in the object that is being observed.
    last_index: Vec<usize>,
    /// The first key that an object had twice with different values, and the value that was lost.
    pub repeated: Option<(String, Example)>,
}

impl Shape {
    /// Takes in a value, of which `text` is the source.
    pub fn observe(
        &mut self,
        value: Value,
        text: &str,
        depth: usize,
        place: Place,
    ) -> serde_json::Result<()> {
        if let Self::Unknown = self {
            *self = match value {
                Value::Null => return Ok(()),
                _ if depth > MAX_DEPTH => Self::Mixed(Example::new(place, text)),
                Value::Array(_) => Self::List(Box::default()),
                Value::Object(_) => Self::Object(Object::default()),
                _ => Self::Scalar(Box::default()),
            };
        }
        match (&mut *self, value) {
            (_, Value::Null) | (Self::Mixed(_), _) => {}
            (Self::Scalar(guess), Value::Boolean) => guess.observe(text, &[Kind::Boolean], place),
            (Self::Scalar(guess), Value::Number) => guess.observe(text, &[Kind::Number], place),
            (Self::Scalar(guess), Value::String(string)) => {
                let kind =
                    if NON_FINITE.contains(&&*string) { Kind::Number } else { Kind::DateOrTime };
                guess.observe(&string, &[kind], place);
            }
            (Self::List(shape), Value::Array(items)) => {
                for item in items {
                    shape.observe(Value::member(item.get())?, item.get(), depth + 1, place)?;
                }
            }
            (Self::Object(object), Value::Object(members)) => {
                object.observe(&members, depth, place)?;
                if depth == 0 && object.members.len() > MAX_COLUMNS {
                    let message = format!("the rows have over {MAX_COLUMNS} different keys");
                    return Err(serde_json::Error::custom(message));
                }
                if depth > 0 && object.members.len() > MAX_NESTED_KEYS {
                    *self = Self::Mixed(Example::new(place, text));
                }
            }
            _ => *self = Self::Mixed(Example::new(place, text)),
        }
        Ok(())
    }

    pub fn guesses<'a>(&'a self, found: &mut Vec<&'a Guess>) {
        match self {
            Self::Unknown | Self::Mixed(_) => {}
            Self::Scalar(guess) => found.push(guess),
            Self::List(shape) => shape.guesses(found),
            Self::Object(object) => {
                object.members.iter().for_each(|(_, shape)| shape.guesses(found))
            }
        }
    }
}

impl Object {
    /// Of a repeated key only the last value counts, as in JavaScript and Python.
    fn observe(
        &mut self,
        members: &[(Text, &RawValue)],
        depth: usize,
        place: Place,
    ) -> serde_json::Result<()> {
        let positions: Vec<_> = members.iter().map(|(key, _)| self.position(&key.0)).collect();
        positions.iter().enumerate().for_each(|(index, &at)| self.last_index[at] = index);
        for (index, (position, (key, member))) in positions.into_iter().zip(members).enumerate() {
            let (last, text) = (self.last_index[position], member.get());
            if index == last {
                self.members[position].1.observe(Value::member(text)?, text, depth + 1, place)?;
            } else if self.repeated.is_none() && text != members[last].1.get() {
                self.repeated = Some((key.0.to_string(), Example::new(place, text)));
            }
        }
        Ok(())
    }

    fn position(&mut self, key: &str) -> usize {
        self.positions.get(key).copied().unwrap_or_else(|| {
            self.positions.insert(key.to_owned(), self.members.len());
            self.members.push((key.to_owned(), Shape::Unknown));
            self.last_index.push(0);
            self.members.len() - 1
        })
    }
}
