//! The checkpoints of one shard that have changed, in one run of bytes.

use std::fmt;

use crate::sip::Owner;

/// Each entry is an owner, a length and a value. A call that has ended has the length 0.
pub struct Batch {
    bytes: Vec<u8>,
    /// The number of the [`Order`](super::Order) that has been carried out with this batch.
    pub completes: Option<u64>,
}

impl Batch {
    pub(super) fn new(capacity: usize, completes: Option<u64>) -> Self {
        Self { bytes: Vec::with_capacity(capacity), completes }
    }

    pub(super) fn add(&mut self, owner: Owner, write: impl FnOnce(&mut Vec<u8>)) {
        self.bytes.extend(owner.0.to_le_bytes());
        self.bytes.extend([0; 4]);
        let start = self.bytes.len();
        write(&mut self.bytes);
        let length = (self.bytes.len() - start) as u32;
        self.bytes[start - 4..start].copy_from_slice(&length.to_le_bytes());
    }

    /// For [`entries`] to read. The journal stores them as they are.
    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// Each call's new value, or `None` if it has ended. A later entry replaces an earlier one.
    pub fn iter(&self) -> impl Iterator<Item = (Owner, Option<&[u8]>)> {
        entries(&self.bytes)
    }
}

pub fn entries(mut bytes: &[u8]) -> impl Iterator<Item = (Owner, Option<&[u8]>)> {
    std::iter::from_fn(move || {
        let (owner, rest) = bytes.split_first_chunk()?;
        let (length, rest) = rest.split_first_chunk()?;
        let value;
        (value, bytes) = rest.split_at_checked(u32::from_le_bytes(*length) as usize)?;
        Some((Owner(u64::from_le_bytes(*owner)), Some(value).filter(|value| !value.is_empty())))
    })
}

/// The values hold withheld identities.
impl fmt::Debug for Batch {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "Batch({} entries)", self.iter().count())
    }
}
