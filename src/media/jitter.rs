//! Turns one sender's packets, of any length and in any order, into an even flow of samples.
//!
//! The delay grows when a packet comes too late, and shrinks when none has needed it for a while.
//! That also follows a sender whose clock is not quite ours.

/// The samples that are mixed at a time: 20 ms.
pub const FRAME: usize = 160;
pub type Frame = [i16; FRAME];

/// About half a second. A power of two, so that a timestamp's place survives its wrapping.
const CAPACITY: usize = 4096;
/// How long a packet waits that comes as punctually as the one that set the pace.
const MARGIN: u32 = 2 * FRAME as u32;
/// The frames over which the delay must have been too long before it is cut.
const WINDOW: u32 = 100;
/// A gap fades to silence over this many samples.
const FADE: usize = 3 * FRAME;
/// The periods of a voice, from 200 Hz down to 66 Hz. A higher one has a multiple among them.
const PERIODS: std::ops::RangeInclusive<usize> = 40..=120;
const HISTORY: usize = 2 * FRAME;

#[derive(Debug)]
pub struct JitterBuffer {
    /// By timestamp.
    samples: Box<[Option<i16>; CAPACITY]>,
    source: Option<u32>,
    /// The timestamps of the next sample to play, and of the one after the latest that has come.
    cursor: u32,
    newest: u32,
    /// The least time that a packet of this window had to spare, and the frames so far.
    spare: u32,
    frames: u32,
    /// What was played last.
    history: [i16; HISTORY],
    /// The samples that have been missing in a row, and the period that stands in for them.
    missing: usize,
    period: usize,
}

impl Default for JitterBuffer {
    fn default() -> Self {
        Self {
            samples: Box::new([None; CAPACITY]),
            source: None,
            cursor: 0,
            newest: 0,
            spare: u32::MAX,
            frames: 0,
            history: [0; HISTORY],
            missing: FADE,
            period: *PERIODS.start(),
        }
    }
}

/// How far one timestamp is after another.
fn after(one: u32, other: u32) -> i64 {
    (one.wrapping_sub(other) as i32).into()
}

impl JitterBuffer {
    /// A packet's samples must be fewer than the buffer holds, as those of a datagram are.
    pub fn put(&mut self, source: u32, start: u32, samples: impl ExactSizeIterator<Item = i16>) {
        let (length, reach) = (samples.len() as i64, CAPACITY as i64);
        let ahead = after(start, self.cursor);
        if self.source != Some(source) || ahead + length > reach || ahead < -reach {
            self.samples.fill(None);
            (self.source, self.newest) = (Some(source), start);
            self.pace_by(start);
        } else if ahead < 0 && after(start, self.newest) >= 0 {
            // Nothing newer is waiting, so the delay can grow without a loss.
            self.pace_by(start);
        }
        let ahead = after(start, self.cursor);
        self.spare = self.spare.min(ahead.max(0) as u32);
        for (offset, sample) in samples.enumerate().skip((-ahead).max(0) as usize) {
            self.samples[(start as usize % CAPACITY + offset) % CAPACITY] = Some(sample);
        }
        let end = start.wrapping_add(length as u32);
        if after(end, self.newest) > 0 {
            self.newest = end;
        }
    }

    fn pace_by(&mut self, start: u32) {
        (self.cursor, self.spare, self.frames) = (start.wrapping_sub(MARGIN), u32::MAX, 0);
    }

    pub fn take(&mut self) -> Frame {
        self.frames += 1;
        if self.frames == WINDOW {
            if self.spare != u32::MAX && self.spare >= MARGIN + FRAME as u32 {
                (MARGIN..self.spare).for_each(|_| _ = self.next());
            }
            (self.spare, self.frames) = (u32::MAX, 0);
        }
        let mut sound = [0; HISTORY + FRAME];
        sound[..HISTORY].copy_from_slice(&self.history);
        // One search a frame, however many holes a sender leaves in it.
        let (mut frame, mut has_searched) = ([0; FRAME], false);
        for (at, out) in (HISTORY..).zip(&mut frame) {
            let sample = self.next();
            if sample.is_none() && self.missing == 0 && !has_searched {
                (self.period, has_searched) = (period(&sound[at - HISTORY..at]), true);
            }
            self.missing = if sample.is_some() { 0 } else { FADE.min(self.missing + 1) };
            sound[at] = sample.unwrap_or(sound[at - self.period]);
            *out = (i32::from(sound[at]) * (FADE - self.missing) as i32 / FADE as i32) as i16;
        }
        self.history.copy_from_slice(&sound[FRAME..]);
        frame
    }

    fn next(&mut self) -> Option<i16> {
        let sample = self.samples[self.cursor as usize % CAPACITY].take();
        self.cursor = self.cursor.wrapping_add(1);
        sample
    }
}

/// The shift by which the end of a sound differs least from itself.
fn period(sound: &[i16]) -> usize {
    let end = &sound[sound.len() - FRAME..];
    let difference = |shift: &usize| -> u32 {
        let earlier = &sound[sound.len() - FRAME - shift..];
        end.iter().zip(earlier).map(|(one, other)| u32::from(one.abs_diff(*other))).sum()
    };
    PERIODS.min_by_key(difference).unwrap_or(*PERIODS.start())
}
