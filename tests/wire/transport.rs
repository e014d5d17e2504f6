//! UDP and TCP, IPv4 and IPv6.

use std::io::{Read, Write};
use std::net::{Shutdown, SocketAddr};

use crate::support::{BOB, Over, Phone, Server};

const DUAL_STACK: &str =
    "sip.listen = ['udp:127.0.0.1:0', 'tcp:127.0.0.1:0', 'udp:[::1]:0', 'tcp:[::1]:0']";

fn padding(length: usize) -> String {
    format!("X-Padding: {}", "x".repeat(length))
}

/// The URI of a phone that is to be reached over TCP.
fn over_tcp(phone: &Phone) -> String {
    phone.listen();
    phone.uri() + ";transport=tcp"
}

#[test]
fn a_call_crosses_between_any_transports_and_address_families() {
    let server = Server::start(DUAL_STACK);
    let ways = || server.listeners.iter().copied().zip(["UDP", "TCP", "UDP", "TCP"]);
    for ((near, inward), (far, outward)) in ways().flat_map(|way| ways().map(move |it| (way, it))) {
        let (mut caller, mut callee) = (Phone::new(near), Phone::new(far));
        if inward == "TCP" {
            caller.connect(near);
        }
        let onward = if outward == "TCP" { over_tcp(&callee) } else { callee.uri() };
        caller.invite(BOB, &onward, &[]);

        let call = caller.complete(&mut callee);
        let via = call.invite.header("Via");
        assert!(via.starts_with(&format!("SIP/2.0/{outward} {far};")), "{via}");
        assert_eq!(call.invite.over == Over::Udp(far), outward == "UDP");
        assert!(call.invite.header("Contact").contains(&far.to_string()));
        assert_eq!(call.answer.over, caller.next_hop);
        assert!(call.answer.header("Contact").contains(&near.to_string()));
    }
}

#[test]
fn all_workers_share_one_connection_to_a_peer() {
    let server = Server::start("sip.workers = 3");
    let (mut caller, mut callee) = (Phone::new(server.sip), Phone::new(server.sip));
    caller.connect(server.sip);
    let onward = over_tcp(&callee);
    for _ in 0..20 {
        caller.invite(BOB, &onward, &[]);
        caller.complete(&mut callee);
    }
    assert_eq!(callee.connections(), 1);
    server.await_metric("mmtel_tcp_connections", 2);
    server.await_metric("mmtel_calls_active", 0);
}

#[test]
fn a_connection_that_the_peer_opened_carries_our_requests_to_its_address() {
    let server = Server::start("sip.workers = 2");
    let (caller, mut callee) = (Phone::new(server.sip), Phone::new(server.sip));
    callee.connect(server.sip);
    callee.send(callee.next_hop, &callee.options(server.sip));
    callee.expect("200");
    let mut stream = callee.stream(callee.next_hop);

    // Nothing listens at the connection's source port, so only reuse can reach it.
    caller.invite(BOB, &format!("sip:{};transport=tcp", stream.local_addr().unwrap()), &[]);
    let mut start = [0; 6];
    stream.read_exact(&mut start).unwrap();
    assert_eq!(&start, b"INVITE");
}

#[test]
fn two_workers_keep_the_messages_of_each_call_in_order() {
    ["0s", "2ms"].into_iter().for_each(keeps_order_in_batches_of);
}

fn keeps_order_in_batches_of(interval: &str) {
    let server = Server::start(&format!("sip.workers = 2\nsip.batch_interval = '{interval}'"));
    let (mut caller, mut callee) = (Phone::new(server.sip), Phone::new(server.sip));
    for _ in 0..10 {
        caller.invite(BOB, &callee.uri(), &[]);
        let invite = callee.expect("INVITE");
        let statuses: Vec<_> = (0..20).map(|step| format!("183 Step {step}")).collect();
        statuses.iter().for_each(|status| callee.reply(&invite, status, &[]));
        callee.reply(&invite, "486 Busy Here", &[]);
        statuses.iter().for_each(|status| _ = caller.expect(&format!("{status}\r")));
        let busy = caller.expect("486");
        caller.follow(&busy, "ACK");
        callee.expect("ACK");
    }
    server.await_metric("mmtel_calls_active", 0);
}

#[test]
fn a_response_whose_connection_has_gone_is_sent_to_the_port_in_via() {
    let server = Server::start("");
    let (mut caller, mut callee) = (Phone::new(server.sip), Phone::new(server.sip));
    caller.listen();
    caller.connect(server.sip);
    caller.invite(BOB, &callee.uri(), &[]);
    let invite = callee.expect("INVITE");
    server.await_metric("mmtel_tcp_connections", 1);
    caller.stream(caller.next_hop).shutdown(Shutdown::Both).unwrap();
    server.await_metric("mmtel_tcp_connections", 0);

    callee.reply(&invite, "486 Busy Here", &[]);
    assert_eq!(caller.expect("486").over, Over::Tcp(1));
}

#[test]
fn messages_are_found_however_the_stream_is_cut() {
    let server = Server::start("");
    let mut phone = Phone::new(server.sip);
    phone.connect(server.sip);
    let requests: String = (0..3).map(|_| phone.options(server.sip)).collect();
    requests.split_inclusive(|_| true).for_each(|letter| phone.send(phone.next_hop, letter));
    phone.send(phone.next_hop, &(0..3).map(|_| phone.options(server.sip)).collect::<String>());
    (0..6).for_each(|_| _ = phone.expect("200"));
}

