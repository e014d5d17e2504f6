//! Calling the caller back (TS 24.642 4.5.4.2.3.1): by REFER, or by third-party call control.

use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::agent::{State, originating_route};
use super::{Effect, Io, User, tag};
use crate::call::{self, Call};
use crate::numbering::Identity;
use crate::services::completion::{RecallBy, marked, marker};
use crate::services::{Outcome, SessionCase, new_charging, own_uri, sip_uri};
use crate::sip::{
    self, Address, ClientId, Content, Headers, Lineage, Message, Moment, Name, Owner, Privacy,
    Target, Uri,
};

/// From the acceptance of a recall to its call, and from that to the call's first response. The
/// callee's side gives up long before.
const CALL_WITHIN: Duration = Duration::from_secs(40);
/// How long a caller counts as busy whose phone says so, in a call whose end we may never see.
const BUSY_FOR: Duration = Duration::from_secs(120);
/// Some phones decline with 486, and their users must be left in peace in the end.
const MAX_FOUND_BUSY: u8 = 3;

#[derive(Debug)]
pub(super) struct Recall {
    step: Step,
    /// CC-T4, until the recall is accepted.
    pub until: Moment,
    pub icid: String,
    /// Once the phone has rung, busy is its user's way to say no.
    has_rung: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Step {
    Referring(ClientId),
    /// The phone has the REFER, and is asking its user.
    Referred,
    /// `call` is the call that an answer becomes.
    Inviting {
        client: ClientId,
        call: Owner,
        listener: u8,
    },
    Accepted,
    Calling,
}

/// What is stored of a recall that has reached the phone, so that it is not made twice.
#[derive(Deserialize, Serialize)]
pub(super) struct Delivered {
    until: Moment,
    icid: String,
    calling: bool,
}

impl Delivered {
    pub fn resumed(self, moved: impl Fn(Moment) -> Moment) -> Recall {
        let step = if self.calling { Step::Calling } else { Step::Referred };
        Recall { step, until: moved(self.until), icid: self.icid, has_rung: true }
    }
}

/// A caller who has answered our INVITE.
#[derive(Debug)]
pub struct Recalled {
    pub user: Identity,
    pub call: Call,
    /// The completion call, as the caller's phone would have made it.
    pub invite: Arc<Message>,
    pub route: String,
    pub listener: u8,
}

impl Recall {
    pub fn is_calling(&self) -> bool {
        self.step == Step::Calling
    }

    pub fn is_ringing(&self) -> bool {
        matches!(self.step, Step::Inviting { .. })
    }

    pub fn delivered(&self) -> Option<Delivered> {
        matches!(self.step, Step::Referred | Step::Accepted | Step::Calling).then(|| Delivered {
            until: self.until,
            icid: self.icid.clone(),
            calling: self.is_calling(),
        })
    }

    /// Stops the caller's phone from ringing. A REFER cannot be taken back.
    pub fn abandon(&self, io: &mut Io<'_>) {
        if let Step::Inviting { client, .. } = self.step {
            io.sip.cancel(client, "SIP;cause=408");
        }
    }
}

impl User {
    pub(super) fn recall(&mut self, io: &mut Io<'_>, at: usize) {
        io.decide(
            self.key(),
            SessionCase::Originating,
            self.requests[at].call.kind,
            "TS 24.642 4.5.4.2.3.1",
            Outcome::Recalled,
            "",
        );
        self.send_recall(io, at, io.settings.recall, io.sip.now() + io.settings.t4);
    }

    fn send_recall(&mut self, io: &mut Io<'_>, at: usize, by: RecallBy, until: Moment) {
        let ((icid, vector), request) =
            (new_charging(&mut io.sip.ids, io.plan), &mut self.requests[at]);
        // The number of an MSP profile makes the phone ring as it does for that profile.
        let number = Address::parse(&request.call.asserted).filter(|_| request.call.profile != 0);
        let caller =
            number.map_or_else(|| sip_uri(&self.identities[0], io.plan), |it| it.uri.to_string());
        let kind = request.call.kind;
        let with_mode =
            |uri: &str| Uri::parse(uri).map_or_else(|| uri.to_owned(), |uri| marked(&uri, kind));
        let (uri, route, us) =
            (with_mode(&caller), format!("<{}>", io.scscf), format!("<{}>", own_uri(io.plan)));
        let target = Target { uri: &uri, route: &route, max_forwards: 70 };
        let listener = io.sip.listener_towards(&target.next_hop(), 0);
        let content = Content::new()
            .with(Name::To, format!("<{caller}>"))
            .with(Name::Contact, io.sip.contact(listener, ""))
            .with(Name::PChargingVector, vector);
        let (call_id, call) = (io.sip.ids.call_id(Lineage(0)), io.sip.ids.owner());
        let mut send = |method, tag: &str, content| {
            io.sip.send(
                Owner(request.id),
                sip::Request::initial(method, &target, &call_id, tag, 1, &content),
            )
        };
        let step = match by {
            RecallBy::Refer => {
                let refer_to = format!("<{}>", with_mode(&request.call.called));
                let content = content
                    .with(Name::From, &us)
                    .with(Name::PAssertedIdentity, &us)
                    .with(Name::ReferredBy, &us)
                    .with(Name::ReferTo, refer_to);
                Step::Referring(send("REFER", &tag(request.id), content))
            }
            RecallBy::ThirdPartyControl => {
                // The phone shows what its user dialled, which tells them nothing new.
                let original =
                    Address::parse(&request.call.from).map_or(&*caller, |from| from.uri.as_str());
                let content = content
                    .with(Name::From, &*request.call.to)
                    .with(Name::PAssertedIdentity, &*request.call.to)
                    .with(Name::CallInfo, marker(original, kind));
                Step::Inviting {
                    client: send("INVITE", &Call::recall_tag(call), content),
                    call,
                    listener,
                }
            }
        };
        let recall = Recall { step, until, icid, has_rung: false };
        (request.state, request.changed) = (State::Recalling(Box::new(recall)), true);
    }

