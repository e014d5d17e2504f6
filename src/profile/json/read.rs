//! From JSON to a profile.

use smol_str::{SmolStr, format_smolstr};

use super::field::Field;
use crate::numbering::Plan;
use crate::profile::currency::Currency;
use crate::profile::diversion::{INDICATION_TIMER, PROVIDER_NO_REPLY_TIMER, USER_NO_REPLY_TIMER};
use crate::profile::error::{self, quoted};
use crate::profile::other_services::{
    Advice, AdviceOfCharge, FlexibleAlerting, Group, MaliciousIdentification, Member, Pilot,
};
use crate::profile::rare::Rare;
use crate::profile::rules::{Anchors, Identities, Many, PLAIN_CONDITIONS, Periods};
use crate::profile::{
    Access, Barring, BarringAction, BarringPassword, Condition, Deflection, Diversion,
    DiversionOptions, Error, ForwardTo, Login, OperatorBarring, Presentation, Profile,
    ProviderOptions, Provision, Restriction, Rule, Rules, Waiting, xml,
};

const SERVICES: &[&str] = &[
    "oip",
    "oir",
    "tip",
    "tir",
    "diversion",
    "incoming_barring",
    "outgoing_barring",
    "operator_barring",
    "waiting",
    "hold",
    "malicious_identification",
    "completion_busy",
    "completion_no_reply",
    "completion_not_logged_in",
    "completion_active",
    "completion_queue",
    "message_waiting",
    "conference",
    "transfer",
    "alerting_tone",
    "alerting_tone_choice",
    "ringing_signal",
    "advice_of_charge",
    "charging",
    "closed_groups",
    "personal_network",
    "flexible_alerting",
    "access",
    super::multiple::KEY,
];

const OPTIONS: &[&str] = &[
    "notify_caller",
    "reveal_identity_to_caller",
    "reveal_served_user_identity_to_caller",
    "notify_served_user",
    "notify_served_user_on_outbound_call",
    "reveal_identity_to_target",
];

pub fn profile(root: Field<'_>, plan: &Plan) -> Result<Profile, Error> {
    root.expect_keys(&[SERVICES])?;
    let default = Profile::default();
    let plain = |key| Ok(root.optional(key, |it| provision(it, &[]))?.unwrap_or_default());
    let barring = |key| Ok(root.optional(key, |it| barring(it, plan))?.unwrap_or_default());
    let restriction =
        |key, keys| Ok(root.optional(key, |it| restriction(it, keys))?.unwrap_or_default());
    let rare = Rare {
        personal_network: root
            .optional("personal_network", |it| super::personal_network::read(it, plan))?
            .unwrap_or_default(),
        // Read last, since a new profile starts with the services of the rest.
        multiple_profiles: None,
        charging: root.optional("charging", super::charging::read)?.unwrap_or_default(),
        closed_groups: root
            .optional("closed_groups", super::closed_groups::read)?
            .unwrap_or_default(),
        tone_choice: root
            .optional("alerting_tone_choice", super::tones::read_choice)?
            .unwrap_or_default(),
        ringing_signal: root
            .optional("ringing_signal", super::tones::read_signal)?
            .unwrap_or_default(),
        flexible_alerting: root
            .optional("flexible_alerting", |it| flexible_alerting(it, plan))?
            .unwrap_or_default(),
    };
    Ok(Profile {
        oip: root.optional("oip", presentation)?.unwrap_or(default.oip),
        oir: restriction("oir", &["mode", "default", "restriction"])?,
        tip: root.optional("tip", presentation)?.unwrap_or(default.tip),
        tir: restriction("tir", &["mode", "default"])?,
        diversion: root.optional("diversion", |it| diversion(it, plan))?.unwrap_or_default(),
        incoming_barring: barring("incoming_barring")?,
        outgoing_barring: barring("outgoing_barring")?,
        operator_barring: root.optional("operator_barring", operator_barring)?.unwrap_or_default(),
        waiting: root.optional("waiting", waiting)?.unwrap_or_default(),
        hold: plain("hold")?,
        malicious_identification: root
            .optional("malicious_identification", malicious_identification)?
            .unwrap_or_default(),
        completion_busy: plain("completion_busy")?,
        completion_no_reply: plain("completion_no_reply")?,
        completion_not_logged_in: plain("completion_not_logged_in")?,
        completion_active: root.flag("completion_active", true)?,
        completion_queue: root.number("completion_queue", 0..=5)?,
        message_waiting: plain("message_waiting")?,
        conference: plain("conference")?,
        transfer: plain("transfer")?,
        alerting_tone: plain("alerting_tone")?,
        advice_of_charge: root.optional("advice_of_charge", advice_of_charge)?.unwrap_or_default(),
        rare: rare.into(),
        access: root.optional("access", |it| access(it, plan))?.and_then(Access::boxed),
    })
}

