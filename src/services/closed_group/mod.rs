//! Closed user groups (CUG): TS 24.654.
//!
//! A phone names a group by its own index, and networks by an interlock code. The caller's pass
//! turns the one into the other, and the callee's judges the call by it and takes it off.

pub mod body;

use super::facts::Other;
use super::{
    Action, Context, Decision, Outcome, Service, SessionCase, State, completion, xml_body,
};
use crate::call::Crossing;
use crate::profile::{ClosedGroups, OutgoingAccess, WithinGroup};
use crate::saved::saved;
use crate::sip::{Content, Message, Name, Response};
use body::{Mark, Said, Wish};

const BODY: (Service, &str) = (Service::ClosedGroup, "TS 24.654 4.4");
const ORIGINATING: &str = "TS 24.654 4.5.2.4";
const TERMINATING: &str = "TS 24.654 4.5.2.10";
const TRANSFER: &str = "TS 24.654 4.6.9";
const DIVERSION: &str = "TS 24.654 4.6.7";

/// The call of a member, or one that has a CUG body.
#[derive(Debug)]
pub(super) struct Closed {
    wish: Option<Wish>,
    /// What goes on to the network. It is never one that a phone has sent.
    mark: Option<Mark>,
    /// What the called phone is told.
    index: Option<u16>,
}

saved!(Closed { wish, mark, index });

impl State {
    pub(super) fn group_wish(&self) -> Option<Wish> {
        self.closed.as_ref()?.wish
    }

    /// For a call that we make on the served user's behalf.
    pub(super) fn wish_for_group(&mut self, wish: Wish) {
        self.closed = Some(Box::new(Closed { wish: Some(wish), mark: None, index: None }));
    }

    pub(super) fn closed_group(&self) -> Option<Mark> {
        self.closed.as_ref()?.mark
    }
}

#[derive(Clone, Copy, Debug)]
enum Refusal {
    NotSubscribed,
    UnknownIndex,
    NoOutgoingAccess,
    OutgoingBarred(u16),
    NotMember,
    NoIncomingAccess,
    IncomingBarred(u16),
}

impl Refusal {
    /// The status, the cause of Q.850, the phrase, and the reason in the decision.
    const fn words(self) -> (u16, u8, &'static str, &'static str) {
        const OUTSIDE: &str = "Not In The Same Closed User Group";
        match self {
            Self::NotSubscribed => (403, 50, "No Closed User Group", "not authorised"),
            Self::UnknownIndex => (403, 90, "Unknown CUG Index", "no group has that index"),
            Self::NoOutgoingAccess => {
                (403, 62, "No Outgoing Access From Closed User Group", "no outgoing access")
            }
            Self::OutgoingBarred(_) => {
                (603, 53, "Outgoing Calls Barred Within CUG", "outgoing calls are barred")
            }
            Self::NotMember => (403, 87, OUTSIDE, "not a member of the call's group"),
            Self::NoIncomingAccess => (403, 87, OUTSIDE, "no incoming access"),
            Self::IncomingBarred(_) => {
                (603, 55, "Incoming Calls Barred Within CUG", "incoming calls are barred")
            }
        }
    }

    fn action(self, cx: &mut Context<'_>, clause: &'static str) -> Action {
        let (status, cause, phrase, why) = self.words();
        let index = match self {
            Self::OutgoingBarred(index) | Self::IncomingBarred(index) => Some(index),
            _ => None,
        };
        note(cx, clause, Outcome::Barred, index, why);
        let reason = format!("Q.850;cause={cause}");
        Action::Reject(Response::explained(status, phrase).with(Name::Reason, reason))
    }
}

/// A decision names a group by the served user's index, and never by its interlock code.
fn note(
    cx: &mut Context<'_>,
    clause: &'static str,
    outcome: Outcome,
    index: Option<u16>,
    why: &'static str,
) {
    let rule = index.map(|index| index.to_string().into());
    cx.decide(
        Decision { rule, ..Decision::new(Service::ClosedGroup, clause, outcome) }.because(why),
    );
}

