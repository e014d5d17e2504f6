//! Customised alerting tones (CAT): TS 24.182. The caller hears the served user's tone while that
//! user is alerted.
//!
//! A tone is an [announcement](super::announcement) that repeats, so it ends as those do: with a
//! final response or a diversion. In the forking model its dialog opens at the first 180. In the
//! gateway model that dialog is ready before the callee is dialled, and is the only one.

use smol_str::SmolStr;

use super::completion::Part;
use super::flexible_alerting::member;
use super::{Action, Context, Decision, Outcome, Service, waiting};
use crate::call::{Crossing, LegId};
use crate::media::{Agreement, ToneModel};
use crate::profile::Toned;
use crate::sip::{Content, Headers, Name};

#[derive(Clone, Debug)]
pub(super) struct Tone {
    /// In the catalogue. Without one it is the standard tone.
    pub name: Option<SmolStr>,
    pub model: ToneModel,
    pub stage: Stage,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Stage {
    /// The callee is dialled once the caller could hear the tone.
    Preparing,
    /// The callee has been dialled, and has yet to ring.
    Dialled,
    Alerting,
}

fn clause(model: ToneModel) -> &'static str {
    match model {
        ToneModel::Forking => "TS 24.182 4.5.5.3.2",
        ToneModel::Gateway => "TS 24.182 4.5.5.3.7",
    }
}

impl Tone {
    fn chosen(cx: &Context<'_>, stage: Stage) -> Self {
        let media = cx.around.media;
        let name = Toned::Alerting.chosen(&cx.state.profile).filter(|it| media.tones.contains(it));
        Self { name: name.cloned(), model: media.tone_model, stage }
    }

    pub fn played(&self) -> Decision {
        let decision = Decision::new(Service::AlertingTone, clause(self.model), Outcome::Played);
        Decision { rule: self.name.clone(), ..decision }
    }

    pub fn failed(&self, why: &'static str) -> Decision {
        Decision { outcome: Outcome::Refused, ..self.played() }.because(why)
    }
}

/// A waiting call must sound like one, unless other members of a group ring too.
fn is_waiting(cx: &Context<'_>) -> bool {
    cx.state.group.is_none() && waiting::is_waiting(cx)
}

fn obstacle(cx: &Context<'_>) -> Option<&'static str> {
    Toned::Alerting.provision(&cx.state.profile).why_not().or(match () {
        () if cx.is_psap_callback() => Some("a PSAP is calling back"),
        // A caller who was called back hears their own server's ringing already.
        () if cx.state.completion != Part::None => Some("a completion call"),
        () if member::is_called(cx) => Some("the pilot's tone applies instead"),
        () if is_waiting(cx) => Some("the call is waiting"),
        () => None,
    })
}

/// Gets the tone ready for the action that rings the served user.
pub(super) fn prepare(cx: &mut Context<'_>, action: Action) -> Action {
    if !cx.state.profile.alerting_tone.authorised {
        return action;
    }
    let (media, tone) = (cx.around.media, Tone::chosen(cx, Stage::Preparing));
    let is_playable = |offer| media.server.is_some() || Agreement::of(offer, media).is_some();
    if let Some(why) = obstacle(cx) {
        cx.skip(Service::AlertingTone, clause(tone.model), why);
    } else if !cx.state.setup().request.sdp().is_some_and(is_playable) {
        cx.decide(tone.failed("the caller offers no stream that it can be played to"));
    } else if tone.model == ToneModel::Gateway {
        return Action::Tone(Box::new(tone), Box::new(action));
    } else {
        cx.state.setup_mut().tone_is_due = true;
    }
    action
}

/// The first 180 starts it.
pub(super) fn on_progress(cx: &mut Context<'_>, status: u16) -> Option<Action> {
    if status != 180 || !cx.state.profile.alerting_tone.authorised || is_waiting(cx) {
        return None;
    } else if std::mem::take(&mut cx.state.setup_mut().tone_is_due) {
        let tone = Tone::chosen(cx, Stage::Alerting);
        return Some(Action::Tone(Box::new(tone), Box::new(Action::Wait)));
    }
    let tone = cx.state.setup_mut().announcement.as_mut()?.tone.as_mut()?;
    tone.stage = Stage::Alerting;
    Some(Action::Proceed)
}

pub(super) fn stop(cx: &mut Context<'_>) {
    cx.state.setup_mut().tone_is_due = false;
}

/// Tells the caller's side which early media is the one to play (RFC 5009).
pub(super) fn screen(cx: &mut Context<'_>, crossing: Crossing, content: &mut Content<'_>) {
    let Some(setup) = cx.state.setup.as_ref().filter(|_| cx.state.profile.alerting_tone.authorised)
    else {
        return;
    };
    let is_early = match crossing.initial {
        true => crossing.status < 199,
        false => content.has(Name::PEarlyMedia),
    };
    if !is_early || crossing.to != LegId::INCOMING || crossing.from.is_none() {
        return;
    }
    let starts = crossing.status == 180 && !is_waiting(cx);
    let direction = match setup.announcement.as_ref().and_then(|it| it.tone.as_ref()) {
        // It goes out in the tone's own dialog.
        Some(Tone { model: ToneModel::Gateway, stage, .. })
            if starts || *stage == Stage::Alerting =>
        {
            "sendrecv"
        }
        Some(_) => "inactive",
        None if starts && setup.tone_is_due => "inactive",
        None => return,
    };
    content.set(Name::PEarlyMedia, direction);
}
