//! The calls that are made for a conference: by its creator, by who dials in, and by the focus.

use std::sync::Arc;
use std::time::Duration;

use super::mixing::no_common_codec;
use super::{
    CREATION, Creator, Entrance, INVITING, JOINING, PATIENCE, Part, Party, Rights, Room, Stage,
    Wanted, Word, decision, introduce, sender_of,
};
use crate::call::{Early, LegId};
use crate::media;
use crate::services::facts::Other;
use crate::services::{Outcome, SessionCase, Steering, order, sip_uri};
use crate::sip::{Content, Headers, Message, Method, Name, Response, ServerId, Target};

/// For a caller to reserve their bearer.
const RESERVED_WITHIN: Duration = Duration::from_secs(30);
const EXTENSIONS: [&str; 5] =
    ["100rel", "timer", "precondition", "sec-agree", "recipient-list-invite"];
/// What the INVITE of an [`Invitation`](super::Invitation) has for its target to see.
const PASSED_ON: [Name; 9] = [
    Name::From,
    Name::To,
    Name::PAssertedIdentity,
    Name::PAssertedService,
    Name::PChargingVector,
    Name::PVisitedNetworkId,
    Name::Privacy,
    Name::ReferredBy,
    Name::Replaces,
];

fn mixer_failure(status: u16) -> Response<'static> {
    match status {
        415 | 488 | 606 => Response::explained(488, "No Codec In Common"),
        // A 5xx could make the S-CSCF go on without us.
        _ => Response::explained(480, "No Mixer Available"),
    }
}

