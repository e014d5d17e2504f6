//! Dial codes (TS 24.238, TS 22.030): users control their services from the keypad.
//!
//! A code is found in the [`table`], read as a [`task`], carried out, and answered with a
//! [`report`]. That is spoken before the call is refused, unless the code came by [`ussd`].

mod groups;
mod origin;
mod report;
pub mod syntax;
mod table;
mod task;
mod tones;
mod ussd;

use std::sync::Arc;
use std::time::Duration;

use super::completion::{Notice, Side};
use super::{Action, Context, Decision, Outcome, Service, Steering, profiles};
use crate::call::{Event, LegId};
use crate::media::Prompt;
use crate::numbering::Identity;
use crate::profile::Profile;
use crate::profile::control::{Change, Denial, Forward, Order, Scope, Wish};
use crate::sip::{Moment, Name, Owner, Response};
pub(super) use origin::refuse_lure;
pub use report::DONE;
use report::Report;
use syntax::Code;
pub use syntax::{concealed, without_fields};
pub use table::Settings;
use table::{Entry, Subject};
use task::Task;
#[cfg(any(test, fuzzing))]
pub use ussd::body as ussd_body;

/// For the store or the HSS to acknowledge a change.
const WRITTEN_WITHIN: Duration = Duration::from_secs(10);

/// A change for whoever keeps the profiles.
#[derive(Clone, Debug)]
pub struct Update {
    pub asker: Owner,
    /// The served user, and then their aliases. It is for the first of these that has a profile.
    pub identities: Vec<Identity>,
    pub order: Order,
}

/// The profile as it then is, once it is safely kept.
pub type Updated = Result<Arc<Profile>, Denial>;

/// A code that has no result yet.
#[derive(Debug)]
pub(super) struct Pending {
    entry: &'static Entry,
    code: Code,
    /// While a change is being written: what to report of it, and to note.
    writing: Option<(Scope, Outcome)>,
    dialogue: Option<ussd::Dialogue>,
    pub deadline: Moment,
}

fn pending<'a>(cx: &'a mut Context<'_>) -> &'a mut Pending {
    cx.state.setup_mut().code.as_deref_mut().expect("a code is pending")
}

/// Without an action the call is no code of ours, and goes on like any other.
pub(super) fn on_arrival(cx: &mut Context<'_>, unavailable: bool) -> Option<Action> {
    let (setup, table) = (cx.state.setup(), &cx.around.settings.codes);
    let uri = setup.uri();
    // Some S-CSCFs hand a diverted call over as its diverter's own, but anybody may have made it.
    let dialled = syntax::keys_of(&uri).filter(|_| !uri.params.has("cause"))?;
    let ours = |keys: &str| {
        let code = Code::parse(keys.as_bytes())?;
        Some((table.find(&code.service)?, code))
    };
    let request = setup.request.clone();
    let (dialogue, (entry, code)) = match ussd::opening(&request) {
        None => (None, ours(&dialled).filter(|(entry, _)| entry.subject != Subject::Menu)?),
        Some(Ok(keys)) => {
            // The body repeats what was dialled, with the prefix that has selected the profile.
            let prefix = profiles::split_prefix(&keys, &table.profiles);
            let rest = prefix.filter(|(id, _)| profiles::dialled(cx) == Some(*id));
            (Some(ussd::Dialogue::default()), ours(rest.map_or(&keys, |(_, rest)| rest))?)
        }
        Some(Err((status, phrase))) => {
            let decision = decision(ours(&dialled)?.0, true, Outcome::Refused);
            cx.decide(decision.because(phrase));
            return Some(Action::Reject(Response::explained(status, phrase)));
        }
    };
    if let Some(phrase) = origin::doubt(&request) {
        cx.decide(decision(entry, dialogue.is_some(), Outcome::Refused).because(phrase));
        return Some(Action::Reject(Response::explained(403, phrase)));
    }
    let answer = dialogue.is_some().then(|| ussd::answer(&request));
    let pending = Pending { entry, code, writing: None, dialogue, deadline: Moment::NEVER };
    cx.state.setup_mut().code = Some(Box::new(pending));
    let first = if unavailable { deny(cx, Denial::Unavailable) } else { proceed(cx) };
    Some(match answer {
        Some(answer) => Action::Answer(answer, Box::new(first)),
        None => first,
    })
}

/// Carries out the pending code, as far as its fields allow.
fn proceed(cx: &mut Context<'_>) -> Action {
    let (profile, plan, media) = (cx.state.profile.clone(), cx.around.plan, cx.around.media);
    let Pending { entry, code, .. } = pending(cx);
    let subject = entry.subject;
    match task::read(code, subject, &profile, plan, &media.tones) {
        Err(denial) => deny(cx, denial),
        Ok(Task::Interrogate(_) | Task::Identify) if !subject.is_authorised(&profile) => {
            deny(cx, Denial::NotAuthorised)
        }
        Ok(Task::Interrogate(scope)) => {
            let report = Report::of(cx, subject, scope, &profile);
            conclude(cx, Outcome::Interrogated, report)
        }
        Ok(Task::Write(order)) => write(cx, order),
        Ok(Task::Revoke(place)) => revoke(cx, place),
        Ok(Task::Identify) if super::malicious::register_last_call(cx) => {
            let text = "The last call is reported to your operator.";
            conclude(cx, Outcome::Activated, Report::done("Call Identified", Prompt::CodeOn, text))
        }
        Ok(Task::Identify) => deny(cx, Denial::Invalid("No Call To Identify")),
        Ok(Task::Menu) => ussd::offer_menu(cx),
        Ok(Task::Ask { field, question, denial }) => ussd::ask_for(cx, field, question, denial),
    }
}

