//! Which device gets a call or a message.

use super::super::identity::{names, telltale};
use super::*;

fn redirects(devices: &[&str]) -> Value {
    personal(json!({"redirect": devices}))
}

#[test]
fn a_call_goes_to_the_device_with_the_highest_priority() {
    let net = Network::sharded(2, |_| {}).with(BOB, redirects(&[CAROL, DAVE]));
    let call = net.dial(ALICE, BOB);

    let invite = net.phone(CAROL).expect(INVITE);
    assert_eq!([invite.uri().as_str(), invite.to().uri.as_str()], [&sip(CAROL); 2]);
    assert_eq!(invite.from().uri.as_str(), "sip:mmtel@ims.example.net");
    assert!(invite.all(Name::PAssertedIdentity).contains(ALICE));
    let history = format!("<{}>;index=1, <{}>;index=1.1;mp=1", sip(BOB), sip(CAROL));
    assert_eq!(invite.all(Name::HistoryInfo), history);
    talk(&net, &call, &invite);

    assert!(net.seen_by(BOB).is_empty() && net.seen_by(DAVE).is_empty());
    assert_eq!(decisions(&net), ["pnm diverted"]);
    assert!(net.records().iter().any(|record| format!("{record:?}").contains("priority 1")));
}

#[test]
fn failure_or_silence_passes_the_call_to_the_next_device() {
    let net = Network::new().with(BOB, redirects(&[CAROL, DAVE, BOB]));
    let call = net.dial(ALICE, BOB);
    net.phone(CAROL).expect(INVITE).reply(486);
    net.phone(DAVE).expect(INVITE).reply(180);
    call.expect(180);
    net.wait(20);
    net.phone(DAVE).expect(CANCEL).reply(487);

    let invite = net.phone(BOB).expect(INVITE);
    let [bob, carol, dave] = [BOB, CAROL, DAVE].map(sip);
    assert_eq!(
        invite.all(Name::HistoryInfo),
        format!(
            "<{bob}>;index=1, <{carol}?Reason=SIP%3Bcause%3D486>;index=1.1;mp=1, \
             <{dave}?Reason=SIP%3Bcause%3D408>;index=1.2;mp=1, <{bob}>;index=1.3;rc=1"
        )
    );
    net.wait(60);
    talk(&net, &call, &invite);
}

#[test]
fn the_last_failure_or_a_decline_goes_to_the_caller_with_no_offer_of_completion() {
    let net = Network::new().with(BOB, redirects(&[CAROL, DAVE]));
    let call = net.dial(ALICE, BOB);
    net.phone(CAROL).expect(INVITE).reply(480);
    net.phone(DAVE).expect(INVITE).reply(486);
    assert!(!call.expect(486).has(Name::CallInfo));

    let call = net.dial(ALICE, BOB);
    net.phone(CAROL).expect(INVITE).reply(603);
    call.expect(603);
    net.run_out();
}

#[test]
fn a_message_is_redirected_and_falls_back_too_but_a_short_message_is_not() {
    let net = Network::sharded(3, |_| {}).with(BOB, redirects(&[CAROL, DAVE]));
    let sent = net.phone(ALICE).send(MESSAGE, BOB, text());
    let first = net.phone(CAROL).expect(MESSAGE);
    first.reply(480);
    let second = net.phone(DAVE).expect(MESSAGE);
    assert!(second.body() == b"hello" && second.call_id() != first.call_id());
    assert!(second.all(Name::HistoryInfo).contains("cause%3D480"));
    second.reply(200);
    sent.expect(200);

    let short = with("").body("application/vnd.3gpp.sms", b"\x01");
    assert_eq!(net.attempt_with(MESSAGE, ALICE, BOB, short), REACHED);
    assert_eq!(net.attempt_with(SUBSCRIBE, ALICE, BOB, with("Event: presence")), REACHED);
}

