//! The shortcuts of flexible alerting: one for a pilot, and one for a member.

use super::{Shortcut, Switch, addresses, items, joined, switch};
use crate::numbering::Plan;
use crate::profile::other_services::{FlexibleAlerting, Member};
use crate::profile::{Address, Group, GroupType, Membership, Profile, Provision, Word};

const DEFAULT: &str = "default:";

pub const PILOT: Shortcut = Shortcut {
    name: "flexible_alerting",
    values: "NUMBER,...|on|off|none",
    help: "Make this the pilot of a group with these members; the list may also say single-user \
           or multiple-users, and permanent or demand",
    get: members,
    set: set_members,
};

pub const MEMBER: Shortcut = Shortcut {
    name: "flexible_alerting_groups",
    values: "NUMBER,...|none",
    help: "The pilots of the groups that this user can switch; default:NUMBER is a default group",
    get: groups,
    set: set_groups,
};

fn members(profile: &Profile) -> Option<String> {
    let pilot = profile.rare.flexible_alerting.running_pilot()?;
    let options = [
        (pilot.group_type != GroupType::default()).then(|| pilot.group_type.word()),
        (pilot.membership != Membership::default()).then(|| pilot.membership.word()),
    ];
    let members = pilot.members.iter().map(|member| member.identity.as_str());
    joined(members.chain(options.into_iter().flatten()))
}

/// What the list does not mention stays: the options, and which members are inactive.
fn set_members(profile: &mut Profile, value: &str, plan: &Plan) -> Result<(), String> {
    let service = &mut profile.rare.flexible_alerting;
    match switch(value) {
        Ok(Switch::None) => *service = FlexibleAlerting::default(),
        Ok(switch) => switch.apply(&mut service.provision),
        Err(_) => {
            let (mut pilot, mut numbers) = (service.pilot.clone().unwrap_or_default(), Vec::new());
            for item in items(value) {
                match (GroupType::from_word(item), Membership::from_word(item)) {
                    (Some(group_type), _) => pilot.group_type = group_type,
                    (_, Some(membership)) => pilot.membership = membership,
                    (None, None) => numbers.push(item),
                }
            }
            if !numbers.is_empty() || service.pilot.is_none() {
                let member = |identity| Member {
                    active: pilot.members.iter().all(|old| old.active || old.identity != identity),
                    identity,
                };
                pilot.members =
                    addresses(&numbers.join(","), plan)?.into_iter().map(member).collect();
            }
            (service.provision, service.pilot) = (Provision::ACTIVE, Some(pilot));
        }
    }
    Ok(())
}

fn groups(profile: &Profile) -> Option<String> {
    let service = Some(&profile.rare.flexible_alerting).filter(|it| it.has_switches())?;
    let item = |it: &Group| [if it.default { DEFAULT } else { "" }, it.pilot.as_str()].concat();
    Some(service.groups.iter().map(item).collect::<Vec<_>>().join(", "))
}

/// The user stays switched off where they are.
fn set_groups(profile: &mut Profile, value: &str, plan: &Plan) -> Result<(), String> {
    let service = &mut profile.rare.flexible_alerting;
    let group = |item: &str| {
        let default = item.strip_prefix(DEFAULT);
        let pilot = Address::parse(default.unwrap_or(item), plan).map_err(|it| it.to_string())?;
        let active = service.group(&[pilot.identity(plan)], plan).is_none_or(|old| old.active);
        Ok(Group { pilot, active, default: default.is_some() })
    };
    service.groups = match switch(value) {
        Ok(Switch::None) => Vec::new(),
        _ => items(value).map(group).collect::<Result<_, String>>()?,
    };
    if service.pilot.is_none() {
        service.provision = Provision::both(!service.groups.is_empty());
    }
    Ok(())
}
