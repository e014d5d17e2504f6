//! The transferor's subscription to the transfer, which their REFER makes (RFC 3515 2.4.4).

use std::time::Duration;

use crate::call::{Call, Io, Taken};
use crate::sip::syntax::{self, Params};
use crate::sip::{Content, Headers, Message, Method, Moment, Name, Response, refer};

#[derive(Debug)]
pub(super) struct Subscription {
    pub refer: Taken,
    phase: Phase,
    /// Of the call to the target.
    pub status: u16,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Phase {
    /// The REFER has no answer yet.
    Asked,
    Until(Moment),
    Over,
}

/// Whether a SUBSCRIBE or NOTIFY is about the REFER with this CSeq (2.4.6).
pub(super) fn concerns(request: &Message, cseq: u32) -> bool {
    request.header(Name::Event).map(Params::after).is_some_and(|(package, params)| {
        package == "refer" && params.get("id").is_none_or(|id| syntax::number(id) == Some(cseq))
    })
}

impl Subscription {
    pub fn new(refer: Taken) -> Self {
        Self { refer, phase: Phase::Asked, status: 100 }
    }

    pub fn deadline(&self) -> Moment {
        if let Phase::Until(end) = self.phase { end } else { Moment::NEVER }
    }

    pub fn takes(&self, request: &Message) -> bool {
        request.method() == Method::Subscribe && concerns(request, self.refer.request.cseq())
    }

    /// Answers the REFER, unless that has been done. RFC 7647 5 has retired 202.
    pub fn accept(&mut self, call: &mut Call, io: &mut Io<'_>, until: Moment) {
        if self.phase == Phase::Asked {
            call.respond(io, &self.refer, Response::new(200));
            self.phase = Phase::Until(until);
            self.notify(call, io, None);
        }
    }

    /// Passes on how the call to the target is getting on, if that is news.
    pub fn report(&mut self, call: &mut Call, io: &mut Io<'_>, status: u16) {
        if std::mem::replace(&mut self.status, status) != status && status < 200 {
            self.notify(call, io, None);
        }
    }

    /// Answers a SUBSCRIBE, which can only bring the end nearer.
    pub fn refresh(&mut self, call: &mut Call, io: &mut Io<'_>, subscribe: &Taken) {
        let (Phase::Until(end), now) = (self.phase, io.sip.now()) else {
            return call.respond(io, subscribe, Response::new(481));
        };
        let asked = subscribe.request.number::<u32>(Name::Expires).map_or(u64::MAX, u64::from);
        let granted = asked.min((end - now).as_secs());
        call.respond(io, subscribe, Response::new(200).with(Name::Expires, granted.to_string()));
        self.phase = Phase::Until(now + Duration::from_secs(granted));
        self.notify(call, io, (granted == 0).then_some("timeout"));
    }

    pub fn expire(&mut self, call: &mut Call, io: &mut Io<'_>) {
        if self.deadline() <= io.sip.now() {
            self.notify(call, io, Some("timeout"));
        }
    }

    /// Sends the last NOTIFY, or else gives the REFER this answer.
    pub fn end(&mut self, call: &mut Call, io: &mut Io<'_>, refusal: Response<'_>) {
        if self.phase == Phase::Asked {
            call.respond(io, &self.refer, refusal);
            self.phase = Phase::Over;
        }
        self.notify(call, io, Some("noresource"));
    }

    fn notify(&mut self, call: &mut Call, io: &mut Io<'_>, ending: Option<&str>) {
        let Phase::Until(end) = self.phase else { return };
        let state = match ending {
            Some(reason) => format!("terminated;reason={reason}"),
            None => format!("active;expires={}", (end - io.sip.now()).as_secs()),
        };
        let content = Content::new()
            .with(Name::Event, format!("refer;id={}", self.refer.request.cseq()))
            .with(Name::SubscriptionState, state)
            .with_body(refer::FRAGMENT, refer::fragment(self.status));
        call.send_request(io, self.refer.sender(), Method::Notify, content);
        if ending.is_some() {
            self.phase = Phase::Over;
            call.close_apart(&self.refer);
        }
    }
}
