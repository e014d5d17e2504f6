//! The personal network. Naming anybody in it grants the service.

use super::{SWITCH, Shortcut, Switch, addresses, joined, switch};
use crate::numbering::Plan;
use crate::profile::{Address, PersonalNetwork, Profile, Provision, Status};

pub const MEMBERS: Shortcut = Shortcut {
    name: "personal_members",
    values: "NUMBER,...|none",
    help: "The other devices of the user's personal network (PNM), which may always call",
    get: |profile| listed(&profile.rare.personal_network.members),
    set: |profile, value, plan| edit(profile, value, plan, |it, list| it.members = list),
};

pub const REDIRECT: Shortcut = Shortcut {
    name: "personal_redirect",
    values: "NUMBER,...|none",
    help: "Redirect calls and messages to the first of these devices that takes them",
    get: |profile| listed(&profile.rare.personal_network.redirect),
    set: |profile, value, plan| edit(profile, value, plan, |it, list| it.redirect = list),
};

pub const ALLOW: Shortcut = Shortcut {
    name: "personal_allow",
    values: "NUMBER,...|nobody|anybody",
    help: "Who may call from outside the personal network; anybody also removes the controller",
    get: |profile| {
        let control = profile.rare.personal_network.access_control.as_ref()?;
        listed(&control.allow).or_else(|| Some("nobody".into()))
    },
    set: |profile, value, plan| match &*value.to_ascii_lowercase() {
        "anybody" => edit(profile, "none", plan, |it, _| it.access_control = None),
        "nobody" | "none" => edit(profile, "none", plan, |it, list| {
            it.access_control.get_or_insert_default().allow = list;
            it.provision = Provision::ACTIVE;
        }),
        _ => edit(profile, value, plan, |it, list| {
            it.access_control.get_or_insert_default().allow = list
        }),
    },
};

pub const CONTROLLER: Shortcut = Shortcut {
    name: "personal_controller",
    values: "NUMBER|none",
    help: "The device that is asked about callers who are not allowed",
    get: |profile| Some(profile.rare.personal_network.controller()?.as_str().into()),
    set: |profile, value, plan| {
        if super::items(value).count() > 1 {
            return Err("there is only one controller".into());
        }
        edit(profile, value, plan, |it, mut list| match list.pop() {
            None => it.access_control.iter_mut().for_each(|control| control.controller = None),
            named => it.access_control.get_or_insert_default().controller = named,
        })
    },
};

/// After the others, so that it has the last word.
pub const SERVICE: Shortcut = Shortcut {
    name: "personal_network",
    values: SWITCH,
    help: "Switch all of the personal network on or off, or withdraw it",
    get: |profile| {
        let service = &profile.rare.personal_network;
        match service.provision.status() {
            Status::Running => Some("on".into()),
            _ => (*service != PersonalNetwork::default()).then(|| "off".into()),
        }
    },
    set: |profile, value, _| {
        match switch(value)? {
            Switch::None => profile.rare.personal_network = PersonalNetwork::default(),
            switch => switch.apply(&mut profile.rare.personal_network.provision),
        }
        Ok(())
    },
};

fn listed(addresses: &[Address]) -> Option<String> {
    joined(addresses.iter().map(Address::as_str))
}

fn edit(
    profile: &mut Profile,
    value: &str,
    plan: &Plan,
    change: impl FnOnce(&mut PersonalNetwork, Vec<Address>),
) -> Result<(), String> {
    let service = &mut profile.rare.personal_network;
    if value.eq_ignore_ascii_case("none") {
        change(service, Vec::new());
    } else {
        change(service, addresses(value, plan)?);
        service.provision = Provision::ACTIVE;
    }
    Ok(service.check()?)
}
