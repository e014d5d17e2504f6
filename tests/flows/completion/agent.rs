//! The originating role. Bob's phone plays his server.

use super::*;
use crate::media::Prompt;
use crate::services::completion::{Identical, SubscribeVia};
use Standing::*;

const QUEUED: &str = "cc-state: queued\r\ncc-service-retention: true\r\n";
const READY: &str = "cc-state: ready\r\n";

fn alone(net: Network) -> Network {
    let net = net.serving_only(ALICE);
    net.phone(BOB);
    net
}

fn offer_of(mode: &str) -> Extra {
    with(&format!("Call-Info: <sip:monitor@192.0.2.3:10000>;purpose=call-completion{mode}"))
}

/// Alice finds Bob busy. Returns her call and the SUBSCRIBE.
fn subscribing(net: &Network, extra: Extra) -> (Outgoing, Incoming) {
    let call = net.dial_with(ALICE, BOB, extra);
    net.phone(BOB).expect(INVITE).reply_with(486, offer_of(";m=BS"));
    (call, net.phone(BOB).expect(SUBSCRIBE))
}

fn notify(line: &Line, state: &str, body: &str) -> Outgoing {
    line.send(
        NOTIFY,
        with(&format!("Event: call-completion\nSubscription-State: {state}"))
            .body("application/call-completion", body.as_bytes()),
    )
}

fn queued_for(net: &Network, extra: Extra, seconds: u32, body: &str) -> Line {
    let (call, subscribe) = subscribing(net, extra);
    let line = subscribe.reply_with(202, with(&format!("Expires: {seconds}"))).line();
    notify(&line, &format!("active;expires={seconds}"), body).expect(200);
    assert!(call.expect(486).has(Name::Date));
    line
}

fn queued(net: &Network) -> Line {
    queued_for(net, audio(), 2710, QUEUED)
}

#[track_caller]
fn expect_revocation(line: &Line) {
    let subscribe = line.expect(SUBSCRIBE);
    assert_eq!(subscribe.reply(200).all(Name::Expires), "0");
    assert!(
        subscribe.has(Name::PAssertedIdentity)
            && subscribe.all(Name::CallInfo).ends_with("purpose=call-completion;m=BS")
    );
    notify(line, "terminated;reason=timeout", "").expect(200);
}

#[test]
fn the_subscribe_is_as_4_5_4_2_1_1_5_says() {
    for via in [SubscribeVia::Scscf, SubscribeVia::Direct] {
        let net = alone(automatic(|settings| settings.subscribe_via = via));
        let asserted = format!("<sip:alice@ims.example.net>, <tel:{ALICE}>");
        let (call, subscribe) =
            subscribing(&net, audio().and(&format!("P-Asserted-Identity: {asserted}")));
        assert_eq!(subscribe.uri().as_str(), "sip:monitor@192.0.2.3:10000;m=BS");
        assert_eq!((subscribe.from().uri.user, subscribe.to().uri.user), (ALICE, BOB));
        let headers =
            [Name::Event, Name::Expires, Name::Contact, Name::PAssertedIdentity, Name::CallInfo]
                .map(|name| subscribe.all(name));
        assert_eq!(
            headers,
            [
                "call-completion",
                "2710",
                "<sip:192.0.2.1:5060>",
                &asserted,
                &format!("<tel:{ALICE}>;purpose=call-completion;m=BS")
            ]
        );
        assert_eq!(subscribe.has(Name::RecordRoute), via == SubscribeVia::Scscf);
        subscribe.reply(403);
        call.expect(486);
        net.run_out();
    }
}

#[test]
fn an_offer_with_no_or_an_unknown_mode_is_taken_by_its_status() {
    for (status, mode, expected) in [(486, "", "BS"), (480, ";m=XY", "NL"), (480, ";m=NR", "NR")] {
        let net = alone(automatic(|_| {}));
        net.dial(ALICE, BOB);
        net.phone(BOB).expect(INVITE).reply_with(status, offer_of(mode));
        assert_eq!(net.phone(BOB).expect(SUBSCRIBE).reply(403).uri().param("m"), Some(expected));
        net.run_out();
    }
}

#[test]
fn a_denial_is_announced_as_short_or_long_term_and_so_is_silence_at_t2() {
    for (status, prompt) in [
        (Some(480), Prompt::CompletionDeniedForNow),
        (Some(403), Prompt::CompletionDenied),
        (None, Prompt::CompletionDeniedForNow),
    ] {
        let net = alone(automatic(|_| {}));
        let (call, subscribe) = subscribing(&net, playable(1, ""));
        if let Some(status) = status {
            subscribe.reply(status);
        } else {
            net.wait(9);
            call.expect_nothing();
            subscribe.reply(202);
            net.wait(1);
            expect_revocation(&subscribe.line());
        }
        call.expect(183);
        net.hear(prompt);
        assert!(!call.expect(486).has(Name::Date));
        net.run_out();
    }
}

