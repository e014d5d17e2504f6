//! The queues of call completion (TS 24.642, RFC 6910), which outlive calls.
//!
//! `agent` keeps a caller's requests (queue A) and `monitor` a callee's (queue B). They speak only
//! SIP to each other, even inside one server. Like the rest of the core this does no I/O. One shard
//! has all queues, and publishes each user's [`Queues`] for the calls on the others.

mod agent;
mod monitor;
mod package;
mod packed;
mod recall;
mod saved;
mod watchers;

use std::collections::HashMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::numbering::{Identity, Plan};
use crate::profile::{Lookup, Subscriber};
use crate::services::completion::{Kind, Notice, Queues, Reply, Settings};
use crate::services::{Decision, Outcome, Presence, SessionCase};
use crate::sip::{
    self, ClientId, Message, Method, Moment, Owner, Response, ServerId, Stack, Timers,
};
pub use monitor::is_for_monitor;
use packed::Kept;
pub use recall::Recalled;
pub use saved::RestoreError;
pub use watchers::is_for_watchers;

/// Requests in both queues of all users. More are denied for now.
const MAX_REQUESTS: usize = 2_000_000;
/// The identities that one user's queues are known under.
const MAX_IDENTITIES: usize = 64;

/// All that the queues can reach.
pub struct Io<'a> {
    pub sip: &'a mut Stack,
    pub settings: &'a Settings,
    pub plan: &'a Plan,
    /// The URI of the S-CSCF, with `lr`.
    pub scscf: &'a str,
    pub presence: &'a dyn Presence,
    pub profiles: &'a dyn Fn(&Identity) -> Lookup,
    pub wall: Timestamp,
    pub effects: &'a mut Vec<Effect>,
}

#[derive(Debug)]
pub enum Effect {
    Reply {
        asker: (usize, Owner),
        reply: Reply,
    },
    /// A text for a user.
    Text(Identity, &'static str),
    /// A caller has answered a recall by third-party call control, so a call begins.
    Connect(Box<Recalled>),
    /// What is to be restored after a restart; `None` once the request is gone.
    Save {
        id: u64,
        value: Option<Vec<u8>>,
    },
    /// Answer with [`Desk::fetched`].
    Fetch(Identity),
    /// A bug of ours has cost one user their queues.
    Fault,
    Decided {
        user: Identity,
        case: SessionCase,
        decision: Decision,
    },
}

/// One user's two queues.
#[derive(Debug, Deserialize, Serialize)]
struct User {
    /// The one that the queues are kept under, and then its aliases.
    identities: Box<[Identity]>,
    requests: Vec<agent::Request>,
    queue: monitor::Queue,
    armed: Moment,
}

#[derive(Debug, Default)]
pub struct Desk {
    users: HashMap<Identity, Kept>,
    /// Whose each request is. Its id is also in its tags, and owns its transactions.
    holders: HashMap<u64, Identity>,
    timers: Timers<Identity>,
    /// SUBSCRIBEs that wait for their callee's profile.
    parked: HashMap<Identity, Vec<monitor::Subscription>>,
    /// How many callees have been restored who may be in a call from before the restart.
    doubted: u32,
    /// How many requests have been restored that ask the callee's server how they stand.
    asking: u32,
    watchers: watchers::Watchers,
    /// While it is set, changes are noted but lead to nothing. Whoever clears it runs the timers.
    pub paused: bool,
}

/// Starts each of our tags, which no call's does.
const TAG_MARK: char = 'q';
/// A request that we pass on keeps its sender's tag, which must not be taken for ours.
const TAG_END: &str = ".mmtel";

/// Leads to the shard of the queues, so message waiting uses it too.
pub fn tag(id: u64) -> String {
    format!("{TAG_MARK}{id:016x}{TAG_END}")
}

/// Undoes [`tag`].
pub fn tagged(request: &Message) -> u64 {
    request.local_tag().get(1..).and_then(sip::read_hex).unwrap_or(0)
}

/// Whether a tag of ours belongs to the queues.
pub fn is_own_tag(tag: &str) -> bool {
    tag.len() == 17 + TAG_END.len() && tag.starts_with(TAG_MARK) && tag.ends_with(TAG_END)
}

impl Io<'_> {
    fn decide(
        &mut self,
        user: &Identity,
        case: SessionCase,
        kind: Kind,
        clause: &'static str,
        outcome: Outcome,
        why: &'static str,
    ) {
        let decision = Decision::new(kind.service(), clause, outcome).because(why);
        self.effects.push(Effect::Decided { user: user.clone(), case, decision });
    }

