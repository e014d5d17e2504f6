//! Dialogs that end at this server instead of crossing it: an early dialog of our own with the
//! caller, a leg to a media server, and a caller whom we have called back.

use std::sync::Arc;

use super::acknowledge::Prack;
use super::contact::Contact;
use super::end::{End, EndId, Phase};
use super::setup::{Caller, Setup};
use super::{Call, Cause, Crossing, Event, Io, LegId};
use crate::saved::saved;
use crate::sip::syntax::Params;
use crate::sip::{
    ClientId, Content, Dialog, Headers, Message, Method, Name, Owner, Request, Response, ServerId,
    Target, sdp,
};

/// An early dialog of our own with the caller.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Early(pub(super) EndId);

saved!(Early(_));

/// The serial number in our tag towards a caller whom we call back.
const RECALL_TAG: u16 = 0;

impl Call {
    /// Opens an early dialog whose requests come as [`Event::Local`]. Returns it, and whether its
    /// response awaits a PRACK.
    pub fn open_early(
        &mut self,
        io: &mut Io<'_>,
        mut response: Response<'_>,
    ) -> Option<(Early, bool)> {
        let reliable = self.waiting()?.0.caller_pracks();
        let at = self.add_caller_end()?;
        self.ends[at].local = true;
        io.screen.screen(
            Crossing::to_caller(None, Method::Invite, response.status),
            &mut response.content,
        );
        self.respond_to_caller(io, at, response, reliable.then_some(Prack::Ours));
        Some((Early(self.ends[at].id), reliable))
    }

    pub(super) fn hand_up(&self, io: &mut Io<'_>, at: usize, id: ServerId, request: &Arc<Message>) {
        io.events.push_back(Event::Local {
            dialog: Early(self.ends[at].id),
            id,
            request: request.clone(),
        });
    }

    /// Answers an [`Event::Local`].
    pub fn respond_early(
        &mut self,
        io: &mut Io<'_>,
        dialog: Early,
        id: ServerId,
        mut response: Response<'_>,
    ) {
        if let Some(at) = self.place(dialog.0).filter(|_| response.content.sdp().is_some()) {
            self.ends[at].contact.write(io.sip, &mut response.content);
            self.ends[at].describe(response.content.sdp());
        }
        io.sip.respond(id, &response);
    }

    /// The caller is told that the dialog is over, if the call goes on.
    pub fn close_early(&mut self, dialog: Early) {
        if let Some(at) = self.place(dialog.0).filter(|at| self.ends[*at].is_early()) {
            self.ends[at].phase = Phase::Stale(487);
        }
    }

    /// Adds a leg whose answer is no answer to the call, but an [`Event::Joined`].
    pub fn dial_aside(
        &mut self,
        io: &mut Io<'_>,
        target: &Target<'_>,
        content: Content<'_>,
    ) -> Option<LegId> {
        if self.setup.is_none() {
            // An established call has forgotten its INVITE, so this leg's stands in for it.
            let invite = Request::initial("INVITE", target, "aside", "aside", 1, &content);
            let last = self.ends.iter().map(|end| end.leg.0).max()?;
            self.setup = Some(Setup::new(
                Caller::Served,
                Contact::on(0),
                Arc::new(invite.as_received()?),
                last,
            ));
        }
        self.add_leg(io, target, content, true)
    }

    /// Offers the party on a leg a changed form of the description that they last got. False if
    /// there is none.
    pub fn offer_anew(
        &mut self,
        io: &mut Io<'_>,
        leg: LegId,
        change: impl FnOnce(&[u8]) -> Option<Vec<u8>>,
    ) -> bool {
        let end = self.ends.iter_mut().find(|end| end.leg == leg && end.is_confirmed());
        let Some((new, end)) = end.and_then(|end| Some((change(&end.sdp.as_ref()?.bytes())?, end)))
        else {
            return false;
        };
        // From here on the versions are ours to count.
        end.own_origin = true;
        end.reoffer(io.sip.now(), Content::new().with_body("application/sdp", new));
        true
    }

    /// Sends such a leg its ACK, which is when a media server starts to play (RFC 4240 3).
    pub fn acknowledge_aside(&mut self, io: &mut Io<'_>, leg: LegId) {
        self.ends
            .iter_mut()
            .filter(|end| end.leg == leg)
            .for_each(|end| end.pay_ack(io.sip, Content::new()));
    }

    pub fn end_aside(&mut self, io: &mut Io<'_>, leg: LegId) {
        self.drop_leg(io, leg, 487);
        if let Some(at) = self.ends.iter().position(|end| end.leg == leg && end.is_confirmed()) {
            self.send_bye(io, at, None, Content::new());
            io.events.push_back(Event::Ended { leg, status: 200, cause: Cause::Server });
        }
    }

    /// The From tag for an INVITE without an offer whose answer is to become this call.
    pub fn recall_tag(id: Owner) -> String {
        super::tag(id, RECALL_TAG)
    }

    /// Takes on a caller who has answered such an INVITE (RFC 3725 4.3). `invite` is the request
    /// that they would have sent. Their offer awaits [`Call::acknowledge_recalled`].
    pub fn recalled(
        id: Owner,
        client: ClientId,
        answer: &Message,
        listener: u8,
        invite: Arc<Message>,
    ) -> Self {
        let mut call = Self::with_caller(id, Caller::Recalled, Contact::on(listener), invite);
        let mut end = End::new(
            LegId::INCOMING,
            RECALL_TAG,
            Contact::on(listener),
            Dialog::answered_by(answer),
        );
        end.learn(answer);
        end.owe_ack(client, answer, true);
        (end.phase, end.own_origin) = (Phase::Confirmed, true);
        call.add_end(end);
        call
    }

    /// Whether the caller is such a one, and waits for a leg to answer.
    pub fn is_recalled(&self) -> bool {
        self.recalled_end().is_some()
    }

    /// Answers their offer, or else parks their media. It moves to the leg that answers.
    pub fn acknowledge_recalled(&mut self, io: &mut Io<'_>, answer: Option<Vec<u8>>) {
        let Some(end) = self.recalled_end().map(|at| &mut self.ends[at]) else { return };
        let Some(offer) = end.owed_ack.as_ref().and_then(|owed| owed.offer.as_ref()) else {
            return;
        };
        let answer = answer.unwrap_or_else(|| sdp::parked(offer, io.sip.ids.random() >> 1));
        end.pay_ack(io.sip, Content::new().with_body("application/sdp", answer));
    }

    /// The end of a caller whom we called back, while they wait for a leg to answer.
    pub(super) fn recalled_end(&self) -> Option<usize> {
        self.setup.as_ref().filter(|setup| setup.caller == Caller::Recalled)?;
        self.ends.iter().position(|end| end.leg == LegId::INCOMING)
    }

    /// Tells such a caller of a failure, in the only way that is left.
    pub(super) fn fail_recalled(&mut self, io: &mut Io<'_>, at: usize, failure: &Response<'_>) {
        // A protocol may be named only once (RFC 3326 2).
        let others = failure
            .content
            .values(Name::Reason)
            .filter(|reason| !Params::after(reason).0.eq_ignore_ascii_case("SIP"));
        let own = format!("SIP;cause={}", failure.status);
        let reason = others.fold(own, |all, reason| all + ", " + reason);
        if self.ends[at].is_confirmed() {
            self.send_bye(io, at, None, Content::new().with(Name::Reason, reason));
        }
    }
}
