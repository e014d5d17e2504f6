//! A checked view of a sip, sips, tel or urn URI (RFC 3261 19.1, RFC 3966, RFC 5031).

use std::fmt;
use std::net::IpAddr;

use super::syntax::{self, Params};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scheme {
    Sip,
    Sips,
    Tel,
    Urn,
    Other,
}

/// The parts of a URI, still escaped. A part that is absent is empty.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Uri<'a> {
    text: &'a str,
    pub scheme: Scheme,
    /// The user of a SIP URI with any parameters of its own, the number of a tel URI, or all that
    /// follows any other scheme.
    pub user: &'a str,
    /// An IPv6 address keeps its brackets.
    pub host: &'a str,
    pub port: Option<u16>,
    pub params: Params<'a>,
    /// What follows the question mark.
    pub headers: &'a str,
}

impl<'a> Uri<'a> {
    /// A URI that parses holds no white space, quote or angle bracket, so it is safe in a header.
    pub fn parse(text: &'a str) -> Option<Self> {
        Self::leading(text).filter(|uri| uri.text.len() == text.len())
    }

    /// The URI that runs up to the first byte which none may hold.
    pub(super) fn leading(text: &'a str) -> Option<Self> {
        let is_unsafe = |byte| syntax::is_not_graphic(byte) | (byte | 2 == b'>') | (byte == b'"');
        let text = &text[..syntax::position(text.as_bytes(), is_unsafe).unwrap_or(text.len())];
        let (scheme, rest) = match text.strip_prefix("sip:") {
            Some(rest) => (Scheme::Sip, rest),
            None => {
                let (scheme, rest) = syntax::split(text, b':')?;
                (Scheme::parse(scheme)?, rest)
            }
        };
        let (user, host, port, tail) = match scheme {
            _ if rest.is_empty() => return None,
            Scheme::Sip | Scheme::Sips => {
                let (user, rest) = split_user(rest)?;
                let (host, rest) = split_host(rest)?;
                let (port, tail) = split_port(rest)?;
                (user, host, port, tail)
            }
            Scheme::Tel => {
                let end = syntax::position(rest.as_bytes(), |byte| (byte == b';') | (byte == b'?'));
                let (number, tail) = rest.split_at(end.unwrap_or(rest.len()));
                (Some(number).filter(|number| !number.is_empty())?, "", None, tail)
            }
            Scheme::Urn | Scheme::Other => (rest, "", None, ""),
        };
        let (params, headers) = match tail.as_bytes() {
            [] => (tail, ""),
            [b';' | b'?', ..] => syntax::split(tail, b'?').unwrap_or((tail, "")),
            _ => return None,
        };
        Some(Self { text, scheme, user, host, port, params: Params(params), headers })
    }

    pub fn as_str(&self) -> &'a str {
        self.text
    }

    pub fn is_sip(&self) -> bool {
        matches!(self.scheme, Scheme::Sip | Scheme::Sips)
    }

    pub fn param(&self, name: &str) -> Option<&'a str> {
        self.params.get(name)
    }

    /// One of its headers, still escaped.
    pub fn header(&self, name: &str) -> Option<&'a str> {
        let mut headers = self.headers.split('&').filter_map(|header| header.split_once('='));
        headers.find(|(found, _)| found.eq_ignore_ascii_case(name)).map(|(_, value)| value)
    }

    /// The user without its parameters, and those parameters. `phone-context` stands among them
    /// in both `tel:1;phone-context=x` and `sip:1;phone-context=x@host`.
    pub fn subscriber(&self) -> (&'a str, Params<'a>) {
        match self.scheme {
            Scheme::Tel => (self.user, self.params),
            _ => Params::after(self.user),
        }
    }

    /// The URI without its headers.
    pub fn without_headers(&self) -> &'a str {
        let front = &self.text[..self.text.len() - self.headers.len()];
        let is_opaque = matches!(self.scheme, Scheme::Urn | Scheme::Other);
        front.strip_suffix('?').filter(|_| !is_opaque).unwrap_or(front)
    }

    /// The URI without its parameters and headers.
    pub fn base(&self) -> &'a str {
        let front = self.without_headers();
        &front[..front.len() - self.params.0.len()]
    }

    /// The URI without its headers and the named parameters.
    pub fn without_params(&self, names: &[&str]) -> String {
        let mut out = self.base().to_owned();
        self.params.write_without(names, &mut out);
        out
    }
}

impl fmt::Display for Uri<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(self.text)
    }
}

