//! The services' form.

use serde_json::{Value, json};

use super::browser::{Browser, ENTER, named};
use super::get;
use crate::support::{BOB, CAROL, Server};

const EVERYTHING: &str = include_str!("everything.json");

fn bobs_profile(server: &Server) -> Value {
    get(server, &format!("subscribers/{BOB}"))
}

fn open_all_folds(browser: &Browser) {
    browser.await_text("summary", "Passwords");
    // The first round makes the folds of the rules.
    for _ in 0..2 {
        browser.run("document.querySelectorAll('details').forEach(it => it.open = true)", "");
        browser.await_text(&named("access.wrong_passwords"), "");
    }
    browser.await_text(&named("outgoing_barring.rules[0].id"), "");
}

fn save(browser: &Browser) {
    browser.click(&named("save"));
    browser.await_text("[role=status]", "Saved.");
}

#[test]
fn the_form_reaches_every_service_and_an_edit_loses_nothing() {
    let server = Server::start("");
    server.provision(BOB, EVERYTHING);
    let mut expected = bobs_profile(&server);
    let browser = Browser::open(&server, &format!("subscribers/{BOB}"));
    open_all_folds(&browser);

    // A service that the server gains must get its controls.
    let (_, refusal) = server.http("PUT", "/api/v1/subscribers/+15550109", &[], r#"{"?": 1}"#);
    let keys = refusal.split_once("the keys here are ").unwrap().1.trim_end_matches(['"', '}']);
    for key in keys.split(", ") {
        let controls = browser.texts(&format!("{}, [name^='{key}.']", named(key)));
        assert!(!controls.is_empty(), "nothing edits {key}");
    }

    browser.write("diversion.rules[0].when[1].identity", "+15550111\n+15550119");
    let identities =
        expected["diversion"]["rules"][0]["when"][1]["identity"].as_array_mut().unwrap();
    identities.insert(1, "+15550119".into());
    browser.click("[aria-label='Move rule 3 up']");
    expected["diversion"]["rules"].as_array_mut().unwrap().swap(1, 2);
    browser.choose("waiting", "off");
    expected["waiting"]["active"] = false.into();
    browser.choose("tip", "on");
    expected.as_object_mut().unwrap().shift_remove("tip");
    browser.click(&named("operator_barring.operator_specific.4"));
    expected["operator_barring"]["operator_specific"] = json!([2, 4]);
    browser.click(&named("flexible_alerting.pilot.members[0].active"));
    expected["flexible_alerting"]["pilot"]["members"][0] =
        json!({"identity": "+15550114", "active": false});
    browser.click(&named("multiple_profiles.per_profile.hold"));
    expected["multiple_profiles"]["per_profile"].as_array_mut().unwrap().push("hold".into());
    expected["multiple_profiles"]["profiles"][1]["services"]["hold"] = true.into();
    browser.click(&named("access.ut_login"));
    expected["access"].as_object_mut().unwrap().shift_remove("ut_login");
    save(&browser);
    assert_eq!(bobs_profile(&server), expected);
    browser.await_text(".notice.warn", "presence-status");

    // What is refused is pointed at, and stays to be mended.
    browser.write("diversion.rules[0].to", &format!("the boss{ENTER}"));
    browser.await_text("[role=alert]", "\"the boss\" is not a number");
    browser.await_text(&format!("{}[aria-invalid]:focus", named("diversion.rules[0].to")), "");
    browser.press("Overview");
    browser.confirm(false);
    browser.press("JSON");
    assert!(
        browser
            .run("return document.querySelector('.source').value", "")
            .to_string()
            .contains("the boss")
    );
    assert_eq!(bobs_profile(&server), expected);
    browser.write("json", r#"{"hold": true, "access": null}"#);
    save(&browser);
    assert_eq!(bobs_profile(&server), json!({"hold": true}));

    browser.press("Delete profile");
    browser.confirm(true);
    browser.await_text("[role=status]", "is deleted");
    assert_eq!(get(&server, "subscribers")["total"], 0);
}

#[test]
fn a_concurrent_edit_is_detected_and_both_can_be_kept() {
    let server = Server::start("");
    let foreign = "<simservs><!-- by hand --><x:mood xmlns:x='urn:vendor'>calm</x:mood></simservs>";
    server.provision(BOB, foreign);
    let path = format!("/api/v1/subscribers/{BOB}");
    let browser = Browser::open(&server, &format!("subscribers/{BOB}"));
    browser.press("Add rule");
    browser.write("diversion.rules[0].to", CAROL);

    assert_eq!(server.http("PATCH", &path, &[], r#"{"waiting": "on"}"#).0, 200);
    browser.click(&named("save"));
    browser.await_text(
        "[role=alert]",
        "somebody else has changed this profile (Waiting, hold and others)",
    );
    assert_eq!(bobs_profile(&server), json!({"waiting": true}));

    browser.press("Lay my changes over theirs");
    save(&browser);
    let diversion = json!({"rules": [{"id": "rule1", "to": CAROL}]});
    assert_eq!(bobs_profile(&server), json!({"waiting": true, "diversion": diversion}));
    let (_, xml) = server.http("GET", &path, &[("Accept", "application/xml")], "");
    assert!(xml.contains("<!-- by hand -->") && xml.contains(">calm</x:mood>"), "{xml}");

    assert_eq!(server.http("PATCH", &path, &[], r#"{"forward_always": "+15550199"}"#).0, 200);
    browser.choose("diversion", "off");
    browser.click(&named("save"));
    browser.await_text("[role=alert]", "You have both changed: Forwarding");
    browser.press("Discard my changes");
    browser.await_text(&format!("{}[value='+15550199']", named("diversion.rules[0].to")), "");
}
