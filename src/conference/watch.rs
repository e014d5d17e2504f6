//! A focus as a notifier: of the conference's state (RFC 4575 3), and of what came of each REFER
//! (RFC 3515 2.4.4). A subscription is in a participant's dialog, or in one of its own.

use std::sync::Arc;
use std::time::Duration;

use super::focus::CREATOR;
use super::roster::{self, Member};
use super::{Effect, Io, TAG_MARK};
use crate::services::conference::{Order, Room, Seat};
use crate::sip::notifier::{Ending, Package, Subscription};
use crate::sip::{
    Dialog, Headers, Message, Method, Moment, Name, Owner, Response, ServerId, refer,
};

/// Subscriptions to the state that one member may have.
const MAX_OF_ONE_MEMBER: usize = 4;

#[derive(Debug)]
struct Conference {
    version: u32,
}

impl Package for Conference {
    const EVENT: &'static str = "conference";
    const MEDIA_TYPE: &'static str = "application/conference-info+xml";
    const DEFAULT_SECONDS: u32 = 3600;
    const MAX_SECONDS: u32 = 2 * 3600;
    /// RFC 4575 3.9 has five seconds, but a phone shows a merge as done only once it is told.
    const SPACING: Duration = Duration::from_millis(500);
}

#[derive(Debug)]
struct Referral {
    /// The member that it is about.
    subject: u32,
    status: u16,
}

impl Package for Referral {
    const EVENT: &'static str = "refer";
    const MEDIA_TYPE: &'static str = refer::FRAGMENT;
    const DEFAULT_SECONDS: u32 = 300;
    const MAX_SECONDS: u32 = 3600;
    const SPACING: Duration = Duration::ZERO;
}

/// A REFER or SUBSCRIBE that awaits its response.
#[derive(Debug)]
pub(super) struct Asked {
    pub id: ServerId,
    pub request: Arc<Message>,
    pub way: Way,
}

/// How a request came.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Way {
    /// In the dialog of this call.
    Seat(Seat),
    Apart,
}

#[derive(Debug)]
struct Watch<P> {
    number: u32,
    /// The member whose it is.
    viewer: u32,
    way: Way,
    /// Unless it is in a call's.
    dialog: Option<Dialog>,
    subscription: Subscription<P>,
    topic: P,
}

#[derive(Debug, Default)]
pub(super) struct Watches {
    states: Vec<Watch<Conference>>,
    referrals: Vec<Watch<Referral>>,
    last_number: u32,
}

fn tag(room: &Room, number: u32) -> String {
    format!("{TAG_MARK}{:016x}{number}", room.id)
}

fn number_in(tag: &str) -> Option<u32> {
    tag.get(TAG_MARK.len() + 16..)?.parse().ok()
}

impl Asked {
    pub fn refuse(self, io: &mut Io<'_>, response: Response<'static>) {
        self.respond(io, "", response);
    }

    fn respond(self, io: &mut Io<'_>, tag: &str, response: Response<'static>) {
        if let Way::Seat(Seat { shard, .. }) = self.way {
            return io.effects.push(Effect::Respond { shard, id: self.id, response });
        }
        let mut response: Response<'_> = response;
        if response.status < 300 {
            response.content.copy(&self.request, Name::RecordRoute);
        }
        io.sip.respond_as(self.id, tag, &response);
    }
}

impl<P: Package> Watch<P> {
    /// Accepts the first SUBSCRIBE, or a later one.
    fn grant(&mut self, io: &mut Io<'_>, room: &Room, asked: Asked) {
        let granted = self.subscription.grant(io.sip.now(), &asked.request);
        let seconds = granted.content.header(Name::Expires).unwrap_or_default().to_owned();
        let response = Response::new(200).with(Name::Expires, seconds);
        asked.respond(io, &tag(room, self.number), response.with(Name::Contact, room.contact()));
    }

    /// Whether a SUBSCRIBE in a call's dialog is for this one.
    fn is_meant_by(&self, now: Moment, asked: &Asked) -> bool {
        let label = Subscription::<P>::asked_by(&asked.request);
        // The first REFER of a dialog may go without its number (RFC 3515 2.4.6).
        let is_labelled = label.label() == self.subscription.label()
            || label.label().is_none() && P::EVENT == Referral::EVENT;
        self.dialog.is_none()
            && self.way == asked.way
            && P::is_named_by(&asked.request)
            && is_labelled
            && !self.subscription.is_over(now)
    }

