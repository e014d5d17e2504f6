//! The home network's numbering plan: from any spelling to one identity, and what kind it is.

use std::fmt::Write;

use super::country::{self, Region};
use super::identity::is_separator;
use super::location::mobile_network;
use super::settings::is_digits;
use super::{Country, Identity, Location, Settings, emergency, mobile_codes};
use crate::sip::{Scheme, Uri, syntax};

/// The longest number or URI that a person or a profile may give.
const LONGEST_ADDRESS: usize = 512;

#[derive(Clone, Debug)]
pub struct Plan {
    pub(super) settings: Settings,
    domain: String,
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{text:?} {reason}")]
pub struct BadAddress {
    text: String,
    reason: &'static str,
}

impl BadAddress {
    fn new(text: &str, reason: &'static str) -> Self {
        Self { text: text.chars().take(80).collect(), reason }
    }
}

/// The plan of the default configuration.
impl Default for Plan {
    fn default() -> Self {
        Self::new(&Settings::default(), "ims.example.net")
    }
}

impl Plan {
    pub fn new(settings: &Settings, domain: &str) -> Self {
        Self { settings: settings.clone(), domain: domain.to_ascii_lowercase() }
    }

    /// Loads the countries' data now, so that the first call that needs it does not wait.
    pub fn prepare(&self) {
        if let Some(digits) = self.home().region().and_then(|home| home.globalise("2345678901")) {
            self.is_international(&Identity::from_stored(&format!("tel:+{digits}")), self.home());
        }
    }

    pub fn home(&self) -> Country {
        self.settings.country
    }

    pub fn domain(&self) -> &str {
        &self.domain
    }

    /// Whom a URI names, with national numbers read as in the home country.
    pub fn identity(&self, uri: &Uri<'_>) -> Identity {
        self.dialled(uri, Location::Home)
    }

    /// Whom a user at `location` means by a URI.
    pub fn dialled(&self, uri: &Uri<'_>, location: Location) -> Identity {
        if matches!(uri.scheme, Scheme::Urn | Scheme::Other) {
            return Identity::other(&uri.as_str().to_ascii_lowercase());
        }
        if let Some(global) = uri.user.strip_prefix('+').and_then(Identity::global) {
            return global;
        }
        let (user, params) = uri.subscriber();
        let user = syntax::unescape(user);
        let user = without_post_dial(&user);
        if let Some(global) = user.strip_prefix('+').and_then(Identity::global) {
            return global;
        }
        // Some phones put the context among the parameters of the SIP URI.
        let context = params.get("phone-context").or_else(|| uri.param("phone-context"));
        let digits = without_separators(user);
        let is_number = uri.scheme == Scheme::Tel
            || context.is_some()
            || uri.params.is("user", "phone")
            || uri.params.is("user", "dialstring")
            || self.is_home_network(uri.host) && is_digits(user) && !mobile_codes::is_imsi(user);
        if uri.scheme == Scheme::Tel && digits.is_empty() {
            return Identity::other(&uri.base().to_ascii_lowercase());
        } else if uri.scheme == Scheme::Tel || is_number && is_dial_string(&digits) {
            return self.local(&digits, context.map(syntax::unescape).as_deref(), location);
        }
        let mut address = String::from("sip:");
        if !uri.user.is_empty() {
            push_escaped(&mut address, &syntax::unescape(uri.user));
            address.push('@');
        }
        address.extend(uri.host.chars().map(|letter| letter.to_ascii_lowercase()));
        Identity::other(&address)
    }

    /// A number without a plus, read in its `phone-context` (RFC 3966 5.1.5, TS 24.229 7.2A.10).
    fn local(&self, digits: &str, context: Option<&str>, location: Location) -> Identity {
        let here = self.country_at(location).region();
        let (region, area) = match context {
            None => (here, String::new()),
            Some(context) if context.starts_with('+') => {
                match country::split(&without_separators(&context[1..])) {
                    Some((regions, area)) => (regions.first().copied(), area.to_owned()),
                    None => (None, String::new()),
                }
            }
            Some(context) => (self.region_of_domain(context, here), String::new()),
        };
        let global = region.filter(|_| is_digits(digits)).and_then(|region| {
            let within_area = format!("{area}{digits}");
            if !area.is_empty() && region.has_shape(&within_area) {
                return Some(format!("{}{within_area}", region.code()));
            }
            // An area code is no part of a short code, but completes an unlisted number.
            let short = !area.is_empty() && within_area.len() >= 7 && digits.len() > 3;
            region
                .globalise(digits)
                .or_else(|| short.then(|| format!("{}{within_area}", region.code())))
        });
        global.as_deref().and_then(Identity::global).unwrap_or_else(|| {
            let mut uri = String::from("tel:");
            push_escaped(&mut uri, digits);
            Identity::other(&format!("{uri};phone-context={}", self.domain))
        })
    }

