//! Keeps a connection to each configured peer, and fails requests over between them (RFC 6733 5.5.4).

use std::collections::HashMap;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use tokio::net::TcpStream;
use tokio::sync::watch;
use tracing::{debug, info, warn};

use super::metrics::Metrics;
use super::{Error, Settings};
use crate::diameter::link::{self, Handler, Link, Lost};
use crate::diameter::{Backoff, Ending, Message, Node, Origin, Outcome, Role, base};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
/// The most servers behind relays whose restarts are tracked.
const MAX_SERVERS: usize = 256;

/// Changes whenever notifications may have been missed, or subscriptions forgotten.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Epoch(pub u64);

#[derive(Clone, Debug)]
enum Status {
    /// The first attempt to connect is under way.
    Starting,
    Available {
        link: Link,
        realm: String,
    },
    Down(String),
}

#[derive(Debug)]
struct Peer {
    address: String,
    status: watch::Sender<Status>,
    /// It let a request time out and has not answered one since. The watchdog needs a minute to
    /// notice a hung peer; meanwhile this one is asked last.
    lagging: AtomicBool,
}

#[derive(Debug)]
pub struct Peers {
    pub node: Arc<Node>,
    settings: Settings,
    peers: Vec<Peer>,
    epoch: AtomicU64,
    /// The Origin-State-Id of each server that has answered.
    server_states: Mutex<HashMap<String, u32>>,
    metrics: Metrics,
}

impl Peers {
    pub fn new(node: Node, settings: Settings, metrics: Metrics) -> Self {
        let peer = |address: &String| {
            metrics.peer_up.with_label_values(&[address]).set(0);
            let status = watch::Sender::new(Status::Starting);
            Peer { address: address.clone(), status, lagging: AtomicBool::new(false) }
        };
        Self {
            node: Arc::new(node),
            peers: settings.peers.iter().map(peer).collect(),
            settings,
            epoch: AtomicU64::new(0),
            server_states: Mutex::default(),
            metrics,
        }
    }

    /// Connects to the peer at `index` of the settings, again and again. `serve` answers its requests.
    pub async fn maintain(&self, index: usize, serve: impl FnMut(&Message) -> Message) {
        let peer = &self.peers[index];
        let mut backoff = Backoff::new(self.settings.reconnect);
        let mut session = Session { peers: self, peer, serve, opened: None };
        let mut role = Role::Initiator;
        loop {
            let connecting = TcpStream::connect(&peer.address);
            let ending = match tokio::time::timeout(CONNECT_TIMEOUT, connecting).await {
                Ok(Ok(stream)) => {
                    let (node, watchdog) = (self.node.clone(), self.settings.watchdog);
                    link::run(stream, node, role, watchdog, &mut session).await
                }
                Ok(Err(error)) => error.into(),
                Err(_) => Ending::Transport("connecting timed out".into()),
            };
            if ending == Ending::Disconnected {
                peer.status.send_replace(Status::Down(ending.to_string()));
                return;
            }
            self.set_status(peer, Status::Down(ending.to_string()));
            let served = session.opened.take().map(|opened| opened.elapsed());
            if served.is_some() {
                role = Role::Reopener;
            }
            tokio::time::sleep(backoff.after(&ending, served.unwrap_or_default())).await;
        }
    }

    /// Returns when each peer's first attempt to connect has had its result.
    pub async fn started(&self) {
        for peer in &self.peers {
            peer.status
                .subscribe()
                .wait_for(|status| !matches!(status, Status::Starting))
                .await
                .ok();
        }
    }

    pub async fn disconnect(&self) {
        for (_, link, _) in self.available() {
            link.disconnect().await;
        }
    }

    pub fn is_connected(&self) -> bool {
        self.peers.iter().any(|peer| matches!(*peer.status.borrow(), Status::Available { .. }))
    }

    /// Why no peer can take a request, if none can.
    pub fn outage(&self) -> Option<String> {
        let cause = |peer: &Peer| match &*peer.status.borrow() {
            Status::Available { .. } => None,
            Status::Starting => Some(format!("{}: connecting", peer.address)),
            Status::Down(cause) => Some(format!("{}: {cause}", peer.address)),
        };
        Some(self.peers.iter().map(cause).collect::<Option<Vec<_>>>()?.join("; "))
    }

    pub fn epoch(&self) -> Epoch {
        Epoch(self.epoch.load(Ordering::Relaxed))
    }

