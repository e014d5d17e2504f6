//! What the console asks of the server, without a browser.

use std::fs;

use serde_json::json;

use super::{get, register_bob};
use crate::sh::{self, peers::Hss};
use crate::support::{BOB, DOMAIN, Server};

fn header(server: &Server, path: &str, name: &str) -> String {
    let agent = ureq::Agent::config_builder().proxy(None).build().new_agent();
    let response = agent.get(server.admin.clone() + path).call().unwrap();
    response.headers()[name].to_str().unwrap().into()
}

#[test]
fn every_file_is_served_without_a_token_and_no_data_is() {
    let server = Server::start("admin.token = 'secret-of-the-operator'");
    for entry in fs::read_dir("src/admin/console/web").unwrap().map(Result::unwrap) {
        let name = entry.file_name().into_string().unwrap();
        let path = if name == "index.html" { "/".into() } else { format!("/console/{name}") };
        assert_eq!(
            server.http("GET", &path, &[], ""),
            (200, fs::read_to_string(entry.path()).unwrap())
        );
        let policy = header(&server, &path, "content-security-policy");
        assert!(policy.starts_with("default-src 'none'") && !policy.contains("unsafe"), "{policy}");
    }
    assert_eq!(server.http("GET", "/console/mod.rs", &[], "").0, 404);
    for path in ["/api/v1/overview", "/api/v1/subscribers/+15550102/state"] {
        assert_eq!(server.http("GET", path, &[], "").0, 401);
    }
}

#[test]
fn a_write_with_a_stale_tag_changes_nothing() {
    let hss = Hss::ours("");
    for server in [Server::start(""), sh::start("a", hss.address, "")] {
        let path = format!("/api/v1/subscribers/{BOB}");
        let send = |method, condition, body| server.http(method, &path, &[condition], body).0;
        assert_eq!(send("PUT", ("If-Match", "*"), "{}"), 412);
        assert_eq!(send("PUT", ("If-None-Match", "*"), r#"{"hold": true}"#), 201);
        assert_eq!(send("PUT", ("If-None-Match", "*"), "{}"), 412);

        let stale = header(&server, &path, "etag");
        assert_eq!(send("PATCH", ("If-Match", &stale), r#"{"waiting": "on"}"#), 200);
        for method in ["PUT", "PATCH", "DELETE"] {
            assert_eq!(send(method, ("If-Match", &stale), "{}"), 412, "{method}");
        }
        assert_eq!(
            get(&server, &format!("subscribers/{BOB}")),
            json!({"hold": true, "waiting": true})
        );
        let current = header(&server, &path, "etag");
        assert_eq!(send("DELETE", ("If-Match", &current), ""), 204);
    }
}

#[test]
fn a_users_state_follows_registration_and_calls_under_any_alias() {
    let server = Server::start("");
    let alias = format!("sip:bob@{DOMAIN}");
    let state = |keys: &[&str]| {
        let state = get(&server, &format!("subscribers/{alias}/state"));
        json!(keys.iter().map(|key| &state[key]).collect::<Vec<_>>())
    };
    server.provision(BOB, r#"{"waiting": true}"#);
    assert_eq!(state(&["registered", "profile_of", "calls"]), json!([null, null, 0]));

    register_bob(
        &server,
        &["Expires: 600", "P-Visited-Network-ID: ims.mnc015.mcc234.3gppnetwork.org"],
    );
    let (mut caller, mut callee) = sh::dial(&server, BOB);
    let call = caller.be_answered(&mut callee);
    let keys = ["registered", "profile_of", "aliases", "roaming", "country", "calls"];
    assert_eq!(state(&keys), json!([true, BOB, [BOB], true, "GB", 1]));
    let until: jiff::Timestamp = state(&["registered_until"])[0].as_str().unwrap().parse().unwrap();
    assert!((300..=600).contains(&jiff::Timestamp::now().duration_until(until).as_secs()));

    caller.hang_up(&call, &mut callee);
    register_bob(&server, &["Expires: 0"]);
    assert_eq!(state(&["registered", "registered_until", "calls"]), json!([false, null, 0]));
    for path in ["subscribers/nobody%20at%20all/state", "overview?minutes=0", "overview?minutes=61"]
    {
        assert_eq!(server.http("GET", &format!("/api/v1/{path}"), &[], "").0, 400, "{path}");
    }
}
