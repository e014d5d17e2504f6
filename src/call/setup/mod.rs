//! From the caller's INVITE to its final response: its outgoing legs, and the ends that they make.
//!
//! Each early dialog with a callee has one of its own with the caller, so forks and diversions
//! never share an offer, an RSeq or a route.

mod responses;

use std::sync::Arc;

use super::acknowledge::Prack;
use super::contact::Contact;
use super::description::Description;
use super::end::{End, Phase};
use super::gateway::Gateway;
use super::session_timer::{self, Terms};
use super::{Call, Cause, Crossing, Event, Io, LegId, Settings, stand_in};
use crate::sip::warm::{Warm, reach};
use crate::sip::{
    ClientId, Content, Dialog, Flow, Headers, Lineage, Message, Method, Moment, Name, Owner,
    Request, Response, ServerId, Stack, Target,
};

#[derive(Debug)]
pub(super) struct Setup {
    pub caller: Caller,
    pub invite: Arc<Message>,
    /// Ours towards the caller.
    contact: Contact,
    /// The legs whose INVITE has no final response yet.
    legs: Vec<Leg>,
    dialled: u8,
    pub gateway: Option<Box<Gateway>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Caller {
    /// With this transaction, which has no final response yet.
    Waiting(ServerId),
    /// We called them, so their dialog is confirmed already.
    Recalled,
    /// Connected, or turned away.
    Served,
}

#[derive(Debug)]
struct Leg {
    id: LegId,
    client: ClientId,
    tag: u16,
    contact: Contact,
    offer: Option<Description>,
    asked: Terms,
    dropped: bool,
    /// Whether its answer is no answer to the call.
    aside: bool,
    /// Whether the caller has no early dialogs for it; see [`Call::hide_behind`].
    hidden: bool,
}

impl Warm for Setup {
    fn warm(&self, depth: u8) {
        reach(&*self.invite, depth);
        reach(&self.legs[..], depth);
    }
}

impl Warm for Leg {
    fn warm(&self, depth: u8) {
        self.contact.warm(depth);
        self.offer.iter().for_each(|offer| offer.warm(depth));
    }
}

impl Setup {
    /// Its legs are numbered on from `dialled`.
    pub fn new(caller: Caller, contact: Contact, invite: Arc<Message>, dialled: u8) -> Box<Self> {
        Box::new(Self {
            caller,
            invite,
            contact,
            legs: Vec::with_capacity(1),
            dialled,
            gateway: None,
        })
    }

    pub fn caller_pracks(&self) -> bool {
        [Name::Supported, Name::Require].iter().any(|name| self.invite.lists(*name, "100rel"))
    }

    pub fn caller_needs_100rel(&self) -> bool {
        self.invite.lists(Name::Require, "100rel")
    }

    pub fn hides(&self, id: LegId) -> bool {
        self.legs.iter().any(|leg| leg.hidden && leg.id == id)
    }

    pub fn leg_of(&self, client: ClientId) -> Option<usize> {
        self.legs.iter().position(|leg| leg.client == client)
    }

    /// The leg that rings under this tag of ours.
    pub fn dialling(&self, tag: &str) -> Option<LegId> {
        let serial: u16 = tag.get(16..)?.parse().ok()?;
        self.legs.iter().find(|leg| !leg.dropped && leg.tag == serial).map(|leg| leg.id)
    }
}

impl Call {
    /// Takes on an INVITE, which then waits for [`Call::dial`] or [`Call::reject`].
    pub fn new(
        sip: &mut Stack,
        id: Owner,
        server: ServerId,
        flow: Flow,
        invite: Arc<Message>,
    ) -> Self {
        sip.adopt(server, id);
        Self::with_caller(id, Caller::Waiting(server), Contact::answering(flow, &invite), invite)
    }

    pub(super) fn with_caller(
        id: Owner,
        caller: Caller,
        contact: Contact,
        invite: Arc<Message>,
    ) -> Self {
        let lineage = Lineage::of(invite.call_id());
        let (exchanges, rare) = Default::default();
        Self {
            id,
            lineage,
            setup: Some(Setup::new(caller, contact, invite, 0)),
            ends: Vec::with_capacity(2),
            exchanges,
            rare,
            serial: 0,
            limit: Moment::NEVER,
        }
    }

    /// The refusal of an INVITE that cannot become a call.
    pub fn refusal(settings: &Settings, invite: &Message) -> Option<Response<'static>> {
        session_timer::too_short(settings, invite)
    }

    /// The set-up, while the caller waits for a final response.
    pub(super) fn waiting(&self) -> Option<(&Setup, ServerId)> {
        let setup = self.setup.as_deref()?;
        if let Caller::Waiting(server) = setup.caller { Some((setup, server)) } else { None }
    }

    /// The caller's transaction, until it has a final response.
    pub fn unanswered_invite(&self) -> Option<ServerId> {
        self.waiting().map(|(_, server)| server)
    }

