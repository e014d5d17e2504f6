//! Takes in what the other nodes announce, and notices what it has missed.

use std::sync::Arc;

use foldhash::{HashMap, HashSet};

use super::bulletin::{Bulletin, CHANNEL, HEARTBEAT, Item, Message, Voice};
use super::lock;
use crate::cluster::Redis;
use crate::cluster::connection::Subscription;
use crate::numbering::Identity;
use crate::services::Presence;

/// In heartbeats: how long the marks of a silent node stay if nobody adopts its estate.
const LONGEST_SILENCE: u64 = 60;
/// After this many, the queues' holder gives way even to a lower fencing number, which is what an
/// emptied Redis hands out.
const HOLDERS_SILENCE: u64 = 4;
/// An answer may take this many.
const ASKING_PAUSE: u64 = 2;

#[derive(Default)]
pub struct Listener {
    /// Heartbeats so far. While this process stands still, none pass.
    ticks: u64,
    nodes: HashMap<Voice, Node>,
    /// Voices whose estate has been adopted, and when. One that wakes has nothing true to say.
    forgotten: HashMap<Voice, u64>,
    holder: Option<Holder>,
}

#[derive(Default)]
struct Node {
    number: u64,
    heard: u64,
    knowledge: Knowledge,
}

enum Knowledge {
    /// When we last asked for the rest.
    Partial(Option<u64>),
    /// The users whose marks and queues have yet to be repeated.
    Renewing(HashSet<Identity>, HashSet<Identity>),
    Whole,
}

impl Default for Knowledge {
    fn default() -> Self {
        Self::Partial(None)
    }
}

#[derive(Clone, Copy)]
struct Holder {
    process: u64,
    fence: u64,
    heard: u64,
}

impl Bulletin {
    pub(super) async fn listen(self: Arc<Self>, redis: Redis, mut subscription: Subscription) {
        loop {
            // Our own heartbeats come back, so silence means that the connection is dead.
            while let Some(message) = subscription.next(5 * HEARTBEAT).await {
                match Message::decode(message.get_payload_bytes()) {
                    Some(message) => lock(&self.listener).hear(&self, message),
                    None => redis.metrics().errors.with_label_values(&["unreadable"]).inc(),
                }
                redis.metrics().busy_elsewhere.set(self.others.users() as i64);
                tokio::task::coop::consume_budget().await;
            }
            subscription = loop {
                tokio::time::sleep(HEARTBEAT / 5).await;
                if let Ok(subscription) = redis.subscribe(CHANNEL).await {
                    break subscription;
                }
            };
        }
    }

    fn drop_marks(&self, voice: Voice, users: HashSet<Identity>) {
        for user in users {
            self.others.set(voice, &user, &[]);
            self.tell_of_release(&user);
        }
    }

    fn copy_queues(&self, user: &Identity, queues: Option<Arc<super::Queues>>) {
        let fence = lock(&self.fence);
        if fence.is_none() {
            self.local.publish(user, queues);
        }
    }
}

impl Listener {
    pub fn knows_all(&self) -> bool {
        self.nodes.values().all(|node| matches!(node.knowledge, Knowledge::Whole))
    }

    /// Whether the sender's word counts for the queues, and whether it did not before.
    fn judge_claim(&mut self, process: u64, fence: Option<u64>) -> (bool, bool) {
        let was = self.holder.take_if(|holder| holder.process == process).map(|it| it.fence);
        let Some(fence) = fence else { return (false, false) };
        let prevails = |it: Holder| it.fence > fence && self.ticks < it.heard + HOLDERS_SILENCE;
        if self.holder.is_some_and(prevails) {
            return (false, false);
        }
        self.holder = Some(Holder { process, fence, heard: self.ticks });
        (true, was != Some(fence))
    }

