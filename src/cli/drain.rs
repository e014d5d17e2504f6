//! `mmtel drain`: has one node of a cluster give its calls to the others.

use std::io::{self, Write};
use std::thread;
use std::time::Duration;

use serde_json::Value;

use super::Outcome;
use super::client::{self, Client};

const ASK_EVERY: Duration = Duration::from_millis(100);

#[derive(Debug, clap::Args)]
pub struct Arguments {
    /// Drain the node even if no other is serving; its calls then wait for the next to start
    #[arg(long)]
    last: bool,
    #[command(flatten)]
    server: client::Server,
}

pub fn run(Arguments { last, server }: Arguments) -> Outcome {
    let client = Client::new(server)?;
    let cluster: Value = client.read("cluster")?;
    let nodes = || cluster["nodes"].as_array().into_iter().flatten();
    let serves =
        |this: bool| nodes().any(|node| node["this"] == this && node["state"] == "serving");
    if serves(true) && cluster["redis"] != "up" {
        return Err("Redis is away, so no other node could take the calls".into());
    } else if serves(true) && !serves(false) && !last {
        return Err("no other node is serving; start one, or add --last".into());
    }
    while client.act("drain")?["state"] != "drained" {
        thread::sleep(ASK_EVERY);
    }
    Ok(writeln!(io::stdout(), "drained; the node can be stopped")?)
}
