//! Malicious communication identification (MCID): TS 24.616 4.5.2.5.
//!
//! What identifies a call is noted when it arrives, and is registered at once in permanent mode or
//! else when the served user asks. They are never told what it is.

pub mod body;
mod record;
mod settings;

use std::time::Duration;

use super::{Action, Context, Decision, Outcome, Service, SessionCase, State, Steering, order};
use crate::call::{Crossing, Early, Event, LegId, Parting, Sent, Taken, Whom};
use crate::profile::Mode;
use crate::saved::saved;
use crate::sip::{Content, Headers, Message, Method, Moment, Name, Response};
use body::{Said, Supplied};
pub use record::{Identification, Invocation};
pub use settings::Settings;

const CLAUSE: &str = "TS 24.616 4.5.2.5";
/// For the ACK of the re-INVITE that has ended the wait for a held BYE.
const LAST_WORD: Duration = Duration::from_secs(1);

/// A call that a dial code can still identify, and until when.
pub type LastCall = Box<(Moment, Identification)>;

/// A call to a user who has the service.
#[derive(Debug)]
pub(super) struct Watched {
    identification: Identification,
    phase: Phase,
    /// Of [`Phase::Asking`] or [`Phase::Held`].
    deadline: Moment,
    /// Whether the user has asked for it. Asking again adds no record.
    invoked: bool,
}

saved!(Watched { identification, phase, deadline, invoked });

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Phase {
    /// For the identity, in this early dialog. The INFO may wait for a PRACK.
    Asking(Option<Early>, Option<Sent>),
    Ringing,
    /// The served user has answered, on this leg.
    Talking(LegId),
    /// The caller's BYE is kept from them.
    Held(LegId),
    /// The call has left them.
    Over,
}

saved!(enum Phase {
    0 => Asking(dialog, sent), 1 => Ringing, 2 => Talking(leg), 3 => Held(leg), 4 => Over,
});

fn decision(outcome: Outcome) -> Decision {
    Decision::new(Service::MaliciousIdentification, CLAUSE, outcome)
}

pub(super) fn deadline(state: &State) -> Moment {
    state.watched.as_ref().map_or(Moment::NEVER, |watched| watched.deadline)
}

/// The served user's leg, while the caller's BYE is kept from them.
pub(super) fn held_leg(state: &State) -> Option<LegId> {
    if let Phase::Held(leg) = state.watched.as_ref()?.phase { Some(leg) } else { None }
}

/// Notes a call for the served user, and has it wait if the caller's identity is to be asked for.
pub(super) fn on_arrival(cx: &mut Context<'_>) -> Option<Action> {
    cx.state.profile.malicious_identification.provision.runs().then_some(())?;
    let (identification, deadline) = (Identification::of(cx), Moment::NEVER);
    let asks = identification.asserted_identity.is_none()
        && !cx.around.settings.malicious_identification.identity_timer.is_zero()
        && !cx.is_psap_callback()
        // Our reliable 183 would have to make an offer (RFC 3262 5).
        && cx.state.setup().request.sdp().is_some();
    let phase = Phase::Asking(None, None);
    cx.state.watched = Some(Box::new(Watched { identification, phase, deadline, invoked: false }));
    if !asks {
        note_identified(cx);
    }
    asks.then_some(Action::AskIdentity)
}

/// No more will be learnt of the caller.
fn note_identified(cx: &mut Context<'_>) {
    set_phase(cx, Phase::Ringing, Moment::NEVER);
    if cx.around.settings.malicious_identification.unanswered {
        register_if_permanent(cx);
    }
}

fn set_phase(cx: &mut Context<'_>, phase: Phase, deadline: Moment) {
    if let Some(watched) = &mut cx.state.watched {
        (watched.phase, watched.deadline) = (phase, deadline);
    }
}

fn register_if_permanent(cx: &mut Context<'_>) {
    match (cx.state.profile.malicious_identification.mode, &cx.state.watched) {
        (Mode::Permanent, Some(it)) => {
            register(cx, it.identification.clone(), Invocation::Permanent)
        }
        _ => cx.skip(Service::MaliciousIdentification, CLAUSE, "temporary mode: the user may ask"),
    }
}

fn register(cx: &mut Context<'_>, identification: Identification, invocation: Invocation) {
    let invoked = cx.around.wall;
    cx.around.notes.identified.push(Identification { invocation, invoked, ..identification });
    cx.decide(decision(Outcome::Registered).by_rule(invocation.as_str()));
}

