//! Who may use the admin routes, and for what. See docs/security.md.

use std::fmt;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Instant;

use axum::extract::{Request, State};
use axum::http::{HeaderMap, HeaderValue, Method, StatusCode, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use axum::{Extension, Json};
use serde::Deserialize;
use serde_json::{Value, json};

use super::audit::{Audit, Line};
use super::{Failure, Settings, origin};
use crate::current::Current;
use crate::http::Peer;
use crate::labels::labels;
use crate::observe::Throttle;
use crate::profile::is_secret;

/// A bearer token (RFC 6750).
#[derive(Clone, PartialEq, Eq, Deserialize)]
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

labels! {
    /// Among the extensions of each request that has been let in.
    Role {
        Operator = "operator",
        /// Changes nothing, and sees no secret, no withheld caller and no record of MCID.
        Reader = "reader",
    }
}

/// The routes that are not for a reader even to read. The audit log has each use of them.
const SENSITIVE: [&str; 2] = ["/api/v1/malicious-calls", "/api/v1/trace"];

impl Role {
    pub fn must_be_operator(self, deed: &str) -> Result<(), Failure> {
        let refusal =
            || Failure::new(StatusCode::FORBIDDEN, format!("a read-only token cannot {deed}"));
        if self == Self::Operator { Ok(()) } else { Err(refusal()) }
    }
}

/// What a request was let in with, for an answer that may outlast a token.
#[derive(Clone)]
pub struct Pass {
    settings: Current<Settings>,
    shown: Option<Arc<str>>,
}

impl Pass {
    fn role(&self) -> Option<Role> {
        let Settings { token, read_token, .. } = &*self.settings.get();
        let Some(token) = token else { return Some(Role::Operator) };
        let shown = self.shown.as_deref()?;
        let reads = read_token.as_ref().is_some_and(|token| token.is(shown));
        token.is(shown).then_some(Role::Operator).or(reads.then_some(Role::Reader))
    }

    pub fn is_operators(&self) -> bool {
        self.role() == Some(Role::Operator)
    }
}

#[derive(Clone)]
pub struct Guard {
    settings: Current<Settings>,
    audit: Arc<Audit>,
    refusals: Arc<Mutex<Throttle>>,
}

impl Guard {
    pub fn new(settings: Current<Settings>, audit: Arc<Audit>) -> Self {
        Self { settings, audit, refusals: Arc::default() }
    }

    /// Refusals stay out of the audit log, or anybody could push the changes out of it.
    fn refuse(&self, request: &Request, failure: Failure) -> Response {
        let mut response = failure.into_response();
        if response.status() == StatusCode::UNAUTHORIZED {
            response
                .headers_mut()
                .insert(header::WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"));
        }
        let mut refusals = self.refusals.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(unlogged) = refusals.admit(Instant::now()) {
            tracing::warn!(
                peer = request.extensions().get::<Peer>().map(|peer| peer.0.to_string()),
                method = request.method().as_str(),
                route = route(request),
                status = response.status().as_u16(),
                unlogged = Some(unlogged).filter(|&it| it > 0),
                "an admin request was refused"
            );
        }
        response
    }
}

/// The path without the identity or id that may follow `/api/v1/NAME`.
fn route(request: &Request) -> &str {
    let path = request.uri().path();
    path.match_indices('/').nth(3).map_or(path, |(end, _)| &path[..end])
}

pub async fn check(State(guard): State<Guard>, mut request: Request, next: Next) -> Response {
    let has_token = guard.settings.get().token.is_some();
    if let Some(reason) = origin::objection(request.headers()).filter(|_| !has_token) {
        return guard.refuse(&request, Failure::new(StatusCode::FORBIDDEN, reason));
    }
    let shown = bearer(request.headers()).map(Arc::from);
    let pass = Pass { settings: guard.settings.clone(), shown };
    let Some(role) = pass.role() else {
        let failure = Failure::new(StatusCode::UNAUTHORIZED, "the admin token is missing or wrong");
        return guard.refuse(&request, failure);
    };
    request.extensions_mut().insert(role);
    request.extensions_mut().insert(pass);
    let deed = match *request.method() {
        Method::GET | Method::HEAD if SENSITIVE.contains(&route(&request)) => "read this",
        Method::GET | Method::HEAD => return uncached(next.run(request).await),
        _ => "change anything",
    };
    if let Err(failure) = role.must_be_operator(deed) {
        return guard.refuse(&request, failure);
    }
    let line = Line::of(&request, has_token);
    // As a task of its own, so that a client cannot hang up between its change and the line.
    let audited = tokio::spawn(async move {
        let mut response = next.run(request).await;
        guard.audit.enter(line.answered(&mut response)).await;
        uncached(response)
    });
    audited.await.unwrap_or_else(|error| Failure::from(error).into_response())
}

/// The answers hold personal data, and text from peers that no browser may take for a page.
fn uncached(mut response: Response) -> Response {
    let headers = response.headers_mut();
    headers.insert(header::CACHE_CONTROL, HeaderValue::from_static("no-store"));
    headers.insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    response
}

/// `GET /api/v1/access`.
pub async fn role(Extension(role): Extension<Role>) -> Json<Value> {
    Json(json!({ "role": role }))
}

fn bearer(headers: &HeaderMap) -> Option<&str> {
    let (scheme, token) = headers.get(header::AUTHORIZATION)?.to_str().ok()?.split_once(' ')?;
    scheme.eq_ignore_ascii_case("bearer").then(|| token.trim())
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
