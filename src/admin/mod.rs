//! The operator's HTTP interface: health, metrics, provisioning and the console.

mod access;
mod audit;
mod calls;
mod cluster;
mod completions;
mod console;
mod explain;
mod failure;
mod identifications;
mod import;
mod list;
mod messages;
mod openapi;
mod origin;
mod overview;
mod query;
mod replace;
mod row;
mod spending;
mod state;
mod subscriber;
mod trace;

use std::net::{Ipv4Addr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use axum::http::{StatusCode, header};
use axum::routing::{get, post};
use axum::{Extension, Router, middleware};
use serde::Deserialize;

use crate::current::Current;
use crate::engine::{self, Now, Presence};
use crate::http::Port;
use crate::observe::history::History;
use crate::spending::Books;
use crate::store::Identifications;
use crate::subscribers::{Subscribers, self_service};
use crate::tls;
use crate::trace::Tracer;
use failure::Failure;

pub use access::{Guard, Token};
pub use audit::Audit;
pub use cluster::Cluster;
pub use completions::Completions;
pub use import::{JSON_LINES, MAX_IMPORT_BYTES};
pub use messages::Messages;

pub const MAX_CONNECTIONS: usize = 128;

/// The `[admin]` table.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    pub listen: SocketAddr,
    pub token: Option<Token>,
    pub read_token: Option<Token>,
    pub tls: Option<tls::Settings>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            listen: (Ipv4Addr::LOCALHOST, 8080).into(),
            token: None,
            read_token: None,
            tls: None,
        }
    }
}

impl Settings {
    pub fn check(&self) -> Result<(), (String, String)> {
        let (key, problem) = match (&self.token, &self.read_token) {
            (None, _) if !self.listen.ip().to_canonical().is_loopback() => {
                ("listen".into(), "beyond loopback needs admin.token".into())
            }
            (None, Some(_)) => ("read_token".into(), "needs admin.token".into()),
            (Some(token), Some(other)) if token == other => {
                ("read_token".into(), "must differ from admin.token".into())
            }
            _ => match self.tls.as_ref().and_then(|tls| tls.server().err()) {
                Some(error) => (format!("tls.{}", error.key), error.to_string()),
                None => return Ok(()),
            },
        };
        Err((format!("admin.{key}"), problem))
    }

    pub fn port(&self, certificates: &tls::Certificates) -> Result<Port, tls::Error> {
        let (max_connections, patience) = (MAX_CONNECTIONS, Duration::from_secs(30));
        let tls = self.tls.as_ref().map(|tls| certificates.server(tls)).transpose()?;
        Ok(Port { max_connections, max_per_peer: usize::MAX, exempt: Vec::new(), patience, tls })
    }

    pub fn scheme(&self) -> &'static str {
        if self.tls.is_some() { "https" } else { "http" }
    }
}

/// What the running server knows.
#[derive(Clone)]
pub struct Live {
    pub settings: Current<engine::Settings>,
    pub subscribers: Subscribers,
    pub policy: Current<self_service::Settings>,
    pub presence: Arc<dyn Presence>,
    pub history: Arc<History>,
    pub now: Arc<dyn Fn() -> Now + Send + Sync>,
}

/// What the services keep besides profiles.
pub struct Kept {
    pub cluster: Option<Arc<dyn Cluster>>,
    pub completions: Completions,
    pub spending: Arc<dyn Books>,
    pub messages: Messages,
    pub identified: Arc<Identifications>,
    pub tracer: Arc<Tracer>,
}

/// `metrics` gives Prometheus text. `readiness` gives the text of `/readyz`, as an error while the
/// server should get no calls.
pub fn router(
    live: Live,
    Kept { cluster, completions, spending, messages, identified, tracer }: Kept,
    guard: Guard,
    metrics: impl Fn() -> String + Send + Sync + 'static,
    readiness: impl Fn() -> Result<String, String> + Send + Sync + 'static,
) -> Router {
    let (metrics, readiness) = (Arc::new(metrics), Arc::new(readiness));
    let metrics = move || {
        std::future::ready(([(header::CONTENT_TYPE, "text/plain; version=0.0.4")], metrics()))
    };
    let ready = move || {
        std::future::ready(readiness().map_err(|why| (StatusCode::SERVICE_UNAVAILABLE, why)))
    };
    let one = get(subscriber::get)
        .put(subscriber::put)
        .patch(subscriber::patch)
        .delete(subscriber::delete)
        .layer((middleware::map_request(query::refuse_any), Extension(spending.clone())));
    Router::new()
        .route("/metrics", get(metrics))
        .route("/api/v1/access", get(access::role))
        .route("/api/v1/subscribers", get(list::get))
        .route("/api/v1/subscribers/{identity}", one)
        .route("/api/v1/import", post(import::post))
        .with_state(live.subscribers.clone())
        .merge(spending::routes(live.clone(), spending))
        .merge(calls::routes(tracer.clone()))
        .merge(trace::routes(tracer, live.subscribers.plan().clone()))
        .merge(identifications::routes(identified, live.subscribers.plan().clone()))
        .merge(state::routes(live.clone()))
        .merge(overview::routes(live.history.clone()))
        .merge(openapi::routes())
        .merge(explain::routes(live))
        .merge(completions::routes(completions))
        .merge(messages::routes(messages))
        .merge(cluster::routes(cluster))
        .route_layer(middleware::from_fn_with_state(guard, access::check))
        .merge(console::routes())
        .route("/healthz", get(async || "ok\n"))
        .route("/readyz", get(ready))
        .fallback(async || Failure::new(StatusCode::NOT_FOUND, "no such route"))
        .method_not_allowed_fallback(async || {
            Failure::new(StatusCode::METHOD_NOT_ALLOWED, "this route does not take that method")
        })
}
