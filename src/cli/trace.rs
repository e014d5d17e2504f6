//! `mmtel trace`: one subscriber's messages and decisions, as they happen.

use std::fs::File;
use std::io::{self, BufRead, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::PathBuf;

use super::client::{Client, Server};
use super::{Outcome, printable};
use crate::sip::syntax::escape;
use crate::trace::{Kind, Step, pcap};

#[derive(Debug, clap::Args)]
pub struct Arguments {
    /// A number, or a SIP or tel URI
    identity: String,
    /// Print each message whole
    #[arg(long, conflicts_with = "json")]
    full: bool,
    /// Print each event as a line of JSON
    #[arg(long)]
    json: bool,
    /// Also write the messages to this file, for Wireshark
    #[arg(long, value_name = "FILE")]
    pcap: Option<PathBuf>,
    #[command(flatten)]
    server: Server,
}

pub fn run(Arguments { identity, full, json, pcap, server }: Arguments) -> Outcome {
    let lines = Client::new(server)?.follow(&format!("trace?identity={}", escape(&identity)))?;
    let path = pcap.clone().unwrap_or_default();
    let unwritable = |error| format!("cannot write {}: {error}", path.display());
    // What people say to each other is personal data.
    let create =
        |path| File::options().write(true).create(true).truncate(true).mode(0o600).open(path);
    let capture = pcap.map(|path| create(path).and_then(pcap::Writer::new));
    let (mut capture, mut out) = (capture.transpose().map_err(unwritable)?, io::stdout().lock());
    for line in lines.lines().map_while(Result::ok).filter(|line| !line.is_empty()) {
        let step: Step = serde_json::from_str(&line)
            .map_err(|error| format!("the trace has an unexpected line: {error}"))?;
        capture.iter_mut().try_for_each(|capture| capture.write(&step)).map_err(unwritable)?;
        writeln!(out, "{}", if json { line } else { described(&step, full) })?;
    }
    Err("the trace has ended: the server has stopped, its token has changed, or this was not read for 30 seconds".into())
}

fn described(step: &Step, full: bool) -> String {
    let (time, label) = (step.time.strftime("%H:%M:%S%.3f"), printable(&step.label));
    let Some(message) = &step.message else {
        let whose = step.decision.iter().flat_map(|it| &it.served_user).next();
        let whose = whose.map(|user| format!(" for {}", printable(user))).unwrap_or_default();
        return format!("{time}  *  {label}{whose}");
    };
    let arrow = if message.is_sent() { "->" } else { "<-" };
    let protocol = if step.kind == Kind::Sh { "Sh" } else { &message.transport };
    let call_id = printable(message.call_id.as_deref().unwrap_or_default());
    let line = format!("{time}  {arrow} {protocol:3} {:21} {label:32} {call_id}", message.remote);
    let text = message.text.iter().filter(|_| full).flat_map(|text| text.trim_end().lines());
    text.fold(line.trim_end().into(), |all: String, line| all + "\n    " + &printable(line))
}
