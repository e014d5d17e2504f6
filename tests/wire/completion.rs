//! Call completion in running servers: between two of them, across a crash, and for the operator.

use std::net::SocketAddr;

use serde_json::{Value, json};

use crate::support::{
    ALICE, BOB, CAROL, Call, DOMAIN, Over, Phone, Ports, Server, eventually, mmtel,
};

/// No question, no announcement and no idle guard.
pub const AT_ONCE: &str = "[completion]
    activation = 'automatic'
    announce_result = false
    subscribe_via = 'direct'
    t8 = '0s'";
pub const MAY_ASK: &str = r#"{"completion_busy": true}"#;
const DAVE: &str = "+15550104";
const REQUESTS: &str = "mmtel_completion_requests";

/// Each call follows a Route through the caller's server and then Bob's, which may be the same.
pub struct Network {
    pub callers: Server,
    bobs: Option<Server>,
    /// Also the S-CSCF of the callers' server, so that it gets every recall.
    pub alice: Phone,
    pub bob: Phone,
    pub carol: Phone,
    _ports: Ports,
}

impl Network {
    /// On ports that stay the same after a restart, since dialogs name them.
    pub fn start(servers: u16, more: &str) -> Self {
        let ports = Ports::reserve();
        let address = |index| SocketAddr::from(([127, 0, 0, 1], ports.first + index));
        let [alice, bob, mut carol] = [0, servers - 1, servers - 1].map(address).map(Phone::new);
        carol.number = CAROL;
        let start = |index| {
            let (address, scscf) = (address(index), alice.uri());
            let sip = format!("listen = ['udp:{address}'], workers = 2, scscf = '{scscf}'");
            Server::start(&format!("sip = {{ {sip} }}\n{AT_ONCE}\n{more}"))
        };
        let (callers, bobs) = (start(0), (servers == 2).then(|| start(1)));
        callers.provision(ALICE, MAY_ASK);
        Self { callers, bobs, alice, bob, carol, _ports: ports }
    }

    pub fn bobs(&self) -> &Server {
        self.bobs.as_ref().unwrap_or(&self.callers)
    }

    pub fn dial_bob(&self) {
        let (orig, term, bob) = (self.callers.sip, self.bobs().sip, self.bob.uri());
        let route = format!("Route: <sip:{orig};lr;orig>, <sip:{term};lr;term>, <{bob};lr>");
        self.alice.call(BOB, &[&route]);
    }

    /// Bob talks to Carol, and Alice waits for him.
    pub fn wait_for_bob(&mut self) -> Call {
        self.carol.invite(BOB, &self.bob.uri(), &[]);
        let talk = self.carol.be_answered(&mut self.bob);
        self.find_bob_busy();
        talk
    }

    /// Returns the URL of the request's record.
    pub fn find_bob_busy(&mut self) -> String {
        self.dial_bob();
        let invite = self.bob.expect("INVITE");
        self.bob.reply(&invite, "486 Busy Here", &[]);
        self.bob.expect("ACK");
        let busy = self.alice.expect("486");
        self.alice.follow(&busy, "ACK");
        assert!(busy.header("Content-Type").starts_with("message/external-body"), "{}", busy.text);
        busy.header("Content-Type").split("URL=").nth(1).unwrap().split('"').nth(1).unwrap().into()
    }

    pub fn be_recalled(&mut self) {
        let refer = self.alice.expect("REFER");
        assert!(refer.start().contains(ALICE) && refer.start().contains(";m=BS"), "{}", refer.text);
        assert!(refer.header("Refer-To").contains(BOB), "{}", refer.text);
        self.alice.reply(&refer, "202 Accepted", &[]);
        self.dial_bob();
        let invite = self.alice.complete(&mut self.bob).invite;
        assert!(invite.header("Call-Info").contains("purpose=call-completion;m=BS"));
        self.await_no_request();
    }

    pub fn await_no_request(&self) {
        [&self.callers, self.bobs()].iter().for_each(|server| server.await_metric(REQUESTS, 0));
    }

    /// Bob's call outlives the crash, and then ends.
    pub fn crash_during(&mut self, talk: &Call) {
        let saved = "mmtel_journal_entries_total journal=calls outcome=written";
        eventually("a checkpoint", || (self.bobs().metric(saved) > 0.0).then_some(()));
        self.crash();
        self.carol.hang_up(talk, &mut self.bob);
    }

