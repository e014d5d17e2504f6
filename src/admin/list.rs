//! `GET /api/v1/subscribers`: a page of subscribers.

use axum::extract::rejection::QueryRejection;
use axum::extract::{Query, State};
use axum::http::StatusCode;
use axum::{Extension, Json};
use serde::{Deserialize, Serialize};

use super::Failure;
use super::access::Role;
use super::row::{Outgoing, View};
use crate::numbering::Identity;
use crate::subscribers::Subscribers;

const DEFAULT_LIMIT: usize = 100;
const MAX_LIMIT: usize = 10_000;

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

pub fn limit(asked: Option<usize>) -> Result<usize, Failure> {
    let limit = Some(asked.unwrap_or(DEFAULT_LIMIT)).filter(|it| (1..=MAX_LIMIT).contains(it));
    limit.ok_or_else(|| Failure::bad_request(format!("limit must be from 1 to {MAX_LIMIT}")))
}

/// In a query, the plus of a number that nobody escaped arrives as a space.
pub fn with_plus(text: &str) -> String {
    let (scheme, user) = text.split_at(text.find(':').map_or(0, |colon| colon + 1));
    match user.strip_prefix(' ') {
        Some(number) => format!("{scheme}+{number}"),
        None => text.into(),
    }
}

pub fn cursor(after: Option<String>) -> Option<Identity> {
    after.filter(|uri| !uri.is_empty()).map(|uri| Identity::from_stored(&uri.replace(' ', "+")))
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
    let (after, limit) = (cursor(after), self::limit(limit)?);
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
    let page = tokio::task::spawn_blocking(describe).await;
    page.map(Json).map_err(|error| Failure::new(StatusCode::INTERNAL_SERVER_ERROR, error))
}
