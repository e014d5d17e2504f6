//! PRACK (RFC 3262) and ACK. Both go end to end, since either may carry an answer.

use std::sync::Arc;

use super::end::{End, Phase};
use super::{Call, Cause, Crossing, Event, Io};
use crate::sip::{
    ClientId, Content, Headers, Message, Method, Name, Response, ServerId, Stack, sdp, syntax,
};

/// Reliable responses that may await PRACK in one dialog. A later one waits for its repeat.
const MAX_AWAITED: usize = 16;

/// Names a reliable provisional response.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct RAck {
    rseq: u32,
    cseq: u32,
}

impl RAck {
    pub fn of(response: &Message) -> Option<Self> {
        Some(Self { rseq: response.rseq()?, cseq: response.cseq() })
    }

    fn in_prack(prack: &Message) -> Option<Self> {
        let mut numbers = prack.header(Name::RAck)?.split_ascii_whitespace().map(syntax::number);
        Some(Self { rseq: numbers.next()??, cseq: numbers.next()?? })
    }

    pub fn add_to(self, content: &mut Content<'_>) {
        content.add(Name::RAck, format!("{} {} INVITE", self.rseq, self.cseq));
    }
}

/// Who answers the PRACK of a response that we send.
#[derive(Clone, Copy, Debug)]
pub(super) enum Prack {
    Ours,
    /// The far side, which knows the response by these numbers.
    Relayed(RAck),
}

/// The reliable provisional responses of one dialog.
#[derive(Debug, Default)]
pub(super) struct Provisional {
    sent: Option<u32>,
    received: Option<RAck>,
    awaited: Vec<(RAck, ServerId, Prack)>,
}

/// Our 2xx that has no ACK yet.
#[derive(Clone, Copy, Debug)]
pub(super) struct Unacknowledged {
    pub server: ServerId,
    cseq: u32,
    pub initial: bool,
}

/// A 2xx that we have not acknowledged yet.
#[derive(Debug)]
pub(super) struct OwedAck {
    client: ClientId,
    cseq: u32,
    /// The offer in it, which the ACK must answer.
    pub offer: Option<Box<[u8]>>,
}

impl End {
    /// Notes a provisional response; false if it is a repeat or has overtaken another.
    pub fn is_next(&mut self, response: &Message) -> bool {
        let Some(new) = RAck::of(response) else { return true };
        let received = &mut self.provisional.get_or_insert_default().received;
        let next = received
            .is_none_or(|last| last.cseq != new.cseq || last.rseq.checked_add(1) == Some(new.rseq));
        if next {
            *received = Some(new);
        }
        next
    }

    pub fn make_reliable(
        &mut self,
        sip: &mut Stack,
        server: ServerId,
        cseq: u32,
        prack: Prack,
        content: &mut Content<'_>,
    ) {
        let provisional = self.provisional.get_or_insert_default();
        let rseq = provisional
            .sent
            .map_or_else(|| (sip.ids.random() % (1 << 30)) as u32 + 1, |last| last + 1);
        provisional.sent = Some(rseq);
        provisional.awaited.push((RAck { rseq, cseq }, server, prack));
        content.add_token(Name::Require, "100rel");
        content.add(Name::RSeq, rseq.to_string());
    }

    /// Whether the far side is too far behind with its PRACKs to be sent another response.
    pub fn is_behind(&self) -> bool {
        self.provisional
            .as_ref()
            .is_some_and(|provisional| provisional.awaited.len() >= MAX_AWAITED)
    }

    pub fn await_ack(&mut self, server: ServerId, cseq: u32, initial: bool) {
        self.unacknowledged = Some(Unacknowledged { server, cseq, initial });
    }

    pub fn owe_ack(&mut self, client: ClientId, response: &Message, may_offer: bool) {
        let offer = response.sdp().filter(|_| may_offer).map(Box::from);
        self.owed_ack = Some(Box::new(OwedAck { client, cseq: response.cseq(), offer }));
    }

