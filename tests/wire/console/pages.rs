//! An operator's ways through the pages.

use serde_json::json;

use super::browser::{Browser, DOWN, ENTER, TAB, named};
use super::{get, register_bob};
use crate::completion::Network;
use crate::sh::{self, peers::Hss};
use crate::support::redis::Redis;
use crate::support::{ALICE, BOB, CAROL, DOMAIN, Phone, Server};

#[test]
fn forwarding_set_in_the_form_shows_in_the_ladder_of_the_next_call() {
    let hss = Hss::ours("");
    let mut server = sh::start("a", hss.address, "");
    let browser = Browser::open(&server, "subscribers");
    browser.await_text(".empty", "cannot list them");
    browser.write("identity", &format!("nobody at all{ENTER}"));
    browser.await_text("[role=alert]", "is not a number");
    browser.write("identity", &format!("sip:+1-555-0102@{DOMAIN};user=phone{ENTER}"));
    browser.await_text("h1", BOB);
    browser.press("Add rule");
    browser.choose("diversion.rules[0].when[0]", "busy");
    browser.write("diversion.rules[0].to", CAROL);
    browser.press("Create profile");
    browser.await_text("[role=status]", "Saved.");

    // Another node has nothing cached, so its call has to ask the HSS.
    server.stop(libc::SIGTERM);
    browser.await_text("[role=alert]", "The server does not answer.");
    let server = sh::start("b", hss.address, "");
    server.await_metric("mmtel_sh_peer_up", 1);
    let browser = browser.turn_to(&server, "calls");
    browser.await_text(".empty", "No call has come");
    let (mut alice, mut others) = sh::dial(&server, BOB);
    let invite = others.expect("INVITE");
    others.reply(&invite, "486 Busy Here", &[]);
    others.expect("ACK");
    alice.expect("181");
    assert!(alice.complete(&mut others).invite.start().contains(CAROL));

    browser.write("q", &format!("+15550177{ENTER}"));
    browser.await_text(".empty", "No recent call matches");
    browser.write("q", &format!("+1 555 0102{ENTER}"));
    browser.await_text(".calls tbody tr", "answered");
    browser.click(".calls tbody a");
    browser.await_text(".decisions tr", "CFB Forwarding on busy\tdiverted\trule rule1");
    let rungs: Vec<_> =
        browser.texts(".ladder li > :last-child").iter().map(|it| it.replace('\n', " ")).collect();
    let mut rest = rungs.iter();
    for expected in [
        format!("{ALICE} to mmtel: INVITE {BOB}"),
        "mmtel to HSS: UDR".into(),
        "HSS to mmtel: UDA".into(),
        format!("mmtel to {BOB}: INVITE {BOB}"),
        format!("{BOB} to mmtel: 486 Busy Here"),
        format!("mmtel to {CAROL}: INVITE {CAROL};cause=486"),
        format!("{ALICE} to mmtel: BYE"),
    ] {
        assert!(rest.any(|rung| rung.starts_with(&expected)), "no {expected} in {rungs:#?}");
    }
    browser.click(".arrow[title^='486']");
    browser.await_text(".message pre", "SIP/2.0 486 Busy Here");
    browser.press("Simulate this call");
    browser.await_text("[role=status]", &format!("The call is answered by {CAROL}."));

    browser.press("Overview");
    browser.await_text(".tile", "Answered\n100%");
    browser.await_text(".badge.good", "up");
    browser.await_text(".chart:has(rect.green) .legend", "answered");
    assert_eq!(browser.texts("[role=alert]"), [""; 0]);
    drop(hss);
    browser.await_text(".badge.bad", "down");
    browser.await_text(".badge.bad", "not ready");
}

#[test]
fn markup_from_sip_and_from_profiles_shows_as_text() {
    const MARKUP: &str = "<img src=x><u>Eve</u>";
    let server = Server::start("");
    let profile = json!({"incoming_barring": {"rules": [{"id": MARKUP, "allow": true}]}});
    server.provision(BOB, &profile.to_string());
    let (mut eve, mut bob) = (Phone::new(server.sip), Phone::new(server.sip));
    eve.invite(BOB, &bob.uri(), &[&format!("P-Asserted-Identity: \"{MARKUP}\" <tel:{ALICE}>")]);
    let invite = bob.expect("INVITE");
    bob.reply(&invite, &format!("486 {MARKUP}"), &[]);
    let busy = eve.expect("486");
    eve.follow(&busy, "ACK");

    let browser = Browser::open(&server, "calls");
    let shows_it = |selector| {
        browser.await_text(selector, MARKUP);
        assert_eq!(browser.texts("main img, main u"), [""; 0]);
    };
    browser.click(".calls tbody a");
    shows_it(".message pre");
    shows_it(".arrow");
    shows_it(".decisions");
    browser.visit(&format!("subscribers/{BOB}"));
    browser.press("Incoming barring");
    shows_it("summary");
    browser.visit(&format!("simulator?from={MARKUP}&to=1"));
    shows_it("[role=alert]");
    browser.visit(&format!("calls?q={MARKUP}"));
    shows_it(".empty");
}

