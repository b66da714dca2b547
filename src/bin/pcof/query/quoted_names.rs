//! DataFusion's parser leaves the quotes on the names after `PARTITIONED BY`, and its planner then
//! finds no such column.

use datafusion::common::Column;
use datafusion::sql::parser::Statement;

pub fn unquote_partition_columns(statement: &mut Statement) {
    let names = match statement {
        Statement::CopyTo(copy) => &mut copy.partitioned_by,
        Statement::CreateExternalTable(table) => &mut table.table_partition_cols,
        Statement::Explain(explain) => return unquote_partition_columns(&mut explain.statement),
        _ => return,
    };
    for name in names.iter_mut().filter(|name| name.starts_with(['"', '`'])) {
        *name = Column::from_qualified_name_ignore_case(name.as_str()).name;
    }
}
