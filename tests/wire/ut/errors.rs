//! Bad requests get the standard's error with a phrase, and change nothing.

use serde_json::json;

use super::*;

#[test]
fn each_conflict_names_its_cause_and_changes_nothing() {
    let server = start("[self_service]\nchanges_per_minute = 1000\nmax_rules = 10");
    set(&server, BOB, json!({"operator_bar_forwarding": "international", "tir": "permanent"}));
    let (phone, before) = (Handset::of(&server, BOB), stored(&server, BOB));
    let (cfu, timer) = (&rule_in(DIVERSION, "cfu"), &format!("{DIVERSION}/NoReplyTimer"));
    let (set, active) = (&format!("{DIVERSION}/cp:ruleset"), &format!("{WAITING}/@active"));
    let rules = |ids: &[u32]| {
        let rules = ids.iter().map(|id| forwarding(&format!("r{id}"), "", CAROL));
        format!("<cp:ruleset>{}</cp:ruleset>", rules.collect::<String>())
    };
    let deep = format!("{}{}", "<a>".repeat(40), "</a>".repeat(40));
    let entity = "<!DOCTYPE simservs [<!ENTITY a 'b'>]><simservs>&a;</simservs>";
    let restriction = "simservs/terminating-identity-presentation-restriction/@active";
    let t3 = "simservs/communication-completion/CCBS-CC-T3-timer";
    let capability = "simservs/communication-diversion-serv-cap";
    let puts: [(&str, &str, &str, &str); 22] = [
        ("", "<simservs>", "not-well-formed", "XML"),
        ("", entity, "not-well-formed", "DTD"),
        ("", &deep, "not-well-formed", "32 deep"),
        ("", "<simservs/>", "constraint-failure", "cannot be removed"),
        (cfu, "<cp:rule id='cfu'>", "not-xml-frag", "XML"),
        (cfu, &deep, "not-xml-frag", "32 deep"),
        (active, "a<b", "not-xml-att-value", "attribute"),
        ("simservs/nothing/more", "<more/>", "no-parent", "parent"),
        (cfu, &forwarding("other", "", CAROL), "cannot-insert", "would not select"),
        (active, "perhaps", "schema-validation-error", "true or false"),
        (timer, "<NoReplyTimer>4</NoReplyTimer>", "schema-validation-error", "from 5 to 180"),
        (cfu, "<cp:rule id='cfu'><condition/></cp:rule>", "schema-validation-error", "<condition>"),
        (cfu, &forwarding("cfu", "", "no number"), "schema-validation-error", "no number"),
        (set, &rules(&[1, 2, 1]), "uniqueness-failure", "\"r1\""),
        (set, &rules(&Vec::from_iter(0..11)), "constraint-failure", "at most 10 rules"),
        (cfu, &forwarding("cfu", "<bussy/>", CAROL), "constraint-failure", "bussy"),
        (cfu, &forwarding("cfu", "", "+442079460000"), "constraint-failure", "operator bars"),
        (cfu, &forwarding("cfu", "", "911"), "constraint-failure", "emergency"),
        (cfu, &forwarding("cfu", "", BOB), "constraint-failure", "own number"),
        (restriction, "false", "constraint-failure", "permanent"),
        (t3, "<CCBS-CC-T3-timer>1</CCBS-CC-T3-timer>", "constraint-failure", "read-only"),
        (&format!("{capability}/@active"), "false", "constraint-failure", "read-only"),
    ];
    for (selector, body, cause, words) in puts {
        phone.put(selector, body).conflicts(cause, words);
    }
    phone.put(active, b"\xe9").conflicts("not-utf-8", "UTF-8");
    for (selector, cause, words) in [
        (&*format!("{set}/cp:rule%5B1%5D"), "cannot-delete", "another node"),
        (WAITING, "constraint-failure", "cannot be removed"),
        (capability, "constraint-failure", "cannot be removed"),
        (t3, "constraint-failure", "read-only"),
        ("", "constraint-failure", "only the operator"),
    ] {
        phone.delete(selector).conflicts(cause, words);
    }

    assert_eq!(stored(&server, BOB), before);
    assert_eq!(call(&server, BOB), BOB);
    server.await_log("only the operator");
    assert!(!server.log().contains("442079460000"));
}

#[test]
fn a_document_cannot_be_grown_without_end() {
    let server = start("");
    let numbers: String = (0..3000).map(|it| format!("<cp:one id='+1212555{it:04}'/>")).collect();
    let put = |id: &str| {
        let rule = barring(id, &format!("<cp:identity>{numbers}</cp:identity>"));
        Handset::of(&server, BOB).put(&rule_in("simservs/incoming-communication-barring", id), rule)
    };
    put("one").is(201);
    put("two").conflicts("constraint-failure", "262144 bytes");
}

#[test]
fn other_errors_have_the_status_of_the_rfc() {
    let server = start("");
    let phone = Handset::of(&server, BOB);
    phone.get("simservs/nothing").is(404);
    phone.delete("simservs/nothing").is(404);
    assert!(phone.get("simservs/x:y").is(400).body.contains("prefix \"x\""));
    phone.get(&["a"; 40].join("/")).is(400);
    let plain = phone.header("Content-Type", "text/xml");
    assert!(
        plain.request("PUT", &phone.url(WAITING), Some(b"<a/>")).is(415).body.contains("el+xml")
    );
    assert!(phone.put("", " ".repeat(200_000)).is(413).body.contains("131072 bytes"));
    phone.header("X-Padding", &"a".repeat(20_000)).get("").is(431);
    assert_eq!(phone.delete("simservs/namespace::*").is(405).header("Allow"), "GET, HEAD");
    assert!(phone.get("simservs/namespace::*").is(200).body.contains("xmlns:cp="));

    let capabilities = format!("{}/xcap-caps/global/index", phone.root);
    let answer = phone.request("GET", &capabilities, None).is(200);
    assert_eq!(answer.header("Content-Type"), "application/xcap-caps+xml");
    assert!(answer.body.contains("<auid>org.3gpp.ccrr</auid>"), "{answer:?}");
    phone.request("DELETE", &capabilities, None).is(405);
}

#[test]
fn a_user_who_asks_too_often_waits_and_others_do_not() {
    let server = start("requests_per_minute = 3\n[self_service]\nchanges_per_minute = 1");
    let (phone, active) = (Handset::of(&server, BOB), format!("{WAITING}/@active"));
    phone.put(&active, "false").is(200);
    let refusal = phone.put(&active, "true").is(429);
    assert!(refusal.body.contains("too many changes"), "{refusal:?}");
    assert!((1..=61).contains(&refusal.header("Retry-After").parse::<u32>().unwrap()));
    assert_eq!(phone.get(&active).is(200).body, "false");
    assert!((0..3).any(|_| phone.get(&active).body.contains("too many requests")));
    Handset::of(&server, CAROL).get("").is(200);
}
