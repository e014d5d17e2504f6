//! The search for a byte that all parsing rests on. On pieces as short as ours it beats `memchr`.

/// Where the first wanted byte stands. The compiler tests sixteen at once, provided that `wanted`
/// is made of comparisons joined by `|` and `&`.
#[inline(always)]
pub fn position(bytes: &[u8], wanted: impl Fn(u8) -> bool) -> Option<usize> {
    let Some(last) = bytes.last_chunk() else {
        let (Some(front), Some(back)) = (bytes.first_chunk::<8>(), bytes.last_chunk::<8>()) else {
            return bytes.iter().position(|&byte| wanted(byte));
        };
        let both = std::array::from_fn(|at| if at < 8 { front[at] } else { back[at - 8] });
        return first_in(&both, &wanted).map(|at| if at < 8 { at } else { at + bytes.len() - 16 });
    };
    let mut rest = bytes;
    while let Some((chunk, after)) = rest.split_first_chunk() {
        if let Some(at) = first_in(chunk, &wanted) {
            return Some(bytes.len() - rest.len() + at);
        }
        rest = after;
    }
    // It overlaps the chunk before, which had nothing.
    first_in(last, &wanted).map(|at| bytes.len() - 16 + at)
}

#[inline(always)]
fn first_in(chunk: &[u8; 16], wanted: &impl Fn(u8) -> bool) -> Option<usize> {
    let mut marks = [0; 16];
    for index in 0..16 {
        marks[index] = if wanted(chunk[index]) { u8::MAX } else { 0 };
    }
    #[cfg(target_arch = "x86_64")]
    let (bits, width) = {
        use std::arch::x86_64::{__m128i, _mm_movemask_epi8};
        // SAFETY: every x86-64 processor has SSE2, and any sixteen bytes are a vector.
        (unsafe { _mm_movemask_epi8(std::mem::transmute::<[u8; 16], __m128i>(marks)) }, 1)
    };
    #[cfg(not(target_arch = "x86_64"))]
    let (bits, width) = (u128::from_le_bytes(marks), 8);
    if bits == 0 { None } else { Some(bits.trailing_zeros() as usize / width) }
}

/// Like `str::from_utf8`, but several times as quick for ASCII.
#[inline]
pub fn as_text(bytes: &[u8]) -> Option<&str> {
    match bytes.is_ascii() {
        // SAFETY: ASCII is UTF-8.
        true => Some(unsafe { str::from_utf8_unchecked(bytes) }),
        false => str::from_utf8(bytes).ok(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_first_wanted_byte_is_found_at_every_place_and_length() {
        for length in 0..50 {
            for place in 0..=length {
                let text = "a".repeat(place) + &";".repeat(length - place);
                assert_eq!(position(text.as_bytes(), |byte| byte == b';'), text.find(';'));
            }
        }
    }
}
