//! A group's call in the pass of one of its members.
//!
//! History-Info names the pilot. Anybody can write that header, so it counts only if a profile says
//! that the served user is in that pilot's group, where any caller can ring them anyway.

use std::sync::Arc;

use super::super::{Action, Context, Outcome};
use super::decide;
use crate::numbering::Identity;
use crate::profile::{Lookup, Membership, Profile};
use crate::sip::history::History;
use crate::sip::{Headers, Name, Response};

/// Another user's profile, unless it would have to be fetched.
pub(super) fn profile_at_hand(cx: &Context<'_>, user: &Identity) -> Option<Arc<Profile>> {
    let known = |user: &Identity| match cx.around.directory.lookup(user) {
        Lookup::Known(known) => Some(known),
        Lookup::Pending | Lookup::Unavailable => None,
    };
    let own = known(user)?;
    own.profile.or_else(|| {
        let registration = cx.around.presence.registration(user);
        let registered = registration.iter().flat_map(|it| &it.identities);
        let told = own.aliases.iter().flat_map(|aliases| aliases.iter());
        registered.chain(told).find_map(|alias| known(alias)?.profile)
    })
}

/// The identity that the call was last mapped from, unless that was a diversion.
fn mapped_from(cx: &Context<'_>) -> Option<Identity> {
    let history = History::of(&*cx.state.setup().request);
    let (entry, parent) = history.0.iter().rev().find_map(|it| Some((it, it.mapped_from()?)))?;
    entry.uri().filter(|uri| !uri.params.has("cause"))?;
    Some(cx.around.plan.identity(&history.0.iter().find(|it| it.index() == parent)?.uri()?))
}

/// Notes a call that has come through one of the served user's groups, and turns it away if they
/// have switched themselves off there.
pub fn on_arrival(cx: &mut Context<'_>) -> Option<Action> {
    cx.state.setup().request.has(Name::HistoryInfo).then_some(())?;
    let (pilot, plan) = (mapped_from(cx)?, cx.around.plan);
    let theirs = profile_at_hand(cx, &pilot);
    let listing = theirs.as_ref().and_then(|it| it.rare.flexible_alerting.running_pilot());
    let own: Vec<_> = cx.state.aliases().chain([&cx.state.served]).collect();
    let is_listed = listing.is_some_and(|listing| {
        listing.members.iter().any(|it| it.active && own.contains(&&it.identity.identity(plan)))
    });
    let named = listing.and_then(|it| it.identity.as_ref()).map(|it| it.identity(plan));
    let names: Vec<_> = named.into_iter().chain([pilot]).collect();
    let is_active = cx.state.profile.rare.flexible_alerting.group(&names, plan).map(|it| it.active);
    if !is_listed && is_active.is_none() {
        return None;
    }
    cx.state.setup_mut().is_for_member = true;
    if is_active == Some(false) && listing.is_none_or(|it| it.membership == Membership::Demand) {
        decide(cx, Outcome::Refused, "the member is switched off");
        return Some(Action::Reject(Response::new(480)));
    }
    None
}

/// Whether the served user is called as a member of a group.
pub fn is_called(cx: &Context<'_>) -> bool {
    cx.state.setup().is_for_member
}
