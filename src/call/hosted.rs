//! A party whose session is with this server for the length of a call, or with a media server that
//! they never asked for. Their requests are for [`Screen::takes`](super::Screen::takes).

use std::sync::Arc;

use super::contact::Contact;
use super::end::Phase;
use super::session_timer::{self, Terms};
use super::setup::Caller;
use super::{Call, Cause, Crossing, Early, Event, Io, LegId, Sent, Settings, Taken};
use crate::sip::{Content, Headers, Message, Method, Owner, Response, ServerId};

impl Taken {
    /// For a response that somebody else is to send.
    pub fn id(&self) -> ServerId {
        self.id
    }
}

impl Call {
    /// A call without an incoming leg, for [`Call::dial_aside`]. `invite` stands in for a caller's.
    pub fn unasked(id: Owner, invite: Arc<Message>) -> Self {
        Self::with_caller(id, Caller::Served, Contact::on(0), invite)
    }

    /// Gives the caller a 2xx of our own, in an early dialog of ours or a new one.
    pub fn host_caller(
        &mut self,
        io: &mut Io<'_>,
        early: Option<Early>,
        mut response: Response<'_>,
    ) {
        let Some(terms) =
            self.waiting().map(|(setup, _)| Terms::granted(io.settings, &setup.invite))
        else {
            return;
        };
        let Some(at) = early.and_then(|it| self.place(it.0)).or_else(|| self.add_caller_end())
        else {
            return;
        };
        let end = &mut self.ends[at];
        (end.local, end.phase) = (true, Phase::Confirmed);
        end.timer.start(io.sip.now(), terms);
        let crossing = Crossing::to_caller(None, Method::Invite, response.status);
        io.screen.screen(crossing, &mut response.content);
        terms.grant(&mut response.content);
        self.respond_to_caller(io, at, response, None);
        self.answered(io, LegId::INCOMING);
    }

    /// Makes a party of a leg that was dialled aside, by the answer that it [joined](Event::Joined) with.
    pub fn take_in(&mut self, io: &mut Io<'_>, leg: LegId, answer: &Message) {
        let Some(end) = self.confirmed_end(leg).map(|at| &mut self.ends[at]) else { return };
        end.learn(answer);
        end.timer.start(io.sip.now(), end.timer.terms.agreed(answer));
        self.limit = io.sip.now() + io.settings.length_limit;
    }

    /// From now on this party's session is with us, and whoever they talked to is left alone.
    pub fn host(&mut self, io: &mut Io<'_>, leg: LegId) {
        let Some(at) = self.confirmed_end(leg) else { return };
        self.disconnect(at);
        self.ends[at].local = true;
        self.ends[at].pay_ack(io.sip, Content::new());
    }

    /// Connects a party who has answered with an offer to the leg that has given this answer to it.
    /// False if either is gone, or it is no answer.
    pub fn bridge(
        &mut self,
        io: &mut Io<'_>,
        [party, other]: [LegId; 2],
        answer: &Message,
    ) -> bool {
        self.take_in(io, other, answer);
        let (Some(at), Some(across), Some(sdp)) =
            (self.confirmed_end(party), self.confirmed_end(other), answer.sdp())
        else {
            return false;
        };
        self.connect(at, across);
        self.ends[across].pay_ack(io.sip, Content::new());
        self.ends[at].pay_ack(io.sip, Content::new().with_body("application/sdp", sdp));
        true
    }

    /// Sends a re-INVITE with an offer of our own, whose outcome is an
    /// [`Event::Responded`]. `None` while another is under way.
    pub fn offer_own(
        &mut self,
        io: &mut Io<'_>,
        leg: LegId,
        mut content: Content<'_>,
    ) -> Option<Sent> {
        let at = self.confirmed_end(leg).filter(|at| !self.is_negotiating(*at))?;
        let end = Some(&mut self.ends[at]).filter(|end| end.unacknowledged.is_none())?;
        end.own_origin = true;
        end.adapt(&mut content);
        // The other party's feature tags hold until the offer is accepted.
        end.contact.clone().write(io.sip, &mut content);
        end.timer.terms.ask(&mut content);
        let sdp = content.sdp().map(Arc::from);
        let request = self.own_request(io, at, Method::Invite, content);
        self.send_own(io, at, Method::Invite, request);
        let exchange = self.exchanges.last_mut()?;
        (exchange.reported, exchange.sdp) = (true, sdp);
        Some(Sent { end: self.ends[at].id, cseq: self.ends[at].dialog.cseq() })
    }

    pub(super) fn note_description(&self, io: &mut Io<'_>, at: usize, answer: &Message) {
        let sdp = self.ends[at].local.then(|| answer.sdp()).flatten();
        io.events.extend(sdp.map(|sdp| Event::Described { sdp: sdp.into() }));
    }

    /// Why a taken re-INVITE or UPDATE cannot be accepted now.
    pub fn hindrance(&self, settings: &Settings, taken: &Taken) -> Option<Response<'static>> {
        let request = &*taken.request;
        let negotiates = request.method() == Method::Invite || request.sdp().is_some();
        match self.place(taken.end) {
            Some(at) if negotiates && self.is_negotiating(at) => Some(Response::new(491)),
            _ => session_timer::too_short(settings, request),
        }
    }

    /// Takes the remote target from a request that somebody else answers.
    pub fn retarget(&mut self, taken: &Taken) {
        self.place(taken.end)
            .into_iter()
            .for_each(|at| self.ends[at].dialog.retarget(&taken.request));
    }

    /// The description that this party last gave the one they are connected to, or else last got.
    pub fn last_description(&self, leg: LegId) -> Option<Vec<u8>> {
        let at = self.confirmed_end(leg)?;
        Some(self.ends[self.peer(at).unwrap_or(at)].sdp.as_ref()?.bytes())
    }

    /// The leg of an open dialog, whichever of its tags is ours.
    pub fn leg_of_dialog(&self, call_id: &str, one: &str, other: &str) -> Option<LegId> {
        let at =
            self.find_end(call_id, one, other).or_else(|| self.find_end(call_id, other, one))?;
        Some(&self.ends[at]).filter(|end| end.is_open()).map(|end| end.leg)
    }

    pub fn has_early_dialog(&self) -> bool {
        self.ends.iter().any(|end| end.is_early())
    }

    /// Ends all that is left of the call, as a party does who hangs up.
    pub fn release(&mut self, io: &mut Io<'_>) {
        self.fail(io, None, Response::new(480), Cause::Server, "");
        self.drop_legs(io, |_| true, Cause::Server, "");
        self.end_call(io, Cause::Server);
        for at in 0..self.ends.len() {
            if self.ends[at].is_confirmed() {
                self.send_bye(io, at, None, Content::new());
            }
        }
    }
}
