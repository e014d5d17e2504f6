//! Dial codes: what the phone hears, what is stored, and what the next call does.

use std::net::UdpSocket;
use std::{fs, iter};

use crate::support::{ALICE, BOB, CAROL, DOMAIN, Phone, Server, Sip, eventually, mmtel, sound};

pub const SUBSCRIBED: &str = r#"{
    "diversion": {"rules": [{"id": "cfu", "active": false, "to": ""}]},
    "outgoing_barring": {"rules": [{"id": "baoc", "active": false}]},
    "access": {"barring_password": "8642"}
}"#;

/// Alice dials, offering this RTP format. Returns her final response, and the sound that came.
fn dial_offering(server: &Server, keys: &str, format: u8) -> (Sip, Vec<u8>) {
    let (mut phone, rtp) = (Phone::new(server.sip), UdpSocket::bind("127.0.0.1:0").unwrap());
    rtp.set_nonblocking(true).unwrap();
    let uri =
        format!("sip:{};phone-context={DOMAIN}@{DOMAIN};user=dialstring", keys.replace('#', "%23"));
    let served = format!("P-Served-User: <sip:{ALICE}@{DOMAIN}>;sescase=orig;regstate=reg");
    let sdp = format!(
        "v=0\r\no=- 1 1 IN IP4 127.0.0.1\r\ns=-\r\nc=IN IP4 127.0.0.1\r\nt=0 0\r\n\
         m=audio {} RTP/AVP {format}\r\n",
        rtp.local_addr().unwrap().port()
    );
    let invite = phone.compose("INVITE", &uri, &uri, &[&served]);
    phone.send(phone.next_hop, &crate::media::with_sdp(&invite, &sdp));
    let (mut sound, mut packet) = (Vec::new(), [0; 2048]);
    let answer = eventually("the result", || {
        let answer = phone.poll().filter(|answer| !answer.start().contains(" 183 "));
        sound.extend(iter::from_fn(|| {
            rtp.recv(&mut packet).ok().map(|end| packet[12..end].to_vec())
        }));
        answer
    });
    phone.follow(&answer, "ACK");
    (answer, sound.concat())
}

/// The status and phrase that a phone with only G.729 gets.
pub fn dial(server: &Server, keys: &str) -> String {
    dial_offering(server, keys, 18).0.start().trim_start_matches("SIP/2.0 ").into()
}

/// Whom a call to Alice rings.
fn rings(server: &Server) -> String {
    let (caller, mut callee) = (Phone::new(server.sip), Phone::new(server.sip));
    caller.invite(ALICE, &callee.uri(), &[]);
    callee.expect("INVITE").start().split([':', '@', ';']).nth(1).unwrap().into()
}

/// G.711 keeps the waveform, so such sound must be just these prompts, in this order.
#[track_caller]
fn assert_is(mut heard: &[f64], names: &[String]) {
    for (name, wanted) in names.iter().map(|name| (name, sound::prompt(name))) {
        assert!(
            heard.len() >= wanted.len() && sound::correlation(heard, &wanted) > 0.99,
            "no {name}"
        );
        heard = &heard[wanted.len()..];
    }
    assert_eq!(heard.len(), 0, "more is said");
}

#[test]
fn forwarding_is_spoken_survives_kill_9_and_takes_the_next_call() {
    let mut server = Server::start("");
    server.provision(ALICE, SUBSCRIBED);
    assert_eq!(rings(&server), ALICE);

    let (answer, heard) = dial_offering(&server, &format!("*21*{CAROL}#"), 8);
    assert_eq!(answer.start(), "SIP/2.0 603 Service On");
    let path = server.path("heard.alaw");
    fs::write(&path, heard).unwrap();
    let heard = sound::decode(&["-f", "alaw", "-ar", "8000", "-i", path.to_str().unwrap()]);
    let digits = CAROL[1..].chars().map(|digit| format!("word-{digit}"));
    let start = ["code-on", "word-always", "word-number", "word-plus"].map(String::from);
    assert_is(&heard, &start.into_iter().chain(digits).collect::<Vec<_>>());
    assert_eq!(rings(&server), CAROL);

    server.stop(libc::SIGKILL);
    server.restart();
    assert_eq!(rings(&server), CAROL);
    assert_eq!(dial(&server, "#21#"), "603 Service Off");
    assert_eq!(rings(&server), ALICE);
}

#[test]
fn codes_are_logged_recorded_and_counted_without_the_password() {
    let mut server = Server::start("log = { level = 'debug', mask_numbers = false }");
    server.provision(ALICE, SUBSCRIBED);
    assert_eq!(dial(&server, "*33*9753#"), "403 Wrong Password");
    assert_eq!(dial(&server, "**03*330*8642*9753*9753#"), "603 Password Changed");
    assert_eq!(dial(&server, "*33*9753#"), "603 Service On");
    server.await_metric("mmtel_services_invoked_total service=code outcome=activated", 1);
    server.await_metric("mmtel_calls_total outcome=code", 3);
    let records = server.await_records(3);
    assert_eq!(records[2]["decisions"][0]["rule"], "bar_outgoing");
    server.await_log("service=code outcome=refused rule=bar_outgoing reason=\"Wrong Password\"");
    server.stop(libc::SIGTERM);
    // The digits alone could be part of a time or a port.
    let written = format!("{}{records:?}", server.log());
    assert!(!written.contains("*8642") && !written.contains("*9753"), "{written}");
}

#[test]
fn a_user_who_changes_too_often_is_told_when_to_try_again() {
    let server = Server::start("self_service.changes_per_minute = 1");
    server.provision(ALICE, SUBSCRIBED);
    assert_eq!(dial(&server, &format!("*21*{CAROL}#")), "603 Service On");
    let (answer, _) = dial_offering(&server, "#21#", 18);
    assert_eq!(answer.start(), "SIP/2.0 480 Too Many Changes");
    assert!((1..=61).contains(&answer.header("Retry-After").parse().unwrap()));
    assert_eq!(dial(&server, "*#21#"), "603 Service On");
}

#[test]
fn explain_tells_what_a_code_would_do_and_changes_nothing() {
    let server = Server::start("self_service.forbidden_targets = ['+1900']");
    server.provision(ALICE, SUBSCRIBED);
    let stored = || server.http("GET", &format!("/api/v1/subscribers/{ALICE}"), &[], "");
    let before = stored();
    for (keys, expected) in [
        (
            &*format!("*21*{BOB}#"),
            &*format!("The code works: Forwarding is on. All calls: {BOB}\n"),
        ),
        ("*21*+19005550123#", "The code is refused: Number not allowed.\n"),
        ("*33*9753#", "code: rule bar_outgoing refused: Wrong Password"),
        ("#31#", "The code is refused: Service not provisioned.\n"),
    ] {
        let question = ["explain", "--admin", &server.admin, "--from", ALICE, "--to", keys];
        let text = String::from_utf8(mmtel().args(question).output().unwrap().stdout).unwrap();
        assert!(text.contains(expected) && !text.contains("9753"), "{text}");
    }
    assert_eq!(stored(), before);
}
