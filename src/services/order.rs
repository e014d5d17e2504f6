//! The order of the services and their interactions. No other file states either.
//!
//! At each point of a call the services are asked from top to bottom, and the first to return an
//! action decides.

use super::completion::{Reply, callee, caller};
use super::conference::Entrance;
use super::emergency::Exemption;
use super::facts::Other;
use super::flexible_alerting::{self, Fate, member};
use super::personal_network::{self, access, redirection};
use super::{
    Action, Context, SessionCase, alerting_tone, barring, charge, closed_group, codes, conference,
    diversion, emergency, hold, identity, isc, malicious, operator_barring, profiles,
    ringing_signal, transfer, waiting,
};
use crate::call::{Crossing, LegId, Parting, Screen};
use crate::sip::{Content, Headers, Message, Method, Name, Response, Uri};

impl Context<'_> {
    /// What can be told without the profile. True if that is enough: no service, and no wait for
    /// the HSS, stands in an emergency call's way.
    pub fn passes_unserved(&mut self) -> bool {
        // The two prefixes may come in either order.
        if self.state.case == SessionCase::Originating
            && self.state.setup().uri().user.starts_with(['*', '#', '%'])
        {
            identity::read_prefix(self);
            if profiles::read_prefix(self) {
                identity::read_prefix(self);
            }
        }
        emergency::recognise(self);
        self.state.exemption == Exemption::Emergency
    }
}

/// A request has arrived, and the served user's profile is known or `unavailable`.
pub(super) fn on_arrival(cx: &mut Context<'_>, unavailable: bool) -> Action {
    if cx.state.exemption == Exemption::Emergency {
        return Action::Offer;
    }
    // First, since all that follows is asked of one profile.
    if let Some(refusal) = profiles::select(cx, unavailable) {
        return refusal;
    }
    let (request, uri) = (cx.state.setup().request.clone(), cx.state.setup().uri.clone());
    let target = || uri.as_deref().and_then(Uri::parse).unwrap_or_else(|| request.uri());
    let is_call = request.method() == Method::Invite;
    if is_call {
        charge::open(cx);
        let bad_body = |cx: &mut _| refuse_body(cx, &request).map(Action::Reject);
        if let Some(refusal) = closed_group::open(cx).or_else(|| bad_body(cx)) {
            return refusal;
        }
    }
    // A user whose calls are barred can still dial the code that lifts it.
    if is_call
        && cx.state.case == SessionCase::Originating
        && let Some(action) = codes::on_arrival(cx, unavailable)
    {
        return action;
    }
    if let Some(refusal) = codes::refuse_lure(cx, &request) {
        return Action::Reject(refusal);
    }
    let refusal = unavailable.then(|| barring::without_profile(cx)).flatten();
    // A member of a closed group dials in by a second pass, which judges the call's mark.
    let entrance = is_call.then(|| conference::entrance(cx, &request)).flatten().filter(|it| {
        *it == Entrance::Factory
            || cx.state.closed.is_none()
            || cx.state.case == SessionCase::Terminating
    });
    let action = refusal.or_else(|| match cx.state.case {
        SessionCase::Originating | SessionCase::Terminating if let Some(entrance) = entrance => {
            Some(on_conference(cx, entrance, target()))
        }
        SessionCase::Originating => bar_target(cx, Other::Dialled(target()))
            .or_else(|| operator_barring::transfer(cx, &request).map(Action::Reject))
            .or_else(|| closed_group::outgoing(cx))
            .or_else(|| charge::outgoing(cx))
            .or_else(|| is_call.then(|| caller::recognise(cx))?)
            .or_else(|| identity::restrict_caller(cx))
            .or_else(|| is_call.then(|| diversion::indication::on_outgoing_call(cx))?),
        SessionCase::Diverted if cx.state.ticket().is_some() => {
            // The transferor has dialled the target, but for somebody else's call.
            bar_target(cx, Other::Dialled(target()))
                .or_else(|| closed_group::transfer(cx))
                .or_else(|| charge::diversion(cx, Other::DivertedTo(target())))
                .or_else(|| transfer::on_arrival(cx))
        }
        // Never the diverting user's OIR: the identity in this request is the caller's.
        SessionCase::Diverted => bar_target(cx, Other::DivertedTo(target())),
        // Before all else, so that a call which is barred or diverted is identified too.
        SessionCase::Terminating => {
            is_call.then(|| malicious::on_arrival(cx)).flatten().or_else(|| on_incoming(cx))
        }
    });
    action.unwrap_or(Action::Offer)
}

