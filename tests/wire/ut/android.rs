//! The requests of Android's IMS stack and of other phones, each followed by a call.

use serde_json::json;

use super::*;
use crate::sh::dial;
use crate::sh::failures::originate;
use crate::support::Phone;

const BINDINGS: &str = "?xmlns(cp=urn:ietf:params:xml:ns:common-policy)\
    xmlns(ss=http://uri.etsi.org/ngn/params/xml/simservs/xcap)";
const INCOMING: &str = "simservs/incoming-communication-barring";
const OUTGOING: &str = "simservs/outgoing-communication-barring";

/// It names itself, and makes each write conditional on the last entity tag that it saw.
struct Android {
    handset: Handset,
    tag: String,
}

impl Android {
    fn new(server: &Server, number: &str) -> Self {
        let intended = format!("\"sip:{number}@{DOMAIN}\"");
        let handset = Handset::of(server, number)
            .header("Host", "xcap.ims.mnc001.mcc001.pub.3gppnetwork.org")
            .header("X-3GPP-Intended-Identity", &intended);
        Self { handset, tag: String::new() }
    }

    #[track_caller]
    fn get(&mut self, selector: &str) -> String {
        let answer = self.handset.get(selector).is(200);
        self.tag = answer.header("ETag").into();
        answer.body
    }

    #[track_caller]
    fn put(&mut self, selector: &str, body: &str, status: u16) {
        let answer = self.handset.header("If-Match", &self.tag).put(selector, body).is(status);
        assert_eq!(answer.body, "");
        self.tag = answer.header("ETag").into();
    }
}

#[test]
fn forwarding_is_found_ready_switched_on_and_switched_off() {
    let server = start("");
    let mut phone = Android::new(&server, BOB);
    let document = phone.get("");
    for id in ["cfu", "cfb", "cfnr", "cfnrc", "cfnl", "baic", "bic-roam", "acr", "baoc", "boic"] {
        assert!(document.contains(&format!("<cp:rule id=\"{id}\">")), "{id}: {document}");
    }
    assert_eq!(document.matches("<cp:rule ").count(), document.matches("<rule-deact").count());
    assert!(document.contains("<serv-cap-busy provisioned=\"true\"/>"), "{document}");
    assert!(!phone.get(DIVERSION).contains("xmlns"));
    assert_eq!(call(&server, BOB), BOB);

    let cfu = rule_in("ss:simservs/ss:communication-diversion", "cfu");
    let rule = format!(
        "<cp:rule id=\"cfu\"><cp:conditions/><cp:actions><ss:forward-to>\
         <ss:target>tel:{CAROL}</ss:target><ss:notify-caller>true</ss:notify-caller>\
         </ss:forward-to></cp:actions></cp:rule>"
    );
    phone.put(&format!("{cfu}{BINDINGS}"), &rule, 200);
    assert_eq!(call(&server, BOB), CAROL);
    // The spare rules were only shown.
    assert_eq!(stored(&server, BOB)["diversion"], json!({"rules": [{"id": "cfu", "to": CAROL}]}));

    let conditions = format!("{cfu}/cp:conditions{BINDINGS}");
    phone.put(&conditions, "<cp:conditions><ss:rule-deactivated/></cp:conditions>", 200);
    assert_eq!(call(&server, BOB), BOB);
    phone.put(&conditions, "<cp:conditions/>", 200);
    assert_eq!(call(&server, BOB), CAROL);

    phone.handset.delete(&cfu).is(200);
    assert_eq!(call(&server, BOB), BOB);
    assert_eq!(server.metric("mmtel_ut_requests_total method=PUT status=200"), 3.0);
    assert!(server.await_log("DELETE").contains("+15****02"));
}

#[test]
fn a_rule_of_the_phones_own_and_its_timer_forward_an_unanswered_call() {
    let server = start("[diversion]\nno_reply_timer = '180s'");
    let mut phone = Android::new(&server, BOB);
    assert!(phone.get(DIVERSION).contains("<NoReplyTimer>180</NoReplyTimer>"));
    let id = "call-diversion-no-reply";
    phone.put(&rule_in(DIVERSION, id), &forwarding(id, "<no-answer/>", CAROL), 201);
    phone.put(&format!("{DIVERSION}/NoReplyTimer"), "<NoReplyTimer>5</NoReplyTimer>", 200);
    let service = phone.get(DIVERSION);
    assert_eq!(service.matches("<no-answer/>").count(), 1, "{service}");

    let (_caller, mut callee) = dial(&server, BOB);
    let invite = callee.expect("INVITE");
    callee.reply(&invite, "180 Ringing", &[]);
    let mut next = [0, 1].map(|_| callee.expect("").start().to_owned());
    next.sort();
    assert!(next[0].starts_with("CANCEL") && next[1].contains(CAROL), "{next:?}");

    // Other phones put the timer inside the rule.
    let rule = forwarding(id, "<no-answer/><NoReplyTimer>30</NoReplyTimer>", CAROL);
    phone.put(&rule_in(DIVERSION, id), &rule, 200);
    assert_eq!(stored(&server, BOB)["diversion"]["no_reply_timer"], 30);
}

