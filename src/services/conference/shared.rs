//! What a conference's focus and the calls of its participants tell each other. They may be on
//! different shards.

use std::sync::Arc;

use super::Wanted;
use crate::numbering::Identity;
use crate::profile::Profile;
use crate::services::closed_group::body::Wish;
use crate::services::profiles::Choice;
use crate::services::{Decision, Outcome, Service};
use crate::sip::{self, Content, Message, Owner, Privacy, Response, ServerId, Stack, Uri};

const USER: &str = "mmtel-conf-";
pub const ALLOW: &str = "INVITE, ACK, CANCEL, BYE, PRACK, UPDATE, INFO, OPTIONS, REFER, SUBSCRIBE";

/// A conference and its URI. Knowing the number, which is random, is what lets a caller in.
#[derive(Clone, Debug)]
pub struct Room {
    pub id: u64,
    pub uri: Arc<str>,
    /// The Request-URI of its external mixer. It keeps the one that it began with.
    pub mixer: Option<Arc<str>>,
}

impl Room {
    pub fn uri_of(id: u64, sip: &Stack, listener: u8) -> Arc<str> {
        sip.uri_for(&format!("{USER}{id:016x}"), listener).into()
    }

    /// The conference that a URI names, on this server or another like it.
    pub fn named_by(uri: &Uri<'_>) -> Option<u64> {
        sip::read_hex(uri.user.strip_prefix(USER).filter(|digits| digits.len() == 16)?)
    }

    pub fn contact(&self) -> String {
        let service = "+g.3gpp.icsi-ref=\"urn%3Aurn-7%3A3gpp-service.ims.icsi.mmtel\"";
        format!("<{}>;isfocus;{service}", self.uri)
    }
}

/// Half of a conference's number names it in logs and records, and lets nobody in.
pub fn decision(conference: u64, clause: &'static str, outcome: Outcome) -> Decision {
    Decision::new(Service::Conference, clause, outcome).by_rule(format!("{:08x}", conference >> 32))
}

/// Where a participant's call is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Seat {
    pub shard: usize,
    pub owner: Owner,
}

/// Who a participant is.
#[derive(Clone, Debug, Default)]
pub struct Party {
    /// All that they are known by, the best first.
    pub identities: Vec<Identity>,
    /// What the others may be shown, unless it is withheld.
    pub shown: Option<String>,
}

/// The profile under which a creator made their conference, and under which it calls for them.
#[derive(Clone, Debug)]
pub struct Rights {
    pub(super) profile: Arc<Profile>,
    pub(super) choice: Choice,
    /// What they have asked of their closed user groups.
    pub(super) group: Option<Wish>,
}

impl Rights {
    pub fn profile_id(&self) -> u8 {
        self.choice.id
    }
}

#[derive(Debug)]
pub struct Creator {
    pub user: Identity,
    pub rights: Rights,
    /// Whether `user` has taken the place of the identity that the INVITE asserts.
    pub is_renamed: bool,
    /// Set if their identity is withheld.
    pub privacy: Option<Privacy>,
    pub invite: Arc<Message>,
    /// Those whom that INVITE lists, until they are called.
    pub guests: Vec<Wanted>,
}

/// From a call to its focus.
#[derive(Debug)]
pub struct Notice {
    pub conference: u64,
    pub seat: Seat,
    pub word: Word,
}

#[derive(Debug)]
pub enum Word {
    /// This and the next get [`Order::Admit`] or [`Order::Refuse`].
    Create(Room, Party, Creator),
    DialIn(Party),
    /// An [`Invitation`] or an [`Order::Move`] is being carried out.
    Proceeding,
    /// The dialog of an [`Order::Move`] is none of ours.
    Absent,
    /// The creator's MSP profile in the call that is being moved, unless they are withheld there.
    CreatorShownIn(Option<u8>),
    /// With who has answered, unless that was known before.
    Seated(Option<Party>),
    Holding(bool),
    /// With 200, or else the status of what went wrong.
    Left(u16),
    /// A REFER or SUBSCRIBE in the participant's dialog.
    Asked(ServerId, Arc<Message>),
    /// The response to an [`Order::Notify`].
    Notified {
        watch: u32,
        status: u16,
    },
}

/// From a focus to a call.
#[derive(Debug)]
pub enum Order {
    Admit(Room),
    Refuse(Response<'static>),
    /// Call the target of an [`Invitation`].
    Dial,
    /// Bring in the party that one of the creator's identities is talking to in this dialog.
    Move {
        room: Room,
        creator: Vec<Identity>,
        call_id: String,
        tags: [String; 2],
    },
    Notify {
        watch: u32,
        content: Content<'static>,
    },
    /// `removed` unless the conference is over.
    Leave {
        removed: bool,
    },
}

/// A call of the creator's that the focus makes for them.
#[derive(Debug)]
pub struct Invitation {
    pub owner: Owner,
    pub room: Room,
    pub user: Identity,
    pub rights: Rights,
    /// As the creator's phone would have sent it.
    pub invite: Arc<Message>,
}
