//! One transfer, from the transferor's REFER to its outcome.
//!
//! The REFER ends here. The transferee gets one of ours, or else is connected to the target by
//! third-party call control (TS 24.629 4.5.2.4.1.2.2A). The transferor sees no difference.

use std::time::Duration;

use super::subscription::{self, Subscription};
use super::{Consulted, Errand, Referral, Ticket, Token, decision};
use crate::call::{Crossing, Event, LegId, Sent, Taken, Whom};
use crate::services::{Outcome, Steering, hold, isc};
use crate::sip::syntax::Params;
use crate::sip::{
    Content, Headers, Message, Method, Moment, Name, Request, Response, Target, Uri, refer,
};

/// How long a transferor who is no longer connected has to hang up (RFC 5589 6).
const PARTING: Duration = Duration::from_secs(4);

#[derive(Debug)]
pub(super) struct Transfer {
    transferor: LegId,
    transferee: LegId,
    referral: Referral,
    subscription: Subscription,
    stage: Stage,
    /// When it is given up.
    limit: Moment,
}

#[derive(Debug)]
enum Stage {
    /// The engines are looking for the call that it replaces.
    Tracing,
    /// Our REFER has no answer yet.
    Referring(Sent, Ticket),
    /// The transferee is calling the target.
    Referred(Sent),
    /// We are, on this leg.
    Connecting(LegId),
    /// They are connected, and the transferor's dialog is left over.
    Parting,
}

/// How a transfer ends.
enum End {
    /// The REFER gets this, unless it has been accepted.
    Refused(Response<'static>),
    /// With the status that was last reported.
    Reported,
}

type Step = Result<(), End>;

impl Transfer {
    pub fn deadline(&self) -> Moment {
        self.limit.min(self.subscription.deadline())
    }

    pub fn takes(&self, by: LegId, request: &Message) -> bool {
        match self.stage {
            _ if by == self.transferor => self.subscription.takes(request),
            Stage::Referring(sent, _) | Stage::Referred(sent) => {
                request.method() == Method::Notify && subscription::concerns(request, sent.cseq)
            }
            _ => false,
        }
    }

    /// Whether the transferee's dialog is still needed when the party on this leg hangs up.
    pub fn outlasts(&self, by: LegId) -> bool {
        by == self.transferor && !matches!(self.stage, Stage::Referred(_))
    }
}

impl Steering<'_> {
    /// True if the event is a request that this service has taken.
    pub(in crate::services) fn hear_transfer(&mut self, event: &Event) -> bool {
        match event {
            Event::Taken(taken) if super::takes(&self.cx, taken.by, &taken.request) => {
                match taken.request.method() {
                    Method::Refer => self.start_transfer(taken),
                    _ => self.advance_transfer(|it, transfer| it.hear_request(transfer, taken)),
                }
                return true;
            }
            _ if self.cx.state.transfer.is_none() => {}
            _ => self.advance_transfer(|it, transfer| it.hear_outcome(transfer, event)),
        }
        false
    }

    pub fn hear_consulted(&mut self, consulted: Consulted) {
        self.advance_transfer(|it, transfer| {
            let is_ours = |uri: Uri<'_>| uri.user.is_empty() && it.sip.is_local(uri.host, uri.port);
            match consulted {
                _ if !matches!(transfer.stage, Stage::Tracing) => return Ok(()),
                Consulted::Found(referral) => transfer.referral = referral,
                Consulted::Protected => {
                    let why = "the other call is with a PSAP or a conference";
                    return Err(End::Refused(super::refuse(&mut it.cx, &transfer.referral, why)));
                }
                Consulted::Unknown
                    if Uri::parse(&transfer.referral.target).is_some_and(is_ours) =>
                {
                    // 481 would say that the dialog of the REFER is gone.
                    return Err(End::Refused(Response::explained(404, "No Such Call To Replace")));
                }
                Consulted::Unknown => {}
            }
            it.refer(transfer)
        });
    }