    /// The home domain itself marks a home-local number. A geo-local one has labels before it:
    /// `<MCC>.<MNC>.eps` or an access type.
    fn region_of_domain(
        &self,
        context: &str,
        here: Option<&'static Region>,
    ) -> Option<&'static Region> {
        if self.is_home_network(context) {
            return self.home().region();
        }
        let first = context.split('.').next().filter(|label| label.len() == 3);
        let is_geo_local = context.to_ascii_lowercase().ends_with(&self.domain);
        let code = if is_geo_local { first } else { mobile_network(context).map(|codes| codes.0) };
        code.and_then(mobile_codes::country).map_or(here, Country::region)
    }

    /// Whom a person means by a number, a URI or `user@host`.
    pub fn parse(&self, text: &str) -> Result<Identity, BadAddress> {
        let text = text.trim();
        if text.len() > LONGEST_ADDRESS {
            return Err(BadAddress::new(text, "is longer than 512 bytes"));
        }
        if !text.contains([':', '@']) {
            return self.parse_number(text);
        }
        let with_scheme = if text.contains(':') { text.into() } else { format!("sip:{text}") };
        let uri = Uri::parse(&with_scheme).filter(|uri| uri.scheme != Scheme::Other);
        let uri = uri.ok_or_else(|| BadAddress::new(text, "is not a valid sip or tel URI"))?;
        let identity = self.identity(&uri);
        let is_number = || is_dial_string(&without_separators(&syntax::unescape(uri.user)));
        if uri.scheme == Scheme::Tel && identity.number().is_none() && !is_number() {
            return Err(BadAddress::new(text, "does not hold a telephone number"));
        }
        Ok(identity)
    }

    fn parse_number(&self, text: &str) -> Result<Identity, BadAddress> {
        let bad = |reason| BadAddress::new(text, reason);
        // In "+44 (0)20 7946 0000" the bracketed prefix is for national dialling only.
        let text = if text.starts_with('+') { &text.replacen("(0)", "", 1) } else { text };
        let is_decoration = |letter: char| {
            letter.is_whitespace()
                || "-.()/".contains(letter)
                // Dashes, and the direction marks that come with a number copied from a phone.
                || matches!(letter, '\u{200e}'..='\u{2015}' | '\u{202a}'..='\u{202e}')
        };
        let digits: String =
            text.chars().map(narrow).filter(|letter| !is_decoration(*letter)).collect();
        if let Some(digits) = digits.strip_prefix('+') {
            return Identity::global(digits).ok_or_else(|| {
                bad("is not a number: a plus is followed by a country code, and at most 19 digits")
            });
        }
        // A spreadsheet works "+1-555-0100" out as -654.
        if !is_dial_string(&digits) || text.starts_with('-') {
            return Err(bad("is not a number such as +15550100, or a sip or tel URI"));
        }
        let national = self.local(&digits, None, Location::Home);
        let Some(number) = national.number() else { return Ok(national) };
        // Spreadsheets drop the plus. Such a number is safe to restore only if it cannot be meant
        // as a national one.
        if country::is_plausible(&number.to_string()) || !country::is_plausible(&digits) {
            return Ok(national);
        }
        let code = self.home().region().map(|home| home.code().to_string());
        if digits.len() > 10 || code.is_some_and(|code| digits.starts_with(&code)) {
            return Identity::global(&digits).ok_or_else(|| bad("has too many digits"));
        }
        if digits.len() <= 7 {
            return Ok(national);
        }
        Err(bad("is no number of the home country: write it with a plus and its country code"))
    }

