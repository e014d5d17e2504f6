//! Multiple subscriber profiles (TS 23.097). Alice has a second profile, for work. The simulator
//! gives each number a phone, so `WORK`'s stands for hers ringing under that number.

use super::charge::{TARIFFS, advice};
use super::codes::{dial_string, key};
use super::identity::names;
use super::support::*;
use super::transfer::{accepted, refer_to, replacing};
use super::ussd::{answer, open, result};
use crate::profile::Lookup;
use crate::sip::Message;

pub const WORK: &str = "+12125550172";
/// The second number of that profile.
const FAX: &str = "+12125550173";
const SEPARATE: [&str; 7] = [
    "oir",
    "diversion",
    "incoming_barring",
    "outgoing_barring",
    "operator_barring",
    "waiting",
    "hold",
];

/// Alice with these services, and those in her work profile.
pub fn two_profiles(per_profile: &[&str], own: Value, work: Value) -> Value {
    let profiles =
        json!([{"id": 1, "numbers": [ALICE]}, {"id": 2, "numbers": [WORK, FAX], "services": work}]);
    merged(own, json!({"multiple_profiles": {"per_profile": per_profile, "profiles": profiles}}))
}

pub fn at_work(profile: Value) -> Value {
    merged(profile, json!({"multiple_profiles": {"registered": 2}}))
}

/// Makes these the services of somebody's second profile, beside a first that has none of its own.
pub fn as_second_profile(number: &str, mut services: Value) -> Value {
    let shared = services.as_object_mut().unwrap();
    let own: Value = SEPARATE.iter().filter_map(|key| shared.remove_entry(*key)).collect();
    let basic = format!("sip:basic{}@ims.example.net", &number[1..]);
    let profiles =
        json!([{"id": 1, "numbers": [basic]}, {"id": 2, "numbers": [number], "services": own}]);
    merged(services, json!({"multiple_profiles": {"per_profile": SEPARATE, "profiles": profiles}}))
}

fn network(own: Value, work: Value) -> Network {
    Network::sharded(3, |_| {}).with(ALICE, two_profiles(&SEPARATE, own, work))
}

/// What a phone makes of a number with prefixes.
pub fn prefixed(prefixes: &str, number: &str) -> String {
    sip(&format!("{}{number}", prefixes.replace('#', "%23")))
}

/// What reaches Bob when Alice sends this.
#[track_caller]
fn reaching_bob(
    net: &Network,
    method: crate::sip::Method,
    prefixes: &str,
    extra: Extra,
) -> Message {
    let request = net.phone(ALICE).send(method, &prefixed(prefixes, BOB), extra);
    let arrived = net.phone(BOB).expect(method);
    arrived.reply(REACHED);
    request.expect(REACHED);
    (*arrived).clone()
}

/// The number that Bob sees.
#[track_caller]
fn shown(net: &Network, prefixes: &str) -> String {
    let invite = reaching_bob(net, INVITE, prefixes, audio());
    let asserted = invite.address(Name::PAssertedIdentity).unwrap().uri.user;
    assert_eq!(invite.from().uri.user, asserted);
    asserted.into()
}

/// [`REACHED`], or the status that refused Alice's call to this number.
#[track_caller]
fn attempt(net: &Network, prefixes: &str, number: &str) -> u16 {
    let call = net.dial(ALICE, &prefixed(prefixes, number));
    net.pass(MOMENT);
    net.phone(number).take().map(|invite| invite.reply(REACHED).status());
    net.pass(MOMENT);
    call.take().unwrap().status()
}

#[test]
fn a_call_has_the_registered_profile_unless_it_selects_another() {
    let net = network(json!({}), json!({}));
    assert_eq!([shown(&net, ""), shown(&net, "*592#"), shown(&net, "")], [ALICE, WORK, ALICE]);

    let listed = "1: +12125550100 (default); 2: +12125550172";
    assert_eq!(key(&net, "*592#"), format!("603 Profile 2 is registered. {listed}"));
    assert_eq!([shown(&net, ""), shown(&net, "*591#"), shown(&net, "")], [WORK, ALICE, WORK]);

    let chosen = net.decisions().into_iter().filter(|it| it.starts_with("msp selected profile-"));
    assert_eq!(chosen.map(|it| it[21..].to_owned()).collect::<String>(), "1211212");
    net.run_out();
}

