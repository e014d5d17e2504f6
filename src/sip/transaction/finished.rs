//! Transactions that only wait for repeats, which under load is nearly all of them.
//!
//! They leave in the order in which they came. So they stand in line, in large segments that are
//! written and freed whole, and need no timer and no allocation of their own.

use std::collections::hash_map::Entry;
use std::collections::{HashMap, VecDeque};
use std::ops::Range;

use foldhash::fast::FixedState;

use super::{Key, Owner};
use crate::sip::{Flow, Moment, Packet};

const SEGMENT_RECORDS: usize = 192;
const SEGMENT_BYTES: usize = 32 << 10;

/// How long one stays.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Linger {
    T4,
    Patience,
}

#[derive(Debug, Default)]
pub(super) struct Finished {
    // The keys come from `Ids`, so they need no secret hasher.
    places: HashMap<u64, Place, FixedState>,
    /// By [`Linger`].
    lines: [Line; 2],
}

#[derive(Clone, Copy, Debug, PartialEq)]
struct Place {
    linger: Linger,
    segment: u32,
    record: u16,
}

#[derive(Debug, Default)]
struct Line {
    segments: VecDeque<Segment>,
    /// The number of the first segment, and how many of its records have left.
    first: u32,
    gone: u16,
    /// The segment that left last, for use as the next.
    spare: Option<Segment>,
}

#[derive(Debug)]
struct Segment {
    records: Vec<Record>,
    bytes: Vec<u8>,
}

#[derive(Debug)]
struct Record {
    key: Key,
    due: Moment,
    owner: Owner,
    repeat: Option<(Flow, u16, Range<u32>)>,
}

/// What is left of a transaction.
pub(super) struct Remains {
    pub linger: Linger,
    pub owner: Owner,
    /// What answers a repeat.
    pub repeat: Option<Packet>,
}

impl Finished {
    pub fn len(&self) -> usize {
        self.places.len()
    }

    /// All that linger alike must be due in the order in which they are added.
    pub fn add(&mut self, due: Moment, key: Key, Remains { linger, owner, repeat }: Remains) {
        if self.places.len() == self.places.capacity() {
            self.index_anew();
        }
        let line = &mut self.lines[linger as usize];
        let length = repeat.as_ref().map_or(0, |packet| packet.bytes.len());
        let has_room = |last: &Segment| {
            last.records.len() < SEGMENT_RECORDS && last.bytes.len() + length <= SEGMENT_BYTES
        };
        if !line.segments.back().is_some_and(has_room) {
            let new =
                || Segment { records: Vec::with_capacity(SEGMENT_RECORDS), bytes: Vec::new() };
            line.segments.push_back(line.spare.take().unwrap_or_else(new));
        }
        let last = line.segments.len() - 1;
        let Segment { records, bytes } = &mut line.segments[last];
        let repeat = repeat.map(|packet| {
            let start = bytes.len();
            bytes.reserve_exact(length.max(SEGMENT_BYTES - start));
            bytes.extend_from_slice(&packet.bytes);
            (packet.flow, packet.listening_port, start as u32..bytes.len() as u32)
        });
        let (segment, record) = (line.first.wrapping_add(last as u32), records.len() as u16);
        self.places.insert(key.number(), Place { linger, segment, record });
        records.push(Record { key, due, owner, repeat });
    }

    /// Removed keys leave marks that use up a table's room. Left to itself, a table that is over
    /// half full then doubles, minutes into a steady load.
    fn index_anew(&mut self) {
        let count = self.places.len();
        self.places.clear();
        self.places.reserve(count + count / 8 + 1);
        for (line, linger) in self.lines.iter().zip([Linger::T4, Linger::Patience]) {
            let places = line.segments.iter().zip(0..).flat_map(|(Segment { records, .. }, at)| {
                let segment = line.first.wrapping_add(at);
                let place = move |record| Place { linger, segment, record };
                records.iter().map(|record| record.key.number()).zip((0..).map(place))
            });
            self.places.extend(places.skip(line.gone.into()));
        }
    }

