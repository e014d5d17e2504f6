//! Third-party call control: connects the party on an established leg to a new one (RFC 3725 4.1).
//!
//! The new party is called first, and what they describe is offered to the party who stays. Until
//! that is accepted nothing of the old connection changes, so a failure leaves nothing to undo.

use super::exchange::Exchange;
use super::{Call, Crossing, Event, Io, LegId, glare_pause};
use crate::sip::{Content, Headers, Message, Method, Moment, Name, Target, sdp};

/// How often an offer that crosses the party's own is made again.
const MAX_GLARES: u8 = 3;

#[derive(Debug)]
pub(super) struct Reconnection {
    stays: LegId,
    new: LegId,
    /// The new party's 2xx.
    answer: Option<Message>,
    step: Step,
    glares: u8,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Step {
    /// For the new party, or for an offer that is under way with the one who stays.
    Waiting,
    /// After a 491.
    Resting(Moment),
    Offered,
}

impl Reconnection {
    pub fn deadline(&self) -> Moment {
        if let Step::Resting(until) = self.step { until } else { Moment::NEVER }
    }
}

impl Call {
    /// Calls `target`, and connects the party on `stays` to whoever answers. `content` needs From
    /// and To, is not screened, and is best without an offer. The new leg rings with
    /// [`Event::Progress`], and the outcome is an [`Event::Reconnected`].
    ///
    /// The former party's dialog then stays, connected to nobody, until their BYE or
    /// [`Call::end_aside`]. `None` if `stays` is not established, or another is under way.
    pub fn reconnect(
        &mut self,
        io: &mut Io<'_>,
        stays: LegId,
        target: &Target<'_>,
        content: Content<'_>,
    ) -> Option<LegId> {
        self.confirmed_end(stays).filter(|_| self.reconnection().is_none())?;
        let new = self.dial_aside(io, target, content)?;
        self.rare.get_or_insert_default().reconnection =
            Some(Reconnection { stays, new, answer: None, step: Step::Waiting, glares: 0 });
        Some(new)
    }

    fn reconnection(&mut self) -> Option<&mut Reconnection> {
        self.rare.as_mut()?.reconnection.as_mut()
    }

    /// Sees each response to an INVITE that starts a leg, before the set-up does.
    pub(super) fn note_new_party(&mut self, io: &mut Io<'_>, response: &Message) {
        let dialled = self.setup.as_ref().and_then(|setup| setup.dialling(response.local_tag()));
        let Some(it) = self.reconnection().filter(|it| Some(it.new) == dialled) else { return };
        match response.status() {
            status @ ..200 => io.events.push_back(Event::Progress { leg: it.new, status }),
            200..300 => it.answer = Some(response.clone()),
            _ => {}
        }
    }

    /// Takes the next step, if what has just happened allows one.
    pub(super) fn pursue_reconnection(&mut self, io: &mut Io<'_>) {
        let Some(&mut Reconnection { stays, new, step, .. }) = self.reconnection() else { return };
        let (Some(at), true) = (self.confirmed_end(stays), self.is_established(new)) else {
            if !self.is_established(stays) || !self.is_dialling(new) {
                let failure = io.events.iter().find_map(|event| match *event {
                    Event::Ended { leg, status: status @ 300.., .. } if leg == new => Some(status),
                    _ => None,
                });
                self.abandon_reconnection(io, failure.unwrap_or(487));
            }
            return;
        };
        let step = match step {
            Step::Offered => step,
            Step::Resting(until) if until > io.sip.now() => step,
            _ if self.is_negotiating(at) || self.ends[at].unacknowledged.is_some() => Step::Waiting,
            _ => match self.offer_new_party(io, at, new) {
                Some(()) => Step::Offered,
                None => return self.abandon_reconnection(io, 488),
            },
        };
        self.reconnection().into_iter().for_each(|it| it.step = step);
    }

