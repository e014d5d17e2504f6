//! The admin port's guards: tokens and roles, foreign pages, HTTPS and the audit log.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::process::{Command, Stdio};

use serde_json::{Value, json};

use crate::codes::SUBSCRIBED;
use crate::completion::Network;
use crate::support::certificates::Authority;
use crate::support::{ALICE, BOB, Phone, Process, Server, eventually, mmtel};
use crate::tracing::{FORWARDS_ON_BUSY, declined_call, forwarded_call};

const TOKENS: &str = "admin = { token = 'writes', read_token = 'reads' }";

fn ask(server: &Server, token: &str, request: &str, body: &str) -> (u16, String) {
    let (method, path) = request.split_once(' ').unwrap();
    let bearer = format!("Bearer {token}");
    server.http(method, &format!("/api/v1/{path}"), &[("Authorization", &bearer)], body)
}

#[track_caller]
fn read(server: &Server, token: &str, path: &str) -> Value {
    let (status, body) = ask(server, token, &format!("GET {path}"), "");
    assert_eq!(status, 200, "{path}: {body}");
    serde_json::from_str(&body).unwrap()
}

fn audit(server: &Server) -> Vec<Value> {
    let text = fs::read_to_string(server.path("data/audit/audit.jsonl")).unwrap();
    text.lines().map(|line| serde_json::from_str(line).expect(line)).collect()
}

#[test]
fn a_reader_changes_nothing_and_sees_no_secret() {
    let server = Server::start(TOKENS);
    assert_eq!(ask(&server, "writes", &format!("PUT subscribers/{ALICE}"), SUBSCRIBED).0, 201);
    assert_eq!(read(&server, "writes", "access"), json!({"role": "operator"}));
    assert_eq!(read(&server, "reads", "access"), json!({"role": "reader"}));

    let explain = "explain?from=%2B15550101&to=";
    let operators = [
        "GET malicious-calls",
        "HEAD malicious-calls",
        "DELETE malicious-calls/1",
        "GET trace?identity=%2B15550101",
        "GET subscribers?view=profile",
        "GET subscribers?view=settings",
        "GET subscribers?view=xml",
        &format!("GET {explain}*33*8642%23"),
        &format!("GET {explain}sip:F33E8642F@ims.example.net;user=dialstring"),
        "PUT subscribers/+15550101",
        "PATCH subscribers/+15550101",
        "DELETE subscribers/+15550101",
        "DELETE subscribers/+15550101/spending",
        "DELETE completions/0123456789abcdef",
        "PUT subscribers/+15550101/messages",
        "POST import",
        "POST drain",
    ];
    for request in operators {
        assert_eq!(ask(&server, "reads", request, "").0, 403, "{request}");
        assert_eq!(ask(&server, "read", request, "").0, 401, "{request}");
    }
    for path in ["subscribers", "completions", "calls", &format!("{explain}*%2333%23")] {
        read(&server, "reads", path);
        assert_eq!(ask(&server, "", &format!("GET {path}"), "").0, 401, "{path}");
    }
    let [all, shown] = ["writes", "reads"].map(|it| read(&server, it, "subscribers/+15550101"));
    let hash = all["access"]["barring_password"].as_str().unwrap();
    assert!(shown["diversion"] == all["diversion"] && !shown.to_string().contains(hash));
    let headers = [("Authorization", "Bearer reads"), ("Accept", "application/xml")];
    let (_, xml) = server.http("GET", "/api/v1/subscribers/+15550101", &headers, "");
    assert!(xml.contains("communication-diversion") && !xml.contains(hash), "{xml}");
    assert_eq!(server.http("GET", "/metrics", &headers, "").0, 200);
    assert!(server.await_log("admin request was refused").contains("peer=127.0.0.1"));
    assert_eq!(audit(&server).len(), 1);
}

#[test]
fn replacing_a_profile_keeps_the_secrets_that_it_does_not_name() {
    let server = Server::start("");
    let put = |profile: Value| {
        server.provision(BOB, &profile.to_string());
        read(&server, "", &format!("subscribers/{BOB}"))["access"].take()
    };
    let both =
        json!({"barring_password": "8642", "wrong_passwords": 3, "ut_login": "bob:long enough"});
    let mut kept = put(json!({"access": both}));
    assert_eq!(kept.as_object().unwrap().len(), 3);
    let line = json!({"identity": BOB, "profile": {}}).to_string();
    let typed = [("Content-Type", "application/jsonl")];
    assert_eq!(server.http("POST", "/api/v1/import", &typed, &line).0, 200);
    assert_eq!(put(json!({"hold": true})), kept);
    assert_eq!(put(json!({"access": {}})), kept);

    kept["wrong_passwords"] = 1.into();
    assert_eq!(put(json!({"access": {"wrong_passwords": 1}})), kept);
    let renewed = put(json!({"access": {"barring_password": "1357"}}));
    assert_ne!(renewed["barring_password"], kept["barring_password"]);
    assert_eq!(renewed["wrong_passwords"], json!(null));
    let login = json!({"ut_login": kept["ut_login"]});
    assert_eq!(put(json!({"access": {"barring_password": null}})), login);
    assert_eq!(put(json!({"access": null})), json!(null));
}

