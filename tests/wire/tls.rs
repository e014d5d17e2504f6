//! SIP over TLS, against OpenSSL and Kamailio.

use std::fs::{self, File};
use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::process::Command;
use std::thread;
use std::time::Duration;

use crate::support::certificates::{Authority, Openssl};
use crate::support::{BOB, DOMAIN, PATIENCE, Phone, Ports, Process, Server, eventually};

fn verifying(authority: &Authority) -> Server {
    let clients = format!("tls.client_authorities = '{}'", authority.path("authority.pem"));
    Server::start(&(authority.settings() + &clients))
}

fn over_tls(request: &str) -> String {
    request.replace("SIP/2.0/UDP", "SIP/2.0/TLS")
}

/// Sends an OPTIONS, and gives the text by which its answer is known.
fn ask(client: &mut Openssl, server: &Server) -> String {
    let request = over_tls(&Phone::new(server.sip).options(server.sip));
    client.send(&request);
    request.lines().find(|line| line.starts_with("Call-ID")).unwrap().to_owned() + "\r\n"
}

fn assert_served(client: &mut Openssl, server: &Server) {
    let answer = ask(client, server);
    client.await_text(&answer);
}

#[test]
fn a_call_comes_from_kamailio_and_returns_to_it_with_both_sides_verified() {
    let (authority, ports) = (Authority::new(), Ports::reserve());
    let server = verifying(&authority);
    authority.issue("proxy", "IP:127.0.0.1");
    let [udp, tls] = [0, 1].map(|index| SocketAddr::from(([127, 0, 0, 1], ports.first + index)));
    let config = include_str!("tls-proxy.cfg")
        .replace("@UDP@", &udp.port().to_string())
        .replace("@TLS@", &tls.port().to_string())
        .replace("@FILES@", &authority.path(""));
    fs::write(authority.path("proxy.cfg"), config).unwrap();
    let mut kamailio = Command::new("/usr/sbin/kamailio");
    kamailio.args(["-DD", "-f", &authority.path("proxy.cfg"), "-Y", &authority.path("")]);
    let log = authority.path("proxy.log");
    let mut proxy = Process::spawn(kamailio.stderr(File::create(&log).unwrap()));
    let mut probe = Phone::new(udp);
    eventually("Kamailio to start", || {
        assert!(proxy.0.try_wait().unwrap().is_none(), "scripts/test installs its TLS module");
        probe.send(probe.next_hop, &probe.options(udp));
        thread::sleep(Duration::from_millis(50));
        probe.poll()
    });

    let (mut caller, mut callee) = (Phone::new(udp), Phone::new(udp));
    let ours = format!("sip:{};transport=tls", server.listeners[1]);
    let route = format!("Route: <{ours};lr>, <sip:{tls};transport=tls;lr>, <{};lr>", callee.uri());
    caller.call(BOB, &[&route]);
    let call = caller.complete(&mut callee);

    let via = format!("SIP/2.0/TLS {}", server.listeners[1]);
    assert!(call.invite.headers("Via")[1].starts_with(&via), "{}", call.invite.text);
    for message in [&call.invite, &call.answer] {
        assert_eq!(message.header("Contact"), format!("<{ours}>"));
    }
    server.await_metric("mmtel_calls_active", 0);
    assert_eq!(server.metric("mmtel_errors_total"), 0.0);
}

#[test]
fn a_sips_call_gets_sips_contacts_and_large_messages_cross_whole() {
    let authority = Authority::new();
    let server = Server::start(&authority.settings());
    let (ours, phone) = (server.listeners[1], Phone::new(server.sip));
    let (mut callee, onward) = authority.listen("mmtel");
    let mut caller = authority.connect(ours, "-tls1_2");

    let (uri, padding) = (format!("sips:{BOB}@{DOMAIN}"), "x".repeat(60_000));
    let lines = [&*format!("Route: <sips:{onward};lr>"), &format!("X-Padding: {padding}")];
    caller.send(&over_tls(&phone.compose("INVITE", &uri, &uri, &lines)));
    let invite = callee.expect("INVITE");
    assert_eq!(invite.header("X-Padding"), padding);
    assert_eq!(invite.header("Contact"), format!("<sips:{ours}>"));

    // OpenSSL takes some first letters of its input for commands.
    callee.send(&format!("\r\n{}", phone.response(&invite, "180 Ringing", &[])));
    assert_eq!(caller.expect("SIP/2.0 180").header("Contact"), format!("<sips:{ours}>"));
}

