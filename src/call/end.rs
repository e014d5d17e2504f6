//! One dialog of a call, with what we owe its far side and what that owes us.

use super::LegId;
use super::acknowledge::{OwedAck, Provisional, Unacknowledged};
use super::contact::Contact;
use super::description::Description;
use super::session_timer::SessionTimer;
use crate::saved::saved;
use crate::sip::warm::Warm;
use crate::sip::{Content, Dialog, Headers, Message, Moment, Name, Request, sdp};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct EndId(pub u16);

saved!(EndId(_));

#[derive(Debug)]
pub(super) enum Phase {
    Early,
    /// An early dialog with the caller whose callee has gone, for the reason in this status. The
    /// caller is told if the call goes on.
    Stale(u16),
    Confirmed,
    /// No session, but the dialog of a REFER that names one.
    Apart,
    /// Our BYE waits for the ACK of our 2xx (RFC 3261 15).
    Parting(Box<Request>),
    /// Over. It stays while requests on it are unanswered (the Mortal state of RFC 5407).
    Closed,
}

#[derive(Debug)]
pub(super) struct End {
    pub id: EndId,
    pub leg: LegId,
    /// The serial number in our tag. The forks of an outgoing leg share it.
    pub tag: u16,
    pub contact: Contact,
    pub dialog: Dialog,
    pub phase: Phase,
    pub peer: Option<EndId>,
    /// The last session description that we sent here and that took effect.
    pub sdp: Option<Description>,
    /// Whether its requests are for the services to answer.
    pub local: bool,
    /// Whether the session here began with a description of ours, whose origin all others must take.
    pub own_origin: bool,
    pub timer: SessionTimer,
    pub allows_update: bool,
    /// Whether the far side accepts a new URI in From (RFC 4916).
    pub allows_from_change: bool,
    pub provisional: Option<Box<Provisional>>,
    pub unacknowledged: Option<Unacknowledged>,
    pub owed_ack: Option<Box<OwedAck>>,
}

saved!(End {
    id, leg, tag, contact, dialog, peer, sdp, local, own_origin, timer, allows_update,
    allows_from_change;
    phase = Phase::Confirmed, provisional = None, unacknowledged = None, owed_ack = None,
});

impl Warm for End {
    fn warm(&self, depth: u8) {
        self.dialog.warm(depth);
        self.contact.warm(depth);
        self.sdp.iter().for_each(|sdp| sdp.warm(depth));
    }
}

impl End {
    /// The call gives it its `id`.
    pub fn new(leg: LegId, tag: u16, contact: Contact, dialog: Dialog) -> Self {
        Self {
            id: EndId(0),
            leg,
            tag,
            contact,
            dialog,
            phase: Phase::Early,
            peer: None,
            sdp: None,
            local: false,
            own_origin: false,
            timer: SessionTimer::default(),
            allows_update: false,
            allows_from_change: false,
            provisional: None,
            unacknowledged: None,
            owed_ack: None,
        }
    }

    pub fn is_early(&self) -> bool {
        matches!(self.phase, Phase::Early)
    }

    pub fn is_confirmed(&self) -> bool {
        matches!(self.phase, Phase::Confirmed)
    }

    pub fn is_open(&self) -> bool {
        self.is_early() || self.is_confirmed()
    }

    pub fn is_apart(&self) -> bool {
        matches!(self.phase, Phase::Apart)
    }

    /// Whether a request can be sent or answered in it.
    pub fn is_live(&self) -> bool {
        self.is_open() || self.is_apart()
    }

    pub fn is_closed(&self) -> bool {
        matches!(self.phase, Phase::Closed)
    }

    pub fn deadline(&self) -> Moment {
        if self.is_confirmed() { self.timer.due } else { Moment::NEVER }
    }

    /// Takes the route from a response to our INVITE, without any entry of our own.
    pub fn reroute(&mut self, response: &Message) {
        self.dialog.reroute(response);
        if self.contact.is_routed() && response.has(Name::RecordRoute) {
            self.dialog.drop_first_hop();
        }
    }

    /// Notes what the far side says it can do.
    pub fn learn(&mut self, message: &Message) {
        self.allows_update = self.allows_update || message.lists(Name::Allow, "UPDATE");
        self.allows_from_change =
            self.allows_from_change || message.lists(Name::Supported, "from-change");
    }

    /// Fits a description from another end into the session on this one.
    pub fn adapt(&self, content: &mut Content<'_>) {
        let old = self.sdp.as_ref().filter(|_| self.own_origin);
        if let Some(adapted) = old.and_then(|old| sdp::succeeding(&old.bytes(), content.sdp()?)) {
            content.replace_sdp(&adapted);
        }
    }

    /// Notes a description that we sent. A 200 may repeat the one from a 183 that an UPDATE has
    /// since replaced, which changes nothing (RFC 6337 3.1).
    pub fn describe(&mut self, description: Option<&[u8]>) {
        if let Some(new) = description
            && self.sdp.as_ref().is_none_or(|old| old.version() <= sdp::version(new))
        {
            self.sdp = Some(Description::new(new));
        }
    }
}
