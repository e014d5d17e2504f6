//! Ut's one or two ports.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::extract::{Request, State};
use tokio::net::TcpListener;

use super::{Settings, Ut};
use crate::http::Port;
use crate::tls::{self, Certificates};

/// A phone needs one or two. A trusted proxy may have any number.
const MAX_PER_PEER: usize = 32;
const PATIENCE: Duration = Duration::from_secs(10);

pub struct Ports {
    settings: Settings,
    /// The one that speaks TLS, if one does, comes last.
    bound: Vec<Bound>,
}

struct Bound {
    listener: TcpListener,
    address: SocketAddr,
    is_secure: bool,
}

impl Ports {
    /// The error comes with the key and the address.
    pub async fn bind(settings: &Settings) -> Result<Self, (String, io::Error)> {
        let is_secure = settings.tls.is_some() && settings.tls_listen.is_none();
        let second = settings.tls_listen.map(|address| ("tls_listen", address, true));
        let mut ports = Vec::new();
        for (key, address, is_secure) in
            [("listen", settings.listen, is_secure)].into_iter().chain(second)
        {
            let failed = |error| (format!("ut.{key} {address}"), error);
            let listener = TcpListener::bind(address).await.map_err(failed)?;
            let address = listener.local_addr().map_err(failed)?;
            ports.push(Bound { listener, address, is_secure });
        }
        Ok(Self { settings: settings.clone(), bound: ports })
    }

    /// The URL of the XCAP root on each port. The host of `advertised` stands in for a wildcard.
    pub fn roots(&self, advertised: &str) -> Vec<String> {
        let name = advertised.rsplit_once(':').map_or(advertised, |(host, _)| host);
        let root = |Bound { address, is_secure, .. }: &Bound| {
            let scheme = if *is_secure { "https" } else { "http" };
            let path = self.settings.root.trim_end_matches('/');
            match address.ip().is_unspecified() {
                true => format!("{scheme}://{name}:{}{path}", address.port()),
                false => format!("{scheme}://{address}{path}"),
            }
        };
        self.bound.iter().map(root).collect()
    }

    /// Needs a runtime, on which it then serves for ever.
    pub fn serve(self, ut: Ut, certificates: &Certificates) -> Result<(), tls::Error> {
        let (settings, ut) = (self.settings, Arc::new(ut));
        let answer = async |State(ut): State<Arc<Ut>>, request: Request| ut.answer(request).await;
        let router = Router::new().fallback(answer).with_state(ut);
        for Bound { listener, is_secure, .. } in self.bound {
            let tls = settings.tls.as_ref().filter(|_| is_secure);
            let port = Port {
                max_connections: settings.max_connections,
                max_per_peer: MAX_PER_PEER,
                exempt: settings.trusted_proxies.clone(),
                patience: PATIENCE,
                tls: tls.map(|tls| certificates.server(tls)).transpose()?,
            };
            tokio::spawn(port.serve(listener, router.clone()));
        }
        Ok(())
    }
}
