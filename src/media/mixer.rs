//! Mixes a conference: each participant hears the sum of all the others.

use std::time::Duration;

use super::jitter::{FRAME, Frame, JitterBuffer};

/// How often a conference is mixed.
pub const MIX_INTERVAL: Duration = Duration::from_millis(FRAME as u64 / 8);
/// Just below the loudest sample that both laws can carry.
const CEILING: f32 = 32_000.0;
/// How much of its gain a limited mix gets back with each frame: all of it within a second.
const RECOVERY: f32 = 0.02;

/// One participant's side of the mixer.
#[derive(Debug)]
pub struct Voice {
    pub(super) heard: JitterBuffer,
    /// Their part of the present [`Mix`].
    said: Frame,
    gain: f32,
    /// What they are to hear, until it fills a packet.
    pub(super) unsent: Vec<i16>,
}

impl Default for Voice {
    fn default() -> Self {
        Self { heard: JitterBuffer::default(), said: [0; FRAME], gain: 1.0, unsent: Vec::new() }
    }
}

/// One frame of all that is said in a conference.
#[derive(Debug)]
pub struct Mix([i32; FRAME]);

impl Default for Mix {
    fn default() -> Self {
        Self([0; FRAME])
    }
}

impl Voice {
    pub(super) fn add_to(&mut self, mix: &mut Mix) {
        self.said = self.heard.take();
        mix.0.iter_mut().zip(self.said).for_each(|(sum, sample)| *sum += i32::from(sample));
    }

    /// A sum that is too loud is turned down as a whole, since clipping it would distort.
    pub(super) fn listen_to(&mut self, mix: &Mix) {
        let others = || mix.0.iter().zip(self.said).map(|(sum, own)| sum - i32::from(own));
        let peak = others().map(i32::abs).max().unwrap_or(0).max(1);
        self.gain = (self.gain + RECOVERY).min(1.0).min(CEILING / peak as f32);
        self.unsent.extend(others().map(|sample| (sample as f32 * self.gain) as i16));
    }
}
