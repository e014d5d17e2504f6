//! `/api/v1/calls`: the recent calls.

use std::sync::Arc;

use axum::extract::rejection::{PathRejection, QueryRejection};
use axum::extract::{Path, Query, State};
use axum::http::StatusCode;
use axum::routing::get;
use axum::{Extension, Json, Router};
use serde::Deserialize;
use tokio::sync::Semaphore;

use super::access::Role;
use super::{Failure, query};
use crate::trace::Tracer;
use crate::trace::recent::{Detail, Found, Sight};

const LONGEST_QUERY: usize = 512;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Parameters {
    #[serde(default)]
    q: String,
    limit: Option<usize>,
}

/// One reader at a time: each takes a core, and keeps what it reads from being overwritten.
#[derive(Clone)]
struct Reader(Arc<Tracer>, Arc<Semaphore>);

impl Reader {
    async fn read<T: Send + 'static>(
        self,
        role: Role,
        read: impl FnOnce(&Tracer, Sight) -> T + Send + 'static,
    ) -> Result<T, Failure> {
        let (Self(tracer, turns), is_operator) = (self, role == Role::Operator);
        let turn = turns.acquire_owned().await;
        let work = move || {
            let _turn = turn;
            read(&tracer, if is_operator { Sight::All } else { Sight::Limited })
        };
        Ok(tokio::task::spawn_blocking(work).await?)
    }
}

pub fn routes(tracer: Arc<Tracer>) -> Router {
    Router::new()
        .route("/api/v1/calls", get(search))
        .route("/api/v1/calls/{id}", get(one))
        .with_state(Reader(tracer, Arc::new(Semaphore::new(1))))
}

async fn search(
    State(reader): State<Reader>,
    Extension(role): Extension<Role>,
    query: Result<Query<Parameters>, QueryRejection>,
) -> Result<Json<Found>, Failure> {
    let Query(Parameters { q, limit }) = query?;
    let limit = query::limit(limit)?;
    if q.len() > LONGEST_QUERY {
        return Err(Failure::bad_request(format!("q is longer than {LONGEST_QUERY} bytes")));
    }
    let q = query::with_plus(&q);
    reader.read(role, move |tracer, sight| Json(tracer.search(&q, limit, sight))).await
}

async fn one(
    State(reader): State<Reader>,
    Extension(role): Extension<Role>,
    named: Result<Path<String>, PathRejection>,
) -> Result<Json<Detail>, Failure> {
    let Path(id) = named?;
    let call = reader.read(role, move |tracer, sight| tracer.call(&id, sight)).await?;
    call.map(Json).ok_or_else(|| Failure::new(StatusCode::NOT_FOUND, "no recent call has this id"))
}
