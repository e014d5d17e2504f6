//! Next hops that are names (RFC 3263), against a name server on loopback.

use std::net::{SocketAddr, UdpSocket};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::Duration;

use hickory_resolver::proto::op::{Message, ResponseCode};
use hickory_resolver::proto::rr::rdata::{NAPTR, SRV};
use hickory_resolver::proto::rr::{Name, RData, Record};

use crate::support::certificates::Authority;
use crate::support::{BOB, Over, Phone, Server, eventually};

#[derive(Default)]
struct Zone {
    records: Vec<Record>,
    /// Such as `SRV _sip._udp.scscf.test.`
    questions: Vec<String>,
}

/// A server whose only name server answers from `zone`.
struct Network {
    server: Server,
    zone: Arc<Mutex<Zone>>,
}

impl Network {
    fn start(settings: &str) -> Self {
        let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
        socket.set_read_timeout(Some(Duration::from_millis(200))).unwrap();
        let address = socket.local_addr().unwrap();
        let zone = Arc::<Mutex<Zone>>::default();
        let served = Arc::downgrade(&zone);
        thread::spawn(move || {
            let mut buffer = [0; 2048];
            while let Some(zone) = served.upgrade() {
                if let Ok((length, client)) = socket.recv_from(&mut buffer) {
                    let answer = answer(&mut zone.lock().unwrap(), &buffer[..length]);
                    socket.send_to(&answer, client).unwrap();
                }
            }
        });
        let dns = format!("dns = {{ servers = ['{address}'], timeout = '10s' }}");
        Self { server: Server::start(&format!("{dns}\n{settings}")), zone }
    }

    fn add(&self, owner: &str, data: RData) {
        self.zone.lock().unwrap().records.push(Record::from_rdata(name(owner), 60, data));
    }

    /// A phone with an address record.
    fn host(&self, host: &str, listener: SocketAddr) -> Phone {
        let phone = Phone::new(listener);
        self.add(host, phone.address.ip().into());
        phone
    }

    /// A phone that an SRV record points to.
    fn target(&self, service: &str, priority: u16, host: &str) -> Phone {
        let phone = self.host(host, self.server.sip);
        self.add(service, RData::SRV(SRV::new(priority, 1, phone.address.port(), name(host))));
        phone
    }

    fn pointer(&self, order: u16, service: &str, replacement: &str) {
        let (flags, service) = ([b's'].into(), service.as_bytes().into());
        let pointer = NAPTR::new(order, 10, flags, service, [].into(), name(replacement));
        self.add("scscf.test", RData::NAPTR(pointer));
    }

    fn call(&self, onward: &str) -> Phone {
        let caller = Phone::new(self.server.sip);
        caller.invite(BOB, onward, &[]);
        caller
    }

    fn questions(&self) -> Vec<String> {
        let mut questions = self.zone.lock().unwrap().questions.clone();
        questions.dedup();
        questions
    }
}

fn name(text: &str) -> Name {
    Name::from_ascii(format!("{text}.")).unwrap()
}

fn answer(zone: &mut Zone, request: &[u8]) -> Vec<u8> {
    let request = Message::from_vec(request).unwrap();
    let query = &request.queries[0];
    zone.questions.push(format!("{} {}", query.query_type(), query.name()));
    let mut response = Message::response(request.metadata.id, request.metadata.op_code);
    let named = || zone.records.iter().filter(|record| record.name == *query.name());
    if named().next().is_none() {
        response.metadata.response_code = ResponseCode::NXDomain;
    }
    response.add_query(query.clone());
    response.add_answers(named().filter(|it| it.record_type() == query.query_type()).cloned());
    response.to_vec().unwrap()
}

#[test]
fn naptr_picks_the_transport_and_srv_the_port_and_the_answer_is_kept() {
    let network = Network::start("");
    network.pointer(30, "SIP+D2U", "_sip._udp.scscf.test");
    network.pointer(20, "SIP+D2T", "_sip._tcp.pool.test");
    network.pointer(10, "SIPS+D2T", "_sips._tcp.scscf.test");
    let mut callee = network.target("_sip._tcp.pool.test", 0, "one.test");
    callee.listen();

    for _ in 0..2 {
        assert_eq!(network.call("sip:scscf.test").complete(&mut callee).invite.over, Over::Tcp(0));
    }
    assert_eq!(
        network.questions(),
        ["NAPTR scscf.test.", "SRV _sip._tcp.pool.test.", "A one.test."]
    );
}

