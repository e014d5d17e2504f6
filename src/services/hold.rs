//! Communication hold (HOLD): TS 24.610 4.5.2.4.
//!
//! A user holds a stream by offering no longer to receive it, and resumes it by the reverse.

use super::emergency::Exemption;
use super::hold_server::{self, Playback};
use super::settings::Admission;
use super::{Context, Decision, Outcome, Service, Steering};
use crate::call::{Crossing, LegId};
use crate::media::{self, Agreement, Command, Occasion, Prompt};
use crate::saved::saved;
use crate::sip::sdp::{self, Stream};
use crate::sip::{Content, Headers, Method, Name, Response};

const CLAUSE: &str = "TS 24.610 4.5.2.4";

#[derive(Debug, Default)]
pub(super) struct Held {
    /// The streams that the served user holds, one bit for each of the first 32.
    streams: u32,
    /// From the built-in media function.
    announcement: Announcement,
    /// In its place, with a media server.
    pub playback: Option<Box<Playback>>,
}

saved!(Held { streams, announcement, playback });

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Announcement {
    #[default]
    Off,
    /// The offer that is being relayed holds the call.
    Wanted,
    /// The held party has been offered our stream.
    Offered,
    Playing,
}

saved!(enum Announcement { 0 => Off, 1 => Wanted, 2 => Offered, 3 => Playing });

/// Each stream that an offer holds or resumes, with its place.
fn changes<'a>(before: &[u8], after: &'a [u8]) -> Vec<(usize, Stream<'a>)> {
    let pairs = sdp::streams(before).into_iter().zip(sdp::streams(after)).enumerate().take(32);
    let changed = |(old, new): &(Stream<'_>, Stream<'_>)| {
        old.enabled && new.enabled && old.direction.receives() != new.direction.receives()
    };
    pairs.filter(|(_, pair)| changed(pair)).map(|(place, (_, new))| (place, new)).collect()
}

/// Refuses a hold that the served user may not make. Resuming is always allowed.
pub(super) fn admit(
    cx: &mut Context<'_>,
    before: &[u8],
    offer: &[u8],
) -> Option<Response<'static>> {
    let settings = &cx.around.settings.hold;
    let why = match cx.state.exemption {
        Exemption::Emergency => return None,
        Exemption::PsapCallback if settings.psap_callbacks == Admission::Reject => {
            "a PSAP is calling back"
        }
        _ if cx.state.provisioned && settings.unauthorised == Admission::Reject => {
            cx.state.profile.hold.why_not()?
        }
        _ => return None,
    };
    changes(before, offer).iter().find(|(_, stream)| !stream.direction.receives())?;
    cx.decide(Decision::new(Service::Hold, CLAUSE, Outcome::Refused).because(why));
    Some(Response::new(403).with(Name::Warning, cx.warning("Hold is not allowed")))
}

/// Records what an accepted offer of the served user's did.
pub(super) fn record(cx: &mut Context<'_>, before: &[u8], after: &[u8]) {
    if !cx.state.profile.hold.runs() {
        return;
    }
    for (place, stream) in changes(before, after) {
        let (bit, holds) = (1 << place, !stream.direction.receives());
        if holds != (cx.state.held.streams & bit != 0) {
            cx.state.held.streams ^= bit;
            let media = ["audio", "video", "text", "message", "image"]
                .into_iter()
                .find(|known| *known == stream.media);
            let outcome = if holds { Outcome::Held } else { Outcome::Resumed };
            cx.decide(Decision::new(Service::Hold, CLAUSE, outcome).because(format!(
                "stream {} ({})",
                place + 1,
                media.unwrap_or("other")
            )));
        }
    }
}

/// The held party has been connected to another, and so hears no more of the hold.
pub(super) fn forget(cx: &mut Context<'_>) {
    if let Some(Playback::Dialled { server, .. } | Playback::Over(server)) =
        std::mem::take(&mut cx.state.held).playback.as_deref()
    {
        cx.state.held.playback = Some(Box::new(Playback::Over(*server)));
    }
    cx.close_stream();
}

