//! The server's worst day. Through each fault other calls go on, and afterwards the gauges return
//! to zero. `limits` has the peers that stall or trickle, and `sh::failures` the HSS.

mod disk;
mod loss;
mod overload;

use std::ffi::OsStr;
use std::fs;
use std::io::Write;
use std::net::{Shutdown, TcpStream};
use std::thread;
use std::time::{Duration, Instant};

use jiff::Timestamp;
use socket2::SockRef;

use crate::support::{BOB, CAROL, Call, DOMAIN, Phone, Server};

/// A transaction then gives up, or is forgotten, after 5 s.
pub const BRISK: &str = "sip.t1 = '80ms'\n";

/// A call that is up before the fault, and has to be there after it.
pub struct Bystander {
    caller: Phone,
    callee: Phone,
    call: Call,
}

impl Bystander {
    pub fn new(server: &Server) -> Self {
        let (mut caller, mut callee) = (Phone::new(server.sip), Phone::new(server.sip));
        caller.invite(CAROL, &callee.uri(), &[]);
        let call = caller.be_answered(&mut callee);
        Self { caller, callee, call }
    }

    pub fn hang_up(mut self) {
        self.caller.hang_up(&self.call, &mut self.callee);
    }

    /// Hangs up, makes another call, and finds that nothing is left.
    pub fn assert_unharmed(self, server: &Server) {
        self.hang_up();
        Self::new(server).hang_up();
        server.await_metric("mmtel_calls_active", 0);
        server.await_metric("mmtel_transactions_active", 0);
        let [started, ended] = ["started", "ended"].map(|it| format!("mmtel_legs_{it}_total"));
        assert_eq!(server.metric(&started), server.metric(&ended));
    }
}

#[test]
fn a_next_hop_goes_silent_before_ringing_while_ringing_and_after_answering() {
    let server = Server::start(&format!("{BRISK}calls.ring_limit = '3s'"));
    let bystander = Bystander::new(&server);
    let [mut unheard, mut ringing, mut talking, mut hop] = [(); 4].map(|()| Phone::new(server.sip));

    talking.invite(BOB, &hop.uri(), &[]);
    let call = talking.be_answered(&mut hop);
    ringing.invite(BOB, &hop.uri(), &[]);
    let invite = hop.expect("INVITE");
    hop.reply(&invite, "180 Ringing", &[]);
    ringing.expect("180");
    unheard.invite(BOB, &hop.uri(), &[]);
    talking.follow(&call.answer, "BYE");

    talking.expect("200");
    Bystander::new(&server).hang_up();
    unheard.expect("408");
    ringing.expect("408");
    bystander.assert_unharmed(&server);
    assert!(server.metric("mmtel_errors_total kind=timeout") >= 3.0);
}

#[test]
fn a_peer_resets_its_connection_in_the_middle_of_a_message_and_of_a_call() {
    let server = Server::start(BRISK);
    let bystander = Bystander::new(&server);
    let (mut caller, mut callee) = (Phone::new(server.sip), Phone::new(server.sip));
    caller.listen();
    let (uri, route) = (format!("sip:{BOB}@{DOMAIN}"), format!("Route: <{};lr>", callee.uri()));
    let invite = caller.compose("INVITE", &uri, &uri, &[&route]).replace("/UDP", "/TCP");
    let mut stream = TcpStream::connect(server.sip).unwrap();
    stream.write_all(format!("{invite}{}", &invite[..100]).as_bytes()).unwrap();
    let relayed = callee.expect("INVITE");

    SockRef::from(&stream).set_linger(Some(Duration::ZERO)).unwrap();
    drop(stream);
    server.await_metric("mmtel_errors_total kind=tcp_failed", 1);
    server.await_metric("mmtel_tcp_connections", 0);

    callee.reply(&relayed, "200 OK", &[]);
    let answer = caller.expect("200");
    caller.follow(&answer, "ACK");
    callee.expect("ACK");
    caller.hang_up(&Call { invite: relayed, answer }, &mut callee);
    drop(caller);
    bystander.assert_unharmed(&server);
    server.await_metric("mmtel_tcp_connections", 0);
}

