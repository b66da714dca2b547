//! Conditions on rows, which Python builds from each engine's own filters.

use arrow_pyarrow::PyArrowType;
use pcof::arrow_array::cast::AsArray;
use pcof::arrow_array::{RecordBatch, make_array};
use pcof::datafusion::arrow::array::ArrayData;
use pcof::datafusion::arrow::compute::filter_record_batch;
use pcof::datafusion::arrow::ipc::root_as_footer;
use pcof::datafusion::common::ScalarValue;
use pcof::datafusion::functions::core::expr_fn::get_field;
use pcof::datafusion::logical_expr::{Expr, Operator, binary_expr, ident, lit};
use pyo3::exceptions::{PyTypeError, PyValueError};
use pyo3::prelude::*;

use crate::errors::{from_datafusion, to_python, without_panic};
use crate::import;

#[pyclass(module = "pcof._pcof", frozen, from_py_object)]
#[derive(Clone)]
pub struct Condition(pub Expr);

#[pymethods]
impl Condition {
    #[staticmethod]
    fn compare(
        path: Vec<String>,
        operator: &str,
        values: PyArrowType<ArrayData>,
    ) -> PyResult<Self> {
        let (column, mut values) = (column(path)?, literals(values.0)?);
        let operator = match operator {
            "in" | "not in" if values.is_empty() => return Ok(Self(lit(operator == "not in"))),
            "in" | "not in" => return Ok(Self(column.in_list(values, operator == "not in"))),
            "==" => Operator::Eq,
            "!=" => Operator::NotEq,
            "<" => Operator::Lt,
            "<=" => Operator::LtEq,
            ">" => Operator::Gt,
            ">=" => Operator::GtEq,
            _ => return Err(PyValueError::new_err(format!("no operator {operator:?}"))),
        };
        let value = values.pop().ok_or_else(|| PyValueError::new_err("no value to compare"))?;
        Ok(Self(binary_expr(column, operator, value)))
    }

    #[staticmethod]
    fn is_null(path: Vec<String>, negated: bool) -> PyResult<Self> {
        let column = column(path)?;
        Ok(Self(if negated { column.is_not_null() } else { column.is_null() }))
    }

    #[staticmethod]
    fn all(parts: Vec<Self>) -> Self {
        Self(balanced(parts, Expr::and).unwrap_or(lit(true)))
    }

    #[staticmethod]
    fn any(parts: Vec<Self>) -> Self {
        Self(balanced(parts, Expr::or).unwrap_or(lit(false)))
    }
}

fn column(path: Vec<String>) -> PyResult<Expr> {
    let mut path = path.into_iter();
    let top = path.next().ok_or_else(|| PyValueError::new_err("no column is named"))?;
    Ok(path.fold(ident(top), get_field))
}

fn literals(values: ArrayData) -> PyResult<Vec<Expr>> {
    let values = make_array(values);
    let scalars = (0..values.len()).map(|row| ScalarValue::try_from_array(&values, row).map(lit));
    scalars.collect::<Result<_, _>>().map_err(|error| to_python(from_datafusion(error)))
}

/// Joins the parts in a shallow tree, since a chain of thousands would overflow the stack.
fn balanced(mut parts: Vec<Condition>, join: fn(Expr, Expr) -> Expr) -> Option<Expr> {
    if parts.len() <= 1 {
        return parts.pop().map(|only| only.0);
    }
    let right = parts.split_off(parts.len() / 2);
    Some(join(balanced(parts, join)?, balanced(right, join)?))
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
