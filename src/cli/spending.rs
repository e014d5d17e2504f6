//! `mmtel spending`: what a subscriber's calls have cost, through a running server.

use std::io::{self, Write};

use serde_json::Value;

use super::Outcome;
use super::client::{self, Client};
use crate::sip::syntax::escape;

pub type Arguments = client::Remote<Action>;

#[derive(Debug, clap::Subcommand)]
pub enum Action {
    /// Print what has been spent, and the limit
    Get(Whose),
    /// Print the same, and start again from nothing
    Reset(Whose),
}

#[derive(Debug, clap::Args)]
pub struct Whose {
    /// A number, or a SIP or tel URI
    identity: String,
    /// Only this one of the subscriber's multiple profiles
    #[arg(long, value_name = "1-4")]
    profile: Option<u8>,
    /// Print the API's JSON
    #[arg(long)]
    json: bool,
}

pub fn run(Arguments { action, server }: Arguments) -> Outcome {
    let (client, mut out) = (Client::new(server)?, io::stdout().lock());
    let (Action::Get(whose) | Action::Reset(whose)) = &action;
    let only = whose.profile.map(|id| format!("?profile={id}")).unwrap_or_default();
    let path = format!("subscribers/{}/spending{only}", escape(&whose.identity));
    let (statement, ending): (Value, _) = match action {
        Action::Get(_) => (client.read(&path)?, ""),
        Action::Reset(_) => (client.take(&path)?, "; reset to 0"),
    };
    if whose.json {
        return Ok(writeln!(out, "{statement}")?);
    }
    let [identity, currency] =
        ["identity", "currency"].map(|key| statement[key].as_str().unwrap_or(""));
    for account in statement["accounts"].as_array().into_iter().flatten() {
        let profile =
            account["profile"].as_u64().map(|id| format!(" profile {id}")).unwrap_or_default();
        let spent = account["spent"].as_str().unwrap_or("");
        let limit = account["limit"].as_str().map_or("no limit".into(), |it| format!("limit {it}"));
        writeln!(out, "{identity}{profile}: {spent} {currency} spent, {limit}{ending}")?;
    }
    Ok(())
}
