//! The small grammar that header values share: tokens, lists, parameters, quoting and escapes.

use std::borrow::Cow;
use std::fmt::Write;

pub use super::scan::position;

/// Strips linear white space, which includes the line break of a folded header.
pub fn trim(text: &str) -> &str {
    text.trim_ascii()
}

/// A set of bytes: letters, digits and the given ones.
pub const fn alphanumeric_and(others: &[u8]) -> [bool; 256] {
    let (mut set, mut at) = ([false; 256], 0);
    while at < 256 {
        set[at] = (at as u8).is_ascii_alphanumeric();
        at += 1;
    }
    at = 0;
    while at < others.len() {
        set[others[at] as usize] = true;
        at += 1;
    }
    set
}

pub fn is_token_byte(byte: u8) -> bool {
    static TOKEN: [bool; 256] = alphanumeric_and(b"-.!%*_+`'~");
    TOKEN[usize::from(byte)]
}

/// In the form that [`position`] needs.
#[inline(always)]
pub(super) fn is_not_graphic(byte: u8) -> bool {
    byte.wrapping_sub(b'!') > b'~' - b'!'
}

/// Where an ASCII byte first stands.
pub fn find(text: &str, byte: u8) -> Option<usize> {
    position(text.as_bytes(), |found| found == byte)
}

/// Likewise `str::split_once`.
pub fn split(text: &str, byte: u8) -> Option<(&str, &str)> {
    find(text, byte).map(|at| (&text[..at], &text[at + 1..]))
}

pub fn is_token(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(is_token_byte)
}

/// A number of digits only; `str::parse` alone would also take a sign.
pub fn number<T: std::str::FromStr>(text: &str) -> Option<T> {
    text.bytes().all(|byte| byte.is_ascii_digit()).then(|| text.parse().ok())?
}

/// The length of the quoted string that `text` starts with, both quotes included.
pub fn quoted_length(text: &str) -> Option<usize> {
    length_of_quote(text.as_bytes())
}

#[inline(never)]
fn length_of_quote(bytes: &[u8]) -> Option<usize> {
    let mut at = 1;
    loop {
        at += position(bytes.get(at..)?, |byte| (byte == b'"') | (byte == b'\\'))?;
        if bytes[at] == b'"' {
            return Some(at + 1);
        }
        at += 2;
    }
}

/// Splits at the first `separator` that is outside quotes and angle brackets.
#[inline]
pub fn split_outside(text: &str, separator: u8) -> (&str, Option<&str>) {
    let (front, rest) = text.split_at(length_outside(text, separator).unwrap_or(text.len()));
    (front, rest.get(1..))
}

/// How far it is to that separator or the end; `None` if a quote or bracket is never closed.
fn length_outside(text: &str, separator: u8) -> Option<usize> {
    let stops = |byte| (byte == separator) | (byte == b'"') | (byte == b'<');
    let (bytes, mut at) = (text.as_bytes(), 0);
    while let Some(found) = position(&bytes[at..], stops) {
        at += found;
        at += match bytes[at] {
            b'"' => length_of_quote(&bytes[at..])?,
            b'<' => position(&bytes[at..], |byte| byte == b'>')?,
            _ => return Some(at),
        };
    }
    Some(bytes.len())
}

/// Every piece between separators, trimmed, empty ones included.
pub fn pieces(text: &str, separator: u8) -> impl Iterator<Item = &str> + Clone {
    let mut rest = Some(text);
    std::iter::from_fn(move || {
        let (piece, more) = split_outside(rest?, separator);
        rest = more;
        Some(trim(piece))
    })
}

/// The values of a comma list.
pub fn list(text: &str) -> impl Iterator<Item = &str> + Clone {
    let mut rest = text;
    std::iter::from_fn(move || next_value(&mut rest))
}

/// Takes the first value that is not empty off a comma list.
pub(super) fn next_value<'a>(rest: &mut &'a str) -> Option<&'a str> {
    while !rest.is_empty() {
        // Most hold one value, which is quicker to see than to split.
        let (value, more) = find(rest, b',').map_or((*rest, None), |_| split_outside(rest, b','));
        *rest = more.unwrap_or("");
        if !trim(value).is_empty() {
            return Some(trim(value));
        }
    }
    None
}

/// A comma list of these values.
pub fn join<'a>(values: impl IntoIterator<Item = &'a str>) -> String {
    let mut list = String::new();
    for value in values {
        list.reserve(2 * value.len());
        list.push_str(if list.is_empty() { "" } else { ", " });
        list.push_str(value);
    }
    list
}

/// Whether a comma list of tokens holds this one.
pub(super) fn holds_token(mut list: &str, token: &str) -> bool {
    loop {
        let (first, rest) = split(list, b',').unwrap_or((list, ""));
        let found = trim(first).eq_ignore_ascii_case(token);
        if found || rest.is_empty() {
            return found;
        }
        list = rest;
    }
}

/// A run of `;name=value` parameters.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Params<'a>(pub &'a str);

/// One parameter. A flag such as `lr` has an empty value.
#[derive(Clone, Copy, Debug)]
pub struct Param<'a> {
    pub name: &'a str,
    pub value: &'a str,
    /// The parameter as written, without its semicolon.
    pub text: &'a str,
}

impl<'a> Params<'a> {
    /// Splits `value;a=b` into the value and its parameters.
    pub fn after(text: &'a str) -> (&'a str, Self) {
        let (value, _) = split_outside(text, b';');
        (trim(value), Self(&text[value.len()..]))
    }

