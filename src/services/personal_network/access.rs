//! PN access control: TS 24.259 10.2, TS 23.259 7.1.

use super::super::served::sip_uri;
use super::super::{Action, Context, Outcome, Service, own_uri};
use super::{Purpose, decide, detour, is_own, network, obstacle};
use crate::numbering::Identity;
use crate::profile::Address;
use crate::sip::{Headers, Message, Name, Response, Uri, syntax};

const CLAUSE: &str = "TS 24.259 10.2";
const IARI: &str = "3gpp-application.ims.iari.pnm-controller";
pub(super) const CONTROLLER: &str =
    "*;+g.3gpp.iari-ref=\"urn%3Aurn-7%3A3gpp-application.ims.iari.pnm-controller\"";

/// Refuses a stranger, or asks the controller about them. A withheld caller is judged by the
/// identity that the network asserts, as in barring.
pub fn on_arrival(cx: &mut Context<'_>) -> Option<Action> {
    let held = &cx.state.profile.rare.get()?.personal_network;
    let would_act = held.access_control.is_some() || !held.redirect.is_empty();
    if let Some(why) = held.provision.why_not().filter(|_| would_act) {
        cx.skip(Service::PersonalNetwork, CLAUSE, why);
    }
    let network = network(cx)?;
    let (control, plan) = (network.access_control.as_ref()?, cx.around.plan);
    let asserted = cx.state.setup().request.addresses(Name::PAssertedIdentity).take(2);
    let callers: Vec<_> = asserted.map(|caller| plan.identity(&caller.uri)).collect();
    let calls = |address: &Address| callers.contains(&address.identity(plan));
    let why = if callers.iter().any(|caller| is_own(cx, caller)) || network.devices().any(calls) {
        "the caller is in the personal network"
    } else if control.allow.iter().any(calls) {
        "the caller is on the list"
    } else if callers.contains(&Identity::from_stored(&own_uri(plan))) {
        cx.skip(Service::PersonalNetwork, CLAUSE, "the text is this server's own");
        return None;
    } else {
        return Some(on_stranger(cx, control.controller.clone()));
    };
    decide(cx, CLAUSE, Outcome::Allowed, why);
    None
}

fn on_stranger(cx: &mut Context<'_>, controller: Option<Address>) -> Action {
    let why = match controller {
        None => "the caller is not on the list",
        Some(controller) if is_own(cx, &controller.identity(cx.around.plan)) => {
            "the device is its own controller"
        }
        Some(controller) => match obstacle(cx, &controller) {
            Some(why) => why,
            None => {
                decide(cx, CLAUSE, Outcome::Offered, "the controller is asked");
                let controllee = syntax::escape(&sip_uri(&cx.state.served, cx.around.plan));
                return detour(cx, Purpose::Query, &controller, &format!(";target={controllee}"));
            }
        },
    };
    decide(cx, CLAUSE, Outcome::Barred, why);
    Action::Reject(Response::new(403))
}

/// Whether a 302 names somebody who `is_meant`.
fn redirects_to(
    cx: &Context<'_>,
    response: &Message,
    is_meant: impl Fn(&Identity) -> bool,
) -> bool {
    let mut contacts = response.addresses(Name::Contact);
    response.status() == 302 && contacts.any(|it| is_meant(&cx.around.plan.identity(&it.uri)))
}

/// If the failure is the controller's: whether it lets the caller through.
pub fn verdict(cx: &mut Context<'_>, response: &Message) -> Option<bool> {
    cx.state.detour.as_ref().filter(|detour| detour.purpose == Purpose::Query)?;
    let permits = redirects_to(cx, response, |named| is_own(cx, named));
    if permits {
        decide(cx, CLAUSE, Outcome::Allowed, "the controller has let the caller through");
        cx.state.detour = None;
    } else {
        decide(cx, CLAUSE, Outcome::Barred, "the controller has not let the caller through");
    }
    Some(permits)
}

/// In the controller's own pass: whether their 302 is such a permission, and so no deflection.
pub fn is_permission(cx: &Context<'_>, response: &Message) -> bool {
    let request = &cx.state.setup().request;
    if response.status() != 302 || !request.lines(Name::AcceptContact).any(|it| it.contains(IARI)) {
        return false;
    }
    let target = request.uri().param("target").map(syntax::unescape);
    let controllee = target.as_deref().and_then(Uri::parse).map(|it| cx.around.plan.identity(&it));
    redirects_to(cx, response, |named| Some(named) == controllee.as_ref())
}
