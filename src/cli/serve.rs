//! `mmtel serve`.

use std::path::PathBuf;

use super::Outcome;
use crate::config::Source;
use crate::observe::log;
use crate::server::Server;

#[derive(Debug, clap::Args)]
pub struct Arguments {
    /// The settings, in TOML; without it, loopback and the store in ./mmtel-data
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
}

pub fn run(Arguments { config }: Arguments) -> Outcome {
    let (source, config) = Source::open(config)?;
    let _log = log::start(&config.log)?;
    Ok(Server::start(&config)?.run(Some(source))?)
}
