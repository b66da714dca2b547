//! Decides the Arrow type of each Parquet column, from its own type and the hint. The hint is the
//! Arrow schema that the writer may have stored in the file's metadata.
//!
//! The `parquet` crate refuses a file whose hint does not fit it, and follows some hints that change
//! values. So the crate is never shown the hint, and is told which types to decode instead.

use std::collections::HashMap;
use std::sync::Arc;

use arrow_schema::{DataType, Field, FieldRef, IntervalUnit, Schema, SchemaRef, TimeUnit};
use parquet::arrow::arrow_reader::{ArrowReaderMetadata, ArrowReaderOptions};
use parquet::arrow::{ARROW_SCHEMA_META_KEY, parquet_to_arrow_schema};
use parquet::basic::{ConvertedType, LogicalType, Type as Physical};
use parquet::file::metadata::ParquetMetaData;
use parquet::schema::types::Type;

use super::{damaged, footer, int96};
use crate::Result;
use crate::convert::input::Input;
use crate::convert::logical::geometry::GeoParquet;
use crate::convert::logical::wide_integer::{self, WideInteger};
use crate::convert::logical::{
    WRITER_NAME, annotation, hint, is_bytes, leaves, members, with_members, without_views,
};
use crate::convert::types::unpacked;

pub(super) struct Types {
    /// The table's schema.
    pub schema: SchemaRef,
    /// The mended footer, with the types that the crate is to decode.
    pub stored: ArrowReaderMetadata,
    /// The types that Parquet's own schema gives.
    unhinted: SchemaRef,
    /// Whether the crate could parse the hint, if there is one.
    has_ordinary_hint: bool,
}

impl Types {
    /// Fails if the schema is invalid, or no type holds the values of an INT96 column.
    pub fn of(input: &Input, file: &ParquetMetaData) -> Result<Self> {
        let mended = Arc::new(footer::mend(file).map_err(damaged)?);
        let unhinted = ArrowReaderMetadata::try_new(mended.clone(), ArrowReaderOptions::new());
        let unhinted = unhinted.map_err(damaged)?;
        let entries = file.file_metadata().key_value_metadata().into_iter().flatten();
        let mut metadata: HashMap<_, _> =
            entries.filter_map(|entry| Some((entry.key.clone(), entry.value.clone()?))).collect();
        let hint = metadata.remove(ARROW_SCHEMA_META_KEY).map(|text| hint::decode(&text));
        let has_ordinary_hint =
            hint.as_ref().is_none_or(|hint| hint.as_ref().is_some_and(|it| !it.has_wide_integers));
        let hint = hint.flatten().map_or_else(Schema::empty, |hint| hint.schema);
        for (key, value) in hint.metadata() {
            metadata.entry(key.clone()).or_insert_with(|| value.clone());
        }

        let mut nodes = Vec::new();
        list_leaves(file.file_metadata().schema(), &mut nodes);
        let follow = |hints: &[FieldRef]| {
            let mut walk =
                Walk { input, file: &mended, metadata: &metadata, nodes: &nodes, leaf: 0 };
            let (stored, mut shown) = walk.fields(unhinted.schema().fields(), hints)?;
            record_geoparquet(file.file_metadata().schema(), &metadata, &mut shown);
            let stored = match Schema::new(stored) {
                same if same.fields() == unhinted.schema().fields() => unhinted.clone(),
                other => {
                    let options = ArrowReaderOptions::new().with_schema(Arc::new(other));
                    ArrowReaderMetadata::try_new(mended.clone(), options).map_err(damaged)?
                }
            };
            let schema = Arc::new(Schema::new_with_metadata(shown, metadata.clone()));
            Ok(Self { schema, stored, unhinted: unhinted.schema().clone(), has_ordinary_hint })
        };
        // The crate refuses any other types for some of the old ways of writing a list. In that case
        // the hint is ignored.
        follow(hint.fields()).or_else(|error| match hint.fields().is_empty() {
            true => Err(error),
            false => follow(&[]).map(|types| Self { has_ordinary_hint: false, ..types }),
        })
    }

    /// Whether the crate, without our corrections, reads values that a cast turns into the table's.
    pub fn suit_the_crate(&self, file: &ParquetMetaData) -> bool {
        let head = file.file_metadata();
        if !self.has_ordinary_hint || footer::has_faults(file) {
            return false;
        }
        let Ok(theirs) = parquet_to_arrow_schema(head.schema_descr(), head.key_value_metadata())
        else {
            return false;
        };
        let [theirs, ours, unhinted] =
            [&theirs, &self.schema, &self.unhinted].map(|schema| leaves(schema.fields()));
        head.schema_descr().columns().iter().enumerate().all(|(at, column)| {
            let [theirs, ours, unhinted] =
                [theirs[at], ours[at], unhinted[at]].map(|it| it.data_type());
            match (theirs, column.physical_type()) {
                // The crate drops part of an interval. It panics on or refuses a `Decimal32` that is
                // stored in 64 bits, and dictionaries that fail the test below.
                (DataType::Interval(_), _) | (DataType::Decimal32(..), Physical::INT64) => false,
                (DataType::Dictionary(_, values), physical) => {
                    theirs == ours
                        && has_dictionary_reader(physical, values)
                        && without_views(values) == **values
                }
                (_, Physical::INT96) => theirs == ours,
                _ => theirs == ours || theirs == unhinted || is_bytes(theirs),
            }
        })
    }
}

