//! Three-party calls: the creator's held calls move into the conference.

use super::*;
use crate::media::{Occasion, Prompt};
use crate::sip::sdp::version;

/// Alice's line and the other party's, in a call that she has put on hold.
pub fn held_call(net: &Network, from: &str, to: &str) -> (Line, Line) {
    let (caller, callee) = net.connect_with(from, to, g711(), g711());
    let (alice, other) = if from == ALICE { (caller, callee) } else { (callee, caller) };
    alice.renegotiate(&other, playable(2, "a=sendonly\n"), playable(2, "a=recvonly\n"));
    (alice, other)
}

#[test]
fn a_call_that_she_made_and_one_that_she_took_are_merged() {
    // The calls fall on other shards each time.
    let net = network(|_| {});
    for _ in 0..4 {
        let calls = [(BOB, held_call(&net, ALICE, BOB)), (CAROL, held_call(&net, CAROL, ALICE))];
        let it = Conference::on(net.clone());
        for (number, (alice, other)) in &calls {
            it.refer(replacing(number, alice));
            let offer = other.expect(INVITE);
            assert!(offer.body_text().contains(" RTP/AVP 8 0\r\n") && !offer.has(Name::Replaces));
            assert_eq!((contact(&offer), version(offer.body())), (it.uri.clone(), Some(3)));
            offer.reply_with(200, playable(3, ""));
            alice.expect(BYE).reply(200);
            it.told(200);
        }
        assert_eq!(mixed(&net), [3]);
        let (watch, state) = it.watch(CAROL);
        assert_eq!(state, [ALICE, BOB, CAROL].map(|number| format!("{number} connected")));

        let [(_, (_, bob)), _] = calls;
        bob.send(INVITE, playable(4, "a=sendonly\n")).expect(200).ack();
        assert_eq!(it.news(CAROL)[1], format!("{BOB} on-hold"));
        bob.hang_up();
        assert_eq!(it.news(CAROL)[1], format!("{BOB} disconnected departed"));
        it.end(&[&watch]);
    }
}

#[test]
fn a_party_who_refuses_the_offer_stays_on_hold() {
    let net = network(|_| {});
    let (alice, bob) = held_call(&net, ALICE, BOB);
    let it = Conference::on(net);
    it.refer(replacing(BOB, &alice));
    bob.expect(INVITE).reply(488);
    it.told(488);
    alice.renegotiate(&bob, playable(3, ""), playable(3, ""));
    it.alice.hang_up();
    alice.hang_up();
    it.net.run_out();
}

#[test]
fn the_phone_may_drop_the_held_call_before_it_has_moved() {
    for (status, streams) in [(200, 2), (488, 1)] {
        let net = network(|_| {});
        let (alice, bob) = held_call(&net, BOB, ALICE);
        let it = Conference::on(net);
        it.refer(replacing(BOB, &alice));
        let offer = bob.expect(INVITE);
        alice.hang_up();
        offer.reply_with(status, playable(3, ""));
        it.told(status);
        assert_eq!(mixed(&it.net), [streams]);
        if status != 200 {
            bob.expect(BYE).reply(200);
        }
        it.end(&[]);
    }
}

#[test]
fn the_move_waits_for_a_hold_that_is_under_way_and_survives_glare() {
    let net = network(|_| {}).serving_only(ALICE);
    let (alice, bob) = net.connect_with(ALICE, BOB, g711(), g711());
    let it = Conference::on(net);
    let hold = alice.send(INVITE, playable(2, "a=sendonly\n"));
    let holding = bob.expect(INVITE);
    it.refer(replacing(BOB, &alice));
    holding.reply_with(200, playable(2, "a=recvonly\n"));
    hold.expect(200).ack();
    it.net.wait(1);
    bob.expect(INVITE).reply(491);
    for _ in 0..40 {
        it.net.pass(2 * MOMENT);
        let offers = std::iter::from_fn(|| it.net.phone(BOB).take());
        offers
            .filter(|it| it.method() == INVITE)
            .for_each(|it| _ = it.reply_with(200, playable(3, "")));
    }
    alice.expect(BYE).reply(200);
    it.told(200);
    it.end(&[]);
}

#[test]
fn the_announcement_for_the_held_party_stops() {
    let net = network(|settings| settings.media.announce = vec![Occasion::Hold]);
    let (alice, bob) = held_call(&net, ALICE, BOB);
    let it = Conference::on(net);
    it.move_in(BOB, &alice, &bob);
    it.alice.send(INVITE, playable(2, "a=sendonly\n")).expect(200).ack();

    assert_eq!((it.net.prompts(), mixed(&it.net)), (vec![Prompt::Held], vec![2]));
    let closed =
        it.net.outputs(|it| matches!(it, Output::Media(Command::Close { .. })).then_some(()));
    assert_eq!(closed.len(), 1);
    it.end(&[]);
}

