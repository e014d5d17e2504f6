//! The list of all estates, with what each one's holder says of itself.
//!
//! It decides nothing: that is for the leases. It says where to look, and is shown to the operator.

use std::collections::BTreeMap;

use jiff::Timestamp;
use redis::{Value, cmd, pipe};
use serde::{Deserialize, Serialize};

use crate::cluster::{Error, Redis};
use crate::engine::cluster::Estate;
use crate::labels::labels;

const FORMAT: u8 = 1;

labels! {
    #[derive(Deserialize)]
    State {
        Serving = "serving",
        Draining = "draining",
        Drained = "drained",
        /// Its lease is running out.
        Silent = "silent",
    }
}

#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct Node {
    /// As in Via.
    pub name: String,
    pub version: String,
    pub started: Timestamp,
    pub state: State,
    pub calls: u64,
    /// Where its new calls go.
    pub own: Estate,
    /// Where it takes datagrams while Redis is away, and the key that they are sealed with.
    pub udp: Option<String>,
    pub key: [u128; 2],
}

/// `None` for a holder whose words this version cannot read.
pub type Roster = BTreeMap<Estate, Option<Node>>;

fn key(redis: &Redis) -> String {
    redis.key("estates", "roster")
}

/// Enters the node as the holder of these estates, of which there is at least one, and reads all.
pub async fn exchange(redis: &Redis, node: &Node, held: &[Estate]) -> Result<Roster, Error> {
    let (key, mut commands, mut value) = (key(redis), pipe(), vec![FORMAT]);
    serde_json::to_writer(&mut value, node).expect("it has no map, and memory takes any write");
    let own: Vec<_> = held.iter().map(|estate| (estate.0, &value)).collect();
    commands.cmd("HSET").arg(&key).arg(own).cmd("HGETALL").arg(&key);
    let (_, all): (Value, Vec<(String, Vec<u8>)>) = redis.pipeline(&key, &commands).await?;
    let entry = |(number, value): (String, Vec<u8>)| {
        let node = value.strip_prefix(&[FORMAT]).and_then(|json| serde_json::from_slice(json).ok());
        Some((Estate(number.parse().ok()?), node))
    };
    Ok(all.into_iter().filter_map(entry).collect())
}

pub async fn strike(redis: &Redis, closed: Estate) -> Result<(), Error> {
    let key = key(redis);
    redis.query::<Value>(&key, cmd("HDEL").arg(&key).arg(closed.0).take()).await.map(drop)
}
