//! An HTTP/1.1 port, with or without TLS, that no client can tie up.

pub mod body;
pub mod conditions;

use std::collections::hash_map::Entry;
use std::net::IpAddr;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use axum::Router;
use axum::extract::Request;
use foldhash::HashMap;
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::{Service, service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use ipnet::IpNet;
use rustls::ServerConfig;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Semaphore;
use tokio::time::timeout;
use tokio_rustls::TlsAcceptor;

use crate::tls::Renewed;

/// The request line and the headers together.
const MAX_HEAD_BYTES: usize = 16 << 10;
/// After a failure to accept, which usually means that no file can be opened just now.
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

/// Among the extensions of each request: where its connection comes from.
#[derive(Clone, Copy)]
pub struct Peer(pub IpAddr);

#[derive(Clone)]
pub struct Port {
    /// Further connections wait in the kernel's backlog.
    pub max_connections: usize,
    /// Further connections of one address are closed, unless it is `exempt`.
    pub max_per_peer: usize,
    pub exempt: Vec<IpNet>,
    /// For a handshake, for the head of the next request, and for the client to take our bytes.
    pub patience: Duration,
    pub tls: Option<Arc<Renewed<ServerConfig>>>,
}

/// The number of connections that each address has.
type Census = Arc<Mutex<HashMap<IpAddr, usize>>>;

/// One connection's place in the census.
struct Counted(Census, IpAddr);

impl Counted {
    fn new(census: &Census, peer: IpAddr, most: usize) -> Option<Self> {
        let mut counts = census.lock().unwrap_or_else(PoisonError::into_inner);
        let count = counts.entry(peer).or_default();
        (*count < most).then(|| {
            *count += 1;
            Self(census.clone(), peer)
        })
    }
}

impl Drop for Counted {
    fn drop(&mut self) {
        let mut counts = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if let Entry::Occupied(mut count) = counts.entry(self.1) {
            *count.get_mut() -= 1;
            if *count.get() == 0 {
                count.remove();
            }
        }
    }
}

impl Port {
    pub async fn serve(self, listener: TcpListener, router: Router) {
        let places = Arc::new(Semaphore::new(self.max_connections));
        let (port, census) = (Arc::new(self), Census::default());
        while let Ok(place) = places.clone().acquire_owned().await {
            let Ok((stream, peer)) = listener.accept().await else {
                tokio::time::sleep(ACCEPT_PAUSE).await;
                continue;
            };
            let peer = peer.ip().to_canonical();
            let is_exempt = port.exempt.iter().any(|network| network.contains(&peer));
            let most = if is_exempt { usize::MAX } else { port.max_per_peer };
            let Some(counted) = Counted::new(&census, peer, most) else { continue };
            let (port, router) = (port.clone(), router.clone());
            tokio::spawn(async move {
                port.open(stream, Peer(peer), router).await;
                drop((place, counted));
            });
        }
    }

    async fn open(&self, stream: TcpStream, peer: Peer, router: Router) {
        _ = stream.set_nodelay(true);
        _ = socket2::SockRef::from(&stream).set_tcp_user_timeout(Some(self.patience));
        let Some(tls) = &self.tls else { return self.converse(stream, peer, router).await };
        let handshake = TlsAcceptor::from(tls.current()).accept(stream);
        match timeout(self.patience, handshake).await {
            Ok(Ok(stream)) => self.converse(stream, peer, router).await,
            Ok(Err(error)) => tracing::debug!(peer = %peer.0, %error, "TLS handshake failed"),
            Err(_) => {}
        }
    }

    async fn converse<Stream>(&self, stream: Stream, peer: Peer, router: Router)
    where
        Stream: AsyncRead + AsyncWrite + Unpin,
    {
        let router = TowerToHyperService::new(router);
        let service = service_fn(move |mut request: Request<Incoming>| {
            request.extensions_mut().insert(peer);
            router.call(request)
        });
        let mut builder = http1::Builder::new();
        builder.timer(TokioTimer::new()).header_read_timeout(self.patience);
        // Some phones compare the names of headers letter by letter.
        builder.max_header_size(MAX_HEAD_BYTES).title_case_headers(true);
        _ = builder.serve_connection(TokioIo::new(stream), service).await;
    }
}
