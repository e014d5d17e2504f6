//! The notifier's side of a subscription (RFC 6665 4.2), for any event package, as a plain value.
//!
//! A [`Subscription`] knows when it lapses and when a NOTIFY is due, and may live in any dialog. A
//! [`Notifier`] is one with a dialog of its own. The owner keeps the state that is notified, says
//! when that has [changed](Subscription::touch), and notifies at each [`Subscription::deadline`].

use std::marker::PhantomData;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::syntax::Params;
use super::{Content, Dialog, Headers, Message, Method, Moment, Name, Response, Stack};

/// What an event package lays down (RFC 6665 5.4).
pub trait Package {
    const EVENT: &'static str;
    /// Of the bodies of its NOTIFYs.
    const MEDIA_TYPE: &'static str;
    /// For a SUBSCRIBE without Expires.
    const DEFAULT_SECONDS: u32;
    const MAX_SECONDS: u32;
    /// The least time between a NOTIFY and the next that tells of a change.
    const SPACING: Duration;

    fn is_named_by(message: &Message) -> bool {
        message.is_of_event(Self::EVENT)
    }

    /// What is wrong with a SUBSCRIBE, whoever sends it.
    fn refusal(subscribe: &Message) -> Option<Response<'static>> {
        let ranges = [Self::MEDIA_TYPE, "application/*", "*/*"];
        let accepts = |range: &str| {
            ranges.iter().any(|known| Params::after(range).0.eq_ignore_ascii_case(known))
        };
        if !Self::is_named_by(subscribe) {
            Some(Response::explained(489, "Bad Event"))
        } else if subscribe.recipient_tag().is_empty() && !subscribe.has(Name::Contact) {
            Some(Response::explained(400, "Missing Contact"))
        } else if subscribe.has(Name::Accept) && !subscribe.values(Name::Accept).any(accepts) {
            Some(Response::explained(406, "Not Acceptable").with(Name::Accept, Self::MEDIA_TYPE))
        } else {
            None
        }
    }
}

impl Message {
    /// Whether its Event header names that package.
    pub fn is_of_event(&self, package: &str) -> bool {
        let event = self.header(Name::Event);
        event.is_some_and(|event| Params::after(event).0.eq_ignore_ascii_case(package))
    }
}

/// Why a subscription ends (RFC 6665 4.1.3).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, Serialize)]
pub enum Ending {
    Timeout,
    /// The subscriber is not to try again.
    Rejected,
    /// What was subscribed to is gone.
    NoResource,
    /// The subscriber is to subscribe anew at once.
    Deactivated,
}

/// What the subscriber has yet to be told.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Deserialize, Serialize)]
pub enum News {
    None,
    /// The state may differ from what was last notified.
    Changes,
    /// A SUBSCRIBE has asked for all of it.
    Whole,
}

#[derive(Clone, Debug, Deserialize, Serialize)]
#[serde(bound = "")]
pub struct Subscription<P> {
    /// The `id` of the subscriber's Event.
    label: Option<Box<str>>,
    lapses: Moment,
    ending: Ending,
    news: News,
    /// When the last NOTIFY was sent, and whether it awaits its answer.
    sent: Moment,
    is_waiting: bool,
    #[serde(skip)]
    package: PhantomData<P>,
}

impl<P: Package> Subscription<P> {
    /// One that lasts until then, and owes nothing: it is new and yet to be
    /// [granted](Self::grant), or is from before a restart.
    pub fn new(label: Option<&str>, lapses: Moment) -> Self {
        Self {
            label: label.map(Into::into),
            lapses,
            ending: Ending::Timeout,
            news: News::None,
            sent: Moment::ORIGIN,
            is_waiting: false,
            package: PhantomData,
        }
    }

    pub fn asked_by(subscribe: &Message) -> Self {
        let event = subscribe.header(Name::Event);
        Self::new(event.and_then(|event| Params::after(event).1.get("id")), Moment::NEVER)
    }

