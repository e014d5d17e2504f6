//! The engine's side of message waiting: it gives the accounts their inputs, and carries out their
//! effects.

use super::{Engine, Output, Report, SessionCase, Trouble};
use crate::message_waiting::{Accounts, Effect, Input, Io, Known, Refusal};
use crate::sip::Moment;

impl Engine {
    /// For those who tell of changed profiles.
    pub fn known_accounts(&self) -> Known {
        self.accounts.known()
    }

    pub(super) fn accounts_deadline(&self) -> Moment {
        if self.serves_queues() { self.accounts.deadline() } else { Moment::NEVER }
    }

    #[inline(never)]
    pub(super) fn with_accounts<T>(
        &mut self,
        act: impl FnOnce(&mut Accounts, &mut Io<'_>) -> T,
    ) -> T {
        let is_serving = self.serves_queues();
        let Self { accounts, sip, settings, presence, directory, wall, .. } = self;
        let mut effects = Vec::new();
        let mut io = Io {
            sip,
            settings: &settings.message_waiting,
            plan: &settings.plan,
            presence: &**presence,
            profiles: &|identity| directory.lookup(identity),
            wall: *wall,
            effects: &mut effects,
        };
        let result = act(accounts, &mut io);
        if is_serving {
            accounts.settle(&mut io);
        }
        for effect in effects {
            match effect {
                Effect::Fetch(identity) => self.fetch(&identity, None),
                Effect::Output(output) => self.outputs.push(Output::Messages(Box::new(output))),
                Effect::Decided(served, decision) => {
                    self.decide_outside_calls(served, SessionCase::Terminating, decision)
                }
            }
        }
        result
    }

    pub(super) fn tell_accounts(&mut self, input: Input) {
        if !self.serves_queues()
            && let Input::Order(.., reply) = input
        {
            let why = "the mailboxes are changing nodes; try again";
            let answer = crate::message_waiting::Output::Answer(reply, Err(Refusal::new(503, why)));
            return self.outputs.push(Output::Messages(Box::new(answer)));
        }
        if let Err(cause) = self.with_accounts(|accounts, io| accounts.take(io, input)) {
            self.report(Report::Trouble { kind: Trouble::Restore, source: None, cause });
        }
    }
}
