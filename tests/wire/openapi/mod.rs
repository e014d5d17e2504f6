//! The OpenAPI description: it has every route, and the server keeps to it.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::path::Path;
use std::process::Command;

use serde_json::{Value, json};

use crate::commands::outcome;
use crate::completion::Network;
use crate::malicious::{PERMANENT, harass};
use crate::support::redis::Redis;
use crate::support::{ALICE, BOB, PATIENCE, Server, eventually};

const ROOT: &str = env!("CARGO_MANIFEST_DIR");
const DAVE: &str = "/api/v1/subscribers/+15550104";
const JSON: &str = "application/json";
const JSON_LINES: &str = "application/jsonl";

fn description(server: &Server) -> Value {
    serde_json::from_str(&server.http("GET", "/api/v1/openapi.json", &[], "").1).unwrap()
}

/// Asks servers, and notes what passed.
#[derive(Default)]
struct Witness(Vec<Value>);

impl Witness {
    /// `line` is the method and the target. The media type is the body's, or else the one to accept.
    #[track_caller]
    fn send(&mut self, to: &Server, line: &str, (kind, body): (&str, &str), status: u16) -> Value {
        let (method, target) = line.split_once(' ').unwrap();
        let settings = ureq::Agent::config_builder().http_status_as_error(false).proxy(None);
        let agent = settings.timeout_global(Some(PATIENCE)).build().new_agent();
        let request = ureq::http::Request::builder().method(method).uri(to.admin.clone() + target);
        let request = request.header(if body.is_empty() { "Accept" } else { "Content-Type" }, kind);
        let mut response = agent.run(request.body(body).unwrap()).unwrap();
        let given = response.headers().get("Content-Type").map_or("", |it| it.to_str().unwrap());
        let given = given.to_owned();
        // A stream of lines has no end to wait for.
        let text = match &*given {
            JSON_LINES => String::new(),
            _ => response.body_mut().read_to_string().unwrap(),
        };
        assert_eq!(response.status(), status, "{line}: {text}");
        self.0.push(json!({
            "method": method, "target": target, "status": status,
            "request": [kind, body], "response": [given, text],
        }));
        serde_json::from_str(&text).unwrap_or_default()
    }

    #[track_caller]
    fn ask(&mut self, server: &Server, line: &str, status: u16) -> Value {
        self.send(server, line, (JSON, ""), status)
    }

    fn faults(&self, description: &Value) -> String {
        let input = tempfile::NamedTempFile::new().unwrap();
        let all = json!({"description": description, "exchanges": self.0});
        fs::write(&input, all.to_string()).unwrap();
        let mut python = Command::new(format!("{ROOT}/target/python/bin/python"));
        python.arg(format!("{ROOT}/tests/wire/openapi/validate.py"));
        let (code, faults, said) = outcome(python.stdin(File::open(&input).unwrap()));
        assert_eq!(code, Some(0), "scripts/test installs openapi-spec-validator\n{said}");
        faults
    }

