//! What a REFER asks for (RFC 3515 2.1, RFC 3891 6.1), and what its NOTIFYs report (2.4.5).

use super::syntax::{self, Params};
use super::{Address, Headers, Name, Response, Uri};

pub const FRAGMENT: &str = "message/sipfrag";
/// What a REFER may require. Some P-CSCFs leave `sec-agree` in.
pub const EXTENSIONS: [&str; 3] = ["replaces", "tdialog", "sec-agree"];
const MAX_REFER_TO: usize = 2048;
const MAX_FRAGMENT: usize = 8192;

type Refusal = Response<'static>;

/// Its one Refer-To.
pub fn target(refer: &impl Headers) -> Result<Address<'_>, Refusal> {
    let bad = |phrase| Response::explained(400, phrase);
    let mut values = refer.values(Name::ReferTo);
    match (values.next(), values.next()) {
        (Some(value), None) if value.len() > MAX_REFER_TO => {
            Err(bad("Refer-To Longer Than 2048 Bytes"))
        }
        (Some(value), None) => Address::parse(value).ok_or_else(|| bad("Malformed Refer-To")),
        _ => Err(bad("REFER Needs One Refer-To")),
    }
}

/// Phones put it among the URI's parameters, or among its headers.
pub fn method<'a>(target: &Uri<'a>) -> Option<&'a str> {
    target.param("method").or_else(|| target.header("method"))
}

/// The Replaces in a target. It was escaped and could hold anything, so it is checked to be safe in
/// a header and to have both tags.
pub fn replaces(target: &Uri<'_>) -> Result<Option<String>, Refusal> {
    let Some(value) = target.header("Replaces").map(syntax::unescape) else { return Ok(None) };
    let (call_id, params) = Params::after(&value);
    let names_a_dialog = value.bytes().all(|byte| byte.is_ascii_graphic() && byte != b',')
        && !call_id.is_empty()
        && params.is_well_formed()
        && ["to-tag", "from-tag"].iter().all(|tag| params.get(tag).is_some_and(syntax::is_token));
    match names_a_dialog {
        true => Ok(Some(value.into_owned())),
        false => Err(Response::explained(400, "Malformed Replaces In Refer-To")),
    }
}

/// The body of a NOTIFY. It has the status alone: the rest could name a target who is withheld.
pub fn fragment(status: u16) -> Vec<u8> {
    [format!("SIP/2.0 {status} ").as_bytes(), Response::new(status).phrase, b"\r\n"].concat()
}

/// The status in a NOTIFY, unless it has no body.
pub fn reported_status(notify: &impl Headers) -> Result<Option<u16>, Refusal> {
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
