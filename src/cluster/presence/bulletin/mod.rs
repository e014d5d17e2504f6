//! Busy marks and completion queues, which each node announces on a channel.
//!
//! They follow from a node's calls and queues, so Redis need not keep them, and a dead node leaves
//! nothing there. Messages are numbered. Whoever misses one asks that node to say everything again.

#[cfg(test)]
mod tests;

use std::sync::{Arc, Mutex, OnceLock};
use std::time::Duration;

use foldhash::HashSet;
use serde::{Deserialize, Serialize};
use tokio::sync::{Notify, oneshot};

use super::listener::Listener;
use super::marks::Marks;
use super::{Tell, lock};
use crate::cluster::{Error, Redis};
use crate::numbering::Identity;
use crate::presence::{Engagement, Local};
use crate::services::Presence;
use crate::services::completion::{Notice, Queues};

pub const CHANNEL: &str = "nodes";
/// Starts a message. Raise it with any change to [`Message`] or what that holds.
const FORMAT: u8 = 1;

/// A node with nothing to say says so this often.
pub const HEARTBEAT: Duration = Duration::from_millis(500);
/// After one message, changes gather this long for the next.
const GATHERING: Duration = Duration::from_millis(5);
const ITEMS_PER_MESSAGE: usize = 1024;

/// One process, for as long as it has one estate.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Deserialize, Serialize)]
pub struct Voice {
    pub process: u64,
    pub estate: Option<u64>,
}

#[derive(Debug, Deserialize, Serialize)]
pub struct Message {
    pub voice: Voice,
    pub number: u64,
    /// The fencing number under which the sender has the queues.
    pub fence: Option<u64>,
    pub items: Vec<Item>,
}

#[derive(Clone, Debug, Deserialize, Serialize)]
pub enum Item {
    /// All of the user's calls on the sender.
    Marks(Identity, Vec<Engagement>),
    Queues(Identity, Option<Arc<Queues>>),
    /// Whatever the sender has said, and does not repeat before `End`, is void.
    Begin,
    End,
    /// That process, or every one, is to repeat itself.
    Ask(Option<u64>),
    Forget(u64),
}

impl Message {
    pub fn decode(bytes: &[u8]) -> Option<Self> {
        postcard::from_bytes(bytes.strip_prefix(&[FORMAT])?).ok()
    }
}

/// What waits to be said. It has only the users, so that the latest state is sent.
#[derive(Default)]
struct Unsaid {
    marks: HashSet<Identity>,
    queues: HashSet<Identity>,
    everything: bool,
    requests: Vec<Item>,
    /// Dropped once all that has been sent.
    waiters: Vec<oneshot::Sender<()>>,
}

pub struct Bulletin {
    pub(super) local: Arc<Local>,
    pub others: Marks,
    pub tell: OnceLock<Tell>,
    voice: Mutex<Voice>,
    /// Held while the queues' copy is changed, so that no late message gets in the engine's way.
    pub(super) fence: Mutex<Option<u64>>,
    unsaid: Mutex<Unsaid>,
    changed: Notify,
    pub(super) listener: Mutex<Listener>,
    /// Users whose queues were too far behind to hear that a call has ended.
    untold: Mutex<HashSet<Identity>>,
}

impl Bulletin {
    pub fn new(local: Arc<Local>, process: u64) -> Self {
        Self {
            local,
            others: Marks::default(),
            tell: OnceLock::new(),
            voice: Mutex::new(Voice { process, estate: None }),
            fence: Mutex::default(),
            unsaid: Mutex::default(),
            changed: Notify::new(),
            listener: Mutex::default(),
            untold: Mutex::default(),
        }
    }

    /// Returns when the nodes that are there have had a moment to say what they know.
    pub async fn start(self: &Arc<Self>, redis: &Redis) -> Result<(), Error> {
        let redis = redis.lane("presence");
        let subscription = loop {
            match redis.subscribe(CHANNEL).await {
                Err(Error::Away(_) | Error::Unconfirmed(_)) => tokio::time::sleep(HEARTBEAT).await,
                other => break other?,
            }
        };
        tokio::spawn(self.clone().listen(redis.clone(), subscription));
        tokio::spawn(self.clone().keep_time());
        tokio::spawn(self.clone().speak(redis));
        self.request(Item::Ask(None));
        self.announced().await;
        for _ in 0..20 {
            tokio::time::sleep(Duration::from_millis(100)).await;
            if lock(&self.listener).knows_all() {
                break;
            }
        }
        Ok(())
    }

    pub(super) fn voice(&self) -> Voice {
        *lock(&self.voice)
    }

    fn note(&self, change: impl FnOnce(&mut Unsaid)) {
        change(&mut lock(&self.unsaid));
        self.changed.notify_one();
    }

    pub fn note_marks(&self, user: &Identity) {
        self.note(|unsaid| _ = unsaid.marks.insert(user.clone()));
    }

    pub(super) fn request(&self, item: Item) {
        self.note(|unsaid| unsaid.requests.push(item));
    }

    pub(super) fn repeat_everything(&self) {
        self.note(|unsaid| unsaid.everything = true);
    }

