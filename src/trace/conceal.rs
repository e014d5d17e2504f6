//! Masks the secrets in a SIP message before anything keeps it.
//!
//! It works on the text, so that it also reaches what is malformed or enclosed in a body. Each byte
//! gives way to one `x`, so lengths stay true. In doubt it masks too much.

use std::ops::Range;
use std::sync::LazyLock;

use regex::bytes::{Regex, RegexBuilder};

use crate::services::codes::syntax::fields_start;

const MASK: u8 = b'x';

fn pattern(text: &str) -> Regex {
    let built = RegexBuilder::new(text).unicode(false).case_insensitive(true).build();
    built.expect("the patterns are ours")
}

/// In each, the group is the secret.
static SECRETS: LazyLock<[Regex; 7]> = LazyLock::new(|| {
    [
        // Digest responses, and the keys of IMS AKA.
        r"\n(?:(?:proxy-)?authorization|(?:www|proxy)-authenticate|authentication-info)[ \t]*:[ \t]*(?:digest )?((?:[^\n]|\n[ \t])*)",
        // The keys of SRTP and ICE.
        r"\n(?:a=crypto:[^\n]*?inline:|a=ice-pwd:|a=key-mgmt:|k=)([^\n]*)",
        r#"sips?:[^\s:@;<>"\[]*:([^\s@;<>"]+)@"#,
        // What a user types in a USSD session, or on the keypad.
        r"(?s)<(?:[\w.-]+:)?ussd-string[^>]*>(.*?)(?:</(?:[\w.-]+:)?ussd-string|\z)",
        r"(?s)\n(?:content-type|c)[ \t]*:\s*application/(?:dtmf|kpml-response).*?\n\r?\n(.*)",
        // What users write to each other, and what cannot be looked into.
        r"(?s)\A\s*MESSAGE .*?\n\r?\n(.*)",
        r"(?s)\n(?:content-encoding|e)[ \t]*:.*?\n\r?\n(.*)",
    ]
    .map(pattern)
});