/// The bodies that a service of the served user's removes or lets pass, but does not act on.
fn refuse_body(cx: &mut Context<'_>, request: &Message) -> Option<Response<'static>> {
    charge::refuse_body(cx, request).or_else(|| ringing_signal::refuse_body(cx, request))
}

/// What either party's request in a dialog is refused for. A PRACK cannot be (RFC 3262 3).
fn refuse_in_dialog(
    cx: &mut Context<'_>,
    request: &Message,
    before: Option<&[u8]>,
) -> Option<Response<'static>> {
    (request.method() != Method::Prack).then_some(())?;
    closed_group::refuse_body(cx, request)
        .or_else(|| refuse_body(cx, request))
        .or_else(|| barring::refuse_media(cx, request, before))
}

/// A request is for the served user. Barring comes before diversion, and CFU before CW (TS 24.604 4.6).
pub(super) fn on_incoming(cx: &mut Context<'_>) -> Option<Action> {
    let is_call = cx.state.setup().request.method() == Method::Invite;
    callee::recall(cx)
        .or_else(|| is_call.then(|| member::on_arrival(cx))?)
        .or_else(|| operator_barring::incoming(cx))
        .or_else(|| barring::incoming(cx))
        .or_else(|| closed_group::incoming(cx))
        .or_else(|| access::on_arrival(cx))
        .or_else(|| on_admitted(cx))
}

/// The caller may reach the served user. Redirection is for a device that is off or elsewhere, so it
/// comes before that device's forwarding.
fn on_admitted(cx: &mut Context<'_>) -> Option<Action> {
    let is_call = cx.state.setup().request.method() == Method::Invite;
    transfer::replaces_a_call(cx)
        .map(|offer| charge::incoming(cx).unwrap_or(offer))
        .or_else(|| is_call.then(|| callee::hold_off(cx))?)
        .or_else(|| redirection::on_arrival(cx))
        .or_else(|| is_call.then(|| diversion::on_arrival(cx))?)
        .or_else(|| charge::incoming(cx))
        .or_else(|| (is_call && flexible_alerting::gather(cx)).then(|| on_group_call(cx)))
        .or_else(|| {
            (is_call && (callee::is_busy_again(cx) || waiting::is_busy(cx)))
                .then(|| on_busy(cx, None))
        })
        .or_else(|| is_call.then(|| alerting_tone::prepare(cx, Action::Offer)))
}

/// Another device of the personal network has failed. Without an action, the caller gets that
/// failure. The served user's forwarding is the last resort, but not for a caller who was refused.
pub(super) fn on_detour_failure(cx: &mut Context<'_>, response: &Message) -> Option<Action> {
    let action = match access::verdict(cx, response) {
        Some(true) => on_admitted(cx).or(Some(Action::Offer)),
        Some(false) => None,
        None => redirection::fall_back(cx, response.status()).or_else(|| {
            (response.method() == Method::Invite && response.status() < 600).then_some(())?;
            diversion::on_arrival(cx).or_else(|| diversion::on_failure(cx, response))
        }),
    };
    action.or_else(|| personal_network::hidden_failure(cx, response))
}

/// The INVITE is for a conference of ours, so it has no callee to serve. Barring does not keep a
/// user from making one, since it applies to each participant whom they add.
fn on_conference(cx: &mut Context<'_>, entrance: Entrance, target: Uri<'_>) -> Action {
    let is_served = cx.state.case == SessionCase::Originating;
    let refusal = match entrance {
        Entrance::Factory => conference::authorise(cx),
        Entrance::Uri(_) if is_served => bar_target(cx, Other::Dialled(target))
            .or_else(|| closed_group::leaving(cx))
            .or_else(|| charge::outgoing(cx)),
        Entrance::Uri(_) => closed_group::incoming(cx),
    };
    refusal
        .or_else(|| is_served.then(|| identity::restrict_caller(cx))?)
        .unwrap_or(Action::Confer(entrance))
}

