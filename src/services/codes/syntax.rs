//! The form of a code (TS 22.030 6.5.2), and how a URI carries one (RFC 4967, RFC 3966).

use std::fmt;

use crate::sip::{Scheme, Uri, syntax};

/// The longest USSD string (TS 23.038 6.1.2.3). A dialled code has the same limit.
pub const MAX_KEYS: usize = 182;
/// A field with so many digits is a number, not a password.
const NUMBER_KEYS: usize = 7;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Procedure {
    Register,
    Erase,
    Interrogate,
    Activate,
    Deactivate,
}

/// The longer signs come first, since the shorter ones are their starts.
const SIGNS: [(&str, Procedure); 5] = [
    ("**", Procedure::Register),
    ("##", Procedure::Erase),
    ("*#", Procedure::Interrogate),
    ("*", Procedure::Activate),
    ("#", Procedure::Deactivate),
];

#[derive(Clone, PartialEq, Eq)]
pub struct Code {
    pub procedure: Procedure,
    pub service: String,
    /// The supplementary information, unchecked.
    fields: Vec<String>,
    /// False if it is too long, or lacks its closing `#`.
    pub is_whole: bool,
}

/// A field may be a password.
impl fmt::Debug for Code {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{:?} {}", self.procedure, self.service)
    }
}

impl Code {
    pub fn new(procedure: Procedure, service: &str) -> Self {
        Self { procedure, service: service.into(), fields: Vec::new(), is_whole: true }
    }

    /// `None` for what is no code at all, such as `*67` or `#31#` before a number.
    pub fn parse(keys: &[u8]) -> Option<Self> {
        let text = str::from_utf8(keys).ok()?;
        let (rest, procedure) = SIGNS
            .into_iter()
            .find_map(|(sign, procedure)| Some((text.strip_prefix(sign)?, procedure)))?;
        let (service, rest) = rest.split_at(rest.find(['*', '#'])?);
        if !is_service_code(service) || rest.starts_with('#') && rest.len() > 1 {
            return None;
        }
        let mut code = Self::new(procedure, service);
        match rest.strip_suffix('#').filter(|_| text.len() <= MAX_KEYS) {
            Some(fields) => code.fields.extend(fields.split('*').skip(1).map(String::from)),
            None => code.is_whole = false,
        }
        Some(code)
    }

    /// A field that is left out is empty.
    pub fn field(&self, index: usize) -> &str {
        self.fields.get(index).map_or("", String::as_str)
    }

    pub fn set_field(&mut self, index: usize, value: &str) {
        self.fields.resize(self.fields.len().max(index + 1), String::new());
        self.fields[index] = value.into();
    }

    /// Up to the last field that is not empty.
    pub fn field_count(&self) -> usize {
        self.fields.iter().rposition(|field| !field.is_empty()).map_or(0, |last| last + 1)
    }
}

pub fn is_service_code(text: &str) -> bool {
    (2..=3).contains(&text.len()) && text.bytes().all(|key| key.is_ascii_digit())
}

/// The keys that a URI spells, if they start with `*` or `#`. Any other URI costs one comparison.
pub fn keys_of(uri: &Uri<'_>) -> Option<String> {
    let is_dial_string = || uri.params.is("user", "dialstring");
    match uri.user.as_bytes().first()? {
        b'*' | b'#' | b'%' if uri.is_sip() || uri.scheme == Scheme::Tel => {}
        b'E' | b'F' | b'e' | b'f' if is_dial_string() => {}
        _ => return None,
    }
    let has_letters = is_dial_string();
    let key = |letter| match letter {
        '-' | '.' | '(' | ')' => None,
        'E' | 'e' if has_letters => Some('*'),
        'F' | 'f' if has_letters => Some('#'),
        other => Some(other),
    };
    let keys: String = syntax::unescape(uri.subscriber().0).chars().filter_map(key).collect();
    keys.starts_with(['*', '#']).then_some(keys)
}

