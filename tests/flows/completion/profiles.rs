//! Call completion for subscribers with several profiles (TS 23.097 7.8.10).

use std::time::Duration;

use super::super::multiple_profiles::{WORK, at_work, prefixed, two_profiles};
use super::*;
use crate::services::completion::RecallBy;

/// Alice calls Bob with a prefix, and finds him busy. True if she then waits for him.
fn asks_for_bob(net: &Network, prefix: &str) -> bool {
    let call = net.dial(ALICE, &prefixed(prefix, BOB));
    net.phone(BOB).expect(INVITE).reply(486);
    call.expect(486).has(Name::Date)
}

#[test]
fn the_recall_and_its_call_keep_their_profile_even_over_a_restart() {
    let alice = two_profiles(&[], completes(), json!({}));
    for (alice, prefix, number) in
        [(alice.clone(), "*592#", WORK), (at_work(alice), "*591#", ALICE)]
    {
        let mut net = automatic(|_| {}).with(ALICE, alice);
        assert!(asks_for_bob(&net, prefix));
        net.restart(Duration::from_secs(1));
        net.wait(8);

        let refer = net.phone(number).expect(REFER);
        refer.reply(202);
        // The phone makes the call as it makes any other, under the basic number.
        let call = net.dial(ALICE, refer.address(Name::ReferTo).unwrap().uri.as_str());
        let invite = complete(&net, &call, BOB);
        assert_eq!([invite.from().uri.user, invite.uri().param("m").unwrap()], [number, "BS"]);
        assert!(invite.all(Name::CallInfo).contains(number));
        net.run_out();
    }
}

#[test]
fn a_recall_by_third_party_control_rings_and_calls_in_the_profile() {
    let alice = two_profiles(&[], completes(), json!({}));
    for (alice, prefix, number, id) in
        [(alice.clone(), "*592#", WORK, 2), (at_work(alice), "*591#", ALICE, 1)]
    {
        let net = automatic(|it| it.recall = RecallBy::ThirdPartyControl).with(ALICE, alice);
        assert!(asks_for_bob(&net, prefix));
        net.wait(5);

        let recall = net.phone(number).expect(INVITE);
        assert_eq!(recall.all(Name::AlertInfo), format!("<urn:alert:profile@mmtel:{id}>"));
        recall.reply_with(200, audio());
        let invite = net.phone(BOB).expect(INVITE);
        assert_eq!(invite.address(Name::PAssertedIdentity).unwrap().uri.user, number);
        invite.reply(603);
        net.run_out();
    }
}

#[test]
fn a_profile_without_completion_makes_no_request_and_one_without_a_queue_takes_none() {
    let alice = two_profiles(&["completion"], completes(), json!({"completion_queue": 0}));
    let net = automatic(|_| {}).with(ALICE, alice).with(BOB, completes());
    assert_eq!([asks_for_bob(&net, "*592#"), asks_for_bob(&net, "")], [false, true]);
    revoke(&net, ALICE);

    for (called, waits) in [(WORK, false), (ALICE, true)] {
        let call = net.dial(BOB, called);
        net.phone(called).expect(INVITE).reply(486);
        assert_eq!(call.expect(486).has(Name::Date), waits);
    }
    revoke(&net, BOB);
    net.run_out();
}

#[test]
fn a_callee_is_free_only_when_all_profiles_are_and_only_the_called_ones_forwarding_counts() {
    let alice = two_profiles(&["diversion"], forwards(&[], CAROL), json!({}));
    let net = automatic(|_| {}).with(ALICE, alice).with(BOB, completes());
    let (alice, dave) = net.connect(ALICE, DAVE);
    let call = net.dial(BOB, WORK);
    net.phone(WORK).expect(INVITE).reply(486);
    assert!(call.expect(486).has(Name::Date));
    net.wait(60);
    net.phone(BOB).expect_nothing();

    alice.hang_up();
    dave.expect(BYE).reply(200);
    net.wait(5);
    complete(&net, &accept_recall(&net, BOB), WORK);
    net.run_out();
}
