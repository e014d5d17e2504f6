//! The keys of one estate, and all that is done to them.

use std::fmt;
use std::time::Duration;

use redis::{ToRedisArgs, cmd};

use super::lease::{Lease, Stamp};
use crate::cluster::{Error, Redis, Script};
use crate::engine::cluster::Estate;

static TAKE: Script = Script::new(include_str!("take.lua"));
static WRITE: Script = Script::new(include_str!("write.lua"));
static POST: Script = Script::new(include_str!("post.lua"));

/// Of the lease, and of the way that the three keys are used.
const FORMAT: u32 = 1;
/// About 100 MB of requests. More are dropped.
const MAX_INBOX: usize = 100_000;
const PAGE: usize = 1000;

/// What a value is saved under.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Field {
    Call(u64),
    /// Of call completion.
    Request(u64),
    /// Of message waiting.
    Account(u64),
}

impl Field {
    fn name(self) -> String {
        match self {
            Self::Call(id) => format!("c{id:016x}"),
            Self::Request(id) => format!("r{id:016x}"),
            Self::Account(id) => format!("a{id:016x}"),
        }
    }

    fn named(name: &[u8]) -> Option<Self> {
        let (kind, id) = name.split_first()?;
        let id = u64::from_str_radix(str::from_utf8(id).ok()?, 16).ok()?;
        match kind {
            b'c' => Some(Self::Call(id)),
            b'r' => Some(Self::Request(id)),
            b'a' => Some(Self::Account(id)),
            _ => None,
        }
    }
}

/// Whom an entry of an inbox is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sort {
    Engine,
    /// The admin API of one node, and its answer from another.
    Operator,
}

impl Sort {
    fn name(self) -> &'static str {
        ["e", "o"][self as usize]
    }
}

/// Milliseconds on the clock of Redis, and a number within those.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct EntryId(pub u64, u64);

impl fmt::Display for EntryId {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}-{}", self.0, self.1)
    }
}

pub struct Entry {
    pub id: EntryId,
    /// `None` if this version does not know it.
    pub sort: Option<Sort>,
    pub bytes: Vec<u8>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Beginning {
    /// Do nothing if Redis has forgotten earlier writes.
    None,
    /// Take the lease back if Redis has forgotten it.
    Retake,
    /// The same, and remove all values.
    Anew,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Ending {
    #[default]
    None,
    /// Close the estate if it is empty, or else go on holding it.
    Close,
    /// Close it if it is empty, or else give it up.
    Leave,
    /// Give it up.
    Release,
}

pub struct Write<'a> {
    /// As last confirmed.
    pub stamp: Stamp,
    /// At most [`Write::MAX_CHANGES`].
    pub changes: &'a [(Field, Option<Vec<u8>>)],
    /// The inbox has been dealt with up to here.
    pub read: EntryId,
    pub beginning: Beginning,
    /// Wait for the replicas.
    pub durably: bool,
    pub ending: Ending,
}

impl Write<'_> {
    /// Lua passes on no more than 8,000 arguments.
    pub const MAX_CHANGES: usize = 1000;
}

#[derive(Debug, PartialEq, Eq)]
pub enum Written {
    /// `clock` is that of an [`EntryId`].
    Done {
        beat: u64,
        values: u64,
        clock: u64,
    },
    /// Redis has forgotten earlier writes, so nothing was done.
    Behind,
    Lost,
    Closed,
    Released,
}

#[derive(Debug, PartialEq, Eq)]
pub enum Posted {
    /// So many of the entries had room.
    Taken(usize),
    NoSuchEstate,
}

#[derive(Clone)]
pub struct Deeds {
    redis: Redis,
    /// The lease, the values and the inbox.
    keys: [String; 3],
}

impl Deeds {
    pub fn new(redis: Redis, estate: Estate) -> Self {
        let tag = format!("e{estate}");
        Self { keys: ["lease", "values", "inbox"].map(|name| redis.key(&tag, name)), redis }
    }

    pub async fn look(&self) -> Result<Lease, Error> {
        type Fields =
            (Option<u32>, Option<String>, Option<u64>, Option<u64>, Option<u64>, Option<u8>);
        let (key, names) = (&self.keys[0], ["format", "holder", "fence", "beat", "term", "closed"]);
        let fields: Fields =
            self.redis.query(key, cmd("HMGET").arg(key).arg(&names).take()).await?;
        Ok(match fields {
            (.., Some(_)) => Lease::Closed,
            (None, ..) => Lease::Missing,
            (Some(FORMAT), Some(holder), Some(fence), Some(beat), term, _) => {
                match term.filter(|_| !holder.is_empty()) {
                    Some(term) => Lease::Held(Stamp { fence, beat }, Duration::from_millis(term)),
                    None => Lease::GivenUp(Stamp { fence, beat }),
                }
            }
            _ => return Err(Error::Refused(format!("{key} is damaged, or has a newer format"))),
        })
    }

