//! Message waiting in a running server: across a crash, for the operator, and fed by Kamailio.

use std::fs::{self, File};
use std::net::TcpStream;
use std::process::Command;

use serde_json::{Value, json};

use crate::support::{ALICE, BOB, DOMAIN, Phone, Ports, Process, Server, Sip, eventually, mmtel};

pub const HAS_THE_SERVICE: &str = r#"{"message_waiting": true}"#;
const PATH: &str = "/api/v1/subscribers/+15550101/messages";
const EVENT: &str = "Event: message-summary";

/// Alice's phone, and the 200 that it got.
pub fn subscribe(server: &Server) -> (Phone, Sip) {
    let (mut phone, uri) = (Phone::new(server.sip), format!("sip:{ALICE}@{DOMAIN}"));
    let identity = format!("P-Asserted-Identity: <{uri}>");
    phone.send(phone.next_hop, &phone.compose("SUBSCRIBE", &uri, &uri, &[EVENT, &identity]));
    let granted = phone.expect("200");
    await_notify(&mut phone, "Messages-Waiting: no");
    (phone, granted)
}

/// Accepts NOTIFYs until one holds this text.
#[track_caller]
pub fn await_notify(phone: &mut Phone, text: &str) -> Sip {
    loop {
        let notify = phone.expect("NOTIFY");
        phone.reply(&notify, "200 OK", &[]);
        if notify.text.contains(text) {
            return notify;
        }
    }
}

fn command(server: &Server, arguments: &[&str]) -> Result<Value, String> {
    let output =
        mmtel().arg("messages").args(arguments).args(["--json", "--admin", &server.admin]).output();
    let output = output.unwrap();
    match output.status.success() {
        true => Ok(serde_json::from_slice(&output.stdout).unwrap()),
        false => Err(String::from_utf8(output.stderr).unwrap()),
    }
}

#[test]
fn a_subscription_and_each_acknowledged_summary_survive_kill_9() {
    let ports = Ports::reserve();
    let listen = format!("sip = {{ listen = ['udp:127.0.0.1:{}'], workers = 2 }}", ports.first);
    let mut server = Server::start(&listen);
    server.provision(ALICE, HAS_THE_SERVICE);
    let (mut phone, granted) = subscribe(&server);

    for new in 1..=3 {
        let fed = command(&server, &["set", ALICE, &format!("{new}/7 (1/0)"), "fax=0/2"]).unwrap();
        server.stop(libc::SIGKILL);
        server.restart();
        assert_eq!(command(&server, &["get", ALICE]), Ok(fed));
        let counts = format!("Voice-Message: {new}/7 (1/0)\r\nFax-Message: 0/2 (0/0)\r\n");
        let notify = await_notify(&mut phone, &counts);
        assert_eq!(notify.header("From"), granted.header("To"));
    }
    assert_eq!(server.metric("mmtel_message_waiting_subscriptions"), 1.0);

    server.provision(ALICE, "{}");
    await_notify(&mut phone, "terminated;reason=rejected");
    server.await_metric("mmtel_message_waiting_unsaved", 0);
    server.stop(libc::SIGKILL);
    server.restart();
    server.provision(ALICE, HAS_THE_SERVICE);
    let empty = json!({"waiting": false, "messages": [], "subscriptions": 0});
    assert_eq!(command(&server, &["get", ALICE]), Ok(empty));
}

#[test]
fn each_decision_about_a_mailbox_is_recorded_and_counted() {
    let server = Server::start("");
    server.provision(ALICE, HAS_THE_SERVICE);
    let before = jiff::Timestamp::now();
    let (mut phone, _) = subscribe(&server);
    command(&server, &["set", ALICE, "1/0"]).unwrap();
    await_notify(&mut phone, "Messages-Waiting: yes");
    command(&server, &["set", BOB, "1/0"]).unwrap_err();
    server.provision(ALICE, "{}");
    await_notify(&mut phone, "terminated");

    let events = server.await_events(4);
    let show = |event: &Value| {
        let time: jiff::Timestamp = event["time"].as_str().unwrap().parse().unwrap();
        assert!(before <= time && time <= jiff::Timestamp::now(), "{event}");
        let keys = ["served_user", "service", "outcome", "reason"];
        keys.map(|key| event[key].as_str().unwrap()).join(" ")
    };
    let expected = [
        format!("tel:{ALICE} mwi allowed a phone has subscribed"),
        format!("tel:{ALICE} mwi indicated messages wait"),
        format!("tel:{BOB} mwi refused message waiting is not authorised"),
        format!("tel:{ALICE} mwi ended the service has been withdrawn"),
    ];
    assert_eq!(events.iter().map(show).collect::<Vec<_>>(), expected);
    server.await_metric("mmtel_records_written_total", 4);
    assert!(server.await_records(0).is_empty());
}