#[test]
fn a_phone_selects_a_profile_by_the_number_that_it_has_asserted() {
    let net = network(json!({}), json!({"oir": {"mode": "permanent"}})).serving_only(FAX);
    let call = net.dial(FAX, BOB);
    let invite = net.phone(BOB).expect(INVITE);
    assert!(invite.all(Name::PAssertedIdentity).contains(FAX) && invite.has(Name::Privacy));
    invite.reply(REACHED);
    call.expect(REACHED);
    net.run_out();
}

#[test]
fn an_alias_that_no_profile_lists_is_called_in_the_default_one_and_calls_in_the_registered_one() {
    let alias = "sip:alice@ims.example.net";
    let net = Network::new().with(ALICE, at_work(two_profiles(&[], json!({}), json!({}))));
    // The further number comes first, as it may in any list of aliases.
    net.register(WORK, 600, with(&format!("P-Associated-URI: <{alias}>, <tel:{ALICE}>")));
    net.dial(BOB, alias);
    let invite = net.phone(alias).expect(INVITE);
    assert_eq!(invite.reply(REACHED).all(Name::AlertInfo), "<urn:alert:profile@mmtel:1>");

    net.dial(alias, BOB);
    let invite = net.phone(BOB).expect(INVITE);
    assert_eq!(invite.reply(REACHED).from().uri.user, WORK);
    assert!(!invite.text().contains("alice"), "{}", invite.text());
    net.run_out();
}

#[test]
fn nothing_in_a_call_of_one_profile_names_the_other_or_the_prefix() {
    let net = network(json!({}), json!({"hold": true}));
    let telling = |version, direction| {
        let lines = format!("P-Preferred-Identity: <tel:{ALICE}>\nX-Line: {ALICE}");
        with(&lines).sdp(&sdp(version, &[direction]).replace("o=-", &format!("o={ALICE}")))
    };
    let call = net.dial_with(ALICE, &prefixed("*592#", BOB), telling(1, "sendrecv"));
    let invite = net.phone(BOB).expect(INVITE);
    assert_eq!(invite.all(Name::PAssertedIdentity), format!("<{}>, <tel:{WORK}>", sip(WORK)));
    assert_eq!([invite.uri().as_str(), invite.to().uri.as_str()], [sip(BOB), sip(BOB)]);
    invite.reply_with(200, audio());
    let (alice, bob) = (call.expect(200).ack(), invite.line());
    bob.expect(ACK);
    alice.renegotiate(&bob, telling(2, "sendonly"), offer(2, &["recvonly"]));
    alice.hang_up();
    bob.expect(BYE).reply(200);

    assert!(!names(&net.seen_by(BOB), ALICE), "{:#?}", net.seen_by(BOB));
    net.run_out();
    let billed = net.records().into_iter().map(|it| (it.served_user, it.profile, it.caller));
    let billed: Vec<_> = billed.filter(|it| it.1.is_some()).collect();
    let work = format!("tel:{WORK}");
    assert_eq!(billed, vec![(work.clone(), 2.try_into().ok(), work); 2]);
}

#[test]
fn a_profile_that_is_not_provisioned_is_refused_and_an_emergency_call_never_is() {
    let net = network(json!({}), json!({"outgoing_barring": {"rules": [{}]}}));
    assert_eq!(attempt(&net, "*593#", BOB), 403);
    assert_eq!(net.decisions(), ["msp refused profile-3"]);
    assert_eq!(key(&net, "*593#"), "403 Profile not provisioned.");
    assert_eq!([attempt(&net, "*592#", "911"), attempt(&net, "*593#", "911")], [REACHED; 2]);

    let net = net.with(ALICE, json!({}));
    assert_eq!(attempt(&net, "*591#", BOB), 403);
    assert_eq!([key(&net, "*#59#"), key(&net, "*592#")], ["403 Service not provisioned."; 2]);
    net.run_out();
}

