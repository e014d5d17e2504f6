//! The engine's side of call completion: it gives the queues their inputs, and carries out their
//! effects. They live on one shard, which the others write to.

use std::sync::Arc;

use super::cluster::Answer;
use super::interface::Parcel;
use super::{Engine, Output, Report, Trouble};
use crate::completion::{self, Desk, Effect, Io};
use crate::message_waiting::is_for_accounts;
use crate::services::SessionCase;
use crate::services::completion::Notice;
use crate::sip::{Flow, Message, ServerId};

/// The shard that has the queues. Their own Call-IDs lead to it.
pub const QUEUE_SHARD: usize = 0;

impl Engine {
    pub(super) fn with_desk<T>(&mut self, act: impl FnOnce(&mut Desk, &mut Io<'_>) -> T) -> T {
        let (mut effects, scscf) = (Vec::new(), self.scscf_uri());
        let Self { desk, sip, settings, presence, directory, wall, .. } = self;
        let (plan, profiles) = (&settings.plan, &|identity: &_| directory.lookup(identity));
        let mut io = Io {
            sip,
            settings: &settings.services.completion,
            plan,
            scscf: &scscf,
            presence: &**presence,
            profiles,
            wall: *wall,
            effects: &mut effects,
        };
        let result = act(desk, &mut io);
        effects.into_iter().for_each(|effect| self.carry_out(effect));
        result
    }

    fn carry_out(&mut self, effect: Effect) {
        match effect {
            Effect::Reply { asker, reply } => self.answer_call(asker, Answer::Queues(reply)),
            Effect::Text(user, text) => self.send_text(&user, text),
            Effect::Connect(recalled) => self.open_recalled(*recalled),
            Effect::Save { id, value } => self.outputs.push(Output::Save { id, value }),
            Effect::Fault => self.report(Report::Trouble {
                kind: Trouble::Panic,
                source: None,
                cause: "a user's completion queues were emptied",
            }),
            Effect::Fetch(identity) => self.fetch(&identity, None),
            Effect::Decided { user, case, decision } => {
                self.decide_outside_calls(user, case, decision)
            }
        }
    }

    pub(super) fn tell_queues(&mut self, notice: Notice) {
        self.post(QUEUE_SHARD, Parcel::Notice(notice));
    }

    /// Takes a request outside a dialog that [is for the queues](Self::is_for_queues).
    pub(super) fn admit_to_queues(&mut self, id: ServerId, flow: Flow, request: &Arc<Message>) {
        if is_for_accounts(request, &self.settings.message_waiting) {
            self.with_accounts(|accounts, io| accounts.admit(io, id, flow.remote.ip(), request))
        } else {
            self.with_desk(|desk, io| desk.admit(io, id, request))
        }
    }

    /// Whether a message is for the queues or for message waiting, whatever its Call-ID.
    pub(super) fn is_for_queues(&self, message: &Message) -> bool {
        if !message.local_tag().is_empty() {
            return completion::is_own_tag(message.local_tag());
        }
        let plan = &self.settings.plan;
        let is_for_monitor = || {
            completion::is_for_monitor(message, &self.sip, plan, &*self.presence)
                && self.session_case(message) == SessionCase::Terminating
        };
        message.is_request()
            && (completion::is_for_watchers(message)
                || is_for_monitor()
                || is_for_accounts(message, &self.settings.message_waiting))
    }
}
