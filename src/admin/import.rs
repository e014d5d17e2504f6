//! `POST /api/v1/import`: a line of JSON for each subscriber, applied together or not at all.

use std::sync::Arc;

use axum::body::Body;
use axum::extract::rejection::QueryRejection;
use axum::extract::{Query, State};
use axum::http::{HeaderMap, StatusCode};
use axum::{Extension, Json};
use serde::Deserialize;
use tokio::sync::mpsc;

use super::Failure;
use super::audit::Changed;
use super::row::Incoming;
use crate::http::body::{self, Limited};
use crate::numbering::Plan;
use crate::profile::MAX_DOCUMENT_BYTES;
use crate::subscribers::{Edit, Problem, Report, Row, Step, Subscribers};

pub const JSON_LINES: &str = "application/jsonl";
pub const MAX_IMPORT_BYTES: usize = 1 << 30;
const MAX_LINES: usize = 10_000_000;

/// Room for a profile as JSON and as escaped XML.
const MAX_LINE_BYTES: usize = 4 * MAX_DOCUMENT_BYTES;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Parameters {
    #[serde(default)]
    dry_run: bool,
}

pub async fn post(
    State(subscribers): State<Subscribers>,
    query: Result<Query<Parameters>, QueryRejection>,
    headers: HeaderMap,
    body: Body,
) -> Result<(StatusCode, Extension<Changed>, Json<Report>), Failure> {
    let dry_run = query?.dry_run;
    // No web page can make a browser send these types unasked.
    if ![JSON_LINES, "application/x-ndjson"].contains(&body::media_type(&headers).as_str()) {
        return Err(Failure::new(StatusCode::UNSUPPORTED_MEDIA_TYPE, format!("send {JSON_LINES}")));
    }
    let ((steps, queue), plan) = (mpsc::channel(2), subscribers.plan().clone());
    // As a task of its own, it is not stopped half-way by a client that hangs up.
    let import = tokio::spawn(async move { subscribers.import(queue, dry_run).await });
    feed(Limited::new(body, MAX_IMPORT_BYTES), steps, &plan).await?;
    let report = import.await??;
    tracing::info!(
        rows = report.rows,
        bad = report.bad,
        applied = report.applied,
        dry_run,
        "import"
    );
    let status = if report.bad == 0 { StatusCode::OK } else { StatusCode::UNPROCESSABLE_ENTITY };
    let changed = Changed::Import { rows: report.rows, applied: report.applied };
    Ok((status, Extension(changed), Json(report)))
}

/// Reads the body to its end even if the import has failed, so that the client gets to hear why.
async fn feed(
    mut body: Limited,
    steps: mpsc::Sender<Step>,
    plan: &Arc<Plan>,
) -> Result<(), Failure> {
    let (mut pending, mut line) = (Vec::new(), 0);
    loop {
        let data = body.next().await?;
        let fresh = data.as_deref().unwrap_or(b"\n");
        let complete = memchr::memrchr(b'\n', fresh).map(|end| pending.len() + end);
        pending.extend_from_slice(fresh);
        if let Some(end) = complete {
            let mut rows = Vec::new();
            for text in pending[..end].split(|byte| *byte == b'\n') {
                line += 1;
                let text = text.strip_prefix("\u{feff}".as_bytes()).unwrap_or(text);
                rows.extend((!text.trim_ascii().is_empty()).then(|| row(text, line, plan)));
            }
            pending.drain(..=end);
            let _ = steps.send(Step::Rows(rows)).await;
        }
        if pending.len() > MAX_LINE_BYTES || line > MAX_LINES + 1 {
            let limits =
                format!("an import has at most {MAX_LINES} lines of {MAX_LINE_BYTES} bytes");
            let message = format!("line {}: {limits}", line + 1);
            return Err(Failure::new(StatusCode::PAYLOAD_TOO_LARGE, message));
        }
        if data.is_none() {
            let _ = steps.send(Step::End).await;
            return Ok(());
        }
    }
}

fn row(text: &[u8], line: usize, plan: &Arc<Plan>) -> Result<Row, Problem> {
    let problem = |field: String, message| Problem { line, field: Some(field), message };
    let row: Incoming = serde_json::from_slice(text).map_err(|error| {
        let message = error.to_string();
        let message = message.rsplit_once(" at line ").map_or(message.as_str(), |parts| parts.0);
        problem(format!("column {}", error.column()), message.chars().take(300).collect())
    })?;
    let identity =
        plan.parse(&row.identity).map_err(|it| problem("identity".into(), it.to_string()))?;
    let edit = Edit::new(plan.clone(), move |documents, plan| row.apply(documents, plan));
    Ok(Row { line, identity, edit })
}