#[test]
fn a_peer_that_closes_its_side_still_gets_its_answer() {
    let server = Server::start("");
    let mut phone = Phone::new(server.sip);
    phone.connect(server.sip);
    let (mut stream, mut answer) = (phone.stream(phone.next_hop), String::new());
    stream.write_all(phone.options(server.sip).as_bytes()).unwrap();
    stream.shutdown(Shutdown::Write).unwrap();
    stream.read_to_string(&mut answer).unwrap();
    assert!(answer.starts_with("SIP/2.0 200"), "{answer}");
}

#[test]
fn a_ping_is_answered_and_our_own_quiet_connections_are_pinged() {
    let server = Server::start("tcp.keep_alive = '300ms'");
    let (mut caller, mut callee) = (Phone::new(server.sip), Phone::new(server.sip));
    caller.connect(server.sip);
    caller.invite(BOB, &over_tcp(&callee), &[]);
    let call = caller.complete(&mut callee);

    let (mut ours, mut ping) = (callee.stream(call.invite.over), [0; 4]);
    for _ in 0..3 {
        ours.read_exact(&mut ping).unwrap();
        assert_eq!(&ping, b"\r\n\r\n");
        ours.write_all(b"\r\n").unwrap();
    }

    let (mut theirs, mut answer) = (caller.stream(caller.next_hop), String::new());
    theirs.write_all(b"\r\n\r\n").unwrap();
    theirs.shutdown(Shutdown::Write).unwrap();
    theirs.read_to_string(&mut answer).unwrap();
    assert_eq!(answer, "\r\n");
    assert_eq!(server.metric("mmtel_errors_total"), 0.0);
}

#[test]
fn a_response_goes_to_the_port_in_via_unless_rport_asks_for_the_source() {
    let server = Server::start("");
    let (mut sender, mut named) = (Phone::new(server.sip), Phone::new(server.sip));
    sender.send(sender.next_hop, &named.options(server.sip));
    named.expect("200");

    sender.send(sender.next_hop, &named.options(server.sip).replace(";branch", ";rport;branch"));
    let answer = sender.expect("200");
    let via = answer.header("Via");
    assert!(via.contains(&format!(";rport={}", sender.address.port())), "{via}");
    assert!(via.contains(";received=127.0.0.1"), "{via}");
}

#[test]
fn via_and_contact_give_the_advertised_address() {
    for (advertise, host) in [("mmtel.test:5070", "mmtel.test"), ("127.0.0.7", "127.0.0.7")] {
        let server = Server::start(&format!("sip.advertise = '{advertise}'"));
        let port = if advertise == host { server.sip.port() } else { 5070 };
        let (mut caller, mut callee) = (Phone::new(server.sip), Phone::new(server.sip));
        caller.invite(BOB, &callee.uri(), &[]);

        let call = caller.complete(&mut callee);
        assert!(call.invite.header("Via").starts_with(&format!("SIP/2.0/UDP {host}:{port};")));
        for message in [call.invite, call.answer] {
            assert!(message.header("Contact").starts_with(&format!("<sip:{host}:{port}>")));
        }
    }
}

#[test]
fn connections_leave_from_the_listeners_address() {
    let server = Server::start("sip.listen = ['udp:127.0.0.9:0', 'tcp:127.0.0.9:0']");
    let local: SocketAddr = "127.0.0.1:0".parse().unwrap();
    let (caller, mut callee) = (Phone::at(local, server.sip), Phone::at(local, server.sip));
    caller.invite(BOB, &over_tcp(&callee), &[]);
    let invite = callee.expect("INVITE");
    assert_eq!(callee.stream(invite.over).peer_addr().unwrap().ip(), server.sip.ip());
}

#[test]
fn a_large_request_goes_over_tcp_and_the_next_small_one_over_udp() {
    let server = Server::start("");
    let (mut caller, mut callee) = (Phone::new(server.sip), Phone::new(server.sip));
    callee.listen();
    caller.invite(BOB, &callee.uri(), &[&padding(1400)]);
    let large = caller.complete(&mut callee).invite;
    caller.invite(BOB, &callee.uri(), &[]);
    let small = caller.complete(&mut callee).invite;

    assert_eq!((large.over, &large.header("Via")[..11]), (Over::Tcp(0), "SIP/2.0/TCP"));
    assert_eq!((small.over, &small.header("Via")[..11]), (Over::Udp(server.sip), "SIP/2.0/UDP"));
}

#[test]
fn a_peer_that_refuses_tcp_gets_large_requests_over_udp_and_is_not_asked_again() {
    let server = Server::start("");
    let (mut caller, mut callee) = (Phone::new(server.sip), Phone::new(server.sip));
    for length in [1400, 60_000] {
        caller.invite(BOB, &callee.uri(), &[&padding(length)]);
        let invite = caller.complete(&mut callee).invite;
        assert_eq!(
            (invite.over, &invite.header("Via")[..11]),
            (Over::Udp(server.sip), "SIP/2.0/UDP")
        );
        assert_eq!(invite.header("X-Padding").len(), length);
        callee.listen();
    }
    assert_eq!(server.metric("mmtel_errors_total kind=tcp_connect"), 1.0);
}

#[test]
fn every_worker_hears_that_its_connection_was_refused() {
    let server = Server::start("sip.workers = 3");
    let (mut caller, deaf) = (Phone::new(server.sip), Phone::new(server.sip));
    for _ in 0..12 {
        caller.invite(BOB, &(deaf.uri() + ";transport=tcp"), &[]);
        let failure = caller.expect("5");
        caller.follow(&failure, "ACK");
    }
    assert_eq!(server.metric("mmtel_errors_total kind=timeout"), 0.0);
}
