//! What goes into an engine and what comes out.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use ipnet::IpNet;
use jiff::Timestamp;

use super::{Decision, Event, Record, Refusal, Role, SessionCase, cluster};
use crate::labels::labels;
use crate::numbering::{Identity, Plan};
use crate::profile::Lookup;
use crate::services::codes::{Update, Updated};
use crate::services::completion::Notice;
use crate::sip::{self, Destination, Fault, Flow, Message, Moment, Owner, Packet, Query};
use crate::{call, media, message_waiting, services};

#[derive(Clone, Debug)]
pub struct Settings {
    pub sip: sip::Settings,
    /// The SIP URI of the next hop for our own requests, and for any that come without a way on.
    pub scscf: String,
    pub trusted: Vec<IpNet>,
    /// Also holds the home domain.
    pub plan: Plan,
    pub calls: call::Settings,
    pub services: services::Settings,
    pub media: media::Settings,
    pub message_waiting: message_waiting::Settings,
    pub overload: super::overload::Settings,
}

#[derive(Clone, Copy, Debug)]
pub struct Shard {
    pub index: usize,
    pub count: usize,
}

#[derive(Clone, Copy, Debug)]
pub struct Now {
    pub moment: Moment,
    /// For records and validity periods. No timer depends on it.
    pub wall: Timestamp,
}

#[derive(Debug)]
pub enum Input<'a> {
    /// A datagram or one frame of a stream.
    Bytes {
        flow: Flow,
        bytes: &'a [u8],
    },
    /// The same, if it may have had to wait. A new request can then be held for a [`Input::Turn`].
    Queued {
        flow: Flow,
        bytes: &'a [u8],
        arrived: Moment,
    },
    /// Each socket has been read once. `spare` if that has emptied them all.
    Turn {
        spare: bool,
    },
    /// The start of a message that could not be framed.
    Broken {
        flow: Flow,
        bytes: &'a [u8],
        fault: Fault,
    },
    Handover(Box<Handover>),
    /// A packet of this engine's that could not be sent.
    Undelivered(Packet),
    Resolved {
        query: Query,
        destinations: Vec<Destination>,
        valid_for: Duration,
    },
    Fetched {
        identity: Identity,
        lookup: Lookup,
    },
    Updated {
        asker: Owner,
        outcome: Updated,
    },
    Media(media::Event),
    /// For the completion queues, from outside: a changed profile, or a revocation.
    Notice(Notice),
    /// The value of an [`Output::Save`] from before a restart, for [`QUEUE_SHARD`](super::QUEUE_SHARD).
    Restore(Vec<u8>),
    /// For the same shard.
    Messages(Box<message_waiting::Input>),
    /// For all that happens from now on. The listeners, T1 and the media ports must be the same.
    Settings(Arc<Settings>),
    /// Refuse new requests from now on.
    Drain,
    /// Also end the calls that are left, or with `keep` only those that cannot outlive the process.
    EndCalls {
        keep: bool,
    },
    Checkpoints(Box<super::checkpoint::Order>),
    /// Each shard is told which estates of calls the node holds. The rest is for any one shard, or
    /// for that of the queues if it concerns those.
    Cluster(cluster::Change),
    /// The deadline has come.
    Time,
}

#[derive(Debug)]
pub enum Output {
    Send(Packet),
    /// Answer with [`Input::Resolved`], whatever comes of it.
    Resolve(Query),
    /// Give it to that shard, in order.
    Handover {
        shard: usize,
        message: Box<Handover>,
    },
    /// Answer with [`Input::Fetched`].
    Fetch(Identity),
    /// The user has registered, so their data is worth reading anew. No answer is expected.
    Refresh(Identity),
    /// Answer with [`Input::Updated`]. The asker may have gone by then.
    Update(Box<Update>),
    /// What comes of it is an [`Input::Media`].
    Media(media::Command),
    /// Store this completion request, or with `None` remove it.
    Save {
        id: u64,
        value: Option<Vec<u8>>,
    },
    Messages(Box<message_waiting::Output>),
    /// Store them, once the records that have come before them are written.
    Checkpoints(Box<super::checkpoint::Batch>),
    /// The user's registration has changed, and is worth storing.
    Registered(Identity),
    /// Put it into that estate's inbox, in order.
    Post(Box<cluster::Post>),
    /// Store it for the operator.
    Identified(Box<services::malicious::Identification>),
    Report(Report),
}

/// Something that belongs to another shard.
#[derive(Debug)]
pub struct Handover(pub(super) Parcel);

#[derive(Debug)]
pub(super) enum Parcel {
    Message(Box<Arrival>),
    Notice(Notice),
    Answer(Owner, cluster::Answer),
    Transfer(Box<super::transfers::Letter>),
    Conference(Box<super::foci::Letter>),
}

#[derive(Debug)]
pub(super) struct Arrival {
    pub flow: Flow,
    pub message: Message,
    pub arrived: Moment,
    /// Whether the dialog that it refers to, if any, has been seen to.
    pub translated: bool,
    pub journey: cluster::Journey,
}

#[derive(Debug)]
pub enum Report {
    Sip(sip::Count),
    /// `cause` is our own text.
    Trouble {
        kind: Trouble,
        source: Option<SocketAddr>,
        cause: &'static str,
    },
    /// Only if [`reports_beginnings`](super::Engine::reports_beginnings) is set.
    Began(Box<Began>),
    LegStarted(Role),
    /// The incoming leg's record also tells how the call as a whole went.
    LegEnded(Box<Record>),
    /// From a caller's INVITE to the first ringing or final response that we gave it.
    SetUp(Duration),
    /// How long a new request that was held has waited, from its arrival to its turn or refusal.
    Held(Duration),
    Refused(Refusal),
    /// A call goes on from its checkpoint.
    Restored,
    Decided(Box<Decided>),
    /// The record of a decision outside calls.
    Event(Box<Event>),
    Registered {
        identity: Identity,
        seconds: u32,
    },
}

labels! {
    Trouble {
        Malformed = "malformed",
        Untrusted = "untrusted",
        /// A bug of ours, which ended one call.
        Panic = "panic",
        /// Something stored before a restart that cannot be read.
        Restore = "restore",
    }
}

#[derive(Debug)]
pub struct Decided {
    pub served: Identity,
    pub case: SessionCase,
    pub icid: String,
    /// As in its [`Record`]s. Empty outside a call.
    pub call: String,
    pub decision: Decision,
}

/// What is known of a call when it comes, as its incoming leg's [`Record`] will have it.
#[derive(Debug)]
pub struct Began {
    pub call: String,
    pub icid: String,
    pub case: SessionCase,
    pub served: String,
    pub caller: String,
    pub caller_withheld: bool,
    pub target: String,
    pub started: Timestamp,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Load {
    pub calls: usize,
    /// The calls that would suffer if the server stopped now.
    pub unsettled: usize,
    pub transactions: usize,
    /// In all completion queues.
    pub requests: usize,
    /// To message waiting.
    pub subscriptions: usize,
    pub conferences: usize,
}
