//! Errors as Ut reports them: an `xcap-error` document with 409, and otherwise a line of text.

use std::time::Duration;

use axum::http::{HeaderName, StatusCode, header};
use axum::response::{AppendHeaders, IntoResponse, Response};

use crate::http::body;
use crate::http::conditions::Unmet;
use crate::profile;
use crate::subscribers::self_service::Refusal;
use crate::xcap::{self, Conflict};

#[derive(Debug)]
pub struct Failure {
    pub status: StatusCode,
    phrase: String,
    conflict: Option<Conflict>,
    headers: Vec<(HeaderName, String)>,
    /// For the log, where it differs from the phrase. It has nobody's number or password.
    cause: Option<String>,
}

impl Failure {
    pub fn new(status: StatusCode, phrase: impl ToString) -> Self {
        let phrase = phrase.to_string();
        Self { status, phrase, conflict: None, headers: Vec::new(), cause: None }
    }

    pub fn with(mut self, name: HeaderName, value: impl ToString) -> Self {
        self.headers.push((name, value.to_string()));
        self
    }

    pub fn logged_as(self, cause: impl ToString) -> Self {
        Self { cause: Some(cause.to_string()), ..self }
    }

    pub fn too_frequent(what: &str, wait: Duration) -> Self {
        Self::new(StatusCode::TOO_MANY_REQUESTS, format!("too many {what}; try again later"))
            .with(header::RETRY_AFTER, wait.as_secs() + 1)
    }

    pub fn cause(&self) -> &str {
        self.cause.as_ref().unwrap_or(&self.phrase)
    }
}

impl IntoResponse for Failure {
    fn into_response(self) -> Response {
        let (media_type, body) = match self.conflict {
            Some(conflict) => ("application/xcap-error+xml", conflict.report(&self.phrase)),
            None => ("text/plain; charset=utf-8", self.phrase + "\n"),
        };
        let headers = AppendHeaders(self.headers);
        (self.status, [(header::CONTENT_TYPE, media_type)], headers, body).into_response()
    }
}

impl From<xcap::Error> for Failure {
    fn from(error: xcap::Error) -> Self {
        let (status, conflict, phrase) = match error {
            xcap::Error::BadRequest(phrase) => (StatusCode::BAD_REQUEST, None, phrase),
            xcap::Error::NotFound(phrase) => (StatusCode::NOT_FOUND, None, phrase),
            xcap::Error::Conflict(kind, phrase) => (StatusCode::CONFLICT, Some(kind), phrase),
        };
        let kind = conflict.as_ref().map(|it| format!("{}: ", it.name())).unwrap_or_default();
        let cause = kind + &profile::without_values(&phrase);
        Self { conflict, ..Self::new(status, phrase).logged_as(cause) }
    }
}

impl From<Refusal> for Failure {
    fn from(refusal: Refusal) -> Self {
        let conflict = |kind: Conflict| Self::from(kind.because(&refusal));
        match &refusal {
            Refusal::ManagementBarred => Self::new(StatusCode::FORBIDDEN, refusal),
            Refusal::UnknownUser => Self::new(StatusCode::NOT_FOUND, refusal),
            Refusal::TooFrequent(wait) => Self::too_frequent("changes", *wait),
            // Never 403, after which a phone gives up on Ut until it restarts.
            Refusal::Unavailable(cause) => Self::new(StatusCode::SERVICE_UNAVAILABLE, &refusal)
                .with(header::RETRY_AFTER, 5)
                .logged_as(cause),
            Refusal::PasswordRequired => conflict(Conflict::PasswordRequired),
            Refusal::WrongPassword | Refusal::PasswordLocked => {
                conflict(Conflict::IncorrectPassword)
            }
            Refusal::Target { why, .. } => conflict(Conflict::Constraint)
                .logged_as(format_args!("constraint-failure: the target is refused: {why}")),
            _ => conflict(Conflict::Constraint),
        }
    }
}

impl From<Unmet> for Failure {
    fn from(unmet: Unmet) -> Self {
        Self::new(StatusCode::PRECONDITION_FAILED, unmet)
    }
}

impl From<body::Error> for Failure {
    fn from(error: body::Error) -> Self {
        Self::new(error.status(), error)
    }
}
