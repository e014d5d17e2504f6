//! The phones' subscriptions (RFC 3842 3.7, 3.8).

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;

use super::user::User;
use super::{Accounts, Asker, Io, Job, MessageSummary, Refusal, saved};
use crate::completion::tag;
use crate::numbering::Identity;
use crate::services::{Outcome, sip_uri};
use crate::sip::notifier::{Ending, News, Notifier, Package};
use crate::sip::{Headers, Message, Moment, Name, Owner, Response, ServerId, Timers};

const MAX_WATCHERS: usize = 4_000_000;
/// A further one ends that which was refreshed longest ago, by a phone that has since restarted.
const MAX_PER_USER: usize = 8;
/// Of the headers that a subscription keeps.
const MAX_DIALOG_BYTES: usize = 2048;
/// 10,000 NOTIFYs a second. More at once would hold up the shard's calls.
const BATCH: usize = 100;
const PACE: Duration = Duration::from_millis(10);
/// A phone is often out of reach just when it gets a message. So a NOTIFY that times out is tried
/// again so many times, after a pause that doubles.
const RETRIES: u8 = 5;
const FIRST_PAUSE: Duration = Duration::from_secs(60);

#[derive(Debug)]
pub(super) struct Watcher {
    pub notifier: Notifier<MessageSummary>,
    /// The identity that was subscribed to.
    pub account: Identity,
    /// The subscriber's, of which the first few were asserted.
    pub identities: Box<[Identity]>,
    pub asserted: u8,
    pub refreshed: Timestamp,
    failures: u8,
    paused_until: Moment,
    is_rejected: bool,
    armed: Moment,
}

#[derive(Debug, Default)]
pub(super) struct Watchers {
    /// By the id that is in our tag, and owns the NOTIFYs. A tree never stops to grow.
    all: BTreeMap<u64, Box<Watcher>>,
    timers: Timers<u64>,
    /// When the current batch of NOTIFYs ends, and how many it has had.
    batch: (Moment, usize),
}

impl Watcher {
    pub fn new(
        notifier: Notifier<MessageSummary>,
        account: Identity,
        identities: Box<[Identity]>,
        asserted: u8,
        refreshed: Timestamp,
    ) -> Box<Self> {
        Box::new(Self {
            notifier,
            account,
            identities,
            asserted,
            refreshed,
            failures: 0,
            paused_until: Moment::ORIGIN,
            is_rejected: false,
            armed: Moment::NEVER,
        })
    }

    fn grant(&mut self, io: &mut Io<'_>, own: u64, id: ServerId, subscribe: &Message) {
        let granted = self.notifier.subscription.grant(io.sip.now(), subscribe);
        let granted = granted.with(Name::Contact, self.notifier.contact(io.sip));
        io.sip.respond_as(id, &tag(own), &granted);
        (self.refreshed, self.failures, self.paused_until) = (io.wall, 0, Moment::ORIGIN);
        self.save(io, own);
    }

    fn save(&self, io: &mut Io<'_>, own: u64) {
        let goes_on = !self.notifier.subscription.is_over(io.sip.now());
        io.save(own, goes_on.then(|| saved::watcher(io, own, self)).flatten(), None);
    }
}

impl Watchers {
    pub fn deadline(&self) -> Moment {
        self.timers.next().max(if self.batch.1 < BATCH { Moment::ORIGIN } else { self.batch.0 })
    }

    pub fn save_all(&self, io: &mut Io<'_>) {
        self.all.iter().for_each(|(own, watcher)| watcher.save(io, *own));
    }

    pub fn identities(&self, own: u64) -> &[Identity] {
        self.all.get(&own).map_or(&[], |watcher| &watcher.identities)
    }

    /// Changes a subscription, and sets its timer anew.
    fn edit<T>(&mut self, own: u64, edit: impl FnOnce(&mut Watcher) -> T) -> Option<T> {
        let watcher = self.all.get_mut(&own)?;
        let result = edit(watcher);
        let subscription = &watcher.notifier.subscription;
        let due = subscription.deadline().max(watcher.paused_until.min(subscription.lapses()));
        self.timers.set(own, &mut watcher.armed, due);
        Some(result)
    }
}

