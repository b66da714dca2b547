//! Keeps `--output` from replacing a file that the statements read.

use datafusion::datasource::listing::ListingTableUrl;
use datafusion::execution::SessionState;
use datafusion::sql::parser::Statement;
use pcof::store::internal::is_same_file;
use pcof::store::{Location, StoreOptions};

use crate::failure::{Failure, Result};

/// Fails if `output` is a file of a table: one of those `named` by `--table`, one after `FROM`, or
/// one that a statement declares. A table that cannot be listed is left for the query to report.
pub async fn check_output(
    output: &Location,
    statements: &[&Statement],
    named: impl Iterator<Item = String>,
    state: &SessionState,
    stores: &StoreOptions,
) -> Result<()> {
    let mut inputs: Vec<String> = named.collect();
    for statement in statements {
        let tables = state.resolve_table_references(statement)?;
        inputs.extend(tables.iter().map(|table| table.table().to_owned()));
        if let Statement::CreateExternalTable(table) = statement {
            inputs.extend(table.locations.iter().cloned());
            let is_pcof = table.file_type.eq_ignore_ascii_case("pcof");
            if !is_pcof && table.locations.iter().any(|text| listing_table_reads(text, output)) {
                return Err(Failure::onto_input(output));
            }
        }
    }
    for input in inputs.iter().filter_map(|name| Location::parse(name, stores).ok()) {
        if stands_for(&input, output).await {
            return Err(Failure::onto_input(output));
        }
    }
    Ok(())
}

/// Whether a file is the input, or one of those of its directory or glob.
async fn stands_for(input: &Location, file: &Location) -> bool {
    let is_listed =
        |all: Vec<pcof::store::ListedFile>| all.iter().any(|one| is_same_file(&one.location, file));
    input.contains(file) && (is_same_file(input, file) || input.list().await.is_ok_and(is_listed))
}

/// Whether one of DataFusion's own tables would read `file`. Those read more local files than our
/// listing finds: hidden ones, and for a glob such as `*.csv`, those in subfolders too.
fn listing_table_reads(text: &str, file: &Location) -> bool {
    file.local_path().is_some_and(|path| path.is_file())
        && ListingTableUrl::parse(text)
            .is_ok_and(|url| url.scheme() == "file" && url.contains(file.path(), false))
}
