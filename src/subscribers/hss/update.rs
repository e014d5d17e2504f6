//! Changes a subscriber in the HSS: read, edit, write, and all of that again after a conflict.

use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::Shared;
use super::cache::Cached;
use super::part::{Part, PerPart, Value};
use crate::numbering::Identity;
use crate::profile::Documents;
use crate::sh::{self, Record, Sequence, User};
use crate::subscribers::{Applied, Error};

/// How often an update gives way to another writer, and how often it goes unconfirmed, before it fails.
const MAX_CONFLICTS: u32 = 40;
const MAX_UNCONFIRMED: u32 = 2;
/// The longest pause after a conflict. Its length is random, so that the writers fall out of step.
const MAX_PAUSE: Duration = Duration::from_millis(100);
/// How long an update waits for this server's earlier ones.
const QUEUE_TIMEOUT: Duration = Duration::from_secs(20);

/// The standard document comes last: its notification makes other servers look for the others.
const WRITE_ORDER: [Part; 3] = [Part::Extension, Part::Alerting, Part::Standard];

type Rewrite<'a> = dyn Fn(&mut Documents) -> Result<Applied, Error> + Sync + 'a;

/// A subscriber's documents, straight from the HSS.
struct Stored {
    /// `None` if the HSS does not know the user.
    user: Option<User>,
    values: PerPart<Value>,
}

/// One update. Sh writes one document at a time, so it may have to go on from the middle.
struct Update<'a> {
    shared: &'a Arc<Shared>,
    identity: &'a Identity,
    /// The documents that are written already, each with the value it replaced.
    done: Vec<(Part, Value)>,
    conflicts: u32,
    unconfirmed: u32,
}

impl Shared {
    pub(super) async fn read(&self, identity: &Identity) -> Result<Documents, Error> {
        self.codec.documents(&self.stored(identity).await?.values).map_err(Error::Corrupt)
    }

    pub(super) async fn rewrite(
        self: &Arc<Self>,
        identity: &Identity,
        edit: &Rewrite<'_>,
    ) -> Result<Applied, Error> {
        // Our own writers take turns, and leave the sequence numbers to settle conflicts with others.
        let turn = &self.turns[self.hasher.hash_one(identity) as usize % self.turns.len()];
        let turn = tokio::time::timeout(QUEUE_TIMEOUT, turn.lock()).await;
        let _turn = turn.map_err(|_| sh::Error::Overloaded)?;
        let mut update =
            Update { shared: self, identity, done: Vec::new(), conflicts: 0, unconfirmed: 0 };
        let result = update.run(edit).await;
        if result.is_err() && update.unconfirmed > 0 {
            self.announce(identity, &[]);
        }
        result.map_err(|error| match error {
            error if update.done.is_empty() => error,
            error => Error::Unavailable(format!("only a part of the change was stored: {error}")),
        })
    }

    /// The cache, if it has this subscriber, gains from the reading too.
    async fn stored(&self, identity: &Identity) -> Result<Stored, sh::Error> {
        let known = self.cache.with(identity, |cached| cached.user.clone()).flatten();
        let asked = Instant::now();
        let readings =
            self.source.read_documents(identity, known.as_ref(), self.source.parts).await?;
        self.change(identity, |cached: &mut Cached| cached.take(&readings, asked));
        let mut stored = Stored { user: None, values: PerPart::default() };
        for reading in readings {
            stored.user = stored.user.or(reading.user);
            stored.values[reading.part] = reading.value;
        }
        Ok(stored)
    }
}

impl Update<'_> {
    async fn run(&mut self, edit: &Rewrite<'_>) -> Result<Applied, Error> {
        let codec = self.shared.codec;
        let mut stored = self.shared.stored(self.identity).await?;
        'edit: loop {
            // The edit must not see its own result, or it would be applied to that a second time.
            let mut values = stored.values.clone();
            self.done.iter().for_each(|(part, replaced)| values[*part] = replaced.clone());
            let before = codec.documents(&values).map_err(Error::Corrupt)?;
            let mut after = before.clone();
            let applied = edit(&mut after)?;
            for part in WRITE_ORDER {
                let content = codec.content(&after, part);
                let changed = content != codec.content(&before, part);
                let signals =
                    part == Part::Standard && content.is_some() && self.created_a_document();
                if self.done.iter().any(|(written, _)| *written == part) || !(changed || signals) {
                    continue;
                }
                let indication = self.shared.source.indication(part).into();
                let record = Record {
                    indication,
                    sequence: Sequence::after(values[part].sequence()),
                    content,
                };
                if !self.write(&mut stored, part, record).await? {
                    continue 'edit;
                }
                self.done.push((part, values[part].clone()));
            }
            return Ok(applied);
        }
    }

    fn created_a_document(&self) -> bool {
        self.done.iter().any(|(_, replaced)| !replaced.exists())
    }

    /// Returns whether the record was stored. If not, `stored` is fresh and worth another try.
    async fn write(
        &mut self,
        stored: &mut Stored,
        part: Part,
        record: Record,
    ) -> Result<bool, Error> {
        let Self { shared, identity, .. } = *self;
        let user = stored.user.as_ref().ok_or(Error::UnknownUser)?;
        let value = Value::from(&record);
        if let Err(failure) = shared.source.client.write(user, record).await {
            let may_retry = self.pause_after(&failure).await;
            // Any failure may hide a success: the answer was lost or had no result code, or a peer
            // sent the request twice and this is the answer to the second copy.
            *stored = shared.stored(identity).await.map_err(|_| unconfirmed(failure.clone()))?;
            if stored.values[part] != value {
                return if may_retry { Ok(false) } else { Err(unconfirmed(failure)) };
            }
        }
        shared.announce(identity, &[(part, value)]);
        Ok(true)
    }

    /// Counts a failure, and returns whether to try again.
    async fn pause_after(&mut self, failure: &sh::Error) -> bool {
        match failure {
            sh::Error::Conflict(_) => {
                self.conflicts += 1;
                let share = f64::from(RandomState::new().hash_one(self.conflicts) as u16) / 65536.0;
                let longest = MAX_PAUSE.min(Duration::from_millis(1 << self.conflicts));
                tokio::time::sleep(longest.mul_f64(share)).await;
                self.conflicts < MAX_CONFLICTS
            }
            sh::Error::Unanswered | sh::Error::NoResult => {
                self.unconfirmed += 1;
                self.unconfirmed < MAX_UNCONFIRMED
            }
            _ => false,
        }
    }
}

fn unconfirmed(failure: sh::Error) -> Error {
    match failure {
        sh::Error::Unanswered | sh::Error::NoResult => {
            Error::Unavailable(format!("{failure}, so the change may or may not take effect"))
        }
        failure => failure.into(),
    }
}

impl From<sh::Error> for Error {
    fn from(error: sh::Error) -> Self {
        match error {
            sh::Error::UserUnknown => Self::UnknownUser,
            _ if error.is_permanent() => Self::Refused(error.to_string()),
            _ => Self::Unavailable(error.to_string()),
        }
    }
}