    /// Takes a request with this one's tag.
    fn refresh(&mut self, io: &mut Io<'_>, room: &Room, asked: Asked) {
        let (request, is_over) = (&*asked.request, self.subscription.is_over(io.sip.now()));
        let Some(dialog) = self.dialog.as_mut().filter(|it| it.carries(request) && !is_over) else {
            return asked.refuse(io, Response::new(481));
        };
        let refusal = match request.method() {
            Method::Subscribe if !dialog.accept(request) => {
                Some(Response::explained(500, "CSeq Out Of Order"))
            }
            Method::Subscribe => P::refusal(request),
            _ => {
                Some(Response::explained(405, "Method Not Allowed").with(Name::Allow, "SUBSCRIBE"))
            }
        };
        if let Some(refusal) = refusal {
            return asked.refuse(io, refusal);
        }
        dialog.retarget(request);
        self.grant(io, room, asked);
    }

    /// Sends a NOTIFY if one is due. False if that was the last.
    fn notify(
        &mut self,
        io: &mut Io<'_>,
        room: &Room,
        body: impl FnOnce(&mut P) -> Option<Vec<u8>>,
    ) -> bool {
        let now = io.sip.now();
        if self.subscription.deadline() > now {
            return true;
        }
        self.subscription.take_news();
        let content = self.subscription.notification(now, body(&mut self.topic));
        let content = content.with(Name::Contact, room.contact());
        if let Some(dialog) = &mut self.dialog {
            io.sip.send(Owner(room.id), dialog.request("NOTIFY", 70, &content));
        } else if let Way::Seat(seat) = self.way {
            let order = Order::Notify { watch: self.number, content };
            io.effects.push(Effect::Order { conference: room.id, seat, order });
        }
        !self.subscription.is_over(now)
    }
}

impl Watches {
    pub fn is_empty(&self) -> bool {
        self.states.is_empty() && self.referrals.is_empty()
    }

    pub fn deadline(&self) -> Moment {
        let states = self.states.iter().map(|watch| watch.subscription.deadline());
        let referrals = self.referrals.iter().map(|watch| watch.subscription.deadline());
        states.chain(referrals).fold(Moment::NEVER, Moment::min)
    }

    fn open<P>(
        &mut self,
        room: &Room,
        asked: &Asked,
        viewer: u32,
        subscription: Subscription<P>,
        topic: P,
    ) -> Watch<P> {
        self.last_number += 1;
        let (number, way) = (self.last_number, asked.way);
        let dialog =
            (way == Way::Apart).then(|| Dialog::answering(&asked.request, &tag(room, number)));
        Watch { number, viewer, way, dialog, subscription, topic }
    }

    /// Takes a member's SUBSCRIBE that is not in a subscription's own dialog.
    pub fn subscribe(&mut self, io: &mut Io<'_>, room: &Room, asked: Asked, viewer: u32) {
        let now = io.sip.now();
        if let Some(watch) = self.referrals.iter_mut().find(|it| it.is_meant_by(now, &asked)) {
            watch.grant(io, room, asked);
        } else if Referral::is_named_by(&asked.request) {
            asked.refuse(io, Response::explained(403, "No Such Referral"));
        } else if let Some(refusal) = Conference::refusal(&asked.request) {
            asked.refuse(io, refusal.with(Name::AllowEvents, Conference::EVENT));
        } else if let Some(watch) = self.states.iter_mut().find(|it| it.is_meant_by(now, &asked)) {
            watch.grant(io, room, asked);
        } else if self.states.iter().filter(|it| it.viewer == viewer).count() >= MAX_OF_ONE_MEMBER {
            asked.refuse(io, Response::explained(403, "Too Many Subscriptions"));
        } else {
            let subscription = Subscription::asked_by(&asked.request);
            let mut watch =
                self.open(room, &asked, viewer, subscription, Conference { version: 0 });
            watch.grant(io, room, asked);
            self.states.push(watch);
        }
    }

    pub fn refresh_in_own_dialog(
        &mut self,
        io: &mut Io<'_>,
        room: &Room,
        id: ServerId,
        request: &Arc<Message>,
    ) {
        let (number, request) = (number_in(request.local_tag()), request.clone());
        let asked = Asked { id, request, way: Way::Apart };
        if let Some(watch) = self.states.iter_mut().find(|it| Some(it.number) == number) {
            watch.refresh(io, room, asked);
        } else if let Some(watch) = self.referrals.iter_mut().find(|it| Some(it.number) == number) {
            watch.refresh(io, room, asked);
        } else {
            asked.refuse(io, Response::new(481));
        }
    }

