//! What follows the XCAP root in a URI (RFC 4825 6.2).

use super::{USAGES, Usage};
use crate::numbering::{Identity, Plan};
use crate::profile::quoted;
use crate::sip::syntax::unescape;

pub struct Path<'a> {
    pub usage: &'static Usage,
    /// Whose document it is; `None` for the global one.
    pub owner: Option<Identity>,
    /// The barring password, which travels in the password field of the XUI (TS 24.623).
    pub password: Option<String>,
    /// The node selector, still percent-encoded.
    pub selector: Option<&'a str>,
}

/// Takes the next segment, decoded.
fn segment(rest: &mut Option<&str>) -> Option<String> {
    let text = (*rest)?;
    let (first, more) = text.split_once('/').map_or((text, None), |it| (it.0, Some(it.1)));
    *rest = more;
    Some(unescape(first).into_owned())
}

/// A segment for a message. One that may be somebody's identity or password is left out.
fn shown(segment: &str) -> String {
    let is_name = |letter: char| letter.is_ascii_alphanumeric() || "-._~".contains(letter);
    let is_plain = segment.chars().all(is_name) && !segment.starts_with(char::is_numeric);
    if is_plain { quoted(segment) } else { "an identity".into() }
}

impl<'a> Path<'a> {
    /// `root` is the path of the XCAP root. The error says what is wrong, and is fit for the log.
    pub fn parse(path: &'a str, root: &str, plan: &Plan) -> Result<Self, String> {
        let mut rest = Some(path.strip_prefix('/').unwrap_or(path));
        let mut next = || segment(&mut rest).unwrap_or_default();
        for expected in root.split('/').filter(|segment| !segment.is_empty()) {
            let found = next();
            if found != expected {
                return Err(format!("the XCAP root is {root}, but the path has {}", shown(&found)));
            }
        }
        let auid = next();
        let usage = USAGES.into_iter().find(|usage| usage.auid == auid).ok_or_else(|| {
            let (found, usual) = (shown(&auid), USAGES[0].auid);
            format!("after the XCAP root {root} comes an AUID such as {usual}, not {found}")
        })?;
        let (tree, expected) = (next(), if usage.is_global { "global" } else { "users" });
        if tree == auid {
            return Err(format!("the AUID {auid} is doubled; it is no part of the XCAP root"));
        } else if tree != expected {
            return Err(format!("after {auid} comes {expected}, not {}", shown(&tree)));
        }
        let user = (!usage.is_global).then(|| user(&next(), plan)).transpose()?;
        let name = next();
        if name != usage.document {
            return Err(format!("the document is {}, not {}", usage.document, shown(&name)));
        }
        let selector = match segment(&mut rest) {
            None => None,
            Some(separator) if separator == "~~" => Some(rest.unwrap_or_default()),
            Some(other) => return Err(format!("after {name} comes ~~, not {}", shown(&other))),
        };
        let (owner, password) = user.unzip();
        Ok(Self { usage, owner, password: password.flatten(), selector })
    }
}

fn user(xui: &str, plan: &Plan) -> Result<(Identity, Option<String>), String> {
    let split = || {
        let (before, host) = xui.rsplit_once('@')?;
        let (scheme, userinfo) = before.split_once(':')?;
        let (user, password) = userinfo.split_once(':')?;
        Some((format!("{scheme}:{user}@{host}"), Some(password.to_owned())))
    };
    let (uri, password) = split().unwrap_or_else(|| (xui.into(), None));
    let owner = plan.parse(&uri).map_err(|_| "the XUI is not a sip or tel URI")?;
    Ok((owner, password.filter(|password| !password.is_empty())))
}