    pub fn get(&self, key: Key) -> Option<Remains> {
        let Place { linger, segment, record } = *self.places.get(&key.number())?;
        let line = &self.lines[linger as usize];
        let Segment { records, bytes } = &line.segments[segment.wrapping_sub(line.first) as usize];
        let record = Some(&records[usize::from(record)]).filter(|record| record.key == key)?;
        let repeat = record.repeat.clone().map(|(flow, listening_port, Range { start, end })| {
            Packet { flow, listening_port, bytes: bytes[start as usize..end as usize].into() }
        });
        Some(Remains { linger, owner: record.owner, repeat })
    }

    pub fn deadline(&self) -> Moment {
        let dues = self.lines.iter().filter_map(|line| Some(line.front()?.due));
        dues.min().unwrap_or(Moment::NEVER)
    }

    pub fn expire(&mut self, now: Moment) {
        for (line, linger) in self.lines.iter_mut().zip([Linger::T4, Linger::Patience]) {
            while let Some(Record { key, .. }) = line.front().filter(|record| record.due <= now) {
                // An ACK may have been sent anew, and so stand further back as well.
                if let Entry::Occupied(found) = self.places.entry(key.number())
                    && *found.get() == (Place { linger, segment: line.first, record: line.gone })
                {
                    found.remove();
                }
                line.gone += 1;
                if line.front().is_none() {
                    line.spare = line.segments.pop_front().map(Segment::emptied);
                    (line.first, line.gone) = (line.first.wrapping_add(1), 0);
                }
            }
        }
        super::fit(&mut self.places);
    }
}

impl Segment {
    fn emptied(mut self) -> Self {
        self.records.clear();
        self.bytes.clear();
        self.bytes.shrink_to(SEGMENT_BYTES);
        self
    }
}

impl Line {
    fn front(&self) -> Option<&Record> {
        self.segments.front()?.records.get(usize::from(self.gone))
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::super::ServerId;
    use super::*;
    use crate::sip::{Ids, Transport};

    #[test]
    fn a_steady_load_does_not_make_the_table_grow() {
        let mut finished = Finished::default();
        let (at, mut ids) = (|n| Moment::ORIGIN + Duration::from_millis(n), Ids::new(1));
        for now in 0..50_000 {
            finished.expire(at(now));
            let remains = Remains { linger: Linger::T4, owner: Owner(now), repeat: None };
            finished.add(at(now + 750), Key::Server(ServerId(ids.random())), remains);
            assert!(finished.places.capacity() < 1024);
            assert_eq!(finished.len() as u64, 750.min(now + 1));
        }
    }

    #[test]
    fn each_is_found_whole_until_its_own_time_is_up_whatever_its_size() {
        let at = |tenth: u64| Moment::ORIGIN + Duration::from_millis(100 * tenth);
        let key = |number| Key::Server(ServerId(number));
        let bytes = |number: u64| vec![number as u8; [0, 300, 7, 70_000][number as usize % 4]];
        let stay = |number: u64| if number.is_multiple_of(3) { 50 } else { 320 };
        let flow = Flow { transport: Transport::Udp, listener: 0, remote: ([0; 4], 1).into() };
        let mut finished = Finished::default();
        for now in 0..700 {
            finished.expire(at(now));
            let linger = if stay(now) == 50 { Linger::T4 } else { Linger::Patience };
            let repeat = Some(Packet { flow, listening_port: 1, bytes: bytes(now).into() });
            finished.add(
                at(now + stay(now)),
                key(now),
                Remains { linger, owner: Owner(now), repeat },
            );
            for earlier in [0, 49, 50, 319, 320].iter().filter_map(|age| now.checked_sub(*age)) {
                let found = finished.get(key(earlier)).map(|it| it.repeat.unwrap().bytes.to_vec());
                assert_eq!(found, (now < earlier + stay(earlier)).then(|| bytes(earlier)));
            }
        }
        finished.expire(at(1020));
        assert_eq!((finished.len(), finished.deadline()), (0, Moment::NEVER));
        assert!(finished.lines.iter().all(|line| line.segments.is_empty()));
    }
}
