//! `/api/v1/malicious-calls`: the records of MCID, which no other route shows.

use std::sync::Arc;

use axum::extract::rejection::{PathRejection, QueryRejection};
use axum::extract::{Path, Query, State};
use axum::http::StatusCode;
use axum::middleware::map_request;
use axum::routing::{delete, get};
use axum::{Json, Router};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::{Failure, query};
use crate::numbering::Plan;
use crate::store::{self, Identifications};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Parameters {
    identity: Option<String>,
    /// The `next` of the page before.
    #[serde(default)]
    after: u64,
    limit: Option<usize>,
}

#[derive(Default, Serialize)]
struct Page {
    next: Option<String>,
    calls: Vec<Map<String, Value>>,
}

type Shared = (Arc<Identifications>, Arc<Plan>);

pub fn routes(file: Arc<Identifications>, plan: Arc<Plan>) -> Router {
    Router::new()
        .route("/api/v1/malicious-calls", get(page))
        .route("/api/v1/malicious-calls/{id}", delete(remove).layer(map_request(query::refuse_any)))
        .with_state((file, plan))
}

async fn page(
    State((file, plan)): State<Shared>,
    query: Result<Query<Parameters>, QueryRejection>,
) -> Result<Json<Page>, Failure> {
    let Query(Parameters { identity, after, limit }) = query?;
    let limit = query::limit(limit)?;
    let user = identity.map(|text| plan.parse(&query::with_plus(&text))).transpose()?;
    let wanted = user.as_ref().map(|user| Value::from(user.to_string()));
    let page = on_disk(move || {
        let (mut page, mut last) = (Page::default(), after);
        file.scan(after, |id, stored| {
            // One that is damaged still shows, as an id alone.
            let mut record: Map<_, _> = serde_json::from_slice(stored).unwrap_or_default();
            let is_theirs = |key: &&str| record.get(*key) == wanted.as_ref();
            if wanted.is_some() && !["served_user", "subscriber"].iter().any(is_theirs) {
                return true;
            } else if page.calls.len() == limit {
                page.next = Some(last.to_string());
                return false;
            }
            record.insert("id".into(), id.to_string().into());
            page.calls.push(record);
            last = id;
            true
        })?;
        Ok(page)
    });
    let (page, subscriber) = (page.await?, user.map(|user| user.masked().to_string()));
    tracing::info!(subscriber, count = page.calls.len(), "records of malicious calls read");
    Ok(Json(page))
}

async fn remove(
    State((file, _)): State<Shared>,
    named: Result<Path<u64>, PathRejection>,
) -> Result<StatusCode, Failure> {
    let Path(id) = named?;
    if !on_disk(move || file.remove(id)).await? {
        return Err(Failure::new(StatusCode::NOT_FOUND, format!("there is no record {id}")));
    }
    tracing::info!(id, "record of a malicious call deleted");
    Ok(StatusCode::NO_CONTENT)
}

async fn on_disk<T: Send + 'static>(
    work: impl FnOnce() -> Result<T, store::Error> + Send + 'static,
) -> Result<T, Failure> {
    let outcome = tokio::task::spawn_blocking(work).await?;
    outcome.map_err(|error| Failure::new(StatusCode::SERVICE_UNAVAILABLE, error))
}
