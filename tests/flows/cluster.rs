//! Calls whose messages reach other nodes than theirs, and calls that change nodes. The flows of
//! transfer run in a cluster too, and `completion::takeover` has the queues.

use super::support::*;
use crate::engine::cluster::Change;
use crate::engine::{Input, Trouble};
use crate::sim::SERVER;
use crate::sip::{Flow, Transport};

/// A call that passes once, through node 0.
fn one_pass() -> (Network, Cluster) {
    let net = Network::new().serving_only(BOB);
    let cluster = Cluster::new(&net);
    cluster.enter_at(0);
    (net, cluster)
}

#[test]
fn via_names_the_node_and_contact_the_cluster_and_a_call_that_stays_costs_no_mail() {
    let (net, cluster) = one_pass();
    let call = net.dial(ALICE, BOB);
    let invite = net.phone(BOB).expect(INVITE);
    assert!(invite.all(Name::Via).contains(" node0.example.net:5060;"));
    assert_eq!(invite.reply(200).all(Name::Contact), format!("<sip:{SERVER}>"));
    let answer = call.expect(200);
    assert_eq!(answer.all(Name::Contact), format!("<sip:{SERVER}>"));
    answer.ack().hang_up();
    net.run_out();
    assert_eq!(cluster.posted(), 0);
}

#[test]
fn prack_update_ack_and_bye_may_each_reach_another_node() {
    let (net, cluster) = one_pass();
    let call = net.dial_with(ALICE, BOB, audio().and("Supported: 100rel"));
    let invite = net.phone(BOB).expect(INVITE);
    invite.reply_reliably(183, 1, audio());
    let progress = call.expect(183);

    cluster.enter_at(1);
    let prack = progress.prack(with(""));
    invite.line().expect(PRACK).reply(200);
    invite.pracked(1);
    prack.expect(200);
    cluster.enter_at(2);
    let update = progress.line().send(UPDATE, offer(2, &["sendrecv"]));
    invite.line().expect(UPDATE).reply_with(200, offer(2, &["sendrecv"]));
    update.expect(200);
    invite.reply_with(200, with(""));
    call.expect(200).ack();
    invite.line().expect(ACK);

    assert_eq!(cluster.calls(), [1, 0, 0]);
    invite.line().hang_up();
    net.run_out();
}

#[test]
fn a_reinvite_is_cancelled_through_another_node() {
    let (net, cluster) = one_pass();
    let (alice, bob) = net.connect(ALICE, BOB);
    cluster.enter_at(1);
    let reinvite = alice.send(INVITE, offer(2, &["sendonly"]));
    let arrived = bob.expect(INVITE);
    arrived.reply(100);
    net.pass(MOMENT);
    reinvite.cancel("");
    net.phone(BOB).expect(CANCEL);
    arrived.reply(487);
    reinvite.expect(487);
    alice.hang_up();
    net.run_out();
}

#[test]
fn a_tag_of_no_estate_or_of_no_call_gets_481() {
    let (net, cluster) = one_pass();
    for (estate, posted) in [("7777", 1), ("0002", 2), ("0000", 2)] {
        let (peer, to) = (Peer::new(&net), format!("To: <{}>;tag={estate}0123456789ab1", sip(BOB)));
        peer.request("BYE", &format!("sip:{SERVER}"), &to, b"");
        peer.expect("SIP/2.0 481");
        assert_eq!(cluster.posted(), posted);
    }
    net.run_out();
}

#[test]
fn a_request_waits_for_the_adopter_of_its_call() {
    let (net, cluster) = one_pass();
    let (alice, bob) = net.connect(ALICE, BOB);
    net.wait(1);
    cluster.lose(estate(0));

    // The node that has lost the call is no different from the others now.
    let hold = alice.send(INVITE, offer(2, &["sendonly"]));
    net.wait(5);
    hold.expect_nothing();
    net.phone(BOB).expect_nothing();
    assert!(net.records().is_empty());
    cluster.adopt(estate(0), 2, false);
    bob.expect(INVITE).reply_with(200, offer(2, &["recvonly"]));
    hold.expect(200).ack();
    bob.expect(ACK);

    assert_eq!(cluster.calls(), [0, 0, 1]);
    bob.hang_up();
    net.run_out();
}

