//! Follows the legs of a call, and gives each its [`Record`] when it ends.

use std::num::NonZero;

use jiff::Timestamp;

use super::checkpoint::{Recorded, Standing};
use super::{Began, CallOutcome, Decision, Outcome, Output, Record, Report, Role, Service};
use crate::call::{Cause, Event, LegId};
use crate::saved::{Reader, Saved, Writer, saved};
use crate::services::{State, codes};
use crate::sip::warm::{Warm, reach};
use crate::sip::{Headers, Message, Moment, Name, Privacy};

/// A call that is held and resumed for hours must not grow without end.
const MAX_DECISIONS: usize = 64;

/// What the records of a call will say, gathered as it goes.
#[derive(Debug)]
pub(super) struct Ledger {
    call: Box<str>,
    caller: Box<str>,
    caller_withheld: bool,
    /// [`Moment::NEVER`] once the caller has heard ringing or a final response.
    arrived: Moment,
    /// The wall clock at [`Moment::ORIGIN`], as it stood when the call came. All its times are
    /// counted from there, so that a jump of that clock changes no duration.
    epoch: Time,
    open: Vec<OpenLeg>,
    decisions: Vec<Decision>,
    /// It is here because it fits into the padding.
    pub standing: Standing,
}

/// Its own clock goes on from where it stood, by the age of the checkpoint.
impl Saved for Ledger {
    fn save(&self, out: &mut Writer<'_>) {
        let Self {
            call,
            caller,
            caller_withheld,
            open,
            decisions,
            epoch: _,
            arrived: _,
            standing: _,
        } = self;
        call.save(out);
        caller.save(out);
        (*caller_withheld, self.wall(out.now)).save(out);
        open.save(out);
        decisions.save(out);
    }

    fn load(from: &mut Reader<'_>) -> Option<Self> {
        let ((call, caller), (caller_withheld, wall)) = from.take::<(_, (_, Timestamp))>()?;
        let epoch = wall.checked_add(from.age).ok()?.checked_sub(from.now - Moment::ORIGIN).ok()?;
        let (open, decisions) = from.take::<(Vec<OpenLeg>, _)>()?;
        let is_whole =
            open.iter().all(|leg| leg.text.is_char_boundary(leg.call_id_length as usize));
        let (epoch, arrived, standing) = (Time::of(epoch), Moment::NEVER, Standing::default());
        is_whole.then_some(Self {
            call,
            caller,
            caller_withheld,
            arrived,
            epoch,
            open,
            decisions,
            standing,
        })
    }
}

#[derive(Debug)]
struct OpenLeg {
    id: LegId,
    /// The Call-ID of an outgoing leg, and then the Request-URI.
    text: Box<str>,
    call_id_length: u32,
    started: Time,
    answered: Option<Time>,
}

saved!(OpenLeg { id, text, call_id_length, started, answered });

/// Microseconds since 1970, which take half the room of a [`Timestamp`].
#[derive(Clone, Copy, Debug)]
struct Time(NonZero<i64>);

impl Saved for Time {
    fn save(&self, out: &mut Writer<'_>) {
        out.number(self.0.get() as u64);
    }

    fn load(from: &mut Reader<'_>) -> Option<Self> {
        from.take().map(Self::of)
    }
}

impl Time {
    fn of(time: Timestamp) -> Self {
        Self(NonZero::new(time.as_microsecond()).unwrap_or(NonZero::<i64>::MIN))
    }

    fn stamp(self) -> Timestamp {
        Timestamp::from_microsecond(self.0.get()).unwrap_or(Timestamp::UNIX_EPOCH)
    }
}

impl Warm for Ledger {
    fn warm(&self, depth: u8) {
        reach(&self.open[..], depth);
        reach(&*self.call, depth);
        reach(&*self.caller, depth);
    }
}

impl Warm for OpenLeg {
    fn warm(&self, depth: u8) {
        reach(&*self.text, depth);
    }
}

