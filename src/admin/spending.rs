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
use crate::spending::Spending;
use crate::store::SpendingFile;

type Books = (Live, Arc<SpendingFile>);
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

pub fn routes(live: Live, file: Arc<SpendingFile>) -> Router {
    Router::new()
        .route("/api/v1/subscribers/{identity}/spending", get(read).delete(reset))
        .with_state((live, file))
}

async fn read(State(books): State<Books>, named: Named, chosen: Chosen) -> Answer {
    let identity = books.0.subscribers.plan().parse(&named?)?;
    statement(&books, &identity, chosen?.profile, Spending::of).await
}

/// Answers with what was spent, so that nothing falls between a reading and the reset.
async fn reset(State(books): State<Books>, named: Named, chosen: Chosen) -> Answer {
    let identity = books.0.subscribers.plan().parse(&named?)?;
    let statement = statement(&books, &identity, chosen?.profile, Spending::reset).await?;
    if !books.1.saved().await {
        for Row { profile, spent, .. } in &statement.accounts {
            let subscriber = books.0.subscribers.plan().parse(&statement.identity)?;
            let account = Account { subscriber, profile: profile.unwrap_or(0) };
            books.1.spending.add(&account, *spent, None);
        }
        let message = "the store cannot be written, so nothing was reset; the log has the cause";
        return Err(Failure::new(StatusCode::SERVICE_UNAVAILABLE, message));
    }
    tracing::info!(subscriber = %identity.masked(), "spending reset");
    Ok(statement)
}

type Answer = Result<Json<Statement>, Failure>;

async fn statement(
    (live, file): &Books,
    identity: &Identity,
    only: Option<u8>,
    spent: fn(&Spending, &Account) -> Amount,
) -> Answer {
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
    let rows = all.into_iter().map(|(account, limit)| Row {
        profile: Some(account.profile).filter(|profile| *profile != 0),
        spent: spent(&file.spending, &account),
        limit,
    });
    let currency = live.settings.get().services.charging.currency;
    Ok(Json(Statement { identity: holder, currency, accounts: rows.collect() }))
}

/// For a subscriber who is deleted, so that the number's next holder starts at nothing.
pub async fn forget(file: &Arc<SpendingFile>, subscriber: &Identity) {
    for profile in 0..=*PROFILE_IDS.end() {
        file.spending.reset(&Account { subscriber: subscriber.clone(), profile });
    }
    // A failure is tried again in the background.
    file.saved().await;
}