/// Keeps the call for a dial code, which may come to any shard.
fn keep_as_last(cx: &mut Context<'_>) {
    let lifetime = cx.around.settings.malicious_identification.last_call_lifetime;
    if let Some(watched) = cx.state.watched.as_ref().filter(|_| !lifetime.is_zero()) {
        let last = Box::new((cx.around.now + lifetime, watched.identification.clone()));
        cx.around.presence.swap_last_call(cx.state.subscriber(), Some(last));
    }
}

/// For the dial code. False if there is no such call, or it has been registered that way already.
pub(super) fn register_last_call(cx: &mut Context<'_>) -> bool {
    let identities = [cx.state.subscriber()].into_iter().chain(cx.state.aliases());
    let calls = identities.filter_map(|user| cx.around.presence.swap_last_call(user, None));
    let last = calls.max_by_key(|last| last.0).filter(|last| last.0 > cx.around.now);
    last.map(|last| register(cx, last.1, Invocation::LastCall)).is_some()
}

/// A phone must not be able to put the question to the caller's network, nor hear its answer. Only
/// a question for a served caller's phone goes through.
pub(super) fn takes(cx: &Context<'_>, by: LegId, request: &Message) -> bool {
    matches!(request.method(), Method::Invite | Method::Update | Method::Info)
        && (cx.state.serves(by) || cx.state.watched.is_some())
        && cx.state.exemption != super::emergency::Exemption::Emergency
        && request.part(body::MEDIA_TYPE).is_some()
}

/// Holds the caller's BYE, so that a user in temporary mode can still ask.
pub(super) fn part(cx: &mut Context<'_>, by: LegId) -> Option<Parting> {
    let watched = cx.state.watched.as_ref().filter(|it| by == LegId::INCOMING && !it.invoked)?;
    let (Phase::Talking(leg), Mode::Temporary) =
        (watched.phase, cx.state.profile.malicious_identification.mode)
    else {
        return None;
    };
    let timer = cx.around.settings.malicious_identification.bye_timer;
    (!timer.is_zero() && !cx.is_psap_callback()).then(|| {
        set_phase(cx, Phase::Held(leg), cx.around.now + timer);
        Parting::Alone
    })
}

/// The caller is not to learn of a request that came with a new offer.
pub(super) fn screen(cx: &Context<'_>, crossing: Crossing, content: &mut Content<'_>) {
    if cx.state.watched.is_some() && crossing.from.is_some() {
        content.detach(body::MEDIA_TYPE);
    }
}

