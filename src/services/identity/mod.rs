//! Identification presentation and restriction: OIP and OIR (TS 24.607), TIP and TIR (TS 24.608).
//!
//! The four are two mirror images. Restriction marks what the served user sends, and presentation
//! decides what the served user is shown of the other party. Both hold for the whole dialog.

mod conceal;
mod prefix;

use super::served::sip_uri;
use super::settings::Admission;
use super::{Action, Context, Decision, Outcome, Service, SessionCase};
use crate::call::Crossing;
use crate::profile::{DefaultBehaviour, Mode, Presentation, Restriction, RestrictionLevel};
use crate::saved::saved;
use crate::sip::{Content, Headers, Message, Method, Name, Privacy, Response};
pub(super) use conceal::Secret;
pub use conceal::{ANONYMOUS, ANONYMOUS_FROM};
pub(super) use prefix::{read_prefix, strip as strip_prefix, strip_key, with_user};

const OIR: (Service, &str) = (Service::OriginatingRestriction, "TS 24.607 4.5.2.4");
const OIP: (Service, &str) = (Service::OriginatingPresentation, "TS 24.607 4.5.2.9");
const TIR: (Service, &str) = (Service::TerminatingRestriction, "TS 24.608 4.5.2.9");
const TIP: (Service, &str) = (Service::TerminatingPresentation, "TS 24.608 4.5.2.4");

#[derive(Debug, Default)]
pub(super) struct State {
    /// What the served user asked for with a dialled prefix.
    dialled: Privacy,
    /// Set while the served user's identity is withheld.
    own: Option<Box<Secret>>,
    /// Set while the other party's is.
    other: Option<Box<Secret>>,
    /// The last decision about each, so that it is noted once and not for every message.
    noted: [Option<Outcome>; 2],
}

saved!(State { dialled, own, other, noted });

impl State {
    /// Asks on the served user's behalf, as a prefix does. It never undoes their own wish to be withheld.
    pub fn ask(&mut self, asked: Privacy, request: &Message) {
        if asked.withholds() || !self.dialled.with(Privacy::of(request)).withholds() {
            self.dialled = asked;
        }
    }

    pub fn withholds_other(&self) -> bool {
        self.other.is_some()
    }

    /// The Privacy of what the served user sends, if they are withheld.
    pub fn own_privacy(&self) -> Option<Privacy> {
        self.own.as_ref().map(|secret| secret.privacy)
    }
}

/// Whether a subscription withholds an identity whose owner has asked for `asked`, and why.
pub(super) fn restricts(restriction: Restriction, asked: Privacy) -> Option<&'static str> {
    match (restriction.mode, restriction.default_behaviour) {
        _ if !restriction.provision.runs() => None,
        (Mode::Permanent, _) => Some("permanent mode"),
        _ if asked.withholds() => Some("asked for this call"),
        (Mode::Temporary, DefaultBehaviour::Restricted) if !asked.has_any(Privacy::NONE) => {
            Some("restricted by default")
        }
        _ => None,
    }
}

/// Whether a subscription withholds an identity whose owner is not asked, as in a diversion.
pub(super) fn restricts_by_default(restriction: Restriction) -> bool {
    restricts(restriction, Privacy::default()).is_some()
}

/// OIR, on the served user's request.
pub(super) fn restrict_caller(cx: &mut Context<'_>) -> Option<Action> {
    let (request, oir) = (cx.state.setup().request.clone(), cx.state.profile.oir);
    let asked = Some(cx.state.identity.dialled).filter(|dialled| *dialled != Privacy::default());
    let asked = asked.unwrap_or_else(|| Privacy::of(&*request));
    let unsubscribed = oir.provision.why_not().filter(|_| asked.withholds());
    if let (Some(why), Admission::Reject) =
        (unsubscribed, cx.around.settings.identity.unsubscribed_restriction)
    {
        cx.decide(Decision::new(OIR.0, OIR.1, Outcome::Refused).because(why));
        return Some(Action::Reject(
            Response::new(403).with(Name::Warning, cx.warning("OIR not subscribed")),
        ));
    }
    match restricts(oir, asked).or(unsubscribed.and(Some("asked for without a subscription"))) {
        Some(why) => {
            let all = oir.provision.runs() && oir.level == RestrictionLevel::Headers;
            let privacy = if all { asked.with(Privacy::HEADER) } else { asked };
            cx.state.identity.own = Some(Secret::new(privacy, Some(&cx.state.served)));
            cx.decide(Decision::new(OIR.0, OIR.1, Outcome::Withheld).because(why));
        }
        None if oir.provision.runs() && restricts_by_default(oir) => {
            cx.decide(
                Decision::new(OIR.0, OIR.1, Outcome::Presented).because("asked for this call"),
            );
        }
        None => {
            cx.skip(OIR.0, OIR.1, oir.provision.why_not().unwrap_or("not restricted by default"))
        }
    }
    None
}