    /// Accepts the first SUBSCRIBE or a later one, and returns its 200, which lacks only Contact.
    /// A NOTIFY is then due. With `Expires: 0` that is the last.
    pub fn grant<'a>(&mut self, now: Moment, subscribe: &'a Message) -> Response<'a> {
        let asked = subscribe.number::<u64>(Name::Expires).unwrap_or(P::DEFAULT_SECONDS.into());
        let seconds = asked.min(P::MAX_SECONDS.into());
        (self.lapses, self.news) = (now + Duration::from_secs(seconds), News::Whole);
        let mut granted = Response::new(200).with(Name::Expires, seconds.to_string());
        granted.content.copy(subscribe, Name::RecordRoute);
        granted
    }

    pub fn label(&self) -> Option<&str> {
        self.label.as_deref()
    }

    pub fn lapses(&self) -> Moment {
        self.lapses
    }

    /// Whether it has nothing left to send but its last NOTIFY.
    pub fn is_over(&self, now: Moment) -> bool {
        self.lapses <= now
    }

    /// The state may have changed.
    pub fn touch(&mut self) {
        self.news = self.news.max(News::Changes);
    }

    /// Makes the last NOTIFY due.
    pub fn end(&mut self, now: Moment, ending: Ending) {
        (self.lapses, self.ending) = (self.lapses.min(now), ending);
    }

    /// When to [take the news](Self::take_news) and notify. No NOTIFY is sent while another awaits
    /// its answer, so none overtakes another.
    pub fn deadline(&self) -> Moment {
        match self.news {
            _ if self.is_waiting => Moment::NEVER,
            News::None => self.lapses,
            News::Changes => self.lapses.min(self.sent + P::SPACING),
            News::Whole => Moment::ORIGIN,
        }
    }

    pub fn take_news(&mut self) -> News {
        std::mem::replace(&mut self.news, News::None)
    }

    /// A NOTIFY that lacks only Contact, to be sent now. If the subscription
    /// [is over](Self::is_over), the owner then drops it.
    pub fn notification(&mut self, now: Moment, body: Option<Vec<u8>>) -> Content<'static> {
        (self.sent, self.is_waiting) = (now, true);
        let state = match self.ending {
            _ if !self.is_over(now) => {
                format!("active;expires={}", (self.lapses - now).as_millis().div_ceil(1000))
            }
            Ending::Timeout => "terminated;reason=timeout".into(),
            Ending::Rejected => "terminated;reason=rejected".into(),
            Ending::NoResource => "terminated;reason=noresource".into(),
            Ending::Deactivated => "terminated;reason=deactivated".into(),
        };
        let event = self.label().map_or(P::EVENT.into(), |id| format!("{};id={id}", P::EVENT));
        let content = Content::new().with(Name::Event, event).with(Name::SubscriptionState, state);
        body.into_iter().fold(content, |content, body| content.with_body(P::MEDIA_TYPE, body))
    }

    /// Takes a response to a NOTIFY, and returns whether the subscription goes on. A failure leaves
    /// the subscriber out of step, so it ends it without another word (RFC 6665 4.2.2).
    pub fn answered(&mut self, status: u16) -> bool {
        self.is_waiting &= status < 200;
        status < 300
    }
}

/// A subscription in a dialog of its own.
#[derive(Clone, Debug, Deserialize, Serialize)]
#[serde(bound = "")]
pub struct Notifier<P> {
    pub dialog: Dialog,
    pub subscription: Subscription<P>,
}

impl<P: Package> Notifier<P> {
    /// For a SUBSCRIBE that the package has no [refusal](Package::refusal) for. The response that
    /// [grants](Subscription::grant) it must bear `tag`.
    pub fn new(subscribe: &Message, tag: &str) -> Self {
        let subscription = Subscription::asked_by(subscribe);
        Self { dialog: Dialog::answering(subscribe, tag), subscription }
    }

    /// Takes a request that has our tag. What passes is a SUBSCRIBE for the owner to grant.
    pub fn check(&mut self, now: Moment, request: &Message) -> Result<(), Response<'static>> {
        if !self.dialog.carries(request) || self.subscription.is_over(now) {
            Err(Response::new(481))
        } else if request.method() != Method::Subscribe {
            Err(Response::explained(405, "Method Not Allowed").with(Name::Allow, "SUBSCRIBE"))
        } else if let Some(refusal) = P::refusal(request) {
            Err(refusal)
        } else if !self.dialog.accept(request) {
            Err(Response::explained(500, "CSeq Out Of Order"))
        } else {
            self.dialog.retarget(request);
            Ok(())
        }
    }

    /// This server's address, for a package that has no Contact of its own.
    pub fn contact(&self, sip: &Stack) -> String {
        sip.contact(sip.listener_towards(&self.dialog.next_hop(), 0), "")
    }

    /// The NOTIFY to send now; see [`Subscription::notification`].
    pub fn notify(&mut self, now: Moment, contact: &str, body: Option<Vec<u8>>) -> super::Request {
        let content: Content<'_> = self.subscription.notification(now, body);
        self.dialog.request("NOTIFY", 70, &content.with(Name::Contact, contact))
    }
}
