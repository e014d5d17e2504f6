//! Keeps a node's copy of one part up to date.

use std::sync::Arc;
use std::time::Duration;

use foldhash::HashMap;
use futures_util::future::try_join_all;
use redis::{FromRedisValue, ParsingError, Value, cmd, pipe};

use super::{BUCKETS, Change, Keys, Mirror, Record, Table};
use crate::cluster::{Error, Redis};

/// After this long without a change, the log is checked against our position.
const IDLE: Duration = Duration::from_secs(5);
const RETRY_PAUSE: Duration = Duration::from_millis(100);
const ENTRIES_AT_ONCE: usize = 32;
const RECORDS_AT_ONCE: usize = 2048;
const RECORDS_PER_SCAN: usize = 128;
const WRITES_AT_ONCE: usize = 128;

/// The ID of an entry in the log.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Position(u64, u64);

impl Position {
    fn parse(bytes: &[u8]) -> Option<Self> {
        let (time, sequence) = str::from_utf8(bytes).ok()?.split_once('-')?;
        Some(Self(time.parse().ok()?, sequence.parse().ok()?))
    }
}

impl FromRedisValue for Position {
    fn from_redis_value(value: Value) -> Result<Self, ParsingError> {
        Self::parse(&Vec::<u8>::from_redis_value(value)?).ok_or_else(|| "not a stream ID".into())
    }
}

/// Keys and their values.
type Pairs = Vec<(String, Vec<u8>)>;

pub struct Follower {
    table: Arc<Table>,
    part: usize,
    keys: Keys,
    /// A lane of its own, since it blocks.
    redis: Redis,
    mirror: Arc<dyn Mirror>,
    position: Position,
    /// The log's very first entry. It changes only if Redis loses the whole part.
    origin: Option<Position>,
}

impl Follower {
    pub async fn start(
        table: Arc<Table>,
        part: usize,
        mirror: Arc<dyn Mirror>,
    ) -> Result<Self, Error> {
        let (keys, redis) = (table.parts[part].keys.clone(), table.redis.lane(table.name));
        let position = Position::default();
        let mut follower = Self { table, part, keys, redis, mirror, position, origin: None };
        loop {
            match follower.load(None).await {
                Ok((origin, head)) => {
                    follower.origin = origin;
                    follower.advance(head);
                    return Ok(follower);
                }
                Err(refusal @ Error::Refused(_)) => return Err(refusal),
                Err(_) => follower.pause().await,
            }
        }
    }

    pub async fn follow(mut self) {
        let mut is_sure = true;
        loop {
            match self.step(is_sure).await {
                Ok(has_read) => is_sure = has_read,
                Err(_) => {
                    is_sure = false;
                    self.pause().await;
                }
            }
        }
    }

    async fn pause(&self) {
        tokio::time::sleep(RETRY_PAUSE).await;
        self.redis.steady().await;
    }

    fn advance(&mut self, position: Position) {
        self.position = position;
        self.table.parts[self.part].followed.send_replace(position);
    }

    /// The first and the last entry that the log has ever had.
    async fn positions(&self) -> Result<(Option<Position>, Position), Error> {
        let key = self.keys.positions();
        let command = cmd("HMGET").arg(&key).arg("origin").arg("head").take();
        let (origin, head): (_, Option<_>) = self.redis.query(&key, command).await?;
        Ok((origin, head.unwrap_or_default()))
    }

    /// False if nothing came.
    async fn step(&mut self, is_sure: bool) -> Result<bool, Error> {
        if !is_sure && self.positions().await?.1 < self.position {
            self.reload().await?;
        }
        let (log, Position(time, sequence)) = (self.keys.log(), self.position);
        let mut command = cmd("XREAD");
        command.arg("COUNT").arg(ENTRIES_AT_ONCE).arg("BLOCK").arg(IDLE.as_millis() as u64);
        command.arg("STREAMS").arg(&log).arg(format!("{time}-{sequence}"));
        type Streams = Option<(((), Vec<(Position, Pairs)>),)>;
        let streams: Streams = self.redis.blocking(&log, command, IDLE).await?;
        let Some((((), entries),)) = streams else { return Ok(false) };
        for (position, mut pairs) in entries {
            if pairs.first().and_then(|(_, after)| Position::parse(after)) != Some(self.position) {
                return self.reload().await.map(|()| true);
            }
            pairs.remove(0);
            self.apply(pairs).await;
            self.origin.get_or_insert(position);
            self.advance(position);
        }
        Ok(true)
    }

