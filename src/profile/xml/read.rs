//! From XML to a profile: the services (TS 29.364 7.2). Unknown elements are passed over.

use super::names::{self, Service};
use super::node::{Element, Text, flag, number, only, word};
use super::read_rules;
use crate::numbering::Plan;
use crate::profile::currency::Currency;
use crate::profile::diversion::{INDICATION_TIMER, PROVIDER_NO_REPLY_TIMER, USER_NO_REPLY_TIMER};
use crate::profile::other_services::{
    Advice, AdviceOfCharge, FlexibleAlerting, Group, MaliciousIdentification, Member, Pilot,
};
use crate::profile::words::words;
use crate::profile::{
    Address, Barring, DefaultBehaviour, Deflection, Diversion, Error, Mode, Presentation, Profile,
    ProviderOptions, Provision, Restriction, RestrictionLevel, Waiting,
};

words! {
    Override {
        Active = "override-active",
        NotActive = "override-not-active",
    }
}

pub fn profile(root: roxmltree::Node<'_, '_>, plan: &Plan) -> Result<Profile, Error> {
    let root = Element(root);
    let bare = match root.name() {
        "MMTelServices" => false,
        "simservs" => true,
        _ => {
            let expected = "expected MMTelServices or simservs, in the namespace";
            return Err(root.error(format!("{expected} {}", names::SIMSERVS)));
        }
    };
    let document = Document { root, bare };
    let plain = |service| document.parts(service)?.provision();
    Ok(Profile {
        oip: presentation(document.parts(names::OIP)?)?,
        oir: restriction(document.parts(names::OIR)?)?,
        tip: presentation(document.parts(names::TIP)?)?,
        tir: Restriction {
            level: RestrictionLevel::default(),
            ..restriction(document.parts(names::TIR)?)?
        },
        diversion: diversion(document.parts(names::DIVERSION)?, plan)?,
        incoming_barring: barring(document.parts(names::INCOMING_BARRING)?, plan)?,
        outgoing_barring: barring(document.parts(names::OUTGOING_BARRING)?, plan)?,
        operator_barring: Default::default(),
        waiting: waiting(document.parts(names::WAITING)?)?,
        hold: plain(names::HOLD)?,
        malicious_identification: malicious_identification(document.parts(names::MALICIOUS)?)?,
        completion_busy: plain(names::COMPLETION_BUSY)?,
        completion_not_logged_in: Provision::NONE,
        completion_queue: None,
        completion_active: true,
        access: None,
        completion_no_reply: plain(names::COMPLETION_NO_REPLY)?,
        message_waiting: plain(names::MESSAGE_WAITING)?,
        conference: plain(names::CONFERENCE)?,
        transfer: plain(names::TRANSFER)?,
        alerting_tone: plain(names::ALERTING_TONE)?,
        advice_of_charge: advice_of_charge(document.parts(names::ADVICE)?)?,
        rare: flexible_alerting(document, plan)?.into(),
    })
}

#[derive(Clone, Copy)]
struct Document<'a> {
    root: Element<'a>,
    /// A simservs document has no operator's part, so what it mentions is taken as authorised.
    bare: bool,
}

/// A service's two elements.
#[derive(Clone, Copy)]
struct Parts<'a> {
    user: Option<Element<'a>>,
    operator: Option<Element<'a>>,
    bare: bool,
}

impl<'a> Document<'a> {
    /// The parts may stand in their `complete-*` element, or directly under the root.
    fn parts(self, service: Service) -> Result<Parts<'a>, Error> {
        let wrapper = self.root.child(service.wrapper)?;
        let elements = || wrapper.into_iter().chain([self.root]).flat_map(Element::children);
        let is_operator = |it: &Element| it.name().strip_prefix("operator-") == Some(service.name);
        Ok(Parts {
            user: only(elements().filter(|it| it.name() == service.name))?,
            operator: only(elements().filter(is_operator))?,
            bare: self.bare,
        })
    }
}

