//! `GET /api/v1/subscribers/{identity}/state`: what the server knows of a user besides the profile.

use axum::extract::rejection::PathRejection;
use axum::extract::{Path, State};
use axum::routing::get;
use axum::{Json, Router};
use foldhash::HashSet;
use serde::Serialize;

use super::{Failure, Live};
use crate::numbering::{Identity, Location};
use crate::profile::{Lookup, Subscriber};
use crate::subscribers::self_service::SelfService;

#[derive(Serialize)]
struct UserState {
    identity: String,
    /// Whose profile serves the user's calls: their own, or an alias's.
    profile_of: Option<String>,
    aliases: Vec<String>,
    /// `None` if neither a REGISTER nor the HSS has told.
    registered: Option<bool>,
    registered_until: Option<String>,
    roaming: bool,
    country: Option<String>,
    calls: usize,
}

pub fn routes(live: Live) -> Router {
    let users =
        SelfService::new(live.subscribers.clone(), live.presence.clone(), live.policy.clone());
    Router::new().route("/api/v1/subscribers/{identity}/state", get(read)).with_state((live, users))
}

/// Answers also while the HSS does not, which is when an operator looks.
async fn read(
    State((live, users)): State<(Live, SelfService)>,
    named: Result<Path<String>, PathRejection>,
) -> Result<Json<UserState>, Failure> {
    let identity = live.subscribers.plan().parse(&named?)?;
    let (subscriber, holder) = match live.subscribers.fetch(&identity).await {
        Lookup::Known(subscriber) => (subscriber, users.holder(&identity).await.ok()),
        Lookup::Pending | Lookup::Unavailable => (Subscriber::default(), None),
    };
    let (now, registration) = ((live.now)(), live.presence.registration(&identity));
    let current = registration.as_deref().filter(|it| it.is_live(now.moment));

    let together = registration.iter().flat_map(|it| &it.identities);
    let mut aliases: Vec<_> = together.chain(subscriber.other_identities()).collect();
    aliases.retain(|alias| **alias != identity);
    aliases.sort();
    aliases.dedup();

    let mut calls = HashSet::default();
    for user in aliases.iter().copied().chain([&identity]) {
        live.presence.calls(user, &mut |call| {
            calls.insert(call);
            true
        });
    }
    let until = current.and_then(|it| now.wall.checked_add(it.until - now.moment).ok());
    let location = current.map_or(Location::Home, |it| it.location);
    Ok(Json(UserState {
        identity: identity.short(),
        profile_of: holder.and_then(|(holder, profile)| profile.map(|_| holder.short())),
        aliases: aliases.into_iter().map(Identity::short).collect(),
        registered: registration.as_ref().map(|_| current.is_some()).or(subscriber.registered),
        registered_until: until.map(|until| format!("{until:.0}")),
        roaming: location.is_roaming(),
        country: match location {
            Location::Roaming(Some(country)) => Some(country.as_str().into()),
            Location::Roaming(None) | Location::Home => None,
        },
        calls: calls.len(),
    }))
}
