//! What a transfer is to bring about.

use crate::saved::saved;
use crate::sip::{Headers, Response, Scheme, refer, syntax};

/// Whom the transferee is to call.
#[derive(Clone, Debug, PartialEq, Eq, serde::Deserialize, serde::Serialize)]
pub struct Referral {
    /// A URI without headers.
    pub target: String,
    /// The target's dialog with the transferor, in a consultative transfer.
    pub replaces: Option<String>,
    pub withheld: Withheld,
}

saved!(Referral { target, replaces, withheld });

/// Who is withheld in the calls that a transfer joins. Their phones make and take the new call by
/// themselves, and do not ask for that again.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Deserialize, serde::Serialize)]
pub struct Withheld {
    pub transferor: bool,
    pub transferee: bool,
    pub target: bool,
}

saved!(Withheld { transferor, transferee, target });

impl Referral {
    /// `None` for a REFER that asks for anything but a call.
    pub fn read(request: &impl Headers) -> Result<Option<Self>, Response<'static>> {
        let uri = refer::target(request)?.uri;
        let is_invite = |method| syntax::unescape(method).eq_ignore_ascii_case("INVITE");
        if !(uri.is_sip() || uri.scheme == Scheme::Tel)
            || !refer::method(&uri).is_none_or(is_invite)
        {
            return Ok(None);
        }
        let (target, replaces) = (uri.without_params(&["method"]), refer::replaces(&uri)?);
        Ok(Some(Self { target, replaces, withheld: Withheld::default() }))
    }

    /// As decisions name it. An assured transfer is a blind one whose transferor waits.
    pub fn kind(&self) -> &'static str {
        if self.replaces.is_some() { "consultative" } else { "blind" }
    }
}