#[test]
fn a_transport_in_the_uri_skips_naptr_and_a_port_skips_srv() {
    let network = Network::start("");
    let mut by_service = network.target("_sip._udp.scscf.test", 0, "one.test");
    network.call("sip:scscf.test;transport=udp").complete(&mut by_service);
    let mut by_port = network.host("two.test", network.server.sip);
    network.call(&format!("sip:two.test:{}", by_port.address.port())).complete(&mut by_port);

    assert_eq!(network.questions(), ["SRV _sip._udp.scscf.test.", "A one.test.", "A two.test."]);
}

#[test]
fn a_name_may_have_only_an_ipv6_address() {
    let network = Network::start("sip.listen = ['udp:127.0.0.1:0', 'udp:[::1]:0']");
    let ipv6 = network.server.listeners[1];
    let mut callee = network.host("six.test", ipv6);
    let mut caller = network.call(&format!("sip:six.test:{}", callee.address.port()));
    assert_eq!(caller.complete(&mut callee).invite.over, Over::Udp(ipv6));
}

#[test]
fn a_request_fails_over_past_a_503_a_silence_and_a_refused_connection() {
    let network = Network::start("sip.failover_after = '1s'");
    let mut overloaded = network.target("_sip._udp.scscf.test", 10, "one.test");
    let mut silent = network.target("_sip._udp.scscf.test", 20, "two.test");
    let _refusing = network.target("_sip._tcp.scscf.test", 10, "three.test");
    let mut working = network.target("_sip._tcp.scscf.test", 20, "four.test");
    working.listen();

    let mut caller = network.call("sip:scscf.test");
    let first = overloaded.expect("INVITE");
    overloaded.reply(&first, "503 Service Unavailable", &[]);
    let second = silent.expect("INVITE");
    let last = caller.complete(&mut working).invite;

    assert_eq!(first.header("Call-ID"), last.header("Call-ID"));
    assert_ne!(first.header("Via"), second.header("Via"));
    assert_eq!(network.server.metric("mmtel_errors_total kind=tcp_connect"), 1.0);
}

#[test]
fn targets_of_one_priority_share_the_calls() {
    let network = Network::start("sip.failover_after = '30s'");
    let mut pool = ["one.test", "two.test"].map(|it| network.target("_sip._udp.scscf.test", 0, it));
    let mut calls = [0, 0];
    eventually("both to be called", || {
        let _caller = network.call("sip:scscf.test");
        let (index, invite) =
            eventually("a call", || (0..2).find_map(|at| Some((at, pool[at].poll()?))));
        pool[index].reply(&invite, "486 Busy Here", &[]);
        pool[index].expect("ACK");
        calls[index] += 1;
        (!calls.contains(&0)).then_some(())
    });
}

#[test]
fn a_name_that_does_not_exist_fails_the_call() {
    let network = Network::start("");
    network.call("sip:nowhere.test").expect("5");
    let asked = ["NAPTR ", "SRV _sip._udp.", "SRV _sip._tcp.", "A "];
    assert_eq!(network.questions(), asked.map(|start| format!("{start}nowhere.test.")));
    network.server.await_metric("mmtel_errors_total kind=unreachable", 1);
    network.server.await_log("nowhere.test");
}

#[test]
fn a_silent_name_server_fails_that_call_and_holds_up_no_other() {
    let server = Server::start("dns.timeout = '200ms'");
    let [mut waiting, mut caller, mut callee] = [0; 3].map(|_| Phone::new(server.sip));
    waiting.invite(BOB, "sip:scscf.test", &[]);
    caller.invite(BOB, &callee.uri(), &[]);
    caller.complete(&mut callee);
    waiting.expect("5");
}

#[test]
fn a_tls_server_has_to_prove_the_name_in_the_uri_and_not_the_one_that_dns_gave() {
    let authority = Authority::new();
    let network = Network::start(&authority.settings());
    authority.issue("scscf", "DNS:scscf.test,DNS:one.test");
    let (peer, address) = authority.listen("scscf");
    let target = || RData::SRV(SRV::new(0, 1, address.port(), name("one.test")));
    network.add("one.test", address.ip().into());
    network.add("_sips._tcp.other.test", target());
    network.add("_sips._tcp.pool.test", target());
    network.pointer(10, "SIPS+D2T", "_sips._tcp.pool.test");
    network.pointer(20, "SIP+D2U", "_sip._udp.pool.test");

    network.call("sips:other.test").expect("500");
    assert!(network.server.await_log("kind=tls").contains("not valid for name"));
    assert!(!peer.output().contains("INVITE"));

    let _caller = network.call("sip:scscf.test");
    assert!(peer.expect("INVITE").header("Via").starts_with("SIP/2.0/TLS"));

    // The connection that is open now is no proof of the other name.
    let _caller = network.call("sips:other.test");
    network.server.await_metric("mmtel_tcp_connections", 2);
    assert!(!peer.output().contains("other.test;lr"));
}