    /// Reading profiles takes long enough to hold up the renewal of a lease.
    async fn apply(&self, pairs: Pairs) {
        let mirror = self.mirror.clone();
        let take = move || pairs.iter().for_each(|(key, it)| mirror.take(key, Record::decode(it)));
        _ = tokio::task::spawn_blocking(take).await;
    }

    /// The buckets that are not empty, and their lengths.
    async fn filled(&self) -> Result<Vec<(String, usize)>, Error> {
        let buckets: Vec<_> = (0..BUCKETS).map(|bucket| self.keys.bucket(bucket)).collect();
        let mut commands = pipe();
        buckets.iter().for_each(|bucket| _ = commands.cmd("HLEN").arg(bucket));
        let lengths: Vec<usize> = self.redis.pipeline(&buckets[0], &commands).await?;
        Ok(buckets.into_iter().zip(lengths).filter(|(_, length)| *length > 0).collect())
    }

    /// Returns the positions as they were before. What changes meanwhile is in the log after them.
    async fn load(
        &self,
        mut stamps: Option<&mut HashMap<String, u64>>,
    ) -> Result<(Option<Position>, Position), Error> {
        let positions = self.positions().await?;
        let filled = if positions.0.is_some() { self.filled().await? } else { Vec::new() };
        let largest = filled.iter().map(|(_, length)| *length).max().unwrap_or(1);
        let mut scans: Vec<_> = filled.into_iter().map(|(bucket, _)| (bucket, 0u64)).collect();
        let buckets_at_once = RECORDS_AT_ONCE / largest.min(RECORDS_PER_SCAN);
        while !scans.is_empty() {
            let now = scans.split_off(scans.len().saturating_sub(buckets_at_once));
            let mut commands = pipe();
            for (bucket, cursor) in &now {
                commands.cmd("HSCAN").arg(bucket).arg(cursor).arg("COUNT").arg(RECORDS_PER_SCAN);
            }
            let replies: Vec<(u64, Pairs)> = self.redis.pipeline(&now[0].0, &commands).await?;
            let mut found = Vec::new();
            for ((bucket, _), (cursor, pairs)) in now.into_iter().zip(replies) {
                scans.extend((cursor != 0).then_some((bucket, cursor)));
                found.extend(pairs);
            }
            if let Some(stamps) = &mut stamps {
                for (key, bytes) in &found {
                    stamps.insert(key.clone(), Record::decode(bytes).map_or(0, |it| it.stamp));
                }
            }
            self.apply(found).await;
        }
        Ok(positions)
    }

    /// After a failure nothing has advanced, so the next step finds the same gap.
    async fn reload(&mut self) -> Result<(), Error> {
        let (name, mut stamps) = (self.table.name, HashMap::default());
        let (origin, head) = self.load(Some(&mut stamps)).await?;
        // Otherwise Redis may have been emptied under the scan, and what is missing was not deleted.
        if self.positions().await?.0.is_none_or(|now| Some(now) != origin) && origin.is_some() {
            return Err(Error::Away("it has lost its data during a load".into()));
        }
        let emptied = self.origin.is_some() && self.origin != origin;
        let (mirror, part) = (self.mirror.clone(), self.part);
        let reconcile = move || mirror.reconcile(part, &stamps, emptied);
        let mut changes: Vec<Change> =
            tokio::task::spawn_blocking(reconcile).await.unwrap_or_default();
        if emptied {
            tracing::error!(table = name, part, "Redis has lost its data; putting back our copy");
        }
        while !changes.is_empty() {
            let now = changes.split_off(changes.len().saturating_sub(WRITES_AT_ONCE));
            try_join_all(now.into_iter().map(|change| self.table.write(change))).await?;
        }
        self.redis.metrics().reloads.with_label_values(&[name]).inc();
        self.origin = origin;
        self.advance(head);
        Ok(())
    }
}
