//! The prefixes of TS 22.030 that withhold (`#31#`) or show (`*31#`) the caller for one call.

use super::super::Context;
use crate::sip::{Content, Headers, Name, Privacy, Uri};

/// What follows a key at the start of a URI's user part.
pub fn strip_key<'a>(text: &'a str, plain: &str, escaped: &str) -> Option<&'a str> {
    let (start, rest) = text.split_at_checked(3).unwrap_or_default();
    text.strip_prefix(plain).or(start.eq_ignore_ascii_case(escaped).then_some(rest))
}

/// The URI with what is left of its user part once a prefix is gone.
pub fn with_user(uri: &Uri<'_>, user: &str) -> Option<String> {
    let (scheme, after) = uri.as_str().split_once(':')?;
    let tail = after[uri.user.len()..].replace(";user=dialstring", ";user=phone");
    Some(format!("{scheme}:{user}{tail}"))
}

/// The URI without its prefix, and what that asks for. A prefix alone is a dial code, not this.
pub fn strip(uri: &Uri<'_>) -> Option<(String, Privacy)> {
    let key = strip_key;
    let hiding = key(uri.user, "#", "%23").map(|rest| (rest, Privacy::ID));
    let (rest, asked) = hiding.or_else(|| Some((key(uri.user, "*", "%2A")?, Privacy::NONE)))?;
    let number = key(rest.strip_prefix("31")?, "#", "%23")
        .filter(|number| !number.is_empty() && !number.starts_with(';'))?;
    Some((with_user(uri, number)?, asked))
}

/// Takes the prefix off the target, so that every service sees the number itself.
pub fn read_prefix(cx: &mut Context<'_>) {
    if let Some((uri, asked)) = strip(&cx.state.setup().uri()) {
        (cx.state.setup_mut().uri, cx.state.identity.dialled) = (Some(uri), asked);
    }
}

/// Takes the prefix off To, and says in Privacy what it asked for.
pub(super) fn screen(cx: &Context<'_>, content: &mut Content<'_>) {
    let dialled = cx.state.identity.dialled;
    if dialled == Privacy::default() {
        return;
    }
    if let Some((to, _)) = content.address(Name::To).and_then(|to| strip(&to.uri)) {
        content.set(Name::To, format!("<{to}>"));
    }
    if dialled == Privacy::NONE {
        dialled.apply(content);
    }
}
