//! The four transaction machines, the choice of transport, and failover, packet by packet.

use std::net::SocketAddr;
use std::time::Duration;

use super::support::*;
use crate::engine::{Input, Output};
use crate::sim::SERVER;
use crate::sip::{Destination, Listener, Message, Moment, Query, Transport};

/// When each of the packets that start so was sent, in milliseconds.
fn times(peer: &Peer, start: &str) -> Vec<u128> {
    let packets =
        peer.packets().into_iter().filter(|(_, packet)| packet.bytes.starts_with(start.as_bytes()));
    packets.map(|(at, _)| (at - Moment::ORIGIN).as_millis()).collect()
}

const UP_TO_T2: [u128; 10] = [500, 1500, 3500, 7500, 11500, 15500, 19500, 23500, 27500, 31500];

#[test]
fn an_invite_is_repeated_with_doubling_waits_and_times_out_as_408() {
    let net = Network::new();
    let peer = Peer::new(&net);
    peer.invite(BOB, "");
    net.pass(Duration::from_millis(31_999));
    assert_eq!(times(&peer, "INVITE"), [500, 1500, 3500, 7500, 15500, 31500]);
    net.pass(Duration::from_millis(1));
    peer.expect("SIP/2.0 408");
    net.assert_clean();
}

#[test]
fn a_provisional_response_stops_the_repeats_of_an_invite_and_answers_those_of_the_callers() {
    let net = Network::new();
    let peer = Peer::new(&net);
    let (sent, invite) = peer.invite(BOB, "");
    peer.send(&sent);
    peer.expect("SIP/2.0 100");
    peer.reply(&invite, 180, "");
    let ringing = peer.expect("SIP/2.0 180");
    peer.send(&sent);
    assert_eq!(peer.expect("SIP/2.0 180").bytes(), ringing.bytes());
    net.wait(100);
    peer.expect_nothing();
    peer.reply(&invite, 486, "");
    net.assert_clean();
}

#[test]
fn a_final_response_to_invite_is_repeated_until_its_ack() {
    for status in [200, 486] {
        for acknowledged in [false, true] {
            let net = Network::new();
            let peer = Peer::new(&net);
            let (_, invite) = peer.invite(BOB, "");
            peer.reply(&invite, status, "");
            let response = Message::parse(&peer.packets().pop().unwrap().1.bytes).unwrap();
            net.wait(2);
            if acknowledged {
                peer.follow("ACK", 1, &response, status != 200);
            }
            net.wait(40);
            assert_eq!(
                times(&peer, &format!("SIP/2.0 {status}")),
                UP_TO_T2[..if acknowledged { 2 } else { 10 }]
            );
            peer.follow("BYE", 2, &response, false);
            net.assert_clean();
        }
    }
}

#[test]
fn another_request_is_repeated_up_to_t2_and_its_response_answers_repeats() {
    let net = Network::new();
    let peer = Peer::new(&net);
    let route = "Route: <sip:192.0.2.1;lr>, <sip:192.0.2.9;lr>";
    peer.request("MESSAGE", &sip(BOB), route, b"");
    peer.expect("MESSAGE");
    net.assert_clean();
    assert_eq!(times(&peer, "MESSAGE"), UP_TO_T2);

    let sent = peer.request("MESSAGE", &sip(BOB), route, b"");
    let relayed = peer.expect("MESSAGE");
    peer.send(&sent);
    peer.expect_nothing();
    let response = peer.reply(&relayed, 202, "");
    peer.expect("SIP/2.0 202");
    peer.send(&response);
    peer.expect_nothing();
    net.wait(31);
    peer.send(&sent);
    peer.expect("SIP/2.0 202");
    net.assert_clean();
}

/// Field case.
#[test]
fn each_repeat_of_a_487_gets_an_ack_after_the_call_has_gone() {
    let net = Network::new();
    let peer = Peer::new(&net);
    let (sent, invite) = peer.invite(BOB, "");
    peer.send(String::from_utf8(sent).unwrap().replace("INVITE", "CANCEL").as_bytes());
    peer.expect("SIP/2.0 200");
    peer.follow("ACK", 1, &peer.expect("SIP/2.0 487"), true);
    // Our CANCEL waits for a provisional response (RFC 3261 9.1).
    peer.expect_nothing();
    peer.reply(&invite, 100, "");
    let cancel = peer.expect("CANCEL");
    assert_eq!(
        (cancel.branch(), cancel.all(Name::Route)),
        (invite.branch(), invite.all(Name::Route))
    );
    peer.reply(&cancel, 200, "");

    let terminated = peer.reply(&invite, 487, "");
    let ack = peer.expect("ACK");
    assert_eq!((ack.branch(), ack.recipient_tag(), net.load().calls), (invite.branch(), "peer", 0));
    net.wait(30);
    peer.send(&terminated);
    assert_eq!(peer.expect("ACK").bytes(), ack.bytes());
    net.assert_clean();
}

