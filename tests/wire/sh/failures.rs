//! An HSS that is slow, down or wrong.

use std::sync::atomic::{AtomicU32, Ordering};
use std::thread;

use super::peers::Hss;
use super::relay::Relay;
use super::*;
use crate::faults::{BRISK, Bystander};
use crate::support::{ALICE, BOB, CAROL};

const UDR: u32 = 306;

fn readiness(server: &Server) -> (u16, String) {
    server.http("GET", "/readyz", &[], "")
}

/// Alice's own call to `uri`.
pub fn originate(server: &Server, uri: &str) -> String {
    let (mut caller, mut callee) = (Phone::new(server.sip), Phone::new(server.sip));
    let isc = [
        &*format!("Route: <sip:{};lr>, <{};lr>", server.sip, callee.uri()),
        &format!("P-Served-User: <sip:{ALICE}@{DOMAIN}>;sescase=orig;regstate=reg"),
        &format!("P-Asserted-Identity: <sip:{ALICE}@{DOMAIN}>"),
    ];
    caller.send(caller.next_hop, &caller.compose("INVITE", uri, uri, &isc));
    finish(&mut caller, &mut callee)
}

#[test]
fn no_call_of_a_cached_subscriber_fails_while_the_hss_is_killed_and_restarted() {
    let mut hss = Hss::ours("");
    let server = start("a", hss.address, "");
    let outgoing_barring =
        r#"{"outgoing_barring": {"rules": [{"id": "abroad", "when": ["international"]}]}}"#;
    server.provision(ALICE, outgoing_barring);
    server.provision(BOB, &forward_to(CAROL));
    let rounds = AtomicU32::new(0);
    thread::scope(|scope| {
        let outages = scope.spawn(|| {
            let more_calls = || {
                let goal = rounds.load(Ordering::Relaxed) + 5;
                eventually("more calls", || (rounds.load(Ordering::Relaxed) >= goal).then_some(()));
            };
            for _ in 0..3 {
                more_calls();
                hss.kill();
                server.await_metric("mmtel_sh_peer_up", 0);
                more_calls();
                hss.restart();
                server.await_metric("mmtel_sh_peer_up", 1);
            }
            more_calls();
        });
        while !outages.is_finished() {
            assert_eq!(call(&server, BOB), CAROL);
            assert_eq!(originate(&server, &format!("tel:{CAROL}")), CAROL);
            assert_eq!(originate(&server, "tel:+442079460000"), "603");
            rounds.fetch_add(1, Ordering::Relaxed);
        }
    });
    assert!(server.metric("mmtel_sh_lookups_total result=stale") >= 30.0);
    assert_eq!(server.metric("mmtel_sh_lookups_total result=unavailable"), 0.0);

    // The restarted HSS had no subscriptions, so this arrives only if they were made again.
    start("b", hss.address, "").provision(BOB, BAR_ALL);
    eventually("the change to take effect", || (call(&server, BOB) == "603").then_some(()));
}

#[test]
fn without_the_hss_or_a_cached_profile_the_policy_decides() {
    let mut hss = Hss::ours("");
    hss.kill();
    let server = start("a", hss.address, "");

    let (status, why) = readiness(&server);
    assert!(status == 503 && why.contains(&hss.address.to_string()), "{status} {why}");
    assert_eq!(server.http("GET", "/healthz", &[], "").0, 200);
    assert_eq!(call(&server, BOB), BOB);
    assert_eq!(originate(&server, &format!("tel:{BOB}")), "480");
    assert_eq!(originate(&server, "tel:911"), "911");
    assert_eq!(originate(&server, "urn:service:sos"), "service");
    let json = [("Content-Type", "application/json")];
    assert_eq!(server.http("PUT", &format!("/api/v1/subscribers/{BOB}"), &json, BAR_ALL).0, 503);
    assert!(server.metric("mmtel_sh_lookups_total result=unavailable") >= 2.0);
    server.await_log("the Sh peer is down");

    hss.restart();
    eventually("readiness", || (readiness(&server).0 == 200).then_some(()));
    assert_eq!(originate(&server, &format!("tel:{BOB}")), BOB);
}

#[test]
fn a_relay_that_has_lost_the_hss_leaves_the_cache_and_the_policy() {
    let (mut hss, relay) = (Hss::ours(""), Relay::start());
    relay.connect(hss.address);
    let server = start("a", relay.address, "short_cache_life = '10ms'\nsubscription = '1s'");
    server.provision(BOB, &forward_to(CAROL));
    assert_eq!(call(&server, BOB), CAROL);
    hss.kill();
    relay.await_route(false);

    assert_eq!(originate(&server, &format!("tel:{BOB}")), "480");
    eventually("a stale profile to be used", || {
        assert_eq!(call(&server, BOB), CAROL);
        (server.metric("mmtel_sh_lookups_total result=stale") > 0.0).then_some(())
    });
    assert!(server.metric("mmtel_sh_requests_total result=undelivered") > 0.0);
}

