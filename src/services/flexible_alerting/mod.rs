//! Flexible alerting (FA): TS 24.239. A call to a pilot identity rings all members of its group.
//!
//! This file is the pilot's pass through the server, and [`member`] a member's own. Only a pilot
//! who is also a member has a leg on which they are the served user.

pub(super) mod member;

use std::sync::Arc;

use super::identity::{Secret, restricts_by_default};
use super::served::sip_uri;
use super::{Action, Context, Decision, Outcome, Service, Steering, completion, diversion, order};
use crate::call::{Crossing, LegId};
use crate::numbering::Identity;
use crate::profile::{GroupType, MAX_MEMBERS, Membership, Pilot};
use crate::saved::saved;
use crate::sip::history::{Entry, History};
use crate::sip::{Content, Headers, Message, Name, Privacy, Uri};

const CLAUSE: &str = "TS 24.239 4.2.1";

/// A call to a group, at its pilot.
#[derive(Debug)]
pub(super) struct Group {
    /// The members' legs, but for the pilot's own. After the answer, only the one that gave it.
    legs: Vec<LegId>,
    /// While the pilot's TIR withholds whoever answers.
    secret: Option<Box<Secret>>,
    /// Until the answer.
    alerting: Option<Box<Alerting>>,
}

saved!(Group { legs, secret; alerting = None });

#[derive(Debug)]
struct Alerting {
    kind: GroupType,
    /// Whom to dial, until that is done.
    members: Vec<Identity>,
    includes_pilot: bool,
    rung: Vec<LegId>,
    /// What the members that have dropped out add up to.
    fate: Fate,
    is_over: bool,
}

/// Why a member has not answered, from the least telling to the most.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Fate {
    Inaccessible,
    /// The phone cannot take the call as it was offered, which the caller may be able to mend.
    Incompatible,
    Busy,
    Unanswered,
}

fn decide(cx: &mut Context<'_>, outcome: Outcome, why: impl Into<std::borrow::Cow<'static, str>>) {
    cx.decide(Decision::new(Service::FlexibleAlerting, CLAUSE, outcome).because(why));
}

fn alerting<'a>(cx: &'a mut Context<'_>) -> Option<&'a mut Alerting> {
    cx.state.group.as_mut()?.alerting.as_deref_mut()
}

/// Whether the members answer for the served user, who then need not be registered.
pub(super) fn stands_in(cx: &Context<'_>) -> bool {
    let alerting = cx.state.group.as_ref().and_then(|group| group.alerting.as_ref());
    cx.state.profile.rare.flexible_alerting.running_pilot().is_some()
        && alerting.is_none_or(|alerting| !alerting.is_over)
}

/// Chooses whom to ring. True if the call is for a group, even one with nobody to ring.
pub(super) fn gather(cx: &mut Context<'_>) -> bool {
    if cx.state.profile.rare.get().is_none_or(|rare| rare.flexible_alerting.pilot.is_none()) {
        return false;
    }
    let profile = cx.state.profile.clone();
    let service = &profile.rare.flexible_alerting;
    let obstacle = service.provision.why_not().or(match () {
        () if cx.is_psap_callback() && is_own_member(cx) => Some("a PSAP is calling back"),
        () if member::is_called(cx) => Some("the call is another group's"),
        () if cx.state.setup().uri().params.has("gr") => Some("a GRUU names one device"),
        () => None,
    });
    let (None, Some(pilot)) = (obstacle, &service.pilot) else {
        cx.skip(Service::FlexibleAlerting, CLAUSE, obstacle.unwrap_or_default());
        return false;
    };
    let mut members = available(cx, pilot);
    let includes_pilot = members.contains(&cx.state.served);
    members.retain(|member| {
        let uri = sip_uri(member, cx.around.plan);
        *member != cx.state.served && Uri::parse(&uri).is_none_or(|it| !order::bars_member(cx, it))
    });
    let alerting = Alerting {
        kind: pilot.group_type,
        members,
        includes_pilot,
        rung: Vec::new(),
        fate: Fate::Inaccessible,
        is_over: false,
    };
    let secret =
        restricts_by_default(profile.tir).then(|| Secret::new(Privacy::ID, Some(&cx.state.served)));
    let group = Group { legs: Vec::new(), secret, alerting: Some(Box::new(alerting)) };
    cx.state.group = Some(Box::new(group));
    true
}

/// Whether the pilot has a phone, which may have made an emergency call.
fn is_own_member(cx: &Context<'_>) -> bool {
    let is_listed = |pilot: &Pilot| {
        pilot.members.iter().any(|it| it.identity.identity(cx.around.plan) == cx.state.served)
    };
    cx.state.profile.rare.flexible_alerting.pilot.iter().any(|it| it.is_member || is_listed(it))
}

