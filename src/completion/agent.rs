//! Queue A: a caller's requests, each a subscription at the callee's server (TS 24.642 4.5.4.2).

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::package::{self, Notification};
use super::recall::Recall;
use super::{Effect, Io, User, tag};
use crate::numbering::Location;
use crate::services::completion::{
    Identical, Invocation, Listed, Reply, Side, Standing, SubscribeVia, marked, marker,
};
use crate::services::{ANONYMOUS, ANONYMOUS_FROM, Outcome, SessionCase, new_charging};
use crate::sip::syntax::{self, Params};
use crate::sip::{
    self, Content, Dialog, Headers, Lineage, Message, Method, Moment, Name, NextHop, Owner,
    Response, Target, Uri,
};

/// We ask for this much more than CC-T3, so that our revocation comes before the expiry.
const EXPIRY_MARGIN: u64 = 10;
/// The longest idle guard that the callee's side may have, and time for its NOTIFY.
const RESUMPTION: Duration = Duration::from_secs(12);
/// After a refresh that the callee's server could not take just then.
const REFRESH_RETRY: Duration = Duration::from_secs(10);
const CANCELLED: &str = "Your request to be called back has been cancelled.";

#[derive(Debug, Deserialize, Serialize)]
pub(super) struct Request {
    pub id: u64,
    pub call: Invocation,
    pub state: State,
    /// From the first 2xx or NOTIFY.
    pub dialog: Option<Dialog>,
    /// CC-T3.
    pub expires: Moment,
    pub refresh: Moment,
    retention: bool,
    /// The cc-URI, if it names somebody else than was dialled.
    pub redirect: Option<Box<str>>,
    publication: Option<Box<str>>,
    /// Whether the last PUBLISH named an earlier publication.
    conditional: bool,
    /// How many recalls the caller's phone has answered with busy.
    pub found_busy: u8,
    /// Until when the last of those counts, unless a call of the caller's ends first.
    pub busy_until: Moment,
    /// Since it was last stored.
    #[serde(skip)]
    pub changed: bool,
}

/// Those that are never read back come last, since a packed state is known by its place.
#[derive(Debug, Deserialize, Serialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum State {
    Queued,
    Suspended,
    /// The callee is free, and the caller has yet to be recalled.
    Ready,
    /// Stored as ready, so that it starts again.
    #[serde(rename = "ready", skip_deserializing)]
    Recalling(#[serde(skip_serializing)] Box<Recall>),
    /// Until the first NOTIFY or CC-T2.
    #[serde(skip)]
    Requesting {
        asker: (usize, Owner),
        until: Moment,
    },
}

/// The Route for a request of ours on a user's behalf (TS 24.229 5.7.3).
pub(super) fn originating_route(io: &Io<'_>) -> String {
    format!("<{};orig>", io.scscf)
}

impl Request {
    pub fn deadline(&self) -> Moment {
        let state = match &self.state {
            State::Requesting { until, .. } => *until,
            State::Recalling(recall) => recall.until,
            State::Queued | State::Suspended | State::Ready => Moment::NEVER,
        };
        state.min(self.expires).min(self.refresh).min(self.busy_until)
    }

    /// One of the caller's calls has ended.
    pub fn released(&mut self, active: bool) {
        if active {
            self.busy_until = Moment::NEVER;
        }
    }

    pub fn listed(&self, io: &Io<'_>) -> Listed {
        let (standing, recall) = match &self.state {
            State::Requesting { .. } => (Standing::Requesting, None),
            State::Queued | State::Ready => (Standing::Queued, None),
            State::Suspended => (Standing::Suspended, None),
            State::Recalling(recall) => (Standing::Recalling, Some(Lineage::of(&recall.icid).0)),
        };
        Listed {
            id: self.id,
            side: Side::Caller,
            kind: self.call.kind,
            standing,
            party: [self.call.callee.clone()].into(),
            withheld: self.call.privacy.withholds(),
            privacy: self.call.privacy,
            media: self.call.media,
            expires: io.wall_time(self.expires),
            retention: self.retention,
            redirect: self.redirect.clone(),
            reached: self.call.reached.clone(),
            profile: self.call.profile,
            group: self.call.group,
            recall,
        }
    }

    /// The caller's URI. A number is preferred, since the callee may be in the PSTN.
    ///
    /// A withheld caller has none: the monitor may be a phone, and its network hides only
    /// P-Asserted-Identity.
    fn caller_uri(&self) -> String {
        if self.call.privacy.withholds() {
            return ANONYMOUS.into();
        }
        let asserted = Content::new().with(Name::PAssertedIdentity, &*self.call.asserted);
        let uri = asserted
            .addresses(Name::PAssertedIdentity)
            .map(|address| address.uri)
            .min_by_key(|uri| !uri.user.starts_with('+'));
        uri.map(|uri| uri.to_string()).unwrap_or_default()
    }

