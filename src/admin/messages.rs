//! `/api/v1/messages/{identity}`: what waits in a subscriber's mailbox.

use std::sync::Arc;
use std::time::Duration;

use axum::body::Body;
use axum::extract::rejection::PathRejection;
use axum::extract::{Path, State};
use axum::http::StatusCode;
use axum::routing::get;
use axum::{Json, Router};
use tokio::sync::oneshot;

use super::Failure;
use crate::http::body::Limited;
use crate::message_waiting::{Input, MAX_BODY, Refusal, Reply, Status, Summary};
use crate::numbering::Plan;

/// Longer than the HSS and the disk are waited for.
const PATIENCE: Duration = Duration::from_secs(60);

/// The way to the accounts.
#[derive(Clone)]
pub struct Messages {
    pub plan: Arc<Plan>,
    pub tell: Arc<dyn Fn(Input) + Send + Sync>,
}

type Named = Result<Path<String>, PathRejection>;

pub fn routes(messages: Messages) -> Router {
    let read = async |State(messages), named| order(messages, named, None).await;
    Router::new().route("/api/v1/messages/{identity}", get(read).put(put)).with_state(messages)
}

async fn put(
    State(messages): State<Messages>,
    named: Named,
    body: Body,
) -> Result<Json<Status>, Failure> {
    let bytes = Limited::new(body, MAX_BODY).whole().await?;
    let summary = serde_json::from_slice(&bytes).map_err(Failure::bad_request)?;
    order(messages, named, Some(summary)).await
}

async fn order(
    Messages { plan, tell }: Messages,
    named: Named,
    summary: Option<Summary>,
) -> Result<Json<Status>, Failure> {
    let (identity, (sender, answer)) = (plan.parse(&named?)?, oneshot::channel());
    tell(Input::Order(identity, summary, Reply(Box::new(|answer| _ = sender.send(answer)))));
    let (status, why) = match tokio::time::timeout(PATIENCE, answer).await {
        Ok(Ok(Ok(status))) => return Ok(Json(status)),
        Ok(Ok(Err(Refusal { status: 403, why }))) => (StatusCode::FORBIDDEN, why),
        Ok(Ok(Err(Refusal { why, .. }))) => (StatusCode::SERVICE_UNAVAILABLE, why),
        _ => (StatusCode::SERVICE_UNAVAILABLE, "the server is too busy to answer; try again"),
    };
    Err(Failure::new(status, why))
}
