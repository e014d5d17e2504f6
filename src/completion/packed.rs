//! A user's queues while nothing happens to them, which is nearly all of the time.
//!
//! As plain values they are a dozen allocations that spell the same few URIs again and again.
//! Packed, they are one of about a quarter of the size. These bytes never leave the process.

use lz4_flex::block::{compress_prepend_size, decompress_size_prepended};

use super::User;
use super::agent::State;

#[derive(Debug)]
pub(super) enum Kept {
    Open(Box<User>),
    Packed(Box<[u8]>),
}

impl Kept {
    pub fn open(&mut self) -> &mut User {
        if let Self::Packed(bytes) = self {
            let plain = decompress_size_prepended(bytes).expect("it was compressed here");
            *self = Self::Open(postcard::from_bytes(&plain).expect("it was serialised here"));
        }
        let Self::Open(user) = self else { unreachable!() };
        user
    }

    /// Leaves a user open for the seconds in which a request has a call or a recall to refer to.
    pub fn pack(&mut self) {
        let waits =
            |state: &State| !matches!(state, State::Requesting { .. } | State::Recalling(_));
        if let Self::Open(user) = self
            && user.requests.iter().all(|request| waits(&request.state))
            && let Ok(plain) = postcard::to_extend(user, Vec::with_capacity(1024))
        {
            // A copy, since an allocator may shrink a block without giving any of it back.
            *self = Self::Packed(compress_prepend_size(&plain)[..].into());
        }
    }
}
