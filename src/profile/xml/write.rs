//! From a profile to elements, in the order of the schemas.

use super::names::{self, COMMON_POLICY, OMA_POLICY, SIMSERVS, Service};
use super::read::Override;
use super::tree::Tree;
use crate::profile::other_services::{AdviceOfCharge, FlexibleAlerting, Pilot};
use crate::profile::rules::Identities;
use crate::profile::words::Word;
use crate::profile::{
    Address, Barring, BarringAction, Condition, Diversion, DiversionOptions, Error, Presentation,
    Profile, Provision, Restriction, Rules, Waiting,
};

/// Every service, provisioned or not, so that the trees of any two profiles line up.
pub fn profile(profile: &Profile) -> Result<Tree, Error> {
    // Where the user has no element, `authorized` stands for both.
    let plain =
        |service, provision: Provision| wrapper(service).child(operator(service, provision.runs()));
    let malicious = profile.malicious_identification;
    let malicious = operator(names::MALICIOUS, malicious.provision.runs())
        .value("mode", Some(malicious.mode.xml_word()));

    Ok(simservs("MMTelServices").children([
        presentation(names::OIP, profile.oip),
        restriction(names::OIR, profile.oir, Some(profile.oir.level.xml_word())),
        presentation(names::TIP, profile.tip),
        restriction(names::TIR, profile.tir, None),
        wrapper(names::MALICIOUS).child(malicious),
        diversion(&profile.diversion),
        waiting(profile.waiting),
        plain(names::HOLD, profile.hold),
        barring(&profile.incoming_barring, &profile.outgoing_barring),
        plain(names::COMPLETION_BUSY, profile.completion_busy),
        plain(names::COMPLETION_NO_REPLY, profile.completion_no_reply),
        plain(names::MESSAGE_WAITING, profile.message_waiting),
        plain(names::CONFERENCE, profile.conference),
        advice_of_charge(&profile.advice_of_charge)?,
        plain(names::TRANSFER, profile.transfer),
        plain(names::ALERTING_TONE, profile.alerting_tone),
        flexible_alerting(&profile.rare.flexible_alerting)?,
    ]))
}

pub fn users_elements(profile: &Profile) -> impl Iterator<Item = Tree> {
    let (incoming, outgoing) = (&profile.incoming_barring, &profile.outgoing_barring);
    let both = barring(incoming, outgoing);
    // In a wrapper, the user's elements come first.
    [
        (profile.oip.provision, presentation(names::OIP, profile.oip), 0),
        (profile.oir.provision, restriction(names::OIR, profile.oir, None), 0),
        (profile.tip.provision, presentation(names::TIP, profile.tip), 0),
        (profile.tir.provision, restriction(names::TIR, profile.tir, None), 0),
        (profile.diversion.provision, diversion(&profile.diversion), 0),
        (incoming.provision, both.clone(), 0),
        (outgoing.provision, both, 1),
        (profile.waiting.provision, waiting(profile.waiting), 0),
    ]
    .into_iter()
    .filter(|(provision, ..)| provision.authorised)
    .map(|(_, mut wrapper, at)| wrapper.children.swap_remove(at))
}

fn waiting(service: Waiting) -> Tree {
    wrapper(names::WAITING).child(user(names::WAITING, service.provision)).child(
        operator(names::WAITING, service.provision.authorised)
            .value(names::NOTIFY_WAITING_CALLER, Some(service.notify_caller)),
    )
}

fn simservs(name: &str) -> Tree {
    Tree::new(SIMSERVS, name)
}

fn policy(name: &str) -> Tree {
    Tree::new(COMMON_POLICY, name)
}

fn wrapper(service: Service) -> Tree {
    simservs(service.wrapper)
}

fn user(service: Service, provision: Provision) -> Tree {
    simservs(service.name).attribute("active", provision.active)
}

fn operator(service: Service, authorised: bool) -> Tree {
    simservs(&format!("operator-{}", service.name)).attribute("authorized", authorised)
}