    /// False if the lease is no longer as it was seen.
    pub async fn take(
        &self,
        seen: Lease,
        fence: u64,
        (holder, term): (&str, Duration),
    ) -> Result<bool, Error> {
        let seen = match seen {
            Lease::Held(stamp, _) | Lease::GivenUp(stamp) => {
                [stamp.fence, stamp.beat].map(|number| number.to_string())
            }
            Lease::Closed | Lease::Missing => Default::default(),
        };
        let arguments = (&seen, fence, holder, term.as_millis() as u64);
        self.redis.eval(&TAKE, &self.keys[..1], arguments).await
    }

    pub async fn write(
        &self,
        write: &Write<'_>,
        (holder, term): (&str, Duration),
    ) -> Result<Written, Error> {
        let Write { stamp, changes, read, beginning, durably, ending } = *write;
        let removed = changes.iter().filter(|(_, value)| value.is_none());
        let unread = EntryId(read.0, read.1 + 1).to_string();
        let beginning = ["", "retake", "anew"][beginning as usize];
        let ending = ["", "close", "leave", "release"][ending as usize];
        let term = term.as_millis() as u64;
        let count = removed.clone().count();
        let head = (holder, stamp.fence, stamp.beat, term, beginning, unread, ending, count);
        let mut arguments = head.to_redis_args();
        arguments.extend(removed.map(|(field, _)| field.name().into_bytes()));
        for (field, value) in changes {
            arguments.extend(value.iter().flat_map(|it| [field.name().into_bytes(), it.clone()]));
        }
        let (word, beat, values, clock): (String, _, _, _) = match durably {
            true => self.redis.eval_durably(&WRITE, &self.keys, arguments).await?,
            false => self.redis.eval(&WRITE, &self.keys, arguments).await?,
        };
        Ok(match &*word {
            "done" => Written::Done { beat, values, clock },
            "behind" => Written::Behind,
            "closed" => Written::Closed,
            "released" => Written::Released,
            _ => Written::Lost,
        })
    }

    /// Some of the values, and where to go on unless that is 0. A value may come more than once.
    pub async fn scan(&self, cursor: u64) -> Result<(u64, Vec<(Field, Vec<u8>)>), Error> {
        let key = &self.keys[1];
        let scan = cmd("HSCAN").arg(key).arg(cursor).arg("COUNT").arg(PAGE).take();
        type Page = Vec<(Vec<u8>, Vec<u8>)>;
        let (next, page): (u64, Page) = self.redis.query(key, scan).await?;
        let known =
            page.into_iter().filter_map(|(name, value)| Some((Field::named(&name)?, value)));
        Ok((next, known.collect()))
    }

    /// `known` posts even if Redis has lost the lease, since its holder will put that back.
    pub async fn post(&self, entries: &[(Sort, &[u8])], known: bool) -> Result<Posted, Error> {
        let entries: Vec<_> = entries.iter().map(|(sort, bytes)| (sort.name(), *bytes)).collect();
        let keys = [&self.keys[0], &self.keys[2]];
        let taken: i64 = self.redis.eval(&POST, &keys, (known, MAX_INBOX, entries)).await?;
        Ok(taken.try_into().map_or(Posted::NoSuchEstate, Posted::Taken))
    }

    /// The next entries of the inbox, as soon as there is one; none if `patience` runs out.
    pub async fn read(&self, after: EntryId, patience: Duration) -> Result<Vec<Entry>, Error> {
        type Stream = (String, Vec<(String, (String, Vec<u8>))>);
        let (key, mut read) = (&self.keys[2], cmd("XREAD"));
        read.arg("COUNT").arg(PAGE).arg("BLOCK").arg(patience.as_millis() as u64);
        read.arg("STREAMS").arg(key).arg(after.to_string());
        let found: Option<(Stream,)> = self.redis.blocking(key, read, patience).await?;
        let entry = |(id, (name, bytes)): (String, (String, _))| {
            let (time, number) = id.split_once('-')?;
            let sort = [Sort::Engine, Sort::Operator].into_iter().find(|sort| sort.name() == name);
            Some(Entry { id: EntryId(time.parse().ok()?, number.parse().ok()?), sort, bytes })
        };
        Ok(found.into_iter().flat_map(|((_, entries),)| entries).filter_map(entry).collect())
    }
}
