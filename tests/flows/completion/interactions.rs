//! TS 24.642 4.6: completion beside the other services.

use super::*;
use crate::engine::Input;
use crate::services::completion::{AfterDiversion, Notice, OnForwarding, RecallBy};
use Standing::*;

/// Gives Bob a new profile, as provisioning does.
fn provision(net: &Network, profile: Value) {
    net.clone().with(BOB, profile);
    net.input(Input::Notice(Notice::Changed(net.identity(BOB))));
}

/// 4.6.1.
#[test]
fn a_waiting_call_is_not_busy() {
    let net = automatic(|_| {}).with(BOB, json!({"waiting": true}));
    let (_, dave) = net.connect(BOB, DAVE);
    let call = net.dial(CAROL, BOB);
    net.phone(BOB).expect(INVITE).reply(180).reply(486);
    assert!(call.expect(180).all(Name::CallInfo).ends_with("m=NR"));
    assert!(call.expect(486).all(Name::CallInfo).ends_with("m=BS"));
    dave.hang_up();
    net.run_out();
}

/// 4.6.1, 4.6.8.1 and 4.6.8.6.
#[test]
fn the_recall_is_neither_diverted_deflected_barred_nor_made_to_wait() {
    let alice = merged(
        merged(completes(), forwards(&[], CAROL)),
        json!({"waiting": true, "incoming_barring": {"rules": [{}]}}),
    );
    let net =
        automatic(|settings| settings.recall = RecallBy::ThirdPartyControl).with(ALICE, alice);
    free_bob(&net, &wait_for_bob(&net));
    let recall = net.phone(ALICE).expect(INVITE);
    assert!(recall.body().is_empty());

    // An `m` parameter does not make a stranger's call a recall.
    net.dial(LONDON, &format!("{};m=BS", sip(ALICE))).expect(603);
    recall.reply_with(302, with(&format!("Contact: <tel:{CAROL}>")));
    net.run_out();
    assert!(net.seen_by(CAROL).is_empty());
}

/// 4.6.4.
#[test]
fn the_callers_tir_on_the_recall_withholds_her_in_the_completion_call() {
    let net = automatic(|settings| settings.recall = RecallBy::ThirdPartyControl)
        .with(ALICE, merged(completes(), json!({"tir": {"mode": "permanent"}})));
    free_bob(&net, &wait_for_bob(&net));
    net.phone(ALICE).expect(INVITE).reply(200);
    let invite = net.phone(BOB).expect(INVITE);
    assert!(
        invite.reply(603).all(Name::Privacy) == "id" && !invite.text().contains(ALICE),
        "{:?}",
        *invite
    );
    net.run_out();
}

/// 4.6.6.
#[test]
fn a_withheld_caller_gets_through_and_stays_withheld() {
    let net =
        automatic(|_| {}).with(ALICE, merged(completes(), json!({"oir": {"mode": "permanent"}})));
    free_bob(&net, &wait_for_bob(&net));
    complete(&net, &accept_recall(&net, ALICE), BOB);
    assert!(net.seen_by(BOB).iter().all(|message| !message.text().contains(ALICE)));
    net.run_out();
}

