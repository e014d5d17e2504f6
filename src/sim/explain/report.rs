//! Reads the simulator's log: the passes with their decisions, the ladder, and the result in words.

use std::fmt::Write;

use super::{Pass, TALK};
use crate::engine::{Output, Report, Service, SessionCase};
use crate::ladder::Ladder;
use crate::numbering::Identity;
use crate::services::codes;
use crate::sim::{Entry, SERVER, Simulator};
use crate::sip::{Headers, Method, Name, Response};

pub fn passes(sim: &Simulator, has_profile: &dyn Fn(&Identity) -> bool) -> Vec<Pass> {
    let mut passes: Vec<Pass> = Vec::new();
    for (_, entry) in &sim.log {
        match entry {
            Entry::Message { to: SERVER, message, .. } if message.method() == Method::Invite => {
                let Some(served) = message.address(Name::PServedUser) else { continue };
                let user = sim.scscf.plan.identity(&served.uri);
                let session_case = if served.params.is("sescase", "orig") {
                    SessionCase::Originating
                } else {
                    SessionCase::Terminating
                };
                passes.push(Pass {
                    served_user: user.short(),
                    session_case,
                    has_profile: has_profile(&user),
                    decisions: Vec::new(),
                });
            }
            Entry::Output(Output::Report(Report::Decided(decided))) => {
                // With MSP, the served user becomes the number of the call's profile.
                if let (Service::Profiles, Some(pass)) =
                    (decided.decision.service, passes.last_mut())
                {
                    pass.served_user = decided.served.short();
                }
                let is_its = |pass: &&mut Pass| {
                    pass.served_user == decided.served.short() && pass.session_case == decided.case
                };
                if let Some(pass) = passes.iter_mut().rev().find(is_its) {
                    pass.decisions.push(decided.decision.clone());
                }
            }
            _ => {}
        }
    }
    passes
}

/// What the caller of a dial code is told, from the Warning of their final response.
fn result_of_code<'a>(sim: &'a Simulator, passes: &[Pass]) -> Option<&'a str> {
    passes.first()?.decisions.iter().find(|decision| decision.service == Service::DialCode)?;
    sim.log.iter().find_map(|(_, entry)| match entry {
        Entry::Message { message, .. } => message.header(Name::Warning)?.split('"').nth(1),
        Entry::Output(_) => None,
    })
}

pub fn ladder(sim: &Simulator) -> Ladder {
    const US: &str = "mmtel";
    let name = |address| {
        sim.phones
            .iter()
            .find(|phone| phone.address == address)
            .map_or(US.into(), |phone| phone.user.short())
    };
    let mut ladder = Ladder::new([&sim.phones[0].user.short(), US]);
    let mut last = sim.epoch.0;
    for (at, entry) in &sim.log {
        if let Entry::Message { from, to, message } = entry
            && from != to
            && message.status() != 100
        {
            if *at - last >= TALK {
                ladder.note(US, &format!("{} s later", (*at - last).as_secs_f32().round()));
            }
            ladder.message(&name(*from), &name(*to), message);
            last = *at;
        }
    }
    ladder
}

pub fn describe(ladder: &Ladder, passes: &[Pass], result: &str) -> String {
    let mut text = ladder.to_string();
    for pass in passes {
        let profile = if pass.has_profile { "" } else { ", default profile" };
        let _ = writeln!(text, "\n{} ({}{profile})", pass.served_user, pass.session_case.as_str());
        for decision in &pass.decisions {
            let _ = writeln!(text, "  {decision}");
        }
    }
    format!("{text}\n{result}\n")
}

pub fn result(
    sim: &Simulator,
    passes: &[Pass],
    status: u16,
    answered_by: Option<&Identity>,
) -> String {
    match answered_by {
        Some(user) => format!("The call is answered by {}.", user.short()),
        None if let Some(result) = result_of_code(sim, passes) => {
            let verb = if status == codes::DONE { "works" } else { "is refused" };
            format!("The code {verb}: {result}\nNothing has been changed.")
        }
        None if status == 200 => "The call is answered by the server.".into(),
        None => format!(
            "The call fails with {status} {}.",
            String::from_utf8_lossy(Response::new(status).phrase)
        ),
    }
}