    /// This identity, and then the aliases that registration and the HSS have told, and the
    /// numbers of the user's other profiles.
    fn identities_of(&self, identity: &Identity) -> Vec<Identity> {
        let mut identities = vec![identity.clone()];
        let registered = self
            .presence
            .registration(identity)
            .map(|registration| registration.identities.clone());
        let known = match (self.profiles)(identity) {
            Lookup::Known(subscriber) => subscriber,
            Lookup::Pending | Lookup::Unavailable => Subscriber::default(),
        };
        for alias in registered.iter().flatten().chain(known.other_identities()) {
            if !identities.contains(alias) {
                identities.push(alias.clone());
            }
        }
        identities
    }

    fn wall_time(&self, moment: Moment) -> Timestamp {
        self.wall.checked_add(moment - self.sip.now()).unwrap_or(Timestamp::MAX)
    }

    /// Whole seconds until then, rounded up.
    fn seconds_until(&self, moment: Moment) -> u64 {
        (moment - self.sip.now()).as_millis().div_ceil(1000) as u64
    }
}

impl User {
    fn key(&self) -> &Identity {
        &self.identities[0]
    }

    fn is_in_a_call(&self, io: &Io<'_>) -> bool {
        let mut found = false;
        for identity in &self.identities {
            io.presence.calls(identity, &mut |_| !std::mem::replace(&mut found, true));
        }
        found
    }

    fn ids(&self) -> impl Iterator<Item = u64> {
        self.requests
            .iter()
            .map(|request| request.id)
            .chain(self.queue.entries.iter().map(|entry| entry.id))
    }

    fn publish(&self, io: &Io<'_>) {
        let entries: Box<[_]> = self
            .requests
            .iter()
            .map(|request| request.listed(io))
            .chain(self.queue.entries.iter().map(|entry| entry.listed(io)))
            .collect();
        let queues = Arc::new(Queues { user: self.key().clone(), entries });
        self.identities
            .iter()
            .for_each(|identity| io.presence.publish(identity, Some(queues.clone())));
    }
}

impl Desk {
    pub fn deadline(&self) -> Moment {
        self.timers.next().min(self.watchers.deadline())
    }

    /// The requests in all queues A, and in all queues B.
    pub fn len(&self) -> usize {
        self.holders.len()
    }

    pub fn owns(&self, owner: Owner) -> bool {
        self.holders.contains_key(&owner.0) || self.watchers.owns(owner.0)
    }

    /// All that it [owns](Self::owns).
    pub fn owners(&self) -> impl Iterator<Item = u64> {
        self.holders.keys().copied().chain(self.watchers.owners())
    }

    pub fn expire(&mut self, io: &mut Io<'_>) {
        while let Some(key) = self.timers.pop(io.sip.now()) {
            self.visit(io, &key, |user, _| user.armed = Moment::NEVER);
        }
        self.watchers.expire(io);
    }

    /// Stops each phone that a recall has made ring. The next to hold the queues calls it again.
    pub fn abandon_recalls(&mut self, io: &mut Io<'_>) {
        for kept in self.users.values_mut() {
            let Kept::Open(user) = kept else { continue };
            for request in &mut user.requests {
                if let agent::State::Recalling(recall) = &request.state
                    && recall.is_ringing()
                {
                    recall.abandon(io);
                    // So that the end of that INVITE is not taken for a refusal.
                    request.state = agent::State::Ready;
                }
            }
        }
    }

    pub fn notice(&mut self, io: &mut Io<'_>, notice: Notice) {
        match notice {
            Notice::Invoke { asker, .. } if self.holders.len() >= MAX_REQUESTS => {
                io.effects.push(Effect::Reply { asker, reply: Reply::DeniedForNow })
            }
            Notice::Invoke { user, invocation, asker } => {
                let key = self.enrol(io, &user);
                self.visit(io, &key, |user, io| user.invoke(io, *invocation, asker));
            }
            Notice::Released { user, active } => self.visit(io, &user, |user, _| {
                user.queue.released(active);
                user.requests.iter_mut().for_each(|request| request.released(active));
            }),
            Notice::Changed(identity) => {
                if io.presence.queues(&identity).is_some() {
                    let key = self.enrol(io, &identity);
                    self.visit(io, &key, |user, io| user.check_forwarding(io));
                }
            }
            Notice::Calling(id) => self.visit_request(io, id, |user, io| user.calling(io, id)),
            Notice::Called { id, again } => {
                self.visit_request(io, id, |user, io| user.called(io, id, again))
            }
            Notice::Revoke(id) => self.visit_request(io, id, |user, io| user.revoke(io, id)),
        }
    }

