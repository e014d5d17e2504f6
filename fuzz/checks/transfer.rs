//! What REFER, its NOTIFY and the MCID body say.

use crate::services::malicious::body;
use crate::services::transfer::{Referral, Token};
use crate::sip::{Content, Name, Uri, refer};

/// What is taken from a Refer-To is safe in the headers of an INVITE.
pub fn refer(input: &[u8]) {
    let notify = Content::new().with_body(refer::FRAGMENT, input);
    let status = refer::reported_status(&notify).ok().flatten();
    assert!(status.is_none_or(|status| (100..700).contains(&status)));
    let text = String::from_utf8_lossy(input);
    let Ok(Some(Referral { target, replaces, .. })) =
        Referral::read(&Content::new().with(Name::ReferTo, text))
    else {
        return;
    };
    let uri = Uri::parse(&target).unwrap_or_else(|| panic!("{target} is no URI"));
    assert!(replaces.is_none_or(|it| it.bytes().all(|byte| byte.is_ascii_graphic())));
    if let Some(token) = Token::in_uri(&uri) {
        let again = format!("sip:{}@host", token.user());
        assert_eq!(Token::in_uri(&Uri::parse(&again).unwrap()), Some(token));
    }
}

/// A body is read or gets a 4xx.
pub fn mcid(input: &[u8]) {
    assert!(body::read(input).err().is_none_or(|(status, _)| matches!(status, 400 | 413)));
}
