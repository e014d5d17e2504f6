use serde_json::{Value, json};

use super::{PLAN, profile};
use crate::profile::{Profile, SHORTCUTS};

fn after(start: Value, shortcuts: &[(&str, &str)]) -> Value {
    let mut profile = profile(start);
    profile.apply_shortcuts(shortcuts, &PLAN).unwrap();
    profile.to_json()
}

#[test]
fn every_listed_value_is_taken_and_what_is_read_back_gives_the_same_profile() {
    // Those for MSP mean something only together.
    for shortcut in SHORTCUTS.iter().filter(|shortcut| !shortcut.name.contains("profile")) {
        let example = |value| match value {
            "NUMBER" => "+15550199",
            "NUMBER,..." => "+15550198, sip:ann@example.org",
            "SECONDS" => "20",
            "NAME" => "gold-2",
            "AMOUNT" => "12.5",
            "INDEX=INTERLOCK,..." => {
                "1=0310:1a2b/preferential/no-incoming, 7=0310:0002/no-outgoing"
            }
            "DIGITS" => "0123",
            "NAME:PASSWORD" => "bob@example.net:pass:word",
            other => other,
        };
        let mut profile = Profile::default();
        for value in shortcut.values.split('|').map(example) {
            (shortcut.set)(&mut profile, value, &PLAN).unwrap();
            let mut again = profile.clone();
            again.apply_shortcuts(&profile.shortcuts(), &PLAN).unwrap();
            assert_eq!(again, profile, "{} {value}", shortcut.name);
        }
        let error = profile.apply_shortcuts(&[(shortcut.name, "may be")], &PLAN).unwrap_err();
        let (error, is_secret) =
            (error.to_string(), matches!(shortcut.name, "barring_password" | "ut_login"));
        assert!(error.starts_with(shortcut.name), "{error}");
        assert_eq!(error.contains("\"may be\""), !is_secret, "{error}");
    }
}

#[test]
fn off_keeps_the_number_and_none_removes_it() {
    let on = after(json!({}), &[("forward_busy", "555 0199")]);
    let rule = json!({ "id": "cfb", "when": ["busy"], "to": "+15550199" });
    assert_eq!(on, json!({ "diversion": { "rules": [rule] } }));
    let off = after(on.clone(), &[("forward_busy", "off")]);
    assert_eq!(off["diversion"]["rules"][0]["active"], false);
    assert_eq!(after(off, &[("forward_busy", "on")]), on);
    assert_eq!(after(on, &[("forward_busy", "none")]), json!({ "diversion": true }));
    assert!(Profile::default().apply_shortcuts(&[("forward_busy", "on")], &PLAN).is_err());
}

#[test]
fn a_phones_rules_keep_their_ids_and_options() {
    let rules = |to| {
        json!({ "diversion": { "rules": [
            { "id": "a", "when": ["busy", { "media": "audio" }], "to": to, "notify_caller": false },
            { "id": "v", "when": ["busy", { "media": "video" }], "to": to },
            { "id": "boss", "when": ["busy", { "identity": ["+15550111"] }], "to": "+15550112" },
        ] } })
    };
    assert_eq!(after(rules("+15550198"), &[("forward_busy", "+15550199")]), rules("+15550199"));
}

#[test]
fn starting_a_service_wakes_no_other_rule() {
    let dormant = json!({ "incoming_barring": { "active": false, "rules": [{ "id": "all" }] } });
    let rules = json!([{ "id": "all", "active": false }, { "id": "acr", "when": ["anonymous"] }]);
    assert_eq!(
        after(dormant, &[("bar_anonymous", "on")]),
        json!({ "incoming_barring": { "rules": rules } })
    );
}

#[test]
fn unconditional_forwarding_goes_before_not_registered() {
    let unregistered = after(json!({}), &[("forward_not_logged_in", "+15550198")]);
    let both = after(unregistered, &[("forward_always", "+15550199")]);
    assert_eq!(both["diversion"]["rules"][0]["id"], "cfu");
}

#[test]
fn a_profile_starts_as_a_copy_and_a_service_is_separated_and_shared_again() {
    let start =
        [("oir", "permanent"), ("hold", "on"), ("default_profile", "3"), ("profile_1", "555 0172")];
    let provided = after(json!({}), &start);
    let second = |services| json!({"id": 1, "numbers": ["+15550172"], "services": services});
    let profiles = |subscriber: &Value| subscriber["multiple_profiles"]["profiles"][0].clone();
    assert_eq!(profiles(&provided), second(json!({"oir": provided["oir"]})));
    let mut again = Profile::initial();
    again.apply_shortcuts(&profile(provided.clone()).shortcuts(), &PLAN).unwrap();
    assert_eq!(again.to_json(), provided);

    let separated = after(provided, &[("per_profile", "hold"), ("registered_profile", "1")]);
    assert_eq!(profiles(&separated), second(json!({"hold": true})));
    let moved = after(separated, &[("profile_1", "none"), ("profile_2", "+15550172")]);
    assert_eq!(moved["multiple_profiles"]["registered"], 3);
    assert_eq!(after(moved, &[("profile_2", "none")]), after(json!({}), &start[..2]));
}

#[test]
fn profiles_that_make_no_sense_are_refused_with_their_cause() {
    let second = |more: Value| {
        let mut profile = json!({"id": 2, "numbers": "+15550172"});
        profile.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
        json!({"profiles": [profile]})
    };
    let nine: Vec<_> = (1..=9).map(|last| format!("+1555017{last}")).collect();
    for (multiple, cause) in [
        (second(json!({"id": 5})), "profiles[0].id: expected a whole number from 1 to 4"),
        (second(json!({"numbers": []})), "profile 2 must have 1 to 8 numbers"),
        (second(json!({"numbers": nine})), "profile 2 must have 1 to 8 numbers"),
        (second(json!({"numbers": "911"})), "is no global number"),
        (second(json!({"services": {"hold": true}})), "hold is per subscriber"),
        (
            second(json!({"services": {"multiple_profiles": {}}})),
            "multiple_profiles is per subscriber",
        ),
        (second(json!({"id": 1, "services": {}})), "stand at the top"),
        (json!({"registered": 2}), "there is no profile 2 to be the registered one"),
        (json!({"per_profile": "oip"}), "\"oip\" is not one of oir"),
    ] {
        let error = Profile::from_json(&json!({"multiple_profiles": multiple}), &PLAN).unwrap_err();
        assert!(error.to_string().contains(cause), "{error}");
    }
}
