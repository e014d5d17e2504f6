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
        let (mut aliases, mut has_profile) = (Vec::new(), false);
        for identity in &errand.named {
            let registration = io.presence.registration(identity);
            aliases.extend(registration.iter().flat_map(|it| &it.identities).cloned());
            let subscriber = look_up(identity)?.unwrap_or_default();
            aliases.extend(subscriber.other_identities().cloned());
            has_profile |= subscriber.profile.is_some();
        }
        // A restart loses the registrations, but a subscription remembers what they said.
        let watchers = if aliases.is_empty() { self.watchers_of(&errand.named) } else { vec![] };
        for alias in watchers.iter().flat_map(|own| self.watchers.identities(*own)) {
            // One with a second profile has been given to somebody else since.
            if !has_profile || look_up(alias)?.is_none_or(|it| it.profile.is_none()) {
                aliases.push(alias.clone());
            }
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
                    // Changes to a profile are told under no other of its numbers.
                    let basic = profile.multiple().and_then(|multiple| multiple.basic_number());
                    holder = Ok(basic.unwrap_or(identity).clone())
                }
                Some(Some(_)) => {}
                None => holder = Err(UNAVAILABLE),
            }
            break;
        }
        Ok(User { identities: identities.into(), named: errand.named.len() as u8, holder })
    }
}
