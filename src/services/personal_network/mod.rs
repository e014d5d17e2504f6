//! Personal network management (PNM): TS 24.259.
//!
//! `access` decides who may reach a device, and `redirection` which of the user's devices gets the
//! call. Both send the request to another device, and this file is what they share of that. They
//! apply to calls and to messages.

pub mod access;
pub mod redirection;

use super::completion::remove_markers;
use super::facts::Other;
use super::identity::{Secret, restricts_by_default};
use super::served::sip_uri;
use super::{Action, Context, Decision, Outcome, Service, Steering, diversion, order, own_uri};
use crate::call::{Crossing, LegId};
use crate::numbering::Identity;
use crate::profile::{Address, PersonalNetwork};
use crate::saved::saved;
use crate::sip::history::{Entry, History};
use crate::sip::{Content, Message, Method, Moment, Name, Privacy, Response};

/// The entries of History-Info at which a request is sent to no further device.
const MAX_HISTORY: usize = 32;

/// The request's way to another device.
#[derive(Debug)]
pub(super) struct Detour {
    purpose: Purpose,
    /// Once it has been sent.
    leg: Option<LegId>,
    uri: String,
    /// Whether the device has the served user's own identity, so that no other pass serves it.
    is_own: bool,
    /// Ends with this device's entry.
    history: History,
    /// The index of the served user's.
    parent: String,
    /// Set if the caller is not to know of the device.
    secret: Option<Box<Secret>>,
    /// When it has rung for long enough.
    pub deadline: Moment,
}

saved!(Detour { purpose, leg, uri, is_own, history, parent, secret, deadline });

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Purpose {
    /// To ask the controller.
    Query,
    /// With the device's place in the order of priority.
    Redirection(usize),
}

saved!(enum Purpose { 0 => Query, 1 => Redirection(place) });

impl Detour {
    /// Its leg, unless that counts as the served user's own.
    pub fn foreign_leg(&self) -> Option<LegId> {
        self.leg.filter(|_| !self.is_own)
    }
}

/// The served user's network, if it has a say in this request.
fn network<'a>(cx: &'a Context<'_>) -> Option<&'a PersonalNetwork> {
    let network = &cx.state.profile.rare.get()?.personal_network;
    let is_communication =
        matches!(cx.state.setup().request.method(), Method::Invite | Method::Message);
    (network.provision.runs() && is_communication && !cx.is_psap_callback()).then_some(network)
}

fn is_own(cx: &Context<'_>, identity: &Identity) -> bool {
    cx.state.served == *identity || cx.state.aliases().any(|alias| alias == identity)
}

fn decide(cx: &mut Context<'_>, clause: &'static str, outcome: Outcome, why: impl Into<String>) {
    cx.decide(Decision::new(Service::PersonalNetwork, clause, outcome).because(why.into()));
}

