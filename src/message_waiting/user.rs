//! Whose mailbox a request is about, and whether they have the service.

use super::{Accounts, Errand, Io, MAX_WAITING, Refusal};
use crate::numbering::Identity;
use crate::profile::Lookup;

/// Of one user. Further ones do not lead to their mailbox.
const MAX_IDENTITIES: usize = 32;

const UNAVAILABLE: Refusal = Refusal::new(480, "the profile is unavailable");
const UNAUTHORISED: Refusal = Refusal::new(403, "message waiting is not authorised");

pub(super) struct User {
    /// Those that they were named by, and then their aliases. All stand for one mailbox.
    pub identities: Box<[Identity]>,
    pub named: u8,
    /// The identity whose profile grants the service.
    pub holder: Result<Identity, Refusal>,
}

impl User {
    /// Not for a profile that merely cannot be read now.
    pub fn lacks_the_service(&self) -> bool {
        self.holder == Err(UNAUTHORISED)
    }
}

impl Accounts {
    /// An error names the identity whose profile has yet to be fetched.
    pub(super) fn find_user(&self, io: &Io<'_>, errand: &Errand) -> Result<User, Identity> {
        let look_up = |identity: &Identity| {
            let lookup = match errand.fetched.iter().find(|(fetched, _)| fetched == identity) {
                Some((_, lookup)) => lookup.clone(),
                // So that no feed overtakes an earlier one.
                None if self.awaits(identity) => Lookup::Pending,
                None => (io.profiles)(identity),
            };
            match lookup {
                Lookup::Known(subscriber) => Ok(Some(subscriber)),
                Lookup::Pending if self.parked_count < MAX_WAITING => Err(identity.clone()),
                Lookup::Pending | Lookup::Unavailable => Ok(None),
            }
        };
        let mut aliases = Vec::new();
        for identity in &errand.named {
            let registration = io.presence.registration(identity);
            aliases.extend(registration.iter().flat_map(|it| &it.identities).cloned());
            let told = look_up(identity)?.and_then(|subscriber| subscriber.aliases);
            aliases.extend(told.iter().flat_map(|told| told.iter()).cloned());
        }
        // A restart loses the registrations, but a subscription remembers what they said.
        if aliases.is_empty() {
            let watchers = self.watchers_of(&errand.named);
            aliases.extend(watchers.iter().flat_map(|own| self.watchers.identities(*own)).cloned());
        }
        let mut identities = errand.named.clone();
        for alias in aliases {
            if identities.len() < MAX_IDENTITIES && !identities.contains(&alias) {
                identities.push(alias);
            }
        }
        let mut holder = Err(UNAUTHORISED);
        for identity in &identities {
            match look_up(identity)?.map(|subscriber| subscriber.profile) {
                Some(None) => continue,
                Some(Some(profile)) if profile.message_waiting.runs() => {
                    holder = Ok(identity.clone())
                }
                Some(Some(_)) => {}
                None => holder = Err(UNAVAILABLE),
            }
            break;
        }
        Ok(User { identities: identities.into(), named: errand.named.len() as u8, holder })
    }
}
