//! Finds the key and the line that a mistake in the settings belongs to.

use std::fmt;
use std::ops::Range;

use toml::de::{DeTable, DeValue};

use super::Invalid;

#[derive(Debug)]
pub struct Mistake {
    line: Option<usize>,
    pub(super) key: Option<String>,
    pub(super) problem: String,
}

impl Mistake {
    /// For a text that is not the operator's file.
    pub(super) fn without_line(self) -> Self {
        Self { line: None, ..self }
    }

    /// For one that was found in a text made from this one.
    pub(super) fn placed_in(self, text: &str) -> Self {
        match self.key {
            Some(key) => by_key(text, Invalid { key, problem: self.problem }),
            None => self.without_line(),
        }
    }
}

impl fmt::Display for Mistake {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(line) = self.line {
            write!(formatter, "line {line}: ")?;
        }
        if let Some(key) = &self.key {
            write!(formatter, "{key}: ")?;
        }
        formatter.write_str(&self.problem)
    }
}

/// A dotted key, and the text from its name to the end of its value.
struct Entry {
    key: String,
    span: Range<usize>,
}

/// Every key, each table ahead of what it holds.
fn entries(text: &str) -> Vec<Entry> {
    fn walk(table: &DeTable<'_>, prefix: &str, found: &mut Vec<Entry>) {
        for (name, value) in table {
            let key = format!("{prefix}{}", name.get_ref());
            let span = name.span().start..value.span().end.max(name.span().end);
            found.push(Entry { key: key.clone(), span });
            if let DeValue::Table(inner) = value.get_ref() {
                walk(inner, &format!("{key}."), found);
            }
        }
    }
    let mut found = Vec::new();
    walk(DeTable::parse_recoverable(text).0.get_ref(), "", &mut found);
    found
}

fn line_at(text: &str, offset: usize) -> usize {
    text.bytes().take(offset).filter(|&byte| byte == b'\n').count() + 1
}

pub(super) fn by_span(text: &str, error: &toml::de::Error) -> Mistake {
    let span = error.span();
    let overlaps = |entry: &Entry| {
        span.as_ref()
            .is_some_and(|span| entry.span.start < span.end && span.start <= entry.span.end)
    };
    Mistake {
        line: span.as_ref().map(|span| line_at(text, span.start)),
        key: entries(text).into_iter().rfind(overlaps).map(|entry| entry.key),
        problem: in_plain_words(error),
    }
}

/// serde speaks of Rust's types, and an operator knows TOML's.
pub(super) fn in_plain_words(error: &toml::de::Error) -> String {
    const ADDRESS: &str = "expected an IP address and a port, such as \"127.0.0.1:8080\"";
    const ENDINGS: [(&str, &str); 8] = [
        ("expected a sequence", "expected a list in [brackets]"),
        ("expected a string", "expected text in quotes"),
        ("expected a duration", "expected a duration such as \"30s\""),
        ("expected socket address", ADDRESS),
        ("invalid socket address syntax", ADDRESS),
        ("expected usize", "expected a whole number"),
        ("expected u64", "expected a whole number"),
        ("expected u32", "expected a whole number"),
    ];
    let text = error.message().replace("unknown field", "unknown key");
    let text = text.replace("unknown variant", "unknown value");
    let plain = |(theirs, ours): &(&str, &str)| Some(text.strip_suffix(*theirs)?.to_owned() + ours);
    ENDINGS.iter().find_map(plain).unwrap_or(text)
}

/// A key that the file lacks is blamed on the line of its table.
pub(super) fn by_key(text: &str, Invalid { key, problem }: Invalid) -> Mistake {
    let holds = |entry: &Entry| key == entry.key || key.starts_with(&format!("{}.", entry.key));
    let line = entries(text).into_iter().rfind(holds).map(|entry| line_at(text, entry.span.start));
    Mistake { line, key: Some(key), problem }
}
