//! Conference (CONF) and three-party calls (3PTY): TS 24.605, TS 24.147 5.3 and RFC 4579.
//!
//! Each participant has a call of their own, whose other side is the mixer. This is that call's
//! part. The [focus](crate::conference) decides who takes part, and tells the subscribers.

mod entering;
mod mixing;
mod moving;
mod seat;
mod settings;
mod shared;
mod wanted;

use std::time::Duration;

use super::{Action, Context, Decision, Outcome, Service, SessionCase, State};
use crate::call::{Crossing, LegId, Parting, Sent};
use crate::media::{Command, StreamId};
use crate::numbering::Plan;
use crate::sip::{Content, Headers, Message, Method, Moment, Name, Privacy, Response, Uri};
pub use settings::Settings;
pub use shared::{
    ALLOW, Creator, Invitation, Notice, Order, Party, Rights, Room, Seat, Word, decision,
};
pub use wanted::Wanted;

const CREATION: &str = "TS 24.147 5.3.2.3";
pub const JOINING: &str = "TS 24.147 5.3.2.4";
pub const INVITING: &str = "TS 24.147 5.3.2.5";
pub const LEAVING: &str = "TS 24.147 5.3.2.6";
/// For the focus or a media server to answer.
const PATIENCE: Duration = Duration::from_secs(10);

/// How an INVITE asks for a conference.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Entrance {
    Factory,
    Uri(u64),
}

/// A call's part in a conference.
#[derive(Debug)]
pub(super) struct Part {
    room: Room,
    stage: Stage,
    /// When the stage has taken too long, or is to be tried again.
    pub deadline: Moment,
    participant: LegId,
    /// To the external mixer.
    mixer: Option<LegId>,
    /// In the built-in one, with the last descriptions that we and the participant gave.
    stream: Option<StreamId>,
    ours: Vec<u8>,
    theirs: Vec<u8>,
    /// The NOTIFYs that await their responses, with the focus's number for each.
    notifying: Vec<(Sent, u32)>,
}

#[derive(Clone, Debug)]
enum Stage {
    /// The focus has been asked to let the caller in.
    Knocking,
    /// The caller has our answer in an early dialog, and is reserving their bearer.
    Reserving {
        awaits_prack: bool,
    },
    /// The participant is being called, or else the external mixer for a caller.
    Calling,
    /// The participant has answered with an offer, which has gone to the external mixer.
    Bridging(Party),
    /// The participant is being taken from the creator, who is on the leg `holder`.
    Moving {
        holder: LegId,
        offer: Option<Sent>,
        tries: u8,
    },
    Seated,
}

impl Part {
    fn new(room: Room, stage: Stage, participant: LegId) -> Box<Self> {
        let (mixer, stream, ours, theirs, notifying) = Default::default();
        let deadline = Moment::NEVER;
        Box::new(Self {
            room,
            stage,
            deadline,
            participant,
            mixer,
            stream,
            ours,
            theirs,
            notifying,
        })
    }
}

impl State {
    /// Makes this the state of an [`Invitation`]'s call.
    pub fn invited(mut self, room: Room, rights: Rights) -> Self {
        (self.profile, self.choice, self.provisioned) = (rights.profile, rights.choice, true);
        rights.group.into_iter().for_each(|wish| self.wish_for_group(wish));
        self.conference = Some(Part::new(room, Stage::Calling, LegId(1)));
        self
    }
}

/// False for nearly every request, at the cost of a few bytes' reading: no global number is the
/// name of a factory or a conference.
pub fn may_be_named_by(request: &Message) -> bool {
    let uri = request.bytes().get(request.method_name().len() + 1..);
    !matches!(uri, Some([b't', b'e', b'l', ..] | [_, _, _, _, b'+', ..]))
}

/// Whether the INVITE is for a factory or a conference of ours.
pub(super) fn entrance(cx: &Context<'_>, invite: &Message) -> Option<Entrance> {
    let uri = may_be_named_by(invite).then(|| cx.state.setup().uri())?;
    match Room::named_by(&uri) {
        Some(conference) => is_here(cx, &uri).then_some(Entrance::Uri(conference)),
        None => (cx.around.settings.conference.is_factory(&uri, cx.around.plan.domain()))
            .then_some(Entrance::Factory),
    }
}

fn is_here(cx: &Context<'_>, uri: &Uri<'_>) -> bool {
    cx.around.listeners.iter().any(|listener| listener.is_named_by(uri.host, uri.port))
}

