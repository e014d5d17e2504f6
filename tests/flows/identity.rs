//! OIP, OIR, TIP and TIR.

use super::support::*;
use crate::services::settings::Admission;
use crate::sip::Message;

/// All the places where phones and gateways put their user's number or name.
pub fn telltale(number: &str) -> String {
    let national = &number[2..];
    format!(
        "P-Asserted-Identity: \"Secret Name\" <sip:secret.name@ims.example.net>\nP-Asserted-Identity: <tel:{number}>\n\
         P-Preferred-Identity: <tel:{number}>\nRemote-Party-ID: <tel:{number}>;privacy=off\nReply-To: <tel:{number}>\n\
         Call-Info: <http://example.net/secret.name.png>;purpose=icon\nX-Line: ({}) {}-{}",
        &national[..3],
        &national[3..6],
        &national[6..]
    )
}

fn telltale_offer(number: &str, version: u32) -> Extra {
    with(&telltale(number)).sdp(&sdp(version, &["sendrecv"]).replace("o=-", &format!("o={number}")))
}

/// Whether anything that the user was sent, To and From included, names the party.
pub fn names(messages: &[Message], number: &str) -> bool {
    let spellings =
        [number[5..].to_owned(), format!("{}-{}", &number[5..8], &number[8..]), "secret".into()];
    messages.iter().any(|message| {
        spellings.iter().any(|spelling| message.text().to_lowercase().contains(spelling))
    })
}

/// The INVITE as it leaves Alice's server.
fn leaving(oir: Value, to: &str, lines: &str) -> Incoming {
    let net = Network::new().serving_only(ALICE).with(ALICE, json!({"oir": oir}));
    net.dial_with(ALICE, to, audio().and(lines));
    let invite = net.phone(BOB).expect(INVITE);
    invite.reply(486);
    net.run_out();
    invite
}

#[test]
fn oir_modes_and_per_call_privacy() {
    let (permanent, restricted, shown) = (
        json!({"mode": "permanent"}),
        json!({"default": "restricted"}),
        json!({"default": "not-restricted"}),
    );
    let cases = [
        (&permanent, "", "id"),
        (&permanent, "Privacy: none", "id"),
        (&restricted, "", "id"),
        (&restricted, "Privacy: none", "none"),
        (&shown, "", ""),
        (&shown, "Privacy: id", "id"),
        (&shown, "Privacy: header", "id;header"),
        (&json!({"mode": "permanent", "restriction": "headers"}), "", "id;header"),
        (&json!({"mode": "permanent", "active": false}), "", ""),
        (&json!({"mode": "permanent", "authorised": false}), "", ""),
    ];
    for (oir, lines, privacy) in cases {
        let invite = leaving(oir.clone(), BOB, lines);
        assert_eq!(invite.all(Name::Privacy), privacy, "{oir} {lines}");
        assert_eq!(
            invite.from().uri.user,
            if privacy.contains("id") { "anonymous" } else { ALICE }
        );
        assert_eq!(
            invite.all(Name::PAssertedIdentity),
            format!("<{}>", sip(ALICE)),
            "the network still needs it"
        );
    }
}

#[test]
fn the_higher_restriction_level_also_removes_what_describes_the_caller() {
    let lines = "User-Agent: Phone/1\nSubject: Lunch\nOrganization: Example";
    for (level, kept) in [("identity", true), ("headers", false)] {
        let invite = leaving(json!({"mode": "permanent", "restriction": level}), BOB, lines);
        assert_eq!(
            [Name::UserAgent, Name::Subject, Name::Organization].map(|name| invite.has(name)),
            [kept; 3]
        );
    }
}

