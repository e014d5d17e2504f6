//! The table of registrations, spending and MCID's last calls.
//!
//! Of two records the one with the higher stamp wins, in Redis and in each copy. So any node may
//! send any record again, and that is all it takes to mend an outage or a loss.

mod spending;

use std::fmt;
use std::sync::{Arc, Mutex, OnceLock};
use std::time::Duration;

use dashmap::DashMap;
use foldhash::fast::RandomState;
use foldhash::{HashMap, HashSet};
use futures_util::future::join_all;
use jiff::Timestamp;
use prometheus::{IntCounter, IntGauge};
use tokio::sync::Notify;

use super::bulletin::Bulletin;
use super::ledger::{Cell, Column, Ledger, ShareId};
use super::{Clock, lock};
use crate::cluster::table::{Change, Condition, Mirror, Record, part_of};
use crate::cluster::{Error, Redis, Table};
use crate::engine::Now;
use crate::numbering::Identity;
use crate::presence::Local;
use crate::services::charge::Account;
use crate::services::completion::Notice;
use crate::services::malicious::{Identification, LastCall};
use crate::services::{Presence, Registration};
use crate::sip::Moment;

/// After one round of writes, changes gather this long for the next.
const GATHERING: Duration = Duration::from_millis(20);
const RETRY_PAUSE: Duration = Duration::from_millis(200);
const WRITES_AT_ONCE: usize = 1024;
/// A record that has been out of date for this long is deleted.
const KEPT: Duration = Duration::from_secs(24 * 3600);
/// The highest stamp that Lua can compare.
const LAST_STAMP: u64 = 1 << 53;

#[derive(Clone, PartialEq, Eq, Hash)]
enum Key {
    /// Under the identity that registered.
    Registration(Identity),
    LastCall(Identity),
    /// The stamp is the figure, and the body the time of the share's last change.
    Spending(Cell),
    Secret,
}

impl fmt::Display for Key {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Registration(user) => write!(formatter, "r {user}"),
            Self::LastCall(user) => write!(formatter, "l {user}"),
            Self::Spending(Cell { account: Account { subscriber, profile }, share, column }) => {
                let (letter, ShareId { node, serial }) = (["s", "z"][*column as usize], share);
                write!(formatter, "{letter} {node:x} {serial:x} {profile} {subscriber}")
            }
            Self::Secret => formatter.write_str("secret"),
        }
    }
}

impl Key {
    fn parse(text: &str) -> Option<Self> {
        let cell = |rest: &str, column| {
            let (node, rest) = rest.split_once(' ')?;
            let (serial, rest) = rest.split_once(' ')?;
            let (profile, subscriber) = rest.split_once(' ')?;
            let subscriber = Identity::from_stored(subscriber);
            let account = Account { subscriber, profile: profile.parse().ok()? };
            let [node, serial] = [node, serial].map(|hex| u32::from_str_radix(hex, 16).ok());
            let share = ShareId { node: node?, serial: serial? };
            Some(Self::Spending(Cell { account, share, column }))
        };
        match text.split_once(' ').unwrap_or((text, "")) {
            ("r", user) => Some(Self::Registration(Identity::from_stored(user))),
            ("l", user) => Some(Self::LastCall(Identity::from_stored(user))),
            ("s", rest) => cell(rest, Column::Charged),
            ("z", rest) => cell(rest, Column::Cleared),
            ("secret", "") => Some(Self::Secret),
            _ => None,
        }
    }

    fn offer(&self, record: Record) -> Change {
        let condition = Condition::Before(record.stamp);
        Change { key: self.to_string(), condition, record: Some(record) }
    }
}

/// A last call, or the fact that a dial code has taken it.
#[derive(serde::Deserialize, serde::Serialize)]
struct Last {
    #[serde(skip)]
    stamp: u64,
    until: Timestamp,
    call: Option<Box<Identification>>,
}

pub struct Users {
    local: Arc<Local>,
    /// Makes one step of comparing a registration and storing it.
    registering: Mutex<()>,
    last_calls: DashMap<Identity, Last, RandomState>,
    pub ledger: Ledger,
    /// Whose shares of the ledger this node adds to. It lasts as long as the node's store.
    node: u32,
    /// With its stamp, which is higher for an older one.
    secret: Mutex<Option<(u64, u128)>>,
    /// Only the keys, so there are never more than the copy has records.
    unsent: Mutex<HashSet<Key>>,
    /// Records to delete, if they still have this stamp.
    outdated: Mutex<Vec<(Key, u64)>>,
    changed: Notify,
    sending: tokio::sync::Mutex<()>,
    table: OnceLock<Arc<Table>>,
    bulletin: Arc<Bulletin>,
    clock: Clock,
    backlog: IntGauge,
    unreadable: IntCounter,
}

