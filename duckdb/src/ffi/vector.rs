//! DuckDB's columns in memory.

use std::marker::PhantomData;
use std::ptr::null_mut;

use bytemuck::Pod;

use super::{Context, Kind, Owned, Type, Value, slice, sys};
use crate::error::{Error, Result};

/// Text of up to this many bytes lies in its slot. Longer text has a pointer in the slot's second half.
const INLINE_BYTES: usize = 12;

/// Some rows, as a vector for each column.
pub struct Chunk<'a> {
    pub(super) handle: sys::duckdb_v2_data_chunk_handle,
    _owner: Option<Owned<sys::duckdb_v2_data_chunk_handle>>,
    lifetime: PhantomData<&'a ()>,
}

impl<'a> Chunk<'a> {
    /// # Safety
    ///
    /// `handle` stays valid for `'a`, and nothing else uses it meanwhile.
    pub(super) unsafe fn borrowed(handle: sys::duckdb_v2_data_chunk_handle) -> Self {
        Self { handle, _owner: None, lifetime: PhantomData }
    }

    /// # Safety
    ///
    /// `handle` is owned, and its database lives for `'a`.
    pub(super) unsafe fn owned(handle: sys::duckdb_v2_data_chunk_handle) -> Self {
        let owner = Owned(handle, sys::duckdb_v2_data_chunk_destroy);
        Self { handle, _owner: Some(owner), lifetime: PhantomData }
    }

    /// A chunk of no rows.
    pub(super) fn new(context: Context<'a>, types: &[&Type]) -> Result<Self> {
        let (factory, count) = (context.factory()?, types.len() as u64);
        let types: Vec<_> = types.iter().map(|it| it.handle()).collect();
        // SAFETY: there are that many valid types, and the result is owned.
        unsafe {
            Ok(Self::owned(get!(duckdb_v2_data_chunk_create(factory, types.as_ptr(), count))?))
        }
    }

    /// A chunk of one row and one column.
    pub fn of_value(context: Context<'a>, value: &Value) -> Result<Self> {
        let mut chunk = Self::new(context, &[&value.own_type()?])?;
        let vector = chunk.vector(0)?.handle;
        // SAFETY: both are valid, and the vector has the value's type.
        unsafe { call!(duckdb_v2_vector_make_constant(vector, value.handle(), 1)) }?;
        Ok(chunk)
    }

    pub fn row_count(&self) -> Result<usize> {
        // SAFETY: the chunk is valid.
        Ok(unsafe { get!(duckdb_v2_data_chunk_get_size(self.handle)) }? as usize)
    }

    pub fn vector(&mut self, column: usize) -> Result<Vector<'_>> {
        // SAFETY: the chunk is valid, and lends the vector.
        let handle = unsafe { get!(duckdb_v2_data_chunk_get_vector(self.handle, column as u64)) }?;
        Ok(Vector { handle, lifetime: PhantomData })
    }
}

/// One column of a chunk, or a child of such a column. Nothing else uses it during `'a`.
pub struct Vector<'a> {
    pub(super) handle: sys::duckdb_v2_vector_handle,
    lifetime: PhantomData<&'a mut ()>,
}

impl<'a> Vector<'a> {
    /// Makes it share the values of `source`. Fails unless that has the same type.
    pub(super) fn share(self, source: &Vector) -> Result<()> {
        // SAFETY: both are valid. DuckDB counts the references to shared values.
        unsafe { call!(duckdb_v2_vector_reference(self.handle, source.handle)) }
    }

    /// Gives it the values of `source`, which are cast if they have another type.
    pub fn assign(self, context: Context, source: &Vector) -> Result<()> {
        if self.own_type()?.equals(&source.own_type()?)? {
            return self.share(source);
        }
        let (factory, mode) =
            (context.factory()?, sys::DUCKDB_V2_CAST_MODE::DUCKDB_V2_CAST_MODE_NORMAL);
        let (from, to) = (source.handle, self.handle);
        // SAFETY: all three are valid, and the results that are null are optional.
        unsafe { call!(duckdb_v2_vector_cast(factory, from, to, mode, null_mut(), null_mut())) }
    }

