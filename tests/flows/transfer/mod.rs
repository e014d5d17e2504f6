//! Explicit communication transfer. Alice transfers Bob to Carol.

mod interplay;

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

#[test]
fn a_transferee_who_declines_is_not_connected_behind_their_back() {
    for (control, status) in [(true, 603), (false, 501)] {
        let net = Network::configured(|it| it.services.transfer.third_party_control = control)
            .with(ALICE, json!({"transfer": true}));
        let (alice, bob) = net.connect(ALICE, BOB);
        let (request, arrived) = (alice.send(REFER, refer_to(CAROL)), bob.expect(REFER));
        alice.send(REFER, refer_to(DAVE)).expect(491);
        arrived.reply(status);
        request.expect(status);
        net.dial(BOB, arrived.address(Name::ReferTo).unwrap().uri.as_str()).expect(404);
        alice.hang_up();
        net.run_out();
    }
}

#[test]
fn a_transferee_without_refer_is_connected_by_third_party_call_control() {
    for ((shards, alice_calls), refusal) in arrangements().zip([403, 405, 501].into_iter().cycle())
    {
        let net = network(shards, json!({}));
        let (alice, bob) = talking(&net, BOB, alice_calls);
        alice.renegotiate(&bob, offer(2, &["sendonly"]), offer(2, &["recvonly"]));
        let invite = controlled(&net, &alice, &bob, refer_to(CAROL), refusal);
        assert!(invite.body().is_empty() && invite.all(Name::ReferredBy).contains(ALICE));
        assert!(invite.all(Name::PAssertedIdentity).contains(BOB));
        invite.reply(180);
        told(&alice, 180);
        invite.reply_with(200, carols_offer());

        let moved = bob.expect(INVITE);
        assert_eq!(moved.body_text(), sdp(3, &["sendrecv"]).replace("4000", "5000"));
        moved.reply_with(200, offer(3, &["sendrecv"]));
        let carol = invite.line();
        assert_eq!(carol.expect(ACK).body_text(), sdp(3, &["sendrecv"]));
        told(&alice, 200);
        alice.hang_up();

        net.wait(10);
        carol.renegotiate(&bob, offer(2, &["sendonly"]), offer(4, &["recvonly"]));
        bob.hang_up();
        carol.expect(BYE).reply(200);
        net.run_out();
        let leg = net.records().into_iter().find(|it| it.leg == 2).unwrap();
        assert_eq!(
            (leg.served_user, leg.target, leg.status),
            (format!("tel:{ALICE}"), sip(CAROL), 200)
        );
        assert_eq!(transfers(&net), ["ect allowed blind", "ect transferred blind"]);
    }
}

#[test]
fn allow_without_refer_is_believed_and_a_withheld_transferee_stays_so() {
    let net = network(1, json!({}));
    let calling = offer(1, &["sendrecv", "sendrecv"]).and("Allow: INVITE, ACK, BYE\nPrivacy: id");
    let (bob, alice) = net.connect_with(BOB, ALICE, calling, offer(1, &["sendrecv", "sendrecv"]));
    alice.send(REFER, refer_to(CAROL)).expect(200);
    told(&alice, 100);
    let invite = net.phone(CAROL).expect(INVITE);
    invite.reply_with(200, carols_offer());

    // The video stream that Carol knows nothing of stays in the session, disabled.
    let moved = bob.expect(INVITE);
    assert!(moved.body_text().ends_with("a=sendrecv\r\nm=video 0 RTP/AVP 96\r\n"));
    moved.reply_with(200, with("").sdp(&(sdp(2, &["sendrecv"]) + "m=video 0 RTP/AVP 96\r\n")));
    let carol = invite.line();
    assert!(!carol.expect(ACK).body_text().contains("video"));
    let aligned = carol.expect(INVITE);
    assert!(aligned.body_text().contains("m=video 0"));
    aligned.reply_with(200, with("").sdp(&moved.body_text()));
    told(&alice, 200);
    // She does not hang up, so we do.
    net.wait(4);
    alice.expect(BYE).reply(200);
    carol.hang_up();
    net.run_out();
    assert!(net.seen_by(CAROL).iter().all(|message| !message.text().contains(BOB)));
}