/// The members who are switched on, each once. The pilot is named as the served user.
fn available(cx: &Context<'_>, pilot: &Pilot) -> Vec<Identity> {
    let (plan, request, served) = (cx.around.plan, &cx.state.setup().request, &cx.state.served);
    let named = pilot.identity.as_ref().map(|address| address.identity(plan));
    let own: Vec<_> = cx.state.aliases().chain([served]).cloned().chain(named).collect();
    let canonical = |user: Identity| if own.contains(&user) { served.clone() } else { user };
    // Neither the caller is rung, nor anybody whom the call has left already.
    let history = History::of(&**request);
    let earlier = history.0.iter().filter_map(Entry::uri).map(|uri| plan.identity(&uri));
    let callers = request.addresses(Name::PAssertedIdentity).map(|it| plan.identity(&it.uri));
    let mut passed: Vec<_> =
        earlier.filter(|user| !own.contains(user)).chain(callers.map(canonical)).collect();
    let listed = pilot.members.iter().map(|it| (canonical(it.identity.identity(plan)), it.active));
    let mut members = Vec::new();
    for (user, active) in listed.chain(pilot.is_member.then(|| (served.clone(), true))) {
        if members.len() == MAX_MEMBERS {
            break;
        } else if passed.contains(&user) {
            continue;
        }
        let is_off = || {
            let profile = match user == *served {
                true => Some(cx.state.profile.clone()),
                false => member::profile_at_hand(cx, &user),
            };
            let group = profile.as_ref().and_then(|it| it.rare.flexible_alerting.group(&own, plan));
            group.is_some_and(|group| !group.active)
        };
        if active && !(pilot.membership == Membership::Demand && is_off()) {
            members.push(user.clone());
        }
        passed.push(user);
    }
    members
}

pub(super) fn includes_pilot(cx: &mut Context<'_>) -> bool {
    alerting(cx).is_some_and(|alerting| alerting.includes_pilot)
}

/// Rings the members, unless it is plain already that none will answer.
pub(super) fn start(cx: &mut Context<'_>, pilot_is_busy: bool) -> Result<Action, Fate> {
    let Some(alerting) = alerting(cx) else { return Ok(Action::Offer) };
    if pilot_is_busy {
        (alerting.includes_pilot, alerting.fate) = (false, Fate::Busy);
    }
    match alerting.members.len() + usize::from(alerting.includes_pilot) {
        count if count == 0 || alerting.is_busy() => Err(give_up(cx)),
        count => {
            decide(cx, Outcome::Alerted, format!("{count} of the members"));
            Ok(Action::AlertGroup)
        }
    }
}

impl Alerting {
    /// One busy phone is enough when all are the same user's.
    fn is_busy(&self) -> bool {
        self.kind == GroupType::SingleUser && self.fate == Fate::Busy
    }
}

fn give_up(cx: &mut Context<'_>) -> Fate {
    let Some(alerting) = alerting(cx) else { return Fate::Inaccessible };
    alerting.is_over = true;
    let (outcome, why) = match alerting.fate {
        Fate::Busy if alerting.is_busy() => (Outcome::Busy, "a member of a single user's group"),
        Fate::Busy => (Outcome::Busy, "all accessible members"),
        Fate::Unanswered => (Outcome::Expired, "no member has answered"),
        Fate::Incompatible => (Outcome::Refused, "no member can take such a call"),
        Fate::Inaccessible => (Outcome::Refused, "no member is accessible"),
    };
    let fate = alerting.fate;
    decide(cx, outcome, why);
    fate
}

/// A member's 6xx or redirection speaks for that member alone.
fn fate_of(cx: &Context<'_>, status: u16, has_rung: bool) -> Fate {
    match status {
        _ if cx.around.settings.diversion.busy_statuses.contains(&status) => Fate::Busy,
        600 => Fate::Busy,
        // Before ringing it is barring, and afterwards the user's own choice.
        603 if has_rung => Fate::Busy,
        408 | 480 | 487 if has_rung => Fate::Unanswered,
        415 | 420 | 488 | 606 => Fate::Incompatible,
        _ => Fate::Inaccessible,
    }
}

impl Context<'_> {
    /// The legs to the served user and to their group, whether or not they still ring.
    pub(super) fn alerted_legs(&self) -> impl Iterator<Item = LegId> {
        let members = self.state.group.iter().flat_map(|group| &group.legs);
        let device = self.state.detour.as_ref().and_then(|detour| detour.foreign_leg());
        self.state.offered.into_iter().chain(members.copied()).chain(device)
    }

    pub(super) fn is_member_leg(&self, leg: LegId) -> bool {
        self.state.group.as_ref().is_some_and(|group| group.legs.contains(&leg))
    }
}

