//! Why a profile is refused, and the limits that all its forms share.

use foldhash::{HashSet, HashSetExt};
use jiff::Timestamp;
use smol_str::SmolStr;

use super::{Rule, Rules};

pub const MAX_DOCUMENT_BYTES: usize = 1 << 20;
const MAX_RULES: usize = 2_500;
const MAX_NAME_BYTES: usize = 255;

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    /// The document is wrong; `place` says where.
    #[error("{place}: {problem}")]
    Invalid { place: String, problem: String },
    /// The profile is sound, but this form has no way to say `what`.
    #[error("the {form} form cannot hold {what}")]
    CannotHold { form: &'static str, what: String },
}

impl Error {
    pub fn invalid(place: impl ToString, problem: impl ToString) -> Self {
        Self::Invalid { place: place.to_string(), problem: problem.to_string() }
    }

    /// The message for a log: without the quoted values, which may be somebody's number.
    pub fn without_values(&self) -> String {
        without_values(&self.to_string())
    }
}

pub fn without_values(message: &str) -> String {
    let message = message.replace("\\\\", "").replace("\\\"", "");
    message.split('"').step_by(2).collect::<Vec<_>>().join("\"...\"")
}

pub(super) fn check_size(bytes: usize) -> Result<(), Error> {
    if bytes > MAX_DOCUMENT_BYTES {
        let problem = format!("{bytes} bytes is over the limit of {MAX_DOCUMENT_BYTES}");
        return Err(Error::invalid("the document", problem));
    }
    Ok(())
}

/// Somebody's text, safe and short enough to show in a message.
pub fn quoted(text: &str) -> String {
    let shown: String = text.chars().take(80).collect();
    format!("{shown:?}{}", if shown.len() < text.len() { "..." } else { "" })
}

/// A rule id, media type, method, domain or the like. These reach logs and XML.
pub(super) fn name(text: &str) -> Result<SmolStr, String> {
    let is_unfit = |letter: char| letter.is_control() || matches!(letter, '\u{fffe}' | '\u{ffff}');
    match text.trim() {
        "" => Err("must not be empty".into()),
        text if text.len() > MAX_NAME_BYTES => Err(format!("is over {MAX_NAME_BYTES} bytes long")),
        text if text.contains(is_unfit) => Err(format!("{} has a control character", quoted(text))),
        text => Ok(text.into()),
    }
}

/// A time without its offset would mean different moments on different servers.
pub(super) fn time(text: &str) -> Result<Timestamp, String> {
    text.parse().map_err(|_| {
        format!("{} is not a time with an offset, such as 2030-01-31T18:00:00Z", quoted(text))
    })
}

pub(super) fn period(from: Timestamp, until: Timestamp) -> Result<(Timestamp, Timestamp), String> {
    if until < from {
        return Err(format!("the period ends at {until}, before it starts at {from}"));
    }
    Ok((from, until))
}

/// Checks a rule set. An error comes with the index of the rule at fault.
pub(super) fn rule_set<Action>(rules: Vec<Rule<Action>>) -> Result<Rules<Action>, (usize, String)> {
    if rules.len() > MAX_RULES {
        return Err((MAX_RULES, format!("a rule set may have at most {MAX_RULES} rules")));
    }
    let mut ids = HashSet::with_capacity(rules.len());
    if let Some(at) = rules.iter().position(|rule| !ids.insert(&rule.id)) {
        return Err((at, format!("the id {} is used twice", quoted(&rules[at].id))));
    }
    Ok(Rules::new(rules))
}
