//! DuckDB's own conversions from and to Arrow.

use arrow_array::ffi::{FFI_ArrowArray, FFI_ArrowSchema, from_ffi};
use arrow_array::{Array, ArrayRef, RecordBatch, StructArray};
use pcof::arrow_schema::{Field, Schema, SchemaRef};

use super::{Chunk, Context, Owned, Type, Vector, lend, sys};
use crate::error::{Error, Result};

/// The most rows that DuckDB takes in a chunk.
const CHUNK_ROWS: u64 = 2048;

/// Turns batches into chunks, which share the batches' memory where the layouts agree.
///
/// It refers to the connection that made it, and so may be kept only in the state of a query.
pub struct Importer {
    handle: Owned<sys::duckdb_v2_arrow_importer_handle>,
    schema: SchemaRef,
}

// SAFETY: an importer may move between threads, as long as one uses it at a time.
unsafe impl Send for Importer {}

impl Importer {
    /// Fails if DuckDB lacks one of the types.
    pub fn new(context: Context, schema: SchemaRef) -> Result<Self> {
        let mut described = FFI_ArrowSchema::try_from(&*schema)?;
        let described = (&raw mut described).cast();
        // SAFETY: the context is valid. The schema has the layout of the C data interface, and is
        // only read. The result is owned.
        let handle = unsafe {
            get!(duckdb_v2_arrow_importer_create(context.handle, described, CHUNK_ROWS))
        }?;
        Ok(Self { handle: Owned(handle, sys::duckdb_v2_arrow_importer_destroy), schema })
    }

    /// The type of a column of its chunks.
    pub fn column_type(&self, column: usize) -> Result<Type> {
        // SAFETY: the importer is valid. The schema is owned and lends the type, of which the copy is
        // owned.
        unsafe {
            let schema = get!(duckdb_v2_arrow_importer_get_schema(self.handle.0))?;
            let schema = Owned(schema, sys::duckdb_v2_schema_destroy);
            let lent = get!(duckdb_v2_schema_get_field(schema.0, column as u64, &mut lend("")))?;
            Ok(Type::new(get!(duckdb_v2_logical_type_copy(lent))?))
        }
    }

    /// Takes a batch. Fails if the last one still has rows, or this one has other types.
    pub fn push(&mut self, batch: RecordBatch) -> Result<()> {
        let expected = self.schema.fields().iter().map(|field| field.data_type());
        if !batch.columns().iter().map(|column| column.data_type()).eq(expected) {
            return Err(Error::invalid_input("a batch does not have the types of its table"));
        }
        let mut array = FFI_ArrowArray::new(&StructArray::from(batch).into_data());
        let (array, takes_ownership, keeps_no_rest) = ((&raw mut array).cast(), true, true);
        // SAFETY: the importer is valid, and the array has the types that it was made for. DuckDB
        // marks the array as released if it takes it.
        unsafe {
            call!(duckdb_v2_arrow_importer_append(
                self.handle.0,
                array,
                takes_ownership,
                keeps_no_rest
            ))
        }
    }

    /// The next rows of the last batch, if it has any left.
    pub fn next_chunk<'a>(&mut self, _: Context<'a>) -> Result<Option<Chunk<'a>>> {
        // SAFETY: the importer is valid, and the result is null or owned.
        unsafe {
            let chunk = get!(duckdb_v2_arrow_importer_next_chunk(self.handle.0))?;
            Ok((!chunk.is_null()).then(|| Chunk::owned(chunk)))
        }
    }
}

/// An exporter of one column, and the schema of its arrays.
fn exporter(
    context: Context,
    of: &Type,
) -> Result<(Owned<sys::duckdb_v2_arrow_exporter_handle>, FFI_ArrowSchema)> {
    let (mut schema, no_row_limit) = (FFI_ArrowSchema::empty(), 0);
    // SAFETY: the context is valid, there is one type and one name, and the result is owned. The
    // schema has the layout of the C data interface.
    unsafe {
        let handle = get!(duckdb_v2_arrow_exporter_create(
            context.handle,
            &of.handle(),
            &lend("x"),
            1,
            no_row_limit
        ))?;
        let exporter = Owned(handle, sys::duckdb_v2_arrow_exporter_destroy);
        call!(duckdb_v2_arrow_exporter_get_schema(exporter.0, (&raw mut schema).cast()))?;
        Ok((exporter, schema))
    }
}

/// The field that DuckDB gives a type under the connection's settings.
pub fn export_field(context: Context, of: &Type) -> Result<Field> {
    Ok(Schema::try_from(&exporter(context, of)?.1)?.field(0).clone())
}

/// All rows of a vector, which must have some, in the type of [`export_field`].
pub fn export_vector(context: Context, vector: &Vector) -> Result<ArrayRef> {
    let own_type = vector.own_type()?;
    let (exporter, schema) = exporter(context, &own_type)?;
    let (mut chunk, mut array) = (Chunk::new(context, &[&own_type])?, FFI_ArrowArray::empty());
    chunk.vector(0)?.share(vector)?;
    let (mut lent, takes_ownership, keeps_no_rest) = (chunk.handle, false, true);
    // SAFETY: the exporter and the chunk are valid. The array has the layout of the C data interface.
    unsafe {
        call!(duckdb_v2_arrow_exporter_append(
            exporter.0,
            &mut lent,
            takes_ownership,
            keeps_no_rest
        ))?;
        call!(duckdb_v2_arrow_exporter_next_array(exporter.0, (&raw mut array).cast()))?;
    }
    if array.is_released() {
        return Err(Error::invalid_input("DuckDB exported no rows"));
    }
    // SAFETY: one exporter made the array and the schema.
    Ok(StructArray::from(unsafe { from_ffi(array, &schema) }?).column(0).clone())
}
