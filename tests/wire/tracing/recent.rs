//! `/api/v1/calls`.

use serde_json::json;

use super::*;
use crate::codes::{SUBSCRIBED, dial};
use crate::sh::peers::Hss;
use crate::support::eventually;

#[track_caller]
fn get(server: &Server, path: &str) -> Value {
    let (status, body) = server.http("GET", &format!("/api/v1/calls{path}"), &[], "");
    assert_eq!(status, 200, "{body}");
    serde_json::from_str(&body).unwrap()
}

fn ids(server: &Server, query: &str) -> Vec<String> {
    let query = serde_urlencoded::to_string([("q", query)]).unwrap();
    let found = get(server, &format!("?{query}"));
    found["calls"].as_array().unwrap().iter().map(|call| text(call, "id").into()).collect()
}

/// The latest call, once its ladder has this row.
fn latest(server: &Server, last_row: &str) -> Value {
    eventually(last_row, || {
        let call = get(server, &format!("/{}", ids(server, "").first()?));
        rows(&call).iter().any(|row| row.starts_with(last_row)).then_some(call)
    })
}

/// Without repeats, which a slow machine may cause.
fn rows(call: &Value) -> Vec<String> {
    let party = |step: &Value, end: &str| &call["parties"][step[end].as_u64().unwrap() as usize];
    let mut rows = Vec::new();
    for step in call["steps"].as_array().unwrap() {
        let row = format!("{} > {}: {}", party(step, "from"), party(step, "to"), step["label"]);
        let row = row.replace('"', "");
        if !rows.contains(&row) && !row.ends_with("100 Trying") {
            rows.push(row);
        }
    }
    rows
}

#[test]
fn a_forwarded_call_is_found_by_whatever_names_it_and_its_ladder_says_why() {
    let server = Server::start("sip.workers = 3");
    server.provision(BOB, FORWARDS_ON_BUSY);
    declined_call(&server, "+12025550188", "+12025550199", &[]);
    forwarded_call(&mut Phone::new(server.sip), &mut Phone::new(server.sip), &[]);
    server.await_metric("mmtel_calls_active", 0);

    let call = latest(&server, "+15550103 > mmtel: 200 (BYE)");
    let expected = [
        "+15550101 > mmtel: INVITE +15550102",
        "mmtel > +15550102: INVITE +15550102",
        "+15550102 > mmtel: 486 Busy Here",
        "mmtel > mmtel: cfb: rule busy diverted (TS 24.604 4.5.2.6.3)",
        "mmtel > +15550102: ACK",
        "mmtel > +15550101: 181 Call Is Being Forwarded",
        "mmtel > +15550103: INVITE +15550103;cause=486",
        "+15550103 > mmtel: 200 OK",
        "mmtel > +15550101: 200 OK",
        "+15550101 > mmtel: ACK",
        "mmtel > +15550103: ACK",
        "+15550101 > mmtel: BYE",
    ];
    assert_eq!(rows(&call)[..expected.len()], expected);
    assert!(text(&call["steps"][0], "text").contains("\r\nP-Served-User: <sip:+15550102@"));
    assert_eq!((&call["outcome"], &call["services"]), (&json!("answered"), &json!(["cfb"])));
    assert!(text(&call, "answered_by").contains(CAROL), "{call}");
    let legs = call["legs"].as_array().unwrap();
    assert_eq!(legs.iter().map(|leg| &leg["status"]).collect::<Vec<_>>(), [200, 486, 200]);

    let id = text(&call, "id");
    let names = legs.iter().map(|leg| text(leg, "call_id")).chain([text(&call, "icid"), id]);
    let uri = format!("sip:{BOB}@{DOMAIN};user=phone");
    for query in names.chain([ALICE, "+1 555-0102", &uri, "tel:+15550103", "CFB", "answered"]) {
        assert_eq!(ids(&server, query), [id], "{query}");
    }
    let [other] = &ids(&server, "(202) 555-0199")[..] else { panic!("one call") };
    assert_eq!(ids(&server, ""), [id, other]);
    assert_eq!(get(&server, "?q=+12025550188")["calls"][0]["id"], **other);
    assert_eq!(get(&server, "?limit=1")["more"], true);
    assert!(ids(&server, "+15550177").is_empty() && ids(&server, "<é\0").is_empty());
    let long = format!("?q={}", "1".repeat(513));
    for (path, status) in [("/0123456789abcdef", 404), ("/é", 404), ("?n=1", 400), (&long, 400)] {
        let path = format!("/api/v1/calls{}", path.replace('é', "%C3%A9"));
        assert_eq!(server.http("GET", &path, &[], "").0, status, "{path}");
    }
}

