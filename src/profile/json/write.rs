//! From a profile to JSON, leaving out what has its default value.

use serde_json::{Map, Value, json};

use crate::profile::other_services::{Advice, AdviceOfCharge, FlexibleAlerting, Pilot};
use crate::profile::rules::{Identities, Listed};
use crate::profile::words::Word;
use crate::profile::{
    Access, Address, Barring, BarringAction, BarringPassword, Condition, Deflection, Diversion,
    DiversionOptions, Login, OperatorBarring, Presentation, Profile, Provision, Restriction,
    Reveal, Rule,
};

#[derive(Default)]
pub struct Object(Map<String, Value>);

impl Object {
    pub fn with(mut self, key: &str, value: Option<impl Into<Value>>) -> Self {
        if let Some(value) = value {
            self.0.insert(key.into(), value.into());
        }
        self
    }

    pub fn unless(self, key: &str, value: impl Into<Value>, default: impl Into<Value>) -> Self {
        let value = value.into();
        let differs = value != default.into();
        self.with(key, differs.then_some(value))
    }

    pub fn word(self, key: &str, value: Option<impl Word>) -> Self {
        self.with(key, value.map(Word::word))
    }

    pub fn list(self, key: &str, items: impl Iterator<Item = impl Into<Value>>) -> Self {
        self.unless(key, Value::from_iter(items), json!([]))
    }

    pub fn filled(self) -> Option<Value> {
        (!self.0.is_empty()).then(|| self.into())
    }

    /// These details as a service. With none, it may be just `true` or `false`.
    pub fn service(self, provision: Provision) -> Value {
        if self.0.is_empty() && provision.authorised == provision.active {
            return provision.active.into();
        }
        let mut service = Self::default().unless("authorised", provision.authorised, true).unless(
            "active",
            provision.active,
            true,
        );
        service.0.extend(self.0);
        service.into()
    }
}

impl From<Object> for Value {
    fn from(object: Object) -> Self {
        object.0.into()
    }
}

pub fn object() -> Object {
    Object::default()
}

fn changed<T: Default + PartialEq>(value: T) -> Option<T> {
    (value != T::default()).then_some(value)
}

pub fn profile(profile: &Profile) -> Value {
    let plain = |provision| object().service(provision);
    let waiting = object().unless("notify_caller", profile.waiting.notify_caller, false);
    let malicious = profile.malicious_identification;
    let malicious = object().word("mode", changed(malicious.mode)).service(malicious.provision);
    object()
        .unless("oip", presentation(profile.oip), true)
        .unless("oir", restriction(profile.oir), false)
        .unless("tip", presentation(profile.tip), true)
        .unless("tir", restriction(profile.tir), false)
        .unless("diversion", diversion(&profile.diversion), false)
        .unless("incoming_barring", barring(&profile.incoming_barring), false)
        .unless("outgoing_barring", barring(&profile.outgoing_barring), false)
        .with("operator_barring", operator_barring(&profile.operator_barring))
        .unless("waiting", waiting.service(profile.waiting.provision), false)
        .unless("hold", plain(profile.hold), false)
        .unless("malicious_identification", malicious, false)
        .unless("completion_busy", plain(profile.completion_busy), false)
        .unless("completion_no_reply", plain(profile.completion_no_reply), false)
        .unless("completion_not_logged_in", plain(profile.completion_not_logged_in), false)
        .unless("completion_active", profile.completion_active, true)
        .with("completion_queue", profile.completion_queue)
        .unless("message_waiting", plain(profile.message_waiting), false)
        .unless("conference", plain(profile.conference), false)
        .unless("transfer", plain(profile.transfer), false)
        .unless("alerting_tone", plain(profile.alerting_tone), false)
        .with("alerting_tone_choice", super::tones::write_choice(&profile.rare.tone_choice))
        .unless("ringing_signal", super::tones::write_signal(&profile.rare.ringing_signal), false)
        .with("advice_of_charge", advice_of_charge(&profile.advice_of_charge))
        .with("charging", super::charging::write(&profile.rare.charging))
        .with("closed_groups", super::closed_groups::write(&profile.rare.closed_groups))
        .unless(
            "personal_network",
            super::personal_network::write(&profile.rare.personal_network),
            false,
        )
        .with(
            "flexible_alerting",
            unless_default(&profile.rare.flexible_alerting).map(flexible_alerting),
        )
        .with(super::multiple::KEY, profile.multiple().map(super::multiple::write))
        .with("access", profile.access.as_deref().map(access))
        .into()
}

fn access(access: &Access) -> Object {
    object()
        .with("barring_password", access.barring_password.as_ref().map(BarringPassword::stored))
        .unless("wrong_passwords", access.wrong_passwords, 0)
        .with("ut_login", access.ut_login.as_ref().map(Login::stored))
}

fn presentation(service: Presentation) -> Value {
    object().unless("override", service.overrides, false).service(service.provision)
}

/// Whether a user's number is withheld is too important to leave to a remembered default.
fn restriction(service: Restriction) -> Value {
    let service = changed(service);
    object()
        .word("mode", service.map(|it| it.mode))
        .word("default", service.map(|it| it.default_behaviour))
        .word("restriction", service.and_then(|it| changed(it.level)))
        .service(service.unwrap_or_default().provision)
}

