//! The six kinds of diversion: their triggers, what they send, and their limits.

use std::time::Duration;

use super::support::*;
use crate::engine::{CallOutcome, Role};

fn forwarding(when: &[&str]) -> Network {
    Network::new().with(BOB, forwards(when, CAROL))
}

/// Carol takes the call. Returns her INVITE.
#[track_caller]
fn reaches_carol(net: &Network, call: &Outgoing, cause: &str) -> Incoming {
    call.expect(181);
    let invite = net.phone(CAROL).expect(INVITE);
    assert_eq!(invite.uri().as_str(), format!("{};cause={cause}", sip(CAROL)));
    invite.reply(200);
    call.expect(200).ack().hang_up();
    net.run_out();
    invite
}

fn history(reason: &str, cause: &str) -> String {
    format!("<{}{reason}>;index=1, <{};cause={cause}>;index=1.1;mp=1", sip(BOB), sip(CAROL))
}

#[test]
fn unconditional() {
    let net = forwarding(&[]);
    let invite = reaches_carol(&net, &net.dial(ALICE, BOB), "302");
    assert_eq!(invite.all(Name::HistoryInfo), history("", "302"));
    assert_eq!((invite.from().uri.as_str(), invite.to().uri.as_str()), (&*sip(ALICE), &*sip(BOB)));
    assert_eq!(invite.all(Name::PAssertedIdentity), format!("<{}>", sip(ALICE)));
    assert!(net.seen_by(BOB).is_empty() && !invite.has(Name::Diversion));
    assert_eq!(net.decisions(), ["cfu diverted forward"]);
}

#[test]
fn on_busy() {
    let net = forwarding(&["busy"]);
    let call = net.dial(ALICE, BOB);
    net.phone(BOB).expect(INVITE).reply_with(486, with("Reason: Q.850;cause=17"));
    let reasons = "?Reason=SIP%3Bcause%3D486&Reason=Q.850%3Bcause%3D17";
    assert_eq!(reaches_carol(&net, &call, "486").all(Name::HistoryInfo), history(reasons, "486"));
    assert_eq!(net.decisions(), ["cfb diverted forward"]);
}

#[test]
fn on_no_reply_timed_from_the_first_180() {
    let net = forwarding(&["no-answer"]);
    let call = net.dial(ALICE, BOB);
    let invite = net.phone(BOB).expect(INVITE);
    invite.reply(183);
    call.expect(183);
    net.wait(30);
    invite.reply(180);
    call.expect(180);
    net.wait(10);
    invite.fork("second").reply(180);
    call.expect(180);
    net.wait(9);
    net.phone(BOB).expect_nothing();

    net.wait(1);
    assert_eq!(net.phone(BOB).expect(CANCEL).reply(487).all(Name::Reason), "SIP;cause=408");
    assert_eq!(
        reaches_carol(&net, &call, "408").all(Name::HistoryInfo),
        history("?Reason=SIP%3Bcause%3D408", "408")
    );
}

#[test]
fn on_no_reply_when_the_phone_gives_up_first() {
    let net = forwarding(&["no-answer"]);
    let call = net.dial(ALICE, BOB);
    net.phone(BOB).expect(INVITE).reply_with(480, with("Reason: Q.850;cause=19"));
    reaches_carol(&net, &call, "408");
}

#[test]
fn the_users_no_reply_timer_comes_before_the_operators_and_that_before_the_setting() {
    for (timers, seconds) in [
        (json!({"no_reply_timer": 7, "operator": {"no_reply_timer": 180}}), 7),
        (json!({"operator": {"no_reply_timer": 180}}), 180),
        (json!({"operator": {"no_reply_timer": 0}}), 12),
        (json!({}), 12),
    ] {
        let net = Network::configured(|settings| {
            settings.services.diversion.no_reply_timer = Duration::from_secs(12)
        });
        let net =
            net.with(BOB, merged(forwards(&["no-answer"], CAROL), json!({"diversion": timers})));
        let call = net.dial(ALICE, BOB);
        net.phone(BOB).expect(INVITE).reply(180);
        call.expect(180);
        net.wait(seconds - 1);
        call.expect_nothing();
        net.wait(1);
        reaches_carol(&net, &call, "408");
    }
}

#[test]
fn an_answer_stops_the_no_reply_timer() {
    let net = forwarding(&["no-answer"]);
    let call = net.dial(ALICE, BOB);
    net.phone(BOB).expect(INVITE).reply(180).reply(200);
    call.expect(180);
    let line = call.expect(200).ack();
    net.wait(60);
    line.hang_up();
    net.run_out();
    assert!(net.seen_by(CAROL).is_empty());
}