/// Why the request must not go to this device.
fn obstacle(cx: &mut Context<'_>, device: &Address) -> Option<&'static str> {
    let (plan, history) = (cx.around.plan, History::of(&*cx.state.setup().request));
    let identity = device.identity(plan);
    let is_there = |entry: &Entry| entry.uri().is_some_and(|uri| plan.identity(&uri) == identity);
    if history.0.len() >= MAX_HISTORY {
        Some("the request has been sent on too often")
    } else if is_own(cx, &identity) {
        order::bars_own_phone(cx).then_some("the device is barred")
    } else if history.0.iter().any(is_there) {
        Some("the request has already been at the device")
    } else {
        order::bar_target(cx, Other::DivertedTo(device.uri())).map(|_| "the device is barred")
    }
}

/// Prepares the request for a device. `params` are added to its URI.
fn detour(cx: &mut Context<'_>, purpose: Purpose, device: &Address, params: &str) -> Action {
    let (mut history, parent) = match cx.state.detour.take() {
        Some(earlier) => (earlier.history, earlier.parent),
        None => first_history(cx),
    };
    let (plan, uri) = (cx.around.plan, device.uri());
    let identity = device.identity(plan);
    let uri = match uri.is_sip() {
        true => uri.without_params(&["cause", "maddr", "method", "target"]) + params,
        false => sip_uri(&identity, plan) + params,
    };
    let is_own = is_own(cx, &identity);
    let tag = format!("{}={parent}", if is_own { "rc" } else { "mp" });
    history.0.push(Entry::new(&uri, &history.next_index(&parent), &tag));
    let is_hidden = purpose == Purpose::Query || restricts_by_default(cx.state.profile.tir);
    let deadline = match (purpose, cx.state.setup().request.method()) {
        (Purpose::Redirection(_), Method::Invite) => {
            cx.around.now + diversion::no_reply_time(cx, &cx.state.profile.diversion)
        }
        _ => Moment::NEVER,
    };
    let secret = (is_hidden && !is_own).then(|| Secret::new(Privacy::ID, Some(&identity)));
    let detour = Detour { purpose, leg: None, uri, is_own, history, parent, secret, deadline };
    cx.state.detour = Some(Box::new(detour));
    Action::Detour
}

/// The history up to the served user, and the index of their entry.
fn first_history(cx: &Context<'_>) -> (History, String) {
    let mut history = History::of(&*cx.state.setup().request);
    let first = diversion::record_served_user(cx, &mut history, &[]);
    if restricts_by_default(cx.state.profile.oir) {
        history.0[first..].iter_mut().for_each(Entry::make_private);
    }
    let parent = history.0.last().map_or("1", Entry::index).to_owned();
    (history, parent)
}

impl Context<'_> {
    /// Makes the caller's request one for the device (TS 24.259 9.3.1), which goes out on this leg.
    /// Returns its Request-URI.
    pub(super) fn take_detour(&mut self, leg: LegId, content: &mut Content<'_>) -> Option<String> {
        let from = format!("<{}>", own_uri(self.around.plan));
        let detour = self.state.detour.as_mut()?;
        detour.leg = Some(leg);
        detour.history.apply(content);
        content.add_token(Name::Supported, "histinfo");
        if detour.is_own {
            self.state.offered = Some(leg);
        } else {
            self.state.offered = None;
            content.set(Name::From, from);
            content.set(Name::To, format!("<{}>", detour.uri.split(";target=").next()?));
            content.retain(|name, _| !matches!(name, Name::PCalledPartyId | Name::PServedUser));
        }
        if detour.purpose == Purpose::Query {
            content.add(Name::AcceptContact, access::CONTROLLER);
        }
        Some(detour.uri.clone())
    }

    /// Whether the request is with another device on this leg, and has not been diverted since.
    pub(super) fn is_detour(&self, leg: LegId) -> bool {
        self.state.detour.as_ref().is_some_and(|it| it.leg == Some(leg))
            && self.state.diverted.is_none()
    }
}

impl Steering<'_> {
    pub(super) fn dial_detour(&mut self, request: &Message) {
        order::on_detour(&mut self.cx);
        let (leg, mut content) = (self.call.next_leg(), Content::relayed(request));
        // Whatever still rings is a device that has had its time.
        for earlier in (1..leg.0).map(LegId) {
            if self.call.is_dialling(earlier) {
                self.with_call(|call, io| call.drop_leg(io, earlier, 408));
            }
        }
        self.cx.disengage();
        let Some(uri) = self.cx.take_detour(leg, &mut content) else { return };
        if self.cx.state.serves(leg) {
            self.cx.engage();
        }
        self.dial(&uri, content);
    }
}

/// A redirection by a hidden device would name it, or somebody close to it.
pub(super) fn hidden_failure(cx: &Context<'_>, response: &Message) -> Option<Action> {
    let is_hidden = cx.state.detour.as_ref()?.secret.is_some();
    (is_hidden && response.status() < 400).then(|| Action::Reject(Response::new(480)))
}

pub(super) fn screen(cx: &mut Context<'_>, crossing: Crossing, content: &mut Content<'_>) {
    let Some(detour) = &mut cx.state.detour else { return };
    if crossing.from.is_none() || crossing.from != detour.leg {
        return;
    }
    // It names each device that was tried, and one that has failed may restrict its identity.
    content.remove(Name::HistoryInfo);
    if !detour.is_own {
        // Completion would watch the served user's identity, which is not the one that was busy.
        remove_markers(content);
    }
    detour.secret.iter_mut().for_each(|secret| secret.mark(content));
}