    /// Whether a request to `uri` is an emergency call for a user at `location`.
    pub fn is_emergency(&self, uri: &Uri<'_>, location: Location) -> bool {
        if uri.scheme == Scheme::Urn {
            let service = uri.user.split('.').next().unwrap_or_default();
            return service.eq_ignore_ascii_case("service:sos");
        }
        if uri.user.starts_with('+') || uri.scheme == Scheme::Other {
            return false;
        }
        let digits = without_separators(&syntax::unescape(uri.subscriber().0));
        let is_listed = emergency::is_listed(&digits, self.home())
            || emergency::is_listed(&digits, self.country_at(location))
            || self.settings.emergency.iter().any(|number| number.0 == digits);
        // A long context makes the same digits the end of an ordinary number.
        is_listed && self.dialled(uri, location).number().is_none()
    }

    /// The country of a global number. Where countries share a code and none lists the number, it
    /// is the home country if that is one of them, and otherwise the largest.
    pub fn country_of(&self, identity: &Identity) -> Option<Country> {
        country_near(&identity.number()?.to_string(), self.home())
    }

    /// Whether a call from the country `from` leaves it. Only a global number can.
    pub fn is_international(&self, identity: &Identity, from: Country) -> bool {
        let Some(number) = identity.number() else { return false };
        country_near(&number.to_string(), from) != Some(from)
    }

    /// Whether the number is in a premium-rate range of its country, or in the universal one.
    pub fn is_premium_rate(&self, identity: &Identity) -> bool {
        let Some(digits) = identity.number().map(|number| number.to_string()) else { return false };
        let region = self.country_of(identity).and_then(Country::region);
        match region.zip(country::split(&digits)) {
            Some((region, (_, national))) => region.is_premium_rate(national),
            None => digits.starts_with("979"),
        }
    }

    /// Whether the identity is in the operator's list for barring type `list`, 1 to 4.
    pub fn is_on_operator_list(&self, list: u8, identity: &Identity) -> bool {
        let lists = &self.settings.operator_lists;
        let prefixes = match list {
            1 => &lists.type1,
            2 => &lists.type2,
            3 => &lists.type3,
            _ => &lists.type4,
        };
        let uri = identity.to_string();
        let Some(number) = uri.strip_prefix("tel:") else { return false };
        prefixes.iter().any(|prefix| number.starts_with(&prefix.0))
    }
}

/// Ranges such as +1 800 belong to several countries at once, so `near` is asked first.
fn country_near(digits: &str, near: Country) -> Option<Country> {
    let (regions, national) = country::split(digits)?;
    if let [only] = regions {
        return Some(only.country);
    }
    let near = regions.iter().find(|region| region.country == near);
    let owner = near.into_iter().chain(regions).find(|region| region.owns(national));
    owner.or(near).or(regions.first()).map(|region| region.country)
}

/// East Asian keyboards give full-width digits and signs.
fn narrow(letter: char) -> char {
    match letter {
        '\u{ff01}'..='\u{ff5e}' => char::from((letter as u32 - 0xfee0) as u8),
        other => other,
    }
}

/// A number without the `#` that ends it, or the pause and the keys that follow it. Gateways ignore
/// those, so they must not make it another number for barring.
fn without_post_dial(user: &str) -> &str {
    let Some((number, after)) = user.split_once(['#', ',', 'p', 'P', 'w', 'W']) else {
        return user;
    };
    let is_number = number.len() >= 7
        && is_digits(&without_separators(number.strip_prefix('+').unwrap_or(number)));
    if is_number && after.bytes().all(|key| b"0123456789*#,pPwW".contains(&key)) {
        number
    } else {
        user
    }
}

fn without_separators(number: &str) -> String {
    number.chars().filter(|letter| !u8::try_from(*letter).is_ok_and(is_separator)).collect()
}

fn is_dial_string(digits: &str) -> bool {
    let is_key = |byte: u8| byte.is_ascii_digit() || matches!(byte, b'*' | b'#' | b'+');
    !digits.is_empty() && !digits.starts_with('+') && digits.bytes().all(is_key)
}

/// Escapes just what RFC 3261's `user` cannot hold, so that equal users are equal text.
fn push_escaped(out: &mut String, user: &str) {
    for byte in user.bytes() {
        if byte.is_ascii_alphanumeric() || b"-_.!~*'()&=+$,;/".contains(&byte) {
            out.push(char::from(byte));
        } else {
            let _ = write!(out, "%{byte:02X}");
        }
    }
}

#[cfg(test)]
mod tests;
