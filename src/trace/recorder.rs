//! One shard's way to the recent calls, the live traces and HEP.
//!
//! Under load a message costs two searches and a copy of about ninety bytes, and a turn two locks
//! that no other shard takes.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use jiff::Timestamp;

use super::Tracer;
use super::conceal::conceal;
use super::entry::{Direction, Entry, Gist, Key, Leg, Passage, Protocol, Ruling, Time, Way};
use super::live::{self, Watchers};
use crate::engine::{Decided, Input, Output, Report};
use crate::sip::{Flow, Packet};

/// Entries gather for a turn, or until they have this many bytes.
const STAGED: usize = 8 << 10;
/// A longer message is not kept whole among the recent calls.
pub const LONGEST_WHOLE: usize = 24 << 10;

/// Tells whether traffic is light enough to keep messages whole: a leaking bucket that all fill.
#[derive(Default)]
pub struct Lull {
    level: u64,
    leaked: Time,
}

impl Lull {
    /// In bytes a second: that of about fifteen calls.
    const LEAK: u64 = 256 << 10;
    const BURST: u64 = 2 << 20;
    /// Masking a short message costs nearly as much as a long one.
    const LEAST: u64 = 1 << 10;

    pub fn leak(&mut self, now: Time) {
        let micros = now.0.saturating_sub(self.leaked.0) / 1000;
        self.level = self.level.saturating_sub(micros.saturating_mul(Self::LEAK) / 1_000_000);
        self.leaked = now;
    }

    pub fn count(&mut self, length: usize) {
        self.level = (self.level + Self::LEAST.max(length as u64)).min(Self::BURST + Self::LEAK);
    }

    pub fn lasts(&self) -> bool {
        self.level < Self::BURST
    }
}

pub struct Recorder {
    tracer: Arc<Tracer>,
    shard: usize,
    watchers: Watchers,
    lull: Lull,
    /// Of the input at hand. What it leads to comes a nanosecond later, and is sent after another:
    /// the engine gives out messages ahead of the decisions behind them.
    time: Time,
    overloaded: bool,
    calls: Vec<u8>,
    messages: Vec<u8>,
    concealed: Vec<u8>,
}

impl Recorder {
    pub fn new(tracer: Arc<Tracer>, shard: usize) -> Self {
        let (watchers, lull, time, calls, messages, concealed) = Default::default();
        let overloaded = false;
        Self { tracer, shard, watchers, lull, time, overloaded, calls, messages, concealed }
    }

    pub fn keeps_calls(&self) -> bool {
        !self.tracer.rings.is_empty()
    }

    /// While the shard is `refusing`, no time is spent on messages unless somebody watches.
    pub fn begin_turn(&mut self, wall: Timestamp, refusing: bool) {
        self.time = Time::of(wall);
        self.lull.leak(self.time);
        self.overloaded = refusing && !self.lull.lasts();
        self.watchers.refresh(&self.tracer.watches);
    }

    pub fn input(&mut self, input: &Input<'_>) {
        // Under load the turn's time is exact enough, and saves reading the clock.
        let is_exact = self.keeps_calls() && self.lull.lasts() || !self.watchers.is_empty();
        self.time = if is_exact { Time::now() } else { Time(self.time.0 + 3) };
        if let Input::Queued { flow, bytes, .. } | Input::Broken { flow, bytes, .. } = input {
            self.message(self.time, Direction::Received, *flow, bytes);
        }
    }

    #[inline]
    pub fn output(&mut self, output: &Output) {
        match output {
            Output::Send(Packet { flow, bytes, .. }) => {
                self.message(Time(self.time.0 + 2), Direction::Sent, *flow, bytes)
            }
            Output::Report(Report::Decided(decided)) => self.decided(decided),
            Output::Report(Report::Began(began)) => self.leg(Leg::begun(began)),
            Output::Report(Report::LegEnded(record)) if self.keeps_calls() => {
                self.leg(Leg::ended(record))
            }
            _ => {}
        }
    }

