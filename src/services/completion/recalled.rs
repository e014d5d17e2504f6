//! What a caller hears who has answered our recall (third-party call control, TS 24.642 4.5.4.2.3.1).
//!
//! Their dialog is confirmed before the callee is called, so no provisional or final response can
//! reach them. One stream of the media function stands in for those until the callee answers.

use super::super::{Action, Context, Steering};
use crate::media::{self, Agreement, Command, Prompt};
use crate::sip::Headers;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in super::super) enum Hearing {
    /// The first prompt, which the ringing tone does not cut short.
    Greeting { rings: bool },
    /// Until the callee rings; or throughout, without a stream.
    Silence,
    /// The ringing tone, or how the call has ended.
    Outcome,
}

/// The action, after the caller has been told of the failure if nothing else can tell them.
pub(super) fn explain(cx: &Context<'_>, status: u16, then: Action) -> Action {
    let prompt = match status {
        _ if cx.state.setup().hearing.is_none() => return then,
        486 | 600 => Prompt::CompletionBusyAgain,
        _ => Prompt::CompletionFailed,
    };
    Action::Announce(prompt, Box::new(then))
}

impl Steering<'_> {
    /// Answers the caller's offer, with our stream if they can play it.
    pub(in super::super) fn greet_recalled(&mut self) {
        let request = self.cx.state.setup().request.clone();
        let offer = request.sdp().unwrap_or_default();
        self.cx.state.setup_mut().hearing = Some(Hearing::Silence);
        let answer = Agreement::of(offer, self.cx.around.media).and_then(|agreement| {
            let id = self.cx.open_stream()?;
            let answer =
                media::answer(offer, &agreement, self.cx.around.media, id.port, id.owner, 1);
            let greeting =
                Command::Play { id, prompt: Prompt::CompletionConnecting, repeat: false };
            self.cx.around.notes.media.extend([Command::Connect { id, agreement }, greeting]);
            self.cx.state.setup_mut().hearing = Some(Hearing::Greeting { rings: false });
            Some(media::with_preconditions(&answer, offer))
        });
        self.with_call(|call, io| call.acknowledge_recalled(io, answer));
    }
}

impl Context<'_> {
    /// The callee is being alerted, or has early media of their own that cannot be passed on.
    pub(in super::super) fn ring_recalled(&mut self) {
        let (Some(id), Some(hearing)) = (self.state.stream, &mut self.state.setup_mut().hearing)
        else {
            return;
        };
        match hearing {
            Hearing::Greeting { rings } => *rings = true,
            Hearing::Silence => {
                *hearing = Hearing::Outcome;
                let tone = Command::Play { id, prompt: Prompt::Ringing, repeat: true };
                self.around.notes.media.push(tone);
            }
            Hearing::Outcome => {}
        }
    }

    /// Takes what the media function says of the call's stream.
    pub(in super::super) fn hear_recalled(&mut self, event: media::Event) {
        let Some(setup) = &mut self.state.setup else { return };
        match (event, setup.hearing) {
            (media::Event::Failed { .. }, Some(_)) => self.close_stream(),
            (media::Event::Played { .. }, Some(Hearing::Greeting { rings })) => {
                setup.hearing = Some(Hearing::Silence);
                if rings {
                    self.ring_recalled();
                }
            }
            _ => {}
        }
    }
}
