//! Multiple subscriber profiles (MSP): TS 23.097.
//!
//! A request is given one profile when it arrives. From then on the served user is that profile's
//! number and has its services, so the other services need not know of the rest.

use std::sync::Arc;

use serde::Deserialize;

use super::conference::Entrance;
use super::identity::Secret;
use super::{
    ANONYMOUS, Action, Context, Decision, Outcome, Service, SessionCase, State, completion,
    conference, sip_uri,
};
use crate::call::Crossing;
use crate::numbering::Identity;
use crate::profile::control::Programme;
use crate::profile::{Multiple, PROFILE_IDS, Persona, Profile, Rules, Separable};
use crate::saved::saved;
use crate::sip::{Content, Headers, Method, Name, Privacy, Response};

const OUTGOING: &str = "TS 23.097 7.4.1";
const INCOMING: &str = "TS 23.097 7.4.2";

/// The `[multiple_profiles]` table. config/mmtel.toml explains each key.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    pub alert_info: [String; 4],
}

impl Default for Settings {
    fn default() -> Self {
        Self { alert_info: [1, 2, 3, 4].map(|id| format!("urn:alert:profile@mmtel:{id}")) }
    }
}

impl Settings {
    pub(super) fn check(&self) -> Result<(), (&'static str, &'static str)> {
        let is_fit = |byte: u8| byte.is_ascii_graphic() && !b"<>\",".contains(&byte);
        let is_uri = |uri: &str| uri.len() <= 255 && uri.contains(':') && uri.bytes().all(is_fit);
        match self.alert_info.iter().all(|uri| uri.is_empty() || is_uri(uri)) {
            true => Ok(()),
            false => {
                Err(("multiple_profiles.alert_info", "must be URIs without brackets, or \"\""))
            }
        }
    }
}

/// Which profile a request has.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Choice {
    /// 0 for a subscriber without MSP.
    pub id: u8,
    /// What a prefix has asked for, or 0.
    dialled: u8,
    /// The S-CSCF calls the request originating, but it is somebody else's that was diverted.
    is_diverted: bool,
    /// A bit for each of the subscriber's profiles that lacks ECT.
    untransferable: u8,
}

saved!(Choice { id, dialled, is_diverted, untransferable });

impl State {
    /// The identity of the call's MSP profile, from 1 to 4; 0 without MSP.
    pub fn profile_id(&self) -> u8 {
        self.choice.id
    }

    /// The one identity of a subscriber, whichever of their profiles is served.
    pub fn subscriber(&self) -> &Identity {
        self.multiple().and_then(Multiple::basic_number).unwrap_or(&self.served)
    }

    /// What the call is noted under in the busy state: one identity for each profile.
    pub(super) fn line(&self) -> &Identity {
        let profile = self.multiple().and_then(|multiple| multiple.get(self.choice.id));
        profile.and_then(|profile| profile.numbers.first()).unwrap_or(&self.served)
    }

    /// The [lines](Self::line) of all the subscriber's profiles, which are busy together.
    pub(super) fn lines(&self) -> impl Iterator<Item = &Identity> {
        let profiles = self.multiple().into_iter().flat_map(|multiple| &multiple.profiles);
        profiles.filter_map(|profile| profile.numbers.first())
    }

    /// The number that has taken the place of the asserted one, or may have.
    pub fn calls_as(&self) -> Option<&Identity> {
        let speaks = self.case == SessionCase::Originating && !self.choice.is_diverted;
        (self.choice.id != 0 && speaks).then_some(&self.served)
    }

    /// Whether one of the served user's identities belongs to the call's profile.
    pub(super) fn is_of_profile(&self, identity: &Identity) -> bool {
        self.multiple().is_none_or(|multiple| multiple.serving(identity) == self.choice.id)
    }

    fn multiple(&self) -> Option<&Multiple> {
        (self.choice.id != 0).then(|| self.profile.multiple())?
    }
}

