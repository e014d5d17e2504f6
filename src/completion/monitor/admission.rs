//! The way into queue B: whom a SUBSCRIBE is for, and whether it is taken (TS 24.642 4.5.4.3.2).

use std::sync::Arc;

use super::super::{Desk, Effect, Io, MAX_IDENTITIES, MAX_REQUESTS, User, package, tag};
use super::{Entry, State};
use crate::numbering::{Identity, Location, Plan};
use crate::profile::{self, Facts, Lookup, Party, Profile, Verdict};
use crate::services::completion::{Kind, Listed, Side, callers_of, mode_of, ticket};
use crate::services::{Outcome, Presence, SessionCase, partner_key, warning};
use crate::sip::{Dialog, Headers, Message, Method, Name, Privacy, Response, ServerId, Stack};

/// A SUBSCRIBE that has yet to be answered.
#[derive(Debug)]
pub struct Subscription {
    id: ServerId,
    request: Arc<Message>,
    /// The callee's identities that may yet have their profile, the next one last.
    unread: Vec<Identity>,
}

/// Whether a terminating request outside a dialog is for the queues.
pub fn is_for_monitor(
    request: &Message,
    sip: &Stack,
    plan: &Plan,
    presence: &dyn Presence,
) -> bool {
    match request.method() {
        Method::Subscribe => request.is_of_event(package::EVENT),
        // Nobody but a waiting caller publishes their presence at somebody else's address.
        Method::Publish if request.is_of_event("presence") => {
            let (uri, callers) = (request.uri(), named_senders(request, plan));
            let waits = |entry: &Listed| entry.party.iter().any(|party| callers.contains(party));
            sip.is_local(uri.host, uri.port)
                || presence
                    .queues(&plan.identity(&uri))
                    .is_some_and(|queues| queues.on(Side::Callee).any(waits))
        }
        _ => false,
    }
}

fn senders<'a>(request: &'a Message, plan: &Plan) -> Vec<Party<'a>> {
    callers_of(request)
        .map(|sender| Party { identity: plan.identity(&sender.uri), domain: sender.uri.host })
        .collect()
}

/// Those of the senders that tell one caller from another.
fn named_senders(request: &Message, plan: &Plan) -> Vec<Identity> {
    senders(request, plan)
        .into_iter()
        .filter(|sender| !sender.domain.eq_ignore_ascii_case("anonymous.invalid"))
        .map(|sender| sender.identity)
        .collect()
}

/// The user in the Request-URI, or else the one in To (4.5.4.3.2.1 b).
fn callee_of(request: &Message, io: &Io<'_>) -> Identity {
    io.plan.addressee(request, io.sip)
}

