//! Explicit communication transfer. Alice transfers Bob to Carol.

mod interplay;
mod third_party;

use super::closed_groups::{PREFERS_RED, mark, member_with, saying};
use super::support::*;
use crate::engine::SessionCase;
use crate::media::Occasion;
use crate::services::settings::Admission;
use crate::sip::syntax::escape;

fn network(shards: usize, more: Value) -> Network {
    Network::sharded(shards, |_| {})
        .with(ALICE, merged(json!({"transfer": true, "hold": true}), more))
}

/// Alice's line and the other party's, whoever has called.
fn talking(net: &Network, other: &str, alice_calls: bool) -> (Line, Line) {
    if alice_calls {
        return net.connect(ALICE, other);
    }
    let (theirs, alice) = net.connect(other, ALICE);
    (alice, theirs)
}

/// Each way in which a call can come about and lie on the shards and nodes.
fn arrangements() -> impl Iterator<Item = (usize, bool)> {
    [1, 3, 5, CLUSTER].into_iter().flat_map(|shards| [(shards, true), (shards, false)])
}

pub fn refer_to(number: &str) -> Extra {
    with(&format!("Refer-To: <{}>", sip(number)))
}

/// As a phone names the target of a consultation: by its Contact, which is ours.
pub fn replacing(line: &Line) -> Extra {
    with(&format!(
        "Refer-To: <sip:{}?Replaces={}>",
        crate::sim::SERVER,
        escape(&line.as_replaces())
    ))
}

fn report(state: &str, fragment: &str) -> Extra {
    with(&format!("Event: refer\nSubscription-State: {state}"))
        .body("message/sipfrag", fragment.as_bytes())
}

#[track_caller]
fn told(line: &Line, status: u16) {
    let notify = line.expect(NOTIFY);
    notify.reply(200);
    assert!(notify.body_text().starts_with(&format!("SIP/2.0 {status} ")), "{:?}", *notify);
    let state = if status < 200 { "active;expires=" } else { "terminated;reason=noresource" };
    assert!(notify.all(Name::SubscriptionState).starts_with(state), "{:?}", *notify);
}

/// Bob accepts the REFER. Returns the URI that he is to call.
#[track_caller]
pub fn accepted(alice: &Line, bob: &Line, refer: Extra) -> String {
    let (request, arrived) = (alice.send(REFER, refer), bob.expect(REFER));
    arrived.reply(202);
    request.expect(200);
    told(alice, 100);
    arrived.address(Name::ReferTo).unwrap().uri.to_string()
}

/// Bob's phone refuses the REFER. Returns our INVITE at Carol's.
#[track_caller]
fn controlled(net: &Network, alice: &Line, bob: &Line, refer: Extra, refusal: u16) -> Incoming {
    let request = alice.send(REFER, refer);
    bob.expect(REFER).reply(refusal);
    request.expect(200);
    told(alice, 100);
    net.phone(CAROL).expect(INVITE)
}

fn carols_offer() -> Extra {
    with("").sdp(&sdp(1, &["sendrecv"]).replace("o=- 7", "o=- 9").replace("4000", "5000"))
}

fn transfers(net: &Network) -> Vec<String> {
    net.decisions().into_iter().filter(|it| it.starts_with("ect")).collect()
}

#[test]
fn a_blind_transfer_passes_through_us_on_the_transferors_behalf() {
    for (shards, alice_calls) in arrangements() {
        let net = network(shards, json!({}));
        let (alice, bob) = talking(&net, BOB, alice_calls);
        let uri =
            accepted(&alice, &bob, refer_to(CAROL).and(&format!("Referred-By: <tel:{DAVE}>")));
        alice.hang_up();
        bob.expect(BYE).reply(200);

        let call = net.dial_with(BOB, &uri, audio().and(&format!("Referred-By: <tel:{DAVE}>")));
        let invite = net.phone(CAROL).expect(INVITE);
        assert_eq!((invite.uri().as_str(), invite.to().uri.as_str()), (&*sip(CAROL), &*sip(CAROL)));
        assert_eq!(invite.all(Name::ReferredBy), format!("<{}>", sip(ALICE)));
        assert!(invite.all(Name::PAssertedIdentity).contains(BOB));
        invite.reply_with(200, audio().and("P-Asserted-Identity: "));
        call.expect(200).ack().hang_up();
        net.run_out();

        assert!(net.seen_by(BOB).iter().all(|message| !message.text().contains(CAROL)));
        assert_eq!(transfers(&net), ["ect allowed blind", "ect transferred blind"]);
        let billed = net
            .records()
            .into_iter()
            .find(|it| it.session_case == SessionCase::Diverted && it.leg == 1)
            .unwrap();
        assert_eq!((billed.served_user, billed.target), (format!("tel:{ALICE}"), sip(CAROL)));
        assert_eq!(billed.decisions[0].outcome.as_str(), "transferred");
    }
}