#[test]
fn a_withheld_caller_is_moved_in_stays_withheld_and_can_be_removed() {
    let net = network(|_| {}).with(BOB, json!({"oir": {"mode": "permanent"}, "hold": true}));
    let (alice, bob) = held_call(&net, BOB, ALICE);
    let it = Conference::on(net);
    let replaces = syntax::escape(&alice.as_replaces());
    it.refer(refer_to(&format!("sip:anonymous@anonymous.invalid?Replaces={replaces}")));
    bob.expect(INVITE).reply_with(200, playable(3, ""));
    alice.expect(BYE).reply(200);
    it.told(200);
    let (watch, state) = it.watch(ALICE);
    assert_eq!(state[1], "anonymous2 connected");

    it.alice.send(REFER, refer_to(&format!("{};method=BYE", sip(BOB)))).expect(404);
    it.alice.send(REFER, refer_to("sip:anonymous2@anonymous.invalid;method=BYE")).expect(200);
    it.told(200);
    bob.expect(BYE).reply(200);
    assert_eq!(it.news(ALICE)[1], "anonymous2 disconnected booted");
    it.end(&[&watch]);
}

#[test]
fn a_call_that_does_not_pass_here_is_replaced_by_the_other_partys_phone() {
    let it = Conference::new();
    // The first tag looks like one of ours.
    for replaces in ["far@host;to-tag=0123456789abcdef1;from-tag=a", "far@host;to-tag=b;from-tag=a"]
    {
        it.refer(refer_to(&format!("{}?Replaces={}", sip(BOB), syntax::escape(replaces))));
        let invite = it.net.phone(BOB).expect(INVITE);
        assert_eq!(invite.all(Name::Replaces), replaces);
        assert!(!invite.lists(Name::Require, "replaces"));
        invite.reply_with(200, g711());
        it.told(200);
    }
    it.end(&[]);
}

#[test]
fn only_the_creators_own_established_ordinary_calls_move() {
    let net = network(|_| {});
    let (carol, _) = net.connect_with(CAROL, DAVE, g711(), g711());
    let callback = g711().and("Priority: psap-callback");
    let (_, with_psap) = net.connect_with(PSAP, ALICE, callback, g711());
    let ringing = net.dial_with(ALICE, BOB, g711());
    net.phone(BOB).expect(INVITE).reply(180);
    let early = ringing.expect(180).line();
    let it = Conference::on(net);

    for line in [&carol, &with_psap, &early, &it.alice] {
        it.alice.send(REFER, replacing(BOB, line)).expect(403);
    }
    assert_eq!(mixed(&it.net), [1]);
    ringing.cancel("");
    carol.hang_up();
    with_psap.hang_up();
    it.end(&[]);
}

#[test]
fn a_creator_who_was_withheld_in_a_call_is_not_shown_once_that_is_moved_in() {
    let net = network(|_| {});
    let (alice, bob) = net.connect_with(ALICE, BOB, g711().and("Privacy: id"), g711());
    let it = Conference::on(net);
    it.move_in(BOB, &alice, &bob);
    let (watch, state) = it.watch(BOB);
    assert_eq!(state, ["anonymous1 connected".into(), format!("{BOB} connected")]);
    it.end(&[&watch]);
    assert!(!crate::flows::identity::names(&it.net.seen_by(BOB), ALICE));
}

#[test]
fn in_a_cluster_a_call_on_another_node_comes_in_by_replaces_and_the_uri_works_at_any_node() {
    let net = network(|_| {});
    let cluster = Cluster::new(&net);
    cluster.enter_at(0);
    let (alice, bob) = held_call(&net, ALICE, BOB);
    cluster.enter_at(1);
    let it = Conference::on(net.clone());

    cluster.enter_at(2);
    it.refer(replacing(BOB, &alice));
    let invite = net.phone(BOB).expect(INVITE);
    assert_eq!(invite.all(Name::Replaces), bob.as_replaced());
    invite.reply_with(200, g711());
    it.told(200);
    bob.hang_up();
    alice.expect(BYE).reply(200);

    it.dial_in(CAROL, g711());
    assert_eq!(mixed(&net), [3]);
    let (watch, state) = it.watch(CAROL);
    assert_eq!(state, [ALICE, BOB, CAROL].map(|number| format!("{number} connected")));
    watch.send(SUBSCRIBE, with("Event: conference")).expect(200);
    it.news(CAROL);
    it.end(&[&watch]);
}