#[test]
fn the_result_is_not_announced_if_the_operator_says_so() {
    let net = alone(automatic(|settings| settings.announce_result = false));
    let line = queued_for(&net, playable(1, ""), 2710, QUEUED);
    assert_eq!(net.prompts(), []);
    revoke(&net, ALICE);
    expect_revocation(&line);
    net.run_out();
}

#[test]
fn a_notify_may_overtake_a_200_and_a_stranger_or_second_fork_gets_481() {
    let net = alone(automatic(|_| {}));
    let (call, subscribe) = subscribing(&net, audio());
    let line = subscribe.line();
    notify(&line, "active;expires=2710", QUEUED).expect(200);
    call.expect(486);
    subscribe.reply(200);

    notify(&subscribe.fork("other").line(), "active", READY).expect(481);
    net.phone(ALICE).expect_nothing();
    revoke(&net, ALICE);
    expect_revocation(&line);
    notify(&line, "active", READY).expect(481);
    net.run_out();
}

#[test]
fn t3_revokes_the_request() {
    let net = alone(automatic(|_| {}));
    let line = queued(&net);
    net.wait(2699);
    net.phone(BOB).expect_nothing();
    net.wait(1);
    expect_revocation(&line);
    net.run_out();
}

#[test]
fn a_short_subscription_is_refreshed_for_the_rest_of_t3() {
    let net = alone(automatic(|_| {}));
    let line = queued_for(&net, audio(), 600, QUEUED);
    net.wait(568);
    assert_eq!(
        line.expect(SUBSCRIBE).reply_with(202, with("Expires: 600")).all(Name::Expires),
        "2142"
    );
    net.wait(568);
    line.expect(SUBSCRIBE).reply(481);
    line.expect(SUBSCRIBE).reply(481);
    assert!(net.phone(ALICE).expect(MESSAGE).reply(200).body_text().contains("cancelled"));
    net.run_out();
}

#[test]
fn the_far_side_may_end_the_request_and_the_user_is_told() {
    let net = alone(automatic(|_| {}));
    notify(&queued(&net), "terminated;reason=noresource", "").expect(200);
    assert!(net.phone(ALICE).expect(MESSAGE).reply(200).body_text().contains("cancelled"));
    net.run_out();
}

#[test]
fn the_refer_is_as_4_5_4_2_3_1_says_and_t4_revokes() {
    let net = alone(automatic(|_| {}));
    let line = queued(&net);
    notify(&line, "active", READY).expect(200);
    let refer = net.phone(ALICE).expect(REFER);
    assert_eq!(
        (refer.uri().to_string(), refer.all(Name::ReferTo)),
        (format!("{};m=BS", sip(ALICE)), format!("<{};m=BS>", sip(BOB)))
    );
    refer.reply(202);
    notify(&line, "active", READY).expect(200);
    net.wait(19);
    net.phone(BOB).expect_nothing();
    net.wait(1);
    expect_revocation(&line);
    net.run_out();
}

#[test]
fn a_busy_caller_suspends_in_the_dialog_and_resumes_when_free() {
    let net = alone(automatic(|_| {}));
    let line = queued(&net);
    let (alice, carol) = net.connect(CAROL, ALICE);
    net.wait(100);
    notify(&line, "active", READY).expect(200);
    let suspension = line.expect(PUBLISH);
    assert_eq!(
        [Name::Event, Name::Expires, Name::ContentType].map(|name| suspension.all(name)),
        ["presence", "2600", "application/pidf+xml"]
    );
    assert!(
        suspension.body_text().contains("<basic>closed</basic>")
            && suspension.body_text().contains(ALICE)
            && suspension.has(Name::CallInfo)
    );
    suspension.reply_with(200, with("SIP-ETag: one"));

    alice.hang_up();
    carol.expect(BYE).reply(200);
    assert_eq!(line.expect(PUBLISH).reply(412).all(Name::SipIfMatch), "one");
    let resumption = line.expect(PUBLISH);
    assert!(
        resumption.reply(200).body_text().contains("<basic>open</basic>")
            && !resumption.has(Name::SipIfMatch)
    );
    revoke(&net, ALICE);
    expect_revocation(&line);
    net.run_out();
}

#[test]
fn a_caller_who_is_being_recalled_suspends_her_other_requests() {
    let net = alone(automatic(|_| {}));
    let (first, second) =
        (queued(&net), queued_for(&net, offer(1, &["sendrecv", "sendrecv"]), 2710, QUEUED));
    notify(&first, "active", READY).expect(200);
    notify(&second, "active", READY).expect(200);
    second.expect(PUBLISH).reply(200);
    assert_eq!(net.queue(ALICE, Side::Caller), [Recalling, Suspended]);

    net.phone(ALICE).expect(REFER).reply(603);
    expect_revocation(&first);
    assert!(second.expect(PUBLISH).reply(200).body_text().contains("open"));
    revoke(&net, ALICE);
    expect_revocation(&second);
    net.run_out();
}

