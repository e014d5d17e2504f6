//! The engine's side of message waiting: it gives the accounts their inputs, and carries out their
//! effects.

use super::{Engine, Output, Report, SessionCase, Trouble};
use crate::message_waiting::{Accounts, Effect, Input, Io, Known};

impl Engine {
    /// For those who tell of changed profiles.
    pub fn known_accounts(&self) -> Known {
        self.accounts.known()
    }

    #[inline(never)]
    pub(super) fn with_accounts<T>(
        &mut self,
        act: impl FnOnce(&mut Accounts, &mut Io<'_>) -> T,
    ) -> T {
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
        accounts.settle(&mut io);
        for effect in effects {
            match effect {
                Effect::Fetch(identity) => self.fetch(&identity, None),
                Effect::Output(output) => self.outputs.push(Output::Messages(Box::new(output))),
                Effect::Decided(served, decision) => {
                    let case = SessionCase::Terminating;
                    self.report(Report::decided_outside_calls(served, case, decision))
                }
            }
        }
        result
    }

    pub(super) fn tell_accounts(&mut self, input: Input) {
        if let Err(cause) = self.with_accounts(|accounts, io| accounts.take(io, input)) {
            self.report(Report::Trouble { kind: Trouble::Restore, source: None, cause });
        }
    }
}