    pub fn refusal_of_refer(&self, io: &Io<'_>, asked: &Asked) -> Option<Response<'static>> {
        if asked.way == Way::Apart && !asked.request.has(Name::Contact) {
            return Some(Response::explained(400, "Missing Contact"));
        }
        let is_behind = self.referrals.len() >= 2 * io.settings.size;
        is_behind.then(|| Response::explained(403, "Too Many Referrals"))
    }

    /// Accepts a REFER about the member `subject`, and returns the number of its subscription.
    pub fn refer(&mut self, io: &mut Io<'_>, room: &Room, asked: Asked, subject: u32) -> u32 {
        let label = (asked.way != Way::Apart).then(|| asked.request.cseq().to_string());
        let lapses = io.sip.now() + io.ring_limit + Duration::from_secs(60);
        let mut subscription = Subscription::new(label.as_deref(), lapses);
        subscription.touch();
        let watch =
            self.open(room, &asked, CREATOR, subscription, Referral { subject, status: 100 });
        // RFC 7647 5 has retired 202.
        let accepted = Response::new(200).with(Name::Contact, room.contact());
        asked.respond(io, &tag(room, watch.number), accepted);
        self.referrals.push(watch);
        self.last_number
    }

    fn conclude_if(&mut self, now: Moment, status: u16, chosen: impl Fn(&Watch<Referral>) -> bool) {
        for watch in self.referrals.iter_mut().filter(|it| it.topic.status < 200 && chosen(it)) {
            watch.topic.status = status;
            watch.subscription.end(now, Ending::NoResource);
        }
    }

    /// Gives the referral of this member its outcome.
    pub fn conclude(&mut self, now: Moment, subject: u32, status: u16) {
        self.conclude_if(now, status, |watch| watch.topic.subject == subject);
    }

    pub fn conclude_one(&mut self, now: Moment, number: u32, status: u16) {
        self.conclude_if(now, status, |watch| watch.number == number);
    }

    /// The state has changed.
    pub fn touch(&mut self) {
        self.states.iter_mut().for_each(|watch| watch.subscription.touch());
    }

    pub fn end_those_of(&mut self, now: Moment, viewer: u32, ending: Ending) {
        let theirs = self.states.iter_mut().filter(|watch| watch.viewer == viewer);
        theirs.for_each(|watch| watch.subscription.end(now, ending));
    }

    pub fn end_all(&mut self, now: Moment) {
        self.conclude_if(now, 487, |_| true);
        self.states.iter_mut().for_each(|watch| watch.subscription.end(now, Ending::NoResource));
    }

    /// Forgets the subscriptions in the dialogs of all other calls.
    pub fn keep_seats(&mut self, is_there: impl Fn(Seat) -> bool) {
        let stays = |way| if let Way::Seat(seat) = way { is_there(seat) } else { true };
        self.states.retain(|watch| stays(watch.way));
        self.referrals.retain(|watch| stays(watch.way));
    }

    /// Takes the response to a NOTIFY.
    pub fn answered(&mut self, number: u32, status: u16) {
        self.states.retain_mut(|it| it.number != number || it.subscription.answered(status));
        self.referrals.retain_mut(|it| it.number != number || it.subscription.answered(status));
    }

    pub fn answered_in(&mut self, response: &Message) {
        number_in(response.local_tag())
            .into_iter()
            .for_each(|it| self.answered(it, response.status()));
    }

    /// Sends the NOTIFYs that are due. Who has left learns nothing more of the others.
    pub fn notify(&mut self, io: &mut Io<'_>, room: &Room, members: &[Member]) {
        self.referrals.retain_mut(|watch| {
            watch.notify(io, room, |referral| Some(refer::fragment(referral.status)))
        });
        let size = io.settings.size;
        self.states.retain_mut(|watch| {
            let viewer = watch.viewer;
            watch.notify(io, room, |Conference { version }| {
                members.iter().find(|member| member.number == viewer && member.is_present())?;
                *version += 1;
                Some(roster::document(room, members, viewer, *version, size))
            })
        });
    }
}
