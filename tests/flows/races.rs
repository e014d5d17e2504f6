//! The races of RFC 5407, by its section numbers, and their kin.

use super::support::*;

fn one_pass() -> Network {
    Network::new().serving_only(BOB)
}

/// 3.1.1.
#[test]
fn an_invite_repeated_after_our_200_is_absorbed() {
    let net = Network::new();
    let peer = Peer::new(&net);
    let (sent, invite) = peer.invite(BOB, "");
    peer.reply(&invite, 200, "");
    let answer = peer.expect("SIP/2.0 200");

    peer.send(&sent);
    peer.expect_nothing();
    peer.follow("ACK", 1, &answer, false);
    peer.expect("ACK");
    peer.send(&sent);
    peer.expect_nothing();
    peer.follow("BYE", 2, &answer, false);
    net.assert_clean();
}

/// 3.1.2 and 3.1.3; field case.
#[test]
fn a_cancel_after_our_200_changes_nothing_and_a_bye_before_the_ack_is_accepted() {
    let net = Network::new();
    let peer = Peer::new(&net);
    let (sent, invite) = peer.invite(BOB, "");
    peer.reply(&invite, 200, "");
    let answer = peer.expect("SIP/2.0 200");

    peer.send(String::from_utf8(sent).unwrap().replace("INVITE", "CANCEL").as_bytes());
    assert_eq!(peer.expect("SIP/2.0 200").method(), CANCEL);
    peer.expect_nothing();

    peer.follow("BYE", 2, &answer, false);
    assert_eq!(peer.expect("SIP/2.0 200").method(), BYE);
    peer.expect("ACK");
    peer.reply(&peer.expect("BYE"), 200, "");
    // 3.2.4: the ACK comes last of all.
    peer.follow("ACK", 1, &answer, false);
    net.wait(5);
    peer.expect_nothing();
    net.assert_clean();
}

/// Field case.
#[test]
fn a_200_that_crosses_our_cancel_gets_ack_and_bye_along_its_own_route() {
    let net = Network::new();
    let peer = Peer::new(&net);
    let (sent, invite) = peer.invite(BOB, "");
    peer.reply(&invite, 180, "Record-Route: <sip:early@192.0.2.9;lr>");
    peer.send(String::from_utf8(sent).unwrap().replace("INVITE", "CANCEL").as_bytes());
    assert!(peer.packets().iter().any(|(_, packet)| packet.bytes.starts_with(b"CANCEL")));

    peer.reply(
        &invite,
        200,
        "Record-Route: <sip:far@192.0.2.8;lr>\nRecord-Route: <sip:near@192.0.2.9;lr>",
    );
    for method in ["ACK", "BYE"] {
        let request = peer.expect(&format!("{method} sip:callee@"));
        assert_eq!(request.all(Name::Route), "<sip:near@192.0.2.9;lr>, <sip:far@192.0.2.8;lr>");
    }
    net.assert_clean();
}

/// Field case, at the no-reply timer.
#[test]
fn an_answer_that_crosses_the_no_reply_cancel_is_hung_up_and_the_diversion_goes_on() {
    let net = one_pass().with(BOB, forwards(&["no-answer"], CAROL));
    let call = net.dial(ALICE, BOB);
    let invite = net.phone(BOB).expect(INVITE);
    invite.reply(180);
    call.expect(180);
    net.wait(20);

    net.phone(BOB).expect(CANCEL);
    invite.reply(200);
    invite.line().expect(ACK);
    invite.line().expect(BYE).reply(200);
    call.expect(181);
    net.phone(CAROL).expect(INVITE).reply(200);
    call.expect(200).ack().hang_up();
    net.run_out();
}

#[test]
fn an_unwanted_200_with_an_offer_is_declined_in_the_ack() {
    let net = one_pass();
    let call = net.dial_with(ALICE, BOB, with(""));
    let invite = net.phone(BOB).expect(INVITE);
    call.cancel("");
    call.expect(487);
    net.phone(BOB).expect(CANCEL);
    invite.reply(200);
    assert!(invite.line().expect(ACK).body_text().contains("m=audio 0 RTP/AVP 96"));
    net.run_out();
}

/// 3.1.4.
#[test]
fn a_reinvite_that_overtakes_the_ack_is_relayed_behind_an_ack_of_ours() {
    let net = one_pass();
    let call = net.dial(ALICE, BOB);
    let invite = net.phone(BOB).expect(INVITE);
    invite.reply(200);
    let answer = call.expect(200);

    let again = answer.line().send(INVITE, offer(2, &["sendrecv"]));
    invite.line().expect(ACK);
    invite.line().expect(INVITE).reply(200);
    answer.ack();
    again.expect(200).ack().hang_up();
    net.run_out();
}

