//! Announcements to a caller who is still waiting (TS 24.628 4.7.2.9), as early media in a dialog
//! of their own: from the built-in media function, or from a media server (RFC 4240).
//!
//! Whatever goes wrong with one, the call goes on as it would have without it.

use std::sync::Arc;
use std::time::Duration;

use super::alerting_tone::{Stage, Tone};
use super::completion::recalled::Hearing;
use super::flexible_alerting::member;
use super::{Action, Context, Steering, order, own_uri};
use crate::call::{Early, Event, LegId};
use crate::media::{self, Agreement, Command, Occasion, Prompt, StreamId, ToneModel};
use crate::sip::sdp::{self, Direction};
use crate::sip::{Content, Headers, Message, Method, Moment, Name, Response, ServerId, Target};

/// For the media server to answer, and for the caller to send PRACK and reserve its bearer.
const READY_WITHIN: Duration = Duration::from_secs(8);
/// For a media server that never hangs up, or a stream whose end we never hear of.
const PLAYED_WITHIN: Duration = Duration::from_secs(60);

#[derive(Debug)]
pub(super) struct Announcement {
    source: Source,
    /// Unless the media server has yet to answer.
    dialog: Option<Early>,
    /// The caller's latest offer, and our answer to it.
    offer: Vec<u8>,
    answer: Vec<u8>,
    awaits_prack: bool,
    /// Until the caller can hear it.
    unplayed: Option<Prompt>,
    /// The prompts that follow it in the same stream, the next one last.
    rest: Vec<Prompt>,
    /// What follows the prompts. After a question nothing does: the dialog stays open for a key.
    then: Option<Action>,
    /// Set if it is an alerting tone, which repeats until it is silenced.
    pub tone: Option<Tone>,
    pub deadline: Moment,
}

#[derive(Debug)]
enum Source {
    BuiltIn(StreamId),
    /// The stream that a recalled caller has already, and keeps afterwards.
    Standing(StreamId),
    External {
        leg: LegId,
        description: Option<Arc<[u8]>>,
    },
}

impl Context<'_> {
    /// The action, after this prompt if the operator wants it played.
    pub(super) fn announced(&self, occasion: Occasion, prompt: Prompt, action: Action) -> Action {
        let wanted = self.around.media.announces(occasion)
            && self.state.setup().request.method() == Method::Invite
            && !member::is_called(self);
        if wanted { Action::Announce(prompt, Box::new(action)) } else { action }
    }

    /// An INVITE for a media server, which is told nothing of who the party is.
    pub(super) fn to_media_server<'a>(&self, uri: &str, offer: Option<&[u8]>) -> Content<'a> {
        let content = Content::new()
            .with(Name::From, format!("<{}>", own_uri(self.around.plan)))
            .with(Name::To, format!("<{uri}>"));
        let Some(offer) = offer else { return content };
        content.with_body("application/sdp", sdp::anonymous(offer).unwrap_or(offer.to_vec()))
    }

    /// A call has one stream at most.
    pub(super) fn open_stream(&mut self) -> Option<StreamId> {
        if self.state.stream.is_none() {
            self.state.stream =
                Some(StreamId { owner: self.state.owner.0, port: self.around.ports.take()? });
        }
        self.state.stream
    }

    pub(super) fn close_stream(&mut self) {
        if let Some(id) = self.state.stream.take() {
            self.around.ports.give_back(id.port);
            self.around.notes.media.push(Command::Close { id });
        }
    }
}

pub(super) fn audio_direction(description: &[u8]) -> Option<Direction> {
    let mut streams = sdp::streams(description).into_iter();
    Some(streams.find(|stream| stream.enabled && stream.media == "audio")?.direction)
}

fn is_inactive(offer: &[u8]) -> bool {
    audio_direction(offer) == Some(Direction::Inactive)
}

