//! More calls than the server can take. `benches/run overload` measures how many it still serves.

use std::thread;
use std::time::Duration;

use super::{BRISK, Bystander};
use crate::support::{BOB, Phone, Server, eventually};

#[test]
fn a_flood_of_calls_is_shed_and_the_server_recovers() {
    let mut server = Server::start(BRISK);
    let bystander = Bystander::new(&server);
    server.reload("overload.max_delay = '10ms'");

    let (mut flood, silent) = (Phone::new(server.sip), Phone::new(server.sip));
    let refusal = eventually("a refusal", || {
        (0..500).for_each(|_| flood.invite(BOB, &silent.uri(), &[]));
        std::iter::from_fn(|| flood.poll()).find(|it| it.start().contains("503"))
    });
    assert_eq!(refusal.header("Retry-After"), "1");
    assert!(server.await_log("was refused").contains("cause=delay"));
    server.await_metric("mmtel_calls_active", 1);

    assert!(server.metric("mmtel_refused_total cause=delay") > 0.0);
    assert!(server.metric("mmtel_admission_wait_seconds_sum") > 0.01);
    bystander.assert_unharmed(&server);
}

#[test]
fn a_server_that_is_stopped_for_a_second_measures_the_wait_and_refuses_nothing() {
    let mut server = Server::start("overload.max_delay = '200ms'");
    let mut phones = [(); 5].map(|()| (Phone::new(server.sip), Phone::new(server.sip)));
    server.signal(libc::SIGSTOP);
    thread::sleep(Duration::from_millis(200));
    phones.iter().for_each(|(caller, callee)| caller.invite(BOB, &callee.uri(), &[]));
    thread::sleep(Duration::from_secs(1));
    server.signal(libc::SIGCONT);

    phones.iter_mut().for_each(|(caller, callee)| _ = caller.complete(callee));
    assert_eq!(server.metric("mmtel_refused_total"), 0.0);
    assert!(server.metric("mmtel_socket_wait_seconds_sum") > 0.9);
}

#[test]
fn a_request_is_not_repeated_while_its_answer_waits_in_the_socket() {
    let mut server = Server::start("sip.t1 = '2s'");
    let (mut caller, mut callee) = (Phone::new(server.sip), Phone::new(server.sip));
    caller.invite(BOB, &callee.uri(), &[]);
    let invite = callee.expect("INVITE");
    server.signal(libc::SIGSTOP);
    thread::sleep(Duration::from_secs(2));
    (0..100).for_each(|_| callee.send(callee.next_hop, "\r\n\r\n"));
    callee.reply(&invite, "180 Ringing", &[]);
    server.signal(libc::SIGCONT);

    caller.expect("180");
    assert_eq!(server.metric("mmtel_sip_retransmissions_total direction=sent"), 0.0);
}