/// Where the fields begin among these keys, if there are any. The code need not be ours, nor right:
/// a mistyped one still holds the password.
pub fn fields_start(keys: &[u8]) -> Option<usize> {
    let start = keys.windows(2).position(|pair| pair[0].is_ascii_digit() && pair[1] == b'*')? + 1;
    let fields = &keys[start + 1..];
    let digits = fields.iter().filter(|key| key.is_ascii_digit()).count();
    // A prefix and a number, as in *67*5550100, are no code.
    let is_code = digits < NUMBER_KEYS || fields.iter().any(|key| b"*#".contains(key));
    is_code.then_some(start)
}

/// The URI without the fields of its code, if it has any.
pub fn concealed(uri: &Uri<'_>) -> Option<String> {
    let keys = keys_of(uri)?;
    let front = &keys[..fields_start(keys.as_bytes())?];
    let (scheme, rest) = uri.as_str().split_once(':')?;
    let front = syntax::escape(front).replace("%2A", "*");
    Some(format!("{scheme}:{front}*...%23{}", rest.get(uri.subscriber().0.len()..)?))
}

/// The same for the text of any URI, which is parsed only if it may hold a code.
pub fn without_fields(uri: String) -> String {
    let user = uri.bytes().skip_while(|byte| *byte != b':').nth(1);
    let is_suspect = user.is_some_and(|first| b"*#%EFef".contains(&first));
    is_suspect.then(|| concealed(&Uri::parse(&uri)?)).flatten().unwrap_or(uri)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    fn read(uri: &str) -> Option<Code> {
        Code::parse(keys_of(&Uri::parse(uri)?)?.as_bytes())
    }

    #[test]
    fn every_spelling_gives_the_same_code() {
        let expected = Code::parse(b"*21*5550100#").unwrap();
        assert_eq!((expected.procedure, expected.field(0)), (Procedure::Activate, "5550100"));
        for uri in [
            "sip:*21*5550100%23;phone-context=example.net@example.net;user=dialstring",
            "sip:E21e5550100F;phone-context=example.net@example.net;user=dialstring",
            "sip:%2a21%2A555-0100%23@example.net;user=phone",
            "sips:*21*5550100#@example.net",
            "tel:*21*(555)0100%23;phone-context=+1",
        ] {
            assert_eq!(read(uri).as_ref(), Some(&expected), "{uri}");
        }
    }

    #[test]
    fn numbers_names_and_prefixes_are_no_codes() {
        for uri in [
            "tel:+15550100",
            "sip:E21F@example.net",
            "sip:%41lice@example.net",
            "tel:%2331%235550100",
            "tel:*675550100",
            "tel:*1%23",
            "tel:*2100%23",
            "urn:*21%23",
        ] {
            assert_eq!(read(uri), None, "{uri}");
        }
    }

    #[test]
    fn fields_are_concealed_even_in_a_mistyped_code() {
        for (uri, expected) in [
            ("tel:*33*1234%23;phone-context=+1", Some("tel:*33*...%23;phone-context=+1")),
            ("sip:F33E1234F@h;user=dialstring", Some("sip:%2333*...%23@h;user=dialstring")),
            ("sip:*3300*1234@h", Some("sip:*3300*...%23@h")),
            ("tel:**03**1234*4321*4321", Some("tel:**03*...%23")),
            ("tel:*31%23*33*1234%23", Some("tel:*31%23*33*...%23")),
            ("sip:*33*1234abc@h", Some("sip:*33*...%23@h")),
            ("tel:*67*5550100", None),
            ("tel:*%2321%23", None),
        ] {
            assert_eq!(concealed(&Uri::parse(uri).unwrap()).as_deref(), expected);
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn whatever_is_dialled_a_concealed_uri_is_a_uri_without_fields(
            user in "[*#E](%23|%2A|%C3%A9|%|[*#EF0-9.;+]){0,12}",
        ) {
            let text = format!("sip:{user}@example.net;user=dialstring");
            let hidden = concealed(&Uri::parse(&text).unwrap()).unwrap_or(text);
            prop_assert!(Uri::parse(&hidden).is_some());
            prop_assert_eq!(read(&hidden).map_or(0, |code| code.field_count()), 0);
        }
    }
}