    /// Handles a request that has one of our tags.
    pub fn request(&mut self, io: &mut Io<'_>, id: ServerId, request: &Message) {
        let named = tagged(request);
        if self.watchers.owns(named) {
            return self.watchers.request(io, named, id, request);
        }
        let mut response = None;
        self.visit_request(io, named, |user, io| {
            response = match request.method() {
                Method::Notify => user.notified(io, named, request),
                _ => user.in_dialog(io, named, id, request),
            };
        });
        // The last word of a subscription that we have ended ourselves is still welcome.
        let is_last = request.method() == Method::Notify && package::is_terminated(request);
        io.sip.respond(
            id,
            &response.unwrap_or_else(|| Response::new(if is_last { 200 } else { 481 })),
        );
    }

    /// Handles a response in a transaction that the queues [own](Desk::owns).
    pub fn response(
        &mut self,
        io: &mut Io<'_>,
        owner: Owner,
        client: ClientId,
        response: &Message,
    ) {
        self.watchers.response(owner.0, response);
        self.visit_request(io, owner.0, |user, io| match response.method() {
            Method::Notify => user.notification_answered(io, owner.0, response),
            Method::Refer | Method::Invite => user.recall_answered(io, owner.0, client, response),
            _ => user.subscription_answered(io, owner.0, response),
        });
    }

    /// The key of the user's queues, which are made if there are none, and learn of new aliases.
    fn enrol(&mut self, io: &Io<'_>, identity: &Identity) -> Identity {
        let identities = io.identities_of(identity);
        let queues = identities.iter().find_map(|identity| io.presence.queues(identity));
        if let Some(user) = queues.and_then(|queues| self.users.get_mut(&queues.user)) {
            let user = user.open();
            let new = identities.into_iter().filter(|alias| io.presence.queues(alias).is_none());
            let most = MAX_IDENTITIES.max(user.identities.len());
            user.identities = user.identities.iter().cloned().chain(new).take(most).collect();
            user.publish(io);
            return user.key().clone();
        }
        let user = User {
            identities: identities.into(),
            requests: Vec::new(),
            queue: monitor::Queue::default(),
            armed: Moment::NEVER,
        };
        // Before the user's calls are first counted, so that the end of none goes unnoticed.
        user.publish(io);
        self.users.insert(identity.clone(), Kept::Open(Box::new(user)));
        identity.clone()
    }

    fn visit_request(
        &mut self,
        io: &mut Io<'_>,
        id: u64,
        change: impl FnOnce(&mut User, &mut Io<'_>),
    ) {
        if let Some(key) = self.holders.get(&id).cloned() {
            self.visit(io, &key, change);
        }
    }

    /// Changes a user's queues, then does all that has become due: queue A first (4.6.10).
    fn visit(
        &mut self,
        io: &mut Io<'_>,
        key: &Identity,
        change: impl FnOnce(&mut User, &mut Io<'_>),
    ) {
        let Some(kept) = self.users.get_mut(key) else { return };
        let user = kept.open();
        let before: Vec<_> = user.ids().collect();
        let steps = AssertUnwindSafe(|| {
            change(user, io);
            if !self.paused {
                user.review_requests(io);
                user.review_queue(io);
            }
        });
        if catch_unwind(steps).is_err() {
            (user.requests, user.queue) = Default::default();
            io.effects.push(Effect::Fault);
        }

        for id in before.into_iter().filter(|id| user.ids().all(|kept| kept != *id)) {
            self.holders.remove(&id);
            io.effects.push(Effect::Save { id, value: None });
        }
        self.holders.extend(user.ids().map(|id| (id, key.clone())));
        user.save(io);
        self.watchers.touch(&user.identities);
        let due = user
            .requests
            .iter()
            .map(agent::Request::deadline)
            .fold(if self.paused { io.sip.now() } else { user.queue.deadline() }, Moment::min);
        if user.ids().next().is_some() {
            user.publish(io);
            self.timers.set(key.clone(), &mut user.armed, due);
            return kept.pack();
        }
        self.timers.set(key.clone(), &mut user.armed, Moment::NEVER);
        user.identities.iter().for_each(|identity| io.presence.publish(identity, None));
        self.users.remove(key);
    }
}
