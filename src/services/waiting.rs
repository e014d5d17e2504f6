//! Communication waiting (CW): TS 24.615 4.5.5.2, with network-determined user busy (NDUB).

use super::{Action, Context, Decision, Outcome, Service, SessionCase};
use crate::call::Crossing;
use crate::media::{Occasion, Prompt};
use crate::profile::Status;
use crate::sip::{Content, Headers, Message, Method, Moment, Name};

const CLAUSE: &str = "TS 24.615 4.5.5.2";
const ALERT: &str = "urn:alert:service:call-waiting";
const INDICATION: &[u8] = b"<?xml version=\"1.0\" encoding=\"UTF-8\"?>\r\n\
    <ims-cw xmlns=\"urn:3gpp:ns:cw:1.0\"><communication-waiting-indication/></ims-cw>\r\n";

#[derive(Debug)]
pub(super) struct State {
    phase: Phase,
    /// T_AS-CW.
    pub expires: Moment,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Phase {
    NotWaiting,
    /// The INVITE tells the phone that this call is waiting.
    Indicated,
    /// The phone is alerting its user to a waiting call.
    Alerting,
    /// And the caller has had the announcement, if there is to be one.
    Announced,
}

impl Default for State {
    fn default() -> Self {
        Self { phase: Phase::NotWaiting, expires: Moment::NEVER }
    }
}

/// Counts the served user's other calls. True if that makes them busy; short of that, the call
/// may become a waiting one.
pub(super) fn is_busy(cx: &mut Context<'_>) -> bool {
    let (settings, provision) = (&cx.around.settings.waiting, cx.state.profile.waiting.provision);
    let limit = usize::from(match provision.status() {
        _ if !settings.network_based || !cx.state.provisioned => 0,
        Status::Running => settings.limit,
        Status::NotActive => 1,
        Status::NotAuthorised => settings.limit_unsubscribed,
    });
    let calls = if limit == 0 { 0 } else { other_calls(cx, limit) };
    // Whether a PSAP gets through is for the user to say.
    if calls > 0 && calls >= limit && !cx.is_psap_callback() {
        let why = provision.why_not().map_or("the limit of calls is reached".into(), |why| {
            format!("in a call, and waiting is {why}")
        });
        cx.decide(Decision::new(Service::NetworkBusy, CLAUSE, Outcome::Busy).because(why));
        return true;
    }
    if calls > 0 && provision.runs() {
        indicate(cx, "network-based");
    }
    false
}

pub(super) fn other_calls(cx: &Context<'_>, limit: usize) -> usize {
    let (this, mut others) = (cx.call_key(), Vec::new());
    for identity in cx.state.aliases().chain([&cx.state.served]).chain(cx.state.lines()) {
        cx.around.presence.calls(identity, &mut |call| {
            if call != this && !others.contains(&call) {
                others.push(call);
            }
            others.len() < limit
        });
    }
    others.len()
}

pub(super) fn is_waiting(cx: &Context<'_>) -> bool {
    cx.state.setup().waiting.phase != Phase::NotWaiting
}

fn indicate(cx: &mut Context<'_>, how: &'static str) {
    cx.state.setup_mut().waiting.phase = Phase::Indicated;
    cx.decide(Decision::new(Service::Waiting, CLAUSE, Outcome::Waiting).because(how));
}

/// A phone that is short of bandwidth for an ordinary call may still take a waiting one.
pub(super) fn offer_again(cx: &mut Context<'_>, response: &Message) -> Option<Action> {
    let asks = response.status() == 486
        && response.values(Name::Warning).any(|warning| warning.starts_with("370"));
    let may = cx.state.profile.waiting.provision.runs() && cx.around.settings.waiting.network_based;
    (asks && may && cx.state.setup().waiting.phase == Phase::NotWaiting).then(|| {
        indicate(cx, "the phone lacks bandwidth");
        Action::Offer
    })
}

/// A phone that cannot read the indication cannot have a call waiting, and so is busy.
pub(super) fn means_busy(cx: &mut Context<'_>, response: &Message) -> bool {
    let unread = response.status() == 415 && cx.state.setup().waiting.phase == Phase::Indicated;
    if unread {
        cx.decide(
            Decision::new(Service::Waiting, CLAUSE, Outcome::Busy)
                .because("the phone refuses the indication"),
        );
    }
    unread
}

/// Tells the caller that their call is waiting, once the phone says so.
pub(super) fn announce(cx: &mut Context<'_>) -> Option<Action> {
    (cx.state.setup().waiting.phase == Phase::Alerting && cx.state.profile.waiting.notify_caller)
        .then_some(())?;
    cx.state.setup_mut().waiting.phase = Phase::Announced;
    Some(cx.announced(Occasion::Waiting, Prompt::Waiting, Action::Wait))
}

/// True if T_AS-CW has just run out.
pub(super) fn has_expired(cx: &mut Context<'_>) -> bool {
    let expired = cx.state.setup().waiting.expires <= cx.around.now;
    if expired {
        stop(cx);
        cx.decide(Decision::new(Service::Waiting, CLAUSE, Outcome::Expired));
    }
    expired
}

pub(super) fn stop(cx: &mut Context<'_>) {
    cx.state.setup_mut().waiting.expires = Moment::NEVER;
}

pub(super) fn screen(cx: &mut Context<'_>, crossing: Crossing, content: &mut Content<'_>) {
    if !crossing.initial
        || crossing.method != Method::Invite
        || cx.state.case != SessionCase::Terminating
        || !cx.state.provisioned
    {
        return;
    }
    let phase = cx.state.setup().waiting.phase;
    if crossing.status == 0 && phase == Phase::Indicated && cx.state.serves(crossing.to) {
        content.attach("application/vnd.3gpp.cw+xml", "render;handling=optional", INDICATION);
    }
    if crossing.status != 180 || !crossing.from.is_some_and(|leg| cx.state.serves(leg)) {
        return;
    }
    let is_alert = |value: &str| value.to_ascii_lowercase().contains(ALERT);
    let (waiting, phone_says) =
        (cx.state.profile.waiting, content.values(Name::AlertInfo).any(is_alert));
    let waits = waiting.provision.runs() && (phone_says || phase != Phase::NotWaiting);
    if waits && phase == Phase::NotWaiting {
        cx.decide(
            Decision::new(Service::Waiting, CLAUSE, Outcome::Waiting).because("terminal-based"),
        );
    }
    if waits && !matches!(phase, Phase::Alerting | Phase::Announced) {
        let timer = cx.around.settings.waiting.timer;
        let expires = if timer.is_zero() { Moment::NEVER } else { cx.around.now + timer };
        cx.state.setup_mut().waiting = State { phase: Phase::Alerting, expires };
    }
    if !(waits && waiting.notify_caller) {
        content.retain_values(Name::AlertInfo, |value| !is_alert(value));
    } else if !phone_says {
        content.add(Name::AlertInfo, format!("<{ALERT}>"));
    }
}
