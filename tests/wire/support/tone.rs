//! Makes tones, and measures them in a sound. All is at 8 kHz.

use std::f64::consts::TAU;

fn phase(hertz: u32, sample: usize) -> f64 {
    TAU * f64::from(hertz) * sample as f64 / 8000.0
}

pub fn tone(hertz: u32, amplitude: f64) -> impl Iterator<Item = i16> {
    (0..).map(move |sample| (amplitude * phase(hertz, sample).sin()) as i16)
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
