//! From datasets to a profile. A value that the tables do not list reads as the one coded 0.

use super::Datasets;
use super::dataset::Dataset;
use super::layout::{self, Field, ServiceBits, service};
use crate::numbering::Plan;
use crate::profile::currency::Currency;
use crate::profile::diversion::{
    FORWARDING_KINDS, INDICATION_TIMER, PROVIDER_NO_REPLY_TIMER, USER_NO_REPLY_TIMER,
};
use crate::profile::other_services::{
    Advice, AdviceFormat, AdviceOfCharge, FlexibleAlerting, Group, GroupType,
    MaliciousIdentification, Member, Membership, Obligatory, Pilot,
};
use crate::profile::{
    Barring, BarringAction, Condition, DefaultBehaviour, Deflection, Diversion, DiversionOptions,
    Error, ForwardTo, Mode, OnInvocation, OnRejection, Presentation, Profile, ProviderOptions,
    Provision, Restriction, RestrictionLevel, Reveal, Rule, Rules, Waiting,
};

/// Each field's values, in the order of their codes.
pub const MODES: [Mode; 2] = [Mode::Permanent, Mode::Temporary];
pub const DEFAULTS: [DefaultBehaviour; 2] =
    [DefaultBehaviour::Restricted, DefaultBehaviour::NotRestricted];
pub const LEVELS: [RestrictionLevel; 2] = [RestrictionLevel::Identity, RestrictionLevel::Headers];
pub const REVEALS: [Reveal; 3] = [Reveal::No, Reveal::Yes, Reveal::NotGruu];
pub const ON_INVOCATION: [OnInvocation; 2] = [OnInvocation::Clear, OnInvocation::Retain];
pub const ON_REJECTION: [OnRejection; 2] = [OnRejection::NoAction, OnRejection::ContinueAlerting];
pub const OBLIGATORY: [Option<Obligatory>; 3] =
    [None, Some(Obligatory::Information), Some(Obligatory::Charging)];
pub const FORMATS: [Option<AdviceFormat>; 4] = [
    None,
    Some(AdviceFormat::Monetary),
    Some(AdviceFormat::NonMonetary),
    Some(AdviceFormat::ChargeAdviceInformation),
];

/// The barring programmes: each one's service bit, and its rule's id and conditions.
pub type Programme = (u32, &'static str, &'static [Condition]);
pub const INCOMING: [Programme; 2] =
    [(service::ICB, "baic", &[]), (service::ACR, "acr", &[Condition::Anonymous])];
pub const OUTGOING: [Programme; 1] = [(service::OCB, "baoc", &[])];

fn choice<T: Copy>(bytes: &[u8], field: Field, values: &[T]) -> T {
    *values.get(field.get(bytes) as usize).unwrap_or(&values[0])
}

struct Main<'a> {
    dataset: &'a Dataset,
    bits: ServiceBits,
}

pub fn profile(datasets: &Datasets, bits: ServiceBits, plan: &Plan) -> Result<Profile, Error> {
    let Some(dataset) = datasets.find(layout::MAIN)? else {
        let rare = flexible_alerting(datasets, Provision::NONE, plan)?.into();
        return Ok(Profile { rare, ..Profile::default() });
    };
    let (main, bytes) = (Main { dataset, bits }, &dataset.0[..]);
    let presentation = |service, field: Field| {
        main.service(service, |provision| Presentation {
            provision,
            overrides: field.is_set(bytes),
        })
    };
    let restriction = |service, mode, default, level| {
        main.service(service, |provision| Restriction {
            provision,
            mode: choice(bytes, mode, &MODES),
            default_behaviour: choice(bytes, default, &DEFAULTS),
            level,
        })
    };
    let level = choice(bytes, layout::OIR_RESTRICTION, &LEVELS);
    Ok(Profile {
        oip: presentation(service::OIP, layout::OIP_OVERRIDE),
        oir: restriction(service::OIR, layout::OIR_MODE, layout::OIR_DEFAULT, level),
        tip: presentation(service::TIP, layout::TIP_OVERRIDE),
        tir: restriction(service::TIR, layout::TIR_MODE, layout::TIR_DEFAULT, Default::default()),
        diversion: main.diversion(plan)?,
        incoming_barring: main.barring(&INCOMING),
        outgoing_barring: main.barring(&OUTGOING),
        operator_barring: Default::default(),
        waiting: main.service(service::CW, |provision| Waiting {
            provision,
            notify_caller: layout::CW_NOTIFICATION.is_set(bytes),
        }),
        hold: main.provision(service::HOLD),
        malicious_identification: main.service(service::MCID, |provision| {
            MaliciousIdentification { provision, mode: choice(bytes, layout::MCID_MODE, &MODES) }
        }),
        completion_busy: main.provision(service::CCBS),
        completion_not_logged_in: Provision::NONE,
        completion_queue: None,
        completion_active: true,
        access: None,
        completion_no_reply: main.provision(service::CCNR),
        message_waiting: main.provision(service::MWI),
        conference: main.provision(service::CONF),
        transfer: main.provision(service::ECT),
        alerting_tone: main.provision(service::CAT),
        advice_of_charge: main.advice_of_charge(datasets.find(layout::ADVICE)?),
        rare: flexible_alerting(datasets, main.provision(service::FA), plan)?.into(),
    })
}