#[test]
fn an_assured_transfer_that_fails_leaves_the_call_and_can_be_tried_again() {
    let net = network(1, json!({}));
    let (alice, bob) = net.connect(ALICE, BOB);
    let uri = accepted(&alice, &bob, refer_to(CAROL));
    let call = net.dial(BOB, &uri);
    net.phone(CAROL).expect(INVITE).reply(486);
    call.expect(486);
    bob.send(NOTIFY, report("terminated", "SIP/2.0 486 Busy Here\r\n")).expect(200);
    told(&alice, 486);

    accepted(&alice, &bob, refer_to(DAVE));
    bob.send(NOTIFY, report("active", "SIP/2.0 180 Ringing\r\n")).expect(200);
    told(&alice, 180);
    let naming = format!("SIP/2.0 200 OK\r\nP-Asserted-Identity: <tel:{LONDON}>\r\n");
    bob.send(NOTIFY, report("terminated", &naming)).expect(200);
    told(&alice, 200);
    assert!(net.seen_by(ALICE).iter().all(|message| !message.text().contains(LONDON)));
    alice.hang_up();
    net.run_out();
}

#[test]
fn the_uri_works_once_and_not_for_long() {
    for shards in [1, 4] {
        let net = network(shards, json!({}));
        let (alice, bob) = net.connect(ALICE, BOB);
        let superseded = accepted(&alice, &bob, refer_to(CAROL));
        let request = alice.send(REFER, refer_to(CAROL));
        alice.expect(NOTIFY).reply(200);
        let used = bob.expect(REFER).reply(200).address(Name::ReferTo).unwrap().uri.to_string();
        request.expect(200);
        told(&alice, 100);
        net.dial(BOB, &superseded).expect(404);
        let (secret, shard) = used.split_once('@').unwrap().0.rsplit_once('-').unwrap();
        for guess in [
            used.replace(secret, &format!("sip:ect-{:032}", 0)),
            used.replace(&format!("-{shard}@"), "-99@"),
        ] {
            net.dial(BOB, &guess).expect(404);
        }
        let call = net.dial(BOB, &used);
        net.phone(CAROL).expect(INVITE).reply(486);
        call.expect(486);
        net.dial(BOB, &used).expect(404);
        bob.send(NOTIFY, report("terminated", "SIP/2.0 486 Busy Here")).expect(200);
        told(&alice, 486);

        let late = accepted(&alice, &bob, refer_to(CAROL));
        net.wait(60);
        net.dial(BOB, &late).expect(404);
        net.wait(240);
        assert!(
            alice.expect(NOTIFY).reply(200).all(Name::SubscriptionState).starts_with("terminated")
        );
        alice.hang_up();
        net.run_out();
    }
}

#[test]
fn a_consultative_transfer_replaces_the_dialog_that_the_target_knows() {
    for (shards, alice_calls) in arrangements() {
        // Carol is at her limit, but the call only takes the place of one.
        let net = Network::sharded(shards, |it| it.services.waiting.limit_unsubscribed = 1)
            .with(ALICE, json!({"transfer": true, "waiting": true}))
            .with(CAROL, forwards(&["busy"], DAVE));
        let (alice, bob) = net.connect(ALICE, BOB);
        let (consulting, carol) = talking(&net, CAROL, alice_calls);
        let uri = accepted(&alice, &bob, replacing(&consulting));
        assert!(!uri.contains('?'));

        let call = net.dial(BOB, &uri);
        let invite = net.phone(CAROL).expect(INVITE);
        assert_eq!(invite.all(Name::Replaces), carol.as_replaced());
        assert!(invite.lists(Name::Require, "replaces"));
        invite.reply(200);
        let transferred = call.expect(200).ack();
        carol.hang_up();
        consulting.expect(BYE).reply(200);
        bob.send(NOTIFY, report("terminated", "SIP/2.0 200 OK")).expect(200);
        told(&alice, 200);
        alice.hang_up();
        transferred.hang_up();
        net.run_out();
        assert_eq!(transfers(&net), ["ect allowed consultative", "ect transferred consultative"]);
    }
}

#[test]
fn a_target_in_another_network_gets_its_own_dialog_in_replaces() {
    let net = network(4, json!({})).serving_only(ALICE);
    let ((alice, bob), (consulting, carol)) = (net.connect(ALICE, BOB), net.connect(ALICE, CAROL));
    let invite = controlled(&net, &alice, &bob, replacing(&consulting), 501);
    assert_eq!(invite.reply(481).all(Name::Replaces), carol.as_replaced());
    told(&alice, 481);
    consulting.hang_up();
    alice.send(REFER, replacing(&consulting)).expect(404);
    alice.hang_up();
    net.run_out();
}

