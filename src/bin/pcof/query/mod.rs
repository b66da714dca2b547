//! `pcof query`.

mod files;
pub mod formats;
mod guard;
mod layouts;
mod parquet;
mod print;
mod quoted_names;
mod shell;
mod sink;
mod table;

use std::collections::VecDeque;
use std::io::{self, IsTerminal};
use std::sync::Arc;

use clap::{Args, ValueHint};
use datafusion::catalog::DynamicFileCatalog;
use datafusion::common::TableReference;
use datafusion::logical_expr::LogicalPlan;
use datafusion::prelude::SessionContext;
use datafusion::sql::parser::{DFParserBuilder, Statement};
use datafusion::sql::sqlparser::dialect::dialect_from_str;
use pcof::convert::{Format, SourceOptions};
use pcof::store::{Location, StoreOptions};

use self::files::Files;
use self::print::{Printer, Style};
use crate::arguments::{self, StoreArguments, TextArguments};
use crate::failure::{Failure, Result};
use crate::scratch;
use crate::session::SessionArguments;
use crate::worker::ClusterArguments;

/// Run SQL on pcof, Parquet, Arrow, CSV, JSON and Pco files
///
/// A quoted location is a table, as in FROM 'flights.pcof'. Statements are separated by ;. With no
/// SQL they are read from standard input, or on a terminal a shell opens.
#[derive(Args)]
#[command(after_help = "\
Examples:
  pcof query \"SELECT origin, avg(delay) FROM 'flights.pcof' GROUP BY origin\"
  pcof query \"SELECT * FROM t WHERE delay > 600\" --table t=s3://bucket/flights/ --format csv
  pcof query \"SELECT * FROM 'sales/*.csv'\" --output sales.pcof
  pcof query --table flights=flights.pcof")]
pub struct Arguments {
    /// The statements to run
    sql: Option<String>,
    /// Name a file, directory, glob or URL as a table; - is standard input. May be repeated
    #[arg(short, long, value_name = "NAME=LOCATION", value_parser = arguments::pair)]
    table: Vec<(String, String)>,
    /// How to print rows; json is one object per line [default: table]
    #[arg(long, value_enum)]
    format: Option<Style>,
    /// Write the last statement's rows to this file, in the format of its extension
    #[arg(short, long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    output: Option<String>,
    /// The most rows of a table shown on a terminal; 0 shows all rows and columns
    #[arg(long, value_name = "N", default_value_t = 40)]
    max_rows: usize,
    /// In CSV and TSV output, put ' before text that a spreadsheet would run as a formula
    #[arg(long)]
    escape_formulas: bool,
    #[command(flatten)]
    pub session: SessionArguments,
    /// The format of the files, if their names do not tell
    #[arg(long, value_name = "FORMAT", value_parser = arguments::format())]
    from: Option<Format>,
    #[command(flatten)]
    text: TextArguments,
    #[command(flatten)]
    stores: StoreArguments,
    #[command(flatten)]
    cluster: ClusterArguments,
}

pub async fn run(arguments: Arguments) -> Result<()> {
    let is_shell = arguments.sql.is_none() && io::stdin().is_terminal();
    if is_shell && arguments.output.is_some() {
        return Err(Failure::Usage(
            "--output needs SQL as an argument or on standard input".into(),
        ));
    }
    if arguments.sql.is_none() && arguments.table.iter().any(|(_, location)| location == "-") {
        return Err(Failure::Usage(
            "standard input is a table, so give the SQL as an argument".into(),
        ));
    }
    let stores = arguments.stores.options();
    let output = arguments.output.as_deref().filter(|name| *name != "-");
    if output.is_some_and(scratch::is_pipe) {
        return Err(Failure::Usage(
            "the output is a device or a pipe; redirect standard output instead".into(),
        ));
    }
    let output = output.map(|name| arguments::output_location(name, &stores)).transpose()?;
    let printer = Printer {
        style: arguments.format,
        max_rows: arguments.max_rows,
        is_shell,
        escape_formulas: arguments.escape_formulas,
    };
    output.as_ref().map(|output| printer.file_format(output)).transpose()?;

    let context = connect(&arguments, &stores).await?;
    let mut engine = Engine { context, printer, has_workers: arguments.cluster.has_workers() };
    for (name, location) in &arguments.table {
        engine.name_table(name, location).await?;
    }
    let sql = match arguments.sql {
        Some(sql) => sql,
        None if is_shell => return shell::run(&mut engine).await,
        None => io::read_to_string(io::stdin()).map_err(|error| {
            Failure::Failed(format!("cannot read SQL from standard input: {error}"))
        })?,
    };
    let mut statements = engine.parse(&sql)?;
    let Some(last) = statements.pop_back() else {
        return Err(Failure::Usage(
            "there is no SQL to run; try pcof query \"SELECT * FROM 'data.pcof'\"".into(),
        ));
    };
    if let Some(output) = &output {
        let named = arguments.table.into_iter().map(|(_, location)| location);
        let all: Vec<_> = statements.iter().chain([&last]).collect();
        guard::check_output(output, &all, named, &engine.context.state(), &stores).await?;
    }
    for statement in statements {
        engine.run(statement, None).await?;
    }
    engine.run(last, output.as_ref()).await
}

