//! The back-to-back user agent (TS 24.229 5.7.5). It knows no service by name.
//!
//! A call has one incoming leg and any number of outgoing ones. Each dialog on a leg is an
//! [`End`], and what arrives on an end is relayed to the end that it is connected to. Whoever
//! drives the call learns what happened from [`Event`]s, edits what is sent through [`Screen`], and
//! steers with [`Call::dial`], [`Call::drop_leg`], [`Call::notify`] and [`Call::reject`].

mod acknowledge;
mod answer;
mod apart;
mod contact;
mod description;
mod end;
mod exchange;
mod gateway;
mod hosted;
mod local;
mod own;
mod reconnect;
mod release;
mod resume;
mod session_timer;
mod settings;
mod setup;
mod stand_in;

use std::collections::VecDeque;
use std::sync::Arc;

use crate::labels::labels;
use crate::saved::saved;
use crate::sip::warm::{Warm, reach};
use crate::sip::{
    self, ClientId, Content, Lineage, Message, Method, Moment, Owner, Response, ServerId, Stack,
};
use end::{End, EndId};
pub use exchange::glare_pause;
use exchange::{Exchange, Referral};
pub use local::Early;
pub use own::{Sent, Taken, Whom};
pub use release::{Parting, dismiss};
pub use settings::{AtStop, Settings};
use setup::Setup;

/// The incoming leg is 0; outgoing legs count up from 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LegId(pub u8);

saved!(LegId(_));

impl LegId {
    pub const INCOMING: Self = Self(0);
}

/// What has happened. Each leg starts once and ends once.
#[derive(Debug)]
pub enum Event {
    Dialled {
        leg: LegId,
        call_id: String,
        target: String,
    },
    /// A provisional response, which the caller has been given unless we called them.
    Progress {
        leg: LegId,
        status: u16,
    },
    Answered {
        leg: LegId,
    },
    /// A leg that was dialled aside has answered, and awaits its ACK.
    Joined {
        leg: LegId,
        response: Box<Message>,
    },
    /// A party whose session is with us has answered an offer of ours: in an ACK, or in the 2xx to
    /// a session refresh.
    Described {
        sdp: Arc<[u8]>,
    },
    /// The caller has acknowledged [`Call::answer_here`].
    Acknowledged,
    /// A PRACK, UPDATE or INFO in an early dialog of our own, or any request but BYE in a call that
    /// we have answered ourselves, for [`Call::respond_early`].
    Local {
        dialog: Early,
        id: ServerId,
        request: Arc<Message>,
    },
    /// See [`Screen::takes`].
    Taken(Taken),
    /// The final response to a [`Call::send_request`].
    Responded {
        sent: Sent,
        response: Box<Message>,
    },
    /// The outcome of the [`Call::reconnect`] that made this leg: 200, or else why the leg has ended.
    Reconnected {
        leg: LegId,
        status: u16,
    },
    /// The caller has not been told: dial another leg, wait for one, or reject the call.
    Failed {
        leg: LegId,
        response: Box<Message>,
    },
    /// A party's new offer in an established call was accepted.
    Renegotiated {
        by: LegId,
        before: Arc<[u8]>,
        after: Arc<[u8]>,
    },
    /// `status` is the final one of the leg's INVITE, or 487 if we cancelled it.
    Ended {
        leg: LegId,
        status: u16,
        cause: Cause,
    },
}

labels! {
    /// Who or what ended a leg.
    Cause {
        Caller = "caller",
        Callee = "callee",
        /// A decision of this server.
        Server = "server",
        /// A party gave no ACK or PRACK, or no longer knows the dialog.
        PeerLost = "peer_lost",
        SessionTimer = "session_timer",
        LengthLimit = "length_limit",
        SpendingLimit = "spending_limit",
        /// The server was told to stop.
        Shutdown = "shutdown",
        /// It could not go on after a restart.
        Restart = "restart",
        /// A fault in this server.
        Fault = "fault",
    }
}

