//! G.711: each sample as a sign, a three-bit exponent and a four-bit fraction.

pub fn mu_law(sample: i16) -> u8 {
    // The bias moves every magnitude into a segment that starts at a power of two.
    let magnitude = sample.unsigned_abs().min(32_635) + 132;
    let exponent = magnitude.ilog2() as u8 - 7;
    let fraction = (magnitude >> (exponent + 3)) as u8 & 0x0f;
    !(u8::from(sample < 0) << 7 | exponent << 4 | fraction)
}

pub fn a_law(sample: i16) -> u8 {
    let magnitude = if sample < 0 { !sample } else { sample } as u16;
    let exponent = (magnitude | 0x80).ilog2() as u8 - 7;
    // The first two segments have the same step.
    let fraction = (magnitude >> (exponent.max(1) + 3)) as u8 & 0x0f;
    (u8::from(sample >= 0) << 7 | exponent << 4 | fraction) ^ 0x55
}

/// The middle of the range of samples that a code stands for.
pub fn from_mu_law(code: u8) -> i16 {
    let (exponent, fraction) = (!code >> 4 & 7, i16::from(!code & 0x0f));
    let magnitude = ((fraction << 3 | 132) << exponent) - 132;
    if code & 0x80 == 0 { -magnitude } else { magnitude }
}

pub fn from_a_law(code: u8) -> i16 {
    let (exponent, fraction) = ((code ^ 0x55) >> 4 & 7, i16::from((code ^ 0x55) & 0x0f));
    let magnitude = match exponent {
        0 => fraction << 4 | 8,
        _ => (fraction << 4 | 0x108) << (exponent - 1),
    };
    if code & 0x80 == 0 { -magnitude } else { magnitude }
}
