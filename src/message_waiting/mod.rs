//! Message waiting indication (MWI): TS 24.606, RFC 3842.
//!
//! A voicemail system or the operator says what is in a mailbox (`feeds`), and the phones that have
//! subscribed are told (`watchers`). Both outlive calls and restarts (`saved`). They live on the
//! shard of the completion queues, and like those do no I/O.

mod feeds;
mod saved;
mod settings;
mod summary;
mod user;
mod watchers;

use std::collections::{BTreeMap, HashMap};
use std::fmt;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use dashmap::DashMap;
use jiff::Timestamp;
use serde::Serialize;

use crate::numbering::{Identity, Plan};
use crate::profile::Lookup;
use crate::services::{Decision, Outcome, Presence, Service, warning};
use crate::sip::notifier::Package;
use crate::sip::{Message, Method, Moment, Name, Response, ServerId, Stack, Timers};
pub use settings::{Settings, Subscriptions};
pub use summary::{Class, Count, MAX_BODY, Summary};

/// Requests that wait for the HSS, and as many that wait for the disk.
const MAX_WAITING: usize = 16_384;

#[derive(Debug)]
struct MessageSummary;

impl Package for MessageSummary {
    const EVENT: &str = "message-summary";
    const MEDIA_TYPE: &str = "application/simple-message-summary";
    /// RFC 3842 3.4.
    const DEFAULT_SECONDS: u32 = 3600;
    /// A phone that has lost its subscription unawares finds out no sooner than it refreshes it.
    const MAX_SECONDS: u32 = 4 * 3600;
    /// RFC 3842 3.11.
    const SPACING: Duration = Duration::from_secs(1);
}

/// All that the accounts can reach.
pub struct Io<'a> {
    pub sip: &'a mut Stack,
    pub settings: &'a Settings,
    pub plan: &'a Plan,
    pub presence: &'a dyn Presence,
    pub profiles: &'a dyn Fn(&Identity) -> Lookup,
    pub wall: Timestamp,
    pub effects: &'a mut Vec<Effect>,
}

#[derive(Debug)]
pub enum Effect {
    /// Answer with [`Accounts::fetched`].
    Fetch(Identity),
    Decided(Identity, Decision),
    Output(Output),
}

/// What the server tells the accounts.
#[derive(Debug)]
pub enum Input {
    /// The value of an [`Output::Save`] from before a restart.
    Restore(Vec<u8>),
    /// The changes with these receipts are on the disk.
    Saved(Vec<u64>),
    /// These profiles may have changed.
    Changed(Vec<Identity>),
    /// The operator reads an account, after giving it any new summary.
    Order(Identity, Option<Summary>, Reply),
}

#[derive(Debug)]
pub enum Output {
    /// Store this, or with `None` remove it. Any receipt is to come back in [`Input::Saved`].
    Save {
        id: u64,
        value: Option<Vec<u8>>,
        receipt: Option<u64>,
    },
    Answer(Reply, Result<Status, Refusal>),
}

/// The way back to the operator, which only the server takes.
pub struct Reply(pub Box<dyn FnOnce(Result<Status, Refusal>) + Send>);

/// An answer as the admin API needs it, which can also travel between nodes: the [`Status`], or
/// that and why of a [`Refusal`].
pub type Told = Result<serde_json::Value, (u16, String)>;

impl Reply {
    pub fn told(tell: impl FnOnce(Told) + Send + 'static) -> Self {
        Self(Box::new(|answer| {
            let status = answer.map(|status| serde_json::to_value(status).unwrap_or_default());
            tell(status.map_err(|refusal| (refusal.status, refusal.why.into())))
        }))
    }
}

impl fmt::Debug for Reply {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("Reply")
    }
}

