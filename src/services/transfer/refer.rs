//! Reads what a REFER asks for (RFC 3515 2.1, RFC 3891 6.1), and what its NOTIFY reports (2.4.5).

use crate::saved::saved;
use crate::sip::syntax::{self, Params};
use crate::sip::{Address, Headers, Name, Response, Scheme};

const MAX_REFER_TO: usize = 2048;
const MAX_FRAGMENT: usize = 8192;
pub const FRAGMENT: &str = "message/sipfrag";

/// Whom the transferee is to call.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Referral {
    /// A URI without headers.
    pub target: String,
    /// The target's dialog with the transferor, in a consultative transfer.
    pub replaces: Option<String>,
}

saved!(Referral { target, replaces });

impl Referral {
    /// `None` for a REFER that asks for anything but a call.
    pub fn read(refer: &impl Headers) -> Result<Option<Self>, Response<'static>> {
        let bad = |phrase| Response::explained(400, phrase);
        let mut values = refer.values(Name::ReferTo);
        let (Some(value), None) = (values.next(), values.next()) else {
            return Err(bad("REFER Needs One Refer-To"));
        };
        if value.len() > MAX_REFER_TO {
            return Err(bad("Refer-To Longer Than 2048 Bytes"));
        }
        let uri = Address::parse(value).ok_or_else(|| bad("Malformed Refer-To"))?.uri;
        let embedded = |name: &str| {
            let mut headers = uri.headers.split('&').filter_map(|header| header.split_once('='));
            headers.find(|(found, _)| found.eq_ignore_ascii_case(name)).map(|(_, value)| value)
        };
        let method = uri.param("method").or_else(|| embedded("method"));
        if !(uri.is_sip() || uri.scheme == Scheme::Tel)
            || method.is_some_and(|it| !syntax::unescape(it).eq_ignore_ascii_case("INVITE"))
        {
            return Ok(None);
        }
        let replaces = embedded("Replaces").map(|value| syntax::unescape(value).into_owned());
        if !replaces.as_deref().is_none_or(names_a_dialog) {
            return Err(bad("Malformed Replaces In Refer-To"));
        }
        Ok(Some(Self { target: uri.without_params(&["method"]), replaces }))
    }

    /// As decisions name it. An assured transfer is a blind one whose transferor waits.
    pub fn kind(&self) -> &'static str {
        if self.replaces.is_some() { "consultative" } else { "blind" }
    }
}

/// It is to become a header, and was escaped, so it could hold anything.
fn names_a_dialog(replaces: &str) -> bool {
    let (call_id, params) = Params::after(replaces);
    replaces.bytes().all(|byte| byte.is_ascii_graphic() && byte != b',')
        && !call_id.is_empty()
        && params.is_well_formed()
        && ["to-tag", "from-tag"].iter().all(|tag| params.get(tag).is_some_and(syntax::is_token))
}

/// The status in a NOTIFY, unless it has no body.
pub fn reported_status(notify: &impl Headers) -> Result<Option<u16>, Response<'static>> {
    if notify.body().is_empty() {
        return Ok(None);
    } else if notify.body().len() > MAX_FRAGMENT {
        return Err(Response::explained(413, "Fragment Longer Than 8192 Bytes"));
    }
    let unsupported =
        || Response::explained(415, "Unsupported Media Type").with(Name::Accept, FRAGMENT);
    let fragment = String::from_utf8_lossy(notify.part(FRAGMENT).ok_or_else(unsupported)?);
    let mut words = fragment.split_ascii_whitespace();
    let is_sip = words.next().is_some_and(|version| version.eq_ignore_ascii_case("SIP/2.0"));
    match words.next().and_then(syntax::number) {
        Some(status @ 100..700) if is_sip => Ok(Some(status)),
        _ => Err(Response::explained(400, "Fragment Needs A Status Line")),
    }
}
