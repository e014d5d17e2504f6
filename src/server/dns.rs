//! Locating SIP servers (RFC 3263 4): NAPTR for the transport, SRV for the port, then addresses.

use std::hash::{BuildHasher, RandomState};
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use hickory_resolver::TokioResolver;
use hickory_resolver::config::{LookupIpStrategy, NameServerConfig, ResolverConfig};
use hickory_resolver::net::NetError;
use hickory_resolver::net::runtime::TokioRuntimeProvider;
use hickory_resolver::proto::rr::rdata::{NAPTR, SRV};
use hickory_resolver::proto::rr::{Name, RData, RecordType};

use crate::config;
use crate::sip::{Destination, Query, Transport};

/// NAPTR records, targets of one SRV name, and destinations that are followed up.
const MAX_ENTRIES: usize = 16;
const LONGEST_VALIDITY: Duration = Duration::from_secs(300);
/// For a failure, which should be retried soon, and for a draw by weight, which shares the load
/// only if it is repeated. The resolver's own cache still honours the records' lifetimes.
const SHORT_VALIDITY: Duration = Duration::from_secs(1);

#[derive(Clone)]
pub struct Resolver {
    dns: TokioResolver,
    /// Those that we have a listener for, UDP first.
    transports: Vec<Transport>,
}

#[derive(Debug)]
pub struct Located {
    /// Best first.
    pub destinations: Vec<Destination>,
    pub valid_for: Duration,
}

impl Resolver {
    pub fn new(settings: &config::Dns, listen: &[config::Listen]) -> Result<Self, NetError> {
        let own = || {
            let config = ResolverConfig::from_name_servers(
                settings.servers.iter().map(name_server).collect(),
            );
            TokioResolver::builder_with_config(config, TokioRuntimeProvider::default())
        };
        let mut builder = if settings.servers.is_empty() {
            // A network that routes by address needs no name server.
            TokioResolver::builder_tokio().unwrap_or_else(|error| {
                tracing::warn!(%error, "no name servers: set dns.servers to reach hosts by name");
                own()
            })
        } else {
            own()
        };
        let options = builder.options_mut();
        (options.timeout, options.attempts) = (settings.timeout, 1);
        let listens_on = |ipv4| listen.iter().any(|listen| listen.address.is_ipv4() == ipv4);
        options.ip_strategy = match (listens_on(true), listens_on(false)) {
            (true, true) => LookupIpStrategy::Ipv4AndIpv6,
            (true, false) => LookupIpStrategy::Ipv4Only,
            (false, _) => LookupIpStrategy::Ipv6Only,
        };
        let mut transports = vec![Transport::Udp, Transport::Tcp, Transport::Tls];
        transports.retain(|&transport| listen.iter().any(|listen| listen.transport == transport));
        Ok(Self { dns: builder.build()?, transports })
    }

    pub async fn locate(&self, query: &Query) -> Located {
        let located = Located { destinations: Vec::new(), valid_for: LONGEST_VALIDITY };
        let mut search = Search { resolver: self, located };
        if let Ok(mut host) = Name::from_ascii(&query.host) {
            // A URI means the same on every host, so no search domain is appended.
            host.set_fqdn(true);
            search.run(host, query).await;
        }
        if search.located.destinations.is_empty() {
            search.limit_validity(SHORT_VALIDITY);
        }
        search.located
    }
}

fn name_server(address: &SocketAddr) -> NameServerConfig {
    let mut server = NameServerConfig::udp_and_tcp(address.ip());
    server.connections.iter_mut().for_each(|connection| connection.port = address.port());
    server
}

struct Search<'a> {
    resolver: &'a Resolver,
    located: Located,
}

