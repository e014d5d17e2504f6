//! Tells whether some sound holds a prompt, with ffmpeg as the decoder.

use std::process::Command;

/// 20 ms at the 8 kHz at which all sound is compared.
const FRAME: usize = 160;

/// The input that these arguments give ffmpeg, as mono samples at 8 kHz.
#[track_caller]
pub fn decode(input: &[&str]) -> Vec<f64> {
    let mut ffmpeg = Command::new("ffmpeg");
    ffmpeg.args(["-nostdin", "-v", "error"]).args(input);
    ffmpeg.args(["-ac", "1", "-ar", "8000", "-f", "s16le", "-"]);
    let output = ffmpeg.output().expect("scripts/test installs ffmpeg");
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    output.stdout.as_chunks().0.iter().map(|&bytes| i16::from_le_bytes(bytes).into()).collect()
}

pub fn prompt(name: &str) -> Vec<f64> {
    decode(&["-i", &format!("{}/src/media/prompts/{name}.wav", env!("CARGO_MANIFEST_DIR"))])
}

/// The built-in prompt of that name must be in the sound, and a different one must not.
#[track_caller]
pub fn assert_says(sound: &[f64], name: &str) {
    let [right, wrong] = [name, "completion-denied"].map(|name| likeness(sound, &prompt(name)));
    eprintln!("likeness to {name}: {right:.3}; to another prompt: {wrong:.3}");
    assert!(right > 0.9 && wrong < 0.8, "{} samples do not say {name}", sound.len());
}

/// Speech codecs keep the course of loudness and of pitch, but not the waveform. So this is how
/// well the loudness of the sound, and that of its high notes, follow the prompt's at best.
fn likeness(sound: &[f64], prompt: &[f64]) -> f64 {
    let courses = |samples: &[f64]| {
        let high: Vec<_> = samples.windows(2).map(|pair| pair[1] - pair[0]).collect();
        let loudness = |frame: &[f64]| frame.iter().map(|it| it * it).sum::<f64>().sqrt();
        [samples, &high].map(|it| it.windows(FRAME).step_by(FRAME / 2).map(loudness).collect())
    };
    let silence = vec![0.0; prompt.len()];
    let heard: [Vec<f64>; 2] = courses(&[&silence, sound, &silence].concat());
    let wanted: [Vec<f64>; 2] = courses(prompt);
    let at = |start: usize, band: usize| correlation(&heard[band][start..], &wanted[band]);
    let starts = 0..heard[1].len() - wanted[0].len();
    starts.map(|start| at(start, 0).min(at(start, 1))).fold(0.0, f64::max)
}

/// Pearson's, over the length of `wanted`.
pub fn correlation(heard: &[f64], wanted: &[f64]) -> f64 {
    let [heard, wanted] = [&heard[..wanted.len()], wanted].map(|values| {
        let mean = values.iter().sum::<f64>() / values.len() as f64;
        values.iter().map(|value| value - mean).collect::<Vec<_>>()
    });
    let product = |one: &[f64], two: &[f64]| one.iter().zip(two).map(|it| it.0 * it.1).sum::<f64>();
    product(&heard, &wanted) / (product(&heard, &heard) * product(&wanted, &wanted)).sqrt().max(1.0)
}
