//! The metrics, the call records and the log.

use std::fs;

use serde_json::{Value, json};

use crate::support::{ALICE, BOB, CAROL, Phone, Server, eventually};

const FORWARD_ON_BUSY: &str =
    r#"{"diversion": {"rules": [{"id": "busy-+15550103", "when": ["busy"], "to": "+15550103"}]}}"#;
const BAR_ALL: &str = r#"{"incoming_barring": {"rules": [{"id": "all"}]}}"#;

fn phones(server: &Server) -> (Phone, Phone) {
    (Phone::new(server.sip), Phone::new(server.sip))
}

fn forward_on_busy(server: &Server) {
    let (mut caller, mut callee) = phones(server);
    server.provision(BOB, FORWARD_ON_BUSY);
    caller.invite(BOB, &callee.uri(), &[]);
    let invite = callee.expect("INVITE");
    callee.reply(&invite, "486 Busy Here", &[]);
    callee.expect("ACK");
    caller.expect("181");
    caller.complete(&mut callee);
}

fn be_barred(server: &Server, user: &str, headers: &[&str]) {
    let (mut caller, callee) = phones(server);
    server.provision(user, BAR_ALL);
    caller.invite(
        user.trim_start_matches("sip:").split('@').next().unwrap(),
        &callee.uri(),
        headers,
    );
    let refusal = caller.expect("603");
    caller.follow(&refusal, "ACK");
}

#[test]
fn the_gauges_follow_calls_and_return_to_zero() {
    let server = Server::start("sip.workers = 2");
    let (mut caller, mut callee) = phones(&server);
    let calls = [0; 6].map(|_| {
        caller.invite(BOB, &callee.uri(), &[]);
        caller.be_answered(&mut callee)
    });
    server.await_metric("mmtel_calls_active", 6);
    assert!(server.metric("mmtel_transactions_active") > 0.0);

    calls.iter().for_each(|call| _ = caller.hang_up(call, &mut callee));
    server.await_metric("mmtel_calls_active", 0);
    server.await_metric("mmtel_transactions_active", 0);
    assert_eq!(server.metric("mmtel_calls_total outcome=answered"), 6.0);
}

#[test]
fn calls_services_delay_and_messages_are_counted_without_any_identity() {
    let server = Server::start("");
    forward_on_busy(&server);
    be_barred(&server, CAROL, &[]);

    for (selector, value) in [
        ("mmtel_calls_total outcome=answered", 1),
        ("mmtel_calls_total outcome=barred", 1),
        ("mmtel_calls_total", 2),
        ("mmtel_services_invoked_total service=cfb outcome=diverted", 1),
        ("mmtel_services_invoked_total service=icb outcome=barred", 1),
        ("mmtel_setup_seconds_count", 2),
        ("mmtel_sip_messages_total direction=received method=INVITE kind=request", 2),
        ("mmtel_sip_messages_total direction=sent method=INVITE kind=request", 2),
        ("mmtel_sip_messages_total direction=sent method=INVITE kind=6xx", 1),
        ("mmtel_records_written_total", 4),
        ("mmtel_errors_total", 0),
    ] {
        server.await_metric(selector, value);
    }
    let (_, page) = server.http("GET", "/metrics", &[], "");
    for series in page.lines().filter(|line| !line.starts_with('#')) {
        let (name, _value) = series.rsplit_once(' ').unwrap();
        assert!(name.starts_with("mmtel_") && !name.contains("555"), "{series}");
    }
}

#[test]
fn retransmissions_are_sent_by_the_clock_and_counted_both_ways() {
    let server = Server::start("");
    let (caller, silent) = phones(&server);
    let options = caller.options(server.sip);
    (0..3).for_each(|_| caller.send(caller.next_hop, &options));
    server.await_metric("mmtel_sip_retransmissions_total direction=received", 2);

    let answers = server.metric("mmtel_sip_retransmissions_total direction=sent");
    caller.invite(BOB, &silent.uri(), &[]);
    let sent = || server.metric("mmtel_sip_retransmissions_total direction=sent");
    eventually("two repeats of the INVITE", || (sent() >= answers + 2.0).then_some(()));
}

#[test]
fn each_leg_of_a_diverted_call_has_one_start_one_end_and_one_record() {
    let mut server = Server::start("");
    forward_on_busy(&server);
    for (role, legs) in [("incoming", 1), ("outgoing", 2)] {
        server.await_metric(&format!("mmtel_legs_ended_total role={role}"), legs);
        server.await_metric(&format!("mmtel_legs_started_total role={role}"), legs);
    }
    server.stop(libc::SIGTERM);

    let mut records = server.await_records(0);
    records.sort_by_key(|record| record["leg"].as_u64());
    let column = |name| records.iter().map(|record| record[name].clone()).collect::<Value>();
    assert_eq!(column("role"), json!(["incoming", "outgoing", "outgoing"]));
    assert_eq!(column("outcome"), json!(["answered", "busy", "answered"]));
    assert_eq!(column("served_user"), json!([0; 3].map(|_| format!("tel:{BOB}"))));
    assert!(records.iter().all(|record| record["icid"] == records[0]["icid"]));
    assert!(records[0]["icid"].as_str().unwrap().starts_with("icid-"));
    assert!(records[2]["target"].as_str().unwrap().contains(CAROL));
    let decisions = records[0]["decisions"].as_array().unwrap();
    let diversion = decisions.iter().find(|decision| decision["service"] == "cfb").unwrap();
    assert_eq!([&diversion["rule"], &diversion["outcome"]], ["busy-+15550103", "diverted"]);
}