    fn crash(&mut self) {
        let mut servers: Vec<_> = self.bobs.iter_mut().chain([&mut self.callers]).collect();
        servers.iter().for_each(|server| server.await_metric("mmtel_completion_unsaved", 0));
        servers.iter_mut().for_each(|server| _ = server.stop(libc::SIGKILL));
        servers.iter_mut().for_each(|server| server.restart());
    }
}

fn list(server: &Server, query: &str) -> Value {
    let (status, body) = server.http("GET", &format!("/api/v1/completions?{query}"), &[], "");
    assert_eq!(status, 200, "{body}");
    serde_json::from_str(&body).unwrap()
}

/// Each request of a page, without what differs from run to run.
fn rows(page: &Value) -> Vec<Value> {
    let keys = ["user", "queue", "service", "state", "other_party", "caller_withheld"];
    let row = |row: &Value| keys.iter().map(|key| row[key].clone()).collect();
    page["completions"].as_array().unwrap().iter().map(row).collect()
}

fn command(server: &Server, arguments: &[&str]) -> Result<String, String> {
    let output = mmtel().args(["completion", "--admin", &server.admin]).args(arguments).output();
    let (output, text) = (output.unwrap(), |bytes| String::from_utf8(bytes).unwrap());
    if output.status.success() { Ok(text(output.stdout)) } else { Err(text(output.stderr)) }
}

#[test]
fn a_call_to_a_busy_user_is_completed_between_two_servers() {
    let mut net = Network::start(2, "");
    let talk = net.wait_for_bob();
    for (server, expected) in [
        (&net.callers, json!([ALICE, "caller", "ccbs", "queued", [BOB], false])),
        (net.bobs(), json!([BOB, "callee", "ccbs", "queued", [ALICE], false])),
    ] {
        server.await_metric(REQUESTS, 1);
        assert_eq!(rows(&list(server, "")), [expected]);
    }

    net.carol.hang_up(&talk, &mut net.bob);

    net.be_recalled();
    for server in [&net.callers, net.bobs()] {
        server.await_metric("mmtel_services_invoked_total service=ccbs outcome=recalled", 1);
        assert_eq!(server.metric("mmtel_errors_total"), 0.0);
    }
}

#[test]
fn the_recall_still_comes_after_kill_9_and_only_once() {
    for servers in [1, 2] {
        let mut net = Network::start(servers, "");
        let talk = net.wait_for_bob();
        net.callers.await_metric(REQUESTS, 3 - u32::from(servers));
        net.bobs().await_metric(REQUESTS, 3 - u32::from(servers));

        net.crash_during(&talk);
        net.be_recalled();

        net.crash();
        assert_eq!([&net.callers, net.bobs()].map(|it| it.metric(REQUESTS)), [0.0; 2]);
    }
}

#[test]
fn forwarding_switched_on_or_imported_cancels_a_waiting_request() {
    let settings = json!({"forward_always": DAVE});
    for (method, path, body) in [
        ("PATCH", format!("/api/v1/subscribers/{BOB}"), settings.clone()),
        ("POST", "/api/v1/import".into(), json!({"identity": BOB, "settings": settings})),
    ] {
        let mut net = Network::start(2, "");
        net.wait_for_bob();

        let json = if method == "POST" { "application/jsonl" } else { "application/json" };
        let answer = net.bobs().http(method, &path, &[("Content-Type", json)], &body.to_string());
        assert!(answer.0 < 300, "{answer:?}");

        assert!(net.alice.expect("MESSAGE").text.contains("cancelled"));
        net.bobs().await_log("the callee now forwards all calls");
        net.await_no_request();
    }
}

