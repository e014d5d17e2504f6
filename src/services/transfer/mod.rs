//! Explicit communication transfer (ECT): TS 24.629 4.5.2.4.
//!
//! This file decides whether the served user may transfer, and serves the transferee's call to the
//! target. [`progress`] sees a transfer through.

mod progress;
mod referral;
mod settings;
mod subscription;
mod ticket;

use std::sync::Arc;

use super::emergency::Exemption;
use super::facts::Other;
use super::identity::Secret;
use super::settings::Admission;
use super::{
    Action, Context, Decision, Outcome, Served, Service, SessionCase, State, codes, completion,
    identity, operator_barring, order, profiles, sip_uri,
};
use crate::call::{Crossing, LegId, Parting};
use crate::numbering::{Location, Plan};
use crate::saved::saved;
use crate::sip::{Content, Headers, Message, Method, Moment, Name, Privacy, Response, Uri, refer};
pub use referral::{Referral, Withheld};
pub use settings::Settings;
pub use ticket::{Consulted, Errand, Ticket, Token};

const CLAUSE: &str = "TS 24.629 4.5.2.4";

/// A call's part in transfers.
#[derive(Debug)]
pub(super) enum Part {
    /// The served user may transfer it.
    Transferable(Transferable),
    /// It is the transferee's call to the target, with the secret of each of those two who is withheld.
    Transferred(Ticket, [Option<Box<Secret>>; 2]),
}

saved!(enum Part { 0 => Transferable(transferable), 1 => Transferred(ticket, secrets) });

#[derive(Debug, Default)]
pub(super) struct Transferable {
    transferee: Transferee,
    /// Of the latest transfer. A call has one usable URI at most.
    token: Option<Token>,
    current: Option<Box<progress::Transfer>>,
}

saved!(Transferable { transferee; token = None, current = None });

/// The other party, as a call of ours on their behalf has to present them.
#[derive(Debug, Default)]
struct Transferee {
    uri: Box<str>,
    asserted: bool,
    withheld: bool,
    /// Their Allow does not list it.
    lacks_refer: bool,
}

saved!(Transferee { uri, asserted, withheld, lacks_refer });

impl Transferee {
    fn of(message: &Content<'_>, party: Name) -> Self {
        let asserted = message.address(Name::PAssertedIdentity);
        Self {
            uri: asserted
                .or_else(|| message.address(party))
                .map_or("", |it| it.uri.as_str())
                .into(),
            asserted: asserted.is_some(),
            withheld: Privacy::of(message).withholds(),
            lacks_refer: message.has(Name::Allow) && !message.lists(Name::Allow, "REFER"),
        }
    }

    fn invite(&self) -> Content<'static> {
        let (named, mut invite) = (format!("<{}>", self.uri), Content::new());
        if self.asserted {
            invite.add(Name::PAssertedIdentity, named.clone());
        }
        match self.withheld {
            true => invite.with(Name::From, identity::ANONYMOUS_FROM).with(Name::Privacy, "id"),
            false => invite.with(Name::From, named),
        }
    }
}

impl State {
    /// Whether a REFER from the party on this leg is for this service to judge.
    pub fn judges_refer(&self, by: LegId, settings: &super::Settings) -> bool {
        let refusable = self.provisioned && settings.transfer.unauthorised == Admission::Reject;
        (self.answered && self.serves(by))
            && match self.exemption {
                Exemption::Emergency => false,
                Exemption::PsapCallback => true,
                Exemption::None => refusable || self.profile.transfer.runs(),
            }
    }

    /// An emergency call is for the transferee's phone to make, which knows where it is.
    pub fn leaves_alone(&self, referral: &Referral, plan: &Plan) -> bool {
        let is_emergency = |uri: Uri<'_>| plan.is_emergency(&uri, Location::Home);
        !self.is_protected() && Uri::parse(&referral.target).is_some_and(is_emergency)
    }

    /// Whether it is an emergency call or a PSAP's call back.
    fn is_protected(&self) -> bool {
        self.exemption != Exemption::None
    }

    /// Whether another call may take its place. Only its focus decides who is in a conference.
    pub fn is_replaceable(&self) -> bool {
        !self.is_protected() && self.conference.is_none()
    }