pub(super) fn on_progress(cx: &mut Context<'_>, leg: LegId, status: u16) {
    if let Some(alerting) = alerting(cx).filter(|it| status == 180 && !it.rung.contains(&leg)) {
        alerting.rung.push(leg);
    }
}

/// Keeps only what hides the member who has answered, if one has.
pub(super) fn on_answer(cx: &mut Context<'_>, leg: LegId) {
    let Some(group) = &mut cx.state.group else { return };
    group.alerting = None;
    group.legs.retain(|member| *member == leg);
    cx.state.group.take_if(|group| group.legs.is_empty() || group.secret.is_none());
}

/// To the caller, whoever rings or answers is the pilot.
pub(super) fn screen(cx: &mut Context<'_>, crossing: Crossing, content: &mut Content<'_>) {
    let Some(group) = cx.state.group.as_deref_mut() else { return };
    if crossing.to != LegId::INCOMING {
        return;
    }
    // Nobody watches for a group to become free, and a member's offer would name the member.
    completion::remove_markers(content);
    let Some(from) = crossing.from else { return };
    let is_member = group.legs.contains(&from);
    if let Some(secret) = group.secret.as_mut().filter(|_| is_member) {
        secret.mark(content);
    }
    if group.alerting.is_none() || !is_member && cx.state.offered != Some(from) {
        return;
    }
    // One member's announcement must not drown the others' ringing.
    let is_one_of_several = group.legs.len() + usize::from(cx.state.offered.is_some()) > 1;
    let may_play = content.has(Name::PEarlyMedia) || content.sdp().is_some();
    if is_one_of_several && may_play && !(crossing.initial && crossing.status >= 200) {
        content.set(Name::PEarlyMedia, "inactive");
    }
    if is_member && crossing.initial {
        content.remove(Name::HistoryInfo);
        let pilot = sip_uri(&cx.state.served, cx.around.plan);
        content.set(Name::PAssertedIdentity, format!("<{pilot}>"));
    }
}

impl Steering<'_> {
    /// Sends one INVITE for each member. History-Info shows them as targets mapped from the pilot.
    pub(super) fn alert_group(&mut self) {
        let Some(alerting) = alerting(&mut self.cx) else { return };
        let members = std::mem::take(&mut alerting.members);
        // The Request-URI is unchanged, so the S-CSCF goes on to the phone and not back to us.
        if alerting.includes_pilot {
            self.act(Action::Offer);
        }
        let request = self.cx.state.setup().request.clone();
        let mut history = History::of(&*request);
        diversion::record_served_user(&self.cx, &mut history, &[]);
        let parent = history.0.last().map_or("1", Entry::index).to_owned();
        let mut siblings = history.clone();
        for member in members {
            let uri = sip_uri(&member, self.cx.around.plan);
            let entry = Entry::new(&uri, &siblings.next_index(&parent), &format!("mp={parent}"));
            siblings.0.push(entry.clone());
            let mut content = Content::relayed(&request);
            History([&history.0[..], &[entry]].concat()).apply(&mut content);
            content.remove(Name::PCalledPartyId);
            let leg = self.call.next_leg();
            self.cx.state.group.iter_mut().for_each(|group| group.legs.push(leg));
            self.dial(&uri, content);
        }
    }

    /// What follows from a leg's failure, if the leg is one of a group's.
    pub(super) fn member_failed(&mut self, leg: LegId, response: &Message) -> Option<Action> {
        let has_rung = alerting(&mut self.cx)?.rung.contains(&leg);
        self.cx.alerted_legs().find(|ours| *ours == leg)?;
        let (fate, rings_on) = (fate_of(&self.cx, response.status(), has_rung), self.is_alerting());
        let target = self.cx.state.diverted.as_ref().map(|diverted| diverted.leg);
        let alerting = alerting(&mut self.cx)?;
        let is_busy = alerting.kind == GroupType::SingleUser && fate == Fate::Busy;
        alerting.fate = if is_busy { fate } else { alerting.fate.max(fate) };
        if rings_on && !is_busy {
            return Some(Action::Wait);
        }
        self.stop_alerting(486);
        // The members were retained, and the target of the diversion may yet answer.
        if target.is_some_and(|leg| leg == LegId::INCOMING || self.call.is_dialling(leg)) {
            return Some(Action::Wait);
        }
        Some(match give_up(&mut self.cx) {
            Fate::Incompatible if fate == Fate::Incompatible => {
                Action::Relay(leg, Arc::new(response.clone()))
            }
            fate => order::on_group_failure(&mut self.cx, fate),
        })
    }
}
