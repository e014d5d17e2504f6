//! Behind a real S-CSCF: Kamailio, as tests/scscf/run starts it.

use std::fs::{self, File};
use std::net::SocketAddr;
use std::process::Command;
use std::thread;

use serde_json::json;

use crate::completion::{AT_ONCE, MAY_ASK};
use crate::message_waiting::{HAS_THE_SERVICE, await_notify};
use crate::support::{ALICE, BOB, CAROL, DOMAIN, Phone, Ports, Process, Server, eventually, mmtel};

pub struct Network {
    rig: Process,
    pub server: Server,
    pub scscf: SocketAddr,
    _ports: Ports,
}

impl Network {
    pub fn start(transport: &str, register_body: &str) -> Self {
        Self::with_settings(transport, register_body, AT_ONCE)
    }

    pub fn with_settings(transport: &str, register_body: &str, settings: &str) -> Self {
        let ports = Ports::reserve();
        let scscf = SocketAddr::from(([127, 0, 0, 1], ports.first));
        let workers = if settings.contains("sip.workers") { "" } else { "sip.workers = 2" };
        let server = Server::start(&format!("sip.scscf = 'sip:{scscf}'\n{workers}\n{settings}"));
        let mut command = Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/scscf/run"));
        for (name, port) in [
            ("SCSCF_PORT", ports.first),
            ("CX_PORT", ports.first + 1),
            ("BREAKOUT_PORT", ports.first + 2),
            ("AS_PORT", server.sip.port()),
        ] {
            command.env(name, port.to_string());
        }
        command.env("DOMAIN", DOMAIN).env("AS_TRANSPORT", transport);
        command.env("REGISTER_BODY", register_body).env("LOG_DIR", server.path(""));
        let output = server.path("rig.log");
        let mut rig = Process::spawn(command.stderr(File::create(&output).unwrap()));
        eventually("the S-CSCF to start", || {
            let said = fs::read_to_string(&output).unwrap();
            assert!(rig.0.try_wait().unwrap().is_none(), "scripts/test installs Kamailio\n{said}");
            said.contains("S-CSCF ready").then_some(())
        });
        Self { rig, server, scscf, _ports: ports }
    }

    /// A phone that the S-CSCF has registered and told the server about.
    pub fn register(&self, number: &'static str, more: &[&str]) -> Phone {
        let mut phone = Phone::new(self.scscf);
        phone.number = number;
        let told = self.server.metric("mmtel_registrations_total");
        let (registrar, user) = (format!("sip:{DOMAIN}"), format!("sip:{number}@{DOMAIN}"));
        let headers = [&["Expires: 600"], more].concat();
        // Kamailio refuses until its Diameter connection is open, and shows that no other way.
        eventually("the registration", || {
            phone.send(phone.next_hop, &phone.compose("REGISTER", &registrar, &user, &headers));
            phone.expect("").start().starts_with("SIP/2.0 200").then_some(())
        });
        self.server.await_metric("mmtel_registrations_total", told as u32 + 1);
        phone
    }

    pub fn dial(&self, caller: &Phone, number: &str) {
        caller.call(number, &[&format!("Route: <sip:orig@{};lr>", self.scscf)]);
    }

    fn assert_refused(&self, caller: &mut Phone, number: &str, status: &str) {
        self.dial(caller, number);
        let refusal = caller.expect(status);
        caller.follow(&refusal, "ACK");
    }

    fn assert_clean(&self) {
        self.server.await_metric("mmtel_calls_active", 0);
        assert_eq!(self.server.metric("mmtel_errors_total"), 0.0);
    }
}

impl Drop for Network {
    fn drop(&mut self) {
        self.rig.signal(libc::SIGTERM);
        _ = self.rig.0.wait();
        if thread::panicking() {
            let log = fs::read_to_string(self.server.path("kamailio.log")).unwrap_or_default();
            eprintln!("Kamailio's log:\n{log}");
        }
    }
}