#[test]
fn records_are_rotated_and_only_the_newest_files_are_kept() {
    let mut server =
        Server::start("records = { path = 'calls', max_file_bytes = 2000, keep_files = 2 }");
    (0..20).for_each(|_| be_barred(&server, BOB, &[]));
    server.await_metric("mmtel_records_written_total", 20);
    server.stop(libc::SIGTERM);

    let mut files: Vec<_> = fs::read_dir(server.path("calls")).unwrap().flatten().collect();
    files.retain(|file| file.file_name() != "events.jsonl");
    files.sort_by_key(fs::DirEntry::file_name);
    assert_eq!(files.len(), 3);
    assert!(files[0].file_name() != "calls-000001.jsonl" && files[2].file_name() == "calls.jsonl");
    let mut ends = Vec::new();
    for text in files.iter().map(|file| fs::read_to_string(file.path()).unwrap()) {
        assert!((1..=2000).contains(&text.len()));
        let records = text.lines().map(|line| serde_json::from_str::<Value>(line).unwrap());
        ends.extend(
            records.map(|it| it["ended"].as_str().unwrap().parse::<jiff::Timestamp>().unwrap()),
        );
    }
    assert!(ends.is_sorted());
}

#[test]
fn records_that_cannot_be_written_are_counted_and_calls_go_on() {
    let server = Server::start("");
    let folder = server.path("data/records");
    fs::remove_dir_all(&folder).unwrap();
    fs::write(&folder, "in the way").unwrap();
    forward_on_busy(&server);
    server.await_metric("mmtel_records_dropped_total", 3);
    server.await_log("call records are being lost");

    fs::remove_file(&folder).unwrap();
    be_barred(&server, BOB, &[]);
    assert_eq!(server.await_records(1)[0]["outcome"], "barred");
}

#[test]
fn records_can_be_turned_off() {
    let mut server = Server::start("records.enabled = false");
    forward_on_busy(&server);
    server.stop(libc::SIGTERM);
    assert!(!server.path("data/records").exists());
}

/// The whole log of a run in which identities come by every way we can think of.
fn eventful_log(settings: &str) -> String {
    let mut server = Server::start(&format!("log = {{ level = 'debug', {settings} }}"));
    forward_on_busy(&server);
    be_barred(&server, "sip:roberta.jones@ims.example.net", &[]);
    let (mut phone, user) = (Phone::new(server.sip), format!("tel:{ALICE}"));
    phone.send(phone.next_hop, &phone.compose("REGISTER", "sip:mmtel", &user, &["Expires: 60"]));
    phone.expect("200");
    phone.send(phone.next_hop, &phone.compose("INVITE", &user, &user, &["Route: <+15550101"]));
    phone.expect("400");
    server.http(
        "PUT",
        "/api/v1/subscribers/+15550103",
        &[("Content-Type", "application/json")],
        "{",
    );
    server.stop(libc::SIGTERM);
    server.log()
}

#[test]
fn no_number_or_user_name_reaches_the_log_unless_masking_is_off() {
    for format in ["text", "json"] {
        let log = eventful_log(&format!("format = '{format}'"));
        assert!(
            ["cfb", "icb", "registration", "malformed"].iter().all(|it| log.contains(it)),
            "{log}"
        );
        assert!(!log.contains("555010") && !log.contains("roberta.jones"), "{log}");
    }
    let log = eventful_log("mask_numbers = false");
    assert!([ALICE, BOB, CAROL, "roberta.jones"].iter().all(|it| log.contains(it)), "{log}");
}

#[test]
fn a_decision_is_logged_with_its_rule_and_a_peers_text_stays_text() {
    let server = Server::start("log.format = 'json'");
    let (mut caller, callee) = phones(&server);
    server.provision(BOB, BAR_ALL);
    let route = format!("Route: <sip:{};lr>, <{};lr>", server.sip, callee.uri());
    caller.call(BOB, &[&route, "P-Charging-Vector: icid-value=\"a\\\",\\\"level\\\":\r\n \\\"b\""]);
    caller.expect("603");

    let line: Value = serde_json::from_str(&server.await_log("decision")).unwrap();
    let fields = ["level", "service", "rule", "outcome", "user"].map(|name| &line[name]);
    assert_eq!(fields, ["INFO", "icb", "all", "barred", "tel:+15****02"]);
    assert!(line["clause"].as_str().unwrap().starts_with("TS 24.611"));
    assert!(line["icid"].as_str().unwrap().contains("level"), "{line}");
}

#[test]
fn a_flood_of_bad_input_is_all_counted_but_only_partly_logged() {
    let mut server = Server::start("");
    let phone = Phone::new(server.sip);
    (0..200).for_each(|_| phone.send(phone.next_hop, "nonsense"));
    server.await_metric("mmtel_errors_total kind=malformed", 200);
    server.stop(libc::SIGTERM);
    assert!((10..100).contains(&server.log().matches("malformed").count()), "{}", server.log());
}