#[test]
fn the_operators_mistakes_are_named_and_change_nothing() {
    let server = Server::start("");
    server.provision(ALICE, HAS_THE_SERVICE);
    let (status, before) = server.http("PUT", PATH, &[], r#"{"messages": [{"new": 2}]}"#);
    assert!(status == 200 && before.starts_with(r#"{"waiting":true,"#), "{before}");

    for (body, status, why) in [
        (r#"{"messages": [{"new": -1}]}"#, 400, "expected u32"),
        (r#"{"messages": [{}, {"class": "voice"}]}"#, 400, "counted twice"),
        (r#"{"voice": 1}"#, 400, "unknown field `voice`"),
        (&" ".repeat(9000), 413, "8192 bytes"),
    ] {
        let answer = server.http("PUT", PATH, &[], body);
        assert!(answer.0 == status && answer.1.contains(why), "{answer:?}");
    }
    assert!(command(&server, &["set", BOB, "1/0"]).unwrap_err().contains("not authorised"));
    assert!(command(&server, &["set", ALICE, "1"]).unwrap_err().contains("NEW/OLD"));
    assert_eq!(server.http("GET", PATH, &[], ""), (200, before));
}

#[test]
fn kamailio_publishes_changes_and_removes_a_summary() {
    let server = Server::start("message_waiting.senders = ['127.0.0.1']");
    server.provision(ALICE, HAS_THE_SERVICE);
    let (mut phone, _) = subscribe(&server);

    let (ports, folder) = (Ports::reserve(), tempfile::tempdir().unwrap());
    let path = |name: &str| folder.path().join(name).to_str().unwrap().to_owned();
    for table in ["version", "pua"] {
        fs::copy(format!("/usr/share/kamailio/dbtext/kamailio/{table}"), path(table)).unwrap();
    }
    let config = include_str!("publisher.cfg").replace("@PORT@", &ports.first.to_string());
    fs::write(path("publisher.cfg"), config.replace("@FOLDER@", &path(""))).unwrap();
    let mut kamailio = Command::new("/usr/sbin/kamailio");
    kamailio.args(["-DD", "-f", &path("publisher.cfg"), "-Y", &path("")]);
    let mut kamailio = Process::spawn(kamailio.stderr(File::create(path("log")).unwrap()));
    eventually("Kamailio to start", || {
        assert!(kamailio.0.try_wait().unwrap().is_none(), "{:?}", fs::read_to_string(path("log")));
        TcpStream::connect(("127.0.0.1", ports.first)).ok()
    });
    // Returns the entity-tag, once the response has come. A dot stands for nothing.
    let publish = |seconds: &str, tag: &str, body: &[&str]| {
        let media_type = if body.is_empty() { "." } else { "application/simple-message-summary" };
        let (user, next_hop) = (format!("sip:{ALICE}@{DOMAIN}"), format!("sip:{}", server.sip));
        let fields = [&*user, seconds, "message-summary", media_type, ".", tag, &next_hop, "."];
        let params = [&fields, body].concat();
        let call = json!({"jsonrpc": "2.0", "id": 1, "method": "pua.publish", "params": params});
        let mut curl = Command::new("curl");
        curl.args(["--silent", "--noproxy", "*", "--max-time", "60", "--data", &call.to_string()]);
        let output = curl.arg(format!("http://127.0.0.1:{}/RPC", ports.first)).output().unwrap();
        let answer: Value = serde_json::from_slice(&output.stdout).unwrap();
        answer["result"]["SIP-ETag"].as_str().unwrap_or_else(|| panic!("{answer}")).to_owned()
    };

    let tag = publish("600", ".", &["Messages-Waiting: yes\r\nVoice-Message: 1/0\r\n"]);
    await_notify(&mut phone, "Voice-Message: 1/0");
    let tag = publish("600", &tag, &["Messages-Waiting: yes\r\nVoice-Message: 2/0\r\n"]);
    await_notify(&mut phone, "Voice-Message: 2/0");
    publish("0", &tag, &[]);
    await_notify(&mut phone, "Messages-Waiting: no");
}
