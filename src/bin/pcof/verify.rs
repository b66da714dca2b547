//! `pcof verify`.

use clap::{Args, ValueHint};
use console::style;
use pcof::ErrorKind;
use pcof::convert::Format;
use pcof::store::{AsyncReader, ListedFile, Location};

use crate::arguments::StoreArguments;
use crate::failure::{Failure, Result};
use crate::progress::Progress;
use crate::terminal::{self, counted, escape};

/// Check every checksum, page and statistic of pcof files
///
/// Lists each damaged part, and exits with status 1 if there is any.
#[derive(Args)]
#[command(after_help = "\
Examples:
  pcof verify flights.pcof
  pcof verify s3://bucket/lake/")]
pub struct Arguments {
    /// A file, directory, glob or URL
    #[arg(required = true, value_name = "FILE", value_hint = ValueHint::AnyPath)]
    files: Vec<String>,
    #[command(flatten)]
    stores: StoreArguments,
}

pub async fn run(arguments: Arguments) -> Result<()> {
    let stores = arguments.stores.options();
    let mut files = Vec::new();
    for name in &arguments.files {
        let location = Location::parse(name, &stores)?;
        let mut found = location.list().await?;
        found.retain(|file| {
            file.location.path() == location.path()
                || Format::from_name(&file.relative_path) == Some(Format::Pcof)
        });
        if found.is_empty() {
            return Err(Failure::Failed(format!("{location}: there are no .pcof files here")));
        }
        files.append(&mut found);
    }

    let (mut damaged, mut first) = (0, None);
    for file in &files {
        let progress = Progress::spinner(&format!("Verifying {}", file.location));
        let (faults, summary) = check(file).await?;
        drop(progress);
        let mut lines: String =
            faults.iter().map(|fault| format!("{}\n", escape(&fault.to_string()))).collect();
        if faults.is_empty() {
            lines = format!(
                "{}: {}, {summary}\n",
                escape(&file.location.to_string()),
                style("ok").green()
            );
        }
        damaged += u64::from(!faults.is_empty());
        first = first.or(faults.first().map(|fault| (fault.to_string(), faults.len() as u64)));
        // A failure to print is ignored. The exit status reports the damage, and must do so even if
        // nobody is reading the list.
        terminal::print(&lines).ok();
    }
    match (first, &files[..]) {
        (None, _) => Ok(()),
        // Standard output is redirected, so the user may not have seen the fault. Repeat it here.
        (Some((fault, 1)), [_]) if terminal::width().is_none() => {
            Err(Failure::Failed(format!("verification failed: {fault}")))
        }
        (Some((_, faults)), [file]) => Err(Failure::Failed(format!(
            "{} has {}; restore it from a copy or convert it again",
            file.location,
            counted(faults, "damaged part")
        ))),
        (Some(_), _) => Err(Failure::Failed(format!(
            "{damaged} of {} failed verification",
            counted(files.len() as u64, "file")
        ))),
    }
}

/// A file's faults and a few words on what it holds. An error is a failure to read it at all.
async fn check(file: &ListedFile) -> pcof::Result<(Vec<pcof::Error>, String)> {
    let reader = match AsyncReader::open_listed(&file.location, file.meta.clone()).await {
        Ok(reader) => reader,
        Err(error) if error.kind() == ErrorKind::Io => return Err(error),
        Err(error) => return Ok((vec![error], String::new())),
    };
    let metadata = reader.metadata();
    let summary = format!(
        "{}, {}",
        counted(metadata.row_count(), "row"),
        terminal::size(metadata.file_size())
    );
    Ok((reader.verify().await?, summary))
}
