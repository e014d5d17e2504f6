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
        /// A number or URI
        identity: String,
    },
    /// Replace the summary, and tell the phones; with no count, the mailbox is empty
    Set {
        /// A number or URI
        identity: String,
        /// Such as 3/1, or 'fax=3/1 (1/0)' with the urgent ones. The classes are voice, video, fax,
        /// pager, multimedia, text and none
        #[arg(value_name = "[CLASS=]NEW/OLD", value_parser = count)]
        counts: Vec<Count>,
    },
}

fn count(text: &str) -> Result<Count, String> {
    let (class, counts) = text.split_once('=').unwrap_or(("voice", text));
    let class: Class = serde_json::from_value(class.into()).map_err(|error| error.to_string())?;
    Count::read(class, counts).ok_or_else(|| "expected NEW/OLD, or NEW/OLD (NEW/OLD)".into())
}

pub fn run(Arguments { action, server }: Arguments) -> Outcome {
    let (client, path) =
        (Client::new(server)?, |identity| format!("messages/{}", escape(identity)));
    let status: Value = match &action {
        Action::Get { identity } => client.read(&path(identity))?,
        Action::Set { identity, counts } => {
            client.write(&path(identity), &json!({ "messages": counts }))?
        }
    };
    Ok(writeln!(io::stdout(), "{status:#}")?)
}
