//! `mmtel profile`: work on profile files, without a server.

use std::io::{self, Write};
use std::path::PathBuf;

use clap::{Args, Subcommand, ValueEnum};

use super::Outcome;
use super::input::read_profile;
use crate::numbering::{self, Country, Plan};
use crate::profile::{Documents, Form, ServiceBits, Word};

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
    /// The server's sip.domain, which is also the realm of a ut_login that is given in clear
    #[arg(long, value_name = "NAME", default_value_t = Plan::default().domain().to_owned())]
    domain: String,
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
        let plan = Plan::new(&settings, &self.domain);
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
