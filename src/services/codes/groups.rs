//! The code with which a member switches themselves on and off in flexible-alerting groups.

use super::report::Report;
use super::syntax::Code;
use super::syntax::Procedure::{Activate, Deactivate, Interrogate};
use super::task::{NO_PROCEDURE, Task, write};
use crate::numbering::Plan;
use crate::profile::control::{Change, Denial, Scope};
use crate::profile::{Address, Profile};

/// The pilots of the groups that the code is about. Its field may name one.
fn meant(code: &Code, profile: &Profile, plan: &Plan) -> Result<Vec<Address>, Denial> {
    const UNKNOWN: Denial = Denial::Invalid("No Such Group");
    let service = &profile.rare.flexible_alerting;
    service.has_switches().then_some(()).ok_or(Denial::NotAuthorised)?;
    let named = Some(code.field(0)).filter(|field| !field.is_empty());
    let named = named.map(|field| Address::parse(field, plan).or(Err(UNKNOWN))).transpose()?;
    let pilots = service.meant(named.map(|pilot| pilot.identity(plan)).as_ref(), plan);
    if pilots.is_empty() { Err(UNKNOWN) } else { Ok(pilots) }
}

pub fn read(code: &Code, profile: &Profile, plan: &Plan) -> Result<Task, Denial> {
    let pilots = meant(code, profile, plan)?;
    match code.procedure {
        Interrogate => Ok(Task::Interrogate(Scope::All)),
        Activate | Deactivate => Ok(write(Change::Groups(pilots, code.procedure == Activate), "")),
        _ => Err(NO_PROCEDURE),
    }
}

/// Whether any of those groups rings the user, and which.
pub fn report(code: Option<&Code>, profile: &Profile, plan: &Plan) -> Report {
    let pilots = code.and_then(|code| meant(code, profile, plan).ok()).unwrap_or_default();
    let groups = profile.rare.flexible_alerting.groups.iter();
    let active: Vec<_> = groups.filter(|it| it.active && pilots.contains(&it.pilot)).collect();
    let mut report = Report::switched("Group ringing", !active.is_empty());
    for group in active {
        report.text.push('\n');
        report.add_number(&group.pilot.identity(plan));
    }
    report
}
