//! Completion for a caller who has advice of charge, or a closed user group.

use super::super::charge::{TARIFFS, advice, spent};
use super::super::closed_groups::{RED, member_with, wish};
use super::*;
use crate::services::completion::RecallBy;

#[test]
fn the_completion_call_keeps_its_group_and_is_advised_and_charged_once() {
    for by in [RecallBy::Refer, RecallBy::ThirdPartyControl] {
        let net = Network::sharded(3, |settings| {
            let services = &mut settings.services;
            (services.completion.activation, services.completion.recall) =
                (Activation::Automatic, by);
            services.charging = toml::from_str(TARIFFS).unwrap();
        });
        let advised = merged(completes(), json!({"advice_of_charge": {"setup": true}}));
        let net = member_with(net, ALICE, [RED, "off"], advised);
        let net = member_with(net, BOB, [RED, "off"], json!({}));
        let call = net.dial_with(ALICE, BOB, wish(Some(1), false));
        net.phone(BOB).expect(INVITE).reply(486);
        call.expect(486);
        net.wait(5);

        let (alice, rates) = if by == RecallBy::Refer {
            let call = accept_recall(&net, ALICE);
            net.phone(BOB).expect(INVITE).reply(200);
            let answer = call.expect(200);
            (answer.ack(), advice(&answer))
        } else {
            let alice = net.phone(ALICE).expect(INVITE).reply(200).line();
            net.phone(BOB).expect(INVITE).reply(200);
            alice.expect(INVITE).reply(200);
            let rates = advice(alice.expect(INFO).reply(200));
            (alice, rates)
        };
        assert!(rates.starts_with("aoc-s USD 0.10"), "{rates}");
        alice.hang_up();
        net.run_out();
        assert_eq!(spent(&net, ALICE), "0.15");
    }
}