/// 3.1.5.
#[test]
fn a_reinvite_that_overtakes_the_ack_with_the_answer_gets_491() {
    let net = one_pass();
    let call = net.dial_with(ALICE, BOB, with(""));
    net.phone(BOB).expect(INVITE).reply(200);
    let answer = call.expect(200);
    answer.line().send(INVITE, offer(2, &["sendrecv"])).expect(491);
    answer.ack_with(audio()).hang_up();
    net.run_out();
}

/// 3.1.6, and RFC 3261 15.
#[test]
fn the_callees_bye_waits_for_the_callers_ack() {
    let net = one_pass();
    let call = net.dial(ALICE, BOB);
    let invite = net.phone(BOB).expect(INVITE);
    invite.reply(200);
    let answer = call.expect(200);

    invite.line().send(BYE, with("Reason: Q.850;cause=16")).expect(200);
    net.phone(ALICE).expect_nothing();
    assert_eq!(answer.ack().expect(BYE).reply(200).all(Name::Reason), "Q.850;cause=16");
    net.run_out();
}

#[test]
fn a_200_that_is_never_acknowledged_ends_the_call() {
    let net = one_pass();
    let call = net.dial(ALICE, BOB);
    let invite = net.phone(BOB).expect(INVITE);
    invite.reply(200);
    let answer = call.expect(200);
    net.wait(32);
    answer.line().expect(BYE).reply(200);
    invite.line().expect(ACK);
    invite.line().expect(BYE).reply(200);
    net.run_out();
}

/// 3.2.1, 3.2.2 and 3.3.3.
#[test]
fn while_our_bye_is_on_its_way_a_bye_gets_200_and_other_requests_481() {
    let net = one_pass();
    let (alice, bob) = net.connect(ALICE, BOB);
    alice.hang_up();
    let bye = bob.expect(BYE);

    bob.send(INVITE, audio()).expect(481);
    bob.send(REFER, with("Refer-To: <tel:+12125550102>")).expect(481);
    bob.hang_up();
    bye.reply(200);
    net.phone(ALICE).expect_nothing();
    net.run_out();
}

/// 3.2.3.
#[test]
fn a_200_to_a_reinvite_that_comes_after_our_bye_is_still_acknowledged() {
    let net = one_pass();
    let (alice, bob) = net.connect(ALICE, BOB);
    let again = alice.send(INVITE, offer(2, &["sendonly"]));
    let relayed = bob.expect(INVITE);
    alice.hang_up();
    again.expect(487);
    bob.expect(BYE).reply(200);

    relayed.reply(200);
    assert_eq!(bob.expect(ACK).cseq(), relayed.cseq());
    net.phone(BOB).expect_nothing();
    net.run_out();
}

/// 3.3.1.
#[test]
fn reinvites_that_cross_get_491_and_a_later_one_succeeds() {
    let net = one_pass();
    let (alice, bob) = net.connect(ALICE, BOB);
    let (hers, his) =
        (alice.send(INVITE, offer(2, &["sendonly"])), bob.send(INVITE, offer(2, &["sendrecv"])));
    his.expect(491);
    bob.expect(INVITE).reply(491);
    hers.expect(491);

    alice.renegotiate(&bob, offer(3, &["sendonly"]), offer(3, &["recvonly"]));
    alice.hang_up();
    net.run_out();
}

/// 3.3.2; field case.
#[test]
fn an_offer_in_update_and_one_in_reinvite_exclude_each_other() {
    for (first, second) in [(UPDATE, INVITE), (INVITE, UPDATE), (UPDATE, UPDATE)] {
        let net = one_pass();
        let (alice, bob) = net.connect(ALICE, BOB);
        let pending = alice.send(first, offer(2, &["sendrecv"]));
        let relayed = bob.expect(first);

        bob.send(second, offer(2, &["sendrecv"])).expect(491);
        assert!(alice.send(second, offer(3, &["sendrecv"])).expect(500).has(Name::RetryAfter));
        relayed.reply(488);
        pending.expect(488);
        alice.hang_up();
        net.run_out();
    }
}

/// 3.3.2: an UPDATE without an offer crosses nothing.
#[test]
fn an_update_without_an_offer_passes_a_pending_reinvite() {
    let net = one_pass();
    let (alice, bob) = net.connect(ALICE, BOB);
    let pending = alice.send(INVITE, offer(2, &["sendrecv"]));
    let relayed = bob.expect(INVITE);

    let refresh = bob.send(UPDATE, with(""));
    alice.expect(UPDATE).reply(200);
    refresh.expect(200);
    relayed.reply(200);
    pending.expect(200).ack().hang_up();
    net.run_out();
}
