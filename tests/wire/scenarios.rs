//! The SIPp scenarios of scenarios/, as a user runs them.

use std::fs;
use std::process::Command;

use crate::support::{Ports, Server, eventually};

const SCENARIOS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/scenarios");
const ALICE: &str = "/api/v1/subscribers/+12025550101";
const BOB: &str = "/api/v1/subscribers/+12025550102";

/// Whether the command succeeded, and what it printed.
pub fn run(server: &Server, arguments: &[&str]) -> (bool, String) {
    run_on(&Ports::reserve(), server, arguments)
}

fn run_on(ports: &Ports, server: &Server, arguments: &[&str]) -> (bool, String) {
    let mut command = Command::new(format!("{SCENARIOS}/run"));
    command.args(["--server", &server.sip.to_string(), "--admin", &server.admin]);
    let output = command.args(["--port", &ports.first.to_string()]).args(arguments).output();
    let output = output.expect("scripts/test installs what scenarios/run needs");
    let printed = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into();
    (output.status.success(), printed)
}

/// Checks that the service has acted, according to both the metrics and the call records.
#[track_caller]
fn assert_reported(server: &Server, service: &str) {
    let has_acted = |record: &serde_json::Value| {
        record["decisions"]
            .as_array()
            .is_some_and(|all| all.iter().any(|it| it["service"] == service))
    };
    eventually(&format!("{service} in the metrics and the call records"), || {
        let count = server.metric(&format!("mmtel_services_invoked_total service={service}"));
        (count > 0.0 && server.await_records(1).iter().any(has_acted)).then_some(())
    });
}

#[test]
fn every_scenario_passes_and_leaves_nothing_behind() {
    let server = Server::start("sip.workers = 2");
    let (passed, printed) = run(&server, &[]);
    let folders = fs::read_dir(SCENARIOS).unwrap().flatten();
    let has = |folder: &fs::DirEntry, name| folder.path().join(name).exists();
    let count = folders.filter(|it| has(it, "caller.xml") && !has(it, "settings.toml")).count();
    assert!(passed && printed.contains(&format!("\n{count} passed, 0 failed")), "{printed}");

    server.await_metric("mmtel_calls_active", 0);
    assert_eq!([ALICE, BOB].map(|path| server.http("GET", path, &[], "").0), [404, 404]);
    for service in ["msp", "fa", "ect", "conf", "mcid", "cug", "cat", "pnm"] {
        assert_reported(&server, service);
    }
}

#[test]
fn each_role_of_call_completion_works_with_a_server_that_sipp_plays() {
    let ports = Ports::reserve();
    let settings = include_str!("../../scenarios/completion-originating/settings.toml");
    let server = Server::start(&settings.replace(":5161", &format!(":{}", ports.first + 1)));

    let names = ["completion-originating", "completion-terminating"];
    let (passed, printed) = run_on(&ports, &server, &names);

    assert!(passed && printed.contains("2 passed"), "{printed}");
    server.await_metric("mmtel_services_invoked_total service=ccbs outcome=recalled", 2);
    server.await_metric("mmtel_completion_requests", 0);
}

#[test]
fn a_transferee_without_refer_is_connected_to_the_target() {
    let ports = Ports::reserve();
    let settings = include_str!("../../scenarios/transfer-third-party/settings.toml");
    let server = Server::start(&settings.replace(":5161", &format!(":{}", ports.first + 1)));

    let (passed, printed) = run_on(&ports, &server, &["transfer-third-party", "transfer"]);

    assert!(passed && printed.contains("2 passed"), "{printed}");
    server.await_metric("mmtel_services_invoked_total service=ect outcome=transferred", 2);
    server.await_metric("mmtel_calls_active", 0);
}

#[test]
fn sipp_subscribes_to_a_mailbox_and_feeds_it() {
    let server = Server::start(include_str!("../../scenarios/message-waiting/settings.toml"));
    let (passed, printed) = run(&server, &["message-waiting"]);
    assert!(passed && printed.contains("1 passed"), "{printed}");
    server.await_metric("mmtel_services_invoked_total service=mwi outcome=indicated", 1);
    server.await_metric("mmtel_message_waiting_subscriptions", 0);
}

#[test]
fn advice_of_charge_reaches_sipp() {
    let server = Server::start(include_str!("../../scenarios/advice-of-charge/settings.toml"));
    let (passed, printed) = run(&server, &["advice-of-charge"]);
    assert!(passed && printed.contains("1 passed"), "{printed}");
    assert_reported(&server, "aoc");
}

#[test]
fn a_conference_calls_and_removes_a_participant_whom_sipp_plays() {
    let ports = Ports::reserve();
    let settings = include_str!("../../scenarios/conference-invite/settings.toml");
    let server = Server::start(&settings.replace(":5161", &format!(":{}", ports.first + 1)));

    let (passed, printed) = run_on(&ports, &server, &["conference-invite"]);

    assert!(passed, "{printed}");
    server.await_metric("mmtel_services_invoked_total service=conf outcome=removed", 1);
    server.await_metric("mmtel_conferences_active", 0);
}

#[test]
fn a_ringing_signal_comes_from_the_catalogue() {
    let server = Server::start(include_str!("../../scenarios/ringing-signal/settings.toml"));
    let (passed, printed) = run(&server, &["ringing-signal"]);
    assert!(passed, "{printed}");
    server.await_metric("mmtel_services_invoked_total service=crs outcome=offered", 1);
    assert_reported(&server, "crs");
}

#[test]
fn scenarios_run_over_ipv6_with_a_token_and_another_domain() {
    let server = Server::start(
        "sip = { listen = ['udp:[::1]:0'], domain = 'lab.test' }
         admin.token = 'a-token-for-this-test'",
    );
    let options = ["--local", "::1", "--domain", "lab.test", "--token", "a-token-for-this-test"];
    let (passed, printed) = run(&server, &[&options[..], &["forward-busy"]].concat());
    assert!(passed, "{printed}");
}

#[test]
fn a_scenario_fails_when_the_server_behaves_otherwise() {
    // The call flows as written and only a header differs: on each side, and on a later leg.
    let rule = r#"{"diversion": {"rules": [{"when": ["busy"], "to": "+12025550199"}]}}"#;
    for (name, subscriber, profile, complaint) in [
        ("caller-restriction", "alice", "{}", "the callee says"),
        ("callee-not-presented", "alice", "{}", "the caller says"),
        ("forward-busy", "bob", rule, "the callee says"),
    ] {
        let server = Server::start("");
        let copy = server.path(name);
        fs::create_dir(&copy).unwrap();
        for side in ["caller.xml", "callee.xml"] {
            fs::copy(format!("{SCENARIOS}/{name}/{side}"), copy.join(side)).unwrap();
        }
        fs::write(copy.join(format!("{subscriber}.json")), profile).unwrap();

        let (passed, printed) = run(&server, &[copy.to_str().unwrap()]);
        assert!(!passed && printed.contains(complaint) && printed.contains("egexp"), "{printed}");
        assert_eq!([ALICE, BOB].map(|path| server.http("GET", path, &[], "").0), [404, 404]);
    }
}

#[test]
fn an_existing_subscriber_is_not_overwritten() {
    let server = Server::start("");
    server.provision("+12025550102", r#"{"hold": true}"#);
    let before = server.http("GET", BOB, &[], "");

    let (passed, printed) = run(&server, &["forward-busy"]);
    assert!(!passed && printed.contains("+12025550102 has a profile"), "{printed}");
    assert_eq!(server.http("GET", BOB, &[], ""), before);
}