    pub(super) fn own_type(&self) -> Result<Type> {
        // SAFETY: the vector is valid, and the result is owned.
        unsafe { Ok(Type::new(get!(duckdb_v2_vector_get_logical_type(self.handle))?)) }
    }

    /// Lays it out with a slot for each row.
    pub fn flatten(self) -> Result<FlatVector<'a>> {
        let own_type = self.own_type()?;
        let (kind, width) = (own_type.kind()?, slot_width(&own_type)?);
        // SAFETY: the vector is valid. Once flat, it has a slot of its type's width for each row, and
        // no bitmap or a bit for each row. Neither changes while the result has the vector.
        unsafe {
            call!(duckdb_v2_vector_flatten(self.handle))?;
            let view = get!(duckdb_v2_vector_get_view(self.handle))?;
            let rows = view.count as usize;
            let slots = slice(view.data.cast::<u8>(), rows * width);
            let validity = slice(view.validity, rows.div_ceil(64));
            Ok(FlatVector { vector: self, kind, width, slots, validity })
        }
    }
}

/// The bytes that a flat vector of this type has for each row, apart from its children.
fn slot_width(of: &Type) -> Result<usize> {
    use Kind::*;
    Ok(match of.kind()? {
        Boolean | TinyInt | UTinyInt => 1,
        SmallInt | USmallInt => 2,
        Integer | UInteger | Float | Date => 4,
        BigInt | UBigInt | Double | Time | TimeNs | TimeTz => 8,
        TimestampS | TimestampMs | Timestamp | TimestampNs | TimestampTz | TimestampTzNs => 8,
        HugeInt | UHugeInt | Uuid | Interval | List | Map | Varchar | Blob | Bit | BigNum => 16,
        Decimal => match of.parameter(0)?.1.to_integer()? {
            ..=4 => 2,
            5..=9 => 4,
            10..=18 => 8,
            _ => 16,
        },
        Enum => match of.parameter_count()? {
            ..=0xff => 1,
            0x100..=0xffff => 2,
            _ => 4,
        },
        Null | Struct | Tuple | Array | Geometry | Variant | Other => 0,
    })
}

/// A vector whose rows can be read. A row past its end is a panic.
pub struct FlatVector<'a> {
    vector: Vector<'a>,
    kind: Kind,
    width: usize,
    slots: &'a [u8],
    /// Empty if no row is null.
    validity: &'a [u64],
}

impl FlatVector<'_> {
    pub fn slot_width(&self) -> usize {
        self.width
    }

    pub fn may_have_nulls(&self) -> bool {
        !self.validity.is_empty()
    }

    pub fn is_valid(&self, row: usize) -> bool {
        self.validity.is_empty() || self.validity[row / 64] >> (row % 64) & 1 == 1
    }

    /// A slot for each row. The slot of a null row may hold anything. Fails unless `T` has the
    /// slots' width.
    pub fn slots<T: Pod>(&self) -> Result<&[T]> {
        match bytemuck::try_cast_slice(self.slots) {
            Ok(slots) if size_of::<T>() == self.width => Ok(slots),
            _ => Err(Error::invalid_input(format!("a {:?} has an unknown layout", self.kind))),
        }
    }

    /// The bytes of a row of text or binary, or `None` if it is null. Other types are a panic.
    pub fn bytes(&self, row: usize) -> Option<&[u8]> {
        assert!(matches!(self.kind, Kind::Varchar | Kind::Blob | Kind::Bit | Kind::BigNum));
        let slot = self.is_valid(row).then(|| &self.slots[row * self.width..][..self.width])?;
        let length = bytemuck::pod_read_unaligned::<u32>(&slot[..4]) as usize;
        if length <= INLINE_BYTES {
            return Some(&slot[4..][..length]);
        }
        // SAFETY: the slot of a row that is not null points to its bytes, which the vector keeps.
        Some(unsafe { slice(slot[8..].as_ptr().cast::<*const u8>().read_unaligned(), length) })
    }

    /// The items of a list or an array, the entries of a map, or a field of a struct.
    pub fn child(&mut self, at: usize) -> Result<Vector<'_>> {
        // SAFETY: the vector is valid, and lends the child.
        let handle = unsafe { get!(duckdb_v2_vector_get_child(self.vector.handle, at as u64)) }?;
        Ok(Vector { handle, lifetime: PhantomData })
    }
}
