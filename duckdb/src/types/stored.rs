//! The Arrow type in which each of DuckDB's types is stored.
//!
//! DuckDB's own exporter is not used for that. Its types depend on the connection's settings, and by
//! default it loses UUIDs, JSON and the offsets of times.

use std::collections::HashMap;
use std::sync::Arc;

use arrow_array::{ArrayRef, StringArray};
use pcof::arrow_schema::extension::{EXTENSION_TYPE_METADATA_KEY, EXTENSION_TYPE_NAME_KEY};
use pcof::arrow_schema::{DataType, Field, FieldRef, IntervalUnit, Schema, TimeUnit};

use crate::error::{Error, Result};
use crate::ffi::{Context, Importer, Kind, Type, export_field};

/// The key in a column's metadata under which its SQL type is recorded. That is done only if the
/// Arrow type alone would be read back as a different SQL type.
pub(super) const TYPE_KEY: &str = "duckdb.type";

/// A type of DuckDB, with its field in Arrow.
pub struct StoredType {
    pub field: FieldRef,
    pub(super) kind: Kind,
    /// Those of its items, of its fields, or of its keys and its values.
    pub(super) children: Vec<StoredType>,
    /// Those of an enum.
    pub(super) labels: Option<ArrayRef>,
}

impl StoredType {
    /// For a whole column. Fails if pcof cannot hold the type.
    pub fn of_column(context: Context, name: &str, of: &Type) -> Result<Self> {
        let mut stored = Self::new(context, name, of).map_err(|error| error.in_column(name))?;
        if stored.reads_as_another() {
            let sql = stored.to_sql(context)?;
            Arc::make_mut(&mut stored.field).metadata_mut().insert(TYPE_KEY.into(), sql);
        }
        Ok(stored)
    }

    pub(super) fn new(context: Context, name: &str, of: &Type) -> Result<Self> {
        let (kind, mut children, mut labels) = (of.kind()?, Vec::new(), None);
        let child = |at, name: &str| Self::new(context, name, &of.parameter(at)?.1.to_type()?);
        let number = |at| of.parameter(at)?.1.to_integer();
        let plain = |data_type| Field::new(name, data_type, true);
        let field = match kind {
            Kind::Decimal => plain(DataType::Decimal128(number(0)? as u8, number(1)? as i8)),
            Kind::Varchar if of.to_sql()? == "JSON" => {
                extension(plain(DataType::Utf8), "arrow.json", "")
            }
            Kind::Uuid => extension(plain(DataType::FixedSizeBinary(16)), "arrow.uuid", ""),
            Kind::UHugeInt => opaque(plain(DataType::FixedSizeBinary(16)), "uhugeint"),
            Kind::TimeTz => opaque(plain(DataType::FixedSizeBinary(8)), "time_tz"),
            Kind::Bit => opaque(plain(DataType::Binary), "bit"),
            Kind::BigNum => opaque(plain(DataType::Binary), "bignum"),
            Kind::Geometry | Kind::Variant => export_field(context, of)?.with_name(name),
            Kind::Enum => {
                let label = |at| of.parameter(at)?.1.to_text(context);
                let texts = (0..of.parameter_count()?).map(label).collect::<Result<Vec<_>>>()?;
                labels = Some(Arc::new(StringArray::from(texts)) as ArrayRef);
                Field::new_dictionary(name, DataType::Int32, DataType::Utf8, true)
                    .with_dict_is_ordered(true)
            }
            Kind::List | Kind::Array => {
                children.push(child(0, Field::LIST_FIELD_DEFAULT_NAME)?);
                let item = Arc::clone(&children[0].field);
                plain(match kind {
                    Kind::List => DataType::List(item),
                    _ => DataType::FixedSizeList(item, number(1)? as i32),
                })
            }
            Kind::Map => {
                children = vec![child(0, "key")?, child(1, "value")?];
                let key = Field::clone(&children[0].field).with_nullable(false);
                Field::new_map(name, "entries", key, Arc::clone(&children[1].field), false, true)
            }
            Kind::Struct | Kind::Tuple => {
                for at in 0..of.parameter_count()? {
                    let name = Some(of.parameter(at)?.0).filter(|name| !name.is_empty());
                    children
                        .push(child(at, &name.unwrap_or_else(|| format!("element{}", at + 1)))?);
                }
                plain(DataType::Struct(children.iter().map(|it| Arc::clone(&it.field)).collect()))
            }
            _ => match plain_type(kind) {
                Some(data_type) => plain(data_type),
                None => {
                    let message =
                        format!("pcof cannot store the type {}; cast it to another", of.to_sql()?);
                    return Err(Error::not_implemented(message));
                }
            },
        };
        Ok(Self { field: Arc::new(field), kind, children, labels })
    }

