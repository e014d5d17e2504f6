//! Live traces: all that concerns one subscriber, queued for a reader that may be slow.

use std::collections::VecDeque;
use std::mem;
use std::ops::Deref;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, RwLock};

use foldhash::HashSet;
use tokio::sync::Notify;

use super::Tracer;
use super::entry::{self, Entry, Gist, Key, Time};
use super::step::Step;
use crate::numbering::{Identity, Plan};
use crate::sip::{Address, Headers, Message, Name, Uri};

pub const MAX_WATCHES: usize = 8;
/// What one reader may fall behind.
const MAX_QUEUED: usize = 1 << 20;
/// A call that has been forgotten is found again by its next request.
const MAX_FOLLOWED: usize = 4096;

const NAMING: [Name; 5] =
    [Name::PServedUser, Name::PAssertedIdentity, Name::From, Name::To, Name::PCalledPartyId];

pub struct Watch {
    pub identity: Identity,
    /// Its calls and Sh exchanges, and the order in which they were met. A call's first message may
    /// be read by another shard than the one that serves it, so all shards share this.
    followed: RwLock<(HashSet<Key>, VecDeque<Key>)>,
    queue: Mutex<Queue>,
    filled: Notify,
}

#[derive(Default)]
struct Queue {
    entries: Vec<u8>,
    /// All after those, so that the gap is in one place.
    missed: u64,
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Watch {
    pub fn follows(&self, key: Key) -> bool {
        self.followed.read().unwrap_or_else(PoisonError::into_inner).0.contains(&key)
    }

    pub fn follow(&self, key: Key) {
        let (keys, order) = &mut *self.followed.write().unwrap_or_else(PoisonError::into_inner);
        if keys.insert(key) {
            order.push_back(key);
        }
        if order.len() > MAX_FOLLOWED {
            order.pop_front().inspect(|oldest| _ = keys.remove(oldest));
        }
    }

    pub fn push(&self, time: Time, entry: &Entry<'_>) {
        let mut queue = lock(&self.queue);
        match queue.entries.len() {
            MAX_QUEUED.. => return queue.missed += 1,
            0 => self.filled.notify_one(),
            _ => {}
        }
        entry.write(time, &mut queue.entries);
    }
}

/// The watches that a SIP message concerns. Only requests that may start something are parsed.
pub fn of_sip<'a>(
    watches: &'a [Arc<Watch>],
    gist: &Gist<'_>,
    bytes: &[u8],
    plan: &Plan,
) -> Vec<&'a Watch> {
    let key = Key::of(gist.subject());
    let may_start = !gist.is_response() && !matches!(gist.head, b"ACK" | b"PRACK" | b"CANCEL");
    let mut named = None;
    let concerned = watches.iter().map(Arc::deref).filter(|watch| {
        if watch.follows(key) {
            return true;
        }
        let is_named =
            may_start && named.get_or_insert_with(|| users(bytes, plan)).contains(&watch.identity);
        if is_named {
            watch.follow(key);
        }
        is_named
    });
    concerned.collect()
}

/// Also of a request that is malformed, since that may be what the operator is looking for.
fn users(request: &[u8], plan: &Plan) -> Vec<Identity> {
    let message = Message::lenient(request);
    let target = request.split(|byte| *byte == b' ').nth(1);
    let target = target.and_then(|uri| Uri::parse(str::from_utf8(uri).ok()?));
    let values = NAMING.into_iter().flat_map(|name| message.values(name));
    let named = values.filter_map(Address::parse).map(|address| address.uri);
    named.chain(target).map(|uri| plan.identity(&uri)).collect()
}

#[derive(Default)]
pub struct Watches {
    all: Mutex<Vec<Arc<Watch>>>,
    changes: AtomicU64,
}

impl Watches {
    fn change<T>(&self, change: impl FnOnce(&mut Vec<Arc<Watch>>) -> T) -> T {
        let mut all = lock(&self.all);
        self.changes.fetch_add(1, Ordering::Release);
        change(&mut all)
    }
}

/// A copy of the watches, which costs one load to keep fresh.
#[derive(Default)]
pub struct Watchers {
    all: Vec<Arc<Watch>>,
    changes: u64,
}

impl Watchers {
    pub fn refresh(&mut self, watches: &Watches) {
        let changes = watches.changes.load(Ordering::Acquire);
        if changes != self.changes {
            *self = Self { all: lock(&watches.all).clone(), changes };
        }
    }
}

impl Deref for Watchers {
    type Target = [Arc<Watch>];

    fn deref(&self) -> &Self::Target {
        &self.all
    }
}

/// The reader's end. The trace lasts until it is dropped.
pub struct Watching(Arc<Tracer>, Arc<Watch>);

impl Watching {
    /// `None` if there are too many.
    pub fn start(tracer: Arc<Tracer>, identity: Identity) -> Option<Self> {
        let (followed, queue, filled) = Default::default();
        let watch = Arc::new(Watch { identity, followed, queue, filled });
        tracer.watches.change(|all| (all.len() < MAX_WATCHES).then(|| all.push(watch.clone())))?;
        Some(Self(tracer, watch))
    }

    pub async fn filled(&self) {
        self.1.filled.notified().await;
    }

    pub fn take(&self) -> Vec<Step> {
        let Queue { entries, missed } = mem::take(&mut *lock(&self.1.queue));
        let mut entries: Vec<_> = entry::entries(&entries).collect();
        entries.sort_by_key(|(time, _)| *time);
        let steps = entries.iter().filter_map(|(time, entry)| match entry {
            Entry::Message(passage) => Some(Step::message(*time, passage).with_bytes(passage)),
            Entry::Decision(ruling) => Some(Step::decision(*time, ruling)),
            Entry::Leg(_) => None,
        });
        steps.chain((missed > 0).then(|| Step::missed(missed))).collect()
    }
}

impl Drop for Watching {
    fn drop(&mut self) {
        self.0.watches.change(|all| all.retain(|watch| !Arc::ptr_eq(watch, &self.1)));
    }
}

/// Takes these bytes through all that a trace does with them, and gives their masked form.
#[cfg(any(test, fuzzing))]
pub fn traced(bytes: &[u8]) -> Option<Vec<u8>> {
    use super::entry::{Direction, Passage, Protocol, Way};
    let (gist, mut whole) = (Gist::of_sip(bytes)?, Vec::new());
    super::conceal::conceal(bytes, &mut whole);
    std::hint::black_box((Key::of(gist.subject()), users(bytes, &Plan::default())));
    let (local, transport) = (([192, 0, 2, 7], 5060).into(), crate::sip::Transport::Udp);
    let way = Way { direction: Direction::Received, transport, local, remote: local };
    let passage = Passage { protocol: Protocol::Sip, way, gist, whole: &whole };
    std::hint::black_box(Step::message(Time(0), &passage));
    Some(whole)
}
