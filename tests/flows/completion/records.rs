//! The request records, as a phone that subscribes to them by xcap-diff sees them.

use super::*;
use crate::services::completion::Notice;
use crate::xcap::diff::LIST_TYPE;

const EVENT: &str = "Event: xcap-diff";

fn records_of(user: &str) -> String {
    format!("org.3gpp.ccrr/users/tel:{user}/index")
}

fn first_entry() -> String {
    records_of(ALICE) + "/~~/cc-records/cc-entry%5B1%5D"
}

fn list(lines: &str, uris: &[&str]) -> Extra {
    let entries: String = uris.iter().map(|uri| format!("<entry uri='{uri}'/>")).collect();
    let namespace = "urn:ietf:params:xml:ns:resource-lists";
    let body =
        format!("<resource-lists xmlns='{namespace}'><list>{entries}</list></resource-lists>");
    with(EVENT).and(lines).body(LIST_TYPE, body.as_bytes())
}

fn subscribe(net: &Network, user: &str, extra: Extra) -> Outgoing {
    net.phone(user).send(SUBSCRIBE, "sip:xcap@ims.example.net", extra)
}

/// Answers the next NOTIFY, and gives its body.
#[track_caller]
fn notified(line: &Line, state: &str) -> String {
    let notify = line.expect(NOTIFY);
    assert!(notify.reply(200).all(Name::SubscriptionState).starts_with(state), "{:?}", *notify);
    notify.body_text()
}

/// An attribute of the first report in a body.
#[track_caller]
fn attribute(body: &str, name: &str) -> Option<String> {
    let document = roxmltree::Document::parse(body).unwrap();
    assert!(
        document.root_element().has_tag_name(("urn:ietf:params:xml:ns:xcap-diff", "xcap-diff"))
    );
    document.root_element().first_element_child()?.attribute(name).map(String::from)
}

/// Gives the line, and the body of the first NOTIFY.
#[track_caller]
fn watch(net: &Network, uri: &str) -> (Line, String) {
    let line = subscribe(net, ALICE, list("", &[uri])).expect(200).line();
    let body = notified(&line, "active;expires=3600");
    (line, body)
}

#[track_caller]
fn unsubscribe(line: &Line) {
    line.send(SUBSCRIBE, with(EVENT).and("Expires: 0")).expect(200);
    notified(line, "terminated;reason=timeout");
}

#[test]
fn the_entity_tags_follow_a_request_and_no_faster_than_every_five_seconds() {
    let net = automatic(|_| {});
    let (line, first) = watch(&net, &records_of(ALICE));
    assert_eq!(attribute(&first, "sel").unwrap(), records_of(ALICE));
    assert_eq!(attribute(&first, "previous-etag"), None);

    let dave = wait_for_bob(&net);
    net.wait(3);
    net.phone(ALICE).expect_nothing();
    net.wait(2);
    let second = notified(&line, "active");
    assert_eq!(attribute(&second, "previous-etag"), attribute(&first, "new-etag"));
    assert_ne!(attribute(&second, "new-etag"), attribute(&first, "new-etag"));

    // The recall changes the queue, but not the records.
    free_bob(&net, &dave);
    complete(&net, &accept_recall(&net, ALICE), BOB);
    net.wait(5);
    let third = notified(&line, "active");
    assert_eq!(attribute(&third, "previous-etag"), attribute(&second, "new-etag"));
    assert_eq!(attribute(&third, "new-etag"), attribute(&first, "new-etag"));
    unsubscribe(&line);
    net.run_out();
}

#[test]
fn an_entry_comes_and_goes_and_names_whom_it_reached_unless_that_is_private() {
    for (alice, bob, reached, shown) in [
        (json!({}), json!({}), BOB, true),
        (json!({}), forwards(&[], CAROL), CAROL, true),
        (json!({}), json!({"tir": {"mode": "permanent"}}), BOB, false),
        (json!({"tip": false}), json!({}), BOB, false),
    ] {
        let net = automatic(|_| {}).with(ALICE, merged(completes(), alice)).with(BOB, bob);
        let (line, first) = watch(&net, &first_entry());
        assert_eq!(attribute(&first, "sel"), None);
        let (_, dave) = net.connect(reached, DAVE);
        let call = net.dial(ALICE, BOB);
        net.phone(reached).expect(INVITE).reply(486);
        (reached != BOB).then(|| call.expect(181));
        let pointer = call.expect(486).all(Name::ContentType);

        net.wait(5);
        let entry = notified(&line, "active");
        let id = entry.split_once("<cc-entry id=\"").unwrap().1.split('"').next().unwrap();
        assert!(pointer.contains(id), "{pointer} {entry}");
        assert!(entry.contains(&format!("<orig-URI>tel:{ALICE}<")), "{entry}");
        assert!(entry.contains(&format!("<called-URI>tel:{BOB}<")), "{entry}");
        assert_eq!(entry.contains("term-URI"), shown, "{entry}");
        assert_eq!(entry.contains(&format!("<term-URI>tel:{reached}<")), shown, "{entry}");

        net.input(crate::engine::Input::Notice(Notice::Revoke(
            u64::from_str_radix(id, 16).unwrap(),
        )));
        net.wait(5);
        assert_eq!(attribute(&notified(&line, "active"), "exists").unwrap(), "false");
        unsubscribe(&line);
        dave.hang_up();
        net.run_out();
    }
}

