//! A public identity in the one spelling that all its other spellings share.

use crate::saved::{Reader, Saved, Writer};
use std::fmt;
use std::sync::Arc;

/// A global number, or a URI without parameters. [`super::Plan`] makes them.
#[derive(Clone, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Identity(Form);

#[derive(Clone, PartialEq, Eq, Hash, PartialOrd, Ord)]
enum Form {
    /// The digits after the plus. No country code starts with 0, so none is lost.
    Global(u64),
    /// A SIP address, a service URN, or a local number with its context.
    Other(Arc<str>),
}

/// E.164 allows 15, but some countries' direct-dial numbers run longer.
const MOST_DIGITS: u32 = 19;

/// RFC 3966 `visual-separator`.
pub(super) fn is_separator(byte: u8) -> bool {
    matches!(byte, b'-' | b'.' | b'(' | b')')
}

impl Identity {
    /// The number that `digits` spell after a plus, visual separators aside.
    pub(super) fn global(digits: &str) -> Option<Self> {
        let (mut number, mut count) = (0u64, 0);
        for byte in digits.bytes().filter(|byte| !is_separator(*byte)) {
            if !byte.is_ascii_digit() || count == MOST_DIGITS || (count, byte) == (0, b'0') {
                return None;
            }
            (number, count) = (number * 10 + u64::from(byte - b'0'), count + 1);
        }
        (count > 0).then_some(Self(Form::Global(number)))
    }

    pub(super) fn other(uri: &str) -> Self {
        Self(Form::Other(uri.into()))
    }

    /// Reads back what `Display` wrote, whatever the numbering plan has become since.
    pub fn from_stored(uri: &str) -> Self {
        uri.strip_prefix("tel:+").and_then(Self::global).unwrap_or_else(|| Self::other(uri))
    }

    /// The digits of a global number, country code first.
    pub fn number(&self) -> Option<u64> {
        match self.0 {
            Form::Global(number) => Some(number),
            Form::Other(_) => None,
        }
    }

    /// As a person would type it: `+15550100` for a number, otherwise the URI.
    pub fn short(&self) -> String {
        match &self.0 {
            Form::Global(number) => format!("+{number}"),
            Form::Other(uri) => uri.to_string(),
        }
    }

    /// For logs: the start and end of the user stay, which is enough to follow a call.
    pub fn masked(&self) -> impl fmt::Display + '_ {
        fmt::from_fn(move |formatter| {
            let uri = self.to_string();
            let start = uri.find(':').map_or(0, |colon| colon + 1);
            let end = uri.find('@').or(uri.find(";phone-context")).unwrap_or(uri.len());
            let count = uri[start..end].chars().count();
            let (head, tail) = match count {
                0..=3 => (0, 0),
                4..=7 => (1, 0),
                _ => (3, 2),
            };
            let shown = |(at, letter)| if at < head || at >= count - tail { letter } else { '*' };
            let user: String = uri[start..end].chars().enumerate().map(shown).collect();
            write!(formatter, "{}{user}{}", &uri[..start], &uri[end..])
        })
    }
}

/// A URI that is safe in a header.
impl fmt::Display for Identity {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0 {
            Form::Global(number) => write!(formatter, "tel:+{number}"),
            Form::Other(uri) => formatter.write_str(uri),
        }
    }
}

/// No global number is 0.
impl Saved for Identity {
    fn save(&self, out: &mut Writer<'_>) {
        out.number(self.number().unwrap_or(0));
        if let Form::Other(uri) = &self.0 {
            out.text(uri);
        }
    }

    fn load(from: &mut Reader<'_>) -> Option<Self> {
        match from.number()? {
            0 => from.text().map(Self::other),
            number => Some(Self(Form::Global(number))),
        }
    }
}

impl serde::Serialize for Identity {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> serde::Deserialize<'de> for Identity {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer).map(|uri| Self::from_stored(&uri))
    }
}

impl fmt::Debug for Identity {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, formatter)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_identity_is_two_words() {
        assert_eq!(size_of::<Identity>(), 16);
    }

    #[test]
    fn masking_hides_the_middle_of_the_user() {
        let masked = |uri| Identity::from_stored(uri).masked().to_string();
        assert_eq!(masked("tel:+15550100"), "tel:+15****00");
        assert_eq!(masked("sip:alice@example.net"), "sip:a****@example.net");
        assert_eq!(masked("sip:bob@example.net"), "sip:***@example.net");
    }

    #[test]
    fn only_digits_that_fit_are_a_global_number() {
        assert_eq!(Identity::global("1-(555).0100").unwrap().number(), Some(15550100));
        for digits in ["", "-", "0123", "1a", "12345678901234567890"] {
            assert_eq!(Identity::global(digits), None, "{digits}");
        }
    }
}