#[test]
fn both_passes_of_a_call_in_progress_are_one_call_with_the_sh_that_it_caused() {
    let hss = Hss::ours("");
    crate::sh::start("other", hss.address, "").provision(ALICE, SUBSCRIBED);
    let server = crate::sh::start("a", hss.address, "");
    declined_call(&server, "+15550188", "+15550199", &[]);
    let (mut caller, mut callee) = (Phone::new(server.sip), Phone::new(server.sip));
    let route =
        format!("Route: <sip:{0};lr;orig>, <sip:{0};lr>, <{1};lr>", server.sip, callee.uri());
    caller.call(BOB, &[&route]);
    caller.be_answered(&mut callee);

    let call = latest(&server, "mmtel > +15550102: ACK");
    assert_eq!(call["parties"], json!([ALICE, "mmtel", "HSS", "S-CSCF", BOB]));
    assert_eq!((&call["outcome"], &call["ended"]), (&json!("active"), &json!(null)));
    assert_eq!(ids(&server, "active"), [text(&call, "id")]);
    let cases = call["legs"].as_array().unwrap().iter().map(|leg| text(leg, "session_case"));
    assert_eq!(cases.collect::<Vec<_>>(), ["originating", "terminating"]);
    let (rows, all) = (rows(&call), call.to_string());
    let place = |row: &str| rows.iter().position(|it| it == row).expect(row);
    assert!(place("mmtel > HSS: UDR MMTEL-Services") < place("HSS > mmtel: UDA 2001"));
    assert!(place("HSS > mmtel: UDA 2001") < place("mmtel > S-CSCF: INVITE +15550102"));
    for user in [ALICE, BOB] {
        assert!(all.contains(&format!("User-Identity: sip:{user}@")), "{all}");
    }
    assert!(all.contains("communication-diversion") && !all.contains("15550199"), "{all}");
    assert!(all.contains("<ServiceData>xxxx<") && !all.contains("barring-password"), "{all}");
}

#[test]
fn the_password_in_a_dial_code_is_not_kept() {
    let server = Server::start("");
    server.provision(ALICE, SUBSCRIBED);
    assert_eq!(dial(&server, "*33*8642#"), "603 Service On");
    let call = latest(&server, "+15550101 > mmtel: ACK");
    assert_eq!(call["outcome"], "code");
    assert!(text(&call["steps"][0], "text").starts_with("INVITE sip:*33*xxxx%23;"), "{call}");
    assert!(!call.to_string().contains("*8642"), "{call}");
}

#[test]
fn under_load_ladders_lose_their_texts_and_the_oldest_calls_are_forgotten() {
    let server = Server::start("trace.recent_bytes = 1000000");
    server.provision(BOB, r#"{"incoming_barring": {"rules": [{"id": "all"}]}}"#);
    declined_call(&server, ALICE, CAROL, &[]);
    let first = text(&latest(&server, "+15550101 > mmtel: ACK"), "id").to_owned();
    assert_eq!(get(&server, "")["since"], json!(null));

    let (mut caller, padding) =
        (Phone::new(server.sip), format!("Subject: {}", "a".repeat(20_000)));
    let icid = format!("P-Charging-Vector: icid-value={}", "b".repeat(250));
    let served = format!("P-Served-User: <tel:{BOB}>;sescase=term");
    let mut be_barred = || {
        caller.call(BOB, &[&served, &icid, &padding]);
        let refusal = caller.expect("603");
        caller.follow(&refusal, "ACK");
    };
    let call = eventually("a call without texts", || {
        (0..100).for_each(|_| be_barred());
        let call = latest(&server, "+15550101 > mmtel: ACK");
        call["steps"][0].get("text").is_none().then_some(call)
    });
    let expected = ["+15550101 > mmtel: INVITE", "mmtel > mmtel: icb: rule all barred"];
    assert!(rows(&call).iter().zip(expected).all(|(row, start)| row.starts_with(start)), "{call}");
    assert!(rows(&call)[2].starts_with("mmtel > +15550101: 603 "), "{call}");
    eventually("the first call to be forgotten", || {
        (0..100).for_each(|_| be_barred());
        (server.http("GET", &format!("/api/v1/calls/{first}"), &[], "").0 == 404).then_some(())
    });
    assert!(get(&server, "")["since"].is_string());
}

#[test]
fn with_no_memory_nothing_is_kept() {
    let server = Server::start("trace.recent_bytes = 0");
    declined_call(&server, ALICE, BOB, &[]);
    server.await_records(2);
    let expected = json!({"enabled": false, "since": null, "more": false, "calls": []});
    assert_eq!(get(&server, ""), expected);
}
