//! Measures tones in a sound of 8,000 samples a second.

use std::f64::consts::TAU;

pub fn phase(hertz: u32, sample: usize) -> f64 {
    TAU * f64::from(hertz) * sample as f64 / 8000.0
}

/// The amplitude of a tone whose pitch is a multiple of 50 Hz. It is the mean over pieces of 20 ms,
/// so that a jump of phase costs little.
pub fn amplitude(sound: &[f64], hertz: u32) -> f64 {
    let of_piece = |piece: &[f64; 160]| {
        let along = |wave: fn(f64) -> f64| -> f64 {
            piece.iter().enumerate().map(|(at, sample)| sample * wave(phase(hertz, at))).sum()
        };
        along(f64::sin).hypot(along(f64::cos)) / 80.0
    };
    let pieces = sound.as_chunks().0;
    pieces.iter().map(of_piece).sum::<f64>() / pieces.len() as f64
}
