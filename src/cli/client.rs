//! The admin API, from the caller's side.

use std::error::Error;
use std::io::{BufRead, BufReader, Read};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use clap::Args;
use indicatif::ProgressBar;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use ureq::http::{Method, Request, Response, StatusCode, header};
use ureq::tls::{Certificate, RootCerts, TlsConfig};
use ureq::{Agent, AsSendBody, Body, SendBody};

use crate::admin::{JSON_LINES, Token};
use crate::cli::Outcome;
use crate::sip::syntax::escape;
use crate::subscribers::Report;
use crate::tls;

const PAGE: usize = 2_000;
const MAX_ANSWER_BYTES: u64 = 256 << 20;

/// A write may have to wait for somebody's import.
const PATIENCE: Duration = Duration::from_secs(600);

type Answer<T> = Result<T, Box<dyn Error>>;

#[derive(Debug, Args)]
#[command(next_help_heading = "Server")]
pub struct Server {
    /// The server's admin API
    #[arg(
        long,
        global = true,
        value_name = "URL",
        env = "MMTEL_ADMIN",
        default_value = "http://127.0.0.1:8080"
    )]
    admin: String,
    /// The authorities that may vouch for an https:// server, in PEM
    #[arg(long, global = true, value_name = "FILE", env = "MMTEL_CA", default_value = tls::SYSTEM_AUTHORITIES)]
    ca: PathBuf,
    /// The server's admin.token or admin.read_token
    #[arg(long, global = true, env = "MMTEL_TOKEN", hide_env_values = true)]
    token: Option<String>,
}

// A doc comment would replace the help of each subcommand.
#[derive(Debug, clap::Args)]
pub struct Remote<Action: clap::Subcommand> {
    #[command(subcommand)]
    pub action: Action,
    #[command(flatten)]
    pub server: Server,
}

pub struct Client {
    agent: Agent,
    base: String,
    token: Option<Token>,
}

#[derive(Deserialize, Serialize)]
pub struct Written {
    pub identity: String,
    pub warnings: Vec<String>,
}

/// A subscriber in a list, or in an import.
#[derive(Default, Deserialize, Serialize)]
pub struct Row {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub version: Option<u64>,
    pub identity: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub profile: Option<Value>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub settings: Option<Map<String, Value>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub xml: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub extension: Option<String>,
    #[serde(skip_serializing)]
    pub error: Option<String>,
}

#[derive(Deserialize)]
struct Page {
    total: u64,
    next: Option<String>,
    subscribers: Vec<Row>,
}

impl Client {
    pub fn new(server: Server) -> Answer<Self> {
        let base = match server.admin.trim_end_matches('/') {
            url if url.starts_with("http://") || url.starts_with("https://") => url.to_owned(),
            url if !url.contains("://") => format!("http://{url}"),
            _ => return Err("--admin takes an http:// or https:// URL".into()),
        };
        // Neither a proxy from the environment nor a redirect is to see the token.
        let mut config = Agent::config_builder()
            .proxy(None)
            .max_redirects(0)
            .http_status_as_error(false)
            .timeout_connect(Some(Duration::from_secs(10)));
        if base.starts_with("https://") {
            let roots = tls::certificates(&server.ca).map_err(|error| format!("--ca {error}"))?;
            let roots = roots.iter().map(|root| Certificate::from_der(root).to_owned()).collect();
            let secure = TlsConfig::builder().root_certs(RootCerts::Specific(Arc::new(roots)));
            config = config
                .tls_config(secure.unversioned_rustls_crypto_provider(tls::provider()).build());
        }
        // clap would print a token that it refuses. One from a file may end in a carriage return.
        let token = server.token.as_deref().map(str::trim).filter(|token| !token.is_empty());
        let token = token.map(|token| Token::try_from(token.to_owned())).transpose();
        let token = token.map_err(|problem| format!("--token or MMTEL_TOKEN: {problem}"))?;
        Ok(Self { agent: config.build().into(), base, token })
    }

    /// The JSON at a path below `/api/v1/`.
    pub fn read<T: for<'de> Deserialize<'de>>(&self, path: &str) -> Answer<T> {
        self.parse(&self.send(Method::GET, path, "application/json", ())?)
    }

    /// Puts JSON at a path below `/api/v1/`.
    pub fn write(&self, path: &str, value: &Value) -> Answer<Value> {
        self.parse(&self.send(Method::PUT, path, "application/json", value.to_string())?)
    }

    /// Posts nothing to a path below `/api/v1/`.
    pub fn act(&self, path: &str) -> Answer<Value> {
        self.parse(&self.send(Method::POST, path, "application/json", "")?)
    }

    pub fn get(&self, identity: &str, media_type: &str) -> Answer<String> {
        self.send(Method::GET, &subscriber(identity), media_type, ())
    }

    pub fn put(&self, identity: &str, media_type: &str, text: &str) -> Answer<Written> {
        self.parse(&self.send(Method::PUT, &subscriber(identity), media_type, text)?)
    }

    pub fn patch(&self, identity: &str, settings: &Value) -> Answer<Written> {
        let (path, body) = (subscriber(identity), settings.to_string());
        self.parse(&self.send(Method::PATCH, &path, "application/json", body)?)
    }

