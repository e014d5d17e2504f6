//! A code counts only if the user keyed it. Phones also dial what a transfer or a redirection names,
//! so that the other party could otherwise have them forward all their calls.

use super::super::{Context, Outcome, identity, profiles};
use super::syntax::{Code, keys_of};
use crate::sip::{Headers, Message, Method, Name, Response, Uri};

/// Why this INVITE cannot be taken for the served user's own wish.
pub(super) fn doubt(invite: &Message) -> Option<&'static str> {
    let is_vouched = |name| invite.address(name).is_some();
    if !is_vouched(Name::PServedUser) && !is_vouched(Name::PAssertedIdentity) {
        // That leaves From, which anybody can write.
        return Some("Code Needs An Asserted Identity");
    }
    invite.has(Name::ReferredBy).then_some("Code Must Be Dialled By The User")
}

/// Refuses a REFER, or replaces a 3xx, that would have a phone dial a code of ours, or select a profile.
pub fn refuse_lure(cx: &mut Context<'_>, message: &Message) -> Option<Response<'static>> {
    let name = match message.status() {
        300..400 => Name::Contact,
        _ if message.method() == Method::Refer => Name::ReferTo,
        _ => return None,
    };
    let entry = message.addresses(name).find_map(|target| {
        let bare = identity::strip_prefix(&target.uri).map(|(uri, _)| uri);
        let keys = keys_of(&bare.as_deref().and_then(Uri::parse).unwrap_or(target.uri))?;
        let table = &cx.around.settings.codes;
        if profiles::split_prefix(&keys, &table.profiles).is_some() {
            return table.find(&table.profiles);
        }
        table.find(&Code::parse(keys.as_bytes())?.service)
    })?;
    let phrase = "Target Is A Service Code";
    cx.decide(super::decision(entry, false, Outcome::Barred).because(phrase));
    Some(Response::explained(403, phrase))
}
