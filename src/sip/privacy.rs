//! The Privacy header (RFC 3323, RFC 3325, RFC 7044) as a set.

use super::{Content, Headers, Name};
use crate::saved::saved;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Deserialize, serde::Serialize)]
pub struct Privacy(u8);

saved!(Privacy(_));

/// The order is part of stored formats.
const WORDS: [&str; 7] = ["id", "header", "user", "session", "history", "critical", "none"];

impl Privacy {
    pub const ID: Self = Self(1);
    pub const HEADER: Self = Self(2);
    pub const USER: Self = Self(4);
    pub const HISTORY: Self = Self(16);
    pub const NONE: Self = Self(64);
    /// Each value that asks for the sender's identity to be withheld.
    pub const WITHHOLDING: Self = Self::ID.with(Self::HEADER).with(Self::USER);

    pub fn of(message: &impl Headers) -> Self {
        let words = message.lines(Name::Privacy).flat_map(|line| line.split([';', ',']));
        let place = |word: &str| {
            WORDS.iter().position(|known| word.trim_ascii().eq_ignore_ascii_case(known))
        };
        Self(words.filter_map(place).fold(0, |set, place| set | 1 << place))
    }

    pub const fn with(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    pub const fn without(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }

    pub const fn has_any(self, other: Self) -> bool {
        self.0 & other.0 != 0
    }

    pub const fn withholds(self) -> bool {
        self.has_any(Self::WITHHOLDING)
    }

    /// Makes this the content's Privacy. A header that already says so stays as it came.
    pub fn apply(self, content: &mut Content<'_>) {
        if Self::of(content) == self {
            return;
        }
        let words = WORDS.iter().enumerate().filter(|(place, _)| self.0 & 1 << place != 0);
        match words.map(|(_, word)| *word).collect::<Vec<_>>().join(";") {
            text if text.is_empty() => content.remove(Name::Privacy),
            text => content.set(Name::Privacy, text),
        }
    }
}