#[test]
fn the_keyboard_is_enough_and_a_reader_sees_nothing_to_edit() {
    const OPERATOR: &str = "secret-of-the-operator";
    const READER: &str = "secret-of-the-reader";
    let server =
        Server::start(&format!("admin = {{ token = '{OPERATOR}', read_token = '{READER}' }}"));
    let browser = Browser::open(&server, "subscribers");
    let enter = |name: &str, text: &str| {
        browser.tab_to(&named(name));
        browser.keys(&format!("{text}{ENTER}"));
    };
    let follow = |selector: &str| {
        browser.tab_to(selector);
        browser.keys(ENTER);
    };
    enter("token", "wrong");
    browser.await_text("[role=alert]", "not accepted");
    enter("token", OPERATOR);
    enter("identity", BOB);
    follow(&named("diversion.rules+"));
    browser.keys(&format!("{DOWN}{DOWN}{TAB}{CAROL}{ENTER}"));
    browser.await_text("[role=status]", "Saved.");

    follow("main a[href^='#/simulator']");
    browser.await_text("h1", "Simulator");
    browser.keys(&format!("{ALICE}{TAB}{TAB}{DOWN}{DOWN}"));
    follow("main .primary");
    browser.await_text("[role=status]", &format!("The call is answered by {CAROL}."));
    browser.await_text(".decisions tr", "CFNR Forwarding on no reply\tdiverted");
    browser.await_text(".arrow", "CANCEL");

    assert_eq!(sh::call(&server, BOB), BOB);
    follow("nav a[href='#/calls']");
    follow(".calls tbody a");
    browser.tab_to(".arrow");
    browser.await_text(".message pre", "INVITE sip:");
    browser.keys("\u{e010}"); // End
    browser.await_text(".message pre", "SIP/2.0 200");

    follow("#bar button");
    let (path, bearer) = (format!("/api/v1/subscribers/{BOB}"), format!("Bearer {OPERATOR}"));
    let profile = json!({"diversion": {"rules": {"to": CAROL}}, "completion_active": false});
    assert_eq!(
        server.http("PUT", &path, &[("Authorization", &bearer)], &profile.to_string()).0,
        200
    );
    enter("token", READER);
    browser.await_text("#bar", "read-only");
    browser.await_text(".message", "not shown to the read-only role");
    browser.visit(&format!("subscribers/{BOB}"));
    browser.await_text(".record", &format!("Forward to\n{CAROL}"));
    browser.run("document.querySelectorAll('details').forEach(it => it.open = true)", "");
    browser.await_text(".services", "Call waiting\nNot authorised");
    browser.await_text(".flag", "The user's own switch is on:\nNo");
    assert_eq!(browser.texts("main :is(input, select, textarea, button)"), ["Forms", "JSON"]);
}

#[test]
fn a_subscribers_page_has_registration_calls_and_queues() {
    let mut net = Network::start(1, "");
    let browser = Browser::open(&net.callers, &format!("subscribers/{BOB}"));
    browser.await_text("dd", "no REGISTER seen");
    browser.await_text(".empty", "No request to be called back");
    register_bob(&net.callers, &["Expires: 600"]);
    net.wait_for_bob();

    browser.await_text("dl", "Registration\nregistered");
    browser.await_text("dl", &format!("sip:bob@{DOMAIN}\nNow\nin 1 call"));
    browser.await_text(".calls tr", "busy");
    browser.await_text("tr:has(button)", ALICE);
    browser.press("Revoke");
    browser.confirm(true);
    browser.await_text(".empty", "No request to be called back");
    net.await_no_request();
    assert_eq!(get(&net.callers, "completions")["total"], 0);
}

#[test]
fn the_overview_lists_the_nodes_of_a_cluster() {
    let mut redis = Redis::single();
    let [one, other] = [(); 2].map(|()| redis.node(""));
    let browser = Browser::open(&one, "overview");
    browser.await_text("tr", &format!("{} this one\tserving", one.sip));
    browser.await_text("tr", &format!("{}\tserving", other.sip));
    browser.await_text("dl", "Redis\nup");
    redis.stop();
    browser.await_text("dl", "Redis\naway");
}