#[test]
fn the_prefixes_decide_one_call_and_are_taken_off() {
    let forms = [
        (
            "sip:PREFIX+12125550101@ims.example.net;user=phone",
            "sip:+12125550101@ims.example.net;user=phone",
        ),
        ("tel:PREFIX2125550101;phone-context=+1", "tel:2125550101;phone-context=+1"),
        (
            "sip:PREFIX2125550101;phone-context=ims.example.net@ims.example.net;user=dialstring",
            "sip:2125550101;phone-context=ims.example.net@ims.example.net;user=phone",
        ),
    ];
    let cases = [
        ("%2331%23", json!({"default": "not-restricted"}), "id"),
        ("*31%23", json!({"default": "restricted"}), "none"),
        ("%2a31#", json!({"mode": "permanent"}), "id"),
    ];
    for (dialled, sent) in forms {
        for (prefix, oir, privacy) in cases.clone() {
            let invite = leaving(oir, &dialled.replace("PREFIX", prefix), "");
            assert_eq!(
                (invite.uri().as_str(), invite.to().uri.as_str(), &*invite.all(Name::Privacy)),
                (sent, sent, privacy)
            );
        }
    }
}

#[test]
fn a_prefix_is_no_way_round_barring() {
    let net = Network::new().with(
        ALICE,
        json!({"oir": true, "outgoing_barring": {"rules": [{"when": [{"identity": [BOB]}]}]}}),
    );
    net.dial(ALICE, "sip:%2331%232125550101@ims.example.net;user=phone").expect(603);
    net.run_out();
}

#[test]
fn a_caller_without_oir_is_withheld_on_request_or_refused() {
    assert_eq!(leaving(json!(false), BOB, "Privacy: id").from().uri.user, "anonymous");

    let net = Network::configured(|settings| {
        settings.services.identity.unsubscribed_restriction = Admission::Reject
    });
    assert!(
        net.dial_with(ALICE, BOB, audio().and("Privacy: id"))
            .expect(403)
            .all(Name::Warning)
            .starts_with("399 ")
    );
    assert_eq!(net.attempt(ALICE, BOB, audio()), REACHED);
}

/// Field case.
#[test]
fn a_withheld_caller_is_in_nothing_that_the_callee_is_sent_also_across_a_diversion() {
    // Withheld by her subscription here, or by another network that only set Privacy.
    for (served, lines) in [(true, ""), (false, "Privacy: id")] {
        for dialled in [BOB, CAROL] {
            let net = Network::new()
                .with(ALICE, json!({"oir": {"mode": "permanent"}, "transfer": true}))
                .with(CAROL, forwards(&[], BOB));
            let alice = net.identity(ALICE);
            net.world().sim.scscf.serves = Box::new(move |user| served || *user != alice);
            let contact = format!(
                "Contact: <sip:{ALICE}@192.0.2.3:10000>;+sip.instance=\"<urn:gsma:imei:secret>\";video"
            );
            let call = net.dial_with(
                ALICE,
                dialled,
                telltale_offer(ALICE, 1)
                    .and(lines)
                    .and(&contact)
                    .and("Supported: 100rel, from-change"),
            );
            let invite = net.phone(BOB).expect(INVITE);
            assert_eq!((&*invite.all(Name::Privacy), invite.from().uri.user), ("id", "anonymous"));
            assert!(invite.all(Name::Contact).ends_with(";video"));
            invite.reply_with(200, audio().and("Supported: from-change"));
            (dialled == CAROL).then(|| call.expect(181));
            let (alice, bob) = (call.expect(200).ack_with(with(&telltale(ALICE))), invite.line());

            alice.renegotiate(
                &bob,
                telltale_offer(ALICE, 2).and(&format!("From: <tel:{ALICE}>")),
                audio(),
            );
            bob.renegotiate(&alice, audio(), telltale_offer(ALICE, 3));
            alice.send(REFER, with(&format!("Refer-To: <tel:{DAVE}>\nReferred-By: <tel:{ALICE}>")));
            bob.expect(REFER).reply(603);
            alice.send(BYE, with(&telltale(ALICE)));
            bob.expect(BYE).reply(200);
            net.run_out();
            assert!(!names(&net.seen_by(BOB), ALICE), "{:#?}", net.seen_by(BOB));
            assert!(net.records().iter().all(|record| record.caller_withheld));
        }
    }
}