#[test]
fn the_call_is_as_it_was_when_the_target_or_the_transferee_refuses() {
    let net = network(1, json!({}));
    let (alice, bob) = net.connect(ALICE, BOB);
    controlled(&net, &alice, &bob, refer_to(CAROL), 501).reply(486);
    told(&alice, 486);

    let invite = controlled(&net, &alice, &bob, refer_to(CAROL), 501);
    invite.reply_with(200, carols_offer());
    bob.expect(INVITE).reply(491);
    net.wait(4);
    bob.expect(INVITE).reply(488);
    assert!(invite.line().expect(ACK).body_text().contains("m=audio 0"));
    invite.line().expect(BYE).reply(200);
    told(&alice, 488);

    alice.renegotiate(&bob, offer(2, &["sendonly"]), offer(2, &["recvonly"]));
    alice.hang_up();
    net.run_out();
    assert!(transfers(&net).ends_with(&["ect ended blind".into()]));
}

#[test]
fn a_transferor_who_hangs_up_at_once_leaves_the_transferee_waiting_for_the_target() {
    for (alice_calls, answer) in [(true, 200), (false, 200), (true, 486), (false, 486)] {
        let net = network(1, json!({}));
        let (alice, bob) = talking(&net, BOB, alice_calls);
        let invite = controlled(&net, &alice, &bob, refer_to(CAROL), 405);
        alice.hang_up();
        net.phone(BOB).expect_nothing();
        invite.reply_with(answer, carols_offer());
        if answer == 200 {
            bob.expect(INVITE).reply(200);
            invite.line().expect(ACK);
            invite.line().hang_up();
        }
        bob.expect(BYE).reply(200);
        net.run_out();
    }
}

#[test]
fn a_transferee_who_hangs_up_ends_the_call_to_the_target() {
    for answered in [false, true] {
        let net = network(1, json!({}));
        let (alice, bob) = net.connect(ALICE, BOB);
        let invite = controlled(&net, &alice, &bob, refer_to(CAROL), 405);
        invite.reply_with(if answered { 200 } else { 100 }, carols_offer());
        let unanswered = answered.then(|| bob.expect(INVITE));
        bob.hang_up();
        if let Some(offer) = unanswered {
            offer.reply(487);
            told(&alice, 487);
        }
        alice.expect(BYE).reply(200);
        net.run_out();
    }
}

#[test]
fn the_announcement_for_a_held_transferee_ends_once_they_are_connected() {
    let net = Network::configured(|it| it.media.announce = vec![Occasion::Hold])
        .with(ALICE, json!({"transfer": true, "hold": true}));
    let (alice, bob) =
        net.connect_with(ALICE, BOB, playable(1, "a=sendrecv\n"), playable(1, "a=sendrecv\n"));
    alice.renegotiate(&bob, playable(2, "a=sendonly\n"), playable(2, "a=recvonly\n"));
    let commands = || {
        net.outputs(|it| {
            if let crate::engine::Output::Media(command) = it {
                Some(matches!(command, crate::media::Command::Close { .. }))
            } else {
                None
            }
        })
    };
    let playing = commands();
    controlled(&net, &alice, &bob, refer_to(CAROL), 501)
        .reply_with(200, playable(1, "a=sendrecv\n"));
    let moved = bob.expect(INVITE);
    assert!(commands() == playing && playing.last() == Some(&false));
    moved.reply(200);
    told(&alice, 200);
    assert_eq!(commands().last(), Some(&true));
    bob.hang_up();
    net.run_out();
}

