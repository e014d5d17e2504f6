//! Session timers (RFC 4028), which each leg has for itself.

use super::support::*;
use crate::call::Cause;

const UPDATES: &str = "Allow: INVITE, ACK, BYE, UPDATE";
const REFRESHES: &str = "Require: timer\nSession-Expires: 7200;refresher=uas";

fn one_pass() -> Network {
    Network::new().serving_only(BOB)
}

#[test]
fn a_caller_who_knows_timers_refreshes_and_the_call_ends_when_she_stops() {
    let net = one_pass();
    let call = net.dial_with(ALICE, BOB, audio().and("Supported: timer\nSession-Expires: 600"));
    let invite = net.phone(BOB).expect(INVITE);
    assert_eq!(invite.all(Name::SessionExpires), "600");
    invite.reply_with(200, audio().and(REFRESHES));
    let answer = call.expect(200);
    assert_eq!(
        (&*answer.all(Name::SessionExpires), &*answer.all(Name::Require)),
        ("600;refresher=uac", "timer")
    );
    let (alice, bob) = (answer.ack(), invite.line());

    net.wait(300);
    let refresh = alice.send(UPDATE, with("Supported: timer\nSession-Expires: 600;refresher=uac"));
    assert_eq!(
        bob.expect(UPDATE).reply_with(200, with(REFRESHES)).all(Name::SessionExpires),
        "7200;refresher=uas"
    );
    assert_eq!(refresh.expect(200).all(Name::SessionExpires), "600;refresher=uac");
    net.wait(567);
    net.phone(ALICE).expect_nothing();

    net.wait(1);
    alice.expect(BYE).reply(200);
    bob.expect(BYE).reply(200);
    assert_eq!(net.records()[0].ended_by, Cause::SessionTimer);
    net.run_out();
}

#[test]
fn we_refresh_for_a_party_without_timers_and_hang_up_when_it_has_vanished() {
    let net = one_pass();
    let call = net.dial_with(ALICE, BOB, audio().and(UPDATES));
    let invite = net.phone(BOB).expect(INVITE);
    assert!(invite.lists(Name::Supported, "timer"));
    invite.reply_with(200, audio().and(REFRESHES));
    let answer = call.expect(200);
    assert_eq!(
        (&*answer.all(Name::SessionExpires), answer.has(Name::Require)),
        ("1800;refresher=uas", false)
    );
    let alice = answer.ack();

    net.wait(900);
    let refresh = alice.expect(UPDATE);
    assert!(refresh.reply(200).body().is_empty());
    net.phone(BOB).expect_nothing();

    net.wait(900);
    alice.expect(UPDATE);
    net.wait(32);
    invite.line().expect(BYE).reply(200);
    net.run_out();
}

/// Field case.
#[test]
fn a_refresh_of_a_held_call_repeats_the_description_in_force() {
    let net = one_pass();
    let (alice, bob) = net.connect(ALICE, BOB);
    alice.renegotiate(&bob, offer(2, &["sendonly"]), offer(8, &["recvonly"]));
    let refused = alice.send(INVITE, offer(3, &["sendonly", "sendrecv"]));
    bob.expect(INVITE).reply(488);
    refused.expect(488);

    net.wait(900);
    assert_eq!(
        bob.expect(INVITE).reply_with(200, offer(8, &["recvonly"])).body_text(),
        sdp(2, &["sendonly"])
    );
    bob.expect(ACK);
    net.wait(1);
    assert_eq!(
        alice.expect(INVITE).reply_with(200, offer(2, &["sendonly"])).body_text(),
        sdp(8, &["recvonly"])
    );
    net.wait(5);
    net.phone(BOB).expect_nothing();
    alice.hang_up();
    net.run_out();
}

#[test]
fn a_changed_answer_to_our_refresh_is_offered_to_the_other_party() {
    let net = one_pass();
    let (alice, bob) = net.connect_with(ALICE, BOB, audio(), audio().and(REFRESHES));
    net.wait(900);
    alice.expect(INVITE).reply_with(200, offer(2, &["recvonly"]));
    assert_eq!(
        bob.expect(INVITE).reply_with(200, audio().and(REFRESHES)).body_text(),
        sdp(2, &["recvonly"])
    );
    alice.hang_up();
    net.run_out();
}

/// Field case, with an offer of our own.
#[test]
fn a_reinvite_that_crosses_our_refresh_gets_491_and_we_try_again() {
    let net = one_pass();
    let (alice, _) = net.connect_with(ALICE, BOB, audio(), audio().and(REFRESHES));
    net.wait(900);
    let refresh = alice.expect(INVITE);
    alice.send(INVITE, offer(2, &["sendonly"])).expect(491);
    refresh.reply(491);
    net.wait(2);
    alice.expect(INVITE).reply(200);
    alice.hang_up();
    net.run_out();
}

#[test]
fn a_party_that_refuses_update_is_refreshed_by_reinvite() {
    let net = one_pass();
    let (alice, _) = net.connect_with(ALICE, BOB, audio().and(UPDATES), audio().and(REFRESHES));
    net.wait(900);
    alice.expect(UPDATE).reply(405);
    alice.expect(INVITE).reply(200);
    alice.hang_up();
    net.run_out();
}

#[test]
fn too_short_an_interval_gets_422() {
    let net = one_pass();
    let refusal = net.dial_with(ALICE, BOB, audio().and("Supported: timer\nx: 60")).expect(422);
    assert_eq!(refusal.all(Name::MinSe), "90");
    net.run_out();
}

#[test]
fn a_422_from_the_callee_is_ours_to_mend() {
    let net = one_pass();
    let call = net.dial(ALICE, BOB);
    let first = net.phone(BOB).expect(INVITE);
    first.reply_with(422, with("Min-SE: 3600"));

    let second = net.phone(BOB).expect(INVITE);
    assert_eq!(
        (second.call_id(), second.cseq(), second.body()),
        (first.call_id(), 2, first.body())
    );
    assert_eq!((&*second.all(Name::SessionExpires), &*second.all(Name::MinSe)), ("3600", "3600"));
    second.reply(200);
    call.expect(200).ack().hang_up();
    assert_eq!(second.line().expect(ACK).cseq(), 2);
    net.run_out();
}

#[test]
fn a_refresh_that_is_asked_to_come_again_does_so_once() {
    let net = one_pass();
    let (alice, _) = net.connect_with(ALICE, BOB, audio().and(UPDATES), audio().and(REFRESHES));
    net.wait(900);
    for _ in 0..2 {
        alice.expect(UPDATE).reply_with(500, with("Retry-After: 4 (handover)"));
        net.wait(4);
    }
    net.wait(60);
    net.phone(ALICE).expect_nothing();
    alice.hang_up();
    net.run_out();
}

#[test]
fn our_refresh_keeps_the_other_partys_feature_tags() {
    let net = one_pass();
    let (alice, bob) = net.connect_with(
        ALICE,
        BOB,
        audio().and("Contact: <sip:a@192.0.2.3:10000>;video").and(UPDATES),
        audio().and(UPDATES),
    );
    net.wait(900);
    assert_eq!(bob.expect(UPDATE).reply(200).all(Name::Contact), "<sip:192.0.2.1:5060>;video");
    net.wait(1);
    alice.expect(UPDATE).reply(200);
    alice.hang_up();
    net.run_out();
}
