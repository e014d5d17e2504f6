//! Ut with the profiles in an HSS.

use std::thread;

use serde_json::json;

use super::*;
use crate::codes::dial;
use crate::sh::peers::Hss;
use crate::support::eventually;

fn start_with(hss: &Hss, name: &str, format: &str) -> Server {
    let server = Server::start(&format!(
        "{UT}requests_per_minute = 60000
         [self_service]
         changes_per_minute = 60000
         [sh]
         peers = ['{}']
         origin_host = '{name}.{DOMAIN}'
         format = '{format}'
         timeout = '60s'
         reconnect = '50ms'",
        hss.address
    ));
    server.await_metric("mmtel_sh_peer_up", 1);
    server
}

/// Field case: phones give up on Ut after a 403.
#[test]
fn while_the_hss_is_down_a_handset_gets_503() {
    let mut hss = Hss::ours("");
    let server = start_with(&hss, "a", "xml");
    server.provision(BOB, PROFILE);
    set(&server, BOB, json!({"ut_login": "bob:correct horse"}));
    let (phone, cfu) = (Handset::of(&server, BOB), rule_in(DIVERSION, "cfu"));
    phone.get("").is(200);

    hss.kill();
    server.await_metric("mmtel_sh_peer_up", 0);
    assert_eq!(phone.get("").is(503).header("Retry-After"), "5");
    phone.put(&cfu, forwarding("cfu", "", DAVE)).is(503);
    // Neither a login nor an alias can be checked, which is no reason to say that they are wrong.
    let unknown = |number| Handset::unknown(&server, number);
    unknown(BOB).with(&["--digest", "--user", "bob:correct horse"]).get("").is(503);
    unknown(CAROL).with(&["--digest", "--user", "carol:battery staple"]).get("").is(503);
    Handset::of(&server, CAROL).at(&format!("sip:carol@{DOMAIN}")).get("").is(503);
    assert_eq!(call(&server, BOB), BOB);

    hss.restart();
    server.await_metric("mmtel_sh_peer_up", 1);
    phone.put(&cfu, forwarding("cfu", "", CAROL)).is(200);
    assert_eq!(call(&server, BOB), CAROL);
}

#[test]
fn an_alias_that_the_hss_names_is_the_users_own() {
    let hss = Hss::ours(&format!("[[user]]\nidentities = ['tel:{BOB}', 'sip:bob@{DOMAIN}']"));
    let server = start_with(&hss, "a", "xml");
    server.provision(BOB, PROFILE);
    let (alias, cfu) = (format!("sip:bob@{DOMAIN}"), rule_in(DIVERSION, "cfu"));
    Handset::of(&server, CAROL).at(&alias).put(&cfu, forwarding("cfu", "", DAVE)).is(403);
    Handset::of(&server, BOB).at(&alias).put(&cfu, forwarding("cfu", "", CAROL)).is(200);
    assert_eq!([call(&server, "bob"), call(&server, BOB)], [CAROL; 2]);
}

#[test]
fn a_selective_edit_leaves_another_vendors_data_as_it_was() {
    let hss = Hss::ours("");
    let theirs = include_str!("../../../src/profile/tests/foreign.xml").split_once("?>").unwrap().1;
    let before = hss.exchange(BOB, "MMTEL-Services", Some(theirs.trim()));
    let server = start_with(&hss, "a", "xml");
    let phone = Handset::of(&server, BOB);
    let document = phone.get("").is(200).body;
    assert!(!document.contains("mailbox") && !document.contains("gold"), "{document}");

    phone.put("", &document).is(200);
    assert_eq!(hss.exchange(BOB, "MMTEL-Services", None), before);

    let target = rule_in(DIVERSION, "busy%20%26amp;%20more") + "/cp:actions/forward-to/target";
    phone.put(&target, format!("<target>tel:{CAROL}</target>")).is(200);
    let expected = before.replace("sip:vm@example.net", &format!("tel:{CAROL}"));
    assert!(expected != before && expected.contains("mailbox"), "{before}");
    let data = |answer: &str| answer.split_once("<ServiceData>").unwrap().1.to_owned();
    assert_eq!(data(&hss.exchange(BOB, "MMTEL-Services", None)), data(&expected));

    let service = phone.get(DIVERSION).is(200).body.replace(">25<", ">40<");
    phone.put(DIVERSION, service).is(200);
    let expected = expected.replace("> 25 <", ">40<");
    assert_eq!(data(&hss.exchange(BOB, "MMTEL-Services", None)), data(&expected));
}

