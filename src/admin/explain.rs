//! `GET /api/v1/explain`: what would happen to a call.

use std::sync::Arc;

use axum::extract::rejection::QueryRejection;
use axum::extract::{Query, State};
use axum::routing::get;
use axum::{Extension, Json, Router};
use tokio::runtime::Handle;
use tokio::sync::Semaphore;

use super::access::Role;
use super::{Failure, Live};
use crate::engine::Directory;
use crate::numbering::Identity;
use crate::profile::Lookup;
use crate::sim::explain::{Explanation, Question, explain};
use crate::subscribers::Subscribers;

/// Each takes a thread, which may wait for the HSS.
const AT_ONCE: usize = 4;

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
    let Query(question) = question?;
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
    simulation.await?.map(Json).map_err(Failure::bad_request)
}