fn access(field: Field<'_>, plan: &Plan) -> Result<Access, Error> {
    field.expect_keys(&[&["barring_password", "wrong_passwords", "ut_login"]])?;
    let login = |text: &str| Login::parse(text, plan.domain());
    Ok(Access {
        barring_password: field
            .optional("barring_password", |it| it.parse(BarringPassword::parse))?,
        wrong_passwords: field.number("wrong_passwords", 0..=u8::MAX)?.unwrap_or(0),
        ut_login: field.optional("ut_login", |it| it.parse(login))?,
    })
}

/// A service is `true`, `false`, or an object that may have these `keys` as well.
pub fn provision(service: Field<'_>, keys: &[&str]) -> Result<Provision, Error> {
    if let Some(on) = service.value.as_bool() {
        return Ok(Provision::both(on));
    }
    if !service.value.is_object() {
        return Err(service.error("expected true, false or an object"));
    }
    // The XML attribute is spelled with a z, and people will carry that over.
    service.expect_keys(&[keys, &["active", "authorised", "authorized"]])?;
    let authorised = service.flag("authorised", true)? && service.flag("authorized", true)?;
    Ok(Provision { authorised, active: service.flag("active", true)? })
}

fn presentation(service: Field<'_>) -> Result<Presentation, Error> {
    let provision = provision(service, &["override"])?;
    Ok(Presentation { provision, overrides: service.flag("override", false)? })
}

fn restriction(service: Field<'_>, keys: &[&str]) -> Result<Restriction, Error> {
    Ok(Restriction {
        provision: provision(service, keys)?,
        mode: service.word("mode")?.unwrap_or_default(),
        default_behaviour: service.word("default")?.unwrap_or_default(),
        level: service.word("restriction")?.unwrap_or_default(),
    })
}

fn waiting(service: Field<'_>) -> Result<Waiting, Error> {
    let provision = provision(service, &["notify_caller"])?;
    Ok(Waiting { provision, notify_caller: service.flag("notify_caller", false)? })
}

fn diversion(service: Field<'_>, plan: &Plan) -> Result<Diversion, Error> {
    let forward_to = |rule: Field<'_>| {
        let Some(to) = rule.get("to") else {
            return match OPTIONS.iter().find(|option| rule.get(option).is_some()) {
                Some(option) => Err(rule.error(format!("{option:?} needs \"to\""))),
                None => Ok(None),
            };
        };
        let target = if to.text()?.is_empty() { None } else { Some(to.address(plan)?) };
        Ok(Some(ForwardTo { target, options: options(rule)? }))
    };
    Ok(Diversion {
        provision: provision(service, &["rules", "no_reply_timer", "deflection", "operator"])?,
        rules: rules(service, &[&["id", "when", "active", "to"], OPTIONS], plan, forward_to)?,
        no_reply_timer: service.number("no_reply_timer", USER_NO_REPLY_TIMER)?,
        provider: service.optional("operator", provider_options)?.unwrap_or_default(),
        deflection: service.optional("deflection", deflection)?.unwrap_or_default(),
    })
}

fn options(holder: Field<'_>) -> Result<DiversionOptions, Error> {
    let default = DiversionOptions::default();
    let reveal = |key, default| Ok(holder.word(key)?.unwrap_or(default));
    Ok(DiversionOptions {
        notify_caller: holder.flag("notify_caller", default.notify_caller)?,
        reveal_identity_to_caller: reveal(
            "reveal_identity_to_caller",
            default.reveal_identity_to_caller,
        )?,
        reveal_served_user_identity_to_caller: reveal(
            "reveal_served_user_identity_to_caller",
            default.reveal_served_user_identity_to_caller,
        )?,
        notify_served_user: holder.flag("notify_served_user", default.notify_served_user)?,
        notify_served_user_on_outbound_call: holder.flag(
            "notify_served_user_on_outbound_call",
            default.notify_served_user_on_outbound_call,
        )?,
        reveal_identity_to_target: reveal(
            "reveal_identity_to_target",
            default.reveal_identity_to_target,
        )?,
    })
}

