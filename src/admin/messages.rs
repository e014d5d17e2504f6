//! `/api/v1/subscribers/{identity}/messages`: what waits in a subscriber's mailbox.

use std::sync::Arc;
use std::time::Duration;

use axum::body::Body;
use axum::extract::rejection::PathRejection;
use axum::extract::{Path, State};
use axum::http::StatusCode;
use axum::middleware::map_request;
use axum::routing::get;
use axum::{Json, Router};
use serde_json::Value;
use tokio::sync::oneshot;

use super::{Failure, query};
use crate::http::body::Limited;
use crate::message_waiting::{MAX_BODY, Summary, Told};
use crate::numbering::{Identity, Plan};

/// Longer than the HSS and the disk are waited for.
const PATIENCE: Duration = Duration::from_secs(60);

/// The way to the accounts.
#[derive(Clone)]
pub struct Messages {
    pub plan: Arc<Plan>,
    pub order: Arc<Order>,
}

/// Reads an account, after giving it any new summary.
type Order = dyn Fn(Identity, Option<Summary>, oneshot::Sender<Told>) + Send + Sync;

type Named = Result<Path<String>, PathRejection>;

pub fn routes(messages: Messages) -> Router {
    let read = async |State(messages), named| order(messages, named, None).await;
    let methods = get(read).put(put).layer(map_request(query::refuse_any));
    Router::new().route("/api/v1/subscribers/{identity}/messages", methods).with_state(messages)
}

async fn put(
    State(messages): State<Messages>,
    named: Named,
    body: Body,
) -> Result<Json<Value>, Failure> {
    let bytes = Limited::new(body, MAX_BODY).whole().await?;
    let summary = serde_json::from_slice(&bytes).map_err(Failure::bad_request)?;
    order(messages, named, Some(summary)).await
}

async fn order(
    Messages { plan, order }: Messages,
    named: Named,
    summary: Option<Summary>,
) -> Result<Json<Value>, Failure> {
    let (identity, (sender, answer)) = (plan.parse(&named?)?, oneshot::channel());
    order(identity, summary, sender);
    let (status, why) = match tokio::time::timeout(PATIENCE, answer).await {
        Ok(Ok(Ok(status))) => return Ok(Json(status)),
        Ok(Ok(Err((403, why)))) => (StatusCode::FORBIDDEN, why),
        Ok(Ok(Err((_, why)))) => (StatusCode::SERVICE_UNAVAILABLE, why),
        _ => {
            (StatusCode::SERVICE_UNAVAILABLE, "the server is too busy to answer; try again".into())
        }
    };
    Err(Failure::new(status, why))
}
