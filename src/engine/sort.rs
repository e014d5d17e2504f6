//! The way in: from bytes to the shard that owns them, and from one shard to another.

use std::hash::BuildHasher;

use foldhash::fast::FixedState;

use super::cluster::{Answer, Estate, Mail};
use super::interface::{Arrival, Parcel};
use super::session::{Session, Stimulus};
use super::{Engine, Handover, Output, QUEUE_SHARD, Report, Trouble};
use crate::call::{Call, LegId};
use crate::conference::is_for_focus;
use crate::sip::syntax::Params;
use crate::sip::{Flow, Headers, Lineage, Malformed, Message, Method, Moment, Name, Response};

/// Headers that name another dialog, with their parameters for the recipient's tag and the other.
pub(super) const REFERENCES: [(Name, &str, &str); 3] = [
    (Name::Replaces, "to-tag", "from-tag"),
    (Name::Join, "to-tag", "from-tag"),
    (Name::TargetDialog, "local-tag", "remote-tag"),
];

impl Engine {
    fn is_trusted(&self, flow: Flow) -> bool {
        let address = flow.remote.ip().to_canonical();
        self.settings.trusted.iter().any(|network| network.contains(&address))
    }

    fn trusts(&mut self, flow: Flow) -> bool {
        let trusted = self.is_trusted(flow);
        if !trusted {
            self.report(Report::Trouble {
                kind: Trouble::Untrusted,
                source: Some(flow.remote),
                cause: "not in sip.trusted",
            });
        }
        trusted
    }

    pub(super) fn receive(&mut self, flow: Flow, bytes: &[u8], arrived: Moment) {
        let parsed = self.ahead.take(bytes);
        // Keep-alives over UDP are line breaks or zeros.
        if bytes.iter().all(|byte| b"\r\n\0 ".contains(byte)) || self.sip.absorb(bytes) {
            return;
        }
        if self.is_refusing() && self.is_trusted(flow) && self.refuse_at_sight(flow, bytes) {
            return;
        }
        match parsed.map_or_else(|| Message::parse(bytes), Ok) {
            Err(malformed) => self.malformed(flow, &malformed),
            Ok(message) if self.trusts(flow) => {
                let journey = Default::default();
                self.sort(Arrival { flow, message, arrived, translated: false, journey })
            }
            Ok(request) if request.is_request() && request.method() != Method::Ack => {
                self.sip.refuse(flow, &request, &Response::explained(403, "Untrusted Source"));
            }
            Ok(_) => {}
        }
    }

    pub(super) fn malformed(&mut self, flow: Flow, malformed: &Malformed) {
        if self.trusts(flow) {
            self.report(Report::Trouble {
                kind: Trouble::Malformed,
                source: Some(flow.remote),
                cause: malformed.fault.cause,
            });
            self.sip.refuse_malformed(flow, malformed);
        }
    }

    /// A message belongs to the shard of its Call-ID, and a REGISTER to that of its user. One that
    /// names another dialog first visits the shard that may have it.
    pub(super) fn sort(&mut self, mut arrival: Arrival) {
        let shard = self.translate(&mut arrival);
        let shard = shard.unwrap_or_else(|| self.lineage(&arrival.message).shard(self.shard.count));
        if shard == self.shard.index {
            return if self.cluster.is_none() {
                self.enter(arrival)
            } else {
                self.enter_or_forward(arrival)
            };
        }
        self.note_handed_over(&arrival.message);
        self.outputs.push(Output::Handover {
            shard,
            message: Box::new(Handover(Parcel::Message(Box::new(arrival)))),
        });
    }