impl Main<'_> {
    fn provision(&self, service: u32) -> Provision {
        let [authorised, active] = self.bits.fields(service).map(|it| it.is_set(&self.dataset.0));
        Provision { authorised, active }
    }

    /// The parameters of a service that has neither bit set mean nothing.
    fn service<T: Default>(&self, service: u32, read: impl FnOnce(Provision) -> T) -> T {
        let provision = self.provision(service);
        if provision == Provision::NONE { T::default() } else { read(provision) }
    }

    /// The model has one provision where the dataset has several. While any of the services is
    /// authorised, each one that is becomes a rule, deactivated or not.
    fn joint_provision(&self, services: impl Iterator<Item = u32> + Clone) -> Provision {
        let mut all = services.map(|service| self.provision(service));
        let authorised = all.clone().any(|it| it.authorised);
        Provision { authorised, active: authorised || all.any(|it| it.active) }
    }

    fn diversion(&self, plan: &Plan) -> Result<Diversion, Error> {
        let (bytes, destinations) = (&self.dataset.0[..], self.dataset.destinations()?);
        let provision = self.joint_provision(service::FORWARDING.into_iter().chain([service::CD]));
        let mut rules = Vec::new();
        for (kind, (id, conditions)) in FORWARDING_KINDS.into_iter().enumerate() {
            let (own, at) =
                (self.provision(service::FORWARDING[kind]), layout::FORWARDING_PARAMS[kind]);
            let destination = Some(destinations[kind]).filter(|text| !text.is_empty());
            let suspended = !provision.authorised && (own.active || destination.is_some());
            if own.authorised || suspended {
                let address =
                    |text| self.dataset.address(layout::DESTINATIONS[kind], at + 4, text, plan);
                let target = destination.map(address).transpose()?;
                let action = Some(ForwardTo { target, options: options(bytes, at) });
                rules.push(rule(id, conditions, own.active, action));
            }
        }
        let numbers =
            [layout::NO_REPLY_TIMER, layout::NUMBER_OF_DIVERSIONS, layout::INDICATION_TIMER];
        if provision == Provision::NONE
            && rules.is_empty()
            && numbers.map(|it| it.get(bytes)) == [0; 3]
        {
            return Ok(Diversion::default());
        }

        // The fields are always there, so 0 has to stand for "not set".
        let number = |field: Field| Some(field.get(bytes) as u16).filter(|number| *number != 0);
        let seconds = |field| number(field).and_then(|number| u8::try_from(number).ok());
        let timer =
            seconds(layout::NO_REPLY_TIMER).filter(|it| PROVIDER_NO_REPLY_TIMER.contains(it));
        let deflection = self.provision(service::CD);
        Ok(Diversion {
            provision,
            rules: Rules::new(rules),
            no_reply_timer: timer.filter(|it| USER_NO_REPLY_TIMER.contains(it)),
            provider: ProviderOptions {
                on_invocation: Some(choice(bytes, layout::ON_INVOCATION, &ON_INVOCATION)),
                on_rejection: Some(choice(bytes, layout::ON_REJECTION, &ON_REJECTION)),
                max_diversions: number(layout::NUMBER_OF_DIVERSIONS),
                indication_timer: seconds(layout::INDICATION_TIMER)
                    .filter(|it| INDICATION_TIMER.contains(it)),
                no_reply_timer: timer.filter(|it| !USER_NO_REPLY_TIMER.contains(it)),
            },
            deflection: if deflection.runs() {
                Deflection { allowed: true, options: options(bytes, layout::CD_PARAM) }
            } else {
                Deflection { allowed: !provision.authorised, ..Deflection::default() }
            },
        })
    }

    fn barring(&self, programmes: &[Programme]) -> Barring {
        let provision = self.joint_provision(programmes.iter().map(|programme| programme.0));
        let rules = programmes.iter().filter_map(|&(service, id, conditions)| {
            let own = self.provision(service);
            (own.authorised || !provision.authorised && own.active)
                .then(|| rule(id, conditions, own.active, BarringAction::Bar))
        });
        Barring { provision, rules: Rules::new(rules.collect()) }
    }

    fn advice_of_charge(&self, dataset: Option<&Dataset>) -> AdviceOfCharge {
        let advice = |kind: usize| {
            let ([subscribed, obligatory, format], provision) =
                (layout::advice()[kind], self.provision(service::AOC[kind]));
            let Some(Dataset(bytes)) = dataset else {
                return Advice { provision, ..Advice::default() };
            };
            let authorised = provision.authorised && subscribed.is_set(bytes);
            Advice {
                provision: Provision { authorised, ..provision },
                obligatory: choice(bytes, obligatory, &OBLIGATORY),
                format: choice(bytes, format, &FORMATS),
            }
        };
        let currency = dataset.and_then(|it| Currency::from_number(layout::CURRENCY.get(&it.0)));
        AdviceOfCharge { services: std::array::from_fn(advice), currency }
    }
}

