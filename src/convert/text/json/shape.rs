//! The shape that all the values at one place in the rows have in common.

use std::collections::HashMap;

use serde::de::Error as _;

use super::values::{NON_FINITE, Value};
use crate::convert::text::guess::{Guess, Kind};
use crate::convert::text::number::Number;
use crate::convert::text::{Example, Place};

/// A nested object with more keys than this is a map with data for keys, and is kept as JSON text.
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
    /// No one type fits, since this value or with this value.
    Mixed(Example),
}

#[derive(Clone, Default)]
pub(super) struct Object {
    pub members: Vec<(String, Shape)>,
    pub positions: HashMap<String, usize>,
    /// The number of objects seen, and per member the last one that had it.
    seen: u64,
    last_seen: Vec<u64>,
}

impl Shape {
    /// Takes in a value, of which `text` is the source.
    pub fn observe(
        &mut self,
        value: Value,
        text: &str,
        depth: usize,
        place: Place,
        number: &mut Number,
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
            (Self::Scalar(guess), Value::Boolean) => {
                guess.observe(text, &[Kind::Boolean], place, number)
            }
            (Self::Scalar(guess), Value::Number) => {
                guess.observe(text, &[Kind::Number], place, number)
            }
            (Self::Scalar(guess), Value::String(string)) => {
                let kind = if NON_FINITE.contains(&&*string) { Kind::Number } else { Kind::Moment };
                guess.observe(&string, &[kind], place, number);
            }
            (Self::List(shape), Value::Array(items)) => {
                for item in items {
                    shape.observe(
                        Value::member(item.get())?,
                        item.get(),
                        depth + 1,
                        place,
                        number,
                    )?;
                }
            }
            (Self::Object(object), Value::Object(members)) => {
                object.seen += 1;
                for (key, member) in members {
                    let (shape, member) = (object.member(&key.0)?, member.get());
                    shape.observe(Value::member(member)?, member, depth + 1, place, number)?;
                }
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
    fn member(&mut self, key: &str) -> serde_json::Result<&mut Shape> {
        let position = self.positions.get(key).copied().unwrap_or_else(|| {
            self.positions.insert(key.to_owned(), self.members.len());
            self.members.push((key.to_owned(), Shape::Unknown));
            self.last_seen.push(0);
            self.members.len() - 1
        });
        if std::mem::replace(&mut self.last_seen[position], self.seen) == self.seen {
            return Err(serde_json::Error::custom(format!("an object has the key {key:?} twice")));
        }
        Ok(&mut self.members[position].1)
    }
}
