//! What version 1 has exported, and has put into an HSS. The samples all hold the same subscribers.

use std::fs;

use serde_json::Value;

use crate::provisioning::{everybody, import, subscriber};
use crate::sh::{self, peers::Hss};
use crate::support::Server;

const SAMPLES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/formats");

fn sample(name: &str) -> String {
    fs::read_to_string(format!("{SAMPLES}/{name}")).unwrap()
}

fn expected() -> Vec<(Value, Value)> {
    let row = |line| serde_json::from_str::<Value>(line).unwrap();
    let parts = |row: Value| (row["identity"].clone(), row["profile"].clone());
    sample("export-1.jsonl").lines().map(row).map(parts).collect()
}

#[test]
fn each_export_of_version_1_imports_whole() {
    let server = Server::start("");
    for name in ["export-1.jsonl", "export-1.csv", "export-1"] {
        subscriber(&server, &["import", &format!("{SAMPLES}/{name}")]).unwrap();
        assert_eq!(everybody(&server), expected(), "{name}");
        for (identity, _) in expected() {
            subscriber(&server, &["delete", identity.as_str().unwrap()]).unwrap();
        }
    }
}

#[test]
fn an_export_has_its_version_and_a_newer_one_is_refused() {
    let server = Server::start("");
    for newer in [r#"{"version":2,"later":1,"identity":"+15550100"}"#, "identity,version\n+1555,2"]
    {
        let error = import(&server, newer, &[]).unwrap_err();
        assert!(error.contains("it has version 2, but this mmtel knows only version 1"), "{error}");
    }
    assert_eq!(everybody(&server), []);

    // What a newer server adds to the extension document must outlast a backup by this one.
    let later = "<extension xmlns='urn:mmtel:profile:1' version='1'><later/></extension>";
    let row = serde_json::json!({"identity": "+15550100", "extension": later, "profile": {}});
    import(&server, row.to_string(), &[]).unwrap();
    let exported = |format| subscriber(&server, &["export", "--format", format]).unwrap();
    let lines = exported("jsonl");
    assert!(lines.starts_with(r#"{"version":1,"#) && lines.contains("<later/>"), "{lines}");
    let table = exported("csv");
    assert!(table.contains(",version\n") && table.contains(",1\n"), "{table}");
}

#[test]
fn what_version_1_has_put_into_an_hss_is_read_whole() {
    let mut hss = Hss::ours("");
    hss.kill();
    fs::write(hss.path("data.jsonl"), sample("hss-1.jsonl")).unwrap();
    hss.restart();
    let server = sh::start("a", hss.address, "");
    let get = |identity: &str| -> Value {
        serde_json::from_str(&subscriber(&server, &["get", identity, "--json"]).unwrap()).unwrap()
    };
    for (identity, profile) in expected() {
        assert_eq!(get(identity.as_str().unwrap()), profile);
    }
    // A further number has only a link.
    assert_eq!(get("+15550172")["diversion"]["rules"][0]["to"], "+15550197");
}