impl Ledger {
    pub fn new(invite: &Message, now: super::Now, out: &mut Vec<Output>) -> Self {
        let caller = invite
            .address(Name::PAssertedIdentity)
            .unwrap_or_else(|| invite.from())
            .uri
            .as_str()
            .into();
        let (call, caller_withheld) = (invite.call_id().into(), Privacy::of(invite).withholds());
        let mut ledger = Self {
            call,
            caller,
            caller_withheld,
            arrived: now.moment,
            epoch: Time::of(now.wall.checked_sub(now.moment - Moment::ORIGIN).unwrap_or(now.wall)),
            open: Vec::with_capacity(2),
            decisions: Vec::new(),
            standing: Standing::default(),
        };
        ledger.start(LegId::INCOMING, "", invite.uri().as_str(), ledger.wall(now.moment), out);
        ledger
    }

    /// For a call without an incoming leg. `invite` stands in for a caller's.
    pub fn unasked(invite: &Message, now: super::Now) -> Self {
        Self { arrived: Moment::NEVER, open: Vec::new(), ..Self::new(invite, now, &mut Vec::new()) }
    }

    fn wall(&self, moment: Moment) -> Timestamp {
        self.epoch.stamp().checked_add(moment - Moment::ORIGIN).unwrap_or(Timestamp::MAX)
    }

    pub fn call(&self) -> &str {
        &self.call
    }

    pub fn began(&self, services: &State) -> Option<Box<Began>> {
        let incoming = self.open.first()?;
        Some(Box::new(Began {
            call: self.call[..].into(),
            icid: services.icid().into(),
            case: services.case,
            served: services.served.to_string(),
            caller: self.caller[..].into(),
            caller_withheld: self.caller_withheld,
            target: codes::without_fields(incoming.text[..].into()),
            started: incoming.started.stamp(),
        }))
    }

    /// The URI of the party on a leg that has not ended.
    pub fn party(&self, leg: LegId) -> Option<&str> {
        let open = self.open.iter().find(|open| open.id == leg)?;
        Some(if leg == LegId::INCOMING {
            &self.caller
        } else {
            &open.text[open.call_id_length as usize..]
        })
    }

    pub fn note(&mut self, decision: &Decision) {
        self.caller_withheld |= (decision.service, decision.outcome)
            == (Service::OriginatingRestriction, Outcome::Withheld);
        if self.decisions.len() < MAX_DECISIONS {
            self.decisions.push(decision.clone());
        }
    }

    pub fn enter(
        &mut self,
        event: Event,
        services: &State,
        now: super::Now,
        out: &mut Vec<Output>,
    ) {
        if let Event::Progress { status: 180, .. }
        | Event::Answered { .. }
        | Event::Ended { leg: LegId::INCOMING, .. } = event
            && self.arrived != Moment::NEVER
        {
            out.push(Output::Report(Report::SetUp(now.moment - self.arrived)));
            self.arrived = Moment::NEVER;
        }
        let wall = self.wall(now.moment);
        match event {
            Event::Dialled { leg, call_id, target } => {
                self.start(leg, &call_id, &target, wall, out)
            }
            Event::Answered { leg } => {
                let joined = self
                    .open
                    .iter_mut()
                    .filter(|open| open.id == leg || open.id == LegId::INCOMING);
                joined.for_each(|open| open.answered = Some(Time::of(wall)));
            }
            Event::Ended { leg, status, cause } => {
                self.end(leg, status, cause, services, wall, out)
            }
            Event::Joined { leg, .. } => self
                .open
                .iter_mut()
                .filter(|open| open.id == leg)
                .for_each(|open| open.answered = Some(Time::of(wall))),
            Event::Local { .. }
            | Event::Taken(_)
            | Event::Described { .. }
            | Event::Responded { .. }
            | Event::Reconnected { .. }
            | Event::Acknowledged
            | Event::Progress { .. }
            | Event::Failed { .. }
            | Event::Renegotiated { .. } => {}
        }
    }

