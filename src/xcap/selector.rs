//! Node selectors (RFC 4825 6.3) and their namespace bindings (6.4).

use super::{Error, Usage};
use crate::profile::quoted;
use crate::sip::syntax::{number, unescape};

const MAX_BYTES: usize = 4096;
const MAX_STEPS: usize = 32;
const MAX_BINDINGS: usize = 16;

#[derive(Clone, Debug, PartialEq)]
pub struct Selector {
    pub(super) usage: &'static Usage,
    /// At least one.
    pub(super) steps: Vec<Step>,
    pub terminal: Terminal,
    /// Prefixes and their namespaces. The last mention of a prefix counts.
    pub(super) bindings: Vec<(String, String)>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Terminal {
    Element,
    Attribute(Name),
    Namespaces,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Name {
    /// `None` for the usage's own namespaces.
    pub(super) foreign: Option<String>,
    pub(super) local: String,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Step {
    /// `None` is the wildcard.
    pub name: Option<Name>,
    /// The first is 1.
    pub position: Option<usize>,
    pub attribute: Option<(Name, String)>,
}

impl Selector {
    /// `selector` and `query` are as they stand in the URI, percent-encoded.
    pub fn parse(selector: &[u8], query: &[u8], usage: &'static Usage) -> Result<Self, Error> {
        let (text, bindings) = (decoded(selector)?, bindings(&decoded(query)?, usage)?);
        let mut parsed = Self { usage, steps: Vec::new(), terminal: Terminal::Element, bindings };
        let mut rest = text.as_str();
        loop {
            if parsed.steps.len() == MAX_STEPS {
                return Err(bad(format!("the node selector has more than {MAX_STEPS} steps")));
            }
            let step = parsed.step(&mut rest)?;
            parsed.steps.push(step);
            if rest.is_empty() {
                return Ok(parsed);
            }
            rest = rest.strip_prefix('/').ok_or_else(|| unknown(rest))?;
            if let Some(name) = rest.strip_prefix('@') {
                return Ok(Self { terminal: Terminal::Attribute(parsed.name(name)?), ..parsed });
            } else if rest == "namespace::*" {
                return Ok(Self { terminal: Terminal::Namespaces, ..parsed });
            }
        }
    }

    fn step(&self, rest: &mut &str) -> Result<Step, Error> {
        let (name, mut after) = rest.split_at(rest.find(['/', '[']).unwrap_or(rest.len()));
        let name = (name != "*").then(|| self.name(name)).transpose()?;
        let mut step = Step { name, position: None, attribute: None };
        if let Some((digits, more)) = after.strip_prefix('[').and_then(|it| it.split_once(']'))
            && let Some(position) = number(digits)
        {
            (step.position, after) = (Some(position), more);
        }
        if let Some(test) = after.strip_prefix("[@") {
            let split = || {
                let (name, value) = test.split_once('=')?;
                let quote = value.chars().next().filter(|quote| "\"'".contains(*quote))?;
                let (value, more) = value.split_at(value[1..].find(quote)? + 2);
                Some((name, attribute_value(value)?, more.strip_prefix(']')?))
            };
            let (name, value, more) = split().ok_or_else(|| unknown(after))?;
            (step.attribute, after) = (Some((self.name(name)?, value)), more);
        }
        *rest = after;
        Ok(step)
    }

    fn name(&self, text: &str) -> Result<Name, Error> {
        let (prefix, local) = text.split_once(':').map_or((None, text), |it| (Some(it.0), it.1));
        if !is_name(local) || prefix.is_some_and(|prefix| !is_name(prefix)) {
            return Err(unknown(text));
        }
        let namespace = |prefix| {
            let bound = self.bindings.iter().rfind(|binding| binding.0 == prefix);
            bound.ok_or_else(|| bad(format!("no xmlns() binds the prefix {}", quoted(prefix))))
        };
        let namespace = prefix.map(namespace).transpose()?.map(|binding| binding.1.clone());
        let foreign = namespace.filter(|namespace| !self.usage.owns(Some(namespace)));
        Ok(Name { foreign, local: local.into() })
    }
}

fn bad(phrase: impl Into<String>) -> Error {
    Error::BadRequest(phrase.into())
}

/// What is not in the grammar is an extension selector, which gets 404 (RFC 4825 8).
fn unknown(text: &str) -> Error {
    Error::NotFound(format!("the node selector is not understood at {}", quoted(text)))
}

fn decoded(bytes: &[u8]) -> Result<String, Error> {
    if bytes.len() > MAX_BYTES {
        return Err(bad(format!("the node selector or its query is over {MAX_BYTES} bytes long")));
    }
    let text = unescape(&String::from_utf8_lossy(bytes)).into_owned();
    if text.contains(char::REPLACEMENT_CHARACTER) {
        return Err(bad("the node selector or its query is not UTF-8"));
    }
    Ok(text)
}

fn is_name(text: &str) -> bool {
    text.starts_with(|first: char| first.is_alphabetic() || first == '_')
        && text.chars().all(|letter| letter.is_alphanumeric() || "-._".contains(letter))
}

/// What an XML `AttValue`, quotes included, stands for.
pub(super) fn attribute_value(text: &str) -> Option<String> {
    let quote = text.chars().next().filter(|quote| "\"'".contains(*quote))?;
    text[1..].strip_suffix(quote).filter(|inside| !inside.contains(quote))?;
    let element = format!("<a v={text}/>");
    Some(roxmltree::Document::parse(&element).ok()?.root_element().attribute("v")?.into())
}

/// The query is an XPointer. Its parts of other schemes than `xmlns` are passed over.
fn bindings(query: &str, usage: &Usage) -> Result<Vec<(String, String)>, Error> {
    let malformed = || bad("the query is not like xmlns(prefix=namespace)");
    let mut all: Vec<_> = usage.namespaces.iter().map(|it| (it.0.into(), it.1.into())).collect();
    let mut rest = query.trim();
    while !rest.is_empty() {
        let (scheme, after) = rest.split_once('(').ok_or_else(malformed)?;
        let (data, more) = scheme_data(after).ok_or_else(malformed)?;
        rest = more.trim_start();
        if scheme == "xmlns" {
            let (prefix, namespace) = data.split_once('=').ok_or_else(malformed)?;
            let (prefix, namespace) = (prefix.trim(), namespace.trim());
            if !is_name(prefix) || prefix.starts_with("xml") || namespace.is_empty() {
                return Err(malformed());
            } else if all.len() == usage.namespaces.len() + MAX_BINDINGS {
                return Err(bad(format!("the query has more than {MAX_BINDINGS} bindings")));
            }
            all.push((prefix.into(), namespace.into()));
        }
    }
    Ok(all)
}

/// Up to the bracket that closes the part, with its circumflex escapes undone; and what follows.
fn scheme_data(text: &str) -> Option<(String, &str)> {
    let (mut data, mut depth, mut letters) = (String::new(), 0usize, text.chars());
    loop {
        let letter = letters.next()?;
        match letter {
            ')' if depth == 0 => return Some((data, letters.as_str())),
            ')' => depth -= 1,
            '(' => depth += 1,
            _ => {}
        }
        data.push(if letter == '^' { letters.next()? } else { letter });
    }
}
