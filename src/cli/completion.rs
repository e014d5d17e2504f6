//! `mmtel completion`: the requests to be called back that wait in a running server.

use std::io::{self, Write};

use serde::Deserialize;
use serde_json::Value;

use super::client::{self, Client};
use super::{Outcome, printable};
use crate::sip::syntax::escape;

/// Users in one answer. The server goes through all its queues for each.
const PAGE: usize = 10_000;
/// Each column's key in the API, its heading and its width.
const COLUMNS: [(&str, &str, usize); 6] = [
    ("id", "ID", 16),
    ("user", "USER", 16),
    ("queue", "QUEUE", 6),
    ("service", "SERVICE", 7),
    ("state", "STATE", 10),
    ("expires", "EXPIRES", 20),
];

pub type Arguments = client::Remote<Action>;

#[derive(Debug, clap::Subcommand)]
pub enum Action {
    /// Print the waiting requests, each queue's oldest first
    List {
        /// Only the queues of this number or URI
        identity: Option<String>,
        /// Print a line of JSON for each
        #[arg(long)]
        json: bool,
    },
    /// End a request, in the caller's queue and the callee's
    Revoke {
        /// As `list` prints it
        id: String,
    },
}

#[derive(Deserialize)]
struct Page {
    next: Option<String>,
    completions: Vec<Value>,
}

pub fn run(Arguments { action, server }: Arguments) -> Outcome {
    let (client, mut out) = (Client::new(server)?, io::stdout().lock());
    match action {
        Action::List { identity, json } => list(&client, identity.as_deref(), json, &mut out),
        Action::Revoke { id } => {
            client.remove(&format!("completions/{}", escape(&id)))?;
            Ok(writeln!(out, "{id} revoked")?)
        }
    }
}

fn list(client: &Client, identity: Option<&str>, json: bool, out: &mut impl Write) -> Outcome {
    let whose = identity.map(|it| format!("&identity={}", escape(it))).unwrap_or_default();
    let read =
        |after: &str| client.read::<Page>(&format!("completions?limit={PAGE}{whose}{after}"));
    let mut page = read("")?;
    if !json {
        let headings = COLUMNS.map(|(_, heading, width)| format!("{heading:width$}"));
        writeln!(out, "{}  OTHER PARTY", headings.join("  "))?;
    }
    loop {
        for row in &page.completions {
            writeln!(out, "{}", if json { row.to_string() } else { line(row) })?;
        }
        let Some(next) = page.next else { return Ok(()) };
        page = read(&format!("&after={}", escape(&next)))?;
    }
}

fn line(row: &Value) -> String {
    let cells =
        COLUMNS.map(|(key, _, width)| format!("{:width$}", row[key].as_str().unwrap_or("")));
    let others = row["other_party"].as_array().into_iter().flatten().filter_map(Value::as_str);
    let mark = if row["caller_withheld"] == true { " (caller withheld)" } else { "" };
    printable(&format!("{}  {}{mark}", cells.join("  "), others.collect::<Vec<_>>().join(", ")))
}