#[test]
fn without_the_subscribers_data_a_selection_fails_even_where_other_calls_pass() {
    let pass = crate::services::settings::Admission::Pass;
    let net = Network::configured(|it| it.services.barring.originating_without_profile = pass)
        .with_lookup(ALICE, Lookup::Unavailable);
    assert_eq!([attempt(&net, "", BOB), attempt(&net, "*592#", BOB)], [REACHED, 480]);
    net.run_out();
}

#[test]
fn profiles_are_registered_and_listed_by_ussd_and_its_menu() {
    let net = Network::configured(|settings| settings.services.codes.menu = "140".into())
        .with(ALICE, two_profiles(&[], json!({}), json!({})));
    let status = |id| format!("Profile {id} is registered.\n1: {ALICE} (default)\n2: {WORK}");
    assert_eq!(result(&open(&net, "*#59#")), status(1));
    assert_eq!(result(&open(&net, "**592#")), status(2));
    assert_eq!(result(&open(&net, "*#59#")), status(2));
    assert_eq!(result(&open(&net, "#592#")), "Procedure does not apply.");
    assert_eq!(shown(&net, ""), WORK);

    let line = open(&net, "*140#");
    assert_eq!(answer(&line, "2"), "Call settings\n1 Caller ID\n2 Profiles");
    assert_eq!(answer(&line, "2"), "Profiles\n1 List\n2 Change");
    assert_eq!(answer(&line, "1"), "Use which profile?");
    assert_eq!(result(&line), status(1));
    assert_eq!(shown(&net, ""), ALICE);
    net.run_out();
}

#[test]
fn a_registration_checks_the_password_that_it_has_and_obeys_the_operator() {
    let net = network(json!({"access": {"barring_password": "1234"}}), json!({}));
    assert_eq!(key(&net, "*592*9999#"), "403 Wrong password.");
    assert!(key(&net, "*592*1234#").starts_with("603 Profile 2"));

    let barred = json!({"operator_barring": {"service_management": true}});
    let net = Network::new().with(ALICE, at_work(two_profiles(&SEPARATE, barred, json!({}))));
    assert_eq!(key(&net, "*591#"), "403 Service management barred.");
}

#[test]
fn a_code_changes_the_registered_or_the_selected_profile_or_what_they_share() {
    let own = json!({"diversion": true, "waiting": {"active": false}});
    let net =
        Network::new().with(ALICE, two_profiles(&["diversion"], own, json!({"diversion": true})));
    let to = |number| format!("603 Forwarding is on. All calls: {number}");
    assert_eq!(key(&net, &format!("*592#*21*{CAROL}#")), to(CAROL));
    assert_eq!(key(&net, "*#21#"), "603 Forwarding is off.");
    assert_eq!(key(&net, &format!("*21*{DAVE}#")), to(DAVE));
    assert_eq!(result(&open(&net, "*592#*#21#")), format!("Forwarding is on.\nAll calls: {CAROL}"));

    key(&net, "*592#");
    assert_eq!([key(&net, "*#21#"), key(&net, "*591#*#21#")], [to(CAROL), to(DAVE)]);
    assert_eq!([key(&net, "*43#"), key(&net, "*591#*#43#")], ["603 Call waiting is on."; 2]);
    for (called, rings) in [(ALICE, DAVE), (WORK, CAROL), (FAX, CAROL)] {
        net.dial(BOB, called);
        net.phone(rings).expect(INVITE).reply(REACHED);
    }
    net.run_out();
}

