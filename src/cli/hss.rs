//! `mmtel hss`.

use std::error::Error;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::time::Duration;

use tokio::signal::unix::{SignalKind, signal};

use super::Outcome;
use super::input::read_at_most;
use crate::diameter::Origin;
use crate::observe::log;
use crate::observe::settings::Log;
use crate::profile::text;
use crate::sh::Name;
use crate::sh::hss::{self, Hss, Repository, Users};

const MAX_USERS_FILE: usize = 64 << 20;

#[derive(Debug, clap::Args)]
pub struct Arguments {
    /// Where to accept Diameter over TCP. Any peer that reaches it may read and write all data
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:3868")]
    listen: SocketAddr,
    /// This HSS's Diameter name; its realm is all that follows the first dot
    #[arg(long, value_name = "NAME", default_value = hss::DEFAULT_ORIGIN_HOST)]
    origin_host: Name,
    /// Alias groups and registration states, in TOML; read again on SIGHUP
    #[arg(long, value_name = "FILE")]
    users: Option<PathBuf>,
    /// Keep the repository data in this file, so that it survives a restart
    #[arg(long, value_name = "FILE")]
    data: Option<PathBuf>,
    /// Grant no subscription for longer than this, such as "10m"
    #[arg(long, value_name = "DURATION", value_parser = humantime::parse_duration)]
    longest_subscription: Option<Duration>,
}

pub fn run(arguments: Arguments) -> Outcome {
    let Arguments { listen, origin_host, users, data, longest_subscription } = arguments;
    let open = |path: PathBuf| Repository::open(&path).map_err(|error| in_file(&path, &error));
    let options = hss::Options {
        origin: Origin::in_own_domain(origin_host.as_str()),
        users: read_users(users.as_deref())?,
        repository: data.map(open).transpose()?.unwrap_or_default(),
        longest_subscription,
    };
    let _log = log::start(&Log::default())?;
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    runtime.block_on(serve(listen, options, users.as_deref()))
}

async fn serve(listen: SocketAddr, options: hss::Options, users: Option<&Path>) -> Outcome {
    let mut hang_up = signal(SignalKind::hangup())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut terminate = signal(SignalKind::terminate())?;
    let started = Hss::start(listen, options).await;
    let hss = started.map_err(|error| format!("cannot listen on {listen}: {error}"))?;
    tracing::info!(address = %hss.address(), "listening");
    loop {
        tokio::select! {
            _ = hang_up.recv() => match read_users(users) {
                Ok(users) => hss.set_users(users),
                Err(error) => tracing::error!(%error, "the users stay as they were"),
            },
            _ = interrupt.recv() => break,
            _ = terminate.recv() => break,
        }
    }
    hss.stop().await;
    Ok(())
}

fn read_users(path: Option<&Path>) -> Result<Users, String> {
    let Some(path) = path else { return Ok(Users::default()) };
    let read = || -> Result<Users, Box<dyn Error>> {
        Ok(Users::parse(&text::decode(&read_at_most(path, MAX_USERS_FILE)?)?)?)
    };
    read().map_err(|error| in_file(path, &*error))
}

fn in_file(path: &Path, error: &dyn Error) -> String {
    format!("{}: {error}", path.display())
}