/// Each leaf with the group that it lies in.
fn list_leaves<'a>(group: &'a Type, found: &mut Vec<(&'a Type, &'a Type)>) {
    for node in group.get_fields() {
        if node.is_group() { list_leaves(node, found) } else { found.push((node, group)) }
    }
}

fn record_geoparquet(root: &Type, metadata: &HashMap<String, String>, fields: &mut [Field]) {
    let geo = GeoParquet::of(metadata);
    let is_annotated = |name: &str| {
        let mut named = root.get_fields().iter().filter(|node| node.name() == name);
        named.any(|node| node.get_basic_info().logical_type_ref().is_some())
    };
    for field in fields {
        if geo.describes(field) && is_bytes(field.data_type()) && !is_annotated(field.name()) {
            geo.record(field);
        }
    }
}

struct Walk<'a> {
    input: &'a Input,
    file: &'a ParquetMetaData,
    metadata: &'a HashMap<String, String>,
    nodes: &'a [(&'a Type, &'a Type)],
    /// The position of the next leaf.
    leaf: usize,
}

impl Walk<'_> {
    /// Returns the fields twice: as the crate decodes them, and as the table shows them. Hints are
    /// matched by name, so a hint that was written for an earlier version of the table still serves
    /// for the columns that it has.
    fn fields(&mut self, own: &[FieldRef], hints: &[FieldRef]) -> Result<(Vec<Field>, Vec<Field>)> {
        let each = own.iter().enumerate().map(|(at, field)| {
            let mut candidates = hints.get(at).into_iter().chain(hints);
            self.field(field, candidates.find(|hint| hint.name() == field.name()))
        });
        each.collect()
    }

    fn field(&mut self, own: &Field, hint: Option<&FieldRef>) -> Result<(Field, Field)> {
        let mut shown = own.clone();
        shown.metadata_mut().extend(hint.into_iter().flat_map(|hint| hint.metadata().clone()));
        let hinted = hint.map_or(own.data_type(), |hint| hint.data_type());
        let (stored, shown_type) = match members(own.data_type()) {
            [] => self.leaf(own.data_type(), hinted, &mut shown)?,
            _ => self.group(own.data_type(), hinted, &mut shown)?,
        };
        let is_ordered = hint.and_then(|hint| hint.dict_is_ordered()) == Some(true);
        let shown = shown.with_data_type(shown_type).with_dict_is_ordered(is_ordered);
        Ok((own.clone().with_data_type(stored), shown))
    }

    fn group(
        &mut self,
        own: &DataType,
        hint: &DataType,
        shown: &mut Field,
    ) -> Result<(DataType, DataType)> {
        use DataType::*;
        let kind = match (own, hint) {
            (Struct(_), Struct(_)) | (Map(..), Map(..)) => hint,
            (List(_), List(_) | LargeList(_) | ListView(_) | LargeListView(_)) => hint,
            (List(_), FixedSizeList(..)) => hint,
            _ => own,
        };
        let (stored, members) = match (own, kind) {
            (Struct(fields), Struct(hints)) => {
                self.record_variant(fields, shown);
                self.fields(fields, hints)?
            }
            // Writers rename the parts of lists and maps in the file, but not in the hint.
            (Map(entries, _), Map(hints, _)) => {
                let parts = members(entries.data_type()).iter().enumerate();
                let (stored, parts): (Vec<_>, Vec<_>) = parts
                    .map(|(at, part)| self.field(part, members(hints.data_type()).get(at)))
                    .collect::<Result<_>>()?;
                let of = |parts: Vec<_>| Field::clone(entries).with_data_type(Struct(parts.into()));
                (vec![of(stored)], vec![of(parts).with_metadata(hints.metadata().clone())])
            }
            _ => {
                let (stored, item) = self.field(&members(own)[0], members(kind).first())?;
                (vec![stored], vec![item])
            }
        };
        Ok((with_members(kind, stored), with_members(kind, members)))
    }

    /// Marks a struct as a Variant if its Parquet group is annotated as one. The group cannot be
    /// found by position, because lists are nested differently in Parquet and in Arrow. It is found
    /// as the parent of the leaf named `metadata`, which every Variant has.
    fn record_variant(&self, fields: &[FieldRef], shown: &mut Field) {
        let is_its_leaf = |it: &FieldRef| it.name() == "metadata" && is_bytes(it.data_type());
        if let Some(at) = fields.iter().position(is_its_leaf) {
            let (_, group) = self.nodes[self.leaf + leaves(&fields[..at]).len()];
            if let Some(LogicalType::Variant(_)) = group.get_basic_info().logical_type_ref() {
                annotation::record(group, self.metadata, shown);
            }
        }
    }

    fn leaf(
        &mut self,
        own: &DataType,
        hint: &DataType,
        shown: &mut Field,
    ) -> Result<(DataType, DataType)> {
        let (leaf, (node, _)) = (self.leaf, self.nodes[self.leaf]);
        self.leaf += 1;
        annotation::record(node, self.metadata, shown);
        let physical = node.get_physical_type();
        let writer = self.file.file_metadata().created_by().unwrap_or_default();
        let wide = [WideInteger::Int128, WideInteger::UInt128]
            .into_iter()
            .find(|wide| *own == wide_integer::STORED && *hint == wide.stand_in());
        let (stored, values) = match (unpacked(hint), wide) {
            (_, Some(wide)) => {
                wide.mark(shown);
                (own.clone(), wide_integer::DECIMAL)
            }
            (hint, _) if node.get_basic_info().converted_type() == ConvertedType::INTERVAL => {
                let is_interval = matches!(hint, DataType::Interval(_));
                let widest = DataType::Interval(IntervalUnit::MonthDayNano);
                (own.clone(), if is_interval { hint } else { widest })
            }
            (hint, _) if physical == Physical::INT96 && !own.is_null() => {
                let timestamp = int96::data_type(self.input, self.file, leaf, &hint)?;
                (timestamp.clone(), timestamp)
            }
            (hint, _) => follow_hint(own, hint, writer.starts_with(WRITER_NAME)),
        };
        // The crate writes a dictionary of fixed-size values in a nonstandard form, which it can
        // read back only if it is asked for a dictionary.
        let has_own_form = matches!(values, DataType::FixedSizeBinary(_))
            && ["parquet-rs", "datafusion"].iter().any(|name| writer.starts_with(name));
        Ok(match hint {
            DataType::Dictionary(_, hinted)
                if **hinted == values
                    && values == stored
                    && (has_own_form || has_dictionary_reader(physical, &values)) =>
            {
                let (keys, values) = (DataType::Int32.into(), without_views(&values).into());
                (DataType::Dictionary(keys, values), hint.clone())
            }
            _ => (stored, values),
        })
    }
}

