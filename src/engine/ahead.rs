//! Reads a batch of datagrams ahead of their turn, so that their calls come from memory together.
//!
//! It changes nothing but the time that they take: one that was not read ahead is parsed in its turn.

use std::collections::VecDeque;

use super::Engine;
use crate::call::Call;
use crate::sip::Message;
use crate::sip::warm::warm;

/// So many calls fit into the processor's cache beside the work on them.
pub const READ_AHEAD: usize = 16;

#[derive(Default)]
pub(super) struct Ahead {
    messages: VecDeque<Message>,
    /// Whether the input at hand was among them.
    pub is_warm: bool,
}

impl Ahead {
    pub fn take(&mut self, bytes: &[u8]) -> Option<Message> {
        let message = self.messages.pop_front_if(|next| next.bytes() == bytes);
        self.is_warm = message.is_some();
        message
    }
}

impl Engine {
    /// These are the next datagrams, in order. Only the first [`READ_AHEAD`] count.
    pub fn read_ahead<'a>(&mut self, datagrams: impl Iterator<Item = &'a [u8]>) {
        // A refusal and its ACK need no parse.
        let is_refusing = self.is_refusing();
        let wanted = datagrams.take(READ_AHEAD).filter(|bytes| {
            !(is_refusing && (bytes.starts_with(b"INVITE ") || bytes.starts_with(b"ACK ")))
        });
        let messages = &mut self.ahead.messages;
        messages.clear();
        messages.extend(wanted.filter_map(|bytes| {
            Message::parse(bytes).ok().filter(|message| message.bytes().len() == bytes.len())
        }));
        let messages = &*messages.make_contiguous();

        // Each step is a short loop of its own, in which the processor overlaps the waits.
        let (mut owners, mut sessions) = ([None; READ_AHEAD], [None; READ_AHEAD]);
        for (owner, message) in owners.iter_mut().zip(messages) {
            *owner = Call::owner_of(message.local_tag());
        }
        for (session, owner) in sessions.iter_mut().zip(&owners[..messages.len()]) {
            *session = owner.and_then(|owner| self.sessions.get(&owner)).map(|it| &**it);
        }
        let sessions = sessions[..messages.len()].iter().flatten().copied();
        self.sip.warm::<READ_AHEAD>(messages);
        warm(sessions.clone());
        self.sip.warm_servers(sessions.filter_map(|it| it.call()?.unanswered_invite()));
    }
}