fn deflection(field: Field<'_>) -> Result<Deflection, Error> {
    if let Some(allowed) = field.value.as_bool() {
        return Ok(Deflection { allowed, ..Deflection::default() });
    }
    field.expect_keys(&[&["allowed"], OPTIONS])?;
    Ok(Deflection { allowed: field.flag("allowed", true)?, options: options(field)? })
}

fn provider_options(field: Field<'_>) -> Result<ProviderOptions, Error> {
    let timers = ["indication_timer", "no_reply_timer"];
    field.expect_keys(&[&["on_invocation", "on_rejection", "max_diversions"], &timers])?;
    Ok(ProviderOptions {
        on_invocation: field.word("on_invocation")?,
        on_rejection: field.word("on_rejection")?,
        max_diversions: field.number("max_diversions", 0..=u16::MAX)?,
        indication_timer: field.number("indication_timer", INDICATION_TIMER)?,
        no_reply_timer: field.number("no_reply_timer", PROVIDER_NO_REPLY_TIMER)?,
    })
}

fn barring(service: Field<'_>, plan: &Plan) -> Result<Barring, Error> {
    let action = |rule: Field<'_>| {
        Ok(if rule.flag("allow", false)? { BarringAction::Allow } else { BarringAction::Bar })
    };
    Ok(Barring {
        provision: provision(service, &["rules"])?,
        rules: rules(service, &[&["id", "when", "active", "allow"]], plan, action)?,
    })
}

