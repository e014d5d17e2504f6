//! The terminating role. The callers' phones play their servers.

use super::*;
use crate::engine::{Directory, Input, Output};
use crate::profile::{Lookup, Subscriber};
use crate::sip::Message;
use Standing::*;

const MONITOR: &str = "sip:192.0.2.1:5060";

/// They subscribe without having called; `offers` has the tests of that.
fn alone(edit: impl FnOnce(&mut Settings)) -> Network {
    let open = |settings: &mut Settings| {
        settings.unoffered = Admission::Pass;
        edit(settings);
    };
    asking(open).serving_only(BOB)
}

fn subscribe(net: &Network, user: &str, mode: &str, lines: &str) -> Outgoing {
    let usual = format!("To: <{}>\nEvent: call-completion\n{lines}", sip(BOB));
    net.phone(user).send(SUBSCRIBE, &format!("{MONITOR}{mode}"), with(&usual))
}

#[track_caller]
fn notified(line: &Line, state: &str, first_line: &str) -> Message {
    let notify = line.expect(NOTIFY);
    assert!(notify.reply(200).all(Name::SubscriptionState).starts_with(state), "{:?}", *notify);
    assert_eq!(notify.body_text().lines().next().unwrap_or(""), first_line);
    Message::clone(&notify)
}

#[track_caller]
fn queued(net: &Network, user: &str, mode: &str) -> Line {
    let line = subscribe(net, user, mode, "Expires: 20000").expect(202).line();
    notified(&line, "active", "cc-state: queued");
    line
}

#[track_caller]
fn unsubscribe(line: &Line) {
    line.send(SUBSCRIBE, with("Event: call-completion\nExpires: 0")).expect(202);
    notified(line, "terminated;reason=timeout", "");
}

fn presence(basic: &str) -> Extra {
    let document = format!(
        "<presence xmlns='urn:ietf:params:xml:ns:pidf'><tuple id='1'><status><basic>{basic}</basic></status></tuple></presence>"
    );
    with("Event: presence").body("application/pidf+xml", document.as_bytes())
}

#[test]
fn completion_is_offered_for_busy_ringing_and_not_registered_and_for_nothing_else() {
    let offer = |net: &Network, status| {
        let call = net.dial(ALICE, BOB);
        let invite = net.phone(BOB).expect(INVITE);
        invite.reply_with(status, with("Call-Info: <sip:phone>;purpose=call-completion;m=BS"));
        let offer = call.expect(status).all(Name::CallInfo);
        invite.reply(603);
        offer.replace(&format!("<{MONITOR}>;purpose=call-completion;m="), "")
    };
    let net = alone(|_| {});
    assert_eq!(
        [486, 180, 480, 603, 183].map(|status| offer(&net, status)),
        ["BS", "NR", "", "", ""]
    );
    assert_eq!(offer(&net.clone().unregistered(BOB), 480), "NL");
    assert_eq!(offer(&net.clone().with(BOB, json!({"completion_queue": 0})), 486), "");
    net.run_out();

    let net = alone(|_| {}).with(BOB, json!({"waiting": {"active": false}}));
    let (_, dave) = net.connect(BOB, DAVE);
    assert!(net.dial(ALICE, BOB).expect(486).all(Name::CallInfo).ends_with("m=BS"));
    dave.hang_up();
    net.run_out();
}

#[test]
fn the_acceptance_is_as_4_5_4_3_2_1_says() {
    for (retention, asked, granted) in
        [(true, "Expires: 2700", 2700), (false, "", 3600), (true, "Expires: 99999", 11_400)]
    {
        let net = alone(|settings| settings.retention = retention);
        let accepted = subscribe(&net, ALICE, ";m=NR", asked).expect(202);
        assert_eq!(accepted.all(Name::Expires), granted.to_string());
        let notify =
            notified(&accepted.line(), &format!("active;expires={granted}"), "cc-state: queued");
        assert_eq!(
            (notify.from().uri.user, notify.to().uri.user, &*notify.all(Name::ContentType)),
            (BOB, ALICE, "application/call-completion")
        );
        assert_eq!(notify.body_text().contains("cc-service-retention: true\r\n"), retention);
        unsubscribe(&accepted.line());
        net.run_out();
    }
}

#[test]
fn a_subscribe_may_be_sent_to_the_callee_with_no_mode() {
    let net = alone(|_| {});
    let line =
        net.phone(ALICE).send(SUBSCRIBE, BOB, with("Event: call-completion")).expect(202).line();
    notified(&line, "active", "cc-state: queued");
    net.wait(5);
    notified(&line, "active", "cc-state: ready");
    unsubscribe(&line);
    net.run_out();
}

