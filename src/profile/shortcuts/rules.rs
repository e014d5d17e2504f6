//! The shortcuts that edit rules. Phones choose their own ids, so a rule is known by its conditions.

use smol_str::{SmolStr, format_smolstr};

use super::{Switch, addresses, joined, switch};
use crate::numbering::Plan;
use crate::profile::diversion::FORWARDING_KINDS;
use crate::profile::rules::Identities;
use crate::profile::{
    Address, Barring, BarringAction, BarringRule, Condition, Diversion, DiversionRule, ForwardTo,
    Provision, Rule, Rules,
};

/// Phones keep one rule for audio and one for video; a shortcut means both.
pub(super) fn is_for<Action>(rule: &Rule<Action>, purpose: &[Condition]) -> bool {
    rule.purpose().iter().filter(|it| !matches!(it, Condition::Media(_))).eq(purpose)
}

pub fn free_id<Action>(rules: &[Rule<Action>], wanted: &str) -> SmolStr {
    let numbered = (2..).map(|number| format_smolstr!("{wanted}-{number}"));
    let mut ids = [SmolStr::new(wanted)].into_iter().chain(numbered);
    ids.find(|id| rules.iter().all(|rule| rule.id != *id)).unwrap_or_default()
}

/// Switches the `chosen` rules. Starting the service must not wake the others that lay dormant.
pub fn switch_rules<Action>(
    provision: &mut Provision,
    mut rules: Vec<Rule<Action>>,
    chosen: impl Fn(&Rule<Action>) -> bool,
    switch: Switch,
) -> Rules<Action> {
    if switch == Switch::None {
        rules.retain(|rule| !chosen(rule));
    }
    let starts = switch == Switch::On && !provision.runs();
    for rule in &mut rules {
        if chosen(rule) || starts {
            rule.set_active(chosen(rule) && switch == Switch::On);
        }
    }
    if starts {
        *provision = Provision::ACTIVE;
    }
    Rules::new(rules)
}

fn state<Action>(
    provision: Provision,
    rule: &Rule<Action>,
    when_on: Option<String>,
) -> Option<String> {
    if provision.runs() && rule.is_active() { when_on } else { Some("off".into()) }
}

pub fn forwarding(diversion: &Diversion, kind: usize) -> Option<String> {
    let rule = diversion.rules.iter().find(|rule| is_for(rule, FORWARDING_KINDS[kind].1))?;
    state(diversion.provision, rule, rule.target().map(|target| target.as_str().into()))
}

pub fn set_forwarding(
    diversion: &mut Diversion,
    kind: usize,
    value: &str,
    plan: &Plan,
) -> Result<(), String> {
    let (id, purpose) = FORWARDING_KINDS[kind];
    let chosen = |rule: &DiversionRule| is_for(rule, purpose);
    let mut rules = diversion.rules.to_vec();
    let switch = match switch(value) {
        Ok(Switch::On) if !rules.iter().any(|rule| chosen(rule) && rule.target().is_some()) => {
            return Err("no number is registered; give one".into());
        }
        Ok(switch) => switch,
        Err(_) => {
            let target = Some(Address::parse(value, plan).map_err(|error| error.to_string())?);
            if !rules.iter().any(chosen) {
                let later = &FORWARDING_KINDS[kind + 1..];
                let at = rules.iter().position(|rule| later.iter().any(|it| is_for(rule, it.1)));
                let rule = Rule::new(free_id(&rules, id), purpose.to_vec(), None);
                rules.insert(at.unwrap_or(rules.len()), rule);
            }
            for rule in rules.iter_mut().filter(|rule| chosen(rule)) {
                let options = rule.action.as_ref().map(|it| it.options).unwrap_or_default();
                rule.action = Some(ForwardTo { target: target.clone(), options });
            }
            Switch::On
        }
    };
    diversion.rules = switch_rules(&mut diversion.provision, rules, chosen, switch);
    Ok(())
}

pub fn set_deflection(diversion: &mut Diversion, switch: Switch) -> Result<(), String> {
    diversion.deflection.allowed = switch == Switch::On;
    if diversion.deflection.allowed && !diversion.provision.authorised {
        let rules = diversion.rules.to_vec();
        diversion.rules = switch_rules(&mut diversion.provision, rules, |_| false, Switch::On);
    }
    Ok(())
}

fn bars(rule: &BarringRule, purpose: &[Condition]) -> bool {
    rule.action == BarringAction::Bar && is_for(rule, purpose)
}

pub fn barring(barring: &Barring, purpose: &[Condition]) -> Option<String> {
    let rule = barring.rules.iter().find(|rule| bars(rule, purpose))?;
    state(barring.provision, rule, Some("on".into()))
}

pub fn set_barring(
    barring: &mut Barring,
    id: &str,
    purpose: &[Condition],
    value: &str,
) -> Result<(), String> {
    let (switch, mut rules) = (switch(value)?, barring.rules.to_vec());
    let chosen = |rule: &BarringRule| bars(rule, purpose);
    if switch == Switch::On && !rules.iter().any(chosen) {
        rules.push(Rule::new(free_id(&rules, id), purpose.to_vec(), BarringAction::Bar));
    }
    barring.rules = switch_rules(&mut barring.provision, rules, chosen, switch);
    Ok(())
}

/// Unlike the others, the list is known by its id: other rules may name identities too.
pub fn block_list(barring: &Barring, id: &str) -> Option<String> {
    let rule = barring.rules.iter().find(|rule| rule.id == id)?;
    let [Condition::Identity(list)] = rule.purpose() else { return None };
    state(barring.provision, rule, joined(list.one().iter().map(|it| it.address.as_str())))
}

pub fn set_block_list(
    barring: &mut Barring,
    id: &str,
    value: &str,
    plan: &Plan,
) -> Result<(), String> {
    let mut rules = barring.rules.to_vec();
    let at = rules.iter().position(|rule| rule.id == id);
    let switch = match switch(value) {
        Ok(Switch::On) if at.is_none() => return Err("there is no list; give its numbers".into()),
        Ok(switch) => switch,
        Err(_) => {
            let list = Identities::new(addresses(value, plan)?, Vec::new(), plan);
            let rule = Rule::new(id, vec![Condition::Identity(list.into())], BarringAction::Bar);
            match at {
                Some(at) => rules[at] = rule,
                None => rules.push(rule),
            }
            Switch::On
        }
    };
    barring.rules = switch_rules(&mut barring.provision, rules, |rule| rule.id == id, switch);
    Ok(())
}