/// Whether a REFER asks its recipient to dial in to a conference of ours (RFC 4579 5.6).
pub(super) fn is_target_of(cx: &Context<'_>, refer: &Message) -> bool {
    let target = refer.address(Name::ReferTo).map(|target| target.uri);
    target.is_some_and(|uri| Room::named_by(&uri).is_some() && is_here(cx, &uri))
}

pub(super) fn is_from_focus(invite: &Message) -> bool {
    invite.address(Name::Contact).is_some_and(|contact| contact.params.has("isfocus"))
}

/// Refuses to make a conference for anybody but a served user who may have one.
pub(super) fn authorise(cx: &mut Context<'_>) -> Option<Action> {
    let why = match cx.state.case {
        SessionCase::Originating => cx.state.profile.conference.why_not()?,
        _ => "the caller is not served here",
    };
    cx.decide(Decision::new(Service::Conference, CREATION, Outcome::Refused).because(why));
    let warning = cx.warning("Conference is not allowed");
    Some(Action::Reject(Response::new(403).with(Name::Warning, warning)))
}

/// The sender of a message, as far as the network vouches for them.
pub fn sender_of(message: &Message, plan: &Plan) -> Party {
    let asserted = || message.addresses(Name::PAssertedIdentity).take(2).map(|it| it.uri);
    let shown = asserted().next().filter(|_| !Privacy::of(message).withholds());
    Party {
        identities: asserted().map(|uri| plan.identity(&uri)).collect(),
        shown: shown.map(|uri| uri.without_headers().to_owned()),
    }
}

/// Whether a request in a dialog is for us. An external mixer gets all that concerns the session.
pub(super) fn takes(cx: &Context<'_>, by: LegId, request: &Message) -> bool {
    cx.state.conference.as_ref().is_some_and(|part| match part.stage {
        Stage::Moving { .. } => request.method() == Method::Refer,
        _ if by != part.participant => request.method() == Method::Refer,
        Stage::Reserving { .. } => matches!(request.method(), Method::Refer | Method::Subscribe),
        _ if part.room.mixer.is_none() => true,
        _ if request.part(super::charge::body::MEDIA_TYPE).is_some() => {
            request.method() == Method::Info
        }
        _ => matches!(request.method(), Method::Refer | Method::Subscribe | Method::Options),
    })
}

/// A phone may drop a held call as soon as its REFER is accepted, and the other party must stay.
pub(super) fn part(cx: &Context<'_>, by: LegId) -> Option<Parting> {
    let stage = cx.state.conference.as_ref().map(|part| &part.stage);
    matches!(stage, Some(Stage::Moving { holder, .. }) if *holder == by).then_some(Parting::Alone)
}

/// The participant deals with the focus, and learns nothing of the mixer behind it (RFC 4579 4.2).
pub(super) fn screen(cx: &Context<'_>, crossing: Crossing, content: &mut Content<'_>) {
    let Some(part) = cx.state.conference.as_ref().filter(|it| it.participant == crossing.to) else {
        return;
    };
    let from_mixer = crossing.from.is_some() && crossing.from == part.mixer;
    if from_mixer {
        content.retain(|name, _| {
            !matches!(name, Name::PAssertedIdentity | Name::Server | Name::UserAgent | Name::From)
        });
    }
    let is_ours = from_mixer || !matches!(part.stage, Stage::Moving { .. });
    if is_ours
        && crossing.status < 300
        && matches!(crossing.method, Method::Invite | Method::Update)
    {
        introduce(&part.room, content);
    }
}

pub fn introduce(room: &Room, content: &mut Content<'_>) {
    content.set(Name::Contact, room.contact());
    content.set(Name::Allow, ALLOW);
    content.set(Name::AllowEvents, "conference");
}

impl Context<'_> {
    fn tell_focus(&mut self, conference: u64, word: Word) {
        let seat = Seat { shard: self.around.shard, owner: self.state.owner };
        self.around.notes.conference.push(Notice { conference, seat, word });
    }

    /// Tells the focus of this call's conference.
    fn report(&mut self, word: Word) {
        if let Some(part) = &self.state.conference {
            self.tell_focus(part.room.id, word);
        }
    }

    /// Ends the call's part in its conference, if it has one.
    pub(super) fn leave_conference(&mut self, status: u16) {
        let Some(part) = self.state.conference.take() else { return };
        if let Some(id) = part.stream {
            self.around.ports.give_back(id.port);
            self.around.notes.media.push(Command::Close { id });
        }
        self.tell_focus(part.room.id, Word::Left(status));
    }
}
