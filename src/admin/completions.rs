//! `/api/v1/completions`: the requests that wait in the queues of call completion.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use axum::extract::rejection::{PathRejection, QueryRejection};
use axum::extract::{Path, Query, State};
use axum::http::StatusCode;
use axum::middleware::map_request;
use axum::routing::{delete, get};
use axum::{Extension, Json, Router};
use serde::{Deserialize, Serialize};

use super::access::Role;
use super::{Failure, query};
use crate::engine::Presence;
use crate::numbering::{Identity, Plan};
use crate::presence;
use crate::services::completion::{Kind, Listed, Notice, Queues, Side, Standing};

/// For the shard of the queues to act on a revocation.
const REVOKED_WITHIN: Duration = Duration::from_secs(10);
const REVOCATION_POLL: Duration = Duration::from_millis(5);

/// The way to the queues.
#[derive(Clone)]
pub struct Completions {
    pub plan: Arc<Plan>,
    pub presence: Arc<presence::Local>,
    /// False if their shard is too far behind to take it.
    pub tell: Arc<dyn Fn(Notice) -> bool + Send + Sync>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Parameters {
    identity: Option<String>,
    /// The `next` of the page before.
    after: Option<String>,
    /// In users, so that no queue is split between pages.
    limit: Option<usize>,
}

#[derive(Serialize)]
struct Page {
    total: usize,
    next: Option<Identity>,
    completions: Vec<Row>,
}

#[derive(Serialize)]
struct Row {
    id: String,
    user: String,
    queue: Side,
    service: Kind,
    state: Standing,
    other_party: Vec<String>,
    caller_withheld: bool,
    expires: String,
}

impl Row {
    fn new(user: &Identity, entry: &Listed, role: Role) -> Self {
        let party = entry.party.iter().filter(|_| role == Role::Operator || !entry.withheld);
        Self {
            id: format!("{:016x}", entry.id),
            user: user.short(),
            queue: entry.side,
            service: entry.kind,
            state: entry.standing,
            other_party: party.map(Identity::short).collect(),
            caller_withheld: entry.withheld,
            expires: format!("{:.0}", entry.expires),
        }
    }
}

pub fn routes(completions: Completions) -> Router {
    Router::new()
        .route("/api/v1/completions", get(page))
        .route("/api/v1/completions/{id}", delete(revoke).layer(map_request(query::refuse_any)))
        .with_state(completions)
}

async fn page(
    State(Completions { plan, presence, .. }): State<Completions>,
    Extension(role): Extension<Role>,
    query: Result<Query<Parameters>, QueryRejection>,
) -> Result<Json<Page>, Failure> {
    let Query(Parameters { identity, after, limit }) = query?;
    let (after, limit) = (query::cursor(after), query::limit(limit)?);
    let identity = identity.map(|text| plan.parse(&query::with_plus(&text))).transpose()?;
    search(move || {
        let (mut total, mut first) = (0, BTreeMap::new());
        let mut take = |queues: &Arc<Queues>| {
            total += queues.entries.len();
            if after.as_ref().is_none_or(|after| queues.user > *after) {
                first.insert(queues.user.clone(), queues.clone());
            }
            // One more than the page holds shows that another follows.
            if first.len() > limit + 1 {
                first.pop_last();
            }
        };
        match identity {
            Some(identity) => presence.queues(&identity).iter().for_each(&mut take),
            None => presence.each_users_queues(take),
        }
        let next = first.keys().nth(limit - 1).filter(|_| first.len() > limit).cloned();
        let users = first.iter().take(limit);
        let rows =
            users.flat_map(|(user, all)| all.entries.iter().map(|it| Row::new(user, it, role)));
        Json(Page { total, next, completions: rows.collect() })
    })
    .await
}

/// Answers once the request is gone from this queue. The other queue follows by SIP.
async fn revoke(
    State(Completions { presence, tell, .. }): State<Completions>,
    named: Result<Path<String>, PathRejection>,
) -> Result<StatusCode, Failure> {
    let Path(named) = named?;
    let is_id = named.len() == 16 && named.bytes().all(|byte| byte.is_ascii_hexdigit());
    let id = u64::from_str_radix(&named, 16).ok().filter(|_| is_id);
    let id = id.ok_or_else(|| Failure::bad_request("a request's id is 16 hexadecimal digits"))?;
    let holds = move |queues: &Queues| queues.entries.iter().any(|entry| entry.id == id);

    let everybody = presence.clone();
    let holder = search(move || {
        let mut holder = None;
        everybody.each_users_queues(|queues| {
            if holds(queues) {
                holder = Some(queues.user.clone());
            }
        });
        holder
    });
    let unknown = || Failure::new(StatusCode::NOT_FOUND, format!("no request {named} is waiting"));
    let user = holder.await?.ok_or_else(unknown)?;

    let gone = async {
        while presence.queues(&user).is_some_and(|queues| holds(&queues)) {
            tokio::time::sleep(REVOCATION_POLL).await;
        }
    };
    if !tell(Notice::Revoke(id)) || tokio::time::timeout(REVOKED_WITHIN, gone).await.is_err() {
        let message = "the server is too busy to confirm the revocation; try again";
        return Err(Failure::new(StatusCode::SERVICE_UNAVAILABLE, message));
    }
    tracing::info!(subscriber = %user.masked(), "completion request revoked");
    Ok(StatusCode::NO_CONTENT)
}

/// Going through every queue takes too long for a thread that also serves Sh and DNS.
async fn search<T: Send + 'static>(
    work: impl FnOnce() -> T + Send + 'static,
) -> Result<T, Failure> {
    Ok(tokio::task::spawn_blocking(work).await?)
}
