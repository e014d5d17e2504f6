//! What the engine learns when it asks for a subscriber.

use std::sync::Arc;

use super::{Multiple, Profile};
use crate::numbering::Identity;

/// Where profiles come from. It must not block.
pub trait Directory: Send + Sync {
    fn lookup(&self, identity: &Identity) -> Lookup;
}

#[derive(Clone, Debug)]
pub enum Lookup {
    Known(Subscriber),
    /// The answer has to be fetched.
    Pending,
    /// The HSS does not answer and nothing is cached, or the stored profile is corrupt.
    Unavailable,
}

#[derive(Clone, Debug, Default)]
pub struct Subscriber {
    /// `None` if the user has no profile, so that the default one applies.
    pub profile: Option<Arc<Profile>>,
    /// The alias that the profile was found under, if not under the user's own identity.
    pub stored_under: Option<Identity>,
    /// The user's other identities, if the HSS has told them.
    pub aliases: Option<Arc<[Identity]>>,
    /// The registration state, if the HSS has told it.
    pub registered: Option<bool>,
    /// The subscriber who, by the HSS, has this number in one of their MSP profiles.
    pub link: Option<Arc<Identity>>,
}

impl Subscriber {
    /// The aliases, and the numbers of all the user's MSP profiles.
    pub fn other_identities(&self) -> impl Iterator<Item = &Identity> {
        let multiple = self.profile.as_ref().and_then(|profile| profile.multiple());
        let aliases = self.aliases.iter().flat_map(|aliases| aliases.iter());
        aliases.chain(multiple.into_iter().flat_map(Multiple::numbers))
    }
}
