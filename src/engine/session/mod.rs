//! A call, or a request that is passed on, together with its services: the unit that an input goes
//! to, and that a panic ends.

mod open;
mod profile;

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use super::checkpoint::{Recorded, Resumption, Standing};
use super::ledger::Ledger;
use super::{Decided, Engine, Now, Output, Report, Trouble};
use crate::call::{Call, Cause, LegId};
use crate::media;
use crate::numbering::Identity;
use crate::profile::Lookup;
use crate::saved::{Reader, Saved, Writer};
use crate::services::codes::Updated;
use crate::services::completion::Reply;
use crate::services::conference::Order;
use crate::services::transfer::Consulted;
use crate::services::{Context, Notes, State, Steering, Surroundings};
use crate::sip::warm::{Warm, warm};
use crate::sip::{self, Flow, Message, Moment, Owner, Response, ServerId};
pub(super) use profile::under_any_alias;

#[derive(Debug)]
pub(super) struct Session {
    work: Work,
    services: State,
    armed: Moment,
    /// [`Moment::NEVER`] once the services have begun.
    profile_due: Moment,
}

#[derive(Debug)]
enum Work {
    Call(Call, Ledger),
    /// The transaction that awaits the response.
    Passing(ServerId),
}

/// Only a session that [can be saved](Session::can_be_saved).
impl Saved for Session {
    fn save(&self, out: &mut Writer<'_>) {
        let Self { work, services, armed: _, profile_due: _ } = self;
        if let Work::Call(call, ledger) = work {
            call.save(out);
            ledger.save(out);
            services.save(out);
        }
    }

    fn load(from: &mut Reader<'_>) -> Option<Self> {
        let (work, services) = (Work::Call(from.take()?, from.take()?), from.take()?);
        Some(Self { work, services, armed: Moment::NEVER, profile_due: Moment::NEVER })
    }
}

impl Warm for Session {
    fn warm(&self, depth: u8) {
        self.services.warm(depth);
        if let Work::Call(call, ledger) = &self.work {
            call.warm(depth);
            ledger.warm(depth);
        }
    }
}

pub(super) enum Stimulus {
    Arrival,
    Profile(Identity, Lookup),
    Sip(sip::Event),
    Media(media::Event),
    Reply(Reply),
    Updated(Updated),
    /// A REFER outside any dialog, from the party on this leg.
    Refer(LegId, ServerId, Flow, Arc<Message>),
    Consulted(Box<Consulted>),
    /// From the focus of this conference.
    Focus(u64, Box<Order>),
    /// The session has been restored.
    Resume(Box<Resumption>),
    /// A 2xx to an INVITE from before that.
    Stray(Box<Message>),
    Time,
    /// The server is about to stop.
    Shutdown,
    /// The last stimulus panicked.
    Fault,
}

impl Session {
    pub fn call(&self) -> Option<&Call> {
        match &self.work {
            Work::Call(call, _) => Some(call),
            Work::Passing(_) => None,
        }
    }

    pub fn services(&self) -> &State {
        &self.services
    }

    pub fn services_mut(&mut self) -> &mut State {
        &mut self.services
    }

    /// Whether it is an established call.
    pub fn can_be_saved(&self) -> bool {
        self.services.can_be_saved()
            && matches!(&self.work, Work::Call(call, ledger) if call.is_in_progress() && ledger.has_open_leg())
    }

    pub fn standing(&mut self) -> Option<&mut Standing> {
        if let Work::Call(_, ledger) = &mut self.work { Some(&mut ledger.standing) } else { None }
    }

    /// See [`Ledger::drop_recorded`].
    pub fn drop_recorded(&mut self, recorded: &Recorded) -> Vec<LegId> {
        let Work::Call(_, ledger) = &mut self.work else { return Vec::new() };
        ledger.drop_recorded(recorded)
    }

    /// See [`Ledger::party`].
    pub fn party(&self, leg: LegId) -> Option<&str> {
        if let Work::Call(_, ledger) = &self.work { ledger.party(leg) } else { None }
    }

    fn deadline(&self) -> Moment {
        self.call()
            .map_or(Moment::NEVER, Call::deadline)
            .min(self.services.deadline())
            .min(self.services.conference_deadline())
            .min(self.profile_due)
    }
}

/// Makes each decision known, and enters it in the call's records.
fn publish(
    notes: &mut Notes,
    services: &State,
    mut ledger: Option<&mut Ledger>,
    out: &mut Vec<Output>,
) {
    for decision in notes.decisions.drain(..) {
        ledger.iter_mut().for_each(|ledger| ledger.note(&decision));
        let decided = Decided {
            served: services.served.clone(),
            case: services.case,
            icid: services.icid().to_owned(),
            call: ledger.as_ref().map(|ledger| ledger.call().into()).unwrap_or_default(),
            decision,
        };
        out.push(Output::Report(Report::Decided(Box::new(decided))));
    }
}

