//! What services do in a call after a restart.

use super::super::conference::FACTORY;
use super::super::{charge, hold_server, malicious, transfer};
use super::*;
use crate::engine::{Input, Output, Presence};
use crate::media::{Command, Occasion, Prompt};
use crate::profile::Lookup;
use crate::services::partner_key;

#[test]
fn users_are_busy_again_for_as_long_as_their_call_lasts() {
    let net = Network::sharded(2, |it| it.services.waiting.network_based = true);
    let net = net.with(BOB, json!({"waiting": {"active": false}}));
    let (alice, _) = net.connect(ALICE, BOB);
    restart(&net);
    assert!(net.presence.talks_to(&net.identity(BOB), partner_key(&net.identity(ALICE))));
    assert_eq!(net.attempt_now(CAROL, BOB), 486);
    alice.hang_up();
    net.phone(BOB).expect(BYE).reply(200);
    assert_eq!(net.attempt(CAROL, BOB, audio()), REACHED);
}

#[test]
fn the_meter_and_the_limit_go_on_but_whole_periods_without_a_server_are_free() {
    let profile =
        json!({"advice_of_charge": {"during": true}, "charging": {"spending_limit": "0.45"}});
    let net =
        Network::configured(|it| it.services.charging = toml::from_str(charge::TARIFFS).unwrap());
    let net = net.with(ALICE, profile).serving_only(ALICE);
    let (alice, bob) = net.connect(ALICE, BOB);
    let told = || charge::advice(alice.expect(INFO).reply(200));
    let stay = |seconds: u64| {
        net.wait(33);
        for line in [&bob, &alice] {
            line.expect(INVITE).reply(200);
            net.wait(1);
        }
        net.wait(seconds - 35);
    };
    assert_eq!(told(), "aoc-d subtotal USD 0.15");
    restart(&net);
    stay(58);
    assert_eq!(told(), "aoc-d subtotal USD 0.25");

    net.wait(1);
    net.crash(180 * SECOND, 1);
    assert_eq!(told(), "aoc-d subtotal USD 0.35");
    stay(59);
    assert_eq!(told(), "aoc-d subtotal USD 0.45");
    net.wait(60);
    net.run_out();
    assert_eq!(
        (charge::spent(&net, ALICE), endings(&net)[0]),
        ("0.45".into(), Cause::SpendingLimit)
    );
}

#[test]
fn a_malicious_call_can_be_identified_after_a_restart_while_its_bye_is_held() {
    let net =
        Network::configured(|it| it.services.malicious_identification.bye_timer = 20 * SECOND);
    let net = net.with(BOB, json!({"malicious_identification": {"mode": "temporary"}}));
    let (alice, bob) = net.connect(ALICE, BOB);
    restart(&net);
    alice.hang_up();
    restart(&net);
    bob.send(INVITE, malicious::asking(1, "sendrecv", malicious::REQUEST)).expect(200).ack();
    assert_eq!(malicious::identified(&net)[0]["asserted_identity"], sip(ALICE));
    net.wait(1);
    bob.expect(BYE).reply(200);
    net.run_out();
}

#[test]
fn the_held_party_is_offered_a_new_stream_of_ours() {
    let net = Network::configured(|it| it.media.announce = vec![Occasion::Hold]);
    let net = net.with(BOB, json!({"hold": true}));
    let (alice, bob) = net.connect_with(ALICE, BOB, playable(1, ""), playable(1, ""));
    bob.renegotiate(&alice, playable(2, "a=sendonly\n"), playable(2, "a=recvonly\n"));
    restart(&net);

    let offer = alice.expect(INVITE);
    offer.reply_with(200, playable(3, "a=recvonly\n"));
    assert_eq!(net.prompts(), [Prompt::Held; 2]);
    let ports = net.outputs(|it| {
        if let Output::Media(Command::Play { id, .. }) = it { Some(id.port) } else { None }
    });
    assert!(offer.body_text().contains(&format!("m=audio {} ", ports[1])), "{:?}", *offer);
    net.phone(BOB).expect_nothing();

    let resume = bob.send(INVITE, playable(3, ""));
    assert!(
        alice.expect(INVITE).reply_with(200, playable(4, "")).body_text().contains("m=audio 4000")
    );
    resume.expect(200).ack().hang_up();
    net.run_out();
}

#[test]
fn a_media_server_plays_on_until_the_call_is_resumed() {
    let hold_server::Held { net, alice, bob, invite } = hold_server::playing();
    restart(&net);
    net.phone(DAVE).expect_nothing();
    bob.renegotiate(&alice, offer(3, &["sendrecv"; 2]), offer(3, &["sendrecv"; 2]));
    invite.line().expect(BYE).reply(200);
    alice.hang_up();
    net.run_out();
}

#[test]
fn the_calls_of_a_conference_are_ended_and_recorded() {
    for is_planned in [false, true] {
        let net = Network::new().with(ALICE, json!({"conference": true}));
        let answer = net.dial_with(ALICE, FACTORY, playable(1, "")).expect(200);
        let (alice, room) = (answer.ack(), answer.address(Name::Contact).unwrap().uri.to_string());
        let bob = net.dial_with(BOB, &room, playable(1, "")).expect(200).ack();
        match is_planned {
            true => net.input(Input::EndCalls { keep: true }),
            false => restart(&net),
        }
        for line in [alice, bob] {
            line.expect(BYE).reply(200);
        }
        net.run_out();
        assert!(endings(&net).contains(if is_planned {
            &Cause::Shutdown
        } else {
            &Cause::Restart
        }));
    }
}

#[test]
fn a_transfer_under_way_is_given_up_and_nobody_is_left_alone() {
    for transferor_waits in [true, false] {
        let net =
            Network::new().with(ALICE, json!({"transfer": true, "hold": true})).serving_only(ALICE);
        let (alice, bob) = net.connect(ALICE, BOB);
        alice.send(REFER, transfer::refer_to(CAROL));
        bob.expect(REFER).reply(501);
        alice.expect(NOTIFY).reply(200);
        net.phone(CAROL).expect(INVITE);
        (!transferor_waits).then(|| alice.hang_up());
        restart(&net);

        if transferor_waits {
            hold_and_resume(&alice, &bob, 2);
            alice.hang_up();
        }
        bob.expect(BYE).reply(200);
        net.run_out();
        assert!(net.records().iter().any(|it| (it.leg, it.ended_by) == (2, Cause::Restart)));
    }
}

#[test]
fn a_transfer_is_judged_by_the_profile_once_that_has_been_fetched_again() {
    let barred = json!({"rules": [{"when": [{"identity": [DAVE]}]}]});
    let net = Network::new().with(ALICE, json!({"transfer": true, "outgoing_barring": barred}));
    let (alice, bob) = net.connect(ALICE, BOB);
    let identity = net.identity(ALICE);
    let known = net.profiles.0.lock().unwrap().insert(identity.clone(), Lookup::Pending).unwrap();
    net.wait(1);
    net.crash(SECOND, 1);
    for (asked, lookup) in [(1, Lookup::Unavailable), (2, known)] {
        net.wait(11);
        assert_eq!(net.outputs(|it| matches!(it, Output::Fetch(_)).then_some(())).len(), asked);
        net.input(Input::Fetched { identity: identity.clone(), lookup });
    }

    alice.send(REFER, transfer::refer_to(DAVE)).expect(403);
    assert!(transfer::accepted(&alice, &bob, transfer::refer_to(CAROL)).contains("ect-"));
}