    fn reads_as_another(&self) -> bool {
        matches!(self.kind, Kind::HugeInt | Kind::Enum | Kind::Tuple)
            || self.children.iter().any(Self::reads_as_another)
    }

    /// Spells the type in SQL. Names that the user has given to types are replaced by their
    /// definitions, since another database would not know them.
    fn to_sql(&self, context: Context) -> Result<String> {
        let children = self.children.iter().map(|child| child.to_sql(context));
        let children = children.collect::<Result<Vec<_>>>()?;
        Ok(match (self.kind, self.field.data_type(), &self.labels) {
            (Kind::HugeInt, ..) => "HUGEINT".into(),
            (_, _, Some(labels)) => {
                let labels = arrow_array::cast::as_string_array(labels).iter().flatten();
                format!("ENUM({})", labels.map(|it| quoted(it, "'")).collect::<Vec<_>>().join(", "))
            }
            (Kind::List, ..) => format!("{}[]", children[0]),
            (Kind::Array, DataType::FixedSizeList(_, length), _) => {
                format!("{}[{length}]", children[0])
            }
            (Kind::Map, ..) => format!("MAP({})", children.join(", ")),
            (Kind::Tuple, ..) => format!("TUPLE({})", children.join(", ")),
            (Kind::Struct, DataType::Struct(fields), _) if !fields.is_empty() => {
                let member =
                    |(field, sql): (&FieldRef, _)| format!("{} {sql}", quoted(field.name(), "\""));
                format!(
                    "STRUCT({})",
                    fields.iter().zip(children).map(member).collect::<Vec<_>>().join(", ")
                )
            }
            _ => imported_type(context, &self.field)?.to_sql()?,
        })
    }
}

/// The type that DuckDB's importer gives a field.
pub(super) fn imported_type(context: Context, field: &Field) -> Result<Type> {
    let schema = Schema::new(vec![field.clone().with_name("x")]);
    Importer::new(context, Arc::new(schema))?.column_type(0)
}

fn plain_type(kind: Kind) -> Option<DataType> {
    use TimeUnit::{Microsecond, Millisecond, Nanosecond, Second};
    Some(match kind {
        Kind::Null => DataType::Null,
        Kind::Boolean => DataType::Boolean,
        Kind::TinyInt => DataType::Int8,
        Kind::SmallInt => DataType::Int16,
        Kind::Integer => DataType::Int32,
        Kind::BigInt => DataType::Int64,
        // DuckDB gives every sum of integers this type. So it is stored as a decimal, which other
        // programs can use, and not as opaque bytes.
        Kind::HugeInt => DataType::Decimal128(38, 0),
        Kind::UTinyInt => DataType::UInt8,
        Kind::USmallInt => DataType::UInt16,
        Kind::UInteger => DataType::UInt32,
        Kind::UBigInt => DataType::UInt64,
        Kind::Float => DataType::Float32,
        Kind::Double => DataType::Float64,
        Kind::Date => DataType::Date32,
        Kind::Time => DataType::Time64(Microsecond),
        Kind::TimeNs => DataType::Time64(Nanosecond),
        Kind::TimestampS => DataType::Timestamp(Second, None),
        Kind::TimestampMs => DataType::Timestamp(Millisecond, None),
        Kind::Timestamp => DataType::Timestamp(Microsecond, None),
        Kind::TimestampNs => DataType::Timestamp(Nanosecond, None),
        Kind::TimestampTz => DataType::Timestamp(Microsecond, Some("UTC".into())),
        Kind::TimestampTzNs => DataType::Timestamp(Nanosecond, Some("UTC".into())),
        Kind::Interval => DataType::Interval(IntervalUnit::MonthDayNano),
        Kind::Varchar => DataType::Utf8,
        Kind::Blob => DataType::Binary,
        _ => return None,
    })
}

fn extension(field: Field, name: &str, parameters: &str) -> Field {
    let pairs = [(EXTENSION_TYPE_NAME_KEY, name), (EXTENSION_TYPE_METADATA_KEY, parameters)];
    field.with_metadata(HashMap::from(pairs.map(|(key, value)| (key.into(), value.into()))))
}

/// DuckDB's own bytes, under the extension type that it gives them in Arrow.
fn opaque(field: Field, name: &str) -> Field {
    extension(field, "arrow.opaque", &format!(r#"{{"type_name":"{name}","vendor_name":"DuckDB"}}"#))
}

fn quoted(text: &str, quote: &str) -> String {
    format!("{quote}{}{quote}", text.replace(quote, &quote.repeat(2)))
}
