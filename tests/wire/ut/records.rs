//! A user's completion requests, by HTTP and by xcap-diff.

use super::*;
use crate::completion::Network;
use crate::support::Phone;

#[test]
fn the_url_in_the_486_resolves_and_a_subscriber_hears_of_each_change() {
    let mut net = Network::start(1, &format!("{UT}root = '/xcap'"));
    let (phone, index) =
        (Handset::of(&net.callers, ALICE), format!("org.3gpp.ccrr/users/tel:{ALICE}/index"));
    let bobs = Handset::of(&net.callers, BOB);
    let fetch = || phone.request("GET", &format!("{}/{index}", phone.root), None).is(200);
    let mut watcher = Phone::new(net.callers.sip);
    let (uri, asserted) =
        (format!("sip:{ALICE}@{DOMAIN}"), format!("P-Asserted-Identity: <tel:{ALICE}>"));
    let lines = ["Event: xcap-diff", "Content-Type: application/resource-lists+xml", &asserted];
    let list = format!(
        "<resource-lists xmlns='urn:ietf:params:xml:ns:resource-lists'>\
         <list><entry uri='{index}'/></list></resource-lists>"
    );
    let head = watcher.compose("SUBSCRIBE", &uri, &uri, &lines);
    let head = head.replace("Content-Length: 0", &format!("Content-Length: {}", list.len()));
    watcher.send(watcher.next_hop, &(head + &list));
    watcher.expect("200");
    let mut hears_of = |answer: &Answer| {
        let notify = watcher.expect("NOTIFY");
        watcher.reply(&notify, "200 OK", &[]);
        assert!(notify.text.contains(&format!("xcap-root=\"{}/\"", phone.root)), "{}", notify.text);
        assert!(
            notify.text.contains(&format!("new-etag={}", answer.header("ETag"))),
            "{}",
            notify.text
        );
    };
    hears_of(&fetch());

    net.carol.invite(BOB, &net.bob.uri(), &[]);
    let talk = net.carol.be_answered(&mut net.bob);
    let url = net.find_bob_busy();
    let entry = phone.request("GET", &url, None).is(200);
    assert!(entry.body.starts_with("<cc-entry id="), "{entry:?}");
    assert!(entry.body.contains(&format!("<called-URI>tel:{BOB}</called-URI>")), "{entry:?}");
    hears_of(&entry);
    phone.request("DELETE", &url, None).is(405);
    bobs.request("GET", &url, None).is(403);
    let own = bobs.request("GET", &format!("{}/{}", bobs.root, index.replace(ALICE, BOB)), None);
    assert!(!own.is(200).body.contains("cc-entry"));

    net.carol.hang_up(&talk, &mut net.bob);
    net.be_recalled();
    phone.request("GET", &url, None).is(404);
    hears_of(&fetch());
}

#[test]
fn the_completion_element_shows_the_timer_and_switches_the_service() {
    let mut net = Network::start(1, &format!("t3 = '40m'\n{UT}"));
    let (phone, element) = (Handset::of(&net.callers, ALICE), "simservs/communication-completion");
    let shown = phone.get(element).is(200).body;
    assert!(shown.contains("<CCBS-CC-T3-timer>40<") && !shown.contains("CCNR"), "{shown}");

    phone.put(element, "<communication-completion active=\"false\"/>").is(200);
    assert_eq!(phone.get(element).body, shown.replace("true", "false"));
    net.dial_bob();
    let invite = net.bob.expect("INVITE");
    net.bob.reply(&invite, "486 Busy Here", &[]);
    net.bob.expect("ACK");
    let busy = net.alice.expect("486");
    net.alice.follow(&busy, "ACK");
    assert!(busy.headers("Content-Type").is_empty(), "{}", busy.text);

    phone.put(&format!("{element}/@active"), "true").is(200);
    net.wait_for_bob();
}