impl<'a> Parts<'a> {
    fn provision(self) -> Result<Provision, Error> {
        let authorised = match self.operator {
            Some(operator) => operator.required_attribute("authorized")?.boolean()?,
            None => self.bare && self.user.is_some(),
        };
        let active = self.user.map_or(Ok(authorised), |it| is_active(it.0))?;
        Ok(Provision { authorised, active })
    }

    fn user_value(self, name: &str) -> Result<Option<Text<'a>>, Error> {
        self.user.map_or(Ok(None), |user| user.value(name))
    }

    fn operator_value(self, name: &str) -> Result<Option<Text<'a>>, Error> {
        self.operator.map_or(Ok(None), |operator| operator.value(name))
    }

    fn our_attribute(self, name: &str) -> Option<Text<'a>> {
        self.operator?.our_attribute(name)
    }
}

pub fn is_active(service: roxmltree::Node<'_, '_>) -> Result<bool, Error> {
    flag(Element(service).attribute("active"), true)
}

pub fn no_reply_timer(element: roxmltree::Node<'_, '_>) -> Result<Option<u8>, Error> {
    number(Some(Element(element).text()).filter(|it| !it.text.is_empty()), USER_NO_REPLY_TIMER)
}

fn presentation(parts: Parts<'_>) -> Result<Presentation, Error> {
    // A document of forwarding rules alone should not cost its user the caller's number.
    let unmentioned = parts.bare && parts.user.is_none() && parts.operator.is_none();
    Ok(Presentation {
        provision: if unmentioned { Provision::ACTIVE } else { parts.provision()? },
        overrides: word(parts.operator_value("restriction-override")?)? == Some(Override::Active),
    })
}

fn restriction(parts: Parts<'_>) -> Result<Restriction, Error> {
    let provision = parts.provision()?;
    let mode = word(parts.operator_value("mode")?)?.unwrap_or_default();
    let default_behaviour = match parts.user {
        // Authorised, but the user has never asked to be withheld.
        None if provision.authorised && mode == Mode::Temporary => DefaultBehaviour::NotRestricted,
        _ => word(parts.user_value("default-behaviour")?)?.unwrap_or_default(),
    };
    let level = word(parts.operator_value("restriction")?)?.unwrap_or_default();
    Ok(Restriction { provision, mode, default_behaviour, level })
}

fn waiting(parts: Parts<'_>) -> Result<Waiting, Error> {
    let notify_caller = flag(parts.operator_value(names::NOTIFY_WAITING_CALLER)?, false)?;
    Ok(Waiting { provision: parts.provision()?, notify_caller })
}

fn diversion(parts: Parts<'_>, plan: &Plan) -> Result<Diversion, Error> {
    let operator = |name| parts.operator_value(name);
    let provider = ProviderOptions {
        on_invocation: word(operator(names::ON_INVOCATION)?)?,
        on_rejection: word(operator(names::ON_REJECTION)?)?,
        max_diversions: number(operator(names::MAX_DIVERSIONS)?, 0..=u16::MAX)?,
        indication_timer: number(operator(names::INDICATION_TIMER)?, INDICATION_TIMER)?,
        no_reply_timer: number(operator(names::NO_REPLY_TIMER)?, PROVIDER_NO_REPLY_TIMER)?,
    };
    let deflection_option = |name: &str| Ok(parts.our_attribute(&format!("deflection-{name}")));
    let deflection = Deflection {
        allowed: flag(parts.our_attribute("deflection"), true)?,
        options: read_rules::options(deflection_option)?,
    };
    // Some phones put the timer inside the rule. Its proper place comes first in the document.
    let mut inside = parts.user.into_iter().flat_map(|user| user.0.descendants()).map(Element);
    let misplaced = inside.find(|element| element.name() == "NoReplyTimer");
    let proper = parts.user.map_or(Ok(None), |user| user.child("NoReplyTimer"))?;
    let timer = proper.filter(|it| !it.text().text.is_empty()).or(misplaced);
    Ok(Diversion {
        provision: parts.provision()?,
        rules: read_rules::diversion_rules(parts.user, plan)?,
        no_reply_timer: timer.map_or(Ok(None), |it| no_reply_timer(it.0))?,
        provider,
        deflection,
    })
}

