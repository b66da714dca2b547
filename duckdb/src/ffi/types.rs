//! DuckDB's types, and single values of them.

use std::ptr::null_mut;

use sys::DUCKDB_V2_LOGICAL_TYPE_ID as Id;

use super::{Context, Owned, copy_text, lend, sys};
use crate::error::Result;

macro_rules! kinds {
    ($($kind:ident = $id:ident,)*) => {
        /// A type without its parameters.
        #[derive(Clone, Copy, Debug, PartialEq)]
        pub enum Kind {
            $($kind,)*
            Other,
        }

        const KINDS: &[(Kind, Id)] = &[$((Kind::$kind, Id::$id),)*];
    };
}

kinds! {
    Null = DUCKDB_V2_LOGICAL_TYPE_ID_SQLNULL,
    Boolean = DUCKDB_V2_LOGICAL_TYPE_ID_BOOLEAN,
    TinyInt = DUCKDB_V2_LOGICAL_TYPE_ID_TINYINT,
    SmallInt = DUCKDB_V2_LOGICAL_TYPE_ID_SMALLINT,
    Integer = DUCKDB_V2_LOGICAL_TYPE_ID_INTEGER,
    BigInt = DUCKDB_V2_LOGICAL_TYPE_ID_BIGINT,
    HugeInt = DUCKDB_V2_LOGICAL_TYPE_ID_HUGEINT,
    UTinyInt = DUCKDB_V2_LOGICAL_TYPE_ID_UTINYINT,
    USmallInt = DUCKDB_V2_LOGICAL_TYPE_ID_USMALLINT,
    UInteger = DUCKDB_V2_LOGICAL_TYPE_ID_UINTEGER,
    UBigInt = DUCKDB_V2_LOGICAL_TYPE_ID_UBIGINT,
    UHugeInt = DUCKDB_V2_LOGICAL_TYPE_ID_UHUGEINT,
    BigNum = DUCKDB_V2_LOGICAL_TYPE_ID_BIGNUM,
    Float = DUCKDB_V2_LOGICAL_TYPE_ID_FLOAT,
    Double = DUCKDB_V2_LOGICAL_TYPE_ID_DOUBLE,
    Decimal = DUCKDB_V2_LOGICAL_TYPE_ID_DECIMAL,
    Date = DUCKDB_V2_LOGICAL_TYPE_ID_DATE,
    Time = DUCKDB_V2_LOGICAL_TYPE_ID_TIME,
    TimeNs = DUCKDB_V2_LOGICAL_TYPE_ID_TIME_NS,
    TimeTz = DUCKDB_V2_LOGICAL_TYPE_ID_TIME_TZ,
    TimestampS = DUCKDB_V2_LOGICAL_TYPE_ID_TIMESTAMP_SEC,
    TimestampMs = DUCKDB_V2_LOGICAL_TYPE_ID_TIMESTAMP_MS,
    Timestamp = DUCKDB_V2_LOGICAL_TYPE_ID_TIMESTAMP,
    TimestampNs = DUCKDB_V2_LOGICAL_TYPE_ID_TIMESTAMP_NS,
    TimestampTz = DUCKDB_V2_LOGICAL_TYPE_ID_TIMESTAMP_TZ,
    TimestampTzNs = DUCKDB_V2_LOGICAL_TYPE_ID_TIMESTAMP_TZ_NS,
    Interval = DUCKDB_V2_LOGICAL_TYPE_ID_INTERVAL,
    Varchar = DUCKDB_V2_LOGICAL_TYPE_ID_VARCHAR,
    Blob = DUCKDB_V2_LOGICAL_TYPE_ID_BLOB,
    Bit = DUCKDB_V2_LOGICAL_TYPE_ID_BIT,
    Uuid = DUCKDB_V2_LOGICAL_TYPE_ID_UUID,
    Enum = DUCKDB_V2_LOGICAL_TYPE_ID_ENUM,
    Geometry = DUCKDB_V2_LOGICAL_TYPE_ID_GEOMETRY,
    Variant = DUCKDB_V2_LOGICAL_TYPE_ID_VARIANT,
    Struct = DUCKDB_V2_LOGICAL_TYPE_ID_STRUCT,
    Tuple = DUCKDB_V2_LOGICAL_TYPE_ID_TUPLE,
    List = DUCKDB_V2_LOGICAL_TYPE_ID_LIST,
    Array = DUCKDB_V2_LOGICAL_TYPE_ID_ARRAY,
    Map = DUCKDB_V2_LOGICAL_TYPE_ID_MAP,
}

/// A type of DuckDB.
pub struct Type(Owned<sys::duckdb_v2_logical_type_handle>);

// SAFETY: a type never changes, and DuckDB counts the references to its parts atomically.
unsafe impl Send for Type {}
// SAFETY: as above.
unsafe impl Sync for Type {}

