//! SIGTERM drains, and SIGHUP reloads.

use crate::support::{BOB, CAROL, Call, Phone, Server, eventually};

fn talking(server: &Server) -> (Phone, Phone, Call) {
    let (mut caller, mut callee) = (Phone::new(server.sip), Phone::new(server.sip));
    caller.invite(BOB, &callee.uri(), &[]);
    let call = caller.be_answered(&mut callee);
    (caller, callee, call)
}

fn start_draining(server: &mut Server) {
    server.signal(libc::SIGTERM);
    let mut probe = Phone::new(server.sip);
    eventually("a probe to be refused", || {
        probe.send(probe.next_hop, &probe.options(server.sip));
        probe.expect("").start().contains("503").then_some(())
    });
    server.await_log("draining");
}

#[test]
fn a_draining_server_refuses_new_calls_and_ends_with_its_last() {
    let mut server = Server::start("sip.drain_limit = '1h'");
    let (mut caller, mut callee, call) = talking(&server);
    start_draining(&mut server);

    assert_eq!(server.http("GET", "/readyz", &[], ""), (503, "draining\n".into()));
    assert_eq!(server.http("GET", "/healthz", &[], "").0, 200);
    caller.invite(CAROL, &callee.uri(), &[]);
    assert_eq!(caller.expect("503").header("Retry-After"), "1");

    caller.hang_up(&call, &mut callee);
    assert!(server.wait().success());
    assert!(server.await_records(2).iter().all(|record| record["ended_by"] == "caller"));
}

#[test]
fn calls_that_outlast_the_limit_or_a_second_signal_are_ended_and_recorded() {
    for (limit, signals) in [("300ms", 1), ("1h", 2)] {
        let mut server = Server::start(&format!(
            "sip = {{ drain_limit = '{limit}', workers = 2 }}\ncalls.at_stop = 'end'"
        ));
        let (mut caller, mut callee, _) = talking(&server);
        let (mut waiting, mut ringing) = (Phone::new(server.sip), Phone::new(server.sip));
        waiting.invite(CAROL, &ringing.uri(), &[]);
        let invite = ringing.expect("INVITE");
        ringing.reply(&invite, "180 Ringing", &[]);
        waiting.expect("180");

        server.signal(libc::SIGTERM);
        if signals == 2 {
            server.await_log("draining");
            server.signal(libc::SIGINT);
        }
        for phone in [&mut caller, &mut callee] {
            assert!(phone.expect("BYE").header("Reason").contains("cause=503"));
        }
        waiting.expect("500");
        ringing.expect("CANCEL");

        // Nobody answers, which does not keep the server.
        assert!(server.wait().success());
        let records = server.await_records(4);
        assert!(records.iter().all(|record| record["ended_by"] == "shutdown"), "{records:?}");
    }
}

#[test]
fn a_reload_changes_what_it_can_names_the_rest_and_keeps_the_call() {
    let mut server = Server::start("");
    let (mut caller, mut callee, call) = talking(&server);

    server.reload("overload.max_calls = 1\nlog.level = 'debug'\nsip.workers = 3");
    assert!(server.await_log("reloaded").contains("changed=\"log.level overload.max_calls\""));
    assert!(server.await_log("need a restart").ends_with("keys=sip.workers"));
    caller.invite(CAROL, &callee.uri(), &[]);
    caller.expect("503");

    caller.hang_up(&call, &mut callee);
    server.await_log("leg ended");
}

#[test]
fn bad_settings_are_refused_as_a_whole() {
    let mut server = Server::start("");
    let (mut caller, mut callee, call) = talking(&server);

    server.reload("overload.max_calls = 1\nsip.t1 = '1h'");
    let complaint = server.await_log("the settings in force are kept");
    assert!(complaint.contains("mmtel.toml: line ") && complaint.contains("sip.t1: must be"));
    assert_eq!(server.metric("mmtel_reloads_total outcome=refused"), 1.0);
    caller.invite(CAROL, &callee.uri(), &[]);
    caller.complete(&mut callee);
    caller.hang_up(&call, &mut callee);
}

#[test]
fn a_new_admin_token_replaces_the_old() {
    let mut server = Server::start("admin.token = 'old'");
    let path = server.path("mmtel.toml");
    std::fs::write(&path, std::fs::read_to_string(&path).unwrap().replace("\"old\"", "'new'"))
        .unwrap();
    server.signal(libc::SIGHUP);
    server.await_log("settings reloaded");
    let status = |token| server.http("GET", "/metrics", &[("Authorization", token)], "").0;
    assert_eq!(["Bearer old", "Bearer new"].map(status), [401, 200]);
}
