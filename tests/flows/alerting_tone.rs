//! Customised alerting tones in both models: Alice calls Bob, who has one.

use super::flexible_alerting::{UNRESERVED, key, pilot};
use super::identity::{names, telltale};
use super::support::*;
use crate::engine::Output;
use crate::media::{Command, Event, Occasion, Prompt, ToneModel};
use crate::profile::{Form, ServiceBits};
use crate::sip::sdp::version;

use ToneModel::{Forking, Gateway};

const MARK: &str = "a=content:g.3gpp.cat";

pub fn with_catalogue(settings: &mut crate::engine::Settings) {
    settings.media.tones = vec!["jazz".into(), "waltz".into()];
    settings.media.tone_url = Some("http://files.example.net/tones".into());
}

fn jazz() -> Value {
    json!({"alerting_tone": true, "alerting_tone_choice": {"name": "jazz"}})
}

fn network(model: ToneModel, more: Value) -> Network {
    let net = Network::sharded(2, |settings| {
        with_catalogue(settings);
        settings.media.tone_model = model;
    });
    net.with(BOB, merged(jazz(), more))
}

/// The tones that were started, and `stop` for each stream that was closed.
fn played(net: &Network) -> Vec<String> {
    net.pass(MOMENT);
    net.outputs(|output| match output {
        Output::Media(Command::PlayTone { name, .. }) => {
            Some(name.as_deref().unwrap_or("standard").into())
        }
        Output::Media(Command::Close { .. }) => Some("stop".into()),
        _ => None,
    })
}

fn bobs(version: u32, lines: &str) -> Extra {
    let head = format!("v=0\no=- 9 {version} IN IP4 192.0.2.9\ns=-\nc=IN IP4 192.0.2.9\nt=0 0\n");
    with("").sdp(&format!("{head}m=audio 9000 RTP/AVP 0\n{lines}").replace('\n', "\r\n"))
}

fn reserved() -> String {
    UNRESERVED.replacen("local none", "local sendrecv", 1)
}

/// Alice calls, and this user rings. She has had the 180 and the tone's 183.
#[track_caller]
fn ringing(net: &Network, user: &str) -> (Outgoing, Incoming) {
    let call = net.dial_with(ALICE, BOB, playable(1, ""));
    let invite = net.phone(user).expect(INVITE);
    invite.reply(180);
    let is_gateway = net.settings.media.tone_model == Gateway;
    let order = if is_gateway { [183, 180] } else { [180, 183] };
    order.into_iter().for_each(|status| _ = call.expect(status));
    (call, invite)
}

#[test]
fn forking_plays_in_a_dialog_of_its_own_from_the_180_until_the_answer() {
    let net = network(Forking, json!({}));
    let call =
        net.dial_with(ALICE, BOB, playable(1, UNRESERVED).and("Supported: 100rel, precondition"));
    let invite = net.phone(BOB).expect(INVITE);
    invite.reply_with(183, bobs(1, "").and("P-Early-Media: sendonly"));
    assert_eq!(call.expect(183).all(Name::PEarlyMedia), "sendonly");

    invite.reply(180);
    let ringing = call.expect(180);
    let tone = call.expect(183);
    assert_eq!([&ringing, &tone].map(|it| it.all(Name::PEarlyMedia)), ["inactive", "sendrecv"]);
    assert_ne!(tone.recipient_tag(), ringing.recipient_tag());
    assert!(tone.body_text().contains(MARK));
    tone.prack(with("")).expect(200);
    assert!(played(&net).is_empty());
    assert!(
        tone.line().send(UPDATE, playable(2, &reserved())).expect(200).body_text().contains(MARK)
    );
    assert_eq!(played(&net), ["jazz"]);

    net.wait(100);
    invite.fork("tablet").reply_with(180, with("P-Early-Media: sendrecv"));
    assert_eq!(call.expect(180).all(Name::PEarlyMedia), "inactive");
    assert_eq!(played(&net), ["jazz"]);
    invite.reply_with(200, bobs(1, ""));
    let answer = call.expect(200);
    assert_eq!(answer.recipient_tag(), ringing.recipient_tag());
    assert_eq!(played(&net), ["jazz", "stop"]);
    answer.ack().hang_up();
    net.run_out();
    assert_eq!(net.decisions(), ["cat played jazz"]);
}

