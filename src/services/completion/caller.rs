//! The originating side, inside a call: from the callee's offer to the caller's request
//! (4.5.4.2.1), and the completion call (4.5.4.2.3).

use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;
use jiff::fmt::rfc2822::DateTimePrinter;

use super::super::facts::Other;
use super::super::{Action, Context, Decision, Outcome, SessionCase, order, sip_uri};
use super::shared::{marker_in, remove_markers};
use super::{
    Activation, Identical, Invocation, Kind, Listed, Notice, Part, Reply, Side, Standing, marked,
    marker, mode_of, recalled, ticket,
};
use crate::call::{Crossing, LegId};
use crate::media::Prompt;
use crate::numbering::Identity;
use crate::sip::syntax;
use crate::sip::{
    Content, Headers, Lineage, Message, Method, Moment, Name, Privacy, Response, Uri, sdp,
};

const INVOCATION: &str = "TS 24.642 4.5.4.2.1";
/// The prompts name this key.
const CONFIRM: char = '5';
/// Beyond CC-T2, for a reply from another shard that was lost to overload.
const REPLY_MARGIN: Duration = Duration::from_secs(2);

/// An offer of completion that the caller's subscription lets them take up.
#[derive(Debug)]
pub(in super::super) struct Offer {
    kind: Kind,
    monitor: Box<str>,
    reached: Option<Box<Identity>>,
    phase: Phase,
    /// CCNR-T5, CC-T1 or CC-T2, by the phase.
    pub deadline: Moment,
    /// The callee's failure, which the caller has not been given yet.
    failure: Option<(LegId, Arc<Message>)>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Phase {
    Ringing,
    Asking,
    /// `ended` if the ringing was stopped for it.
    Requesting {
        ended: bool,
    },
    /// Declined or answered: only a failure can bring a new offer.
    Settled,
}

impl Offer {
    /// Whether the caller has yet to be asked, and this response names another monitor.
    fn gives_way_to(&self, response: &impl Headers) -> bool {
        let monitor = |uri: Uri<'_>| uri.without_params(&[ticket::PARAMETER]);
        self.phase == Phase::Ringing
            && marker_in(response)
                .is_some_and(|new| Some(monitor(new.uri)) != Uri::parse(&self.monitor).map(monitor))
    }
}

fn offer<'a>(cx: &'a mut Context<'_>) -> Option<&'a mut Offer> {
    cx.state.setup_mut().offer.as_deref_mut()
}

fn media_of(request: &Message) -> u64 {
    let streams = request.sdp().map(sdp::streams).unwrap_or_default();
    Lineage::of(
        &streams
            .iter()
            .filter(|stream| stream.enabled)
            .map(|stream| stream.media)
            .collect::<Vec<_>>()
            .join(" "),
    )
    .0
}

/// The offer in a response, if the caller may take it up. `Err` if they already have.
fn read_offer(
    cx: &mut Context<'_>,
    status: u16,
    response: &impl Headers,
) -> Option<Result<Offer, Kind>> {
    let (profile, settings) = (cx.state.profile.clone(), &cx.around.settings.completion);
    let usual = [(180, Kind::NoReply), (486, Kind::Busy), (480, Kind::NotLoggedIn)]
        .into_iter()
        .find(|(known, _)| *known == status)?
        .1;
    let info = marker_in(response).filter(|info| info.uri.is_sip())?;
    let kind = info.params.get("m").and_then(mode_of).unwrap_or(usual);
    let provision =
        [profile.completion_busy, profile.completion_no_reply, profile.completion_not_logged_in]
            [kind as usize];
    let queues = cx.around.presence.queues(&cx.state.served);
    // The request that this call was to complete is on its way out.
    let part = cx.state.completion;
    let stays = |it: &&Listed| part != Part::Completed(it.id) || it.standing != Standing::Recalling;
    let waiting = || queues.iter().flat_map(|queues| queues.on(Side::Caller)).filter(stays);
    if let Some(why) = provision.why_not().or((!profile.completion_active).then_some("not active"))
    {
        cx.skip(kind.service(), INVOCATION, why);
        return None;
    }
    let (callee, media) = (callee(cx), media_of(&cx.state.setup().request));
    let identical = waiting().any(|old| {
        old.kind == kind
            && old.party.contains(&callee)
            && (old.media == media || !settings.identical_media)
    });
    if identical && settings.identical == Identical::Refuse {
        return Some(Err(kind));
    } else if waiting().count() >= usize::from(settings.caller_queue) {
        cx.decide(
            Decision::new(kind.service(), INVOCATION, Outcome::Refused)
                .because("the caller's queue is full"),
        );
        return None;
    }
    let is_shown = profile.tip.provision.runs() && !Privacy::of(response).withholds();
    let reached = response.address(Name::PAssertedIdentity).filter(|_| is_shown);
    Some(Ok(Offer {
        kind,
        reached: reached.map(|it| Box::new(cx.around.plan.identity(&it.uri))),
        monitor: info.uri.without_headers().into(),
        phase: Phase::Ringing,
        deadline: cx.around.now + settings.t5,
        failure: None,
    }))
}

fn callee(cx: &Context<'_>) -> crate::numbering::Identity {
    cx.around.plan.dialled(&cx.state.setup().uri(), cx.location())
}

/// The callee's leg has failed. Without an action, the caller gets that failure at once.
pub(in super::super) fn on_failure(
    cx: &mut Context<'_>,
    leg: LegId,
    response: &Message,
) -> Option<Action> {
    if let Some(offer) = offer(cx).filter(|offer| matches!(offer.phase, Phase::Requesting { .. })) {
        offer.failure = Some((leg, Arc::new(response.clone())));
        return Some(Action::Wait);
    }
    match cx.state.completion {
        Part::None => take_up(cx, leg, response),
        Part::Completes(id) | Part::Completed(id) => Some(not_completed(cx, id, leg, response)),
        Part::Recall | Part::Requested(_) => None,
    }
}

/// The completion call has failed. The caller is told whether the request stands, and if it does
/// not may make a new one (4.5.4.2.3.2.4).
fn not_completed(cx: &mut Context<'_>, id: u64, leg: LegId, response: &Message) -> Action {
    let relay = Action::Relay(leg, Arc::new(response.clone()));
    if std::mem::replace(&mut cx.state.completion, Part::Completed(id)) == Part::Completes(id) {
        let (again, queues) =
            (marker_in(response).is_some(), cx.around.presence.queues(&cx.state.served));
        cx.around.notes.notices.push(Notice::Called { id, again });
        let mut requests = queues.iter().flat_map(|queues| queues.on(Side::Caller));
        let kept = requests.find(|request| request.id == id && request.retention && again);
        cx.state.setup_mut().receipt = Some((id, kept.map_or(cx.around.wall, |it| it.expires)));
        if kept.is_some() {
            let then = announce_result(cx, Prompt::CompletionAccepted, relay);
            return recalled::explain(cx, response.status(), then);
        }
    }
    // Unasked, a callee who refuses every call would be called without end.
    let asks = cx.around.settings.completion.activation == Activation::Ask;
    let offer = asks.then(|| take_up(cx, leg, response)).flatten();
    offer.unwrap_or_else(|| recalled::explain(cx, response.status(), relay))
}

/// Acts on the offer in a failure, if it has one.
fn take_up(cx: &mut Context<'_>, leg: LegId, response: &Message) -> Option<Action> {
    let failure = || (leg, Arc::new(response.clone()));
    match read_offer(cx, response.status(), response)? {
        Ok(offer) => {
            cx.state.setup_mut().offer =
                Some(Box::new(Offer { failure: Some(failure()), ..offer }));
            Some(propose(cx))
        }
        Err(kind) => {
            // CCNR-T5 may still run from the ringing before this failure.
            if let Some(offer) = offer(cx) {
                (offer.phase, offer.deadline) = (Phase::Settled, Moment::NEVER);
            }
            let (leg, response) = failure();
            Some(tell(cx, kind, Reply::AlreadyQueued, Action::Relay(leg, response)))
        }
    }
}

fn propose(cx: &mut Context<'_>) -> Action {
    let (settings, now) = (&cx.around.settings.completion, cx.around.now);
    let Some(offer) = offer(cx).filter(|_| settings.activation == Activation::Ask) else {
        return request(cx, false);
    };
    (offer.phase, offer.deadline) = (Phase::Asking, now + settings.t1);
    let (kind, ringing) = (offer.kind, offer.failure.is_none());
    cx.decide(Decision::new(kind.service(), INVOCATION, Outcome::Offered));
    Action::Ask(match kind {
        Kind::Busy if !ringing => Prompt::CompletionBusy,
        Kind::NotLoggedIn if !ringing => Prompt::CompletionUnavailable,
        _ => Prompt::CompletionNoReply,
    })
}

/// A key was pressed; or none will be, since the caller cannot be asked.
pub(in super::super) fn on_key(cx: &mut Context<'_>, key: Option<char>) -> Action {
    let Some(asking) = offer(cx).filter(|offer| offer.phase == Phase::Asking) else {
        return Action::Wait;
    };
    if key == Some(CONFIRM) {
        let ends_ringing = asking.failure.is_none() && cx.around.settings.completion.cancel_ringing;
        return request(cx, ends_ringing);
    }
    (asking.phase, asking.deadline) = (Phase::Settled, Moment::NEVER);
    asking.failure.take().map_or(Action::Resume, |(leg, response)| Action::Relay(leg, response))
}

pub(in super::super) fn on_timer(cx: &mut Context<'_>) -> Option<Action> {
    let now = cx.around.now;
    match offer(cx).filter(|offer| offer.deadline <= now)?.phase {
        Phase::Ringing => Some(propose(cx)),
        Phase::Asking => Some(on_key(cx, None)),
        Phase::Requesting { .. } | Phase::Settled => Some(on_reply(cx, Reply::DeniedForNow)),
    }
}

fn request(cx: &mut Context<'_>, ended: bool) -> Action {
    let deadline = cx.around.now + cx.around.settings.completion.t2 + REPLY_MARGIN;
    let Some(offer) = offer(cx) else { return Action::Wait };
    (offer.phase, offer.deadline) = (Phase::Requesting { ended }, deadline);
    let (kind, monitor, reached) = (offer.kind, offer.monitor.clone(), offer.reached.clone());
    let (setup, own) =
        (cx.state.setup(), format!("<{}>", sip_uri(&cx.state.served, cx.around.plan)));
    let (request, callee) = (&setup.request, callee(cx));
    // A national number means nothing to the callee's server, nor once the caller has travelled.
    let called = if callee.number().is_some() && !setup.uri().user.starts_with('+') {
        sip_uri(&callee, cx.around.plan)
    } else {
        setup.uri().to_string()
    };
    let (from, asserted) = match cx.state.calls_as() {
        Some(_) => (own.clone(), String::new()),
        None => {
            let asserted: Vec<_> = request.lines(Name::PAssertedIdentity).collect();
            (request.from().front.into(), asserted.join(", "))
        }
    };
    let invocation = Invocation {
        kind,
        from: from.into(),
        to: format!("<{called}>").into(),
        called: called.into(),
        callee,
        asserted: if asserted.is_empty() { own } else { asserted }.into(),
        privacy: cx.state.identity.own_privacy().unwrap_or(Privacy::NONE),
        media: media_of(request),
        reached,
        profile: cx.state.profile_id(),
        group: cx.state.group_wish(),
        monitor,
    };
    let (user, asker) = (cx.state.served.clone(), (cx.around.shard, cx.state.owner));
    cx.around.notes.notices.push(Notice::Invoke { user, invocation: Box::new(invocation), asker });
    if ended { Action::StopRinging } else { Action::Wait }
}

pub(in super::super) fn on_reply(cx: &mut Context<'_>, reply: Reply) -> Action {
    let Some(offer) = offer(cx) else { return Action::Wait };
    let Phase::Requesting { ended } = std::mem::replace(&mut offer.phase, Phase::Settled) else {
        return Action::Wait;
    };
    offer.deadline = Moment::NEVER;
    let (kind, failure) = (offer.kind, offer.failure.take());
    if let Reply::Queued { id, expires } = reply {
        (cx.state.completion, cx.state.setup_mut().receipt) =
            (Part::Requested(id), Some((id, expires)));
    }
    let then = match failure {
        Some((leg, response)) => Action::Relay(leg, response),
        None if ended => Action::Reject(Response::new(480)),
        None => Action::Resume,
    };
    tell(cx, kind, reply, then)
}

fn tell(cx: &mut Context<'_>, kind: Kind, reply: Reply, then: Action) -> Action {
    let (prompt, outcome, why) = match reply {
        Reply::Queued { .. } => (Prompt::CompletionAccepted, Outcome::Queued, ""),
        Reply::DeniedForNow => {
            (Prompt::CompletionDeniedForNow, Outcome::Refused, "short-term denial")
        }
        Reply::Denied => (Prompt::CompletionDenied, Outcome::Refused, "long-term denial"),
        Reply::AlreadyQueued => {
            (Prompt::CompletionAlreadyActive, Outcome::Refused, "an identical request is waiting")
        }
    };
    cx.decide(Decision::new(kind.service(), INVOCATION, outcome).because(why));
    announce_result(cx, prompt, then)
}

fn announce_result(cx: &Context<'_>, prompt: Prompt, then: Action) -> Action {
    if cx.around.settings.completion.announce_result {
        Action::Announce(prompt, Box::new(then))
    } else {
        then
    }
}

/// Whether this call is the one that a recalled user was to make.
fn completes(cx: &Context<'_>, request: &Listed) -> bool {
    let (callee, redirect) = (callee(cx), request.redirect.as_deref().and_then(Uri::parse));
    request.party.contains(&callee)
        || redirect.is_some_and(|uri| cx.around.plan.identity(&uri) == callee)
}

/// What is kept of the call that this one completes, such as its MSP profile (TS 23.097 7.8.10).
pub(in super::super) fn retained<T>(cx: &Context<'_>, part: fn(&Listed) -> T) -> Option<T> {
    let is_call = cx.state.setup().request.method() == Method::Invite;
    let queues = cx.around.presence.queues(&cx.state.served).filter(|_| is_call)?;
    queues.recalling(Side::Caller).filter(|it| completes(cx, it)).map(part)
}

/// Whether the S-CSCF has brought back the call that we make for the user, which is seen to already.
pub(in super::super) fn is_brought_back(cx: &Context<'_>) -> bool {
    let Some(queues) = cx.around.presence.queues(&cx.state.served) else { return false };
    queues.recalling(Side::Caller).is_some_and(|request| request.recall == Some(cx.call_key()))
        && cx.state.setup().hearing.is_none()
}

/// Recognises the call that a recalled user makes, with or without its `m`, and marks it.
pub(in super::super) fn recognise(cx: &mut Context<'_>) -> Option<Action> {
    let queues = cx.around.presence.queues(&cx.state.served)?;
    let request = queues.recalling(Side::Caller)?;
    if is_brought_back(cx) {
        cx.state.completion = Part::Recall;
        return None;
    }
    completes(cx, request).then_some(())?;
    let redirect = request.redirect.as_deref().and_then(Uri::parse);
    let uri = marked(&redirect.unwrap_or_else(|| cx.state.setup().uri()), request.kind);
    (cx.state.completion, cx.state.setup_mut().uri) = (Part::Completes(request.id), Some(uri));
    // The original call's privacy holds, whatever the phone asks for now (4.6.6).
    let invite = cx.state.setup().request.clone();
    cx.state.identity.ask(request.privacy, &invite);
    cx.around.notes.notices.push(Notice::Calling(request.id));
    cx.decide(
        Decision::new(request.kind.service(), "TS 24.642 4.5.4.2.3.1", Outcome::Allowed)
            .because("the completion call"),
    );
    // The callee's side chose that target, so the caller's barring has yet to see it.
    order::bar_target(cx, Other::Dialled(redirect?))
}

pub(in super::super) fn screen(
    cx: &mut Context<'_>,
    crossing: Crossing,
    content: &mut Content<'_>,
) {
    if !crossing.initial
        || crossing.method != Method::Invite
        || cx.state.case != SessionCase::Originating
        || cx.state.completion == Part::Recall
    {
        return;
    }
    let (status, offered) = (crossing.status, marker_in(content).is_some());
    match (cx.state.completion, status) {
        (Part::Completes(_), 0) => mark_call(cx, content),
        (Part::Completes(id), 180 | 200..) => {
            cx.state.completion = Part::Completed(id);
            // The caller is told if a failure ends the request (4.5.4.2.3.2.4).
            if status >= 300 {
                cx.state.setup_mut().receipt = Some((id, cx.around.wall));
            }
            cx.around.notes.notices.push(Notice::Called { id, again: offered && status == 180 });
        }
        (Part::Completed(id) | Part::Requested(id), 200..300) => {
            cx.around.notes.notices.push(Notice::Revoke(id))
        }
        // After a diversion it is the target that does not answer (4.6.8.4).
        (Part::None, 181) => {
            cx.state.setup_mut().offer.take_if(|offer| offer.phase == Phase::Ringing);
        }
        (Part::None, 180) if offer(cx).is_none_or(|old| old.gives_way_to(content)) => {
            cx.state.setup_mut().offer =
                read_offer(cx, status, content).and_then(Result::ok).map(Box::new);
        }
        _ => {}
    }
    // The offer is ours to act on. A caller without the service may have a phone that does.
    if status > 0
        && offered
        && (cx.state.setup().offer.is_some() || cx.state.completion != Part::None)
    {
        remove_markers(content);
    }
    if let (300.., Some((id, expires))) = (status, cx.state.setup().receipt) {
        add_receipt(cx, id, expires, content);
    }
}

fn mark_call(cx: &Context<'_>, content: &mut Content<'_>) {
    let kind = cx
        .state
        .setup()
        .uri()
        .param("m")
        .and_then(mode_of)
        .filter(|_| marker_in(content).is_none());
    let caller = content
        .address(Name::PAssertedIdentity)
        .filter(|_| cx.state.calls_as().is_none())
        .map_or_else(|| sip_uri(&cx.state.served, cx.around.plan), |caller| caller.uri.to_string());
    kind.into_iter().for_each(|kind| content.add(Name::CallInfo, marker(&caller, kind)));
}

/// Points the phone to the request's record, and says when it ends or ended (4.5.4.2.1.1.6).
fn add_receipt(cx: &Context<'_>, id: u64, expires: Timestamp, content: &mut Content<'_>) {
    let date = |time| DateTimePrinter::new().timestamp_to_rfc9110_string(&time).unwrap_or_default();
    let (domain, user) = (cx.around.plan.domain(), syntax::escape(&cx.state.served.to_string()));
    let root = cx.around.settings.completion.xcap_root(domain);
    let url = format!(
        "{root}/org.3gpp.ccrr/users/{user}/index/~~/cc-records/cc-entry%5B@id=%22{id:016x}%22%5D"
    );
    let media_type = format!(
        "message/external-body;access-type=\"URL\";URL=\"{url}\";expiration=\"{}\"",
        date(expires)
    );
    let body = format!(
        "Content-Type: application/xcap-el+xml\r\nContent-ID: <{id:016x}@{domain}>\r\n\r\n"
    );
    content.set(Name::Date, date(cx.around.wall));
    content.attach(media_type, "render;handling=optional", body.into_bytes());
}
