//! Tags, branches and Call-IDs: unguessable, yet repeatable from a seed.

use crate::saved::saved;
use std::hash::{DefaultHasher, Hash, Hasher};

use super::Owner;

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
    let digits: [u8; 16] =
        std::array::from_fn(|at| b"0123456789abcdef"[(value >> (60 - at * 4)) as usize & 15]);
    out.push_str(str::from_utf8(&digits).expect("these are ASCII"));
}

/// Reads the sixteen digits that [`push_hex`] put at the start of `text`.
pub fn read_hex(text: &str) -> Option<u64> {
    u64::from_str_radix(text.get(..16)?, 16).ok()
}
