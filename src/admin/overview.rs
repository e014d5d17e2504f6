//! `GET /api/v1/overview`: the last minutes of the metrics that the console charts.

use std::sync::Arc;

use axum::extract::rejection::QueryRejection;
use axum::extract::{Query, State};
use axum::routing::get;
use axum::{Json, Router};
use serde::Deserialize;

use super::Failure;
use crate::observe::history::{History, MAX_MINUTES, Overview};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Parameters {
    minutes: Option<usize>,
}

pub fn routes(history: Arc<History>) -> Router {
    Router::new().route("/api/v1/overview", get(read)).with_state(history)
}

async fn read(
    State(history): State<Arc<History>>,
    query: Result<Query<Parameters>, QueryRejection>,
) -> Result<Json<Overview>, Failure> {
    match query?.minutes.unwrap_or(5) {
        minutes @ 1..=MAX_MINUTES => Ok(Json(history.overview(minutes))),
        _ => Err(Failure::bad_request(format!("minutes must be from 1 to {MAX_MINUTES}"))),
    }
}