    /// What names the caller in each of the request's messages, with the original privacy (4.6.6).
    pub fn identified(&self) -> Content<'static> {
        let withheld = self.call.privacy.withholds();
        let from = if withheld { ANONYMOUS_FROM.into() } else { self.call.from.to_string() };
        let mut content = Content::new()
            .with(Name::From, from)
            .with(Name::To, self.call.to.to_string())
            .with(Name::PAssertedIdentity, self.call.asserted.to_string())
            .with(Name::CallInfo, marker(&self.caller_uri(), self.call.kind));
        if withheld {
            self.call.privacy.apply(&mut content);
        }
        content
    }

    fn subscription(&self, io: &Io<'_>, next_hop: &NextHop, seconds: u64) -> Content<'static> {
        let contact = io.sip.contact(io.sip.listener_towards(next_hop, 0), "");
        self.identified()
            .with(Name::Event, package::EVENT)
            .with(Name::Accept, package::MEDIA_TYPE)
            .with(Name::Contact, contact)
            .with(Name::Expires, seconds.to_string())
    }

    fn resubscribe(&mut self, io: &mut Io<'_>, seconds: u64) {
        let Some(next_hop) = self.dialog.as_ref().map(Dialog::next_hop) else { return };
        let content = self.subscription(io, &next_hop, seconds);
        self.send(io, Method::Subscribe, &content);
    }

    /// Suspends or resumes the request (4.5.4.2.3.2.2).
    fn publish(&mut self, io: &mut Io<'_>, open: bool) {
        let content = self
            .identified()
            .with(Name::Event, "presence")
            .with(Name::Expires, io.seconds_until(self.expires).to_string());
        let mut content =
            content.with_body(package::PIDF, package::presence(&self.caller_uri(), open));
        self.conditional = self.publication.is_some();
        self.publication
            .take()
            .into_iter()
            .for_each(|publication| content.add(Name::SipIfMatch, publication.into_string()));
        self.send(io, Method::Publish, &content);
        self.state = if open { State::Queued } else { State::Suspended };
    }

    fn send(&mut self, io: &mut Io<'_>, method: Method, content: &Content<'_>) {
        self.changed = true;
        if let Some(dialog) = &mut self.dialog {
            io.sip.send(Owner(self.id), dialog.request(method.as_str(), 70, content));
        }
    }

    /// The subscription lasts this much longer. If that is short of CC-T3, it is refreshed in time.
    fn granted(&mut self, io: &Io<'_>, seconds: Option<u64>) {
        let Some(seconds) = seconds else { return };
        let (now, lasts) = (io.sip.now(), Duration::from_secs(seconds));
        // A notifier that only counts down would otherwise be asked ever more often.
        let needed = now + lasts < self.expires && seconds >= 4;
        self.refresh = if needed {
            now + (lasts - (lasts / 2).min(Duration::from_secs(32)))
        } else {
            Moment::NEVER
        };
    }
}

impl User {
    pub(super) fn request_at(&self, id: u64) -> Option<usize> {
        self.requests.iter().position(|request| request.id == id)
    }

    pub(super) fn is_being_recalled(&self) -> bool {
        self.requests.iter().any(|request| matches!(request.state, State::Recalling(_)))
    }

    pub(super) fn invoke(&mut self, io: &mut Io<'_>, call: Invocation, asker: (usize, Owner)) {
        let (settings, now) = (io.settings, io.sip.now());
        let is_identical = |old: &Request| {
            (old.call.kind, &old.call.callee) == (call.kind, &call.callee)
                && (old.call.media == call.media || !settings.identical_media)
        };
        if settings.identical == Identical::Refuse && self.requests.iter().any(is_identical) {
            return io.effects.push(Effect::Reply { asker, reply: Reply::AlreadyQueued });
        }
        let Some(monitor) = Uri::parse(&call.monitor)
            .filter(|_| self.requests.len() < usize::from(settings.caller_queue))
        else {
            return io.effects.push(Effect::Reply { asker, reply: Reply::DeniedForNow });
        };
        let direct = settings.subscribe_via == SubscribeVia::Direct
            || io.sip.is_local(monitor.host, monitor.port);
        let (uri, route) = (
            marked(&monitor, call.kind),
            if direct { String::new() } else { originating_route(io) },
        );
        let (id, lasts) = (io.sip.ids.random(), settings.t3.of(call.kind));
        let state = State::Requesting { asker, until: now + settings.t2 };
        let request = Request {
            id,
            call,
            state,
            dialog: None,
            expires: now + settings.t2 + lasts,
            refresh: Moment::NEVER,
            retention: false,
            redirect: None,
            publication: None,
            conditional: false,
            found_busy: 0,
            busy_until: Moment::NEVER,
            changed: true,
        };

        let target = Target { uri: &uri, route: &route, max_forwards: 70 };
        let content = request
            .subscription(io, &target.next_hop(), lasts.as_secs() + EXPIRY_MARGIN)
            .with(Name::PChargingVector, new_charging(&mut io.sip.ids, io.plan).1);
        let call_id = io.sip.ids.call_id(Lineage(0));
        io.sip.send(
            Owner(id),
            sip::Request::initial("SUBSCRIBE", &target, &call_id, &tag(id), 1, &content),
        );
        self.requests.push(request);
    }

