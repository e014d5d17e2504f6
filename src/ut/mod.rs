//! The Ut interface (TS 24.623): users read and change their own services by XCAP, over HTTP.

mod access;
mod capabilities;
mod digest;
mod failure;
mod groups;
mod journal;
mod logins;
mod ports;
mod schema;
mod settings;
mod simservs;
mod write;

use std::sync::Arc;
use std::time::Instant;

use axum::body::Body;
use axum::extract::Request;
use axum::http::request::Parts;
use axum::http::{HeaderValue, Method, StatusCode, header};
use axum::response::{IntoResponse, Response};
use prometheus::Registry;

use crate::current::Current;
use crate::engine;
use crate::http::Peer;
use crate::http::conditions::Conditions;
use crate::numbering::{Identity, Plan};
use crate::profile::xml_file;
use crate::services::Presence;
use crate::subscribers::self_service::{Allowance, SelfService};
use crate::xcap::{self, Path, Selector, Terminal};
use digest::Nonces;
use failure::Failure;
use journal::{Entry, Journal};
use logins::Logins;
use simservs::{Defaults, View};

pub use ports::Ports;
pub use settings::Settings;

pub struct Ut {
    settings: Current<Settings>,
    self_service: SelfService,
    presence: Arc<dyn Presence>,
    engine: Current<engine::Settings>,
    nonces: Nonces,
    requests: Allowance<Identity>,
    logins: Logins,
    journal: Journal,
}

impl Ut {
    pub fn new(
        settings: Current<Settings>,
        engine: Current<engine::Settings>,
        self_service: SelfService,
        presence: Arc<dyn Presence>,
        registry: &Registry,
    ) -> prometheus::Result<Self> {
        Ok(Self {
            settings: settings.clone(),
            self_service,
            presence,
            engine,
            nonces: Nonces::new(),
            requests: Allowance::per_minute(settings.get().requests_per_minute),
            logins: Logins::new(),
            journal: Journal::new(registry)?,
        })
    }

    fn plan(&self) -> &Plan {
        self.self_service.subscribers().plan()
    }

    fn defaults(&self) -> Defaults {
        Defaults::of(&self.engine.get().services)
    }

    async fn answer(&self, request: Request) -> Response {
        let (request, body) = request.into_parts();
        let Peer(peer) = *request.extensions.get().expect("the port notes each request's peer");
        let mut entry = Entry::new(&request.method, peer);
        let outcome = self.handle(&request, body, &mut entry).await;
        self.journal.note(&entry, outcome.as_ref().map(Response::status));
        let mut response = outcome.into_response();
        response.headers_mut().insert(header::CACHE_CONTROL, HeaderValue::from_static("no-cache"));
        response
    }

    /// In the order of RFC 4825 8.
    async fn handle(
        &self,
        request: &Parts,
        body: Body,
        entry: &mut Entry,
    ) -> Result<Response, Failure> {
        let path = Path::parse(request.uri.path(), &self.settings.get().root, self.plan())
            .map_err(|cause| Failure::new(StatusCode::NOT_FOUND, cause))?;
        entry.usage = path.usage.auid;
        let user = self.authenticate(request, entry.peer, path.owner.as_ref()).await?;
        entry.user = Some(user[0].clone());
        let too_many = |wait| Failure::too_frequent("requests", wait);
        self.requests.spend(&user[0], Instant::now()).map_err(too_many)?;
        if let Some(owner) = &path.owner {
            self.authorise(&user, owner).await?;
        }

        let query = request.uri.query().unwrap_or_default().as_bytes();
        let selector = path.selector.map(|it| Selector::parse(it.as_bytes(), query, path.usage));
        let selector = selector.transpose()?;
        let allowed = match selector.as_ref().map(|selector| &selector.terminal) {
            _ if *path.usage != xcap::SERVICES => "GET, HEAD",
            Some(Terminal::Namespaces) => "GET, HEAD",
            Some(_) => "GET, HEAD, PUT, DELETE",
            None => "GET, HEAD, PUT, DELETE, POST",
        };
        if !allowed.split(", ").any(|method| method == request.method) {
            let failure = Failure::new(StatusCode::METHOD_NOT_ALLOWED, "the method is not allowed");
            return Err(failure.with(header::ALLOW, allowed));
        }
        match path.owner {
            Some(owner) if !matches!(request.method, Method::GET | Method::HEAD) => {
                self.write(request, body, &owner, path.password, selector).await
            }
            _ => self.read(&path, selector, &Conditions::of(&request.headers)).await,
        }
    }

    async fn read(
        &self,
        path: &Path<'_>,
        selector: Option<Selector>,
        conditions: &Conditions,
    ) -> Result<Response, Failure> {
        let document = match &path.owner {
            None => xcap::capabilities(),
            Some(owner) if *path.usage == xcap::RECORDS => {
                xcap::records::document(owner, self.presence.queues(owner).as_deref())
            }
            Some(owner) => {
                let (profile, form) = self.self_service.read(owner).await?;
                View::new(&profile, form, self.defaults()).text
            }
        };
        let (media_type, body) = match selector {
            Some(selector) => xcap::get(&document, &selector)?,
            None => (path.usage.media_type, xml_file(&document)),
        };
        let tag = xcap::entity_tag(&document);
        conditions.allow_read(&tag)?;
        Ok(match conditions.client_has(&tag) {
            true => tagged(StatusCode::NOT_MODIFIED, &tag),
            false => tagged(([(header::CONTENT_TYPE, media_type)], body), &tag),
        })
    }
}

fn tagged(response: impl IntoResponse, tag: &str) -> Response {
    ([(header::ETAG, format!("\"{tag}\""))], response).into_response()
}
