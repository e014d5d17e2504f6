//! Errors as the API reports them: a status, and `{"error": "..."}`.

use axum::Json;
use axum::extract::rejection::{PathRejection, QueryRejection};
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use serde_json::json;
use tokio::task::JoinError;

use crate::http::body;
use crate::http::conditions::Unmet;
use crate::numbering::BadAddress;
use crate::{profile, subscribers};

pub struct Failure(StatusCode, String);

impl Failure {
    pub fn new(status: StatusCode, message: impl ToString) -> Self {
        Self(status, message.to_string())
    }

    pub fn bad_request(message: impl ToString) -> Self {
        Self::new(StatusCode::BAD_REQUEST, message)
    }
}

impl IntoResponse for Failure {
    fn into_response(self) -> Response {
        (self.0, Json(json!({ "error": self.1 }))).into_response()
    }
}

impl From<subscribers::Error> for Failure {
    fn from(error: subscribers::Error) -> Self {
        use subscribers::Error;
        let status = match error {
            Error::Invalid(profile::Error::Invalid { .. }) => StatusCode::BAD_REQUEST,
            Error::Invalid(profile::Error::CannotHold { .. }) => StatusCode::UNPROCESSABLE_ENTITY,
            Error::Barred { .. } => StatusCode::FORBIDDEN,
            Error::Corrupt(_) => StatusCode::CONFLICT,
            Error::UnknownUser => StatusCode::NOT_FOUND,
            Error::Refused(_) => StatusCode::BAD_GATEWAY,
            Error::Unavailable(_) => StatusCode::SERVICE_UNAVAILABLE,
            Error::CannotList => StatusCode::NOT_IMPLEMENTED,
        };
        Self::new(status, error)
    }
}

impl From<profile::Error> for Failure {
    fn from(error: profile::Error) -> Self {
        subscribers::Error::from(error).into()
    }
}

/// A task of the request has panicked.
impl From<JoinError> for Failure {
    fn from(error: JoinError) -> Self {
        Self::new(StatusCode::INTERNAL_SERVER_ERROR, error)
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

impl From<BadAddress> for Failure {
    fn from(error: BadAddress) -> Self {
        Self::bad_request(format!("the identity {error}"))
    }
}

impl From<PathRejection> for Failure {
    fn from(rejection: PathRejection) -> Self {
        Self::bad_request(rejection.body_text())
    }
}

impl From<QueryRejection> for Failure {
    fn from(rejection: QueryRejection) -> Self {
        Self::bad_request(rejection.body_text())
    }
}