#[test]
fn the_operator_lists_requests_once_each_and_page_by_page() {
    let mut net = Network::start(1, "");
    let (bob, alias) = (format!("sip:{BOB}@{DOMAIN}"), format!("sip:bob@{DOMAIN}"));
    let aliases = format!("P-Associated-URI: <{bob}>, <{alias}>");
    let server = format!("sip:{}", net.callers.sip);
    let register = net.bob.compose("REGISTER", &server, &bob, &["Expires: 600", &aliases]);
    net.bob.send(net.bob.next_hop, &register);
    net.bob.expect("200");
    net.wait_for_bob();
    net.callers.provision(DAVE, r#"{"completion_busy": true, "oir": {"mode": "permanent"}}"#);
    net.alice.number = DAVE;
    net.find_bob_busy();
    let server = &net.callers;
    server.await_metric(REQUESTS, 4);

    let all = [
        json!([ALICE, "caller", "ccbs", "queued", [BOB], false]),
        json!([BOB, "callee", "ccbs", "queued", [ALICE], false]),
        json!([BOB, "callee", "ccbs", "queued", [DAVE], true]),
        json!([DAVE, "caller", "ccbs", "queued", [BOB], true]),
    ];
    assert_eq!(rows(&list(server, "")), all);
    for identity in [BOB, &alias] {
        assert_eq!(rows(&list(server, &format!("identity={identity}"))), all[1..3]);
    }
    assert_eq!(list(server, &format!("identity={CAROL}"))["total"], 0);
    let first = list(server, "limit=2");
    let second = list(server, &format!("limit=2&after={}", first["next"].as_str().unwrap()));
    assert_eq!([rows(&first), rows(&second)], [&all[..3], &all[3..]]);
    assert_eq!((&second["total"], &second["next"]), (&json!(4), &Value::Null));

    let table = command(server, &["list", BOB]).unwrap();
    let lines: Vec<_> = table.lines().collect();
    assert!(lines.len() == 3 && lines[2].ends_with("+15550104 (caller withheld)"), "{table}");
    assert_eq!(command(server, &["list", "--json"]).unwrap().lines().count(), 4);
}

#[test]
fn revoking_either_half_of_a_request_ends_both() {
    for at_bobs in [false, true] {
        let mut net = Network::start(2, "");
        net.wait_for_bob();
        let server = if at_bobs { net.bobs() } else { &net.callers };
        server.await_metric(REQUESTS, 1);
        let page = list(server, "");
        let id = page["completions"][0]["id"].as_str().unwrap();

        assert_eq!(command(server, &["revoke", id]), Ok(format!("{id} revoked\n")));

        assert_eq!(list(server, "")["total"], 0);
        net.await_no_request();
        let again = command(server, &["revoke", id]);
        assert_eq!(again, Err(format!("mmtel: no request {id} is waiting\n")));
    }
}

#[test]
fn the_routes_want_the_token_and_say_what_is_wrong() {
    let server = Server::start("admin.token = 'a-token-for-this-test'");
    for (method, path, status, complaint) in [
        ("GET", "?limit=0", 400, "limit must be from 1 to 10000"),
        ("GET", "?user=bob", 400, "unknown field"),
        ("GET", "?identity=%3C", 400, "the identity"),
        ("DELETE", "/7", 400, "16 hexadecimal digits"),
        ("DELETE", "/0000000000000007", 404, "no request"),
    ] {
        let path = format!("/api/v1/completions{path}");
        assert_eq!(server.http(method, &path, &[], "").0, 401);
        let token = [("Authorization", "Bearer a-token-for-this-test")];
        let answer = server.http(method, &path, &token, "");
        assert!(answer.0 == status && answer.1.contains(complaint), "{path}: {answer:?}");
    }
}

#[test]
fn an_offer_outlasts_kill_9_and_is_worth_nothing_at_another_server() {
    let mut net = Network::start(2, "");
    net.carol.invite(BOB, &net.bob.uri(), &[]);
    let invite = net.bob.expect("INVITE");
    net.bob.reply(&invite, "486 Busy Here", &[]);
    let busy = net.carol.expect("486");
    net.carol.follow(&busy, "ACK");
    let ticket = busy.header("Call-Info").split([';', '>']).nth(1).unwrap();
    net.crash();

    for (server, status) in [(net.callers.sip, "403"), (net.bobs().sip, "202")] {
        let (uri, bob) = (format!("sip:{server};{ticket}"), format!("sip:{BOB}@{DOMAIN}"));
        let subscribe = net.carol.compose("SUBSCRIBE", &uri, &bob, &["Event: call-completion"]);
        net.carol.send(Over::Udp(server), &subscribe);
        net.carol.expect(status);
    }
}
