//! Operator-determined barring: each category, at home and abroad.

use super::support::*;
use crate::numbering::{self, Plan};

const PREMIUM: &str = "+19005550123";

fn barred(categories: Value) -> Network {
    let net = Network::configured(|settings| {
        settings.services.transfer.unauthorised = crate::services::settings::Admission::Pass;
        let numbering: numbering::Settings =
            toml::from_str("home_networks = ['home']\noperator_lists.type2 = ['+1416']").unwrap();
        settings.plan = Plan::new(&numbering, "ims.example.net");
    });
    // No rule of the user's own may let a call through.
    let allowing = json!({"rules": [{"allow": true}]});
    net.with(ALICE, json!({"operator_barring": categories, "outgoing_barring": allowing, "incoming_barring": allowing, "diversion": true}))
}

/// Whether Alice's call to each target is barred: at home, then in Britain.
fn outgoing<const N: usize>(categories: Value, targets: [&str; N]) -> [[bool; N]; 2] {
    let net = barred(categories);
    ["", IN_BRITAIN].map(|place| {
        net.register(ALICE, 60_000, with(place));
        targets.map(|target| net.attempt(ALICE, target, audio()) == 603)
    })
}

#[test]
fn outgoing_calls() {
    let calls = |category: &str| outgoing(json!({"outgoing": category}), [BOB, LONDON, PARIS]);
    assert_eq!(calls("all"), [[true, true, true], [true, true, true]]);
    assert_eq!(calls("international"), [[false, true, true], [true, false, true]]);
    assert_eq!(calls("international-except-home"), [[false, true, true], [false, false, true]]);
    assert_eq!(calls("abroad"), [[false, false, false], [true, true, true]]);
}

#[test]
fn the_decision_names_the_category_and_messages_are_barred_too() {
    let net = barred(json!({"outgoing": "all"}));
    assert_eq!(
        [MESSAGE, SUBSCRIBE].map(|method| net.attempt_with(method, ALICE, BOB, with(""))),
        [603, REACHED]
    );
    assert_eq!(net.decisions(), ["odb barred outgoing"]);
}

#[test]
fn incoming_calls_and_roaming() {
    let other_network_at_home = "P-Visited-Network-ID: ims.mnc260.mcc310.3gppnetwork.org";
    let cases = [
        (json!({"incoming": "all"}), [true, true, true], false),
        (json!({"incoming": "abroad"}), [false, false, true], false),
        (json!({"roaming": "all"}), [false, true, true], true),
        (json!({"roaming": "abroad"}), [false, false, true], true),
    ];
    for (categories, expected, both_ways) in cases {
        let net = barred(categories);
        for (place, is_barred) in ["", other_network_at_home, IN_BRITAIN].into_iter().zip(expected)
        {
            net.register(ALICE, 60_000, with(place));
            assert_eq!(net.attempt(BOB, ALICE, audio()) == 603, is_barred, "{place}");
            assert_eq!(net.attempt(ALICE, BOB, audio()) == 603, is_barred && both_ways, "{place}");
        }
    }
}

#[test]
fn premium_rate() {
    let marked =
        ["information", "entertainment"].map(|kind| format!("tel:{CAROL};premium-rate={kind}"));
    let calls = |categories| outgoing(categories, [&marked[0], &marked[1], PREMIUM, BOB]);
    assert_eq!(calls(json!({"premium_rate_information": "all"})), [[true, false, true, false]; 2]);
    assert_eq!(
        calls(json!({"premium_rate_entertainment": "abroad"})),
        [[false; 4], [false, true, true, false]]
    );
}

#[test]
fn the_operators_lists_apply_at_home() {
    assert_eq!(
        outgoing(json!({"operator_specific": [2]}), [TORONTO, BOB]),
        [[true, false], [false, false]]
    );
    assert_eq!(outgoing(json!({"operator_specific": [1]}), [TORONTO]), [[false], [false]]);
}

#[test]
fn a_user_who_may_not_forward_abroad_may_not_deflect_there() {
    let net = barred(json!({"forwarding_registration": "international"}));
    for (target, allowed) in [(LONDON, false), (CAROL, true)] {
        let call = net.dial(BOB, ALICE);
        net.phone(ALICE).expect(INVITE).reply_with(302, with(&format!("Contact: <tel:{target}>")));
        if allowed {
            call.expect(181);
            net.phone(target).expect(INVITE).reply(486);
        }
        call.expect(if allowed { 486 } else { 603 });
    }
    net.run_out();
}

#[test]
fn transfer() {
    let refer_to = |target: &str| with(&format!("Refer-To: <tel:{target}>"));
    for (caller, callee) in [(ALICE, BOB), (BOB, ALICE)] {
        let net = barred(json!({"transfer": "international"}));
        let lines = net.connect(caller, callee);
        let (alice, bob) = if caller == ALICE { lines } else { (lines.1, lines.0) };
        alice.send(REFER, refer_to(LONDON)).expect(403);
        net.phone(ALICE).send(REFER, BOB, refer_to(LONDON)).expect(403);
        for (sender, recipient, target) in [(&alice, &bob, CAROL), (&bob, &alice, LONDON)] {
            let refer = sender.send(REFER, refer_to(target));
            recipient.expect(REFER).reply(202);
            refer.expect(202);
        }
        alice.hang_up();
        net.run_out();
    }
}

#[test]
fn no_spelling_gets_an_international_call_past_barring() {
    let spellings = [
        "sip:011442079460000%23@ims.example.net;user=phone",
        "tel:+442079460000%23",
        "sip:011442079460000p1@ims.example.net;user=phone",
        "sip:+442079460000,,1%23@ims.example.net",
        "tel:911;phone-context=+442079460",
    ];
    for uri in spellings {
        barred(json!({"outgoing": "international"})).dial(ALICE, uri).expect(603);
    }
}
