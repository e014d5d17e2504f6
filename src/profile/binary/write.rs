//! From a profile to the values of the fields, refusing what has no field.

use super::cannot_hold;
use super::layout::{self, Field, ServiceBits, service};
use super::read::{self, Programme};
use crate::profile::diversion::FORWARDING_KINDS;
use crate::profile::other_services::{AdviceOfCharge, FlexibleAlerting, GroupType, Membership};
use crate::profile::{
    Address, Barring, BarringAction, Condition, Diversion, DiversionOptions, Error, Profile,
    Provision, Rule, quoted,
};

/// The same fields in the same order for every profile, so that two can be compared.
pub type Values = Vec<(Field, u32)>;

/// All that a profile says in the binary form. `None` is a dataset that it has no use for.
#[derive(Clone, Debug, PartialEq)]
pub struct Content {
    pub main: Values,
    pub destinations: [Option<Address>; 5],
    pub advice: Option<Values>,
    pub pilot: Option<List>,
    pub member: Option<List>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct List {
    pub parameters: Values,
    pub entries: Vec<(Address, Values)>,
}

fn code<T: PartialEq>(value: T, values: &[T]) -> u32 {
    values.iter().position(|known| *known == value).unwrap_or(0) as u32
}

struct Main {
    values: Values,
    bits: ServiceBits,
}

pub fn content(profile: &Profile, bits: ServiceBits) -> Result<Content, Error> {
    let mut main = Main { values: Vec::new(), bits };
    let (oir, tir, malicious) = (profile.oir, profile.tir, profile.malicious_identification);
    let oir_values = [
        (layout::OIR_MODE, code(oir.mode, &read::MODES)),
        (layout::OIR_DEFAULT, code(oir.default_behaviour, &read::DEFAULTS)),
        (layout::OIR_RESTRICTION, code(oir.level, &read::LEVELS)),
    ];
    let tir_values = [
        (layout::TIR_MODE, code(tir.mode, &read::MODES)),
        (layout::TIR_DEFAULT, code(tir.default_behaviour, &read::DEFAULTS)),
    ];
    let (oip, tip, waiting) = (profile.oip, profile.tip, profile.waiting);
    main.service(service::OIP, oip.provision, &[(layout::OIP_OVERRIDE, oip.overrides.into())]);
    main.service(service::OIR, oir.provision, &oir_values);
    main.service(service::TIP, tip.provision, &[(layout::TIP_OVERRIDE, tip.overrides.into())]);
    main.service(service::TIR, tir.provision, &tir_values);
    let mode = (layout::MCID_MODE, code(malicious.mode, &read::MODES));
    main.service(service::MCID, malicious.provision, &[mode]);
    let notification = (layout::CW_NOTIFICATION, waiting.notify_caller.into());
    main.service(service::CW, waiting.provision, &[notification]);

    let alerting = &profile.rare.flexible_alerting;
    let plain = [
        (service::HOLD, profile.hold),
        (service::CCBS, profile.completion_busy),
        (service::CCNR, profile.completion_no_reply),
        (service::MWI, profile.message_waiting),
        (service::CONF, profile.conference),
        (service::ECT, profile.transfer),
        (service::CAT, profile.alerting_tone),
        (service::FA, alerting.provision),
    ];
    let advice = profile.advice_of_charge.services.map(|advice| advice.provision);
    for (service, provision) in plain.into_iter().chain(service::AOC.into_iter().zip(advice)) {
        main.service(service, provision, &[]);
    }
    let destinations = main.diversion(&profile.diversion)?;
    main.barring(&profile.incoming_barring, "incoming barring", &read::INCOMING)?;
    main.barring(&profile.outgoing_barring, "outgoing barring", &read::OUTGOING)?;
    Ok(Content {
        main: main.values,
        destinations,
        advice: advice_of_charge(&profile.advice_of_charge),
        pilot: pilot(alerting)?,
        member: member(alerting),
    })
}

impl Main {
    fn bits(&mut self, service: u32, provision: Provision) {
        let [authorised, active] = self.bits.fields(service);
        self.values
            .extend([(authorised, provision.authorised.into()), (active, provision.active.into())]);
    }