#[test]
fn a_full_queue_denies_for_now_and_offers_no_more() {
    for (configured, own) in [(2, json!({})), (5, json!({"completion_queue": 2}))] {
        let net = alone(|settings| settings.callee_queue = configured).with(BOB, own);
        let lines = [ALICE, CAROL].map(|user| queued(&net, user, ";m=NR"));
        subscribe(&net, DAVE, ";m=NR", "").expect(480);
        assert!(!find_busy(&net, DAVE).has(Name::CallInfo));
        lines.iter().for_each(unsubscribe);
        net.run_out();
    }
}

#[test]
fn no_queue_or_barring_denies_for_good_and_cfu_or_a_missing_profile_for_now() {
    let blocks = json!({"incoming_barring": {"rules": [{"when": [{"identity": [ALICE]}]}]}});
    for (profile, status) in
        [(json!({"completion_queue": 0}), 403), (blocks, 403), (forwards(&[], CAROL), 480)]
    {
        let net = alone(|_| {}).with(BOB, profile);
        subscribe(&net, ALICE, ";m=BS", "").expect(status);
        net.run_out();
    }
    for (lookup, status) in
        [(Lookup::Unavailable, 480), (Lookup::Known(Subscriber::default()), 202)]
    {
        let net = alone(|_| {}).with_lookup(BOB, Lookup::Pending);
        let request = subscribe(&net, ALICE, ";m=BS", "");
        request.expect_nothing();
        net.input(Input::Fetched { identity: net.identity(BOB), lookup });
        request.expect(status);
    }
}

#[test]
fn a_second_fork_gets_482_and_a_repeated_request_replaces_the_first() {
    let net = alone(|settings| settings.callee_queue = 1);
    let first = queued(&net, ALICE, ";m=NR");
    let peer = Peer::new(&net);
    let call_id = net.seen_by(ALICE)[0].call_id().to_owned();
    peer.request(
        "SUBSCRIBE",
        &sip(BOB),
        &format!("Event: call-completion\nContact: <sip:{PEER}>\nCall-ID: {call_id}"),
        b"",
    );
    peer.expect("SIP/2.0 482");

    let second = subscribe(&net, ALICE, ";m=NR", "").expect(202).line();
    notified(&first, "terminated;reason=rejected", "");
    notified(&second, "active", "cc-state: queued");
    unsubscribe(&second);
    net.run_out();
}

#[test]
fn ccnr_for_a_call_that_has_been_answered_is_revoked_at_once() {
    let net = alone(|_| {});
    let (alice, _) = net.connect(ALICE, BOB);
    notified(
        &subscribe(&net, ALICE, ";m=NR", "").expect(202).line(),
        "terminated;reason=timeout",
        "",
    );
    unsubscribe(&queued(&net, CAROL, ";m=NR"));
    alice.hang_up();
    net.run_out();
}

#[test]
fn ccnl_for_a_registered_callee_is_served_at_once() {
    let net = alone(|_| {});
    net.register(BOB, 600, with(""));
    let line = queued(&net, ALICE, ";m=NL");
    net.wait(5);
    notified(&line, "active", "cc-state: ready");
    unsubscribe(&line);
    net.run_out();
}

#[test]
fn a_callee_who_is_busy_again_within_t8_is_waited_for_anew() {
    let net = alone(|_| {});
    let line = queued(&net, ALICE, ";m=BS");
    net.wait(4);
    let (_, dave) = net.connect(BOB, DAVE);
    net.wait(60);
    net.phone(ALICE).expect_nothing();
    free_bob(&net, &dave);
    notified(&line, "active", "cc-state: ready");
    unsubscribe(&line);
    net.run_out();
}

#[test]
fn only_the_notified_caller_gets_through_and_ringing_ends_the_request() {
    let net = alone(|_| {}).with(BOB, forwards(&["busy"], DAVE));
    let line = queued(&net, ALICE, ";m=BS");
    net.wait(5);
    notified(&line, "active", "cc-state: ready");

    let marked = format!("{};m=BS", sip(BOB));
    for (caller, uri) in [(CAROL, BOB), (CAROL, &*marked), (ALICE, BOB)] {
        assert!(net.dial(caller, uri).expect(486).all(Name::CallInfo).ends_with("m=BS"));
    }
    let call =
        net.dial_with(ALICE, BOB, audio().and("Call-Info: <sip:a@b>;purpose=call-completion;m=NR"));
    let invite = net.phone(BOB).expect(INVITE);
    // The call has stopped CC-T9.
    net.wait(31);
    invite.reply(183);
    notified(&line, "terminated;reason=noresource", "");
    call.cancel("");
    net.run_out();
}

