//! Communication diversion (CDIV): TS 24.604 4.5.2.6.
//!
//! This file decides whether a call is diverted, and `retarget` writes what a diversion sends. One
//! pass through this server diverts a call once at most.

pub mod indication;
mod retarget;

use std::time::Duration;

use super::facts::{self, Other};
use super::flexible_alerting::member;
use super::settings::AtLimit;
use super::{Action, Context, Decision, Outcome, Service, completion, operator_barring, order};
use crate::profile::{DiversionOptions, Event, OnInvocation, OnRejection};
use crate::sip::history::History;
use crate::sip::syntax::Params;
use crate::sip::{Headers, Message, Moment, Name, Privacy, Response, Scheme, Uri};
pub(super) use retarget::{Diverted, Invite, Retarget, hidden_failure, record_served_user, screen};

const TRIGGERS: &str = "TS 24.604 4.5.2.6.3";
const LIMITS: &str = "TS 24.604 4.5.2.6.1";

#[derive(Debug)]
pub(super) struct State {
    heard: Heard,
    pub no_reply: Moment,
}

/// The most that the served user's phones have said so far.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Heard {
    Nothing,
    Progress,
    Ringing,
}

impl Default for State {
    fn default() -> Self {
        Self { heard: Heard::Nothing, no_reply: Moment::NEVER }
    }
}

/// Why a call is diverted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Kind {
    Unconditional,
    NotLoggedIn,
    Busy,
    NoReply,
    NotReachable,
    DeflectedAtOnce,
    DeflectedWhileRinging,
}

impl Kind {
    /// The service, its `cause` (RFC 4458 2.2) and its `reason` in Diversion (RFC 5806 4).
    const fn names(self) -> (Service, u16, &'static str) {
        match self {
            Self::Unconditional => (Service::ForwardingUnconditional, 302, "unconditional"),
            Self::NotLoggedIn => (Service::ForwardingOnNotLoggedIn, 404, "unknown"),
            Self::Busy => (Service::ForwardingOnBusy, 486, "user-busy"),
            Self::NoReply => (Service::ForwardingOnNoReply, 408, "no-answer"),
            Self::NotReachable => (Service::ForwardingOnNotReachable, 503, "unavailable"),
            Self::DeflectedAtOnce => (Service::Deflection, 480, "deflection"),
            Self::DeflectedWhileRinging => (Service::Deflection, 487, "deflection"),
        }
    }
}

/// A diversion that is about to be made.
struct Invocation<'a> {
    kind: Kind,
    target: Uri<'a>,
    options: DiversionOptions,
    /// The served user's response that caused it.
    response: Option<&'a Message>,
}

/// CFU and CFNL.
pub(super) fn on_arrival(cx: &mut Context<'_>) -> Option<Action> {
    forward(cx, Event::Arrival, None)
}

/// CFB, whether the network or the user says so.
pub(super) fn on_busy(cx: &mut Context<'_>, response: Option<&Message>) -> Option<Action> {
    forward(cx, Event::Busy, response)
}

/// CFNR.
pub(super) fn on_no_reply(cx: &mut Context<'_>) -> Option<Action> {
    forward(cx, Event::NoAnswer, None)
}

/// CFNRc, or else CFNL, when there has turned out to be no phone to ring.
pub(super) fn on_absence(cx: &mut Context<'_>) -> Option<Action> {
    forward(cx, Event::NotReachable, None)
        .or_else(|| (!cx.is_registered()).then(|| on_arrival(cx))?)
}

/// The served user's leg has failed.
pub(super) fn on_failure(cx: &mut Context<'_>, response: &Message) -> Option<Action> {
    let (settings, status) = (&cx.around.settings.diversion, response.status());
    let no_answer = |reason: &str| {
        let (protocol, params) = Params::after(reason);
        protocol.eq_ignore_ascii_case("Q.850") && params.is("cause", "19")
    };
    let event = if status == 302 {
        return deflect(cx, response);
    } else if settings.busy_statuses.contains(&status) {
        Event::Busy
    } else if status == 480 && response.values(Name::Reason).any(no_answer) {
        Event::NoAnswer
    } else if settings.not_reachable_statuses.contains(&status)
        && cx.state.setup().diversion.heard == Heard::Nothing
    {
        Event::NotReachable
    } else {
        return None;
    };
    forward(cx, event, Some(response))
}

