//! Only a caller who was offered completion may ask for it (RFC 6910 11).

use std::time::Duration;

use super::*;

fn server() -> Network {
    Network::new().serving_only(BOB)
}

fn offered(net: &Network, caller: &str) -> String {
    find_busy(net, caller).address(Name::CallInfo).unwrap().uri.to_string()
}

/// The answer to a SUBSCRIBE that only asks for the state, and so leaves nothing behind.
fn status(net: &Network, caller: &str, uri: &str, callee: &str, lines: &str) -> u16 {
    let head = format!("To: <{}>\nEvent: call-completion\nExpires: 0\n{lines}", sip(callee));
    let request = net.phone(caller).send(SUBSCRIBE, uri, with(&head));
    net.pass(MOMENT);
    if let Some(notify) = net.phone(caller).take() {
        notify.reply(200);
    }
    request.take().unwrap().status()
}

#[test]
fn an_offer_is_good_only_for_its_caller_and_its_callee() {
    let net = server();
    let uri = offered(&net, ALICE);
    assert_eq!(status(&net, ALICE, &uri, BOB, ""), 202);
    assert_eq!(status(&net, CAROL, &uri, BOB, ""), 403);
    assert_eq!(status(&net, ALICE, &uri, DAVE, ""), 403);
    for other in [BOB, "sip:192.0.2.1:5060", "sip:192.0.2.1:5060;offer", &uri[..uri.len() - 1]] {
        assert_eq!(status(&net, ALICE, other, BOB, ""), 403, "{other}");
    }
    net.run_out();
}

#[test]
fn an_offer_lasts_five_minutes_even_across_a_restart() {
    let mut net = server();
    let uri = offered(&net, ALICE);
    net.restart(Duration::from_secs(299));
    assert_eq!(status(&net, ALICE, &uri, BOB, ""), 202);
    net.wait(61);
    assert_eq!(status(&net, ALICE, &uri, BOB, ""), 403);
    net.run_out();
}

#[test]
fn either_asserted_identity_may_take_up_an_offer() {
    let net = server();
    let identities = ["<sip:alice@ims.example.net>".to_owned(), format!("<tel:{ALICE}>")];
    let both = format!("P-Asserted-Identity: {}", identities.join(", "));
    let call = net.dial_with(ALICE, BOB, audio().and(&both));
    net.phone(BOB).expect(INVITE).reply(486);
    let uri = call.expect(486).address(Name::CallInfo).unwrap().uri.to_string();
    for identity in identities {
        assert_eq!(
            status(&net, ALICE, &uri, BOB, &format!("P-Asserted-Identity: {identity}")),
            202
        );
    }
    net.run_out();
}
