use serde_json::{Value, json};

use super::{PLAN, profile};
use crate::numbering::{Location, Plan};
use crate::profile::{Event, Facts, Party, Profile, Verdict};
use crate::sip::Uri;

#[derive(Clone, Copy)]
struct Call {
    parties: &'static [&'static str],
    anonymous: bool,
    video: bool,
    now: &'static str,
    method: &'static str,
    diverted: bool,
    registered: bool,
    visiting: Option<&'static str>,
}

const CALL: Call = Call {
    parties: &["sip:+15550100@ims.example.net"],
    anonymous: false,
    video: false,
    now: "2030-01-01T12:00:00Z",
    method: "INVITE",
    diverted: false,
    registered: true,
    visiting: None,
};

fn with(parties: &'static [&'static str]) -> Call {
    Call { parties, ..CALL }
}

impl Call {
    fn visiting(self, country: &'static str) -> Self {
        Self { visiting: Some(country), ..self }
    }

    fn ask_in<T>(self, plan: &Plan, question: impl FnOnce(&Facts<'_>) -> T) -> T {
        let uris = self.parties.iter().map(|uri| Uri::parse(uri).unwrap());
        let parties: Vec<_> =
            uris.map(|uri| Party { identity: plan.identity(&uri), domain: uri.host }).collect();
        question(&Facts {
            plan,
            parties: &|| &parties,
            anonymous: self.anonymous,
            offers: &|media| media == "audio" || self.video && media == "video",
            now: self.now.parse().unwrap(),
            method: self.method,
            diverted: self.diverted,
            registered: self.registered,
            location: &|| {
                self.visiting.map_or(Location::Home, |it| Location::Roaming(it.parse().ok()))
            },
        })
    }

    fn ask<T>(self, question: impl FnOnce(&Facts<'_>) -> T) -> T {
        self.ask_in(&PLAN, question)
    }

    fn verdict(self, profile: &Profile) -> String {
        self.ask(|facts| match profile.incoming_barring.evaluate(facts) {
            Verdict::NoRule => "no rule".into(),
            Verdict::Allowed(rule) => format!("allowed by {}", rule.id),
            Verdict::Barred { rule, anonymous: false } => format!("barred by {}", rule.id),
            Verdict::Barred { rule, anonymous: true } => format!("rejected by {}", rule.id),
        })
    }

    fn fired(self, profile: &Profile, event: Event) -> Option<String> {
        self.ask(|facts| Some(profile.diversion.evaluate(event, facts)?.rule.id.to_string()))
    }
}

fn barring(rules: Value) -> Profile {
    profile(json!({ "incoming_barring": { "rules": rules } }))
}

fn diversion(rules: Value) -> Profile {
    profile(json!({ "diversion": { "rules": rules } }))
}

#[test]
fn each_condition_holds_for_one_call_and_not_for_another() {
    let lunch = json!([{ "from": "2030-01-01T13:00:00+01:00", "until": "2030-01-01T13:00:00Z" }]);
    let (london, home) = (with(&["tel:+442079460000"]), with(&["tel:+12125550100"]));
    let both = with(&["sip:ann@example.org", "tel:+15550111"]);
    for (condition, holds, fails) in [
        (json!("anonymous"), Call { anonymous: true, ..CALL }, CALL),
        (json!("not-registered"), Call { registered: false, ..CALL }, CALL),
        (json!("communication-diverted"), Call { diverted: true, ..CALL }, CALL),
        (json!("roaming"), CALL.visiting("US"), CALL),
        (json!("international"), with(&["tel:+14165550100"]), home),
        (json!("international"), home.visiting("GB"), london.visiting("GB")),
        (json!("international-exHC"), london.visiting("FR"), home.visiting("FR")),
        (json!("international-exHC"), london, london.visiting("GB")),
        (json!({ "media": "video" }), Call { video: true, ..CALL }, CALL),
        (json!({ "request-name": "MESSAGE" }), Call { method: "MESSAGE", ..CALL }, CALL),
        (json!({ "validity": lunch }), CALL, Call { now: "2030-01-01T13:00:00Z", ..CALL }),
        (json!({ "identity": "555 0111" }), both, CALL),
        (json!({ "identity": {} }), CALL, with(&[])),
        (json!({ "identity": { "domain": "EXAMPLE.org" } }), both, CALL),
        (json!({ "identity": { "except": "+15550111" } }), CALL, both),
        (json!({ "identity": { "except_domains": "example.org" } }), CALL, both),
    ] {
        let profile = barring(json!([{ "id": "r", "when": condition }]));
        assert!(holds.verdict(&profile).ends_with("by r"), "{condition}");
        assert_eq!(fails.verdict(&profile), "no rule", "{condition}");
    }
}

#[test]
fn what_cannot_be_evaluated_is_false_and_warned_of() {
    for condition in [
        json!({ "presence-status": "meeting" }),
        json!({ "external-list": "http://xdms.example.net/list" }),
        json!({ "unknown": "{urn:example}weather" }),
    ] {
        let profile = barring(json!([{ "id": "r", "when": condition }]));
        assert_eq!(CALL.verdict(&profile), "no rule");
        assert!(profile.warnings()[0].starts_with("incoming barring rule \"r\" never applies"));
    }
}

#[test]
fn an_allowing_rule_wins_wherever_it_stands() {
    let profile = barring(json!([
        { "id": "acr", "when": "anonymous" },
        { "id": "roaming", "when": "roaming" },
        { "id": "boss", "when": { "identity": "+15550111" }, "allow": true },
    ]));
    let anonymous = Call { anonymous: true, ..CALL };
    assert_eq!(anonymous.verdict(&profile), "rejected by acr");
    assert_eq!(anonymous.visiting("GB").verdict(&profile), "barred by roaming");
    assert_eq!(
        Call { parties: &["tel:+15550111"], ..anonymous }.verdict(&profile),
        "allowed by boss"
    );
}

#[test]
fn a_thousand_rules_decide_like_a_few() {
    for count in [2, 1000] {
        let listed =
            |n| json!({ "id": format!("n{n}"), "when": { "identity": format!("+1555{n:04}") } });
        let mut rules: Vec<_> = (1..=count).map(listed).collect();
        rules.insert(1, json!({ "id": "others", "when": "other-identity", "allow": true }));
        let profile = barring(rules.into());
        assert_eq!(with(&["tel:+15550002", "tel:+15550001"]).verdict(&profile), "barred by n1");
        assert_eq!(with(&["sip:ann@h", "tel:+15550002"]).verdict(&profile), "barred by n2");
        assert_eq!(with(&["tel:+15559999"]).verdict(&profile), "allowed by others");
    }
}

#[test]
fn a_profile_stays_small_and_common_rules_are_shared() {
    // With its reference counts, it must fit the allocator's 192-byte class.
    assert!(size_of::<Profile>() <= 176, "{}", size_of::<Profile>());
    let mut common = crate::profile::CommonRules::default();
    let [one, other] = [(); 2].map(|()| {
        let mut profile = barring(json!([{ "id": "acr", "when": "anonymous" }]));
        common.share(&mut profile.incoming_barring.rules);
        profile
    });
    assert!(std::ptr::eq(&one.incoming_barring.rules[0], &other.incoming_barring.rules[0]));
    assert_eq!(Call { anonymous: true, ..CALL }.verdict(&other), "rejected by acr");
}

#[test]
fn the_first_rule_for_the_event_fires() {
    let profile = diversion(json!([
        { "id": "off", "active": false, "to": "+15550190" },
        { "id": "unregistered", "to": "" },
        { "id": "boss", "when": { "identity": "+15550111" } },
        { "id": "cfb", "when": "busy", "to": "+15550191" },
        { "id": "cfnl", "when": "not-registered", "to": "+15550192" },
    ]));
    let away = Call { registered: false, ..CALL };
    assert_eq!(CALL.fired(&profile, Event::Arrival), None);
    assert_eq!(away.fired(&profile, Event::Busy).unwrap(), "cfb");
    assert_eq!(away.fired(&profile, Event::NoAnswer), None);
    away.ask(|facts| {
        assert!(profile.diversion.evaluate(Event::Arrival, facts).unwrap().not_registered)
    });

    Call { parties: &["tel:+15550111"], ..away }.ask(|facts| {
        assert!(profile.diversion.evaluate(Event::Arrival, facts).unwrap().forward.is_none());
        let skipped = profile.diversion.skipped(Event::Arrival, facts);
        let reasons: Vec<_> =
            skipped.iter().map(|(rule, why)| format!("{}: {why}", rule.id)).collect();
        let expected = [
            "off: deactivated",
            "unregistered: no target is registered",
            "cfnl: rule boss comes first",
        ];
        assert_eq!(reasons, expected);
    });
}

#[test]
fn a_service_needs_both_the_operator_and_the_user() {
    for (key, why) in [("authorised", "not authorised"), ("active", "not active")] {
        let profile = profile(json!({
            "diversion": { key: false, "rules": [{ "to": "+15550199" }] },
            "incoming_barring": { key: false, "rules": [{}] },
        }));
        assert_eq!(
            (CALL.fired(&profile, Event::Arrival), &*CALL.verdict(&profile)),
            (None, "no rule")
        );
        CALL.ask(|facts| {
            assert_eq!(profile.diversion.skipped(Event::Arrival, facts)[0].1, why);
            assert_eq!(profile.incoming_barring.skipped(facts)[0].1, why);
        });
    }
}

#[test]
fn each_category_of_operator_barring_bars_one_call_and_not_another() {
    let plan = Plan::new(&toml::from_str("operator_lists.type2 = ['+1555', '118']").unwrap(), "x");
    let (london, premium) = (with(&["tel:+442079460000"]), with(&["tel:+19002345678"]));
    let (abroad, partner) = (CALL.visiting("GB"), CALL.visiting("US"));
    for (category, barred, passed) in [
        (json!({ "outgoing": "international" }), london, CALL),
        (json!({ "outgoing": "international-except-home" }), london, abroad),
        (json!({ "outgoing": "abroad" }), abroad, partner),
        (json!({ "roaming": "all" }), partner, CALL),
        (json!({ "roaming": "abroad" }), abroad, partner),
        (json!({ "premium_rate_information": "all" }), premium, CALL),
        (json!({ "premium_rate_entertainment": "abroad" }), premium.visiting("GB"), premium),
        (json!({ "operator_specific": [2] }), CALL, abroad),
        (json!({ "operator_specific": [1, 2] }), with(&["tel:11833"]), london),
    ] {
        let barring = profile(json!({ "operator_barring": category })).operator_barring;
        let bars =
            |call: Call| call.ask_in(&plan, |facts| barring.bars_outgoing(facts, None)).is_some();
        assert!(bars(barred) && !bars(passed), "{category}");
    }

    let barring = json!({ "incoming": "abroad", "premium_rate_information": "all", "transfer": "international" });
    let barring = profile(json!({ "operator_barring": barring })).operator_barring;
    assert_eq!(abroad.ask(|facts| barring.bars_incoming(facts)), Some("incoming-abroad"));
    assert_eq!(partner.ask(|facts| barring.bars_incoming(facts)), None);
    assert!(CALL.ask(|facts| barring.bars_outgoing(facts, Some("information"))).is_some());
    assert!(premium.ask(|facts| barring.bars_outgoing(facts, Some("entertainment"))).is_none());
    let transfer = |number| barring.bars_transfer(&plan.parse(number).unwrap(), &plan);
    assert_eq!((transfer("+442079460000"), transfer("+15550100")), (Some("transfer"), None));
}
