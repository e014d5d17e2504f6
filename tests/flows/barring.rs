//! OCB, ICB and ACR: each condition both ways, and how rules combine.

use super::support::*;
use crate::engine::CallOutcome;

fn outgoing(rules: Value) -> Network {
    Network::new().with(ALICE, json!({"outgoing_barring": {"rules": rules}}))
}

fn incoming(rules: Value) -> Network {
    Network::new().with(BOB, json!({"incoming_barring": {"rules": rules}}))
}

fn when(condition: Value) -> Value {
    json!([{"when": [condition]}])
}

/// Field case.
#[test]
fn a_barred_call_gets_100_at_once_and_then_603() {
    for (net, decision) in [
        (outgoing(json!([{"id": "all"}])), "ocb barred all"),
        (incoming(json!([{"id": "all"}])), "icb barred all"),
    ] {
        net.dial(ALICE, BOB).expect(603);
        assert_eq!(
            net.seen_by(ALICE).iter().map(|response| response.status()).collect::<Vec<_>>(),
            [100, 603]
        );
        assert!(net.seen_by(BOB).is_empty());
        assert_eq!(net.decisions(), [decision]);
        assert_eq!(net.records()[0].outcome, CallOutcome::Barred);
        assert_eq!(net.attempt(BOB, ALICE, audio()), REACHED);
    }
}

#[test]
fn barring_runs_only_when_authorised_and_active() {
    for provision in [json!({"active": false}), json!({"authorised": false})] {
        let barring = merged(json!({"rules": [{}]}), provision);
        let net = Network::new()
            .with(ALICE, json!({"outgoing_barring": barring}))
            .with(BOB, json!({"incoming_barring": barring}));
        assert_eq!(net.attempt(ALICE, BOB, audio()), REACHED);
    }
}

#[test]
fn emergency_calls_always_pass_and_keep_their_identity() {
    let profile = json!({"outgoing_barring": {"rules": [{}]}, "operator_barring": {"outgoing": "all"}, "oir": {"mode": "permanent"}});
    let net = Network::new().with(ALICE, profile).serving_only(ALICE);
    for target in [
        "urn:service:sos",
        "urn:service:sos.fire",
        "tel:911;phone-context=+1",
        "sip:112@ims.example.net;user=phone",
    ] {
        let call = net.dial_with(ALICE, target, audio().and("Accept: application/3gpp-ims+xml"));
        let invite = net.phone(target).expect(INVITE);
        assert!(invite.reply(486).from().uri.user == ALICE && !invite.has(Name::Privacy));
        call.expect(486);
    }
    assert_eq!(net.attempt(ALICE, "tel:999", audio()), 603);
    net.register(ALICE, 600, with(IN_BRITAIN));
    assert_eq!(net.attempt(ALICE, "tel:999", audio()), REACHED);
}

#[test]
fn one_rule_that_allows_outweighs_those_that_bar_in_any_order() {
    let (allow, bar) = (
        json!({"id": "family", "when": [{"identity": [ALICE]}], "allow": true}),
        json!({"id": "rest"}),
    );
    for rules in [json!([allow, bar]), json!([bar, allow])] {
        let net = incoming(rules);
        assert_eq!([ALICE, CAROL].map(|caller| net.attempt(caller, BOB, audio())), [REACHED, 603]);
        assert_eq!(net.decisions(), ["icb allowed family", "icb barred rest"]);
    }
}

/// Field case.
#[test]
fn both_asserted_identities_count_on_one_line_or_two() {
    let net = incoming(when(json!({"identity": [CAROL]})));
    for separator in [", ", "\nP-Asserted-Identity: "] {
        let asserted = format!(
            "P-Asserted-Identity: \"Doe, C\" <sip:carol@example.org>{separator}<tel:{CAROL}>"
        );
        assert_eq!(net.attempt(ALICE, BOB, audio().and(&asserted)), 603);
    }
    assert_eq!(net.attempt(ALICE, BOB, audio()), REACHED);
}

