//! Conditions on rows, which Python builds from each engine's own filters.

use arrow_data::ArrayData;
use arrow_ipc::root_as_footer;
use arrow_pyarrow::PyArrowType;
use arrow_select::filter::filter_record_batch;
use pcof::arrow_array::cast::AsArray;
use pcof::arrow_array::{RecordBatch, Scalar, make_array};
use pcof::{FieldPath, Predicate};
use pyo3::exceptions::{PyTypeError, PyValueError};
use pyo3::prelude::*;

use crate::errors::{to_python, without_panic};
use crate::import;

#[pyclass(module = "pcof._pcof", frozen, from_py_object)]
#[derive(Clone)]
pub struct Condition(pub Predicate);

#[pymethods]
impl Condition {
    #[staticmethod]
    fn compare(
        path: Vec<String>,
        operator: &str,
        values: PyArrowType<ArrayData>,
    ) -> PyResult<Self> {
        let (column, values) = (FieldPath::new(path), make_array(values.0));
        let compare = match operator {
            "in" => return Ok(Self(Predicate::is_in(column, values))),
            "not in" => return Ok(Self(!Predicate::is_in(column, values))),
            _ if values.len() != 1 => return Err(PyValueError::new_err("expected one value")),
            "==" => Predicate::equal,
            "!=" => Predicate::not_equal,
            "<" => Predicate::less,
            "<=" => Predicate::less_or_equal,
            ">" => Predicate::greater,
            ">=" => Predicate::greater_or_equal,
            _ => return Err(PyValueError::new_err(format!("no operator {operator:?}"))),
        };
        Ok(Self(compare(column, Scalar::new(values))))
    }

    #[staticmethod]
    fn is_null(path: Vec<String>, negated: bool) -> Self {
        let is_null = Predicate::is_null(FieldPath::new(path));
        Self(if negated { !is_null } else { is_null })
    }

    #[staticmethod]
    fn starts_with(path: Vec<String>, prefix: &str) -> Self {
        Self(Predicate::starts_with(FieldPath::new(path), prefix))
    }

    #[staticmethod]
    fn all(parts: Vec<Self>) -> Self {
        Self(Predicate::all(parts.into_iter().map(|part| part.0)))
    }

    #[staticmethod]
    fn any(parts: Vec<Self>) -> Self {
        Self(Predicate::any(parts.into_iter().map(|part| part.0)))
    }
}

/// The rows for which `mask` is true. pyarrow cannot filter views or runs.
#[pyfunction]
pub fn keep_rows(
    py: Python<'_>,
    batch: PyArrowType<ArrayData>,
    mask: PyArrowType<ArrayData>,
) -> PyResult<PyArrowType<RecordBatch>> {
    let mask = make_array(mask.0);
    let mask = mask.as_boolean_opt().ok_or_else(|| PyTypeError::new_err("a mask is boolean"))?;
    let keep = || Ok(PyArrowType(filter_record_batch(&import::batch(&batch.0)?, mask)?));
    py.detach(|| without_panic(keep)?).map_err(to_python)
}

/// The schema metadata of an Arrow IPC file, in order and with repeated keys, which pyarrow drops.
#[pyfunction]
pub fn ipc_metadata(file: &[u8]) -> Option<Vec<(String, String)>> {
    let (rest, length) = file.strip_suffix(b"ARROW1")?.split_last_chunk::<4>()?;
    let start = rest.len().checked_sub(u32::from_le_bytes(*length) as usize)?;
    let pairs = root_as_footer(&rest[start..]).ok()?.schema()?.custom_metadata()?;
    pairs.iter().map(|pair| Some((pair.key()?.to_owned(), pair.value()?.to_owned()))).collect()
}
