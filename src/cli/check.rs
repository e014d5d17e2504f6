//! `mmtel check`.

use std::error::Error;
use std::io::{self, Write};
use std::path::PathBuf;

use serde_json::json;

use super::Outcome;
use crate::config::Source;

#[derive(Debug, clap::Args)]
pub struct Arguments {
    /// The settings, in TOML; without it, only those of the environment
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Print the verdict as JSON
    #[arg(long)]
    json: bool,
}

pub fn run(Arguments { config, json }: Arguments) -> Outcome {
    let verdict = check(config);
    let line = match (&verdict, json) {
        (Ok(checked), false) => format!("{}: valid\n", checked.join(", ")),
        (Ok(checked), true) => format!("{}\n", json!({ "valid": true, "checked": checked })),
        (Err(error), true) => {
            format!("{}\n", json!({ "valid": false, "error": error.to_string() }))
        }
        (Err(_), false) => String::new(),
    };
    // The exit status tells the verdict even if nobody reads the line.
    let printed = io::stdout().write_all(line.as_bytes());
    verdict.and(printed.map_err(Into::into))
}

/// The file and the variables, if together they are valid.
fn check(config: Option<PathBuf>) -> Result<Vec<String>, Box<dyn Error>> {
    let mut checked = Vec::from_iter(config.as_ref().map(|path| path.display().to_string()));
    checked.extend(Source::open(config)?.0.variables().into_iter().map(String::from));
    if checked.is_empty() {
        return Err("nothing to check: give --config FILE, or set MMTEL_TABLE__KEY".into());
    }
    Ok(checked)
}
