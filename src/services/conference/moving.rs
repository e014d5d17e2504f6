//! Brings a call of the creator's into the conference (TS 24.605 4.5.2.2.1).
//!
//! The other party gets a new offer in the dialog that they have, so their phone needs neither
//! Replaces nor REFER, and their number need not be known. Until they accept, the call is as it was.

use std::time::Duration;

use super::{INVITING, Part, Party, Room, Stage, Word, decision, introduce};
use crate::call::{LegId, glare_pause};
use crate::numbering::Identity;
use crate::services::emergency::Exemption;
use crate::services::{Outcome, Steering, hold};
use crate::sip::{Content, Headers, Message, Target};

/// How often our offer may find another under way.
const MAX_TRIES: u8 = 8;

impl Steering<'_> {
    pub(super) fn move_in(&mut self, room: Room, creator: &[Identity], holder: Option<LegId>) {
        let Some(holder) = holder else { return self.cx.tell_focus(room.id, Word::Absent) };
        let participant = match self.other_party(creator, holder) {
            Ok(participant) => participant,
            Err(why) => {
                self.cx.decide(decision(room.id, INVITING, Outcome::Refused).because(why));
                return self.cx.tell_focus(room.id, Word::Left(403));
            }
        };
        let (stage, mixer) = (Stage::Moving { holder, offer: None, tries: 0 }, room.mixer.clone());
        self.cx.state.conference = Some(Part::new(room, stage.clone(), participant));
        if mixer.is_none() && !self.cx.open_mixer_stream() {
            return self.cx.leave_conference(480);
        }
        let is_shown = self.cx.state.identity.own_privacy().is_none();
        self.cx.report(Word::CreatorShownIn(is_shown.then(|| self.cx.state.profile_id())));
        self.cx.report(Word::Proceeding);
        hold::forget(&mut self.cx);
        let Some(uri) = mixer else { return self.offer_move() };
        let (content, target) = (
            self.cx.to_media_server(&uri, None),
            Target { uri: &uri, route: "", max_forwards: 70 },
        );
        match self.with_call(|call, io| call.reconnect(io, participant, &target, content)) {
            None => self.stay(491),
            leg => self.await_mixer(stage, leg),
        }
    }

    fn other_party(&self, creator: &[Identity], holder: LegId) -> Result<LegId, &'static str> {
        let state = &*self.cx.state;
        if !state.serves(holder)
            || ![&state.served, state.line()].iter().any(|it| creator.contains(it))
        {
            Err("the call is not the creator's")
        } else if state.exemption != Exemption::None {
            Err("the call is with an emergency centre")
        } else if state.profile_id() != 0 && !state.profile.conference.runs() {
            Err("the call's MSP profile has no conference")
        } else if state.conference.is_some() {
            Err("the call is in a conference")
        } else if state.is_transferring() {
            Err("the call is being transferred")
        } else {
            self.call.across(holder).ok_or("the call is not established")
        }
    }

    /// Offers the built-in mixer, as soon as no other offer is under way.
    pub(super) fn offer_move(&mut self) {
        let Some(part) = &mut self.cx.state.conference else { return };
        let (Stage::Moving { holder, tries, .. }, leg) = (part.stage.clone(), part.participant)
        else {
            return;
        };
        if tries == MAX_TRIES {
            return self.stay(491);
        }
        part.theirs = self.call.last_description(leg).unwrap_or_default();
        let mut content = Content::new();
        introduce(&part.room, &mut content);
        let content = content.with_body("application/sdp", self.cx.offer_mix().unwrap_or_default());
        let offer = self.with_call(|call, io| call.offer_own(io, leg, content));
        let pause = offer.is_none().then_some(Duration::from_millis(500));
        self.advance(Stage::Moving { holder, offer, tries: tries + 1 }, pause);
    }

    pub(super) fn move_answered(&mut self, response: &Message) {
        let Some(part) = &self.cx.state.conference else { return };
        let (Stage::Moving { holder, tries, .. }, leg) = (part.stage.clone(), part.participant)
        else {
            return;
        };
        match response.status() {
            491 => {
                let pause = glare_pause(&mut self.sip.ids, true);
                self.advance(Stage::Moving { holder, offer: None, tries }, Some(pause));
            }
            status @ 300.. => self.stay(status),
            _ if response.sdp().and_then(|answer| self.cx.connect_mix(answer)).is_some() => {
                self.with_call(|call, io| call.host(io, leg));
                self.moved(holder);
            }
            // They have given up their session with the holder, for one that cannot be used.
            _ => self.part_company(488),
        }
    }

    pub(super) fn moved(&mut self, holder: LegId) {
        let is_withheld = self.cx.state.identity.withholds_other();
        self.seat(is_withheld.then(Party::default), INVITING, Outcome::Joined, "moved in");
        self.with_call(|call, io| call.end_aside(io, holder));
    }

    /// The move has failed. The call goes on, unless the holder has left it.
    pub(super) fn stay(&mut self, status: u16) {
        let Some(part) = &self.cx.state.conference else { return };
        let (refusal, leg) = (decision(part.room.id, INVITING, Outcome::Refused), part.participant);
        self.cx.decide(refusal.because(format!("the move failed with {status}")));
        if self.call.across(leg).is_none() {
            return self.part_company(status);
        }
        self.cx.leave_conference(status);
        self.with_call(|call, io| call.abandon_reconnection(io, status));
    }
}