#[test]
fn a_failed_completion_call_keeps_the_request_only_with_an_offer_and_retention() {
    for (body, status, offered, kept) in [
        (QUEUED, 486, true, true),
        (QUEUED, 486, false, false),
        ("cc-state: queued", 486, true, false),
        (QUEUED, 603, false, false),
    ] {
        let net = alone(automatic(|_| {}));
        let line = queued_for(&net, audio(), 2710, body);
        net.wait(1000);
        notify(&line, "active", READY).expect(200);
        let call = accept_recall(&net, ALICE);
        net.phone(BOB)
            .expect(INVITE)
            .reply_with(status, if offered { offer_of(";m=BS") } else { with("") });
        let failure = call.expect(status);
        let ended_now = format!("expiration=\"{}\"", failure.all(Name::Date));
        assert_eq!(failure.all(Name::ContentType).ends_with(&ended_now), !kept);
        if kept {
            // CC-T3 has not been restarted.
            net.wait(1698);
            assert_eq!(net.queue(ALICE, Side::Caller), [Queued]);
            net.wait(2);
        }
        expect_revocation(&line);
        net.run_out();
    }
}

#[test]
fn an_identical_request_is_refused_or_new_as_the_operator_chooses() {
    let video = || offer(1, &["sendrecv", "sendrecv"]);
    let net = alone(automatic(|settings| settings.identical_media = false));
    let line = queued(&net);
    let call = net.dial_with(ALICE, BOB, playable(1, "m=video 4000 RTP/AVP 96\n"));
    net.phone(BOB).expect(INVITE).reply_with(486, offer_of(";m=BS"));
    call.expect(183);
    net.hear(Prompt::CompletionAlreadyActive);
    call.expect(486);
    revoke(&net, ALICE);
    expect_revocation(&line);

    let net = alone(automatic(|settings| settings.identical = Identical::New));
    for extra in [audio(), audio(), video()] {
        queued_for(&net, extra, 2710, QUEUED);
    }
    assert_eq!(net.queue(ALICE, Side::Caller), [Queued; 3]);
}

#[test]
fn a_caller_whose_queue_is_full_is_offered_nothing() {
    let net = alone(automatic(|settings| settings.caller_queue = 1));
    let line = queued(&net);
    let call = net.dial(ALICE, CAROL);
    net.phone(CAROL).expect(INVITE).reply_with(486, offer_of(";m=BS"));
    assert!(!call.expect(486).has(Name::Date));
    revoke(&net, ALICE);
    expect_revocation(&line);
    net.run_out();
}

/// 4.6.6.
#[test]
fn the_original_calls_privacy_holds_for_the_subscription_and_the_completion_call() {
    let net = alone(
        automatic(|_| {})
            .with(ALICE, merged(completes(), json!({"oir": {"default": "not-restricted"}}))),
    );
    let (_, subscribe) = subscribing(&net, audio().and("Privacy: id"));
    assert_eq!((&*subscribe.all(Name::Privacy), subscribe.from().uri.user), ("id", "anonymous"));
    let line = subscribe.reply(202).line();
    notify(&line, "active", QUEUED).expect(200);
    notify(&line, "active", READY).expect(200);

    let call = accept_recall(&net, ALICE);
    let invite = net.phone(BOB).expect(INVITE);
    assert_eq!(
        (&*invite.reply(603).all(Name::Privacy), invite.from().uri.user),
        ("id", "anonymous")
    );
    call.expect(603);
    assert_eq!(line.expect(SUBSCRIBE).reply(200).all(Name::Privacy), "id");
    net.run_out();
}

/// A monitor may be the callee's own phone, and its network removes only P-Asserted-Identity.
#[test]
fn a_withheld_caller_is_named_in_nothing_but_the_asserted_identity() {
    let net = alone(automatic(|settings| settings.subscribe_via = SubscribeVia::Direct));
    let line = queued_for(&net, audio().and("Privacy: id"), 2710, QUEUED);
    let (alice, carol) = net.connect(CAROL, ALICE);
    notify(&line, "active", READY).expect(200);
    line.expect(PUBLISH).reply(200);
    revoke(&net, ALICE);
    expect_revocation(&line);
    for message in net.seen_by(BOB) {
        let tells = |line: &&str| line.contains(ALICE) && !line.starts_with("P-Asserted-Identity");
        assert!(message.method() == INVITE || !message.text().lines().any(|line| tells(&line)));
    }
    alice.hang_up();
    carol.expect(BYE).reply(200);
    net.run_out();
}