#[derive(Debug, PartialEq, Serialize)]
pub struct Status {
    #[serde(flatten)]
    pub summary: Summary,
    pub subscriptions: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Refusal {
    /// As SIP has it.
    pub status: u16,
    pub why: &'static str,
}

impl Refusal {
    pub const fn new(status: u16, why: &'static str) -> Self {
        Self { status, why }
    }
}

/// Somebody who awaits an answer.
#[derive(Debug)]
enum Asker {
    Sip(ServerId),
    Operator(Reply),
}

/// Something that needs a user's profile.
#[derive(Debug)]
enum Job {
    Subscribe(ServerId, Arc<Message>),
    /// Whether this subscription is still allowed.
    Review(u64),
    /// Whether the user still has the service that their summary is kept for.
    Prune,
    Feed(Asker, feeds::Feed),
    Read(Reply),
}

#[derive(Debug)]
struct Errand {
    /// The identities that the user has been named by.
    named: Vec<Identity>,
    job: Job,
    /// What has been fetched for it, which a small cache may have dropped again.
    fetched: Vec<(Identity, Lookup)>,
}

/// What there is under one identity.
#[derive(Debug, Default)]
struct Account {
    fed: Option<Box<feeds::Fed>>,
    /// The subscriptions of the user, under whichever identity they made them.
    watchers: Box<[u64]>,
}

/// The identities whose profiles matter here. Other threads ask it before they tell of a change.
#[derive(Clone, Debug, Default)]
pub struct Known(Arc<DashMap<Identity, Account>>);

impl Known {
    pub fn contains(&self, identity: &Identity) -> bool {
        self.0.contains_key(identity)
    }

    fn watchers(&self, identity: &Identity) -> Box<[u64]> {
        self.0.get(identity).map(|account| account.watchers.clone()).unwrap_or_default()
    }

    fn edit<T>(&self, identity: &Identity, edit: impl FnOnce(&mut Account) -> T) -> T {
        let result = edit(&mut self.0.entry(identity.clone()).or_default());
        self.0.remove_if(identity, |_, left| left.fed.is_none() && left.watchers.is_empty());
        result
    }
}

#[derive(Debug)]
pub struct Accounts {
    known: Known,
    watchers: watchers::Watchers,
    /// When each published summary runs out.
    publications: Timers<Identity>,
    /// The feeds that wait for the disk, by their receipts, which count up.
    unsaved: BTreeMap<u64, feeds::Unsaved>,
    receipts: u64,
    /// The errands that wait for each profile, and how many they are.
    parked: HashMap<Identity, Vec<Errand>>,
    parked_count: usize,
    /// When the latest summary was fed, from its being restored until phones have been told.
    restored: Option<Timestamp>,
    deadline: Moment,
}

impl Default for Accounts {
    fn default() -> Self {
        Self {
            known: Known::default(),
            watchers: watchers::Watchers::default(),
            publications: Timers::default(),
            unsaved: BTreeMap::new(),
            receipts: 0,
            parked: HashMap::new(),
            parked_count: 0,
            restored: None,
            deadline: Moment::NEVER,
        }
    }
}

/// Whether a request outside a dialog ends here.
pub fn is_for_accounts(request: &Message, settings: &Settings) -> bool {
    matches!(request.method(), Method::Subscribe | Method::Notify | Method::Publish)
        && settings.subscriptions == Subscriptions::Serve
        && MessageSummary::is_named_by(request)
}

impl Io<'_> {
    fn decide(&mut self, user: &Identity, outcome: Outcome, why: &'static str) {
        let decision = Decision::new(Service::MessageWaiting, "TS 24.606", outcome).because(why);
        self.effects.push(Effect::Decided(user.clone(), decision));
    }

    fn refuse(&mut self, user: &Identity, asker: Asker, refusal: Refusal) {
        self.decide(user, Outcome::Refused, refusal.why);
        match asker {
            Asker::Operator(reply) => self.answer(reply, Err(refusal)),
            Asker::Sip(id) => {
                let warning = warning(self.plan, refusal.why);
                let mut response = Response::new(refusal.status).with(Name::Warning, warning);
                if refusal.status == 415 {
                    response.content.add(Name::Accept, MessageSummary::MEDIA_TYPE);
                }
                self.sip.respond(id, &response);
            }
        }
    }

    fn answer(&mut self, reply: Reply, answer: Result<Status, Refusal>) {
        self.effects.push(Effect::Output(Output::Answer(reply, answer)));
    }

