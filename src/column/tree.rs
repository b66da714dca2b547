//! The schema as a tree of columns, numbered depth-first.

use std::ops::Range;
use std::sync::Arc;

use arrow_schema::{DataType, Field, FieldRef, IntervalUnit, Schema, TimeUnit};

use crate::format::{Order, limits};
use crate::{Error, Result};

/// One node of the schema: a top-level field, a struct's field, a list's items and so on.
#[derive(Clone, Debug)]
pub struct Column {
    path: String,
    field: FieldRef,
    parent: Option<usize>,
    children: Vec<usize>,
    /// The record that the column is part of. A record is a group of columns that have the same
    /// slots, and so can predict each other: the fields of a row, or those of a list's item, for
    /// example.
    ///
    /// It is `None` for the row. Any other record is identified by its top column, which is the
    /// nearest column at or above this one whose parent is not a struct.
    pub(crate) record: Option<usize>,
    /// This column and all below it.
    pub(crate) subtree: Range<usize>,
    pub(crate) storage: Storage,
}

/// What a column stores for each value that is not null.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Storage {
    /// Its children hold the values, if there are any.
    Nothing,
    /// A list's length, a union's type id or a dictionary's key.
    Structure,
    Boolean,
    Integer {
        width: usize,
        signed: bool,
    },
    Float {
        width: usize,
    },
    /// A value of several 64-bit words.
    Wide {
        words: usize,
    },
    Text {
        utf8: bool,
    },
}

impl Column {
    /// Its name after those of the columns above it, joined by dots.
    pub fn path(&self) -> &str {
        &self.path
    }

    /// Its Arrow field.
    pub fn field(&self) -> &FieldRef {
        &self.field
    }

    /// The column above it; `None` for a top-level field.
    pub fn parent(&self) -> Option<usize> {
        self.parent
    }

    /// The columns directly below it.
    pub fn children(&self) -> &[usize] {
        &self.children
    }

    /// Whether it has one value for each row, which is so when only structs are above it.
    pub fn is_row_aligned(&self) -> bool {
        self.record.is_none()
    }

    pub(crate) fn data_type(&self) -> &DataType {
        self.field.data_type()
    }

    /// The type that its statistics describe: a dictionary's values, or else its own.
    pub(crate) fn value_type(&self) -> &DataType {
        match self.data_type() {
            DataType::Dictionary(_, values) => values,
            other => other,
        }
    }

    /// How its bounds compare; `None` if its type has no order and so no bounds.
    pub(crate) fn order(&self) -> Option<Order> {
        use IntervalUnit::{DayTime, MonthDayNano};
        match Storage::of(self.value_type())? {
            _ if matches!(self.value_type(), DataType::Interval(DayTime | MonthDayNano)) => None,
            Storage::Nothing | Storage::Structure => None,
            Storage::Text { .. } => Some(Order::Bytes),
            _ => Some(Order::Integer),
        }
    }

    /// Whether its statistics count its nulls. They do not for a union or a run-end array, whose
    /// nulls are stored in its children.
    pub(crate) fn counts_its_nulls(&self) -> bool {
        let mut data_type = self.data_type();
        while let DataType::Dictionary(_, values) = data_type {
            data_type = values;
        }
        !matches!(data_type, DataType::Union(..) | DataType::RunEndEncoded(..))
    }

    /// Roughly what one value takes in an Arrow array, text aside.
    pub(crate) fn value_width(&self) -> usize {
        self.data_type().primitive_width().unwrap_or(4)
    }
}

impl Storage {
    /// `None` for a type that Arrow does not allow.
    pub fn of(data_type: &DataType) -> Option<Self> {
        use DataType::*;
        use TimeUnit::*;
        Some(match data_type {
            Time32(Microsecond | Nanosecond) | Time64(Second | Millisecond) => return None,
            FixedSizeBinary(..0) | FixedSizeList(_, ..0) => return None,
            Dictionary(keys, _) if !keys.is_dictionary_key_type() => return None,
            RunEndEncoded(ends, _) if !ends.data_type().is_run_ends_type() => return None,
            Map(entries, _) if !matches!(entries.data_type(), Struct(pair) if pair.len() == 2) => {
                return None;
            }
            Null | Struct(_) | FixedSizeList(..) | RunEndEncoded(..) => Self::Nothing,
            List(_) | LargeList(_) | ListView(_) | LargeListView(_) => Self::Structure,
            Map(..) | Union(..) | Dictionary(..) => Self::Structure,
            Boolean => Self::Boolean,
            Utf8 | LargeUtf8 | Utf8View => Self::Text { utf8: true },
            Binary | LargeBinary | BinaryView | FixedSizeBinary(_) => Self::Text { utf8: false },
            _ => match data_type.primitive_width()? {
                width if data_type.is_floating() => Self::Float { width },
                width @ ..=8 => Self::Integer { width, signed: !data_type.is_unsigned_integer() },
                width => Self::Wide { words: width / 8 },
            },
        })
    }
}

