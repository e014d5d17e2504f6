//! Random profiles through every form, from a fixed seed.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{Index, select, subsequence};
use proptest::test_runner::{Config, RngSeed};
use serde_json::{Value, json};

use super::binary::{everything, sides, stored, vectors};
use super::{BINARY, PLAN, profile, read, written};
use crate::profile::{Documents, Form, Multiple, Persona, Profile, Separable, Word};

type Json = BoxedStrategy<Value>;

fn one_of(values: Value) -> Json {
    select(values.as_array().unwrap().clone()).boxed()
}

fn flag() -> Json {
    one_of(json!([true, false]))
}

fn address() -> Json {
    prop_oneof!["\\+1555[0-9]{4}", "sip:[a-z&'=]{1,9}@example\\.org"].prop_map(Value::from).boxed()
}

fn list(item: Json, most: usize) -> Json {
    vec(item, 0..=most).prop_map(Value::from).boxed()
}

/// An object with all the `required` keys and any of the `optional` ones.
fn object(required: Vec<(&'static str, Json)>, optional: Vec<(&'static str, Json)>) -> Json {
    let optional =
        optional.into_iter().map(|(key, it)| (key, prop_oneof![Just(Value::Null), it].boxed()));
    let entries: Vec<_> =
        required.into_iter().chain(optional).map(|(key, it)| (Just(key), it)).collect();
    entries.prop_map(|all| all.into_iter().filter(|(_, value)| !value.is_null()).collect()).boxed()
}

