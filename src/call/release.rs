//! The end of a dialog or a call. A BYE is answered at once and sent on, so a silent far side
//! holds nothing up.

use super::end::Phase;
use super::{Call, Cause, Crossing, Event, Io, LegId};
use crate::sip::{
    ClientId, Content, Dialog, Headers, Message, Method, Moment, Name, Owner, Response, ServerId,
    Stack, sdp, syntax,
};

/// More requests than an early dialog would have seen.
const FORGOTTEN_REQUESTS: u32 = 1000;

/// What a BYE does to the party across the call.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Parting {
    Both,
    /// Their dialog stays, connected to nobody, until their own BYE or [`Call::end_aside`].
    Alone,
}

/// Acknowledges and ends the dialog of a 2xx that nobody wants: a second fork's, or one that came
/// after its call was over (RFC 3261 13.2.2.4).
pub fn dismiss(sip: &mut Stack, id: ClientId, response: &Message) {
    if response.method() != Method::Invite || response.status() / 100 != 2 {
        return;
    }
    let mut dialog = Dialog::answered_by(response);
    // Whether our INVITE made the offer is forgotten. If it did, this body is ignored.
    let answer = response
        .sdp()
        .map(|offer| Content::new().with_body("application/sdp", sdp::declining(offer)));
    sip.acknowledge(
        id,
        response.recipient_tag(),
        dialog.ack(response.cseq(), &answer.unwrap_or_default()),
    );
    dialog.skip(FORGOTTEN_REQUESTS);
    sip.send(Owner::NOBODY, dialog.request("BYE", 70, &Content::new()));
}

pub(super) fn reason_of(message: &Message) -> String {
    syntax::join(message.lines(Name::Reason))
}

impl Call {
    pub(super) fn bye(&mut self, io: &mut Io<'_>, at: usize, id: ServerId, bye: &Message) {
        let (leg, mut answer) = (self.ends[at].leg, Response::new(200));
        let from_caller = leg == LegId::INCOMING;
        if self.ends[at].is_confirmed()
            && io.screen.part(leg, &mut answer.content) == Parting::Alone
            && let Some(peer) = self.open_peer(at)
        {
            // It may have overtaken the ACK that the other party is owed.
            self.take_ack(io, at, None);
            self.disconnect(peer);
        }
        io.sip.respond(id, &answer);
        let peer = self.open_peer(at);
        let cause = if from_caller { Cause::Caller } else { Cause::Callee };
        let early_with_caller =
            self.ends.iter().filter(|end| end.leg == leg && end.is_early()).count();
        match self.ends[at].phase {
            Phase::Early if !from_caller => self.orphan(io, at, 487),
            Phase::Early if early_with_caller == 1 => {
                self.fail(io, None, Response::new(487), Cause::Caller, &reason_of(bye))
            }
            Phase::Confirmed if self.recalled_end() == Some(at) => {
                self.close(io, at);
                self.fail(io, None, Response::new(487), Cause::Caller, &reason_of(bye));
            }
            Phase::Confirmed if peer.is_none() && !(from_caller && self.ends[at].local) => {
                io.events.push_back(Event::Ended { leg, status: 200, cause })
            }
            Phase::Confirmed => self.end_call(io, cause),
            _ => {}
        }
        self.close(io, at);
        // It may have overtaken its ACK (RFC 5407 3.1.3).
        self.take_ack(io, at, None);
        if let Some(peer) = peer.filter(|peer| self.ends[*peer].is_open()) {
            let mut content = Content::relayed(bye);
            content.remove(Name::Contact);
            self.send_bye(io, peer, Some(leg), content);
        }
    }

    /// Ends the call from the middle, whatever state it is in.
    pub fn hang_up(&mut self, io: &mut Io<'_>, cause: Cause) {
        let reason = match cause {
            Cause::SessionTimer => "SIP;cause=408;text=\"Session timer expired\"",
            Cause::LengthLimit => "Q.850;cause=102;text=\"Call length limit\"",
            // The other party is not to learn why.
            Cause::SpendingLimit => "Q.850;cause=31",
            Cause::PeerLost => "SIP;cause=408;text=\"Peer lost\"",
            Cause::Shutdown => "SIP;cause=503;text=\"Server stopping\"",
            Cause::Restart => super::resume::REASON,
            _ => "SIP;cause=500",
        };
        self.fail(io, None, Response::new(500), cause, reason);
        self.end_call(io, cause);
        for at in 0..self.ends.len() {
            if self.ends[at].is_confirmed() {
                self.send_bye(io, at, None, Content::new().with(Name::Reason, reason));
            }
        }
        self.abandon_reconnection(io, 487);
    }

    pub(super) fn end_call(&mut self, io: &mut Io<'_>, cause: Cause) {
        self.limit = Moment::NEVER;
        let legs = self.ends.iter().rev().filter(|end| end.is_confirmed()).map(|end| end.leg);
        io.events.extend(legs.map(|leg| Event::Ended { leg, status: 200, cause }));
    }

    pub(super) fn send_bye(
        &mut self,
        io: &mut Io<'_>,
        at: usize,
        from: Option<LegId>,
        mut content: Content<'_>,
    ) {
        self.ends[at].pay_ack(io.sip, Content::new());
        io.screen.screen(Crossing::request(from, self.ends[at].leg, Method::Bye), &mut content);
        let bye = self.ends[at].dialog.request("BYE", 70, &content);
        self.close(io, at);
        if self.ends[at].unacknowledged.is_some_and(|ours| ours.initial) {
            self.ends[at].phase = Phase::Parting(Box::new(bye));
        } else {
            self.send_own(io, at, Method::Bye, bye);
        }
    }

    /// Closes a dialog, and answers the requests that wait on it (RFC 3261 15.1.2).
    pub(super) fn close(&mut self, io: &mut Io<'_>, at: usize) {
        self.forgo_pracks(io.sip, at);
        let end = &mut self.ends[at];
        end.phase = Phase::Closed;
        end.pay_ack(io.sip, Content::new());
        for exchange in &mut self.exchanges {
            if let Some(origin) =
                exchange.origin.take_if(|origin| origin.end == end.id || exchange.to == end.id)
            {
                io.sip.respond(
                    origin.server,
                    &Response::new(if exchange.method == Method::Prack { 200 } else { 487 }),
                );
            }
        }
    }
}
