//! Which new requests are served when not all can be. docs/overload.md has the rules.
//!
//! All else is handled as it is read. A new request that has had to wait is held until the shard
//! has time to spare, so new calls get exactly the capacity that the admitted ones leave.

use std::time::Duration;

use serde::Deserialize;

use super::interface::Arrival;
use super::{Engine, Report, SessionCase};
use crate::conference::is_for_focus;
use crate::labels::labels;
use crate::numbering::Location;
use crate::services::transfer::Token;
use crate::sip::warm::warm;
use crate::sip::{Flow, Headers, Message, Method, Moment, Name, Outline, ServerId, Uri};

/// A request that has waited less finds a shard that keeps up.
const PROMPT: Duration = Duration::from_millis(1);
/// Admitted in one go, before the sockets are read again.
const BATCH: usize = 8;

/// The `[overload]` table. config/mmtel.toml explains each key.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    #[serde(with = "humantime_serde")]
    pub max_delay: Duration,
    pub max_calls: usize,
    #[serde(with = "humantime_serde")]
    pub retry_after: Duration,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            max_delay: Duration::from_millis(200),
            max_calls: 500_000,
            retry_after: Duration::from_secs(1),
        }
    }
}

labels! {
    Refusal {
        Delay = "delay",
        Calls = "calls",
        Draining = "draining",
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Rank {
    Ordinary,
    /// An emergency call, or one with Resource-Priority.
    Urgent,
    /// A later pass of something that was admitted, or what carries such a call on.
    Admitted,
}

impl Engine {
    /// Whether [`Input::Turn`](super::Input::Turn) is needed.
    pub fn is_holding(&self) -> bool {
        !self.gate.is_empty()
    }

    /// Whether a request was refused just now, so that the next is not worth a whole parse yet.
    pub(super) fn is_refusing(&self) -> bool {
        self.is_refusing_at(self.sip.now())
    }

    pub fn is_refusing_at(&self, now: Moment) -> bool {
        !self.gate.refused.is_stale(now)
    }

    /// Refuses a plain INVITE for which the backlog has no room, before it is parsed. Calls are
    /// spread evenly, so this shard speaks for the others too, and saves handing it over.
    pub(super) fn refuse_at_sight(&mut self, flow: Flow, bytes: &[u8]) -> bool {
        let Some(invite) = Outline::of(bytes) else { return false };
        let (now, id) = (self.sip.now(), self.sip.transaction_of_outline(&invite));
        let is_plain = |uri: Uri<'_>| {
            !self.settings.plan.is_emergency(&uri, Location::Home) && Token::in_uri(&uri).is_none()
        };
        let is_surplus = self.gate.is_saturated(self.settings.overload.max_delay)
            && Uri::parse(invite.uri).is_some_and(is_plain)
            // A stray copy that follows the ACK gets a 503 that its sender ignores (RFC 6026 7.2).
            && !self.sip.is_open(id)
            && !self.gate.handed_over.contains(id, now);
        let refused = self.refuses(id, is_surplus.then_some(Refusal::Delay));
        if refused {
            let seconds = self.settings.overload.retry_after.as_secs();
            self.sip.shed_outline(flow, id, &invite, seconds);
        }
        refused
    }

    /// Only the shard that gets a new INVITE will know whether a repeat of it is to be refused.
    pub(super) fn note_handed_over(&mut self, message: &Message) {
        if message.is_request()
            && message.method() == Method::Invite
            && message.recipient_tag().is_empty()
        {
            self.gate.handed_over.insert(self.sip.transaction_of(message), self.sip.now());
        }
    }

    /// Takes a message that belongs to this shard.
    pub(super) fn enter(&mut self, arrival: Arrival) {
        let (now, message) = (self.sip.now(), &arrival.message);
        let is_behind = self.is_holding() || now - arrival.arrived > PROMPT;
        let is_calm = !is_behind && !self.is_refusing();
        if !message.is_request()
            || !message.recipient_tag().is_empty()
            || is_calm && self.objection(Rank::Ordinary).is_none()
        {
            return self.let_in(arrival);
        }
        let id = self.sip.transaction_of(message);
        match message.method() {
            // A REGISTER that fails can cost the user their registration.
            Method::Ack | Method::Register => self.let_in(arrival),
            // A probe is to learn that we are leaving, but not to take us for dead when we are full.
            Method::Options if !self.drain.has_begun() => self.let_in(arrival),
            Method::Cancel => {
                if !self.sip.has_begun(id)
                    && let Some(place) = self.gate.place_of(id)
                {
                    self.release(place, None);
                }
                self.let_in(arrival)
            }
            _ => match self.rank(message) {
                Rank::Ordinary if is_behind && !self.sip.has_begun(id) => {
                    let max_delay = self.settings.overload.max_delay;
                    if self.gate.is_saturated(max_delay) {
                        return self.decide(id, arrival, Some(Refusal::Delay));
                    }
                    self.gate.hold(id, arrival, now, max_delay);
                    while self.gate.is_overfull() {
                        self.release(0, Some(Refusal::Delay));
                    }
                }
                rank => self.decide(id, arrival, self.objection(rank)),
            },
        }
    }

    /// Refuses what has waited too long, and with time to spare admits a few of the rest.
    pub(super) fn turn(&mut self, spare: bool) {
        let (now, max_delay) = (self.sip.now(), self.settings.overload.max_delay);
        let overloaded = self.gate.is_overloaded(now, max_delay);
        while overloaded && self.gate.oldest().is_some_and(|oldest| now - oldest > max_delay) {
            self.release(0, Some(Refusal::Delay));
        }
        if spare {
            warm(self.gate.messages().take(BATCH));
            (0..BATCH).for_each(|_| self.release(0, None));
        }
    }

    fn release(&mut self, place: usize, objection: Option<Refusal>) {
        let Some((id, arrival)) = self.gate.take(place) else { return };
        self.report(Report::Held(self.sip.now() - arrival.arrived));
        self.decide(id, arrival, self.objection(Rank::Ordinary).or(objection));
        // The next decision has to count this call, and a CANCEL has to find it.
        self.dispatch();
    }

    fn decide(&mut self, id: ServerId, arrival: Arrival, objection: Option<Refusal>) {
        if !self.sip.has_begun(id) && self.refuses(id, objection) {
            let seconds = self.settings.overload.retry_after.as_secs();
            return self.sip.shed(arrival.flow, id, &arrival.message, seconds);
        }
        self.gate.note_admitted(self.sip.now(), self.settings.overload.max_delay);
        self.let_in(arrival)
    }

    /// A repeat that crosses our refusal must not start a call that its sender has given up.
    fn refuses(&mut self, id: ServerId, objection: Option<Refusal>) -> bool {
        let now = self.sip.now();
        if self.gate.refused.contains(id, now) {
            return true;
        }
        let Some(cause) = objection else { return false };
        self.gate.refused.insert(id, now);
        self.report(Report::Refused(cause));
        true
    }

    fn let_in(&mut self, arrival: Arrival) {
        self.catch_stray(&arrival.message);
        self.sip.receive(arrival.flow, arrival.message);
    }

    fn objection(&self, rank: Rank) -> Option<Refusal> {
        let share = self.settings.overload.max_calls.div_ceil(self.shard.count);
        let limit = if rank == Rank::Ordinary { share } else { 2 * share };
        if self.drain.is_ending_calls() || self.drain.has_begun() && rank != Rank::Admitted {
            Some(Refusal::Draining)
        } else {
            (self.sessions.len() >= limit).then_some(Refusal::Calls)
        }
    }

    /// A transferee whose new call is refused has lost the old one. Whoever feigns one of these gets
    /// no further than a 404.
    fn carries_a_call_on(&self, request: &Message) -> bool {
        let (transfer, listeners) =
            (&self.settings.services.transfer, &self.settings.sip.listeners);
        match request.method() {
            Method::Invite => transfer.has_generated(&request.uri(), listeners),
            _ => is_for_focus(request, &self.sip) || self.referred_call(request).is_some(),
        }
    }

    fn rank(&self, request: &Message) -> Rank {
        // A caller could claim this for themselves; their own pass takes the claim out.
        let is_psap_callback = || {
            request.lists(Name::Priority, "psap-callback")
                && self.session_case(request) == SessionCase::Terminating
        };
        if self.sip.is_spiral(request) || self.carries_a_call_on(request) {
            Rank::Admitted
        } else if request.has(Name::ResourcePriority)
            || self.settings.plan.is_emergency(&request.uri(), Location::Home)
            || is_psap_callback()
        {
            Rank::Urgent
        } else {
            Rank::Ordinary
        }
    }
}