#[test]
fn a_cc_uri_leads_neither_past_barring_nor_to_an_emergency_number() {
    let barring = json!({"outgoing_barring": {"rules": [{"when": [{"identity": [LONDON]}]}]}});
    for (uri, status) in [(sip(LONDON), 603), ("urn:service:sos".into(), REACHED)] {
        let net = alone(automatic(|_| {}).with(ALICE, merged(completes(), barring.clone())));
        let line = queued(&net);
        notify(&line, "active", &format!("{READY}cc-URI: {uri}\r\n")).expect(200);
        let call = accept_recall(&net, ALICE);
        if status == REACHED {
            assert_eq!(net.phone(BOB).expect(INVITE).reply(REACHED).uri().user, BOB);
        }
        call.expect(status);
        expect_revocation(&line);
        net.run_out();
    }
}

#[test]
fn a_suspension_that_keeps_failing_ends_the_request() {
    for status in [412, 500] {
        let net = alone(automatic(|_| {}));
        let line = queued(&net);
        let (alice, _) = net.connect(CAROL, ALICE);
        notify(&line, "active", READY).expect(200);
        line.expect(PUBLISH).reply(status);
        expect_revocation(&line);
        net.phone(ALICE).expect(MESSAGE).reply(200);
        alice.hang_up();
        net.run_out();
    }
}

/// RFC 6665 4.1.2.2.
#[test]
fn a_refresh_that_fails_for_now_is_tried_again() {
    let net = alone(automatic(|_| {}));
    let line = queued_for(&net, audio(), 600, QUEUED);
    net.wait(568);
    line.expect(SUBSCRIBE).reply(503);
    net.wait(10);
    assert_ne!(line.expect(SUBSCRIBE).reply(202).all(Name::Expires), "0");
    revoke(&net, ALICE);
    expect_revocation(&line);
    net.run_out();
}

#[test]
fn t5_does_not_ask_about_a_call_that_has_failed_meanwhile() {
    let net = alone(automatic(|_| {}));
    let line = queued(&net);
    let call = net.dial_with(ALICE, BOB, playable(1, ""));
    let invite = net.phone(BOB).expect(INVITE);
    invite.reply_with(180, offer_of(";m=NR"));
    call.expect(180);
    net.wait(14);
    invite.reply_with(486, offer_of(";m=BS"));
    call.expect(183);
    net.wait(2);
    net.phone(BOB).expect_nothing();
    net.hear(Prompt::CompletionAlreadyActive);
    call.expect(486);
    revoke(&net, ALICE);
    expect_revocation(&line);
    net.run_out();
}

/// 4.5.4.2.3.2.2, for a caller whose call we cannot see.
#[test]
fn a_recall_that_meets_busy_suspends_for_a_while_and_three_times_at_most() {
    let net = alone(automatic(|_| {}));
    let line = queued(&net);
    for _ in 0..3 {
        notify(&line, "active", READY).expect(200);
        net.phone(ALICE).expect(REFER).reply(486);
        assert!(line.expect(PUBLISH).reply(200).body_text().contains("closed"));
        net.wait(119);
        assert_eq!(net.queue(ALICE, Side::Caller), [Suspended]);
        net.wait(1);
        assert!(line.expect(PUBLISH).reply(200).body_text().contains("open"));
    }
    notify(&line, "active", READY).expect(200);
    net.phone(ALICE).expect(REFER).reply(486);
    expect_revocation(&line);
    net.run_out();
}

#[test]
fn a_recall_that_meets_busy_is_resumed_when_a_call_of_the_callers_ends() {
    let net = alone(automatic(|_| {}));
    let line = queued(&net);
    notify(&line, "active", READY).expect(200);
    net.phone(ALICE).expect(REFER).reply(501);
    net.phone(ALICE).expect(INVITE).reply(486);
    line.expect(PUBLISH).reply(200);

    let (alice, carol) = net.connect(ALICE, CAROL);
    alice.hang_up();
    carol.expect(BYE).reply(200);
    assert!(line.expect(PUBLISH).reply(200).body_text().contains("open"));
    revoke(&net, ALICE);
    expect_revocation(&line);
    net.run_out();
}

/// 4.6.6.
#[test]
fn every_privacy_value_holds_for_the_completion_call() {
    let net = alone(automatic(|_| {}));
    let line = queued_for(&net, audio().and("Privacy: id;header;user"), 2710, QUEUED);
    notify(&line, "active", READY).expect(200);
    let call = accept_recall(&net, ALICE);
    assert_eq!(net.phone(BOB).expect(INVITE).reply(603).all(Name::Privacy), "id;header;user");
    call.expect(603);
    expect_revocation(&line);
    net.run_out();
}