impl Scheme {
    fn parse(text: &str) -> Option<Self> {
        let known =
            [("sip", Self::Sip), ("tel", Self::Tel), ("sips", Self::Sips), ("urn", Self::Urn)];
        if let Some((_, scheme)) = known.iter().find(|(name, _)| text.eq_ignore_ascii_case(name)) {
            return Some(*scheme);
        }
        let legal = text.starts_with(|first: char| first.is_ascii_alphabetic())
            && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"+-.".contains(&byte));
        legal.then_some(Self::Other)
    }
}

/// The user without any password, and what follows the `@`.
fn split_user(text: &str) -> Option<(&str, &str)> {
    let user = syntax::position(text.as_bytes(), |byte| (byte == b'@') | (byte == b':'));
    match user.and_then(|end| Some((end, end + syntax::find(&text[end..], b'@')?))) {
        None => Some(("", text)),
        Some((_, 0)) => None,
        Some((end, at)) => Some((&text[..end], &text[at + 1..])),
    }
}

fn split_host(text: &str) -> Option<(&str, &str)> {
    if text.starts_with('[') {
        let parts = text.split_at(syntax::find(text, b']')? + 1);
        return ip_address(parts.0).map(|_| parts);
    }
    let is_in_name = |byte: u8| {
        let is_digit_dot_or_dash = (byte.wrapping_sub(b'-') <= b'9' - b'-') & (byte != b'/');
        ((byte | 32).wrapping_sub(b'a') < 26) | is_digit_dot_or_dash | (byte == b'_')
    };
    let end = syntax::position(text.as_bytes(), |byte| !is_in_name(byte)).unwrap_or(text.len());
    (end > 0).then(|| text.split_at(end))
}

fn split_port(text: &str) -> Option<(Option<u16>, &str)> {
    let Some(text) = text.strip_prefix(':') else { return Some((None, text)) };
    let (digits, rest) = text.split_at(text.bytes().take_while(u8::is_ascii_digit).count());
    Some((Some(digits.parse().ok()?), rest))
}

/// Splits `host[:port]`. Via allows white space around the colon.
pub fn host_and_port(text: &str) -> Option<(&str, Option<u16>)> {
    let (host, rest) = split_host(text)?;
    match syntax::trim(rest) {
        "" => Some((host, None)),
        rest => Some((host, Some(syntax::number(syntax::trim(rest.strip_prefix(':')?))?))),
    }
}

/// The address that a host spells, unless it is a name.
pub fn ip_address(host: &str) -> Option<IpAddr> {
    match host.strip_prefix('[') {
        Some(rest) => rest.strip_suffix(']')?.parse().ok().map(IpAddr::V6),
        None => host.parse().ok(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_sip_uri_comes_apart() {
        let uri =
            Uri::parse("SIP:+1555;phone-context=x:pw@[2001:db8::1]:5070;user=phone?a=b").unwrap();
        assert_eq!((uri.scheme, uri.host, uri.port), (Scheme::Sip, "[2001:db8::1]", Some(5070)));
        assert_eq!(uri.subscriber(), ("+1555", Params(";phone-context=x")));
        assert_eq!((uri.param("user"), uri.headers), (Some("phone"), "a=b"));
        assert_eq!(uri.base(), "SIP:+1555;phone-context=x:pw@[2001:db8::1]:5070");
    }

    #[test]
    fn a_host_name_has_letters_digits_and_three_marks() {
        for letter in '\0'..'\u{100}' {
            let is_whole = host_and_port(&format!("ims.example{letter}net")).is_some();
            assert_eq!(is_whole, letter.is_ascii_alphanumeric() || "-._".contains(letter));
        }
    }

    #[test]
    fn tel_and_urn_have_no_host() {
        let tel = Uri::parse("tel:555-0100;phone-context=+1;cause=302").unwrap();
        assert_eq!((tel.user, tel.subscriber().1.get("phone-context")), ("555-0100", Some("+1")));
        assert_eq!(tel.without_params(&["cause"]), "tel:555-0100;phone-context=+1");
        assert_eq!(Uri::parse("urn:service:sos.fire").unwrap().user, "service:sos.fire");
    }

    #[test]
    fn a_question_mark_starts_no_headers_in_an_opaque_uri() {
        assert_eq!(Uri::parse("urn:?").unwrap().base(), "urn:?");
        assert_eq!(Uri::parse("sip:a@h?").unwrap().base(), "sip:a@h");
    }

    #[test]
    fn broken_uris_are_refused() {
        for text in [
            "",
            "bob",
            "sip:",
            "sip:@h",
            "sip:a@",
            "sip:a@h:x",
            "sip:a@h:70000",
            "sip:[::1",
            "sip:[x]",
            "sip:a b@h",
            "sip:a@h>",
            "tel:;x",
            "sip:a@h\r\nX: y",
            "1x:y",
        ] {
            assert_eq!(Uri::parse(text), None, "{text}");
        }
    }
}
