//! Who may use the admin routes.

use std::fmt;
use std::sync::Arc;

use axum::extract::{Request, State};
use axum::http::{HeaderMap, StatusCode, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use serde::Deserialize;

use super::Failure;
use crate::current::Current;
use crate::profile::is_secret;

/// A bearer token (RFC 6750).
#[derive(Clone, Deserialize)]
#[serde(try_from = "String")]
pub struct Token(Arc<str>);

impl TryFrom<String> for Token {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        let fits = (1..=1024).contains(&text.len()) && text.bytes().all(|it| it.is_ascii_graphic());
        fits.then(|| Self(text.into())).ok_or("expected 1 to 1024 ASCII characters, without spaces")
    }
}

impl fmt::Debug for Token {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("Token(..)")
    }
}

impl Token {
    pub fn as_str(&self) -> &str {
        &self.0
    }

    fn is(&self, attempt: &str) -> bool {
        is_secret(attempt, &self.0)
    }
}

pub async fn check(
    State(token): State<Current<Option<Token>>>,
    request: Request,
    next: Next,
) -> Response {
    match &*token.get() {
        Some(token) if !bearer(request.headers()).is_some_and(|attempt| token.is(attempt)) => {
            let failure =
                Failure::new(StatusCode::UNAUTHORIZED, "the admin token is missing or wrong");
            ([(header::WWW_AUTHENTICATE, "Bearer")], failure).into_response()
        }
        None if !names_this_machine(request.headers()) => {
            let reason = "without `admin.token`, Host must be localhost or an IP address";
            Failure::new(StatusCode::FORBIDDEN, reason).into_response()
        }
        _ => next.run(request).await,
    }
}

fn bearer(headers: &HeaderMap) -> Option<&str> {
    let (scheme, token) = headers.get(header::AUTHORIZATION)?.to_str().ok()?.split_once(' ')?;
    scheme.eq_ignore_ascii_case("bearer").then(|| token.trim())
}

/// A web page can point a name of its own at loopback, and would then be let in by the browser.
fn names_this_machine(headers: &HeaderMap) -> bool {
    let Some(host) = headers.get(header::HOST) else { return true };
    let host = host.to_str().unwrap_or_default();
    let name = host.split(':').next().unwrap_or_default();
    host.starts_with('[')
        || name.eq_ignore_ascii_case("localhost")
        || name.parse::<std::net::Ipv4Addr>().is_ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_whole_token_passes() {
        let token = Token::try_from("abc".to_owned()).unwrap();
        assert!(token.is("abc"));
        for attempt in ["", "ab", "abd", "abcabc"] {
            assert!(!token.is(attempt), "{attempt}");
        }
        assert!(!format!("{token:?}").contains("abc"));
        assert!(Token::try_from(String::new()).is_err());
    }
}
