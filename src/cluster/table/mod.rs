//! Records in Redis, of which every node keeps a copy in memory.
//!
//! A table has twelve parts, spread evenly over the slots of a Redis Cluster. A part keeps its
//! records in 256 hashes, and logs each change in a stream in the same step. Every entry of the log
//! names the one before, so a node can tell when it has missed some or Redis has lost some.

mod follow;

use std::sync::Arc;
use std::time::Duration;

use foldhash::HashMap;
use futures_util::future::try_join_all;
use redis::cmd;
use tokio::sync::{mpsc, oneshot, watch};

use super::{Error, Redis, Script};
use follow::{Follower, Position};

/// Of records, and of the way that they are spread over keys.
const FORMAT: u8 = 1;

pub const PARTS: usize = 12;
/// The hash tags. Each falls into its own twelfth of the slots.
const TAGS: [&str; PARTS] =
    ["p64", "p11", "p20", "p65", "p14", "p2", "p71", "p13", "p1", "p70", "p12", "p0"];
const BUCKETS: usize = 256;

/// A node that falls further behind than this many entries loads the part anew.
const LOG_LENGTH: usize = 4096;
/// The most changes in one script.
const BATCH: usize = 128;
const MAX_QUEUED: usize = 4096;
/// How long a write waits to appear in this node's copy.
const ECHO: Duration = Duration::from_secs(5);

static WRITE: Script = Script::new(include_str!("write.lua"));

#[derive(Clone, Debug, PartialEq)]
pub struct Record {
    /// Tells one version from another. Below 2^53 if it is compared by size, which Lua does.
    pub stamp: u64,
    /// `None` if a newer server wrote it, or it is damaged.
    pub body: Option<Vec<u8>>,
}

impl Record {
    pub fn new(stamp: u64, body: Vec<u8>) -> Self {
        Self { stamp, body: Some(body) }
    }

    fn decode(bytes: &[u8]) -> Option<Self> {
        let (format, rest) = bytes.split_first()?;
        let Some((stamp, body)) = rest.split_first_chunk() else {
            return Some(Self { stamp: 0, body: None });
        };
        let body = (*format == FORMAT).then(|| body.into());
        Some(Self { stamp: u64::from_be_bytes(*stamp), body })
    }

    fn encode(&self) -> Vec<u8> {
        [&[FORMAT][..], &self.stamp.to_be_bytes(), self.body.as_deref().unwrap_or_default()]
            .concat()
    }
}

/// What must hold of the stored record for a change to be made.
#[derive(Clone, Copy, Debug)]
pub enum Condition {
    /// It has this stamp, or there is none.
    Is(Option<u64>),
    /// It has a lower stamp, or there is none.
    Before(u64),
}

pub struct Change {
    pub key: String,
    pub condition: Condition,
    /// `None` deletes.
    pub record: Option<Record>,
}

/// A node's copy. These run on threads that may wait, and for one part never two at a time.
pub trait Mirror: Send + Sync {
    /// `None` if it has been deleted.
    fn take(&self, key: &str, record: Option<Record>);

    /// The part has been loaded anew, and has just these keys and stamps. `emptied` if Redis had
    /// lost all of it. Returns what must be written before the part is followed again.
    fn reconcile(&self, part: usize, stored: &HashMap<String, u64>, emptied: bool) -> Vec<Change>;
}

/// Its part and its bucket. Only a key's last word counts, so related records stay together.
fn place(key: &str) -> (usize, usize) {
    let step = |hash: u64, byte: u8| (hash ^ u64::from(byte)).wrapping_mul(0x0100_0000_01b3);
    let word = key.rsplit(' ').next().unwrap_or(key);
    let hash = word.bytes().fold(0xcbf2_9ce4_8422_2325, step); // FNV-1a
    let hash = (hash.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32) as usize;
    (hash % PARTS, hash / PARTS % BUCKETS)
}

pub fn part_of(key: &str) -> usize {
    place(key).0
}

/// The start of the names of one part's keys.
#[derive(Clone)]
struct Keys(String);

impl Keys {
    fn log(&self) -> String {
        format!("{}:log", self.0)
    }

    fn positions(&self) -> String {
        format!("{}:positions", self.0)
    }

    fn bucket(&self, number: usize) -> String {
        format!("{}:{number}", self.0)
    }
}

struct Job {
    change: Change,
    durable: bool,
    reply: oneshot::Sender<Result<Option<Position>, Error>>,
}

struct Part {
    keys: Keys,
    jobs: mpsc::Sender<Job>,
    /// How far the copy has followed the log.
    followed: watch::Sender<Position>,
}

pub struct Table {
    name: &'static str,
    redis: Redis,
    parts: Vec<Part>,
}

