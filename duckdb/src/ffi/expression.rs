//! The filters that DuckDB's optimiser shows to a scan.

use sys::DUCKDB_V2_EXPRESSION_TYPE as Id;

use super::{Type, Value, copy_text, sys};
use crate::error::Result;

/// A copy of an expression, as far as the interface shows it.
pub struct Expression {
    pub node: Node,
    pub result: Type,
    pub children: Vec<Expression>,
}

pub enum Node {
    /// By its position in the table.
    Column(usize),
    Constant(Value),
    Operator(Operator),
    Function(String),
    Other,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Operator {
    And,
    Or,
    Not,
    IsNull,
    IsNotNull,
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
    DistinctFrom,
    NotDistinctFrom,
    /// Its children are a value and the two bounds. The interface does not say whether the bounds
    /// are inclusive.
    Between,
    In,
    NotIn,
    Cast,
}

impl Expression {
    /// # Safety
    ///
    /// `filters` is that of the callback that is running, and `handle` is borrowed from it.
    pub(super) unsafe fn copy(
        filters: sys::duckdb_v2_table_function_filter_pushdown_info_handle,
        handle: sys::duckdb_v2_expression_handle,
    ) -> Result<Self> {
        // SAFETY: both handles are valid, and an expression lends its children and its function's name.
        // Its constant and its type are owned. DuckDB gives only ids that the bindings list.
        unsafe {
            let node = match get!(duckdb_v2_expression_get_type(handle))? {
                Id::DUCKDB_V2_EXPRESSION_TYPE_BOUND_COLUMN_REF => {
                    let in_scan = get!(duckdb_v2_expression_column_ref_get_index(handle))?;
                    let in_table = get!(
                        duckdb_v2_table_function_filter_pushdown_get_column_index(filters, in_scan)
                    )?;
                    Node::Column(in_table as usize)
                }
                Id::DUCKDB_V2_EXPRESSION_TYPE_VALUE_CONSTANT => Node::Constant(Value::new(get!(
                    duckdb_v2_expression_constant_get_value(handle)
                )?)),
                Id::DUCKDB_V2_EXPRESSION_TYPE_BOUND_FUNCTION => {
                    Node::Function(copy_text(get!(duckdb_v2_expression_function_get_name(handle))?))
                }
                id => operator(id).map_or(Node::Other, Node::Operator),
            };
            let result = Type::new(get!(duckdb_v2_expression_get_return_type(handle))?);
            let child = |at| Self::copy(filters, get!(duckdb_v2_expression_get_child(handle, at))?);
            let children = (0..get!(duckdb_v2_expression_get_child_count(handle))?).map(child);
            Ok(Self { node, result, children: children.collect::<Result<_>>()? })
        }
    }
}

fn operator(id: Id) -> Option<Operator> {
    Some(match id {
        Id::DUCKDB_V2_EXPRESSION_TYPE_CONJUNCTION_AND => Operator::And,
        Id::DUCKDB_V2_EXPRESSION_TYPE_CONJUNCTION_OR => Operator::Or,
        Id::DUCKDB_V2_EXPRESSION_TYPE_OPERATOR_NOT => Operator::Not,
        Id::DUCKDB_V2_EXPRESSION_TYPE_OPERATOR_IS_NULL => Operator::IsNull,
        Id::DUCKDB_V2_EXPRESSION_TYPE_OPERATOR_IS_NOT_NULL => Operator::IsNotNull,
        Id::DUCKDB_V2_EXPRESSION_TYPE_COMPARE_EQUAL => Operator::Equal,
        Id::DUCKDB_V2_EXPRESSION_TYPE_COMPARE_NOTEQUAL => Operator::NotEqual,
        Id::DUCKDB_V2_EXPRESSION_TYPE_COMPARE_LESSTHAN => Operator::Less,
        Id::DUCKDB_V2_EXPRESSION_TYPE_COMPARE_LESSTHANOREQUALTO => Operator::LessOrEqual,
        Id::DUCKDB_V2_EXPRESSION_TYPE_COMPARE_GREATERTHAN => Operator::Greater,
        Id::DUCKDB_V2_EXPRESSION_TYPE_COMPARE_GREATERTHANOREQUALTO => Operator::GreaterOrEqual,
        Id::DUCKDB_V2_EXPRESSION_TYPE_COMPARE_DISTINCT_FROM => Operator::DistinctFrom,
        Id::DUCKDB_V2_EXPRESSION_TYPE_COMPARE_NOT_DISTINCT_FROM => Operator::NotDistinctFrom,
        Id::DUCKDB_V2_EXPRESSION_TYPE_COMPARE_BETWEEN => Operator::Between,
        Id::DUCKDB_V2_EXPRESSION_TYPE_COMPARE_IN => Operator::In,
        Id::DUCKDB_V2_EXPRESSION_TYPE_COMPARE_NOT_IN => Operator::NotIn,
        Id::DUCKDB_V2_EXPRESSION_TYPE_OPERATOR_CAST => Operator::Cast,
        _ => return None,
    })
}