#[test]
fn a_server_of_another_authority_or_address_is_told_nothing() {
    let (authority, stranger) = (Authority::new(), Authority::new());
    let server = Server::start(&authority.settings());
    stranger.issue("peer", "IP:127.0.0.1");
    authority.issue("peer", "IP:127.0.0.2");
    for (failures, issuer) in [(1, &stranger), (2, &authority)] {
        let ((peer, address), mut caller) = (issuer.listen("peer"), Phone::new(server.sip));
        caller.invite(BOB, &format!("sips:{address}"), &[]);
        caller.expect("500");
        server.await_metric("mmtel_errors_total kind=tls", failures);
        peer.await_text("alert");
        assert!(!peer.output().contains("INVITE"));
    }
    server.await_metric("mmtel_tcp_connections", 0);
}

#[test]
fn a_client_needs_a_certificate_of_the_authority_if_one_is_named() {
    let (authority, stranger) = (Authority::new(), Authority::new());
    let server = verifying(&authority);
    let identity = |issuer: &Authority| {
        issuer.issue("client", "DNS:scscf.test");
        format!("-cert {} -key {}", issuer.path("client.pem"), issuer.path("client.key"))
    };
    for (failures, arguments) in [(1, String::new()), (2, identity(&stranger))] {
        let mut client = authority.connect(server.listeners[1], &arguments);
        ask(&mut client, &server);
        server.await_metric("mmtel_errors_total kind=tls", failures);
    }
    assert_eq!(server.metric("mmtel_sip_messages_total"), 0.0);
    assert_served(&mut authority.connect(server.listeners[1], &identity(&authority)), &server);
}

#[test]
fn a_renewed_certificate_serves_new_connections_and_leaves_open_ones_alone() {
    let authority = Authority::new();
    let mut server = Server::start(&authority.settings());
    let shown = |server: &Server| {
        let mut client = authority.connect(server.listeners[1], "");
        assert_served(&mut client, server);
        client.output()
    };
    let install = |name: &str, end: &str| {
        let [new, used] = [name, "mmtel"].map(|it| authority.path(&format!("{it}.{end}")));
        fs::rename(new, used).unwrap();
    };
    let mut first = authority.connect(server.listeners[1], "");
    assert_served(&mut first, &server);

    authority.issue("second", "IP:127.0.0.1");
    install("second", "pem");
    assert!(server.await_log("certificates in use are kept").contains("mmtel.key: it is not"));
    assert!(shown(&server).contains("= mmtel"));
    install("second", "key");
    eventually("the renewal", || shown(&server).contains("= second").then_some(()));

    authority.issue("third", "IP:127.0.0.1");
    ["pem", "key"].iter().for_each(|end| install("third", end));
    server.reload("");
    assert!(shown(&server).contains("= third"));
    assert_served(&mut first, &server);
}

#[test]
fn plain_sip_and_a_handshake_that_stalls_cost_their_connections() {
    let authority = Authority::new();
    let server = Server::start(&(authority.settings() + "tcp.message_timeout = '2s'"));
    let plain = Phone::new(server.sip).options(server.sip);
    for (sent, kind) in [(plain.as_bytes(), "tls"), (b"\x16\x03\x01", "tcp_stalled")] {
        let (mut stream, mut heard) =
            (TcpStream::connect(server.listeners[1]).unwrap(), Vec::new());
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        stream.write_all(sent).unwrap();
        stream.read_to_end(&mut heard).unwrap();
        assert!(!heard.starts_with(b"SIP"));
        server.await_metric(&format!("mmtel_errors_total kind={kind}"), 1);
    }
    assert_served(&mut authority.connect(server.listeners[1], ""), &server);
}