#[test]
fn from_counts_only_on_request_and_only_without_an_asserted_identity() {
    for (match_from, unasserted) in [(false, REACHED), (true, 603)] {
        let net = Network::configured(|settings| settings.services.barring.match_from = match_from);
        let net = net
            .with(BOB, json!({"incoming_barring": {"rules": when(json!({"identity": [CAROL]}))}}));
        assert_eq!(net.attempt(CAROL, BOB, audio().and("P-Asserted-Identity:")), unasserted);
        assert_eq!(net.attempt(ALICE, BOB, audio().and(&format!("From: <tel:{CAROL}>"))), REACHED);
    }
}

/// Field case.
#[test]
fn every_spelling_of_a_number_matches_one_rule_and_is_relayed_as_it_came() {
    let spellings = |national: &str, foreign: &str| {
        [
            format!("tel:{national};phone-context=ims.example.net"),
            format!("tel:1-{national};phone-context=+1"),
            format!("tel:{};phone-context=+1-212", &national[3..]),
            format!("sip:{national};phone-context=ims.example.net@ims.example.net;user=phone"),
            format!("sip:{national}@ims.example.net"),
            format!("sip:011{foreign}@ims.example.net;user=phone"),
            format!("sip:%2B{foreign}@ims.example.net;user=phone"),
        ]
    };
    let net = outgoing(when(json!({"identity": ["(212) 555-0101", LONDON]})));
    for uri in spellings("2125550101", &LONDON[1..]) {
        assert_eq!(net.attempt(ALICE, &uri, audio()), 603, "{uri}");
    }
    for uri in spellings("2125550102", &PARIS[1..]) {
        net.dial(ALICE, &uri);
        assert_eq!(net.phone(&uri).expect(INVITE).reply(486).uri().as_str(), uri);
    }
    net.run_out();
}

#[test]
fn a_block_list_may_be_one_rule_or_a_thousand() {
    let numbers: Vec<_> = (0..1000).map(|number| format!("+1310555{number:04}")).collect();
    let each: Vec<_> =
        numbers.iter().map(|number| json!({"when": [{"identity": [number]}]})).collect();
    for rules in [when(json!({"identity": numbers})), json!(each)] {
        let net = incoming(rules);
        assert_eq!(
            ["+13105550777", "+13105551000"].map(|caller| net.attempt(caller, BOB, audio())),
            [603, REACHED]
        );
    }
}

#[test]
fn anonymous_callers_get_433() {
    let net = incoming(when(json!("anonymous")));
    for (lines, status) in [
        ("Privacy: id", 433),
        ("Privacy: header", 433),
        ("Privacy: user;critical", 433),
        ("Privacy: none", REACHED),
        ("", REACHED),
        ("P-Asserted-Identity:", REACHED),
    ] {
        assert_eq!(net.attempt(ALICE, BOB, audio().and(lines)), status, "{lines}");
    }
    assert!(net.decisions().contains(&"acr barred rule1".into()));
}

#[test]
fn oir_meets_acr_unless_the_callee_overrides_it() {
    for (overrides, status) in [(false, 433), (true, REACHED)] {
        let bob = json!({"oip": {"override": overrides}, "incoming_barring": {"rules": when(json!("anonymous"))}});
        let net = Network::new().with(ALICE, json!({"oir": {"mode": "permanent"}})).with(BOB, bob);
        assert_eq!(net.attempt(ALICE, BOB, audio()), status);
    }
}

#[test]
fn other_identity() {
    let net = incoming(
        json!([{"when": [{"identity": [ALICE]}, {"media": "video"}]}, {"when": ["other-identity"]}]),
    );
    assert_eq!([ALICE, CAROL].map(|caller| net.attempt(caller, BOB, audio())), [REACHED, 603]);
}

