//! Which destinations a request tries, over which transport and from which listener.

use std::collections::{HashMap, VecDeque};
use std::net::SocketAddr;
use std::time::Duration;

use super::client::Branch;
use super::{Output, Stack};
use crate::sip::{Destination, Flow, Moment, NextHop, Query, Transport};

/// Entries in each of the two caches. A full one forgets the expired, or else everything.
const CAPACITY: usize = 4096;
/// How long a peer that refused TCP gets large requests over UDP.
const TCP_RETRY: Duration = Duration::from_secs(60);
/// The most that our Via adds to a request.
const VIA_LENGTH: usize = 100;

#[derive(Debug, Default)]
pub(super) struct Locator {
    answers: HashMap<Query, (Moment, Vec<Destination>)>,
    asked: HashMap<Query, Vec<Branch>>,
    tcp_refused: HashMap<SocketAddr, (Moment, ())>,
}

fn remember<K: std::hash::Hash + Eq, V>(
    cache: &mut HashMap<K, (Moment, V)>,
    now: Moment,
    key: K,
    entry: (Moment, V),
) {
    if cache.len() >= CAPACITY {
        cache.retain(|_, (until, _)| now < *until);
    }
    if cache.len() >= CAPACITY {
        cache.clear();
    }
    cache.insert(key, entry);
}

impl Stack {
    /// The known destinations of a name. Failing that, one look-up serves all who wait for it.
    pub(super) fn look_up(
        &mut self,
        query: &Query,
        waiter: Branch,
    ) -> Option<VecDeque<Destination>> {
        if let Some((_, known)) =
            self.locator.answers.get(query).filter(|(until, _)| self.out.now < *until)
        {
            return Some(known.iter().copied().collect());
        }
        let waiters = self.locator.asked.entry(query.clone()).or_default();
        if waiters.is_empty() {
            self.out.outputs.push(Output::Resolve(query.clone()));
        }
        waiters.push(waiter);
        None
    }

    /// Takes the destinations of a name, best first, or none if the look-up failed.
    pub fn resolved(&mut self, query: Query, destinations: Vec<Destination>, valid_for: Duration) {
        for waiter in self.locator.asked.remove(&query).unwrap_or_default() {
            self.located(waiter, destinations.iter().copied().collect());
        }
        remember(
            &mut self.locator.answers,
            self.out.now,
            query,
            (self.out.now + valid_for, destinations),
        );
    }

    pub(super) fn note_tcp_refused(&mut self, peer: SocketAddr) {
        remember(&mut self.locator.tcp_refused, self.out.now, peer, (self.out.now + TCP_RETRY, ()));
    }

    /// Puts TCP ahead of UDP for a large request (RFC 3261 18.1.1), and drops what we cannot use.
    pub(super) fn choose_transports(
        &self,
        destinations: &mut VecDeque<Destination>,
        length: usize,
    ) {
        let threshold = self.settings.tcp_threshold;
        if threshold > 0 && length + VIA_LENGTH > threshold {
            for at in (0..destinations.len()).rev() {
                let Destination { transport, address } = destinations[at];
                let refused = self
                    .locator
                    .tcp_refused
                    .get(&address)
                    .is_some_and(|(until, ())| self.out.now < *until);
                if transport == Transport::Udp && !refused {
                    destinations.insert(at, Destination { transport: Transport::Tcp, address });
                }
            }
        }
        destinations.retain(|destination| self.flow_to(*destination).is_some());
    }

    /// The first listener of the right transport and address family, preferring one that is on
    /// loopback exactly if the destination is.
    pub fn flow_to(&self, Destination { transport, address }: Destination) -> Option<Flow> {
        let listeners = self.settings.listeners.iter().enumerate();
        let fitting = listeners.filter(|(_, listener)| {
            listener.transport == transport && listener.bound.is_ipv4() == address.is_ipv4()
        });
        let (index, _) = fitting.min_by_key(|(_, listener)| {
            listener.bound.ip().is_loopback() != address.ip().is_loopback()
        })?;
        Some(Flow { transport, listener: index as u8, remote: address })
    }

    /// The listener that peers behind this next hop should send to; `fallback` for a name.
    pub fn listener_towards(&self, next_hop: &NextHop, fallback: u8) -> u8 {
        match next_hop {
            NextHop::Address(destination) => {
                self.flow_to(*destination).map_or(fallback, |flow| flow.listener)
            }
            NextHop::Name(Query { transport: Some(Transport::Tls), .. })
                if !self.is_tls(fallback) =>
            {
                let listeners = 0..self.settings.listeners.len() as u8;
                listeners.into_iter().find(|&listener| self.is_tls(listener)).unwrap_or(fallback)
            }
            NextHop::Name(_) | NextHop::Unusable => fallback,
        }
    }

    pub fn is_tls(&self, listener: u8) -> bool {
        self.settings.listeners[usize::from(listener)].transport == Transport::Tls
    }

    /// Our Contact on a TLS listener, in a dialog that was asked for by a SIPS URI.
    pub fn secure_contact(&self, listener: u8, params: &str) -> String {
        let [host, _] = self.settings.listeners[usize::from(listener)].in_uri();
        ["<sips:", host, ">", params].concat()
    }

    /// Our Contact on a listener, followed by the given header parameters.
    pub fn contact(&self, listener: u8, params: &str) -> String {
        let [host, transport] = self.settings.listeners[usize::from(listener)].in_uri();
        ["<sip:", host, transport, ">", params].concat()
    }

    /// A URI of this listener's with a user part, which needs no entry in DNS or the HSS.
    pub fn uri_for(&self, user: &str, listener: u8) -> String {
        let [host, transport] = self.settings.listeners[usize::from(listener)].in_uri();
        format!("sip:{user}@{host}{transport}")
    }

    /// Whether a host and port name one of our listeners.
    pub fn is_local(&self, host: &str, port: Option<u16>) -> bool {
        self.settings.listeners.iter().any(|listener| listener.is_named_by(host, port))
    }
}