#[test]
fn a_refer_outside_the_dialog_has_a_subscription_of_its_own() {
    for (shards, alice_calls) in arrangements() {
        let net = network(shards, json!({}));
        let (alice, bob) = talking(&net, BOB, alice_calls);
        let dialog =
            alice.as_replaces().replace("to-tag", "local-tag").replace("from-tag", "remote-tag");
        let refer = || refer_to(CAROL).and(&format!("Require: tdialog\nTarget-Dialog: {dialog}"));
        net.phone(DAVE).send(REFER, BOB, refer()).expect(403);

        for to in [sip(BOB), format!("sip:{}", crate::sim::SERVER)] {
            let request = net.phone(ALICE).send(REFER, &to, refer());
            assert!(bob.expect(REFER).reply(202).all(Name::ReferTo).starts_with("<sip:ect-"));
            let subscription = request.expect(200).line();
            told(&subscription, 100);
            let refreshed = subscription.send(SUBSCRIBE, with("Event: refer;id=1\nExpires: 90"));
            assert_eq!(refreshed.expect(200).all(Name::Expires), "90");
            told(&subscription, 100);
            bob.send(NOTIFY, report("terminated", "SIP/2.0 603 Decline")).expect(200);
            told(&subscription, 603);
            subscription.send(SUBSCRIBE, with("Event: refer;id=1")).expect(481);
        }

        let request = net.phone(ALICE).send(REFER, BOB, refer());
        bob.expect(REFER).reply(202);
        let subscription = request.expect(200).line();
        told(&subscription, 100);
        alice.hang_up();
        assert!(
            subscription
                .expect(NOTIFY)
                .reply(200)
                .all(Name::SubscriptionState)
                .starts_with("terminated")
        );
        net.run_out();
    }
}

#[test]
fn a_subscriber_without_the_service_is_refused_unless_the_operator_lets_it_pass() {
    for admission in [Admission::Reject, Admission::Pass] {
        let net = Network::configured(|it| it.services.transfer.unauthorised = admission)
            .with(ALICE, json!({}));
        let (alice, bob) = net.connect(ALICE, BOB);
        let request = alice.send(REFER, refer_to(CAROL));
        if admission == Admission::Reject {
            assert!(request.expect(403).all(Name::Warning).contains("not authorised"));
            assert_eq!(transfers(&net), ["ect refused blind"]);
        } else {
            assert!(bob.expect(REFER).reply(202).all(Name::ReferTo).contains(CAROL));
            request.expect(202);
        }
        // Bob has no profile at all.
        bob.send(REFER, refer_to(CAROL));
        assert!(alice.expect(REFER).reply(202).all(Name::ReferTo).contains(CAROL));
        alice.hang_up();
        net.run_out();
    }
}

#[test]
fn a_relayed_consultative_transfer_reaches_the_party_behind_our_contact() {
    for (shards, alice_calls) in arrangements() {
        let net = Network::sharded(shards, |_| {});
        let (alice, _) = net.connect(ALICE, BOB);
        let (consulting, carol) = talking(&net, CAROL, alice_calls);
        let replaces = audio().and(&format!("Replaces: {}", consulting.as_replaces()));
        let call = net.dial_with(BOB, &format!("sip:{}", crate::sim::SERVER), replaces);
        let invite = net.phone(CAROL).expect(INVITE);
        assert_eq!(invite.reply(486).all(Name::Replaces), carol.as_replaced());
        call.expect(486);
        alice.hang_up();
        consulting.hang_up();
        net.run_out();
    }
}

#[test]
fn the_transferors_barring_judges_the_target_however_it_is_named() {
    let barrings = [
        json!({"outgoing_barring": {"rules": [{"id": "abroad", "when": ["international"], "allow": false}]}}),
        json!({"operator_barring": {"outgoing": "international"}}),
        json!({"operator_barring": {"transfer": "international"}}),
    ];
    for barring in barrings {
        let net = network(3, barring);
        let (alice, bob) = net.connect(ALICE, BOB);
        let (consulting, _) = talking(&net, LONDON, false);
        for refer in [
            refer_to(LONDON),
            refer_to("011442079460000"),
            refer_to("%2331%23011442079460000"),
            replacing(&consulting),
        ] {
            assert!(alice.send(REFER, refer).expect(403).all(Name::Warning).contains("barred"));
        }
        alice.send(REFER, refer_to("*21*2125550102%23")).expect(403);
        accepted(&alice, &bob, refer_to(CAROL));
        alice.hang_up();
        consulting.hang_up();
        net.run_out();
    }
}

