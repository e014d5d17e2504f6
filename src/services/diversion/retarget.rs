//! What a diversion sends: the new INVITE (TS 24.604 4.5.2.6.2), the caller's 181 (4.5.2.6.4), and
//! the History-Info in responses (4.5.2.7).

use std::ops::RangeInclusive;

use super::super::identity::{Secret, restricts_by_default};
use super::super::served::sip_uri;
use super::super::{Action, Context, SessionCase, completion};
use super::{Invocation, Kind};
use crate::call::{Crossing, LegId};
use crate::numbering::Plan;
use crate::profile::Reveal;
use crate::saved::saved;
use crate::sip::history::{Entry, History};
use crate::sip::{Content, Headers, Message, Method, Name, Privacy, Response, Uri};

/// A diversion, ready to be dialled.
#[derive(Debug)]
pub struct Retarget {
    pub invite: Invite,
    pub notification: Option<Response<'static>>,
    pub diverted: Diverted,
}

/// How the target's INVITE differs from the caller's.
#[derive(Debug)]
pub struct Invite {
    pub uri: String,
    history: History,
    to: Option<String>,
    diversion: Option<String>,
    served_is_hidden: bool,
}

/// What has to be kept from the caller in all that the target sends.
#[derive(Debug)]
pub struct Diverted {
    /// The incoming leg, until the target has been dialled.
    pub leg: LegId,
    /// The condition at the served user, if completion could be offered for it.
    pub condition: Option<completion::Kind>,
    /// The served user's places in History-Info.
    served_entries: RangeInclusive<usize>,
    served: Reveal,
    target: Reveal,
    target_secret: Option<Box<Secret>>,
}

saved!(Diverted { leg, condition, served_entries, served, target, target_secret });

/// The URI as SIP, since a tel URI can carry neither `cause` nor headers.
fn as_sip(uri: &Uri<'_>, dropped: &[&str], plan: &Plan) -> String {
    if uri.is_sip() { uri.without_params(dropped) } else { sip_uri(&plan.identity(uri), plan) }
}

/// Puts the public identity in the place of a GRUU (RFC 5627).
fn hide_gruu(entry: &mut Entry, public: Option<&str>) {
    if let Some(gruu) = entry.uri().filter(|uri| uri.params.has("gr")) {
        entry.readdress(
            &public.map_or_else(|| gruu.without_params(&["gr", "cause"]), str::to_owned),
        );
    }
}

fn conceal(entry: &mut Entry, reveal: Reveal, public: Option<&str>) {
    match reveal {
        Reveal::No => entry.make_private(),
        Reveal::NotGruu => hide_gruu(entry, public),
        Reveal::Yes => {}
    }
}

/// RFC 7044 9.4 keeps History-Info from a caller who has shown no knowledge of it.
fn takes_history(request: &Message) -> bool {
    request.has(Name::HistoryInfo) || request.lists(Name::Supported, "histinfo")
}

/// Why the call has left the served user, as values of Reason.
fn reasons(invocation: &Invocation<'_>) -> Vec<String> {
    let timed_out = (invocation.kind == Kind::NoReply).then_some(408);
    let status = invocation.response.map(Message::status).or(timed_out);
    let is_sip = |reason: &str| reason.get(..3).is_some_and(|it| it.eq_ignore_ascii_case("SIP"));
    let theirs = invocation.response.iter().flat_map(|response| response.values(Name::Reason));
    let others = theirs.filter(|reason| !is_sip(reason)).take(2).map(str::to_owned);
    status.map(|status| format!("SIP;cause={status}")).into_iter().chain(others).collect()
}

/// Makes the served user the last entry, with why the call left them. Returns the place of their
/// first: a hop that turned one of their identities into another has left an entry for each.
pub fn record_served_user(cx: &Context<'_>, history: &mut History, reasons: &[String]) -> usize {
    let (plan, called) = (cx.around.plan, cx.state.setup().uri());
    let is_served = |uri: &Uri<'_>| {
        [&plan.identity(&called), &cx.state.served]
            .into_iter()
            .chain(cx.state.aliases())
            .any(|own| *own == plan.identity(uri))
    };
    let mut entry = match history.0.pop_if(|last| last.uri().as_ref().is_some_and(is_served)) {
        Some(entry) => entry,
        None => {
            // A level of 0 marks a hop that left no entry (RFC 7044 10.3).
            let index = history
                .0
                .last()
                .map_or("1".into(), |last| history.next_index(&format!("{}.0", last.index())));
            Entry::new(&as_sip(&called, &[], plan), &index, "")
        }
    };
    if let Some(number) = entry.uri().filter(|uri| !uri.is_sip()) {
        entry.readdress(&as_sip(&number, &[], plan));
    }
    reasons.iter().for_each(|reason| entry.add_header("Reason", reason));
    let other = history.0.iter().rposition(|entry| !entry.uri().as_ref().is_some_and(is_served));
    history.0.push(entry);
    other.map_or(0, |place| place + 1)
}

