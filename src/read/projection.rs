//! The columns that a scan returns.

use std::collections::BTreeSet;
use std::sync::Arc;

use arrow_schema::{DataType, Field, FieldRef, Fields, Schema, SchemaRef};

use super::Metadata;
use crate::column::Tree;
use crate::{Error, Result};

/// Some of a file's top-level fields, each whole or with only some of its struct fields.
///
/// Top-level fields come in the order that they are first named. Struct fields keep the file's
/// order. With no fields at all, batches still count their rows.
#[derive(Clone, Debug)]
pub struct Projection {
    /// The column of each field of `schema`.
    pub(super) roots: Arc<[usize]>,
    columns: Arc<[usize]>,
    schema: SchemaRef,
    file_schema: SchemaRef,
}

impl Projection {
    /// Every field.
    pub fn all(metadata: &Metadata) -> Self {
        Self {
            roots: metadata.tree.roots.as_slice().into(),
            columns: (0..metadata.columns().len()).collect(),
            schema: metadata.schema().clone(),
            file_schema: metadata.schema().clone(),
        }
    }

    /// Fields by name. `s.x` is the field `x` of the struct `s`, unless a field has that very name.
    ///
    /// # Errors
    ///
    /// `InvalidArgument` if no column has one of the names, or several do, or if the column lies below
    /// something other than a struct, such as a list.
    pub fn by_names(
        metadata: &Metadata,
        names: impl IntoIterator<Item = impl AsRef<str>>,
    ) -> Result<Self> {
        let find = |name: &str| {
            let column = metadata.find_column(name)?;
            if !metadata.columns()[column].is_row_aligned() {
                let error = Error::invalid_argument(
                    "only top-level fields and the fields of structs can be selected",
                );
                return Err(metadata.locate(error, column));
            }
            Ok(column)
        };
        Ok(Self::of(
            metadata,
            &names.into_iter().map(|name| find(name.as_ref())).collect::<Result<Vec<_>>>()?,
        ))
    }

    /// Fields by position: that of a top-level field, then any within structs.
    ///
    /// # Errors
    ///
    /// `InvalidArgument` if there is no field at one of the paths.
    pub fn by_paths(metadata: &Metadata, paths: &[Vec<usize>]) -> Result<Self> {
        let find = |path: &Vec<usize>| {
            let missing = || {
                Error::invalid_argument(format!("there is no field at {path:?}"))
                    .in_file(metadata.name())
            };
            metadata.column_at(path).ok_or_else(missing)
        };
        Ok(Self::of(metadata, &paths.iter().map(find).collect::<Result<Vec<_>>>()?))
    }

    fn of(metadata: &Metadata, named: &[usize]) -> Self {
        let tree = &metadata.tree;
        let (mut roots, mut columns) = (Vec::new(), BTreeSet::new());
        for &column in named {
            let upward: Vec<_> =
                std::iter::successors(Some(column), |&id| tree.columns[id].parent()).collect();
            roots.extend(upward.last().filter(|root| !columns.contains(*root)));
            columns.extend(upward.into_iter().chain(tree.columns[column].subtree.clone()));
        }
        let fields: Fields = roots.iter().map(|&root| prune(tree, root, &columns)).collect();
        let schema =
            Arc::new(Schema::new_with_metadata(fields, metadata.schema().metadata().clone()));
        Self {
            roots: roots.into(),
            columns: columns.into_iter().collect(),
            schema,
            file_schema: metadata.schema().clone(),
        }
    }

    /// If `views` is set, top-level text and binary fields become `Utf8View` and `BinaryView`.
    ///
    /// Values from a dictionary are then not copied: they point into its buffer.
    pub fn with_views(self, views: bool) -> Self {
        if !views {
            return self;
        }
        let fields: Fields = self.schema.fields().iter().map(as_view).collect();
        Self {
            schema: Arc::new(Schema::new_with_metadata(fields, self.schema.metadata().clone())),
            ..self
        }
    }

    /// Builds a top-level `Decimal128` as a `Decimal64` at once, if `wanted` has it so by name.
    #[cfg(feature = "store")]
    pub(crate) fn with_narrow_decimals(self, wanted: &Schema) -> Self {
        let wanted: std::collections::HashSet<_> =
            wanted.fields().iter().map(|field| (field.name(), field.data_type())).collect();
        let narrow = |field: &FieldRef| match *field.data_type() {
            DataType::Decimal128(precision, scale)
                if wanted.contains(&(field.name(), &DataType::Decimal64(precision, scale))) =>
            {
                Arc::new(Field::clone(field).with_data_type(DataType::Decimal64(precision, scale)))
            }
            _ => field.clone(),
        };
        let fields: Fields = self.schema.fields().iter().map(narrow).collect();
        let schema = Arc::new(Schema::new_with_metadata(fields, self.schema.metadata().clone()));
        Self { schema, ..self }
    }

    /// If `numbered` is set, batches end with one more column: the number of each row in the file.
    pub(super) fn with_row_numbers(self, numbered: bool) -> Self {
        if !numbered {
            return self;
        }
        let numbers = Arc::new(Field::new("", DataType::Int64, false));
        let fields: Fields = self.schema.fields().iter().cloned().chain([numbers]).collect();
        Self { schema: Arc::new(Schema::new(fields)), ..self }
    }

    pub(super) fn has_row_numbers(&self) -> bool {
        self.schema.fields().len() > self.roots.len()
    }

    /// The schema of the batches.
    pub fn schema(&self) -> &SchemaRef {
        &self.schema
    }

    /// The columns that it takes, nested ones too, rising.
    pub fn columns(&self) -> &[usize] {
        &self.columns
    }

    /// Fails if it was made for a file of another schema.
    pub(super) fn check(&self, metadata: &Metadata) -> Result<()> {
        if self.file_schema.fields() == metadata.schema().fields() {
            return Ok(());
        }
        Err(Error::invalid_argument("the projection was made for another schema")
            .in_file(metadata.name()))
    }
}

/// A text or binary field as one of views. Any other field stays as it is.
pub(crate) fn as_view(field: &FieldRef) -> FieldRef {
    let data_type = match field.data_type() {
        DataType::Utf8 | DataType::LargeUtf8 => DataType::Utf8View,
        DataType::Binary | DataType::LargeBinary => DataType::BinaryView,
        _ => return Arc::clone(field),
    };
    Arc::new(Field::clone(field).with_data_type(data_type))
}

fn prune(tree: &Tree, id: usize, selected: &BTreeSet<usize>) -> FieldRef {
    let column = &tree.columns[id];
    if selected.range(column.subtree.clone()).count() == column.subtree.len() {
        return column.field().clone();
    }
    let children = column.children().iter().filter(|child| selected.contains(child));
    let fields = children.map(|&child| prune(tree, child, selected)).collect();
    Arc::new(Field::clone(column.field()).with_data_type(DataType::Struct(fields)))
}
