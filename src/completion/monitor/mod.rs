//! Queue B: those who wait for a callee, each a subscription to us (TS 24.642 4.5.4.3).

mod admission;

use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::package::{self, Notification};
use super::{Effect, Io, User, tag};
use crate::numbering::Identity;
use crate::profile::{Lookup, Profile};
use crate::services::completion::{Kind, Listed, OnForwarding, Side, Standing};
use crate::services::{Outcome, SessionCase, sip_uri};
use crate::sip::{
    Content, Dialog, Headers, Message, Method, Moment, Name, Owner, Privacy, Response, ServerId,
};
use admission::forwards;
pub use admission::{Subscription, is_for_monitor};

/// RFC 6910 9.4.
const DEFAULT_EXPIRES: u64 = 3600;
/// No more than three NOTIFYs go out in this time, and "ready" is never the third (RFC 6910 9.11).
const NOTIFY_WINDOW: Duration = Duration::from_secs(10);
/// For the response to a completion call that has arrived.
const RESPONSE_WITHIN: Duration = Duration::from_secs(40);
/// How often a callee with CFU is looked at, should word of a change be lost.
const FORWARDING_POLL: Duration = Duration::from_secs(60);
/// Between two tries of a callee who is busy in a call that a restart has made us forget.
const SECOND_TRY_AFTER: Duration = Duration::from_secs(180);

#[derive(Debug, Deserialize, Serialize)]
pub(super) struct Queue {
    /// Oldest first.
    pub entries: Vec<Entry>,
    /// CC-T8 while it runs, or else when to look again.
    guard: Guard,
    /// The user's own requests have their turn until then (4.6.10).
    yields_until: Moment,
    /// Until then the callee is taken to be in a call that we cannot see.
    doubted_until: Moment,
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize, Serialize)]
enum Guard {
    Off,
    Idle(Moment),
    Deferred(Moment),
}

#[derive(Debug, Deserialize, Serialize)]
pub(super) struct Entry {
    pub id: u64,
    kind: Kind,
    /// The identity that the caller knows the callee by. They are told of no other.
    called: Identity,
    /// Each asserted identity of the caller.
    caller: Box<[Identity]>,
    withheld: bool,
    pub dialog: Dialog,
    pub state: State,
    /// Whether the callee has yet to make or answer a call.
    needs_activity: bool,
    /// CC-T7.
    pub expires: Moment,
    /// When the subscription ends unless it is refreshed.
    pub lapses: Moment,
    /// When the last three NOTIFYs were sent, the latest first.
    pub notified: [Option<Moment>; 3],
    /// How often a callee who says busy in no call of ours is yet to be tried again.
    pub second_tries: u8,
    /// Since it was last stored.
    #[serde(skip)]
    pub changed: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize, Serialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum State {
    Queued,
    /// Until the publication expires.
    Suspended(Moment),
    /// With CC-T9, or once the call has arrived a limit on its response.
    Ready(Moment),
}

impl Default for Queue {
    fn default() -> Self {
        Self {
            entries: Vec::new(),
            guard: Guard::Off,
            yields_until: Moment::ORIGIN,
            doubted_until: Moment::ORIGIN,
        }
    }
}

impl Queue {
    pub fn deadline(&self) -> Moment {
        let guard = match self.guard {
            Guard::Off => Moment::NEVER,
            Guard::Idle(until) | Guard::Deferred(until) => until,
        };
        let own = |entry: &Entry| {
            match entry.state {
                State::Ready(until) | State::Suspended(until) => until,
                State::Queued => Moment::NEVER,
            }
            .min(entry.expires)
            .min(entry.lapses)
        };
        self.entries.iter().map(own).fold(guard, Moment::min)
    }

    /// One of the user's calls has ended, so the idle guard starts anew.
    pub fn released(&mut self, active: bool) {
        self.guard = Guard::Off;
        if active {
            self.doubted_until = Moment::ORIGIN;
            for entry in &mut self.entries {
                entry.changed |= std::mem::take(&mut entry.needs_activity);
                entry.second_tries = 0;
            }
        }
    }

    pub fn doubt_until(&mut self, until: Moment) {
        self.doubted_until = until;
    }

    pub fn yield_until(&mut self, until: Moment) {
        self.yields_until = until;
    }
}

impl Entry {
    /// Whether nothing but a call of the callee's holds it up.
    pub fn waits_for_idle(&self) -> bool {
        self.state == State::Queued && !self.needs_activity && self.kind != Kind::NotLoggedIn
    }

