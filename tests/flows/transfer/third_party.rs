//! A transferee who lacks REFER is connected by third-party call control.

use super::*;

#[test]
fn a_transferee_who_declines_is_not_connected_behind_their_back() {
    for (control, status) in [(true, 603), (false, 501)] {
        let net = Network::configured(|it| it.services.transfer.third_party_control = control)
            .with(ALICE, json!({"transfer": true}));
        let (alice, bob) = net.connect(ALICE, BOB);
        let (request, arrived) = (alice.send(REFER, refer_to(CAROL)), bob.expect(REFER));
        alice.send(REFER, refer_to(DAVE)).expect(491);
        arrived.reply(status);
        request.expect(status);
        net.dial(BOB, arrived.address(Name::ReferTo).unwrap().uri.as_str()).expect(404);
        alice.hang_up();
        net.run_out();
    }
}

#[test]
fn a_transferee_without_refer_is_connected_by_third_party_call_control() {
    for ((shards, alice_calls), refusal) in arrangements().zip([403, 405, 501].into_iter().cycle())
    {
        let net = network(shards, json!({}));
        let (alice, bob) = talking(&net, BOB, alice_calls);
        alice.renegotiate(&bob, offer(2, &["sendonly"]), offer(2, &["recvonly"]));
        let invite = controlled(&net, &alice, &bob, refer_to(CAROL), refusal);
        assert!(invite.body().is_empty() && invite.all(Name::ReferredBy).contains(ALICE));
        assert!(invite.all(Name::PAssertedIdentity).contains(BOB));
        invite.reply(180);
        told(&alice, 180);
        invite.reply_with(200, carols_offer());

        let moved = bob.expect(INVITE);
        assert_eq!(moved.body_text(), sdp(3, &["sendrecv"]).replace("4000", "5000"));
        moved.reply_with(200, offer(3, &["sendrecv"]));
        let carol = invite.line();
        assert_eq!(carol.expect(ACK).body_text(), sdp(3, &["sendrecv"]));
        told(&alice, 200);
        alice.hang_up();

        net.wait(10);
        carol.renegotiate(&bob, offer(2, &["sendonly"]), offer(4, &["recvonly"]));
        bob.hang_up();
        carol.expect(BYE).reply(200);
        net.run_out();
        let leg = net.records().into_iter().find(|it| it.leg == 2).unwrap();
        assert_eq!(
            (leg.served_user, leg.target, leg.status),
            (format!("tel:{ALICE}"), sip(CAROL), 200)
        );
        assert_eq!(transfers(&net), ["ect allowed blind", "ect transferred blind"]);
    }
}

#[test]
fn allow_without_refer_is_believed_and_a_withheld_transferee_stays_so() {
    let net = network(1, json!({}));
    let calling = offer(1, &["sendrecv", "sendrecv"]).and("Allow: INVITE, ACK, BYE\nPrivacy: id");
    let (bob, alice) = net.connect_with(BOB, ALICE, calling, offer(1, &["sendrecv", "sendrecv"]));
    alice.send(REFER, refer_to(CAROL)).expect(200);
    told(&alice, 100);
    let invite = net.phone(CAROL).expect(INVITE);
    invite.reply_with(200, carols_offer());

    // The video stream that Carol knows nothing of stays in the session, disabled.
    let moved = bob.expect(INVITE);
    assert!(moved.body_text().ends_with("a=sendrecv\r\nm=video 0 RTP/AVP 96\r\n"));
    moved.reply_with(200, with("").sdp(&(sdp(2, &["sendrecv"]) + "m=video 0 RTP/AVP 96\r\n")));
    let carol = invite.line();
    assert!(!carol.expect(ACK).body_text().contains("video"));
    let aligned = carol.expect(INVITE);
    assert!(aligned.body_text().contains("m=video 0"));
    aligned.reply_with(200, with("").sdp(&moved.body_text()));
    told(&alice, 200);
    // She does not hang up, so we do.
    net.wait(4);
    alice.expect(BYE).reply(200);
    carol.hang_up();
    net.run_out();
    assert!(net.seen_by(CAROL).iter().all(|message| !message.text().contains(BOB)));
}

#[test]
fn the_call_is_as_it_was_when_the_target_or_the_transferee_refuses() {
    let net = network(1, json!({}));
    let (alice, bob) = net.connect(ALICE, BOB);
    controlled(&net, &alice, &bob, refer_to(CAROL), 501).reply(486);
    told(&alice, 486);

    let invite = controlled(&net, &alice, &bob, refer_to(CAROL), 501);
    invite.reply_with(200, carols_offer());
    bob.expect(INVITE).reply(491);
    net.wait(4);
    bob.expect(INVITE).reply(488);
    assert!(invite.line().expect(ACK).body_text().contains("m=audio 0"));
    invite.line().expect(BYE).reply(200);
    told(&alice, 488);

    alice.renegotiate(&bob, offer(2, &["sendonly"]), offer(2, &["recvonly"]));
    alice.hang_up();
    net.run_out();
    assert!(transfers(&net).ends_with(&["ect ended blind".into()]));
}

#[test]
fn a_transferor_who_hangs_up_at_once_leaves_the_transferee_waiting_for_the_target() {
    for (alice_calls, answer) in [(true, 200), (false, 200), (true, 486), (false, 486)] {
        let net = network(1, json!({}));
        let (alice, bob) = talking(&net, BOB, alice_calls);
        let invite = controlled(&net, &alice, &bob, refer_to(CAROL), 405);
        alice.hang_up();
        net.phone(BOB).expect_nothing();
        invite.reply_with(answer, carols_offer());
        if answer == 200 {
            bob.expect(INVITE).reply(200);
            invite.line().expect(ACK);
            invite.line().hang_up();
        }
        bob.expect(BYE).reply(200);
        net.run_out();
    }
}

#[test]
fn a_transferee_who_hangs_up_ends_the_call_to_the_target() {
    for answered in [false, true] {
        let net = network(1, json!({}));
        let (alice, bob) = net.connect(ALICE, BOB);
        let invite = controlled(&net, &alice, &bob, refer_to(CAROL), 405);
        invite.reply_with(if answered { 200 } else { 100 }, carols_offer());
        let unanswered = answered.then(|| bob.expect(INVITE));
        bob.hang_up();
        if let Some(offer) = unanswered {
            offer.reply(487);
            told(&alice, 487);
        }
        alice.expect(BYE).reply(200);
        net.run_out();
    }
}

#[test]
fn the_announcement_for_a_held_transferee_ends_once_they_are_connected() {
    let net = Network::configured(|it| it.media.announce = vec![Occasion::Hold])
        .with(ALICE, json!({"transfer": true, "hold": true}));
    let (alice, bob) =
        net.connect_with(ALICE, BOB, playable(1, "a=sendrecv\n"), playable(1, "a=sendrecv\n"));
    alice.renegotiate(&bob, playable(2, "a=sendonly\n"), playable(2, "a=recvonly\n"));
    let commands = || {
        net.outputs(|it| {
            if let crate::engine::Output::Media(command) = it {
                Some(matches!(command, crate::media::Command::Close { .. }))
            } else {
                None
            }
        })
    };
    let playing = commands();
    controlled(&net, &alice, &bob, refer_to(CAROL), 501)
        .reply_with(200, playable(1, "a=sendrecv\n"));
    let moved = bob.expect(INVITE);
    assert!(commands() == playing && playing.last() == Some(&false));
    moved.reply(200);
    told(&alice, 200);
    assert_eq!(commands().last(), Some(&true));
    bob.hang_up();
    net.run_out();
}