    /// Takes a request out. A call that still waits for its answer gets `denial`.
    pub(super) fn drop_request(
        &mut self,
        io: &mut Io<'_>,
        at: usize,
        denial: Reply,
        why: &'static str,
    ) -> Request {
        let request = self.requests.remove(at);
        match &request.state {
            State::Requesting { asker, .. } => {
                io.effects.push(Effect::Reply { asker: *asker, reply: denial })
            }
            state => {
                if let State::Recalling(recall) = state {
                    recall.abandon(io);
                }
                io.decide(
                    self.key(),
                    SessionCase::Originating,
                    request.call.kind,
                    "TS 24.642 4.5.4.2.2",
                    Outcome::Ended,
                    why,
                );
            }
        }
        request
    }

    /// Ends a request at both servers (4.5.4.2.2.1.1).
    pub(super) fn revoke_request(&mut self, io: &mut Io<'_>, at: usize, why: &'static str) {
        self.drop_request(io, at, Reply::DeniedForNow, why).resubscribe(io, 0);
    }

    pub(super) fn subscription_answered(&mut self, io: &mut Io<'_>, id: u64, response: &Message) {
        let Some(at) = self.request_at(id) else { return };
        let (request, first) = (&mut self.requests[at], response.cseq() == 1);
        let overtaken =
            request.dialog.as_ref().is_some_and(|dialog| response.cseq() < dialog.cseq());
        request.changed = true;
        match (response.method(), response.status()) {
            (_, ..200) => {}
            (Method::Subscribe, ..300) => {
                request.dialog.get_or_insert_with(|| Dialog::answered_by(response));
                request.granted(io, response.number(Name::Expires));
            }
            (Method::Subscribe, status) if first => {
                let passing = matches!(status, 408 | 480 | 486 | 500..600) && status != 501;
                self.drop_request(
                    io,
                    at,
                    if passing { Reply::DeniedForNow } else { Reply::Denied },
                    "denied",
                );
            }
            (_, ..300) => {
                request.publication = response
                    .header(Name::SipEtag)
                    .filter(|tag| syntax::is_token(tag) && tag.len() <= 128)
                    .map(Box::from)
            }
            // The subscription stands for as long as was last granted (RFC 6665 4.1.2.2).
            (Method::Subscribe, 408 | 500 | 502..600) => {
                request.refresh = io.sip.now() + REFRESH_RETRY
            }
            // The request has moved on, so what was published no longer matters.
            (_, 412 | 500) if matches!(request.state, State::Recalling(_)) => {}
            // Our last publication has been forgotten (RFC 3903 4.4).
            (_, 412) if request.conditional => {
                request.publish(io, matches!(request.state, State::Queued))
            }
            (_, 412 | 500) if overtaken => {}
            _ => {
                self.revoke_request(io, at, "the callee's server no longer has it");
                io.effects.push(Effect::Text(self.key().clone(), CANCELLED));
            }
        }
    }