#[test]
fn the_gateway_keeps_one_dialog_through_preconditions_and_moves_its_media_on_the_answer() {
    let net = network(Gateway, json!({}));
    let offer = playable(1, &format!("{UNRESERVED}a=inactive\n"));
    let call = net.dial_with(ALICE, BOB, offer.and("Supported: 100rel, precondition"));
    let tone = call.expect(183);
    tone.prack(with("")).expect(200);
    net.phone(BOB).expect_nothing();
    let ready = tone.line().send(UPDATE, playable(2, &reserved())).expect(200);

    let invite = net.phone(BOB).expect(INVITE);
    let offered = invite.body_text();
    assert!(offered.contains("curr:qos local sendrecv") && !offered.contains("inactive"));
    invite.reply_reliably(
        183,
        1,
        bobs(1, &format!("{UNRESERVED}a=inactive\n")).and("Require: precondition"),
    );
    invite.line().expect(PRACK).reply(200);
    invite.pracked(1);
    let confirmed = invite.line().send(UPDATE, bobs(2, &reserved())).expect(200);
    assert!(confirmed.body_text().contains("curr:qos remote sendrecv"));
    call.expect_nothing();
    assert!(played(&net).is_empty());

    invite.reply(180).fork("tablet").reply_with(180, bobs(5, ""));
    // The caller's phone takes the second for a repeat.
    let ringing = call.expect(180);
    assert_eq!(ringing.recipient_tag(), tone.recipient_tag());
    assert_eq!((&*ringing.all(Name::PEarlyMedia), ringing.body()), ("sendrecv", &[][..]));
    call.expect_nothing();
    assert_eq!(played(&net), ["jazz"]);

    // The 200 repeats a description that the UPDATE has replaced.
    invite.reply_with(200, bobs(1, "a=inactive\n"));
    let answer = call.expect(200);
    assert_eq!((answer.recipient_tag(), answer.body()), (tone.recipient_tag(), &[][..]));
    assert_eq!(played(&net), ["jazz", "stop"]);
    let alice = answer.ack();
    let moved = alice.expect(INVITE);
    let text = moved.body_text();
    assert!(text.contains("m=audio 9000") && !text.contains("inactive") && !text.contains("qos"));
    assert_eq!(version(moved.body()), version(ready.body()).map(|it| it + 1));

    moved.reply_with(200, playable(3, ""));
    let told = invite.line().expect(INVITE);
    assert_eq!(version(told.body()), version(confirmed.body()).map(|it| it + 1));
    told.reply_with(200, bobs(3, ""));
    net.phone(ALICE).expect_nothing();
    invite.line().renegotiate(&alice, bobs(4, "a=ptime:40\n"), playable(3, ""));
    alice.hang_up();
    net.run_out();
}

#[test]
fn a_gateways_caller_without_prack_gets_the_tones_answer_again_in_the_200() {
    let net = network(Gateway, json!({})).serving_only(BOB);
    let (call, invite) = ringing(&net, BOB);
    invite.reply_with(200, bobs(1, ""));
    let answer = call.expect(200);
    assert!(answer.body_text().contains(MARK));
    let alice = answer.ack();
    assert!(alice.expect(INVITE).reply_with(200, playable(1, "")).body_text().contains("9000"));
    net.phone(BOB).expect_nothing();
    alice.hang_up();
    net.run_out();
}

#[test]
fn any_final_response_stops_it() {
    for model in [Forking, Gateway] {
        for status in [302, 480, 486, 500, 603, 487] {
            let net = network(model, json!({}));
            let (call, invite) = ringing(&net, BOB);
            if status == 487 {
                call.cancel("");
            } else {
                invite.reply(status);
            }
            call.expect(status);
            assert_eq!(played(&net), ["jazz", "stop"]);
            net.run_out();
        }
    }
}

#[test]
fn a_diversion_stops_it_and_the_target_has_their_own() {
    for model in [Forking, Gateway] {
        let net = network(model, forwards(&["no-answer"], CAROL));
        let net = net.with(CAROL, json!({"alerting_tone": true}));
        let (call, _) = ringing(&net, BOB);
        net.wait(20);
        net.phone(BOB).expect(CANCEL).reply(487);
        assert_eq!(played(&net), ["jazz", "stop"]);
        net.phone(CAROL).expect(INVITE).reply(180);
        assert_eq!(played(&net), ["jazz", "stop", "standard"]);
        call.cancel("");
        net.run_out();
    }
}