#[test]
fn the_transferor_pays_for_the_call_to_the_target_within_their_limit() {
    for (limit, refer_status) in [("10", 202), ("10", 501), ("0.5", 202), ("0.5", 501)] {
        let tariffs = "tariffs.default.diverted.'+1' = { setup = '1' }";
        let net = Network::sharded(3, |it| it.services.charging = toml::from_str(tariffs).unwrap())
            .with(ALICE, json!({"transfer": true, "charging": {"spending_limit": limit}}));
        let (bob, alice) = net.connect(BOB, ALICE);
        let mut robots = Robots::new(&net);
        robots.phone(CAROL, Behaviour::HangsUp, "");
        if refer_status == 202 {
            robots.dial(BOB, &accepted(&alice, &bob, refer_to(CAROL)), Manner::Talks, "");
        } else {
            alice.send(REFER, refer_to(CAROL));
            bob.expect(REFER).reply(refer_status);
        }
        for user in [ALICE, BOB] {
            robots.phone(user, Behaviour::Answers, "");
        }
        alice.hang_up();
        robots.finish();
        let paid = net.decisions().contains(&"aoc charged".into());
        assert_eq!((paid, !net.seen_by(CAROL).is_empty()), (limit == "10", limit == "10"));
    }
}

#[test]
fn a_transfer_does_not_lead_out_of_a_closed_user_group() {
    let join = |net, user| member_with(net, user, [PREFERS_RED, "off"], json!({"transfer": true}));
    let net = [ALICE, BOB, DAVE].into_iter().fold(Network::new(), join);
    let (alice, bob) = net.connect(ALICE, BOB);
    let call = net.dial(BOB, &accepted(&alice, &bob, refer_to(CAROL)));
    call.expect(403);
    bob.send(NOTIFY, report("terminated", "SIP/2.0 403 Forbidden")).expect(200);
    told(&alice, 403);
    let call = net.dial(BOB, &accepted(&alice, &bob, refer_to(DAVE)));
    net.phone(DAVE).expect(INVITE).reply(486);
    call.expect(486);
    alice.hang_up();
    net.run_out();
}

#[test]
fn a_call_that_we_place_for_the_transferee_is_of_the_first_calls_group() {
    let join = |net, user| member_with(net, user, [PREFERS_RED, "off"], json!({"transfer": true}));
    let net = [ALICE, BOB, CAROL].into_iter().fold(Network::new(), join);
    let (alice, bob) = net.connect(ALICE, BOB);
    let invite = controlled(&net, &alice, &bob, refer_to(CAROL), 501);
    assert!(!invite.reply(486).text().contains("cug"));
    told(&alice, 486);
    alice.hang_up();
    net.run_out();
}

#[test]
fn a_transferee_cannot_choose_the_group_and_does_not_pay() {
    let tariffs = "tariffs.default.outgoing.'*' = { setup = '1' }";
    let net = Network::configured(|it| it.services.charging = toml::from_str(tariffs).unwrap())
        .with(ALICE, json!({"transfer": true}))
        .with(BOB, json!({"charging": {"spending_limit": "0"}}));
    let net = member_with(net, CAROL, [PREFERS_RED, "off"], json!({}));
    let (alice, bob) = net.connect(ALICE, BOB);
    let uri = accepted(&alice, &bob, refer_to(DAVE));
    net.dial(BOB, &uri.replace("192.0.2.1", "example.org")).expect(603);
    let call = net.dial(BOB, &uri);
    net.phone(DAVE).expect(INVITE).reply(486);
    call.expect(486);
    bob.send(NOTIFY, report("terminated", "SIP/2.0 486 Busy Here")).expect(200);
    told(&alice, 486);

    // No originating pass takes the code off.
    net.world().sim.scscf.serves = Box::new(|user| user.short() != BOB);
    let uri = accepted(&alice, &bob, refer_to(CAROL));
    net.dial_with(BOB, &uri, saying(&mark("1A2B", "10"))).expect(403);
    alice.hang_up();
    net.run_out();
}