    fn message(&mut self, time: Time, direction: Direction, flow: Flow, bytes: &[u8]) {
        self.lull.count(bytes.len());
        let is_wanted = self.keeps_calls() || self.tracer.hep.is_some();
        if is_wanted && !self.overloaded || !self.watchers.is_empty() {
            // These bytes may be anything. A bug in reading them costs one entry, and is logged.
            _ = catch_unwind(AssertUnwindSafe(|| self.note(time, direction, flow, bytes)));
        }
    }

    fn note(&mut self, time: Time, direction: Direction, flow: Flow, bytes: &[u8]) {
        let keeps = self.keeps_calls() && !self.overloaded;
        let hep = self.tracer.hep.as_ref().filter(|_| !self.overloaded);
        let Some(gist) = Gist::of_sip(bytes) else { return };
        let local = self.tracer.local[usize::from(flow.listener)];
        let way = Way { direction, transport: flow.transport, local, remote: flow.remote };
        let brief = Passage { protocol: Protocol::Sip, way, gist, whole: &[] };
        let keeps = keeps && !matches!(gist.method(), b"REGISTER" | b"OPTIONS");
        let keeps_whole = keeps && self.lull.lasts() && bytes.len() <= LONGEST_WHOLE;
        let watching = match self.watchers.is_empty() {
            true => Vec::new(),
            false => live::of_sip(&self.watchers, &gist, bytes, &self.tracer.plan),
        };
        let mut whole = brief;
        if keeps_whole || hep.is_some() || !watching.is_empty() {
            conceal(bytes, &mut self.concealed);
            whole.whole = &self.concealed;
            watching.iter().for_each(|watch| watch.push(time, &Entry::Message(whole)));
            hep.inspect(|hep| hep.send(time, &whole));
        }
        if keeps {
            Entry::Message(if keeps_whole { whole } else { brief }).write(time, &mut self.messages);
            self.flush_if_full();
        }
    }

    fn leg(&mut self, leg: Leg<'_>) {
        Entry::Leg(leg).write(Time(self.time.0 + 1), &mut self.calls);
        self.flush_if_full();
    }

    fn decided(&mut self, decided: &Decided) {
        let keeps = self.keeps_calls() && !decided.call.is_empty();
        if !keeps && self.watchers.is_empty() {
            return;
        }
        let (served, time) = (decided.served.to_string(), Time(self.time.0 + 1));
        let entry = Entry::Decision(Ruling::of(decided, &served));
        for watch in self.watchers.iter() {
            if watch.identity == decided.served || watch.follows(Key::of(&decided.call)) {
                watch.push(time, &entry);
            }
        }
        if keeps {
            entry.write(time, &mut self.calls);
            self.flush_if_full();
        }
    }

    fn flush_if_full(&mut self) {
        if self.calls.len() + self.messages.len() > STAGED {
            self.flush();
        }
    }

    /// Lets readers see what has been noted.
    pub fn flush(&mut self) {
        let Some(rings) = self.tracer.rings.get(self.shard) else { return };
        for (staged, ring) in
            [(&mut self.calls, &rings.calls), (&mut self.messages, &rings.messages)]
        {
            if !staged.is_empty() {
                ring.append(staged);
                staged.clear();
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// How many of a minute's messages are kept whole, at so many a second.
    fn kept_whole(lull: &mut Lull, rate: u64) -> usize {
        let start = lull.leaked.0;
        let is_kept = |number: &u64| {
            lull.leak(Time(start + number * 1_000_000_000 / rate));
            lull.count(700);
            lull.lasts()
        };
        (0..60 * rate).filter(is_kept).count()
    }

    #[test]
    fn load_ends_the_keeping_of_whole_messages_and_a_lull_brings_it_back() {
        let mut lull = Lull::default();
        assert_eq!(kept_whole(&mut lull, 200), 12_000);
        assert!((2000..2200).contains(&kept_whole(&mut lull, 28_000)));
        assert_eq!(kept_whole(&mut lull, 300), 0);
        assert!(kept_whole(&mut lull, 10) > 580);
    }
}
