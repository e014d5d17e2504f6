//! Parsing within limits, and typed reading of elements with errors that give the line.

use std::fmt::Display;
use std::ops::RangeInclusive;
use std::str::FromStr;

use roxmltree::{Document, Node};

use super::names;
use crate::profile::Error;
use crate::profile::error::{self, quoted};
use crate::profile::words::Word;

const MAX_DEPTH: usize = 32;
const MAX_ATTRIBUTES: usize = 64;

/// What follows the XML declaration, which may name an encoding that the text no longer has.
pub fn without_declaration(text: &str) -> &str {
    let rest = text.trim_start_matches(['\u{feff}', ' ', '\t', '\r', '\n']).strip_prefix("<?xml");
    let rest = rest.filter(|rest| rest.starts_with(char::is_whitespace));
    rest.and_then(|rest| rest.split_once("?>")).map_or(text, |(_, rest)| rest)
}

pub fn parse(text: &str) -> Result<Document<'_>, Error> {
    error::check_size(text.len())?;
    let text = without_declaration(text);
    check_shape(text)?;
    Document::parse(text).map_err(|error| Error::invalid("not well-formed XML", error))
}

/// Our readers recurse into elements and the parser compares attributes pairwise, so both are
/// bounded first.
fn check_shape(text: &str) -> Result<(), Error> {
    let (mut at, mut depth) = (0, 0usize);
    while let Some(found) = text[at..].find('<') {
        at += found;
        let rest = &text[at..];
        let refuse = |problem: String| {
            let line = text[..at].matches('\n').count() + 1;
            Err(Error::invalid(format_args!("line {line}"), problem))
        };
        let opaque = [("<!--", "-->"), ("<![CDATA[", "]]>"), ("<?", "?>")];
        if let Some((open, close)) = opaque.into_iter().find(|it| rest.starts_with(it.0)) {
            at += rest[open.len()..].find(close).map_or(rest.len(), |end| open.len() + end);
            continue;
        }
        if rest.starts_with("<!") {
            return refuse("DTDs and entity declarations are not accepted".into());
        }
        let (length, attributes) = measure_tag(rest);
        if rest.starts_with("</") {
            depth = depth.saturating_sub(1);
        } else if depth == MAX_DEPTH {
            return refuse(format!("elements are nested more than {MAX_DEPTH} deep"));
        } else if attributes > MAX_ATTRIBUTES {
            return refuse(format!("an element has more than {MAX_ATTRIBUTES} attributes"));
        } else if !rest[..length].ends_with("/>") {
            depth += 1;
        }
        at += length;
    }
    Ok(())
}

/// The length of the tag that `text` starts with, and the number of its attributes.
pub fn measure_tag(text: &str) -> (usize, usize) {
    let (mut quote, mut attributes) = (None, 0);
    for (at, byte) in text.bytes().enumerate() {
        match (quote, byte) {
            (None, b'>') => return (at + 1, attributes),
            (None, b'"' | b'\'') => (quote, attributes) = (Some(byte), attributes + 1),
            (Some(open), _) if open == byte => quote = None,
            _ => {}
        }
    }
    (text.len(), attributes)
}

/// An element of a profile.
#[derive(Clone, Copy)]
pub struct Element<'a>(pub Node<'a, 'a>);

/// The text of an element or attribute, trimmed, and where it stands.
pub struct Text<'a> {
    element: Element<'a>,
    attribute: Option<&'a str>,
    pub text: String,
}

impl<'a> Element<'a> {
    /// Empty for an element of a foreign namespace, which is never taken for one of ours.
    pub fn name(self) -> &'a str {
        let name = self.0.tag_name();
        if names::is_standard(name.namespace()) { name.name() } else { "" }
    }

    pub fn error(self, problem: impl ToString) -> Error {
        let line = self.0.document().text_pos_at(self.0.range().start).row;
        Error::invalid(format_args!("line {line}, <{}>", self.0.tag_name().name()), problem)
    }

    pub fn children(self) -> impl Iterator<Item = Self> {
        self.0.children().filter(Node::is_element).map(Self)
    }

    pub fn all(self, name: &str) -> impl Iterator<Item = Self> {
        self.children().filter(move |child| child.name() == name)
    }

    /// The child that the schema allows only once.
    pub fn child(self, name: &str) -> Result<Option<Self>, Error> {
        only(self.all(name))
    }

    pub fn text(self) -> Text<'a> {
        let text: String =
            self.0.children().filter(Node::is_text).flat_map(|it| it.text()).collect();
        Text { element: self, attribute: None, text: text.trim().into() }
    }

    /// The text of a child. An empty element takes the schema's default, like a missing one.
    pub fn value(self, name: &str) -> Result<Option<Text<'a>>, Error> {
        Ok(self.child(name)?.map(Self::text).filter(|value| !value.text.is_empty()))
    }

    pub fn attribute(self, name: &str) -> Option<Text<'a>> {
        self.attribute_where(name, names::is_standard)
    }

    pub fn our_attribute(self, name: &str) -> Option<Text<'a>> {
        self.attribute_where(name, |namespace| namespace == Some(names::OURS))
    }

    pub fn required_attribute(self, name: &str) -> Result<Text<'a>, Error> {
        self.attribute(name).ok_or_else(|| self.error(format!("the attribute {name} is missing")))
    }

    fn attribute_where(self, name: &str, fits: fn(Option<&str>) -> bool) -> Option<Text<'a>> {
        let found = self.0.attributes().find(|it| it.name() == name && fits(it.namespace()))?;
        let (attribute, text) = (Some(found.name()), found.value().trim().into());
        Some(Text { element: self, attribute, text })
    }
}

pub fn only<'a>(mut all: impl Iterator<Item = Element<'a>>) -> Result<Option<Element<'a>>, Error> {
    match (all.next(), all.next()) {
        (_, Some(second)) => Err(second.error("may appear only once")),
        (first, None) => Ok(first),
    }
}

impl Text<'_> {
    pub fn parse<T, Problem: Display>(
        &self,
        parse: impl FnOnce(&str) -> Result<T, Problem>,
    ) -> Result<T, Error> {
        parse(&self.text).map_err(|problem| match self.attribute {
            Some(name) => self.element.error(format!("attribute {name}: {problem}")),
            None => self.element.error(problem),
        })
    }

    pub fn boolean(&self) -> Result<bool, Error> {
        self.parse(|text| match text {
            "true" | "1" => Ok(true),
            "false" | "0" => Ok(false),
            _ => Err(format!("{} is not true or false", quoted(text))),
        })
    }
}

pub fn flag(value: Option<Text<'_>>, default: bool) -> Result<bool, Error> {
    value.map_or(Ok(default), |value| value.boolean())
}

pub fn word<T: Word>(value: Option<Text<'_>>) -> Result<Option<T>, Error> {
    let parse = |text: &str| {
        let spelled = match text {
            "1" => "true",
            "0" => "false",
            other => other,
        };
        T::from_word(spelled)
            .ok_or_else(|| format!("{} is not one of {}", quoted(text), T::choices(T::xml_word)))
    };
    value.map(|value| value.parse(parse)).transpose()
}

pub fn number<T>(value: Option<Text<'_>>, range: RangeInclusive<T>) -> Result<Option<T>, Error>
where
    T: FromStr + PartialOrd + Display,
{
    let parse = |text: &str| {
        text.parse().ok().filter(|number| range.contains(number)).ok_or_else(|| {
            let (least, most) = (range.start(), range.end());
            format!("{} is not a whole number from {least} to {most}", quoted(text))
        })
    };
    value.map(|value| value.parse(parse)).transpose()
}
