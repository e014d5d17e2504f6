//! Malicious communication identification. Bob has the service.

use std::time::Duration;

use super::support::*;
use crate::engine::Output;
use crate::services::codes::DONE;
use crate::services::malicious::Settings;

const MCID: &str = "application/vnd.etsi.mcid+xml";
pub const REQUEST: &str =
    "<mcid><request><McidRequestIndicator>1</McidRequestIndicator></request></mcid>";

fn network(mode: &str, more: Value, edit: impl FnOnce(&mut Settings)) -> Network {
    Network::sharded(3, |it| edit(&mut it.services.malicious_identification))
        .with(BOB, merged(json!({"malicious_identification": {"mode": mode}, "hold": true}), more))
}

/// The records so far, as they are stored.
pub fn identified(net: &Network) -> Vec<Value> {
    net.pass(MOMENT);
    net.outputs(|it| if let Output::Identified(record) = it { Some(json!(record)) } else { None })
}

fn invocations(net: &Network) -> Vec<Value> {
    identified(net).iter().map(|record| record["invocation"].clone()).collect()
}

pub fn asking(version: u32, direction: &str, body: &str) -> Extra {
    multipart(&[("application/sdp", &sdp(version, &[direction])), (MCID, body)])
}

fn response(identity: &str) -> Extra {
    let body = format!(
        "<m:mcid xmlns:m='urn:any'><m:response><m:McidResponseIndicator>1</m:McidResponseIndicator>\
         <m:OrigPartyIdentity>{identity}</m:OrigPartyIdentity></m:response></m:mcid>"
    );
    with("").body(MCID, body.as_bytes())
}

fn dial_code(net: &Network, user: &str) -> u16 {
    let call = net.dial_with(user, "sip:*57%23@ims.example.net;user=dialstring", with(""));
    net.pass(MOMENT);
    call.take().unwrap().status()
}

#[test]
fn permanent_mode_registers_a_withheld_caller_whom_the_user_is_not_shown() {
    let net =
        network("permanent", json!({}), |_| {}).with(ALICE, json!({"oir": {"mode": "permanent"}}));
    let (alice, _) =
        net.connect_with(ALICE, BOB, audio().and(&format!("Referred-By: <tel:{DAVE}>")), audio());
    let [record] = &identified(&net)[..] else { panic!("one record") };
    assert_eq!(record["asserted_identity"], sip(ALICE));
    assert_eq!(record["served_user"], format!("tel:{BOB}"));
    assert_eq!(record["referred_by"], format!("<tel:{DAVE}>"));
    assert_eq!((&record["privacy"], &record["version"]), (&json!("id"), &json!(1)));
    assert!(record["started"].as_str().unwrap().starts_with("2027-01-15T12:00:00"));
    alice.hang_up();
    net.run_out();
    assert!(net.seen_by(BOB).iter().all(|message| !message.text().contains(ALICE)));
    net.connect(BOB, ALICE).0.hang_up();
    net.run_out();
    assert_eq!(invocations(&net), ["permanent"]);
    assert!(net.decisions().contains(&"mcid registered permanent".into()));
}

#[test]
fn unanswered_barred_and_diverted_calls_are_registered_unless_the_operator_says_not() {
    for unanswered in [true, false] {
        let barred = json!({"incoming_barring": {"rules": [{}]}});
        for (profile, last, status) in [
            (json!({}), BOB, 486),
            (barred, ALICE, 603),
            (forwards(&[], CAROL), CAROL, 486),
            (forwards(&[], CAROL), CAROL, 200),
        ] {
            let net = network("permanent", profile, |it| it.unanswered = unanswered);
            let mut robots = Robots::new(&net);
            robots.phone(
                last,
                if status == 200 { Behaviour::Answers } else { Behaviour::Rejects(status) },
                "",
            );
            robots.dial(ALICE, BOB, Manner::Talks, "");
            assert_eq!(robots.finish(), [status]);
            assert_eq!(identified(&net).len(), usize::from(unanswered || status == 200));
        }
    }
}