#[test]
fn roaming() {
    let net = outgoing(when(json!("roaming")));
    assert_eq!(net.attempt(ALICE, BOB, audio()), REACHED);
    assert_eq!(
        net.attempt(ALICE, BOB, audio().and(IN_BRITAIN)),
        603,
        "with no registration, her request tells"
    );
    net.register(ALICE, 600, with(IN_BRITAIN));
    assert_eq!(net.attempt(ALICE, BOB, audio()), 603);
}

#[test]
fn international_is_reckoned_from_where_the_user_is() {
    let targets = [BOB, TORONTO, LONDON, PARIS];
    for (condition, abroad) in [
        ("international", [603, 603, REACHED, 603]),
        ("international-exHC", [REACHED, 603, REACHED, 603]),
    ] {
        let net = outgoing(when(json!(condition)));
        assert_eq!(
            targets.map(|target| net.attempt(ALICE, target, audio())),
            [REACHED, 603, 603, 603]
        );
        assert_eq!(
            net.attempt(ALICE, "sip:4165550123@ims.example.net;user=phone", audio()),
            603,
            "Canada, dialled as a national number"
        );
        net.register(ALICE, 6000, with(IN_BRITAIN));
        assert_eq!(targets.map(|target| net.attempt(ALICE, target, audio())), abroad);
        assert_eq!(
            net.attempt(ALICE, "sip:0033199001234@ims.example.net;user=phone", audio()),
            603,
            "France, dialled from Britain"
        );
    }
}

#[test]
fn communication_diverted() {
    let net = incoming(when(json!("communication-diverted"))).with(CAROL, forwards(&[], BOB));
    assert_eq!(net.attempt(ALICE, BOB, audio()), REACHED);
    let call = net.dial(ALICE, CAROL);
    call.expect(181);
    call.expect(603);
    net.run_out();
}

#[test]
fn media_and_validity() {
    let net = incoming(when(json!({"media": "video"})));
    assert_eq!(
        [offer(1, &["sendrecv", "sendrecv"]), audio()].map(|offer| net.attempt(ALICE, BOB, offer)),
        [603, REACHED]
    );

    let net = outgoing(when(
        json!({"validity": [{"from": "2027-01-15T12:00:00Z", "until": "2027-01-15T13:00:00Z"}]}),
    ));
    assert_eq!(net.attempt(ALICE, BOB, audio()), 603);
    net.wait(3600);
    assert_eq!(net.attempt(ALICE, BOB, audio()), REACHED);
}

fn with_video(version: u32) -> Extra {
    offer(version, &["sendrecv", "sendrecv"])
}

#[test]
fn neither_party_can_add_a_medium_that_would_have_barred_the_call() {
    let rules = || when(json!({"media": "video"}));
    for (net, refusal) in [(outgoing(rules()), "ocb refused"), (incoming(rules()), "icb refused")] {
        let (alice, bob) = net.connect(ALICE, BOB);
        alice.send(INVITE, with_video(2)).expect(603);
        bob.send(UPDATE, with_video(2)).expect(603);
        assert_eq!(net.decisions(), [refusal; 2]);

        net.wait(1);
        net.crash(MOMENT, 1);
        bob.send(INVITE, with_video(2)).expect(603);
        let declined = sdp(2, &["sendrecv"]) + "m=video 0 RTP/AVP 96\r\n";
        alice.renegotiate(&bob, with("").sdp(&declined), with("").sdp(&declined));
        alice.hang_up();
        net.run_out();
    }
}

#[test]
fn nor_can_it_be_added_before_the_answer() {
    let net = outgoing(when(json!({"media": "video"})));
    let call = net.dial(ALICE, BOB);
    let invite = net.phone(BOB).expect(INVITE);
    invite.reply_with(183, audio());
    call.expect(183).line().send(UPDATE, with_video(2)).expect(603);
    invite.reply(486);
    call.expect(486);
    net.run_out();
    assert!(net.records().iter().all(|record| record.outcome == CallOutcome::Busy));
}

