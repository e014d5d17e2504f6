//! Conferences beside closed groups, spending limits, waiting and several profiles.

use super::moving::held_call;
use super::*;
use crate::call::Cause;
use crate::flows::charge::TARIFFS;
use crate::flows::multiple_profiles::as_second_profile;

#[test]
fn a_closed_group_keeps_its_members_from_inviting_outsiders_and_from_dialling_in() {
    let groups = json!([{"index": 1, "interlock": "0310:1A2B", "preferential": true}]);
    let member = json!({"closed_groups": {"groups": groups}});
    let net = network(|_| {}).with(ALICE, creator(member.clone())).with(BOB, member);
    let it = Conference::on(net);
    let refusal = it.net.attempt_now(ALICE, CAROL);
    assert_ne!(refusal, REACHED);
    it.refer(refer_to(&sip(CAROL)));
    it.told(refusal);
    it.net.dial_with(BOB, &it.uri, g711()).expect(refusal);
    it.invite(BOB);
    assert_eq!(mixed(&it.net), [2]);
    it.end(&[]);
}

#[test]
fn moved_and_invited_participants_count_against_the_creators_spending_limit() {
    let net = network(|settings| settings.services.charging = toml::from_str(TARIFFS).unwrap());
    let net = net.with(ALICE, creator(json!({"charging": {"spending_limit": "0.35"}})));
    let (alice, bob) = held_call(&net, ALICE, BOB);
    let it = Conference::on(net);
    it.move_in(BOB, &alice, &bob);
    let carol = it.invite(CAROL);
    // Each has cost 0.15 for its first minute.
    it.refer(refer_to(&sip(TORONTO)));
    it.told(603);
    it.net.wait(60);
    bob.expect(BYE).reply(200);
    carol.expect(BYE).reply(200);
    assert!(it.net.records().iter().any(|record| record.ended_by == Cause::SpendingLimit));
    assert_eq!(mixed(&it.net), [1]);
    it.end(&[]);
}

#[test]
fn a_conference_is_one_call_of_its_creator_so_another_can_wait() {
    let net = network(|_| {}).with(ALICE, creator(json!({"waiting": true})));
    let (alice, bob) = held_call(&net, ALICE, BOB);
    let it = Conference::on(net);
    assert_eq!(it.net.attempt_now(LONDON, ALICE), 486);
    it.move_in(BOB, &alice, &bob);
    it.invite(CAROL);
    it.invite(DAVE);
    assert_eq!(it.net.attempt_now(LONDON, ALICE), REACHED);
    assert!(it.net.decisions().contains(&"cw waiting".into()));
    it.end(&[]);
}

#[test]
fn invitations_are_made_under_the_profile_that_made_the_conference() {
    let net = network(|_| {}).with(ALICE, as_second_profile(ALICE, creator(json!({}))));
    let answer =
        net.dial_with(ALICE, &FACTORY.replace("mmtel", "*592%23mmtel"), g711()).expect(200);
    let it = Conference { alice: answer.ack(), uri: contact(&answer), net };
    it.invite(BOB);
    it.end(&[]);
    let hers = it.net.records().into_iter().filter(|it| it.served_user != format!("tel:{BOB}"));
    let profiles: Vec<_> = hers.map(|record| record.profile.map(u8::from)).collect();
    assert_eq!(profiles, [Some(2); 4]);
}

#[test]
fn invitations_are_of_the_closed_group_that_the_creator_has_chosen() {
    use crate::flows::closed_groups::{RED, member_with};
    let net = member_with(network(|_| {}), ALICE, [RED, "off"], creator(json!({})));
    let net = member_with(net, BOB, [RED, "off"], json!({}));
    let session = sdp(1, &["sendrecv"]).replace("192.0.2.3", "127.0.0.1").replace("P 96", "P 0");
    let choosing = |index| {
        let wish =
            format!("<cug><cugCallOperation><cugIndex>{index}</cugIndex></cugCallOperation></cug>");
        multipart(&[("application/sdp", &session), ("application/vnd.etsi.cug+xml", &wish)])
    };
    let answer = net.dial_with(ALICE, FACTORY, choosing(1)).expect(200);
    let it = Conference { alice: answer.ack(), uri: contact(&answer), net };
    it.invite(BOB);
    it.refer(refer_to(&sip(CAROL)));
    it.told(403);
    it.end(&[]);
}

#[test]
fn a_draining_server_lets_a_phone_watch_and_manage_its_conference_from_outside_the_dialog() {
    let it = Conference::new();
    let bob = it.invite(BOB);
    (0..3).for_each(|shard| it.net.world().sim.input(shard, crate::engine::Input::Drain));
    let (watch, _) = it.watch(ALICE);
    let removal = refer_to(&format!("{};method=BYE", sip(BOB)));
    it.net.phone(ALICE).send(REFER, &it.uri, removal).expect(200);
    it.told(200);
    bob.expect(BYE).reply(200);
    assert_eq!(it.news(ALICE)[1], format!("{BOB} disconnected booted"));
    it.net.dial_with(CAROL, &it.uri, g711()).expect(503);
    it.end(&[&watch]);
}
