//! `mmtel demo`: the real server with the sample subscribers, and real calls through it.

mod completion;
mod hss;
mod phones;
mod tour;

use std::io::{self, Write};
use std::net::{Ipv4Addr, SocketAddr, UdpSocket};
use std::path::Path;
use std::time::{Duration, Instant};
use std::{env, fs, thread};

use serde_json::Value;

use super::Outcome;
use crate::config::Config;
use crate::observe::settings::LogLevel;
use crate::observe::{RECORDS_FILE, log};
use crate::server::{self, Server};
use phones::Phones;
use tour::{SUBSCRIBERS, Stop, TOUR};

/// How long anything may take before the demo gives up.
const PATIENCE: Duration = Duration::from_secs(60);

#[derive(Debug, clap::Args)]
pub struct Arguments {
    /// End after the calls, instead of staying up to be tried out
    #[arg(long)]
    once: bool,
}

pub fn run(Arguments { once }: Arguments) -> Outcome {
    let (mut out, store) =
        (io::stdout(), tempfile::Builder::new().prefix("mmtel-demo-").tempdir()?);
    let socket = UdpSocket::bind((Ipv4Addr::LOCALHOST, 0))?;
    let mut config = Config::default();
    config.store.path = store.path().into();
    config.sip.scscf = format!("sip:{}", socket.local_addr()?);
    config.log.level = LogLevel::Warn;
    completion::configure(&mut config.completion);
    let _log = log::start(&config.log)?;
    let server = start(&mut config, once)?;
    provision(server.admin)?;

    let sip = server.listeners[0].bound;
    writeln!(out, "mmtel is running with {} sample subscribers.", SUBSCRIBERS.len())?;
    writeln!(out, "The demo plays the S-CSCF and the phones, with real SIP to {sip}.")?;
    let mut phones = Phones::new(socket, sip, &config.sip.domain)?;
    for (number, stop) in (1..).zip(TOUR) {
        show(&mut out, number, stop, &mut phones, &config)?;
    }
    completion::visit(&mut out, TOUR.len() + 1, &mut phones, server.admin, &config)?;
    hss::visit(&mut out, TOUR.len() + 2, config.clone())?;
    if once {
        return Ok(());
    }
    invite_to_try(&mut out, &server, &config)?;
    Ok(server.run(None)?)
}

fn show(
    out: &mut impl Write,
    number: usize,
    stop: Stop,
    phones: &mut Phones,
    config: &Config,
) -> io::Result<()> {
    writeln!(out, "\n{number}. {}\n", stop.title)?;
    let (ladder, icid) = phones.play(stop)?;
    write!(out, "{ladder}")?;
    for decision in decisions(&config.records_folder(), &icid, 1)? {
        writeln!(out, "\n  Why: {}", describe(&decision))?;
    }
    Ok(())
}

/// On the default ports if they will be of use and are free, and otherwise on any.
fn start(config: &mut Config, once: bool) -> Result<Server, server::Error> {
    if !once {
        match Server::start(config) {
            Err(error) if error.is_address_in_use() => {}
            outcome => return outcome,
        }
    }
    config.sip.listen.iter_mut().for_each(|listen| listen.address.set_port(0));
    config.admin.listen.set_port(0);
    Server::start(config)
}

fn agent() -> ureq::Agent {
    ureq::Agent::config_builder().proxy(None).timeout_global(Some(PATIENCE)).build().new_agent()
}

fn provision(admin: SocketAddr) -> Result<(), ureq::Error> {
    let agent = agent();
    SUBSCRIBERS.iter().try_for_each(|(number, profile)| {
        let request = agent.put(format!("http://{admin}/api/v1/subscribers/{number}"));
        request.content_type("application/xml").send(*profile).map(drop)
    })
}

/// What the services decided, by the records of a call that was served so many times.
fn decisions(folder: &Path, icid: &str, served: usize) -> io::Result<Vec<Value>> {
    let start = Instant::now();
    while start.elapsed() < PATIENCE {
        let text = fs::read(folder.join(RECORDS_FILE))?;
        let lines = text.split(|&byte| byte == b'\n');
        let records = lines.filter_map(|line| serde_json::from_slice::<Value>(line).ok());
        let mut own: Vec<_> =
            records.filter(|it| it["icid"] == icid && it["role"] == "incoming").collect();
        if own.len() == served {
            own.sort_by_key(|record| record["session_case"] != "originating");
            let lists = own.iter().filter_map(|record| record["decisions"].as_array());
            return Ok(lists.flatten().cloned().collect());
        }
        thread::sleep(Duration::from_millis(20));
    }
    Err(io::Error::other("the call left no record"))
}

fn describe(decision: &Value) -> String {
    let part = |before: &str, name: &str| match decision[name].as_str() {
        Some(text) => format!("{before}{text}"),
        None => String::new(),
    };
    let (service, outcome) = (part("", "service").to_uppercase(), part(" ", "outcome"));
    let (rule, reason) = (part(" by rule ", "rule"), part(": ", "reason"));
    format!("{service}{outcome}{rule}{reason} ({})", part("", "clause"))
}

fn invite_to_try(out: &mut impl Write, server: &Server, config: &Config) -> io::Result<()> {
    let program = env::args_os().next().unwrap_or_else(|| "mmtel".into());
    let (program, sip, admin) = (program.display(), server.listeners[0].bound, server.admin);
    let records = config.records_folder().join(RECORDS_FILE);
    writeln!(
        out,
        "
The server stays up until Ctrl-C, which also deletes its store. Its console is at:

  http://{admin}/

In another terminal, try:

  {program} subscriber --admin http://{admin} get +15550102
  {program} subscriber --admin http://{admin} set +15550100 --forward-always +15550109
  curl http://{admin}/metrics
  tail {}

With SIPp, in the checkout or in /usr/share/doc/mmtel, this tries every service:

  scenarios/run --server {sip} --admin http://{admin}",
        records.display()
    )
}
