//! Keeps a withheld identity out of a message (RFC 3323, RFC 5379).
//!
//! It happens in two steps. The owner's server marks the identity as private, leaving the network
//! what it needs to charge, bar and trace. The other party's server then hides that too.

use crate::numbering::Identity;
use crate::saved::saved;
use crate::sip::history::History;
use crate::sip::syntax::{self, Param, Params};
use crate::sip::{Address, Content, Headers, Name, Privacy, sdp};

pub const ANONYMOUS: &str = "sip:anonymous@anonymous.invalid";
pub const ANONYMOUS_FROM: &str = "\"Anonymous\" <sip:anonymous@anonymous.invalid>";
/// The spellings that are remembered of one party.
const MAX_SPELLINGS: usize = 8;
/// The last digits of a number, which its national and international spellings share.
const SHARED_DIGITS: usize = 7;

/// One party's withheld identity.
#[derive(Debug)]
pub struct Secret {
    pub(super) privacy: Privacy,
    /// In lower case. A header that we do not know is dropped if it holds one.
    spellings: Vec<Box<str>>,
}

saved!(Secret { privacy, spellings });

impl Secret {
    pub fn new(asked: Privacy, identity: Option<&Identity>) -> Box<Self> {
        let mut secret = Box::new(Self { privacy: Privacy::ID, spellings: Vec::new() });
        secret.ask(asked);
        identity.into_iter().for_each(|identity| secret.remember(identity));
        secret
    }

    pub fn remember(&mut self, identity: &Identity) {
        self.remember_user(identity.to_string().split([':', '@']).nth(1).unwrap_or(""));
    }

    pub(super) fn ask(&mut self, asked: Privacy) {
        self.privacy = self.privacy.with(asked).without(Privacy::NONE);
    }

    fn remember_user(&mut self, user: &str) {
        let user = syntax::unescape(Params::after(user).0).to_lowercase();
        let is_number = user.bytes().all(|byte| byte.is_ascii_digit() || b"+-.()".contains(&byte));
        let digits: String = user.chars().filter(char::is_ascii_digit).collect();
        let spelling =
            if is_number { &digits[digits.len().saturating_sub(SHARED_DIGITS)..] } else { &user };
        // A shorter one would match by chance.
        let telling = spelling.len() >= 3 && spelling != "anonymous";
        if telling
            && self.spellings.len() < MAX_SPELLINGS
            && !self.spellings.iter().any(|known| **known == *spelling)
        {
            self.spellings.push(spelling.into());
        }
    }

    fn is_in(&self, text: &str) -> bool {
        let text = syntax::unescape(text).to_lowercase();
        let joined: String = text.chars().filter(|letter| !" -.()".contains(*letter)).collect();
        self.spellings
            .iter()
            .any(|spelling| text.contains(&**spelling) || joined.contains(&**spelling))
    }

    /// Asks for privacy, and removes the identity from all but what the network reads.
    pub fn mark(&mut self, content: &mut Content<'_>) {
        self.ask(Privacy::of(content));
        self.privacy.apply(content);
        for asserted in content.addresses(Name::PAssertedIdentity) {
            self.remember_user(asserted.uri.user);
        }
        anonymise_from(content);
        History::edit(content, |entry| {
            if self.is_in(entry.as_str()) {
                entry.make_private();
            }
        });
        self.scrub(content);
    }

    /// Removes the identity from where a phone may mention it in passing.
    pub fn scrub(&self, content: &mut Content<'_>) {
        let all = self.privacy.has_any(Privacy::HEADER.with(Privacy::USER));
        content.retain(|name, value| match name {
            Name::PPreferredIdentity | Name::RemotePartyId | Name::ReplyTo => false,
            Name::CallInfo
            | Name::Organization
            | Name::Subject
            | Name::UserAgent
            | Name::Server
            | Name::InReplyTo => !all && !self.is_in(value),
            Name::Other
            | Name::AcceptContact
            | Name::ReferredBy
            | Name::AlertInfo
            | Name::Warning
            | Name::PCalledPartyId => !self.is_in(value),
            _ => true,
        });
        if let Some(contact) =
            content.address(Name::Contact).and_then(|old| self.plain_contact(&old))
        {
            content.set(Name::Contact, contact);
        }
        if let Some(description) = content.sdp().and_then(sdp::anonymous) {
            content.replace_sdp(&description);
        }
    }

    /// The Contact without the phone's IMEI and its user's name, unless it has neither.
    fn plain_contact(&self, contact: &Address<'_>) -> Option<String> {
        let tells = |param: &Param<'_>| {
            param.name.eq_ignore_ascii_case("+sip.instance") || self.is_in(param.value)
        };
        let uri = contact.uri.as_str();
        let front = match uri.split_once('@').filter(|_| self.is_in(contact.front)) {
            Some((_, host)) => format!("<sip:{host}>"),
            None if contact.params.iter().any(|param| tells(&param)) => format!("<{uri}>"),
            None => return None,
        };
        let features = contact.params.iter().filter(|param| !tells(param)).map(|param| param.text);
        Some([&*front].into_iter().chain(features).collect::<Vec<_>>().join(";"))
    }

    /// Removes the identity altogether. `Privacy: id` stays, so the phone can show "withheld".
    pub(super) fn hide(&mut self, content: &mut Content<'_>, keep_asserted: bool) {
        self.mark(content);
        Privacy::ID.apply(content);
        content.retain(|name, value| match name {
            Name::PAssertedIdentity => keep_asserted,
            Name::Identity
            | Name::IdentityInfo
            | Name::Geolocation
            | Name::PAccessNetworkInfo
            | Name::CellularNetworkInfo => false,
            // Not every S-CSCF removes the P-Served-User of the caller's own pass.
            Name::Reason | Name::PServedUser => !self.is_in(value),
            _ => true,
        });
        content.retain_values(Name::Diversion, |value| !self.is_in(value));
        hide_private_history(content, Privacy::default());
    }
}

pub(super) fn anonymise_from(content: &mut Content<'_>) {
    content.set(Name::From, ANONYMOUS_FROM);
}

/// Hides those who diverted the call, or were diverted to, and asked not to be named (RFC 7044
/// 10.1.2, RFC 5806 4).
pub(super) fn hide_private_history(content: &mut Content<'_>, asked: Privacy) {
    History::edit(content, |entry| {
        if entry.is_private() || asked.has_any(Privacy::HISTORY) {
            entry.readdress(ANONYMOUS);
        }
    });
    let is_public = |value: &str| {
        Params::after(value)
            .1
            .get("privacy")
            .is_none_or(|privacy| syntax::unquote(privacy).eq_ignore_ascii_case("off"))
    };
    content.retain_values(Name::Diversion, is_public);
}
