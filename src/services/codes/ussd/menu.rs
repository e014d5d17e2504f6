//! The USSD menu. It is made from the table of codes, and shows what this user may use.

use std::fmt;

use super::super::syntax::Procedure::{self, Activate, Deactivate, Erase, Interrogate, Register};
use super::super::table::{Entry, SECTIONS, Settings, Subject};
use crate::profile::Profile;
use crate::sip::syntax::number;

#[derive(Clone, Copy, Debug)]
pub enum Choice {
    Top,
    Section(&'static str),
    Service(&'static Entry),
    Run(&'static Entry, Procedure),
}

#[derive(Debug)]
pub struct Menu {
    title: &'static str,
    pub choices: Vec<(&'static str, Choice)>,
}

impl Menu {
    pub fn under(choice: Choice, table: &Settings, profile: &Profile) -> Self {
        let services = |section: &'static str| {
            let entries = table.entries().map(|(entry, _)| entry);
            entries.filter(move |it| it.section == section && it.subject.is_authorised(profile))
        };
        let (title, choices) = match choice {
            Choice::Top => {
                let sections = SECTIONS.into_iter().filter(|it| services(it).next().is_some());
                ("Call settings", sections.map(|it| (it, Choice::Section(it))).collect())
            }
            Choice::Section(section) => {
                (section, services(section).map(|it| (it.label, Choice::Service(it))).collect())
            }
            Choice::Service(entry) | Choice::Run(entry, _) => {
                let run = |&(label, procedure)| (label, Choice::Run(entry, procedure));
                (entry.label, procedures(entry.subject).iter().map(run).collect())
            }
        };
        Self { title, choices }
    }

    pub fn pick(&self, answer: &str) -> Option<Choice> {
        let place = number::<usize>(answer)?.checked_sub(1)?;
        self.choices.get(place).map(|(_, choice)| *choice)
    }
}

impl fmt::Display for Menu {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(self.title)?;
        let mut lines = (1..).zip(&self.choices);
        lines.try_for_each(|(place, (label, _))| write!(formatter, "\n{place} {label}"))
    }
}

fn procedures(subject: Subject) -> &'static [(&'static str, Procedure)] {
    const ALL: &[(&str, Procedure)] = &[
        ("Status", Interrogate),
        ("Off", Deactivate),
        ("On", Activate),
        ("New number", Register),
        ("Erase number", Erase),
    ];
    match subject {
        Subject::Forwarding(_) => ALL,
        Subject::Barring([_]) | Subject::Simple(_) | Subject::Groups => &ALL[..3],
        Subject::Tone(_) => &ALL[..4],
        Subject::Barring(_) => &ALL[..2],
        Subject::Password => &[("Change", Register)],
        Subject::Completion => &[("List", Interrogate), ("Cancel all", Deactivate)],
        Subject::Profiles => &[("List", Interrogate), ("Change", Register)],
        Subject::MaliciousCall => &[("Report it as malicious", Activate)],
        Subject::Menu => &[],
    }
}
