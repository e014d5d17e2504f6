//! The announcement for a held party, when a media server plays it (RFC 4240).
//!
//! The hold does not wait for that server. Once the held party has accepted it, their description
//! goes to the server, and the server's comes back to them in an offer of our own.

use std::sync::Arc;

use super::announcement::audio_direction;
use super::{Context, Steering};
use crate::call::{Crossing, Event, LegId};
use crate::media::{self, Prompt};
use crate::saved::saved;
use crate::sip::sdp::Direction;
use crate::sip::{Content, Headers};

#[derive(Debug)]
pub(super) enum Playback {
    /// The offer that is being relayed holds the call.
    Wanted,
    /// The party on this leg has accepted it, with this answer.
    Accepted(LegId, Vec<u8>),
    Dialled {
        held: LegId,
        server: LegId,
        /// The server's, once it has answered.
        description: Option<Arc<[u8]>>,
    },
    /// The server's leg has yet to be ended.
    Over(LegId),
}

saved!(enum Playback {
    0 => Wanted, 1 => Accepted(leg, answer), 2 => Dialled { held, server, description },
    3 => Over(leg),
});

/// Keeps the server in the holder's place in each description, until one ends the hold.
pub(super) fn screen(
    cx: &mut Context<'_>,
    crossing: Crossing,
    from: LegId,
    content: &mut Content<'_>,
) {
    let by_holder = cx.state.serves(from);
    let Some(playback) = cx.state.held.playback.as_deref_mut() else { return };
    let Some(sdp) = content.sdp().filter(|_| crossing.status < 300) else {
        if crossing.status >= 300 && matches!(playback, Playback::Wanted) {
            cx.state.held.playback = None;
        }
        return;
    };
    let holds = audio_direction(sdp).map(Direction::receives) == Some(!by_holder);
    let replacement = match playback {
        Playback::Wanted | Playback::Accepted(..) if !holds => {
            return cx.state.held.playback = None;
        }
        Playback::Dialled { server, .. } if !holds => return *playback = Playback::Over(*server),
        Playback::Over(_) => None,
        Playback::Dialled { description: Some(server), .. } if by_holder => {
            media::played_by(server, sdp)
        }
        _ if by_holder => None,
        Playback::Dialled { .. } => Some(media::silenced(sdp)),
        Playback::Wanted | Playback::Accepted(..) => {
            *playback = Playback::Accepted(from, sdp.to_vec());
            Some(media::silenced(sdp))
        }
    };
    replacement.into_iter().for_each(|sdp| content.replace_sdp(&sdp));
}

impl Steering<'_> {
    pub(super) fn hear_hold_server(&mut self, event: &Event) {
        let Some(playback) = self.cx.state.held.playback.as_deref_mut() else { return };
        let &mut Playback::Dialled { held, server, ref mut description } = playback else { return };
        match event {
            Event::Joined { leg, response } if *leg == server => {
                *description = response.sdp().map(Arc::from);
                let moved = self.with_call(|call, io| {
                    call.acknowledge_aside(io, server);
                    call.offer_anew(io, held, |old| media::played_by(response.sdp()?, old))
                });
                if !moved {
                    self.cx.state.held.playback = Some(Box::new(Playback::Over(server)));
                }
            }
            // The server's own leg, or the call.
            Event::Ended { .. } => *playback = Playback::Over(server),
            _ => {}
        }
    }

    /// Calls the server or lets it go, which a message that is being screened cannot.
    pub(super) fn tend_hold_server(&mut self) {
        let is_due = |it: &mut Box<_>| matches!(**it, Playback::Accepted(..) | Playback::Over(_));
        match self.cx.state.held.playback.take_if(is_due).map(|playback| *playback) {
            Some(Playback::Accepted(held, answer)) => {
                let uri = self.cx.around.media.server_uri(Prompt::Held, true);
                let server = uri.and_then(|uri| self.dial_media_server(&uri, &answer));
                self.cx.state.held.playback = server
                    .map(|server| Box::new(Playback::Dialled { held, server, description: None }));
            }
            Some(Playback::Over(server)) => self.with_call(|call, io| call.end_aside(io, server)),
            _ => {}
        }
    }
}