/// 4.6.8.2 to 4.6.8.6: Bob's call goes to Carol, who is busy.
#[test]
fn after_a_diversion_completion_is_offered_where_the_operator_says() {
    use AfterDiversion::*;
    let cases = [
        (&[][..], Target, Some((CAROL, "BS"))),
        (&[], Served, Some((CAROL, "BS"))),
        (&[], Nobody, None),
        (&["busy"], Target, Some((CAROL, "BS"))),
        (&["busy"], Served, Some((BOB, "BS"))),
        (&["no-answer"], Served, Some((BOB, "NR"))),
        (&["not-registered"], Served, Some((BOB, "NL"))),
        (&["not-registered"], Target, Some((CAROL, "BS"))),
        (&["rule-deactivated"], Target, Some((CAROL, "BS"))),
    ];
    for (when, option, expected) in cases {
        let net = automatic(|settings| settings.after_diversion = option)
            .with(BOB, forwards(when, CAROL));
        let net = if when == ["not-registered"] { net.unregistered(BOB) } else { net };
        let call = net.dial(ALICE, BOB);
        let bob = match when {
            ["busy"] => Some((486, String::new())),
            ["no-answer"] => Some((480, "Reason: Q.850;cause=19".into())),
            ["rule-deactivated"] => Some((302, format!("Contact: <tel:{CAROL}>"))),
            _ => None,
        };
        bob.map(|(status, lines)| {
            net.phone(BOB).expect(INVITE).reply_with(status, with(&lines)).clone()
        });
        net.phone(CAROL).expect(INVITE).reply(486);
        call.expect(181);
        call.expect(486);
        let waiting = [BOB, CAROL].into_iter().find_map(|user| {
            Some((
                user,
                crate::engine::Presence::queues(&*net.presence, &net.identity(user))?.entries[0]
                    .kind
                    .mode(),
            ))
        });
        assert_eq!(waiting, expected, "{when:?} {option:?}");

        if expected.is_some_and(|(user, _)| user == CAROL) {
            net.wait(5);
            complete(&net, &accept_recall(&net, ALICE), CAROL);
            assert!(
                net.seen_by(ALICE)
                    .iter()
                    .all(|message| !message.all(Name::ReferTo).contains(CAROL))
            );
        }
        revoke(&net, ALICE);
        net.run_out();
    }
}

/// 4.6.8.2.
#[test]
fn cfu_switched_on_while_requests_wait_cancels_them() {
    let net = automatic(|_| {});
    let dave = wait_for_bob(&net);
    provision(&net, forwards(&["busy"], CAROL));
    assert_eq!(net.queue(ALICE, Side::Caller), [Queued]);
    provision(&net, forwards(&[], CAROL));
    assert!(net.phone(ALICE).expect(MESSAGE).reply(200).body_text().contains("cancelled"));
    dave.hang_up();
    net.run_out();
}

/// 4.6.8.2, the network option.
#[test]
fn or_makes_them_wait_until_it_is_switched_off() {
    let net = automatic(|settings| settings.on_forwarding = OnForwarding::Suspend);
    let dave = wait_for_bob(&net);
    provision(&net, forwards(&[], CAROL));
    free_bob(&net, &dave);
    net.wait(600);
    net.phone(ALICE).expect_nothing();

    provision(&net, json!({}));
    net.wait(5);
    complete(&net, &accept_recall(&net, ALICE), BOB);
    net.run_out();
}

/// 4.6.8.3 to 4.6.8.6.
#[test]
fn the_completion_call_is_forwarded_only_by_option_and_never_deflected() {
    let rules = json!({"diversion": {"rules": [{"when": ["busy"], "to": CAROL}, {"when": ["no-answer"], "to": CAROL}, {"when": ["not-registered"], "to": CAROL}]}});
    for forwarded in [false, true] {
        for status in [486, 180, 480, 302] {
            let net = automatic(|settings| settings.divert_completion_call = forwarded);
            free_bob(&net, &wait_for_bob(&net));
            provision(&net, rules.clone());
            let net = if status == 480 { net.unregistered(BOB) } else { net };
            let call = accept_recall(&net, ALICE);
            if status != 480 || !forwarded {
                net.phone(BOB)
                    .expect(INVITE)
                    .reply_with(status, with(&format!("Contact: <sip:{CAROL}@192.0.2.3:10000>")));
            }
            net.wait(if status == 180 { 21 } else { 1 });
            let at_carol = net.phone(CAROL).take().map(|invite| invite.reply(603).clone());
            assert_eq!(at_carol.is_some(), forwarded && status != 302, "{status}");
            call.cancel("");
            revoke(&net, ALICE);
            net.run_out();
        }
    }
}

/// 4.6.10.
#[test]
fn a_users_own_request_comes_before_those_who_wait_for_them() {
    let net = automatic(|_| {}).with(CAROL, completes());
    let dave = wait_for_bob(&net);
    let (london, alice) = net.connect(LONDON, ALICE);
    let call = net.dial(CAROL, ALICE);
    net.phone(ALICE).expect(INVITE).reply(486);
    call.expect(486);
    free_bob(&net, &dave);
    net.wait(30);

    london.hang_up();
    alice.expect(BYE).reply(200);
    net.wait(6);
    assert_eq!(
        (net.queue(ALICE, Side::Caller), net.queue(ALICE, Side::Callee)),
        (vec![Recalling], vec![Queued])
    );
    net.wait(10);
    net.phone(CAROL).expect_nothing();
    complete(&net, &accept_recall(&net, ALICE), BOB);

    net.wait(5);
    complete(&net, &accept_recall(&net, CAROL), ALICE);
    net.run_out();
}