/// Asks the callee's rules about a voice call from this caller.
fn with_facts<T>(
    io: &Io<'_>,
    parties: &[Party<'_>],
    withheld: bool,
    ask: impl FnOnce(&Facts<'_>) -> T,
) -> T {
    let (offers, location) = (&|media: &str| media == "audio", &|| Location::Home);
    ask(&Facts {
        plan: io.plan,
        parties: &|| parties,
        anonymous: withheld,
        offers,
        now: io.wall,
        method: "INVITE",
        diverted: false,
        registered: true,
        location,
    })
}

pub(super) fn forwards(
    io: &Io<'_>,
    profile: &Profile,
    caller: &[Identity],
    withheld: bool,
) -> bool {
    let parties: Vec<_> =
        caller.iter().map(|identity| Party { identity: identity.clone(), domain: "" }).collect();
    with_facts(io, &parties, withheld, |facts| {
        profile
            .diversion
            .evaluate(profile::Event::Arrival, facts)
            .is_some_and(|fired| fired.forward.is_some())
    })
}

/// A caller who cannot call a user must not get to watch them either.
fn bars(io: &Io<'_>, profile: &Profile, caller: &[Party<'_>], withheld: bool) -> bool {
    let anonymous = withheld && !(profile.oip.provision.runs() && profile.oip.overrides);
    with_facts(io, caller, anonymous, |facts| {
        profile.operator_barring.bars_incoming(facts).is_some()
            || matches!(profile.incoming_barring.evaluate(facts), Verdict::Barred { .. })
    })
}

impl Desk {
    /// Takes a request that [`is_for_monitor`].
    pub fn admit(&mut self, io: &mut Io<'_>, id: ServerId, request: &Arc<Message>) {
        if super::super::is_for_watchers(request) {
            return self.watchers.admit(io, id, request);
        }
        let callee = callee_of(request, io);
        if request.method() == Method::Publish {
            let (callers, mut response) = (named_senders(request, io.plan), Response::new(404));
            let key = io.presence.queues(&callee).map_or(callee, |queues| queues.user.clone());
            self.visit(io, &key, |user, io| {
                for at in 0..user.queue.entries.len() {
                    if user.queue.entries[at].caller.iter().any(|caller| callers.contains(caller)) {
                        response = user.published(io, at, request);
                    }
                }
            });
            return io.sip.respond(id, &response);
        }
        // Before all else, since even a denial tells something of the callee.
        if !ticket::admits(io.settings, io.plan, io.wall, &callee, request) {
            return deny(io, &callee, id, request, (403, "the caller was offered no completion"));
        }
        let subscription = Subscription { id, request: request.clone(), unread: Vec::new() };
        self.find_profile(io, subscription, &callee, (io.profiles)(&callee));
    }

    pub fn fetched(&mut self, io: &mut Io<'_>, identity: &Identity, lookup: &Lookup) {
        for subscription in self.parked.remove(identity).unwrap_or_default() {
            self.find_profile(io, subscription, identity, lookup.clone());
        }
        if let Some(queues) = io.presence.queues(identity) {
            self.visit(io, &queues.user, |user, io| user.check_forwarding(io));
        }
    }

    /// Goes on with what is known of one of the callee's identities. A profile under any serves all.
    fn find_profile(
        &mut self,
        io: &mut Io<'_>,
        mut subscription: Subscription,
        identity: &Identity,
        lookup: Lookup,
    ) {
        let (id, callee) = (subscription.id, callee_of(&subscription.request, io));
        let profile = match lookup {
            Lookup::Pending => {
                io.effects.push(Effect::Fetch(identity.clone()));
                return self.parked.entry(identity.clone()).or_default().push(subscription);
            }
            Lookup::Known(subscriber) if self.holders.len() < MAX_REQUESTS => subscriber.profile,
            Lookup::Known(_) | Lookup::Unavailable => {
                return io.sip.respond(id, &Response::new(480));
            }
        };
        if *identity == callee {
            let aliases = io.identities_of(&callee).into_iter().take(MAX_IDENTITIES).skip(1);
            subscription.unread = aliases.rev().collect();
        }
        if let Some(alias) = subscription.unread.pop().filter(|_| profile.is_none()) {
            return self.find_profile(io, subscription, &alias, (io.profiles)(&alias));
        }
        let (key, request) = (self.enrol(io, &callee), &subscription.request);
        self.visit(io, &key, |user, io| {
            let profile =
                profile.or_else(|| user.profile(io)).unwrap_or_default().for_identity(&callee);
            if let Err(denial) = user.enqueue(io, &callee, &profile, id, request) {
                deny(io, user.key(), id, request, denial);
            }
        });
    }
}

fn deny(
    io: &mut Io<'_>,
    callee: &Identity,
    id: ServerId,
    request: &Message,
    (status, why): (u16, &'static str),
) {
    io.sip.respond(id, &Response::new(status).with(Name::Warning, warning(io.plan, why)));
    let (case, kind) = (SessionCase::Terminating, kind_of(request));
    io.decide(callee, case, kind, "TS 24.642 4.5.4.3.2.2", Outcome::Refused, why);
}

/// A missing or unknown mode is served as CCBS (RFC 6910 7.1).
fn kind_of(request: &Message) -> Kind {
    let in_header =
        || request.addresses(Name::CallInfo).find_map(|info| mode_of(info.params.get("m")?));
    request.uri().param("m").and_then(mode_of).or_else(in_header).unwrap_or(Kind::Busy)
}

impl User {
    fn enqueue(
        &mut self,
        io: &mut Io<'_>,
        called: &Identity,
        profile: &Profile,
        id: ServerId,
        request: &Message,
    ) -> Result<(), (u16, &'static str)> {
        let (kind, parties, withheld) =
            (kind_of(request), senders(request, io.plan), Privacy::of(request).withholds());
        let mut caller: Vec<_> = parties.iter().map(|party| party.identity.clone()).collect();
        // A number is often asserted both as a SIP and as a tel URI.
        caller.dedup();
        let named = named_senders(request, io.plan);
        let size =
            usize::from(profile.completion_queue.unwrap_or(u8::MAX).min(io.settings.callee_queue));
        let repeated =
            self.queue.entries.iter().position(|old| {
                old.kind == kind && old.caller.iter().any(|old| named.contains(old))
            });
        if !request.has(Name::Contact) {
            return Err((400, "the request has no Contact"));
        } else if self.queue.entries.iter().any(|old| old.dialog.call_id() == request.call_id()) {
            return Err((482, "another fork of the request is queued"));
        } else if size == 0 || bars(io, profile, &parties, withheld) {
            return Err((403, "the callee takes no such request"));
        } else if forwards(io, profile, &caller, withheld) {
            return Err((480, "the callee forwards all calls"));
        } else if self.queue.entries.len() - usize::from(repeated.is_some()) >= size {
            return Err((480, "the callee's queue is full"));
        }
        repeated
            .into_iter()
            .for_each(|at| self.end_entry(io, at, "rejected", "replaced by a new request"));

        let (entry_id, now) = (io.sip.ids.random(), io.sip.now());
        let (dialog, expires) =
            (Dialog::answering(request, &tag(entry_id)), now + io.settings.t7.of(kind));
        let talks_to = |caller: &Identity| {
            self.identities.iter().any(|callee| io.presence.talks_to(callee, partner_key(caller)))
        };
        let answered = kind == Kind::NoReply && caller.iter().any(talks_to);
        let needs_activity = kind == Kind::NoReply;
        let mut entry = Entry {
            id: entry_id,
            kind,
            called: called.clone(),
            caller: caller.into(),
            withheld,
            dialog,
            state: State::Queued,
            needs_activity,
            expires,
            lapses: expires,
            notified: [None; 3],
            second_tries: 0,
            changed: true,
        };
        entry.accept(io, id, request);
        if answered || entry.lapses <= now {
            entry.notify(io, Some("timeout"));
            return Ok(());
        }
        entry.notify(io, None);
        io.decide(
            self.key(),
            SessionCase::Terminating,
            kind,
            "TS 24.642 4.5.4.3.2.1",
            Outcome::Queued,
            "",
        );
        self.queue.entries.push(entry);
        Ok(())
    }
}