    pub fn is_unanswered(&self) -> bool {
        self.setup.as_ref().is_some_and(|setup| setup.caller != Caller::Served)
    }

    /// The leg that the next [`Call::dial`] adds.
    pub fn next_leg(&self) -> LegId {
        LegId(self.setup.as_ref().map_or(0, |setup| setup.dialled).saturating_add(1))
    }

    pub fn is_dialling(&self, id: LegId) -> bool {
        self.setup.iter().flat_map(|setup| &setup.legs).any(|leg| leg.id == id && !leg.dropped)
    }

    /// Adds an outgoing leg, while the caller waits.
    pub fn dial(
        &mut self,
        io: &mut Io<'_>,
        target: &Target<'_>,
        content: Content<'_>,
    ) -> Option<LegId> {
        self.add_leg(io, target, content, false)
    }

    pub(super) fn add_leg(
        &mut self,
        io: &mut Io<'_>,
        target: &Target<'_>,
        mut content: Content<'_>,
        aside: bool,
    ) -> Option<LegId> {
        let tag = self.next_serial();
        let tag_text = self.tag(tag);
        let hidden = !aside && self.front().is_some();
        if hidden && let Some(offer) = content.sdp().map(stand_in::reserved) {
            content.replace_sdp(&offer);
        }
        let setup = self.setup.as_mut().filter(|setup| aside || setup.caller != Caller::Served)?;
        setup.dialled = setup.dialled.checked_add(1)?;
        let id = LegId(setup.dialled);
        let crossing = Crossing {
            initial: true,
            ..Crossing::request(Some(LegId::INCOMING), id, Method::Invite)
        };
        if !aside {
            io.screen.screen(crossing, &mut content);
        }
        let mut contact = Contact::towards(io.sip, target, setup.contact.listener());
        contact.introduce(io.sip, &mut content);
        let asked = Terms::onward(io.settings, &setup.invite);
        asked.ask(&mut content);
        let call_id = io.sip.ids.call_id(self.lineage);
        let client = io
            .sip
            .send(self.id, Request::initial("INVITE", target, &call_id, &tag_text, 1, &content));
        setup.legs.push(Leg {
            id,
            client,
            tag,
            contact,
            offer: content.sdp().map(Description::new),
            asked,
            dropped: false,
            aside,
            hidden,
        });
        io.events.push_back(Event::Dialled { leg: id, call_id, target: target.uri.to_string() });
        Some(id)
    }

    /// Cancels an outgoing leg, giving this status as the Reason.
    pub fn drop_leg(&mut self, io: &mut Io<'_>, id: LegId, status: u16) {
        self.drop_legs(io, |leg| leg == id, Cause::Server, &format!("SIP;cause={status}"));
        self.orphan_ends(io, id, status);
    }

    pub(super) fn drop_legs(
        &mut self,
        io: &mut Io<'_>,
        chosen: impl Fn(LegId) -> bool,
        cause: Cause,
        reason: &str,
    ) {
        let legs = self.setup.iter_mut().flat_map(|setup| &mut setup.legs);
        for leg in legs.filter(|leg| !leg.dropped && chosen(leg.id)) {
            leg.dropped = true;
            io.sip.cancel(leg.client, reason);
            io.events.push_back(Event::Ended { leg: leg.id, status: 487, cause });
        }
    }

    /// Sends the caller a provisional response of our own, in an early dialog of its own.
    pub fn notify(&mut self, io: &mut Io<'_>, mut response: Response<'_>) {
        let Some((setup, _)) = self.waiting() else { return };
        let reliable = setup.caller_needs_100rel();
        // The first reliable response to an INVITE without an offer must make one (RFC 3262 5).
        if reliable && setup.invite.sdp().is_none() && response.content.sdp().is_none() {
            return;
        }
        let Some(at) = self.add_caller_end() else { return };
        io.screen.screen(
            Crossing::to_caller(None, Method::Invite, response.status),
            &mut response.content,
        );
        self.respond_to_caller(io, at, response, reliable.then_some(Prack::Ours));
    }

    /// Ends the call with a failure: our own, or that of the leg `from`.
    pub fn reject(&mut self, io: &mut Io<'_>, from: Option<LegId>, response: Response<'_>) {
        let (cause, reason) = (
            if from.is_some() { Cause::Callee } else { Cause::Server },
            format!("SIP;cause={}", response.status),
        );
        self.fail(io, from, response, cause, &reason);
    }