    pub fn listed(&self, io: &Io<'_>) -> Listed {
        let standing = match self.state {
            State::Queued => Standing::Queued,
            State::Suspended(_) => Standing::Suspended,
            State::Ready(_) => Standing::Recalling,
        };
        let Self { id, kind, withheld, .. } = *self;
        Listed {
            id,
            side: Side::Callee,
            kind,
            standing,
            party: self.caller.clone(),
            withheld,
            privacy: if withheld { Privacy::ID } else { Privacy::NONE },
            media: 0,
            expires: io.wall_time(self.expires),
            retention: io.settings.retention,
            redirect: None,
            reached: None,
            profile: 0,
            group: None,
            recall: None,
        }
    }

    /// When fewer than so many NOTIFYs will lie within the window.
    fn fewer_than(&self, count: usize) -> Moment {
        self.notified[count - 1].map_or(Moment::ORIGIN, |sent| sent + NOTIFY_WINDOW)
    }

    fn contact(&self, io: &Io<'_>) -> String {
        io.sip.contact(io.sip.listener_towards(&self.dialog.next_hop(), 0), "")
    }

    /// Tells the entry's state, or with a reason that it is over.
    fn notify(&mut self, io: &mut Io<'_>, ended: Option<&str>) {
        let mut content =
            Content::new().with(Name::Event, package::EVENT).with(Name::Contact, self.contact(io));
        if let Some(reason) = ended {
            content.add(Name::SubscriptionState, format!("terminated;reason={reason}"));
        } else {
            let state = if matches!(self.state, State::Ready(_)) {
                package::State::Ready
            } else {
                package::State::Queued
            };
            let body = Notification {
                state: Some(state),
                retention: io.settings.retention,
                uri: Some(sip_uri(&self.called, io.plan)),
            };
            content = content
                .with(
                    Name::SubscriptionState,
                    format!("active;expires={}", io.seconds_until(self.lapses)),
                )
                .with_body(package::MEDIA_TYPE, body.write());
        }
        if self.withheld {
            Privacy::ID.apply(&mut content);
        }
        io.sip.send(Owner(self.id), self.dialog.request("NOTIFY", 70, &content));
        (self.notified, self.changed) =
            ([Some(io.sip.now()), self.notified[0], self.notified[1]], true);
    }

    /// Suspends or resumes it. The subscriber is told if the rate allows, or if that ends a recall.
    fn change(&mut self, io: &mut Io<'_>, state: State) {
        let tells = match (std::mem::replace(&mut self.state, state), state) {
            (State::Ready(_), _) => true,
            (State::Suspended(_), State::Suspended(_)) => false,
            _ => self.fewer_than(3) <= io.sip.now(),
        };
        self.changed = true;
        if tells {
            self.notify(io, None);
        }
    }

    /// Accepts a SUBSCRIBE for as long as it asks, but never beyond CC-T7.
    fn accept(&mut self, io: &mut Io<'_>, id: ServerId, subscribe: &Message) {
        let asked = Duration::from_secs(
            subscribe.number::<u32>(Name::Expires).map_or(DEFAULT_EXPIRES, u64::from),
        );
        self.lapses = self.expires.min(io.sip.now() + asked);
        let mut accepted = Response::new(202)
            .with(Name::Contact, self.contact(io))
            .with(Name::Expires, (self.lapses - io.sip.now()).as_secs().to_string());
        accepted.content.copy(subscribe, Name::RecordRoute);
        io.sip.respond_as(id, &tag(self.id), &accepted);
    }
}

impl User {
    fn entry_at(&self, id: u64) -> Option<usize> {
        self.queue.entries.iter().position(|entry| entry.id == id)
    }

    fn profile(&self, io: &Io<'_>) -> Option<Arc<Profile>> {
        self.identities.iter().find_map(|identity| {
            if let Lookup::Known(subscriber) = (io.profiles)(identity) {
                subscriber.profile
            } else {
                None
            }
        })
    }

    fn end_entry(&mut self, io: &mut Io<'_>, at: usize, reason: &str, why: &'static str) {
        let mut entry = self.queue.entries.remove(at);
        entry.notify(io, Some(reason));
        io.decide(
            self.key(),
            SessionCase::Terminating,
            entry.kind,
            "TS 24.642 4.5.4.3.3",
            Outcome::Ended,
            why,
        );
    }

