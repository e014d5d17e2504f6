//! Proof that completion was offered (RFC 6910 11), so that nobody watches a user or holds their
//! callers off without having called them.
//!
//! The URI of an offer has a keyed digest of the callee, the caller and the minute. So nothing is
//! kept for the many calls that ring and are never asked about.

use jiff::Timestamp;

use super::super::settings::Admission;
use super::{Settings, callers_of};
use crate::numbering::{Identity, Plan};
use crate::sip::{self, Ids, Message};

pub(super) const PARAMETER: &str = "offer";
/// The whole minutes for which an offer stands: longer than CCNR-T5 and CC-T1 together.
const MINUTES: i64 = 5;

/// A digest for each of the caller's identities, since a SUBSCRIBE need not assert them all.
fn digests(
    settings: &Settings,
    plan: &Plan,
    minute: i64,
    callee: &Identity,
    request: &Message,
) -> impl Iterator<Item = u64> {
    let keyed = Ids::new(settings.secret);
    callers_of(request)
        .map(move |caller| keyed.digest((minute, callee, plan.identity(&caller.uri))))
}

/// Adds the proof for this INVITE to a URI.
pub(super) fn append(
    settings: &Settings,
    plan: &Plan,
    now: Timestamp,
    callee: &Identity,
    invite: &Message,
    uri: &mut String,
) {
    if settings.unoffered == Admission::Pass {
        return;
    }
    uri.extend([";", PARAMETER, "="]);
    let mut last = None;
    digests(settings, plan, now.as_second() / 60, callee, invite)
        .filter(|digest| last.replace(*digest) != Some(*digest))
        .for_each(|digest| sip::push_hex(uri, digest));
}

pub fn admits(
    settings: &Settings,
    plan: &Plan,
    now: Timestamp,
    callee: &Identity,
    subscribe: &Message,
) -> bool {
    let ticket = subscribe.uri().param(PARAMETER).unwrap_or("");
    let shown = [0, 16].map(|at| ticket.get(at..).and_then(sip::read_hex));
    let of_age = |age| digests(settings, plan, now.as_second() / 60 - age, callee, subscribe);
    settings.unoffered == Admission::Pass
        || (0..=MINUTES).flat_map(of_age).any(|digest| shown.contains(&Some(digest)))
}