/// The profile that `*59n#` selects, and the keys that follow it.
pub(super) fn split_prefix<'a>(keys: &'a str, code: &str) -> Option<(u8, &'a str)> {
    let key = super::identity::strip_key;
    let (digit, rest) = key(keys, "*", "%2A")?.strip_prefix(code)?.split_at_checked(1)?;
    let id = digit.parse().ok().filter(|id| PROFILE_IDS.contains(id))?;
    key(rest, "#", "%23")
        .filter(|rest| !rest.is_empty() && !rest.starts_with(';'))
        .map(|it| (id, it))
}

/// Takes the prefix off the target, so that every service sees the number itself.
pub(super) fn read_prefix(cx: &mut Context<'_>) -> bool {
    let uri = cx.state.setup().uri();
    let Some((id, rest)) = split_prefix(uri.user, &cx.around.settings.codes.profiles) else {
        return false;
    };
    let target = super::identity::with_user(&uri, rest).filter(|_| !uri.params.has("cause"));
    target
        .map(|uri| (cx.state.setup_mut().uri, cx.state.choice.dialled) = (Some(uri), id))
        .is_some()
}

/// The profile that a prefix has asked for, if any.
pub(super) fn dialled(cx: &Context<'_>) -> Option<u8> {
    Some(cx.state.choice.dialled).filter(|id| *id != 0)
}

/// Gives the request its profile, or refuses one that asks for a profile in vain.
pub(super) fn select(cx: &mut Context<'_>, unavailable: bool) -> Option<Action> {
    if cx.state.profile.multiple().is_none() && cx.state.choice.dialled == 0 {
        return None;
    }
    let subscriber = cx.state.profile.clone();
    let multiple = subscriber.multiple().filter(|multiple| multiple.basic_number().is_some());
    if let Some(id) = dialled(cx).filter(|id| multiple.is_none_or(|it| it.get(*id).is_none())) {
        // Under any other profile the callee would see a number that was not meant for them.
        let (status, phrase) = if unavailable {
            (480, "Settings Unavailable")
        } else {
            (403, "Profile Not Provisioned")
        };
        cx.decide(decision(id, OUTGOING, Outcome::Refused).because(phrase));
        return Some(Action::Reject(Response::explained(status, phrase)));
    }
    let multiple = multiple?;
    // Registration tells where the user is, and may not have named all their numbers.
    let presence = cx.around.presence;
    let setup = cx.state.setup_mut();
    let registration = || multiple.numbers().find_map(|number| presence.registration(number));
    setup.registration = setup.registration.take().or_else(registration);
    cx.state.choice.is_diverted = cx.state.setup().uri().params.has("cause") || cx.is_sent_on();

    let (clause, (id, why)) = match cx.state.case {
        SessionCase::Originating => (OUTGOING, outgoing(cx, multiple)),
        SessionCase::Terminating | SessionCase::Diverted => (INCOMING, incoming(cx, multiple)),
    };
    let (numbers, served) = (&multiple.get(id)?.numbers, &mut cx.state.served);
    // An incoming call stays with the alias that was called.
    if multiple.holding(served) != Some(id) && clause == OUTGOING {
        *served = numbers[0].clone();
    }
    (cx.state.choice.id, cx.state.profile) = (id, subscriber.in_profile(id));
    let lacks_transfer =
        |it: &&Persona| !subscriber.source_of(Separable::Transfer, it).transfer.runs();
    cx.state.choice.untransferable =
        multiple.profiles.iter().filter(lacks_transfer).map(|it| 1 << it.id).sum();
    if cx.state.case == SessionCase::Terminating {
        match cx.state.setup().request.method() {
            Method::Invite => limit_waiting(cx, &subscriber, multiple),
            Method::Message => exempt_message(Arc::make_mut(&mut cx.state.profile), multiple),
            _ => {}
        }
    }
    cx.decide(decision(id, clause, Outcome::Selected).because(why));
    None
}

fn decision(id: u8, clause: &'static str, outcome: Outcome) -> Decision {
    Decision::new(Service::Profiles, clause, outcome).by_rule(format!("profile-{id}"))
}