fn presentation(names: Service, service: Presentation) -> Tree {
    let overrides = if service.overrides { Override::Active } else { Override::NotActive };
    wrapper(names).child(user(names, service.provision)).child(
        operator(names, service.provision.authorised)
            .value("restriction-override", Some(overrides.xml_word())),
    )
}

fn restriction(names: Service, service: Restriction, level: Option<&str>) -> Tree {
    let default_behaviour = Some(service.default_behaviour.xml_word());
    let operator = operator(names, service.provision.authorised)
        .value("mode", Some(service.mode.xml_word()))
        .value("restriction", level);
    wrapper(names)
        .child(user(names, service.provision).value("default-behaviour", default_behaviour))
        .child(operator)
}

fn diversion(service: &Diversion) -> Tree {
    let rules = rule_set(&service.rules, |action| {
        let forward = action.as_ref()?;
        let target = forward.target.as_ref().map_or("", Address::as_str);
        let element = simservs("forward-to").value("target", Some(target));
        Some(options(forward.options).fold(element, |all, (name, value)| all.value(name, value)))
    });
    let user = user(names::DIVERSION, service.provision);
    let provider = service.provider;
    let operator = operator(names::DIVERSION, service.provision.authorised)
        .our_attribute("deflection", (!service.deflection.allowed).then_some(false))
        .value(names::ON_INVOCATION, provider.on_invocation.map(Word::xml_word))
        .value(names::ON_REJECTION, provider.on_rejection.map(Word::xml_word))
        .value(names::MAX_DIVERSIONS, provider.max_diversions)
        .value(names::INDICATION_TIMER, provider.indication_timer)
        .value(names::NO_REPLY_TIMER, provider.no_reply_timer);
    let operator = options(service.deflection.options).fold(operator, |all, (name, value)| {
        all.our_attribute(&format!("deflection-{name}"), value)
    });
    wrapper(names::DIVERSION)
        .child(user.value("NoReplyTimer", service.no_reply_timer).child(rules))
        .child(operator)
}

/// Each option's name, and its value unless that is the default.
fn options(options: DiversionOptions) -> impl Iterator<Item = (&'static str, Option<String>)> {
    let values = |options: DiversionOptions| {
        [
            options.notify_caller.to_string(),
            options.reveal_identity_to_caller.xml_word().into(),
            options.reveal_served_user_identity_to_caller.xml_word().into(),
            options.notify_served_user.to_string(),
            options.notify_served_user_on_outbound_call.to_string(),
            options.reveal_identity_to_target.xml_word().into(),
        ]
    };
    let pairs = values(options).into_iter().zip(values(DiversionOptions::default()));
    names::OPTIONS.into_iter().zip(pairs.map(|(own, default)| (own != default).then_some(own)))
}

fn barring(incoming: &Barring, outgoing: &Barring) -> Tree {
    let allow = |action: &_| Some(simservs("allow").text(*action == BarringAction::Allow));
    let both = [(names::INCOMING_BARRING, incoming), (names::OUTGOING_BARRING, outgoing)];
    wrapper(names::INCOMING_BARRING)
        .children(
            both.map(|(names, it)| user(names, it.provision).child(rule_set(&it.rules, allow))),
        )
        .children(both.map(|(names, it)| operator(names, it.provision.authorised)))
}

fn rule_set<Action>(rules: &Rules<Action>, action: impl Fn(&Action) -> Option<Tree>) -> Tree {
    policy("ruleset").children(rules.iter().map(|rule| {
        policy("rule")
            .attribute("id", &rule.id)
            .child(policy("conditions").children(rule.conditions.iter().map(condition)))
            .child(policy("actions").children(action(&rule.action)))
    }))
}

