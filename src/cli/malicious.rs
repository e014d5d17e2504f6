//! `mmtel malicious-call`: the calls that MCID has identified.

use std::io::{self, Write};

use serde::Deserialize;
use serde_json::Value;

use super::client::{self, Client};
use super::{Outcome, printable};
use crate::sip::syntax::escape;

pub type Arguments = client::Remote<Action>;

#[derive(Debug, clap::Subcommand)]
pub enum Action {
    /// Print the records, oldest first
    List {
        /// Only the calls to this number or URI
        identity: Option<String>,
        /// Print each whole, as a line of JSON
        #[arg(long)]
        json: bool,
    },
    /// Delete a record
    Delete {
        /// As `list` prints it
        id: u64,
    },
}

#[derive(Deserialize)]
struct Page {
    next: Option<String>,
    calls: Vec<Value>,
}

pub fn run(Arguments { action, server }: Arguments) -> Outcome {
    let (client, mut out) = (Client::new(server)?, io::stdout().lock());
    let (identity, json) = match action {
        Action::List { identity, json } => (identity, json),
        Action::Delete { id } => {
            client.remove(&format!("malicious-calls/{id}"))?;
            return Ok(writeln!(out, "{id} deleted")?);
        }
    };
    let whose = identity.map(|it| format!("&identity={}", escape(&it))).unwrap_or_default();
    let read = |after: &str| client.read::<Page>(&format!("malicious-calls?after={after}{whose}"));
    let mut page = read("0")?;
    if !json {
        writeln!(out, "{}", line(["ID", "LOCAL TIME", "USER", "INVOKED", "CALLER"]))?;
    }
    loop {
        for record in &page.calls {
            writeln!(out, "{}", if json { record.to_string() } else { summary(record) })?;
        }
        let Some(next) = page.next else { return Ok(()) };
        page = read(&next)?;
    }
}

fn summary(record: &Value) -> String {
    let text = |key: &str| record[key].as_str().unwrap_or("");
    let vouched = record["asserted_identity"].as_str().or(record["supplied"]["identity"].as_str());
    let caller = vouched.map_or_else(|| format!("unknown; From is {}", text("from")), String::from);
    line([text("id"), text("local_time"), text("served_user"), text("invocation"), &caller])
}

fn line([id, time, user, invocation, caller]: [&str; 5]) -> String {
    printable(&format!("{id:16}  {time:25}  {user:18}  {invocation:9}  {caller}"))
}
