//! Conferences in any codec, mixed by a media server (RFC 4240 5). A phone plays that.

use super::moving::held_call;
use super::*;
use crate::media::Occasion;

const MIXER: &str = "+12125550999";

fn with_mixer() -> Network {
    let net = network(|settings| {
        settings.services.conference.server = Some("sip:192.0.2.3:10000".into());
        settings.media.announce = vec![Occasion::Hold];
    });
    net.phone(MIXER);
    net
}

fn mixer_port(port: u16) -> Extra {
    with("").sdp(&sdp(1, &["sendrecv"]).replace("4000", &port.to_string()))
}

/// The conference, and the mixer's INVITE for its creator.
fn created(net: Network) -> (Conference, Incoming) {
    let call = net.dial(ALICE, FACTORY);
    let invite = net.phone(MIXER).expect(INVITE);
    invite.reply_with(200, mixer_port(7000));
    let answer = call.expect(200);
    assert!(answer.body_text().contains("m=audio 7000 RTP/AVP 96"));
    assert!(!answer.text().contains(MIXER) && !invite.text().contains(ALICE), "{:?}", *invite);
    (Conference { alice: answer.ack(), uri: contact(&answer), net }, invite)
}

#[test]
fn each_participant_gets_a_leg_to_the_same_uri_of_the_server() {
    let net = with_mixer();
    let (alice, bob) = held_call(&net, ALICE, BOB);
    let ((it, first), mixer) = (created(net.clone()), net.phone(MIXER));
    let uri = first.uri().to_string();
    assert!(uri.starts_with("sip:conf=") && uri.ends_with("@192.0.2.3:10000"));
    let take_leg = |offered: bool, port| {
        let invite = mixer.expect(INVITE);
        assert_eq!((invite.uri().as_str(), invite.sdp().is_some()), (&*uri, offered));
        invite.reply_with(200, mixer_port(port)).line()
    };

    it.refer(replacing(BOB, &alice));
    let for_bob = take_leg(false, 7002);
    let offer = bob.expect(INVITE);
    assert!(offer.body_text().contains("m=audio 7002 ") && contact(&offer) == it.uri);
    offer.reply(200);
    assert!(for_bob.expect(ACK).body_text().contains("m=audio 4000 "));
    alice.expect(BYE).reply(200);
    it.told(200);

    it.refer(refer_to(&sip(CAROL)));
    let invite = net.phone(CAROL).expect(INVITE);
    assert_eq!(invite.sdp(), None);
    let carol = invite.reply(200).line();
    // She need not wait for her ACK.
    carol.send(SUBSCRIBE, with("Event: conference\nExpires: 0")).expect(200);
    carol.expect(NOTIFY).reply(200);
    let for_carol = take_leg(true, 7004);
    assert!(carol.expect(ACK).body_text().contains("m=audio 7004 "));
    it.told(200);

    let call = net.dial(PSAP, &it.uri);
    take_leg(true, 7006);
    call.expect(200).ack();
    let (watch, state) = it.watch(ALICE);
    assert_eq!(state, [ALICE, BOB, CAROL, PSAP].map(|number| format!("{number} connected")));

    carol.renegotiate(&for_carol, offer_to("sendonly"), offer_to("recvonly"));
    assert_eq!(it.news(ALICE)[2], format!("{CAROL} on-hold"));
    // No announcement is played into the conference.
    it.alice.renegotiate(&first.line(), offer_to("sendonly"), offer_to("recvonly"));
    for_bob.hang_up();
    bob.expect(BYE).reply(200);
    assert_eq!(
        it.news(ALICE)[..2],
        [format!("{ALICE} on-hold"), format!("{BOB} disconnected departed")]
    );
    assert!(mixed(&net).is_empty() && net.prompts().len() == 1);
    it.end(&[&watch]);
    assert_eq!(
        net.seen_by(MIXER).iter().filter(|it| it.is_request() && it.method() == BYE).count(),
        3
    );
}

fn offer_to(direction: &str) -> Extra {
    playable(2, &format!("a={direction}\n"))
}

#[test]
fn preconditions_are_between_the_phone_and_the_server() {
    let net = with_mixer();
    let call = net.dial_with(ALICE, FACTORY, audio().and("Supported: 100rel, precondition"));
    let invite = net.phone(MIXER).expect(INVITE);
    assert!(invite.lists(Name::Supported, "precondition"));
    invite.reply_reliably(183, 1, mixer_port(7000));
    let progress = call.expect(183);
    let prack = progress.prack(with(""));
    net.phone(MIXER).expect(PRACK).reply(200);
    invite.pracked(1);
    prack.expect(200);
    net.wait(15);
    invite.reply_with(200, with(""));
    let answer = call.expect(200);
    assert_eq!(contact(&answer), contact(&progress));
    answer.ack().hang_up();
    net.run_out();
}

#[test]
fn a_server_that_fails_or_is_silent_costs_only_the_one_who_was_joining() {
    let net = with_mixer().with(ALICE, creator(json!({"completion_busy": true})));
    let mixer = net.phone(MIXER);
    for (theirs, ours) in [(486, 480), (503, 480), (488, 488)] {
        let call = net.dial(ALICE, FACTORY);
        mixer.expect(INVITE).reply(theirs);
        call.expect(ours);
    }
    let (alice, bob) = held_call(&net, ALICE, BOB);
    let (it, _) = created(net.clone());

    it.refer(replacing(BOB, &alice));
    mixer.expect(INVITE).reply(503);
    it.told(503);
    it.refer(replacing(BOB, &alice));
    let silent = mixer.expect(INVITE);
    net.wait(10);
    it.told(480);
    mixer.expect(CANCEL);
    silent.reply(487);
    alice.renegotiate(&bob, playable(3, ""), playable(3, ""));
    alice.hang_up();

    it.refer(refer_to(&sip(CAROL)));
    let carol = net.phone(CAROL).expect(INVITE).reply(200).line();
    mixer.expect(INVITE).reply(500);
    carol.expect(BYE).reply(200);
    it.told(480);
    it.end(&[]);
}

#[test]
fn a_participant_cannot_reach_the_server_past_the_focus() {
    let net = with_mixer().with(ALICE, creator(json!({"transfer": true})));
    let (alice, _) = held_call(&net, ALICE, BOB);
    let (it, _) = created(net.clone());
    let replaces = audio().and(&format!("Replaces: {}", it.alice.as_replaces()));
    net.dial_with(ALICE, &format!("sip:{}", crate::sim::SERVER), replaces).expect(481);
    alice.send(REFER, crate::flows::transfer::replacing(&it.alice)).expect(403);
    net.phone(MIXER).expect_nothing();
    alice.hang_up();
    it.end(&[]);
}