fn oversize(subscribe: &Message) -> Option<Response<'static>> {
    let kept = [Name::CallId, Name::From, Name::To, Name::Contact, Name::RecordRoute, Name::Event];
    let bytes: usize = kept.into_iter().flat_map(|name| subscribe.lines(name)).map(str::len).sum();
    (bytes > MAX_DIALOG_BYTES).then(|| Response::explained(400, "Dialog Too Large"))
}

impl Accounts {
    pub fn subscriptions(&self) -> usize {
        self.watchers.all.len()
    }

    pub fn owns(&self, own: u64) -> bool {
        self.watchers.all.contains_key(&own)
    }

    pub fn owners(&self) -> impl Iterator<Item = u64> {
        self.watchers.all.keys().copied()
    }

    pub(super) fn watchers_of(&self, identities: &[Identity]) -> Vec<u64> {
        let mut all: Vec<_> = identities.iter().flat_map(|it| self.known.watchers(it)).collect();
        all.sort_unstable();
        all.dedup();
        all
    }

    /// The summary under this identity has changed.
    pub(super) fn touch(&mut self, identity: &Identity) {
        for own in self.known.watchers(identity) {
            self.watchers.edit(own, |watcher| {
                watcher.notifier.subscription.touch();
                watcher.paused_until = Moment::ORIGIN;
            });
        }
    }

    pub(super) fn admit_subscription(
        &mut self,
        io: &mut Io<'_>,
        id: ServerId,
        request: &Arc<Message>,
    ) {
        let asserted = request.addresses(Name::PAssertedIdentity).take(2);
        let mut named: Vec<_> = asserted.map(|it| io.plan.identity(&it.uri)).collect();
        named.dedup();
        if let Some(refusal) = MessageSummary::refusal(request).or_else(|| oversize(request)) {
            io.sip.respond(id, &refusal);
        } else if named.is_empty() {
            let refusal = Refusal::new(403, "no identity is asserted");
            io.refuse(&io.plan.addressee(request, io.sip), Asker::Sip(id), refusal);
        } else {
            self.begin(io, named, Job::Subscribe(id, request.clone()));
        }
    }

    pub(super) fn subscribe(
        &mut self,
        io: &mut Io<'_>,
        user: User,
        id: ServerId,
        request: &Message,
    ) {
        let account = io.plan.addressee(request, io.sip);
        let refusal = match user.holder {
            Err(refusal) => Some(refusal),
            _ if !user.identities.contains(&account) => {
                Some(Refusal::new(403, "the account is not the subscriber's"))
            }
            _ if self.subscriptions() >= MAX_WATCHERS => {
                Some(Refusal::new(480, "there are too many subscriptions"))
            }
            Ok(_) => None,
        };
        if let Some(refusal) = refusal {
            return io.refuse(&user.identities[0], Asker::Sip(id), refusal);
        }
        let (own, mut others) = (io.sip.ids.random(), self.watchers_of(&user.identities));
        let notifier = Notifier::new(request, &tag(own));
        let mut watcher = Watcher::new(notifier, account, user.identities, user.named, io.wall);
        watcher.grant(io, own, id, request);
        let now = io.sip.now();
        if watcher.notifier.subscription.is_over(now) {
            io.decide(&watcher.account, Outcome::Interrogated, "a phone has fetched the summary");
        } else {
            io.decide(&watcher.account, Outcome::Allowed, "a phone has subscribed");
            others.retain(|other| !self.watchers.all[other].notifier.subscription.is_over(now));
            let oldest = others.iter().min_by_key(|other| self.watchers.all[other].refreshed);
            if let Some(oldest) = oldest.filter(|_| others.len() >= MAX_PER_USER) {
                self.reject(io, *oldest, "the user has too many subscriptions");
            }
        }
        self.enter(own, watcher);
    }

    /// Takes a request whose tag has an id that this [owns](Self::owns).
    pub fn request(&mut self, io: &mut Io<'_>, own: u64, id: ServerId, request: &Message) {
        // The HSS does not tell of every change, least of all while the server is away.
        self.review(io, own);
        self.watchers.edit(own, |watcher| {
            let size = oversize(request).map_or(Ok(()), Err);
            match size.and_then(|()| watcher.notifier.check(io.sip.now(), request)) {
                Ok(()) => watcher.grant(io, own, id, request),
                Err(refusal) => io.sip.respond(id, &refusal),
            }
        });
    }

