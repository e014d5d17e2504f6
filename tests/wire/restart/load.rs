//! SIPp's calls.

use std::collections::BTreeMap;
use std::fs::File;
use std::net::UdpSocket;
use std::process::{Command, Stdio};

use super::*;
use crate::support::{Process, eventually};

/// The caller has the first of the ports, and the callee the eighth.
fn sipp(server: &Server, ports: &Ports, scenario: &str, more: &str) -> Process {
    let is_caller = scenario.contains("caller");
    let (port, callee) = (ports.first + if is_caller { 0 } else { 7 }, ports.first + 7);
    let relay = if is_caller { callee } else { port };
    let arguments = format!(
        "-i 127.0.0.1 -p {port} -bind_local -ci 127.0.0.1 -cp {} -mi 127.0.0.1 -mp {} -nostdin \
         -default_behaviors none -max_retrans 12 -cid_str call-%u -key relay 127.0.0.1:{relay} {more}",
        port + 1,
        port + 2,
    );
    let mut command = Command::new("sipp");
    command.args(["-sf", &format!("{}/tests/wire/{scenario}.xml", env!("CARGO_MANIFEST_DIR"))]);
    command.args(arguments.split_whitespace()).args(is_caller.then(|| server.sip.to_string()));
    let errors = File::create(server.path(if is_caller { "caller" } else { "callee" })).unwrap();
    Process::spawn(command.current_dir(server.path("")).stdout(Stdio::null()).stderr(errors))
}

fn acknowledged(server: &Server) -> u32 {
    server.metric("mmtel_sip_messages_total direction=sent method=ACK") as u32
}

/// By the caller's Call-ID.
fn legs_recorded(server: &Server) -> BTreeMap<String, Vec<u64>> {
    let mut calls = BTreeMap::<_, Vec<_>>::new();
    for record in server.await_records(0) {
        let call = record["call"].as_str().unwrap().to_owned();
        calls.entry(call).or_default().extend(record["leg"].as_u64());
    }
    calls.values_mut().for_each(|legs| legs.sort_unstable());
    calls
}

#[test]
fn both_sides_hold_and_resume_after_a_kill_a_stop_and_a_quick_stop() {
    const CALLS: u32 = 40;
    let ports = Ports::reserve();
    let mut server = lasting_server(&ports, "sip.workers = 2\nsip.drain_limit = '1h'");
    server.provision(BOB, r#"{"hold": true, "oip": true}"#);
    let most = format!("-m {CALLS} -l {CALLS} -r 100 -recv_timeout 90s");
    let callee = sipp(&server, &ports, "restart/callee", &most);
    let caller = sipp(&server, &ports, "restart/caller", &most);
    eventually("the calls", || (acknowledged(&server) >= CALLS).then_some(()));
    await_written(&server, "calls", CALLS);
    // That counts some calls twice. After a second, each is promised to be safe.
    std::thread::sleep(std::time::Duration::from_secs(1));

    for (signals, workers) in
        [(&[libc::SIGKILL][..], 3), (&[libc::SIGTERM, libc::SIGINT], 1), (&[libc::SIGUSR2], 2)]
    {
        if let [first, _] = signals {
            server.signal(*first);
            server.await_log("draining");
        }
        let status = server.stop(signals[signals.len() - 1]);
        assert_eq!(status.success(), signals != [libc::SIGKILL]);
        edit_settings(&server, |settings| settings["sip"]["workers"] = workers.into());
        server.restart();
        assert_eq!(server.metric("mmtel_calls_restored_total"), f64::from(CALLS));
    }

    let cue = UdpSocket::bind("127.0.0.1:0").unwrap();
    for call in 1..=CALLS {
        let message = format!(
            "OPTIONS sip:cue SIP/2.0\r\nVia: SIP/2.0/UDP 127.0.0.1\r\nFrom: <sip:cue>\r\nTo: <sip:cue>\r\n\
             Call-ID: call-{call}\r\nCSeq: 1 OPTIONS\r\nContent-Length: 0\r\n\r\n"
        );
        cue.send_to(message.as_bytes(), ("127.0.0.1", ports.first)).unwrap();
    }
    for (role, mut process) in [("caller", caller), ("callee", callee)] {
        assert!(process.wait().success(), "{}", fs::read_to_string(server.path(role)).unwrap());
    }
    let records = server.await_records(2 * CALLS as usize);
    let held = |it: &&serde_json::Value| {
        it["ended_by"] == "callee" && it["decisions"][0]["outcome"] == "held"
    };
    assert_eq!(records.iter().filter(held).count(), 2 * CALLS as usize);
    assert!(legs_recorded(&server).values().all(|legs| legs == &[0, 1]));
    server.await_metric("mmtel_calls_active", 0);
    eventually("the old files to go", || (journal_files(&server).len() == 1).then_some(()));
}

#[test]
fn a_kill_among_calls_that_come_and_go_records_each_once() {
    let ports = Ports::reserve();
    let mut server =
        lasting_server(&ports, "sip.workers = 2\nsip.t1 = '80ms'\ncalls.at_stop = 'end'");
    let _callee = sipp(&server, &ports, "faults/callee", "");
    let mut caller = sipp(&server, &ports, "faults/caller", "-r 100 -recv_timeout 5s");
    for _ in 0..2 {
        await_written(&server, "calls", 200);
        server.stop(libc::SIGKILL);
        server.restart();
        assert!(server.metric("mmtel_calls_restored_total") > 0.0);
    }
    eventually("300 calls", || (legs_recorded(&server).len() > 300).then_some(()));
    // SIPp then begins no more calls.
    caller.signal(libc::SIGUSR1);
    caller.wait();
    // That ends the calls whose BYE the server took with it.
    server.stop(libc::SIGTERM);

    let calls = legs_recorded(&server);
    assert!(calls.values().all(|legs| legs == &[0, 1]), "{calls:?}");
}