fn rule<Action>(id: &str, conditions: &[Condition], active: bool, action: Action) -> Rule<Action> {
    let mut rule = Rule::new(id, conditions.to_vec(), action);
    rule.set_active(active);
    rule
}

fn options(bytes: &[u8], at: usize) -> DiversionOptions {
    let [a, b, c, d, e, f] = layout::options(at);
    DiversionOptions {
        notify_served_user: a.is_set(bytes),
        notify_caller: b.is_set(bytes),
        reveal_identity_to_caller: choice(bytes, c, &REVEALS),
        notify_served_user_on_outbound_call: d.is_set(bytes),
        reveal_identity_to_target: choice(bytes, e, &REVEALS),
        reveal_served_user_identity_to_caller: choice(bytes, f, &REVEALS),
    }
}

fn flexible_alerting(
    datasets: &Datasets,
    provision: Provision,
    plan: &Plan,
) -> Result<FlexibleAlerting, Error> {
    let entries = |dataset: &Dataset| -> Result<Vec<_>, Error> {
        let entry = |(at, (identity, tuple)): (usize, super::dataset::Entry)| {
            Ok((dataset.address(dataset.list_names().1, at, &identity, plan)?, tuple))
        };
        dataset.entries()?.into_iter().map(entry).collect()
    };
    let pilot = |dataset: &Dataset| -> Result<_, Error> {
        let group_types = [GroupType::SingleUser, GroupType::MultipleUsers];
        let memberships = [Membership::Permanent, Membership::Demand];
        let members = entries(dataset)?.into_iter();
        Ok(Pilot {
            identity: None,
            is_member: layout::PILOT_IS_MEMBER.is_set(&dataset.0),
            group_type: choice(&dataset.0, layout::MULTIPLE_USERS, &group_types),
            membership: choice(&dataset.0, layout::ON_DEMAND, &memberships),
            members: members.map(|(identity, _)| Member { identity, active: true }).collect(),
        })
    };
    let groups = datasets.find(layout::MEMBER)?.map(entries).transpose()?.unwrap_or_default();
    let groups = groups.into_iter().map(|(pilot, tuple)| Group {
        pilot,
        active: layout::GROUP_ACTIVE.is_set(&tuple),
        default: layout::GROUP_DEFAULT.is_set(&tuple),
    });
    let pilot = datasets.find(layout::PILOT)?.map(pilot).transpose()?;
    Ok(FlexibleAlerting { provision, pilot, groups: groups.collect() })
}
