//! Sorts what happens to a participant's call: the focus's orders, the call's events, and time.

use std::time::Duration;

use super::{ALLOW, LEAVING, Order, Party, Stage, Word, decision, introduce};
use crate::call::{Cause, Event, LegId, Taken, Whom};
use crate::media::{self, Command};
use crate::services::{Outcome, Steering};
use crate::sip::{Method, Moment, Name, Response};

impl Steering<'_> {
    pub fn obey_focus(&mut self, conference: u64, order: Order) {
        let part = self.cx.state.conference.as_deref().filter(|part| part.room.id == conference);
        match (order, part.map(|part| (part.stage.clone(), part.participant))) {
            (Order::Move { room, creator, call_id, tags: [one, other] }, _) => {
                let holder = self.call.leg_of_dialog(&call_id, &one, &other);
                self.move_in(room, &creator, holder);
            }
            (Order::Admit(room), Some((Stage::Knocking, _))) => self.enter(room),
            (Order::Refuse(refusal), Some((Stage::Knocking, _))) => self.turn_away(refusal),
            (Order::Dial, Some(_)) => self.dial_out(),
            (Order::Notify { watch, content }, Some((_, leg))) => {
                let whom = Whom::Leg(leg);
                let sent =
                    self.with_call(|call, io| call.send_request(io, whom, Method::Notify, content));
                match (sent, &mut self.cx.state.conference) {
                    (Some(sent), Some(part)) => part.notifying.push((sent, watch)),
                    _ => self.cx.report(Word::Notified { watch, status: 481 }),
                }
            }
            (Order::Leave { removed }, Some(_)) => {
                let (outcome, why) = match removed {
                    true => (Outcome::Removed, "by the creator"),
                    false => (Outcome::Ended, "the conference is over"),
                };
                self.cx.decide(decision(conference, LEAVING, outcome).because(why));
                self.part_company(200);
            }
            _ => {}
        }
    }

    /// True if the event is of no concern to the other services.
    pub(in crate::services) fn hear_conference(&mut self, event: &Event) -> bool {
        let Some(part) = &mut self.cx.state.conference else { return false };
        let (participant, mixer) = (part.participant, part.mixer);
        match (event, part.stage.clone()) {
            (Event::Taken(taken), stage) if super::takes(&self.cx, taken.by, &taken.request) => {
                self.answer_participant(
                    taken,
                    taken.by == participant && matches!(stage, Stage::Seated | Stage::Bridging(_)),
                )
            }
            (Event::Local { dialog, id, request }, Stage::Reserving { .. }) => {
                self.reserve(*dialog, *id, request)
            }
            (Event::Responded { sent, response }, Stage::Moving { offer: Some(ours), .. })
                if *sent == ours =>
            {
                self.move_answered(response)
            }
            (Event::Responded { sent, response }, _) => {
                let mut pending = self
                    .cx
                    .state
                    .conference
                    .iter_mut()
                    .flat_map(|part| part.notifying.extract_if(.., |(ours, _)| ours == sent));
                let Some((_, watch)) = pending.next() else { return false };
                drop(pending);
                self.cx.report(Word::Notified { watch, status: response.status() });
            }
            (&Event::Reconnected { leg, status }, Stage::Moving { holder, .. })
                if Some(leg) == mixer =>
            {
                if status == 200 {
                    self.moved(holder)
                } else {
                    self.stay(status)
                }
            }
            (Event::Joined { leg, response }, Stage::Calling) => self.greet(*leg, response),
            (Event::Joined { leg, response }, Stage::Bridging(party)) => {
                self.bridge([participant, *leg], response, party)
            }
            (Event::Described { sdp }, Stage::Seated) if self.cx.connect_mix(sdp).is_none() => {
                self.part_company(488)
            }
            (Event::Progress { leg, .. } | Event::Failed { leg, .. }, _) if Some(*leg) == mixer => {
            }
            _ => {
                self.follow_call(event, participant, mixer);
                return false;
            }
        }
        true
    }

    fn follow_call(&mut self, event: &Event, participant: LegId, mixer: Option<LegId>) {
        let Some(part) = &self.cx.state.conference else { return };
        match (event, &part.stage) {
            (Event::Answered { .. }, Stage::Calling) => self.seat_caller(),
            // It should have answered our offer.
            (Event::Acknowledged, Stage::Seated)
                if part.stream.is_some() && part.theirs.is_empty() =>
            {
                self.part_company(488)
            }
            (Event::Renegotiated { by, after, .. }, Stage::Seated) if *by == participant => {
                self.cx.note_direction(after)
            }
            (&Event::Ended { leg, status, cause }, Stage::Seated)
                if leg == participant || Some(leg) == mixer =>
            {
                let is_hung_up = matches!(cause, Cause::Caller | Cause::Callee | Cause::Server);
                self.part_company(if is_hung_up { status } else { 408 })
            }
            (&Event::Ended { leg, status, .. }, _) if leg == participant => {
                self.part_company(if status < 300 { 487 } else { status })
            }
            (
                &Event::Ended { leg, status, cause: Cause::Callee },
                Stage::Calling | Stage::Bridging(_),
            ) if Some(leg) == mixer => self.mixer_failed(status),
            _ => {}
        }
    }

    fn answer_participant(&mut self, taken: &Taken, is_in: bool) {
        let response = match taken.request.method() {
            _ if !is_in => Some(Response::explained(403, "Not In The Conference")),
            Method::Refer | Method::Subscribe => {
                self.call.retarget(taken);
                return self.cx.report(Word::Asked(taken.id(), taken.request.clone()));
            }
            Method::Invite | Method::Update => self.renegotiate_mix(taken),
            Method::Options => self.cx.state.conference.as_ref().map(|part| {
                let mut response = Response::new(200);
                introduce(&part.room, &mut response.content);
                response
            }),
            Method::Info => Some(Response::new(200)),
            _ => Some(Response::explained(405, "Method Not Allowed").with(Name::Allow, ALLOW)),
        };
        self.with_call(|call, io| call.respond(io, taken, response.unwrap_or(Response::new(500))));
    }

    /// A stream that has failed leaves its participant in silence, which is no call.
    pub(in crate::services) fn hear_mixer(&mut self, event: media::Event) {
        let stream = self.cx.state.conference.as_ref().and_then(|part| part.stream);
        if matches!(event, media::Event::Failed { id } if Some(id) == stream) {
            self.mixer_failed(503);
        }
    }

    pub(in crate::services) fn expire_conference(&mut self) {
        let now = self.cx.around.now;
        let Some(part) = self.cx.state.conference.as_ref().filter(|it| it.deadline <= now) else {
            return;
        };
        match part.stage {
            Stage::Moving { .. } if part.room.mixer.is_none() => self.offer_move(),
            // Once the mixer has answered, the participant's transaction has its own time-out.
            Stage::Moving { .. } if part.mixer.is_some_and(|leg| self.call.is_established(leg)) => {
                self.advance(part.stage.clone(), None)
            }
            Stage::Moving { .. } => self.stay(480),
            // A mixer that has sent an early answer waits for the caller's preconditions.
            Stage::Calling if self.call.has_early_dialog() => self.advance(Stage::Calling, None),
            Stage::Reserving { .. } => {
                self.turn_away(Response::explained(580, "Precondition Failure"))
            }
            _ => self.mixer_failed(408),
        }
    }

    pub(super) fn advance(&mut self, stage: Stage, within: Option<Duration>) {
        let Some(part) = &mut self.cx.state.conference else { return };
        part.stage = stage;
        part.deadline = within.map_or(Moment::NEVER, |within| self.cx.around.now + within);
    }

    /// The participant is in.
    pub(super) fn seat(
        &mut self,
        party: Option<Party>,
        clause: &'static str,
        outcome: Outcome,
        how: &'static str,
    ) {
        self.advance(Stage::Seated, None);
        let Some(part) = &self.cx.state.conference else { return };
        let (room, theirs) = (part.room.id, part.theirs.clone());
        // Without a description of theirs, the stream has yet to be connected.
        let stream = part.stream.filter(|_| !theirs.is_empty());
        self.cx.decide(decision(room, clause, outcome).because(how));
        self.cx.report(Word::Seated(party));
        if let Some(id) = stream {
            self.cx.around.notes.media.push(Command::Mix { id, room });
            self.cx.note_direction(&theirs);
        }
    }

    /// Leaves the conference, and ends all that is left of the call.
    pub(super) fn part_company(&mut self, status: u16) {
        self.cx.leave_conference(status);
        self.with_call(|call, io| call.release(io));
    }
}