fn barring(parts: Parts<'_>, plan: &Plan) -> Result<Barring, Error> {
    let rules = read_rules::barring_rules(parts.user, plan)?;
    Ok(Barring { provision: parts.provision()?, rules })
}

fn malicious_identification(parts: Parts<'_>) -> Result<MaliciousIdentification, Error> {
    let mode = word(parts.operator_value("mode")?)?.unwrap_or_default();
    Ok(MaliciousIdentification { provision: parts.provision()?, mode })
}

fn advice_of_charge(parts: Parts<'_>) -> Result<AdviceOfCharge, Error> {
    let mut advice = AdviceOfCharge::default();
    let Some(operator) = parts.operator else { return Ok(advice) };
    let (authorised, kinds) = (parts.provision()?.authorised, operator.child("service-type")?);
    for (service, kind) in advice.services.iter_mut().zip(names::ADVICE_KINDS) {
        let element = kinds.map_or(Ok(None), |kinds| kinds.child(&format!("operator-{kind}")))?;
        let Some(element) = element else { continue };
        let active = element.required_attribute("activated")?.boolean()?;
        *service = Advice {
            provision: Provision { authorised, active },
            obligatory: word(element.value("aoc-obligatory-type")?)?,
            format: word(operator.our_attribute(&format!("{kind}-format")))?,
        };
    }
    advice.currency =
        operator.value("Currency")?.map(|it| it.parse(Currency::parse)).transpose()?;
    Ok(advice)
}

fn flexible_alerting(document: Document<'_>, plan: &Plan) -> Result<FlexibleAlerting, Error> {
    let (member, group) =
        (document.parts(names::ALERTING)?, document.parts(names::ALERTING_GROUP)?);
    let default = document.parts(names::ALERTING_DEFAULT)?.user;
    let parts = Parts { user: default, operator: member.operator.or(group.operator), ..member };
    // The user's element is their switch for the default group, and not one for the service.
    let authorised = parts.provision()?.authorised;
    let provision =
        Provision { authorised, active: flag(parts.our_attribute("active"), authorised)? };
    let default_active = default.map_or(Ok(true), |element| is_active(element.0))?;
    let address = |text: Text<'_>| text.parse(|text| Address::parse(text, plan));

    let mut groups = Vec::new();
    if let Some(specific) = document.parts(names::ALERTING_SPECIFIC)?.user {
        let all_active = flag(specific.attribute("active"), true)?;
        for identity in specific.all("identity") {
            let active = all_active && flag(identity.attribute("active"), true)?;
            groups.push(Group { pilot: address(identity.text())?, active, default: false });
        }
    }
    if let Some(pilot) = member.operator_value("default-group")?.map(address).transpose()? {
        match groups.iter_mut().find(|group| group.pilot.identity(plan) == pilot.identity(plan)) {
            Some(group) => (group.default, group.active) = (true, group.active && default_active),
            None => groups.push(Group { pilot, active: default_active, default: true }),
        }
    }

    if !group.provision()?.authorised && provision.authorised {
        return Ok(FlexibleAlerting { provision, pilot: None, groups });
    }
    let pilot = group.operator.map(|element| {
        let member = |member: Element<'_>| {
            let active = flag(member.attribute("active"), true)?;
            Ok(Member { identity: address(member.text())?, active })
        };
        let members = element.child("members")?.into_iter().flat_map(|it| it.all("member"));
        Ok(Pilot {
            identity: element.value("identity")?.map(address).transpose()?,
            is_member: flag(element.our_attribute("pilot-is-member"), false)?,
            group_type: word(element.value("group-type")?)?.unwrap_or_default(),
            membership: word(element.value("membership")?)?.unwrap_or_default(),
            members: members.map(member).collect::<Result<_, Error>>()?,
        })
    });
    Ok(FlexibleAlerting { provision, pilot: pilot.transpose()?, groups })
}
