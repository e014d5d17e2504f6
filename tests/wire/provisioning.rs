//! The admin API's subscribers, and `mmtel subscriber` on top of it.

use std::fs;
use std::io::{Read, Write};
use std::net::{Shutdown, TcpStream};
use std::sync::mpsc;
use std::thread;

use serde_json::{Value, json};

use crate::support::{BOB, CAROL, Phone, Server, mmtel};

const SUBSCRIBERS: &str = "/api/v1/subscribers";
const XML: (&str, &str) = ("Content-Type", "application/xml");
const FOREIGN: &str = include_str!("../../src/profile/tests/foreign.xml");

/// Standard output and standard error, as `Ok` if the command succeeded.
pub fn subscriber(server: &Server, arguments: &[&str]) -> Result<String, String> {
    let mut command = mmtel();
    command.arg("subscriber").args(arguments).args(["--admin", &server.admin]);
    let output = command.env_remove("MMTEL_TOKEN").current_dir(server.path("")).output().unwrap();
    let text = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
    if output.status.success() { Ok(text) } else { Err(text) }
}

pub fn import(server: &Server, bytes: impl AsRef<[u8]>, more: &[&str]) -> Result<String, String> {
    fs::write(server.path("rows"), bytes).unwrap();
    subscriber(server, &[&["import", "rows"], more].concat())
}

fn get(server: &Server, path: &str) -> Value {
    serde_json::from_str(&server.http("GET", &format!("{SUBSCRIBERS}{path}"), &[], "").1).unwrap()
}

fn get_xml(server: &Server, number: &str) -> String {
    server.http("GET", &format!("{SUBSCRIBERS}/{number}"), &[("Accept", "application/xml")], "").1
}

/// Every subscriber with the JSON form of the profile.
pub fn everybody(server: &Server) -> Vec<(Value, Value)> {
    let page = get(server, "?view=profile");
    let rows = page["subscribers"].as_array().unwrap().iter();
    rows.map(|row| (row["identity"].clone(), row["profile"].clone())).collect()
}

#[test]
fn a_document_comes_back_as_it_was_put_under_any_spelling_of_its_number() {
    let server = Server::start("");
    let path = format!("{SUBSCRIBERS}/sip%3A%2B15550100%40ims.example.net%3Buser%3Dphone");
    let (status, answer) = server.http("PUT", &path, &[XML], FOREIGN);
    assert_eq!(status, 201);
    assert!(answer.contains("{urn:example:vendor}busy cannot be evaluated"), "{answer}");
    assert_eq!(server.http("PUT", &path, &[], FOREIGN).0, 200);
    for number in ["+15550100", "tel%3A%2B1-555-0100", "5550100"] {
        assert_eq!(get_xml(&server, number), FOREIGN);
    }
    assert_eq!(get(&server, "/+15550100")["diversion"]["no_reply_timer"], 25);
    let statuses = ["DELETE", "DELETE", "GET"].map(|method| server.http(method, &path, &[], "").0);
    assert_eq!(statuses, [204, 404, 404]);
}

