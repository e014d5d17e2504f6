//! A participant's session with the built-in mixer, in which we are the other party (RFC 3264).

use super::{Part, Stage, Word, introduce};
use crate::call::Taken;
use crate::media::{self, Agreement, Command, StreamId};
use crate::services::announcement::audio_direction;
use crate::services::{Context, Steering, hold};
use crate::sip::sdp::{self, Direction};
use crate::sip::{Headers, Method, Response};

pub(super) fn no_common_codec() -> Response<'static> {
    Response::explained(488, "Conference Needs G.711")
}

impl Part {
    /// Makes a description the next of ours.
    fn describe(&mut self, ours: Vec<u8>) -> Vec<u8> {
        self.ours = sdp::succeeding(&self.ours, &ours).unwrap_or(ours);
        self.ours.clone()
    }
}

impl Context<'_> {
    /// False if no port is free.
    pub(super) fn open_mixer_stream(&mut self) -> bool {
        let Some(part) = &mut self.state.conference else { return false };
        let id = |port| StreamId { owner: self.state.owner.0, port };
        part.stream = part.stream.or_else(|| self.around.ports.take().map(id));
        part.stream.is_some()
    }

    pub(super) fn offer_mix(&mut self) -> Option<Vec<u8>> {
        let part = self.state.conference.as_mut()?;
        let id = part.stream?;
        Some(part.describe(media::offer_to_mix(&part.theirs, self.around.media, id.port, id.owner)))
    }

    /// `None`, and no change, if the offer has nothing that we can mix.
    pub(super) fn answer_mix(&mut self, offer: &[u8]) -> Option<Vec<u8>> {
        let (id, agreement) = self.connect_mix(offer)?;
        let answer = media::answer(offer, &agreement, self.around.media, id.port, id.owner, 1);
        Some(self.state.conference.as_mut()?.describe(media::with_preconditions(&answer, offer)))
    }

    /// Takes the participant's offer or answer.
    pub(super) fn connect_mix(&mut self, theirs: &[u8]) -> Option<(StreamId, Agreement)> {
        let part = self.state.conference.as_mut()?;
        let (id, agreement) = (part.stream?, Agreement::to_mix(theirs, self.around.media)?);
        let is_first = std::mem::replace(&mut part.theirs, theirs.to_vec()).is_empty();
        self.around.notes.media.push(Command::Connect { id, agreement: agreement.clone() });
        if matches!(part.stage, Stage::Seated) {
            let mix = Command::Mix { id, room: part.room.id };
            self.around.notes.media.extend(is_first.then_some(mix));
            self.note_direction(theirs);
        }
        Some((id, agreement))
    }

    pub(super) fn note_direction(&mut self, theirs: &[u8]) {
        self.report(Word::Holding(!audio_direction(theirs).is_some_and(Direction::receives)));
    }
}

impl Steering<'_> {
    /// Answers a re-INVITE or an UPDATE. One that is refused leaves the session as it was.
    pub(super) fn renegotiate_mix(&mut self, taken: &Taken) -> Option<Response<'static>> {
        let (cx, request) = (&mut self.cx, &*taken.request);
        if let Some(refusal) = self.call.hindrance(self.settings, taken) {
            return Some(refusal);
        }
        let (before, served) =
            (cx.state.conference.as_ref()?.theirs.clone(), cx.state.serves(taken.by));
        let ours = match request.sdp() {
            Some(offer) => {
                if let Some(refusal) = served.then(|| hold::admit(cx, &before, offer)).flatten() {
                    return Some(refusal);
                }
                let Some(answer) = cx.answer_mix(offer) else { return Some(no_common_codec()) };
                served.then(|| hold::record(cx, &before, offer));
                Some(answer)
            }
            None => (request.method() == Method::Invite).then(|| cx.offer_mix()).flatten(),
        };
        let mut response = Response::new(200);
        introduce(&cx.state.conference.as_ref()?.room, &mut response.content);
        Some(ours.into_iter().fold(response, |it, ours| it.with_body("application/sdp", ours)))
    }
}