/// All the columns of a schema.
#[derive(Debug, Default)]
pub(crate) struct Tree {
    pub columns: Vec<Column>,
    /// The column of each top-level field.
    pub roots: Vec<usize>,
    /// The total length of all paths, which is limited. Each path repeats the names above it, so
    /// together they can be far larger than the schema.
    path_bytes: usize,
}

impl Tree {
    pub fn new(schema: &Schema) -> Result<Self> {
        let mut tree = Self::default();
        for field in schema.fields() {
            let root = tree.add(field.clone(), None, 1)?;
            tree.roots.push(root);
        }
        Ok(tree)
    }

    fn add(&mut self, field: FieldRef, parent: Option<usize>, depth: usize) -> Result<usize> {
        let id = self.columns.len();
        let above = parent.map(|parent| &self.columns[parent]);
        let path =
            above.map_or(field.name().clone(), |above| format!("{}.{}", above.path, field.name()));
        let refuse = |message| Err(Error::unsupported(message).in_column(&path));
        if depth > limits::NESTING_DEPTH {
            return refuse(format!("it is nested over {} levels deep", limits::NESTING_DEPTH));
        }
        if id == limits::COLUMNS {
            return refuse(format!("the schema has over {} columns", limits::COLUMNS));
        }
        self.path_bytes += path.len();
        if self.path_bytes > limits::FOOTER_BYTES {
            let message = format!("the columns' paths take over {} bytes", limits::FOOTER_BYTES);
            return Err(Error::unsupported(message));
        }
        let Some(storage) = Storage::of(field.data_type()) else {
            return refuse(format!("{} is not a valid Arrow type", field.data_type()));
        };
        let record = above.and_then(|above| match above.data_type() {
            DataType::Struct(_) => above.record,
            _ => Some(id),
        });
        let child_fields = child_fields(field.data_type());
        let (children, subtree) = (Vec::new(), id..id);
        self.columns.push(Column { path, field, parent, children, record, subtree, storage });
        for child in child_fields {
            let child = self.add(child, Some(id), depth + 1)?;
            self.columns[id].children.push(child);
        }
        self.columns[id].subtree.end = self.columns.len();
        Ok(id)
    }

    /// The column at a top-level position followed by positions within structs.
    pub fn column_at(&self, path: &[usize]) -> Option<usize> {
        let (top, inner) = path.split_first()?;
        inner.iter().try_fold(*self.roots.get(*top)?, |column, position| {
            let child = *self.columns[column].children.get(*position)?;
            self.columns[child].is_row_aligned().then_some(child)
        })
    }

    /// A top-level field of this name, or else the nested column with this dotted path.
    pub fn find(&self, name: &str) -> Result<usize> {
        let named = |id: &usize| self.columns[*id].path == name;
        let mut found: Vec<usize> = self.roots.iter().copied().filter(named).collect();
        if found.is_empty() {
            found = (0..self.columns.len()).filter(named).collect();
        }
        match found[..] {
            [column] => Ok(column),
            [] => Err(no_such_column(name, self.columns.iter().map(|column| column.path.as_str()))),
            _ => {
                Err(Error::invalid_argument(format!("{} columns are named {name:?}", found.len())))
            }
        }
    }

    /// The columns of each record, rising. See [`Column::record`].
    pub fn records(&self) -> Vec<Vec<usize>> {
        let record = |&column: &usize| self.columns[column].record;
        let mut columns: Vec<usize> = (0..self.columns.len()).collect();
        columns.sort_by_key(record);
        columns.chunk_by(|one, next| record(one) == record(next)).map(<[usize]>::to_vec).collect()
    }