    /// Parameters are 0 unless `used`.
    fn parameters(&mut self, used: bool, values: &[(Field, u32)]) {
        self.values
            .extend(values.iter().map(|&(field, value)| (field, if used { value } else { 0 })));
    }

    fn service(&mut self, service: u32, provision: Provision, values: &[(Field, u32)]) {
        self.bits(service, provision);
        self.parameters(provision != Provision::NONE, values);
    }

    fn rule_bits<Action>(&mut self, service: u32, whole: Provision, rule: Option<&Rule<Action>>) {
        let authorised = whole.authorised && rule.is_some();
        let active = whole.active && rule.is_some_and(Rule::is_active);
        self.bits(service, Provision { authorised, active });
    }

    fn diversion(&mut self, diversion: &Diversion) -> Result<[Option<Address>; 5], Error> {
        let mut rules =
            by_kind(&diversion.rules, "diversion", FORWARDING_KINDS.map(|kind| kind.1))?;
        if let Some(rule) = diversion.rules.iter().find(|it| it.action.is_none() && it.is_active())
        {
            return Err(refuse("diversion", rule, "it has no forward-to action"));
        }
        let fires = |rule: &&Rule<_>| rule.is_active() && rule.target().is_some();
        if let (Some(always), Some(unregistered)) = (rules[0].filter(fires), rules[4].filter(fires))
        {
            let place = |rule| diversion.rules.element_offset(rule);
            if place(unregistered) < place(always) {
                return Err(refuse(
                    "diversion",
                    unregistered,
                    "it comes before the unconditional rule",
                ));
            }
        }
        // With no rule and no deflection, the service stays authorised through CFU.
        let idle = Rule::new("", vec![Condition::Deactivated], None);
        if diversion.provision.authorised
            && diversion.rules.is_empty()
            && !diversion.deflection.allowed
        {
            rules[0] = Some(&idle);
        }
        for (kind, rule) in rules.into_iter().enumerate() {
            self.rule_bits(service::FORWARDING[kind], diversion.provision, rule);
            let own = rule.and_then(|rule| rule.action.as_ref()).map(|forward| forward.options);
            let values = options(layout::FORWARDING_PARAMS[kind], own.unwrap_or_default());
            self.parameters(rule.is_some(), &values);
        }
        let deflection = diversion.deflection();
        let values = options(layout::CD_PARAM, deflection.unwrap_or_default());
        self.service(service::CD, Provision::both(deflection.is_some()), &values);

        let provider = diversion.provider;
        if provider.max_diversions == Some(0) {
            return Err(cannot_hold(
                "a limit of 0 diversions; withdraw the service instead".into(),
            ));
        }
        let timer = diversion.no_reply_timer.or(provider.no_reply_timer);
        self.values.extend([
            (layout::NO_REPLY_TIMER, timer.unwrap_or(0).into()),
            (layout::ON_INVOCATION, code(provider.on_invocation, &read::ON_INVOCATION.map(Some))),
            (layout::ON_REJECTION, code(provider.on_rejection, &read::ON_REJECTION.map(Some))),
            (layout::NUMBER_OF_DIVERSIONS, provider.max_diversions.unwrap_or(0).into()),
            (layout::INDICATION_TIMER, provider.indication_timer.unwrap_or(0).into()),
        ]);
        Ok(rules.map(|rule| rule?.target().cloned()))
    }