fn rules<Action>(
    service: Field<'_>,
    keys: &[&[&str]],
    plan: &Plan,
    action: impl Fn(Field<'_>) -> Result<Action, Error>,
) -> Result<Rules<Action>, Error> {
    let mut count = 0;
    let rules = service.list("rules", |rule| {
        rule.expect_keys(keys)?;
        count += 1;
        let id = rule.optional("id", name)?.unwrap_or_else(|| format_smolstr!("rule{count}"));
        let mut conditions = rule.list("when", |it| condition(it, plan))?;
        if !rule.flag("active", true)? {
            conditions.push(Condition::Deactivated);
        }
        Ok(Rule::new(id, conditions, action(rule)?))
    })?;
    error::rule_set(rules)
        .map_err(|(at, problem)| Error::invalid(format_args!("{service}.rules[{at}]"), problem))
}

fn name(field: Field<'_>) -> Result<SmolStr, Error> {
    field.parse(error::name)
}

/// A name, or an object of one name and its value.
fn condition(field: Field<'_>, plan: &Plan) -> Result<Condition, Error> {
    if let Some(name) = field.value.as_str() {
        return Condition::plain(name).ok_or_else(|| {
            let known = PLAIN_CONDITIONS.map(|entry| entry.1).join(", ");
            field.error(format!("unknown condition {}; expected one of {known}", quoted(name)))
        });
    }
    let keys = [
        "identity",
        "media",
        "request-name",
        "validity",
        "presence-status",
        "external-list",
        "unknown",
    ];
    field.expect_keys(&[&keys])?;
    let mut present = keys.into_iter().filter_map(|key| Some((key, field.get(key)?)));
    let (Some((key, value)), None) = (present.next(), present.next()) else {
        return Err(field.error("give each condition an object of its own, in a list"));
    };
    Ok(match key {
        "identity" => Condition::Identity(identities(value, plan)?.into()),
        "media" => Condition::Media(name(value)?.into()),
        "request-name" => Condition::Method(name(value)?.into()),
        "validity" => Condition::Validity(Periods(field.list(key, period)?).into()),
        "presence-status" => Condition::PresenceStatus(name(value)?.into()),
        "external-list" => Condition::ExternalList(Anchors(field.list(key, name)?).into()),
        _ => Condition::Unknown(value.parse(xml::unknown_condition)?.into()),
    })
}

fn period(field: Field<'_>) -> Result<(jiff::Timestamp, jiff::Timestamp), Error> {
    field.expect_keys(&[&["from", "until"]])?;
    let time = |key| field.required(key, |time| time.parse(error::time));
    error::period(time("from")?, time("until")?).map_err(|problem| field.error(problem))
}

fn identities(field: Field<'_>, plan: &Plan) -> Result<Identities, Error> {
    let (mut one, mut many) = (Vec::new(), Vec::new());
    for entry in field.items() {
        if !entry.value.is_object() {
            one.push(entry.address(plan)?);
            continue;
        }
        entry.expect_keys(&[&["domain", "except", "except_domains"]])?;
        let except = entry.list("except", |it| it.address(plan))?;
        let except_domains = entry.list("except_domains", name)?;
        many.push(Many::new(entry.optional("domain", name)?, except, except_domains, plan));
    }
    Ok(Identities::new(one, many, plan))
}

fn operator_barring(field: Field<'_>) -> Result<OperatorBarring, Error> {
    field.expect_keys(&[
        &["outgoing", "incoming", "roaming"],
        &["premium_rate_information", "premium_rate_entertainment"],
        &["operator_specific", "forwarding_registration", "transfer", "service_management"],
    ])?;
    let types = field.list("operator_specific", |it| {
        let number = it.value.as_u64().filter(|number| (1..=4).contains(number));
        number.ok_or_else(|| it.error("expected a type from 1 to 4"))
    })?;
    Ok(OperatorBarring {
        outgoing: field.word("outgoing")?,
        incoming: field.word("incoming")?,
        roaming: field.word("roaming")?,
        premium_rate_information: field.word("premium_rate_information")?,
        premium_rate_entertainment: field.word("premium_rate_entertainment")?,
        operator_specific: [1, 2, 3, 4].map(|number| types.contains(&number)),
        forwarding_registration: field.word("forwarding_registration")?,
        transfer: field.word("transfer")?,
        service_management: field.flag("service_management", false)?,
    })
}

fn malicious_identification(service: Field<'_>) -> Result<MaliciousIdentification, Error> {
    let provision = provision(service, &["mode"])?;
    Ok(MaliciousIdentification { provision, mode: service.word("mode")?.unwrap_or_default() })
}

fn advice_of_charge(field: Field<'_>) -> Result<AdviceOfCharge, Error> {
    field.expect_keys(&[&["setup", "during", "end", "currency"]])?;
    let advice = |service: Field<'_>| {
        Ok(Advice {
            provision: provision(service, &["obligatory", "format"])?,
            obligatory: service.word("obligatory")?,
            format: service.word("format")?,
        })
    };
    let service = |key| Ok(field.optional(key, advice)?.unwrap_or_default());
    Ok(AdviceOfCharge {
        services: [service("setup")?, service("during")?, service("end")?],
        currency: field.optional("currency", |it| it.parse(Currency::parse))?,
    })
}

fn flexible_alerting(service: Field<'_>, plan: &Plan) -> Result<FlexibleAlerting, Error> {
    let group = |group: Field<'_>| {
        group.expect_keys(&[&["pilot", "active", "default"]])?;
        Ok(Group {
            pilot: group.required("pilot", |it| it.address(plan))?,
            active: group.flag("active", true)?,
            default: group.flag("default", false)?,
        })
    };
    Ok(FlexibleAlerting {
        provision: provision(service, &["pilot", "groups"])?,
        pilot: service.optional("pilot", |it| pilot(it, plan))?,
        groups: service.list("groups", group)?,
    })
}

fn pilot(field: Field<'_>, plan: &Plan) -> Result<Pilot, Error> {
    field.expect_keys(&[&["identity", "is_member", "group_type", "membership", "members"]])?;
    let member = |member: Field<'_>| {
        if !member.value.is_object() {
            return Ok(Member { identity: member.address(plan)?, active: true });
        }
        member.expect_keys(&[&["identity", "active"]])?;
        let identity = member.required("identity", |it| it.address(plan))?;
        Ok(Member { identity, active: member.flag("active", true)? })
    };
    Ok(Pilot {
        identity: field.optional("identity", |it| it.address(plan))?,
        is_member: field.flag("is_member", false)?,
        group_type: field.word("group_type")?.unwrap_or_default(),
        membership: field.word("membership")?.unwrap_or_default(),
        members: field.list("members", member)?,
    })
}
