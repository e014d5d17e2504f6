//! Transfers beside withheld identities, call completion and a server that is full or stopping.

use super::*;
use crate::engine::Input;
use crate::flows::identity::{names, telltale};
use crate::sim::SERVER;

/// A call to Alice whose caller is withheld this once. Returns her line and theirs.
fn called_by_withheld(net: &Network, caller: &str) -> (Line, Line) {
    let (theirs, alice) = net.connect_with(caller, ALICE, audio().and("Privacy: id"), audio());
    (alice, theirs)
}

#[test]
fn a_transferee_who_was_withheld_for_one_call_stays_so_when_their_phone_follows_the_refer() {
    let net = network(3, json!({}));
    let (alice, bob) = called_by_withheld(&net, BOB);
    let uri = accepted(&alice, &bob, refer_to(CAROL));
    let call = net.dial_with(BOB, &uri, audio().and(&telltale(BOB)));
    let carol = net.phone(CAROL).expect(INVITE).reply(200).line();
    let transferred = call.expect(200).ack();
    transferred.renegotiate(&carol, offer(2, &["sendrecv"]).and(&telltale(BOB)), audio());
    transferred.hang_up();
    alice.hang_up();
    net.run_out();
    assert!(!names(&net.seen_by(CAROL), BOB), "{:#?}", net.seen_by(CAROL));
}

#[test]
fn a_withheld_caller_who_becomes_the_target_is_not_shown_to_the_transferee() {
    for follows_refer in [true, false] {
        let net = network(3, json!({}));
        let (alice, bob) = net.connect(ALICE, BOB);
        let (consulting, carol) = called_by_withheld(&net, CAROL);
        let answer = carols_offer().and(&telltale(CAROL));
        let replacement = if follows_refer {
            let call = net.dial(BOB, &accepted(&alice, &bob, replacing(&consulting)));
            let invite = net.phone(CAROL).expect(INVITE);
            invite.reply_with(200, answer);
            call.expect(200).ack();
            invite.line()
        } else {
            let invite = controlled(&net, &alice, &bob, replacing(&consulting), 501);
            invite.reply_with(200, answer);
            bob.expect(INVITE).reply(200);
            told(&alice, 200);
            invite.line()
        };
        replacement.send(BYE, with(&telltale(CAROL))).expect(200);
        carol.hang_up();
        alice.hang_up();
        net.run_out();
        assert!(!names(&net.seen_by(BOB), CAROL), "{:#?}", net.seen_by(BOB));
    }
}

#[test]
fn a_transferor_who_was_withheld_in_the_consultation_is_not_named_to_the_target() {
    let net = network(3, json!({}));
    let (alice, bob) = net.connect(ALICE, BOB);
    let (consulting, _) = net.connect_with(ALICE, CAROL, audio().and("Privacy: id"), audio());
    let call = net.dial(BOB, &accepted(&alice, &bob, replacing(&consulting)));
    net.phone(CAROL).expect(INVITE).reply(486);
    call.expect(486);
    alice.hang_up();
    consulting.hang_up();
    net.run_out();
    assert!(!names(&net.seen_by(CAROL), ALICE), "{:#?}", net.seen_by(CAROL));
}

#[test]
fn our_contact_does_not_lead_back_to_a_withheld_caller_or_to_a_call_that_is_over() {
    let net = Network::sharded(3, |_| {});
    let (alice, carol) = called_by_withheld(&net, CAROL);
    let replaces = audio().and(&format!("Replaces: {}", alice.as_replaces()));
    net.dial_with(ALICE, &format!("sip:{SERVER}"), replaces.clone()).expect(481);
    carol.hang_up();
    alice.expect(BYE).reply(200);
    net.dial_with(ALICE, &format!("sip:{SERVER}"), replaces).expect(481);
    net.run_out();
}

#[test]
fn a_busy_target_is_not_offered_for_completion_under_a_uri_that_works_once() {
    let net = network(1, json!({}));
    let (alice, bob) = net.connect(ALICE, BOB);
    let uri = accepted(&alice, &bob, refer_to(CAROL));
    let net = net.with(BOB, json!({"completion_busy": true}));
    let call = net.dial_with(BOB, &uri, playable(1, ""));
    net.phone(CAROL).expect(INVITE).reply(486);
    assert!(!call.expect(486).has(Name::CallInfo));
    alice.hang_up();
    net.run_out();
}

