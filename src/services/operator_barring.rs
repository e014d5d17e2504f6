//! Operator-determined barring (ODB): TS 24.315.
//!
//! Barring the registration of forwarding is a check on writes, in `subscribers`. A deflection
//! registers nothing, so its target is checked here.

use super::facts::Other;
use super::{Action, Context, Decision, Outcome, Service, barring};
use crate::numbering::Identity;
use crate::sip::{Headers, Message, Method, Name, Response, Uri};

const CLAUSE: &str = "TS 24.315 5";

fn applies(cx: &Context<'_>) -> bool {
    !cx.state.profile.operator_barring.is_empty()
        && matches!(cx.state.setup().request.method(), Method::Invite | Method::Message)
}

fn note(cx: &mut Context<'_>, category: &'static str) {
    cx.decide(Decision::new(Service::OperatorBarring, CLAUSE, Outcome::Barred).by_rule(category));
}

pub(super) fn outgoing(cx: &mut Context<'_>, target: Other<'_>) -> Option<Action> {
    let (Other::Dialled(uri) | Other::DivertedTo(uri), true) = (target, applies(cx)) else {
        return None;
    };
    let premium_rate = uri.param("premium-rate").or_else(|| uri.subscriber().1.get("premium-rate"));
    let category = cx.with_facts(target, |facts| {
        cx.state.profile.operator_barring.bars_outgoing(facts, premium_rate)
    })?;
    note(cx, category);
    Some(barring::refuse(cx, target, 603))
}

pub(super) fn incoming(cx: &mut Context<'_>) -> Option<Action> {
    if !applies(cx) || cx.is_psap_callback() && cx.around.settings.barring.exempt_psap_callbacks {
        return None;
    }
    let caller = Other::Caller { anonymous: false };
    let category =
        cx.with_facts(caller, |facts| cx.state.profile.operator_barring.bars_incoming(facts))?;
    note(cx, category);
    Some(barring::refuse(cx, caller, 603))
}

pub(super) fn deflection(cx: &mut Context<'_>, target: &Uri<'_>) -> Option<Action> {
    let plan = cx.around.plan;
    let category =
        cx.state.profile.operator_barring.bars_forwarding_to(&plan.identity(target), plan)?;
    note(cx, category);
    Some(barring::refuse(cx, Other::DivertedTo(*target), 603))
}

/// A REFER of the served user's, in a dialog or outside it. One that names another method than
/// INVITE, such as the BYE that removes somebody from a conference, transfers nothing.
pub(super) fn transfer(cx: &mut Context<'_>, request: &Message) -> Option<Response<'static>> {
    let target = request.address(Name::ReferTo).filter(|_| request.method() == Method::Refer)?.uri;
    let plan = cx.around.plan;
    target
        .param("method")
        .is_none_or(|method| method.eq_ignore_ascii_case("INVITE"))
        .then_some(())?;
    transfer_to(cx, &plan.identity(&target))
}

pub(super) fn transfer_to(cx: &mut Context<'_>, target: &Identity) -> Option<Response<'static>> {
    let category = cx.state.profile.operator_barring.bars_transfer(target, cx.around.plan)?;
    note(cx, category);
    Some(Response::new(403))
}
