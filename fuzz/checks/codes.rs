//! Dial codes, in a URI and in a USSD body. The engine's target carries them out.

use crate::services::codes::syntax::{Code, concealed, keys_of, without_fields};
use crate::services::codes::ussd_body::{self as body, Said};
use crate::sip::Uri;

/// A USSD string comes back as it was, and a concealed URI has lost the fields of its code.
pub fn codes(input: &[u8]) {
    if let Ok(Said::Text(text)) = body::read(input) {
        Code::parse(text.as_bytes());
        // XML reads every line break as a line feed.
        let text = text.replace('\r', "\n");
        assert!(body::read(&body::write(&text)) == Ok(Said::Text(text.clone())), "{text:?}");
    }
    let fields = |uri: &Uri<'_>| Some(Code::parse(keys_of(uri)?.as_bytes())?.field_count());
    for line in String::from_utf8_lossy(input).lines() {
        let Some(uri) = Uri::parse(line) else { continue };
        let hidden = concealed(&uri).unwrap_or_else(|| line.into());
        assert_eq!(without_fields(line.into()), hidden);
        let hidden = Uri::parse(&hidden).unwrap_or_else(|| panic!("{hidden} is no URI"));
        assert_eq!((fields(&hidden).unwrap_or(0), hidden.host), (0, uri.host), "{hidden}");
    }
}