fn has_dictionary_reader(physical: Physical, values: &DataType) -> bool {
    let is_number =
        matches!(physical, Physical::INT32 | Physical::INT64 | Physical::FLOAT | Physical::DOUBLE);
    is_bytes(values) || (is_number && !values.is_null())
}

/// The type to decode and the type to show. A hint is followed only where it keeps every value.
fn follow_hint(own: &DataType, hint: DataType, is_our_file: bool) -> (DataType, DataType) {
    use DataType::*;
    use TimeUnit::{Millisecond, Second};
    match (own, &hint) {
        // Parquet has no unit for these, so the hint is all that says what the integers are.
        (Int32 | Int64, Timestamp(..))
        | (Int32, Time32(_))
        | (Int64, Time64(_) | Duration(_) | Date64)
        | (Date32, Date64)
        | (Utf8, LargeUtf8 | Utf8View)
        | (Binary, LargeBinary | BinaryView) => (hint.clone(), hint),
        // The cast checks that the bytes are text, which the crate would not.
        (Binary, Utf8 | LargeUtf8 | Utf8View) => (Binary, hint),
        (Decimal128(p, s), Decimal32(hp, hs) | Decimal64(hp, hs) | Decimal256(hp, hs))
            if (p, s) == (hp, hs) =>
        {
            (own.clone(), hint)
        }
        // Parquet has no unit of seconds, so they are stored as milliseconds. They are turned back
        // only in our own files, since pyarrow reads those that it wrote as milliseconds too.
        (Time32(Millisecond), Time32(Second)) if is_our_file => (own.clone(), hint),
        (Timestamp(unit, zone), Timestamp(hinted_unit, hinted_zone)) => {
            let takes_zone = hinted_zone.is_some() && (zone.is_some() || unit == hinted_unit);
            let zone = if takes_zone { hinted_zone } else { zone };
            let shown = if is_our_file && *hinted_unit == Second { Second } else { *unit };
            (Timestamp(*unit, zone.clone()), Timestamp(shown, zone.clone()))
        }
        _ => (own.clone(), own.clone()),
    }
}