impl Engine {
    pub(super) fn now(&self) -> Now {
        Now { moment: self.sip.now(), wall: self.wall }
    }

    pub(super) fn stimulate(&mut self, owner: Owner, stimulus: Stimulus) {
        if let Some(mut session) = self.sessions.remove(&owner) {
            if !self.ahead.is_warm {
                warm([&*session].into_iter());
            }
            if matches!(stimulus, Stimulus::Time) {
                session.armed = Moment::NEVER;
            }
            self.run(owner, session, stimulus);
        }
    }

    /// Drops a session, and gives back only what it holds on this node.
    pub(super) fn forget(&mut self, owner: Owner) {
        let Some(mut session) = self.sessions.remove(&owner) else { return };
        self.context(&mut session.services).0.release();
        self.notes.notices.clear();
        self.outputs.extend(self.notes.media.drain(..).map(Output::Media));
        std::mem::take(&mut self.notes.conference).into_iter().for_each(|it| self.tell_focus(it));
        self.timers.set(owner, &mut session.armed, Moment::NEVER);
        self.drain.note(owner, None);
        self.calls -= usize::from(session.call().is_some());
    }

    pub(super) fn run(&mut self, owner: Owner, mut session: Box<Session>, stimulus: Stimulus) {
        let asked = match &stimulus {
            Stimulus::Sip(sip::Event::Request { id, .. }) | Stimulus::Refer(_, id, ..) => Some(*id),
            _ => None,
        };
        let over = catch_unwind(AssertUnwindSafe(|| self.step(owner, &mut session, stimulus)))
            .unwrap_or_else(|_| {
                self.report(Report::Trouble {
                    kind: Trouble::Panic,
                    source: None,
                    cause: "a call was ended",
                });
                self.events.clear();
                // The parties are told if that still works. Either way nothing of the call stays.
                let _ = catch_unwind(AssertUnwindSafe(|| {
                    self.step(owner, &mut session, Stimulus::Fault)
                }));
                self.events.clear();
                self.notes.decisions.clear();
                // The request at hand may not have been adopted yet.
                asked.into_iter().for_each(|id| self.sip.adopt(id, owner));
                self.sip.abandon(owner);
                true
            });
        if over {
            self.context(&mut session.services).0.release();
        }
        self.outputs.extend(self.notes.media.drain(..).map(Output::Media));
        while let Some(update) = self.notes.updates.pop() {
            self.outputs.push(Output::Update(Box::new(update)));
        }
        for notice in std::mem::take(&mut self.notes.notices) {
            self.tell_queues(notice);
        }
        while let Some(identification) = self.notes.identified.pop() {
            self.outputs.push(Output::Identified(Box::new(identification)));
        }
        if !self.notes.transfers.is_empty() {
            std::mem::take(&mut self.notes.transfers)
                .into_iter()
                .for_each(|it| self.run_errand(owner, it));
        }
        while !self.notes.conference.is_empty() {
            let notice = self.notes.conference.remove(0);
            self.tell_focus(notice);
        }
        for text in std::mem::take(&mut self.notes.indications) {
            self.send_text(&session.services.served, &text);
        }
        let due = if over { Moment::NEVER } else { session.deadline() };
        self.timers.set(owner, &mut session.armed, due);
        if self.settings.calls.checkpoints {
            self.checkpoints.note(owner, &mut session, over, self.sip.now());
            self.drain.note(owner, (!over).then_some(&session));
        }
        if !over {
            self.sessions.insert(owner, session);
        } else if let Work::Call(_, ledger) = &mut session.work {
            self.calls -= 1;
            let all = (|_| true, Cause::Fault);
            ledger.abandon(all, &session.services, self.sip.now(), &mut self.outputs);
        }
    }

