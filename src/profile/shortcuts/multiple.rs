//! The shortcuts that provide and withdraw multiple subscriber profiles (TS 23.097 annex A).

use std::sync::Arc;

use super::{Switch, addresses, items, joined, switch};
use crate::numbering::{Identity, Plan};
use crate::profile::multiple::{Multiple, PROFILE_IDS, Persona, Separable};
use crate::profile::words::Word;
use crate::profile::{Error, Profile, quoted};

const NO_SECOND: &str = "the subscriber needs a second profile, such as profile_2";

fn id(value: &str) -> Result<u8, String> {
    // A spreadsheet may have given the number decimals.
    let found = { PROFILE_IDS }.find(|id| value.parse() == Ok(f64::from(*id)));
    found.ok_or_else(|| format!("{} is not a profile from 1 to 4", quoted(value)))
}

fn is_none(value: &str) -> bool {
    switch(value) == Ok(Switch::None)
}

/// Changes the profiles, of which an ordinary subscriber has one.
fn edit(
    subscriber: &mut Profile,
    change: impl FnOnce(&mut Multiple, &Profile) -> Result<(), String>,
) -> Result<(), String> {
    let mut multiple = subscriber.multiple().cloned().unwrap_or_else(|| Multiple::with_default(1));
    change(&mut multiple, subscriber)?;
    subscriber.rare.multiple_profiles = Some(Arc::new(multiple));
    Ok(())
}

pub fn default(subscriber: &Profile) -> Option<String> {
    Some(subscriber.multiple()?.default.to_string())
}

pub fn set_default(subscriber: &mut Profile, value: &str, _: &Plan) -> Result<(), String> {
    let id = id(value)?;
    edit(subscriber, |multiple, _| {
        let old = std::mem::replace(&mut multiple.default, id);
        if id != old && multiple.get(id).is_some() {
            return Err(format!("{id} is taken, and the default profile is the basic number's"));
        }
        let ids = multiple.profiles.iter_mut().map(|profile| &mut profile.id);
        ids.chain([&mut multiple.registered]).filter(|it| **it == old).for_each(|it| *it = id);
        Ok(())
    })
}

pub fn numbers<const ID: u8>(subscriber: &Profile) -> Option<String> {
    let numbers = subscriber.multiple()?.get(ID)?.numbers.iter().map(Identity::short);
    joined(numbers.collect::<Vec<_>>().iter().map(String::as_str))
}

/// A new profile starts with the default one's services.
pub fn set_numbers<const ID: u8>(
    subscriber: &mut Profile,
    value: &str,
    plan: &Plan,
) -> Result<(), String> {
    if is_none(value) {
        let Some(multiple) = subscriber.multiple_mut() else { return Ok(()) };
        if multiple.default == ID {
            return Err("the default profile has the basic number, and goes only with it".into());
        }
        multiple.retain(|id, _| id != ID);
        return Ok(());
    }
    let numbers = addresses(value, plan)?.iter().map(|it| it.identity(plan)).collect();
    edit(subscriber, |multiple, shared| {
        let services = multiple.own_part(shared);
        match multiple.profiles.iter_mut().find(|profile| profile.id == ID) {
            Some(profile) => profile.numbers = numbers,
            None => multiple.profiles.push(Persona { id: ID, numbers, services }),
        }
        Ok(())
    })
}

pub fn per_profile(subscriber: &Profile) -> Option<String> {
    let words = subscriber.multiple()?.per_profile.iter().map(|service| service.word());
    Some(joined(words).unwrap_or_else(|| "none".into()))
}

pub fn set_per_profile(subscriber: &mut Profile, value: &str, _: &Plan) -> Result<(), String> {
    let services = match value {
        _ if is_none(value) => Vec::new(),
        _ if value.eq_ignore_ascii_case("all") => Separable::WORDS.iter().map(|it| it.0).collect(),
        list => items(list).map(Separable::parse).collect::<Result<_, _>>()?,
    };
    edit(subscriber, |multiple, shared| {
        multiple.separate(services, shared);
        Ok(())
    })
}

pub fn registered(subscriber: &Profile) -> Option<String> {
    Some(subscriber.multiple()?.registered.to_string())
}

pub fn set_registered(subscriber: &mut Profile, value: &str, _: &Plan) -> Result<(), String> {
    let id = id(value)?;
    edit(subscriber, |multiple, _| {
        multiple.registered = multiple.get(id).ok_or(format!("there is no profile {id}"))?.id;
        Ok(())
    })
}

/// Checks what the shortcuts have made together, since a number may move between profiles.
pub fn conclude(subscriber: &mut Profile, had_profiles: bool) -> Result<(), Error> {
    let is_single = subscriber.multiple().is_some_and(|multiple| multiple.profiles.len() == 1);
    let checked = match is_single && !had_profiles {
        true => Err(NO_SECOND.into()),
        false => subscriber.check_multiple(),
    };
    checked.map_err(|problem| Error::invalid("multiple_profiles", problem))
}
