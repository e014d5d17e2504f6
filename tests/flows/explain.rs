//! `mmtel explain`, on the profiles and registrations of a running network.

use super::support::*;
use crate::engine::Now;
use crate::sim::explain::{Callee, Explanation, Question, explain};

fn ask(net: &Network, question: &Question) -> Result<Explanation, String> {
    let now = Now { moment: net.now(), wall: "2027-01-15T12:00:00Z".parse().unwrap() };
    explain(
        question,
        &net.settings,
        Default::default(),
        net.profiles.clone(),
        net.presence.clone(),
        now,
    )
}

fn question(to: &str, callee: Callee) -> Question {
    Question { from: ALICE.into(), to: to.into(), callee, ..Question::default() }
}

#[test]
fn each_behaviour_of_the_callee_leads_to_its_rule() {
    let rule = |id: &str, to: &str| json!({"id": id, "when": [id], "to": to});
    let rules = [
        rule("busy", CAROL),
        rule("no-answer", DAVE),
        rule("not-reachable", LONDON),
        rule("not-registered", PARIS),
    ];
    let net = Network::new().with(BOB, json!({"diversion": {"rules": rules}}));
    let cases = [
        (Callee::Answers, BOB, "rule not-registered skipped: the user is registered"),
        (Callee::Busy, CAROL, "cfb: rule busy diverted (TS 24.604 4.5.2.6.3)"),
        (Callee::NoReply, DAVE, "20 s later"),
        (Callee::Unreachable, LONDON, "cfnrc: rule not-reachable diverted"),
        (Callee::Unregistered, PARIS, "cfnl: rule not-registered diverted"),
    ];
    for (callee, answerer, line) in cases {
        let explanation = ask(&net, &question(BOB, callee)).unwrap();
        assert_eq!((explanation.status, explanation.answered_by.as_deref()), (200, Some(answerer)));
        assert!(
            explanation.text.contains(line)
                && !explanation.text.rsplit("BYE").next().unwrap().contains("ACK")
                && explanation.text.matches("200 OK").count() <= 5,
            "{}",
            explanation.text
        );
    }
}

#[test]
fn it_says_why_a_rule_did_not_fire() {
    for (provision, callee, line) in [
        (json!({"authorised": false}), Callee::Busy, "rule cfb skipped: not authorised"),
        (json!({"active": false}), Callee::NoReply, "rule cfnr skipped: not active"),
    ] {
        let rules = json!({"rules": [{"id": "cfb", "when": ["busy"], "to": CAROL}, {"id": "cfnr", "when": ["no-answer"], "to": CAROL}]});
        let net = Network::new().with(BOB, json!({"diversion": merged(rules, provision)}));
        let explanation = ask(&net, &question(BOB, callee)).unwrap();
        assert!(
            explanation.text.contains(line) && explanation.answered_by.is_none(),
            "{}",
            explanation.text
        );
    }
}

#[test]
fn the_question_can_withhold_offer_video_and_set_the_time() {
    let night =
        json!({"validity": [{"from": "2027-01-15T22:00:00Z", "until": "2027-01-16T06:00:00Z"}]});
    let rules = json!([{"when": ["anonymous"]}, {"when": [{"media": "video"}]}, {"when": [night]}]);
    let net = Network::new().with(BOB, json!({"incoming_barring": {"rules": rules}}));
    let plain = question("(212) 555-0101", Callee::Answers);
    let questions = [
        Question { withheld: true, ..plain.clone() },
        question("#31#2125550101", Callee::Answers),
        Question { video: true, ..plain.clone() },
        Question { at: Some("2027-01-15T23:00:00Z".parse().unwrap()), ..plain.clone() },
        plain,
    ];
    assert_eq!(
        questions.map(|question| ask(&net, &question).unwrap().status),
        [433, 433, 603, 603, 200]
    );
}

#[test]
fn it_sees_live_roaming_and_leaves_live_calls_alone() {
    let net = Network::new().with(BOB, json!({"waiting": {"active": false}, "incoming_barring": {"rules": [{"when": ["roaming"]}]}}));
    let (dave, _) = net.connect(DAVE, BOB);
    assert_eq!(ask(&net, &question(BOB, Callee::Answers)).unwrap().status, 200);
    net.register(BOB, 600, with(IN_BRITAIN));
    assert_eq!(ask(&net, &question(BOB, Callee::Answers)).unwrap().status, 603);
    dave.hang_up();
    net.run_out();
}

#[test]
fn a_bad_identity_is_named() {
    let error = ask(&Network::new(), &question("not a number", Callee::Answers)).unwrap_err();
    assert!(error.starts_with("to: \"not a number\" is not a number"), "{error}");
}

#[test]
fn a_selected_profile_is_explained_under_its_number() {
    use super::multiple_profiles::{WORK, two_profiles};
    let barred = json!({"outgoing_barring": {"rules": [{"id": "all"}]}});
    let net = Network::new().with(ALICE, two_profiles(&["outgoing_barring"], json!({}), barred));
    let text = ask(&net, &question(&format!("*592##31#{BOB}"), Callee::Answers)).unwrap().text;
    let lines =
        "(originating)\n  msp: rule profile-2 selected: dialled (TS 23.097 7.4.1)\n  ocb: rule all";
    assert!(text.contains(&format!("{WORK} {lines}")), "{text}");
    assert_eq!(ask(&net, &question(BOB, Callee::Answers)).unwrap().status, 200);
}

#[test]
fn a_personal_network_says_which_device_gets_the_call_and_why() {
    let network = json!({"redirect": [CAROL], "access_control": {"allow": [ALICE]}});
    let net = Network::new().with(BOB, json!({"personal_network": network}));
    let text = ask(&net, &question(BOB, Callee::Busy)).unwrap().text;
    for line in ["pnm: allowed: the caller is on the list", "with priority 1", CAROL] {
        assert!(text.contains(line), "{text}");
    }
    assert!(text.ends_with(&format!("answered by {CAROL}.\n")), "{text}");

    let net = net.with(BOB, json!({"personal_network": {"authorised": false, "redirect": CAROL}}));
    let text = ask(&net, &question(BOB, Callee::Busy)).unwrap().text;
    assert!(text.contains("pnm: skipped: not authorised"), "{text}");
}

#[test]
fn a_call_to_the_conference_factory_shows_whether_the_user_may_have_one() {
    let question = question("sip:mmtel@conf-factory.ims.example.net", Callee::Answers);
    let refused = ask(&Network::new(), &question).unwrap();
    assert!(refused.text.contains("conf: refused: not authorised"), "{}", refused.text);
    let net = Network::configured(|it| it.services.conference.server = Some("sip:mrf.test".into()));
    let made = ask(&net.with(ALICE, json!({"conference": true})), &question).unwrap();
    assert!(
        made.text.contains(" created (") && made.text.ends_with("by the server.\n"),
        "{}",
        made.text
    );
}

#[test]
fn malicious_call_identification_shows_in_either_mode_and_leaves_no_last_call() {
    for (mode, line) in
        [("permanent", "rule permanent registered"), ("temporary", "skipped: temporary")]
    {
        let net = Network::new().with(BOB, json!({"malicious_identification": {"mode": mode}}));
        let text = ask(&net, &question(BOB, Callee::Answers)).unwrap().text;
        assert!(text.contains(&format!("mcid: {line}")), "{text}");
        assert!(
            crate::engine::Presence::swap_last_call(&*net.presence, &net.identity(BOB), None)
                .is_none()
        );
    }
}
