//! Finds the served user's profile, which a session's services wait for.

use std::time::Duration;

use super::{Session, Stimulus};
use crate::engine::{Engine, Output};
use crate::numbering::Identity;
use crate::profile::{Lookup, Subscriber};
use crate::sip::{Moment, Owner};

/// A profile that takes longer counts as unavailable.
pub(super) const PROFILE_PATIENCE: Duration = Duration::from_secs(10);

/// A profile stored under any of a user's identities serves them all. `None` if it is unavailable.
///
/// An error names the identity whose profile has yet to be fetched.
pub(in crate::engine) fn under_any_alias<'a>(
    look_up: impl Fn(&Identity) -> Lookup,
    user: &'a Identity,
    aliases: impl Iterator<Item = &'a Identity>,
) -> Result<Option<Subscriber>, &'a Identity> {
    let mut own: Option<Subscriber> = None;
    for identity in [user].into_iter().chain(aliases.filter(|alias| *alias != user)) {
        let found = match look_up(identity) {
            Lookup::Known(found) => found,
            Lookup::Pending => return Err(identity),
            Lookup::Unavailable => return Ok(None),
        };
        match &mut own {
            Some(own) => (own.profile, own.stored_under) = (found.profile, Some(identity.clone())),
            None => own = Some(found),
        }
        if own.as_ref().is_some_and(|own| own.profile.is_some()) {
            break;
        }
    }
    Ok(own)
}

impl Engine {
    pub(in crate::engine) fn fetch(&mut self, identity: &Identity, waiter: Option<Owner>) {
        if !self.fetching.contains_key(identity) {
            self.outputs.push(Output::Fetch(identity.clone()));
        }
        self.fetching.entry(identity.clone()).or_default().extend(waiter);
    }

    /// Whether the services can begin now, and if so whether the profile is unavailable.
    pub(super) fn await_profile(
        &mut self,
        owner: Owner,
        session: &mut Session,
        stimulus: &Stimulus,
    ) -> Option<bool> {
        let fetched = match stimulus {
            _ if session.profile_due == Moment::NEVER => return None,
            Stimulus::Arrival if self.context(&mut session.services).0.passes_unserved() => {
                session.profile_due = Moment::NEVER;
                return Some(false);
            }
            Stimulus::Arrival => None,
            Stimulus::Profile(identity, lookup) => Some((identity, lookup)),
            Stimulus::Time if session.profile_due <= self.sip.now() => {
                Some((&session.services.served, &Lookup::Unavailable))
            }
            _ => return None,
        };
        let look_up = |identity: &Identity| match fetched {
            Some((named, lookup)) if named == identity => lookup.clone(),
            _ => self.directory.lookup(identity),
        };
        let subscriber =
            match under_any_alias(look_up, &session.services.served, session.services.aliases()) {
                Ok(subscriber) => subscriber,
                Err(identity) => {
                    self.fetch(identity, Some(owner));
                    return None;
                }
            };
        let unavailable = subscriber.is_none();
        subscriber.into_iter().for_each(|subscriber| session.services.serve(subscriber));
        session.profile_due = Moment::NEVER;
        Some(unavailable)
    }
}