#[test]
fn on_not_reachable() {
    for status in [408, 500, 503] {
        let net = forwarding(&["not-reachable"]);
        let call = net.dial(ALICE, BOB);
        net.phone(BOB).expect(INVITE).reply(status);
        assert_eq!(
            reaches_carol(&net, &call, "503").all(Name::HistoryInfo),
            history(&format!("?Reason=SIP%3Bcause%3D{status}"), "503")
        );
    }
}

#[test]
fn a_phone_that_has_rung_was_reachable() {
    let net = forwarding(&["not-reachable"]);
    let call = net.dial(ALICE, BOB);
    net.phone(BOB).expect(INVITE).reply(180).reply(408);
    call.expect(180);
    call.expect(408);
    net.run_out();
}

#[test]
fn on_not_logged_in() {
    let net = forwarding(&["not-registered"]);
    let (alice, bob) = net.connect(ALICE, BOB);
    alice.hang_up();
    bob.expect(BYE).reply(200);

    let net = net.unregistered(BOB);
    reaches_carol(&net, &net.dial(ALICE, BOB), "404");
    assert_eq!(net.decisions(), ["cfnl diverted forward"]);
}

#[test]
fn other_failures_divert_only_if_the_operator_lists_them() {
    let rules = json!({"diversion": {"rules": [{"when": ["busy"], "to": CAROL}, {"when": ["not-reachable"], "to": CAROL}, {"when": ["no-answer"], "to": CAROL}]}});
    for (status, cause) in [(600, "486"), (603, "486"), (480, "503")] {
        let net = Network::new().with(BOB, rules.clone());
        let call = net.dial(ALICE, BOB);
        net.phone(BOB).expect(INVITE).reply(status);
        call.expect(status);
        net.run_out();

        let net = Network::configured(|settings| {
            settings.services.diversion.busy_statuses = vec![600, 603];
            settings.services.diversion.not_reachable_statuses = vec![480];
        });
        let net = net.with(BOB, rules.clone());
        let call = net.dial(ALICE, BOB);
        net.phone(BOB).expect(INVITE).reply(status);
        reaches_carol(&net, &call, cause);
    }
}

#[test]
fn deflection_at_once_and_while_ringing() {
    for (rings, cause) in [(false, "480"), (true, "487")] {
        let net = Network::new().with(BOB, json!({"diversion": true}));
        let call = net.dial(ALICE, BOB);
        let invite = net.phone(BOB).expect(INVITE);
        if rings {
            invite.reply(180);
            call.expect(180);
        }
        invite.reply_with(
            302,
            with(&format!("Contact: <mailto:bob@example.net>, <tel:{CAROL}>;q=0.5")),
        );
        assert_eq!(
            reaches_carol(&net, &call, cause).all(Name::HistoryInfo),
            history("?Reason=SIP%3Bcause%3D302", cause)
        );
        assert_eq!(net.decisions(), ["cd diverted"]);
    }
}

#[test]
fn without_deflection_a_302_goes_to_the_caller() {
    for profile in [json!({}), json!({"diversion": {"deflection": false}})] {
        let net = Network::new().with(BOB, profile);
        let call = net.dial(ALICE, BOB);
        net.phone(BOB).expect(INVITE).reply_with(302, with("Contact: <tel:+12125550102>"));
        assert_eq!(call.expect(302).all(Name::Contact), "<tel:+12125550102>");
        net.run_out();
    }
}

/// Field case.
#[test]
fn our_181_is_reliable_only_if_that_is_required_and_never_stands_in_for_an_offer() {
    let net = forwarding(&[]).serving_only(BOB);
    for (extra, notification) in [
        (with("Supported: 100rel"), Some(false)),
        (audio().and("Require: 100rel"), Some(true)),
        (with("Require: 100rel"), None),
    ] {
        let call = net.dial_with(ALICE, BOB, extra);
        if let Some(reliable) = notification {
            let forwarded = call.expect(181);
            assert_eq!(forwarded.rseq().is_some(), reliable);
            forwarded.rseq().map(|_| forwarded.prack(with("")).expect(200));
        }
        net.phone(CAROL).expect(INVITE).reply(486);
        call.expect(486);
    }
    net.run_out();
}