    pub fn iter(self) -> impl Iterator<Item = Param<'a>> {
        self.texts().map(|text| {
            let (name, value) = split(text, b'=').unwrap_or((text, ""));
            Param { name: trim(name), value: trim(value), text }
        })
    }

    fn texts(self) -> impl Iterator<Item = &'a str> {
        pieces(self.0.strip_prefix(';').unwrap_or(self.0), b';').filter(|text| !text.is_empty())
    }

    pub fn get(self, name: &str) -> Option<&'a str> {
        if self.0.len() < name.len() {
            return None;
        }
        self.texts().find_map(|text| value_of(text, name))
    }

    pub fn has(self, name: &str) -> bool {
        self.get(name).is_some()
    }

    /// Whether the parameter is there with this value, in any case.
    pub fn is(self, name: &str, value: &str) -> bool {
        self.get(name).is_some_and(|found| found.eq_ignore_ascii_case(value))
    }

    /// Appends all parameters but the named ones.
    pub fn write_without(self, names: &[&str], out: &mut String) {
        for text in self.texts() {
            if names.iter().all(|name| value_of(text, name).is_none()) {
                out.push(';');
                out.push_str(text);
            }
        }
    }

    /// Whether this is empty, or semicolons each followed by a named parameter. A quote or bracket
    /// that is left open would swallow a parameter that we add.
    pub fn is_well_formed(self) -> bool {
        self.checked([]).is_some()
    }

    /// The values of these parameters, provided that all are well formed. It is one pass.
    #[inline]
    pub(super) fn checked<const N: usize>(self, names: [&str; N]) -> Option<[Option<&'a str>; N]> {
        let (mut values, mut rest) = ([None; N], self.0.trim_ascii_start());
        while !rest.is_empty() {
            let param = rest.strip_prefix(';')?.trim_ascii_start();
            let length = param.bytes().take_while(|&byte| is_token_byte(byte)).count();
            let (name, value);
            (name, rest) = (&param[..length], param[length..].trim_ascii_start());
            (value, rest) = match rest.strip_prefix('=') {
                Some(rest) => rest.split_at(length_outside(rest, b';')?),
                None => (&rest[..0], rest),
            };
            if name.is_empty() {
                return None;
            } else if let Some(at) = names.iter().position(|it| it.eq_ignore_ascii_case(name)) {
                values[at].get_or_insert(trim(value));
            }
        }
        Some(values)
    }
}

/// The value of a parameter, if it has this name.
#[inline]
fn value_of<'a>(param: &'a str, name: &str) -> Option<&'a str> {
    let (front, rest) = param.split_at_checked(name.len())?;
    let value = match rest.trim_ascii_start() {
        "" => "",
        rest => rest.strip_prefix('=')?,
    };
    front.eq_ignore_ascii_case(name).then(|| trim(value))
}

/// The text inside a pair of quotes, or all of it if there are none.
pub fn unquote(text: &str) -> &str {
    text.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')).unwrap_or(text)
}

/// A quoted string that holds any text and cannot end its header.
pub fn quote(text: &str) -> String {
    let mut out = String::from('"');
    for character in text.chars() {
        match character {
            '"' | '\\' => out.extend(['\\', character]),
            _ if character.is_control() => out.push(' '),
            _ => out.push(character),
        }
    }
    out + "\""
}

/// Decodes `%XX`. A broken escape stays as it is.
pub fn unescape(text: &str) -> Cow<'_, str> {
    if !text.contains('%') {
        return Cow::Borrowed(text);
    }
    let (bytes, mut at) = (text.as_bytes(), 0);
    let digit = |at: usize| bytes.get(at).and_then(|&byte| char::from(byte).to_digit(16));
    let mut out = Vec::with_capacity(bytes.len());
    while at < bytes.len() {
        if let (b'%', Some(high), Some(low)) = (bytes[at], digit(at + 1), digit(at + 2)) {
            out.push((high * 16 + low) as u8);
            at += 3;
        } else {
            out.push(bytes[at]);
            at += 1;
        }
    }
    Cow::Owned(String::from_utf8_lossy(&out).into_owned())
}

/// Encodes all but unreserved characters as `%XX`, which is safe in every part of a URI.
pub fn escape(text: &str) -> String {
    let mut out = String::with_capacity(text.len());
    for byte in text.bytes() {
        if byte.is_ascii_alphanumeric() || b"-_.~".contains(&byte) {
            out.push(char::from(byte));
        } else {
            let _ = write!(out, "%{byte:02X}");
        }
    }
    out
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn commas_inside_quotes_and_brackets_do_not_split() {
        let values: Vec<_> = list(r#""a, \"b" <sip:x,y@h>;p="1,2" ,, <tel:+1>"#).collect();
        assert_eq!(values, [r#""a, \"b" <sip:x,y@h>;p="1,2""#, "<tel:+1>"]);
    }

    #[test]
    fn parameters_ignore_case_and_folding() {
        let (value, params) = Params::after("1800\r\n ; Refresher = UAC;lr");
        assert_eq!(value, "1800");
        assert!(params.is("refresher", "uac"));
        assert_eq!(params.get("lr"), Some(""));
        assert!(params.is_well_formed());
        assert!(!Params(";;a").is_well_formed());
    }

    #[test]
    fn a_parameter_must_close_its_quotes_and_brackets() {
        assert!(Params(r#";a="<;";b=<urn:";>"#).is_well_formed());
        assert!(!Params(";branch=z9hG<bK1").is_well_formed());
        assert!(!Params(r#";a=1;b="\""#).is_well_formed());
    }

    #[test]
    fn quoted_text_cannot_end_a_header() {
        assert_eq!(quote("a\"\r\nVia: x"), r#""a\"  Via: x""#);
    }

    #[test]
    fn escapes_round_trip() {
        assert_eq!(escape("SIP;cause=486"), "SIP%3Bcause%3D486");
        assert_eq!(unescape("%2331%23%zz%4"), "#31#%zz%4");
    }
}