impl Type {
    /// # Safety
    ///
    /// `handle` is owned.
    pub(super) unsafe fn new(handle: sys::duckdb_v2_logical_type_handle) -> Self {
        Self(Owned(handle, sys::duckdb_v2_logical_type_destroy))
    }

    pub(super) fn handle(&self) -> sys::duckdb_v2_logical_type_handle {
        self.0.0
    }

    pub fn kind(&self) -> Result<Kind> {
        let mut id = 0u32;
        // SAFETY: the type is valid. The id is read as a number, since the bindings list only some.
        unsafe { call!(duckdb_v2_logical_type_get_id(self.handle(), (&raw mut id).cast())) }?;
        Ok(KINDS.iter().find(|(_, known)| *known as u32 == id).map_or(Kind::Other, |found| found.0))
    }

    pub fn equals(&self, other: &Self) -> Result<bool> {
        // SAFETY: both types are valid.
        unsafe { get!(duckdb_v2_logical_type_is_equal(self.handle(), other.handle())) }
    }

    /// As SQL spells it.
    pub fn to_sql(&self) -> Result<String> {
        // SAFETY: the type is valid. With no buffer, only the length is reported.
        let length = unsafe { get!(duckdb_v2_logical_type_to_text(self.handle(), null_mut(), 0)) }?;
        let mut text = vec![0u8; length as usize + 1];
        let buffer = text.as_mut_ptr().cast();
        // SAFETY: the buffer has the capacity that is stated, which includes a final zero.
        unsafe { get!(duckdb_v2_logical_type_to_text(self.handle(), buffer, length + 1)) }?;
        Ok(String::from_utf8_lossy(&text[..length as usize]).into_owned())
    }

    pub fn parameter_count(&self) -> Result<usize> {
        // SAFETY: the type is valid.
        Ok(unsafe { get!(duckdb_v2_logical_type_get_param_count(self.handle())) }? as usize)
    }

    /// A decimal's width or scale, a label of an enum, the type of an item or a field, or an array's
    /// length. Only fields have names.
    pub fn parameter(&self, at: usize) -> Result<(String, Value)> {
        let mut name = lend("");
        // SAFETY: the type is valid and lends the name. The value is owned.
        unsafe {
            let value =
                get!(duckdb_v2_logical_type_get_param(self.handle(), at as u64, &mut name))?;
            Ok((copy_text(name), Value::new(value)))
        }
    }
}

/// One value of any type.
pub struct Value(Owned<sys::duckdb_v2_value_handle>);

impl Value {
    /// # Safety
    ///
    /// `handle` is owned.
    pub(super) unsafe fn new(handle: sys::duckdb_v2_value_handle) -> Self {
        Self(Owned(handle, sys::duckdb_v2_value_destroy))
    }

    pub(super) fn handle(&self) -> sys::duckdb_v2_value_handle {
        self.0.0
    }

    pub fn is_null(&self) -> Result<bool> {
        // SAFETY: the value is valid.
        unsafe { get!(duckdb_v2_value_is_null(self.handle())) }
    }

    pub fn own_type(&self) -> Result<Type> {
        // SAFETY: the value is valid, and the result is owned.
        unsafe { Ok(Type::new(get!(duckdb_v2_value_get_logical_type(self.handle()))?)) }
    }

    /// The type that this value holds. DuckDB gives a type's parameters as values, and some of
    /// those, such as a list's item type, are types themselves.
    pub fn to_type(&self) -> Result<Type> {
        // SAFETY: the value is valid, and the result is owned.
        unsafe { Ok(Type::new(get!(duckdb_v2_value_get_type(self.handle()))?)) }
    }

    /// Fails unless it can be cast to a `BIGINT`.
    pub fn to_integer(&self) -> Result<i64> {
        // SAFETY: the value is valid.
        unsafe { get!(duckdb_v2_value_get_bigint(self.handle())) }
    }

    /// Fails unless it can be cast to a `BOOLEAN`.
    pub fn to_bool(&self) -> Result<bool> {
        // SAFETY: the value is valid.
        unsafe { get!(duckdb_v2_value_get_bool(self.handle())) }
    }

    /// Casts it to a `VARCHAR`. Fails if it is null.
    pub fn to_text(&self, context: Context) -> Result<String> {
        let factory = context.factory()?;
        let varchar = context.text_value("")?.own_type()?;
        // SAFETY: all three handles are valid. The cast's result is owned, and lends the text.
        unsafe {
            let cast =
                Self::new(get!(duckdb_v2_value_cast(factory, self.handle(), varchar.handle()))?);
            Ok(copy_text(get!(duckdb_v2_value_get_varchar(cast.handle()))?))
        }
    }

    /// The items of a list or the fields of a struct. Other values have none.
    pub fn children(&self) -> Result<Vec<Self>> {
        // SAFETY: the value is valid, and each child is owned.
        unsafe {
            let child = |at| Ok(Self::new(get!(duckdb_v2_value_get_child(self.handle(), at))?));
            (0..get!(duckdb_v2_value_get_child_count(self.handle()))?).map(child).collect()
        }
    }
}