impl Steering<'_> {
    fn announcement(&mut self) -> Option<&mut Announcement> {
        self.cx.state.setup.as_mut()?.announcement.as_deref_mut()
    }

    /// Plays a prompt and goes on with `then`. Without `then` it is a question, whose answer is a key.
    pub(super) fn announce(&mut self, prompt: Prompt, then: Option<Action>) {
        self.play(prompt, Vec::new(), then, None);
    }

    /// Plays several prompts as one announcement. A media server takes one prompt to a call, so it
    /// is used only for a caller whom we cannot play to, and who then hears just the first.
    pub(super) fn say(&mut self, mut prompts: Vec<Prompt>, then: Action) {
        prompts.reverse();
        match prompts.pop() {
            Some(first) => self.play(first, prompts, Some(then), None),
            None => self.act(then),
        }
    }

    pub(super) fn open_tone(&mut self, tone: Tone, then: Action) {
        self.silence();
        self.play(Prompt::AlertingTone, Vec::new(), Some(then), Some(tone));
    }

    /// Whether the callees are to stay hidden behind the announcement's dialog.
    pub(super) fn is_gateway(&mut self) -> bool {
        self.announcement()
            .and_then(|it| it.tone.as_ref())
            .is_some_and(|it| it.model == ToneModel::Gateway)
    }

    fn play(
        &mut self,
        prompt: Prompt,
        rest: Vec<Prompt>,
        then: Option<Action>,
        tone: Option<Tone>,
    ) {
        // A media server plays one prompt to a call, and cannot tell us of keys.
        if self.announcement().is_some_and(|open| {
            matches!(open.source, Source::External { .. }) || open.tone.is_some()
        }) {
            self.silence();
        }
        let deadline = self.cx.around.now + READY_WITHIN;
        if let Some(open) = self.announcement() {
            (open.unplayed, open.then, open.deadline) = (Some(prompt), then, deadline);
            open.rest = rest;
            return self.play_if_ready();
        }
        let request = self.cx.state.setup().request.clone();
        let media = self.cx.around.media;
        let is_playable = || request.sdp().and_then(|offer| Agreement::of(offer, media)).is_some();
        let external = match &tone {
            Some(tone) => media.server_uri_of_tone(tone.name.as_deref()),
            None => media.server_uri(prompt, false),
        };
        let external = external.filter(|_| then.is_some() && (rest.is_empty() || !is_playable()));
        let source = request.sdp().and_then(|offer| match external {
            _ if self.call.is_recalled() => {
                self.cx.state.setup_mut().hearing = Some(Hearing::Outcome);
                self.cx.state.stream.map(Source::Standing)
            }
            Some(uri) => self
                .dial_media_server(&uri, offer)
                .map(|leg| Source::External { leg, description: None }),
            None => self.cx.open_stream().map(Source::BuiltIn),
        });
        let Some(source) = source else {
            tone.into_iter().for_each(|tone| self.cx.decide(tone.failed("no media port is free")));
            return self.go_on(then);
        };
        let (offer, built_in) =
            (request.sdp().unwrap_or_default().to_vec(), matches!(source, Source::BuiltIn(_)));
        let announcement = Announcement {
            source,
            dialog: None,
            offer,
            answer: Vec::new(),
            awaits_prack: false,
            unplayed: Some(prompt),
            rest,
            then,
            tone,
            deadline,
        };
        self.cx.state.setup_mut().announcement = Some(Box::new(announcement));
        if built_in {
            self.open_dialog();
        } else {
            self.play_if_ready();
        }
    }

    pub(super) fn dial_media_server(&mut self, uri: &str, offer: &[u8]) -> Option<LegId> {
        // A phone offers an inactive stream until it has its bearer, which our ACK waits for anyway.
        let offer = String::from_utf8_lossy(offer).replace("a=inactive", "a=sendrecv").into_bytes();
        let content = self.cx.to_media_server(uri, Some(&offer));
        self.with_call(|call, io| {
            call.dial_aside(io, &Target { uri, route: "", max_forwards: 70 }, content)
        })
    }

    /// Our answer to an offer, which then is the one in force.
    fn answer(&mut self, offer: &[u8]) -> Option<Vec<u8>> {
        let (around, announcement) =
            (&mut self.cx.around, self.cx.state.setup.as_mut()?.announcement.as_mut()?);
        let answer = match &announcement.source {
            &(Source::BuiltIn(id) | Source::Standing(id)) => {
                let agreement = Agreement::of(offer, around.media)?;
                let answer = media::answer(offer, &agreement, around.media, id.port, id.owner, 1);
                around.notes.media.push(Command::Connect { id, agreement });
                answer
            }
            Source::External { description, .. } if is_inactive(offer) => {
                media::silenced(description.as_ref()?)
            }
            Source::External { description, .. } => description.as_ref()?.to_vec(),
        };
        let mut answer = media::with_preconditions(&answer, offer);
        if announcement.tone.is_some() {
            answer = media::as_alerting_tone(&answer);
        }
        announcement.answer = sdp::succeeding(&announcement.answer, &answer).unwrap_or(answer);
        announcement.offer = offer.to_vec();
        Some(announcement.answer.clone())
    }

    fn open_dialog(&mut self) {
        let request = self.cx.state.setup().request.clone();
        let opened = request.sdp().and_then(|offer| self.answer(offer)).and_then(|answer| {
            let mut progress = Response::new(183).with(Name::PEarlyMedia, "sendrecv");
            if !media::preconditions_met(request.sdp()?) {
                progress.content.add(Name::Require, "precondition");
            }
            progress.content = progress
                .content
                .with(Name::Allow, "PRACK, UPDATE, INFO, BYE")
                .with_body("application/sdp", answer);
            self.with_call(|call, io| call.open_early(io, progress))
        });
        let (Some((dialog, awaits_prack)), Some(announcement)) = (opened, self.announcement())
        else {
            return self.finish();
        };
        (announcement.dialog, announcement.awaits_prack) = (Some(dialog), awaits_prack);
        self.play_if_ready();
    }

    pub(super) fn play_if_ready(&mut self) {
        let now = self.cx.around.now;
        let is_ready = |it: &&mut Announcement| {
            matches!(it.source, Source::Standing(_))
                || it.dialog.is_some()
                    && !it.awaits_prack
                    && media::preconditions_met(&it.offer)
                    && !is_inactive(&it.offer)
        };
        let Some(announcement) = self.announcement().filter(is_ready) else { return };
        if let (Some(tone), Some(dialog)) = (&mut announcement.tone, announcement.dialog) {
            announcement.deadline = Moment::NEVER;
            if tone.stage == Stage::Preparing {
                tone.stage = Stage::Dialled;
                let dial = announcement.then.replace(Action::Wait);
                self.call.hide_behind(dialog);
                return self.go_on(dial);
            } else if tone.stage == Stage::Dialled {
                return;
            }
        }
        let Some(prompt) = announcement.unplayed.take() else { return };
        let tone = announcement.tone.clone();
        let ends = announcement.then.is_some() && tone.is_none();
        announcement.deadline = if ends { now + PLAYED_WITHIN } else { Moment::NEVER };
        match announcement.source {
            Source::BuiltIn(id) | Source::Standing(id) => {
                self.cx.around.notes.media.push(match &tone {
                    Some(tone) => Command::PlayTone { id, name: tone.name.clone() },
                    None => Command::Play { id, prompt, repeat: false },
                })
            }
            Source::External { leg, .. } => {
                self.with_call(|call, io| call.acknowledge_aside(io, leg))
            }
        }
        tone.into_iter().for_each(|tone| self.cx.decide(tone.played()));
    }

    /// Ends the announcement, if there is one. Returns it.
    pub(super) fn silence(&mut self) -> Option<Box<Announcement>> {
        let announcement = self.cx.state.setup.as_mut()?.announcement.take()?;
        announcement.dialog.into_iter().for_each(|dialog| self.call.close_early(dialog));
        match announcement.source {
            Source::BuiltIn(_) => self.cx.close_stream(),
            Source::Standing(_) => {}
            Source::External { leg, .. } => self.with_call(|call, io| call.end_aside(io, leg)),
        }
        Some(announcement)
    }

    /// The announcement is over, whether or not it was heard.
    pub(super) fn finish(&mut self) {
        if let Some(announcement) = self.silence() {
            if let (Some(tone), Some(_)) = (announcement.tone, announcement.unplayed) {
                self.cx.decide(tone.failed("the media or the caller was not ready"));
            }
            self.go_on(announcement.then);
        }
    }

    fn go_on(&mut self, then: Option<Action>) {
        if self.call.is_unanswered() {
            let action = then.unwrap_or_else(|| order::on_key(&mut self.cx, None));
            self.act(action);
        }
    }

    pub fn hear_media(&mut self, event: media::Event) {
        if self.cx.state.stream != Some(event.id()) {
            return self.hear_mixer(event);
        }
        self.cx.hear_recalled(event);
        let now = self.cx.around.now;
        let Some(announcement) = self.announcement() else { return };
        match event {
            media::Event::Played { .. }
                if announcement.then.is_none() || announcement.unplayed.is_some() => {}
            media::Event::Played { .. } if !announcement.rest.is_empty() => {
                announcement.unplayed = announcement.rest.pop();
                announcement.deadline = now + READY_WITHIN;
                self.play_if_ready();
            }
            media::Event::Played { .. } | media::Event::Failed { .. } => self.finish(),
            media::Event::Digit { key, .. } => self.press(key),
        }
    }

    fn press(&mut self, key: char) {
        if self.announcement().is_some_and(|announcement| announcement.then.is_none()) {
            let action = order::on_key(&mut self.cx, Some(key));
            self.act(action);
        }
    }

    /// True if the event was the announcement's own.
    pub(super) fn hear_announcement(&mut self, event: &Event) -> bool {
        if let Event::Local { dialog, id, request } = event {
            self.answer_caller(*dialog, *id, request);
            return true;
        }
        let Some(Announcement { source: Source::External { leg: ours, description }, .. }) =
            self.announcement()
        else {
            return false;
        };
        match event {
            Event::Joined { leg, response } if leg == ours => {
                *description = response.sdp().map(Arc::from);
                self.open_dialog();
            }
            Event::Ended { leg, .. } if leg == ours => self.finish(),
            _ => return false,
        }
        true
    }

    fn answer_caller(&mut self, dialog: Early, id: ServerId, request: &Message) {
        let mut response = Response::new(200);
        if let Some(offer) = request.sdp().filter(|_| request.method() != Method::Info) {
            match self.answer(offer) {
                Some(answer) => {
                    response = response
                        .with(Name::PEarlyMedia, "sendrecv")
                        .with_body("application/sdp", answer)
                }
                None => response = Response::explained(488, "No Codec In Common"),
            }
        }
        self.with_call(|call, io| call.respond_early(io, dialog, id, response));
        if let Some(announcement) = self.announcement() {
            announcement.awaits_prack &= request.method() != Method::Prack;
        }
        self.play_if_ready();
        let key = request
            .header(Name::ContentType)
            .and_then(|media_type| media::digit_in_info(media_type, request.body()));
        key.into_iter().for_each(|key| self.press(key));
    }
}