/// The first 180 starts the no-reply timer. Later forks do not restart it.
pub(super) fn on_progress(cx: &mut Context<'_>, status: u16) {
    let heard = if status == 180 { Heard::Ringing } else { Heard::Progress };
    let before = cx.state.setup().diversion.heard;
    cx.state.setup_mut().diversion.heard = before.max(heard);
    let diversion = &cx.state.profile.diversion;
    let worth_timing = diversion.provision.runs() || cx.around.notes.explain;
    if heard == Heard::Ringing
        && before < heard
        && worth_timing
        && !diversion.rules.is_empty()
        && cx.state.diverted.is_none()
    {
        let timer = no_reply_time(cx, diversion);
        cx.state.setup_mut().diversion.no_reply = cx.around.now + timer;
    }
}

/// The user's choice, or else the provider's, or else the configured one.
pub(super) fn no_reply_time(cx: &Context<'_>, of: &crate::profile::Diversion) -> Duration {
    let seconds = of.no_reply_timer.or(of.provider.no_reply_timer).filter(|seconds| *seconds > 0);
    let usual = cx.around.settings.diversion.no_reply_timer;
    seconds.map_or(usual, |seconds| Duration::from_secs(seconds.into()))
}

/// True if the no-reply timer has just run out.
pub(super) fn has_expired(cx: &mut Context<'_>) -> bool {
    let expired = cx.state.setup().diversion.no_reply <= cx.around.now;
    if expired {
        stop(cx);
    }
    expired
}

pub(super) fn stop(cx: &mut Context<'_>) {
    cx.state.setup_mut().diversion.no_reply = Moment::NEVER;
}

/// Whether the served user's phone goes on ringing when the call is diverted from it.
pub(super) fn retains(cx: &Context<'_>) -> bool {
    cx.state
        .profile
        .diversion
        .provider
        .on_invocation
        .unwrap_or(cx.around.settings.diversion.on_invocation)
        == OnInvocation::Retain
}

/// Whether a retained phone goes on ringing when the target rejects the call.
pub(super) fn continues_alerting(cx: &Context<'_>) -> bool {
    cx.state
        .profile
        .diversion
        .provider
        .on_rejection
        .unwrap_or(cx.around.settings.diversion.on_rejection)
        == OnRejection::ContinueAlerting
}

fn is_suppressed(cx: &mut Context<'_>, deflection: bool) -> bool {
    let callback = cx.is_psap_callback() && cx.around.settings.diversion.exempt_psap_callbacks;
    if callback {
        cx.skip(Service::Diversion, "RFC 7090 4", "a PSAP is calling back");
    }
    // One member's voicemail would take the call from all the others.
    if member::is_called(cx) {
        cx.skip(Service::Diversion, "TS 24.239 4.2.1", "the pilot's diversion applies instead");
        return true;
    }
    callback || cx.state.diverted.is_some() || completion::callee::forbids_diversion(cx, deflection)
}

fn forward(cx: &mut Context<'_>, event: Event, response: Option<&Message>) -> Option<Action> {
    if cx.state.profile.diversion.rules.is_empty() || is_suppressed(cx, false) {
        return None;
    }
    let (profile, request) = (cx.state.profile.clone(), &*cx.state.setup().request);
    let caller = Other::Caller {
        anonymous: !request.has(Name::PAssertedIdentity) || Privacy::of(request).withholds(),
    };
    if cx.around.notes.explain {
        let skipped = cx.with_facts(caller, |facts| {
            facts::skipped(
                Service::Diversion,
                "TS 24.604 4.9.1",
                profile.diversion.skipped(event, facts),
            )
        });
        cx.around.notes.decisions.extend(skipped);
    }
    let fired = cx.with_facts(caller, |facts| profile.diversion.evaluate(event, facts))?;
    let kind = match event {
        Event::Arrival if fired.not_registered => Kind::NotLoggedIn,
        Event::Arrival => Kind::Unconditional,
        Event::Busy => Kind::Busy,
        Event::NoAnswer => Kind::NoReply,
        Event::NotReachable => Kind::NotReachable,
    };
    let decision =
        Decision::new(kind.names().0, TRIGGERS, Outcome::Diverted).by_rule(fired.rule.id.clone());
    let Some((target, options)) = fired.forward else {
        cx.decide(
            Decision { outcome: Outcome::Allowed, ..decision }.because("the rule diverts nowhere"),
        );
        return None;
    };
    invoke(cx, &Invocation { kind, target: target.uri(), options, response }, decision)
}