#[test]
fn each_repeat_of_a_200_gets_the_ack_again_after_the_call_has_gone() {
    let net = Network::new();
    let peer = Peer::new(&net);
    let (_, invite) = peer.invite(BOB, "");
    let answer = peer.reply(&invite, 200, "");
    peer.follow("BYE", 2, &peer.expect("SIP/2.0 200"), false);
    peer.expect("SIP/2.0 200");
    let ack = peer.expect("ACK");
    peer.reply(&peer.expect("BYE"), 200, "");

    peer.send(&answer);
    assert_eq!(peer.expect("ACK").bytes(), ack.bytes());
    peer.expect_nothing();
    net.assert_clean();
}

#[test]
fn a_cancel_that_matches_nothing_gets_481() {
    let net = Network::new();
    let peer = Peer::new(&net);
    peer.request("CANCEL", &sip(BOB), "", b"");
    peer.expect("SIP/2.0 481");
    net.assert_clean();
}

#[test]
fn a_response_goes_to_the_port_in_via_or_with_rport_to_the_source() {
    let net = Network::new();
    let peer = Peer::new(&net);
    peer.request(
        "OPTIONS",
        "sip:192.0.2.1",
        "Via: SIP/2.0/UDP host.example.net:7000;branch=z9hG4bKa, SIP/2.0/UDP b",
        b"",
    );
    let plain = peer.expect_packet("SIP/2.0 200");
    assert_eq!(plain.flow.remote, SocketAddr::new(PEER.ip(), 7000));
    assert!(
        String::from_utf8_lossy(&plain.bytes)
            .contains(";branch=z9hG4bKa;received=192.0.2.9, SIP/2.0/UDP b\r\n")
    );

    peer.request(
        "OPTIONS",
        "sip:192.0.2.1",
        "Via: SIP/2.0/UDP 192.0.2.9:7000;rport;branch=z9hG4bKb",
        b"",
    );
    let symmetric = peer.expect_packet("SIP/2.0 200");
    assert_eq!(symmetric.flow.remote, PEER);
    assert!(
        String::from_utf8_lossy(&symmetric.bytes)
            .contains(";branch=z9hG4bKb;received=192.0.2.9;rport=5060\r\n")
    );
    net.assert_clean();
}

fn with_tcp() -> Network {
    Network::configured(|settings| {
        settings.sip.tcp_threshold = 1300;
        settings.sip.listeners.push(Listener {
            transport: Transport::Tcp,
            bound: SERVER,
            advertised: "as.example.net:5070".into(),
            shared: None,
        });
    })
}

/// Field case.
#[test]
fn a_large_request_tries_tcp_and_a_refusal_is_remembered_for_a_minute() {
    let net = with_tcp();
    let peer = Peer::new(&net);
    let padding = format!("X-Padding: {}", "x".repeat(1000));
    let next = |lines: &str| {
        peer.offer(BOB, lines);
        let packet = peer.expect_packet("INVITE");
        let invite = Message::parse(&packet.bytes).unwrap();
        assert!(
            invite
                .all(Name::Via)
                .starts_with(&format!("SIP/2.0/{} ", packet.flow.transport.as_str()))
        );
        (packet, invite)
    };
    let finish = |invite: &Message| {
        peer.reply(invite, 486, "");
        peer.expect("ACK");
        peer.follow("ACK", 1, &peer.expect("SIP/2.0 486"), true);
    };

    let (large, invite) = next(&padding);
    assert!(invite.all(Name::Via).starts_with("SIP/2.0/TCP as.example.net:5070;"));
    net.wait(5);
    peer.expect_nothing();
    let (small, other) = next("");
    assert_eq!(small.flow.transport, Transport::Udp);
    finish(&other);

    net.input(Input::Undelivered(large));
    let again = peer.expect("INVITE");
    assert!(
        again.all(Name::Via).starts_with("SIP/2.0/UDP 192.0.2.1:5060;")
            && again.call_id() == invite.call_id()
    );
    finish(&again);
    for (pause, transport) in [(59, Transport::Udp), (1, Transport::Tcp)] {
        net.wait(pause);
        let (packet, invite) = next(&padding);
        assert_eq!(packet.flow.transport, transport);
        finish(&invite);
    }
    net.assert_clean();
}