#[test]
fn the_called_number_picks_the_profile_and_alert_info_names_it() {
    let net = network(json!({}), json!({}));
    let forged = "Alert-Info: <urn:alert:profile@mmtel:4>, <urn:alert:source:external>";
    for (called, id) in [(ALICE, 1), (WORK, 2), (FAX, 2)] {
        let call = net.dial_with(BOB, called, audio().and(forged));
        let invite = net.phone(called).expect(INVITE);
        let expected = format!("<urn:alert:profile@mmtel:{id}>, <urn:alert:source:external>");
        assert_eq!(invite.all(Name::AlertInfo), expected);
        // A phone that knows only its basic number answers with that.
        invite.reply_with(200, audio().and(&format!("P-Asserted-Identity: <{}>", sip(ALICE))));
        let accepted = call.expect(200);
        assert_eq!(accepted.address(Name::PAssertedIdentity).unwrap().uri.user, called);
        accepted.ack().hang_up();
        net.run_out();
        let own = net.records().into_iter().rfind(|it| it.served_user.ends_with(called)).unwrap();
        assert_eq!(own.profile.map(u8::from), Some(id));
    }
}

#[test]
fn the_operator_chooses_each_alerting_pattern_or_none() {
    let patterns = ["", "http://127.0.0.1/Bellcore-dr2", "", ""].map(String::from);
    let net = Network::configured(|it| it.services.multiple_profiles.alert_info = patterns)
        .with(ALICE, two_profiles(&[], json!({}), json!({})));
    for (called, pattern) in [(ALICE, ""), (WORK, "<http://127.0.0.1/Bellcore-dr2>")] {
        net.dial(BOB, called);
        assert_eq!(net.phone(called).expect(INVITE).reply(REACHED).all(Name::AlertInfo), pattern);
    }
    net.run_out();
}

#[test]
fn a_message_leaves_under_a_profile_and_arrives_under_none() {
    let text = || with("").body("text/plain", b"hello");
    let barred = json!({
        "incoming_barring": {"rules": [{}, {"when": [{"identity": [DAVE]}]}]},
        "operator_barring": {"incoming": "all"},
    });
    let net = Network::new().with(ALICE, at_work(two_profiles(&SEPARATE, json!({}), barred)));
    for (prefix, more, sender) in
        [("", "", WORK), ("*591#", "", ALICE), ("", "In-Reply-To: 7", ALICE)]
    {
        let message = reaching_bob(&net, MESSAGE, prefix, text().and(more));
        assert_eq!(message.address(Name::PAssertedIdentity).unwrap().uri.user, sender);
    }

    assert_eq!(net.attempt(BOB, WORK, audio()), 603);
    assert_eq!([BOB, DAVE].map(|it| net.attempt_with(MESSAGE, it, WORK, text())), [REACHED, 603]);
    assert!(net.seen_by(WORK).iter().all(|message| !message.has(Name::AlertInfo)));
}

#[test]
fn restriction_is_per_profile_or_per_subscriber_and_combines_with_a_selection() {
    let is_withheld = |net: &Network, prefixes| {
        !reaching_bob(net, INVITE, prefixes, audio()).has(Name::PAssertedIdentity)
    };
    let net = network(json!({"oir": {"default": "not-restricted"}}), json!({"oir": true}));
    for (prefixes, withheld) in [
        ("", false),
        ("*592#", true),
        ("*592#*31#", false),
        ("*31#*592#", false),
        ("#31#*591#", true),
    ] {
        assert_eq!(is_withheld(&net, prefixes), withheld, "{prefixes}");
    }
    assert!(net.seen_by(BOB).iter().all(|message| !message.text().contains("%23")));

    let net = Network::new().with(ALICE, two_profiles(&[], json!({"oir": true}), json!({})));
    assert!(is_withheld(&net, "") && is_withheld(&net, "*592#"));
    assert!(!names(&net.seen_by(BOB), ALICE) && !names(&net.seen_by(BOB), WORK));
    net.run_out();
}

