//! Service bodies that are malformed or oversized, where the service only removes or passes them.

use super::charge::AOC;
use super::support::*;

const CUG: &str = "application/vnd.etsi.cug+xml";
const CRS: &str = "application/vnd.3gpp.crs+xml";

/// A media type, its limits in bytes and nodes, its service, and a profile with that.
fn kinds() -> [(&'static str, [usize; 2], &'static str, Value); 3] {
    let groups = json!({
        "groups": [{"index": 1, "interlock": "0310:1A2B"}],
        "incoming_access": true,
        "outgoing_access": "permanent",
    });
    [
        (AOC, [16384, 512], "aoc", json!({"advice_of_charge": {"end": true}})),
        (CUG, [4096, 64], "cug", json!({"closed_groups": groups})),
        (CRS, [4096, 64], "crs", json!({"ringing_signal": true})),
    ]
}

/// Each with the status that it gets, and a part of the phrase.
fn bad_bodies([bytes, nodes]: [usize; 2]) -> [(String, u16, String); 4] {
    [
        (format!("<cug>{}</cug>", " ".repeat(bytes)), 413, format!("Over {bytes} Bytes")),
        ("<a>".repeat(nodes) + &"</a>".repeat(nodes), 400, format!("{nodes} Nodes")),
        ("<cug>".into(), 400, "Well-Formed".into()),
        ("<!DOCTYPE cug [<!ENTITY a 'b'>]><cug/>".into(), 400, "Well-Formed".into()),
    ]
}

fn beside_an_offer(media_type: &str, body: &str) -> Extra {
    multipart(&[("application/sdp", &sdp(2, &["sendrecv"])), (media_type, body)])
}

#[test]
fn a_call_with_one_is_refused_with_its_fault_at_either_end() {
    for (media_type, limits, service, profile) in kinds() {
        for user in [ALICE, BOB] {
            let net = Network::new().with(user, profile.clone());
            for (body, status, phrase) in bad_bodies(limits) {
                let refusal = net.dial_with(ALICE, BOB, beside_an_offer(media_type, &body));
                assert!(refusal.expect(status).text().contains(&phrase), "{service}: {phrase}");
                assert_eq!(net.decisions().pop().unwrap(), format!("{service} refused"));
            }
            assert_eq!(net.attempt(ALICE, BOB, audio()), REACHED);
        }
    }
}

#[test]
fn in_a_call_either_partys_is_refused_and_the_call_goes_on() {
    for (media_type, limits, service, profile) in kinds() {
        let net = Network::new().with(ALICE, profile);
        let (alice, bob) = net.connect(ALICE, BOB);
        for (body, status, phrase) in bad_bodies(limits) {
            let requests = [
                alice.send(INVITE, beside_an_offer(media_type, &body)),
                bob.send(INFO, with("").body(media_type, body.as_bytes())),
            ];
            for request in requests {
                assert!(request.expect(status).text().contains(&phrase), "{service}: {phrase}");
            }
        }
        alice.renegotiate(&bob, beside_an_offer(media_type, "<cug/>"), audio());
        // No body keeps a party from hanging up.
        bob.send(BYE, with("").body(media_type, b"<cug>")).expect(200);
        net.run_out();
    }
}

#[test]
fn in_a_call_without_the_service_it_is_for_the_other_party_to_judge() {
    let net = Network::new();
    let (alice, bob) = net.connect(ALICE, BOB);
    for (media_type, ..) in kinds() {
        alice.send(INFO, with("").body(media_type, b"<cug>"));
        assert_eq!(bob.expect(INFO).reply(200).body(), b"<cug>");
    }
    alice.hang_up();
    net.run_out();
}

#[test]
fn the_body_of_a_ringing_signal_goes_where_the_signal_does() {
    let signal = "Alert-Info: <http://example.net/jazz.wav>, <urn:alert:service:crs>";
    for refuses in [false, true] {
        let profile = json!({"ringing_signal": {"refuses_callers": refuses}});
        let net = Network::new().with(BOB, profile).serving_only(BOB);
        net.dial_with(ALICE, BOB, beside_an_offer(CRS, "<fetchAlertInfo/>").and(signal));
        let invite = net.phone(BOB).expect(INVITE);
        assert_eq!(invite.reply(486).part(CRS).is_none(), refuses);
        assert!(invite.sdp().is_some());
        net.run_out();
    }
}
