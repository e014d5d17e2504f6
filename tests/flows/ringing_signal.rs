//! Customised ringing signals, which the callee's phone fetches.

use super::alerting_tone::with_catalogue;
use super::flexible_alerting::{key, pilot};
use super::support::*;
use crate::profile::Form;

fn signal(name: &str) -> String {
    format!("<http://files.example.net/tones/{name}.wav>, <urn:alert:service:crs>")
}

fn subscribes(options: Value) -> Value {
    json!({"ringing_signal": options})
}

fn network(alice: Value, bob: Value) -> Network {
    Network::sharded(2, with_catalogue).with(ALICE, alice).with(BOB, bob)
}

/// The Alert-Info that reaches this user when Alice calls Bob with these lines.
#[track_caller]
fn rings_with(net: &Network, user: &str, lines: &str) -> String {
    net.dial_with(ALICE, BOB, audio().and(lines));
    let alert = net.phone(user).expect(INVITE).reply(REACHED).all(Name::AlertInfo);
    net.pass(MOMENT);
    alert
}

#[test]
fn the_callers_signal_reaches_the_callee_unless_they_have_their_own_or_refuse_it() {
    let cases = [
        (json!({}), signal("jazz"), None),
        (subscribes(json!({"incoming": "waltz"})), signal("waltz"), Some("crs offered waltz")),
        (subscribes(json!({"refuses_callers": true})), String::new(), Some("crs refused")),
        (subscribes(json!({"incoming": "waltz", "active": false})), signal("jazz"), None),
    ];
    for (bob, alert, decision) in cases {
        let net = network(subscribes(json!({"outgoing": "jazz"})), bob);
        assert_eq!(rings_with(&net, BOB, ""), alert);
        assert_eq!(
            net.decisions(),
            Vec::from_iter(["crs offered jazz"].into_iter().chain(decision))
        );
        net.run_out();
    }
}

#[test]
fn a_phone_chooses_only_from_the_catalogue_and_only_with_a_subscription() {
    let asks = |name| format!("Alert-Info: <urn:alert:priority:high>, {}", signal(name));
    let net = network(subscribes(json!({"outgoing": "jazz"})), json!({}));
    for (asked, given) in [("waltz", "waltz"), ("other", "jazz")] {
        let alert = rings_with(&net, BOB, &asks(asked));
        assert_eq!(alert, format!("<urn:alert:priority:high>, {}", signal(given)));
    }
    let net = network(json!({}), json!({}));
    assert_eq!(rings_with(&net, BOB, &asks("waltz")), "<urn:alert:priority:high>");
    assert_eq!(net.decisions(), ["crs refused"]);
    let plain = "<http://example.net/bell.wav>";
    assert_eq!(rings_with(&net, BOB, &format!("Alert-Info: {plain}")), plain);

    let net = network(subscribes(json!({"outgoing": "gone"})), json!({}));
    assert_eq!(rings_with(&net, BOB, ""), "");
    assert_eq!(net.decisions(), ["crs refused gone"]);
}

#[test]
fn a_withheld_or_waiting_call_has_no_signal_of_the_callers() {
    let alice = subscribes(json!({"outgoing": "jazz"}));
    let net = network(alice.clone(), json!({"waiting": true}));
    assert_eq!(rings_with(&net, BOB, "Privacy: id"), "");
    let (bob, _) = net.connect(BOB, DAVE);
    assert_eq!(rings_with(&net, BOB, ""), "");
    bob.hang_up();
    net.run_out();

    let foreign = format!("Privacy: id\nAlert-Info: {}", signal("jazz"));
    assert_eq!(rings_with(&network(alice, json!({})).serving_only(BOB), BOB, &foreign), "");
}

#[test]
fn the_callers_signal_follows_a_diversion_and_a_pilots_reaches_the_members() {
    let alice = subscribes(json!({"outgoing": "jazz"}));
    let own = subscribes(json!({"incoming": "waltz"}));
    let net = network(alice.clone(), merged(own.clone(), forwards(&[], CAROL)));
    assert_eq!(rings_with(&net, CAROL, ""), signal("jazz"));

    let net =
        network(alice.clone(), merged(own.clone(), json!({"incoming_barring": {"rules": [{}]}})));
    assert_eq!(net.attempt(ALICE, BOB, audio()), 603);

    let net = network(alice, merged(own, pilot(json!({"members": [CAROL]}))));
    let net = net.with(CAROL, subscribes(json!({"incoming": "jazz"})));
    assert_eq!(rings_with(&net, CAROL, ""), signal("waltz"));
}

#[test]
fn the_user_chooses_their_signal_by_code() {
    let net = Network::configured(with_catalogue).with(CAROL, subscribes(json!(true)));
    net.world().sim.keeper = Some((Default::default(), Form::Xml));
    assert_eq!(key(&net, "*49*2#"), "603 Ringing signal is on. 2: waltz");
    net.dial(CAROL, BOB);
    assert_eq!(net.phone(BOB).expect(INVITE).reply(486).all(Name::AlertInfo), signal("waltz"));
    net.run_out();
}

#[test]
fn no_signal_is_offered_past_the_barring_of_a_call() {
    let barring = |key: &str| json!({key: {"rules": [{}]}});
    let alice = merged(subscribes(json!({"outgoing": "jazz"})), barring("outgoing_barring"));
    let bob = merged(subscribes(json!({"incoming": "waltz"})), barring("incoming_barring"));
    for net in [network(alice, json!({})), network(json!({}), bob)] {
        assert_eq!(net.attempt(ALICE, BOB, audio()), 603);
        assert!(net.decisions().iter().all(|it| !it.starts_with("crs")));
    }
}