    pub fn delete(&self, identity: &str) -> Outcome {
        self.remove(&subscriber(identity))
    }

    /// Deletes what is at a path below `/api/v1/`.
    pub fn remove(&self, path: &str) -> Outcome {
        self.send(Method::DELETE, path, "application/json", ()).map(drop)
    }

    /// The same, with the JSON of the answer.
    pub fn take(&self, path: &str) -> Answer<Value> {
        self.parse(&self.send(Method::DELETE, path, "application/json", ())?)
    }

    pub fn each_subscriber(
        &self,
        view: &str,
        progress: &ProgressBar,
        mut visit: impl FnMut(Row) -> Outcome,
    ) -> Outcome {
        let mut after = Some(String::new());
        while let Some(cursor) = after {
            let path = format!("subscribers?view={view}&limit={PAGE}&after={}", escape(&cursor));
            let page: Page = self.read(&path)?;
            progress.set_length(page.total);
            progress.inc(page.subscribers.len() as u64);
            page.subscribers.into_iter().try_for_each(&mut visit)?;
            after = page.next;
        }
        Ok(())
    }

    pub fn import(&self, mut lines: impl Read, dry_run: bool) -> Answer<Report> {
        let (path, body) = (format!("import?dry_run={dry_run}"), SendBody::from_reader(&mut lines));
        self.parse(&self.send(Method::POST, &path, JSON_LINES, body)?)
    }

    /// The lines at a path below `/api/v1/`, which go on coming.
    pub fn follow(&self, path: &str) -> Answer<impl BufRead + use<>> {
        let response = self.ask(Method::GET, path, JSON_LINES, ())?;
        if response.status().is_success() {
            return Ok(BufReader::new(response.into_body().into_reader()));
        }
        Err(self.refusal(response.status(), &self.text(response)?))
    }

    /// The answer's text, unless it is one of the API's errors.
    fn send(
        &self,
        method: Method,
        path: &str,
        media_type: &str,
        body: impl AsSendBody,
    ) -> Answer<String> {
        let response = self.ask(method, path, media_type, body)?;
        let (status, text) = (response.status(), self.text(response)?);
        let has_problems =
            || serde_json::from_str(&text).is_ok_and(|it: Value| it["problems"].is_array());
        if status.is_success() || has_problems() {
            Ok(text)
        } else {
            Err(self.refusal(status, &text))
        }
    }

    fn ask(
        &self,
        method: Method,
        path: &str,
        media_type: &str,
        body: impl AsSendBody,
    ) -> Answer<Response<Body>> {
        // An import into an HSS takes as long as the HSS does, and a trace has no end.
        let is_endless = (&method, media_type) == (&Method::GET, JSON_LINES);
        let for_head = Some(PATIENCE).filter(|_| method != Method::POST && !is_endless);
        let for_body = Some(PATIENCE).filter(|_| !is_endless);
        let typed = if method == Method::GET { header::ACCEPT } else { header::CONTENT_TYPE };
        let mut request =
            Request::builder().method(method).uri(format!("{}/api/v1/{path}", self.base));
        if let Some(token) = &self.token {
            request = request.header(header::AUTHORIZATION, format!("Bearer {}", token.as_str()));
        }
        if let Some(user) = user() {
            request = request.header(header::FROM, user);
        }
        let request = request.header(typed, media_type).body(body);
        let request = request.map_err(|error| format!("--admin {}: {error}", self.base))?;
        let request = self.agent.configure_request(request);
        let request = request.timeout_recv_response(for_head).timeout_recv_body(for_body).build();
        self.agent.run(request).map_err(|error| self.unreachable(error))
    }

    fn text(&self, mut response: Response<Body>) -> Answer<String> {
        let text = response.body_mut().with_config().limit(MAX_ANSWER_BYTES).read_to_string();
        text.map_err(|error| self.unreachable(error))
    }

    fn unreachable(&self, error: ureq::Error) -> Box<dyn Error> {
        let hint = match error.to_string().contains("peer certificate") {
            true => {
                "--ca or MMTEL_CA names its authority, and --admin must name it as its certificate does"
            }
            false => "is `mmtel serve` running there?",
        };
        format!("no answer from {} ({error}); {hint}", self.base).into()
    }

    fn refusal(&self, status: StatusCode, text: &str) -> Box<dyn Error> {
        match serde_json::from_str::<Value>(text).unwrap_or_default()["error"].as_str() {
            Some(message) if status == 401 => format!("{message}; set MMTEL_TOKEN or give --token"),
            Some(message) => message.into(),
            None => format!("{} answered {status}; is it mmtel's admin API?", self.base),
        }
        .into()
    }

    fn parse<T: for<'de> Deserialize<'de>>(&self, text: &str) -> Answer<T> {
        let unexpected = |error| format!("{} gave an unexpected answer: {error}", self.base).into();
        serde_json::from_str(text).map_err(unexpected)
    }
}

fn subscriber(identity: &str) -> String {
    format!("subscribers/{}", escape(identity))
}

/// Who runs this command, for the audit log.
fn user() -> Option<String> {
    ["SUDO_USER", "USER"]
        .into_iter()
        .find_map(|name| std::env::var(name).ok())
        .map(|it| escape(&it))
}