#[test]
fn a_bad_request_names_its_cause_and_leaves_the_old_profile() {
    let server = Server::start("");
    server.provision(BOB, r#"{"hold": true}"#);
    let bad_timer = FOREIGN.replace("> 25 <", ">2<");
    for (method, path, media_type, body, status, cause) in [
        ("PUT", BOB, "text/xml", bad_timer.as_str(), 400, "line 36, <NoReplyTimer>"),
        ("PUT", BOB, "text/xml", "<!DOCTYPE a><simservs/>", 400, "DTDs"),
        ("PUT", BOB, "application/json", "{\n\"hold\": tru}", 400, "line 2"),
        ("PUT", BOB, "image/png", "{}", 415, "application/xml or application/json"),
        ("PUT", "bob", "application/json", "{}", 400, "the identity \"bob\" is not a number"),
        ("PATCH", BOB, "", r#"{"hold": "off", "oir": "x"}"#, 400, "oir: \"x\" is not one of"),
        ("PATCH", BOB, "", r#"{"forward": "+1"}"#, 400, "\"forward\" is not a setting"),
        ("POST", BOB, "", "", 405, "method"),
    ] {
        let path = format!("{SUBSCRIBERS}/{path}");
        let answer = server.http(method, &path, &[("Content-Type", media_type)], body);
        let error = serde_json::from_str::<Value>(&answer.1).unwrap()["error"].take();
        assert!(answer.0 == status && error.as_str().unwrap().contains(cause), "{answer:?}");
    }
    let large = format!("PUT {SUBSCRIBERS}/{BOB} HTTP/1.1\r\nContent-Length: 1048577\r\n\r\n");
    assert!(exchange(&server, &large, false).starts_with("HTTP/1.1 413"));
    assert_eq!(get(&server, &format!("/{BOB}")), json!({ "hold": true }));
}

/// Sends bytes to the admin API, and gives what comes back until it closes the connection.
fn exchange(server: &Server, request: &str, hang_up: bool) -> String {
    let mut stream = TcpStream::connect(server.admin.trim_start_matches("http://")).unwrap();
    stream.write_all(request.replacen("\r\n", "\r\nConnection: close\r\n", 1).as_bytes()).unwrap();
    if hang_up {
        stream.shutdown(Shutdown::Write).unwrap();
    }
    let mut answer = String::new();
    stream.read_to_string(&mut answer).unwrap();
    answer
}

#[test]
fn with_a_token_only_health_is_open() {
    let server = Server::start("admin.token = 'sesame'");
    for path in ["/metrics", SUBSCRIBERS, "/api/v1/subscribers/+15550100"] {
        for headers in [&[][..], &[("Authorization", "Bearer sesam")]] {
            assert_eq!(server.http("GET", path, headers, "").0, 401, "{path}");
        }
    }
    assert_eq!(["/healthz", "/readyz"].map(|path| server.http("GET", path, &[], "").0), [200; 2]);
    assert!(import(&server, "identity\n+15550100", &[]).unwrap_err().contains("give --token"));
    assert!(import(&server, "identity\n+15550100", &["--token", "sesame"]).is_ok());
    assert_eq!(subscriber(&server, &["list", "--token", "sesame"]).unwrap(), "+15550100\n");
}

#[test]
fn without_a_token_what_a_web_page_could_send_is_refused() {
    let server = Server::start("");
    assert_eq!(server.http("GET", SUBSCRIBERS, &[("Host", "page.example")], "").0, 403);
    let row = r#"{"identity": "+15550100"}"#;
    assert_eq!(
        server.http("POST", "/api/v1/import", &[("Content-Type", "text/plain")], row).0,
        415
    );
    assert_eq!(get(&server, "")["total"], 0);
}

#[test]
fn a_flag_changes_the_next_call_and_nothing_else_in_the_document() {
    let server = Server::start("");
    fs::write(server.path("bob.xml"), FOREIGN).unwrap();
    assert!(
        subscriber(&server, &["set", BOB, "bob.xml"])
            .unwrap()
            .contains("warning: diversion rule \"night\"")
    );
    subscriber(&server, &["set", BOB, "--forward-busy", CAROL]).unwrap();
    let expected = FOREIGN.replace("sip:vm@example.net", &format!("tel:{CAROL}"));
    assert_eq!(subscriber(&server, &["get", BOB, "--format", "xml"]).unwrap(), expected);

    subscriber(&server, &["delete", BOB]).unwrap();
    assert!(subscriber(&server, &["get", BOB]).unwrap_err().contains("has no profile"));
    subscriber(&server, &["set", BOB, "--forward-always", CAROL]).unwrap();
    for (switch, reached) in [("on", CAROL), ("off", BOB)] {
        subscriber(&server, &["set", BOB, "--forward-always", switch]).unwrap();
        let (caller, mut callee) = (Phone::new(server.sip), Phone::new(server.sip));
        caller.invite(BOB, &callee.uri(), &[]);
        assert!(callee.expect("INVITE").start().contains(reached));
    }
}

#[test]
fn every_acknowledged_write_survives_kill_9_among_other_writes() {
    let mut server = Server::start("");
    let (acknowledge, acknowledged) = mpsc::channel();
    let writers = [1, 2, 3, 4].map(|writer| {
        let (admin, acknowledge) = (server.admin.clone(), acknowledge.clone());
        let agent = ureq::Agent::config_builder().proxy(None).build().new_agent();
        thread::spawn(move || {
            for number in (0..).map(|count| format!("+1555{writer}{count:06}")) {
                let profile = json!({ "diversion": { "rules": [{ "to": number }] } }).to_string();
                let request = agent.put(format!("{admin}{SUBSCRIBERS}/{number}"));
                let Ok(_) = request.content_type("application/json").send(profile) else { return };
                acknowledge.send(number).unwrap();
            }
        })
    });
    drop(acknowledge);
    let mut numbers: Vec<_> = acknowledged.iter().take(100).collect();
    assert_eq!(numbers.len(), 100);
    server.stop(libc::SIGKILL);
    writers.into_iter().for_each(|writer| writer.join().unwrap());
    numbers.extend(acknowledged);

    server.restart();
    for number in numbers {
        assert_eq!(get(&server, &format!("/{number}"))["diversion"]["rules"][0]["to"], number);
    }
}

#[test]
fn a_spreadsheets_file_imports_like_a_clean_one() {
    let (clean, untidy) = (Server::start(""), Server::start(""));
    let rows = "identity,forward_busy,waiting\n+15550100,+442079460000,on\n+12125550101,,off\n";
    assert_eq!(import(&clean, rows, &[]).unwrap(), "imported 2 subscribers, 2 of them new\n");
    let rows = "\u{feff}Abonnés;;;\r\n\r\nNumber;Name;FORWARD BUSY;Waiting\r\n\
        1 555 0100;Zoë;442079460000;TRUE\r\n;;;\r\n(212) 555-0101;Bo;;No\r\n";
    let utf16: Vec<u8> = rows.encode_utf16().flat_map(u16::to_le_bytes).collect();
    assert!(
        import(&untidy, &utf16, &[]).unwrap_err().contains("line 3, column 2 (\"Name\"): unknown")
    );
    let tried = import(&untidy, &utf16, &["--ignore-column", "name", "--dry-run"]).unwrap();
    assert!(tried.starts_with("dry run: 2 subscribers") && everybody(&untidy).is_empty());
    import(&untidy, &utf16, &["--ignore-column", "name"]).unwrap();
    assert_eq!(everybody(&untidy), everybody(&clean));
}

#[test]
fn bad_rows_are_all_reported_and_no_row_is_applied() {
    let server = Server::start("");
    let rows = "identity,forward_busy,profile\n+15550100,+15550199\n\n+15550101,voicemail\n\
        1.55501E+10,\n555 0100,\n+15550102,,\"{\"\"hold\"\":3}\"\n";
    let said = import(&server, rows, &[]).unwrap_err();
    let expected = [
        "error: rows, line 4: column 2 (forward_busy): \"voicemail\" is not a number",
        "error: rows, line 5: column 1 (identity): \"1.55501E+10\" was reformatted",
        "error: rows, line 6: column 1 (identity): +15550100 is in an earlier row too",
        "error: rows, line 7: column 3 (profile), hold: expected true, false or an object",
        "mmtel: 4 of 5 rows are bad; nothing was imported",
    ];
    assert_eq!(said.lines().count(), expected.len(), "{said}");
    assert!(said.lines().zip(expected).all(|(line, start)| line.starts_with(start)), "{said}");

    let said = import(&server, "{\"identity\": \"+15550100\"}\n{\"identity\" 1}", &[]).unwrap_err();
    assert!(said.starts_with("error: rows, line 2: column 13: expected `:`"), "{said}");
    assert_eq!(everybody(&server), []);
}

#[test]
fn an_import_that_is_cut_short_applies_nothing() {
    let server = Server::start("");
    let head =
        "POST /api/v1/import HTTP/1.1\r\nContent-Type: application/jsonl\r\nContent-Length: 99";
    exchange(&server, &format!("{head}\r\n\r\n{{\"identity\": \"+15550100\"}}\n"), true);
    // This write waits for the import to end.
    server.provision(BOB, "{}");
    assert_eq!(subscriber(&server, &["list"]).unwrap(), format!("{BOB}\n"));
}

#[test]
fn each_kind_of_export_imports_again_unchanged() {
    let server = Server::start("");
    server.provision("+15550100", FOREIGN);
    server.provision(
        "sip:a.b;=1@example.org",
        r#"{"incoming_barring": {"rules": [{"id": "=cmd;@x"}]}}"#,
    );
    let flags = [
        "--forward-busy",
        CAROL,
        "--block-callers",
        "+15550111,+15550112",
        "--operator-bar-outgoing",
        "abroad",
    ];
    subscriber(&server, &[&["set", BOB], &flags[..]].concat()).unwrap();

    for (name, keeps_xml) in [("all.csv", false), ("all.jsonl", true), ("all", true)] {
        assert_eq!(subscriber(&server, &["export", name]).unwrap(), "exported 3 subscribers\n");
        for target in [&Server::start(""), &server] {
            subscriber(target, &["import", server.path(name).to_str().unwrap()]).unwrap();
            assert_eq!(everybody(target), everybody(&server), "{name}");
            assert_eq!(
                get_xml(target, "+15550100") == FOREIGN,
                keeps_xml || target.admin == server.admin
            );
        }
    }
    let csv = fs::read_to_string(server.path("all.csv")).unwrap();
    // A spreadsheet splits at the separator of its own language, whichever the file has.
    for separator in *b",;" {
        let mut reader = csv::ReaderBuilder::new()
            .delimiter(separator)
            .flexible(true)
            .from_reader(csv.as_bytes());
        for record in reader.records().map(Result::unwrap) {
            assert!(
                !record.iter().any(|cell| cell.starts_with(['=', '+', '-', '@'])),
                "{record:?}"
            );
        }
    }
    assert!(csv.contains(&format!("tel:{BOB},,tel:{CAROL},")), "{csv}");
    assert!(subscriber(&server, &["export", "all"]).unwrap_err().contains("not empty"));
}

#[test]
fn a_list_comes_in_pages() {
    let server = Server::start("");
    let numbers: String = (0..2001).map(|count| format!("+1555{count:07}\n")).collect();
    import(&server, format!("identity\n{numbers}"), &[]).unwrap();
    assert_eq!(subscriber(&server, &["list"]).unwrap(), numbers);
    let page = get(&server, "?limit=1&after=tel:+15550001998");
    let subscribers = json!([{ "identity": "+15550001999" }]);
    assert_eq!(
        page,
        json!({ "total": 2001, "next": "tel:+15550001999", "subscribers": subscribers })
    );
    assert_eq!(get(&server, "?limit=1&after=tel:+15550001999")["next"], Value::Null);
}

#[test]
fn a_personal_network_is_set_by_flags_and_acts_after_a_restart() {
    let mut server = Server::start("");
    let mut set = crate::support::mmtel();
    set.args(["subscriber", "set", "+15550102", "--admin", &server.admin]);
    set.args(["--personal-redirect", "+15550103,+15550104", "--personal-allow", "+15550101"]);
    assert!(set.output().unwrap().status.success());
    server.stop(libc::SIGKILL);
    server.restart();

    let [mut caller, mut device] = [server.sip; 2].map(crate::support::Phone::new);
    caller.invite("+15550102", &device.uri(), &[]);
    assert!(caller.complete(&mut device).invite.start().contains("+15550103"));
    caller.number = "+15550109";
    caller.invite("+15550102", &device.uri(), &[]);
    caller.expect("403");
    server.await_metric("mmtel_services_invoked_total service=pnm", 3);
}

#[test]
fn each_service_is_set_by_its_flag_and_acts_for_nobody_else() {
    let mut server = Server::start(include_str!("../../scenarios/ringing-signal/settings.toml"));
    let factory = "sip:mmtel@conf-factory.ims.example.net";
    // The setting, its key in the profile, and what a call with that subscriber then comes to.
    let services = [
        (
            "--profile-2=+15550172",
            "multiple_profiles",
            Some((true, BOB, "msp: rule profile-1 selected")),
        ),
        ("--conference=on", "conference", Some((true, factory, " created"))),
        ("--advice-of-charge=end", "advice_of_charge", Some((true, BOB, "aoc: indicated"))),
        ("--closed-groups=1=0310:1A2B", "closed_groups", Some((true, BOB, "cug: barred"))),
        ("--ringing-signal=jazz", "ringing_signal", Some((true, BOB, "crs: rule jazz offered"))),
        ("--flexible-alerting=+15550188", "flexible_alerting", Some((false, BOB, "fa: alerted"))),
        ("--alerting-tone=on", "alerting_tone", Some((false, BOB, "cat: "))),
        ("--personal-allow=nobody", "personal_network", Some((false, BOB, "pnm: barred"))),
        (
            "--malicious-identification=permanent",
            "malicious_identification",
            Some((false, BOB, "mcid: rule permanent registered")),
        ),
        ("--transfer=on", "transfer", None),
        ("--message-waiting=on", "message_waiting", None),
    ];
    let number = |place: usize| format!("+155502{place:02}");
    for (place, (flag, ..)) in services.iter().enumerate() {
        subscriber(&server, &["set", &number(place), flag]).unwrap();
    }
    server.stop(libc::SIGKILL);
    server.restart();

    for (place, (_, key, call)) in services.iter().enumerate() {
        let (user, other) = (number(place), number((place + 1) % services.len()));
        assert!(get(&server, &format!("/{user}")).get(key).is_some(), "{key}");
        let Some((calls, party, words)) = call else { continue };
        let explained = |user: &str| {
            let (from, to) = if *calls { (user, *party) } else { (*party, user) };
            let mut explain = mmtel();
            explain.args(["explain", "--from", from, "--to", to, "--admin", &server.admin]);
            String::from_utf8(explain.output().unwrap().stdout).unwrap()
        };
        assert!(explained(&user).contains(words), "{}", explained(&user));
        assert!(!explained(&other).contains(words), "{}", explained(&other));
    }
}
