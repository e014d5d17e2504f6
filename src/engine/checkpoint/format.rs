//! One call's checkpoint: a version, the lineage, the time of writing, and then the session.

use std::time::Duration;

use jiff::Timestamp;

use crate::engine::Now;
use crate::engine::session::Session;
use crate::saved::{Reader, Saved, Writer};
use crate::sip::{Lineage, Listener, Moment};

/// Raise it with any change to what is saved, and go on reading the older versions: they are what
/// an upgrade finds. The version and the lineage stay first for ever.
const VERSION: u32 = 1;

#[derive(Clone, Copy, Debug)]
pub(super) enum Unreadable {
    Newer,
    Damaged,
}

/// The shard that a call's messages come to. Any can keep a value that none can read.
pub fn shard_of(value: &[u8], shards: usize) -> usize {
    let mut from = Reader { rest: value, now: Moment::ORIGIN, age: Duration::ZERO, listeners: &[] };
    from.take::<(u32, Lineage)>().map_or(0, |(_, lineage)| lineage.shard(shards))
}

pub(super) fn write(session: &Session, now: Now, listeners: &[Listener], bytes: &mut Vec<u8>) {
    let Some(call) = session.call() else { return };
    let out = &mut Writer { bytes, now: now.moment, listeners };
    (VERSION, call.lineage()).save(out);
    (now.wall, session.services().is_in_conference()).save(out);
    session.save(out);
}

/// Also returns whether the call was in a conference.
pub(super) fn read(
    value: &[u8],
    now: Now,
    listeners: &[Listener],
) -> Result<(Box<Session>, bool), Unreadable> {
    let from = &mut Reader { rest: value, now: now.moment, age: Duration::ZERO, listeners };
    match from.take::<(u32, Lineage)>() {
        Some((VERSION, _)) => {}
        Some((version, _)) if version > VERSION => return Err(Unreadable::Newer),
        _ => return Err(Unreadable::Damaged),
    }
    let (wall, in_conference) = from.take::<(Timestamp, bool)>().ok_or(Unreadable::Damaged)?;
    // The clock of the machine that wrote it may be ahead of ours.
    from.age = now.wall.duration_since(wall).try_into().unwrap_or_default();
    let session = from.take().filter(|_| from.rest.is_empty()).ok_or(Unreadable::Damaged)?;
    Ok((session, in_conference))
}
