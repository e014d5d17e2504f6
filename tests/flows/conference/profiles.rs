//! Conferences of a subscriber with several profiles (TS 23.097 7.8.5).

use super::super::multiple_profiles::{WORK, at_work, two_profiles};
use super::*;

fn only_at_work() -> Value {
    two_profiles(&["conference"], json!({}), json!({"conference": true}))
}

fn create(net: &Network, prefix: &str) -> Outgoing {
    net.dial_with(ALICE, &FACTORY.replace("sip:", &format!("sip:{prefix}")), g711())
}

#[test]
fn conference_is_per_profile_or_per_subscriber() {
    let shared = two_profiles(&[], creator(json!({})), json!({}));
    for (alice, prefix, allowed) in [
        (only_at_work(), "", false),
        (only_at_work(), "*592%23", true),
        (at_work(only_at_work()), "", true),
        (at_work(only_at_work()), "*591%23", false),
        (shared.clone(), "", true),
        (at_work(shared), "", true),
    ] {
        let net = Network::sharded(3, |_| {}).with(ALICE, alice);
        match allowed {
            true => create(&net, prefix).expect(200).ack().hang_up(),
            false => drop(create(&net, prefix).expect(403)),
        }
        net.run_out();
    }
}

#[test]
fn invitations_leave_in_the_conferences_profile_whichever_is_registered() {
    let alice = two_profiles(&[], creator(json!({})), json!({}));
    for (alice, prefix, number, other) in
        [(alice.clone(), "*592%23", WORK, ALICE), (at_work(alice), "*591%23", ALICE, WORK)]
    {
        let net = Network::sharded(3, |_| {}).with(ALICE, alice);
        let answer = create(&net, prefix).expect(200);
        let it = Conference { alice: answer.ack(), uri: contact(&answer), net };
        it.invite(BOB);
        let (watch, state) = it.watch(BOB);
        assert_eq!(state, [number, BOB].map(|number| format!("{number} connected")));
        let seen = it.net.seen_by(BOB);
        assert!(seen[0].all(Name::PAssertedIdentity).contains(number), "{:?}", seen[0]);
        assert!(seen.iter().all(|message| !message.text().contains(other)), "{seen:#?}");
        it.end(&[&watch]);
    }
}

#[test]
fn a_phone_merges_calls_in_their_profile_and_none_whose_profile_lacks_the_service() {
    let net = Network::sharded(3, |_| {}).with(ALICE, only_at_work());
    let (bob, at_work) = net.connect_with(BOB, WORK, g711(), g711());
    let it = Conference::on(net.clone());
    it.refer(replacing(BOB, &at_work));
    bob.expect(INVITE).reply_with(200, playable(2, ""));
    at_work.expect(BYE).reply(200);
    it.told(200);

    let (at_home, _) = net.connect_with(ALICE, CAROL, g711(), g711());
    it.alice.send(REFER, replacing(CAROL, &at_home)).expect(403);
    assert_eq!(mixed(&net), [2]);
    at_home.hang_up();
    it.end(&[]);
}

#[test]
fn a_party_who_knows_one_profile_is_not_shown_the_number_of_another() {
    let alice = two_profiles(&[], creator(json!({})), json!({}));
    for (prefix, shown) in [("*592%23", WORK), ("*591%23", "anonymous1")] {
        let net = Network::sharded(3, |_| {}).with(ALICE, alice.clone());
        let (bob, at_work) = net.connect_with(BOB, WORK, g711(), g711());
        let answer = create(&net, prefix).expect(200);
        let it = Conference { alice: answer.ack(), uri: contact(&answer), net };
        it.refer(replacing(BOB, &at_work));
        bob.expect(INVITE).reply_with(200, playable(2, ""));
        at_work.expect(BYE).reply(200);
        it.told(200);
        let (watch, state) = it.watch(BOB);
        assert_eq!(state[0], format!("{shown} connected"));
        it.end(&[&watch]);
    }
}