    /// Sends the ACK that we owe, if any. An offer that nobody has answered is declined.
    pub fn pay_ack(&mut self, sip: &mut Stack, mut content: Content<'_>) {
        let Some(owed) = self.owed_ack.take() else { return };
        if let Some(offer) = owed.offer.filter(|_| content.sdp().is_none()) {
            content = content.with_body("application/sdp", sdp::declining(&offer));
        }
        self.adapt(&mut content);
        self.describe(content.sdp());
        content.remove(Name::Contact);
        sip.acknowledge(
            owed.client,
            self.dialog.remote_tag(),
            self.dialog.ack(owed.cseq, &content),
        );
    }
}

impl Call {
    /// Handles the ACK of a 2xx.
    pub(super) fn ack(&mut self, io: &mut Io<'_>, ack: &Message) {
        let awaited =
            |at: &usize| self.ends[*at].unacknowledged.is_some_and(|ours| ours.cseq == ack.cseq());
        if let Some(at) = self.end_of(ack).filter(awaited) {
            self.take_ack(io, at, Some(ack));
            self.note_description(io, at, ack);
            self.ends[at].timer.hasten(io.sip.now());
            io.events.extend(self.ends[at].local.then_some(Event::Acknowledged));
        }
    }

    /// Stops repeating our 2xx and passes the ACK on, or one of our own in its place.
    pub(super) fn take_ack(&mut self, io: &mut Io<'_>, at: usize, ack: Option<&Message>) {
        let Some(ours) = self.ends[at].unacknowledged.take() else { return };
        io.sip.acknowledged(ours.server);
        if let Some(peer) = self.peer(at).filter(|peer| self.ends[*peer].owed_ack.is_some()) {
            let mut content = ack.map(Content::relayed).unwrap_or_default();
            let from = ack.map(|_| self.ends[at].leg);
            io.screen
                .screen(Crossing::request(from, self.ends[peer].leg, Method::Ack), &mut content);
            self.ends[peer].pay_ack(io.sip, content);
        }
        if matches!(self.ends[at].phase, Phase::Parting(_))
            && let Phase::Parting(bye) = std::mem::replace(&mut self.ends[at].phase, Phase::Closed)
        {
            self.send_own(io, at, Method::Bye, *bye);
        }
    }

    /// Handles a 2xx that got no ACK (RFC 3261 13.3.1.4), or a response that got no PRACK.
    pub(super) fn unacknowledged(&mut self, io: &mut Io<'_>, id: ServerId) {
        let waits = |end: &End| end.unacknowledged.is_some_and(|ours| ours.server == id);
        if let Some(at) = self.ends.iter().position(waits) {
            self.take_ack(io, at, None);
        }
        self.hang_up(io, Cause::PeerLost);
    }

    /// Matches a PRACK to its response. Returns the RAck to relay it with, or else answers it.
    pub(super) fn take_prack(
        &mut self,
        io: &mut Io<'_>,
        at: usize,
        id: ServerId,
        request: &Arc<Message>,
    ) -> Option<RAck> {
        let (named, tag) = (RAck::in_prack(request), self.tag(self.ends[at].tag));
        let found = self.ends[at].provisional.as_mut().and_then(|provisional| {
            let index = provisional.awaited.iter().position(|(ours, ..)| Some(*ours) == named)?;
            Some(provisional.awaited.remove(index))
        });
        if let Some((ours, server, prack)) = found {
            io.sip.provisional_acknowledged(server, &tag, ours.rseq);
            if let (Prack::Relayed(theirs), Some(_)) = (prack, self.open_peer(at)) {
                return Some(theirs);
            } else if self.ends[at].local && self.ends[at].is_early() {
                self.hand_up(io, at, id, request);
                return None;
            }
        }
        io.sip.respond(id, &Response::new(if found.is_some() { 200 } else { 481 }));
        None
    }

    /// Stops repeating the reliable responses of a dialog that is over.
    pub(super) fn forgo_pracks(&self, sip: &mut Stack, at: usize) {
        let end = &self.ends[at];
        for (ours, server, _) in end.provisional.iter().flat_map(|provisional| &provisional.awaited)
        {
            sip.provisional_acknowledged(*server, &self.tag(end.tag), ours.rseq);
        }
    }

    pub(super) fn send_own_prack(&mut self, io: &mut Io<'_>, at: usize, theirs: RAck) {
        let mut content = Content::new();
        theirs.add_to(&mut content);
        let prack = self.own_request(io, at, Method::Prack, content);
        self.send_own(io, at, Method::Prack, prack);
    }
}