impl Table {
    /// Returns once the mirror has taken every record, however long Redis is away.
    pub async fn open(
        redis: &Redis,
        name: &'static str,
        mirror: Arc<dyn Mirror>,
    ) -> Result<Arc<Self>, Error> {
        let part = |tag: &&str| {
            let (keys, (jobs, queue)) = (Keys(redis.key(tag, name)), mpsc::channel(MAX_QUEUED));
            tokio::spawn(write_batches(redis.lane(name), keys.clone(), queue));
            Part { keys, jobs, followed: watch::Sender::default() }
        };
        let parts = TAGS.iter().map(part).collect();
        let table = Arc::new(Self { name, redis: redis.lane(name), parts });
        redis.metrics().reloads.with_label_values(&[name]);
        let start = |part| Follower::start(table.clone(), part, mirror.clone());
        for follower in try_join_all((0..PARTS).map(start)).await? {
            tokio::spawn(follower.follow());
        }
        Ok(table)
    }

    /// As Redis has it now.
    pub async fn get(&self, key: &str) -> Result<Option<Record>, Error> {
        let (part, bucket) = place(key);
        let bucket = self.parts[part].keys.bucket(bucket);
        let command = cmd("HGET").arg(&bucket).arg(key).take();
        let bytes: Option<Vec<u8>> = self.redis.query(&bucket, command).await?;
        Ok(bytes.and_then(|bytes| Record::decode(&bytes)))
    }

    /// False if the condition did not hold. A failover can undo it.
    pub async fn write(&self, change: Change) -> Result<bool, Error> {
        Ok(self.submit(change, false).await?.is_some())
    }

    /// When this gives true, the replicas have the change, and so has this node's copy.
    pub async fn commit(&self, change: Change) -> Result<bool, Error> {
        let mut followed = self.parts[part_of(&change.key)].followed.subscribe();
        let Some(position) = self.submit(change, true).await? else { return Ok(false) };
        match tokio::time::timeout(ECHO, followed.wait_for(|it| *it >= position)).await {
            Ok(_) => Ok(true),
            Err(_) => Err(Error::Unconfirmed("this node has yet to read the change".into())),
        }
    }

    async fn submit(&self, change: Change, durable: bool) -> Result<Option<Position>, Error> {
        let (reply, answer) = oneshot::channel();
        let queued = self.parts[part_of(&change.key)].jobs.try_send(Job { change, durable, reply });
        queued.map_err(|_| Error::Away("too many writes wait for it".into()))?;
        answer.await.map_err(|_| Error::Unconfirmed("the server is stopping".into()))?
    }
}

/// Changes that wait together share one script, and one wait for the disk and the replicas.
async fn write_batches(redis: Redis, keys: Keys, mut queue: mpsc::Receiver<Job>) {
    let mut jobs = Vec::new();
    while queue.recv_many(&mut jobs, BATCH).await > 0 {
        // Whoever has given up must not find the change made much later.
        jobs.retain(|job| !job.reply.is_closed());
        let mut names = vec![keys.log(), keys.positions()];
        let mut arguments = vec![LOG_LENGTH.to_string().into_bytes()];
        for Job { change: Change { key, condition, record }, .. } in &jobs {
            let (sign, stamp) = match *condition {
                Condition::Is(stamp) => ("=", stamp),
                Condition::Before(stamp) => ("<", Some(stamp)),
            };
            let stamp = stamp.iter().flat_map(|stamp| stamp.to_be_bytes()).collect();
            let value = record.as_ref().map(Record::encode).unwrap_or_default();
            names.push(keys.bucket(place(key).1));
            arguments.extend([key.clone().into_bytes(), sign.into(), stamp, value]);
        }
        let outcome: Result<(Position, Vec<bool>), _> = match jobs.iter().any(|job| job.durable) {
            true => redis.eval_durably(&WRITE, &names, arguments).await,
            false => redis.eval(&WRITE, &names, arguments).await,
        };
        for (index, job) in jobs.drain(..).enumerate() {
            let made =
                |(head, done): &(_, Vec<_>)| (done.get(index) == Some(&true)).then_some(*head);
            _ = job.reply.send(outcome.as_ref().map(made).map_err(Error::clone));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cluster::connection::slot_of;

    #[test]
    fn each_part_has_its_own_twelfth_of_the_slots() {
        let twelfths = TAGS.map(|tag| usize::from(slot_of(tag)) * PARTS / 16384);
        assert_eq!(twelfths, std::array::from_fn(|part| part));
    }

    #[test]
    fn a_block_of_numbers_fills_all_buckets_alike() {
        let mut counts = [[0; BUCKETS]; PARTS];
        for number in 0..100 * PARTS * BUCKETS {
            let (part, bucket) = place(&format!("tel:+1202{number:07}"));
            counts[part][bucket] += 1;
        }
        assert!(counts.as_flattened().iter().all(|count| (50..150).contains(count)));
    }
}