/// 7.4.1 and 7.9.2.
fn outgoing(cx: &Context<'_>, multiple: &Multiple) -> (u8, &'static str) {
    let (request, asserted) = (&cx.state.setup().request, multiple.serving(&cx.state.served));
    let is_users_own = match request.method() {
        Method::Invite | Method::Refer => !cx.state.choice.is_diverted,
        // A phone's report of a short message belongs to the number that received it.
        Method::Message => !request.has(Name::InReplyTo),
        _ => false,
    };
    let recalled =
        completion::caller::retained(cx, |it| it.profile).filter(|id| multiple.get(*id).is_some());
    let continued = || {
        let mut engaged = engaged(cx, multiple, false).filter(|_| continues_a_call(cx));
        engaged.next().filter(|_| engaged.next().is_none())
    };
    if let Some(id) = recalled {
        (id, "that of the call to be completed")
    } else if let Some(id) = dialled(cx) {
        (id, "dialled")
    } else if asserted != multiple.default || !is_users_own {
        (asserted, "that of the asserted number")
    } else if let Some(profile) = engaged(cx, multiple, true).next().or_else(continued) {
        (profile.id, "that of the call in progress")
    } else {
        (multiple.registered, "registered")
    }
}

/// A phone dials no prefix when it follows a transfer, merges calls, or acts on a call from outside
/// its dialog.
fn continues_a_call(cx: &Context<'_>) -> bool {
    let request = &cx.state.setup().request;
    [Name::ReferredBy, Name::Replaces, Name::TargetDialog].into_iter().any(|name| request.has(name))
        || conference::entrance(cx, request) == Some(Entrance::Factory)
}

/// 7.4.2. An S-CSCF may name the served user by another of their identities than was called.
fn incoming(cx: &mut Context<'_>, multiple: &Multiple) -> (u8, &'static str) {
    let called = cx.around.plan.identity(&cx.state.setup().uri());
    if cx.state.case == SessionCase::Terminating && multiple.holding(&called).is_some() {
        cx.state.served = called;
    }
    (multiple.serving(&cx.state.served), "that of the served number")
}

/// The profiles in which the subscriber has another call; or with `same`, this very call.
fn engaged<'a>(
    cx: &'a Context<'_>,
    multiple: &'a Multiple,
    same: bool,
) -> impl Iterator<Item = &'a Persona> {
    let this = cx.state.engagement.or_else(|| cx.state.setup.as_ref().map(|_| cx.call_key()));
    multiple.profiles.iter().filter(move |profile| {
        let mut found = false;
        cx.around.presence.calls(&profile.numbers[0], &mut |call| {
            found |= (Some(call) == this) == same;
            !found
        });
        found
    })
}

/// The profiles besides the call's own in which the subscriber has a call.
pub(super) fn others_engaged(cx: &Context<'_>) -> impl Iterator<Item = u8> {
    let all = cx.state.multiple().into_iter().flat_map(|multiple| engaged(cx, multiple, false));
    all.map(|profile| profile.id).filter(|id| *id != cx.state.choice.id)
}

/// A consultative transfer joins two calls, and each one's profile must allow it (7.8.9).
pub(super) fn bars_consultative_transfer(cx: &Context<'_>) -> bool {
    others_engaged(cx).any(|id| cx.state.choice.untransferable & 1 << id != 0)
}

/// No call waits during one whose profile lacks CW (7.8.3).
fn limit_waiting(cx: &mut Context<'_>, subscriber: &Profile, multiple: &Multiple) {
    let lacking = engaged(cx, multiple, false)
        .map(|profile| subscriber.source_of(Separable::Waiting, profile).waiting.provision)
        .find(|provision| !provision.runs());
    if let Some(provision) = lacking.filter(|_| cx.state.profile.waiting.provision.runs()) {
        Arc::make_mut(&mut cx.state.profile).waiting.provision = provision;
    }
}