#[test]
fn a_transfer_is_seen_through_by_a_server_that_is_full_or_draining() {
    for (shards, drains) in [(1, false), (1, true), (3, true)] {
        let net =
            Network::sharded(shards, |it| it.overload.max_calls = if drains { 99 } else { 3 });
        let net = net.with(ALICE, json!({"transfer": true}));
        let (alice, bob) = net.connect(ALICE, BOB);
        let ringing = net.dial(PSAP, DAVE);
        let dave = net.phone(DAVE).expect(INVITE);
        (0..shards).filter(|_| drains).for_each(|it| net.world().sim.input(it, Input::Drain));
        net.dial(BOB, CAROL).expect(503);
        // Such a name counts only at our own address.
        net.dial(BOB, &format!("sip:ect-{}-0@example.org", "0".repeat(32))).expect(503);

        let dialog =
            alice.as_replaces().replace("to-tag", "local-tag").replace("from-tag", "remote-tag");
        let refer = refer_to(CAROL).and(&format!("Target-Dialog: {dialog}"));
        let request = net.phone(ALICE).send(REFER, BOB, refer);
        let uri = bob.expect(REFER).reply(202).address(Name::ReferTo).unwrap().uri.to_string();
        let subscription = request.expect(200).line();
        told(&subscription, 100);
        let call = net.dial(BOB, &uri);
        net.phone(CAROL).expect(INVITE).reply(200);
        call.expect(200).ack().hang_up();
        bob.send(NOTIFY, report("terminated", "SIP/2.0 200 OK")).expect(200);
        told(&subscription, 200);
        dave.reply(486);
        ringing.expect(486);
        alice.hang_up();
        net.run_out();
    }
}

#[test]
fn a_refer_may_require_sec_agree() {
    let net = network(1, json!({}));
    let (alice, bob) = net.connect(ALICE, BOB);
    // Some P-CSCFs leave this in.
    accepted(&alice, &bob, refer_to(CAROL).and("Require: sec-agree"));
    alice.hang_up();
    net.run_out();
}

#[test]
fn the_transferor_pays_for_the_call_to_the_target_within_their_limit() {
    for (limit, refer_status) in [("10", 202), ("10", 501), ("0.5", 202), ("0.5", 501)] {
        let tariffs = "tariffs.default.diverted.'+1' = { setup = '1' }";
        let net = Network::sharded(3, |it| it.services.charging = toml::from_str(tariffs).unwrap())
            .with(ALICE, json!({"transfer": true, "charging": {"spending_limit": limit}}));
        let (bob, alice) = net.connect(BOB, ALICE);
        let mut robots = Robots::new(&net);
        robots.phone(CAROL, Behaviour::HangsUp, "");
        if refer_status == 202 {
            robots.dial(BOB, &accepted(&alice, &bob, refer_to(CAROL)), Manner::Talks, "");
        } else {
            alice.send(REFER, refer_to(CAROL));
            bob.expect(REFER).reply(refer_status);
        }
        for user in [ALICE, BOB] {
            robots.phone(user, Behaviour::Answers, "");
        }
        alice.hang_up();
        robots.finish();
        let paid = net.decisions().contains(&"aoc charged".into());
        assert_eq!((paid, !net.seen_by(CAROL).is_empty()), (limit == "10", limit == "10"));
    }
}

#[test]
fn a_transfer_does_not_lead_out_of_a_closed_user_group() {
    let join = |net, user| member_with(net, user, [PREFERS_RED, "off"], json!({"transfer": true}));
    let net = [ALICE, BOB, DAVE].into_iter().fold(Network::new(), join);
    let (alice, bob) = net.connect(ALICE, BOB);
    let call = net.dial(BOB, &accepted(&alice, &bob, refer_to(CAROL)));
    call.expect(403);
    bob.send(NOTIFY, report("terminated", "SIP/2.0 403 Forbidden")).expect(200);
    told(&alice, 403);
    let call = net.dial(BOB, &accepted(&alice, &bob, refer_to(DAVE)));
    net.phone(DAVE).expect(INVITE).reply(486);
    call.expect(486);
    alice.hang_up();
    net.run_out();
}

#[test]
fn a_call_that_we_place_for_the_transferee_is_of_the_first_calls_group() {
    let join = |net, user| member_with(net, user, [PREFERS_RED, "off"], json!({"transfer": true}));
    let net = [ALICE, BOB, CAROL].into_iter().fold(Network::new(), join);
    let (alice, bob) = net.connect(ALICE, BOB);
    let invite = controlled(&net, &alice, &bob, refer_to(CAROL), 501);
    assert!(!invite.reply(486).text().contains("cug"));
    told(&alice, 486);
    alice.hang_up();
    net.run_out();
}

#[test]
fn a_transferee_cannot_choose_the_group_and_does_not_pay() {
    let tariffs = "tariffs.default.outgoing.'*' = { setup = '1' }";
    let net = Network::configured(|it| it.services.charging = toml::from_str(tariffs).unwrap())
        .with(ALICE, json!({"transfer": true}))
        .with(BOB, json!({"charging": {"spending_limit": "0"}}));
    let net = member_with(net, CAROL, [PREFERS_RED, "off"], json!({}));
    let (alice, bob) = net.connect(ALICE, BOB);
    let uri = accepted(&alice, &bob, refer_to(DAVE));
    net.dial(BOB, &uri.replace("192.0.2.1", "example.org")).expect(603);
    let call = net.dial(BOB, &uri);
    net.phone(DAVE).expect(INVITE).reply(486);
    call.expect(486);
    bob.send(NOTIFY, report("terminated", "SIP/2.0 486 Busy Here")).expect(200);
    told(&alice, 486);

    // No originating pass takes the code off.
    net.world().sim.scscf.serves = Box::new(|user| user.short() != BOB);
    let uri = accepted(&alice, &bob, refer_to(CAROL));
    net.dial_with(BOB, &uri, saying(&mark("1A2B", "10"))).expect(403);
    alice.hang_up();
    net.run_out();
}
