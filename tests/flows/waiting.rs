//! Communication waiting and network-determined busy.

use std::time::Duration;

use super::support::*;
use crate::engine::Settings;

const ALERT: &str = "<urn:alert:service:call-waiting>";
const INDICATION: &str = "application/vnd.3gpp.cw+xml";

/// Bob, with this profile, is talking to Dave.
struct Engaged {
    net: Network,
    dave: Line,
}

impl Engaged {
    fn new(profile: Value) -> Self {
        Self::configured(profile, |_| {})
    }

    fn configured(profile: Value, edit: impl FnOnce(&mut Settings)) -> Self {
        let net = Network::configured(edit).with(BOB, profile);
        Self { dave: net.connect(BOB, DAVE).1, net }
    }

    fn second_call(&self) -> (Outgoing, Incoming) {
        (self.net.dial(ALICE, BOB), self.net.phone(BOB).expect(INVITE))
    }

    #[track_caller]
    fn finish(self) {
        self.dave.hang_up();
        self.net.run_out();
    }
}

#[test]
fn a_second_call_is_indicated_beside_its_untouched_offer() {
    let bob = Engaged::new(json!({"waiting": true}));
    let (call, invite) = bob.second_call();
    assert_eq!(invite.sdp().unwrap(), sdp(1, &["sendrecv"]).as_bytes());
    let indication =
        roxmltree::Document::parse(str::from_utf8(invite.part(INDICATION).unwrap()).unwrap())
            .unwrap();
    assert!(
        indication
            .root_element()
            .first_child()
            .unwrap()
            .has_tag_name(("urn:3gpp:ns:cw:1.0", "communication-waiting-indication"))
    );
    assert!(invite.body_text().contains("Content-Disposition: render;handling=optional\r\n"));

    invite.reply(200);
    call.expect(200).ack().hang_up();
    assert_eq!(bob.net.decisions(), ["cw waiting"]);
    bob.finish();
}

#[test]
fn an_idle_user_gets_an_ordinary_call() {
    let bob = Engaged::new(json!({"waiting": {"notify_caller": true}}));
    bob.dave.hang_up();
    bob.net.phone(BOB).expect(BYE).reply(200);
    let (call, invite) = bob.second_call();
    assert!(invite.reply(180).part(INDICATION).is_none());
    assert!(!call.expect(180).has(Name::AlertInfo));
    bob.net.wait(130);
    invite.reply(486);
    call.expect(486);
    bob.net.run_out();
}

#[test]
fn the_caller_is_told_only_if_the_subscription_says_so() {
    for network_based in [true, false] {
        for (waiting, told) in [
            (json!({"notify_caller": true}), true),
            (json!(true), false),
            (json!({"notify_caller": true, "authorised": false}), false),
        ] {
            let bob = Engaged::configured(json!({"waiting": waiting}), |settings| {
                settings.services.waiting.network_based = network_based
            });
            let (call, invite) = bob.second_call();
            assert_eq!(
                invite.part(INDICATION).is_some(),
                network_based && waiting["authorised"] != false
            );
            let alerts = if network_based {
                "<urn:alert:locale:country:us>".to_owned()
            } else {
                format!("<urn:alert:locale:country:us>, {ALERT}")
            };
            invite.reply_with(180, with(&format!("Alert-Info: {alerts}"))).reply(486);
            let ringing = call.expect(180).all(Name::AlertInfo);
            assert_eq!(
                (ringing.matches(ALERT).count(), ringing.contains("locale")),
                (usize::from(told), true)
            );
            bob.finish();
        }
    }
}

#[test]
fn a_user_who_has_switched_waiting_off_is_busy_with_one_call() {
    let bob = Engaged::new(json!({"waiting": {"active": false}}));
    bob.net.dial(ALICE, BOB).expect(486);
    assert_eq!(bob.net.decisions(), ["ndub busy"]);
    bob.finish();
}

#[test]
fn a_subscriber_without_waiting_is_left_to_the_phone_unless_the_operator_sets_a_limit() {
    let bob = Engaged::new(json!({}));
    assert!(bob.second_call().1.reply(486).part(INDICATION).is_none());
    bob.finish();

    let bob =
        Engaged::configured(json!({}), |settings| settings.services.waiting.limit_unsubscribed = 1);
    bob.net.dial(ALICE, BOB).expect(486);
    bob.finish();
}

#[test]
fn a_call_beyond_the_limit_is_forwarded_on_busy_without_ringing() {
    let bob = Engaged::new(merged(forwards(&["busy"], CAROL), json!({"waiting": true})));
    let (second, _) = bob.second_call();
    let third = bob.net.dial(LONDON, BOB);
    third.expect(181);
    let invite = bob.net.phone(CAROL).expect(INVITE);
    assert!(
        invite.reply(603).uri().param("cause") == Some("486") && invite.part(INDICATION).is_none()
    );
    bob.net.phone(BOB).expect_nothing();
    second.cancel("");
    bob.finish();
}

