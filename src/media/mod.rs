//! The media function: announcements as RTP, the keys that a caller presses, and conferences.
//!
//! The engine negotiates with the pure functions here, and drives streams by [`Command`].
//! The server gives each [`Stream`] a socket and the time.

mod agreement;
mod amr;
mod codec;
mod compose;
mod description;
mod external;
mod g711;
mod info;
mod jitter;
mod keypad;
mod library;
mod mixer;
mod ports;
mod preconditions;
mod prompt;
mod recording;
mod settings;
mod stream;
#[cfg(test)]
mod tests;
mod tones;

pub use agreement::Agreement;
pub use compose::{answer, offer_to_mix, redirected, silenced};
pub use external::played_by;
pub use info::digit_in_info;
pub use library::{BadPrompt, Library};
pub use mixer::{MIX_INTERVAL, Mix};
pub use ports::Ports;
pub use preconditions::{preconditions_met, with_preconditions};
pub use prompt::Prompt;
pub use recording::MAX_SECONDS as MAX_PROMPT_SECONDS;
pub use settings::{Occasion, Settings};
pub use stream::{Heard, Step, Stream};
pub use tones::{ToneModel, as_alerting_tone};

/// With the owner, a late event cannot be taken for one of the port's next user.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct StreamId {
    pub owner: u64,
    pub port: u16,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Command {
    /// Binds the port on first use. Again, it moves the stream, and what is playing goes on.
    Connect {
        id: StreamId,
        agreement: Agreement,
    },
    /// Replaces what is playing, for which no [`Event::Played`] then comes.
    Play {
        id: StreamId,
        prompt: Prompt,
        repeat: bool,
    },
    /// From now on it hears, and is heard by, the other streams of this conference. It needs an
    /// agreement from [`Agreement::to_mix`].
    Mix {
        id: StreamId,
        room: u64,
    },
    /// The same for an alerting tone, which repeats without a pause: one of the catalogue, or else
    /// the standard one.
    PlayTone {
        id: StreamId,
        name: Option<smol_str::SmolStr>,
    },
    Close {
        id: StreamId,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Event {
    /// A prompt that does not repeat has been played to its end.
    Played { id: StreamId },
    /// One of `0` to `9`, `*`, `#` and `A` to `D`.
    Digit { id: StreamId, key: char },
    /// The stream is gone, or never came to be. Closing it does no harm.
    Failed { id: StreamId },
}

impl Command {
    pub fn id(&self) -> StreamId {
        let (Self::Connect { id, .. }
        | Self::Play { id, .. }
        | Self::Mix { id, .. }
        | Self::PlayTone { id, .. }
        | Self::Close { id }) = self;
        *id
    }
}

impl Event {
    pub fn id(&self) -> StreamId {
        let (Self::Played { id } | Self::Digit { id, .. } | Self::Failed { id }) = self;
        *id
    }
}

/// The keys, in the order of their event codes (RFC 4733 3.2).
const KEYS: &[u8; 16] = b"0123456789*#ABCD";

fn key_of_event(code: u8) -> Option<char> {
    KEYS.get(usize::from(code)).map(|&key| key.into())
}