    fn provision(&mut self, server: &Server) {
        let (put, patch) = (&format!("PUT {DAVE}"), &format!("PATCH {DAVE}"));
        self.send(server, put, ("application/xml", include_str!("../forward-on-busy.xml")), 201);
        self.send(server, &format!("GET {DAVE}"), ("application/xml", ""), 200);
        self.send(server, put, (JSON, include_str!("everything.json")), 200);
        self.send(server, put, (JSON, r#"{"hold": 7}"#), 400);
        self.send(server, patch, (JSON, r#"{"forward_busy": "+15550199", "waiting": true}"#), 200);
        self.ask(server, &format!("GET {DAVE}"), 200);
        for view in ["identity", "profile", "settings", "xml"] {
            self.ask(server, &format!("GET /api/v1/subscribers?view={view}"), 200);
        }
        self.ask(server, "GET /api/v1/subscribers?limit=1&after=tel:%2B1", 200);
        self.ask(server, "GET /api/v1/subscribers?limit=0", 400);
        for (body, status) in [
            ((JSON_LINES, r#"{"identity": "+15550105"}"#), 200),
            ((JSON_LINES, r#"{"identity": 1}"#), 422),
            ((JSON, "{}"), 415),
        ] {
            self.send(server, "POST /api/v1/import?dry_run=true", body, status);
        }
    }

    fn use_the_services(&mut self, server: &Server) {
        self.ask(server, &format!("GET {DAVE}/spending"), 200);
        self.ask(server, &format!("DELETE /api/v1/subscribers/{ALICE}/spending"), 200);

        let counts = (JSON, r#"{"messages": [{"class": "fax", "new": 2}]}"#);
        self.send(server, "PUT /api/v1/subscribers/+15550104/messages", counts, 200);
        self.ask(server, "GET /api/v1/subscribers/+15550104/messages", 200);
        self.ask(server, &format!("GET /api/v1/subscribers/{BOB}/messages"), 403);

        server.provision("+15550106", PERMANENT);
        harass(server, "+15550106", "somebody");
        server.await_metric("mmtel_mcid_records_total outcome=written", 1);
        for (route, key) in [("malicious-calls", "calls"), ("completions", "completions")] {
            let page = self.ask(server, &format!("GET /api/v1/{route}?limit=1"), 200);
            let id = page[key][0]["id"].as_str().unwrap();
            self.ask(server, &format!("DELETE /api/v1/{route}/{id}"), 204);
            self.ask(server, &format!("DELETE /api/v1/{route}/{id}"), 404);
        }
    }

    fn drain(&mut self, node: &Server) {
        eventually("the node to list itself", || {
            self.ask(node, "GET /api/v1/cluster", 200)["nodes"][0].is_object().then_some(())
        });
        eventually("the node to be drained", || {
            (self.ask(node, "POST /api/v1/drain", 202)["state"] == "drained").then_some(())
        });
        self.ask(node, "GET /readyz", 503);
    }

    fn watch(&mut self, server: &Server) {
        for target in [
            "/",
            "/console/main.js",
            "/console/base.css",
            "/console/icon.svg",
            "/healthz",
            "/readyz",
            "/metrics",
            "/api/v1/openapi.json",
            "/api/v1/access",
            "/api/v1/cluster",
            "/api/v1/trace?identity=15550101",
            "/api/v1/overview?minutes=1",
            "/api/v1/subscribers/+15550102/state",
            "/api/v1/explain?from=15550101&to=15550106&withheld=true&at=2030-01-31T18:00:00Z",
            "/api/v1/explain?from=15550101&to=15550107&callee=answers&video=true",
        ] {
            self.ask(server, &format!("GET {target}"), 200);
        }
        let calls = eventually("a call that is up, a busy one and a barred one", || {
            let page = self.ask(server, "GET /api/v1/calls?q=15550102&limit=9", 200);
            let all = self.ask(server, "GET /api/v1/calls", 200)["calls"].as_array()?.clone();
            (all.len() >= 3 && page["calls"][0].is_object()).then_some(all)
        });
        for call in calls {
            self.ask(server, &format!("GET /api/v1/calls/{}", call["id"].as_str().unwrap()), 200);
        }
    }
}

#[test]
fn every_operation_answers_as_it_is_described() {
    let (mut network, mut witness) = (Network::start(1, ""), Witness::default());
    network.wait_for_bob();
    let server = &network.callers;
    witness.provision(server);
    witness.use_the_services(server);
    witness.watch(server);
    witness.ask(server, "POST /api/v1/drain", 409);
    witness.drain(&Redis::single().node(""));
    witness.ask(server, &format!("DELETE {DAVE}"), 204);
    witness.ask(server, &format!("GET {DAVE}"), 404);

    let guarded = Server::start("admin.token = 'secret'");
    let mut description = description(server);
    for (path, operation) in description["paths"].as_object().unwrap() {
        if let Some(get) = operation.get("get").filter(|_| !path.contains('{')) {
            let status = if get["security"] == json!([]) { 200 } else { 401 };
            witness.ask(&guarded, &format!("GET {path}"), status);
        }
    }
    assert_eq!(witness.faults(&description), "");

    // The check can fail.
    let schemas = &mut description["components"]["schemas"];
    schemas["Completion"]["properties"].as_object_mut().unwrap().remove("expires");
    schemas["Report"]["properties"]["rows"]["type"] = "string".into();
    let faults = witness.faults(&description);
    assert!(
        faults.contains("'expires' was unexpected") && faults.contains("$.rows: 1"),
        "{faults}"
    );
}

/// The paths that the source gives to a router, since axum has no way to list them.
fn routed(path: &Path) -> Vec<String> {
    if let Ok(folder) = path.read_dir() {
        return folder.flat_map(|entry| routed(&entry.unwrap().path())).collect();
    } else if path.extension().is_none_or(|it| it != "rs") {
        return Vec::new();
    }
    let source = fs::read_to_string(path).unwrap();
    assert!(!source.contains(".nest("), "{}: write each path in full", path.display());
    let literal = |rest: &str| Some(rest.trim_start().strip_prefix('"')?.split('"').next()?.into());
    let calls = source.split(".route(").skip(1);
    calls.map(|rest| literal(rest).expect("a route's path must be a literal")).collect()
}

#[test]
fn the_description_has_every_route_and_method_and_no_other() {
    let server = Server::start("");
    let description = description(&server);
    assert_eq!(description["info"]["version"], env!("CARGO_PKG_VERSION"));

    let mut served = BTreeSet::new();
    for path in routed(&Path::new(ROOT).join("src/admin")) {
        // No route takes this method, and the refusal lists those that it does take.
        let mut curl = Command::new("curl");
        curl.args([
            "-s",
            "--noproxy",
            "*",
            "-X",
            "TRACE",
            "-o",
            "/dev/null",
            "-w",
            "%header{allow}",
        ]);
        let allowed = outcome(curl.arg(server.admin.clone() + &path.replace(['{', '}'], ""))).1;
        assert!(!allowed.is_empty(), "{path}");
        let methods = allowed.split(',').filter(|method| *method != "HEAD");
        served.extend(methods.map(|method| format!("{} {path}", method.to_lowercase())));
    }

    let mut described = BTreeSet::new();
    for (path, item) in description["paths"].as_object().unwrap() {
        described.extend(item.as_object().unwrap().keys().map(|method| format!("{method} {path}")));
    }
    let differences: Vec<_> = served.symmetric_difference(&described).collect();
    assert!(differences.is_empty(), "src/admin/openapi.json is wrong about {differences:?}");
}