    /// Adds what this pass knows of a consultation, whose target lies beyond the leg `far`.
    pub fn note_withheld(&self, far: LegId, withheld: &mut Withheld) {
        let (own, other) = (self.identity.own_privacy().is_some(), self.identity.withholds_other());
        let is_served_side = (self.case == SessionCase::Originating) == (far == LegId::INCOMING);
        withheld.target |= if is_served_side { own } else { other };
        withheld.transferor |= if is_served_side { other } else { own };
    }

    /// Makes this the transferee's call to the target.
    pub fn redeem(&mut self, ticket: Ticket) {
        self.setup_mut().uri = Some(ticket.referral.target.clone());
        let Withheld { transferee, target, .. } = ticket.referral.withheld;
        let secrets = [transferee, target].map(|it| it.then(|| Secret::new(Privacy::ID, None)));
        self.transfer = Some(Box::new(Part::Transferred(ticket, secrets)));
    }

    pub(super) fn ticket(&self) -> Option<&Ticket> {
        if let Part::Transferred(ticket, _) = self.transfer.as_deref()? {
            Some(ticket)
        } else {
            None
        }
    }

    fn transferable(&mut self) -> Option<&mut Transferable> {
        match self.transfer.as_deref_mut()? {
            Part::Transferable(transferable) => Some(transferable),
            Part::Transferred(..) => None,
        }
    }

    pub(super) fn is_transferring(&self) -> bool {
        self.current_transfer().is_some()
    }

    fn current_transfer(&self) -> Option<&progress::Transfer> {
        match self.transfer.as_deref()? {
            Part::Transferable(transferable) => transferable.current.as_deref(),
            Part::Transferred(..) => None,
        }
    }
}

pub(super) fn deadline(state: &State) -> Moment {
    state.current_transfer().map_or(Moment::NEVER, progress::Transfer::deadline)
}

pub(super) fn takes(cx: &Context<'_>, by: LegId, request: &Message) -> bool {
    match request.method() {
        Method::Refer => cx.state.judges_refer(by, cx.around.settings),
        _ => cx.state.current_transfer().is_some_and(|transfer| transfer.takes(by, request)),
    }
}

/// A transferor who does not wait must not take the transferee with them.
pub(super) fn part(cx: &Context<'_>, by: LegId) -> Option<Parting> {
    cx.state.current_transfer()?.outlasts(by).then_some(Parting::Alone)
}

pub(super) fn screen(cx: &mut Context<'_>, crossing: Crossing, content: &mut Content<'_>) {
    let state = &mut *cx.state;
    if let Some(Part::Transferred(ticket, secrets)) = state.transfer.as_deref_mut() {
        match crossing.status {
            _ if !crossing.initial => {}
            0 => ticket.address(content),
            // The completion call would go to a URI that has been used up.
            _ => completion::remove_markers(content),
        }
        let sender = crossing.from.map(|leg| usize::from(leg != LegId::INCOMING));
        if let Some(secret) = sender.and_then(|sender| secrets[sender].as_mut()) {
            secret.mark(content);
        }
    } else if crossing.initial && crossing.method == Method::Invite && state.profile.transfer.runs()
    {
        let party = match (state.case, crossing.status) {
            (SessionCase::Terminating, 0) => Name::From,
            (SessionCase::Originating, 200..300) => Name::To,
            _ => return,
        };
        let transferee = Transferee::of(content, party);
        let transferable = Transferable { transferee, ..Transferable::default() };
        state.transfer = Some(Box::new(Part::Transferable(transferable)));
    }
}

/// Notes a transferee's call to the target.
pub(super) fn on_arrival(cx: &mut Context<'_>) -> Option<Action> {
    let decision = decision(&cx.state.ticket()?.referral, Outcome::Transferred);
    let target = cx.around.plan.identity(&cx.state.setup().uri());
    if let Some(Part::Transferred(_, [_, Some(secret)])) = cx.state.transfer.as_deref_mut() {
        secret.remember(&target);
    }
    cx.decide(decision.because("the transferee calls the target"));
    None
}

/// A call that takes the place of one that the served user is in neither waits nor is diverted. A
/// phone that has no such call refuses it (RFC 3891 3).
pub(super) fn replaces_a_call(cx: &Context<'_>) -> Option<Action> {
    let request = &cx.state.setup().request;
    (request.has(Name::Replaces) && request.lists(Name::Require, "replaces"))
        .then_some(Action::Offer)
}

