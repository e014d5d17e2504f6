//! What the query strings of several routes have in common.

use axum::extract::Request;

use super::Failure;
use crate::numbering::Identity;

const DEFAULT_LIMIT: usize = 100;
const MAX_LIMIT: usize = 10_000;

pub fn limit(asked: Option<usize>) -> Result<usize, Failure> {
    let limit = Some(asked.unwrap_or(DEFAULT_LIMIT)).filter(|it| (1..=MAX_LIMIT).contains(it));
    limit.ok_or_else(|| Failure::bad_request(format!("limit must be from 1 to {MAX_LIMIT}")))
}

/// In a query, the plus of a number that nobody escaped arrives as a space.
pub fn with_plus(text: &str) -> String {
    let (scheme, user) = text.split_at(text.find(':').map_or(0, |colon| colon + 1));
    match user.strip_prefix(' ') {
        Some(number) => format!("{scheme}+{number}"),
        None => text.into(),
    }
}

pub fn cursor(after: Option<String>) -> Option<Identity> {
    after.filter(|uri| !uri.is_empty()).map(|uri| Identity::from_stored(&uri.replace(' ', "+")))
}

/// For the routes that take no parameters. One who sends `?dry_run=true` must not find it done.
pub async fn refuse_any(request: Request) -> Result<Request, Failure> {
    match request.uri().query() {
        None | Some("") => Ok(request),
        Some(_) => Err(Failure::bad_request("this route takes no parameters")),
    }
}