impl Steering<'_> {
    /// Asks the focus to let the caller in.
    pub(in crate::services) fn knock(&mut self, entrance: Entrance) {
        let (request, listener) =
            (self.cx.state.setup().request.clone(), self.cx.state.setup().listener);
        let guests = match self.check_entrance(entrance, &request) {
            Ok(guests) => guests,
            Err(refusal) => return self.with_call(|call, io| call.reject(io, None, refusal)),
        };
        let id = if let Entrance::Uri(id) = entrance { id } else { self.sip.ids.owner().0 };
        let mixer = self.cx.around.settings.conference.server_uri(id).map(Arc::from);
        let room = Room { id, uri: Room::uri_of(id, self.sip, listener), mixer };
        let (party, state) = (self.caller(&request), &*self.cx.state);
        let word = match entrance {
            Entrance::Uri(_) => Word::DialIn(party),
            Entrance::Factory => {
                let (user, is_renamed) = (state.served.clone(), state.calls_as().is_some());
                let (profile, group) = (state.profile.clone(), state.group_wish());
                let rights = Rights { profile, choice: state.choice, group };
                let privacy = state.identity.own_privacy();
                let creator =
                    Creator { user, rights, is_renamed, privacy, invite: request, guests };
                Word::Create(room.clone(), party, creator)
            }
        };
        self.cx.state.conference = Some(Part::new(room, Stage::Knocking, LegId::INCOMING));
        self.advance(Stage::Knocking, Some(PATIENCE));
        self.cx.report(word);
    }

    fn check_entrance(
        &self,
        entrance: Entrance,
        invite: &Message,
    ) -> Result<Vec<Wanted>, Response<'static>> {
        if let Some(refusal) = Response::unsupported(invite, Name::Require, &EXTENSIONS) {
            return Err(refusal);
        } else if super::is_from_focus(invite) {
            // It may be this very conference, whose invitation somebody forwards to it.
            return Err(Response::explained(403, "Caller Is A Conference"));
        }
        match Wanted::by_list(invite)? {
            guests if guests.is_empty() => Ok(guests),
            _ if entrance != Entrance::Factory => {
                Err(Response::explained(403, "Only The Creator May Invite"))
            }
            guests if guests.len() >= self.cx.around.settings.conference.size => {
                Err(Response::explained(403, "Too Many Recipients"))
            }
            guests => Ok(guests),
        }
    }

    fn caller(&self, invite: &Message) -> Party {
        let (state, plan) = (&*self.cx.state, self.cx.around.plan);
        let mut party = sender_of(invite, plan);
        if state.case == SessionCase::Originating {
            let own = [&state.served].into_iter().chain(state.aliases()).chain(state.lines());
            party.identities.extend(own.cloned());
            let shown = party
                .shown
                .filter(|_| state.calls_as().is_none())
                .unwrap_or_else(|| sip_uri(&state.served, plan));
            party.shown = state.identity.own_privacy().is_none().then_some(shown);
        }
        party
    }

    /// The focus has let the caller in.
    pub(super) fn enter(&mut self, room: Room) {
        let request = self.cx.state.setup().request.clone();
        if self.cx.state.case == SessionCase::Originating {
            self.cx.engage();
        }
        let mixer = room.mixer.clone();
        self.cx.state.conference.iter_mut().for_each(|part| part.room = room.clone());
        if let Some(uri) = mixer {
            let mut content = self.cx.to_media_server(&uri, request.sdp());
            for name in [Name::Supported, Name::Allow] {
                content.copy(&request, name);
            }
            self.await_mixer(Stage::Calling, Some(self.call.next_leg()));
            let target = Target { uri: &uri, route: "", max_forwards: 70 };
            self.with_call(|call, io| call.dial(io, &target, content));
            return;
        } else if !self.cx.open_mixer_stream() {
            return self.turn_away(mixer_failure(503));
        }
        let ours = match request.sdp() {
            Some(offer) => self.cx.answer_mix(offer),
            None => self.cx.offer_mix(),
        };
        let Some(ours) = ours else { return self.turn_away(no_common_codec()) };
        let lists = |name| request.lists(name, "100rel");
        if request.sdp().is_none_or(media::preconditions_met)
            || !(lists(Name::Supported) || lists(Name::Require))
        {
            return self
                .answer_caller_here(None, Response::new(200).with_body("application/sdp", ours));
        }
        let progress = Response::new(183).with(Name::Require, "precondition");
        let progress = progress.with_body("application/sdp", ours);
        if let Some((_, awaits_prack)) = self.with_call(|call, io| call.open_early(io, progress)) {
            self.advance(Stage::Reserving { awaits_prack }, Some(RESERVED_WITHIN));
        }
    }

    /// Answers a PRACK or an UPDATE, and the call once its preconditions are met (RFC 3312 6).
    pub(super) fn reserve(&mut self, dialog: Early, id: ServerId, request: &Message) {
        let offer = request.sdp().filter(|_| request.method() != Method::Info);
        let mut response = match offer.map(|offer| self.cx.answer_mix(offer)) {
            Some(Some(answer)) => Response::new(200).with_body("application/sdp", answer),
            Some(None) => no_common_codec(),
            None => Response::new(200),
        };
        let Some(part) = &mut self.cx.state.conference else { return };
        let Stage::Reserving { awaits_prack, .. } = &mut part.stage else { return };
        *awaits_prack &= request.method() != Method::Prack;
        let is_ready = !*awaits_prack && media::preconditions_met(&part.theirs);
        if response.content.sdp().is_some() {
            introduce(&part.room, &mut response.content);
        }
        self.with_call(|call, io| call.respond_early(io, dialog, id, response));
        if is_ready {
            self.answer_caller_here(Some(dialog), Response::new(200));
        }
    }

    fn answer_caller_here(&mut self, dialog: Option<Early>, response: Response<'_>) {
        self.with_call(|call, io| call.host_caller(io, dialog, response));
        self.seat_caller();
    }

    pub(super) fn seat_caller(&mut self) {
        match Room::named_by(&self.cx.state.setup().uri()) {
            Some(_) => self.seat(None, JOINING, Outcome::Joined, "dialled in"),
            None => self.seat(None, CREATION, Outcome::Created, ""),
        }
    }

    /// Refuses a caller whom the conference cannot take.
    pub(super) fn turn_away(&mut self, refusal: Response<'static>) {
        let Some(part) = &self.cx.state.conference else { return };
        let clause = match Room::named_by(&self.cx.state.setup().uri()) {
            Some(_) => JOINING,
            None => CREATION,
        };
        let why = String::from_utf8_lossy(refusal.phrase);
        self.cx.decide(decision(part.room.id, clause, Outcome::Refused).because(why));
        self.cx.leave_conference(refusal.status);
        self.with_call(|call, io| call.reject(io, None, refusal));
    }

    pub(super) fn mixer_failed(&mut self, status: u16) {
        match self.call.is_unanswered() {
            true => self.turn_away(mixer_failure(status)),
            false => self.part_company(mixer_failure(status).status),
        }
    }

    pub(super) fn await_mixer(&mut self, stage: Stage, leg: Option<LegId>) {
        self.cx.state.conference.iter_mut().for_each(|part| part.mixer = leg);
        self.advance(stage, Some(PATIENCE));
    }

    /// Calls the target of an invitation. For an external mixer the INVITE makes no offer, so that
    /// the answer brings all of the target's codecs (RFC 3725 4.1).
    pub(super) fn dial_out(&mut self) {
        let Some(room) = self.cx.state.conference.as_ref().map(|part| part.room.clone()) else {
            return;
        };
        let (request, route) =
            (self.cx.state.setup().request.clone(), self.cx.state.setup().route.clone());
        if !self.cx.passes_unserved()
            && order::bars_invitation(&mut self.cx, Other::Dialled(request.uri()))
        {
            return self.cx.leave_conference(603);
        }
        let mut content = Content::new();
        PASSED_ON.into_iter().for_each(|name| content.copy(&request, name));
        introduce(&room, &mut content);
        if room.mixer.is_none() {
            let offer = self.cx.open_mixer_stream().then(|| self.cx.offer_mix()).flatten();
            let Some(offer) = offer else { return self.cx.leave_conference(480) };
            content = content.with_body("application/sdp", offer);
        }
        self.cx.state.group_wish().into_iter().for_each(|wish| wish.attach(&mut content));
        let target = Target { uri: request.uri().as_str(), route: &route, max_forwards: 70 };
        self.with_call(|call, io| call.dial_aside(io, &target, content));
        self.cx.decide(decision(room.id, INVITING, Outcome::Offered));
        self.cx.report(Word::Proceeding);
    }

    /// The target of an invitation has answered.
    pub(super) fn greet(&mut self, leg: LegId, answer: &Message) {
        let mut party = sender_of(answer, self.cx.around.plan);
        // What the creator is shown in spite of a restriction is not for the others.
        party.shown.take_if(|_| self.cx.state.profile.tip.overrides);
        let mixer = self.cx.state.conference.as_ref().and_then(|part| part.room.mixer.clone());
        match (mixer, answer.sdp()) {
            (Some(uri), Some(offer)) => {
                let content = self.cx.to_media_server(&uri, Some(offer));
                let target = Target { uri: &uri, route: "", max_forwards: 70 };
                self.with_call(|call, io| call.take_in(io, leg, answer));
                let mixer = self.with_call(|call, io| call.dial_aside(io, &target, content));
                self.await_mixer(Stage::Bridging(party), mixer);
            }
            (None, Some(theirs)) if self.cx.connect_mix(theirs).is_some() => {
                self.with_call(|call, io| {
                    call.take_in(io, leg, answer);
                    call.host(io, leg);
                });
                self.seat(Some(party), INVITING, Outcome::Joined, "invited");
            }
            _ => self.part_company(488),
        }
    }

    /// The external mixer has answered the offer of such a target.
    pub(super) fn bridge(&mut self, legs: [LegId; 2], answer: &Message, party: Party) {
        match self.with_call(|call, io| call.bridge(io, legs, answer)) {
            true => self.seat(Some(party), INVITING, Outcome::Joined, "invited"),
            false => self.part_company(488),
        }
    }
}