    pub fn response(&mut self, io: &mut Io<'_>, own: u64, response: &Message) {
        let goes_on = self.watchers.edit(own, |watcher| {
            let goes_on = watcher.notifier.subscription.answered(response.status());
            match response.status() {
                200..300 => watcher.failures = 0,
                408 | 500 | 503 | 504 if watcher.failures < RETRIES => {
                    watcher.paused_until = io.sip.now() + FIRST_PAUSE * (1 << watcher.failures);
                    watcher.failures += 1;
                    watcher.notifier.subscription.touch();
                    return true;
                }
                _ => {}
            }
            goes_on
        });
        if goes_on == Some(false)
            && let Some(watcher) = self.remove(own)
        {
            io.save(own, None, None);
            io.decide(&watcher.account, Outcome::Ended, "a NOTIFY has failed");
        }
    }

    pub(super) fn review(&mut self, io: &mut Io<'_>, own: u64) {
        let Some(watcher) = self.watchers.all.get(&own) else { return };
        let named = watcher.identities[..usize::from(watcher.asserted)].to_vec();
        self.begin(io, named, Job::Review(own));
    }

    pub(super) fn reviewed(&mut self, io: &mut Io<'_>, own: u64, user: User) {
        let Some(watcher) = self.watchers.all.get(&own) else { return };
        if user.lacks_the_service() {
            self.reject(io, own, "the service has been withdrawn");
        } else if user.holder.is_err() || user.identities == watcher.identities {
            // Nothing is known to have changed.
        } else if !user.identities.contains(&watcher.account) {
            self.reject(io, own, "the account is no longer the subscriber's");
        } else if let Some(mut watcher) = self.remove(own) {
            watcher.identities = user.identities;
            watcher.save(io, own);
            self.enter(own, watcher);
        }
    }

    fn reject(&mut self, io: &mut Io<'_>, own: u64, why: &'static str) {
        self.watchers.edit(own, |watcher| {
            watcher.notifier.subscription.end(io.sip.now(), Ending::Rejected);
            if !std::mem::replace(&mut watcher.is_rejected, true) {
                watcher.save(io, own);
                io.decide(&watcher.account, Outcome::Ended, why);
            }
        });
    }

    pub(super) fn notify_due(&mut self, io: &mut Io<'_>) {
        let now = io.sip.now();
        if self.watchers.batch.0 <= now {
            self.watchers.batch = (now + PACE, 0);
        }
        while self.watchers.batch.1 < BATCH
            && let Some(own) = self.watchers.timers.pop(now)
        {
            self.watchers.batch.1 += 1;
            let is_over = self.watchers.edit(own, |watcher| {
                watcher.armed = Moment::NEVER;
                let news = watcher.notifier.subscription.take_news();
                let body = (news != News::None && !watcher.is_rejected).then(|| {
                    let summary = self.known.summary(&watcher.identities);
                    summary.write(&sip_uri(&watcher.account, io.plan))
                });
                let notify = watcher.notifier.notify(now, &watcher.notifier.contact(io.sip), body);
                io.sip.send(Owner(own), notify);
                watcher.notifier.subscription.is_over(now)
            });
            if is_over == Some(true) {
                self.remove(own);
                io.save(own, None, None);
            }
        }
    }

    pub(super) fn enter(&mut self, own: u64, watcher: Box<Watcher>) {
        for identity in &watcher.identities {
            self.known
                .edit(identity, |it| it.watchers = [&it.watchers[..], &[own]].concat().into());
        }
        self.watchers.all.insert(own, watcher);
        self.watchers.edit(own, |_| {});
    }

    fn remove(&mut self, own: u64) -> Option<Box<Watcher>> {
        let mut watcher = self.watchers.all.remove(&own)?;
        self.watchers.timers.set(own, &mut watcher.armed, Moment::NEVER);
        for identity in &watcher.identities {
            self.known.edit(identity, |it| {
                it.watchers = it.watchers.iter().copied().filter(|other| *other != own).collect();
            });
        }
        Some(watcher)
    }
}