/// Reads the INVITE, before any service can send it on.
pub(super) fn open(cx: &mut Context<'_>) -> Option<Action> {
    let is_member =
        cx.state.profile.rare.get().is_some_and(|it| !it.closed_groups.groups.is_empty());
    let is_concerned = is_member || cx.state.ticket().is_some();
    let said =
        body::of(&cx.state.setup().request).or(is_concerned.then_some(Ok(Said::default())))?;
    let is_from_phone = cx.state.case == SessionCase::Originating && !cx.is_sent_on();
    match said {
        Ok(Said { wish, mark }) => {
            let mark = mark.filter(|_| !is_from_phone);
            cx.state.closed = Some(Box::new(Closed { wish, mark, index: None }));
            None
        }
        Err(fault) => Some(Action::Reject(xml_body::refuse(cx, BODY, fault))),
    }
}

/// Refuses a later request whose body is as bad as would refuse a call.
pub(super) fn refuse_body(cx: &mut Context<'_>, request: &Message) -> Option<Response<'static>> {
    cx.state.closed.as_ref()?;
    let fault = body::of(request)?.err()?;
    Some(xml_body::refuse(cx, BODY, fault))
}

/// A call's group, as the served user's index and the network's mark. `None` for an ordinary call.
type Verdict = Result<Option<(u16, Mark)>, Refusal>;

fn choose(service: &ClosedGroups, wish: Option<Wish>) -> Verdict {
    if service.groups.is_empty() {
        return wish.map_or(Ok(None), |_| Err(Refusal::NotSubscribed));
    }
    let Wish { index, outgoing_access: asked } = wish.unwrap_or_default();
    let outgoing_access = match service.outgoing_access {
        Some(OutgoingAccess::Permanent) => true,
        Some(OutgoingAccess::PerCall) => asked,
        None => false,
    };
    let mut groups = service.groups.iter();
    let group = match index {
        Some(index) => Some(groups.find(|it| it.index == index).ok_or(Refusal::UnknownIndex)?),
        // Asking for outgoing access alone sets the preferential group aside.
        None => groups.find(|group| group.preferential && !asked),
    };
    match group {
        Some(it) if it.barred == Some(WithinGroup::Outgoing) => {
            Err(Refusal::OutgoingBarred(it.index))
        }
        Some(it) => Ok(Some((it.index, Mark { interlock: it.interlock, outgoing_access }))),
        None if outgoing_access => Ok(None),
        None => Err(Refusal::NoOutgoingAccess),
    }
}

fn receive(service: &ClosedGroups, mark: Option<Mark>) -> Verdict {
    match mark.and_then(|mark| Some((service.with_interlock(mark.interlock)?, mark))) {
        Some((it, _)) if it.barred == Some(WithinGroup::Incoming) => {
            Err(Refusal::IncomingBarred(it.index))
        }
        Some((group, mark)) => Ok(Some((group.index, mark))),
        None if mark.is_some_and(|mark| !mark.outgoing_access) => Err(Refusal::NotMember),
        None if service.groups.is_empty() || service.incoming_access => Ok(None),
        None => Err(Refusal::NoIncomingAccess),
    }
}

/// The call stays in its group, and leaves it only if the caller and the served user both may.
fn pass_on(service: &ClosedGroups, mark: Option<Mark>) -> Verdict {
    let may_leave = service.groups.is_empty() || service.outgoing_access.is_some();
    match mark.and_then(|mark| Some((service.with_interlock(mark.interlock)?, mark))) {
        Some((it, _)) if it.barred == Some(WithinGroup::Outgoing) => {
            Err(Refusal::OutgoingBarred(it.index))
        }
        Some((group, mark)) => {
            let outgoing_access = mark.outgoing_access && may_leave;
            Ok(Some((group.index, Mark { outgoing_access, ..mark })))
        }
        None if may_leave => Ok(None),
        None => Err(Refusal::NoOutgoingAccess),
    }
}

/// Carries out what `rule` makes of the call.
fn judge(
    cx: &mut Context<'_>,
    clause: &'static str,
    rule: impl FnOnce(&ClosedGroups, &mut Closed) -> Verdict,
) -> Option<Action> {
    let (closed, service) = (cx.state.closed.as_mut()?, &cx.state.profile.rare.closed_groups);
    match rule(service, closed) {
        Ok(Some((index, mark))) => {
            // The index tells something only to a member of several groups.
            (closed.mark, closed.index) = (Some(mark), (service.groups.len() > 1).then_some(index));
            let why =
                if mark.outgoing_access { "with outgoing access" } else { "within the group" };
            note(cx, clause, Outcome::Allowed, Some(index), why);
        }
        Ok(None) if service.groups.is_empty() => {}
        Ok(None) => note(cx, clause, Outcome::Allowed, None, "as an ordinary call"),
        Err(refusal) => return Some(refusal.action(cx, clause)),
    }
    None
}

pub(super) fn outgoing(cx: &mut Context<'_>) -> Option<Action> {
    // Its diversion has been judged already.
    if cx.state.closed.is_none() || cx.is_sent_on() {
        return None;
    }
    // A completion call is of the group of the call that it completes.
    let retained = completion::caller::retained(cx, |request| request.group).flatten();
    judge(cx, ORIGINATING, |service, closed| {
        closed.wish = closed.wish.or(retained);
        choose(service, closed.wish)
    })
}

/// The served user calls something that answers in this pass, and is of no group.
pub(super) fn leaving(cx: &mut Context<'_>) -> Option<Action> {
    outgoing(cx).or_else(|| {
        cx.state.closed_group().filter(|mark| !mark.outgoing_access)?;
        Some(Refusal::NoOutgoingAccess.action(cx, ORIGINATING))
    })
}

pub(super) fn incoming(cx: &mut Context<'_>) -> Option<Action> {
    cx.state.closed.as_ref()?;
    if cx.is_psap_callback() && cx.around.settings.barring.exempt_psap_callbacks {
        cx.skip(Service::ClosedGroup, TERMINATING, "a PSAP is calling back");
        return None;
    }
    judge(cx, TERMINATING, |service, closed| receive(service, closed.mark))
}

/// Whether the target may have the call is for the target's own pass to say.
pub(super) fn diversion(cx: &mut Context<'_>, target: Other<'_>) -> Option<Action> {
    matches!(target, Other::DivertedTo(_)).then_some(())?;
    judge(cx, DIVERSION, |service, closed| pass_on(service, closed.mark))
}

/// The transferee's call to the target is of the group of the call that it continues. It may come
/// straight from a phone, so its own mark can only keep it from leaving that group.
pub(super) fn transfer(cx: &mut Context<'_>) -> Option<Action> {
    let group = cx.state.ticket()?.group;
    judge(cx, TRANSFER, |service, closed| {
        let may_leave = closed.mark.is_none_or(|own| own.outgoing_access);
        closed.mark =
            group.map(|it| Mark { outgoing_access: it.outgoing_access && may_leave, ..it });
        match group {
            None if !may_leave => Err(Refusal::NoOutgoingAccess),
            _ => pass_on(service, closed.mark),
        }
    })
}

/// No CUG body crosses the call. Only the INVITE that starts a leg has one, which is our own.
#[inline]
pub(super) fn screen(cx: &mut Context<'_>, crossing: Crossing, content: &mut Content<'_>) {
    let Some(closed) = &cx.state.closed else { return };
    content.detach(body::MEDIA_TYPE);
    if crossing.initial && crossing.status == 0 {
        match cx.state.serves(crossing.to) {
            true if closed.index.is_none() => {}
            true => Wish { index: closed.index, outgoing_access: false }.attach(content),
            false => closed.mark.into_iter().for_each(|mark| mark.attach(content)),
        }
    }
}