    /// Whether Arrow lets the column have nulls where the column above it has a value.
    pub fn allows_nulls(&self, column: usize) -> bool {
        let column = &self.columns[column];
        let above = column.parent.map(|parent| self.columns[parent].data_type());
        column.field.is_nullable()
            || column.data_type().is_null()
            || matches!(above, Some(DataType::Union(..) | DataType::RunEndEncoded(..)))
    }

    /// Whether there is a run-end array with 16-bit ends below `column`.
    pub fn has_short_runs_below(&self, column: usize) -> bool {
        self.columns[self.columns[column].subtree.clone()][1..].iter().any(|below| {
            matches!(below.data_type(), DataType::RunEndEncoded(ends, _) if *ends.data_type() == DataType::Int16)
        })
    }

    /// The column that holds `column`'s values: a dictionary's child, or else itself.
    pub fn values_of(&self, column: usize) -> usize {
        match self.columns[column].data_type() {
            DataType::Dictionary(..) => column + 1,
            _ => column,
        }
    }
}

/// Whether two types differ at most in metadata and in names that mean nothing, such as that of a
/// list's items.
pub(crate) fn is_same_type(one: &DataType, other: &DataType) -> bool {
    let names_matter = matches!(one, DataType::Struct(_) | DataType::Union(..));
    let is_same_child = |(ours, theirs): (FieldRef, FieldRef)| {
        let types = (ours.data_type(), theirs.data_type());
        match one {
            // Keys and values go by position.
            DataType::Map(..) => (child_fields(types.0).iter().zip(child_fields(types.1)))
                .all(|(ours, theirs)| is_same_type(ours.data_type(), theirs.data_type())),
            _ => (!names_matter || ours.name() == theirs.name()) && is_same_type(types.0, types.1),
        }
    };
    let children = || child_fields(one).into_iter().zip(child_fields(other));
    one == other || (one.equals_datatype(other) && children().all(is_same_child))
}

/// The type of the values, whatever their layout.
pub(crate) fn value_type(data_type: &DataType) -> &DataType {
    match data_type {
        DataType::Dictionary(_, values) => value_type(values),
        DataType::RunEndEncoded(_, values) => value_type(values.data_type()),
        other => other,
    }
}

/// Whether `b` holds the values of `a` unchanged, and differs from it at most in layout.
pub(crate) fn same_values(a: &DataType, b: &DataType) -> bool {
    use DataType::{Binary, BinaryView, FixedSizeBinary, LargeBinary};
    match (value_type(a), value_type(b)) {
        (
            Binary | LargeBinary | BinaryView | FixedSizeBinary(_),
            Binary | LargeBinary | BinaryView,
        ) => true,
        (a, b) => a == b || a.is_string() && b.is_string(),
    }
}

pub(crate) fn child_fields(data_type: &DataType) -> Vec<FieldRef> {
    use DataType::*;
    match data_type {
        List(child) | LargeList(child) | ListView(child) | LargeListView(child) => {
            vec![child.clone()]
        }
        FixedSizeList(child, _) | Map(child, _) | RunEndEncoded(_, child) => vec![child.clone()],
        Struct(fields) => fields.to_vec(),
        Union(fields, _) => fields.iter().map(|(_, field)| field.clone()).collect(),
        Dictionary(_, values) => {
            vec![Arc::new(Field::new("values", DataType::clone(values), true))]
        }
        _ => Vec::new(),
    }
}

/// The error for a name that is not among `names`. It suggests a name that differs only in case if
/// there is one, and otherwise lists the first few names.
pub(crate) fn no_such_column<'a>(name: &str, names: impl IntoIterator<Item = &'a str>) -> Error {
    const LISTED: usize = 20;
    let (names, wanted) = (Vec::from_iter(names), name.trim().to_lowercase());
    let hint = match names.iter().find(|other| other.to_lowercase() == wanted) {
        Some(other) => format!("did you mean {other:?}?"),
        None if names.is_empty() => "the table has none".to_owned(),
        None if names.len() > LISTED => format!("the columns begin {}", names[..LISTED].join(", ")),
        None => format!("the columns are {}", names.join(", ")),
    };
    Error::invalid_argument(format!("there is no column named {name:?}; {hint}"))
}
