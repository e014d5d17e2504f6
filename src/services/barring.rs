//! Communication barring (OCB, ICB) and anonymous communication rejection (ACR): TS 24.611.

use std::cell::Cell;

use super::facts::{self, Other};
use super::settings::Admission;
use super::{Action, Context, Decision, Outcome, Service, SessionCase};
use crate::media::{Occasion, Prompt};
use crate::profile::{Barring, Condition, Facts, Verdict};
use crate::saved::saved;
use crate::sip::{Headers, Message, Method, Name, Privacy, Response, sdp};

const OUTGOING: &str = "TS 24.611 4.5.2.4.1";
const INCOMING: &str = "TS 24.611 4.5.2.6.1";
const ANONYMOUS: &str = "TS 24.611 4.5.2.6.2";

const MEDIA: [&str; 6] = ["audio", "video", "text", "message", "image", "application"];

/// The media types that would have had the call barred, and so may not be added to it. The low byte
/// has a bit for each by incoming barring, and the high byte by outgoing barring.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct BarredMedia(u16);

saved!(BarredMedia(_));

impl BarredMedia {
    fn set(&mut self, service: Service, media: u8) {
        let mut bytes = self.0.to_le_bytes();
        bytes[usize::from(service == Service::OutgoingBarring)] = media;
        self.0 = u16::from_le_bytes(bytes);
    }

    /// The served user has answered, so the call has gone to none of the targets that were judged.
    pub fn forget_targets(&mut self) {
        self.set(Service::OutgoingBarring, 0);
    }
}

fn bit(media: &str) -> u8 {
    MEDIA.iter().position(|known| known.eq_ignore_ascii_case(media)).map_or(0, |place| 1 << place)
}

pub(super) fn outgoing(cx: &mut Context<'_>, target: Other<'_>) -> Option<Action> {
    let profile = cx.state.profile.clone();
    judge(cx, &profile.outgoing_barring, target, Service::OutgoingBarring, OUTGOING)
}

pub(super) fn incoming(cx: &mut Context<'_>) -> Option<Action> {
    if cx.state.profile.incoming_barring.rules.is_empty() {
        return None;
    } else if cx.is_psap_callback() && cx.around.settings.barring.exempt_psap_callbacks {
        cx.skip(Service::IncomingBarring, INCOMING, "a PSAP is calling back");
        return None;
    }
    let (profile, request) = (cx.state.profile.clone(), &*cx.state.setup().request);
    // An identity that the network could not supply was not withheld by the caller, and a user
    // who overrides restrictions sees it anyway.
    let overrides = profile.oip.provision.runs() && profile.oip.overrides;
    let anonymous =
        request.has(Name::PAssertedIdentity) && Privacy::of(request).withholds() && !overrides;
    judge(
        cx,
        &profile.incoming_barring,
        Other::Caller { anonymous },
        Service::IncomingBarring,
        INCOMING,
    )
}

fn judge(
    cx: &mut Context<'_>,
    barring: &Barring,
    other: Other<'_>,
    service: Service,
    clause: &'static str,
) -> Option<Action> {
    if barring.rules.is_empty() || !covers_method(cx, barring) {
        return None;
    }
    if cx.around.notes.explain {
        let skipped = cx.with_facts(other, |facts| {
            facts::skipped(service, "TS 24.611 4.9.1", barring.skipped(facts))
        });
        cx.around.notes.decisions.extend(skipped);
    }
    let (verdict, media) = cx.with_facts(other, |facts| evaluate(barring, facts));
    cx.state.barred_media.set(service, media);
    let (decision, rule, status) = match verdict {
        Verdict::NoRule => return None,
        Verdict::Allowed(rule) => (Decision::new(service, clause, Outcome::Allowed), rule, None),
        Verdict::Barred { rule, anonymous: false } => {
            (Decision::new(service, clause, Outcome::Barred), rule, Some(603))
        }
        Verdict::Barred { rule, anonymous: true } => (
            Decision::new(Service::AnonymousRejection, ANONYMOUS, Outcome::Barred),
            rule,
            Some(433),
        ),
    };
    cx.decide(decision.by_rule(rule.id.clone()));
    status.map(|status| refuse(cx, other, status))
}