/// The creator of a conference has it call a target. Their other services come with the call's
/// originating pass.
pub(super) fn bars_invitation(cx: &mut Context<'_>, target: Other<'_>) -> bool {
    bar_target(cx, target).is_some()
}

/// A pilot pays for the member who answers, but their outgoing barring has no say in their group.
pub(super) fn bars_member(cx: &mut Context<'_>, member: Uri<'_>) -> bool {
    charge::diversion(cx, Other::DivertedTo(member)).is_some()
}

/// The served user's own phone is one of the devices that their calls are redirected to.
pub(super) fn bars_own_phone(cx: &mut Context<'_>) -> bool {
    charge::incoming(cx).is_some()
}

/// The served user calls or diverts to a target. No rule of theirs overrides the operator's.
///
/// A diversion asks this itself, since not every S-CSCF sends the call back for it.
pub(super) fn bar_target(cx: &mut Context<'_>, target: Other<'_>) -> Option<Action> {
    operator_barring::outgoing(cx, target)
        .or_else(|| barring::outgoing(cx, target))
        .or_else(|| closed_group::diversion(cx, target))
        .or_else(|| charge::diversion(cx, target))
}

/// Busy is busy for CFB, whether the network counts it or a waiting call is refused.
fn on_busy(cx: &mut Context<'_>, response: Option<&Message>) -> Action {
    diversion::on_busy(cx, response).unwrap_or(Action::Reject(Response::new(486)))
}

/// The pilot's barring and CFU have let the call through. Only the pilot's own phone can be busy
/// or have a call waiting here; each other member's pass sees to theirs.
fn on_group_call(cx: &mut Context<'_>) -> Action {
    let pilot_is_busy = flexible_alerting::includes_pilot(cx) && waiting::is_busy(cx);
    match flexible_alerting::start(cx, pilot_is_busy) {
        Ok(alert) => alerting_tone::prepare(cx, alert),
        Err(fate) => on_group_failure(cx, fate),
    }
}

/// No member is going to answer, and the pilot's forwarding applies to the group as a whole.
pub(super) fn on_group_failure(cx: &mut Context<'_>, fate: Fate) -> Action {
    let unavailable = Response::new(480);
    match fate {
        Fate::Busy => on_busy(cx, None),
        Fate::Unanswered => diversion::on_no_reply(cx)
            .unwrap_or(Action::Reject(unavailable.with(Name::Reason, "Q.850;cause=19"))),
        Fate::Incompatible => Action::Reject(Response::new(488)),
        Fate::Inaccessible => diversion::on_absence(cx).unwrap_or(Action::Reject(unavailable)),
    }
}

/// The served user's phone, or a member of their group, has sent a provisional response.
pub(super) fn on_progress(cx: &mut Context<'_>, leg: LegId, status: u16) -> Action {
    flexible_alerting::on_progress(cx, leg, status);
    diversion::on_progress(cx, status);
    waiting::announce(cx).or_else(|| alerting_tone::on_progress(cx, status)).unwrap_or(Action::Wait)
}

/// The served user's own call has failed. Without an action, they get that failure.
pub(super) fn on_own_failure(
    cx: &mut Context<'_>,
    leg: LegId,
    response: &Message,
) -> Option<Action> {
    let lure = codes::refuse_lure(cx, response).map(Action::Reject);
    // A conference cannot be called back.
    let is_person = !conference::is_from_focus(&cx.state.setup().request);
    lure.or_else(|| is_person.then(|| caller::on_failure(cx, leg, response))?)
}

/// The caller has answered a question with a key, or will not.
pub(super) fn on_key(cx: &mut Context<'_>, key: Option<char>) -> Action {
    caller::on_key(cx, key)
}

/// The completion queues have answered the caller's request.
pub(super) fn on_reply(cx: &mut Context<'_>, reply: Reply) -> Action {
    caller::on_reply(cx, reply)
}