    pub(in crate::services) fn expire_transfer(&mut self) {
        self.advance_transfer(|it, transfer| {
            it.with_call(|call, io| transfer.subscription.expire(call, io));
            match transfer.limit <= it.cx.around.now {
                true => Err(End::Refused(Response::new(408))),
                false => Ok(()),
            }
        });
    }

    /// Takes a step in the transfer that is under way, if any.
    fn advance_transfer(&mut self, step: impl FnOnce(&mut Self, &mut Transfer) -> Step) {
        let current = self.cx.state.transferable().and_then(|it| it.current.take());
        let Some(mut transfer) = current else { return };
        match step(self, &mut transfer) {
            Ok(()) => self.keep_transfer(transfer),
            Err(end) => self.end_transfer(*transfer, end),
        }
    }

    fn keep_transfer(&mut self, transfer: Box<Transfer>) {
        if let Some(transferable) = self.cx.state.transferable() {
            transferable.current = Some(transfer);
        }
    }

    fn start_transfer(&mut self, refer: &Taken) {
        let (referral, transferee) = match self.judge_refer(refer) {
            Ok(Some(judged)) => judged,
            Ok(None) => return self.with_call(|call, io| call.relay_taken(io, refer)),
            Err(refusal) => return self.with_call(|call, io| call.respond(io, refer, refusal)),
        };
        // A transferee who never reports must not stand in the way of a second try.
        self.advance_transfer(|_, _| Err(End::Reported));
        self.withdraw_ticket();
        let patience = self.cx.around.settings.transfer.uri_lifetime + self.settings.ring_limit;
        self.keep_transfer(Box::new(Transfer {
            transferor: refer.by,
            transferee,
            referral,
            subscription: Subscription::new(refer.clone()),
            stage: Stage::Tracing,
            limit: self.cx.around.now + patience,
        }));
        self.advance_transfer(|it, transfer| match transfer.referral.replaces.clone() {
            Some(replaces) => {
                it.cx.around.notes.transfers.push(Errand::Trace(replaces));
                Ok(())
            }
            None => it.refer(transfer),
        });
    }