#[test]
fn each_barring_programme_and_the_operators_is_per_profile_or_per_subscriber() {
    let rule = |service: &str, when: &[&str]| json!({service: {"rules": [{"when": when}]}});
    let outgoing = [
        (rule("outgoing_barring", &[]), LONDON),
        (rule("outgoing_barring", &["international"]), BOB),
        (rule("outgoing_barring", &["international-exHC"]), PARIS),
        (json!({"operator_barring": {"outgoing": "all"}}), BOB),
    ];
    let incoming = [
        rule("incoming_barring", &[]),
        rule("incoming_barring", &["roaming"]),
        json!({"operator_barring": {"incoming": "abroad"}}),
    ];
    // Only her basic number registers, and that in Britain.
    let variants = |barring: &Value| {
        let per_profile = (two_profiles(&SEPARATE, json!({}), barring.clone()), [REACHED, 603]);
        [per_profile, (two_profiles(&[], barring.clone(), json!({})), [603, 603])].map(
            |(alice, fate)| {
                let net = Network::new().with(ALICE, alice);
                net.register(ALICE, 600, with(IN_BRITAIN));
                (net, fate)
            },
        )
    };
    for (barring, target) in &outgoing {
        for (net, fate) in variants(barring) {
            assert_eq!(["", "*592#"].map(|it| attempt(&net, it, target)), fate, "{barring}");
        }
    }
    for barring in &incoming {
        for (net, fate) in variants(barring) {
            assert_eq!([ALICE, WORK].map(|it| net.attempt_now(BOB, it)), fate, "{barring}");
        }
    }
}

#[test]
fn a_forwarded_call_has_the_called_profiles_rules_barring_and_number() {
    let net = network(forwards(&["busy"], DAVE), forwards(&["busy"], CAROL));
    for (called, target, other) in [(ALICE, DAVE, WORK), (WORK, CAROL, ALICE)] {
        net.dial(BOB, called);
        net.phone(called).expect(INVITE).reply(486);
        let invite = net.phone(target).expect(INVITE);
        assert!(invite.all(Name::HistoryInfo).contains(called) && !invite.text().contains(other));
        assert!(invite.all(Name::PAssertedIdentity).contains(BOB));
        assert!(!invite.reply(REACHED).has(Name::AlertInfo));
    }
    net.run_out();

    let barred = merged(forwards(&[], LONDON), json!({"outgoing_barring": {"rules": [{}]}}));
    let net = network(forwards(&[], LONDON), barred);
    for (called, reaches) in [(WORK, false), (ALICE, true)] {
        net.dial(BOB, called);
        net.pass(MOMENT);
        assert_eq!(
            net.phone(LONDON).take().map(|it| it.reply(REACHED).status()).is_some(),
            reaches
        );
    }
    net.run_out();
}

#[test]
fn one_profile_may_forward_to_another_but_not_in_a_circle() {
    let registered = || with(&format!("P-Associated-URI: <tel:{ALICE}>, <tel:{WORK}>"));
    let net = network(json!({"waiting": {"active": false}}), forwards(&[], ALICE));
    net.register(ALICE, 600, registered());
    net.dial(BOB, WORK);
    let invite = net.phone(ALICE).expect(INVITE);
    assert_eq!(invite.reply(REACHED).all(Name::AlertInfo), "<urn:alert:profile@mmtel:1>");

    let net = network(forwards(&[], WORK), forwards(&[], ALICE));
    net.register(ALICE, 600, registered());
    net.dial(BOB, WORK);
    net.run_out();
    assert!(net.decisions().ends_with(&["cfu refused forward".into()]), "{:?}", net.decisions());
}

#[test]
fn advice_of_charge_is_per_profile_or_per_subscriber() {
    let advised = json!({"advice_of_charge": {"end": true}});
    let dearer = merged(advised.clone(), json!({"charging": {"tariff": "roamer"}}));
    for (per_profile, own, work, totals) in [
        (&["advice_of_charge"][..], json!({}), dearer.clone(), ["", "aoc-e USD 1.00"]),
        (&["advice_of_charge"], advised.clone(), dearer, ["aoc-e USD 0.15", "aoc-e USD 1.00"]),
        (&[], advised, json!({}), ["aoc-e USD 0.15"; 2]),
    ] {
        let net = Network::configured(|it| it.services.charging = toml::from_str(TARIFFS).unwrap())
            .with(ALICE, two_profiles(per_profile, own, work));
        let total = |prefix| {
            let call = net.dial(ALICE, &prefixed(prefix, BOB));
            net.phone(BOB).expect(INVITE).reply_with(200, audio());
            let told = advice(&call.expect(200).ack().send(BYE, with("")).expect(200));
            net.run_out();
            told
        };
        assert_eq!(["", "*592#"].map(total), totals);
    }
}

