//! `GET /api/v1/subscribers`: a page of subscribers.

use axum::extract::rejection::QueryRejection;
use axum::extract::{Query, State};
use axum::{Extension, Json};
use serde::{Deserialize, Serialize};
use tokio::task::spawn_blocking;

use super::access::Role;
use super::row::{Outgoing, View};
use super::{Failure, query};
use crate::subscribers::Subscribers;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Parameters {
    /// The `next` of the page before.
    after: Option<String>,
    limit: Option<usize>,
    #[serde(default)]
    view: View,
}

#[derive(Serialize)]
pub struct Page {
    total: Option<usize>,
    next: Option<String>,
    subscribers: Vec<Outgoing>,
}

pub async fn get(
    State(subscribers): State<Subscribers>,
    Extension(role): Extension<Role>,
    query: Result<Query<Parameters>, QueryRejection>,
) -> Result<Json<Page>, Failure> {
    let Query(Parameters { after, limit, view }) = query?;
    if !matches!(view, View::Identity) {
        role.must_be_operator("export profiles, since they hold secrets")?;
    }
    let (after, limit) = (query::cursor(after), query::limit(limit)?);
    let page = subscribers.list(after, limit).await?;
    let describe = move || {
        let last = page.subscribers.last().filter(|_| page.more);
        let next = last.map(|(identity, _)| identity.to_string());
        let row =
            |(identity, documents)| Outgoing::new(&identity, documents, view, subscribers.plan());
        Page {
            total: subscribers.count(),
            next,
            subscribers: page.subscribers.into_iter().map(row).collect(),
        }
    };
    Ok(Json(spawn_blocking(describe).await?))
}
