//! `mmtel subscriber`: provisioning, through a running server's admin API.

mod export;
mod flags;
mod import;
mod table;

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use clap::{Args, Subcommand, ValueEnum};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use serde_json::{Value, json};

use super::Outcome;
use super::client::{self, Client};
use super::input::read_profile;
use crate::profile::text;
use flags::Flags;

#[derive(Debug, Args)]
pub struct Arguments {
    #[command(flatten)]
    server: client::Server,
    #[command(subcommand)]
    command: Command,
}

#[derive(Debug, Subcommand)]
enum Command {
    /// Print a subscriber's profile
    Get {
        /// A number, or a SIP or tel URI
        identity: String,
        /// The form to give
        #[arg(long, default_value = "json", conflicts_with = "json")]
        format: Format,
        /// Short for --format json
        #[arg(long)]
        json: bool,
    },
    /// Replace a subscriber's profile with a file, or change the settings that flags name
    #[command(after_help = "off keeps a setting's details for the next on; none removes them.")]
    Set {
        /// A number, or a SIP or tel URI
        identity: String,
        /// An XML or JSON profile; - is standard input
        file: Option<PathBuf>,
        /// Print the identity and the warnings as JSON
        #[arg(long)]
        json: bool,
        #[command(flatten)]
        flags: Flags,
    },
    /// Remove a subscriber's profile, so that the default one applies
    Delete {
        /// A number, or a SIP or tel URI
        identity: String,
    },
    /// Print the identity of every subscriber who has a profile
    List {
        /// Print a line of JSON for each
        #[arg(long)]
        json: bool,
    },
    /// Load many subscribers: all of them, or none if any is bad
    Import(import::Arguments),
    /// Save every subscriber
    Export(export::Arguments),
}

#[derive(Clone, Copy, Debug, ValueEnum)]
enum Format {
    Json,
    Xml,
}

impl Format {
    fn media_type(self) -> &'static str {
        match self {
            Self::Json => "application/json",
            Self::Xml => "application/xml",
        }
    }
}

pub fn run(arguments: Arguments) -> Outcome {
    let client = Client::new(arguments.server)?;
    match arguments.command {
        Command::Get { identity, format, .. } => {
            let text = client.get(&identity, format.media_type())?;
            Ok(io::stdout().write_all(text.as_bytes())?)
        }
        Command::Set { identity, file, json, flags } => {
            set(&client, &identity, file.as_deref(), flags, json)
        }
        Command::Delete { identity } => client.delete(&identity),
        Command::List { json } => list(&client, json),
        Command::Import(arguments) => import::run(&client, &arguments),
        Command::Export(arguments) => export::run(&client, &arguments),
    }
}

fn set(client: &Client, identity: &str, file: Option<&Path>, flags: Flags, json: bool) -> Outcome {
    let written = match (file, flags.0.is_empty()) {
        (Some(path), true) => {
            let in_file = |error: &dyn std::fmt::Display| format!("{}: {error}", path.display());
            let bytes = read_profile(path).map_err(|error| in_file(&error))?;
            let text = text::decode(&bytes).map_err(|error| in_file(&error))?;
            let format = match text.trim_start().chars().next() {
                Some('<') => Format::Xml,
                Some('{') => Format::Json,
                _ => {
                    return Err(
                        in_file(&"not XML or JSON; `mmtel profile convert` reads binary").into()
                    );
                }
            };
            // With a byte-order mark, an XML declaration of the file's encoding no longer counts.
            client.put(identity, format.media_type(), &format!("\u{feff}{text}"))?
        }
        (None, false) => client.patch(identity, &Value::Object(flags.0))?,
        (Some(_), false) => return Err("give either a file or flags, not both".into()),
        (None, true) => return Err("give a file, or a flag such as --forward-busy NUMBER".into()),
    };
    if json {
        return Ok(writeln!(io::stdout(), "{}", json!(written))?);
    }
    for warning in written.warnings {
        eprintln!("warning: {warning}");
    }
    Ok(writeln!(io::stdout(), "{} saved", written.identity)?)
}

fn list(client: &Client, json: bool) -> Outcome {
    let mut out = io::BufWriter::new(io::stdout().lock());
    client.each_subscriber("identity", &ProgressBar::hidden(), |row| {
        Ok(writeln!(out, "{}", if json { json!(row).to_string() } else { row.identity })?)
    })?;
    Ok(out.flush()?)
}

/// On standard error, if that is a terminal.
fn progress_bar() -> ProgressBar {
    let style = ProgressStyle::with_template("{wide_bar} {percent:>3}%, {eta} left");
    let style = style.unwrap_or_else(|_| ProgressStyle::default_bar());
    ProgressBar::no_length().with_style(style).with_finish(ProgressFinish::AndClear)
}
