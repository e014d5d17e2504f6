//! Who may reach a device. Carol's is the controller.

use super::super::identity::{names, telltale};
use super::*;

fn controlled() -> Value {
    personal(json!({"access_control": {"controller": CAROL}}))
}

fn naming(user: &str) -> Extra {
    with(&format!("Contact: <{}>", sip(user)))
}

#[test]
fn the_network_and_the_list_get_through_and_nobody_else() {
    let profile = personal(json!({"members": [CAROL], "access_control": {"allow": [DAVE]}}));
    let net = Network::new().with(BOB, merged(profile, forwards(&["busy"], LONDON)));
    for (method, extra) in [(INVITE, audio()), (MESSAGE, text())] {
        for (caller, status) in [(CAROL, REACHED), (DAVE, REACHED), (ALICE, 403)] {
            let claim = extra.clone().and(&format!("From: <{}>\nPrivacy: id", sip(CAROL)));
            assert_eq!(net.attempt_with(method, caller, BOB, claim), status, "{caller}");
        }
    }
    assert_eq!(decisions(&net)[..3], ["pnm allowed", "pnm allowed", "pnm barred"]);

    let without_a_list = Network::new().with(BOB, personal(json!({"members": [CAROL]})));
    assert_eq!(without_a_list.attempt(ALICE, BOB, audio()), REACHED);
}

#[test]
fn the_controller_takes_a_strangers_call_and_stays_unknown_to_them() {
    let net = Network::sharded(2, |_| {}).with(BOB, controlled());
    let call = net.dial(ALICE, BOB);

    let query = net.phone(CAROL).expect(INVITE);
    assert_eq!(crate::sip::syntax::unescape(query.uri().param("target").unwrap()), sip(BOB));
    assert!(query.all(Name::AcceptContact).contains("iari.pnm-controller"));
    assert!(query.all(Name::PAssertedIdentity).contains(ALICE));
    query.reply_with(200, audio().and(&telltale(CAROL)));
    call.expect(200).ack().hang_up();

    net.run_out();
    assert!(net.seen_by(BOB).is_empty() && !names(&net.seen_by(ALICE), CAROL));
}

#[test]
fn what_the_controller_refuses_is_not_forwarded_either() {
    let net = Network::new().with(BOB, merged(controlled(), forwards(&[], DAVE)));
    for (status, extra, told) in
        [(603, with(""), 603), (486, with(""), 486), (302, naming(DAVE), 480)]
    {
        let call = net.dial(ALICE, BOB);
        net.phone(CAROL).expect(INVITE).reply_with(status, extra);
        call.expect(told);
        assert_eq!(decisions(&net).last().unwrap(), "pnm barred");
    }
    net.run_out();
}

#[test]
fn a_302_that_names_the_controllee_lets_the_caller_through_and_is_no_deflection() {
    let net = Network::new().with(BOB, controlled()).with(CAROL, json!({"diversion": true}));
    let call = net.dial(ALICE, BOB);
    net.phone(CAROL).expect(INVITE).reply_with(302, naming(BOB));

    let invite = net.phone(BOB).expect(INVITE);
    assert_eq!(invite.from().uri.as_str(), sip(ALICE));
    talk(&net, &call, &invite);
    assert_eq!(decisions(&net), ["pnm offered", "pnm allowed"]);

    let sent = net.phone(ALICE).send(MESSAGE, BOB, text());
    net.phone(CAROL).expect(MESSAGE).reply_with(302, naming(BOB));
    net.phone(BOB).expect(MESSAGE).reply(200);
    sent.expect(200);
    net.run_out();
}

#[test]
fn a_caller_who_is_let_through_is_redirected_or_forwarded_like_any_other() {
    for more in [personal(json!({"redirect": [DAVE]})), forwards(&[], DAVE)] {
        let net = Network::new().with(BOB, merged(controlled(), more));
        let call = net.dial(ALICE, BOB);
        net.phone(CAROL).expect(INVITE).reply_with(302, naming(BOB));
        net.phone(DAVE).expect(INVITE).reply(REACHED);
        net.pass(MOMENT);
        assert_eq!(std::iter::from_fn(|| call.take()).last().unwrap().status(), REACHED);
        net.run_out();
    }
}

#[test]
fn a_caller_cannot_pass_for_one_whom_the_controller_has_let_through() {
    let net = Network::new().with(BOB, controlled());
    let history = format!("History-Info: <{}?Reason=SIP%3Bcause%3D302>;index=1", sip(CAROL));
    assert_eq!(net.attempt(ALICE, BOB, audio().and(&history)), 403);
}

#[test]
fn barring_spares_the_controller_and_a_withheld_caller_is_not_shown_to_them() {
    let bars = json!({"incoming_barring": {"rules": [{"when": [{"identity": [PARIS]}]}]}});
    let net = Network::new().with(BOB, merged(controlled(), bars));
    assert_eq!(net.attempt(PARIS, BOB, audio()), 603);

    let call = net.dial_with(ALICE, BOB, audio().and("Privacy: id").and(&telltale(ALICE)));
    net.phone(CAROL).expect(INVITE).reply(180);
    call.expect(180);
    call.cancel("");
    call.expect(487);
    net.run_out();
    assert!(!names(&net.seen_by(CAROL), ALICE));
}

#[test]
fn the_servers_own_texts_get_through() {
    let rule = json!({"to": DAVE, "notify_served_user": true});
    let profile = json!({"diversion": {"rules": [rule]}});
    let net = Network::new()
        .with(BOB, merged(profile, personal(json!({"access_control": {"allow": [ALICE]}}))));
    let call = net.dial(ALICE, BOB);
    call.expect(181);
    net.phone(BOB).expect(MESSAGE).reply(200);
    talk(&net, &call, &net.phone(DAVE).expect(INVITE));
}