#[test]
fn an_added_medium_is_judged_by_all_the_rules_and_conditions() {
    let (video, carol) = (json!({"media": "video"}), json!({"identity": [CAROL]}));
    for rules in [
        json!([{"when": [video, carol]}]),
        json!([{"when": [video]}, {"when": [{"identity": [ALICE]}], "allow": true}]),
        when(json!({"media": "text"})),
    ] {
        let net = incoming(rules);
        let (alice, bob) = net.connect(ALICE, BOB);
        alice.renegotiate(&bob, with_video(2), with_video(2));
        alice.hang_up();
        net.run_out();
    }
}

#[test]
fn outgoing_barring_keeps_a_medium_from_a_diverted_call_but_not_from_one_that_the_user_takes() {
    let barring = json!({"outgoing_barring": {"rules": when(json!({"media": "video"}))}});
    let retains =
        json!({"diversion": {"no_reply_timer": 5, "operator": {"on_invocation": "retain"}}});
    let profile = merged(merged(forwards(&["no-answer"], CAROL), retains), barring);
    for is_diverted in [true, false] {
        let net = Network::new().with(BOB, profile.clone());
        let call = net.dial(ALICE, BOB);
        let own = net.phone(BOB).expect(INVITE);
        own.reply(180);
        call.expect(180);
        net.wait(5);
        call.expect(181);
        let answered = Some(net.phone(CAROL).expect(INVITE)).filter(|_| is_diverted).unwrap_or(own);
        answered.reply(200);
        let alice = call.expect(200).ack();
        match is_diverted {
            true => drop(alice.send(INVITE, with_video(2)).expect(603)),
            false => alice.renegotiate(&answered.line(), with_video(2), with_video(2)),
        }
        alice.hang_up();
        net.run_out();
    }
}

#[test]
fn conditions_that_never_hold() {
    for condition in [
        json!("rule-deactivated"),
        json!({"presence-status": "away"}),
        json!({"external-list": ["http://xdm.example.net/l"]}),
    ] {
        assert_eq!(incoming(when(condition)).attempt(ALICE, BOB, audio()), REACHED);
    }
}

#[test]
fn messages_are_barred_like_calls_and_other_requests_only_by_name() {
    let cases = [
        (json!([{}]), [603, 603, REACHED]),
        (when(json!({"request-name": "MESSAGE"})), [REACHED, 603, REACHED]),
        (when(json!({"request-name": "SUBSCRIBE"})), [REACHED, REACHED, 603]),
    ];
    for (rules, statuses) in cases {
        for net in [incoming(rules.clone()), outgoing(rules)] {
            assert_eq!(
                [INVITE, MESSAGE, SUBSCRIBE].map(|method| net.attempt_with(
                    method,
                    ALICE,
                    BOB,
                    with("")
                )),
                statuses
            );
        }
    }
}

#[test]
fn barring_comes_before_diversion() {
    let net = Network::new()
        .with(BOB, merged(forwards(&[], CAROL), json!({"incoming_barring": {"rules": [{}]}})));
    net.dial(ALICE, BOB).expect(603);
    net.run_out();
}

#[test]
fn a_psap_callback_passes_barring_but_a_subscriber_cannot_pose_as_one() {
    let callback = || audio().and("Priority: psap-callback");
    let profile =
        json!({"incoming_barring": {"rules": [{}]}, "operator_barring": {"incoming": "all"}});
    let net = Network::new().with(BOB, profile.clone());
    assert_eq!([PSAP, ALICE].map(|caller| net.attempt(caller, BOB, callback())), [REACHED, 603]);

    let strict =
        Network::configured(|settings| settings.services.barring.exempt_psap_callbacks = false)
            .with(BOB, profile);
    assert_eq!(strict.attempt(PSAP, BOB, callback()), 603);
}