#[test]
fn a_spending_limit_is_per_profile_or_per_subscriber() {
    let limited = json!({"charging": {"spending_limit": "0.15"}});
    for (per_profile, work, at_home) in
        [(&["advice_of_charge"][..], limited.clone(), REACHED), (&[], json!({}), 603)]
    {
        let net = Network::configured(|it| it.services.charging = toml::from_str(TARIFFS).unwrap())
            .with(ALICE, at_work(two_profiles(per_profile, limited.clone(), work)));
        net.connect(ALICE, BOB).0.hang_up();
        net.run_out();
        assert_eq!(["", "*591#"].map(|prefix| attempt(&net, prefix, BOB)), [603, at_home]);
    }
}

#[test]
fn a_diverted_call_that_comes_back_as_the_users_own_keeps_its_caller() {
    let alice = at_work(two_profiles(&[], json!({}), json!({})));
    let net = Network::new().with(ALICE, alice).serving_only(ALICE);
    let caller = format!("P-Asserted-Identity: <{0}>\nFrom: <{0}>", sip(CAROL));
    net.dial_with(ALICE, &format!("{};cause=302", sip(BOB)), audio().and(&caller));
    let invite = net.phone(BOB).expect(INVITE);
    assert_eq!(invite.reply(REACHED).all(Name::PAssertedIdentity), format!("<{}>", sip(CAROL)));
    assert_eq!(net.decisions(), ["msp selected profile-1"]);
    net.run_out();
}

#[test]
fn a_call_for_a_member_or_a_device_that_comes_back_so_keeps_its_caller_too() {
    let net = network(json!({}), json!({}));
    let head = format!(
        "To: <{0}>\nContact: <sip:{PEER}>\nP-Served-User: <{0}>;sescase=orig\n\
         P-Asserted-Identity: <{1}>\nHistory-Info: <{0}>;index=1, <{2}>;index=1.1;mp=1",
        sip(WORK),
        sip(CAROL),
        sip(BOB)
    );
    Peer::new(&net).request("INVITE", &sip(BOB), &head, b"");
    let invite = net.phone(BOB).expect(INVITE);
    assert_eq!(invite.all(Name::PAssertedIdentity), format!("<{}>", sip(CAROL)));
}

#[test]
fn a_phone_cannot_pass_its_call_off_as_a_diverted_one_by_changing_profile() {
    let group = json!({"index": 1, "interlock": "0310:1A2B", "preferential": true});
    for (services, status) in [
        (json!({"charging": {"spending_limit": "0"}}), 603),
        (json!({"closed_groups": {"groups": [group]}}), 403),
    ] {
        let net = Network::configured(|it| it.services.charging = toml::from_str(TARIFFS).unwrap());
        let net = net.with(ALICE, at_work(two_profiles(&[], services, json!({}))));
        let history = audio().and(&format!("History-Info: <{}>;index=1", sip(ALICE)));
        assert_eq!(net.attempt(ALICE, BOB, history), status);
    }
}

#[test]
fn a_call_in_one_profile_makes_all_of_them_busy() {
    let not_active = json!({"waiting": {"active": false}});
    let net = Network::sharded(3, |_| {}).with(ALICE, two_profiles(&[], not_active, json!({})));
    for (talking, called) in [(ALICE, WORK), (FAX, ALICE), (FAX, WORK)] {
        let (bob, alice) = net.connect(BOB, talking);
        assert_eq!(net.attempt_now(CAROL, called), 486);
        bob.hang_up();
        alice.expect(BYE).reply(200);
        assert_eq!(net.attempt_now(CAROL, called), REACHED);
    }
    net.run_out();
}