    fn save(&mut self, id: u64, value: Option<Vec<u8>>, receipt: Option<u64>) {
        self.effects.push(Effect::Output(Output::Save { id, value, receipt }));
    }
}

impl Accounts {
    pub fn known(&self) -> Known {
        self.known.clone()
    }

    /// Drops everything, and tells nobody.
    pub fn clear(&mut self) {
        self.known.0.clear();
        // A receipt that is still on its way must not confirm a later feed.
        *self = Self { known: self.known(), receipts: self.receipts, ..Self::default() };
    }

    /// As of the last [`Accounts::settle`].
    pub fn deadline(&self) -> Moment {
        self.deadline
    }

    /// Does what has become due. It follows everything else that is done to the accounts.
    pub fn settle(&mut self, io: &mut Io<'_>) {
        self.expire_feeds(io);
        self.notify_due(io);
        let restored = self.restored.map_or(Moment::NEVER, |_| io.sip.now());
        self.deadline = self.watchers.deadline().min(self.feeds_deadline()).min(restored);
    }

    /// Takes a request that [`is_for_accounts`].
    pub fn admit(&mut self, io: &mut Io<'_>, id: ServerId, source: IpAddr, request: &Arc<Message>) {
        match request.method() {
            Method::Subscribe => self.admit_subscription(io, id, request),
            _ => self.admit_feed(io, id, source, request),
        }
    }

    /// An error is a stored value that cannot be read.
    pub fn take(&mut self, io: &mut Io<'_>, input: Input) -> Result<(), &'static str> {
        match input {
            Input::Restore(value) => return self.restore(io, &value),
            Input::Saved(receipts) => receipts.into_iter().for_each(|it| self.confirm(io, it)),
            Input::Changed(identities) => {
                for identity in identities {
                    self.known.watchers(&identity).iter().for_each(|own| self.review(io, *own));
                    self.begin(io, vec![identity], Job::Prune);
                }
            }
            Input::Order(identity, None, reply) => self.begin(io, vec![identity], Job::Read(reply)),
            Input::Order(identity, Some(summary), reply) => {
                let job = Job::Feed(Asker::Operator(reply), feeds::Feed::Lasting(summary));
                self.begin(io, vec![identity], job);
            }
        }
        Ok(())
    }

    pub fn awaits(&self, identity: &Identity) -> bool {
        self.parked.contains_key(identity)
    }

    pub fn fetched(&mut self, io: &mut Io<'_>, identity: &Identity, lookup: &Lookup) {
        for mut errand in self.parked.remove(identity).unwrap_or_default() {
            self.parked_count -= 1;
            errand.fetched.push((identity.clone(), lookup.clone()));
            self.run(io, errand);
        }
    }

    fn begin(&mut self, io: &mut Io<'_>, named: Vec<Identity>, job: Job) {
        self.run(io, Errand { named, job, fetched: Vec::new() });
    }

    fn run(&mut self, io: &mut Io<'_>, errand: Errand) {
        let user = match self.find_user(io, &errand) {
            Ok(user) => user,
            Err(unfetched) => {
                io.effects.push(Effect::Fetch(unfetched.clone()));
                self.parked_count += 1;
                return self.parked.entry(unfetched).or_default().push(errand);
            }
        };
        match (errand.job, &user.holder) {
            (Job::Subscribe(id, request), _) => self.subscribe(io, user, id, &request),
            (Job::Review(own), _) => self.reviewed(io, own, user),
            (Job::Prune, _) if user.lacks_the_service() => self.erase(io, &errand.named[0]),
            (Job::Prune, _) => {}
            (Job::Feed(asker, feed), _) => self.feed(io, &user, asker, feed),
            (Job::Read(reply), Ok(_)) => io.answer(reply, Ok(self.status(&user.identities))),
            (Job::Read(reply), Err(refusal)) => io.answer(reply, Err(*refusal)),
        }
    }

    fn status(&self, identities: &[Identity]) -> Status {
        let subscriptions = self.watchers_of(identities).len();
        Status { summary: self.known.summary(identities), subscriptions }
    }
}
