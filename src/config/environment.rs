//! Settings from the environment: `MMTEL_SIP__DOMAIN` is `sip.domain`, and overrides the file.
//!
//! One underscore could not tell `ut.tls.key` from `ut.tls_key`. It would also claim the variables
//! that Kubernetes makes for a service called "mmtel-sip".

use std::ffi::OsString;

use toml::{Table, Value};

use super::locate::{Mistake, in_plain_words};
use super::{Config, Error};

const PREFIX: &str = "MMTEL_";
const DOT: &str = "__";
/// No key lies deeper, and each level is a level of recursion.
const MAX_DEPTH: usize = 8;

/// In the order of their names, so a whole table comes before a key of it.
#[derive(Default)]
pub struct Environment(Vec<Variable>);

struct Variable {
    name: String,
    key: String,
    value: Value,
}

impl Environment {
    pub fn new(all: impl IntoIterator<Item = (OsString, OsString)>) -> Result<Self, Error> {
        let mut variables = Vec::new();
        for (name, text) in all {
            let Some(name) = name.to_str() else { continue };
            let Some(rest) = name.strip_prefix(PREFIX).map(str::to_lowercase) else { continue };
            let refuse = |problem| Error::Variable(name.into(), problem);
            if !rest.contains(DOT) {
                match meant(&rest) {
                    Some(key) => return Err(refuse(format!("write it {}", name_of(&key)))),
                    None => continue,
                }
            }
            let key = rest.replace(DOT, ".");
            if key.split('.').count() > MAX_DEPTH {
                return Err(refuse("no key has so many parts".into()));
            }
            let text = text.into_string().map_err(|_| refuse("is not UTF-8".into()))?;
            let value = value(&key, &text).map_err(refuse)?;
            variables.push(Variable { name: name.into(), key, value });
        }
        variables.sort_by(|one, other| one.name.cmp(&other.name));
        Ok(Self(variables))
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn names(&self) -> Vec<&str> {
        self.0.iter().map(|variable| variable.name.as_str()).collect()
    }

    pub fn lay_over(&self, file: &mut Table) {
        for Variable { key, value, .. } in &self.0 {
            set(file, key, value.clone());
        }
    }

    /// The variable that set the key at fault, or what is in it, or a key that it has to suit.
    pub(super) fn blame(&self, mistake: &Mistake) -> Option<&str> {
        let at_fault = mistake.key.as_deref().unwrap_or_default();
        let find = |test: &dyn Fn(&str) -> bool| self.0.iter().rfind(|it| test(&it.key));
        let incomplete = mistake.problem.starts_with("missing");
        find(&|key| holds(key, at_fault))
            .or_else(|| find(&|key| incomplete && holds(at_fault, key)))
            .or_else(|| find(&|key| mistake.problem.contains(key)))
            .map(|variable| variable.name.as_str())
    }
}

fn holds(outer: &str, key: &str) -> bool {
    key.strip_prefix(outer).is_some_and(|rest| rest.is_empty() || rest.starts_with('.'))
}

fn name_of(key: &str) -> String {
    format!("{PREFIX}{}", key.to_uppercase().replace('.', DOT))
}

fn set(table: &mut Table, key: &str, value: Value) {
    let Some((outer, rest)) = key.split_once('.') else {
        table.insert(key.into(), value);
        return;
    };
    let mut inner = table.remove(outer).and_then(|it| it.try_into().ok()).unwrap_or_default();
    set(&mut inner, rest, value);
    table.insert(outer.into(), inner.into());
}

/// Why the key cannot take this value. Whether its table is complete shows only later.
fn objection(key: &str, value: &Value) -> Option<String> {
    let mut alone = Table::new();
    set(&mut alone, key, value.clone());
    let problem = in_plain_words(&alone.try_into::<Config>().err()?);
    (!problem.starts_with("missing field")).then_some(problem)
}

/// A variable has no type: `43` is text as a dial code, a number as a limit, and a list of one as
/// the emergency numbers. So this is the first reading that the key takes.
fn value(key: &str, text: &str) -> Result<Value, String> {
    let toml = |text: &str| text.trim().parse::<Value>().ok();
    let items = || text.split(',').map(str::trim).filter(|item| !item.is_empty());
    let is_spelt_out = text.trim_start().starts_with(['[', '{']) && toml(text).is_some();
    let lists = [
        Some(items().collect::<Vec<_>>().into()),
        items().map(toml).collect::<Option<Vec<_>>>().map(Value::from),
    ];
    // serde would also fill a table from a list, by position.
    let is_table = objection(key, &Table::new().into()).is_none();
    let lists = lists.into_iter().filter(|_| !is_spelt_out && !is_table);
    let mut problems = Vec::new();
    for reading in [Some(text.into()), toml(text)].into_iter().chain(lists).flatten() {
        match objection(key, &reading) {
            None => return Ok(reading),
            Some(problem) => problems.push(problem),
        }
    }
    if is_spelt_out {
        problems.reverse();
    }
    let has_the_type = problems.iter().find(|problem| !problem.starts_with("invalid type"));
    Err(format!("{key}: {}", has_the_type.or(problems.first()).map_or("", String::as_str)))
}

/// The key that a name with single underscores spells, if it spells one.
fn meant(name: &str) -> Option<String> {
    let is_known = |key: &String| {
        let problem = objection(key, &Value::Float(f64::NAN));
        problem.is_none_or(|problem| !problem.starts_with("unknown key"))
    };
    let split = |(at, _)| format!("{}.{}", &name[..at], &name[at + 1..]);
    name.match_indices('_').map(split).find(is_known)
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;
    use crate::config::Source;

    fn environment(variables: &[(&str, &str)]) -> Result<Environment, Error> {
        Environment::new(variables.iter().map(|&(name, text)| (name.into(), text.into())))
    }

    /// With `FILE` for the file's name in a complaint.
    fn open(text: &str, variables: &[(&str, &str)]) -> Result<Config, String> {
        let file = tempfile::NamedTempFile::new().unwrap();
        fs::write(&file, text).unwrap();
        let opened =
            environment(variables).and_then(|it| Source::new(Some(file.path().into()), it));
        let name = file.path().to_str().unwrap();
        opened.map(|(_, config)| config).map_err(|error| error.to_string().replace(name, "FILE"))
    }

    /// As somebody would type it in a shell.
    fn plain(value: &Value) -> String {
        match value {
            Value::String(text) => text.clone(),
            Value::Array(items) => items.iter().map(plain).collect::<Vec<_>>().join(","),
            other => other.to_string(),
        }
    }

    #[test]
    fn every_key_of_the_sample_is_read_from_its_variable_as_from_the_file() {
        let (mut heading, mut count) = (String::new(), 0);
        let sample =
            include_str!("../../config/mmtel.toml").replace("[\n", "[").replace(",\n", ",");
        for line in sample.lines().map(|line| line.trim_start_matches("# ")) {
            let Some((name, value)) = line.parse::<Table>().ok().into_iter().flatten().next()
            else {
                continue;
            };
            if line.starts_with('[') {
                heading = line.trim_matches(['[', ']']).into();
                continue;
            }
            // The names in a map keep their case and their dots, so it is given whole.
            let (key, value) = match name.contains('.') {
                true => (heading.clone(), Table::from_iter([(name, value)]).into()),
                false => (format!("{heading}.{name}"), value),
            };
            // Its tokens are made unusable, so that nobody keeps them.
            let value = if key.ends_with("token") { "secret".into() } else { value };
            let read = environment(&[(&name_of(&key), &plain(&value))]).unwrap();
            assert_eq!((&read.0[0].key, &read.0[0].value), (&key, &value));
            count += 1;
        }
        assert!(count > 150, "{count}");
    }

    #[test]
    fn a_variable_overrides_its_key_and_leaves_the_rest_of_the_table() {
        let variables = [
            ("MMTEL_SIP__WORKERS", "3"),
            ("MMTEL_SIP__TRUSTED", "[\"192.0.2.0/24\"]"),
            ("MMTEL_ADMIN__TOKEN", "1234"),
            ("MMTEL_NUMBERING__EMERGENCY", "5555"),
            ("MMTEL_SH__PEERS", "hss1:3868, hss2:3868"),
            ("MMTEL_ADMIN", "for the commands"),
            ("MMTEL_SIP_SERVICE_HOST", "from Kubernetes"),
        ];
        let file = "sip = { workers = 0, domain = 'a.example' }\nadmin.listen = '[::]:8080'";
        let config = open(file, &variables).unwrap();
        assert_eq!((config.sip.workers, &*config.sip.domain), (Some(3), "a.example"));
        assert_eq!((config.sip.trusted.len(), config.sh.unwrap().peers.len()), (1, 2));
    }

    #[test]
    fn a_mistake_names_its_variable_or_else_its_line() {
        for (file, name, text, expected) in [
            ("", "MMTEL_SIP__WORKER", "2", "MMTEL_SIP__WORKER: sip.worker: unknown key `worker`"),
            ("", "MMTEL_SIPP__T1", "2s", "MMTEL_SIPP__T1: sipp.t1: unknown key `sipp`"),
            ("", "MMTEL_SIP__WORKERS", "two", "MMTEL_SIP__WORKERS: sip.workers: invalid type: str"),
            ("sip.workers = 1", "MMTEL_SIP__WORKERS", "0", "MMTEL_SIP__WORKERS: sip.workers: must"),
            ("", "MMTEL_SIP__TRUSTED", "::1,x", "MMTEL_SIP__TRUSTED: sip.trusted: \"x\""),
            ("", "MMTEL_ADMIN__TOKEN", "", "MMTEL_ADMIN__TOKEN: admin.token: expected 1 to"),
            ("", "MMTEL_UT__TLS", "a,b", "MMTEL_UT__TLS: ut.tls: invalid type"),
            ("", "MMTEL_TLS__KEY", "k", "MMTEL_TLS__KEY: tls: missing field `certificate`"),
            ("", "MMTEL_SELF_SERVICE_MAX_RULES", "9", "write it MMTEL_SELF_SERVICE__MAX_RULES"),
            ("completion.t7 = '1h'", "MMTEL_COMPLETION__T3", "2h", "__T3: completion.t7: must be"),
            ("\n\nsip.t1 = 1", "MMTEL_SIP__WORKERS", "1", "FILE: line 3: sip.t1: invalid type"),
            ("\nsip.t1 = ", "MMTEL_SIP__T1", "1s", "FILE: line 2: "),
        ] {
            let found = open(file, &[(name, text)]).map(drop).unwrap_err();
            assert!(found.contains(expected), "{name}={text} gave {found:?}");
        }
    }
}