    fn offer_new_party(&mut self, io: &mut Io<'_>, at: usize, new: LegId) -> Option<()> {
        let answer = self.reconnection()?.answer.clone()?;
        let offer = sdp::padded(answer.sdp()?, &self.ends[at].sdp.as_ref()?.bytes());
        let mut content = Content::new().with_body("application/sdp", offer);
        for name in [Name::Contact, Name::PAssertedIdentity, Name::Privacy] {
            content.copy(&answer, name);
        }
        let end = &mut self.ends[at];
        io.screen.screen(Crossing::request(Some(new), end.leg, Method::Invite), &mut content);
        end.own_origin = true;
        end.adapt(&mut content);
        // The old party's feature tags hold until the offer is accepted.
        end.contact.clone().write(io.sip, &mut content);
        end.timer.terms.ask(&mut content);
        let request = end.dialog.request("INVITE", 70, &content);
        self.send_own(io, at, Method::Invite, request);
        self.exchanges.last_mut()?.sdp = content.sdp().map(Into::into);
        Some(())
    }

    /// Whether this is the offer to the party who stays.
    pub(super) fn is_reconnecting(&self, exchange: &Exchange, at: usize) -> bool {
        let reconnection = self.rare.as_ref().and_then(|rare| rare.reconnection.as_ref());
        reconnection.is_some_and(|it| {
            it.step == Step::Offered
                && (exchange.method, it.stays) == (Method::Invite, self.ends[at].leg)
        })
    }

    /// Handles the final response to that offer.
    pub(super) fn reconnection_answered(&mut self, io: &mut Io<'_>, at: usize, response: &Message) {
        let pause = glare_pause(&mut io.sip.ids, true);
        let Some(it) = self.reconnection() else { return };
        match response.status() {
            491 if it.glares < MAX_GLARES => {
                (it.glares, it.step) = (it.glares + 1, Step::Resting(io.sip.now() + pause))
            }
            status @ 300.. => self.abandon_reconnection(io, status),
            _ => self.complete_reconnection(io, at, response),
        }
    }

    fn complete_reconnection(&mut self, io: &mut Io<'_>, at: usize, response: &Message) {
        let Some(Reconnection { new, answer: Some(answer), .. }) =
            self.rare.as_mut().and_then(|rare| rare.reconnection.take())
        else {
            return;
        };
        let Some(joined) = self.confirmed_end(new) else { return };
        self.disconnect(at);
        self.connect(at, joined);
        self.ends[at].contact.write(io.sip, &mut Content::relayed(&answer));
        let mut content = Content::new();
        if let Some((ours, theirs)) = response.sdp().zip(answer.sdp()) {
            content = content.with_body("application/sdp", sdp::trimmed(ours, theirs));
        }
        io.screen
            .screen(Crossing::request(Some(self.ends[at].leg), new, Method::Ack), &mut content);
        let end = &mut self.ends[joined];
        end.learn(&answer);
        end.timer.start(io.sip.now(), end.timer.terms.agreed(&answer));
        let offered = end.owed_ack.as_ref().is_some_and(|owed| owed.offer.is_some());
        end.pay_ack(io.sip, if offered { content } else { Content::new() });
        // A further offer tells them what the ACK could not, under versions that we count.
        end.own_origin = true;
        self.pass_on_change(io, at, response);
        io.events.push_back(Event::Reconnected { leg: new, status: 200 });
    }

    /// Gives up connecting anybody to a new leg, and ends that leg.
    pub fn abandon_reconnection(&mut self, io: &mut Io<'_>, status: u16) {
        if let Some(it) = self.rare.as_mut().and_then(|rare| rare.reconnection.take()) {
            self.end_aside(io, it.new);
            io.events.push_back(Event::Reconnected { leg: it.new, status });
        }
    }

    /// Leaves an end and its peer connected to nobody.
    pub(super) fn disconnect(&mut self, at: usize) {
        if let Some(peer) = self.peer(at) {
            self.ends[peer].peer = None;
        }
        self.ends[at].peer = None;
    }
}