#[test]
fn t9_t7_and_an_unrefreshed_subscription_each_end_with_their_reason() {
    let net = alone(|_| {});
    let (recalled, patient) = (queued(&net, ALICE, ";m=BS"), queued(&net, CAROL, ";m=NR"));
    let brief = subscribe(&net, DAVE, ";m=NR", "Expires: 100").expect(202).line();
    notified(&brief, "active", "cc-state: queued");
    net.wait(5);
    notified(&recalled, "active", "cc-state: ready");
    net.wait(29);
    net.phone(ALICE).expect_nothing();
    net.wait(1);
    notified(&recalled, "terminated;reason=rejected", "");

    brief.send(SUBSCRIBE, with("Event: call-completion\nExpires: 200")).expect(202);
    notified(&brief, "active;expires=200", "cc-state: queued");
    net.wait(199);
    net.phone(DAVE).expect_nothing();
    net.wait(1);
    notified(&brief, "terminated;reason=timeout", "");

    net.wait(11_400 - 237);
    net.phone(CAROL).expect_nothing();
    net.wait(2);
    notified(&patient, "terminated;reason=noresource", "");
    net.run_out();
}

#[test]
fn a_suspension_in_or_outside_the_dialog_lets_the_next_caller_go_first() {
    for in_dialog in [true, false] {
        let net = alone(|_| {});
        let (alice, carol) = (queued(&net, ALICE, ";m=BS"), queued(&net, CAROL, ";m=BS"));
        let publish = |basic| {
            if in_dialog {
                alice.send(PUBLISH, presence(basic))
            } else {
                net.phone(ALICE).send(PUBLISH, BOB, presence(basic))
            }
        };
        net.wait(5);
        notified(&alice, "active", "cc-state: ready");

        publish("ajar").expect(400);
        assert!(publish("closed").expect(200).has(Name::SipEtag));
        notified(&alice, "active", "cc-state: queued");
        net.wait(5);
        notified(&carol, "active", "cc-state: ready");
        net.wait(10);
        publish("open").expect(200);
        notified(&alice, "active", "cc-state: queued");
        assert_eq!(net.queue(BOB, Side::Callee), [Queued, Recalling]);

        unsubscribe(&carol);
        net.wait(5);
        notified(&alice, "active", "cc-state: ready");
        unsubscribe(&alice);
        net.run_out();
    }
}

#[test]
fn only_a_subscribers_own_dialog_changes_its_entry() {
    let net = alone(|_| {});
    let accepted = subscribe(&net, ALICE, ";m=NR", "").expect(202);
    notified(&accepted.line(), "active", "cc-state: queued");

    let peer = Peer::new(&net);
    for forged in
        [format!("From: {}", accepted.all(Name::From)), format!("Call-ID: {}", accepted.call_id())]
    {
        peer.request(
            "SUBSCRIBE",
            MONITOR,
            &format!(
                "To: {}\n{forged}\nCSeq: 9 SUBSCRIBE\nEvent: call-completion\nExpires: 0",
                accepted.all(Name::To)
            ),
            b"",
        );
        peer.expect("SIP/2.0 481");
    }
    net.phone(CAROL)
        .send(PUBLISH, MONITOR, presence("closed").and(&format!("To: <{}>", sip(BOB))))
        .expect(404);
    assert_eq!(net.queue(BOB, Side::Callee), [Queued]);
    unsubscribe(&accepted.line());
    net.run_out();
}

#[test]
fn a_subscriber_that_has_forgotten_us_or_is_gone_loses_its_entry() {
    for status in [Some(481), None] {
        let net = alone(|_| {});
        let notify = subscribe(&net, ALICE, ";m=NR", "").expect(202).line().expect(NOTIFY);
        status.map(|status| notify.reply(status));
        net.run_out();
    }
}

#[test]
fn ready_is_never_the_third_notify_in_ten_seconds() {
    let net = alone(|settings| settings.t8 = std::time::Duration::ZERO);
    let line = queued(&net, ALICE, ";m=BS");
    notified(&line, "active", "cc-state: ready");
    line.send(PUBLISH, presence("closed")).expect(200);
    notified(&line, "active", "cc-state: queued");
    line.send(PUBLISH, presence("open")).expect(200);
    net.wait(9);
    net.phone(ALICE).expect_nothing();
    net.wait(1);
    notified(&line, "active", "cc-state: ready");
    unsubscribe(&line);
    net.run_out();
}