#[test]
fn nobody_learns_of_another_users_requests_or_of_who_waits_for_them() {
    let net = automatic(|_| {});
    let alices = records_of(ALICE);
    subscribe(&net, BOB, list("", &[&alices])).expect(403);
    let posing = format!("From: <{}>", sip(ALICE));
    subscribe(&net, BOB, list(&posing, &[&alices])).expect(403);

    let line = subscribe(&net, BOB, list("", &[&alices, "org.3gpp.ccrr/"])).expect(200).line();
    let first = notified(&line, "active");
    assert!(first.contains(&BOB[1..]) && !first.contains(&ALICE[1..]), "{first}");
    line.send(SUBSCRIBE, list("", &[&alices])).expect(403);

    let dave = wait_for_bob(&net);
    net.wait(10);
    net.phone(BOB).expect_nothing();
    unsubscribe(&line);
    free_bob(&net, &dave);
    complete(&net, &accept_recall(&net, ALICE), BOB);
    net.run_out();
}

#[test]
fn a_refresh_gets_the_whole_state_but_never_overtakes_a_notify() {
    let net = automatic(|_| {});
    let line = subscribe(&net, ALICE, list("Expires: 99999", &[&first_entry()])).expect(200).line();
    let unanswered = line.expect(NOTIFY);
    assert_eq!(unanswered.all(Name::SubscriptionState), "active;expires=7200");

    line.send(SUBSCRIBE, list("Expires: 60", &[&records_of(ALICE)])).expect(200);
    net.phone(ALICE).expect_nothing();
    unanswered.reply(200);
    assert!(attribute(&notified(&line, "active;expires=60"), "new-etag").is_some());

    net.wait(60);
    assert_eq!(notified(&line, "terminated;reason=timeout"), "");
    line.send(SUBSCRIBE, with(EVENT)).expect(481);
    net.run_out();
}

#[test]
fn a_failed_notify_or_a_ninth_subscription_ends_one() {
    let net = automatic(|_| {});
    let line = subscribe(&net, ALICE, list("", &[&records_of(ALICE)])).expect(200).line();
    line.expect(NOTIFY).reply(481);
    net.wait(1);
    line.send(SUBSCRIBE, with(EVENT)).expect(481);

    let lines: Vec<_> = (0..8).map(|_| watch(&net, &records_of(ALICE)).0).collect();
    let ninth = subscribe(&net, ALICE, list("", &[&records_of(ALICE)])).expect(200).line();
    notified(&ninth, "active");
    notified(&lines[0], "terminated;reason=rejected");
    lines[1..].iter().chain([&ninth]).for_each(unsubscribe);
    net.run_out();
}

#[test]
fn a_bad_subscription_is_refused_and_another_servers_is_passed_on() {
    let net = automatic(|_| {});
    let own = records_of(ALICE);
    let many: Vec<_> = (1..=17).map(|at| format!("{own}/~~/*/*%5B{at}%5D")).collect();
    for (extra, status) in [
        (list("Accept: application/pidf+xml", &[&own]), 406),
        (with(EVENT).body("text/plain", own.as_bytes()), 415),
        (with(EVENT).body(LIST_TYPE, own.as_bytes()), 400),
        (list("", &Vec::from_iter(many.iter().map(String::as_str))), 400),
    ] {
        subscribe(&net, ALICE, extra).expect(status);
    }

    let theirs = net.phone(ALICE).send(SUBSCRIBE, CAROL, list("", &["resource-lists/"]));
    net.phone(CAROL).expect(SUBSCRIBE).reply(489);
    theirs.expect(489);
    net.run_out();
}

#[test]
fn a_user_who_has_switched_completion_off_makes_no_request() {
    let net =
        automatic(|_| {}).with(ALICE, merged(completes(), json!({"completion_active": false})));
    assert!(!find_busy(&net, ALICE).has(Name::Date));
    assert_eq!(net.queue(ALICE, Side::Caller), []);
    net.run_out();
}