    pub(super) fn fail(
        &mut self,
        io: &mut Io<'_>,
        from: Option<LegId>,
        mut response: Response<'_>,
        cause: Cause,
        reason: &str,
    ) {
        let (waiting, recalled) = (self.unanswered_invite(), self.recalled_end());
        let Some(setup) = self.setup.as_mut().filter(|setup| setup.caller != Caller::Served) else {
            return;
        };
        setup.caller = Caller::Served;
        io.screen.screen(
            Crossing::to_caller(from, Method::Invite, response.status),
            &mut response.content,
        );
        if response.status >= 400 && response.status != 485 {
            response.content.remove(Name::Contact);
        }
        waiting.into_iter().for_each(|server| io.sip.respond(server, &response));
        recalled.into_iter().for_each(|at| self.fail_recalled(io, at, &response));
        self.drop_legs(io, |_| true, cause, reason);
        self.close_early_ends(io);
        io.events.push_back(Event::Ended { leg: LegId::INCOMING, status: response.status, cause });
    }

    pub(super) fn answered(&mut self, io: &mut Io<'_>, leg: LegId) {
        self.limit = io.sip.now() + io.settings.length_limit;
        io.events.push_back(Event::Answered { leg });
        self.drop_legs(
            io,
            |_| true,
            Cause::Server,
            "SIP;cause=200;text=\"Call completed elsewhere\"",
        );
        self.close_early_ends(io);
    }

    /// Sends a response that makes or confirms the dialog at `at`.
    pub(super) fn respond_to_caller(
        &mut self,
        io: &mut Io<'_>,
        at: usize,
        response: Response<'_>,
        reliable: Option<Prack>,
    ) {
        let Some((setup, server)) = self.waiting() else { return };
        let (invite, tag) = (setup.invite.clone(), self.tag(self.ends[at].tag));
        let (mut response, end): (Response<'_>, _) = (response, &mut self.ends[at]);
        end.contact.introduce(io.sip, &mut response.content);
        response.content.copy(&invite, Name::RecordRoute);
        end.describe(response.content.sdp());
        if let Some(prack) = reliable {
            end.make_reliable(io.sip, server, invite.cseq(), prack, &mut response.content);
        }
        io.sip.respond_as(server, &tag, &response);
        if let Some(setup) = self.setup.as_mut().filter(|_| response.status >= 200) {
            end.await_ack(server, invite.cseq(), true);
            setup.caller = Caller::Served;
        }
    }

    pub(super) fn add_end(&mut self, mut end: End) -> usize {
        end.id.0 = self.next_serial();
        self.ends.push(end);
        self.ends.len() - 1
    }

    pub(super) fn add_caller_end(&mut self) -> Option<usize> {
        let tag = self.next_serial();
        let (setup, _) = self.waiting()?;
        let mut end = End::new(
            LegId::INCOMING,
            tag,
            setup.contact.clone(),
            Dialog::answering(&setup.invite, &self.tag(tag)),
        );
        end.learn(&setup.invite);
        Some(self.add_end(end))
    }

    fn add_pair(&mut self, callee: End) -> Option<usize> {
        let (caller, callee) = (self.add_caller_end()?, self.add_end(callee));
        self.connect(caller, callee);
        Some(callee)
    }

    fn close_early_ends(&mut self, io: &mut Io<'_>) {
        for at in 0..self.ends.len() {
            if matches!(self.ends[at].phase, Phase::Early | Phase::Stale(_)) {
                self.close(io, at);
            }
        }
    }

    /// Closes a leg's early dialogs, which leaves the caller's side of each without a callee.
    fn orphan_ends(&mut self, io: &mut Io<'_>, leg: LegId, status: u16) {
        for at in 0..self.ends.len() {
            if self.ends[at].leg == leg && self.ends[at].is_early() {
                self.orphan(io, at, status);
            }
        }
    }

    pub(super) fn orphan(&mut self, io: &mut Io<'_>, callee: usize, status: u16) {
        if let Some(caller) = self.peer(callee).filter(|caller| self.ends[*caller].is_early()) {
            self.ends[caller].phase = Phase::Stale(status);
        }
        self.close(io, callee);
    }

    /// Tells a caller who is still waiting which early dialogs are over (RFC 6228), or at least
    /// silences their media (RFC 5009).
    pub(super) fn settle_setup(&mut self, io: &mut Io<'_>) {
        for at in 0..self.ends.len() {
            let (Phase::Stale(status), Some((setup, _))) = (&self.ends[at].phase, self.waiting())
            else {
                continue;
            };
            let last_word = if setup.invite.lists(Name::Supported, "199") {
                Some(Response::new(199).with(Name::Reason, format!("SIP;cause={status}")))
            } else {
                let may_play = self.ends[at].sdp.is_some() && setup.invite.has(Name::PEarlyMedia);
                (may_play && !setup.caller_needs_100rel())
                    .then(|| Response::new(183).with(Name::PEarlyMedia, "inactive"))
            };
            if let Some(mut response) = last_word {
                io.screen.screen(
                    Crossing::to_caller(None, Method::Invite, response.status),
                    &mut response.content,
                );
                self.respond_to_caller(io, at, response, None);
            }
            self.close(io, at);
        }
        self.setup.take_if(|setup| setup.caller == Caller::Served && setup.legs.is_empty());
    }
}
