//! What is kept from an asker who is not the operator.

use crate::engine::{Outcome, Service, SessionCase};
use crate::trace::entry::{Entry, Leg, Ruling, Verdict};

/// How much the asker may know.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Sight {
    All,
    /// No text of a message, no withheld caller, and nothing of MCID.
    Limited,
}

/// Whether this makes the caller of its whole call a withheld one.
pub fn withholds(entry: &Entry<'_>) -> bool {
    match entry {
        Entry::Leg(leg) => leg.withheld,
        Entry::Decision(Ruling { verdict, .. }) => {
            verdict.service == Service::OriginatingRestriction.as_str()
                && verdict.outcome == Outcome::Withheld.as_str()
        }
        Entry::Message(_) => false,
    }
}

/// The entry as [`Sight::Limited`] has it, if at all. A text that is taken out is left empty.
pub fn limited(mut entry: Entry<'_>, is_withheld: bool) -> Option<Entry<'_>> {
    let is_open = |it: &Verdict<'_>| it.service != Service::MaliciousIdentification.as_str();
    let (case, served) = match &mut entry {
        Entry::Leg(Leg { decisions, caller, withheld, case, served, .. }) => {
            decisions.retain(is_open);
            if is_withheld {
                (*caller, *withheld) = ("", true);
            }
            (*case, served)
        }
        Entry::Decision(Ruling { verdict, case, served, .. }) if is_open(verdict) => {
            (*case, served)
        }
        _ => return None,
    };
    if is_withheld && case == SessionCase::Originating.as_str() {
        *served = "";
    }
    Some(entry)
}

pub fn unless_hidden(text: &str) -> Option<String> {
    (!text.is_empty()).then(|| text.into())
}