/// The served user's leg has failed. Without an action, the caller gets that failure.
pub(super) fn on_failure(cx: &mut Context<'_>, response: &Message) -> Option<Action> {
    if access::is_permission(cx, response) {
        return None;
    }
    charge::offer_again(cx, response)
        .or_else(|| waiting::offer_again(cx, response))
        .or_else(|| waiting::means_busy(cx, response).then(|| on_busy(cx, None)))
        .or_else(|| diversion::on_failure(cx, response))
}

/// The no-reply timer and T_AS-CW run side by side, and either leads to CFNR.
pub(super) fn on_timer(cx: &mut Context<'_>) -> Action {
    if let Some(action) = caller::on_timer(cx) {
        return action;
    }
    if redirection::has_expired(cx) {
        let next = redirection::fall_back(cx, 408).or_else(|| diversion::on_arrival(cx));
        return next.or_else(|| diversion::on_no_reply(cx)).unwrap_or(Action::Wait);
    }
    let (no_reply, waited) = (diversion::has_expired(cx), waiting::has_expired(cx));
    let forwarded = (no_reply || waited).then(|| diversion::on_no_reply(cx)).flatten();
    forwarded.unwrap_or_else(|| match waited {
        true => Action::Reject(Response::new(480).with(Name::Reason, "Q.850;cause=19")),
        false => Action::Wait,
    })
}

/// The call has left the served user, whose timers then mean nothing.
pub(super) fn on_diverted(cx: &mut Context<'_>) {
    redirection::stop(cx);
    on_detour(cx);
}

/// The same, when it has left for another of their devices.
pub(super) fn on_detour(cx: &mut Context<'_>) {
    diversion::stop(cx);
    waiting::stop(cx);
    alerting_tone::stop(cx);
}

/// A new offer of the served user's has been accepted.
pub(super) fn on_renegotiated(cx: &mut Context<'_>, before: &[u8], after: &[u8]) {
    hold::record(cx, before, after);
}

impl Screen for Context<'_> {
    fn admit(
        &mut self,
        by: LegId,
        request: &Message,
        before: Option<&[u8]>,
    ) -> Result<(), Response<'static>> {
        refuse_in_dialog(self, request, before).map_or(Ok(()), Err)?;
        if !self.state.serves(by) {
            return codes::refuse_lure(self, request).map_or(Ok(()), Err);
        }
        let refusal = operator_barring::transfer(self, request)
            .or_else(|| hold::admit(self, before?, request.sdp()?));
        if let (None, Some(before), Some(offer)) = (&refusal, before, request.sdp()) {
            hold::prepare(self, before, offer);
        }
        refusal.map_or(Ok(()), Err)
    }

    fn takes(&mut self, by: LegId, request: &Message) -> bool {
        // A REFER in a conference, or one that sends somebody to it, transfers nothing.
        conference::takes(self, by, request)
            || transfer::takes(self, by, request) && !conference::is_target_of(self, request)
            || malicious::takes(self, by, request)
    }

    fn part(&mut self, by: LegId, answer: &mut Content<'_>) -> Parting {
        charge::part(self, by, answer);
        conference::part(self, by)
            .or_else(|| transfer::part(self, by))
            .or_else(|| malicious::part(self, by))
            .unwrap_or(Parting::Both)
    }

    fn screen(&mut self, crossing: Crossing, content: &mut Content<'_>) {
        if self.state.exemption != Exemption::Emergency {
            emergency::screen(self, crossing, content);
            caller::screen(self, crossing, content);
            callee::screen(self, crossing, content);
            flexible_alerting::screen(self, crossing, content);
            personal_network::screen(self, crossing, content);
            diversion::screen(self, crossing, content);
            waiting::screen(self, crossing, content);
            // After waiting, which both give way to.
            alerting_tone::screen(self, crossing, content);
            ringing_signal::screen(self, crossing, content);
            hold::screen(self, crossing, content);
            closed_group::screen(self, crossing, content);
            charge::screen(self, crossing, content);
            transfer::screen(self, crossing, content);
            malicious::screen(self, crossing, content);
            // Last, since these destroy what the others read.
            identity::screen(self, crossing, content);
            profiles::screen(self, crossing, content);
        }
        conference::screen(self, crossing, content);
        isc::charge(self, crossing, content);
        isc::advertise(self, crossing, content);
    }
}
