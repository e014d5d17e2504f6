//! A checked view of a `name-addr` with parameters, as in From, To, Contact and Route.

use super::Uri;
use super::syntax::{self, Params};

#[derive(Clone, Copy, Debug)]
pub struct Address<'a> {
    /// The display name and the URI with its brackets, as written.
    pub front: &'a str,
    pub uri: Uri<'a>,
    pub params: Params<'a>,
}

impl<'a> Address<'a> {
    pub fn parse(text: &'a str) -> Option<Self> {
        Self::split(text).filter(|address| address.params.is_well_formed())
    }

    /// Leaves the parameters for the caller to check.
    pub(super) fn split(text: &'a str) -> Option<Self> {
        let text = syntax::trim(text);
        let name_length = if text.starts_with('"') {
            syntax::quoted_length(text)?
        } else {
            // Phones also send names in UTF-8 or Latin-1 without the quotes that these need.
            let in_name = |byte: u8| {
                syntax::is_token_byte(byte)
                    || byte.is_ascii_whitespace()
                    || byte == b'?'
                    || byte > 127
            };
            text.bytes().take_while(|&byte| in_name(byte)).count()
        };
        let (uri, params) = match text[name_length..].trim_ascii_start().strip_prefix('<') {
            Some(rest) => {
                let uri = Uri::leading(rest)?;
                (uri, rest[uri.as_str().len()..].strip_prefix('>')?)
            }
            None => {
                // Without brackets, parameters belong to the header and URI headers are illegal.
                let (uri, params) = text.split_at(syntax::find(text, b';').unwrap_or(text.len()));
                let uri = Some(syntax::trim(uri)).filter(|uri| !uri.contains(['?', ',']))?;
                (Uri::parse(uri)?, params)
            }
        };
        let front = syntax::trim(&text[..text.len() - params.len()]);
        Some(Self { front, uri, params: Params(params) })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn brackets_decide_whose_a_parameter_is() {
        let bare = Address::parse("sip:a@h;x=1").unwrap();
        assert_eq!((bare.uri.as_str(), bare.params.get("x")), ("sip:a@h", Some("1")));
        let named = Address::parse(r#""A <x>; \"B\"" <sip:a@h;x=1> ;tag=2"#).unwrap();
        assert_eq!((named.uri.param("x"), named.params.get("tag")), (Some("1"), Some("2")));
        assert_eq!(named.front, r#""A <x>; \"B\"" <sip:a@h;x=1>"#);
    }

    #[test]
    fn broken_addresses_are_refused() {
        for text in [
            "",
            "\"open <sip:a@h>",
            "A, B <sip:a@h>",
            "< sip:a@h >",
            "<sip:a@h>x",
            "<sip:a@h>;;",
            "sip:a@h?x=y",
        ] {
            assert!(Address::parse(text).is_none(), "{text}");
        }
    }
}
