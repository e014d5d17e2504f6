//! The audit log: who changed what through the admin API, when, and with what outcome.

use std::io;
use std::net::IpAddr;
use std::path::Path;
use std::sync::{Arc, Mutex, PoisonError};

use axum::extract::Request;
use axum::response::Response;
use jiff::Timestamp;
use prometheus::{IntCounter, Registry};
use serde::Serialize;

use crate::http::Peer;
use crate::observe::Files;
use crate::registry::add;

const MAX_FILE_BYTES: u64 = 10_000_000;
const KEEP_FILES: usize = 10;
const LONGEST_TEXT: usize = 600;
/// No other parameter says what was done, and a client may have put a secret into one by mistake.
const PARAMETERS: [&str; 2] = ["identity=", "dry_run="];

/// Among the extensions of a response: what it has changed. Names and counts, never values.
#[derive(Clone, Serialize)]
#[serde(untagged)]
pub enum Changed {
    Profile { changed: Vec<String> },
    Import { rows: usize, applied: usize },
}

#[derive(Serialize)]
pub struct Line {
    version: u8,
    time: Timestamp,
    /// `token`, or `local` on a port without one.
    by: &'static str,
    peer: Option<IpAddr>,
    /// What the client says of itself, or of the person behind it (RFC 9110 10.1.2).
    #[serde(skip_serializing_if = "Option::is_none")]
    from: Option<String>,
    method: String,
    target: String,
    status: u16,
    #[serde(flatten)]
    changed: Option<Changed>,
}

/// Only printable ASCII, so that no viewer of the file can be steered or misled.
fn printable(bytes: &[u8]) -> String {
    let shown = |&byte: &u8| match byte {
        b' '..=b'~' => char::from(byte).to_string(),
        _ => format!("%{byte:02X}"),
    };
    bytes.iter().take(LONGEST_TEXT).map(shown).collect()
}

impl Line {
    pub fn of(request: &Request, has_token: bool) -> Self {
        let parameters = request.uri().query().unwrap_or_default().split('&');
        let kept: Vec<_> =
            parameters.filter(|it| PARAMETERS.iter().any(|name| it.starts_with(name))).collect();
        let target = format!("{}?{}", request.uri().path(), kept.join("&"));
        Self {
            version: 1,
            time: Timestamp::now(),
            by: if has_token { "token" } else { "local" },
            peer: request.extensions().get::<Peer>().map(|peer| peer.0),
            from: request.headers().get("from").map(|from| printable(from.as_bytes())),
            method: printable(request.method().as_str().as_bytes()),
            target: printable(target.trim_end_matches('?').as_bytes()),
            status: 0,
            changed: None,
        }
    }

    pub fn answered(self, response: &mut Response) -> Self {
        let changed = response.extensions_mut().remove();
        Self { status: response.status().as_u16(), changed, ..self }
    }
}

pub struct Audit {
    files: Mutex<Files>,
    lost: IntCounter,
}

impl Audit {
    pub fn open(store: &Path, registry: &Registry) -> io::Result<Arc<Self>> {
        let folder = store.join("audit");
        let named = |error| io::Error::other(format!("{}: {error}", folder.display()));
        let files = Files::named(folder.clone(), "audit", MAX_FILE_BYTES, KEEP_FILES);
        let lost = IntCounter::new("mmtel_audit_lost_total", "Lines that the audit log lacks");
        let lost = add(registry, lost).map_err(io::Error::other)?;
        Ok(Arc::new(Self { files: Mutex::new(files.map_err(named)?), lost }))
    }

    /// Returns once the line is on the disk, or else in the server's log.
    pub async fn enter(self: Arc<Self>, line: Line) {
        let write = move || {
            let text = serde_json::to_string(&line).expect("a line has only JSON's own types");
            let files = self.files.lock().unwrap_or_else(PoisonError::into_inner);
            let written = files.append_line(&text);
            // Those who write at the same time can share a flush.
            drop(files);
            if let Err(error) = written.and_then(|file| file.sync_data()) {
                self.lost.inc();
                tracing::error!(%error, line = text, "cannot write the audit log");
            }
        };
        _ = tokio::task::spawn_blocking(write).await;
    }
}