fn service(mut details: Vec<(&'static str, Json)>) -> Json {
    details.extend([("authorised", flag()), ("active", flag())]);
    object(vec![], details)
}

fn options() -> Vec<(&'static str, Json)> {
    let reveal = || one_of(json!([true, false, "not-reveal-GRUU"]));
    vec![
        ("notify_caller", flag()),
        ("notify_served_user", flag()),
        ("notify_served_user_on_outbound_call", flag()),
        ("reveal_identity_to_caller", reveal()),
        ("reveal_served_user_identity_to_caller", reveal()),
        ("reveal_identity_to_target", reveal()),
    ]
}

fn any_conditions() -> Json {
    let many = object(
        vec![],
        vec![("domain", one_of(json!(["a.org", "b.org"]))), ("except", list(address(), 2))],
    );
    let identity =
        object(vec![("identity", list(prop_oneof![address(), many].boxed(), 3))], vec![]);
    let others = one_of(json!([
        "busy", "no-answer", "not-registered", "anonymous", "roaming", "international-exHC", "other-identity",
        { "media": "audio" }, { "media": "video" }, { "request-name": "INVITE" }, { "presence-status": "<away>" },
        { "external-list": ["http://x/?a&b"] }, { "unknown": "{urn:v}mood" }, { "unknown": "sphere" },
        { "validity": [{ "from": "2030-01-01T00:00:00Z", "until": "2031-01-01T00:00:00.5Z" }] },
    ]));
    list(prop_oneof![1 => identity, 3 => others].boxed(), 3)
}

/// Some of the `kinds`, each an id and its conditions: as they are for the binary form, and
/// otherwise shuffled and with any conditions.
fn rules(binary: bool, kinds: Value, action: fn() -> Json) -> Json {
    let kinds = kinds.as_array().unwrap().clone();
    let chosen = subsequence(kinds.clone(), 0..=kinds.len());
    let chosen = if binary { chosen.boxed() } else { chosen.prop_shuffle().boxed() };
    let rule = move |kind: Value| {
        let when = if binary { Just(kind[1].clone()).boxed() } else { any_conditions() };
        (when, flag(), action()).prop_map(move |(when, active, mut rule)| {
            (rule["id"], rule["when"], rule["active"]) = (kind[0].clone(), when, active);
            rule
        })
    };
    chosen
        .prop_flat_map(move |kinds| kinds.into_iter().map(rule).collect::<Vec<_>>())
        .prop_map(Value::from)
        .boxed()
}

/// A profile that XML holds exactly; with `binary`, one that has a place in that form too.
fn any_profile(binary: bool) -> impl Strategy<Value = Profile> {
    let (mode, number) = (
        || one_of(json!(["permanent", "temporary"])),
        |range: std::ops::Range<u8>| range.prop_map(Value::from).boxed(),
    );
    let default = || one_of(json!(["restricted", "not-restricted"]));
    let forward = || {
        object(vec![("to", prop_oneof![4 => address(), 1 => Just(json!(""))].boxed())], options())
    };
    let kinds = json!([
        ["cfu", []],
        ["cfb", "busy"],
        ["cfnr", "no-answer"],
        ["cfnrc", "not-reachable"],
        ["cfnl", "not-registered"]
    ]);
    let provider = vec![
        ("on_invocation", one_of(json!(["clear", "retain"]))),
        ("on_rejection", one_of(json!(["no-action", "continue-alerting"]))),
        ("max_diversions", number(1..9)),
        ("indication_timer", number(0..61)),
        ("no_reply_timer", number(0..181)),
    ];
    let diversion = service(vec![
        ("rules", rules(binary, kinds, forward)),
        ("no_reply_timer", number(5..181)),
        ("operator", object(vec![], provider)),
        ("deflection", prop_oneof![flag(), object(vec![], options())].boxed()),
    ]);
    let action: fn() -> Json = if binary {
        || Just(json!({})).boxed()
    } else {
        || object(vec![], vec![("allow", flag())])
    };
    let barring = |kinds| service(vec![("rules", rules(binary, kinds, action))]);
    let advice = || {
        let format = one_of(json!(["monetary", "non-monetary", "cai"]));
        object(
            vec![],
            vec![
                ("active", flag()),
                ("obligatory", one_of(json!(["information", "charging"]))),
                ("format", format),
            ],
        )
    };
    let pilot = vec![
        ("is_member", flag()),
        ("membership", one_of(json!(["demand"]))),
        ("members", list(address(), 3)),
    ];
    let group = object(vec![("pilot", address())], vec![("active", flag())]);
    let barred = vec![
        ("incoming", one_of(json!(["all", "abroad"]))),
        ("operator_specific", list(number(1..5), 2)),
    ];
    let mut services = vec![
        ("oip", service(vec![("override", flag())])),
        ("tip", service(vec![("override", flag())])),
        (
            "oir",
            service(vec![
                ("mode", mode()),
                ("default", default()),
                ("restriction", one_of(json!(["headers"]))),
            ]),
        ),
        ("tir", service(vec![("mode", mode()), ("default", default())])),
        ("diversion", diversion),
        ("incoming_barring", barring(json!([["baic", []], ["acr", "anonymous"]]))),
        ("outgoing_barring", barring(json!([["baoc", []]]))),
        ("operator_barring", object(vec![], barred)),
        ("waiting", service(vec![("notify_caller", flag())])),
        ("malicious_identification", object(vec![], vec![("mode", mode())])),
        (
            "advice_of_charge",
            object(
                vec![],
                vec![
                    ("setup", advice()),
                    ("during", advice()),
                    ("end", advice()),
                    ("currency", one_of(json!(["EUR", "ALL"]))),
                ],
            ),
        ),
        (
            "flexible_alerting",
            service(vec![("pilot", object(vec![], pilot)), ("groups", list(group, 3))]),
        ),
    ];
    services.extend(["hold", "completion_busy", "conference", "transfer"].map(|key| (key, flag())));
    let limit = "[1-9][0-9]{0,8}\\.[0-9]{1,6}".prop_map(Value::from).boxed();
    let charging = vec![("tariff", one_of(json!(["gold", "pay-2"]))), ("spending_limit", limit)];
    services.push(("charging", object(vec![], charging)));
    let groups = vec![
        json!({"index": 0, "interlock": "0310:1A2B", "preferential": true}),
        json!({"index": 7, "interlock": "0310:0000", "barred": "incoming"}),
        json!({"index": 32767, "interlock": "9999:ffff", "barred": "outgoing"}),
    ];
    let closed_groups = vec![
        ("groups", subsequence(groups, 0..=3).prop_shuffle().prop_map(Value::from).boxed()),
        ("incoming_access", flag()),
        ("outgoing_access", one_of(json!(["permanent", "per-call"]))),
    ];
    let devices = || {
        let all = vec!["+15550198", "+15550199", "sip:a&b@example.org;gr=1"];
        subsequence(all, 0..=3).prop_shuffle().prop_map(Value::from).boxed()
    };
    let control =
        vec![("allow", devices()), ("controller", one_of(json!(["+15550198", "sip:c@h"])))];
    let network = vec![
        ("authorised", flag()),
        ("active", flag()),
        ("members", devices()),
        ("redirect", devices()),
        ("access_control", object(vec![], control)),
    ];
    services.push(("personal_network", object(vec![], network)));
    services.push(("closed_groups", object(vec![], closed_groups)));
    let tone = || one_of(json!(["jazz", "waltz-2"]));
    let choice = object(vec![], vec![("name", tone()), ("active", flag())]);
    let signal = vec![("outgoing", tone()), ("incoming", tone()), ("refuses_callers", flag())];
    services.extend([("alerting_tone", flag()), ("alerting_tone_choice", choice)]);
    services.push(("ringing_signal", service(signal)));
    services.push(("completion_not_logged_in", flag()));
    services.push(("completion_queue", one_of(json!([0, 1, 5]))));
    object(vec![], services).prop_map(profile)
}

/// A subscriber with up to three further profiles, and any of the services per profile.
fn any_subscriber() -> impl Strategy<Value = Profile> {
    let services = subsequence(Separable::WORDS, 0..=Separable::WORDS.len());
    let others = vec(prop::option::of(any_profile(false)), 3);
    (any_profile(false), services, others).prop_map(|(mut subscriber, services, others)| {
        let mut multiple = Multiple::with_default(1);
        multiple.per_profile = services.iter().map(|it| it.0).collect();
        for (id, other) in (2..).zip(others).filter_map(|(id, other)| Some((id, other?))) {
            let numbers = vec![PLAN.parse(&format!("+1555010{id}")).unwrap()];
            multiple.profiles.push(Persona { id, numbers, services: multiple.own_part(&other) });
            multiple.registered = id;
        }
        subscriber.rare.multiple_profiles = multiple.checked().unwrap();
        subscriber
    })
}

/// The profile with each list of conditions in one order, which an edit of XML need not keep.
fn unordered(profile: &Profile) -> Value {
    fn sort(value: &mut Value) {
        match value {
            Value::Array(items) => items.iter_mut().for_each(sort),
            Value::Object(object) => object.iter_mut().for_each(|(key, value)| {
                sort(value);
                if let ("when" | "identity", Value::Array(items)) = (key.as_str(), value) {
                    items.sort_by_key(Value::to_string);
                }
            }),
            _ => {}
        }
    }
    let mut json = profile.to_json();
    sort(&mut json);
    json
}

/// What the binary form must keep: all that changes a call.
fn behaviour(profile: &Profile) -> String {
    let diversion = &profile.diversion;
    let forwards = diversion.rules.iter().filter(|it| diversion.provision.runs() && it.is_active());
    let bars = [&profile.incoming_barring, &profile.outgoing_barring].map(|barring| {
        barring
            .rules
            .iter()
            .filter(|it| barring.provision.runs() && it.is_active())
            .collect::<Vec<_>>()
    });
    let timer = diversion.no_reply_timer.or(diversion.provider.no_reply_timer).filter(|it| *it > 0);
    let options =
        diversion.provision.authorised.then_some((timer, diversion.provider.max_diversions));
    let presented = [profile.oip, profile.tip].map(|it| it.provision.runs().then_some(it));
    let restricted = [profile.oir, profile.tir].map(|it| it.provision.runs().then_some(it));
    let waiting = profile.waiting.provision.runs().then_some(profile.waiting);
    let rest = (
        profile.hold,
        profile.advice_of_charge,
        &profile.rare,
        profile.operator_barring,
        (profile.completion_not_logged_in, profile.completion_queue),
    );
    let diverting = (forwards.collect::<Vec<_>>(), options, diversion.deflection());
    format!("{:?}", (diverting, bars, presented, restricted, waiting, rest))
}

/// The reserved bits of the vectors' fixed parts, by the tables: Service-Indication, byte, mask.
fn reserved() -> Vec<(usize, usize, u32)> {
    let whole = [4, 12, 20, 24, 76, 92, 96, 100, 104, 108, 112, 116, 120].map(|at| (at, u32::MAX));
    let options = [32, 40, 56, 64, 72].map(|at| (at, 0xFFFF_000F));
    let others = [
        (8, 0xC600_2001),
        (16, 0xC600_2001),
        (28, 0x0003_3FFF),
        (48, 0xF),
        (80, 0x0FFF_0000),
        (84, 0xFFFF),
        (88, 0x3FFF_FFFF),
    ];
    let main = whole.into_iter().chain(options).chain(others).map(|(at, mask)| (1, at, mask));
    main.chain([(2, 4, 0x0303_FF03), (3, 4, 0x1FFF_FFFF), (4, 4, u32::MAX)]).collect()
}

fn dataset(sides: &mut [Vec<u8>; 2], identifier: usize) -> Option<&mut [u8]> {
    sides.iter_mut().find_map(|side| {
        let mut at = 0;
        while usize::from(*side.get(at + 1)?) != identifier {
            at += usize::from(u16::from_be_bytes([side[at + 2], side[at + 3]]));
        }
        Some(&mut side[at..])
    })
}

fn tuple(dataset: &mut [u8], at: usize) -> &mut [u8; 4] {
    dataset[at..].first_chunk_mut().unwrap()
}

proptest! {
    #![proptest_config(Config { cases: 96, rng_seed: RngSeed::Fixed(29364), failure_persistence: None, ..Config::default() })]

    #[test]
    fn json_and_xml_hold_a_profile_exactly(profile in any_profile(false)) {
        prop_assert_eq!(&read(&written(&profile, Form::Json)), &profile);
        prop_assert_eq!(&read(&written(&profile, Form::Xml)), &profile);
    }

    #[test]
    fn every_form_holds_several_profiles_and_any_change_of_them(before in any_subscriber(), after in any_subscriber()) {
        let after = profile(after.to_json());
        let mut documents = written(&before, Form::Json);
        prop_assert_eq!(&read(&documents), &before);
        documents.write(&after, &PLAN).unwrap();
        prop_assert_eq!(unordered(&read(&documents)), unordered(&after));
    }

    #[test]
    fn an_edit_of_one_profile_leaves_what_the_others_have_of_their_own(before in any_subscriber(), edited in any_profile(false)) {
        let (mut after, before) = (before.clone(), std::sync::Arc::new(before));
        let Some(multiple) = before.multiple() else { return Ok(()) };
        after.absorb(multiple.registered, edited.clone());
        let after = std::sync::Arc::new(after);
        prop_assert_eq!(&after.alone(multiple.registered), &edited);
        for id in multiple.profiles.iter().map(|it| it.id).filter(|id| *id != multiple.registered) {
            prop_assert_eq!(multiple.own_part(&after.alone(id)), multiple.own_part(&before.alone(id)));
        }
    }

    #[test]
    fn a_call_behaves_the_same_from_the_binary_form(profile in any_profile(true)) {
        let again = read(&written(&profile, BINARY));
        prop_assert_eq!(behaviour(&again), behaviour(&profile));
    }

    #[test]
    fn unknown_xml_survives_any_edit(before in any_profile(false), after in any_profile(false)) {
        let mut documents = written(&before, Form::Xml);
        let text = documents.standard.take().unwrap();
        let marked = text
            .replacen("<MMTelServices ", "<MMTelServices xmlns:v='urn:vendor' ", 1)
            .replace(" authorized=", " v:mark='x' authorized=")
            .replace("<cp:ruleset", "<v:mark><cp:ruleset/></v:mark><!-- v:mark --><cp:ruleset")
            .replace("</complete-", "<v:mark>&lt;</v:mark></complete-")
            .replace("-group v:mark='x'", "-group");
        documents.standard = Some(marked.clone());
        documents.write(&after, &PLAN).unwrap();
        prop_assert_eq!(unordered(&read(&documents)), unordered(&after));
        prop_assert_eq!(documents.standard.unwrap().matches("v:mark").count(), marked.matches("v:mark").count());
    }

    #[test]
    fn reserved_bits_and_unknown_datasets_survive_any_edit(
        noise in vec(any::<u32>(), reserved().len()),
        unknown in any::<[u8; 8]>(),
        after in any_profile(true),
    ) {
        let (mut before, unknown) = (vectors(), [&[0, 99, 0, 12], &unknown[..]].concat());
        before.iter_mut().for_each(|side| side.extend(&unknown));
        for ((identifier, at, mask), noise) in reserved().into_iter().zip(&noise) {
            let tuple = tuple(dataset(&mut before, identifier).unwrap(), at);
            *tuple = (u32::from_be_bytes(*tuple) | noise & mask).to_be_bytes();
        }
        let mut documents = stored(&before);
        prop_assert_eq!(read(&documents), everything());

        documents.write(&after, &PLAN).unwrap();
        prop_assert_eq!(behaviour(&read(&documents)), behaviour(&after));
        let mut edited = sides(&documents);
        prop_assert!(edited.iter().all(|side| side.ends_with(&unknown)));
        for ((identifier, at, mask), noise) in reserved().into_iter().zip(&noise) {
            // A flexible-alerting dataset goes when its group does.
            match dataset(&mut edited, identifier) {
                Some(dataset) => prop_assert_eq!(u32::from_be_bytes(*tuple(dataset, at)) & mask, noise & mask),
                None => prop_assert!(identifier > 2),
            }
        }
    }

    #[test]
    fn whatever_damaged_data_still_reads_can_still_be_edited(damage in vec(any::<(Index, u8)>(), 1..4)) {
        let (mut joint, mut xml) = (vectors().concat(), include_bytes!("foreign.xml").to_vec());
        for (place, byte) in damage {
            (*place.get_mut(&mut joint), *place.get_mut(&mut xml)) = (byte, byte);
        }
        let xml = Documents { standard: String::from_utf8(xml).ok(), ..Documents::none(Form::Xml) };
        for mut documents in [stored(&[joint, vec![]]), xml] {
            let was_readable = documents.read(&PLAN).is_ok();
            let edited = documents.edit(&PLAN, |it| it.apply_shortcuts(&[("forward_busy", "+15550199")], &PLAN));
            prop_assert_eq!(edited.is_ok(), was_readable, "{:?}", edited);
        }
    }
}
