//! Adding and removing participants by REFER.

use super::*;
use crate::flows::identity::names;

fn remove(number: &str) -> Extra {
    refer_to(&format!("{};method=BYE", sip(number)))
}

#[test]
fn the_creator_adds_a_participant_and_removes_them() {
    let it = Conference::new();
    let accepted = it.alice.send(REFER, refer_to(&sip(BOB))).expect(200);
    assert_eq!(it.told(100).all(Name::Event), format!("refer;id={}", accepted.cseq()));
    let invite = it.net.phone(BOB).expect(INVITE);
    assert_eq!(contact(&invite), it.uri);
    for name in [Name::PAssertedIdentity, Name::ReferredBy] {
        assert_eq!(invite.all(name), format!("<{}>", sip(ALICE)));
    }
    let bob = invite.reply(180).reply_with(200, g711()).line();
    it.told(200);
    assert_eq!(mixed(&it.net), [2]);

    it.alice.send(REFER, remove(CAROL)).expect(404);
    it.alice.send(REFER, refer_to(&format!("tel:{BOB}?method=BYE"))).expect(200);
    it.told(200);
    bob.expect(BYE).reply(200);
    assert_eq!(mixed(&it.net), [1]);
    // He knows the URI, but needs a new invitation.
    it.net.dial_with(BOB, &it.uri, g711()).expect(403);
    it.invite(BOB).hang_up();
    it.dial_in(BOB, g711());
    it.end(&[]);

    assert!(
        decided(&it.net)
            .starts_with(&["created", "offered", "joined", "refused", "removed"].map(String::from))
    );
    let icids = it.net.records().into_iter().filter(|it| it.served_user == format!("tel:{ALICE}"));
    assert_eq!(icids.map(|record| record.icid).collect::<std::collections::HashSet<_>>().len(), 1);
}

#[test]
fn a_refer_outside_the_dialog_has_its_own_and_must_be_the_creators() {
    let it = Conference::new();
    let refer = |user, extra| it.net.phone(user).send(REFER, &it.uri, extra);
    let named =
        it.alice.as_replaces().replace("to-tag", "local-tag").replace("from-tag", "remote-tag");
    let line =
        refer(ALICE, refer_to(&sip(BOB)).and(&format!("Target-Dialog: {named}\nRequire: tdialog")));
    let line = line.expect(200).line();
    assert!(line.carries(&it.told(100)));
    let bob = it.net.phone(BOB).expect(INVITE).reply_with(200, g711()).line();
    assert_eq!(it.told(200).all(Name::Event), "refer");
    line.send(SUBSCRIBE, with("Event: refer")).expect(481);

    bob.send(REFER, refer_to(&sip(CAROL))).expect(403);
    refer(BOB, remove(ALICE)).expect(403);
    let forged = format!("From: <{}>\nP-Asserted-Identity:", sip(ALICE));
    refer(PSAP, refer_to(&sip(CAROL)).and(&forged)).expect(403);

    // The conference's own URI stands for all of its participants.
    refer(ALICE, refer_to(&format!("{};method=BYE", it.uri))).expect(200);
    bob.expect(BYE).reply(200);
    it.told(200);
    it.alice.expect(BYE).reply(200);
    refer(ALICE, refer_to(&sip(BOB))).expect(404);
    it.net.run_out();
}

#[test]
fn a_target_that_is_busy_unanswering_or_without_g711_is_reported() {
    let it = Conference::new();
    it.refer(refer_to(&sip(BOB)));
    it.net.phone(BOB).expect(INVITE).reply(486);
    it.told(486);

    it.refer(refer_to(&sip(BOB)));
    let bob = it.net.phone(BOB).expect(INVITE).reply(200).line();
    bob.expect(BYE).reply(200);
    it.told(488);

    it.refer(refer_to(&sip(CAROL)));
    it.net.phone(CAROL).expect(INVITE).reply(180);
    it.alice.send(REFER, remove(CAROL)).expect(200);
    it.net.phone(CAROL).expect(CANCEL).reply(487);
    it.told(487);
    it.told(200);

    it.refer(refer_to(&sip(DAVE)));
    it.net.phone(DAVE).expect(INVITE).reply(180);
    it.alice.hang_up();
    it.net.phone(DAVE).expect(CANCEL).reply(487);
    it.net.run_out();
}

