//! `--json`: standard output is JSON and nothing else, also when the command fails.

use std::fs;

use serde_json::{Value, json};

use crate::commands::outcome;
use crate::support::{ALICE, BOB, Server, mmtel};

fn text(server: &Server, line: &str) -> (Option<i32>, String, String) {
    let mut command = mmtel();
    command.args(line.split(' ')).env("MMTEL_ADMIN", &server.admin);
    outcome(command.current_dir(server.path("")))
}

/// The exit code, and every value that was printed.
fn run(server: &Server, line: &str) -> (i32, Vec<Value>) {
    let (code, printed, _) = text(server, &format!("{line} --json"));
    let values = serde_json::Deserializer::from_str(&printed).into_iter();
    (code.unwrap(), values.map(|value| value.expect(&printed)).collect())
}

#[test]
fn commands_print_their_data_as_json() {
    let server = Server::start("");
    fs::write(server.path("good.csv"), format!("identity,message_waiting\n{BOB},on\n")).unwrap();
    fs::write(server.path("profile"), r#"{"hold": true}"#).unwrap();
    let report =
        json!({"rows": 1, "new": 1, "bad": 0, "applied": 1, "problems": [], "warnings": []});
    for (line, expected) in [
        (format!("subscriber set {ALICE} profile"), json!([{"identity": ALICE, "warnings": []}])),
        (format!("subscriber get {ALICE}"), json!([{"hold": true}])),
        (
            "subscriber export".into(),
            json!([{"version": 1, "identity": ALICE, "profile": {"hold": true}}]),
        ),
        ("subscriber import good.csv".into(), json!([report])),
        ("subscriber list".into(), json!([{"identity": ALICE}, {"identity": BOB}])),
        ("profile convert profile".into(), json!([{"hold": true}])),
        ("check --config mmtel.toml".into(), json!([{"valid": true, "checked": ["mmtel.toml"]}])),
    ] {
        let (code, printed) = run(&server, &line);
        assert_eq!((code, Value::from(printed)), (0, expected), "{line}");
    }

    assert_eq!(run(&server, &format!("messages set {BOB} 3/1")).1[0]["messages"][0]["new"], 3);
    let for_people = "waiting: yes\nvoice: 3 new (0 urgent), 1 old (0 urgent)\nsubscriptions: 0\n";
    assert_eq!(text(&server, &format!("messages get {BOB}")).1, for_people);
    assert_eq!(text(&server, "profile convert profile").0, Some(2));

    fs::write(server.path("bad.csv"), format!("identity,waiting\n{BOB},perhaps\n")).unwrap();
    let (code, printed) = run(&server, "subscriber import bad.csv");
    assert_eq!((code, &printed[0]["problems"][0]["source"]), (1, &json!("bad.csv, line 2")));
    let (code, printed) = run(&server, "check --config bad.csv");
    assert_eq!((code, &printed[0]["valid"]), (1, &json!(false)));
}

#[test]
fn a_login_is_converted_to_the_hash_that_a_server_of_that_domain_makes() {
    let server = Server::start("sip.domain = 'ims.example.org'");
    let profile = r#"{"access": {"ut_login": "bob:long enough"}}"#;
    fs::write(server.path("profile"), profile).unwrap();
    server.provision(BOB, profile);
    let stored = run(&server, &format!("subscriber get {BOB}"));
    assert_eq!(run(&server, "profile convert profile --domain ims.example.org"), stored);
    assert_ne!(run(&server, "profile convert profile"), stored);
}