fn register_call_forward_and_bar(transport: &str) {
    let network = Network::start(transport, "request");
    let [mut alice, mut bob, mut carol] = [ALICE, BOB, CAROL].map(|it| network.register(it, &[]));
    let server = &network.server;

    // Alice's OIR asks for privacy on the originating leg; Bob's OIP acts on it on the other.
    server.provision(ALICE, r#"{"oir": {"mode": "permanent"}}"#);
    network.dial(&alice, BOB);
    let invite = alice.complete(&mut bob).invite;
    assert!(invite.header("Privacy").contains("id"), "{}", invite.text);
    assert!(!invite.text.contains(ALICE), "{}", invite.text);
    server.await_metric("mmtel_calls_total outcome=answered", 2);

    server.provision(ALICE, "{}");
    server.provision(BOB, include_str!("forward-on-busy.xml"));
    network.dial(&alice, BOB);
    let invite = bob.expect("INVITE");
    bob.reply(&invite, "486 Busy Here", &[]);
    bob.expect("ACK");
    alice.expect("181");
    let history = alice.complete(&mut carol).invite.headers("History-Info").join(",");
    assert!(history.contains(BOB) && history.contains(";cause=486"), "{history}");

    server.provision(BOB, r#"{"incoming_barring": {"rules": [{"id": "all"}]}}"#);
    network.assert_refused(&mut alice, BOB, "603");
    server.provision(ALICE, r#"{"outgoing_barring": {"rules": [{"id": "all"}]}}"#);
    network.assert_refused(&mut alice, CAROL, "603");

    network.assert_clean();
    assert!(bob.poll().is_none() && carol.poll().is_none());
    assert!(transport == "udp" || server.metric("mmtel_tcp_connections") > 0.0);
}

#[test]
fn subscribers_register_call_are_forwarded_and_are_barred_over_udp() {
    register_call_forward_and_bar("udp");
}

#[test]
fn subscribers_register_call_are_forwarded_and_are_barred_over_tcp() {
    register_call_forward_and_bar("tcp");
}

#[test]
fn each_form_of_third_party_register_tells_where_the_user_is() {
    for body in ["request", "response", "service-info", "none"] {
        let network = Network::start("udp", body);
        let abroad = "P-Visited-Network-ID: ims.mnc001.mcc208.3gppnetwork.org";
        let (mut alice, mut bob) = (network.register(ALICE, &[]), network.register(BOB, &[]));
        network.register(CAROL, &[abroad]);
        for number in [BOB, CAROL] {
            let profile = r#"{"incoming_barring": {"rules": [{"when": ["roaming"]}]}}"#;
            network.server.provision(number, profile);
        }

        network.assert_refused(&mut alice, CAROL, "603");
        network.dial(&alice, BOB);
        alice.complete(&mut bob);
        network.assert_clean();
    }
}

#[test]
fn a_call_that_is_refused_for_overload_gets_the_default_handling() {
    // Each worker would have room for a call of its own.
    let network = Network::with_settings("udp", "none", "sip.workers = 1\noverload.max_calls = 1");
    let [mut alice, mut bob, mut carol] = [ALICE, BOB, CAROL].map(|it| network.register(it, &[]));
    network.server.provision(ALICE, r#"{"incoming_barring": {"rules": [{"id": "all"}]}}"#);
    network.dial(&alice, BOB);
    let talk = alice.be_answered(&mut bob);
    network.server.await_metric("mmtel_calls_active", 2);

    // The session is continued without us, so nothing bars it.
    network.dial(&carol, ALICE);
    carol.complete(&mut alice);
    assert_eq!(network.server.metric("mmtel_refused_total cause=calls"), 2.0);
    alice.hang_up(&talk, &mut bob);
}

#[test]
fn a_user_who_has_not_registered_is_forwarded() {
    let network = Network::start("udp", "none");
    let (mut alice, mut carol) = (network.register(ALICE, &[]), network.register(CAROL, &[]));
    let rule = format!(r#"{{"when": ["not-registered"], "to": "{CAROL}"}}"#);
    network.server.provision(BOB, &format!(r#"{{"diversion": {{"rules": [{rule}]}}}}"#));

    network.dial(&alice, BOB);
    alice.expect("181");
    let history = alice.complete(&mut carol).invite.headers("History-Info").join(",");
    assert!(history.contains(";cause=404"), "{history}");
    network.assert_clean();
}

#[test]
fn identities_as_open5gs_has_them_are_served_and_forwarded_to() {
    let network = Network::start("udp", "none");
    let [mut alice, mut bob, mut carol] = ["001010015559001", "001010015559002", "001010015559003"]
        .map(|imsi| {
            let mut phone = network.register(imsi, &[]);
            phone.number = &imsi[7..];
            phone
        });
    network.server.provision("+15559001", r#"{"oir": {"mode": "permanent"}}"#);
    network.server.provision("+15559002", r#"{"diversion": {"rules": {"to": "+15559003"}}}"#);

    network.dial(&alice, "15559002");
    alice.expect("181");
    let invite = alice.complete(&mut carol).invite;
    assert!(!invite.text.contains("15559001"), "{}", invite.text);
    assert!(bob.poll().is_none());
    network.assert_clean();
}

#[test]
fn the_guide_to_deploying_shows_what_these_tests_run() {
    let (guide, ifc) =
        (include_str!("../../docs/deploying.md"), include_str!("../../config/ifc.xml"));
    let block = |start: &str| guide.split_once(start).unwrap().1.split_once("```").unwrap().0;
    assert_eq!(block("```xml\n"), ifc);

    let between = |text: &'static str, start: &str, end: char| -> Vec<_> {
        text.split(start).skip(1).map(|rest| rest.split(end).next().unwrap()).collect()
    };
    assert_eq!(between(block("```js\n"), "method: \"", '"'), between(ifc, "<Method>", '<'));

    let strip = guide.lines().find(|line| line.contains("strip(1)")).unwrap();
    assert!(include_str!("../scscf/kamailio.cfg").contains(strip));

    let settings = tempfile::NamedTempFile::new().unwrap();
    let tables = guide.split("```toml\n").skip(1).map(|it| it.split_once("```").unwrap().0);
    fs::write(&settings, tables.collect::<String>()).unwrap();
    let checked = mmtel().args(["check", "--config"]).arg(settings.path()).output().unwrap();
    assert!(checked.status.success(), "{checked:?}");
}

#[test]
fn one_phone_calls_and_is_called_in_two_profiles() {
    let (basic, work) = ("+15550171", "+15550172");
    let network = Network::start("udp", "request");
    let [mut phone, mut bob] = [basic, BOB].map(|it| network.register(it, &[]));
    let profiles = format!(r#"{{"profiles": {{"id": 2, "numbers": "{work}"}}}}"#);
    network.server.provision(basic, &format!(r#"{{"multiple_profiles": {profiles}}}"#));

    network.dial(&phone, &format!("*592%23{BOB}"));
    let invite = phone.complete(&mut bob).invite;
    let names = |header| invite.header(header).contains(work);
    assert!(names("From") && names("P-Asserted-Identity"), "{}", invite.text);
    assert!(!invite.text.contains(basic), "{}", invite.text);

    for (called, id) in [(work, 2), (basic, 1)] {
        network.dial(&bob, called);
        let invite = bob.complete(&mut phone).invite;
        assert_eq!(invite.header("Alert-Info"), format!("<urn:alert:profile@mmtel:{id}>"));
    }
    network.assert_clean();
}

#[test]
fn a_phone_subscribes_to_its_mailbox_and_is_told_of_a_message() {
    let network = Network::start("udp", "request");
    let (mut alice, uri) = (network.register(ALICE, &[]), format!("sip:{ALICE}@{DOMAIN}"));
    network.server.provision(ALICE, HAS_THE_SERVICE);
    let route = format!("Route: <sip:orig@{};lr>", network.scscf);
    let headers = [&route, "Event: message-summary", &format!("P-Asserted-Identity: <{uri}>")];
    alice.send(alice.next_hop, &alice.compose("SUBSCRIBE", &uri, &uri, &headers));
    alice.expect("200");
    await_notify(&mut alice, "Messages-Waiting: no");

    let path = format!("/api/v1/subscribers/{ALICE}/messages");
    network.server.http("PUT", &path, &[], r#"{"messages": [{"new": 1}]}"#);

    assert_eq!(await_notify(&mut alice, "Voice-Message: 1/0").headers("Via").len(), 2);
    network.assert_clean();
}

#[test]
fn a_controller_lets_a_call_through_to_a_device_that_is_off_and_another_gets_it() {
    let (off, spare) = ("+15550104", "+15550105");
    let network = Network::start("udp", "request");
    let [mut alice, mut bob, mut carol] = [ALICE, BOB, CAROL].map(|it| network.register(it, &[]));
    let personal = json!({"redirect": [spare, BOB], "access_control": {"controller": CAROL}});
    network.server.provision(off, &json!({"personal_network": personal}).to_string());
    network.server.provision(CAROL, r#"{"diversion": true}"#);

    network.dial(&alice, off);
    let query = carol.expect("INVITE");
    let permission = carol.response(&query, "302 Moved Temporarily", &[]);
    let own = format!("<sip:phone@{}>", carol.address);
    carol.send(query.over, &permission.replace(&own, &format!("<sip:{off}@{DOMAIN}>")));

    let history = alice.complete(&mut bob).invite.headers("History-Info").join(",");
    assert!(history.contains(spare) && history.contains("index=1.2;mp=1"), "{history}");
    network.assert_clean();
}

/// Alice finds Bob talking to Carol, who then hangs up. Returns Alice's phone and Bob's.
fn wait_until_bob_is_free(network: &Network) -> [Phone; 2] {
    let [mut alice, mut bob, mut carol] = [ALICE, BOB, CAROL].map(|it| network.register(it, &[]));
    network.server.provision(ALICE, MAY_ASK);
    network.dial(&carol, BOB);
    let talk = carol.be_answered(&mut bob);

    network.dial(&alice, BOB);
    let invite = bob.expect("INVITE");
    bob.reply(&invite, "486 Busy Here", &[]);
    bob.expect("ACK");
    let busy = alice.expect("486");
    alice.follow(&busy, "ACK");
    network.server.await_metric("mmtel_completion_requests", 2);

    carol.hang_up(&talk, &mut bob);
    [alice, bob]
}

#[test]
fn a_call_to_a_busy_user_is_completed_after_a_refer() {
    let network = Network::start("udp", "request");
    let [mut alice, mut bob] = wait_until_bob_is_free(&network);

    let refer = alice.expect("REFER");
    assert!(refer.header("Refer-To").contains(BOB), "{}", refer.text);
    alice.reply(&refer, "202 Accepted", &[]);
    network.dial(&alice, BOB);

    let invite = alice.complete(&mut bob).invite;
    assert!(invite.header("Call-Info").contains("purpose=call-completion;m=BS"));
    network.server.await_metric("mmtel_completion_requests", 0);
    network.assert_clean();
}

#[test]
fn a_phone_without_refer_is_called_back_by_third_party_call_control() {
    let sdp = |port| {
        let session = "v=0\r\no=- 1 1 IN IP4 127.0.0.1\r\ns=-\r\nc=IN IP4 127.0.0.1\r\nt=0 0";
        format!("{session}\r\nm=audio {port} RTP/AVP 96\r\na=rtpmap:96 EVS/16000\r\n")
    };
    let network = Network::start("udp", "request");
    let [mut alice, mut bob] = wait_until_bob_is_free(&network);

    let refer = alice.expect("REFER");
    alice.reply(&refer, "405 Method Not Allowed", &[]);
    let recall = alice.expect("INVITE");
    alice.answer(&recall, &sdp(4000));
    assert!(alice.expect("ACK").text.contains("a=inactive"));

    let invite = bob.expect("INVITE");
    assert!(invite.text.contains("m=audio 4000 "), "{}", invite.text);
    assert!(invite.header("P-Asserted-Identity").contains(ALICE), "{}", invite.text);
    bob.answer(&invite, &sdp(4002));
    bob.expect("ACK");
    let joining = alice.expect("INVITE");
    assert!(joining.text.contains("m=audio 4002 "), "{}", joining.text);
    alice.answer(&joining, &sdp(4000));
    alice.expect("ACK");
    network.server.await_metric("mmtel_completion_requests", 0);
    assert_eq!(network.server.metric("mmtel_errors_total"), 0.0);
}