/// A message on its way out.
#[derive(Clone, Copy, Debug)]
pub struct Crossing {
    /// The leg that it came from, unless it is our own.
    pub from: Option<LegId>,
    pub to: LegId,
    pub method: Method,
    /// 0 for a request.
    pub status: u16,
    /// Whether it is the request that starts a leg, or a response to that.
    pub initial: bool,
}

impl Crossing {
    pub fn request(from: Option<LegId>, to: LegId, method: Method) -> Self {
        Self { from, to, method, status: 0, initial: false }
    }

    /// A response to the caller's first request.
    pub fn to_caller(from: Option<LegId>, method: Method, status: u16) -> Self {
        Self { from, to: LegId::INCOMING, method, status, initial: true }
    }
}

/// Sees what crosses a call.
pub trait Screen {
    /// May refuse a request in a dialog. Once the call is established, `before` is the session
    /// description that its sender last gave.
    fn admit(
        &mut self,
        by: LegId,
        request: &Message,
        before: Option<&[u8]>,
    ) -> Result<(), Response<'static>>;

    /// Whether a request in a dialog, other than BYE or PRACK, is to come as an [`Event::Taken`]
    /// instead of being relayed.
    fn takes(&mut self, by: LegId, request: &Message) -> bool;

    /// Sees a BYE in an established dialog, and may add to the 200 that answers it.
    fn part(&mut self, by: LegId, answer: &mut Content<'_>) -> Parting;

    /// Edits a message before it is sent.
    fn screen(&mut self, crossing: Crossing, content: &mut Content<'_>);
}

/// All that a call can reach.
pub struct Io<'a> {
    pub sip: &'a mut Stack,
    pub settings: &'a Settings,
    pub events: &'a mut VecDeque<Event>,
    pub screen: &'a mut dyn Screen,
}

#[derive(Debug)]
pub struct Call {
    id: Owner,
    lineage: Lineage,
    /// Until the caller's INVITE and each of ours has its final response.
    setup: Option<Box<Setup>>,
    ends: Vec<End>,
    exchanges: Vec<Exchange>,
    rare: Option<Box<Rare>>,
    /// Numbers both ends and tags.
    serial: u16,
    /// When the call has lasted too long.
    limit: Moment,
}

/// What few calls have.
#[derive(Debug, Default)]
struct Rare {
    referrals: Vec<Referral>,
    reconnection: Option<reconnect::Reconnection>,
}

/// A dialog as its far side names it.
#[derive(Debug, PartialEq, Eq)]
pub struct DialogName {
    pub leg: LegId,
    pub call_id: String,
    pub their_tag: String,
    pub our_tag: String,
}

fn tag(call: Owner, serial: u16) -> String {
    let mut tag = String::with_capacity(21);
    sip::push_hex(&mut tag, call.0);
    tag + itoa::Buffer::new().format(serial)
}

impl Warm for Call {
    fn warm(&self, depth: u8) {
        reach(&self.ends[..], depth);
        self.setup.iter().for_each(|setup| reach(&**setup, depth));
    }
}

impl Call {
    pub fn id(&self) -> Owner {
        self.id
    }

    /// The call that one of our tags belongs to.
    pub fn owner_of(tag: &str) -> Option<Owner> {
        sip::read_hex(tag).map(Owner)
    }

    /// Handles what the transaction layer has for this call.
    pub fn handle(&mut self, io: &mut Io<'_>, event: sip::Event) {
        match event {
            sip::Event::Request { id, request, .. } => self.request(io, id, &request),
            sip::Event::Ack(ack) => self.ack(io, &ack),
            sip::Event::Cancelled { id, cancel, .. } => self.cancelled(io, id, &cancel),
            sip::Event::Unacknowledged { id, .. } => self.unacknowledged(io, id),
            sip::Event::Response { id, response, request, .. } => {
                self.response(io, id, response, request.as_deref())
            }
        }
        self.pursue_reconnection(io);
    }

