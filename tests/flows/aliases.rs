//! A user's other identities: aliases, and the GRUUs of their devices (RFC 5627).

use super::flexible_alerting::{key, pilot};
use super::support::*;

const ALIAS: &str = "sip:bob@ims.example.net";
const TEMPORARY: &str = "sip:tgruu.7hs9@ims.example.net;gr";

fn public() -> String {
    format!("{};gr=urn:uuid:f81d4fae", sip(BOB))
}

fn serving(uri: &str) -> String {
    format!("P-Served-User: <{uri}>;sescase=term")
}

/// Each way to call one of Bob's devices: a Request-URI, and what the S-CSCF says of it.
fn gruu_calls() -> [(String, String); 3] {
    [
        (public(), String::new()),
        (public(), serving(&public())),
        (TEMPORARY.into(), serving(&sip(BOB))),
    ]
}

#[test]
fn a_call_to_a_gruu_has_its_users_services_and_still_names_the_device() {
    for (uri, lines) in gruu_calls() {
        let net = Network::new().with(BOB, json!({"incoming_barring": {"rules": [{}]}}));
        let peer = Peer::new(&net);
        peer.offer(&uri, &lines);
        peer.expect("SIP/2.0 603");
        net.assert_clean();

        let net = Network::new().with(BOB, forwards(&["busy"], CAROL));
        let peer = Peer::new(&net);
        let (_, invite) = peer.invite(&uri, &lines);
        assert_eq!(invite.uri().as_str(), uri);
        peer.reply(&invite, 486, "");
        peer.expect("ACK");
        peer.expect("SIP/2.0 181");
        assert_eq!(peer.expect("INVITE").uri().as_str(), format!("{};cause=486", sip(CAROL)));
        net.assert_clean();
        assert!(net.records().iter().all(|record| record.served_user == format!("tel:{BOB}")));
    }
}

#[test]
fn a_call_to_a_pilots_gruu_rings_no_member() {
    for (uri, lines) in gruu_calls() {
        let net = Network::new().with(BOB, pilot(json!({"members": [CAROL, DAVE]})));
        assert_eq!(Peer::new(&net).invite(&uri, &lines).1.uri().as_str(), uri);
        net.assert_clean();
        assert_eq!(net.records().len(), 2);
    }
}

#[test]
fn a_call_is_not_forwarded_to_an_alias_that_was_called_or_is_registered() {
    for (called, associated) in [(ALIAS, ""), (BOB, ALIAS)] {
        let net = Network::new().with(BOB, forwards(&[], ALIAS));
        net.register(BOB, 60, with(&format!("P-Associated-URI: <{associated}>")));
        let peer = Peer::new(&net);
        peer.offer(called, &serving(&sip(BOB)));
        assert!(peer.expect("SIP/2.0 480").all(Name::Warning).contains("Forwarding loop"));
        net.assert_clean();
    }
}

#[test]
fn a_code_cannot_forward_to_an_alias() {
    let net = Network::new().with(CAROL, json!({"diversion": true}));
    net.register(CAROL, 600, with(&format!("P-Associated-URI: <tel:{DAVE}>")));
    assert_eq!(key(&net, &format!("*21*{DAVE}#")), "403 Number not allowed.");
    assert!(key(&net, &format!("*21*{BOB}#")).starts_with("603 Forwarding is on."));
}