    pub fn hear(&mut self, bulletin: &Bulletin, message: Message) {
        let (Message { voice, number, fence, items }, us) = (message, bulletin.voice().process);
        if voice.process == us || self.forgotten.contains_key(&voice) {
            return;
        }
        let (has_queues, is_new_holder) = self.judge_claim(voice.process, fence);
        let mut node = self.nodes.remove(&voice).unwrap_or_default();
        let is_partial = matches!(node.knowledge, Knowledge::Partial(_));
        if (number != node.number + 1 || is_new_holder) && !is_partial {
            node.knowledge = Knowledge::Partial(None);
        }
        (node.number, node.heard) = (number, self.ticks);
        for item in items {
            match item {
                Item::Ask(whom) if whom.is_none_or(|it| it == us) => bulletin.repeat_everything(),
                Item::Forget(estate) => self.forget(bulletin, estate),
                item => node.take(bulletin, voice, has_queues, item),
            }
        }
        if let Knowledge::Partial(asked) = &mut node.knowledge
            && asked.is_none_or(|then| self.ticks >= then + ASKING_PAUSE)
        {
            *asked = Some(self.ticks);
            bulletin.request(Item::Ask(Some(voice.process)));
        }
        self.nodes.insert(voice, node);
    }

    /// Takes this node's own marks as those of a voice that has fallen silent.
    pub fn keep(&mut self, bulletin: &Bulletin, voice: Voice, marks: Vec<Item>) {
        if !self.forgotten.contains_key(&voice) {
            let mut node = Node { number: 0, heard: self.ticks, knowledge: Knowledge::Whole };
            marks.into_iter().for_each(|item| node.take(bulletin, voice, false, item));
            self.nodes.insert(voice, node);
        }
    }

    pub fn forget(&mut self, bulletin: &Bulletin, estate: u64) {
        let voices = self.nodes.keys().copied().chain([bulletin.voice()]);
        for voice in voices.filter(|voice| voice.estate == Some(estate)).collect::<Vec<_>>() {
            self.nodes.remove(&voice);
            self.forgotten.insert(voice, self.ticks);
            bulletin.drop_marks(voice, bulletin.others.users_of(voice));
        }
    }

    pub fn tick(&mut self, bulletin: &Bulletin) {
        self.ticks += 1;
        let is_old = |then: u64| self.ticks > then + LONGEST_SILENCE;
        self.forgotten.retain(|_, then| !is_old(*then));
        for (voice, _) in self.nodes.extract_if(|_, node| is_old(node.heard)) {
            bulletin.drop_marks(voice, bulletin.others.users_of(voice));
        }
    }
}

impl Node {
    fn take(&mut self, bulletin: &Bulletin, voice: Voice, has_queues: bool, item: Item) {
        match item {
            Item::Marks(user, calls) => {
                if let Knowledge::Renewing(marks, _) = &mut self.knowledge {
                    marks.remove(&user);
                }
                if bulletin.others.set(voice, &user, &calls) {
                    bulletin.tell_of_release(&user);
                }
            }
            Item::Queues(user, queues) if has_queues => {
                if let Knowledge::Renewing(_, queues) = &mut self.knowledge {
                    queues.remove(&user);
                }
                bulletin.copy_queues(&user, queues);
            }
            Item::Begin => {
                let queues = has_queues.then(|| bulletin.local.users_with_queues());
                let queues = queues.into_iter().flatten().collect();
                self.knowledge = Knowledge::Renewing(bulletin.others.users_of(voice), queues);
            }
            Item::End => match std::mem::replace(&mut self.knowledge, Knowledge::Whole) {
                Knowledge::Renewing(marks, queues) => {
                    bulletin.drop_marks(voice, marks);
                    let void = queues.iter().filter(|_| has_queues);
                    void.for_each(|user| bulletin.copy_queues(user, None));
                }
                unchanged => self.knowledge = unchanged,
            },
            Item::Queues(..) | Item::Ask(_) | Item::Forget(_) => {}
        }
    }
}
