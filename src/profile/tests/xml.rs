use serde_json::json;

use super::{PLAN, profile, read, set, written};
use crate::profile::{Documents, Form, Profile, Provision};

const SIMSERVS: &str = "http://uri.etsi.org/ngn/params/xml/simservs/xcap";

/// As another vendor might write it, with every service of clause 7.
const FOREIGN: &str = include_str!("foreign.xml");

fn stored(text: &str) -> Documents {
    let mut documents = Documents::none(Form::Xml);
    documents.replace_xml(text, &PLAN).unwrap();
    documents
}

fn text(documents: &Documents) -> &str {
    documents.standard.as_deref().unwrap()
}

#[test]
fn every_service_of_clause_7_is_read() {
    let expected = profile(json!({
        "oip": { "override": true },
        "oir": { "mode": "temporary", "default": "not-restricted", "restriction": "headers" },
        "tip": { "active": false },
        "tir": { "mode": "permanent" },
        "malicious_identification": { "mode": "permanent" },
        "diversion": {
            "no_reply_timer": 25,
            "rules": [
                { "id": "busy & more", "when": ["busy"], "to": "sip:vm@example.net",
                  "reveal_identity_to_target": "not-reveal-GRUU", "notify_served_user": true },
                { "id": "night", "when": [
                    { "validity": { "from": "2030-01-01T21:00:00Z", "until": "2030-01-02T05:00:00Z" } },
                    { "media": "audio" },
                    { "unknown": "{urn:example:vendor}busy" },
                ] },
            ],
            "operator": { "on_invocation": "retain", "on_rejection": "continue-alerting",
                "max_diversions": 3, "indication_timer": 10, "no_reply_timer": 30 },
        },
        "waiting": { "notify_caller": true },
        "incoming_barring": { "rules": [{ "id": "friends", "allow": true, "when": { "identity": [
            "+15550111", "+15550112", { "domain": "example.org", "except": "sip:eve@example.org" },
        ] } }, { "id": "rest", "when": "other-identity" }] },
        "outgoing_barring": { "authorised": false },
        "hold": true, "completion_busy": true, "completion_no_reply": true, "message_waiting": true,
        "conference": true, "transfer": true, "alerting_tone": true,
        "advice_of_charge": { "during": { "obligatory": "charging" },
            "setup": { "active": false, "obligatory": "information" }, "currency": "EUR" },
        "flexible_alerting": {
            "groups": [{ "pilot": "+15550150", "active": false }, { "pilot": "+15550151", "default": true }],
            "pilot": { "identity": "+15550100", "group_type": "multiple-users", "membership": "demand",
                "members": ["+15550152", { "identity": "+15550153", "active": false }] },
        },
    }));
    assert_eq!(Profile::from_xml(FOREIGN, &PLAN).unwrap(), expected);
}

#[test]
fn an_edit_changes_only_its_own_bytes() {
    let before = stored(FOREIGN);
    for (name, value, old, new) in [
        ("forward_busy", "+15550199", "sip:vm@example.net", "tel:+15550199"),
        ("no_reply_timer", "40", "<s:NoReplyTimer> 25 <", "<s:NoReplyTimer>40<"),
        ("waiting", "off", "waiting active='1'", "waiting active=\"false\""),
        ("forward_busy", "off", "<s:busy/>", "<s:busy/>\n            <s:rule-deactivated/>"),
        (
            "deflection",
            "off",
            "v:tier=\"gold\"",
            "v:tier=\"gold\" xmlns:mmtel=\"urn:mmtel:profile:1\" mmtel:deflection=\"false\"",
        ),
    ] {
        let mut after = before.clone();
        set(&mut after, name, value);
        assert_eq!(text(&after), text(&before).replace(old, new), "{name}");
    }
}