/// Field case.
#[test]
fn the_target_gets_a_new_early_dialog_and_a_cancel_clears_them_all() {
    for (caller, farewell) in
        [("Supported: 199", Some(199)), ("P-Early-Media: supported", Some(183)), ("", None)]
    {
        let net = forwarding(&["no-answer"]);
        let call = net.dial_with(ALICE, BOB, audio().and(caller));
        net.phone(BOB).expect(INVITE).reply_with(180, audio());
        let ringing = call.expect(180);
        net.wait(20);
        net.phone(BOB).expect(CANCEL).reply(487);
        call.expect(181);
        if let Some(status) = farewell {
            let last = call.expect(status);
            assert_eq!(last.recipient_tag(), ringing.recipient_tag());
            assert_eq!(
                last.all(Name::Reason) + &last.all(Name::PEarlyMedia),
                if status == 199 { "SIP;cause=408" } else { "inactive" }
            );
        }

        net.phone(CAROL).expect(INVITE).reply_with(183, offer(9, &["sendrecv"]));
        let progress = call.expect(183);
        assert_ne!(progress.recipient_tag(), ringing.recipient_tag());
        call.cancel("");
        call.expect(487);
        net.phone(CAROL).expect(CANCEL).reply(487);
        net.run_out();
    }
}

/// Field case.
#[test]
fn one_pass_diverts_once() {
    let rules = json!({"diversion": {"rules": [{"when": ["busy"], "to": CAROL}, {"when": ["no-answer"], "to": DAVE}]}});
    let net = Network::new().with(BOB, rules);
    let call = net.dial(ALICE, BOB);
    net.phone(BOB).expect(INVITE).reply(180).reply(486);
    let invite = net.phone(CAROL).expect(INVITE);
    invite.reply(180);
    net.wait(60);
    invite.reply(486);
    for status in [180, 181, 180, 486] {
        call.expect(status);
    }
    net.run_out();
    assert!(net.seen_by(DAVE).is_empty());
}

/// Field case.
#[test]
fn received_history_is_kept_and_continued() {
    let (bob, carol) = (sip(BOB), sip(CAROL));
    let old_style = "<sip:dave@old.example.net?Reason=SIP%3Bcause%3D302>;index=1";
    let cases = [
        (
            format!("{old_style}, \"Bob\" <{bob}>;index=1.1"),
            format!(
                "{old_style}, \"Bob\" <{bob}>;index=1.1, <{carol};cause=302>;index=1.1.1;mp=1.1"
            ),
        ),
        (
            old_style.to_owned(),
            format!("{old_style}, <{bob}>;index=1.0.1, <{carol};cause=302>;index=1.0.1.1;mp=1.0.1"),
        ),
        (format!("<tel:{BOB}>;index=1"), history("", "302")),
    ];
    for (received, sent) in cases {
        let net = forwarding(&[]);
        let call = net.dial_with(ALICE, BOB, audio().and(&format!("History-Info: {received}")));
        assert_eq!(reaches_carol(&net, &call, "302").all(Name::HistoryInfo), sent);
    }
}

#[test]
fn the_targets_responses_regain_the_history_for_a_caller_who_knows_it() {
    for (supported, expected) in [("Supported: histinfo", history("", "302")), ("", String::new())]
    {
        let net = forwarding(&[]);
        let call = net.dial_with(ALICE, BOB, audio().and(supported));
        assert_eq!(call.expect(181).has(Name::HistoryInfo), !expected.is_empty());
        net.phone(CAROL).expect(INVITE).reply(180).reply(486);
        assert_eq!(call.expect(180).all(Name::HistoryInfo), expected);
        call.expect(486);
        net.run_out();
    }
}

/// Field case.
#[test]
fn each_leg_of_a_diverted_call_has_one_record() {
    let net = forwarding(&["busy"]).serving_only(BOB);
    let call = net.dial(ALICE, BOB);
    net.phone(BOB).expect(INVITE).reply(486);
    reaches_carol(&net, &call, "486");
    let mut legs: Vec<_> = net
        .records()
        .iter()
        .map(|record| (record.leg, record.role, record.outcome, record.decisions.len()))
        .collect();
    legs.sort_by_key(|leg| leg.0);
    use {CallOutcome::*, Role::*};
    assert_eq!(
        legs,
        [(0, Incoming, Answered, 1), (1, Outgoing, Busy, 0), (2, Outgoing, Answered, 1)]
    );
}

