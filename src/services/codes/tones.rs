//! The codes with which a user switches their alerting tone or ringing signal, and chooses it by
//! its place in the catalogue.

use smol_str::SmolStr;

use super::report::Report;
use super::syntax::Code;
use super::syntax::Procedure::{Activate, Deactivate, Erase, Interrogate, Register};
use super::task::{NO_PROCEDURE, Task, write};
use crate::media::Prompt;
use crate::profile::control::{Change, Denial, Scope};
use crate::profile::{Profile, Toned};
use crate::sip::syntax::number;

pub fn read(
    code: &Code,
    service: Toned,
    profile: &Profile,
    catalogue: &[SmolStr],
) -> Result<Task, Denial> {
    service.provision(profile).authorised.then_some(()).ok_or(Denial::NotAuthorised)?;
    let kept = service.chosen(profile).cloned();
    let (active, name) = match (code.procedure, code.field(0)) {
        (Interrogate, "") => return Ok(Task::Interrogate(Scope::All)),
        (Register, "") => {
            let denial = Denial::NoTarget;
            return Ok(Task::Ask { field: 0, question: "Number of the tone?", denial });
        }
        (Activate, "") => (true, kept),
        (Deactivate, "") => (false, kept),
        (Erase, "") => (false, None),
        (Activate | Register, place) => {
            let name = number::<usize>(place).and_then(|at| catalogue.get(at.checked_sub(1)?));
            (true, Some(name.ok_or(Denial::Invalid("No Such Tone"))?.clone()))
        }
        _ => return Err(NO_PROCEDURE),
    };
    Ok(write(Change::Tone(service, active, name), ""))
}

pub fn report(service: Toned, profile: &Profile, catalogue: &[SmolStr]) -> Report {
    let is_on = service.provision(profile).runs();
    let title = if service == Toned::Alerting { "Alerting tone" } else { "Ringing signal" };
    let mut report = Report::switched(title, is_on);
    let chosen = service.chosen(profile).filter(|_| is_on);
    if let Some((place, name)) = (1..).zip(catalogue).find(|(_, name)| Some(*name) == chosen) {
        report.text += &format!("\n{place}: {name}");
        report.prompts.push(Prompt::Number);
        report.prompts.extend(u8::to_string(&place).chars().filter_map(Prompt::for_key));
    }
    report
}
