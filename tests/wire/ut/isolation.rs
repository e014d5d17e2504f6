//! Nobody reaches another user's data, or the operator's part of their own.

use serde_json::json;

use super::*;
use crate::support::Phone;

const LOGIN: &str = "+15550102@ims.example.net:correct horse";

#[test]
fn no_spelling_of_the_path_leads_to_another_users_document() {
    let server = start("");
    server.provision(CAROL, PROFILE);
    let (carol, before) = (Handset::of(&server, CAROL), stored(&server, BOB));
    let carol = carol.header("X-3GPP-Intended-Identity", &format!("\"tel:{BOB}\""));
    for (xui, status) in [
        (format!("sip:{BOB}@{DOMAIN}"), 403),
        (format!("tel:{BOB}"), 403),
        ("tel%3A%2B15550102".into(), 403),
        ("5550102".into(), 403),
        (format!("sip:{BOB}:{CAROL}@{DOMAIN}"), 403),
        (format!("tel:{BOB};x={CAROL}"), 403),
        (format!("tel:{CAROL}/../tel:{BOB}"), 404),
        (format!("tel:{CAROL}%2F..%2Ftel:{BOB}"), 404),
        (format!("tel:{CAROL}/simservs.xml/../../tel:{BOB}"), 404),
    ] {
        let thief = carol.at(&xui);
        thief.get("").is(status);
        thief.put(&format!("{WAITING}/@active"), "false").is(status);
    }
    let records = format!("{}/org.3gpp.ccrr/users/tel:{BOB}/index", carol.root);
    carol.request("GET", &records, None).is(403);
    // A proxy that adds its header to the client's own.
    let bob = Handset::of(&server, BOB);
    bob.header("X-3GPP-Asserted-Identity", &format!("\"tel:{CAROL}\"")).get("").is(400);
    assert_eq!(stored(&server, BOB), before);
}

#[test]
fn the_operators_part_is_neither_seen_nor_changed() {
    let server = start("");
    let profile = json!({
        "waiting": {"notify_caller": true}, "oir": true, "outgoing_barring": {"authorised": false},
        "operator_barring": {"outgoing": "all"},
        "access": {"barring_password": "1234", "ut_login": LOGIN},
    });
    server.provision(BOB, &profile.to_string());
    let (phone, before) = (Handset::of(&server, BOB), stored(&server, BOB));
    assert!(
        !before.to_string().contains("horse") && before["access"]["barring_password"] != "1234"
    );
    let document = phone.get("").is(200).body;
    for word in ["operator", "authorized", "barring", "diversion", "password", "$", "mode"] {
        assert!(!document.contains(word), "{word} in {document}");
    }
    let operator = "operator-communication-waiting";
    for selector in
        ["MMTelServices", &format!("*/{operator}"), "*/*/*%5B@authorized='true'%5D", "*/.."]
    {
        phone.get(selector).is(404);
    }

    let authorise = "<operator-communication-diversion authorized='true'/>";
    let wrapped =
        format!("<complete-communication-diversion>{authorise}</complete-communication-diversion>");
    let oir = "simservs/originating-identity-presentation-restriction";
    for (selector, body) in [
        ("simservs/operator-communication-diversion", authorise),
        ("simservs/complete-communication-diversion", &wrapped),
        ("simservs/*%5B5%5D", authorise),
        (DIVERSION, "<communication-diversion/>"),
        (
            "simservs/outgoing-communication-barring",
            "<outgoing-communication-barring active='false'/>",
        ),
        ("", &document.replace("</simservs>", &format!("{authorise}</simservs>"))),
    ] {
        phone.put(selector, body).conflicts("constraint-failure", "not provisioned");
    }
    for (selector, body) in [
        (&*format!("{WAITING}/@authorized"), "false"),
        (&format!("{oir}/mode"), "<mode>permanent</mode>"),
        ("", &format!("<MMTelServices xmlns='{SIMSERVS}'>{wrapped}</MMTelServices>")),
    ] {
        phone.put(selector, body).conflicts("schema-validation-error", "");
    }
    let ours = "<extension xmlns='urn:mmtel:profile:1' version='1'/>";
    phone.put("", document.replace("</simservs>", &format!("{ours}</simservs>"))).is(200);
    assert_eq!(stored(&server, BOB), before);

    set(&server, BOB, json!({"operator_bar_management": "on"}));
    phone.get("").is(403);
    phone.put(&format!("{WAITING}/@active"), "false").is(403);
}

#[test]
fn an_alias_edits_the_profile_that_serves_it_and_cannot_shed_it() {
    let server = start("");
    set(&server, BOB, json!({"operator_bar_forwarding": "international"}));
    let (alias, cfu) = (Handset::of(&server, "bob"), rule_in(DIVERSION, "cfu"));
    // Until Bob registers, nothing says whose alias this is.
    let oip = "simservs/originating-identity-presentation/@active";
    alias.put(oip, "false").conflicts("constraint-failure", "not provisioned");

    let (mut scscf, bob) = (Phone::new(server.sip), format!("sip:{BOB}@{DOMAIN}"));
    let aliases = format!("P-Associated-URI: <{bob}>, <sip:bob@{DOMAIN}>");
    let uri = format!("sip:{}", server.sip);
    scscf.send(scscf.next_hop, &scscf.compose("REGISTER", &uri, &bob, &["Expires: 600", &aliases]));
    scscf.expect("200");

    alias.put(&cfu, forwarding("cfu", "", "+442079460000")).conflicts("constraint-failure", "bars");
    alias.put(&cfu, forwarding("cfu", "", BOB)).conflicts("constraint-failure", "own number");
    alias.put(&cfu, forwarding("cfu", "", CAROL)).is(200);
    assert_eq!([call(&server, BOB), call(&server, "bob")], [CAROL; 2]);
    assert_eq!(
        server.http("GET", &format!("/api/v1/subscribers/sip:bob@{DOMAIN}"), &[], "").0,
        404
    );
}

