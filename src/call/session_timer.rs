//! Session timers (RFC 4028). Each dialog has its own, so one party's lack of them does not
//! matter to the other, and a party that vanishes is noticed.

use std::time::Duration;

use super::description::Description;
use super::end::End;
use super::{Call, Cause, Crossing, Io, LegId, Settings, glare_pause};
use crate::saved::saved;
use crate::sip::syntax::Params;
use crate::sip::{Content, Headers, Message, Method, Moment, Name, Response, sdp};

/// The least interval that the RFC allows, in seconds.
const FLOOR: u32 = 90;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Refresher {
    #[default]
    Open,
    Us,
    Them,
}

saved!(enum Refresher { 0 => Open, 1 => Us, 2 => Them });

/// What is asked or agreed on one dialog.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Terms {
    /// In seconds; 0 for no timer.
    interval: u32,
    /// The greatest Min-SE seen; 0 for none.
    minimum: u32,
    refresher: Refresher,
    /// Whether the far side knows the extension.
    supported: bool,
    /// How often a 422 has made us ask again.
    raised: u8,
}

saved!(Terms { interval, minimum, refresher, supported; raised = 0 });

#[derive(Debug)]
pub(super) struct SessionTimer {
    pub terms: Terms,
    pub due: Moment,
    /// The other party has changed its description, and this one has yet to hear of it.
    reoffer: bool,
    /// The refresh that is due or under way is the second try.
    retrying: bool,
    /// The party has not refreshed since a restart, and may have left during it. So the next
    /// refresh is ours, whoever's it was.
    doubted: bool,
}

saved!(SessionTimer { terms, due, reoffer; retrying = false, doubted = false });

impl Default for SessionTimer {
    fn default() -> Self {
        let (terms, reoffer, retrying, doubted) = Default::default();
        Self { terms, due: Moment::NEVER, reoffer, retrying, doubted }
    }
}

fn supports(request: &Message) -> bool {
    request.lists(Name::Supported, "timer") || request.lists(Name::Require, "timer")
}

fn names_refresher(message: &Message, role: &str) -> bool {
    message
        .header(Name::SessionExpires)
        .is_some_and(|value| Params::after(value).1.is("refresher", role))
}

/// The seconds in Retry-After, which a comment may follow.
fn retry_after(response: &Message) -> Option<u32> {
    response.header(Name::RetryAfter)?.split([' ', '(', ';']).next()?.parse().ok()
}

pub(super) fn too_short(settings: &Settings, request: &Message) -> Option<Response<'static>> {
    let least = settings.min_session_expires.as_secs();
    let short = request.number::<u64>(Name::SessionExpires)? < least && supports(request);
    short.then(|| Response::new(422).with(Name::MinSe, least.to_string()))
}

impl Terms {
    /// What we ask of a callee: the caller's interval, or else ours.
    pub fn onward(settings: &Settings, request: &Message) -> Self {
        let minimum = request.number(Name::MinSe).unwrap_or(0);
        let interval = match request
            .number(Name::SessionExpires)
            .unwrap_or(settings.session_expires.as_secs() as u32)
        {
            0 => 0,
            interval => interval.max(minimum).max(FLOOR),
        };
        Self { interval, minimum, ..Self::default() }
    }

    /// What our 2xx to this request says (9).
    pub fn granted(settings: &Settings, request: &Message) -> Self {
        let supported = supports(request);
        let refresher = if supported && !names_refresher(request, "uas") {
            Refresher::Them
        } else {
            Refresher::Us
        };
        Self { refresher, supported, ..Self::onward(settings, request) }
    }

    /// What holds after this 2xx to our request. If it names no interval, we refresh at the one
    /// that we asked for (7.2).
    pub fn agreed(self, response: &Message) -> Self {
        let interval = response
            .number::<u32>(Name::SessionExpires)
            .map_or(self.interval, |interval| interval.max(FLOOR));
        let refresher =
            if names_refresher(response, "uas") { Refresher::Them } else { Refresher::Us };
        Self { interval, refresher, ..self }
    }

    /// Takes the Min-SE of a 422, and returns the request to send again (7.3).
    pub fn raise(&mut self, response: &Message, request: Option<&[u8]>) -> Option<Message> {
        let minimum = response
            .number(Name::MinSe)
            .filter(|minimum| response.status() == 422 && *minimum > self.interval)?;
        // Two refusals are what a proxy and then the callee may need. More would never end.
        self.raised = self.raised.checked_add(1).filter(|raised| *raised <= 2)?;
        (self.interval, self.minimum) = (minimum, minimum);
        Message::parse(request?).ok()
    }

    /// Writes the terms into a request.
    pub fn ask(self, content: &mut Content<'_>) {
        content.remove_token(Name::Require, "timer");
        content.add_token(Name::Supported, "timer");
        self.write(content, "uac", "uas");
        if self.minimum > 0 {
            content.add(Name::MinSe, self.minimum.to_string());
        }
    }

    /// Writes the terms into a 2xx.
    pub fn grant(self, content: &mut Content<'_>) {
        if self.supported && self.interval > 0 {
            content.add_token(Name::Require, "timer");
        } else {
            content.remove_token(Name::Require, "timer");
        }
        self.write(content, "uas", "uac");
    }