#[test]
fn a_call_waits_only_if_its_profile_and_that_of_the_call_in_progress_allow_it() {
    for (talking, called, fate) in [(WORK, WORK, REACHED), (WORK, ALICE, 486), (ALICE, WORK, 486)] {
        let net = network(json!({"waiting": {"active": false}}), json!({"waiting": true}));
        net.connect(BOB, talking);
        assert_eq!(net.attempt_now(CAROL, called), fate, "{talking} {called}");
        assert_eq!(net.decisions().contains(&"cw waiting".into()), fate == REACHED);
    }
    let net = Network::new().with(ALICE, two_profiles(&[], json!({"waiting": true}), json!({})));
    net.connect(BOB, ALICE);
    assert_eq!(net.attempt_now(CAROL, WORK), REACHED);
    assert!(net.decisions().contains(&"cw waiting".into()));
}

#[test]
fn hold_is_per_profile_or_per_subscriber() {
    for (per_profile, called, allowed) in
        [(&["hold"][..], ALICE, true), (&["hold"], WORK, false), (&[], WORK, true)]
    {
        let net =
            Network::new().with(ALICE, two_profiles(per_profile, json!({"hold": true}), json!({})));
        let (bob, alice) = net.connect(BOB, called);
        match allowed {
            true => alice.renegotiate(&bob, offer(2, &["sendonly"]), offer(2, &["recvonly"])),
            false => drop(alice.send(INVITE, offer(2, &["sendonly"])).expect(403)),
        }
        alice.hang_up();
        net.run_out();
    }
}

#[test]
fn transfer_is_per_profile_or_per_subscriber_and_is_made_and_recorded_in_the_calls_profile() {
    let may = || json!({"transfer": true});
    for (per_profile, own, work, called, allowed) in [
        (&["transfer"][..], json!({}), may(), ALICE, false),
        (&["transfer"], json!({}), may(), WORK, true),
        (&["transfer"], may(), json!({}), WORK, false),
        (&[], may(), json!({}), WORK, true),
    ] {
        let net = Network::sharded(3, |_| {}).with(ALICE, two_profiles(per_profile, own, work));
        let (bob, alice) = net.connect(BOB, called);
        if allowed {
            net.dial(BOB, &accepted(&alice, &bob, refer_to(CAROL)));
            let invite = net.phone(CAROL).expect(INVITE);
            assert_eq!(invite.reply(REACHED).all(Name::ReferredBy), format!("<{}>", sip(WORK)));
        } else {
            alice.send(REFER, refer_to(CAROL)).expect(403);
        }
        alice.hang_up();
        net.run_out();
        let onward = net.records().into_iter().filter(|it| it.target == sip(CAROL));
        assert_eq!(
            onward.filter(|it| it.profile == 2.try_into().ok()).count(),
            usize::from(allowed)
        );
    }
}

#[test]
fn a_consultative_transfer_across_profiles_needs_both_and_names_neither() {
    for at_home in [false, true] {
        let alice =
            two_profiles(&["transfer"], json!({"transfer": at_home}), json!({"transfer": true}));
        let net = Network::sharded(3, |_| {}).with(ALICE, alice);
        let ((bob, alice), (consulting, _)) = (net.connect(BOB, WORK), net.connect(ALICE, CAROL));
        if at_home {
            net.dial(BOB, &accepted(&alice, &bob, replacing(&consulting)));
            assert!(!net.phone(CAROL).expect(INVITE).text().contains(WORK));
        } else {
            alice.send(REFER, replacing(&consulting)).expect(403);
        }
    }
}

#[test]
fn a_transferred_user_stays_in_their_profile_and_the_other_party_cannot_choose_one() {
    let net = network(json!({}), json!({}));
    let (bob, _) = net.connect(BOB, WORK);
    for target in [prefixed("*591#", CAROL), dial_string("*591#")] {
        bob.send(REFER, with(&format!("Refer-To: <{target}>"))).expect(403);
    }
    net.dial_with(ALICE, CAROL, audio().and(&format!("Referred-By: <{}>", sip(BOB))));
    let invite = net.phone(CAROL).expect(INVITE);
    assert_eq!(invite.reply(REACHED).from().uri.user, WORK);
    bob.hang_up();
    net.run_out();
}