#[test]
fn the_binary_form_takes_what_it_can_hold_and_says_what_it_cannot() {
    let hss = Hss::ours("");
    let server = start_with(&hss, "a", "binary");
    let rules = json!([{"to": "", "active": false}, {"when": "busy", "to": "", "active": false}]);
    server.provision(BOB, &json!({"diversion": {"rules": rules}}).to_string());
    let (phone, cfu) = (Handset::of(&server, BOB), rule_in(DIVERSION, "cfu"));
    let answer = phone.get("").is(200);
    for told in ["busy provisioned=\"true\"", "no-answer provisioned=\"false\"", "<no-media/>"] {
        assert!(answer.body.contains(told), "{}", answer.body);
    }

    let written =
        phone.header("If-Match", answer.header("ETag")).put(&cfu, forwarding("cfu", "", CAROL));
    assert_eq!(written.is(200).header("ETag"), phone.get("").header("ETag"));
    assert_eq!(call(&start_with(&hss, "b", "binary"), BOB), CAROL);

    let refusal = phone.put(&cfu, forwarding("cfu", "<media>video</media>", DAVE));
    refusal.conflicts("constraint-failure", "the binary form cannot hold diversion rule \"cfu\"");
    let refusal = phone.put(&rule_in(DIVERSION, "new"), forwarding("new", "<no-answer/>", DAVE));
    refusal.conflicts("constraint-failure", "not provisioned");
    assert_eq!(call(&server, BOB), CAROL);

    phone.delete(&cfu).is(200);
    assert_eq!(call(&server, BOB), BOB);
    phone.put(&cfu, forwarding("cfu", "", DAVE)).is(200);
    assert_eq!(call(&server, BOB), DAVE);
}

/// Each writer has a server of its own, so only the HSS's sequence numbers keep them apart.
#[test]
fn ut_a_dial_code_and_the_api_write_at_once_and_no_acknowledged_change_is_lost() {
    for format in ["xml", "binary"] {
        let hss = Hss::ours("");
        let servers = ["ut", "code", "api"].map(|name| start_with(&hss, name, format));
        let [for_ut, for_code, for_api] = &servers;
        let rule = |id, when| json!({"id": id, "when": when, "to": "", "active": false});
        let rules =
            [rule("cfu", json!([])), rule("cfb", json!("busy")), rule("cfnr", json!("no-answer"))];
        for_api.provision(ALICE, &json!({"diversion": {"rules": rules}}).to_string());
        let (phone, cfu) = (Handset::of(for_ut, ALICE), rule_in(DIVERSION, "cfu"));
        let conflicts = |it: &Server| it.metric("mmtel_sh_requests_total result=conflict");

        let mut round = 0;
        let last = eventually("ten rounds, with conflicts among them", || {
            round += 1;
            let targets = [2, 3, 4].map(|writer| format!("+1212555{writer}{round:03}"));
            let [by_ut, by_code, by_api] = &targets;
            thread::scope(|scope| {
                scope.spawn(|| phone.put(&cfu, forwarding("cfu", "", by_ut)).is(200));
                scope.spawn(|| {
                    assert_eq!(dial(for_code, &format!("*67*{by_code}#")), "603 Service On")
                });
                scope.spawn(|| set(for_api, ALICE, json!({"forward_no_reply": by_api})));
            });
            let profile = stored(&servers[round % 3], ALICE);
            assert_eq!(
                [0, 1, 2].map(|at| &profile["diversion"]["rules"][at]["to"]),
                targets.each_ref()
            );
            (round >= 10 && servers.iter().map(conflicts).sum::<f64>() >= 3.0)
                .then(|| by_ut.clone())
        });
        assert_eq!(call(for_ut, ALICE), last);
    }
}