#[test]
fn the_limit_refuses_with_480_or_for_busy_486() {
    let limited = |when| {
        merged(forwards(when, DAVE), json!({"diversion": {"operator": {"max_diversions": 1}}}))
    };
    for (when, status) in [(&[][..], 480), (&["busy"][..], 486)] {
        let net = forwarding(&[]).with(CAROL, limited(when));
        let call = net.dial(ALICE, BOB);
        call.expect(181);
        if status == 486 {
            net.phone(CAROL).expect(INVITE).reply(486);
        }
        assert_eq!(
            call.expect(status).all(Name::Warning),
            "399 ims.example.net \"Too many diversions appeared\""
        );
        net.run_out();
    }
}

#[test]
fn the_configured_limit_also_counts_diversion_headers_and_may_deliver_instead() {
    let earlier = |count: u8| {
        audio().and(&format!("Diversion: <tel:{LONDON}>;reason=unconditional;counter={count}"))
    };
    let net = forwarding(&[]);
    net.dial_with(ALICE, BOB, earlier(5)).expect(480);
    reaches_carol(&net, &net.dial_with(ALICE, BOB, earlier(4)), "302");

    let net = Network::configured(|settings| {
        settings.services.diversion.at_limit = crate::services::settings::AtLimit::Deliver
    });
    let net = net.with(BOB, forwards(&[], CAROL));
    net.connect_with(ALICE, BOB, earlier(5), audio()).0.hang_up();
    net.run_out();
}

#[test]
fn a_loop_is_stopped_the_first_time_round() {
    let net = forwarding(&[]).with(CAROL, forwards(&[], BOB)).with(DAVE, forwards(&[], DAVE));
    let call = net.dial(ALICE, BOB);
    call.expect(181);
    assert!(call.expect(480).all(Name::Warning).contains("Forwarding loop"));
    net.dial(ALICE, DAVE).expect(480);
    assert_eq!(
        net.decisions(),
        ["cfu diverted forward", "cfu refused forward", "cfu refused forward"]
    );
    net.run_out();
}

/// Field case.
#[test]
fn the_diverting_users_barring_applies_to_the_target() {
    let bars = [
        json!({"outgoing_barring": {"rules": [{"when": ["international"]}]}}),
        json!({"operator_barring": {"outgoing": "international"}}),
    ];
    for barring in bars {
        let net = Network::new()
            .with(BOB, merged(forwards(&[], LONDON), barring.clone()))
            .with(DAVE, merged(forwards(&[], CAROL), barring));
        net.dial(ALICE, BOB).expect(603);
        assert!(net.seen_by(LONDON).is_empty());
        reaches_carol(&net, &net.dial(ALICE, DAVE), "302");
    }
}

#[test]
fn an_scscf_that_sends_the_diverted_call_back_gets_barring_but_no_oir() {
    let profile = json!({"oir": {"mode": "permanent"}, "outgoing_barring": {"rules": [{"when": ["international"]}]}});
    let net = Network::new().with(BOB, profile);
    let peer = Peer::new(&net);
    let lines = format!("P-Served-User: <tel:{BOB}>;orig-cdiv\nP-Asserted-Identity: <tel:{ALICE}>");
    let (_, invite) = peer.invite(CAROL, &lines);
    assert!(!invite.has(Name::Privacy) && invite.from().uri.user == ALICE);
    peer.offer(LONDON, &lines);
    peer.expect("SIP/2.0 603");
    net.assert_clean();
}

#[test]
fn a_psap_callback_is_not_diverted_unless_the_operator_says_so() {
    let callback = || audio().and("Priority: psap-callback");
    let net = forwarding(&[]);
    let call = net.dial_with(PSAP, BOB, callback());
    net.phone(BOB).expect(INVITE).reply_with(302, with("Contact: <tel:+12125550103>"));
    call.expect(480);
    net.run_out();

    let net =
        Network::configured(|settings| settings.services.diversion.exempt_psap_callbacks = false)
            .with(BOB, forwards(&[], CAROL));
    reaches_carol(&net, &net.dial_with(PSAP, BOB, callback()), "302");
}

#[test]
fn a_diversion_header_is_added_on_request() {
    let net = Network::configured(|settings| settings.services.diversion.diversion_header = true)
        .with(BOB, forwards(&["busy"], CAROL));
    let earlier = format!("<tel:{LONDON}>;reason=unconditional");
    let call = net.dial_with(ALICE, BOB, audio().and(&format!("Diversion: {earlier}")));
    net.phone(BOB).expect(INVITE).reply(486);
    let expected = format!("<{}>;reason=user-busy;counter=1;privacy=off, {earlier}", sip(BOB));
    assert_eq!(reaches_carol(&net, &call, "486").all(Name::Diversion), expected);
}