#[test]
fn a_change_with_a_parameter_that_it_does_not_take_is_not_made() {
    let server = Server::start("");
    server.provision(BOB, r#"{"waiting": true}"#);
    for request in [
        "PUT subscribers/+15550102",
        "DELETE subscribers/+15550102",
        "DELETE subscribers/+15550102/spending",
        "PUT subscribers/+15550102/messages",
        "DELETE completions/0123456789abcdef",
        "DELETE malicious-calls/1",
        "POST drain",
    ] {
        let (status, said) = ask(&server, "", &format!("{request}?dry_run=true"), "{}");
        assert_eq!(status, 400, "{request}: {said}");
    }
    assert_eq!(read(&server, "", "subscribers/+15550102?"), json!({"waiting": true}));
}

#[test]
fn a_reader_learns_why_a_call_went_there_but_not_who_withheld_their_number() {
    let server = Server::start(TOKENS);
    let mut profile: Value = serde_json::from_str(FORWARDS_ON_BUSY).unwrap();
    profile["malicious_identification"] = json!({"mode": "permanent"});
    ask(&server, "writes", &format!("PUT subscribers/{BOB}"), &profile.to_string());
    forwarded_call(&mut Phone::new(server.sip), &mut Phone::new(server.sip), &["Privacy: id"]);
    server.await_records(3);

    let found = |token, query| read(&server, token, &format!("calls?q={query}"))["calls"].clone();
    let path = format!("calls/{}", found("reads", BOB)[0]["id"].as_str().unwrap());
    let [all, shown] = ["writes", "reads"].map(|token| read(&server, token, &path).to_string());
    for private in [ALICE, "mcid", "\"text\""] {
        assert!(all.contains(private) && !shown.contains(private), "{private}: {shown}");
    }
    assert!(shown.contains("cfb: rule busy diverted") && shown.contains("486 Busy Here"));
    for query in [ALICE, "mcid"] {
        assert!(found("writes", query) != json!([]) && found("reads", query) == json!([]));
    }
}

#[test]
fn withheld_calls_take_no_place_in_a_readers_search() {
    let server = Server::start(TOKENS);
    declined_call(&server, ALICE, "+15550188", &[]);
    (0..2).for_each(|_| declined_call(&server, ALICE, BOB, &["Privacy: id"]));
    server.await_records(6);
    let found = read(&server, "reads", &format!("calls?q={ALICE}&limit=1"));
    assert!(found["calls"][0]["target"].to_string().contains("+15550188"), "{found}");
    assert_eq!(found["more"], false);
}

#[test]
fn a_reader_does_not_learn_from_the_queues_or_the_recall_who_withheld_their_number() {
    let mut network = Network::start(1, "recall = '3pcc'");
    network
        .callers
        .provision(ALICE, r#"{"completion_busy": true, "oir": { "mode": "permanent" }}"#);
    let talk = network.wait_for_bob();
    let server = &mut network.callers;
    server.await_metric("mmtel_completion_requests", 2);
    let settings = fs::read_to_string(server.path("mmtel.toml")).unwrap();
    let tokens = "[admin]\ntoken = 'writes'\nread_token = 'reads'";
    fs::write(server.path("mmtel.toml"), settings.replace("[admin]", tokens)).unwrap();
    server.signal(libc::SIGHUP);
    server.await_log("settings reloaded");

    for (token, is_named) in [("writes", true), ("reads", false)] {
        let page = read(server, token, "completions");
        let rows = page["completions"].as_array().unwrap();
        let named: Vec<_> = rows.iter().map(|row| row["other_party"] != json!([])).collect();
        assert_eq!(named, [is_named; 2], "{page}");
    }

    network.carol.hang_up(&talk, &mut network.bob);
    let recall = network.alice.expect("INVITE");
    let offer = "v=0\r\no=- 1 1 IN IP4 127.0.0.1\r\ns=-\r\nc=IN IP4 127.0.0.1\r\nt=0 0\r\nm=audio 9 RTP/AVP 8\r\n";
    network.alice.answer(&recall, offer);
    let path = eventually("the completion call", || {
        let found = read(server, "reads", "calls?q=active");
        let is_it = |call: &&Value| call["call_id"] == recall.header("Call-ID");
        Some(format!("calls/{}", found["calls"].as_array()?.iter().find(is_it)?["id"].as_str()?))
    });
    let [all, shown] = ["writes", "reads"].map(|token| read(server, token, &path).to_string());
    assert!(all.contains(&format!("INVITE {ALICE}")) && !shown.contains(ALICE), "{all}\n{shown}");
}

#[test]
fn a_token_that_is_replaced_stops_working_even_for_a_running_trace() {
    let mut server = Server::start(TOKENS);
    let mut command = mmtel();
    command.args(["trace", BOB, "--admin", &server.admin, "--token", "writes"]);
    let mut trace = Process::spawn(command.stdout(Stdio::null()).stderr(Stdio::null()));
    let line = eventually("the trace to start", || audit(&server).pop());
    assert_eq!(line["target"], "/api/v1/trace?identity=%2B15550102");

    let settings = fs::read_to_string(server.path("mmtel.toml")).unwrap();
    let settings = settings.replace("writes", "writes-anew").replace("reads", "reads-anew");
    fs::write(server.path("mmtel.toml"), settings).unwrap();
    server.signal(libc::SIGHUP);
    server.await_log("settings reloaded");
    for (token, status) in [("writes", 401), ("reads", 401), ("reads-anew", 200)] {
        assert_eq!(ask(&server, token, "GET access", "").0, status);
    }
    assert_eq!(trace.wait().code(), Some(1));
}

#[test]
fn without_a_token_only_this_ports_own_pages_are_served() {
    let server = Server::start("");
    let (own, port) = (&*server.admin, server.admin.rsplit(':').next().unwrap());
    let [name, named] = ["", "http://"].map(|scheme| format!("{scheme}rebound.example:{port}"));
    let [local, page] = ["", "http://"].map(|scheme| format!("{scheme}localhost:{port}"));
    let cases: [(&[(&str, &str)], bool); 11] = [
        (&[], true),
        (&[("Origin", own), ("Sec-Fetch-Site", "same-origin")], true),
        (&[("Host", &local), ("Origin", &page)], true),
        (&[("Sec-Fetch-Site", "none")], true),
        (&[("Origin", "https://example.org")], false),
        (&[("Origin", "http://127.0.0.1:1")], false),
        (&[("Origin", "null")], false),
        (&[("Sec-Fetch-Site", "cross-site")], false),
        (&[("Sec-Fetch-Site", "same-site")], false),
        (&[("Host", &name), ("Origin", &named), ("Sec-Fetch-Site", "same-origin")], false),
        (&[("Host", "127.0.0.1.example.org")], false),
    ];
    for (headers, is_served) in cases {
        let written = server.http("PUT", "/api/v1/subscribers/+15550101", headers, "{}").0;
        let read = server.http("GET", "/api/v1/calls", headers, "").0;
        let deleted = server.http("DELETE", "/api/v1/subscribers/+15550101", &[], "").0;
        let expected = if is_served { [201, 200, 204] } else { [403, 403, 404] };
        assert_eq!([written, read, deleted], expected, "{headers:?}");
    }
}

#[test]
fn https_is_verified_by_curl_and_by_the_commands_and_its_certificate_is_renewed() {
    let (old, new) = (Authority::new(), Authority::new());
    [&old, &new].iter().for_each(|authority| authority.issue("admin", "IP:127.0.0.1"));
    let [certificate, key] = ["admin.pem", "admin.key"].map(|file| old.path(file));
    let server = Server::start(&format!(
        "[admin]\ntoken = 'writes'\ntls = {{ certificate = '{certificate}', key = '{key}' }}"
    ));
    assert!(server.admin.starts_with("https://"));
    let curl = |authority: &Authority, base: &str| {
        let mut curl = Command::new("curl");
        curl.args(["-s", "--noproxy", "*", "--oauth2-bearer", "writes", "--cacert"]);
        let output = curl.arg(authority.path("authority.pem")).arg(format!("{base}/api/v1/access"));
        String::from_utf8_lossy(&output.output().unwrap().stdout).contains("operator")
    };
    let set = |ca: &str| {
        let mut command = mmtel();
        command.args(["subscriber", "set", BOB, "--forward-busy", ALICE, "--token", "writes"]);
        let output = command.args(["--admin", &server.admin, "--ca", ca]).output().unwrap();
        (output.status.success(), String::from_utf8(output.stderr).unwrap())
    };
    assert!(curl(&old, &server.admin) && !curl(&new, &server.admin));
    assert!(!curl(&old, &server.admin.replace("https", "http")));
    assert_eq!(set(&old.path("authority.pem")), (true, String::new()));
    for (ca, complaint) in
        [(new.path("authority.pem"), "--ca or MMTEL_CA"), (key, "no certificate")]
    {
        let (passed, said) = set(&ca);
        assert!(!passed && said.contains(complaint), "{said}");
    }

    for file in ["admin.pem", "admin.key"] {
        fs::rename(new.path(file), old.path(file)).unwrap();
    }
    server.await_log("certificates reloaded");
    assert!(curl(&new, &server.admin) && set(&new.path("authority.pem")).0);
}

#[test]
fn each_change_is_in_the_audit_log_before_it_is_answered_and_no_secret_is() {
    let mut server = Server::start(TOKENS);
    let mut command = mmtel();
    command.args(["subscriber", "set", ALICE, "--barring-password", "8642", "--token", "writes"]);
    command.args(["--admin", &server.admin]).env("USER", "dana").env_remove("SUDO_USER");
    assert!(command.output().unwrap().status.success());
    ask(&server, "writes", "PATCH subscribers/+15550101", r#"{"forward_busy": "+15550102"}"#);
    assert_eq!(ask(&server, "writes", "PUT subscribers/+15550101", "{\"8642").0, 400);
    let forged = [("Authorization", "Bearer writes"), ("From", "\"}\t{\"by\": \"x\\n")];
    server.http("DELETE", "/api/v1/subscribers/a%0Ab?token=writes", &forged, "");
    let typed = [("Authorization", "Bearer writes"), ("Content-Type", "application/jsonl")];
    server.http("POST", "/api/v1/import?dry_run=false", &typed, r#"{"identity": "+15550102"}"#);
    read(&server, "writes", "subscribers/+15550101");
    read(&server, "writes", "malicious-calls?identity=%2B15550102&limit=5");
    server.stop(libc::SIGKILL);
    server.restart();
    assert_eq!(ask(&server, "writes", "DELETE subscribers/+15550101", "").0, 204);

    let mut lines = audit(&server);
    for line in lines.iter_mut().map(|line| line.as_object_mut().unwrap()) {
        line.remove("time").unwrap().as_str().unwrap().parse::<jiff::Timestamp>().unwrap();
        let common = ["version", "by", "peer"].map(|key| line.remove(key).unwrap());
        assert_eq!(common, [json!(1), json!("token"), json!("127.0.0.1")]);
    }
    let expected = json!([
        {"from": "dana", "method": "PATCH", "target": "/api/v1/subscribers/%2B15550101", "status": 201,
         "changed": ["access"]},
        {"method": "PATCH", "target": "/api/v1/subscribers/+15550101", "status": 200,
         "changed": ["diversion"]},
        {"method": "PUT", "target": "/api/v1/subscribers/+15550101", "status": 400},
        {"from": "\"}%09{\"by\": \"x\\n", "method": "DELETE",
         "target": "/api/v1/subscribers/a%0Ab", "status": 400},
        {"method": "POST", "target": "/api/v1/import?dry_run=false", "status": 200,
         "rows": 1, "applied": 1},
        {"method": "GET", "target": "/api/v1/malicious-calls?identity=%2B15550102", "status": 200},
        {"method": "DELETE", "target": "/api/v1/subscribers/+15550101", "status": 204},
    ]);
    assert_eq!(Value::from(lines), expected);
    let file = fs::metadata(server.path("data/audit/audit.jsonl")).unwrap();
    assert_eq!(file.permissions().mode() & 0o037, 0);
}

#[test]
fn a_line_that_the_audit_log_cannot_take_is_counted_and_logged() {
    let server = Server::start("");
    fs::remove_dir_all(server.path("data/audit")).unwrap();
    fs::write(server.path("data/audit"), "in the way").unwrap();
    server.provision(BOB, "{}");
    assert_eq!(server.metric("mmtel_audit_lost_total"), 1.0);
    assert!(server.await_log("cannot write the audit log").contains("PUT"));

    fs::remove_file(server.path("data/audit")).unwrap();
    server.provision(BOB, "{}");
    assert_eq!((audit(&server).len(), &audit(&server)[0]["by"]), (1, &json!("local")));
}
