//! A subscriber with several profiles has a document for each.

use serde_json::json;

use super::*;
use crate::multiple_profiles::WORK;

#[test]
fn the_number_in_the_uri_picks_the_profile_and_a_shared_service_changes_for_all() {
    let server = start("");
    set(&server, BOB, json!({"profile_2": WORK, "registered_profile": 2}));
    let home = Handset::of(&server, BOB);
    let work = home.at(&format!("tel:{WORK}"));
    let rule = rule_in(DIVERSION, "work");

    let written = work.put(&rule, forwarding("work", "", CAROL)).is(201);
    assert_eq!(written.header("ETag"), work.get("").is(200).header("ETag"));
    home.get(&rule).is(404);
    assert_eq!([BOB, WORK].map(|number| call(&server, number)), [BOB, CAROL]);

    work.put(&format!("{WAITING}/@active"), "\"false\"").is(200);
    assert!(home.get(WAITING).is(200).body.contains("active=\"false\""));
    Handset::of(&server, ALICE).at(&format!("tel:{WORK}")).get("").is(403);
}