    fn response(
        &mut self,
        io: &mut Io<'_>,
        id: ClientId,
        response: Message,
        request: Option<&[u8]>,
    ) {
        if let Some(index) = self.exchanges.iter().position(|exchange| exchange.client == id) {
            self.exchange_response(io, index, &response, request);
        } else if let Some(index) = self.setup.as_ref().and_then(|setup| setup.leg_of(id)) {
            if self.rare.is_some() {
                self.note_new_party(io, &response);
            }
            self.leg_response(io, index, response, request);
        } else if self.end_of(&response).is_none() {
            dismiss(io.sip, id, &response);
        }
    }

    /// Handles the CANCEL of the initial INVITE or of a re-INVITE.
    fn cancelled(&mut self, io: &mut Io<'_>, id: ServerId, cancel: &Message) {
        let reason = release::reason_of(cancel);
        match self.exchanges.iter().find(|exchange| exchange.answers(id)) {
            Some(exchange) => io.sip.cancel(exchange.client, &reason),
            None => self.fail(io, None, Response::new(487), Cause::Caller, &reason),
        }
    }

    pub fn deadline(&self) -> Moment {
        let reconnection = self.rare.as_ref().and_then(|rare| rare.reconnection.as_ref());
        let own = reconnection.map_or(self.limit, |it| it.deadline().min(self.limit));
        self.ends.iter().map(End::deadline).fold(own, Moment::min)
    }

    /// Runs the timers that are due.
    pub fn expire(&mut self, io: &mut Io<'_>) {
        if self.limit <= io.sip.now() {
            self.hang_up(io, Cause::LengthLimit);
        }
        for at in 0..self.ends.len() {
            if self.ends[at].deadline() <= io.sip.now() {
                self.session_timer_fired(io, at);
            }
        }
        self.pursue_reconnection(io);
    }

    /// Tidies up once an input and all its events have been handled. True if the call is over.
    pub fn settle(&mut self, io: &mut Io<'_>) -> bool {
        self.settle_setup(io);
        if self.setup.is_none() {
            let exchanges = &self.exchanges;
            self.ends.retain(|end| {
                !end.is_closed() || exchanges.iter().any(|exchange| exchange.to == end.id)
            });
        }
        if self.exchanges.is_empty() {
            self.exchanges = Vec::new();
        }
        self.setup.is_none() && self.ends.is_empty()
    }

    /// The dialog across the call from the one that has our tag, for Replaces and its like.
    pub fn counterpart(&self, call_id: &str, our_tag: &str, their_tag: &str) -> Option<DialogName> {
        let across = &self.ends[self.peer(self.find_end(call_id, our_tag, their_tag)?)?];
        Some(DialogName {
            leg: across.leg,
            call_id: across.dialog.call_id().to_owned(),
            their_tag: across.dialog.remote_tag().to_owned(),
            our_tag: self.tag(across.tag),
        })
    }

    fn next_serial(&mut self) -> u16 {
        self.serial = self.serial.wrapping_add(1);
        self.serial
    }

    fn tag(&self, serial: u16) -> String {
        tag(self.id, serial)
    }

    fn find_end(&self, call_id: &str, our_tag: &str, their_tag: &str) -> Option<usize> {
        let serial: u16 = our_tag.get(16..)?.parse().ok()?;
        self.ends.iter().position(|end| {
            end.tag == serial
                && end.dialog.remote_tag() == their_tag
                && end.dialog.call_id() == call_id
        })
    }

    fn end_of(&self, message: &Message) -> Option<usize> {
        let their_tag =
            if message.is_request() { message.sender_tag() } else { message.recipient_tag() };
        self.find_end(message.call_id(), message.local_tag(), their_tag)
    }

    fn place(&self, id: EndId) -> Option<usize> {
        self.ends.iter().position(|end| end.id == id)
    }

    fn peer(&self, at: usize) -> Option<usize> {
        self.place(self.ends[at].peer?)
    }

    /// From now on, what arrives on either end goes to the other.
    fn connect(&mut self, one: usize, other: usize) {
        self.ends[one].peer = Some(self.ends[other].id);
        self.ends[other].peer = Some(self.ends[one].id);
    }
}