impl Steering<'_> {
    fn phase(&self) -> Option<Phase> {
        self.cx.state.watched.as_ref().map(|watched| watched.phase)
    }

    /// Opens an early dialog for the identity request.
    pub(super) fn ask_identity(&mut self) {
        let progress = Response::new(183).with(Name::Allow, "PRACK, INFO, BYE");
        let Some((dialog, awaits_prack)) = self.with_call(|call, io| call.open_early(io, progress))
        else {
            return self.stop_asking(None);
        };
        let timer = self.cx.around.settings.malicious_identification.identity_timer;
        let deadline = self.cx.around.now + timer;
        set_phase(&mut self.cx, Phase::Asking(Some(dialog), None), deadline);
        if !awaits_prack {
            self.send_identity_request(dialog);
        }
    }

    fn send_identity_request(&mut self, dialog: Early) {
        let content = Content::new().with_body(body::MEDIA_TYPE, body::REQUEST.as_bytes());
        let sent = self.with_call(|call, io| {
            call.send_request(io, Whom::Early(dialog), Method::Info, content)
        });
        if let Some(watched) = &mut self.cx.state.watched {
            watched.phase = Phase::Asking(Some(dialog), sent);
        }
    }

    /// The call goes on, whatever has come of the request.
    fn stop_asking(&mut self, supplied: Option<Supplied>) {
        let Some(watched) = self.cx.state.watched.as_deref_mut() else { return };
        let Phase::Asking(dialog, _) = watched.phase else { return };
        let why = match &supplied {
            Some(Supplied { identity: Some(_), .. }) => "the caller's network gave an identity",
            Some(_) => "the caller's network has no identity",
            None => "the caller's network did not answer",
        };
        watched.identification.supplied = supplied;
        self.cx.decide(decision(Outcome::Interrogated).because(why));
        dialog.into_iter().for_each(|dialog| self.call.close_early(dialog));
        note_identified(&mut self.cx);
        if self.call.is_unanswered() {
            let action = order::on_incoming(&mut self.cx).unwrap_or(Action::Offer);
            self.act(action);
        }
    }

    pub(super) fn expire_identification(&mut self) {
        match self.phase() {
            _ if deadline(self.cx.state) > self.cx.around.now => {}
            Some(Phase::Held(leg)) => {
                set_phase(&mut self.cx, Phase::Over, Moment::NEVER);
                self.with_call(|call, io| call.end_aside(io, leg));
            }
            _ => self.stop_asking(None),
        }
    }

    /// True if the event is a request that this service has answered.
    pub(super) fn hear_identification(&mut self, event: &Event) -> bool {
        let unanswered = self.cx.around.settings.malicious_identification.unanswered;
        match (event, self.phase()) {
            (Event::Taken(taken), _) if takes(&self.cx, taken.by, &taken.request) => {
                self.hear_body(taken);
                return true;
            }
            (_, None) => {}
            (Event::Local { dialog, id, request }, Some(Phase::Asking(Some(ours), None)))
                if *dialog == ours && request.method() == Method::Prack =>
            {
                self.with_call(|call, io| call.respond_early(io, ours, *id, Response::new(200)));
                self.send_identity_request(ours);
                return true;
            }
            (Event::Responded { sent, response }, Some(Phase::Asking(_, Some(ours))))
                if *sent == ours =>
            {
                match response.part(body::MEDIA_TYPE).map(body::read) {
                    Some(Ok(Said::Response(supplied))) => self.stop_asking(Some(supplied)),
                    _ if response.status() >= 300 => self.stop_asking(None),
                    _ => {}
                }
            }
            (Event::Ended { leg: LegId::INCOMING, .. }, Some(Phase::Asking(..))) => {
                self.stop_asking(None)
            }
            (&Event::Dialled { leg, .. }, _) if unanswered && self.cx.state.serves(leg) => {
                keep_as_last(&mut self.cx)
            }
            (&Event::Answered { leg }, _) => self.note_answered(leg, unanswered),
            (Event::Reconnected { status: 200, .. }, _) => {
                set_phase(&mut self.cx, Phase::Over, Moment::NEVER)
            }
            (&Event::Ended { leg, .. }, Some(Phase::Talking(ours) | Phase::Held(ours)))
                if leg == ours =>
            {
                // The lifetime counts from the end of the call, however long that was.
                keep_as_last(&mut self.cx);
                set_phase(&mut self.cx, Phase::Over, Moment::NEVER);
            }
            _ => {}
        }
        false
    }

    fn note_answered(&mut self, leg: LegId, is_registered: bool) {
        let phase = if self.cx.state.serves(leg) { Phase::Talking(leg) } else { Phase::Over };
        set_phase(&mut self.cx, phase, Moment::NEVER);
        if !is_registered {
            register_if_permanent(&mut self.cx);
        }
    }

    fn hear_body(&mut self, taken: &Taken) {
        let by_user = self.cx.state.serves(taken.by);
        let said = body::read(taken.request.part(body::MEDIA_TYPE).unwrap_or_default());
        let refusal = match said {
            Err((status, phrase)) => Some(Response::explained(status, phrase)),
            Ok(Said::Request(wanted)) if by_user => self.invoke(wanted).err(),
            Ok(_) if by_user => {
                Some(Response::explained(403, "Only A Network Supplies Identities"))
            }
            Ok(_) => None,
        };
        self.with_call(|call, io| match refusal {
            Some(refusal) => call.respond(io, taken, refusal),
            None if taken.request.method() == Method::Info => {
                call.respond(io, taken, Response::new(200))
            }
            None => call.respond_unchanged(io, taken),
        });
        if let (Ok(Said::Response(supplied)), LegId::INCOMING) = (said, taken.by) {
            self.stop_asking(Some(supplied));
        }
    }

    /// The served user's request, during the call.
    fn invoke(&mut self, wanted: bool) -> Result<(), Response<'static>> {
        let cx = &mut self.cx;
        let Some(watched) = cx.state.watched.as_deref_mut() else {
            let why = match cx.state.profile.malicious_identification.provision.why_not() {
                None if cx.state.case != SessionCase::Terminating => "the user made the call",
                why => why.unwrap_or("not authorised"),
            };
            cx.decide(decision(Outcome::Refused).because(why));
            let warning = cx.warning(&format!("The call cannot be identified: {why}"));
            return Err(Response::new(403).with(Name::Warning, warning));
        };
        if wanted && !std::mem::replace(&mut watched.invoked, true) {
            if let Phase::Held(_) = watched.phase {
                watched.deadline = cx.around.now + LAST_WORD;
            }
            let identification = watched.identification.clone();
            register(cx, identification, Invocation::InCall);
        }
        Ok(())
    }
}