fn deflect(cx: &mut Context<'_>, response: &Message) -> Option<Action> {
    let Some(options) = cx.state.profile.diversion.deflection() else {
        cx.skip(Service::Deflection, TRIGGERS, "not authorised");
        return None;
    };
    let mut contacts = response.addresses(Name::Contact).map(|contact| contact.uri);
    let target = contacts.find(|uri| uri.is_sip() || uri.scheme == Scheme::Tel)?;
    if is_suppressed(cx, true) {
        // Passing the 302 on would deflect the call all the same.
        return Some(Action::Reject(Response::new(480)));
    }
    let ringing = cx.state.setup().diversion.heard == Heard::Ringing;
    let kind = if ringing { Kind::DeflectedWhileRinging } else { Kind::DeflectedAtOnce };
    let decision = Decision::new(Service::Deflection, TRIGGERS, Outcome::Diverted);
    operator_barring::deflection(cx, &target).or_else(|| {
        invoke(cx, &Invocation { kind, target, options, response: Some(response) }, decision)
    })
}

fn invoke(cx: &mut Context<'_>, invocation: &Invocation<'_>, decision: Decision) -> Option<Action> {
    let history = History::of(&*cx.state.setup().request);
    if let Some((why, warning)) = obstacle(cx, &history, &invocation.target) {
        cx.decide(Decision { clause: LIMITS, outcome: Outcome::Refused, ..decision }.because(why));
        let refusal = Response::new(if invocation.kind == Kind::Busy { 486 } else { 480 })
            .with(Name::Warning, cx.warning(warning));
        let delivers = cx.around.settings.diversion.at_limit == AtLimit::Deliver
            && invocation.kind.names().0 != Service::Deflection;
        return (!delivers).then_some(Action::Reject(refusal));
    }
    if let Some(refusal) = order::bar_target(cx, Other::DivertedTo(invocation.target)) {
        cx.decide(
            Decision { clause: "TS 24.604 4.6", outcome: Outcome::Refused, ..decision }
                .because("the target is barred"),
        );
        return Some(refusal);
    }
    cx.decide(decision);
    indication::on_diversion(cx, invocation);
    Some(Action::Divert(Box::new(Retarget::new(cx, invocation, history))))
}

/// Why the call cannot be diverted once more, and the Warning that says so.
fn obstacle(
    cx: &Context<'_>,
    history: &History,
    target: &Uri<'_>,
) -> Option<(&'static str, &'static str)> {
    let (plan, request) = (cx.around.plan, &cx.state.setup().request);
    // A gateway that speaks only RFC 5806 counts there.
    let counters = request.values(Name::Diversion).map(|value| {
        Params::after(value)
            .1
            .get("counter")
            .and_then(|count| count.parse::<u8>().ok())
            .map_or(1, usize::from)
    });
    let limit = cx
        .state
        .profile
        .diversion
        .provider
        .max_diversions
        .unwrap_or(cx.around.settings.diversion.limit);
    if history.diversions().max(counters.sum()) >= usize::from(limit) {
        return Some(("the limit of diversions is reached", "Too many diversions appeared"));
    }
    let target = plan.identity(target);
    let visited = history
        .0
        .iter()
        .filter_map(|entry| entry.uri())
        .chain(request.addresses(Name::Diversion).map(|address| address.uri));
    // The S-CSCF may name the served user by another identity than was called.
    let called = plan.identity(&cx.state.setup().uri());
    let loops = cx.state.aliases().chain([&cx.state.served, &called]).any(|own| *own == target)
        || visited.into_iter().any(|uri| plan.identity(&uri) == target);
    loops.then_some(("the call has already been at the target", "Forwarding loop"))
}
