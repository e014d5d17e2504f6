//! `GET /api/v1/openapi.json`: the description of this port. tests/wire/openapi holds it to the routes.

use axum::routing::get;
use axum::{Json, Router};
use serde_json::{Value, json};

use crate::profile::{SHORTCUTS, Shortcut};

pub fn routes() -> Router {
    Router::new().route("/api/v1/openapi.json", get(async || Json(description())))
}

/// The file, with what only the program knows.
fn description() -> Value {
    let mut all: Value = serde_json::from_str(include_str!("openapi.json")).expect("it is tested");
    let setting = |Shortcut { name, values, help, .. }: &Shortcut| {
        let kinds = ["string", "boolean", "number", "null"];
        (*name, json!({ "type": kinds, "description": format!("{help}: `{values}`") }))
    };
    all["info"]["version"] = env!("CARGO_PKG_VERSION").into();
    all["components"]["schemas"]["Settings"]["properties"] =
        SHORTCUTS.iter().map(setting).collect();
    all
}