/// The verdict, and the media types that would bar the call if it had them too. Only one that a rule
/// has asked for in vain can, so rules without `media` are evaluated once.
fn evaluate<'a>(barring: &'a Barring, facts: &Facts<'_>) -> (Verdict<'a>, u8) {
    let with = |offers: &dyn Fn(&str) -> bool| {
        let Facts { plan, anonymous, now, method, diverted, registered, location, .. } = *facts;
        let parties = &|| (facts.parties)();
        barring.evaluate(&Facts {
            plan,
            parties,
            anonymous,
            offers,
            now,
            method,
            diverted,
            registered,
            location,
        })
    };
    let missed = Cell::new(0);
    let offers = |media: &str| {
        let is_offered = (facts.offers)(media);
        missed.update(|missed| if is_offered { missed } else { missed | bit(media) });
        is_offered
    };
    let verdict = with(&offers);
    let bars = |added: &u8| {
        let offers = |media: &str| bit(media) == *added || (facts.offers)(media);
        matches!(with(&offers), Verdict::Barred { .. })
    };
    let candidates = (0..MEDIA.len()).map(|place| missed.get() & 1 << place);
    (verdict, candidates.filter(|added| *added != 0).filter(bars).sum())
}

/// Refuses an offer, of either party's, that would make the call one that is barred. `before` is
/// that party's last description.
pub(super) fn refuse_media(
    cx: &mut Context<'_>,
    request: &Message,
    before: Option<&[u8]>,
) -> Option<Response<'static>> {
    let [incoming, outgoing] = cx.state.barred_media.0.to_le_bytes();
    if incoming | outgoing == 0 || !matches!(request.method(), Method::Invite | Method::Update) {
        return None;
    }
    let enabled = |description| {
        let streams = sdp::streams(description).into_iter().filter(|stream| stream.enabled);
        streams.fold(0, |all, stream| all | bit(stream.media))
    };
    let added = enabled(request.sdp()?) & !before.map_or(0, enabled);
    let media = MEDIA.into_iter().find(|media| bit(media) & added & (incoming | outgoing) != 0)?;
    let decision = match bit(media) & incoming {
        0 => Decision::new(Service::OutgoingBarring, OUTGOING, Outcome::Refused),
        _ => Decision::new(Service::IncomingBarring, INCOMING, Outcome::Refused),
    };
    cx.decide(decision.because(format!("the call would be barred with {media}")));
    Some(Response::new(603))
}

/// The refusal of a barred call, after its announcement if that is wanted.
pub(super) fn refuse(cx: &Context<'_>, other: Other<'_>, status: u16) -> Action {
    let prompt = match other {
        _ if status == 433 => Prompt::AnonymousRejected,
        Other::Dialled(_) => Prompt::OutgoingBarred,
        Other::Caller { .. } | Other::DivertedTo(_) => Prompt::IncomingBarred,
    };
    cx.announced(Occasion::Barring, prompt, Action::Reject(Response::new(status)))
}

/// Calls and messages are communications. Barring all of them must not stop a phone's
/// subscriptions, so other requests are judged only if a rule names their method.
fn covers_method(cx: &Context<'_>, barring: &Barring) -> bool {
    let request = &cx.state.setup().request;
    let names_it = |condition: &Condition| matches!(condition, Condition::Method(name) if name.eq_ignore_ascii_case(request.method_name()));
    matches!(request.method(), Method::Invite | Method::Message)
        || barring.rules.iter().any(|rule| rule.is_active() && rule.conditions.iter().any(names_it))
}

/// The profile cannot be read, so whether the call is barred or its caller withheld is unknown.
pub(super) fn without_profile(cx: &mut Context<'_>) -> Option<Action> {
    let settings = &cx.around.settings.barring;
    let admission = match cx.state.case {
        SessionCase::Terminating => settings.terminating_without_profile,
        SessionCase::Originating | SessionCase::Diverted => settings.originating_without_profile,
    };
    let passes = admission == Admission::Pass || cx.is_psap_callback();
    let outcome = if passes { Outcome::Allowed } else { Outcome::Refused };
    cx.decide(
        Decision::new(Service::Profile, "local policy", outcome)
            .because("the profile is unavailable"),
    );
    (!passes).then(|| {
        Action::Reject(
            Response::new(480).with(Name::Warning, cx.warning("Subscriber data unavailable")),
        )
    })
}
