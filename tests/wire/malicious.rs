//! The records of malicious calls: who can read them, and what they outlive.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use serde_json::Value;

use crate::scenarios;
use crate::support::{ALICE, BOB, Phone, Server, mmtel};

const ROUTE: &str = "/api/v1/malicious-calls";
pub const PERMANENT: &str =
    r#"{"malicious_identification": {"mode": "permanent"}, "incoming_barring": {"rules": [{}]}}"#;

fn command(server: &Server, arguments: &[&str]) -> (bool, String) {
    let mut command = mmtel();
    let output =
        command.args(["malicious-call", "--admin", &server.admin]).args(arguments).output();
    let output = output.unwrap();
    (output.status.success(), String::from_utf8([output.stdout, output.stderr].concat()).unwrap())
}

fn records(server: &Server, identity: &[&str]) -> Vec<Value> {
    let (_, lines) = command(server, &[&["list", "--json"], identity].concat());
    lines.lines().map(|line| serde_json::from_str(line).expect(line)).collect()
}

/// A call that is barred, and so needs no callee.
pub fn harass(server: &Server, number: &str, subject: &str) {
    let mut caller = Phone::new(server.sip);
    caller.invite(number, &caller.uri(), &[&format!("Referred-By: <sip:{subject}@example.org>")]);
    let refusal = caller.expect("603");
    caller.follow(&refusal, "ACK");
}

#[test]
fn what_sipp_has_identified_is_for_the_operator_alone_and_outlives_a_kill() {
    let mut server = Server::start("sip.workers = 2");
    let (passed, printed) =
        scenarios::run(&server, &["malicious-call", "malicious-identity-request"]);
    assert!(passed, "{printed}");
    server.await_metric("mmtel_mcid_records_total outcome=written", 2);
    server.await_records(4);
    let file = server.path("data/malicious-calls.redb");
    assert_eq!(fs::metadata(&file).unwrap().permissions().mode() & 0o777, 0o600);
    let elsewhere =
        server.log() + &fs::read_to_string(server.path("data/records/calls.jsonl")).unwrap();
    assert!(elsewhere.contains("mcid") && !elsewhere.contains("2025550177"));

    server.stop(libc::SIGKILL);
    server.restart();
    let [invoked, asked] = &records(&server, &["+12025550102"])[..] else { panic!("two records") };
    assert!(invoked["asserted_identity"].as_str().unwrap().ends_with("tel:+12025550101"));
    assert_eq!((&invoked["invocation"], &invoked["privacy"]), (&"in_call".into(), &"id".into()));
    assert_eq!(asked["supplied"]["identity"], "tel:+12025550177");
    asked["local_time"].as_str().unwrap().parse::<jiff::Timestamp>().unwrap();
    assert!(records(&server, &["+12025550101"]).is_empty());
    let (_, table) = command(&server, &["list"]);
    assert!(
        table.starts_with("ID ") && table.ends_with("permanent  tel:+12025550177\n"),
        "{table}"
    );

    let id = invoked["id"].as_str().unwrap();
    assert!(command(&server, &["delete", id]).0);
    assert!(command(&server, &["delete", id]).1.contains("there is no record"));
    assert_eq!(records(&server, &[]).len(), 1);
}

#[test]
fn the_records_need_the_token() {
    let server = Server::start("admin.token = 'a-token-for-this-test'");
    assert_eq!(server.http("GET", ROUTE, &[], "").0, 401);
    assert_eq!(server.http("DELETE", &format!("{ROUTE}/1"), &[], "").0, 401);
    let bearer = [("Authorization", "Bearer a-token-for-this-test")];
    let statuses = ["", "?limit=0", "?after=x", "?identity=%3C"];
    let statuses =
        statuses.map(|query| server.http("GET", &format!("{ROUTE}{query}"), &bearer, "").0);
    assert_eq!(statuses, [200, 400, 400, 400]);
}

#[test]
fn the_oldest_records_make_room_and_the_rest_come_in_pages() {
    let server = Server::start("malicious_identification.max_records = 3");
    [ALICE, BOB].into_iter().for_each(|user| server.provision(user, PERMANENT));
    for (user, subject) in [(BOB, "first"), (BOB, "second"), (ALICE, "third"), (BOB, "fourth")] {
        harass(&server, user, subject);
    }
    server.await_metric("mmtel_mcid_records_total outcome=displaced", 1);
    server.await_log("max_records is reached");

    let page = |after: &str| {
        let (_, body) =
            server.http("GET", &format!("{ROUTE}?identity={BOB}&limit=1&after={after}"), &[], "");
        serde_json::from_str::<Value>(&body).unwrap()
    };
    let first = page("0");
    let last = page(first["next"].as_str().unwrap());
    assert_eq!(first["calls"][0]["referred_by"], "<sip:second@example.org>");
    assert_eq!(last["calls"][0]["referred_by"], "<sip:fourth@example.org>");
    assert!(last["next"].is_null());
}

#[test]
fn a_record_waits_for_a_failing_disk_and_calls_do_not() {
    let mut server = Server::start("");
    server.provision(BOB, PERMANENT);
    server.limit_files(true);
    harass(&server, BOB, "first");
    std::thread::sleep(std::time::Duration::from_millis(300));
    harass(&server, BOB, "second");
    server.await_metric("mmtel_mcid_unsaved", 2);
    assert_eq!(server.metric("mmtel_mcid_records_total"), 0.0);

    server.limit_files(false);
    server.await_metric("mmtel_mcid_unsaved", 0);
    server.stop(libc::SIGKILL);
    server.restart();
    assert_eq!(records(&server, &[]).len(), 2);
}