    pub fn publish(&self, user: &Identity, queues: Option<Arc<Queues>>) {
        let fence = lock(&self.fence);
        if fence.is_some() && self.local.queues(user) != queues {
            self.local.publish(user, queues);
            self.note(|unsaid| _ = unsaid.queues.insert(user.clone()));
        }
    }

    pub fn hold_queues(&self, fence: Option<u64>) {
        let mut held = lock(&self.fence);
        if fence.is_some() {
            self.local.users_with_queues().iter().for_each(|user| self.local.publish(user, None));
            self.repeat_everything();
        } else if held.is_some() {
            // What the new holder has said meanwhile was not taken in.
            self.request(Item::Ask(None));
        }
        *held = fence;
    }

    pub fn belong_to(&self, estate: u64) {
        let new = Voice { estate: Some(estate), ..self.voice() };
        let old = std::mem::replace(&mut *lock(&self.voice), new);
        if old.estate.is_some() && old != new {
            // We do not listen to ourselves, and these calls are about to be somebody else's.
            let marks = self.marks(self.local.busy_users()).collect();
            lock(&self.listener).keep(self, old, marks);
        }
        self.repeat_everything();
    }

    pub fn forget(&self, estate: u64) {
        lock(&self.listener).forget(self, estate);
        self.request(Item::Forget(estate));
    }

    pub async fn announced(&self) {
        let (waiter, done) = oneshot::channel();
        self.note(|unsaid| unsaid.waiters.push(waiter));
        _ = tokio::time::timeout(4 * HEARTBEAT, done).await;
    }

    /// Tells this node's queues, if it has them and some are the user's. False if it could not.
    pub(super) fn tell(&self, user: &Identity, notice: impl FnOnce(&Queues) -> Notice) -> bool {
        match (self.local.queues(user), self.tell.get()) {
            (Some(queues), Some(tell)) if lock(&self.fence).is_some() => tell(notice(&queues)),
            _ => true,
        }
    }

    /// The call's own notice may have overtaken its mark, and a dead node sends none.
    pub(super) fn tell_of_release(&self, user: &Identity) {
        if !self.tell(user, |queues| Notice::Released { user: queues.user.clone(), active: false })
        {
            lock(&self.untold).insert(user.clone());
        }
    }

    async fn keep_time(self: Arc<Self>) {
        loop {
            tokio::time::sleep(HEARTBEAT).await;
            lock(&self.listener).tick(&self);
            let untold = std::mem::take(&mut *lock(&self.untold));
            untold.iter().for_each(|user| self.tell_of_release(user));
        }
    }

    fn marks(&self, users: impl IntoIterator<Item = Identity>) -> impl Iterator<Item = Item> {
        users.into_iter().map(|user| {
            let calls = self.local.engagements(&user);
            Item::Marks(user, calls)
        })
    }

    fn items(&self, unsaid: &mut Unsaid, has_queues: bool) -> Vec<Item> {
        let mut items = Vec::new();
        if unsaid.everything {
            items.push(Item::Begin);
            unsaid.marks.extend(self.local.busy_users());
            unsaid.queues.extend(self.local.users_with_queues());
        }
        items.extend(self.marks(unsaid.marks.drain()));
        let queues = unsaid.queues.drain().filter(|_| has_queues);
        items.extend(queues.map(|user| Item::Queues(user.clone(), self.local.queues(&user))));
        items.extend(unsaid.everything.then_some(Item::End));
        // Last, so that an adopter's marks are there before those that they replace go.
        items.extend(unsaid.requests.iter().cloned());
        items
    }

    /// At least one message, numbered from `last` on, and what they have been made of.
    fn compose(&self, last: &mut u64) -> (Vec<Vec<u8>>, Unsaid) {
        let mut unsaid = std::mem::take(&mut *lock(&self.unsaid));
        let (voice, fence) = (self.voice(), *lock(&self.fence));
        let mut items = self.items(&mut unsaid, fence.is_some()).into_iter().peekable();
        let mut messages = Vec::new();
        while messages.is_empty() || items.peek().is_some() {
            *last += 1;
            let items = items.by_ref().take(ITEMS_PER_MESSAGE).collect();
            let message = Message { voice, number: *last, fence, items };
            messages.push(postcard::to_extend(&message, vec![FORMAT]).expect("a vector has room"));
        }
        // What was read after a change of estate must not be said in the old one's name.
        (if voice == self.voice() { messages } else { Vec::new() }, unsaid)
    }

    async fn speak(self: Arc<Self>, redis: Redis) {
        let mut number = 0;
        loop {
            _ = tokio::time::timeout(HEARTBEAT, self.changed.notified()).await;
            let (messages, mut said) = self.compose(&mut number);
            let mut has_failed = messages.is_empty();
            for message in messages {
                has_failed = has_failed || redis.publish(CHANNEL, &message).await.is_err();
            }
            // The gap in the numbers will make the others ask for the rest.
            let is_lasting = |item: &Item| has_failed && matches!(item, Item::Forget(_));
            lock(&self.unsaid).requests.extend(said.requests.drain(..).filter(is_lasting));
            drop(said);
            tokio::time::sleep(if has_failed { HEARTBEAT / 5 } else { GATHERING }).await;
        }
    }
}