#[test]
fn a_route_that_demands_tcp_fails_when_that_is_refused() {
    let net = with_tcp();
    let peer = Peer::new(&net);
    peer.offer(BOB, "Route: <sip:192.0.2.1;lr>, <sip:192.0.2.9;transport=tcp;lr>");
    net.input(Input::Undelivered(peer.expect_packet("INVITE")));
    peer.expect("SIP/2.0 500");
    net.assert_clean();
}

const BY_NAME: &str = "Route: <sip:192.0.2.1;lr>, <sip:SCSCF.example.net;lr>";

fn resolve(net: &Network, hosts: &[u8]) {
    let query = Query { host: "scscf.example.net".into(), port: None, transport: None };
    let destination = |host: &u8| Destination {
        transport: Transport::Udp,
        address: ([192, 0, 2, *host], 5060).into(),
    };
    net.input(Input::Resolved {
        query,
        destinations: hosts.iter().map(destination).collect(),
        valid_for: Duration::from_secs(30),
    });
}

#[test]
fn one_look_up_serves_all_who_wait_and_lasts_as_long_as_dns_says() {
    let net = Network::new();
    let peer = Peer::new(&net);
    let look_ups =
        || net.outputs(|output| matches!(output, Output::Resolve(_)).then_some(())).len();
    peer.offer(BOB, BY_NAME);
    peer.offer(CAROL, BY_NAME);
    resolve(&net, &[10]);
    peer.expect("INVITE");
    peer.expect("INVITE");
    peer.invite(DAVE, BY_NAME);
    assert_eq!(look_ups(), 1);

    net.assert_clean();
    peer.packets();
    peer.offer(BOB, BY_NAME);
    assert_eq!(look_ups(), 2);
    resolve(&net, &[]);
    peer.expect("SIP/2.0 500");
    net.assert_clean();
}

#[test]
fn silence_and_503_move_a_request_to_the_next_destination() {
    let net = Network::new();
    let peer = Peer::new(&net);
    peer.offer(BOB, BY_NAME);
    resolve(&net, &[10, 11, 12]);
    let first = peer.expect("INVITE");
    net.wait(2);
    let (_, packet) = peer.packets().pop().unwrap();
    let second = Message::parse(&packet.bytes).unwrap();
    assert_eq!(
        (packet.flow.remote.to_string(), second.call_id()),
        ("192.0.2.11:5060".into(), first.call_id())
    );
    assert_ne!(second.branch(), first.branch());

    peer.reply(&second, 503, "");
    peer.expect("ACK");
    let third = peer.expect_packet("INVITE");
    assert_eq!(third.flow.remote.to_string(), "192.0.2.12:5060");

    // The first was only slow.
    peer.reply(&first, 180, "");
    assert_eq!(peer.expect("CANCEL").branch(), first.branch());
    peer.reply(&Message::parse(&third.bytes).unwrap(), 486, "");
    peer.expect("ACK");
    peer.expect("SIP/2.0 486");
    net.assert_clean();
}

#[test]
fn a_request_with_a_folded_from_or_to_still_times_out() {
    let net = Network::new();
    let peer = Peer::new(&net);
    peer.invite(BOB, &format!("From: \"Alice\"\n <{}>;tag=raw", sip(ALICE)));
    net.wait(32);
    assert!(!times(&peer, "SIP/2.0 408").is_empty());
    net.assert_clean();
}

#[test]
fn an_invite_that_our_headers_take_past_the_limits_is_still_acknowledged() {
    let net = Network::new();
    let peer = Peer::new(&net);
    peer.offer(BOB, &"X-Filler: 1\n".repeat(crate::sip::MAX_HEADERS - 9));
    let sent = peer.expect_packet("INVITE").bytes;
    assert!(Message::parse(&sent).is_err());
    peer.reply(&Message::lenient(&sent), 486, "");
    peer.expect("ACK");
    peer.expect("SIP/2.0 486");
    net.assert_clean();
}
