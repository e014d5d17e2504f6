//! Third-party REGISTER: registration state, aliases and location.

use super::support::*;
use crate::engine::Output;

const WORK: &str = "sip:bob@ims.example.net";

fn forwarded_when_off() -> Network {
    Network::new().with(BOB, forwards(&["not-registered"], CAROL))
}

/// Calls Bob with this P-Served-User parameter, if any, and tells whether CFNL took the call.
fn is_taken_as_unregistered(net: &Network, state: &str) -> bool {
    let peer = Peer::new(net);
    peer.offer(BOB, &format!("P-Served-User: <tel:{BOB}>;sescase=term{state}"));
    let invite = crate::sip::Message::parse(&peer.packets().pop().unwrap().1.bytes).unwrap();
    peer.reply(&invite, 603, "");
    peer.follow(
        "ACK",
        1,
        &crate::sip::Message::parse(&peer.packets().pop().unwrap().1.bytes).unwrap(),
        true,
    );
    invite.uri().param("cause") == Some("404")
}

#[test]
fn a_registration_is_confirmed_for_no_longer_than_it_asks() {
    let net = Network::new();
    let answer = net.register(BOB, 720, with(""));
    assert_eq!(
        (&*answer.all(Name::Expires), &*answer.all(Name::Contact)),
        ("720", "<sip:192.0.2.9:5060>;expires=720")
    );
    assert_eq!(
        net.outputs(|output| if let Output::Refresh(user) = output {
            Some(user.short())
        } else {
            None
        }),
        [BOB]
    );
    assert_eq!(net.register(BOB, u32::MAX, with("")).all(Name::Expires), "1000000");
    assert_eq!(net.register(BOB, 0, with("")).all(Name::Expires), "0");
    net.assert_clean();
}

/// Field case.
#[test]
fn a_registration_expires_by_itself() {
    let net = forwarded_when_off();
    net.register(BOB, 600, with(""));
    net.wait(599);
    assert!(!is_taken_as_unregistered(&net, ""));
    net.wait(1);
    assert!(is_taken_as_unregistered(&net, ""));
    assert!(!is_taken_as_unregistered(&net, ";regstate=reg"));
    net.assert_clean();
}

/// Field case.
#[test]
fn without_any_register_the_scscf_or_the_hss_tells_the_state() {
    let net = forwarded_when_off();
    assert!(is_taken_as_unregistered(&net, ";regstate=unreg"));
    assert!(!is_taken_as_unregistered(&net, ";regstate=reg"));
    assert!(!is_taken_as_unregistered(&net, ""));

    net.edit_subscriber(BOB, |subscriber| subscriber.registered = Some(false));
    assert!(is_taken_as_unregistered(&net, ""));
    net.assert_clean();

    let strict =
        Network::configured(|settings| settings.services.diversion.assume_registered = false);
    assert!(is_taken_as_unregistered(&strict.with(BOB, forwards(&["not-registered"], CAROL)), ""));
}

#[test]
fn a_deregistration_outweighs_a_stale_regstate_for_a_while() {
    let net = forwarded_when_off();
    net.register(BOB, 600, with(""));
    net.register(BOB, 0, with(""));
    assert!(is_taken_as_unregistered(&net, ";regstate=reg"));
    net.wait(90);
    assert!(!is_taken_as_unregistered(&net, ";regstate=reg"));
    net.assert_clean();
}

#[test]
fn aliases_are_learned_from_every_form_of_p_associated_uri() {
    let ok = format!("SIP/2.0 200 OK\r\nP-Associated-URI: <{WORK}>\r\nContent-Length: 0\r\n\r\n");
    let multipart = format!(
        "--b\r\nContent-Type: message/sip\r\n\r\nREGISTER sip:h SIP/2.0\r\n\r\n\r\n--b\r\nContent-Type: message/sip\r\n\r\n{ok}\r\n--b--"
    );
    let forms = [
        with(&format!("P-Associated-URI: \"Bob, at <work>\" <{WORK}>, <tel:{BOB}>")),
        // Kamailio's.
        with(&format!("P-Associated-URI: <tel:{BOB}, {WORK}>"))
            .body("application/3gpp-ims+xml", b"<ims-3gpp/>"),
        with("").body("message/sip", ok.as_bytes()),
        with("").body("multipart/mixed;boundary=b", multipart.as_bytes()),
    ];
    for form in forms {
        let net =
            Network::sharded(3, |_| {}).with(BOB, json!({"incoming_barring": {"rules": [{}]}}));
        let call = net.dial(ALICE, WORK);
        net.phone(WORK).expect(INVITE).reply(486);
        call.expect(486);

        net.register(BOB, 600, form);
        net.register(BOB, 600, with(""));
        net.dial(ALICE, WORK).expect(603);
        net.run_out();
    }
}

#[test]
fn roaming_is_learned_from_the_register_or_from_the_one_it_encloses() {
    let enclosed = format!("REGISTER sip:ims.example.net SIP/2.0\r\n{IN_BRITAIN}\r\n\r\n");
    let cell = "P-Access-Network-Info: 3GPP-E-UTRAN-FDD;utran-cell-id-3gpp=234150001000001";
    for form in [with(IN_BRITAIN), with(cell), with("").body("message/sip", enclosed.as_bytes())] {
        let net = Network::new()
            .with(BOB, json!({"incoming_barring": {"rules": [{"when": ["roaming"]}]}}));
        net.register(BOB, 600, form);
        net.dial(ALICE, BOB).expect(603);
        net.register(BOB, 600, with("P-Visited-Network-ID: ims.example.net"));
        net.connect(ALICE, BOB).0.hang_up();
        net.run_out();
    }
}