/// The session for queries: every format can follow `FROM`.
async fn connect(arguments: &Arguments, stores: &StoreOptions) -> Result<SessionContext> {
    let mut state = arguments.cluster.connect(arguments.session.builder(stores)?).await?.build();
    let options = SourceOptions::new().with_text_options(arguments.text.options());
    let files = Files::new(state.clone(), stores.clone(), options, arguments.from);
    let catalog = DynamicFileCatalog::new(state.catalog_list().clone(), Arc::new(files));
    state.register_catalog_list(Arc::new(catalog));
    Ok(SessionContext::new_with_state(state))
}

struct Engine {
    context: SessionContext,
    printer: Printer,
    has_workers: bool,
}

impl Engine {
    /// Registers a location as a table. A name with capitals is registered in lower case too, since
    /// SQL changes an unquoted name to lower case.
    async fn name_table(&self, name: &str, location: &str) -> Result<()> {
        let schema = self.context.state().schema_for_ref(TableReference::bare(name))?;
        let table = schema.table(location).await?;
        let table = table.ok_or_else(|| {
            Failure::Failed(format!("{location}: there is no such file or directory"))
        })?;
        if schema.table_exist(name) {
            return Err(Failure::Usage(format!("--table names {name} twice")));
        }
        for name in [name.to_owned(), name.to_lowercase()] {
            if !schema.table_exist(&name) {
                schema.register_table(name, table.clone())?;
            }
        }
        Ok(())
    }

    fn parse(&self, sql: &str) -> Result<VecDeque<Statement>> {
        let options = self.context.copied_config().options().sql_parser.clone();
        let dialect =
            dialect_from_str(options.dialect).expect("DataFusion checks the dialect's name");
        let parser =
            DFParserBuilder::new(sql.trim_start_matches('\u{feff}')).with_dialect(dialect.as_ref());
        Ok(parser
            .with_recursion_limit(options.recursion_limit.get())
            .build()?
            .parse_statements()?)
    }

    async fn run(&self, mut statement: Statement, output: Option<&Location>) -> Result<()> {
        quoted_names::unquote_partition_columns(&mut statement);
        let plan = self.context.state().statement_to_plan(statement).await?;
        let is_plan = matches!(plan, LogicalPlan::Explain(_) | LogicalPlan::Analyze(_));
        let has_no_result = matches!(plan, LogicalPlan::Ddl(_) | LogicalPlan::Statement(_));
        let frame = self.context.execute_logical_plan(plan).await?;
        if has_no_result && frame.schema().fields().is_empty() {
            return match output {
                Some(_) => {
                    Err(Failure::Usage("the last statement gives no rows for --output".into()))
                }
                None => Ok(()),
            };
        }
        let (mut state, plan) = frame.into_parts();
        if only_copies_rows(&plan) && !self.has_workers {
            state.config_mut().options_mut().execution.target_partitions = 1;
        }
        let batches = layouts::execute(&state, plan, output.is_some()).await?;
        match output {
            Some(output) => self.printer.write(batches, is_plan, output).await,
            None => self.printer.print(batches, is_plan).await,
        }
    }
}

/// Whether a plan only passes on the rows of a table, perhaps with a projection or a limit.
///
/// Such a plan is run with one partition, which keeps the rows in order. SQL promises no order, but
/// people expect `SELECT * FROM t LIMIT 10` to show the first rows, and a plain copy to keep their
/// order. Little speed is lost, since the output is the slow part.
fn only_copies_rows(plan: &LogicalPlan) -> bool {
    match plan {
        LogicalPlan::TableScan(_) => true,
        LogicalPlan::Projection(_) | LogicalPlan::Limit(_) | LogicalPlan::SubqueryAlias(_) => {
            plan.inputs().into_iter().all(only_copies_rows)
        }
        _ => false,
    }
}