    /// Offers the request to each available peer in turn, until a server answers it.
    pub async fn exchange(&self, mut request: Message) -> Result<Message, Error> {
        let mut failure = Error::NoPeer;
        for (attempt, (peer, link, realm)) in self.available().into_iter().enumerate() {
            self.metrics.failovers.inc_by((attempt > 0).into());
            let realm = self.settings.destination_realm.as_ref().map_or(&realm, |realm| &realm.0);
            request.avps.set(base::DESTINATION_REALM.octets(realm.as_bytes()));
            let answer = link.request(request.clone(), self.settings.timeout).await;
            peer.lagging.store(answer == Err(Lost::Unanswered), Ordering::Relaxed);
            failure = match answer {
                Ok(answer) => match answer.outcome().filter(|outcome| outcome.is_undelivered()) {
                    Some(outcome) => Error::Undelivered(outcome),
                    None => {
                        self.watch_for_restart(&answer);
                        return Ok(answer);
                    }
                },
                Err(Lost::NotSent) => Error::Overloaded,
                Err(Lost::Unanswered) => {
                    request.mark_retransmitted();
                    Error::Unanswered
                }
            };
        }
        // Whatever the later peers said, one that stayed silent may have acted.
        Err(if request.is_retransmitted() { Error::Unanswered } else { failure })
    }

    fn available(&self) -> Vec<(&Peer, Link, String)> {
        let (mut prompt, mut lagging) = (Vec::new(), Vec::new());
        for peer in &self.peers {
            if let Status::Available { link, realm } = peer.status.borrow().clone() {
                let rank =
                    if peer.lagging.load(Ordering::Relaxed) { &mut lagging } else { &mut prompt };
                rank.push((peer, link, realm));
            }
        }
        prompt.append(&mut lagging);
        prompt
    }

    /// Behind a relay, a new Origin-State-Id is the only sign that a server has restarted. That of
    /// an error is left aside, since a relay may have answered in the server's name.
    fn watch_for_restart(&self, answer: &Message) {
        let state = answer.avps.number(base::ORIGIN_STATE_ID);
        let state = state.filter(|_| answer.outcome().is_some_and(Outcome::is_success));
        let Some((state, server)) = state.zip(Origin::of(answer)) else { return };
        let mut states = self.server_states.lock().unwrap_or_else(PoisonError::into_inner);
        if states.len() == MAX_SERVERS {
            states.clear();
        }
        if states.insert(server.host.clone(), state).is_some_and(|known| known < state) {
            info!(
                server = server.host,
                "the HSS has restarted; cached profiles will be read again"
            );
            self.epoch.fetch_add(1, Ordering::Relaxed);
        }
    }

    fn set_status(&self, peer: &Peer, status: Status) {
        let previous = peer.status.send_replace(status.clone());
        let up = matches!(status, Status::Available { .. });
        self.metrics.peer_up.with_label_values(&[&peer.address]).set(up.into());
        if matches!(previous, Status::Available { .. }) {
            self.epoch.fetch_add(1, Ordering::Relaxed);
            // The new epoch already covers whatever restarted during this outage.
            self.server_states.lock().unwrap_or_else(PoisonError::into_inner).clear();
        }
        let Status::Down(cause) = status else { return };
        if matches!(&previous, Status::Down(same) if *same == cause) {
            debug!(peer = peer.address, cause, "the Sh peer is still down");
        } else {
            warn!(peer = peer.address, cause, "the Sh peer is down");
        }
    }
}

/// What the connections to one peer report to.
struct Session<'a, Serve> {
    peers: &'a Peers,
    peer: &'a Peer,
    serve: Serve,
    opened: Option<Instant>,
}

impl<Serve: FnMut(&Message) -> Message> Handler for Session<'_, Serve> {
    fn available(&mut self, origin: &Origin, link: Link) {
        self.opened.get_or_insert_with(Instant::now);
        self.peer.lagging.store(false, Ordering::Relaxed);
        self.peers.set_status(self.peer, Status::Available { link, realm: origin.realm.clone() });
        info!(peer = self.peer.address, host = origin.host, "the Sh peer is up");
    }

    fn suspect(&mut self) {
        self.peers.set_status(self.peer, Status::Down("the watchdog is unanswered".into()));
    }

    fn answer(&mut self, request: &Message) -> Message {
        (self.serve)(request)
    }

    fn tap(&self) -> Option<Arc<dyn link::Tap>> {
        self.peers.metrics.tap.clone()
    }
}