    /// What a REFER asks for and the transferee's leg, or `None` if it is no transfer.
    fn judge_refer(
        &mut self,
        refer: &Taken,
    ) -> Result<Option<(Referral, LegId)>, Response<'static>> {
        let Some(transferee) = self.call.other_party(refer.by) else { return Ok(None) };
        let referral = Referral::read(&*refer.request)?;
        let Some(referral) =
            referral.filter(|it| !self.cx.state.leaves_alone(it, self.cx.around.plan))
        else {
            return Ok(None);
        };
        super::authorise(&mut self.cx, &refer.request, &referral)?;
        let current =
            self.cx.state.transferable().map(|it| it.current.as_ref().map(|it| &it.stage));
        match current {
            Some(None | Some(Stage::Referred(_))) => Ok(Some((referral, transferee))),
            Some(Some(_)) => Err(Response::explained(491, "A Transfer Is Under Way")),
            None => Ok(None),
        }
    }

    /// Judges the target, and has the transferee call it.
    fn refer(&mut self, transfer: &mut Transfer) -> Step {
        let ticket = self.allow(transfer).map_err(End::Refused)?;
        self.cx.decide(decision(&ticket.referral, Outcome::Allowed));
        let settings = &self.cx.around.settings.transfer;
        let lacks_refer = self.cx.state.transferable().is_some_and(|it| it.transferee.lacks_refer);
        if lacks_refer && settings.third_party_control {
            return self.connect(transfer, &ticket);
        }
        let uri = format!("<{}>", self.issue_ticket(transfer, &ticket));
        let mut content = Content::new().with(Name::ReferTo, uri);
        ticket.referred_by.iter().for_each(|by| content.add(Name::ReferredBy, by));
        let whom = Whom::Leg(transfer.transferee);
        let sent = self.with_call(|call, io| call.send_request(io, whom, Method::Refer, content));
        let sent = sent.ok_or(End::Refused(Response::new(500)))?;
        transfer.stage = Stage::Referring(sent, ticket);
        Ok(())
    }

    fn allow(&mut self, transfer: &Transfer) -> Result<Ticket, Response<'static>> {
        let mut content = Content::relayed(&transfer.subscription.refer.request);
        if let Some(session) = self.call.description(transfer.transferee) {
            content = content.with_body("application/sdp", session);
        }
        // The target is to learn no more of the transferor than the transferee has.
        self.cx.state.identity.own_privacy().into_iter().for_each(|own| own.apply(&mut content));
        let target = Target { uri: &transfer.referral.target, route: "", max_forwards: 70 };
        let invite = Request::initial("INVITE", &target, "transfer", "transfer", 1, &content);
        let invite = invite.as_received().ok_or(Response::explained(400, "Malformed Refer-To"))?;
        let mut referral = transfer.referral.clone();
        referral.withheld.transferee = self.cx.state.identity.withholds_other();
        let ticket =
            super::supposing(&mut self.cx, invite, |cx| super::allow_target(cx, referral))?;
        Ok(Ticket { group: self.cx.state.closed_group(), ..ticket })
    }

    /// Calls the target on the transferee's behalf.
    fn connect(&mut self, transfer: &mut Transfer, ticket: &Ticket) -> Step {
        let failed = || End::Refused(Response::new(500));
        let mut content = self.cx.state.transferable().ok_or_else(failed)?.transferee.invite();
        let scscf = format!("<{}>", isc::loose_uri(self.cx.around.scscf));
        // To meter the call, judge it by a closed user group or hide its target takes a pass of its own.
        let is_judged = self.cx.state.charge.is_some() || self.cx.state.closed.is_some();
        let (uri, route) = if is_judged || ticket.referral.withheld.target {
            let uri = self.issue_ticket(transfer, ticket);
            content.add(Name::To, format!("<{uri}>"));
            (uri, scscf)
        } else {
            ticket.address(&mut content);
            let decision = decision(&ticket.referral, Outcome::Transferred);
            self.cx.decide(decision.because("third-party call control"));
            let route = self.cx.around.settings.transfer.route();
            (ticket.referral.target.clone(), route.unwrap_or(scscf))
        };
        let crossing = Crossing::request(None, transfer.transferee, Method::Invite);
        isc::charge(&mut self.cx, crossing, &mut content);
        let target = Target { uri: &uri, route: &route, max_forwards: 70 };
        let leg =
            self.with_call(|call, io| call.reconnect(io, transfer.transferee, &target, content));
        transfer.stage = Stage::Connecting(leg.ok_or_else(failed)?);
        self.with_call(|call, io| transfer.subscription.accept(call, io, transfer.limit));
        Ok(())
    }

    /// The transferor's SUBSCRIBE, or the transferee's NOTIFY.
    fn hear_request(&mut self, transfer: &mut Transfer, taken: &Taken) -> Step {
        if taken.by == transfer.transferor {
            self.with_call(|call, io| transfer.subscription.refresh(call, io, taken));
            return Ok(());
        }
        let status = refer::reported_status(&*taken.request);
        let answer = status.clone().err().unwrap_or(Response::new(200));
        self.with_call(|call, io| call.respond(io, taken, answer));
        let Ok(status) = status else { return Ok(()) };
        // It may have overtaken the answer to our REFER.
        self.note_referred(transfer);
        let status = status.unwrap_or(transfer.subscription.status);
        self.with_call(|call, io| transfer.subscription.report(call, io, status));
        let state = taken.request.header(Name::SubscriptionState).map(Params::after);
        let ends = state.is_some_and(|(state, _)| state.eq_ignore_ascii_case("terminated"));
        if ends || status >= 200 { Err(End::Reported) } else { self.has_its_parties(transfer) }
    }

    fn note_referred(&mut self, transfer: &mut Transfer) {
        if let Stage::Referring(sent, _) = transfer.stage {
            transfer.stage = Stage::Referred(sent);
            self.with_call(|call, io| transfer.subscription.accept(call, io, transfer.limit));
        }
    }

    fn hear_outcome(&mut self, transfer: &mut Transfer, event: &Event) -> Step {
        match (&transfer.stage, event) {
            (Stage::Referring(ours, ticket), Event::Responded { sent, response })
                if sent == ours =>
            {
                let falls_back = self.cx.around.settings.transfer.third_party_control;
                match response.status() {
                    ..300 => self.note_referred(transfer),
                    403 | 405 | 501 if falls_back => {
                        let ticket = ticket.clone();
                        self.withdraw_ticket();
                        self.connect(transfer, &ticket)?;
                    }
                    status => {
                        transfer.subscription.status = status;
                        // The transferor could do nothing about a challenge or a redirection.
                        let status = if matches!(status, 300..=399 | 401 | 407 | 503) {
                            500
                        } else {
                            status
                        };
                        return Err(End::Refused(Response::new(status)));
                    }
                }
            }
            (Stage::Connecting(ours), &Event::Progress { leg, status }) if leg == *ours => {
                self.with_call(|call, io| transfer.subscription.report(call, io, status))
            }
            (Stage::Connecting(ours), &Event::Reconnected { leg, status }) if leg == *ours => {
                transfer.subscription.status = status;
                if status != 200 {
                    return Err(End::Reported);
                }
                hold::forget(&mut self.cx);
                (transfer.stage, transfer.limit) = (Stage::Parting, self.cx.around.now + PARTING);
                self.with_call(|call, io| transfer.subscription.end(call, io, Response::new(200)));
            }
            _ => {}
        }
        self.has_its_parties(transfer)
    }

    /// Whether those who are needed are still there.
    fn has_its_parties(&self, transfer: &Transfer) -> Step {
        let [transferor, transferee] =
            [transfer.transferor, transfer.transferee].map(|leg| self.call.is_established(leg));
        match transfer.stage {
            // An [`Event::Reconnected`] will tell.
            Stage::Connecting(_) => Ok(()),
            Stage::Referred(_) | Stage::Parting if !transferor => Err(End::Reported),
            _ if transferee => Ok(()),
            _ => Err(End::Refused(Response::new(487))),
        }
    }

    fn end_transfer(&mut self, mut transfer: Transfer, end: End) {
        let status = transfer.subscription.status;
        if status >= 200 {
            self.withdraw_ticket();
        }
        if status >= 300 {
            let failure = decision(&transfer.referral, Outcome::Ended);
            self.cx.decide(failure.because(format!("it failed with {status}")));
        }
        let refusal = if let End::Refused(refusal) = end { refusal } else { Response::new(487) };
        self.with_call(|call, io| {
            if let Stage::Connecting(_) = transfer.stage {
                call.abandon_reconnection(io, 408);
            }
            transfer.subscription.end(call, io, refusal);
            for leg in [transfer.transferor, transfer.transferee] {
                if call.across(leg).is_none() {
                    call.end_aside(io, leg);
                }
            }
        });
    }

    /// Returns the URI that stands for it.
    fn issue_ticket(&mut self, transfer: &Transfer, ticket: &Ticket) -> String {
        let token = Token::new(self.cx.around.shard, &mut self.sip.ids);
        self.cx.state.transferable().into_iter().for_each(|it| it.token = Some(token));
        self.cx.around.notes.transfers.push(Errand::Issue(token, Box::new(ticket.clone())));
        match &self.cx.around.settings.transfer.uri_host {
            Some(host) => format!("sip:{}@{host}", token.user()),
            None => self.sip.uri_for(&token.user(), self.call.listener(transfer.transferee)),
        }
    }

    fn withdraw_ticket(&mut self) {
        let token = self.cx.state.transferable().and_then(|it| it.token.take());
        self.cx.around.notes.transfers.extend(token.map(Errand::Withdraw));
    }
}
