//! `/api/v1/cluster` and `/api/v1/drain`: the nodes of a cluster, and taking this one out of it.

use std::sync::Arc;

use axum::extract::State;
use axum::http::StatusCode;
use axum::middleware::map_request;
use axum::routing::{get, post};
use axum::{Json, Router};
use serde_json::{Value, json};

use super::{Failure, query};

pub trait Cluster: Send + Sync {
    fn describe(&self) -> Value;

    /// Starts the drain unless it has begun. Returns whether it is over, and the calls left.
    fn drain(&self) -> (bool, u64);
}

/// `None` for a node on its own.
pub fn routes(cluster: Option<Arc<dyn Cluster>>) -> Router {
    Router::new()
        .route("/api/v1/cluster", get(nodes))
        .route("/api/v1/drain", post(drain).layer(map_request(query::refuse_any)))
        .with_state(cluster)
}

async fn nodes(State(cluster): State<Option<Arc<dyn Cluster>>>) -> Json<Value> {
    let alone = || json!({"clustered": false, "redis": null, "nodes": []});
    Json(cluster.map_or_else(alone, |cluster| cluster.describe()))
}

async fn drain(
    State(cluster): State<Option<Arc<dyn Cluster>>>,
) -> Result<(StatusCode, Json<Value>), Failure> {
    let alone =
        "this node is not in a cluster, so no other can take its calls; stop it by a signal";
    let (is_over, calls) =
        cluster.ok_or_else(|| Failure::new(StatusCode::CONFLICT, alone))?.drain();
    let state = if is_over { "drained" } else { "draining" };
    Ok((StatusCode::ACCEPTED, Json(json!({"state": state, "calls": calls}))))
}
