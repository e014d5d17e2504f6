//! A subscriber's closed user groups (CUG): the subscription options of TS 24.654 4.3.1.

use std::fmt;
use std::ops::RangeInclusive;

use super::quoted;
use super::words::words;

const MAX_GROUPS: usize = 32;

/// Without a group the user is no member, and the two kinds of access mean nothing.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct ClosedGroups {
    pub groups: Vec<ClosedGroup>,
    /// The user takes calls from outside their groups.
    pub incoming_access: bool,
    /// The user makes calls to outside their groups.
    pub outgoing_access: Option<OutgoingAccess>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct ClosedGroup {
    /// What this user's phone calls the group.
    pub index: u16,
    pub interlock: Interlock,
    /// It is the group of a call that names none.
    pub preferential: bool,
    /// The calls within the group that this user may not have.
    pub barred: Option<WithinGroup>,
}

/// What networks call a group. No phone is to learn it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Interlock {
    pub network: u16,
    pub code: u16,
}

words! {
    OutgoingAccess {
        Permanent = "permanent",
        /// Only for the calls in which the phone asks for it.
        PerCall = "per-call",
    }
}

words! {
    WithinGroup {
        Incoming = "incoming",
        Outgoing = "outgoing",
    }
}

impl ClosedGroup {
    pub const INDEXES: RangeInclusive<u16> = 0..=32767;
}

impl ClosedGroups {
    pub fn with_interlock(&self, interlock: Interlock) -> Option<&ClosedGroup> {
        self.groups.iter().find(|group| group.interlock == interlock)
    }

    /// Refuses a list that would leave a call's group in doubt.
    pub fn check(&self) -> Result<(), String> {
        if self.groups.len() > MAX_GROUPS {
            return Err(format!("a user has at most {MAX_GROUPS} groups"));
        }
        for (at, group) in self.groups.iter().enumerate() {
            let (mut earlier, index) = (self.groups[..at].iter(), group.index);
            let clash = earlier.find_map(|other| match () {
                _ if other.index == index => Some("has the index of another"),
                _ if other.interlock == group.interlock => Some("has the interlock of another"),
                _ => (other.preferential && group.preferential).then_some("is preferential too"),
            });
            let is_useless = group.preferential && group.barred == Some(WithinGroup::Outgoing);
            let useless =
                is_useless.then_some("is preferential, but its outgoing calls are barred");
            if let Some(problem) = clash.or(useless) {
                return Err(format!("group {index} {problem}"));
            }
        }
        Ok(())
    }
}

impl Interlock {
    /// Each half is four hexadecimal digits (TS 29.163 7.5.10.1).
    pub fn from_halves(network: &str, code: &str) -> Option<Self> {
        let half = |text: &str| {
            let fits = text.len() == 4 && text.bytes().all(|byte| byte.is_ascii_hexdigit());
            u16::from_str_radix(text, 16).ok().filter(|_| fits)
        };
        Some(Self { network: half(network)?, code: half(code)? })
    }

    pub fn parse(text: &str) -> Result<Self, String> {
        let halves = text.split_once(':');
        halves
            .and_then(|(network, code)| Self::from_halves(network, code))
            .ok_or_else(|| format!("{} is not an interlock code such as 0310:1A2B", quoted(text)))
    }
}

impl fmt::Display for Interlock {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{:04X}:{:04X}", self.network, self.code)
    }
}
