//! `mmtel profile`: work on profile files, without a server.

use std::fs::File;
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};

use clap::{Args, Subcommand, ValueEnum};

use super::Outcome;
use crate::numbering::{self, Country, Plan};
use crate::profile::{Documents, Form, MAX_DOCUMENT_BYTES, ServiceBits, Word};

#[derive(Debug, Args)]
pub struct Arguments {
    #[command(subcommand)]
    command: Command,
}

#[derive(Debug, Subcommand)]
enum Command {
    /// Convert a profile between XML, binary (in base64) and JSON, to standard output
    Convert(Convert),
}

#[derive(Debug, Args)]
struct Convert {
    /// In any of the three forms; - is standard input
    file: PathBuf,
    /// The form to give
    #[arg(long, value_name = "FORM", required = false, required_unless_present = "json")]
    #[arg(default_value_if("json", "true", "json"))]
    to: Target,
    /// Short for --to json
    #[arg(long, conflicts_with = "to")]
    json: bool,
    /// The country of numbers that are written without a plus
    #[arg(long, default_value = "US")]
    country: Country,
    /// Where Bit-0 of the binary service fields is: integer, first-word or top-bit
    #[arg(long, value_name = "ORDER", default_value = "integer", value_parser = service_bits)]
    service_bits: ServiceBits,
    /// With --to binary, give the datasets of one Service-Indication only
    #[arg(long, value_name = "DATASETS")]
    only: Option<Datasets>,
}

#[derive(Clone, Copy, Debug, PartialEq, ValueEnum)]
enum Target {
    Xml,
    Binary,
    Json,
}

#[derive(Clone, Copy, Debug, ValueEnum)]
enum Datasets {
    /// MMTEL-PSTN-ISDN-CS-BINARY
    Main,
    /// MMTEL-EXTENSION-BINARY-1
    FlexibleAlerting,
}

fn service_bits(word: &str) -> Result<ServiceBits, String> {
    ServiceBits::from_word(word)
        .ok_or_else(|| format!("expected {}", ServiceBits::choices(Word::word)))
}

pub fn run(arguments: Arguments) -> Outcome {
    let Command::Convert(convert) = arguments.command;
    if convert.only.is_some() && convert.to != Target::Binary {
        return Err("--only needs --to binary".into());
    }
    let text = convert.text().map_err(|error| format!("{}: {error}", convert.file.display()))?;
    Ok(io::stdout().write_all(text.as_bytes())?)
}

impl Convert {
    fn text(&self) -> Result<String, Box<dyn std::error::Error>> {
        let settings = numbering::Settings { country: self.country, ..Default::default() };
        let plan = Plan::new(&settings, Plan::default().domain());
        let documents = Documents::from_file(&read_profile(&self.file)?, self.service_bits)?;
        let form = match self.to {
            Target::Xml => Form::Xml,
            Target::Binary => Form::Binary(self.service_bits),
            Target::Json => Form::Json,
        };
        let converted = documents.convert(form, &plan)?;
        for warning in documents.read(&plan)?.iter().flat_map(|profile| documents.warnings(profile))
        {
            eprintln!("warning: {warning}");
        }
        let part = match self.only {
            Some(Datasets::Main) => converted.standard,
            Some(Datasets::FlexibleAlerting) => converted.alerting,
            None => {
                if converted.alerting.is_some() {
                    eprintln!(
                        "note: an HSS keeps the flexible-alerting datasets apart; see --only"
                    );
                }
                return Ok(converted.to_file()?);
            }
        };
        Ok(part.ok_or("the profile has no such datasets")? + "\n")
    }
}

/// UTF-16 takes two bytes for what is one in the document's limit.
pub(super) fn read_profile(path: &Path) -> io::Result<Vec<u8>> {
    read_at_most(path, 2 * MAX_DOCUMENT_BYTES)
}

/// A file, or standard input for `-`.
pub(super) fn read_at_most(path: &Path, limit: usize) -> io::Result<Vec<u8>> {
    let input: Box<dyn Read> =
        if path == Path::new("-") { Box::new(io::stdin()) } else { Box::new(File::open(path)?) };
    let mut bytes = Vec::new();
    if input.take(limit as u64 + 1).read_to_end(&mut bytes)? > limit {
        return Err(io::Error::other(format!("the file is over the limit of {limit} bytes")));
    }
    Ok(bytes)
}