#[test]
fn a_retained_callee_can_still_answer_after_the_gateways_dialog_has_gone() {
    let retains = json!({"diversion": {"operator": {"on_invocation": "retain"}}});
    let net = network(Gateway, merged(forwards(&["no-answer"], CAROL), retains));
    let (call, invite) = ringing(&net, BOB);
    invite.reply_with(183, bobs(1, ""));
    net.wait(20);
    net.phone(CAROL).expect(INVITE).reply(183);
    [181, 183].into_iter().for_each(|status| _ = call.expect(status));
    invite.reply_with(200, with(""));
    let answer = call.expect(200);
    assert!(answer.body_text().contains("m=audio 9000"));
    answer.ack().hang_up();
    net.run_out();
}

#[test]
fn a_call_that_is_barred_forwarded_or_not_subscribed_has_none() {
    let cases = [
        (json!({"incoming_barring": {"rules": [{}]}}), None),
        (forwards(&[], CAROL), Some(CAROL)),
        (json!({"alerting_tone": false}), Some(BOB)),
        (json!({"alerting_tone_choice": {"active": false}}), Some(BOB)),
    ];
    for model in [Forking, Gateway] {
        for (profile, rings) in cases.clone() {
            let net = network(model, profile);
            let call = net.dial_with(ALICE, BOB, playable(1, ""));
            rings.iter().for_each(|user| _ = net.phone(user).expect(INVITE).reply(180).reply(486));
            assert!(played(&net).is_empty());
            assert!(std::iter::from_fn(|| call.take()).all(|it| !it.has(Name::PEarlyMedia)));
            net.run_out();
        }
    }
}

#[test]
fn a_waiting_call_has_the_announcement_instead() {
    for (model, in_a_call) in [(Forking, true), (Forking, false), (Gateway, true), (Gateway, false)]
    {
        let net = Network::configured(|settings| {
            (settings.media.tone_model, settings.media.announce) = (model, vec![Occasion::Waiting]);
        });
        let net = net.with(BOB, merged(jazz(), json!({"waiting": {"notify_caller": true}})));
        let other = in_a_call.then(|| net.connect(BOB, DAVE).1);
        let call = net.dial_with(ALICE, BOB, playable(1, ""));
        let invite = net.phone(BOB).expect(INVITE);
        invite.reply_with(180, with("Alert-Info: <urn:alert:service:call-waiting>"));
        net.hear(Prompt::Waiting);
        assert!(played(&net).iter().all(|it| it == "stop"));
        invite.reply_with(200, bobs(1, ""));
        net.pass(MOMENT);
        let answer = std::iter::from_fn(|| call.take()).last().unwrap();
        assert!(answer.body_text().contains("m=audio 9000"));
        answer.ack().hang_up();
        other.iter().for_each(Line::hang_up);
        net.run_out();
    }
}

#[test]
fn a_group_has_the_pilots_tone_and_no_members() {
    for model in [Forking, Gateway] {
        let net = network(model, pilot(json!({"group_type": "multiple-users"})));
        let net = net.with(CAROL, json!({"alerting_tone": true}));
        let (call, carol) = ringing(&net, CAROL);
        let dave = net.phone(DAVE).expect(INVITE);
        carol.reply(486);
        assert_eq!(played(&net), ["jazz"]);
        dave.reply_with(200, bobs(1, ""));
        let alice = call.expect(200).ack();
        if model == Gateway {
            alice.expect(INVITE).reply_with(200, playable(1, ""));
        }
        assert_eq!(played(&net), ["jazz", "stop"]);
        alice.hang_up();
        net.run_out();
    }
}

#[test]
fn a_withheld_callee_is_not_named_by_the_gateways_new_offer() {
    let net =
        network(Gateway, merged(forwards(&["busy"], DAVE), json!({"tir": {"mode": "permanent"}})));
    let (call, invite) = ringing(&net, BOB);
    let named = sdp(1, &["sendrecv"]).replace("s=-", "s=Secret Name");
    invite.reply_with(200, with(&telltale(CAROL)).sdp(&named));
    let alice = call.expect(200).ack();
    alice.expect(INVITE).reply_with(200, playable(1, ""));
    alice.hang_up();
    net.run_out();
    assert!(!names(&net.seen_by(ALICE), CAROL));
}

