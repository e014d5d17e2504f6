//! One call, put together from the entries of all its passes.

use jiff::Timestamp;
use serde::Serialize;

use super::sight::{self, Sight, unless_hidden};
use crate::engine::Role;
use crate::trace::entry::{Entry, Key, Leg, Ruling, Time};

/// A peer that keeps to one Call-ID makes one call of many.
const MAX_PARTS: usize = 512;
pub const ACTIVE: &str = "active";

pub struct Call<'a> {
    pub key: Key,
    /// Oldest first, and never empty.
    pub legs: Vec<Leg<'a>>,
    pub rulings: Vec<(Time, Ruling<'a>)>,
}

#[derive(Serialize)]
pub struct Summary {
    id: String,
    started: Timestamp,
    answered: Option<Timestamp>,
    ended: Option<Timestamp>,
    caller: Option<String>,
    caller_withheld: bool,
    target: String,
    /// The target of the last leg that answered.
    answered_by: Option<String>,
    call_id: String,
    icid: String,
    status: Option<u16>,
    outcome: String,
    services: Vec<String>,
}

#[derive(Serialize)]
pub struct LegView {
    role: Role,
    call_id: String,
    session_case: String,
    served_user: Option<String>,
    target: String,
    started: Timestamp,
    answered: Option<Timestamp>,
    ended: Option<Timestamp>,
    status: Option<u16>,
    outcome: String,
    ended_by: Option<String>,
}

impl<'a> Call<'a> {
    pub fn new(key: Key) -> Self {
        Self { key, legs: Vec::new(), rulings: Vec::new() }
    }

    pub fn add(&mut self, time: Time, entry: Entry<'a>) {
        match entry {
            Entry::Leg(leg) => {
                let name = |it: &Leg<'a>| (it.call, it.outgoing, it.case, it.started);
                self.legs.retain(|begun| begun.end.is_some() || name(begun) != name(&leg));
                if self.legs.len() < MAX_PARTS {
                    self.legs.push(leg);
                }
            }
            Entry::Decision(ruling) if self.rulings.len() < MAX_PARTS => {
                self.rulings.push((time, ruling));
            }
            _ => {}
        }
    }

    /// `None` if nothing but decisions is left of it.
    pub fn finished(mut self) -> Option<Self> {
        // Passes that began in one turn have one time. The first is the one that no leg led to.
        let place =
            |leg: &Leg<'_>| (leg.started, self.leads_back(leg.call), leg.outgoing.is_some());
        let mut legs: Vec<_> = self.legs.iter().map(|leg| (place(leg), leg.clone())).collect();
        legs.sort_by_key(|(place, _)| *place);
        self.legs = legs.into_iter().map(|(_, leg)| leg).collect();
        // A long call has lost its first decisions. Its end repeats them, though without their times.
        for leg in &self.legs {
            let is_own = |it: &&(Time, Ruling<'_>)| (it.1.call, it.1.case) == (leg.call, leg.case);
            let lost =
                leg.decisions.len().saturating_sub(self.rulings.iter().filter(is_own).count());
            let ruling =
                |&verdict| Ruling { call: leg.call, case: leg.case, served: leg.served, verdict };
            self.rulings.extend(leg.decisions[..lost].iter().map(|it| (leg.started, ruling(it))));
        }
        self.rulings.sort_by_key(|(time, _)| *time);
        Some(self).filter(|call| !call.legs.is_empty())
    }

    fn leads_back(&self, call_id: &str) -> bool {
        self.legs.iter().any(|leg| leg.outgoing == Some(call_id))
    }

    pub fn first(&self) -> &Leg<'a> {
        &self.legs[0]
    }

    fn entries(&self) -> impl Iterator<Item = (Time, Entry<'a>)> {
        let legs = self.legs.iter().map(|leg| (leg.started, Entry::Leg(leg.clone())));
        legs.chain(self.rulings.iter().map(|(time, ruling)| (*time, Entry::Decision(*ruling))))
    }

    pub fn is_withheld(&self) -> bool {
        self.entries().any(|(_, entry)| sight::withholds(&entry))
    }

    pub fn seen_with(self, sight: Sight) -> Self {
        if sight == Sight::All {
            return self;
        }
        let (mut seen, is_withheld) = (Self::new(self.key), self.is_withheld());
        for (time, entry) in self.entries() {
            match sight::limited(entry, is_withheld) {
                Some(Entry::Leg(leg)) => seen.legs.push(leg),
                Some(Entry::Decision(ruling)) => seen.rulings.push((time, ruling)),
                _ => {}
            }
        }
        seen
    }

    pub fn summary(&self) -> Summary {
        let first = self.first();
        // A caller who tries again, as after a 422, keeps the Call-ID.
        let is_attempt = |leg: &&Leg<'_>| (leg.call, leg.outgoing) == (first.call, first.outgoing);
        let LegView { answered, ended, status, outcome, call_id, .. } =
            LegView::of(self.legs.iter().rfind(is_attempt).unwrap_or(first));
        let has_answered = |leg: &&Leg<'_>| {
            leg.outgoing.is_some_and(|id| !self.legs.iter().any(|pass| pass.call == id))
                && leg.end.is_some_and(|end| end.answered.is_some())
        };
        let mut services: Vec<String> = Vec::new();
        for (_, Ruling { verdict, .. }) in &self.rulings {
            if !services.iter().any(|known| known == verdict.service) {
                services.push(verdict.service.into());
            }
        }
        Summary {
            id: self.key.to_string(),
            started: first.started.stamp(),
            answered,
            ended,
            caller: unless_hidden(first.caller),
            caller_withheld: self.is_withheld(),
            target: first.target.into(),
            answered_by: self.legs.iter().rfind(has_answered).map(|leg| leg.target.into()),
            call_id,
            icid: first.icid.into(),
            status,
            outcome,
            services,
        }
    }

    pub fn leg_views(&self) -> Vec<LegView> {
        self.legs.iter().map(LegView::of).collect()
    }
}

impl LegView {
    fn of(leg: &Leg<'_>) -> Self {
        Self {
            role: if leg.outgoing.is_some() { Role::Outgoing } else { Role::Incoming },
            call_id: leg.call_id().into(),
            session_case: leg.case.into(),
            served_user: unless_hidden(leg.served),
            target: leg.target.into(),
            started: leg.started.stamp(),
            answered: leg.end.and_then(|end| end.answered).map(Time::stamp),
            ended: leg.end.map(|end| end.ended.stamp()),
            status: leg.end.map(|end| end.status),
            outcome: leg.end.map_or(ACTIVE, |end| end.outcome).into(),
            ended_by: leg.end.map(|end| end.by.into()),
        }
    }
}
