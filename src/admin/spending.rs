//! `/api/v1/subscribers/{identity}/spending`: what a subscriber's calls have cost since its reset.

use std::sync::Arc;

use axum::extract::rejection::{PathRejection, QueryRejection};
use axum::extract::{Path, Query, State};
use axum::http::StatusCode;
use axum::routing::get;
use axum::{Json, Router};
use serde::{Deserialize, Serialize};

use super::{Failure, Live};
use crate::numbering::Identity;
use crate::profile::{Amount, Currency, Lookup, PROFILE_IDS};
use crate::services::charge::Account;
use crate::spending::Books;

type Kept = State<(Live, Arc<dyn Books>)>;
type Named = Result<Path<String>, PathRejection>;
type Chosen = Result<Query<Parameters>, QueryRejection>;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Parameters {
    /// Only this MSP profile's account.
    profile: Option<u8>,
}

#[derive(Serialize)]
struct Statement {
    identity: String,
    currency: Currency,
    accounts: Vec<Row>,
}

#[derive(Serialize)]
struct Row {
    /// `None` for the subscriber as a whole.
    profile: Option<u8>,
    spent: Amount,
    limit: Option<Amount>,
}

pub fn routes(live: Live, books: Arc<dyn Books>) -> Router {
    Router::new()
        .route("/api/v1/subscribers/{identity}/spending", get(read).delete(reset))
        .with_state((live, books))
}

async fn read(State((live, books)): Kept, named: Named, chosen: Chosen) -> Answer {
    let identity = live.subscribers.plan().parse(&named?)?;
    Ok(Json(statement(&live, &*books, &identity, chosen?.profile).await?.0))
}

/// Answers with what was spent, so that nothing falls between a reading and the reset.
async fn reset(State((live, books)): Kept, named: Named, chosen: Chosen) -> Answer {
    let identity = live.subscribers.plan().parse(&named?)?;
    let (mut statement, accounts) = statement(&live, &*books, &identity, chosen?.profile).await?;
    let totals = books.reset(&accounts).await;
    let totals = totals.map_err(|cause| Failure::new(StatusCode::SERVICE_UNAVAILABLE, cause))?;
    statement.accounts.iter_mut().zip(totals).for_each(|(row, total)| row.spent = total);
    tracing::info!(subscriber = %identity.masked(), "spending reset");
    Ok(Json(statement))
}

type Answer = Result<Json<Statement>, Failure>;

/// With the account of each row.
async fn statement(
    live: &Live,
    books: &dyn Books,
    identity: &Identity,
    only: Option<u8>,
) -> Result<(Statement, Vec<Account>), Failure> {
    let missing = |what: &str| {
        Failure::new(StatusCode::NOT_FOUND, format!("{} has no {what}", identity.short()))
    };
    let Lookup::Known(found) = live.subscribers.fetch(identity).await else {
        return Err(Failure::new(StatusCode::SERVICE_UNAVAILABLE, "the profile cannot be read"));
    };
    let profile = found.profile.as_ref().ok_or_else(|| missing("profile"))?;
    let personas = profile.multiple().map(|it| it.profiles.iter().map(|it| it.id).collect());
    let account = |id| {
        let limit = profile.in_profile(id).rare.charging.spending_limit;
        (Account::of(identity, &found, profile, id), limit)
    };
    let mut all: Vec<_> = personas.unwrap_or(vec![0]).into_iter().map(account).collect();
    all.dedup();
    all.retain(|(account, _)| only.is_none_or(|only| only == account.profile));
    let holder =
        all.first().ok_or_else(|| missing("account for that profile"))?.0.subscriber.short();
    let rows = all.iter().map(|(account, limit)| Row {
        profile: Some(account.profile).filter(|profile| *profile != 0),
        spent: books.of(account),
        limit: *limit,
    });
    let currency = live.settings.get().services.charging.currency;
    let statement = Statement { identity: holder, currency, accounts: rows.collect() };
    Ok((statement, all.into_iter().map(|(account, _)| account).collect()))
}

/// For a subscriber who is deleted, so that the number's next holder starts at nothing.
pub async fn forget(books: &dyn Books, subscriber: &Identity) {
    let account = |profile| Account { subscriber: subscriber.clone(), profile };
    let accounts: Vec<_> = (0..=*PROFILE_IDS.end()).map(account).collect();
    books.forget(&accounts).await;
}
