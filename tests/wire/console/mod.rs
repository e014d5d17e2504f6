//! The console in a real browser, and the routes that exist for its sake.

mod browser;
mod editing;
mod pages;
mod routes;

use serde_json::Value;

use crate::support::{BOB, DOMAIN, Phone, Server};

fn get(server: &Server, path: &str) -> Value {
    let (status, body) = server.http("GET", &format!("/api/v1/{path}"), &[], "");
    assert_eq!(status, 200, "{body}");
    serde_json::from_str(&body).unwrap()
}

/// With the alias `sip:bob@`.
fn register_bob(server: &Server, more: &[&str]) {
    let (mut scscf, bob) = (Phone::new(server.sip), format!("sip:{BOB}@{DOMAIN}"));
    let aliases = format!("P-Associated-URI: <{bob}>, <sip:bob@{DOMAIN}>");
    let headers = [&[&*aliases], more].concat();
    scscf.send(scscf.next_hop, &scscf.compose("REGISTER", "sip:mmtel", &bob, &headers));
    scscf.expect("200");
}