#[test]
fn a_slow_fetch_serves_all_its_calls_and_delays_no_other() {
    let (hss, relay) = (Hss::ours(""), Relay::start());
    relay.connect(hss.address);
    start("writer", hss.address, "").provision(BOB, BAR_ALL);
    let server = start("a", relay.address, "");
    relay.hold(BOB);
    let mut waiting = [(); 5].map(|()| dial(&server, BOB));
    server.await_metric("mmtel_sh_lookups_total result=miss", 5);

    assert_eq!(call(&server, CAROL), CAROL);
    assert!(waiting.iter_mut().all(|(caller, callee)| caller.poll().or(callee.poll()).is_none()));

    relay.release();
    assert_eq!(
        waiting.map(|(mut caller, mut callee)| finish(&mut caller, &mut callee)),
        ["603"; 5]
    );
    assert_eq!(relay.count(UDR, true, &[BOB, "MMTEL-Services"]), 1);
}

#[test]
fn a_registration_has_the_subscriber_read_again() {
    let (hss, relay) = (Hss::ours(""), Relay::start());
    relay.connect(hss.address);
    let server = start("a", relay.address, "");
    assert_eq!(call(&server, BOB), BOB);
    start("writer", hss.address, "").provision(BOB, BAR_ALL);

    let mut scscf = Phone::new(server.sip);
    let (uri, user) = (format!("sip:{}", server.sip), format!("sip:{BOB}@{DOMAIN}"));
    scscf.send(scscf.next_hop, &scscf.compose("REGISTER", &uri, &user, &["Expires: 600"]));
    scscf.expect("200");

    let reads = || relay.count(UDR, true, &[BOB, "MMTEL-Services"]);
    eventually("a second read", || (reads() == 2).then_some(()));
    assert_eq!(call(&server, BOB), "603");
}

#[test]
fn a_corrupt_profile_is_unavailable_logged_and_left_alone() {
    let hss = Hss::ours("");
    // A dataset that claims 124 bytes and has 6.
    let stored = hss.exchange(ALICE, "MMTEL-PSTN-ISDN-CS-BINARY", Some("AAEAfAAA"));
    let server = start("a", hss.address, "format = 'binary'");

    assert_eq!(originate(&server, &format!("tel:{BOB}")), "480");
    let line = server.await_log("corrupt profile in the HSS");
    assert!(line.contains("dataset") && !line.contains(ALICE), "{line}");
    assert_eq!(server.metric("mmtel_sh_corrupt_profiles_total"), 1.0);

    let json = [("Content-Type", "application/json")];
    let (status, why) = server.http("PUT", &format!("/api/v1/subscribers/{ALICE}"), &json, BAR_ALL);
    assert!(status >= 400 && why.contains("corrupt"), "{status} {why}");
    assert_eq!(hss.exchange(ALICE, "MMTEL-PSTN-ISDN-CS-BINARY", None), stored);
}

#[test]
fn a_lab_keeps_its_profiles_in_the_store_and_needs_no_hss_for_them() {
    let mut hss = Hss::ours("");
    let server = start("a", hss.address, "profiles = 'store'");
    server.await_log("profiles stay in the store");
    server.provision(BOB, &forward_to(CAROL));
    assert_eq!(call(&server, BOB), CAROL);
    assert_eq!(std::fs::read_to_string(hss.path("data.jsonl")).unwrap(), "");

    hss.kill();
    server.await_metric("mmtel_sh_peer_up", 0);
    assert_eq!(originate(&server, &format!("tel:{BOB}")), BOB);
    assert_eq!(readiness(&server).0, 200);
}

#[test]
fn calls_whose_profile_never_comes_follow_the_policy_and_leave_nothing() {
    let (hss, relay) = (Hss::ours(""), Relay::start());
    relay.connect(hss.address);
    let sh = format!("peers = ['{}'], origin_host = 'a.{DOMAIN}', timeout = '2s'", relay.address);
    let server = Server::start(&format!("{BRISK}sh = {{ {sh} }}"));
    let bystander = Bystander::new(&server);
    relay.hold(ALICE);

    thread::scope(|scope| {
        scope.spawn(|| assert_eq!(call(&server, ALICE), ALICE));
        scope.spawn(|| assert_eq!(originate(&server, &format!("tel:{BOB}")), "480"));
        Bystander::new(&server).hang_up();
    });
    assert!(server.metric("mmtel_sh_requests_total result=unanswered") > 0.0);
    relay.release();
    bystander.assert_unharmed(&server);
}