#[test]
fn the_record_of_a_call_that_was_diverted_to_the_user_names_who_diverted_it() {
    let net = network("permanent", json!({}), |_| {}).with(CAROL, forwards(&[], BOB));
    net.dial(ALICE, CAROL);
    net.phone(BOB).expect(INVITE).reply(486);
    net.run_out();
    let record = &identified(&net)[0];
    assert!(record["history_info"].as_str().unwrap().contains(CAROL));
    assert_eq!(record["asserted_identity"], sip(ALICE));
}

#[test]
fn a_header_is_cut_short_in_the_record() {
    let net = network("permanent", json!({}), |_| {});
    net.attempt(ALICE, BOB, audio().and(&format!("From: \"{}\" <tel:{ALICE}>", "é".repeat(3000))));
    assert_eq!(identified(&net)[0]["from"].as_str().unwrap().len(), 2047);
}

#[test]
fn in_temporary_mode_a_re_invite_registers_the_call_once_and_the_caller_notices_nothing() {
    let net = network("temporary", json!({}), |_| {});
    let (alice, bob) = net.connect(ALICE, BOB);
    bob.send(INVITE, asking(1, "sendrecv", &REQUEST.replace('1', "0"))).expect(200).ack();
    assert!(identified(&net).is_empty());
    for _ in 0..2 {
        let request = bob.send(INVITE, asking(1, "sendrecv", REQUEST));
        let answer = request.expect(200);
        assert_eq!(answer.body_text(), sdp(1, &["sendrecv"]));
        answer.ack();
    }
    bob.send(INFO, with("").body(MCID, REQUEST.as_bytes())).expect(200);
    net.phone(ALICE).expect_nothing();
    assert_eq!(invocations(&net), ["in_call"]);
    alice.hang_up();
    net.run_out();
}

#[test]
fn a_request_that_comes_with_a_new_offer_is_taken_off_it() {
    let net = network("temporary", json!({}), |_| {});
    let (alice, bob) = net.connect(ALICE, BOB);
    bob.renegotiate(&alice, asking(2, "sendonly", REQUEST), offer(2, &["recvonly"]));
    assert_eq!(
        net.seen_by(ALICE).iter().rfind(|it| it.method() == INVITE).unwrap().body_text(),
        sdp(2, &["sendonly"])
    );
    assert_eq!(invocations(&net), ["in_call"]);
    bob.hang_up();
    net.run_out();
}

#[test]
fn refused_and_malformed_requests_leave_the_call_as_it_was() {
    let net = network("temporary", json!({}), |_| {});
    let (alice, bob) = net.connect(ALICE, BOB);
    let long = format!("<mcid>{}</mcid>", " ".repeat(4096));
    for (body, status) in
        [("<mcid>", 400), ("<mcid/>", 400), (&REQUEST.replace('1', "yes"), 400), (&long, 413)]
    {
        bob.send(INVITE, asking(2, "sendonly", body)).expect(status);
    }
    bob.send(INFO, response("tel:+1")).expect(403);
    assert!(
        alice
            .send(INVITE, asking(1, "sendrecv", REQUEST))
            .expect(403)
            .all(Name::Warning)
            .contains("not authorised")
    );
    alice.renegotiate(&bob, offer(2, &["sendonly"]), offer(2, &["recvonly"]));
    alice.hang_up();
    bob.expect(BYE).reply(200);

    let (bob, _) = net.connect(BOB, CAROL);
    assert!(
        bob.send(INVITE, asking(1, "sendrecv", REQUEST))
            .expect(403)
            .all(Name::Warning)
            .contains("made the call")
    );
    bob.hang_up();
    net.run_out();
    assert!(identified(&net).is_empty());
}

#[test]
fn the_callers_bye_is_held_until_the_user_asks_or_hangs_up_or_the_time_is_over() {
    for ending in ["asks", "hangs up", "waits"] {
        let net = network("temporary", json!({}), |it| it.bye_timer = Duration::from_secs(30));
        let (alice, bob) = net.connect(ALICE, BOB);
        alice.hang_up();
        net.wait(28);
        net.phone(BOB).expect_nothing();
        match ending {
            "asks" => _ = bob.send(INVITE, asking(1, "sendrecv", REQUEST)).expect(200).ack(),
            "hangs up" => bob.hang_up(),
            _ => net.wait(1),
        }
        net.wait(1);
        if ending != "hangs up" {
            bob.expect(BYE).reply(200);
        }
        net.run_out();
        assert_eq!(identified(&net).len(), usize::from(ending == "asks"));
    }
}