    /// Handles a NOTIFY; `None` if it belongs to no dialog of this request's.
    pub(super) fn notified(
        &mut self,
        io: &mut Io<'_>,
        id: u64,
        notify: &Message,
    ) -> Option<Response<'static>> {
        let at = self.request_at(id)?;
        if notify.is_of_event("refer") {
            self.refer_progressed(io, at, notify);
            return Some(Response::new(200));
        } else if !notify.is_of_event(package::EVENT) {
            return Some(Response::explained(489, "Bad Event"));
        }
        let (key, request) = (self.identities[0].clone(), &mut self.requests[at]);
        match &mut request.dialog {
            // It may overtake the 202 (RFC 6665 4.1.2.4).
            None => request.dialog = Some(Dialog::notified(notify, 1)),
            Some(dialog) if !dialog.carries(notify) => return None,
            Some(dialog) => match dialog.accept(notify) {
                true => dialog.retarget(notify),
                false => return Some(Response::explained(500, "CSeq Out Of Order")),
            },
        }
        request.changed = true;
        if package::is_terminated(notify) {
            let waited = matches!(request.state, State::Queued | State::Suspended);
            let ended =
                self.drop_request(io, at, Reply::DeniedForNow, "ended by the callee's server").call;
            // A monitor may keep only the newer of two such requests (RFC 6910 7.2).
            let replaced = self.requests[at..]
                .iter()
                .any(|new| (new.call.kind, &new.call.callee) == (ended.kind, &ended.callee));
            io.effects.extend((waited && !replaced).then_some(Effect::Text(key, CANCELLED)));
            return Some(Response::new(200));
        }
        let body = Notification::read(notify.body());
        if let (State::Requesting { asker, .. }, Some(_)) = (&request.state, body.state) {
            request.expires = io.sip.now() + io.settings.t3.of(request.call.kind);
            io.effects.push(Effect::Reply {
                asker: *asker,
                reply: Reply::Queued { id, expires: io.wall_time(request.expires) },
            });
            (request.state, request.retention) = (State::Queued, body.retention);
        }
        request.granted(
            io,
            notify
                .header(Name::SubscriptionState)
                .and_then(|state| syntax::number(Params::after(state).1.get("expires")?)),
        );
        if let Some(uri) = body.uri {
            let is_other = Uri::parse(&uri).is_some_and(|uri| {
                io.plan.identity(&uri) != request.call.callee
                    && !io.plan.is_emergency(&uri, Location::Home)
            });
            request.redirect = is_other.then(|| uri.into());
        }
        match (body.state, &request.state) {
            (Some(package::State::Ready), State::Queued | State::Suspended) => {
                request.state = State::Ready
            }
            (Some(package::State::Queued), State::Recalling(recall)) if !recall.is_calling() => {
                recall.abandon(io);
                request.state = State::Queued;
            }
            _ => {}
        }
        Some(Response::new(200))
    }

    /// The completion call has rung, been answered or failed (4.5.4.2.3.2.4).
    pub(super) fn caller_called(&mut self, io: &mut Io<'_>, at: usize, again: bool) {
        let request = &mut self.requests[at];
        match request.state {
            State::Recalling(_) if again && request.retention => {
                (request.state, request.changed) = (State::Queued, true)
            }
            State::Recalling(_) => self.revoke_request(io, at, "the completion call was made"),
            _ => {}
        }
    }

    pub(super) fn review_requests(&mut self, io: &mut Io<'_>) {
        let now = io.sip.now();
        for at in (0..self.requests.len()).rev() {
            let request = &mut self.requests[at];
            if request.busy_until <= now {
                request.busy_until = Moment::NEVER;
            }
            match &request.state {
                State::Requesting { until, .. } if *until <= now => {
                    self.revoke_request(io, at, "CC-T2 ran out")
                }
                State::Recalling(recall) if recall.until <= now => {
                    self.revoke_request(io, at, "the recall was not accepted")
                }
                _ if request.expires <= now => self.revoke_request(io, at, "CC-T3 ran out"),
                _ if request.refresh <= now => {
                    request.refresh = Moment::NEVER;
                    request.resubscribe(io, io.seconds_until(request.expires) + EXPIRY_MARGIN);
                }
                _ => {}
            }
        }
        // Those that are ready first, so that the suspended stay so while one of them is recalled.
        for ready in [true, false] {
            for at in 0..self.requests.len() {
                let waits = if ready {
                    matches!(self.requests[at].state, State::Ready)
                } else {
                    matches!(self.requests[at].state, State::Suspended)
                };
                if waits {
                    self.serve_request(io, at, ready);
                }
            }
        }
    }

    fn serve_request(&mut self, io: &mut Io<'_>, at: usize, ready: bool) {
        let (said_busy, kind) =
            (self.requests[at].busy_until != Moment::NEVER, self.requests[at].call.kind);
        let busy = said_busy || self.is_being_recalled() || self.is_in_a_call(io);
        let outcome = match (ready, busy) {
            (true, false) => return self.recall(io, at),
            (false, true) => return,
            (true, true) => Outcome::Suspended,
            (false, false) => {
                self.queue.yield_until(io.sip.now() + RESUMPTION);
                Outcome::Resumed
            }
        };
        self.requests[at].publish(io, !busy);
        io.decide(
            self.key(),
            SessionCase::Originating,
            kind,
            "TS 24.642 4.5.4.2.3.2.2",
            outcome,
            "",
        );
    }
}