impl Users {
    pub async fn start(
        redis: &Redis,
        local: Arc<Local>,
        bulletin: Arc<Bulletin>,
        clock: Clock,
        own_secret: u128,
    ) -> Result<Arc<Self>, Error> {
        let users = Arc::new(Self {
            local,
            registering: Mutex::default(),
            last_calls: DashMap::default(),
            ledger: Ledger::default(),
            node: spending::node_of(own_secret),
            secret: Mutex::default(),
            unsent: Mutex::default(),
            outdated: Mutex::default(),
            changed: Notify::new(),
            sending: tokio::sync::Mutex::default(),
            table: OnceLock::new(),
            bulletin,
            clock,
            backlog: redis.metrics().unsent.clone(),
            unreadable: redis.metrics().errors.with_label_values(&["unreadable"]),
        });
        let table = Table::open(redis, "users", users.clone()).await?;
        users.table.get_or_init(|| table);
        users.agree_on_secret(own_secret).await?;
        users.bring_along_spending().await?;
        tokio::spawn(users.clone().keep_deleting_shares());
        tokio::spawn(users.clone().keep_up(redis.clone()));
        Ok(users)
    }

    fn table(&self) -> &Table {
        self.table.get().expect("it is set before anything is written")
    }

    /// The first node's becomes the cluster's.
    async fn agree_on_secret(&self, own: u128) -> Result<(), Error> {
        while lock(&self.secret).is_none() {
            let stamp = LAST_STAMP - (self.clock)().wall.as_microsecond() as u64;
            let record = Some(Record::new(stamp, own.to_be_bytes().into()));
            let key = Key::Secret.to_string();
            match self.table().commit(Change { key, condition: Condition::Is(None), record }).await
            {
                Ok(true) => {}
                Ok(false) => match self.table().get(&Key::Secret.to_string()).await {
                    Ok(Some(record)) if self.merge(Key::Secret, &record).is_none() => {
                        return Err(Error::Refused("a newer mmtel has written its data".into()));
                    }
                    _ => tokio::time::sleep(GATHERING).await,
                },
                Err(refusal @ Error::Refused(_)) => return Err(refusal),
                Err(_) => tokio::time::sleep(RETRY_PAUSE).await,
            }
        }
        Ok(())
    }

    pub fn secret(&self) -> u128 {
        lock(&self.secret).expect("it was agreed on at the start").1
    }

    fn note(&self, key: Key) {
        if lock(&self.unsent).insert(key) {
            self.backlog.inc();
            self.changed.notify_one();
        }
    }

    pub fn register(&self, registration: Registration, now: Moment) -> bool {
        let key = Key::Registration(registration.identities[0].clone());
        let _step = lock(&self.registering);
        self.local.register(registration, now).then(|| self.note(key)).is_some()
    }

    pub fn swap_last_call(&self, user: &Identity, call: Option<LastCall>) -> Option<LastCall> {
        let Now { moment, wall } = (self.clock)();
        let mut last = match call {
            Some(_) => self.last_calls.entry(user.clone()).or_insert(Last {
                stamp: 0,
                until: wall,
                call: None,
            }),
            None => self.last_calls.get_mut(user).filter(|last| last.call.is_some())?,
        };
        let left = Duration::try_from(last.until.duration_since(wall)).unwrap_or_default();
        let old = last.call.take().map(|old| Box::new((moment + left, *old)));
        last.stamp = (last.stamp + 1).max(wall.as_microsecond() as u64);
        if let Some((until, call)) = call.map(|call| *call) {
            (last.until, last.call) = (wall + (until - moment), Some(Box::new(call)));
        }
        drop(last);
        self.note(Key::LastCall(user.clone()));
        old
    }

    /// As this node has it.
    fn record(&self, key: &Key) -> Option<Record> {
        let Now { moment, wall } = (self.clock)();
        Some(match key {
            Key::Registration(user) => {
                let found = self.local.registration(user).filter(|it| it.identities[0] == *user)?;
                Record::new(found.heard, found.save(moment, wall))
            }
            Key::LastCall(user) => {
                let last = self.last_calls.get(user)?;
                Record::new(last.stamp, serde_json::to_vec(&*last).ok()?)
            }
            Key::Spending(cell) => spending::record(self.ledger.figure(cell)?),
            Key::Secret => {
                let (stamp, secret) = (*lock(&self.secret))?;
                Record::new(stamp, secret.to_be_bytes().into())
            }
        })
    }