#[test]
fn devices_that_redirect_to_each_other_do_not_loop() {
    let net = Network::new().with(BOB, redirects(&[CAROL])).with(CAROL, redirects(&[BOB]));
    let call = net.dial(ALICE, BOB);
    talk(&net, &call, &net.phone(CAROL).expect(INVITE));
    assert_eq!(decisions(&net), ["pnm diverted", "pnm refused"]);

    let net = Network::new().with(BOB, redirects(&[CAROL])).with(CAROL, forwards(&[], BOB));
    net.dial(ALICE, BOB).expect(480);
    net.run_out();
}

#[test]
fn forwarding_comes_only_once_no_device_has_taken_the_call() {
    for (when, status) in [(&["not-registered"][..], 480), (&["busy"], 486), (&["no-answer"], 180)]
    {
        let profile = merged(redirects(&[CAROL]), forwards(when, DAVE));
        let net = Network::new().with(BOB, profile).unregistered(BOB);
        let call = net.dial(ALICE, BOB);
        net.phone(CAROL).expect(INVITE).reply(status);
        if status == 180 {
            call.expect(180);
            net.wait(20);
            net.phone(CAROL).expect(CANCEL).reply(487);
        }
        call.expect(181);
        talk(&net, &call, &net.phone(DAVE).expect(INVITE));
    }
}

#[test]
fn barring_comes_first_and_a_barred_device_is_passed_over() {
    let barring = |identity| json!({"rules": [{"when": [{"identity": [identity]}]}]});
    let bars = json!({"incoming_barring": barring(PARIS), "outgoing_barring": barring(CAROL)});
    let net = Network::new().with(BOB, merged(redirects(&[CAROL, DAVE]), bars));
    net.dial(PARIS, BOB).expect(603);
    let call = net.dial(ALICE, BOB);
    talk(&net, &call, &net.phone(DAVE).expect(INVITE));
    assert_eq!(decisions(&net), ["pnm refused", "pnm diverted"]);
}

#[test]
fn a_withheld_caller_stays_withheld_and_tir_covers_the_other_device() {
    for device in [CAROL, BOB] {
        let bob = merged(redirects(&[device]), json!({"tir": {"mode": "permanent"}}));
        let net = Network::new().with(ALICE, json!({"oir": {"mode": "permanent"}})).with(BOB, bob);
        let call =
            net.dial_with(ALICE, BOB, audio().and(&telltale(ALICE)).and("Supported: histinfo"));
        let invite = net.phone(device).expect(INVITE);
        let history = format!("History-Info: {}", invite.all(Name::HistoryInfo));
        invite.reply_with(200, audio().and(&history).and(&telltale(device)));
        let answer = call.expect(200);
        assert!(!answer.has(Name::PAssertedIdentity));
        let line = answer.ack();
        net.phone(device).expect(ACK);
        invite.line().renegotiate(&line, offer(2, &["sendrecv"]).and(&telltale(device)), audio());
        line.hang_up();
        net.run_out();
        assert!(!names(&net.seen_by(device), ALICE) && !names(&net.seen_by(ALICE), CAROL));
    }
}

#[test]
fn the_caller_does_not_learn_of_a_device_that_has_failed() {
    let net = Network::new().with(BOB, redirects(&[CAROL, DAVE]));
    let call = net.dial(ALICE, BOB);
    net.phone(CAROL).expect(INVITE).reply(480);
    talk(&net, &call, &net.phone(DAVE).expect(INVITE));
    assert!(!names(&net.seen_by(ALICE), CAROL));
}

#[test]
fn nothing_is_redirected_without_the_service_or_for_a_psap() {
    for provision in ["authorised", "active"] {
        let profile =
            personal(json!({provision: false, "redirect": [CAROL], "access_control": {}}));
        assert_eq!(Network::new().with(BOB, profile).attempt(ALICE, BOB, audio()), REACHED);
    }
    let net =
        Network::new().with(BOB, personal(json!({"redirect": [CAROL], "access_control": {}})));
    assert_eq!(net.attempt(PSAP, BOB, audio().and("Priority: psap-callback")), REACHED);
}
