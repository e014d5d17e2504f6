//! `mmtel serve`.

use std::ffi::OsStr;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::path::PathBuf;
use std::{env, io};

use super::Outcome;
use crate::config::Source;
use crate::observe::log;
use crate::server::Server;

#[derive(Debug, clap::Args)]
pub struct Arguments {
    /// The settings, in TOML; without it, loopback and the store in ./mmtel-data. Variables such as
    /// MMTEL_SIP__DOMAIN override its keys
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
}

pub fn run(Arguments { config }: Arguments) -> Outcome {
    let (source, config) = Source::open(config)?;
    let _log = log::start(&config.log)?;
    source.log_variables();
    let server = Server::start(&config)?;
    if let Some(Err(error)) = env::var_os("NOTIFY_SOCKET").as_deref().map(report_started) {
        tracing::warn!(%error, "cannot tell the service manager that the server has started");
    }
    Ok(server.run(Some(source))?)
}

/// As sd_notify(3) does, so that `systemctl start` waits for the store and shows a failure.
fn report_started(manager: &OsStr) -> io::Result<usize> {
    let address = match manager.as_encoded_bytes().strip_prefix(b"@") {
        Some(name) => SocketAddr::from_abstract_name(name)?,
        None => SocketAddr::from_pathname(manager)?,
    };
    UnixDatagram::unbound()?.send_to_addr(b"READY=1", &address)
}