fn diversion(service: &Diversion) -> Value {
    let rules = service.rules.iter().map(|it| match &it.action {
        Some(forward) => {
            let target = forward.target.as_ref().map_or("", Address::short);
            options(rule(it).with("to", Some(target)), forward.options)
        }
        None => rule(it),
    });
    let provider = object()
        .word("on_invocation", service.provider.on_invocation)
        .word("on_rejection", service.provider.on_rejection)
        .with("max_diversions", service.provider.max_diversions)
        .with("indication_timer", service.provider.indication_timer)
        .with("no_reply_timer", service.provider.no_reply_timer);
    object()
        .with("no_reply_timer", service.no_reply_timer)
        .list("rules", rules)
        .unless("deflection", deflection(service.deflection), true)
        .with("operator", provider.filled())
        .service(service.provision)
}

fn deflection(deflection: Deflection) -> Value {
    match changed(deflection.options) {
        Some(own) => options(object().unless("allowed", deflection.allowed, true), own).into(),
        None => deflection.allowed.into(),
    }
}

fn options(holder: Object, options: DiversionOptions) -> Object {
    let reveal = |reveal| match reveal {
        Reveal::NotGruu => Value::from(reveal.word()),
        _ => Value::from(reveal == Reveal::Yes),
    };
    let served_user = reveal(options.reveal_served_user_identity_to_caller);
    let reminder = options.notify_served_user_on_outbound_call;
    holder
        .unless("notify_caller", options.notify_caller, true)
        .unless("reveal_identity_to_caller", reveal(options.reveal_identity_to_caller), true)
        .unless("reveal_served_user_identity_to_caller", served_user, true)
        .unless("notify_served_user", options.notify_served_user, false)
        .unless("notify_served_user_on_outbound_call", reminder, false)
        .unless("reveal_identity_to_target", reveal(options.reveal_identity_to_target), true)
}

fn barring(service: &Barring) -> Value {
    let rules = service.rules.iter();
    let rules = rules.map(|it| rule(it).unless("allow", it.action == BarringAction::Allow, false));
    object().list("rules", rules).service(service.provision)
}

fn rule<Action>(rule: &Rule<Action>) -> Object {
    object()
        .with("id", Some(rule.id.as_str()))
        .list("when", rule.purpose().iter().map(condition))
        .unless("active", rule.is_active(), true)
}

fn condition(condition: &Condition) -> Value {
    let value = match condition {
        Condition::Identity(list) => identities(list),
        Condition::Media(text) | Condition::Method(text) | Condition::PresenceStatus(text) => {
            text.as_str().into()
        }
        Condition::Validity(periods) => (periods.0.iter())
            .map(|(from, until)| json!({ "from": from.to_string(), "until": until.to_string() }))
            .collect(),
        Condition::ExternalList(anchors) => anchors.0.iter().map(|it| it.as_str()).collect(),
        Condition::Unknown(name) => return json!({ "unknown": name.as_str() }),
        _ => return condition.name().into(),
    };
    json!({ condition.name(): value })
}

fn identities(identities: &Identities) -> Value {
    let address = |listed: &Listed| Value::from(listed.address.short());
    let many = identities.many().iter().map(|many| {
        object()
            .with("domain", many.domain.as_deref())
            .list("except", many.except().iter().map(address))
            .list("except_domains", many.except_domains.iter().map(|domain| domain.as_str()))
            .into()
    });
    identities.one().iter().map(address).chain(many).collect()
}

fn operator_barring(barring: &OperatorBarring) -> Option<Value> {
    let types = (1..).zip(barring.operator_specific).filter(|it| it.1).map(|it| it.0);
    object()
        .word("outgoing", barring.outgoing)
        .word("incoming", barring.incoming)
        .word("roaming", barring.roaming)
        .word("premium_rate_information", barring.premium_rate_information)
        .word("premium_rate_entertainment", barring.premium_rate_entertainment)
        .list("operator_specific", types)
        .word("forwarding_registration", barring.forwarding_registration)
        .word("transfer", barring.transfer)
        .unless("service_management", barring.service_management, false)
        .filled()
}

fn advice_of_charge(service: &AdviceOfCharge) -> Option<Value> {
    let [setup, during, end] = service.services.map(|advice: Advice| {
        let details = object().word("obligatory", advice.obligatory).word("format", advice.format);
        details.service(advice.provision)
    });
    object()
        .unless("setup", setup, false)
        .unless("during", during, false)
        .unless("end", end, false)
        .with("currency", service.currency.map(|currency| currency.to_string()))
        .filled()
}

fn unless_default<T: Default + PartialEq>(service: &T) -> Option<&T> {
    (*service != T::default()).then_some(service)
}

fn flexible_alerting(service: &FlexibleAlerting) -> Value {
    let groups = service.groups.iter().map(|group| {
        object()
            .with("pilot", Some(group.pilot.short()))
            .unless("active", group.active, true)
            .unless("default", group.default, false)
    });
    object()
        .with("pilot", service.pilot.as_ref().map(pilot))
        .list("groups", groups)
        .service(service.provision)
}

fn pilot(pilot: &Pilot) -> Object {
    let members = pilot.members.iter().map(|member| match member.identity.short() {
        identity if member.active => identity.into(),
        identity => json!({ "identity": identity, "active": false }),
    });
    object()
        .with("identity", pilot.identity.as_ref().map(Address::short))
        .unless("is_member", pilot.is_member, false)
        .word("group_type", Some(pilot.group_type))
        .word("membership", Some(pilot.membership))
        .list("members", members)
}