fn condition(condition: &Condition) -> Tree {
    let name = condition.name();
    match condition {
        Condition::Identity(list) => identities(list),
        Condition::Media(text) | Condition::Method(text) | Condition::PresenceStatus(text) => {
            simservs(name).text(text)
        }
        Condition::Validity(periods) => {
            periods.0.iter().fold(policy(name), |all, (from, until)| {
                all.value("from", Some(from)).value("until", Some(until))
            })
        }
        Condition::OtherIdentity => Tree::new(OMA_POLICY, name),
        Condition::ExternalList(anchors) => Tree::new(OMA_POLICY, name).children(
            anchors.0.iter().map(|it| Tree::new(OMA_POLICY, "entry").attribute("anc", it)),
        ),
        _ => {
            let (namespace, name) = names::split(name);
            Tree::new(namespace, name)
        }
    }
}

fn identities(identities: &Identities) -> Tree {
    let one = identities.one().iter().map(|it| policy("one").attribute("id", it.address.as_str()));
    let many = identities.many().iter().map(|many| {
        let except = |name, value: &str| policy("except").attribute(name, value);
        (many.domain.iter().fold(policy("many"), |it, domain| it.attribute("domain", domain)))
            .children(many.except().iter().map(|listed| except("id", listed.address.as_str())))
            .children(many.except_domains.iter().map(|domain| except("domain", domain)))
    });
    policy("identity").children(one).children(many)
}

fn advice_of_charge(service: &AdviceOfCharge) -> Result<Tree, Error> {
    let authorised = service.services.iter().any(|advice| advice.provision.authorised);
    let (mut operator, mut kinds) = (operator(names::ADVICE, authorised), simservs("service-type"));
    // The schema's order is D, E, S.
    for index in [1, 2, 0] {
        let (advice, kind) = (service.services[index], names::ADVICE_KINDS[index]);
        if advice != Default::default() && advice.provision.authorised == authorised {
            let format = advice.format.map(Word::xml_word);
            operator = operator.our_attribute(&format!("{kind}-format"), format);
            kinds = kinds.child(
                simservs(&format!("operator-{kind}"))
                    .attribute("activated", advice.provision.active)
                    .value("aoc-obligatory-type", advice.obligatory.map(Word::xml_word)),
            );
        }
    }
    if let Some(currency) = service.currency.filter(|currency| currency.letters().is_none()) {
        return Err(cannot_hold(format!("currency {currency}, whose letters are not known")));
    }
    Ok(wrapper(names::ADVICE).child(operator.child(kinds).value("Currency", service.currency)))
}

fn flexible_alerting(service: &FlexibleAlerting) -> Result<Tree, Error> {
    let mut defaults = service.groups.iter().filter(|it| it.default).map(|it| it.pilot.as_str());
    let default = defaults.next();
    if let Some(second) = defaults.next() {
        return Err(cannot_hold(format!("a second default flexible-alerting group, {second}")));
    }
    let groups = service.groups.iter();
    let groups = groups
        .map(|it| simservs("identity").attribute("active", it.active).text(it.pilot.as_str()));
    let Provision { authorised, active } = service.provision;
    let in_default = service.groups.iter().all(|group| group.active || !group.default);
    let member = operator(names::ALERTING, authorised)
        .our_attribute("active", (active != authorised).then_some(active));
    Ok(wrapper(names::ALERTING)
        .child(user(names::ALERTING_DEFAULT, Provision::both(in_default)))
        .child(user(names::ALERTING_SPECIFIC, Provision::ACTIVE).children(groups))
        .child(member.value("default-group", default))
        .children(service.pilot.as_ref().map(|it| pilot(it, authorised))))
}

fn pilot(pilot: &Pilot, authorised: bool) -> Tree {
    let members = pilot.members.iter();
    let members = members
        .map(|it| simservs("member").attribute("active", it.active).text(it.identity.as_str()));
    operator(names::ALERTING_GROUP, authorised)
        .our_attribute("pilot-is-member", pilot.is_member.then_some(true))
        .value("identity", pilot.identity.as_ref().map(Address::as_str))
        .value("group-type", Some(pilot.group_type.xml_word()))
        .value("membership", Some(pilot.membership.xml_word()))
        .child(simservs("members").children(members))
}

pub fn cannot_hold(what: String) -> Error {
    Error::CannotHold { form: "XML", what }
}
