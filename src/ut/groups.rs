//! A member's flexible-alerting groups in their simservs document (TS 24.239 4.8).
//!
//! Three kinds of switch overlap: one for the default groups, one for all, and one for each. So an
//! edit counts by what it changes, and the narrowest switch has the last word.

use roxmltree::Node;

use super::schema::{children, name};
use crate::numbering::Plan;
use crate::profile::xml::{self, SIMSERVS, Tree};
use crate::profile::{Group, Profile};
use crate::xcap::{Conflict, Error};

const DEFAULT: &str = "flexible-alerting-default";
const SPECIFIC: &str = "flexible-alerting-specific";

fn is_any_active<'a>(mut groups: impl Iterator<Item = &'a Group>) -> bool {
    groups.any(|group| group.active)
}

pub fn elements(profile: &Profile) -> Vec<Tree> {
    let service = &profile.rare.flexible_alerting;
    if !service.has_switches() {
        return Vec::new();
    }
    let switch = |name, on: bool| Tree::new(SIMSERVS, name).attribute("active", on);
    let defaults = || service.groups.iter().filter(|group| group.default);
    let default = defaults().next().map(|_| switch(DEFAULT, is_any_active(defaults())));
    let each =
        service.groups.iter().map(|it| switch("identity", it.active).text(it.pilot.as_str()));
    let specific = switch(SPECIFIC, is_any_active(service.groups.iter())).children(each);
    default.into_iter().chain([specific]).collect()
}

/// Carries the switches of an edited document over to the profile that it was made from.
pub fn take(edited: Node<'_, '_>, profile: &mut Profile, plan: &Plan) -> Result<(), Error> {
    let element = |wanted| children(edited).find(|child| name(*child) == wanted);
    let Some(specific) = element(SPECIFIC) else { return Ok(()) };
    let is_on = |element| xml::is_active(element).map_err(|it| Conflict::Schema.because(it));
    let groups = &mut profile.rare.flexible_alerting.groups;
    let changed = |now: bool, before: bool| Some(now).filter(|now| *now != before);
    let all = changed(is_on(specific)?, is_any_active(groups.iter()));
    let defaults = element(DEFAULT)
        .map(is_on)
        .transpose()?
        .and_then(|now| changed(now, is_any_active(groups.iter().filter(|group| group.default))));
    let fixed =
        || Conflict::Constraint.because(format!("the groups in <{SPECIFIC}> are read-only"));
    if children(specific).count() != groups.len() {
        return Err(fixed());
    }
    for group in groups {
        let pilot = Some(group.pilot.identity(plan));
        let named = |it: &Node<'_, '_>| plan.parse(it.text().unwrap_or("").trim()).ok() == pilot;
        let own = changed(is_on(children(specific).find(named).ok_or_else(fixed)?)?, group.active);
        group.active = own.or(defaults.filter(|_| group.default)).or(all).unwrap_or(group.active);
    }
    Ok(())
}