#[test]
fn of_the_requests_that_have_timed_out_in_an_inbox_only_a_bye_is_acted_on() {
    let (net, cluster) = one_pass();
    let (alice, bob) = net.connect(ALICE, BOB);
    net.wait(1);
    cluster.lose(estate(0));
    alice.send(INVITE, offer(2, &["sendonly"]));
    alice.send(BYE, with(""));
    net.wait(1);
    cluster.adopt(estate(0), 1, true);
    bob.expect(BYE).reply(200);
    net.run_out();
}

#[test]
fn replaces_is_followed_through_passes_on_three_nodes_and_its_cancel_finds_the_way() {
    let net = Network::new().with(BOB, forwards(&[], CAROL));
    let cluster = Cluster::new(&net);
    // The nodes are drawn, so some of these calls have each of their passes on another.
    let calls = [(); 16].map(|()| {
        let (before, call) = (cluster.calls(), net.dial(ALICE, BOB));
        let invite = net.phone(CAROL).expect(INVITE);
        invite.reply(200);
        call.expect(181);
        let alice = call.expect(200).ack();
        net.phone(CAROL).expect(ACK);
        let is_spread = cluster.calls().iter().zip(before).all(|(now, before)| *now > before);

        let replaces = audio().and(&format!("Replaces: {}", alice.as_replaces()));
        let call = net.dial_with(DAVE, &format!("sip:{SERVER}"), replaces);
        let replacing = net.phone(CAROL).expect(INVITE);
        assert_eq!(replacing.reply(180).all(Name::Replaces), invite.line().as_replaced());
        call.expect(180);
        call.cancel("");
        net.phone(CAROL).expect(CANCEL);
        replacing.reply(487);
        call.expect(487);
        alice.hang_up();
        invite.line().expect(BYE).reply(200);
        net.pass(MOMENT);
        is_spread
    });
    assert!(calls.contains(&true));
    net.run_out();
}

#[test]
fn a_group_is_alerted_through_several_nodes_and_its_call_outlives_each_of_them() {
    for dead in 0..3 {
        let net = Network::new().with(BOB, super::flexible_alerting::pilot(json!({})));
        let cluster = Cluster::new(&net);
        let calls = [(); 4].map(|()| {
            let call = net.dial(ALICE, BOB);
            let [carol, dave] = [CAROL, DAVE].map(|member| net.phone(member).expect(INVITE));
            carol.reply(180);
            call.expect(180);
            dave.reply(200);
            net.phone(CAROL).expect(CANCEL);
            carol.reply(487);
            let alice = call.expect(200).ack();
            dave.line().expect(ACK);
            (alice, dave.line())
        });
        net.wait(1);
        assert!(cluster.calls().iter().all(|calls| *calls > 0));
        cluster.lose(estate(dead));
        cluster.adopt(estate(dead), (dead + 1) % 3, false);
        for (alice, dave) in calls {
            dave.renegotiate(&alice, offer(2, &["sendonly"]), offer(2, &["recvonly"]));
            alice.hang_up();
            dave.expect(BYE).reply(200);
        }
        net.run_out();
    }
}

#[test]
fn a_new_call_that_lay_in_the_socket_while_the_node_lost_its_estate_is_left_to_its_repeat() {
    let (net, cluster) = one_pass();
    let (peer, arrived) = (Peer::new(&net), net.now());
    let invite = format!(
        "INVITE {0} SIP/2.0\r\nVia: SIP/2.0/UDP {PEER};branch=z9hG4bK1\r\nFrom: <{0}>;tag=1\r\n\
         To: <{0}>\r\nCall-ID: 1\r\nCSeq: 1 INVITE\r\nMax-Forwards: 0\r\n\r\n",
        sip(BOB)
    );
    net.wait(6);
    cluster.tell(0, || Input::Cluster(Change::Founded(estate(7))));
    let flow = Flow { transport: Transport::Udp, listener: 0, remote: PEER };
    net.input(Input::Queued { flow, bytes: invite.as_bytes(), arrived });
    cluster.tell(0, || Input::Turn { spare: true });
    peer.expect_nothing();
    peer.send(invite.as_bytes());
    peer.expect("SIP/2.0 100");
}

#[test]
fn mail_that_cannot_be_read_is_reported() {
    let (net, _) = one_pass();
    for bytes in [&b""[..], b"\x02{}\n", b"\x01{\"request\":{}}\n", b"\x01no line"] {
        net.input(Input::Cluster(Change::Mail { bytes: bytes.into(), late: false }));
    }
    assert_eq!(net.troubles(), [Trouble::Restore; 4]);
    net.run_out();
}