    fn lineage(&self, message: &Message) -> Lineage {
        match message.method() {
            _ if self.shard.count == 1
                || self.is_for_queues(message)
                || is_for_focus(message, &self.sip) =>
            {
                Lineage(QUEUE_SHARD as u64)
            }
            Method::Register => Lineage(
                FixedState::default().hash_one(self.settings.plan.identity(&message.to().uri)),
            ),
            Method::Notify | Method::Subscribe
                if let Some(shard) = Call::shard_of(message.local_tag())
                    && shard < self.shard.count =>
            {
                Lineage(shard as u64)
            }
            _ => Lineage::of(message.call_id()),
        }
    }

    /// Makes a reference to one of our dialogs name the dialog across that call, as often as the
    /// call passes through us. Returns the shard to do it, if that is another, or this one if the
    /// message is for that call itself.
    fn translate(&mut self, arrival: &mut Arrival) -> Option<usize> {
        let message = &arrival.message;
        if let Some(token) = self.token_of(message).filter(|_| !arrival.translated) {
            let issuer = self.send_ticket_ahead(token, message);
            arrival.translated = issuer.is_none();
            return issuer;
        }
        let &(name, recipient, other) =
            REFERENCES.iter().find(|(name, ..)| !arrival.translated && message.has(*name))?;
        let value = message.header(name).filter(|_| !is_for_focus(message, &self.sip))?;
        let shard = Lineage::of(Params::after(value).0).shard(self.shard.count);
        if shard != self.shard.index || self.referred_call(message).is_some() {
            return Some(shard);
        }
        let last = self.passes(value.to_owned(), recipient, other).last();
        let readdressed = self.readdress(message, &mut arrival.journey);
        let message = readdressed.as_ref().unwrap_or(message);
        if let Some(translated) = last.and_then(|(.., value)| message.with_value(name, &value)) {
            arrival.message = translated;
        }
        arrival.translated = true;
        None
    }

    /// Follows a reference to one of our dialogs through each pass of its call. Gives the pass, the
    /// leg that it leads out by, and the reference as the party there knows it.
    pub(super) fn passes<'a>(
        &'a self,
        reference: String,
        recipient: &'a str,
        other: &'a str,
    ) -> impl Iterator<Item = (&'a Session, LegId, String)> {
        let across = move |value: &str| {
            let (call_id, params) = Params::after(value);
            let (ours, theirs) = (params.get(recipient)?, params.get(other)?);
            let session = &**self.sessions.get(&Call::owner_of(ours)?)?;
            let dialog = session.call()?.counterpart(call_id, ours, theirs)?;
            let mut value = format!(
                "{};{recipient}={};{other}={}",
                dialog.call_id, dialog.their_tag, dialog.our_tag
            );
            params.write_without(&[recipient, other], &mut value);
            Some((session, dialog.leg, value))
        };
        // Max-Forwards keeps a chain shorter than this.
        std::iter::successors(across(&reference), move |(.., value)| across(value))
            .take(u8::MAX.into())
    }

    /// Even a parcel for this shard waits until the session that sent it is back in its place.
    pub(super) fn post(&mut self, shard: usize, parcel: Parcel) {
        if shard == self.shard.index {
            self.parcels.push_back(parcel);
        } else {
            self.outputs.push(Output::Handover { shard, message: Box::new(Handover(parcel)) });
        }
    }

    pub(super) fn unpack(&mut self, parcel: Parcel) {
        match parcel {
            Parcel::Message(arrival) => self.sort(*arrival),
            Parcel::Transfer(letter) => self.read_letter(*letter),
            Parcel::Notice(notice) if self.serves_queues() => {
                self.with_desk(|desk, io| desk.notice(io, notice))
            }
            Parcel::Notice(notice) => self.mail(Estate::QUEUES, &Mail::notice(notice), None),
            Parcel::Conference(letter) => self.open_letter(*letter),
            Parcel::Answer(call, Answer::Queues(reply)) => {
                self.stimulate(call, Stimulus::Reply(reply))
            }
            Parcel::Answer(call, Answer::Traced(consulted)) => {
                self.stimulate(call, Stimulus::Consulted(consulted))
            }
        }
    }
}