/// Words that may be dial codes: in any header, since phones repeat them in To and in display names.
static CODES: LazyLock<Regex> = LazyLock::new(|| pattern(r#"(?:[*#]|%(?:25)*2[3a])[^\s@;<>",?]+"#));
/// RFC 4967 spells `*` as E and `#` as F.
static LETTERED_CODES: LazyLock<Regex> =
    LazyLock::new(|| pattern(r#"(?:sips?|tel):([ef*#%][^\s@;<>",?]+)[^\s<>]*?=dialstring"#));

pub fn conceal(message: &[u8], out: &mut Vec<u8>) {
    out.clear();
    out.extend_from_slice(message);
    let groups = |regex: &'static Regex| {
        regex.captures_iter(message).filter_map(|found| Some(found.get(1)?.range()))
    };
    for secret in SECRETS.iter().flat_map(groups) {
        let shapes_text = |byte: &u8| b"\r\n\t \"=,:".contains(byte);
        out[secret].iter_mut().filter(|byte| !shapes_text(byte)).for_each(|byte| *byte = MASK);
    }
    CODES.find_iter(message).for_each(|word| mask_fields(&mut out[word.range()], false));
    groups(&LETTERED_CODES).for_each(|word| mask_fields(&mut out[word], true));
}

fn mask_fields(word: &mut [u8], has_letters: bool) {
    let (keys, places): (Vec<u8>, Vec<_>) = keys(word, has_letters).unzip();
    let Some(start) = fields_start(&keys) else { return };
    for (key, place) in keys.into_iter().zip(places).skip(start) {
        if !matches!(key, b'*' | b'#') {
            word[place].fill(MASK);
        }
    }
}

/// Each key and where it is spelt. In a URI within a URI, an escape is escaped again.
fn keys(word: &[u8], has_letters: bool) -> impl Iterator<Item = (u8, Range<usize>)> {
    let mut at = 0;
    let hex = |at: usize| u8::from_str_radix(str::from_utf8(word.get(at..at + 2)?).ok()?, 16).ok();
    let keys = std::iter::from_fn(move || {
        let (start, mut key) = (at, *word.get(at)?);
        at += 1;
        while key == b'%'
            && let Some(escaped) = hex(at)
        {
            (key, at) = (escaped, at + 2);
        }
        let key = match key {
            b'E' | b'e' if has_letters => b'*',
            b'F' | b'f' if has_letters => b'#',
            other => other,
        };
        Some((key, start..at))
    });
    keys.filter(|(key, _)| !b"-.()".contains(key))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    fn concealed(text: &str) -> String {
        let mut out = Vec::new();
        conceal(text.replace('|', "\r\n").as_bytes(), &mut out);
        String::from_utf8_lossy(&out).replace("\r\n", "|")
    }

    #[test]
    fn each_secret_is_masked_and_what_is_around_it_stays() {
        for (text, expected) in [
            ("INVITE tel:*33*8642%23;a=1 SIP/2.0", "INVITE tel:*33*xxxx%23;a=1 SIP/2.0"),
            (r#"To: "**03*330*8642*1*1#" <x>"#, r#"To: "**03*xxx*xxxx*x*x#" <x>"#),
            ("<sip:F33E8642F;a=b@h;user=dialstring>", "<sip:F33ExxxxF;a=b@h;user=dialstring>"),
            ("?To=%252a33%252A86-4%2532%2523>", "?To=%252a33%252Axx-xxxxxx%2523>"),
            ("<sip:*33*86a2@h>", "<sip:*33*xxxx@h>"),
            ("<sip:bob:secret@h:5060>", "<sip:bob:xxxxxx@h:5060>"),
            (
                "|Authorization: Digest a=\"8\",| b=6|To: 4",
                "|Authorization: Digest x=\"x\",| x=x|To: 4",
            ),
            ("||SIP/2.0 401 No|www-authenticate:ck=8|", "||SIP/2.0 401 No|www-authenticate:xx=x|"),
            (
                "|a=crypto:1 AES inline:8/6+|a=ice-pwd:4|a=b",
                "|a=crypto:1 AES inline:xxxx|a=ice-pwd:x|a=b",
            ),
            ("<u:ussd-string>8642</u:ussd-string><b>1", "<u:ussd-string>xxxx</u:ussd-string><b>1"),
            ("<ussd-string><![CDATA[86]]>", "<ussd-string>xxxxxxxxxxxxxx"),
            (
                "|c: application/dtmf-relay|l: 8||Signal=8",
                "|c: application/dtmf-relay|l: 8||xxxxxx=x",
            ),
            ("MESSAGE tel:+1 SIP/2.0|l: 4||8642", "MESSAGE tel:+1 SIP/2.0|l: 4||xxxx"),
            ("|Content-Encoding: gzip||8642", "|Content-Encoding: gzip||xxxx"),
        ] {
            assert_eq!(concealed(text), expected);
        }
    }

    #[test]
    fn an_ordinary_call_is_left_as_it_is() {
        let text = "INVITE tel:*67*5550100 SIP/2.0|Contact: <sip:e1e2f@[::1]:5060;a=b@c>|\
                    Accept-Contact: *;+g.3gpp.icsi-ref=\"urn%3Aurn-7\"|To: <tel:%2331%235550100>|\
                    Allow: MESSAGE |Accept: application/dtmf-relay||v=0|e=a@b|a=rtcp-fb:* nack|";
        assert_eq!(concealed(text), text);
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn what_the_server_takes_for_a_password_is_masked(
            before in r"(\*|%2[aA3]|#|E|F){1,2}[1-3]-?[1-3](\*|%2A|E)",
            after in r"(\*1|%23|#|F|%|é){0,3}",
        ) {
            let text = format!("To: <sip:{before}8642{after};phone-context=h@h;user=dialstring>");
            let masked = concealed(&text);
            prop_assert!(!masked.contains("8642"), "{masked}");
            prop_assert_eq!(masked.len(), text.len());
        }
    }
}
