//! Which files a conversion writes, and the checks that keep it from destroying any.

use std::collections::{HashMap, HashSet};
use std::fmt;
use std::io::{self, IsTerminal};

use pcof::convert::internal::open_each;
use pcof::convert::{Format, Source, SourceOptions};
use pcof::store::internal::{identity, is_known_to_exist, is_same_file};
use pcof::store::{Location, StoreOptions};

use super::{Arguments, Job};
use crate::arguments::{output_location, unknown_format};
use crate::failure::{Failure, Result};
use crate::scratch;

pub enum Destination {
    StandardOutput(Format),
    File(Location, Format),
    /// A file for each input file.
    Tree(Location, Option<Format>),
}

impl Destination {
    pub async fn parse(arguments: &Arguments, stores: &StoreOptions) -> Result<Self> {
        let usage = |message: &str| Err(Failure::Usage(message.into()));
        if arguments.output == "-" {
            return match arguments.to {
                None => usage("name the format for standard output with --to, as in --to csv"),
                Some(_) if arguments.verify => {
                    usage("standard output cannot be read back; leave out --verify")
                }
                Some(format) if !format.is_text() && io::stdout().is_terminal() => {
                    usage(&format!("{format} is not for a terminal; redirect it, or name a file"))
                }
                Some(format) => Ok(Self::StandardOutput(format)),
            };
        }
        if scratch::is_pipe(&arguments.output) {
            return usage("the output is a device or a pipe; give - as the output and redirect it");
        }
        let location = output_location(&arguments.output, stores)?;
        let named = location.file_name().and_then(Format::from_name);
        if let (Some(named), Some(given)) = (named, arguments.to)
            && named != given
            && !(named.is_text() && given.is_text())
        {
            return usage(&format!("{location} is named as {named}, but --to says {given}"));
        }
        match (named, arguments.to.or(named)) {
            (_, format) if location.is_directory() => match scratch::is_pipe(&arguments.input) {
                true => usage("a pipe has no name to give its file; name an output file"),
                false => Ok(Self::Tree(location, format)),
            },
            (None, format) if has_many(&arguments.input, stores).await? => {
                Ok(Self::Tree(location, format))
            }
            (_, Some(format)) => Ok(Self::File(location, format)),
            (_, None) => usage(&unknown_format(&location, "in / for a directory, or pass --to")),
        }
    }

    /// Makes the checks that do not need the input's contents, so that the command fails before it
    /// spends time on reading.
    pub async fn check_early(&self, input: &Location, arguments: &Arguments) -> Result<()> {
        match self {
            Self::StandardOutput(_) => Ok(()),
            Self::File(output, _) if is_same_file(input, output) => {
                Err(Failure::onto_input(output))
            }
            Self::File(output, _) => check_free(output, arguments).await,
            Self::Tree(output, _) if input.is_directory() && input.contains(output) => {
                Err(Failure::Failed(format!(
                    "{output} lies within the input, and would be read as part of it; write somewhere else"
                )))
            }
            Self::Tree(..) => Ok(()),
        }
    }

    /// Opens the input, and pairs it or each of its files with an output.
    pub async fn open(
        &self,
        input: &Location,
        options: &SourceOptions,
        arguments: &Arguments,
    ) -> Result<Vec<Job>> {
        let (output, format) = match self {
            Self::StandardOutput(format) => (None, *format),
            Self::File(output, format) => (Some(output.clone()), *format),
            Self::Tree(root, format) => {
                return tree(open_each(input, options).await?, root, *format, arguments).await;
            }
        };
        let jobs = vec![Job { source: Source::open(input, options).await?, output, format }];
        check_outputs_are_not_inputs(&jobs)?;
        Ok(jobs)
    }
}

impl fmt::Display for Destination {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::StandardOutput(_) => f.write_str("standard output"),
            Self::File(location, _) | Self::Tree(location, _) => location.fmt(f),
        }
    }
}

/// Whether the input is a glob or a directory, which in a bucket only a listing shows.
async fn has_many(input: &str, stores: &StoreOptions) -> Result<bool> {
    if scratch::is_pipe(input) {
        return Ok(false);
    }
    let input = Location::parse(input, stores)?;
    Ok(input.is_directory() || input.list().await?[0].location.path() != input.path())
}

async fn tree(
    sources: Vec<(String, Source)>,
    root: &Location,
    format: Option<Format>,
    arguments: &Arguments,
) -> Result<Vec<Job>> {
    let is_pcof = sources.iter().all(|(_, source)| source.format() == Format::Pcof);
    let format = format.unwrap_or(if is_pcof { Format::Parquet } else { Format::Pcof });
    let (mut jobs, mut taken) = (Vec::new(), HashMap::new());
    let ignores_case = cfg!(any(windows, target_os = "macos")) && root.local_path().is_some();
    for (path, source) in sources {
        let name = renamed(&path, format);
        let key = if ignores_case { name.to_lowercase() } else { name.clone() };
        if let Some(other) = taken.insert(key, path.clone()) {
            return Err(Failure::Failed(format!(
                "{other} and {path} would both become {name}; choose one with a glob"
            )));
        }
        jobs.push(Job { source, output: Some(root.join(&name)?), format });
    }
    check_outputs_are_not_inputs(&jobs)?;
    for output in jobs.iter().flat_map(|job| &job.output) {
        check_free(output, arguments).await?;
    }
    Ok(jobs)
}

/// `name` with the format's extension in place of any that names a format, as `.csv.gz` does.
fn renamed(name: &str, format: Format) -> String {
    let mut stem = name;
    if Format::from_name(name).is_some() {
        while let Some((rest, extension)) = stem.rsplit_once('.') {
            stem = rest;
            if extension.parse::<Format>().is_ok() {
                break;
            }
        }
    }
    format!("{stem}.{}", format.extension())
}

/// Checks that no output is one of the inputs.
fn check_outputs_are_not_inputs(jobs: &[Job]) -> Result<()> {
    let inputs: HashSet<_> =
        jobs.iter().flat_map(|job| job.source.locations()).map(identity).collect();
    let clash =
        jobs.iter().flat_map(|job| &job.output).find(|output| inputs.contains(&identity(output)));
    clash.map_or(Ok(()), |output| Err(Failure::onto_input(output)))
}

async fn check_free(output: &Location, arguments: &Arguments) -> Result<()> {
    match !arguments.force && is_known_to_exist(output).await? {
        true => {
            Err(Failure::Failed(format!("{output} already exists; pass --force to replace it")))
        }
        false => Ok(()),
    }
}