#[test]
fn no_bye_is_held_in_permanent_mode_or_from_the_target_of_a_diversion() {
    for (mode, profile, callee) in
        [("permanent", json!({}), BOB), ("temporary", forwards(&[], CAROL), CAROL)]
    {
        let net = network(mode, profile, |it| it.bye_timer = Duration::from_secs(30));
        let call = net.dial(ALICE, BOB);
        net.phone(callee).expect(INVITE).reply(200);
        (callee == CAROL).then(|| call.expect(181));
        call.expect(200).ack().hang_up();
        net.phone(callee).expect(BYE).reply(200);
        net.run_out();
    }
}

#[test]
fn a_dial_code_registers_the_last_call_that_rang_once_and_for_a_while() {
    let blocks = json!({"incoming_barring": {"rules": [{"when": [{"identity": [DAVE]}]}]}});
    let net = network("temporary", blocks, |_| {});
    assert_eq!([BOB, ALICE].map(|user| dial_code(&net, user)), [400, 403]);
    for caller in [CAROL, ALICE, DAVE] {
        net.attempt(caller, BOB, audio());
    }
    assert_eq!([0; 2].map(|_| dial_code(&net, BOB)), [DONE, 400]);
    assert_eq!(invocations(&net), ["last_call"]);
    assert_eq!(identified(&net)[0]["asserted_identity"], sip(ALICE));

    net.attempt(ALICE, BOB, audio());
    net.wait(3600);
    assert_eq!(dial_code(&net, BOB), 400);
    net.run_out();
}

#[test]
fn a_call_without_an_identity_waits_for_the_callers_network_to_supply_one() {
    for reliable in [false, true] {
        let net = network("permanent", json!({}), |_| {}).serving_only(BOB);
        let supported = if reliable { "Supported: 100rel" } else { "" };
        let call = net.dial_with(ALICE, BOB, audio().and("P-Asserted-Identity: ").and(supported));
        let progress = call.expect(183);
        if reliable {
            net.phone(ALICE).expect_nothing();
            progress.prack(with("")).expect(200);
        }
        let gateway = progress.line();
        assert!(gateway.expect(INFO).reply(200).body_text().contains("<McidRequestIndicator>1<"));
        gateway.send(INFO, with("").body(MCID, b"<mcid")).expect(400);
        net.phone(BOB).expect_nothing();
        gateway.send(INFO, response(&format!("tel:{LONDON}"))).expect(200);

        net.phone(BOB).expect(INVITE).reply(200);
        let alice = call.expect(200).ack();
        alice.send(INFO, response(&format!("tel:{PARIS}"))).expect(200);
        alice.hang_up();
        net.run_out();
        let [record] = &identified(&net)[..] else { panic!("one record") };
        assert_eq!(record["supplied"]["identity"], format!("tel:{LONDON}"));
        assert!(
            net.seen_by(BOB).iter().all(|it| !it.text().contains(LONDON) && it.method() != INFO)
        );
    }
}

#[test]
fn the_call_goes_on_and_is_registered_whatever_comes_of_the_identity_request() {
    for fate in ["refused", "ignored", "cancelled"] {
        let net = network("permanent", forwards(&[], CAROL), |_| {}).serving_only(BOB);
        let call = net.dial_with(ALICE, BOB, audio().and("P-Asserted-Identity: "));
        call.expect(183).line().expect(INFO).reply(if fate == "refused" { 415 } else { 200 });
        if fate == "cancelled" {
            call.cancel("");
            call.expect(487);
        } else {
            if fate == "ignored" {
                net.wait(3);
                net.phone(CAROL).expect_nothing();
                net.wait(1);
            }
            net.phone(CAROL).expect(INVITE).reply(486);
        }
        net.run_out();
        let [record] = &identified(&net)[..] else { panic!("one record") };
        assert!(record["supplied"].is_null() && record["from"].as_str().unwrap().contains(ALICE));
    }
}

#[test]
fn a_psaps_call_back_does_not_wait_for_an_identity() {
    let net = network("permanent", json!({}), |_| {});
    let marked = audio().and("P-Asserted-Identity: \nPriority: psap-callback");
    assert_eq!(net.attempt(PSAP, BOB, marked), REACHED);
}
