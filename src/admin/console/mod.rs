//! The console's files. They hold no data, so they need no token: the page asks for one.

use axum::Router;
use axum::extract::Path;
use axum::http::{HeaderName, StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::get;

use super::Failure;

/// Only our own files load, and the browser refuses any attempt to turn a string into markup.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; \
    connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; \
    require-trusted-types-for 'script'; trusted-types 'none'";

const GUARDS: [(HeaderName, &str); 4] = [
    (header::CONTENT_SECURITY_POLICY, POLICY),
    (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
    (header::REFERRER_POLICY, "same-origin"),
    // After an upgrade, old modules must not meet new ones.
    (header::CACHE_CONTROL, "no-cache"),
];

macro_rules! embedded {
    ($($name:literal)*) => { &[$(($name, include_str!(concat!("web/", $name)))),*] };
}

const FILES: &[(&str, &str)] = embedded! {
    "api.js" "base.css" "call.js" "calls.js" "cell.js" "chart.js" "conditions.js" "decisions.js"
    "dom.js" "editor.js" "fields.js" "format.js" "groups.js" "health.js" "icon.svg" "ladder.js"
    "main.js" "overview.js" "pages.css" "parts.js" "rules.js" "services.js" "sign-in.js"
    "simulator.js" "subscriber.js" "subscribers.js"
};

pub fn routes() -> Router {
    Router::new()
        .route("/", get(async || respond("text/html", include_str!("web/index.html"))))
        .route("/console/{file}", get(file))
}

async fn file(Path(wanted): Path<String>) -> Result<Response, Failure> {
    let found = FILES.iter().find(|(name, _)| *name == wanted);
    let (name, text) = found.ok_or_else(|| Failure::new(StatusCode::NOT_FOUND, "no such file"))?;
    let media_type = match name.rsplit('.').next() {
        Some("css") => "text/css",
        Some("svg") => "image/svg+xml",
        _ => "text/javascript",
    };
    Ok(respond(media_type, text))
}

fn respond(media_type: &str, text: &'static str) -> Response {
    let media_type = [(header::CONTENT_TYPE, format!("{media_type}; charset=utf-8"))];
    (GUARDS, media_type, text).into_response()
}