impl Retarget {
    pub(super) fn new(cx: &Context<'_>, invocation: &Invocation<'_>, mut history: History) -> Self {
        let (plan, request, profile) =
            (cx.around.plan, &cx.state.setup().request, &cx.state.profile);
        let ((_, cause, reason), options) = (invocation.kind.names(), invocation.options);
        let target = as_sip(&invocation.target, &["cause", "maddr", "method"], plan);
        let uri = format!("{target};cause={cause}");
        let public = sip_uri(&cx.state.served, plan);

        let first_entry = record_served_user(cx, &mut history, &reasons(invocation));
        let served_entry = history.0.len() - 1;
        let parent = history.0[served_entry].index().to_owned();
        history.0.push(Entry::new(&uri, &history.next_index(&parent), &format!("mp={parent}")));

        let to_caller = if restricts_by_default(profile.tir) {
            Reveal::No
        } else {
            options.reveal_served_user_identity_to_caller
        };
        let hides_target = options.reveal_identity_to_caller == Reveal::No;
        let diverted = Diverted {
            leg: LegId::INCOMING,
            condition: match invocation.kind {
                Kind::Busy => Some(completion::Kind::Busy),
                Kind::NoReply => Some(completion::Kind::NoReply),
                Kind::NotLoggedIn => Some(completion::Kind::NotLoggedIn),
                _ => None,
            },
            served_entries: first_entry..=served_entry,
            served: to_caller,
            target: options.reveal_identity_to_caller,
            target_secret: hides_target
                .then(|| Secret::new(Privacy::ID, Some(&plan.identity(&invocation.target)))),
        };
        let notification = options.notify_caller.then(|| {
            let mut response =
                Response::new(181).with(Name::PAssertedIdentity, format!("<{public}>"));
            if to_caller == Reveal::No {
                Privacy::ID.apply(&mut response.content);
            }
            if takes_history(request) {
                let mut history = history.clone();
                // Whether the target restricts their identity is not known yet.
                history.0[served_entry + 1].make_private();
                history.apply(&mut response.content);
                diverted.conceal_history(&mut response.content, &public);
            }
            response
        });

        let to_target = if restricts_by_default(profile.oir) {
            Reveal::No
        } else {
            options.reveal_identity_to_target
        };
        for entry in &mut history.0[first_entry..=served_entry] {
            conceal(entry, to_target, Some(&public));
        }
        let to = match to_target {
            Reveal::No => Some(format!("<{target}>")),
            Reveal::NotGruu if request.to().uri.params.has("gr") => Some(format!("<{public}>")),
            Reveal::NotGruu | Reveal::Yes => None,
        };
        let served_is_hidden = to_target == Reveal::No;
        let privacy = if served_is_hidden { "full" } else { "off" };
        let diversion = cx
            .around
            .settings
            .diversion
            .diversion_header
            .then(|| format!("<{public}>;reason={reason};counter=1;privacy={privacy}"));
        Self {
            invite: Invite { uri, history, to, diversion, served_is_hidden },
            notification,
            diverted,
        }
    }
}

impl Invite {
    pub fn edit<'a>(&'a self, content: &mut Content<'a>) {
        self.history.apply(content);
        if let Some(to) = &self.to {
            content.set(Name::To, to);
        }
        if let Some(diversion) = &self.diversion {
            content.prepend(Name::Diversion, diversion);
        }
        content.remove(Name::PCalledPartyId);
        if self.served_is_hidden {
            content.remove(Name::PServedUser);
        }
    }
}

impl Diverted {
    fn conceal_history(&self, content: &mut Content<'_>, public: &str) {
        let mut places = 0..;
        History::edit(content, |entry| match places.next() {
            Some(place) if self.served_entries.contains(&place) => {
                conceal(entry, self.served, Some(public))
            }
            Some(place) if place > *self.served_entries.end() => conceal(entry, self.target, None),
            _ => {}
        });
    }
}

/// A redirection by a hidden target would name them, or somebody close to them.
pub(in super::super) fn hidden_failure(cx: &Context<'_>, response: &Message) -> Option<Action> {
    let hidden = cx.state.diverted.as_ref().is_some_and(|diverted| diverted.target == Reveal::No);
    (hidden && response.status() < 400).then(|| Action::Reject(Response::new(480)))
}

pub fn screen(cx: &mut Context<'_>, crossing: Crossing, content: &mut Content<'_>) {
    let (Some(from), SessionCase::Terminating) = (crossing.from, cx.state.case) else { return };
    let request =
        cx.state.setup.as_ref().map(|setup| setup.request.clone()).filter(|_| crossing.initial);
    if let Some(diverted) = cx.state.diverted.as_mut().filter(|diverted| diverted.leg == from) {
        if request.is_some_and(|request| !takes_history(&request)) {
            content.remove(Name::HistoryInfo);
        }
        diverted.conceal_history(content, &sip_uri(&cx.state.served, cx.around.plan));
        if let Some(secret) = &mut diverted.target_secret {
            secret.mark(content);
        }
    } else if let Some(request) = request.filter(|request| request.has(Name::HistoryInfo))
        && crossing.method == Method::Invite
        && matches!(crossing.status, 180 | 181 | 200)
        && !content.has(Name::HistoryInfo)
    {
        // The served user is the target of an earlier diversion, and phones drop its history.
        History::of(&*request).apply(content);
    }
}