    fn write(self, content: &mut Content<'_>, us: &str, them: &str) {
        let (label, role) = match self.refresher {
            Refresher::Open => ("", ""),
            Refresher::Us => (";refresher=", us),
            Refresher::Them => (";refresher=", them),
        };
        if self.interval > 0 {
            content.add(
                Name::SessionExpires,
                [itoa::Buffer::new().format(self.interval), label, role].concat(),
            );
        }
    }
}

impl SessionTimer {
    /// An offer that has waited for an ACK goes out now.
    pub fn hasten(&mut self, now: Moment) {
        if self.reoffer {
            self.due = now;
        }
    }

    pub fn offer_at(&mut self, due: Moment) {
        (self.reoffer, self.due) = (true, due);
    }

    pub fn doubt(&mut self, earliest: Moment, latest: Moment) {
        (self.doubted, self.due) = (true, self.due.clamp(earliest, latest));
    }

    /// Restarts the timer: to refresh halfway, or to give up shortly before the end (10).
    pub fn start(&mut self, now: Moment, terms: Terms) {
        self.terms = Terms { minimum: terms.minimum.max(self.terms.minimum), raised: 0, ..terms };
        (self.retrying, self.doubted) = (false, false);
        let interval = u64::from(terms.interval);
        self.due = match terms.refresher {
            _ if self.reoffer => now,
            _ if interval == 0 => Moment::NEVER,
            Refresher::Them => now + Duration::from_secs(interval - (interval / 3).min(32)),
            Refresher::Us | Refresher::Open => now + Duration::from_secs(interval / 2),
        };
    }
}

impl Call {
    pub(super) fn session_timer_fired(&mut self, io: &mut Io<'_>, at: usize) {
        let (end, now) = (&self.ends[at], io.sip.now());
        if end.timer.terms.refresher == Refresher::Them && !end.timer.reoffer && !end.timer.doubted
        {
            return self.hang_up(io, Cause::SessionTimer);
        }
        let busy = self
            .exchanges
            .iter()
            .any(|exchange| matches!(exchange.method, Method::Invite | Method::Update));
        if busy || end.unacknowledged.is_some() || end.owed_ack.is_some() {
            self.ends[at].timer.due = now + Duration::from_secs(1);
            return;
        }
        // A re-INVITE repeats the description in force, version and all (RFC 3264 8).
        let description = end.sdp.as_ref().filter(|_| end.timer.reoffer || !end.allows_update);
        let (method, mut content) = match description {
            Some(description) => {
                (Method::Invite, Content::new().with_body("application/sdp", description.bytes()))
            }
            None => (Method::Update, Content::new()),
        };
        let end = &mut self.ends[at];
        end.contact.write(io.sip, &mut content);
        end.timer.terms.ask(&mut content);
        let request = self.own_request(io, at, method, content);
        self.send_own(io, at, method, request);
        let timer = &mut self.ends[at].timer;
        (timer.due, timer.reoffer) = (Moment::NEVER, false);
    }

    /// Handles the final response to a refresh of our own.
    pub(super) fn refresh_answered(&mut self, io: &mut Io<'_>, at: usize, response: &Message) {
        let (end, now) = (&mut self.ends[at], io.sip.now());
        match response.status() {
            ..300 => self.pass_on_change(io, at, response),
            491 => {
                end.timer.due = now + glare_pause(&mut io.sip.ids, end.leg != LegId::INCOMING);
                end.timer.reoffer = response.method() == Method::Invite;
            }
            405 | 501 if response.method() == Method::Update && end.sdp.is_some() => {
                (end.allows_update, end.timer.due) = (false, now)
            }
            // The next regular refresh would come after the party has given up (10).
            500 | 503
                if !end.timer.retrying
                    && let Some(wait) = retry_after(response) =>
            {
                let wait = wait.min(end.timer.terms.interval.max(FLOOR) / 8);
                end.timer.due = now + Duration::from_secs(wait.into());
                end.timer.reoffer = response.method() == Method::Invite;
                end.timer.retrying = true;
            }
            // A party that refuses is still there. If it minds the missed refresh, it sends BYE.
            _ => end.timer.start(now, end.timer.terms),
        }
    }

    /// The answer to our refresh may differ from what the other party last heard.
    pub(super) fn pass_on_change(&mut self, io: &mut Io<'_>, at: usize, response: &Message) {
        let Some(peer) = self.open_peer(at) else { return self.note_description(io, at, response) };
        let mut content = Content::relayed(response);
        io.screen.screen(
            Crossing::request(Some(self.ends[at].leg), self.ends[peer].leg, Method::Invite),
            &mut content,
        );
        self.ends[peer].reoffer(io.sip.now(), content);
    }
}

impl End {
    /// Has the next refresh come now, with this description, if that is news to the far side.
    pub fn reoffer(&mut self, now: Moment, mut content: Content<'_>) {
        self.adapt(&mut content);
        if let (Some(old), Some(new)) = (&self.sdp, content.sdp())
            && sdp::differs(&old.bytes(), new)
        {
            self.sdp = Some(Description::new(new));
            self.timer.offer_at(now);
        }
    }
}