#[test]
fn a_withheld_sender_is_not_in_a_message() {
    let net = Network::new().with(ALICE, json!({"oir": {"mode": "permanent"}}));
    let message = net.phone(ALICE).send(
        MESSAGE,
        BOB,
        with(&telltale(ALICE))
            .and(&format!("Contact: <sip:{ALICE}@192.0.2.3>"))
            .body("text/plain", b"hello"),
    );
    net.phone(BOB).expect(MESSAGE).reply(200);
    assert_eq!(message.expect(200).from().uri.user, ALICE);
    assert!(!names(&net.seen_by(BOB), ALICE), "{:#?}", net.seen_by(BOB));
    net.run_out();
}

/// The INVITE as Bob's phone gets it.
fn arriving(net: Network, oip: Value, lines: &str) -> Incoming {
    let net = net.with(BOB, json!({"oip": oip}));
    net.dial_with(ALICE, BOB, audio().and(lines));
    let invite = net.phone(BOB).expect(INVITE);
    invite.reply(486);
    net.run_out();
    invite
}

#[test]
fn oip_with_and_without_override() {
    let cases = [
        (json!(true), "", true, ""),
        (json!(true), "Privacy: header;user", false, "id"),
        (json!({"override": true}), "Privacy: id", true, ""),
        (json!({"override": true, "active": false}), "Privacy: id", false, ""),
        (json!(false), "", false, ""),
    ];
    for (oip, lines, shown, privacy) in cases {
        let invite = arriving(Network::new(), oip.clone(), lines);
        assert_eq!(
            (invite.has(Name::PAssertedIdentity), &*invite.all(Name::Privacy)),
            (shown, privacy),
            "{oip} {lines}"
        );
    }
}

#[test]
fn the_operators_choices_for_presentation() {
    let edge =
        Network::configured(|settings| settings.services.identity.keep_withheld_for_edge = true);
    let invite = arriving(edge, json!(true), "Privacy: id");
    assert!(invite.has(Name::PAssertedIdentity) && invite.all(Name::Privacy) == "id");

    assert_eq!(arriving(Network::new(), json!(false), "").from().uri.user, ALICE);
    let strict = Network::configured(|settings| {
        settings.services.identity.anonymise_from_without_oip = true
    });
    assert_eq!(arriving(strict, json!(false), "").from().uri.user, "anonymous");

    let posing = format!("From: \"The Bank\" <tel:{DAVE}>");
    assert_eq!(arriving(Network::new(), json!(true), &posing).from().uri.user, DAVE);
    let screening =
        || Network::configured(|settings| settings.services.identity.screen_from = true);
    assert_eq!(
        arriving(screening(), json!(true), &posing).from().front,
        format!("<{}>", sip(ALICE))
    );
    assert_eq!(
        arriving(screening(), json!(true), &format!("From: Alice <tel:{ALICE}>")).from().front,
        format!("Alice <tel:{ALICE}>")
    );
}

/// Bob's 180 and 200 as Alice's phone gets them, and whether `from-change` reached him.
fn answering(tip: Value, tir: Value, lines: &str) -> ([(bool, String); 2], bool) {
    let net = Network::new().with(ALICE, json!({"tip": tip})).with(BOB, json!({"tir": tir}));
    let call = net.dial_with(ALICE, BOB, audio().and("Supported: from-change"));
    let invite = net.phone(BOB).expect(INVITE);
    invite.reply_with(180, with(lines)).reply_with(200, audio().and(lines));
    let responses = [call.expect(180), call.expect(200)];
    responses[1].ack().hang_up();
    net.run_out();
    (
        responses
            .map(|response| (response.has(Name::PAssertedIdentity), response.all(Name::Privacy))),
        invite.lists(Name::Supported, "from-change"),
    )
}