    pub(super) fn recall_answered(
        &mut self,
        io: &mut Io<'_>,
        id: u64,
        answered: ClientId,
        response: &Message,
    ) {
        let recall = self.request_at(id).and_then(|at| match &self.requests[at].state {
            State::Recalling(recall) => Some((at, recall.step, recall.until)),
            _ => None,
        });
        match (recall, response.status()) {
            (Some((at, Step::Referring(client), until)), status @ 300..) if client == answered => {
                match status {
                    // The user's own no, or no phone at all. Anything else may mean that it lacks REFER.
                    480 | 486 | 600 | 603 => self.recall_refused(io, at, status),
                    _ => self.send_recall(io, at, RecallBy::ThirdPartyControl, until),
                }
            }
            (Some((at, Step::Referring(client), _)), 200..300) if client == answered => {
                let request = &mut self.requests[at];
                if let State::Recalling(recall) = &mut request.state {
                    (recall.step, request.changed) = (Step::Referred, true);
                }
            }
            (Some((at, Step::Inviting { client, .. }, _)), status @ 300..)
                if client == answered =>
            {
                self.recall_refused(io, at, status)
            }
            (Some((at, Step::Inviting { client, .. }, _)), 180) if client == answered => {
                if let State::Recalling(recall) = &mut self.requests[at].state {
                    recall.has_rung = true;
                }
            }
            (Some((at, Step::Inviting { client, call, listener }, _)), 200..300)
                if client == answered =>
            {
                match self.completion_call(at, response).filter(|_| response.sdp().is_some()) {
                    Some(invite) => {
                        let call = Call::recalled(call, client, response, listener, invite.clone());
                        let recalled = Recalled {
                            user: self.key().clone(),
                            call,
                            invite,
                            route: originating_route(io),
                            listener,
                        };
                        io.effects.push(Effect::Connect(Box::new(recalled)));
                        self.advance_recall(io, at, false);
                    }
                    None => {
                        call::dismiss(io.sip, client, response);
                        self.revoke_request(io, at, "the answer to the recall made no offer");
                    }
                }
            }
            _ => call::dismiss(io.sip, answered, response),
        }
    }

    /// A caller who is found busy has the request suspended (4.5.4.2.3.2.2).
    fn recall_refused(&mut self, io: &mut Io<'_>, at: usize, status: u16) {
        let request = &mut self.requests[at];
        let has_rung = matches!(&request.state, State::Recalling(recall) if recall.has_rung);
        if !matches!(status, 486 | 600) || has_rung || request.found_busy == MAX_FOUND_BUSY {
            return self.revoke_request(io, at, "the recall was refused");
        }
        request.found_busy += 1;
        (request.state, request.busy_until) = (State::Ready, io.sip.now() + BUSY_FOR);
    }

    /// The INVITE for a caller who has answered. It keeps the recall's ICID, so the two count as one call.
    fn completion_call(&self, at: usize, answer: &Message) -> Option<Arc<Message>> {
        let request = &self.requests[at];
        let State::Recalling(recall) = &request.state else { return None };
        let mut content =
            request.identified().with(Name::PChargingVector, format!("icid-value={}", recall.icid));
        // The privacy of the answer holds for the call too (4.6.4).
        if Privacy::of(answer).withholds() {
            Privacy::of(&content).with(Privacy::ID).apply(&mut content);
        }
        content.copy(answer, Name::Contact);
        content.copy(answer, Name::Allow);
        let content = content.with_body("application/sdp", answer.sdp()?);
        let target = Target { uri: &request.call.called, route: "", max_forwards: 70 };
        sip::Request::initial("INVITE", &target, answer.call_id(), "recalled", 1, &content)
            .as_received()
            .map(Arc::new)
    }

    pub(super) fn advance_recall(&mut self, io: &mut Io<'_>, at: usize, calling: bool) {
        if let State::Recalling(recall) = &mut self.requests[at].state
            && !recall.is_calling()
        {
            // A user who dials the callee while our INVITE rings needs it no longer.
            calling.then(|| recall.abandon(io));
            (recall.step, recall.until) =
                (if calling { Step::Calling } else { Step::Accepted }, io.sip.now() + CALL_WITHIN);
            self.requests[at].changed = true;
        }
    }

    /// A NOTIFY of the REFER's. Its first status line shows that the user has accepted, or has not.
    pub(super) fn refer_progressed(&mut self, io: &mut Io<'_>, at: usize, notify: &Message) {
        let State::Recalling(recall) = &self.requests[at].state else { return };
        let status = String::from_utf8_lossy(notify.body())
            .split_ascii_whitespace()
            .nth(1)
            .and_then(sip::syntax::number::<u16>);
        match (recall.step, status) {
            (Step::Referring(_) | Step::Referred, Some(100..300)) => {
                self.advance_recall(io, at, false)
            }
            (Step::Referring(_) | Step::Referred | Step::Accepted, Some(300..)) => {
                self.revoke_request(io, at, "the recall was refused")
            }
            _ => {}
        }
    }
}
