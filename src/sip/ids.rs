//! Tags, branches and Call-IDs: unguessable, yet repeatable from a seed.

use crate::saved::saved;
use std::hash::{DefaultHasher, Hash, Hasher};

use super::Owner;
use super::scan::as_text;

#[derive(Debug)]
pub struct Ids {
    keyed: DefaultHasher,
    counter: u64,
    prefix: Option<u16>,
}

impl Ids {
    pub fn new(seed: u128) -> Self {
        let mut keyed = DefaultHasher::new();
        keyed.write_u128(seed);
        Self { keyed, counter: 0, prefix: None }
    }

    /// Makes each new owner begin with this number, by which a cluster knows whose call it is.
    pub fn set_prefix(&mut self, prefix: u16) {
        self.prefix = Some(prefix);
    }

    /// For a new call.
    pub fn owner(&mut self) -> Owner {
        let random = self.random().max(1);
        Owner(self.prefix.map_or(random, |prefix| u64::from(prefix) << 48 | random >> 16))
    }

    pub fn random(&mut self) -> u64 {
        self.counter += 1;
        self.digest(self.counter)
    }

    /// A number that depends on the value and the seed, so that no peer can make two collide.
    pub fn digest(&self, value: impl Hash) -> u64 {
        let mut hasher = self.keyed.clone();
        value.hash(&mut hasher);
        hasher.finish()
    }

    /// A new Call-ID for a leg of that call.
    pub fn call_id(&mut self, lineage: Lineage) -> String {
        let mut id = String::with_capacity(OUR_CALL_ID);
        push_hex(&mut id, lineage.0);
        push_hex(&mut id, self.random());
        id + MARK
    }
}

pub(super) const MARK: &str = "@mmtel";
const OUR_CALL_ID: usize = 32 + MARK.len();

/// What all legs of a call have in common, however often it passes through this server. It picks
/// the shard, and keeps one call from counting twice towards a user's being busy.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Lineage(pub u64);

saved!(Lineage(_));

impl Lineage {
    /// Our Call-IDs spell it out; any other is hashed, the same way on every node.
    pub fn of(call_id: &str) -> Self {
        let ours = call_id.len() == OUR_CALL_ID && call_id.ends_with(MARK);
        Self(ours.then(|| read_hex(call_id)).flatten().unwrap_or_else(|| {
            let step =
                |hash: u64, byte: u8| (hash ^ u64::from(byte)).wrapping_mul(0x0100_0000_01b3);
            let hash = call_id.bytes().fold(0xcbf2_9ce4_8422_2325, step); // FNV-1a
            hash ^ hash >> 32
        }))
    }

    pub fn shard(self, shards: usize) -> usize {
        (self.0 % shards as u64) as usize
    }
}

/// Appends sixteen hexadecimal digits.
pub fn push_hex(out: &mut String, value: u64) {
    const ONES: u64 = u64::MAX / 255;
    let digits = [value >> 32, value & 0xffff_ffff].map(|half| {
        // Each four bits move to a byte of their own. Adding 6 carries in those above 9.
        let spread = (half << 16 | half) & 0x0000_ffff_0000_ffff;
        let spread = (spread << 8 | spread) & 0x00ff_00ff_00ff_00ff;
        let spread = (spread << 4 | spread) & (15 * ONES);
        let letters = (spread + 6 * ONES) >> 4 & ONES;
        (spread + u64::from(b'0') * ONES + u64::from(b'a' - b'9' - 1) * letters).to_be_bytes()
    });
    out.push_str(as_text(digits.as_flattened()).expect("these are ASCII"));
}

/// Reads the sixteen digits that [`push_hex`] put at the start of `text`, in either case.
pub fn read_hex(text: &str) -> Option<u64> {
    let digits: &[u8; 16] = text.as_bytes().first_chunk()?;
    // Without a branch for each digit, the compiler takes them all at once.
    let is_digit = |byte: u8| (byte.wrapping_sub(b'0') < 10) | ((byte | 32).wrapping_sub(b'a') < 6);
    let are_digits = digits.iter().fold(true, |all, &byte| all & is_digit(byte));
    let values = digits.map(|byte| (byte & 15) + if byte > b'9' { 9 } else { 0 });
    let bytes = std::array::from_fn(|at| values[2 * at] << 4 | values[2 * at + 1]);
    are_digits.then_some(u64::from_be_bytes(bytes))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn hexadecimal_is_written_and_read_as_the_standard_library_does() {
        let mut ids = Ids::new(1);
        for value in (0..100).map(|_| ids.random()).chain([0, u64::MAX]) {
            let mut text = String::new();
            push_hex(&mut text, value);
            assert_eq!(text, format!("{value:016x}"));
            assert_eq!(read_hex(&(text.to_uppercase() + "é")), Some(value));
        }
        for letter in '\0'..'\u{100}' {
            let read = read_hex(&format!("000000000000000{letter}"));
            assert_eq!(read, letter.to_digit(16).map(u64::from));
        }
        assert_eq!(read_hex("123"), None);
    }
}
