//! `mmtel messages`: what waits in a subscriber's mailbox, in a running server.

use std::io::{self, Write};

use serde_json::{Value, json};

use super::Outcome;
use super::client::{self, Client};
use crate::message_waiting::{Class, Count};
use crate::sip::syntax::escape;

pub type Arguments = client::Remote<Action>;

#[derive(Debug, clap::Subcommand)]
pub enum Action {
    /// Print the summary, and how many phones subscribe to it
    Get {
        /// A number, or a SIP or tel URI
        identity: String,
        /// Print the API's JSON
        #[arg(long)]
        json: bool,
    },
    /// Replace the summary, and tell the phones; with no count, the mailbox is empty
    Set {
        /// A number, or a SIP or tel URI
        identity: String,
        /// Such as 3/1, or 'fax=3/1 (1/0)' with the urgent ones. The classes are voice, video, fax,
        /// pager, multimedia, text and none
        #[arg(value_name = "[CLASS=]NEW/OLD", value_parser = count)]
        counts: Vec<Count>,
        /// Print the API's JSON
        #[arg(long)]
        json: bool,
    },
}

fn count(text: &str) -> Result<Count, String> {
    let (class, counts) = text.split_once('=').unwrap_or(("voice", text));
    let class: Class = serde_json::from_value(class.into()).map_err(|error| error.to_string())?;
    Count::read(class, counts).ok_or_else(|| "expected NEW/OLD, or NEW/OLD (NEW/OLD)".into())
}

pub fn run(Arguments { action, server }: Arguments) -> Outcome {
    let (client, path) =
        (Client::new(server)?, |identity| format!("subscribers/{}/messages", escape(identity)));
    let status: Value = match &action {
        Action::Get { identity, .. } => client.read(&path(identity))?,
        Action::Set { identity, counts, .. } => {
            client.write(&path(identity), &json!({ "messages": counts }))?
        }
    };
    let mut out = io::stdout().lock();
    if let Action::Get { json: true, .. } | Action::Set { json: true, .. } = action {
        return Ok(writeln!(out, "{status}")?);
    }
    writeln!(out, "waiting: {}", if status["waiting"] == true { "yes" } else { "no" })?;
    for count in status["messages"].as_array().into_iter().flatten() {
        let class = count["class"].as_str().unwrap_or("");
        let [new, old, new_urgent, old_urgent] =
            ["new", "old", "new_urgent", "old_urgent"].map(|key| &count[key]);
        writeln!(out, "{class}: {new} new ({new_urgent} urgent), {old} old ({old_urgent} urgent)")?;
    }
    Ok(writeln!(out, "subscriptions: {}", status["subscriptions"])?)
}