/// RFC 6665 4.2.2.
#[test]
fn a_subscriber_that_is_overloaded_keeps_its_entry() {
    let net = alone(|_| {});
    let line = subscribe(&net, ALICE, ";m=NR", "").expect(202).line();
    line.expect(NOTIFY).reply(503);
    assert_eq!(net.queue(BOB, Side::Callee), [Queued]);
    unsubscribe(&line);
    net.run_out();
}

#[test]
fn a_caller_from_a_barred_domain_is_denied() {
    let rule = json!({"when": [{"identity": [{"domain": "spam.example"}]}]});
    let net = alone(|_| {}).with(BOB, json!({"incoming_barring": {"rules": [rule]}}));
    subscribe(&net, ALICE, ";m=BS", "P-Asserted-Identity: <sip:eve@spam.example>").expect(403);
    unsubscribe(&queued(&net, CAROL, ";m=NR"));
    net.run_out();
}

#[test]
fn one_nameless_caller_does_not_replace_another() {
    let net = alone(|_| {});
    let nameless = "P-Asserted-Identity: <sip:anonymous@anonymous.invalid>";
    let lines = [ALICE, CAROL].map(|user| {
        let line = subscribe(&net, user, ";m=NR", nameless).expect(202).line();
        notified(&line, "active", "cc-state: queued");
        line
    });
    net.phone(DAVE)
        .send(PUBLISH, MONITOR, presence("closed").and(&format!("{nameless}\nTo: <{}>", sip(BOB))))
        .expect(404);
    assert_eq!(net.queue(BOB, Side::Callee), [Queued; 2]);
    lines.iter().for_each(unsubscribe);
    net.run_out();
}

#[test]
fn a_notification_names_no_other_identity_of_the_callee() {
    const PRIVATE: &str = "sip:bob@ims.example.net";
    let net = alone(|_| {});
    net.register(BOB, 6000, with(&format!("P-Associated-URI: <{PRIVATE}>")));
    let request = with(&format!("To: <{PRIVATE}>\nEvent: call-completion"));
    let friend =
        net.phone(CAROL).send(SUBSCRIBE, &format!("{MONITOR};m=NR"), request).expect(202).line();
    notified(&friend, "active", "cc-state: queued");

    let line = subscribe(&net, ALICE, ";m=NR", "").expect(202).line();
    let body = notified(&line, "active", "cc-state: queued").body_text();
    assert!(body.ends_with(&format!("cc-URI: {}\r\n", sip(BOB))), "{body}");
    [friend, line].iter().for_each(unsubscribe);
    net.run_out();
}

/// RFC 3903 6.
#[test]
fn a_suspension_ends_with_its_publication_unless_that_is_refreshed() {
    let net = alone(|_| {});
    let line = queued(&net, ALICE, ";m=NR");
    let tag =
        line.send(PUBLISH, presence("closed").and("Expires: 60")).expect(200).all(Name::SipEtag);
    notified(&line, "active", "cc-state: queued");
    net.wait(50);
    let refresh = format!("Event: presence\nExpires: 60\nSIP-If-Match: {tag}");
    line.send(PUBLISH, with(&refresh)).expect(200);
    net.wait(59);
    assert_eq!(net.queue(BOB, Side::Callee), [Suspended]);
    net.wait(1);
    assert_eq!(net.queue(BOB, Side::Callee), [Queued]);
    notified(&line, "active", "cc-state: queued");
    unsubscribe(&line);
    net.run_out();
}

#[test]
fn a_profile_under_an_alias_is_fetched_before_a_request_is_taken_or_served() {
    const ALIAS: &str = "sip:bob@ims.example.net";
    let net = alone(|_| {});
    net.register(BOB, 6000, with(&format!("P-Associated-URI: <{ALIAS}>")));
    let line = queued(&net, CAROL, ";m=BS");
    let (_, dave) = net.connect(BOB, DAVE);
    let fetches = || {
        let is_it = |output: &_| matches!(output, Output::Fetch(it) if *it == net.identity(ALIAS));
        net.pass(MOMENT);
        net.outputs(|output| is_it(output).then_some(())).len()
    };
    let fetched = |profile| {
        let lookup = net.clone().with(ALIAS, profile).profiles.lookup(&net.identity(ALIAS));
        net.input(Input::Fetched { identity: net.identity(ALIAS), lookup });
    };

    net.clone().with_lookup(ALIAS, Lookup::Pending);
    let request = subscribe(&net, ALICE, ";m=BS", "");
    assert_eq!(fetches(), 1);
    fetched(json!({"completion_queue": 0}));
    request.expect(403);

    net.clone().with_lookup(ALIAS, Lookup::Pending);
    dave.hang_up();
    assert_eq!(fetches(), 2);
    fetched(forwards(&[], DAVE));
    notified(&line, "terminated;reason=noresource", "");
    net.run_out();
}