#[test]
fn an_asserted_identity_counts_only_from_a_trusted_proxy() {
    for (digest, status) in [(true, 401), (false, 403)] {
        let server = start(&format!("trusted_proxies = ['127.0.0.2']\ndigest = {digest}"));
        let phone = Handset::of(&server, BOB);
        let forger = phone.header("X-Forwarded-For", "127.0.0.2");
        forger.get("").is(status);
        forger.put(&rule_in(DIVERSION, "cfu"), forwarding("cfu", "", CAROL)).is(status);
        server.await_log("outside ut.trusted_proxies");
        assert_eq!(call(&server, BOB), BOB);

        phone.with(&["--interface", "127.0.0.2"]).get("").is(200);
        let intended =
            Handset::unknown(&server, BOB).header("X-3GPP-Intended-Identity", &phone.xui);
        intended.with(&["--interface", "127.0.0.2"]).get("").is(status);
    }
}

#[test]
fn digest_lets_in_only_the_owner_and_each_response_only_once() {
    let server = start("trusted_proxies = []");
    set(&server, BOB, json!({"ut_login": LOGIN}));
    set(&server, CAROL, json!({"ut_login": "001010000000003:battery staple"}));
    let unknown = Handset::unknown(&server, BOB);
    let as_user = |login: &str| unknown.with(&["--digest", "--user", login]);

    as_user(LOGIN).put(&rule_in(DIVERSION, "cfu"), forwarding("cfu", "", CAROL)).is(200);
    assert_eq!(call(&server, BOB), CAROL);
    as_user(LOGIN)
        .request("GET", &format!("{}/xcap-caps/global/index", unknown.root), None)
        .is(200);
    as_user(LOGIN).at(&format!("tel:{CAROL}")).get("").is(403);
    as_user("001010000000003:battery staple").at(&format!("tel:{CAROL}")).get("").is(200);
    as_user("001010000000003:battery staple").get("").is(401);
    unknown.with(&["--basic", "--user", LOGIN]).get("").is(401);

    // What somebody who listens in would have.
    let trace = server.path("trace");
    as_user(LOGIN).with(&["-v", "--stderr", trace.to_str().unwrap()]).get("").is(200);
    let trace = std::fs::read_to_string(trace).unwrap();
    let overheard = trace.lines().find_map(|line| line.strip_prefix("> Authorization: ")).unwrap();
    assert!(overheard.contains("algorithm=SHA-256"), "{overheard}");
    let replay = unknown.header("Authorization", overheard.trim());
    assert!(replay.get("").is(401).header("WWW-Authenticate").ends_with("stale=true"));
    replay.get(WAITING).is(400);
    replay.delete("").is(401);

    let guess = || as_user("+15550102@ims.example.net:wrong horse").get("").status;
    assert_eq!(guess(), 401);
    assert!((0..30).any(|_| guess() == 429));
    assert!(!server.log().contains("horse"));

    // Names that lead nowhere count too, since each may cost the HSS a request.
    let nobody = as_user("nobody:nothing").at("tel:+15550109");
    let url = nobody.url("");
    nobody.with(&[url.as_str(); 300]).get("");
    server.await_log("too many failed logins");
}

#[test]
fn a_client_that_knows_only_md5_logs_in() {
    let server = start("trusted_proxies = []");
    set(&server, BOB, json!({"ut_login": LOGIN}));
    let script = "import sys, urllib.request as u
class Md5(u.HTTPDigestAuthHandler):
    def http_error_401(self, request, fp, code, message, headers):
        offer = [it for it in headers.get_all('WWW-Authenticate') if 'MD5' in it]
        return self.retry_http_digest_auth(request, offer[0])
passwords = u.HTTPPasswordMgrWithDefaultRealm()
passwords.add_password(None, sys.argv[1], *sys.argv[2].split(':'))
print(u.build_opener(u.ProxyHandler({}), Md5(passwords)).open(sys.argv[1]).read().decode())";
    let url = Handset::unknown(&server, BOB).url(&format!("{WAITING}/@active"));
    let output = Command::new("python3").args(["-c", script, &url, LOGIN]).output().unwrap();
    assert_eq!(output.stdout, b"true\n", "{}", String::from_utf8_lossy(&output.stderr));
}

#[test]
fn a_reload_takes_a_proxys_trust_away_and_forbids_a_target() {
    let mut server = start("");
    let phone = Handset::of(&server, BOB);
    let forward = || phone.put(&rule_in(DIVERSION, "cfu"), forwarding("cfu", "", CAROL));
    server.reload(&format!("self_service.forbidden_targets = ['{CAROL}']"));
    forward().is(409);
    server.reload("ut.trusted_proxies = []");
    forward().is(401);
}