impl Search<'_> {
    async fn run(&mut self, host: Name, query: &Query) {
        let mut has_services = false;
        if query.port.is_none() {
            for (transport, service) in self.services(&host, query.transport).await {
                has_services |= self.add_targets(transport, service).await;
            }
        }
        if let Some(&usual) = self.resolver.transports.first()
            && !has_services
        {
            let transport = query.transport.unwrap_or(usual);
            self.add_addresses(transport, host, query.port.unwrap_or(transport.default_port()))
                .await;
        }
    }

    /// The SRV names to ask, best first (4.1).
    async fn services(&mut self, host: &Name, given: Option<Transport>) -> Vec<(Transport, Name)> {
        let ours = &self.resolver.transports;
        if given.is_none() {
            let records = self.records(host.clone(), RecordType::NAPTR).await;
            let pointers = records.into_iter().filter_map(|record| match record {
                RData::NAPTR(pointer) => Some(pointer),
                _ => None,
            });
            let services = pointed_to(pointers.collect(), ours);
            if !services.is_empty() {
                return services;
            }
        }
        let service = |&transport| {
            let label = if transport == Transport::Udp { "_udp" } else { "_tcp" };
            let service = if transport == Transport::Tls { "_sips" } else { "_sip" };
            Some((transport, host.prepend_label(label).ok()?.prepend_label(service).ok()?))
        };
        let wanted = ours.iter().filter(|&&transport| given.is_none_or(|it| it == transport));
        wanted.filter_map(service).collect()
    }

    /// False if the name has no SRV record (4.2).
    async fn add_targets(&mut self, transport: Transport, service: Name) -> bool {
        let records = self.records(service, RecordType::SRV).await;
        let targets = records.into_iter().filter_map(|record| match record {
            RData::SRV(target) => Some(target),
            _ => None,
        });
        let random = |bound| RandomState::new().hash_one(()) % bound;
        let targets = in_order(targets.collect(), random);
        if targets.windows(2).any(|pair| pair[0].priority == pair[1].priority) {
            self.limit_validity(SHORT_VALIDITY);
        }
        // The root as a target says that the service is not offered (RFC 2782).
        for target in targets.iter().filter(|target| !target.target.is_root()).take(MAX_ENTRIES) {
            self.add_addresses(transport, target.target.clone(), target.port).await;
        }
        !targets.is_empty()
    }

    async fn add_addresses(&mut self, transport: Transport, host: Name, port: u16) {
        let room = MAX_ENTRIES - self.located.destinations.len();
        if room == 0 {
            return;
        }
        match self.resolver.dns.lookup_ip(host).await {
            Ok(found) => {
                self.expire_at(found.valid_until());
                let addresses = found.iter().take(room).map(|ip| SocketAddr::new(ip, port));
                let destinations = addresses.map(|address| Destination { transport, address });
                self.located.destinations.extend(destinations);
            }
            Err(error) => self.failed(&error),
        }
    }

    async fn records(&mut self, name: Name, kind: RecordType) -> Vec<RData> {
        match self.resolver.dns.lookup(name, kind).await {
            Ok(found) => {
                self.expire_at(found.valid_until());
                found.answers().iter().map(|record| record.data.clone()).collect()
            }
            Err(error) => {
                self.failed(&error);
                Vec::new()
            }
        }
    }

    fn failed(&mut self, error: &NetError) {
        if !error.is_no_records_found() {
            self.limit_validity(SHORT_VALIDITY);
        }
    }

    fn expire_at(&mut self, end: Instant) {
        self.limit_validity(end.saturating_duration_since(Instant::now()));
    }

    fn limit_validity(&mut self, limit: Duration) {
        self.located.valid_for = self.located.valid_for.min(limit);
    }
}

/// The SRV names in the NAPTR records that we can use. Once one order has any, later orders are
/// not considered (RFC 2915 2).
fn pointed_to(mut pointers: Vec<NAPTR>, ours: &[Transport]) -> Vec<(Transport, Name)> {
    pointers.sort_by_key(|pointer| (pointer.order, pointer.preference));
    let usable = pointers.into_iter().filter_map(|pointer| {
        let transport = match &*pointer.services.to_ascii_uppercase() {
            b"SIP+D2U" => Transport::Udp,
            b"SIP+D2T" => Transport::Tcp,
            b"SIPS+D2T" => Transport::Tls,
            _ => return None,
        };
        (pointer.flags.eq_ignore_ascii_case(b"s") && ours.contains(&transport))
            .then_some((pointer.order, (transport, pointer.replacement)))
    });
    let mut first = None;
    let best = usable.take_while(|(order, _)| *first.get_or_insert(*order) == *order);
    best.map(|(_, service)| service).take(MAX_ENTRIES).collect()
}

/// By priority, and within one priority by repeated draws in proportion to weight (RFC 2782).
/// `random` gives a number below its argument.
fn in_order(mut targets: Vec<SRV>, mut random: impl FnMut(u64) -> u64) -> Vec<SRV> {
    // A weight of 0 keeps a very small chance, and equals have equal ones.
    let share = |target: &SRV| u64::from(target.weight) * 1000 + 1;
    targets.sort_by_key(|target| target.priority);
    for peers in targets.chunk_by_mut(|one, other| one.priority == other.priority) {
        for next in 0..peers.len() {
            let (draw, mut sum) = (random(peers[next..].iter().map(share).sum()), 0);
            let drawn = peers[next..].iter().position(|target| {
                sum += share(target);
                draw < sum
            });
            peers.swap(next, next + drawn.unwrap_or(0));
        }
    }
    targets
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sip::Ids;

    #[test]
    fn priority_decides_first_and_weight_shares_the_rest() {
        let targets = [(20, 900, 1), (10, 10, 2), (10, 30, 3), (10, 0, 4)]
            .map(|(priority, weight, port)| SRV::new(priority, weight, port, Name::root()));
        let (mut ids, mut firsts) = (Ids::new(1), [0; 5]);
        for _ in 0..1000 {
            let order = in_order(targets.to_vec(), |bound| ids.random() % bound);
            assert_eq!(order[3].port, 1);
            firsts[usize::from(order[0].port)] += 1;
        }
        assert!((700..800).contains(&firsts[3]) && firsts[4] < 5, "{firsts:?}");
    }

    #[test]
    fn only_the_best_order_of_the_services_that_we_have_is_followed() {
        let pointers =
            [(30, 1, "SIP+D2U"), (20, 2, "sip+d2u"), (20, 1, "SIP+D2T"), (10, 1, "SIPS+D2T")].map(
                |(order, preference, service)| {
                    let name = Name::from_ascii(format!("n{order}-{preference}.")).unwrap();
                    NAPTR::new(
                        order,
                        preference,
                        [b'S'].into(),
                        service.as_bytes().into(),
                        [].into(),
                        name,
                    )
                },
            );
        let followed = |ours| format!("{:?}", pointed_to(pointers.to_vec(), ours));
        let both = followed(&[Transport::Udp, Transport::Tcp]);
        assert_eq!(both, r#"[(Tcp, Name("n20-1.")), (Udp, Name("n20-2."))]"#);
        assert_eq!(followed(&[Transport::Udp]), r#"[(Udp, Name("n20-2."))]"#);
    }
}
