//! `GET /api/v1/trace`: one subscriber's messages and decisions, for as long as the client reads.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use axum::body::Body;
use axum::extract::rejection::QueryRejection;
use axum::extract::{Query, State};
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use axum::{Extension, Router};
use futures_util::{StreamExt, stream};
use serde::Deserialize;
use tokio::time::{sleep, timeout};

use super::access::Pass;
use super::{Failure, JSON_LINES, query};
use crate::numbering::Plan;
use crate::trace::{MAX_WATCHES, Step, Tracer, Watching};

/// An empty line this often finds a client that has vanished, and keeps a proxy from giving up.
const KEEP_ALIVE: Duration = Duration::from_secs(5);
/// Events gather this long, so that those of one moment can be put in order.
const GATHERING: Duration = Duration::from_millis(20);

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Parameters {
    identity: String,
}

pub fn routes(tracer: Arc<Tracer>, plan: Arc<Plan>) -> Router {
    Router::new().route("/api/v1/trace", get(follow)).with_state((tracer, plan))
}

async fn follow(
    State((tracer, plan)): State<(Arc<Tracer>, Arc<Plan>)>,
    Extension(pass): Extension<Pass>,
    query: Result<Query<Parameters>, QueryRejection>,
) -> Result<Response, Failure> {
    let identity = plan.parse(&query::with_plus(&query?.identity))?;
    let first = lines(&[Step::started(&identity)]);
    let watching = Watching::start(tracer, identity).ok_or_else(|| {
        let reason = format!("{MAX_WATCHES} traces are running, which is the most");
        Failure::new(StatusCode::TOO_MANY_REQUESTS, reason)
    })?;
    let rest = stream::unfold((watching, pass), |(watching, pass)| async move {
        if timeout(KEEP_ALIVE, watching.filled()).await.is_ok() {
            sleep(GATHERING).await;
        }
        pass.is_operators().then(|| (lines(&watching.take()), (watching, pass)))
    });
    let body = Body::from_stream(stream::iter([first]).chain(rest).map(Ok::<_, Infallible>));
    Ok(([(header::CONTENT_TYPE, JSON_LINES)], body).into_response())
}

fn lines(steps: &[Step]) -> String {
    let line = |step| serde_json::to_string(step).expect("a step has only JSON's own types");
    steps.iter().map(line).collect::<Vec<_>>().join("\n") + "\n"
}