    fn barring<const N: usize>(
        &mut self,
        barring: &Barring,
        name: &str,
        programmes: &[Programme; N],
    ) -> Result<(), Error> {
        if let Some(rule) = barring.rules.iter().find(|rule| rule.action == BarringAction::Allow) {
            return Err(refuse(name, rule, "it allows calls"));
        }
        let mut rules = by_kind(&barring.rules, name, programmes.map(|programme| programme.2))?;
        // Without any rule, the service stays authorised through its first programme.
        let idle = Rule::new("", vec![Condition::Deactivated], BarringAction::Bar);
        if barring.rules.is_empty() {
            rules[0] = Some(&idle);
        }
        for (programme, rule) in programmes.iter().zip(rules) {
            self.rule_bits(programme.0, barring.provision, rule);
        }
        Ok(())
    }
}

fn refuse<Action>(service: &str, rule: &Rule<Action>, reason: &str) -> Error {
    cannot_hold(format!("{service} rule {}: {reason}", quoted(&rule.id)))
}

/// The one rule, if any, that has each of these lists of conditions.
fn by_kind<'a, Action, const N: usize>(
    rules: &'a [Rule<Action>],
    service: &str,
    kinds: [&[Condition]; N],
) -> Result<[Option<&'a Rule<Action>>; N], Error> {
    let mut found: [Option<&Rule<Action>>; N] = [None; N];
    for rule in rules {
        let Some(kind) = kinds.iter().position(|kind| *kind == rule.purpose()) else {
            let names: Vec<_> = rule.purpose().iter().map(Condition::name).collect();
            return Err(refuse(service, rule, &format!("it depends on {}", names.join(" and "))));
        };
        if let Some(first) = found[kind].replace(rule) {
            return Err(refuse(
                service,
                rule,
                &format!("{} has the same conditions", quoted(&first.id)),
            ));
        }
    }
    Ok(found)
}

fn options(at: usize, options: DiversionOptions) -> [(Field, u32); 6] {
    let [a, b, c, d, e, f] = layout::options(at);
    [
        (a, options.notify_served_user.into()),
        (b, options.notify_caller.into()),
        (c, code(options.reveal_identity_to_caller, &read::REVEALS)),
        (d, options.notify_served_user_on_outbound_call.into()),
        (e, code(options.reveal_identity_to_target, &read::REVEALS)),
        (f, code(options.reveal_served_user_identity_to_caller, &read::REVEALS)),
    ]
}

fn advice_values(service: &AdviceOfCharge) -> Values {
    let mut values = vec![(layout::CURRENCY, service.currency.map_or(0, |it| it.number()))];
    for (advice, [subscribed, obligatory, format]) in service.services.iter().zip(layout::advice())
    {
        values.extend([
            (subscribed, advice.provision.authorised.into()),
            (obligatory, code(advice.obligatory, &read::OBLIGATORY)),
            (format, code(advice.format, &read::FORMATS)),
        ]);
    }
    values
}

fn advice_of_charge(service: &AdviceOfCharge) -> Option<Values> {
    Some(advice_values(service)).filter(|values| values.iter().any(|(_, value)| *value != 0))
}

fn pilot(service: &FlexibleAlerting) -> Result<Option<List>, Error> {
    let Some(pilot) = &service.pilot else { return Ok(None) };
    if let Some(member) = pilot.members.iter().find(|member| !member.active) {
        let member = member.identity.as_str();
        return Err(cannot_hold(format!("an inactive member in a pilot's list: {member}")));
    }
    let parameters = vec![
        (layout::PILOT_IS_MEMBER, pilot.is_member.into()),
        (layout::MULTIPLE_USERS, (pilot.group_type == GroupType::MultipleUsers).into()),
        (layout::ON_DEMAND, (pilot.membership == Membership::Demand).into()),
    ];
    let entries = pilot.members.iter().map(|it| (it.identity.clone(), Vec::new())).collect();
    Ok(Some(List { parameters, entries }))
}

fn member(service: &FlexibleAlerting) -> Option<List> {
    let entries = service.groups.iter().map(|group| {
        let flags = [(layout::GROUP_ACTIVE, group.active), (layout::GROUP_DEFAULT, group.default)];
        (group.pilot.clone(), flags.map(|(field, set)| (field, set.into())).into())
    });
    (!service.groups.is_empty())
        .then(|| List { parameters: Vec::new(), entries: entries.collect() })
}
