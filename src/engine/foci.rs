//! The engine's side of conferences: it carries what the foci and the participants' calls tell
//! each other. The foci live on one shard.

use std::sync::Arc;

use super::interface::Parcel;
use super::session::Stimulus;
use super::{Engine, QUEUE_SHARD, Report, SessionCase, Trouble};
use crate::conference::{Effect, Foci, Io};
use crate::services::conference::{Notice, Order, Word};
use crate::sip::{Message, ServerId};

/// On its way to or from the foci.
#[derive(Debug)]
pub(super) enum Letter {
    Notice(Notice),
    Effect(Effect),
}

impl Engine {
    pub(super) fn with_foci(&mut self, act: impl FnOnce(&mut Foci, &mut Io<'_>)) {
        let (mut effects, settings) = (Vec::new(), &*self.settings);
        let mut io = Io {
            sip: &mut self.sip,
            settings: &settings.services.conference,
            plan: &settings.plan,
            shards: self.shard.count,
            ring_limit: settings.calls.ring_limit,
            length_limit: settings.calls.length_limit,
            is_draining: self.drain.has_begun(),
            effects: &mut effects,
        };
        act(&mut self.foci, &mut io);
        for effect in effects {
            let shard = match effect {
                Effect::Order { seat, .. } => seat.shard,
                Effect::Invite { shard, .. } | Effect::Respond { shard, .. } => shard,
                Effect::Decided { .. } | Effect::Fault => self.shard.index,
            };
            self.post(shard, Parcel::Conference(Box::new(Letter::Effect(effect))));
        }
    }

    pub(super) fn ask_focus(&mut self, id: ServerId, request: &Arc<Message>) {
        self.with_foci(|foci, io| foci.request(io, id, request));
    }

    pub(super) fn tell_focus(&mut self, notice: Notice) {
        self.post(QUEUE_SHARD, Parcel::Conference(Box::new(Letter::Notice(notice))));
    }

    pub(super) fn open_letter(&mut self, letter: Letter) {
        let effect = match letter {
            Letter::Notice(notice) => return self.with_foci(|foci, io| foci.notice(io, notice)),
            Letter::Effect(effect) => effect,
        };
        match effect {
            Effect::Order { conference, seat, order } => {
                let is_call = self.sessions.get(&seat.owner).is_some_and(|it| it.call().is_some());
                let word = match order {
                    _ if is_call => {
                        let stimulus = Stimulus::Focus(conference, Box::new(order));
                        return self.stimulate(seat.owner, stimulus);
                    }
                    Order::Move { .. } => Word::Absent,
                    _ => Word::Left(500),
                };
                self.tell_focus(Notice { conference, seat, word });
            }
            Effect::Invite { invitation, .. } => self.open_invited(invitation),
            Effect::Respond { id, response, .. } => self.sip.respond(id, &response),
            Effect::Decided { user, decision } => {
                self.decide_outside_calls(user, SessionCase::Originating, decision)
            }
            Effect::Fault => {
                let cause = "a conference was ended";
                self.report(Report::Trouble { kind: Trouble::Panic, source: None, cause });
            }
        }
    }
}
