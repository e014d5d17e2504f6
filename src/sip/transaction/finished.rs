//! Transactions that only wait for repeats, which under load is nearly all of them.
//!
//! They leave in the order in which they came. So they stand in line, in large segments that are
//! written and freed whole, and need no timer and no allocation of their own. Those whose keys hash
//! alike are chained from the newest to the oldest, so one that leaves need not be unlinked either.

use std::collections::VecDeque;
use std::ops::Range;

use super::{Key, Owner};
use crate::sip::warm::{fetch, fetch_room};
use crate::sip::{Flow, Moment, Packet};

const SEGMENT_RECORDS: usize = 192;
const SEGMENT_BYTES: usize = 32 << 10;
/// The places that each segment takes up.
const SPAN: u32 = 256;
const LEAST_CHAINS: usize = 64;

/// How long one stays.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Linger {
    T4,
    Patience,
}

#[derive(Debug, Default)]
pub(super) struct Finished {
    /// For each hash, the newest record of each line. Their number is 0 or a power of two.
    chains: Vec<[Place; 2]>,
    /// By [`Linger`].
    lines: [Line; 2],
    count: usize,
}

/// A segment's number times [`SPAN`], plus a record's in it. It wraps round.
type Place = u32;

#[derive(Debug, Default)]
struct Line {
    segments: VecDeque<Segment>,
    /// Where the first segment starts, and how many of its records have left.
    start: Place,
    gone: u32,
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
    /// The next in its chain, which may have left.
    older: Place,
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
        self.count
    }

    /// All that linger alike must be due in the order in which they are added.
    pub fn add(&mut self, due: Moment, key: Key, Remains { linger, owner, repeat }: Remains) {
        self.count += 1;
        if self.count > self.chains.len() {
            self.chain_anew();
        }
        let chain = chain_of(key, self.chains.len());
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
        let place = line.start.wrapping_add(last as u32 * SPAN + records.len() as u32);
        let older = std::mem::replace(&mut self.chains[chain][linger as usize], place);
        records.push(Record { key, due, owner, older, repeat });
        fetch_room(records, 2);
        fetch_room(bytes, 2 * length);
    }

    /// With two to four chains for each record.
    fn chain_anew(&mut self) {
        let chains = (2 * self.count).next_power_of_two().max(LEAST_CHAINS);
        self.chains = vec![self.lines.each_ref().map(|line| line.start.wrapping_sub(1)); chains];
        for (linger, line) in self.lines.iter_mut().enumerate() {
            for (segment, at) in line.segments.iter_mut().zip(0..) {
                for (record, offset) in segment.records.iter_mut().zip(at * SPAN..) {
                    let newest = &mut self.chains[chain_of(record.key, chains)][linger];
                    record.older = std::mem::replace(newest, line.start.wrapping_add(offset));
                }
            }
        }
    }

    fn chain(&self, key: Key) -> Option<&[Place; 2]> {
        self.chains.get(chain_of(key, self.chains.len()))
    }

    pub fn warm(&self, key: Key) {
        self.chain(key).into_iter().for_each(fetch);
    }

    pub fn get(&self, key: Key) -> Option<Remains> {
        let chain = self.chain(key)?;
        [Linger::T4, Linger::Patience].into_iter().find_map(|linger| {
            let (record, bytes) = self.lines[linger as usize].find(chain[linger as usize], key)?;
            let repeat = record.repeat.clone().map(|(flow, listening_port, range)| {
                let bytes = bytes[range.start as usize..range.end as usize].into();
                Packet { flow, listening_port, bytes }
            });
            Some(Remains { linger, owner: record.owner, repeat })
        })
    }

    pub fn deadline(&self) -> Moment {
        let dues = self.lines.iter().filter_map(|line| Some(line.front()?.due));
        dues.min().unwrap_or(Moment::NEVER)
    }

    pub fn expire(&mut self, now: Moment) {
        for line in &mut self.lines {
            while line.front().is_some_and(|record| record.due <= now) {
                (line.gone, self.count) = (line.gone + 1, self.count - 1);
                if line.front().is_none() {
                    line.spare = line.segments.pop_front().map(Segment::emptied);
                    (line.start, line.gone) = (line.start.wrapping_add(SPAN), 0);
                }
            }
        }
        if self.chains.len() > LEAST_CHAINS.max(16 * self.count) {
            self.chain_anew();
        }
    }
}

/// Keys come from `Ids`, and so are random but for a branch's lowest bits.
fn chain_of(key: Key, chains: usize) -> usize {
    (key.number() >> 4) as usize & chains.wrapping_sub(1)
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
        self.segments.front()?.records.get(self.gone as usize)
    }

    /// The newest record with this key in the chain from `place`, and its segment's bytes.
    fn find(&self, mut place: Place, key: Key) -> Option<(&Record, &[u8])> {
        // After a wrap, a link to a record that is long gone can point anywhere, also forwards.
        let mut end = u32::MAX;
        loop {
            let offset = place.wrapping_sub(self.start);
            let segment = self.segments.get((offset / SPAN) as usize);
            let Segment { records, bytes } =
                segment.filter(|_| (self.gone..end).contains(&offset))?;
            let record = records.get((offset % SPAN) as usize)?;
            if record.key == key {
                return Some((record, bytes));
            }
            (place, end) = (record.older, offset);
        }
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::super::ServerId;
    use super::*;
    use crate::sip::{Ids, Transport};

    #[test]
    fn a_steady_load_is_found_while_the_places_wrap_round_and_its_table_does_not_grow() {
        let mut finished = Finished::default();
        finished.lines[0].start = 0u32.wrapping_sub(40 * SPAN);
        let (at, ids) = (|n| Moment::ORIGIN + Duration::from_millis(n), Ids::new(1));
        let key = |number: u64| Key::Server(ServerId(ids.digest(number)));
        for now in 0..20_000 {
            finished.expire(at(now));
            let remains = Remains { linger: Linger::T4, owner: Owner(now), repeat: None };
            finished.add(at(now + 750), key(now), remains);
            assert!(finished.chains.len() <= 2048);
            assert_eq!(finished.len() as u64, 750.min(now + 1));
            for earlier in [1, 749, 750].iter().filter_map(|age| now.checked_sub(*age)) {
                let found = finished.get(key(earlier)).map(|it| it.owner);
                assert_eq!(found, (now < earlier + 750).then_some(Owner(earlier)));
            }
        }
        finished.expire(Moment::NEVER);
        assert_eq!(finished.chains.len(), LEAST_CHAINS);
    }

    #[test]
    fn a_key_that_is_added_again_outlasts_its_first_record() {
        let (mut finished, key) = (Finished::default(), Key::Server(ServerId(7)));
        let at = |seconds| Moment::ORIGIN + Duration::from_secs(seconds);
        for owner in [Owner(1), Owner(2)] {
            finished.add(at(owner.0), key, Remains { linger: Linger::T4, owner, repeat: None });
        }
        let owners = [0, 1, 2].map(|now| {
            finished.expire(at(now));
            finished.get(key).map(|it| it.owner.0)
        });
        assert_eq!(owners, [Some(2), Some(2), None]);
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