    /// Handles a SUBSCRIBE or PUBLISH; `None` unless it is in this entry's own dialog.
    pub(super) fn in_dialog(
        &mut self,
        io: &mut Io<'_>,
        entry: u64,
        id: ServerId,
        request: &Message,
    ) -> Option<Response<'static>> {
        let at =
            self.entry_at(entry).filter(|at| self.queue.entries[*at].dialog.carries(request))?;
        let entry = &mut self.queue.entries[at];
        entry.changed = true;
        Some(match request.method() {
            _ if !entry.dialog.accept(request) => Response::explained(500, "CSeq Out Of Order"),
            Method::Publish if request.is_of_event("presence") => self.published(io, at, request),
            Method::Subscribe if request.is_of_event(package::EVENT) => {
                entry.dialog.retarget(request);
                entry.accept(io, id, request);
                if entry.lapses <= io.sip.now() {
                    self.end_entry(io, at, "timeout", "revoked by the caller's server");
                } else {
                    entry.notify(io, None);
                }
                Response::new(202)
            }
            Method::Publish | Method::Subscribe => Response::explained(489, "Bad Event"),
            _ => Response::explained(405, "Method Not Allowed")
                .with(Name::Allow, "SUBSCRIBE, PUBLISH"),
        })
    }

    /// Suspends or resumes an entry (4.5.4.3.4.1.5). The end of a publication resumes it.
    fn published(&mut self, io: &mut Io<'_>, at: usize, publish: &Message) -> Response<'static> {
        let entry = &mut self.queue.entries[at];
        let seconds =
            io.seconds_until(entry.lapses).min(publish.number(Name::Expires).unwrap_or(u64::MAX));
        let suspended = matches!(entry.state, State::Suspended(_));
        let open = match publish.part(package::PIDF).map(package::is_open) {
            _ if seconds == 0 => true,
            Some(Some(open)) => open,
            None if publish.has(Name::SipIfMatch) => !suspended,
            _ => return Response::explained(400, "No Basic Status In A PIDF Body"),
        };
        if !open {
            entry.change(io, State::Suspended(io.sip.now() + Duration::from_secs(seconds)));
        } else if suspended {
            entry.change(io, State::Queued);
        }
        Response::new(200)
            .with(Name::SipEtag, tag(entry.id))
            .with(Name::Expires, seconds.to_string())
    }

    /// A subscriber that is gone or has forgotten us ends its entry (RFC 6665 4.2.2).
    pub(super) fn notification_answered(&mut self, io: &mut Io<'_>, id: u64, response: &Message) {
        let gone =
            matches!(response.status(), 404 | 405 | 408 | 410 | 416 | 480..=485 | 489 | 501 | 604);
        if let Some(at) = self.entry_at(id).filter(|_| gone) {
            let kind = self.queue.entries.remove(at).kind;
            io.decide(
                self.key(),
                SessionCase::Terminating,
                kind,
                "RFC 6665 4.2.2",
                Outcome::Ended,
                "the caller's server no longer has it",
            );
        }
    }

    pub(super) fn calling(&mut self, io: &mut Io<'_>, id: u64) {
        self.request_at(id).into_iter().for_each(|at| self.advance_recall(io, at, true));
        if let Some(Entry { state: State::Ready(until), .. }) =
            self.queue.entries.iter_mut().find(|entry| entry.id == id)
        {
            *until = io.sip.now() + RESPONSE_WITHIN;
        }
    }

    pub(super) fn called(&mut self, io: &mut Io<'_>, id: u64, again: bool) {
        self.request_at(id).into_iter().for_each(|at| self.caller_called(io, at, again));
        let Some(at) = self.entry_at(id) else { return };
        if !(again && io.settings.retention) {
            return self.end_entry(io, at, "noresource", "the completion call was made");
        }
        // A callee who is in no call that we know of would otherwise be recalled for without end.
        let unseen = !self.is_in_a_call(io) && self.is_registered(io) != Some(false);
        let entry = &mut self.queue.entries[at];
        (entry.state, entry.needs_activity) = (State::Queued, unseen && entry.second_tries == 0);
        if unseen && entry.second_tries > 0 {
            entry.second_tries -= 1;
            self.queue.doubted_until = io.sip.now() + SECOND_TRY_AFTER;
        }
        entry.notify(io, None);
    }

    pub(super) fn revoke(&mut self, io: &mut Io<'_>, id: u64) {
        self.request_at(id).into_iter().for_each(|at| self.revoke_request(io, at, "revoked"));
        self.entry_at(id)
            .into_iter()
            .for_each(|at| self.end_entry(io, at, "noresource", "revoked"));
    }

    fn is_registered(&self, io: &Io<'_>) -> Option<bool> {
        let told = || {
            if let Lookup::Known(subscriber) = (io.profiles)(self.key()) {
                subscriber.registered
            } else {
                None
            }
        };
        io.presence
            .registration(self.key())
            .map(|registration| registration.is_live(io.sip.now()))
            .or_else(told)
    }

    /// Cancels the entries whose calls CFU would now take elsewhere, unless they are to wait (4.6.8.2).
    pub(super) fn check_forwarding(&mut self, io: &mut Io<'_>) {
        let Some(profile) =
            self.profile(io).filter(|_| io.settings.on_forwarding == OnForwarding::Cancel)
        else {
            return;
        };
        for at in (0..self.queue.entries.len()).rev() {
            let entry = &self.queue.entries[at];
            if forwards(io, &profile.for_identity(&entry.called), &entry.caller, entry.withheld) {
                self.end_entry(io, at, "noresource", "the callee now forwards all calls");
            }
        }
    }

    pub(super) fn review_queue(&mut self, io: &mut Io<'_>) {
        let now = io.sip.now();
        for at in (0..self.queue.entries.len()).rev() {
            match &self.queue.entries[at] {
                Entry { state: State::Ready(until), .. } if *until <= now => {
                    self.end_entry(io, at, "rejected", "CC-T9 ran out")
                }
                entry if entry.expires <= now => {
                    self.end_entry(io, at, "noresource", "CC-T7 ran out")
                }
                entry if entry.lapses <= now => {
                    self.end_entry(io, at, "timeout", "the subscription was not refreshed")
                }
                Entry { state: State::Suspended(until), .. } if *until <= now => {
                    self.queue.entries[at].change(io, State::Queued)
                }
                _ => {}
            }
        }
        self.queue.guard = self.serve_queue(io);
    }

    /// Recalls for the oldest entry that can be served, once the callee has been idle for CC-T8.
    fn serve_queue(&mut self, io: &mut Io<'_>) -> Guard {
        let recalling =
            self.queue.entries.iter().any(|entry| matches!(entry.state, State::Ready(_)));
        if recalling
            || self.queue.entries.is_empty()
            || self.is_being_recalled()
            || self.is_in_a_call(io)
        {
            return Guard::Off;
        }
        self.check_forwarding(io);
        let (now, registered, profile) = (io.sip.now(), self.is_registered(io), self.profile(io));
        let is_due = |entry: &Entry| {
            entry.state == State::Queued
                && !entry.needs_activity
                && registered.unwrap_or(entry.kind != Kind::NotLoggedIn)
        };
        let is_forwarded = |entry: &Entry| {
            profile.as_ref().is_some_and(|profile| {
                forwards(io, &profile.for_identity(&entry.called), &entry.caller, entry.withheld)
            })
        };
        let Some(at) =
            self.queue.entries.iter().position(|entry| is_due(entry) && !is_forwarded(entry))
        else {
            return if self.queue.entries.iter().any(is_due) {
                Guard::Deferred(now + FORWARDING_POLL)
            } else {
                Guard::Off
            };
        };
        let idle = match self.queue.guard {
            _ if now < self.queue.doubted_until => {
                return Guard::Deferred(self.queue.doubted_until);
            }
            Guard::Idle(until) => until,
            Guard::Off | Guard::Deferred(_) => {
                // So that CFU is known by the time that the guard ends.
                let is_pending = |it: &&Identity| matches!((io.profiles)(it), Lookup::Pending);
                let unknown = self.identities.iter().filter(|_| profile.is_none());
                io.effects.extend(unknown.filter(is_pending).cloned().map(Effect::Fetch));
                now + io.settings.t8
            }
        };
        let entry = &mut self.queue.entries[at];
        let due = idle.max(self.queue.yields_until).max(entry.fewer_than(2));
        if now < due {
            return Guard::Idle(due);
        }
        entry.state = State::Ready(now + io.settings.t9);
        entry.notify(io, None);
        io.decide(
            &self.identities[0],
            SessionCase::Terminating,
            entry.kind,
            "TS 24.642 4.5.4.3.4.1.2",
            Outcome::Recalled,
            "",
        );
        Guard::Off
    }
}