    /// `None` if the record cannot be read.
    fn merge(&self, key: Key, record: &Record) -> Option<()> {
        let (stamp, body) = (record.stamp, record.body.as_deref()?);
        let Now { moment, wall } = (self.clock)();
        let is_current = match &key {
            Key::Registration(_) => {
                let registration = Registration::restore(body, moment, wall)?;
                let is_current = moment < registration.until + KEPT;
                is_current.then(|| self.merge_registration(registration, moment)).is_some()
            }
            Key::LastCall(user) => {
                let new = Last { stamp, ..serde_json::from_slice(body).ok()? };
                let is_current = wall - KEPT < new.until;
                if is_current {
                    let none = Last { stamp: 0, until: wall, call: None };
                    let mut last = self.last_calls.entry(user.clone()).or_insert(none);
                    if last.stamp < stamp {
                        *last = new;
                    }
                }
                is_current
            }
            Key::Spending(cell) => {
                self.ledger.raise(cell, stamp, u32::from_be_bytes(body.try_into().ok()?));
                true
            }
            Key::Secret => {
                let mut secret = lock(&self.secret);
                *secret = (*secret).max(Some((stamp, u128::from_be_bytes(body.try_into().ok()?))));
                true
            }
        };
        if !is_current {
            lock(&self.outdated).push((key, stamp));
            self.changed.notify_one();
        }
        Some(())
    }

    fn merge_registration(&self, registration: Registration, now: Moment) {
        let (identities, heard) = (registration.identities.clone(), registration.heard);
        let step = lock(&self.registering);
        if identities.iter().flat_map(|it| self.local.registration(it)).all(|it| it.heard < heard) {
            self.local.register(registration, now);
            drop(step);
            // One that is lost only comes late: the queues look before each recall.
            for user in identities {
                self.bulletin.tell(&user, |_| Notice::Changed(user.clone()));
            }
        }
    }

    async fn keep_up(self: Arc<Self>, redis: Redis) {
        loop {
            self.changed.notified().await;
            while !self.send().await {
                tokio::time::sleep(RETRY_PAUSE).await;
                // Some masters of a Redis Cluster may be there, so this is no reason to stop.
                _ = tokio::time::timeout(5 * RETRY_PAUSE, redis.steady()).await;
            }
            tokio::time::sleep(GATHERING).await;
        }
    }

    /// False if something is still unsent.
    async fn send(&self) -> bool {
        let _turn = self.sending.lock().await;
        let keys = std::mem::take(&mut *lock(&self.unsent));
        let (keys, mut has_failed) = (Vec::from_iter(keys), false);
        for keys in keys.chunks(WRITES_AT_ONCE) {
            let sent = match has_failed {
                true => vec![false; keys.len()],
                false => join_all(keys.iter().map(|key| self.send_one(key))).await,
            };
            has_failed = sent.contains(&false);
            keys.iter().zip(sent).filter(|it| !it.1).for_each(|it| self.note(it.0.clone()));
            self.backlog.sub(keys.len() as i64);
            tokio::task::yield_now().await;
        }
        let outdated = std::mem::take(&mut *lock(&self.outdated));
        for records in outdated.chunks(WRITES_AT_ONCE).filter(|_| !has_failed) {
            let mut deletions = Vec::new();
            for (key, stamp) in records {
                let (key, condition) = (key.to_string(), Condition::Is(Some(*stamp)));
                deletions.push(self.table().write(Change { key, condition, record: None }));
            }
            join_all(deletions).await;
        }
        !has_failed
    }

    async fn send_one(&self, key: &Key) -> bool {
        let Some(record) = self.record(key) else { return true };
        self.table().write(key.offer(record)).await.is_ok()
    }

    pub async fn take_leave(&self) {
        if !self.send().await {
            tracing::error!(records = self.backlog.get(), "Redis lacks registrations or spending");
        }
    }
}

impl Mirror for Users {
    fn take(&self, key: &str, record: Option<Record>) {
        match (Key::parse(key), record) {
            (Some(Key::Spending(cell)), None) => self.ledger.remove_share(&cell),
            // Each copy judges for itself when the others are out of date.
            (_, None) => {}
            (key, Some(record)) => {
                if key.and_then(|key| self.merge(key, &record)).is_none() {
                    self.unreadable.inc();
                }
            }
        }
    }

    fn reconcile(&self, part: usize, stored: &HashMap<String, u64>, _: bool) -> Vec<Change> {
        let Now { moment, wall } = (self.clock)();
        let compare = |key: Key, stamp: u64| {
            let text = key.to_string();
            if part_of(&text) == part && stored.get(&text).is_none_or(|stored| *stored < stamp) {
                self.note(key);
            }
        };
        self.local.each_registration(|registration| {
            if moment < registration.until + KEPT {
                compare(Key::Registration(registration.identities[0].clone()), registration.heard);
            }
        });
        for last in self.last_calls.iter().filter(|last| wall < last.until) {
            compare(Key::LastCall(last.key().clone()), last.stamp);
        }
        self.ledger.each_cell(|cell, figure| compare(Key::Spending(cell), figure));
        let secret = *lock(&self.secret);
        secret.into_iter().for_each(|(stamp, _)| compare(Key::Secret, stamp));
        Vec::new()
    }
}
