//! Geometry and geography with their reference system, as GeoArrow's `geoarrow.wkb`.
//!
//! Parquet says that a column holds shapes in two ways: by an annotation, and by GeoParquet's
//! `geo` entry in the file's metadata. Either becomes the extension type, which stays with the
//! column through queries and merges.

use std::collections::HashMap;

use arrow_schema::Field;
use parquet::basic::{EdgeInterpolationAlgorithm as Edges, LogicalType};
use serde_json::{Map, Value};

use super::set_extension;

pub(super) const EXTENSION: &str = "geoarrow.wkb";
const GEOPARQUET_KEY: &str = "geo";
/// The metadata key that marks a column that had no annotation in its Parquet file. It is written
/// back without one, since old readers of GeoParquet 1 do not expect any.
pub const NOT_ANNOTATED: &str = "geoparquet.not_annotated";
/// The reference system that Parquet and GeoParquet assume if none is named. In GeoArrow, naming
/// none means that it is unknown, so this has to be spelled out there.
const DEFAULT_CRS: &str = "OGC:CRS84";
const UNKNOWN_CRS: &str = "srid:0";
const EDGES: [(&str, Edges); 5] = [
    ("spherical", Edges::SPHERICAL),
    ("vincenty", Edges::VINCENTY),
    ("thomas", Edges::THOMAS),
    ("andoyer", Edges::ANDOYER),
    ("karney", Edges::KARNEY),
];

/// The extension's metadata for a geometry or geography annotation.
pub(super) fn details(shape: &LogicalType, file: &HashMap<String, String>) -> String {
    let (crs, edges) = match shape {
        LogicalType::Geography(shape) => (&shape.crs, Some(shape.algorithm.unwrap_or_default())),
        LogicalType::Geometry(shape) => (&shape.crs, None),
        _ => unreachable!("only shapes are passed"),
    };
    let crs = crs.as_deref().unwrap_or(DEFAULT_CRS);
    let crs = crs.strip_prefix("projjson:").and_then(|key| file.get(key)).map_or(crs, |json| json);
    let mut details = Map::new();
    let mut set = |key: &str, value: Value| drop(details.insert(key.into(), value));
    match (serde_json::from_str(crs), crs.strip_prefix("srid:")) {
        _ if crs == UNKNOWN_CRS => {}
        (Ok(projjson @ Value::Object(_)), _) => set("crs", projjson),
        (_, Some(number)) => {
            set("crs", number.into());
            set("crs_type", "srid".into());
        }
        _ => set("crs", crs.into()),
    }
    match edges {
        Some(Edges::_Unknown(number)) => set("edges", number.into()),
        known => EDGES
            .iter()
            .filter(|(_, edges)| Some(*edges) == known)
            .for_each(|(name, _)| set("edges", (*name).into())),
    }
    Value::Object(details).to_string()
}

/// The inverse of [`details`].
pub(super) fn annotation(details: Option<&str>) -> LogicalType {
    let details: Value = details.and_then(|json| json.parse().ok()).unwrap_or_default();
    let crs = match &details["crs"] {
        Value::Null => Some(UNKNOWN_CRS.into()),
        Value::String(number) if details["crs_type"] == "srid" => Some(format!("srid:{number}")),
        Value::String(name) => (name != DEFAULT_CRS).then(|| name.clone()),
        projjson => Some(projjson.to_string()),
    };
    let named = EDGES.iter().find(|(name, _)| details["edges"] == *name).map(|(_, edges)| *edges);
    match named.or(details["edges"].as_i64().map(|number| Edges::_Unknown(number as i32))) {
        Some(edges) => LogicalType::geography(crs, Some(edges)),
        None => LogicalType::geometry(crs),
    }
}

/// GeoParquet's description of a file, which is null if there is none.
pub struct GeoParquet(Value);

impl GeoParquet {
    pub fn of(file: &HashMap<String, String>) -> Self {
        let parsed = file.get(GEOPARQUET_KEY).and_then(|json| json.parse::<Value>().ok());
        Self(parsed.filter(|geo| geo["columns"].is_object()).unwrap_or_default())
    }

    pub fn describes(&self, field: &Field) -> bool {
        self.0["columns"][field.name()]["encoding"] == "WKB"
    }

    /// Gives the extension type to a top-level column that is described and has no annotation.
    pub fn record(&self, field: &mut Field) {
        let column = &self.0["columns"][field.name()];
        let crs = column.get("crs").cloned().unwrap_or(DEFAULT_CRS.into());
        let details = [("crs", crs), ("edges", column["edges"].clone())];
        let stated = details.into_iter().filter(|(_, value)| !value.is_null() && value != "planar");
        set_extension(field, EXTENSION, Some(Value::from_iter(stated).to_string()));
        field.metadata_mut().insert(NOT_ANNOTATED.into(), String::new());
    }

    /// Removes from GeoParquet's description the columns that a query or `--columns` has left out.
    /// Readers of GeoParquet fail if it describes a column that the file lacks.
    pub fn keep_columns(file: &mut HashMap<String, String>, is_kept: impl Fn(&str) -> bool) {
        let Self(mut geo) = Self::of(file);
        let Some(Value::Object(columns)) = geo.get_mut("columns") else { return };
        if columns.keys().all(|name| is_kept(name)) {
            return;
        }
        columns.retain(|name, _| is_kept(name));
        let Some(first) = columns.keys().next().cloned() else {
            file.remove(GEOPARQUET_KEY);
            return;
        };
        if !geo["primary_column"].as_str().is_some_and(is_kept) {
            geo["primary_column"] = first.into();
        }
        file.insert(GEOPARQUET_KEY.into(), geo.to_string());
    }
}