#[test]
fn tir_modes_and_tip_with_and_without_override() {
    let (on, off, permanent) = (json!(true), json!(false), json!({"mode": "permanent"}));
    let cases = [
        (&on, &off, "", true, "", true),
        (&on, &permanent, "Privacy: none", false, "id", false),
        (&on, &json!({"mode": "permanent", "active": false}), "", true, "", true),
        (&on, &json!({"default": "restricted"}), "", false, "id", true),
        (&on, &json!({"default": "restricted"}), "Privacy: none", true, "none", true),
        (&on, &json!({"default": "not-restricted"}), "", true, "", true),
        (&on, &json!({"default": "not-restricted"}), "Privacy: id", false, "id", true),
        (&json!({"override": true}), &permanent, "", true, "", false),
        (&off, &off, "", false, "", false),
        (&off, &permanent, "", false, "", false),
    ];
    for (tip, tir, lines, shown, privacy, from_change) in cases {
        let each = (shown, privacy.to_owned());
        assert_eq!(
            answering(tip.clone(), tir.clone(), lines),
            ([each.clone(), each], from_change),
            "{tip} {tir} {lines}"
        );
    }
}

#[test]
fn a_withheld_target_is_in_nothing_that_the_caller_is_sent() {
    let net = Network::new()
        .with(BOB, forwards(&[], CAROL))
        .with(CAROL, json!({"tir": {"default": "restricted"}}));
    let call = net.dial_with(ALICE, BOB, audio().and("Supported: histinfo, from-change"));
    let invite = net.phone(CAROL).expect(INVITE);
    invite.reply_with(180, with(&telltale(CAROL))).reply_with(200, telltale_offer(CAROL, 1));
    call.expect(181);
    call.expect(180);
    let (alice, carol) = (call.expect(200).ack(), invite.line());

    carol.send(UPDATE, with(&telltale(CAROL)).and(&format!("From: <tel:{CAROL}>")));
    alice.expect(UPDATE).reply(200);
    alice.renegotiate(&carol, audio(), telltale_offer(CAROL, 2));
    carol.send(BYE, with(&telltale(CAROL)));
    net.run_out();
    assert!(!names(&net.seen_by(ALICE), CAROL), "{:#?}", net.seen_by(ALICE));
}

#[test]
fn a_callee_may_name_themselves_in_from_but_nobody_else() {
    for (supported, claimed, shown) in [
        ("Supported: from-change", CAROL, CAROL),
        ("Supported: from-change", DAVE, CAROL),
        ("", CAROL, BOB),
    ] {
        let net = Network::new().with(BOB, forwards(&[], CAROL));
        let call = net.dial_with(ALICE, BOB, audio().and(supported));
        let invite = net.phone(CAROL).expect(INVITE);
        invite.reply(200);
        call.expect(181);
        let (alice, carol) = (call.expect(200).ack(), invite.line());

        carol.send(UPDATE, with(&format!("From: <tel:{claimed}>")));
        assert_eq!(alice.expect(UPDATE).reply(200).from().uri.user, shown);
        carol.hang_up();
        assert_eq!(alice.expect(BYE).reply(200).from().uri.user, shown);
        net.run_out();
    }
}

#[test]
fn a_withheld_caller_is_not_named_by_a_served_user_header_that_was_left_in() {
    let net = Network::new();
    let lines = format!(
        "P-Served-User: <tel:{BOB}>;sescase=term\nP-Served-User: <tel:{ALICE}>;sescase=orig\n\
         P-Asserted-Identity: <tel:{ALICE}>\nPrivacy: id"
    );
    let (_, invite) = Peer::new(&net).invite(BOB, &lines);
    assert!(!names(&[invite], ALICE));
    net.assert_clean();
}

#[test]
fn one_phone_that_shows_its_user_does_not_lift_tir_for_another() {
    let net = Network::new().with(BOB, json!({"tir": {"default": "restricted"}}));
    let call = net.dial(ALICE, BOB);
    let invite = net.phone(BOB).expect(INVITE);
    invite.fork("desk").reply_with(180, with("Privacy: none"));
    assert!(call.expect(180).has(Name::PAssertedIdentity));
    invite.fork("mobile").reply(200);
    let answer = call.expect(200);
    assert!(!answer.has(Name::PAssertedIdentity));
    answer.ack().hang_up();
    net.run_out();
}