    pub fn caller(&self) -> &str {
        &self.caller
    }

    pub fn has_open_leg(&self) -> bool {
        !self.open.is_empty()
    }

    /// Forgets the legs that have their record already, and returns them.
    pub fn drop_recorded(&mut self, recorded: &Recorded) -> Vec<LegId> {
        let is_recorded = |open: &mut OpenLeg| {
            let own = &open.text[..open.call_id_length as usize];
            let call_id = if open.id == LegId::INCOMING { &self.call } else { own };
            recorded.has(call_id, open.id.0, open.started.stamp())
        };
        self.open.extract_if(.., is_recorded).map(|open| open.id).collect()
    }

    /// Ends the legs that a fault or a restart has left open, though the call no longer has them.
    pub fn abandon(
        &mut self,
        (is_gone, cause): (impl Fn(LegId) -> bool, Cause),
        services: &State,
        now: Moment,
        out: &mut Vec<Output>,
    ) {
        while let Some(open) = self.open.iter().rfind(|open| is_gone(open.id)) {
            self.end(
                open.id,
                if open.answered.is_some() { 200 } else { 500 },
                cause,
                services,
                self.wall(now),
                out,
            );
        }
    }

    fn start(
        &mut self,
        id: LegId,
        call_id: &str,
        target: &str,
        started: Timestamp,
        out: &mut Vec<Output>,
    ) {
        self.open.push(OpenLeg {
            id,
            text: [call_id, target].concat().into(),
            call_id_length: call_id.len() as u32,
            started: Time::of(started),
            answered: None,
        });
        out.push(Output::Report(Report::LegStarted(role(id))));
    }

    fn end(
        &mut self,
        id: LegId,
        status: u16,
        ended_by: Cause,
        services: &State,
        ended: Timestamp,
        out: &mut Vec<Output>,
    ) {
        let Some(at) = self.open.iter().position(|open| open.id == id) else { return };
        let OpenLeg { text, call_id_length, started, answered, .. } = self.open.remove(at);
        let (call_id, target) = text.split_at(call_id_length as usize);
        let barred = self.decisions.iter().any(|decision| decision.outcome == Outcome::Barred);
        // A code that is barred was the other party's, in a call like any other.
        let is_code = |it: &Decision| {
            matches!(it.service, Service::DialCode | Service::Ussd) && it.outcome != Outcome::Barred
        };
        let outcome = match status {
            _ if id == LegId::INCOMING && self.decisions.iter().any(is_code) => CallOutcome::Code,
            ..300 => CallOutcome::Answered,
            _ if barred && id == LegId::INCOMING => CallOutcome::Barred,
            487 => CallOutcome::Cancelled,
            486 | 600 => CallOutcome::Busy,
            408 | 480 => CallOutcome::Unavailable,
            500..600 => CallOutcome::Failed,
            _ => CallOutcome::Rejected,
        };
        out.push(Output::Report(Report::LegEnded(Box::new(Record {
            version: 1,
            owner: services.owner(),
            icid: services.icid().to_owned(),
            session_case: services.case,
            served_user: services.served.to_string(),
            profile: NonZero::new(services.profile_id()),
            call: self.call[..].into(),
            leg: id.0,
            role: role(id),
            call_id: if id == LegId::INCOMING { &self.call } else { call_id }.into(),
            caller: services.calls_as().map_or_else(|| self.caller[..].into(), ToString::to_string),
            caller_withheld: self.caller_withheld,
            target: codes::without_fields(target.into()),
            started: started.stamp(),
            answered: answered.map(Time::stamp),
            ended: Time::of(ended).stamp(),
            status,
            outcome,
            ended_by,
            charge: services.charged(id),
            decisions: self.decisions.clone(),
        }))));
    }
}

fn role(leg: LegId) -> Role {
    if leg == LegId::INCOMING { Role::Incoming } else { Role::Outgoing }
}