#[test]
fn rules_move_and_go_with_what_is_unknown_inside_them() {
    let mut documents = stored(FOREIGN);
    let mut json = read(&documents).to_json();
    json["diversion"]["rules"].as_array_mut().unwrap().reverse();
    json["incoming_barring"]["rules"][0]["when"][0]["identity"].as_array_mut().unwrap().remove(1);
    documents.write(&profile(json.clone()), &PLAN).unwrap();
    assert_eq!(read(&documents), profile(json));
    for kept in ["<v:note>mailbox</v:note>", "<!-- the night rule -->", "<p:one id=\"555 0111\"/>"]
    {
        assert!(text(&documents).contains(kept), "{kept}");
    }
}

#[test]
fn a_bare_simservs_document_authorises_what_it_mentions_and_is_kept_whole() {
    let bare = format!(
        "<simservs xmlns='{SIMSERVS}' xmlns:v='urn:v'><v:extra/><communication-waiting active='false'/>\
         <communication-diversion><ruleset><rule id='r'><conditions><no-answer/></conditions><actions>\
         <forward-to><target>5550199</target></forward-to><NoReplyTimer>9</NoReplyTimer>\
         </actions></rule></ruleset></communication-diversion></simservs>"
    );
    let expected = profile(json!({ "waiting": { "active": false }, "diversion": {
        "no_reply_timer": 9, "rules": [{ "id": "r", "when": "no-answer", "to": "+15550199" }] } }));
    assert_eq!(Profile::from_xml(&bare, &PLAN).unwrap(), expected);
    let documents = stored(&bare);
    assert_eq!(read(&documents), expected);
    assert!(
        text(&documents).starts_with("<MMTelServices ") && text(&documents).contains("<v:extra/>")
    );
}

#[test]
fn without_the_operators_element_a_service_is_not_authorised() {
    let text = "<MMTelServices><complete-communication-waiting><communication-waiting/>\
        </complete-communication-waiting></MMTelServices>";
    let profile = Profile::from_xml(text, &PLAN).unwrap();
    assert_eq!(profile.waiting.provision, Provision { authorised: false, active: true });
    assert_eq!(profile.oip.provision, Provision::NONE);
}

#[test]
fn an_error_names_the_element_and_its_line() {
    for (old, new, expected) in [
        ("> 25 <", ">4<", "<NoReplyTimer>: \"4\" is not a whole number from 5 to 180"),
        (
            "sip:vm@example.net",
            "sip:vm@h&#13;&#10;Via: x",
            "<target>: \"sip:vm@h\\r\\nVia: x\" is not a valid",
        ),
        (">demand<", ">often<", "<membership>: \"often\" is not one of permanent, demand"),
        (
            "waiting active='1'",
            "waiting active='yes'",
            "<communication-waiting>: attribute active: \"yes\"",
        ),
        (
            "conference authorized=\"true\"",
            "conference",
            "<operator-conference>: the attribute authorized is missing",
        ),
        ("id=\"rest\"", "id=\"friends\"", "<rule>: the id \"friends\" is used twice"),
        (
            "T22:00:00+01:00",
            "T22:00:00",
            "<from>: \"2030-01-01T22:00:00\" is not a time with an offset",
        ),
        (
            "<p:conditions><o:other-identity/></p:conditions>",
            "<p:condition/>",
            "<condition>: a rule holds only",
        ),
        ("<s:mode>temporary</s:mode>", "<s:mode/><s:mode/>", "<mode>: may appear only once"),
    ] {
        let line = FOREIGN[..FOREIGN.find(old).unwrap()].lines().count();
        let error = Profile::from_xml(&FOREIGN.replace(old, new), &PLAN).unwrap_err().to_string();
        assert!(error.starts_with(&format!("line {line}, {expected}")), "{error}");
    }
}

#[test]
fn documents_past_a_limit_are_refused() {
    let attributes: String = (0..65).map(|n| format!(" a{n}='>'")).collect();
    for (text, expected) in [
        (
            "\n<!DOCTYPE a [<!ENTITY b 'c'>]><simservs>&b;</simservs>".into(),
            "line 2: DTDs and entity",
        ),
        ("<simservs>&b;</simservs>".into(), "not well-formed XML: unknown entity reference"),
        ("<a b='/>'>".repeat(100_000), "line 1: elements are nested more than 32 deep"),
        (format!("<simservs{attributes}/>"), "line 1: an element has more than 64 attributes"),
        (" ".repeat((1 << 20) + 1), "the document: 1048577 bytes is over the limit"),
        (
            "<simservs xmlns='urn:other'/>".into(),
            "line 1, <simservs>: expected MMTelServices or simservs",
        ),
    ] {
        let error = Profile::from_xml(&text, &PLAN).unwrap_err().to_string();
        assert!(error.starts_with(expected), "{error}");
    }
}