#[test]
fn without_media_the_call_rings_as_usual() {
    for model in [Forking, Gateway] {
        let net = network(model, json!({}));
        let call = net.dial(ALICE, BOB);
        net.phone(BOB).expect(INVITE).reply(180).reply(486);
        assert!(!call.expect(180).has(Name::PEarlyMedia));
        assert_eq!(net.decisions(), ["cat refused jazz"]);

        let (call, invite) = ringing(&net, BOB);
        net.media_event(|id| Event::Failed { id });
        invite.reply_with(200, bobs(1, ""));
        let answer = call.expect(200);
        assert!(answer.body_text().contains("m=audio 9000"));
        answer.ack().hang_up();
        net.run_out();
    }
    // A caller who never gets her bearer for the gateway's dialog.
    let net = network(Gateway, json!({}));
    let call = net.dial_with(ALICE, BOB, playable(1, UNRESERVED));
    let tone = call.expect(183);
    net.wait(8);
    let invite = net.phone(BOB).expect(INVITE);
    assert!(invite.reply(180).reply(486).body_text().contains("curr:qos local none"));
    assert_ne!(call.expect(180).recipient_tag(), tone.recipient_tag());
    net.run_out();
    assert_eq!(net.decisions(), ["cat refused jazz"]);
}

#[test]
fn a_media_server_repeats_it_from_our_ack_until_our_bye() {
    for model in [Forking, Gateway] {
        let net = Network::configured(|settings| {
            with_catalogue(settings);
            settings.media.tone_model = model;
            settings.media.server = Some("sip:annc@192.0.2.3:10000".into());
            settings.media.prompt_url = Some("http://files.example.net/en".into());
        });
        let (net, mut bob) = (net.with(BOB, jazz()), None);
        let server = net.phone(DAVE);
        let call = net.dial(ALICE, BOB);
        let mut ring = || _ = bob.insert(net.phone(BOB).expect(INVITE)).reply(180);
        if model == Forking {
            ring();
        }
        let invite = server.expect(INVITE);
        assert!(invite.uri().as_str().ends_with("/tones/jazz.wav;repeat=forever"));
        invite.reply_with(200, offer(77, &["sendonly"]));
        if model == Gateway {
            net.pass(MOMENT);
            assert!(server.take().is_none(), "it plays before Bob rings");
            ring();
        }
        invite.line().expect(ACK);
        net.wait(100);
        let told: Vec<_> = std::iter::from_fn(|| call.take()).collect();
        assert!(told.iter().any(|response| response.body_text().contains(MARK)));
        bob.unwrap().reply(603);
        invite.line().expect(BYE).reply(200);
        call.expect(603);
        net.run_out();
    }
}

#[test]
fn the_user_chooses_and_switches_their_tone_by_code() {
    for form in [Form::Xml, Form::Binary(ServiceBits::default())] {
        let net = Network::configured(with_catalogue).with(CAROL, json!({"alerting_tone": true}));
        net.world().sim.keeper = Some((Default::default(), form));
        let heard = || {
            let before = played(&net).len();
            net.dial_with(ALICE, CAROL, playable(1, ""));
            net.phone(CAROL).expect(INVITE).reply(180).reply(486);
            played(&net).get(before).cloned()
        };
        assert_eq!(heard().unwrap(), "standard");
        assert_eq!(key(&net, "*48*2#"), "603 Alerting tone is on. 2: waltz");
        assert_eq!(heard().unwrap(), "waltz");
        assert_eq!(key(&net, "#48#"), "603 Alerting tone is off.");
        assert_eq!(heard(), None);
        assert_eq!(key(&net, "*48#"), "603 Alerting tone is on. 2: waltz");
        assert_eq!(key(&net, "*48*3#"), "400 No such tone.");
        assert_eq!(key(&net, "*49*1#"), "403 Service not provisioned.");
        net.run_out();
    }
    assert_eq!(key(&Network::new(), "*48#"), "403 Service not provisioned.");
}