/// Field case: a handset omits the prefixes, writes a national number, or puts only the conditions.
#[test]
fn a_careless_handset_is_understood_and_rule_ids_are_kept() {
    let server = start("");
    let rules = json!([{"id": "from-the-shop", "to": DAVE, "active": false}]);
    server.provision(BOB, &json!({"diversion": {"rules": rules}}).to_string());
    let mut phone = Android::new(&server, BOB);
    phone.get(DIVERSION);
    let rule = format!("{DIVERSION}/ruleset/rule%5B@id=%22from-the-shop%22%5D");

    phone.put(&format!("{rule}/conditions"), "<conditions/>", 200);
    assert_eq!(call(&server, BOB), DAVE);

    phone.put(&rule, &forwarding("from-the-shop", "", "555-0103").replace("cp:", ""), 200);
    assert_eq!(call(&server, BOB), CAROL);
    let rules = json!([{"id": "from-the-shop", "to": CAROL}]);
    assert_eq!(stored(&server, BOB)["diversion"]["rules"], rules);
    assert!(phone.get(&rule).starts_with("<cp:rule id=\"from-the-shop\">"));
}

/// Field case: a handset's path has a wrong root or a doubled AUID.
#[test]
fn a_wrong_path_is_refused_and_the_log_says_why() {
    let server = start("root = '/mtas'");
    let (phone, auid) = (Handset::of(&server, BOB), "/simservs.ngn.etsi.org");
    let (url, rule) = (phone.url(&rule_in(DIVERSION, "cfu")), forwarding("cfu", "", CAROL));
    for (wrong, cause) in [
        (url.replace("/mtas", "/xcap-root"), "the XCAP root is /mtas, but the path has"),
        (url.replace(auid, &auid.repeat(2)), "the AUID simservs.ngn.etsi.org is doubled"),
        (url.replace(auid, ""), "after the XCAP root /mtas comes an AUID"),
    ] {
        let answer = phone.request("PUT", &wrong, Some(rule.as_bytes())).is(404);
        assert!(answer.body.contains(cause), "{answer:?}");
        assert!(!server.await_log(cause).contains(BOB));
    }
    assert!(server.log().contains("xcap-root"));
    assert_eq!(call(&server, BOB), BOB);
    phone.put(&rule_in(DIVERSION, "cfu"), rule).is(200);
    assert_eq!(call(&server, BOB), CAROL);
}

#[test]
fn whole_services_switch_waiting_and_identity_restriction() {
    let server = start("");
    let mut phone = Android::new(&server, BOB);
    assert_eq!(phone.get(WAITING), "<communication-waiting active=\"true\"/>");
    let (mut caller, mut callee) = dial(&server, BOB);
    let talk = caller.be_answered(&mut callee);
    assert_eq!(call(&server, BOB), BOB);
    phone.put(WAITING, "<communication-waiting active=\"false\"/>", 200);
    assert_eq!(call(&server, BOB), "486");
    phone.put(&format!("{WAITING}/@active"), "true", 200);
    assert_eq!(call(&server, BOB), BOB);
    caller.hang_up(&talk, &mut callee);

    let privacy = || {
        let (mut caller, mut callee) = (Phone::new(server.sip), Phone::new(server.sip));
        caller.number = BOB;
        caller
            .call(CAROL, &[&format!("Route: <sip:{};lr;orig>, <{};lr>", server.sip, callee.uri())]);
        caller.complete(&mut callee).invite.headers("Privacy").concat()
    };
    assert!(!privacy().contains("id"));
    let name = "originating-identity-presentation-restriction";
    let behaviour = "<default-behaviour>presentation-restricted</default-behaviour>";
    phone.put(
        &format!("simservs/{name}"),
        &format!("<{name} active=\"true\">{behaviour}</{name}>"),
        200,
    );
    assert!(privacy().contains("id"));
}

