//! `GET /api/v1/explain`: what would happen to a call.

use std::sync::Arc;

use axum::extract::rejection::QueryRejection;
use axum::extract::{Query, State};
use axum::http::StatusCode;
use axum::routing::get;
use axum::{Extension, Json, Router};
use tokio::runtime::Handle;
use tokio::sync::Semaphore;

use super::Failure;
use super::access::Role;
use crate::current::Current;
use crate::engine::{self, Directory, Now, Presence};
use crate::numbering::Identity;
use crate::observe::history::History;
use crate::profile::Lookup;
use crate::sim::explain::{Explanation, Question, explain};
use crate::subscribers::{Subscribers, self_service};

/// Each takes a thread, which may wait for the HSS.
const AT_ONCE: usize = 4;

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

/// The simulator's clock stands still while a profile is fetched.
struct Waiting(Subscribers, Handle);

impl Directory for Waiting {
    fn lookup(&self, identity: &Identity) -> Lookup {
        match self.0.lookup(identity) {
            Lookup::Pending => self.1.block_on(self.0.fetch(identity)),
            lookup => lookup,
        }
    }
}

pub fn routes(live: Live) -> Router {
    Router::new()
        .route("/api/v1/explain", get(answer))
        .with_state((live, Arc::new(Semaphore::new(AT_ONCE))))
}

async fn answer(
    State((live, turns)): State<(Live, Arc<Semaphore>)>,
    Extension(role): Extension<Role>,
    question: Result<Query<Question>, QueryRejection>,
) -> Result<Json<Explanation>, Failure> {
    let Query(question) =
        question.map_err(|rejection| Failure::bad_request(rejection.body_text()))?;
    // The simulator would tell a right password from a wrong one, and counts no tries.
    if question.may_hold_password(live.subscribers.plan()) {
        role.must_be_operator("try a dial code with fields, since one may be a password")?;
    }
    let turn = turns.acquire_owned().await;
    let directory = Arc::new(Waiting(live.subscribers, Handle::current()));
    let simulation = tokio::task::spawn_blocking(move || {
        let _turn = turn;
        explain(
            &question,
            &live.settings.get(),
            Arc::unwrap_or_clone(live.policy.get()),
            directory,
            live.presence,
            (live.now)(),
        )
    });
    let explained =
        simulation.await.map_err(|error| Failure::new(StatusCode::INTERNAL_SERVER_ERROR, error))?;
    explained.map(Json).map_err(Failure::bad_request)
}