#[test]
fn the_targets_own_services_apply_and_the_transferees_barring_does_not_see_it() {
    let net = network(1, json!({}))
        .with(BOB, json!({"operator_barring": {"outgoing": "international"}}))
        .with(LONDON, forwards(&[], DAVE));
    let (alice, bob) = net.connect(ALICE, BOB);
    let call = net.dial(BOB, &accepted(&alice, &bob, refer_to(LONDON)));
    call.expect(181);
    assert!(net.phone(DAVE).expect(INVITE).reply(486).all(Name::ReferredBy).contains(ALICE));
    call.expect(486);
    alice.hang_up();
    net.run_out();
}

#[test]
fn a_withheld_transferor_is_not_named_to_either_party() {
    for (oir, privacy) in [(json!({"oir": {"mode": "permanent"}}), ""), (json!({}), "Privacy: id")]
    {
        let net = network(1, oir);
        let (alice, bob) = net.connect_with(ALICE, BOB, audio().and(privacy), audio());
        let uri =
            accepted(&alice, &bob, refer_to(CAROL).and(&format!("Referred-By: <tel:{ALICE}>")));
        net.dial(BOB, &uri);
        net.phone(CAROL).expect(INVITE).reply(486);
        alice.hang_up();
        net.run_out();
        for seen in [BOB, CAROL].map(|user| net.seen_by(user)).concat() {
            assert!(!seen.text().contains(ALICE), "{seen:?}");
        }
    }
}

#[test]
fn calls_with_a_psap_are_not_transferred_and_emergencies_are_not_hindered() {
    let net = network(1, json!({}));
    let (psap, alice) =
        net.connect_with(PSAP, ALICE, audio().and("Priority: psap-callback"), audio());
    alice.send(REFER, refer_to(CAROL)).expect(403);
    let (other, bob) = net.connect(ALICE, BOB);
    assert!(other.send(REFER, replacing(&alice)).expect(403).all(Name::Warning).contains("PSAP"));
    psap.send(REFER, refer_to(CAROL));
    assert!(alice.expect(REFER).reply(202).all(Name::ReferTo).contains(CAROL));
    other.send(REFER, with("Refer-To: <tel:911>"));
    assert_eq!(bob.expect(REFER).reply(202).all(Name::ReferTo), "<tel:911>");
    alice.hang_up();
    other.hang_up();
    net.run_out();

    let net = Network::new().with(ALICE, json!({})).serving_only(ALICE);
    let (alice, psap) = net.connect(ALICE, "911");
    alice.send(REFER, refer_to(CAROL));
    assert!(psap.expect(REFER).reply(202).all(Name::ReferTo).contains(CAROL));
    alice.hang_up();
    net.run_out();
}

#[test]
fn a_refer_to_a_conference_or_for_anything_but_a_call_is_relayed() {
    let net = network(1, json!({})).serving_only(ALICE);
    let at = net.phone(BOB).at;
    let contact = format!("Contact: <sip:room@{}>;isfocus", net.world().sim.phones[at].address);
    let (alice, room) = net.connect_with(ALICE, BOB, audio(), audio().and(&contact));
    alice.send(REFER, refer_to(CAROL));
    assert!(room.expect(REFER).reply(202).all(Name::ReferTo).contains(CAROL));
    alice.hang_up();
    let (alice, dave) = net.connect(ALICE, DAVE);
    for target in [format!("<tel:{CAROL};method=BYE>"), "<https://example.net/>".into()] {
        alice.send(REFER, with(&format!("Refer-To: {target}")));
        assert_eq!(dave.expect(REFER).reply(202).all(Name::ReferTo), target);
    }
    alice.hang_up();
    net.run_out();
}

#[test]
fn malformed_requests_get_a_4xx_and_change_nothing() {
    let net = network(1, json!({}));
    let (alice, bob) = net.connect(ALICE, BOB);
    let refers = [
        String::new(),
        "Refer-To: <tel:+1>, <tel:+2>".into(),
        "Refer-To: <tel:+1".into(),
        format!("Refer-To: <sip:{}@example.net>", "a".repeat(2048)),
        "Refer-To: <sip:a@example.net?Replaces=x%3Bto-tag%3D1>".into(),
        "Refer-To: <sip:a@example.net?Replaces=x%0D%0AX:y%3Bto-tag%3D1%3Bfrom-tag%3D2>".into(),
    ];
    refers.iter().for_each(|lines| _ = alice.send(REFER, with(lines)).expect(400));
    alice.send(REFER, refer_to(CAROL).and("Require: norefersub")).expect(420);
    accepted(&alice, &bob, refer_to(CAROL));
    bob.send(NOTIFY, report("terminated", "SIP/2.0 999")).expect(400);
    bob.send(NOTIFY, report("terminated", &" ".repeat(8193))).expect(413);
    bob.send(NOTIFY, with("Event: refer").body("text/plain", b"200")).expect(415);
    bob.send(NOTIFY, report("terminated", "SIP/2.0 200 OK")).expect(200);
    told(&alice, 200);
    alice.hang_up();
    net.run_out();
}