#[test]
fn the_creators_barring_applies_to_the_target_and_so_does_the_targets() {
    let rules =
        json!({"outgoing_barring": {"rules": [{"id": "abroad", "when": ["international"]}]}});
    let net = network(|_| {}).with(ALICE, creator(rules));
    let it = Conference::on(
        net.with(BOB, json!({"incoming_barring": {"rules": [{"when": [{"identity": [ALICE]}]}]}})),
    );
    it.alice.send(REFER, refer_to(&sip(LONDON))).expect(603);
    assert!(it.net.seen_by(LONDON).is_empty());
    assert_eq!(it.net.decisions().last().unwrap(), "ocb barred abroad");

    it.alice.send(REFER, refer_to(&sip(BOB))).expect(200);
    it.told(100);
    it.told(603);
    it.end(&[]);
}

#[test]
fn an_invitation_is_diverted_and_keeps_the_creator_withheld() {
    let net = network(|_| {}).with(ALICE, creator(json!({"oir": {"mode": "permanent"}})));
    let it = Conference::on(net.with(BOB, forwards(&[], CAROL)));
    it.refer(refer_to(&sip(BOB)));
    it.net.phone(CAROL).expect(INVITE).reply_with(200, g711());
    it.told(200);
    let (watch, state) = it.watch(CAROL);
    assert_eq!(state, ["anonymous1 connected".into(), format!("{CAROL} connected")]);
    assert!(!names(&it.net.seen_by(CAROL), ALICE));
    it.net.phone(BOB).send(SUBSCRIBE, &it.uri, with("Event: conference")).expect(403);
    it.end(&[&watch]);
}

#[test]
fn an_invitation_that_is_forwarded_to_the_conference_makes_no_loop() {
    let it = Conference::new();
    let _ = it.net.clone().with(BOB, forwards(&[], &it.uri));
    it.refer(refer_to(&sip(BOB)));
    it.told(403);
    it.end(&[]);
}

#[test]
fn a_busy_target_leads_to_no_call_back() {
    let net = network(|settings| {
        settings.services.completion.activation = crate::services::completion::Activation::Automatic
    });
    let it = Conference::on(net.with(ALICE, creator(json!({"completion_busy": true}))));
    it.refer(refer_to(&sip(BOB)));
    it.net.phone(BOB).expect(INVITE).reply(486);
    it.told(486);
    assert_eq!(it.net.load().requests, 0);
    it.end(&[]);
}

#[test]
fn a_refer_that_sends_the_other_party_to_the_conference_is_no_transfer() {
    let net = network(|_| {});
    let (alice, bob) = net.connect_with(ALICE, BOB, g711(), g711());
    let it = Conference::on(net);
    let refer = alice.send(REFER, refer_to(&it.uri));
    assert_eq!(bob.expect(REFER).reply(200).all(Name::ReferTo), format!("<{}>", it.uri));
    refer.expect(200);
    it.dial_in(BOB, g711().and(&format!("Referred-By: <{}>", sip(ALICE))));
    alice.hang_up();
    assert_eq!(mixed(&it.net), [2]);
    it.end(&[]);
}

#[test]
fn a_bad_refer_gets_a_clear_refusal_and_changes_nothing() {
    let it = Conference::new();
    let to = |tail: &str| refer_to(&format!("{}{tail}", sip(BOB)));
    for (extra, status) in [
        (with(""), 400),
        (to("").and(&format!("Refer-To: <{}>", sip(CAROL))), 400),
        (to("?Replaces=a%3Bto-tag%3Db"), 400),
        (to("?Replaces=a%0D%0AX:y%3Bto-tag%3Db%3Bfrom-tag%3Dc"), 400),
        (to(&";x".repeat(600)), 400),
        (to(";method=MESSAGE"), 403),
        (to("").and("Require: norefersub"), 420),
        (refer_to("http://example.net/"), 416),
        (refer_to(FACTORY), 403),
        (refer_to(&it.uri), 403),
    ] {
        it.alice.send(REFER, extra).expect(status);
    }
    it.refer(refer_to("sip:*21*5550199%23@ims.example.net;user=dialstring"));
    it.told(403);
    assert!(it.net.seen_by(BOB).is_empty());
    assert_eq!(mixed(&it.net), [1]);
    it.end(&[]);
}