#[test]
fn a_request_that_crosses_the_peers_close_is_sent_on_a_new_connection() {
    let mut server = Server::start("");
    let (mut caller, mut callee) = (Phone::new(server.sip), Phone::new(server.sip));
    let onward = format!("{};transport=tcp", callee.uri());
    callee.listen();
    caller.invite(BOB, &onward, &[]);
    let first = caller.be_answered(&mut callee);
    caller.hang_up(&first, &mut callee);

    // The server finds the next call and the end of the connection in one turn.
    server.signal(libc::SIGSTOP);
    thread::sleep(Duration::from_millis(200));
    caller.invite(BOB, &onward, &[]);
    callee.stream(first.invite.over).shutdown(Shutdown::Both).unwrap();
    server.signal(libc::SIGCONT);

    let second = caller.be_answered(&mut callee);
    assert_ne!(second.invite.over, first.invite.over);
    caller.hang_up(&second, &mut callee);
    assert_eq!(server.metric("mmtel_errors_total"), 0.0);
}

#[test]
fn a_jump_of_the_wall_clock_ends_no_call_and_changes_no_duration() {
    let folder = tempfile::tempdir().unwrap();
    let [offset, next] = ["offset", "next"].map(|name| folder.path().join(name));
    let set_clock = |to: &str| {
        fs::write(&next, to).unwrap();
        fs::rename(&next, &offset).unwrap();
    };
    set_clock("+0d");
    let environment = [
        ("LD_PRELOAD", OsStr::new("/usr/$LIB/faketime/libfaketimeMT.so.1")),
        ("FAKETIME_TIMESTAMP_FILE", offset.as_os_str()),
        ("FAKETIME_NO_CACHE", OsStr::new("1")),
        ("FAKETIME_DONT_FAKE_MONOTONIC", OsStr::new("1")),
    ];
    let (server, start) = (Server::start_in(&environment, BRISK), Instant::now());
    let before = Bystander::new(&server);
    set_clock("+400d");
    let ahead = Bystander::new(&server);
    before.hang_up();
    set_clock("-400d");
    ahead.assert_unharmed(&server);

    let mut days = Vec::new();
    for record in server.await_records(6).iter().filter(|record| record["role"] == "incoming") {
        let time = |name: &str| record[name].as_str().unwrap().parse::<Timestamp>().unwrap();
        let lasted = time("ended").duration_since(time("started"));
        assert!(Duration::try_from(lasted).is_ok_and(|it| it < start.elapsed()), "{record}");
        days.push(time("started").duration_since(Timestamp::now()).as_hours() / 24);
    }
    assert_eq!(days, [0, 399, -400], "scripts/test installs libfaketime");
}

/// Only the debug build can be made to panic.
#[cfg(debug_assertions)]
#[test]
fn a_panic_ends_one_call_and_tells_its_parties() {
    let server = Server::start(BRISK);
    let bystander = Bystander::new(&server);
    let Bystander { mut caller, mut callee, call } = Bystander::new(&server);

    caller.follow(&call.answer, "MMTEL-PANIC");
    assert!(callee.expect("BYE").header("Reason").contains("cause=500"));
    let mut heard = [(); 2].map(|()| caller.expect("").text[..11].to_owned());
    heard.sort();
    assert!(heard[0].starts_with("BYE") && heard[1] == "SIP/2.0 500", "{heard:?}");
    assert!(server.await_records(2).iter().all(|record| record["ended_by"] == "fault"));
    server.await_metric("mmtel_errors_total kind=panic", 1);

    let mut stranger = Phone::new(server.sip);
    let uri = format!("sip:{BOB}@{DOMAIN}");
    stranger.send(stranger.next_hop, &stranger.compose("MMTEL-PANIC", &uri, &uri, &[]));
    stranger.expect("500");
    server.await_metric("mmtel_errors_total kind=panic", 2);
    bystander.assert_unharmed(&server);
}
