//! The terminating side, inside a call: the offer (4.5.4.3.1), and who gets through while a recall
//! is under way (4.5.4.3.4.1.3).

use super::super::{Action, Context, Decision, Outcome, SessionCase, identity, waiting};
use super::shared::remove_markers;
use super::{AfterDiversion, Kind, Notice, Part, Side, callers_of, marker, ticket};
use crate::call::Crossing;
use crate::sip::history::History;
use crate::sip::{Content, Headers, Method, Name, Response, syntax};

/// Our own recall of the served user, which no service of theirs may bar, divert or keep waiting
/// (4.6.1, 4.6.8.1). It is known by its ICID, since anybody can write an `m` parameter.
pub(in super::super) fn recall(cx: &mut Context<'_>) -> Option<Action> {
    let queues = cx.around.presence.queues(&cx.state.served)?;
    queues.recalling(Side::Caller).filter(|request| request.recall == Some(cx.call_key()))?;
    cx.state.completion = Part::Recall;
    Some(Action::Offer)
}

/// While the served user is kept free for one caller, the others find them busy.
pub(in super::super) fn hold_off(cx: &mut Context<'_>) -> Option<Action> {
    const CLAUSE: &str = "TS 24.642 4.5.4.3.4.1.3";
    let queues = cx.around.presence.queues(&cx.state.served).filter(|_| !cx.is_psap_callback())?;
    let (entry, request) = (queues.recalling(Side::Callee)?, cx.state.setup().request.clone());
    let indicated = request.uri().params.has("m")
        || request.addresses(Name::CallInfo).any(|info| info.params.has("m"));
    let mut callers = callers_of(&request);
    let decision = |outcome| Decision::new(entry.kind.service(), CLAUSE, outcome);
    if !indicated
        || !callers.any(|caller| entry.party.contains(&cx.around.plan.identity(&caller.uri)))
    {
        cx.decide(decision(Outcome::Busy).because("a recall is under way"));
        return Some(Action::Reject(Response::new(486)));
    }
    cx.decide(decision(Outcome::Allowed).because("the completion call"));
    cx.state.completion = Part::Completes(entry.id);
    cx.around.notes.notices.push(Notice::Calling(entry.id));
    None
}

/// A completion call never waits: a user in another call is busy again (4.5.4.3.4.2 c).
pub(in super::super) fn is_busy_again(cx: &Context<'_>) -> bool {
    matches!(cx.state.completion, Part::Completes(_)) && waiting::other_calls(cx, 1) > 0
}

/// Whether diversion has to leave this call alone (4.6.8).
pub(in super::super) fn forbids_diversion(cx: &Context<'_>, deflection: bool) -> bool {
    match cx.state.completion {
        Part::Recall => true,
        Part::Completes(_) | Part::Completed(_) => {
            deflection || !cx.around.settings.completion.divert_completion_call
        }
        Part::None | Part::Requested(_) => false,
    }
}

fn has_room(cx: &Context<'_>) -> bool {
    let most = cx.around.settings.completion.callee_queue;
    let size = usize::from(cx.state.profile.completion_queue.map_or(most, |own| own.min(most)));
    size > 0
        && cx
            .around
            .presence
            .queues(&cx.state.served)
            .is_none_or(|queues| queues.on(Side::Callee).count() < size)
}

/// Our own address. It names the served user only where the caller's To does not. After a diversion
/// ours may, and yet not be the caller's. `None` if it would have to name a user with TIR.
fn monitor_uri(cx: &Context<'_>) -> Option<String> {
    let (setup, plan) = (cx.state.setup(), cx.around.plan);
    let request = &*setup.request;
    let diverted = request.uri().params.has("cause")
        || request.has(Name::Diversion)
        || History::of(request).diversions() > 0;
    let named = !diverted && plan.identity(&request.to().uri) == cx.state.served;
    // TIR itself sees only the phone's responses, and not a 486 of our own.
    if !named && identity::restricts_by_default(cx.state.profile.tir) {
        return None;
    }
    let user =
        if named { String::new() } else { syntax::escape(&cx.state.served.to_string()) + "@" };
    let [host, transport] = cx.around.listeners[usize::from(setup.listener)].in_uri();
    let mut uri = ["sip:", &user, host, transport].concat();
    let settings = &cx.around.settings.completion;
    ticket::append(settings, plan, cx.around.wall, &cx.state.served, request, &mut uri);
    Some(uri)
}

pub(in super::super) fn screen(
    cx: &mut Context<'_>,
    crossing: Crossing,
    content: &mut Content<'_>,
) {
    let is_response = crossing.initial && crossing.status > 0 && crossing.method == Method::Invite;
    if !is_response
        || cx.state.case != SessionCase::Terminating
        || cx.state.completion == Part::Recall
    {
        return;
    }
    let diverted =
        cx.state.diverted.as_ref().filter(|diverted| Some(diverted.leg) == crossing.from);
    let condition = match crossing.status {
        180 => Some(Kind::NoReply),
        486 => Some(Kind::Busy),
        480 if diverted.is_some() || !cx.is_registered() => Some(Kind::NotLoggedIn),
        _ => None,
    };
    let mut kind = match (diverted, cx.around.settings.completion.after_diversion) {
        (None, _) => condition,
        (Some(diverted), AfterDiversion::Served) if diverted.condition.is_some() => {
            condition.and(diverted.condition)
        }
        (Some(_), _) => None,
    };
    let keeps_targets = diverted.is_some()
        && kind.is_none()
        && cx.around.settings.completion.after_diversion != AfterDiversion::Nobody;
    if !keeps_targets {
        remove_markers(content);
    }
    match cx.state.completion {
        // Once the phone has the call, the request is done with (4.5.4.3.4.1.4).
        Part::Completes(id) if crossing.status != 181 => {
            kind = kind.filter(|_| crossing.status >= 300);
            cx.state.completion = Part::Completed(id);
            cx.around.notes.notices.push(Notice::Called { id, again: kind.is_some() });
        }
        _ => kind = kind.filter(|_| has_room(cx)),
    }
    if let Some(kind) = kind
        && let Some(uri) = monitor_uri(cx)
    {
        content.add(Name::CallInfo, marker(&uri, kind));
    }
}
