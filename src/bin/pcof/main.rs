//! The `pcof` command.

mod arguments;
mod convert;
mod failure;
mod inspect;
mod interrupt;
mod memory;
mod progress;
mod query;
mod scratch;
mod session;
mod terminal;
mod verify;
mod worker;

use std::ffi::OsString;
use std::io::Write;

use clap::{CommandFactory, Parser, Subcommand};

use crate::failure::{Failure, Result};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// Convert, query and inspect pcof files: Arrow tables, smaller than Parquet and faster to read
///
/// A location is a path or a URL (s3://, gs://, az://, http://, https://, file://), and may name a
/// file, a directory or a glob.
#[derive(Parser)]
#[command(
    version,
    max_term_width = 100,
    after_help = "\
Examples:
  pcof convert flights.parquet flights.pcof
  pcof query \"SELECT origin, avg(delay) FROM 'flights.pcof' GROUP BY origin\"
  pcof inspect flights.pcof"
)]
struct Command {
    #[command(subcommand)]
    verb: Verb,
}

#[derive(Subcommand)]
enum Verb {
    Convert(convert::Arguments),
    Query(query::Arguments),
    Inspect(inspect::Arguments),
    Verify(verify::Arguments),
    Worker(worker::Arguments),
    /// Print a completion script for a shell
    #[command(after_help = "\
Examples:
  pcof completions bash > ~/.local/share/bash-completion/completions/pcof
  pcof completions fish > ~/.config/fish/completions/pcof.fish")]
    Completions {
        /// The shell that will load the script
        shell: clap_complete::Shell,
    },
}

/// The stack that the main thread has on Linux and macOS.
const STACK_BYTES: usize = 8 << 20;

fn main() {
    // Windows gives the main thread only 1 MiB, and planning a query recurses deeply.
    if cfg!(windows) {
        let thread = std::thread::Builder::new().stack_size(STACK_BYTES).spawn(run_and_exit);
        // If the thread cannot start, the small stack has to do.
        if let Ok(Err(panic)) = thread.map(|thread| thread.join()) {
            std::panic::resume_unwind(panic);
        }
    }
    run_and_exit();
}

fn run_and_exit() {
    let command = Command::parse_from(std::env::args_os().map(guard_comment));
    failure::silence_panics();
    let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| run(command.verb)));
    let outcome = outcome.unwrap_or_else(|_| Err(Failure::panicked()));
    scratch::remove();
    std::process::exit(outcome.map_or_else(|failure| failure.report(), |()| 0));
}

/// SQL that opens with a `--` comment is no flag.
fn guard_comment(argument: OsString) -> OsString {
    match argument.to_str() {
        Some(sql) if sql.starts_with("-- ") => format!(" {sql}").into(),
        _ => argument,
    }
}

fn run(verb: Verb) -> Result<()> {
    // The library reads CSV and pcof on as many threads as Rayon's global pool has.
    if let Verb::Convert(convert::Arguments { session, .. })
    | Verb::Query(query::Arguments { session, .. }) = &verb
        && let Some(threads) = session.threads
    {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads.get());
        pool.build_global().map_err(std::io::Error::other)?;
    }
    // Two threads at least, so that one busy with a query never keeps Ctrl-C waiting.
    let threads = match &verb {
        Verb::Query(arguments) => arguments.session.threads(),
        Verb::Worker(arguments) => arguments.session.threads(),
        _ => arguments::cores(),
    };
    let mut builder = tokio::runtime::Builder::new_multi_thread();
    // Never dropped, as that would wait for readers that nobody listens to any more.
    let runtime = Box::leak(Box::new(builder.worker_threads(threads.max(2)).enable_all().build()?));
    runtime.block_on(async {
        interrupt::watch()?;
        let outcome = match verb {
            Verb::Convert(arguments) => convert::run(arguments).await,
            Verb::Query(arguments) => query::run(arguments).await,
            Verb::Inspect(arguments) => inspect::run(arguments).await,
            Verb::Verify(arguments) => verify::run(arguments).await,
            Verb::Worker(arguments) => worker::run(arguments).await,
            Verb::Completions { shell } => print_completions(shell),
        };
        interrupt::wait_if_exiting().await;
        pcof::store::abort_uploads().await;
        outcome
    })
}

fn print_completions(shell: clap_complete::Shell) -> Result<()> {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Command::command(), "pcof", &mut script);
    Ok(std::io::stdout().write_all(&script)?)
}