#[test]
fn ccnl_and_the_queue_size_are_in_the_extension_document_beside_every_form() {
    let ours = profile(json!({ "completion_not_logged_in": true, "completion_queue": 0 }));
    for form in [Form::Xml, Form::Json, Form::Binary(Default::default())] {
        let mut documents = written(&ours, form);
        assert_eq!(documents.standard, written(&Profile::default(), form).standard);
        assert_eq!(read(&documents).to_json(), ours.to_json());
        let refusal = documents.convert(Form::Xml, &PLAN).unwrap_err().to_string();
        assert!(refusal.contains("cannot hold completion_not_logged_in"), "{refusal}");

        let too_long = documents.extension.as_ref().unwrap().replace("queue=\"0", "queue=\"6");
        let refusal = documents.replace_extension(&too_long, &PLAN).unwrap_err().to_string();
        assert!(refusal.contains("from 0 to 5"), "{refusal}");

        set(&mut documents, "completion_not_logged_in", "off");
        set(&mut documents, "completion_queue", "none");
        assert_eq!(documents.extension, None);
    }
}

#[test]
fn operator_barring_has_a_document_of_its_own() {
    let mut documents = stored(FOREIGN);
    let standard = documents.standard.clone();
    set(&mut documents, "operator_bar_outgoing", "all");
    assert_eq!(documents.standard, standard);
    documents.replace_xml("<simservs/>", &PLAN).unwrap();
    assert_eq!(read(&documents), profile(json!({ "operator_barring": { "outgoing": "all" } })));

    let ours = documents.extension.clone().unwrap();
    documents.extension = Some(ours.replace("</extension>", "<later/></extension>"));
    set(&mut documents, "operator_bar_outgoing", "off");
    assert!(read(&documents).operator_barring.is_empty());
    assert!(documents.extension.as_ref().unwrap().contains("<later/>"));

    documents.extension = Some(ours.replace("version=\"1\"", "version=\"2\""));
    assert!(documents.read(&PLAN).unwrap_err().to_string().contains("version 2 is not known"));
    assert_eq!(written(&Profile::default(), Form::Xml).extension, None);
}

#[test]
fn a_link_of_a_newer_version_is_not_followed() {
    let subscriber = PLAN.parse("+15550100").unwrap();
    let mut link = Documents::linking_to(&subscriber, Form::Xml);
    assert_eq!(link.link(&PLAN), Some(subscriber));
    link.extension = link.extension.map(|it| it.replace("version=\"1\"", "version=\"2\""));
    assert_eq!(link.link(&PLAN), None);
    assert!(link.read(&PLAN).unwrap_err().to_string().contains("version 2 is not known"));
}

#[test]
fn a_misspelt_element_is_warned_of_but_a_vendors_is_not() {
    let warnings = |text: &str| stored(text).warnings(&Profile::default());
    assert_eq!(warnings(FOREIGN), [""; 0]);
    let expected = "<notify-caler> in <forward-to> is unknown; it is kept, but has no effect";
    assert_eq!(warnings(&FOREIGN.replace("notify-caller", "notify-caler")), [expected]);
}

#[test]
fn the_samples_read_without_warnings() {
    let folder = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("config/subscribers");
    let files: Vec<_> = folder.read_dir().unwrap().map(|entry| entry.unwrap().path()).collect();
    assert!(files.len() >= 6);
    for file in files {
        let profile = Profile::from_xml(&std::fs::read_to_string(&file).unwrap(), &PLAN).unwrap();
        assert_eq!(profile.warnings(), [""; 0], "{file:?}");
    }
}
