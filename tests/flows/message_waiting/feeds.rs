//! The voicemail system's side.

use super::*;
use crate::sim::SERVER;

#[test]
fn a_notify_as_asterisk_sends_it_feeds_the_user_in_its_request_uri() {
    let net = network(2);
    let body = format!("{}Message-Account: sip:*97@{PEER}\r\n", waiting(3));
    let uri = format!("sip:{BOB}@{SERVER}");
    let response = feed_with(&net, "NOTIFY", &uri, "Subscription-State: terminated", &body);
    assert_eq!(response.status(), 200);
    let (line, new) = subscribe(&net, BOB);
    assert_eq!(new, 3);
    unsubscribe(&line);
    net.run_out();
}

#[test]
fn a_feed_is_acknowledged_only_once_it_is_on_the_disk() {
    let net = network(1);
    let (peer, lines) = (Peer::new(&net), format!("{EVENT}\nContent-Type: {SUMMARY}"));
    peer.request("NOTIFY", &sip(BOB), &lines, waiting(1).as_bytes());
    peer.expect_nothing();
    flush(&net);
    peer.expect("SIP/2.0 200");

    peer.request("NOTIFY", &sip(BOB), &lines, waiting(2).as_bytes());
    net.wait(21);
    flush(&net);
    let last = peer.packets().pop().unwrap().1;
    assert!(last.bytes.starts_with(b"SIP/2.0 504"));
    net.run_out();
}

#[test]
fn a_publication_is_refreshed_changed_and_removed_by_its_entity_tag() {
    let net = network(1);
    let (line, _) = subscribe(&net, BOB);
    let publish = |tag: &str, seconds: u32, body: &str| {
        net.wait(2);
        let condition = if tag.is_empty() { "".into() } else { format!("SIP-If-Match: {tag}") };
        feed_with(&net, "PUBLISH", BOB, &format!("Expires: {seconds}\n{condition}"), body)
    };
    let tag_of = |response: Message| response.header(Name::SipEtag).unwrap().to_owned();

    let first = tag_of(publish("", 10, &waiting(1)));
    assert_eq!(told(&line), 1);
    let refreshed = tag_of(publish(&first, 100, ""));
    net.wait(50);
    net.phone(BOB).expect_nothing();
    assert_eq!(publish(&first, 100, &waiting(9)).status(), 412);
    let changed = tag_of(publish(&refreshed, 100, &waiting(2)));
    assert_eq!(told(&line), 2);
    assert_eq!(publish(&changed, 0, "").all(Name::Expires), "0");
    assert_eq!(told(&line), 0);

    publish("", 30, &waiting(3));
    assert_eq!(told(&line), 3);
    net.wait(30);
    assert_eq!(told(&line), 0);
    unsubscribe(&line);
    assert!(stored(&net).is_empty());
    net.run_out();
}

#[test]
fn a_bad_feed_is_refused_and_the_summary_stays() {
    let net = network(1);
    feed(&net, BOB, 1);
    for (method, user, lines, body, status) in [
        ("NOTIFY", BOB, "", "Messages-Waiting: perhaps", 400),
        ("NOTIFY", BOB, "", "", 400),
        ("PUBLISH", BOB, "", "", 400),
        ("PUBLISH", BOB, "SIP-If-Match: a, b", "", 400),
        ("PUBLISH", BOB, "SIP-If-Match: a", "", 412),
        ("NOTIFY", BOB, "Content-Type: text/plain", &waiting(2)[..], 415),
        ("NOTIFY", BOB, "", &(waiting(2) + &"X: y\r\n".repeat(2000)), 413),
        ("NOTIFY", CAROL, "", &waiting(2), 403),
    ] {
        let refusal = feed_with(&net, method, user, lines, body);
        assert_eq!(refusal.status(), status, "{method} {lines}");
        assert!(refusal.has(Name::Warning));
    }
    let (line, new) = subscribe(&net, BOB);
    assert_eq!(new, 1);
    unsubscribe(&line);
    net.run_out();
}

#[test]
fn only_a_named_sender_feeds_and_never_a_phone() {
    // The operator has carelessly named the whole network, with its phones and its S-CSCF.
    let senders = ["192.0.2.0/24", &sip(PSAP)].map(|it| it.to_owned().try_into().unwrap());
    let net = Network::configured(|settings| settings.message_waiting.senders = senders.into());
    let net = net.with(BOB, has_the_service());
    let summary = || with(EVENT).body(SUMMARY, waiting(1).as_bytes());
    for (method, user) in [(NOTIFY, BOB), (PUBLISH, BOB), (NOTIFY, ALICE)] {
        let claim = summary().and(&format!("From: <{}>", sip(PSAP)));
        net.phone(user).send(method, BOB, claim).expect(403);
    }
    let proxied = format!("Via: SIP/2.0/UDP {PEER};branch=z9hG4bKa, SIP/2.0/UDP h;branch=z9hG4bKb");
    assert_eq!(feed_with(&net, "NOTIFY", BOB, &proxied, &waiting(1)).status(), 403);
    assert!(stored(&net).is_empty());

    let vouched_for = net.phone(PSAP).send(PUBLISH, BOB, summary());
    net.pass(MOMENT);
    flush(&net);
    vouched_for.expect(200);

    let nobody_named = Network::new().with(BOB, has_the_service());
    assert_eq!(feed_with(&nobody_named, "NOTIFY", BOB, "", &waiting(1)).status(), 403);
}