/// Notes an offer that holds the audio, if the held party is to hear of it. A conference is not.
pub(super) fn prepare(cx: &mut Context<'_>, before: &[u8], offer: &[u8]) {
    let wanted = cx.around.media.announces(Occasion::Hold)
        && cx.state.profile.hold.runs()
        && cx.state.conference.is_none()
        && cx.state.held.announcement == Announcement::Off;
    if wanted
        && changes(before, offer)
            .iter()
            .any(|(_, stream)| stream.media == "audio" && !stream.direction.receives())
    {
        match cx.around.media.server {
            Some(_) => _ = cx.state.held.playback.get_or_insert(Box::new(Playback::Wanted)),
            None => cx.state.held.announcement = Announcement::Wanted,
        }
    }
}

/// While the call is held, the held party's audio comes from us in the holder's place. The holder's
/// own `o=` line stays, so each side sees one session with rising versions.
pub(super) fn screen(cx: &mut Context<'_>, crossing: Crossing, content: &mut Content<'_>) {
    let (phase, Some(from)) = (cx.state.held.announcement, crossing.from) else { return };
    if !matches!(crossing.method, Method::Invite | Method::Update | Method::Ack)
        || phase == Announcement::Off && cx.state.held.playback.is_none()
    {
        return;
    } else if !cx.state.serves(from) && !cx.state.serves(crossing.to) {
        return; // The held party is being connected to another.
    } else if phase == Announcement::Off {
        return hold_server::screen(cx, crossing, from, content);
    }
    let next = match (content.sdp(), cx.state.serves(from)) {
        _ if crossing.status >= 300 => Some(phase).filter(|phase| *phase == Announcement::Playing),
        (None, _) => Some(phase),
        (Some(theirs), true) => cx
            .open_stream()
            .and_then(|id| media::redirected(theirs, cx.around.media, id.port))
            .map(|ours| {
                content.replace_sdp(&ours);
                if phase == Announcement::Wanted { Announcement::Offered } else { phase }
            }),
        (Some(held), false) => {
            cx.state.stream.zip(Agreement::of(held, cx.around.media)).map(|(id, agreement)| {
                cx.around.notes.media.push(Command::Connect { id, agreement });
                cx.around.notes.media.extend(
                    (phase != Announcement::Playing).then_some(Command::Play {
                        id,
                        prompt: Prompt::Held,
                        repeat: true,
                    }),
                );
                Announcement::Playing
            })
        }
    };
    if let Some(answer) = content.sdp().filter(|_| {
        let answers = crossing.status > 0 || phase == Announcement::Offered;
        next == Some(Announcement::Playing) && answers && !cx.state.serves(from)
    }) {
        content.replace_sdp(&media::silenced(answer));
    }
    cx.state.held.announcement = next.unwrap_or_default();
    if next.is_none() {
        cx.close_stream();
    }
}

impl Steering<'_> {
    /// After a restart. A media server has played on, and its leg is returned. Our own stream is gone,
    /// so the held party is offered another.
    pub(super) fn resume_hold(&mut self) -> Option<LegId> {
        let Held { announcement, playback, .. } = &mut self.cx.state.held;
        playback.take_if(|it| !matches!(**it, Playback::Dialled { description: Some(_), .. }));
        if let Some(Playback::Dialled { server, .. }) = playback.as_deref() {
            return Some(*server);
        } else if std::mem::take(announcement) != Announcement::Playing {
            return None;
        }
        let mut legs = [LegId::INCOMING].into_iter().chain(self.cx.state.offered);
        let held = self.call.across(legs.find(|leg| self.cx.state.serves(*leg))?)?;
        let (port, settings) = (self.cx.open_stream()?.port, self.cx.around.media);
        let moved = |old: &[u8]| media::redirected(old, settings, port);
        if self.with_call(|call, io| call.offer_anew(io, held, moved)) {
            self.with_call(|call, io| call.repeat_offer(io, held));
            self.cx.state.held.announcement = Announcement::Offered;
        } else {
            self.cx.close_stream();
        }
        None
    }
}
