//! The interactive shell.

use std::path::PathBuf;
use std::time::Instant;

use clap::ValueEnum;
use console::style;
use datafusion::sql::sqlparser::dialect::GenericDialect;
use datafusion::sql::sqlparser::tokenizer::{Token, Tokenizer};
use rustyline::error::ReadlineError;
use rustyline::history::{FileHistory, History};
use rustyline::{Config, DefaultEditor};

use super::Engine;
use super::print::Style;
use crate::failure::{Failure, Result};
use crate::{interrupt, terminal};

const HELP: &str = "\
SELECT * FROM 'data.pcof';   a statement ends with ; and a quoted location is a table
DESCRIBE 'data.pcof';        its columns and their types
.table NAME LOCATION         give a location a name
.tables                      list the names
.format table|csv|tsv|json   how rows are printed
.max-rows N                  the most rows shown; 0 shows all
.quit                        leave, as does Ctrl-D
Ctrl-C cancels a statement, and Ctrl-R searches the history.";

pub async fn run(engine: &mut Engine) -> Result<()> {
    let broken =
        |error: ReadlineError| Failure::Failed(format!("cannot read from the terminal: {error}"));
    let config = Config::builder().max_history_size(1000).map_err(broken)?.build();
    let mut history = FileHistory::with_config(&config);
    // The shell works without a history, so it is no error if that file is missing or read-only.
    let file = history_file();
    file.iter().for_each(|file| _ = history.load(file));
    terminal::tell(format_args!(
        "pcof {}. End a statement with ; or type .help",
        env!("CARGO_PKG_VERSION")
    ));

    let mut text = String::new();
    loop {
        match read_line(if text.is_empty() { "pcof> " } else { "   -> " }, &config, &mut history) {
            Ok(line) if text.is_empty() && line.trim().is_empty() => continue,
            Ok(line) => text += &(line + "\n"),
            Err(ReadlineError::Interrupted) => {
                text.clear();
                continue;
            }
            Err(ReadlineError::Eof) => return Ok(()),
            Err(error) => return Err(broken(error)),
        }
        let command = as_command(&text);
        if command.is_none() && !is_complete(&text) {
            continue;
        }
        let entry = std::mem::take(&mut text);
        history.add(entry.trim()).map_err(broken)?;
        file.iter().for_each(|file| _ = history.append(file));
        let work = async {
            match &command {
                Some(command) => run_command(engine, command).await,
                None => execute(engine, &entry).await.map(|()| true),
            }
        };
        match interrupt::cancellable(work).await {
            None => terminal::tell("\ncancelled"),
            Some(Ok(true)) => {}
            Some(Ok(false) | Err(Failure::ClosedPipe)) => return Ok(()),
            Some(Err(failure)) => _ = failure.report(),
        }
    }
}

/// Reads a line with a new editor. An editor intercepts Ctrl-C for as long as it exists, so keeping
/// one would stop Ctrl-C from cancelling a statement.
fn read_line(
    prompt: &str,
    config: &Config,
    history: &mut FileHistory,
) -> rustyline::Result<String> {
    let mut editor = DefaultEditor::with_history(config.clone(), std::mem::take(history))?;
    let line = editor.readline(prompt);
    *history = std::mem::take(editor.history_mut());
    line
}

fn history_file() -> Option<PathBuf> {
    match std::env::var_os("PCOF_HISTORY") {
        Some(file) => (!file.is_empty()).then(|| file.into()),
        None => std::env::home_dir().map(|home| home.join(".pcof_history")),
    }
}

/// The text as one of the shell's own commands, without its dot.
fn as_command(text: &str) -> Option<String> {
    let text = text.trim().trim_end_matches(';');
    let bare = ["help", "quit", "exit"].contains(&text).then_some(text);
    text.strip_prefix(['.', '\\']).or(bare).map(str::to_owned)
}

/// Whether the text ends in a `;` that is outside quotes and comments.
fn is_complete(text: &str) -> bool {
    match Tokenizer::new(&GenericDialect, text).tokenize() {
        Ok(tokens) => {
            tokens.iter().rfind(|token| !matches!(token, Token::Whitespace(_)))
                == Some(&Token::SemiColon)
        }
        // Any other fault is for the parser to report.
        Err(error) => !["Unterminated", "EOF"].iter().any(|open| error.message.contains(open)),
    }
}

async fn execute(engine: &Engine, sql: &str) -> Result<()> {
    for statement in engine.parse(sql)? {
        let started = Instant::now();
        engine.run(statement, None).await?;
        terminal::tell(style(terminal::duration(started.elapsed())).for_stderr().dim());
    }
    Ok(())
}

/// Carries out a command, and says whether the shell goes on.
async fn run_command(engine: &mut Engine, command: &str) -> Result<bool> {
    let unknown =
        || Failure::Usage(format!("cannot make sense of .{command}; .help lists the commands"));
    let (word, rest) =
        command.split_once(' ').map_or((command, ""), |(word, rest)| (word, rest.trim()));
    match word {
        "quit" | "exit" | "q" => return Ok(false),
        "help" | "?" => terminal::tell(HELP),
        "format" | "mode" => {
            engine.printer.style = Some(Style::from_str(rest, true).map_err(|_| unknown())?)
        }
        "max-rows" => engine.printer.max_rows = rest.parse().map_err(|_| unknown())?,
        "table" => {
            let (name, location) = rest.split_once([' ', '=']).ok_or_else(unknown)?;
            engine.name_table(name, location.trim().trim_matches('\'')).await?;
        }
        "tables" => {
            let sql = "SELECT table_name FROM information_schema.tables WHERE table_schema = 'public' ORDER BY 1";
            execute(engine, sql).await?;
        }
        _ => return Err(unknown()),
    }
    Ok(true)
}