#[test]
fn a_whole_document_is_put_back_and_a_stale_tag_changes_nothing() {
    let server = start("");
    let mut phone = Android::new(&server, BOB);
    let (document, before) = (phone.get(""), stored(&server, BOB));
    let first = phone.tag.clone();
    phone.put("", &document, 200);
    assert_eq!((&phone.tag, stored(&server, BOB)), (&first, before));
    assert_eq!(
        phone.handset.header("If-None-Match", &first).get(WAITING).is(304).header("ETag"),
        first
    );

    let forwarded = document.replacen("<rule-deactivated/>", "", 1).replacen(
        "<target/>",
        &format!("<target>{CAROL}</target>"),
        1,
    );
    phone.put("", &forwarded, 200);
    assert_eq!(call(&server, BOB), CAROL);

    phone.handset.header("If-Match", &first).put("", &document).is(412);
    phone.handset.header("If-Match", &first).delete(&rule_in(DIVERSION, "cfu")).is(412);
    phone.handset.header("If-None-Match", "*").put("", &document).is(412);
    assert_eq!(call(&server, BOB), CAROL);
    // The operator's change makes a tag stale too.
    set(&server, BOB, json!({"forward_always": DAVE}));
    phone.handset.header("If-Match", &phone.tag).put("", &document).is(412);
}

#[test]
fn barring_takes_the_password_in_the_xui_until_it_was_wrong_too_often() {
    let mut server = start("");
    server.provision(ALICE, PROFILE);
    set(&server, ALICE, json!({"barring_password": "7391"}));
    let phone = Handset::of(&server, ALICE);
    let giving = |password: &str| phone.at(&format!("sip:{ALICE}:{password}@{DOMAIN}"));
    let (boic, rule) = (rule_in(OUTGOING, "boic"), barring("boic", "<international/>"));
    let abroad = || originate(&server, "tel:+442079460000");

    phone.put(&boic, &rule).conflicts("password-required", "required");
    giving("8264").put(&boic, &rule).conflicts("incorrect-password", "wrong");
    assert_eq!(abroad(), "+442079460000");
    giving("7391").put(&boic, &rule).is(200);
    assert_eq!(abroad(), "603");
    phone.put(&format!("{OUTGOING}/@active"), "false").conflicts("password-required", "");
    phone.delete(&boic).conflicts("password-required", "");

    let post = |old: &str, inside: &str| {
        let body = format!("<password-change xmlns=\"{SIMSERVS}\">{inside}</password-change>");
        let phone = giving(old).header("Content-Type", DOCUMENT);
        phone.request("POST", &phone.url(""), Some(body.as_bytes()))
    };
    post("7391", "").is(200);
    post("7391", "<new-password>12</new-password>").conflicts("constraint-failure", "four digits");
    post("7391", "<new-password>8264</new-password>").is(200);
    giving("8264").put(&rule_in(INCOMING, "baic"), barring("baic", "")).is(200);
    assert_eq!(call(&server, ALICE), "603");

    // The count outlives the server.
    post("7391", "").conflicts("incorrect-password", "wrong");
    post("7391", "").conflicts("incorrect-password", "wrong");
    server.await_log("four digits");
    let log = server.log();
    let logged: String =
        log.lines().filter_map(|it| Some(it.split_once("Ut request")?.1)).collect();
    assert!(!logged.contains("7391") && !logged.contains("8264"), "{logged}");
    server.stop(libc::SIGKILL);
    server.restart();
    let giving =
        |password| Handset::of(&server, ALICE).at(&format!("sip:{ALICE}:{password}@{DOMAIN}"));
    for password in ["7391", "8264"] {
        giving(password).delete(&boic).conflicts("incorrect-password", "too often");
    }
    set(&server, ALICE, json!({"barring_password": "5555"}));
    giving("5555").delete(&boic).is(200);
    assert_eq!(originate(&server, "tel:+442079460000"), "+442079460000");
}

#[test]
fn no_password_is_tried_while_a_wrong_one_cannot_be_counted() {
    let server = start("");
    set(&server, BOB, json!({"barring_password": "7391"}));
    let giving = |password| Handset::of(&server, BOB).at(&format!("sip:{BOB}:{password}@{DOMAIN}"));
    // Only with the right password does this get as far as its 404, which needs no write.
    let probe = |password| giving(password).delete("simservs/nothing");
    server.limit_files(true);
    probe("7391").is(404);
    for password in ["0000", "0001", "7391"] {
        probe(password).is(503);
    }
    server.limit_files(false);
    probe("7391").is(404);
    assert_eq!(stored(&server, BOB)["access"]["wrong_passwords"], 1);
    probe("0002").conflicts("incorrect-password", "wrong");
    probe("7391").is(404);
    assert_eq!(stored(&server, BOB)["access"]["wrong_passwords"], 2);
}