/// A profile's barring of incoming calls lets short messages through (7.11.2, 7.11.3).
fn exempt_message(profile: &mut Profile, multiple: &Multiple) {
    if multiple.per_profile.contains(&Separable::OperatorBarring) {
        profile.operator_barring.incoming = None;
    }
    if multiple.per_profile.contains(&Separable::IncomingBarring) {
        let (rules, programmes) = (
            &mut profile.incoming_barring.rules,
            [Programme::Incoming, Programme::IncomingRoaming],
        );
        let bars_all = |rule: &_| programmes.iter().any(|it| it.is_for_all_services(rule));
        if rules.iter().any(bars_all) {
            *rules = Rules::new(rules.iter().filter(|rule| !bars_all(rule)).cloned().collect());
        }
    }
}

pub(super) fn screen(cx: &Context<'_>, crossing: Crossing, content: &mut Content<'_>) {
    let Some(multiple) = cx.state.multiple() else { return };
    let starts = crossing.initial && crossing.status == 0;
    let terminating = cx.state.case == SessionCase::Terminating;
    if crossing.from.is_some_and(|leg| cx.state.serves(leg)) {
        if starts && dialled(cx).is_some() {
            content.set(Name::To, format!("<{}>", cx.state.setup().uri()));
        }
        if terminating || cx.state.calls_as().is_some() {
            name_profile(cx, multiple, crossing, content);
        }
    } else if starts
        && terminating
        && crossing.method == Method::Invite
        && cx.state.serves(crossing.to)
    {
        alert(cx, content);
    }
}

/// What the served user sends names the call's profile, and no other.
fn name_profile(
    cx: &Context<'_>,
    multiple: &Multiple,
    crossing: Crossing,
    content: &mut Content<'_>,
) {
    let (plan, state) = (cx.around.plan, &*cx.state);
    let is_other = |identity: &Identity| !state.is_of_profile(identity);
    // Only in a REFER is it the sender who refers.
    let names: &[Name] = match (crossing.status, crossing.method) {
        (0, Method::Refer) => &[Name::PAssertedIdentity, Name::From, Name::ReferredBy],
        (0, _) => &[Name::PAssertedIdentity, Name::From],
        _ => &[Name::PAssertedIdentity],
    };
    let mut others = Secret::new(Privacy::default(), None);
    for &name in names {
        let named = content.addresses(name).filter(|address| address.uri.as_str() != ANONYMOUS);
        let named = named.map(|address| plan.identity(&address.uri));
        if named.filter(is_other).inspect(|other| others.remember(other)).count() > 0 {
            content.set(name, format!("<{}>", sip_uri(&state.served, plan)));
            if name == Name::PAssertedIdentity && state.served.number().is_some() {
                content.add(name, format!("<{}>", state.served));
            }
        }
    }
    // Not every S-CSCF removes it before the call goes on.
    let served = content.address(Name::PServedUser).filter(|it| is_other(&plan.identity(&it.uri)));
    if let Some(served) =
        served.map(|it| format!("<{}>{}", sip_uri(&state.served, plan), it.params.0))
    {
        content.set(Name::PServedUser, served);
    }
    multiple.numbers().filter(|number| is_other(number)).for_each(|it| others.remember(it));
    others.scrub(content);
}

/// The network indication of alerting (7.12.3). A caller cannot pass for another profile's.
fn alert(cx: &Context<'_>, content: &mut Content<'_>) {
    let patterns = &cx.around.settings.multiple_profiles.alert_info;
    let is_ours = |value: &str| {
        let uri = value.split(['<', '>']).nth(1).unwrap_or(value);
        patterns.iter().any(|ours| ours.eq_ignore_ascii_case(uri))
    };
    content.retain_values(Name::AlertInfo, |value| !is_ours(value));
    match patterns[usize::from(cx.state.choice.id - 1)].as_str() {
        "" => {}
        uri => content.prepend(Name::AlertInfo, format!("<{uri}>")),
    }
}
