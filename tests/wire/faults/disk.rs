//! A disk that takes no more, for the server's process alone.

use std::fs;
use std::process::Command;

use super::{BRISK, Bystander};
use crate::support::{ALICE, BOB, Phone, Server};

const BAR_ALL: &str = r#"{"incoming_barring": {"rules": [{"id": "all"}]}}"#;

fn assert_barred(server: &Server, number: &str) {
    let mut caller = Phone::new(server.sip);
    caller.invite(number, &caller.uri(), &[]);
    let refusal = caller.expect("603");
    caller.follow(&refusal, "ACK");
}

/// Calls follow the stored profiles throughout, and writing resumes without a restart.
fn outlive(mut server: Server, set_failing: impl Fn(&Server, bool)) {
    let path = format!("/api/v1/subscribers/{BOB}");
    server.provision(BOB, BAR_ALL);
    let bystander = Bystander::new(&server);

    set_failing(&server, true);
    for _ in 0..2 {
        let (status, why) =
            server.http("PUT", &path, &[("Content-Type", "application/json")], "{}");
        assert_eq!(status, 503, "{why}");
    }
    assert_barred(&server, BOB);
    Bystander::new(&server).hang_up();
    server.await_metric("mmtel_records_dropped_total", 3);
    let journal = "mmtel_journal_failing journal=calls";
    let missed = Bystander::new(&server);
    server.await_metric(journal, 1);

    set_failing(&server, false);
    server.await_metric(journal, 0);
    missed.hang_up();
    server.provision(ALICE, BAR_ALL);
    bystander.assert_unharmed(&server);
    assert_eq!(server.await_records(6).len(), 6);

    server.stop(libc::SIGKILL);
    server.restart();
    assert_barred(&server, BOB);
    assert_barred(&server, ALICE);
}

#[test]
fn the_disk_is_full_or_read_only_for_a_while() {
    let folder = tempfile::tempdir().unwrap();
    let [library, fault] = ["failing-disk.so", "fault"].map(|name| folder.path().join(name));
    let source = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/wire/faults/failing-disk.c");
    let mut compiler = Command::new("cc");
    compiler.args(["-shared", "-fPIC", source, "-o"]).arg(&library).arg("-ldl");
    assert!(compiler.status().unwrap().success());

    for error in [libc::ENOSPC, libc::EROFS] {
        let environment = [("LD_PRELOAD", library.as_os_str()), ("DISK_FAULT", fault.as_os_str())];
        outlive(Server::start_in(&environment, BRISK), |_, failing| {
            fs::write(&fault, if failing { error } else { 0 }.to_string()).unwrap();
        });
    }
}

/// This takes the log too, and comes with a signal that ends a process by default.
#[test]
fn every_file_has_reached_the_size_limit_for_a_while() {
    outlive(Server::start(BRISK), Server::limit_files);
}