#[test]
fn rejecting_a_waiting_call_or_its_indication_is_being_busy() {
    for status in [486, 415] {
        let bob = Engaged::new(json!({"waiting": true}));
        let (call, invite) = bob.second_call();
        invite.reply(status);
        call.expect(486);
        bob.finish();

        let bob = Engaged::new(merged(forwards(&["busy"], CAROL), json!({"waiting": true})));
        bob.second_call().1.reply(status);
        assert!(bob.net.phone(CAROL).expect(INVITE).reply(603).part(INDICATION).is_none());
        bob.finish();
    }
}

#[test]
fn a_phone_that_lacks_bandwidth_is_offered_the_call_once_more_as_waiting() {
    let net = Network::new().with(BOB, json!({"waiting": true}));
    let call = net.dial(ALICE, BOB);
    for indicated in [false, true] {
        let invite = net.phone(BOB).expect(INVITE);
        assert_eq!(
            invite
                .reply_with(486, with("Warning: 370 phone \"Insufficient bandwidth\""))
                .part(INDICATION)
                .is_some(),
            indicated
        );
    }
    call.expect(486);
    net.run_out();
}

#[test]
fn the_waiting_timer_ends_the_call_from_its_180() {
    for network_based in [true, false] {
        let bob = Engaged::configured(json!({"waiting": true}), |settings| {
            settings.services.waiting.network_based = network_based
        });
        let (call, invite) = bob.second_call();
        bob.net.wait(10);
        invite.reply_with(180, with(&format!("Alert-Info: {ALERT}")));
        call.expect(180);
        bob.net.wait(59);
        call.expect_nothing();

        bob.net.wait(1);
        assert_eq!(call.expect(480).all(Name::Reason), "Q.850;cause=19");
        assert_eq!(bob.net.phone(BOB).expect(CANCEL).reply(487).all(Name::Reason), "SIP;cause=408");
        assert_eq!(bob.net.decisions(), ["cw waiting", "cw expired"]);
        bob.finish();
    }
}

#[test]
fn the_shorter_of_the_waiting_and_no_reply_timers_forwards_the_call() {
    for (no_reply, waiting, seconds) in [(10, 30, 10), (90, 30, 30), (90, 0, 90)] {
        let profile = merged(
            forwards(&["no-answer"], CAROL),
            json!({"waiting": true, "diversion": {"no_reply_timer": no_reply}}),
        );
        let bob = Engaged::configured(profile, |settings| {
            settings.services.waiting.timer = Duration::from_secs(waiting)
        });
        let (call, invite) = bob.second_call();
        invite.reply(180);
        call.expect(180);
        bob.net.wait(seconds - 1);
        call.expect_nothing();

        bob.net.wait(1);
        call.expect(181);
        let invite = bob.net.phone(CAROL).expect(INVITE);
        bob.net.phone(BOB).expect(CANCEL).reply(487);
        bob.net.wait(100);
        invite.reply(200);
        call.expect(200).ack().hang_up();
        bob.finish();
    }
}

#[test]
fn calls_under_any_alias_and_on_any_shard_count() {
    const WORK: &str = "sip:bob@ims.example.net";
    for from_hss in [false, true] {
        let net = Network::sharded(4, |_| {}).with(BOB, json!({"waiting": {"active": false}}));
        if from_hss {
            net.edit_subscriber(BOB, |subscriber| {
                subscriber.aliases = Some([net.identity(WORK)].into())
            });
        } else {
            net.register(BOB, 600, with(&format!("P-Associated-URI: <{WORK}>")));
        }
        let (dave, _) = net.connect(DAVE, WORK);
        for _ in 0..4 {
            net.dial(ALICE, BOB).expect(486);
        }
        dave.hang_up();
        assert_eq!(net.attempt(ALICE, BOB, audio()), REACHED);
    }
}

/// Field case.
#[test]
fn a_call_that_passes_twice_counts_once_and_one_that_was_diverted_away_not_at_all() {
    let net = Network::new().with(BOB, json!({"waiting": true})).with(CAROL, forwards(&[], BOB));
    let own = net.dial(BOB, CAROL);
    assert!(net.phone(BOB).expect(INVITE).part(INDICATION).is_none());
    net.dial(ALICE, BOB);
    assert!(net.phone(BOB).expect(INVITE).reply(486).part(INDICATION).is_some());
    own.cancel("");
    net.run_out();

    let net = Network::new()
        .with(BOB, merged(forwards(&["busy"], CAROL), json!({"waiting": {"active": false}})));
    let call = net.dial(ALICE, BOB);
    net.phone(BOB).expect(INVITE).reply(486);
    net.phone(CAROL).expect(INVITE).reply(200);
    call.expect(181);
    let alice = call.expect(200).ack();
    net.connect(DAVE, BOB).0.hang_up();
    alice.hang_up();
    net.run_out();
}

#[test]
fn cfu_comes_before_waiting_and_a_psap_is_never_told_busy_by_us() {
    let bob = Engaged::new(merged(forwards(&[], CAROL), json!({"waiting": {"active": false}})));
    bob.net.dial(ALICE, BOB).expect(181);
    assert_eq!(bob.net.phone(CAROL).expect(INVITE).reply(603).uri().param("cause"), Some("302"));
    bob.net.dial_with(PSAP, BOB, audio().and("Priority: psap-callback"));
    bob.net.phone(BOB).expect(INVITE).reply(603);
    bob.finish();
}