pub(super) fn screen(cx: &mut Context<'_>, crossing: Crossing, content: &mut Content<'_>) {
    let starts = crossing.initial && crossing.status == 0;
    if crossing.from.is_some_and(|leg| cx.state.serves(leg)) {
        match cx.state.case {
            SessionCase::Originating => from_caller(cx, starts, content),
            _ if crossing.initial => restrict_callee(cx, content),
            _ => {}
        }
        if crossing.status == 0 {
            screen_from(cx, crossing, content);
        }
        if let Some(secret) = &mut cx.state.identity.own {
            secret.mark(content);
        }
    } else if crossing.from.is_some() && cx.state.serves(crossing.to) {
        // Under permanent TIR the callee must not name themselves in a later From (RFC 4916).
        let tir = cx.state.profile.tir;
        if starts && tir.provision.runs() && tir.mode == Mode::Permanent {
            content.remove_token(Name::Supported, "from-change");
        }
        present(cx, crossing, content);
    }
}

fn from_caller(cx: &mut Context<'_>, starts: bool, content: &mut Content<'_>) {
    if !starts {
        return;
    }
    if !cx.state.profile.tip.provision.runs() {
        content.remove_token(Name::Supported, "from-change");
    }
    prefix::screen(cx, content);
}

/// TIR, on each of the served user's responses to the call.
fn restrict_callee(cx: &mut Context<'_>, content: &Content<'_>) {
    let (asked, tir) = (Privacy::of(content), cx.state.profile.tir);
    // A response that says nothing stays withheld if an earlier one was. It is never shown on an
    // earlier one's word, which may have come from another of the user's phones.
    if !asked.withholds() && !asked.has_any(Privacy::NONE) && cx.state.identity.own.is_some() {
        return;
    }
    let why =
        restricts(tir, asked).or(asked.withholds().then_some("asked for without a subscription"));
    cx.state.identity.own = why.map(|_| Secret::new(asked, Some(&cx.state.served)));
    match why {
        Some(why) => note(cx, 0, TIR, Outcome::Withheld, why),
        None if restricts_by_default(tir) => {
            note(cx, 0, TIR, Outcome::Presented, "asked for this call")
        }
        None => note(
            cx,
            0,
            TIR,
            Outcome::Skipped,
            tir.provision.why_not().unwrap_or("not restricted by default"),
        ),
    }
}

/// A From that does not belong to the served user is replaced by their own identity: on request
/// in a caller's first request, and always when a callee names themselves in it.
fn screen_from(cx: &mut Context<'_>, crossing: Crossing, content: &mut Content<'_>) {
    let due = match cx.state.case {
        SessionCase::Originating => cx.around.settings.identity.screen_from,
        _ => matches!(crossing.method, Method::Invite | Method::Update),
    };
    let from = due.then(|| content.address(Name::From)).flatten();
    let Some(from) = from.filter(|from| from.uri.as_str() != ANONYMOUS) else { return };
    let (plan, state) = (cx.around.plan, &*cx.state);
    let claimed = plan.identity(&from.uri);
    let registration = cx.around.presence.registration(&state.served);
    let is_theirs = claimed == state.served
        || registration.is_some_and(|registration| registration.identities.contains(&claimed))
        || content
            .addresses(Name::PAssertedIdentity)
            .any(|asserted| plan.identity(&asserted.uri) == claimed);
    if !is_theirs {
        content.set(Name::From, format!("<{}>", sip_uri(&state.served, plan)));
    }
}

/// OIP or TIP, on all that the other party sends to the served user.
fn present(cx: &mut Context<'_>, crossing: Crossing, content: &mut Content<'_>) {
    let terminating = cx.state.case == SessionCase::Terminating;
    let (service, presentation) =
        if terminating { (OIP, cx.state.profile.oip) } else { (TIP, cx.state.profile.tip) };
    let (asked, settings) = (Privacy::of(content), &cx.around.settings.identity);
    // Until the answer, each response may be another party's. One that names its sender stands alone.
    let other = &mut cx.state.identity.other;
    if asked.withholds() {
        other.get_or_insert_with(|| Secret::new(asked, None)).ask(asked);
    } else if crossing.initial && content.has(Name::PAssertedIdentity) {
        *other = None;
    }
    let Presentation { provision, overrides } = presentation;
    let (outcome, why) = if provision.runs() && overrides {
        content.remove(Name::Privacy);
        if other.is_some() {
            (Outcome::Presented, "the restriction is overridden")
        } else {
            (Outcome::Skipped, "nothing is withheld")
        }
    } else {
        conceal::hide_private_history(content, asked);
        if let Some(secret) = other {
            secret.hide(content, settings.keep_withheld_for_edge);
        }
        match provision.why_not() {
            Some(why) => {
                content.retain(|name, _| {
                    !matches!(name, Name::PAssertedIdentity | Name::RemotePartyId | Name::Privacy)
                });
                if terminating && settings.anonymise_from_without_oip {
                    conceal::anonymise_from(content);
                } else if !terminating && crossing.status == 0 {
                    content.remove(Name::From);
                }
                (Outcome::Withheld, why)
            }
            None if other.is_some() => (Outcome::Withheld, "the other party restricts it"),
            None => (Outcome::Skipped, "nothing is withheld"),
        }
    };
    if crossing.initial || outcome != Outcome::Skipped {
        note(cx, 1, service, outcome, why);
    }
}

fn note(
    cx: &mut Context<'_>,
    side: usize,
    (service, clause): (Service, &'static str),
    outcome: Outcome,
    why: &'static str,
) {
    match outcome {
        _ if cx.state.identity.noted[side].replace(outcome) == Some(outcome) => {}
        Outcome::Skipped => cx.skip(service, clause, why),
        _ => cx.decide(Decision::new(service, clause, outcome).because(why)),
    }
}