fn write(cx: &mut Context<'_>, order: Order) -> Action {
    let switched = |on| if on { Outcome::Activated } else { Outcome::Deactivated };
    let writing = match order.wish {
        Wish::Change(Change::Forwarding(_, scope, ref step)) => match step {
            Forward::On { target: Some(_), .. } => (scope, Outcome::Registered),
            Forward::Erase => (scope, Outcome::Erased),
            _ => (scope, switched(*step != Forward::Off)),
        },
        Wish::Change(Change::Barring(_, scope, on)) => (scope, switched(on)),
        Wish::Change(Change::Profile(_)) | Wish::Password(_) => (Scope::All, Outcome::Registered),
        Wish::Change(Change::Simple(_, on) | Change::Groups(_, on) | Change::Tone(_, on, _)) => {
            (Scope::All, switched(on))
        }
    };
    // A profile's number leads to its services, and the basic number to the choice between them.
    let user = match order.wish {
        Wish::Change(Change::Profile(_)) => cx.state.subscriber(),
        _ => &cx.state.served,
    };
    let identities = [user].into_iter().chain(cx.state.aliases()).cloned().collect();
    cx.around.notes.updates.push(Update { asker: cx.state.owner, identities, order });
    let (deadline, pending) = (cx.around.now + WRITTEN_WITHIN, pending(cx));
    (pending.writing, pending.deadline) = (Some(writing), deadline);
    Action::Wait
}

/// TS 24.642 4.5.4.2.2.1.2.
fn revoke(cx: &mut Context<'_>, place: Option<usize>) -> Action {
    let queues = cx.around.presence.queues(&cx.state.served);
    let requests = queues.iter().flat_map(|queues| queues.on(Side::Caller)).enumerate();
    for (_, request) in requests.filter(|(at, _)| place.is_none_or(|place| place == *at)) {
        cx.around.notes.notices.push(Notice::Revoke(request.id));
        cx.state.setup_mut().receipt = Some((request.id, cx.around.wall));
    }
    if place.is_some() && cx.state.setup().receipt.is_none() {
        return deny(cx, Denial::Invalid("No Such Request"));
    }
    let (phrase, text) = ("Call Completion Cancelled", "Call back is cancelled.");
    conclude(cx, Outcome::Deactivated, Report::done(phrase, Prompt::CompletionCancelled, text))
}

fn deny(cx: &mut Context<'_>, denial: Denial) -> Action {
    conclude(cx, Outcome::Refused, Report::denied(denial))
}

fn decision(entry: &Entry, by_ussd: bool, outcome: Outcome) -> Decision {
    let decision = match by_ussd {
        true => Decision::new(Service::Ussd, "TS 24.390 4.5.4", outcome),
        false => Decision::new(Service::DialCode, "TS 22.030 6.5.2", outcome),
    };
    decision.by_rule(entry.name())
}

/// Notes what came of the pending code, which is then over. True if it came by USSD.
fn close(cx: &mut Context<'_>, outcome: Outcome, why: &'static str) -> bool {
    let Some(pending) = cx.state.setup_mut().code.take() else { return false };
    let by_ussd = pending.dialogue.is_some();
    cx.decide(decision(pending.entry, by_ussd, outcome).because(why));
    by_ussd
}

fn conclude(cx: &mut Context<'_>, outcome: Outcome, report: Report) -> Action {
    if close(cx, outcome, report.phrase) {
        return ussd::part(&report.text);
    }
    let warning = cx.warning(&report.text.replace(".\n", ". ").replace('\n', "; "));
    let mut response =
        Response::explained(report.status, report.phrase).with(Name::Warning, warning);
    if report.status == DONE {
        response.content.add(Name::Reason, "Q.850;cause=16");
    }
    if let Some(wait) = report.retry_after {
        response.content.add(Name::RetryAfter, (wait.as_secs() + 1).to_string());
    }
    Action::Say(report.prompts, Box::new(Action::Reject(response)))
}

impl Steering<'_> {
    fn pending_code(&self) -> Option<&Pending> {
        self.cx.state.setup.as_ref()?.code.as_deref()
    }

    pub fn hear_update(&mut self, updated: Updated) {
        let Some(&Pending { entry, writing: Some((scope, outcome)), .. }) = self.pending_code()
        else {
            return;
        };
        let action = match updated {
            Ok(profile) => {
                let report = Report::of(&self.cx, entry.subject, scope, &profile);
                conclude(&mut self.cx, outcome, report)
            }
            Err(denial) => deny(&mut self.cx, denial),
        };
        self.act(action);
    }

    /// True if the time of a pending code has run out.
    pub(super) fn expire_code(&mut self) -> bool {
        let due = self.pending_code().filter(|pending| pending.deadline <= self.cx.around.now);
        let action = match due.map(|pending| pending.writing) {
            None => return false,
            Some(Some(_)) => deny(&mut self.cx, Denial::Unconfirmed),
            Some(None) => ussd::give_up(&mut self.cx, Outcome::Expired, "No answer."),
        };
        self.act(action);
        true
    }

    /// True if the event was a pending code's own.
    pub(super) fn hear_code(&mut self, event: &Event) -> bool {
        let Some(pending) = self.pending_code() else { return false };
        let action = match event {
            Event::Acknowledged => ussd::on_acknowledged(&mut self.cx),
            Event::Local { dialog, id, request } => {
                let (response, action) = ussd::on_request(&mut self.cx, request);
                self.with_call(|call, io| call.respond_early(io, *dialog, *id, response));
                action
            }
            Event::Ended { leg: LegId::INCOMING, .. } => {
                let why = match pending.writing {
                    Some(_) => "the user left while the change was being written",
                    None => "the user left",
                };
                close(&mut self.cx, Outcome::Ended, why);
                return false;
            }
            _ => return false,
        };
        self.act(action);
        true
    }
}
