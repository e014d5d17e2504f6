//! Customised ringing signals (CRS): TS 24.183, in the download-and-play model. Alert-Info tells
//! the callee's phone where to fetch what it is to ring with.

use smol_str::SmolStr;

use super::flexible_alerting::member;
use super::xml_body::{self, kind};
use super::{Context, Decision, Outcome, Service, SessionCase, waiting};
use crate::call::Crossing;
use crate::profile::RingingSignal;
use crate::sip::{Content, Headers, Message, Method, Name, Privacy, Response};

const CLAUSE: &str = "TS 24.183 4.5.5.3.2";
const MARK: &str = "urn:alert:service:crs";
/// The body that tells a phone to fetch the signal.
const MEDIA_TYPE: &str = "application/vnd.3gpp.crs+xml";

/// What becomes of the signal in an INVITE.
enum Verdict {
    Keep,
    Use(SmolStr),
    Remove(&'static str),
}

fn uri(value: &str) -> &str {
    value.trim_start_matches('<').split('>').next().unwrap_or("")
}

fn is_mark(value: &str) -> bool {
    uri(value).eq_ignore_ascii_case(MARK)
}

/// Other URNs say something else, such as which of the callee's profiles is called.
fn is_other(value: &str) -> bool {
    !is_mark(value) && uri(value).get(..4).is_some_and(|it| it.eq_ignore_ascii_case("urn:"))
}

/// The caller's phone may choose for one call, but only from the catalogue: the callee's phone
/// fetches the URL unasked.
fn outgoing(cx: &Context<'_>, own: &RingingSignal, content: &Content<'_>) -> Verdict {
    let media = cx.around.media;
    let is_asked = |name: &&SmolStr| {
        let url = media.tone_url(name);
        content.values(Name::AlertInfo).any(|value| Some(uri(value)) == url.as_deref())
    };
    match (own.provision.why_not(), cx.state.identity.own_privacy()) {
        (Some(why), _) => Verdict::Remove(why),
        (None, Some(_)) => Verdict::Remove("it would tell who calls"),
        (None, None) => match media.tones.iter().find(is_asked).or(own.outgoing.as_ref()) {
            Some(name) => Verdict::Use(name.clone()),
            None => Verdict::Remove("it is not in the catalogue"),
        },
    }
}

fn incoming(
    cx: &Context<'_>,
    own: &RingingSignal,
    to_own_phone: bool,
    content: &Content<'_>,
) -> Verdict {
    let runs = own.provision.runs();
    match &own.incoming {
        _ if to_own_phone && waiting::is_waiting(cx) => Verdict::Remove("the call is waiting"),
        // In a group's call, the pilot's signal tells the member which number was dialled.
        Some(name) if runs && !member::is_called(cx) => Verdict::Use(name.clone()),
        _ if runs && own.refuses_callers => Verdict::Remove("the callee refuses it"),
        _ if Privacy::of(content).withholds() && !member::is_called(cx) => {
            Verdict::Remove("it would tell who calls")
        }
        _ => Verdict::Keep,
    }
}

/// Refuses a request, in a subscriber's call, with such a body that no phone could read.
pub(super) fn refuse_body(cx: &mut Context<'_>, request: &Message) -> Option<Response<'static>> {
    cx.state.profile.rare.get().filter(|rare| rare.ringing_signal.provision.runs())?;
    let fault = kind!("CRS").fault_in(request, MEDIA_TYPE)?;
    Some(xml_body::refuse(cx, (Service::RingingSignal, CLAUSE), fault))
}

pub(super) fn screen(cx: &mut Context<'_>, crossing: Crossing, content: &mut Content<'_>) {
    if !crossing.initial
        || crossing.status != 0
        || cx.state.profile.rare.get().is_none() && !content.has(Name::AlertInfo)
        || crossing.method != Method::Invite
    {
        return;
    }
    let own = &cx.state.profile.rare.ringing_signal;
    let has_signal = content.values(Name::AlertInfo).any(is_mark);
    let place = cx.alerted_legs().position(|leg| leg == crossing.to);
    let verdict = match cx.state.case {
        _ if !has_signal && !own.provision.runs() => Verdict::Keep,
        SessionCase::Originating => outgoing(cx, own, content),
        SessionCase::Terminating if place.is_some() && !cx.is_psap_callback() => {
            incoming(cx, own, cx.state.serves(crossing.to), content)
        }
        SessionCase::Terminating | SessionCase::Diverted => Verdict::Keep,
    };
    let decision = |outcome| Decision::new(Service::RingingSignal, CLAUSE, outcome);
    let (url, decision) = match verdict {
        Verdict::Use(name) => match cx.around.media.tone_url(&name) {
            Some(url) => (Some(url), decision(Outcome::Offered).by_rule(name)),
            None => (None, decision(Outcome::Refused).by_rule(name).because("it has no URL")),
        },
        Verdict::Remove(why) if has_signal => (None, decision(Outcome::Refused).because(why)),
        Verdict::Remove(_) | Verdict::Keep => return,
    };
    content.retain_values(Name::AlertInfo, is_other);
    match url {
        Some(url) => content.add(Name::AlertInfo, format!("<{url}>, <{MARK}>")),
        None => content.detach(MEDIA_TYPE),
    }
    // Once for a whole group.
    if place.is_none_or(|place| place == 0) {
        cx.decide(decision);
    }
}