fn decision(referral: &Referral, outcome: Outcome) -> Decision {
    Decision::new(Service::Transfer, CLAUSE, outcome).by_rule(referral.kind())
}

fn refuse(cx: &mut Context<'_>, referral: &Referral, why: &'static str) -> Response<'static> {
    cx.decide(decision(referral, Outcome::Refused).because(why));
    Response::new(403).with(Name::Warning, cx.warning(&format!("Transfer is not allowed: {why}")))
}

/// What can be told before the target is known for sure.
fn authorise(
    cx: &mut Context<'_>,
    refer: &Message,
    referral: &Referral,
) -> Result<(), Response<'static>> {
    let why = match cx.state.exemption {
        Exemption::PsapCallback => Some("a PSAP is calling back"),
        _ if refer.recipient_tag().is_empty() && !is_served_users(cx, refer) => {
            Some("the call is another user's")
        }
        _ if referral.replaces.is_some() && profiles::bars_consultative_transfer(cx) => {
            Some("not authorised in the other call's profile")
        }
        _ => cx.state.profile.transfer.why_not(),
    };
    if let Some(why) = why {
        return Err(refuse(cx, referral, why));
    }
    let unsupported = Response::unsupported(refer, Name::Require, &refer::EXTENSIONS);
    unsupported.or_else(|| codes::refuse_lure(cx, refer)).map_or(Ok(()), Err)
}

/// The other party knows the dialog's name too, and must not have the served user pay.
fn is_served_users(cx: &Context<'_>, refer: &Message) -> bool {
    let registration = cx.around.presence.registration(&cx.state.served);
    refer.addresses(Name::PAssertedIdentity).any(|asserted| {
        let sender = cx.around.plan.identity(&asserted.uri);
        [&cx.state.served, cx.state.subscriber()].contains(&&sender)
            || registration.iter().any(|it| it.identities.contains(&sender))
    })
}

/// Asks about `invite`, as if the served user were making that call now.
fn supposing<T>(
    cx: &mut Context<'_>,
    invite: Message,
    ask: impl FnOnce(&mut Context<'_>) -> T,
) -> T {
    let (identity, case) = (cx.state.served.clone(), SessionCase::Originating);
    let registration = cx.around.presence.registration(&identity);
    let served = Served { case, identity, registered: Some(true) };
    let mut other =
        State::new(cx.state.owner, 0, served, Arc::new(invite), String::new(), registration);
    (other.profile, other.provisioned) = (cx.state.profile.clone(), cx.state.provisioned);
    other.choice = cx.state.choice;
    std::mem::swap(cx.state, &mut other);
    let answer = ask(cx);
    std::mem::swap(cx.state, &mut other);
    answer
}

/// Judges the target, as one that the served user dials. Only within [`supposing`].
///
/// The ticket has the number that was judged, since the call does not start where the user is.
fn allow_target(cx: &mut Context<'_>, mut referral: Referral) -> Result<Ticket, Response<'static>> {
    let (request, plan) = (cx.state.setup().request.clone(), cx.around.plan);
    let dialled = identity::strip_prefix(&request.uri());
    let uri = dialled.as_ref().and_then(|(uri, _)| Uri::parse(uri)).unwrap_or(request.uri());
    let target = plan.dialled(&uri, cx.location());
    if operator_barring::transfer_to(cx, &target).is_some()
        || order::bar_target(cx, Other::Dialled(uri)).is_some()
    {
        return Err(refuse(cx, &referral, "the target is barred"));
    }
    referral.target = match target.number() {
        Some(_) if !uri.user.starts_with('+') => sip_uri(&target, plan),
        _ => uri.to_string(),
    };
    let asked =
        dialled.map_or_else(Privacy::default, |(_, asked)| asked).with(Privacy::of(&*request));
    let withheld = referral.withheld.transferor
        || asked.withholds()
        || identity::restricts(cx.state.profile.oir, asked).is_some();
    // The target may know the user by the number of another MSP profile.
    let is_unknown = referral.replaces.is_some() && profiles::others_engaged(cx).next().is_some();
    let transferor = cx.state.served.clone();
    let referred_by =
        (!withheld && !is_unknown).then(|| format!("<{}>", sip_uri(&transferor, plan)));
    Ok(Ticket { transferor, referral, referred_by, group: None })
}
