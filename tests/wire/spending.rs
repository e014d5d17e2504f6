//! The spending limit, with `mmtel spending`, reloads and restarts.

use serde_json::json;

use crate::provisioning::subscriber;
use crate::support::{BOB, Phone, Server, mmtel};

fn run(server: &Server, arguments: &[&str]) -> String {
    let output = mmtel().args(arguments).args(["--admin", &server.admin]).output().unwrap();
    String::from_utf8([output.stdout, output.stderr].concat()).unwrap()
}

fn calling(server: &Server) -> (Phone, Phone) {
    let (caller, callee) = (Phone::new(server.sip), Phone::new(server.sip));
    caller.invite(BOB, &callee.uri(), &[]);
    (caller, callee)
}

#[test]
fn spending_outlasts_a_reload_and_a_stop_and_its_reset_a_crash() {
    let tariff = |price| {
        format!("charging.tariffs.roamer.incoming = {{ price = '{price}', period = '1s' }}")
    };
    let mut server = Server::start(&format!("sip.workers = 2\n{}", tariff("0.1")));
    let flags = ["--tariff", "roamer", "--spending-limit", "0.35", "--advice-of-charge", "end"];
    subscriber(&server, &[&["set", BOB][..], &flags].concat()).unwrap();
    let explain = |server: &Server| run(server, &["explain", "--from", "+15550100", "--to", BOB]);
    assert!(
        explain(&server).contains("aoc: rule incoming indicated: 0.00 USD to set up, and 0.10")
    );

    let (mut caller, mut callee) = calling(&server);
    caller.be_answered(&mut callee);
    server.reload(&tariff("0.06"));
    assert!(callee.expect("BYE").text.contains("<currency-amount>0.30</currency-amount>"));
    caller.expect("BYE");
    let record = server.await_records(2).into_iter().find(|it| it["leg"] == 1).unwrap();
    assert_eq!(record["charge"], json!({"amount": "0.30", "currency": "USD", "tariff": "roamer"}));
    assert_eq!(record["ended_by"], "spending_limit");
    server.await_metric("mmtel_services_invoked_total service=acm outcome=ended", 1);

    server.stop(libc::SIGTERM);
    server.restart();
    let spent = format!("{BOB}: 0.30 USD spent, limit 0.35");
    assert_eq!(run(&server, &["spending", "get", BOB]), format!("{spent}\n"));
    calling(&server).0.expect("603");
    assert!(explain(&server).contains("acm: barred"));

    assert_eq!(run(&server, &["spending", "reset", BOB]), format!("{spent}; reset to 0\n"));
    server.stop(libc::SIGKILL);
    server.restart();
    assert!(run(&server, &["spending", "get", BOB]).contains(" 0.00 USD spent"));
    assert!(run(&server, &["spending", "get", "+15550199"]).contains("has no profile"));
    assert!(run(&server, &["spending", "reset", BOB, "--profile", "2"]).contains("no account"));
}

#[test]
fn a_numbers_next_holder_starts_at_nothing() {
    let server = Server::start("charging.tariffs.default.incoming = { setup = '0.000001' }");
    let profile = r#"{"charging": {"spending_limit": "1"}}"#;
    let path = format!("/api/v1/subscribers/{BOB}/spending");
    let account = || {
        let statement = server.http("GET", &path, &[], "").1;
        serde_json::from_str::<serde_json::Value>(&statement).unwrap()["accounts"][0].take()
    };
    server.provision(BOB, profile);
    let (mut caller, mut callee) = calling(&server);
    caller.complete(&mut callee);
    assert_eq!(account(), json!({"profile": null, "spent": "0.000001", "limit": "1.00"}));

    subscriber(&server, &["delete", BOB]).unwrap();
    server.provision(BOB, profile);
    assert_eq!(account()["spent"], "0.00");
}