    fn context<'a>(&'a mut self, state: &'a mut State) -> (Context<'a>, Rest<'a>) {
        let Self { settings, presence, sip, wall, notes, events, outputs, ports, shard, .. } = self;
        let around = Surroundings {
            settings: &settings.services,
            plan: &settings.plan,
            presence: &**presence,
            directory: &*self.directory,
            media: &settings.media,
            ports,
            listeners: &settings.sip.listeners,
            scscf: &settings.scscf,
            shard: shard.index,
            now: sip.now(),
            wall: *wall,
            notes,
        };
        (Context { state, around }, Rest { sip, settings, events, outputs })
    }

    /// True if the session is over.
    fn step(&mut self, owner: Owner, session: &mut Session, stimulus: Stimulus) -> bool {
        #[cfg(all(debug_assertions, not(fuzzing)))]
        if let Stimulus::Sip(sip::Event::Request { request, .. }) = &stimulus {
            panic_if_asked(request);
        }
        let (begins, now) = (self.await_profile(owner, session, &stimulus), self.now());
        let (mut cx, Rest { sip, settings, events, outputs }) = self.context(&mut session.services);
        let (call, ledger) = match &mut session.work {
            Work::Call(call, ledger) => (call, ledger),
            Work::Passing(server) => {
                let over = pass(&mut cx, sip, owner, *server, begins, stimulus);
                publish(cx.around.notes, cx.state, None, outputs);
                return over;
            }
        };
        let mut steering = Steering { call, cx, sip, settings: &settings.calls, events };
        match (begins, stimulus) {
            (Some(unavailable), _) => steering.begin(unavailable),
            (None, Stimulus::Sip(event)) => steering.with_call(|call, io| call.handle(io, event)),
            (None, Stimulus::Time) => steering.expire(),
            (None, Stimulus::Media(event)) => steering.hear_media(event),
            (None, Stimulus::Reply(reply)) => steering.hear_reply(reply),
            (None, Stimulus::Updated(outcome)) => steering.hear_update(outcome),
            (None, Stimulus::Refer(leg, id, flow, refer)) => {
                let place = (leg, steering.cx.around.shard);
                steering.with_call(|call, io| call.take_apart(io, place, id, flow, &refer))
            }
            (None, Stimulus::Consulted(consulted)) => steering.hear_consulted(*consulted),
            (None, Stimulus::Focus(conference, order)) => steering.obey_focus(conference, *order),
            (None, Stimulus::Resume(resumption)) => {
                let Resumption { was_in_conference, over, check: (least, delay) } = *resumption;
                let unsaved = (|leg| !steering.call.is_established(leg), Cause::Restart);
                ledger.abandon(unsaved, steering.cx.state, now.moment, outputs);
                steering.with_call(|call, io| call.doubt(io, least, delay));
                steering.resume(was_in_conference, &over, ledger.caller());
            }
            (None, Stimulus::Stray(response)) => {
                steering.with_call(|call, io| call.acknowledge_stray(io, &response))
            }
            (None, Stimulus::Shutdown) => {
                steering.with_call(|call, io| call.hang_up(io, Cause::Shutdown))
            }
            (None, Stimulus::Fault) => {
                steering.with_call(|call, io| call.hang_up(io, Cause::Fault))
            }
            (None, Stimulus::Arrival | Stimulus::Profile(..)) => {}
        }
        loop {
            publish(steering.cx.around.notes, steering.cx.state, Some(ledger), outputs);
            if steering.events.is_empty() {
                steering.conclude();
            }
            let Some(event) = steering.events.pop_front() else { break };
            steering.hear(&event);
            ledger.enter(event, steering.cx.state, now, outputs);
        }
        steering.with_call(Call::settle)
    }
}

/// Lets a test of the debug build see what a bug in one call would do.
#[cfg(all(debug_assertions, not(fuzzing)))]
pub(super) fn panic_if_asked(request: &sip::Message) {
    assert!(request.method_name() != "MMTEL-PANIC", "a test has asked for this");
}

/// The parts of the engine that a session needs besides its [`Context`].
struct Rest<'a> {
    sip: &'a mut sip::Stack,
    settings: &'a super::Settings,
    events: &'a mut std::collections::VecDeque<crate::call::Event>,
    outputs: &'a mut Vec<Output>,
}

/// Moves a request that is no call along. True once it has its final response.
fn pass(
    cx: &mut Context<'_>,
    sip: &mut sip::Stack,
    owner: Owner,
    server: ServerId,
    begins: Option<bool>,
    stimulus: Stimulus,
) -> bool {
    let passed = match &stimulus {
        Stimulus::Sip(sip::Event::Response { response, .. }) => {
            cx.pass_again(&mut sip.ids, response)
        }
        _ => begins.map(|unavailable| cx.pass_on(&mut sip.ids, unavailable)),
    };
    match (passed, stimulus) {
        (Some(Ok(request)), _) => {
            sip.send(owner, request);
            return false;
        }
        (Some(Err(refusal)), _) => sip.respond(server, &refusal),
        (None, Stimulus::Sip(sip::Event::Response { response, .. }))
            if response.status() >= 200 =>
        {
            sip.respond_as(server, response.recipient_tag(), &cx.pass_back(&response));
        }
        (None, Stimulus::Sip(sip::Event::Request { id, .. })) => {
            sip.respond(id, &Response::new(481));
            return false;
        }
        (None, _) => return false,
    }
    true
}