/// Alice is recalled only once Dave has ended his call to Bob under that alias.
fn recall_waits_for_daves_call(net: &Network, alias: &str, meanwhile: impl FnOnce()) {
    let (dave, bob) = net.connect(DAVE, alias);
    meanwhile();
    net.wait(60);
    net.phone(ALICE).expect_nothing();
    dave.hang_up();
    bob.expect(BYE).reply(200);
    net.wait(5);
    complete(net, &accept_recall(net, ALICE), BOB);
    net.run_out();
}

#[test]
fn a_call_under_an_alias_keeps_the_callee_busy() {
    const WORK: &str = "sip:bob@ims.example.net";
    let net = automatic(|_| {});
    net.register(BOB, 6000, with(&format!("P-Associated-URI: <{WORK}>")));
    recall_waits_for_daves_call(&net, WORK, || _ = find_busy(&net, ALICE));
}

/// Until the callee registers, nothing says which identities belong together.
#[test]
fn ccnl_notices_a_registration_and_a_call_under_an_alias() {
    const WORK: &str = "sip:bob@ims.example.net";
    let net = automatic(|_| {}).unregistered(BOB);
    let call = net.dial(ALICE, BOB);
    net.phone(BOB).expect(INVITE).reply(480);
    call.expect(480);
    net.world().sim.scscf.unregistered.clear();

    let head =
        format!("To: <{WORK}>\nContact: <sip:{PEER}>\nExpires: 600\nP-Associated-URI: <tel:{BOB}>");
    let scscf = Peer::new(&net);
    scscf.request("REGISTER", "sip:192.0.2.1:5060", &head, b"");
    scscf.expect("SIP/2.0 200");
    recall_waits_for_daves_call(&net, WORK, || ());
}

/// The diverting user's privacy has put the target in To, which the caller's server never sees.
#[test]
fn after_a_diversion_that_rewrites_to_the_request_still_waits_for_the_target() {
    let rule = json!({"to": CAROL, "reveal_identity_to_target": false});
    let net = automatic(|_| {}).with(BOB, json!({"diversion": {"rules": [rule]}}));
    let call = net.dial(ALICE, BOB);
    assert_eq!(net.phone(CAROL).expect(INVITE).reply(486).to().uri.user, CAROL);
    call.expect(181);
    call.expect(486);
    assert_eq!(net.queue(CAROL, Side::Callee), [Queued]);
    revoke(&net, ALICE);
    net.run_out();
}

/// 4.6.8.4.
#[test]
fn after_cfnr_within_t5_ccnr_is_for_the_target() {
    for notify_caller in [true, false] {
        let rule = json!({"when": ["no-answer"], "to": CAROL, "notify_caller": notify_caller});
        let net = automatic(|_| {}).with(BOB, json!({"diversion": {"rules": [rule]}}));
        let call = net.dial(ALICE, BOB);
        let invite = net.phone(BOB).expect(INVITE);
        invite.reply(180);
        net.wait(10);
        invite.reply_with(480, with("Reason: Q.850;cause=19"));
        net.phone(CAROL).expect(INVITE).reply(180);
        net.wait(15);
        assert_eq!([BOB, CAROL].map(|user| net.queue(user, Side::Callee).len()), [0, 1]);
        call.cancel("");
        revoke(&net, ALICE);
        net.run_out();
    }
}

#[test]
fn a_target_with_tir_is_not_named_in_the_networks_own_busy() {
    let carol = json!({"tir": {"mode": "permanent"}, "waiting": {"active": false}});
    let net = Network::new().with(BOB, forwards(&[], CAROL)).with(CAROL, carol);
    let (_, dave) = net.connect(CAROL, DAVE);
    let call = net.dial(ALICE, BOB);
    call.expect(181);
    assert_eq!(call.expect(486).all(Name::CallInfo), "");
    dave.hang_up();
    net.run_out();
}
