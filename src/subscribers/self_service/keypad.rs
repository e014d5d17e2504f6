//! The changes that come by dial code or USSD.

use std::sync::Arc;

use super::{Refusal, SelfService, set_password};
use crate::numbering::Identity;
use crate::profile::control::{Denial, Order, Wish};
use crate::profile::{Form, Lookup, Profile};

/// The edit that a wish is. In the binary form a rule that is missing is not provisioned.
pub fn grant(wish: &Wish, profile: &mut Profile, form: Form) -> Result<(), Denial> {
    match wish {
        Wish::Change(change) => change.apply(profile, !matches!(form, Form::Binary(_))),
        Wish::Password(new) => Ok(set_password(profile, &new.0)?),
    }
}

/// What to change for a user whose profile was `found` under one of their identities. With MSP, an
/// identity that no profile lists is the default one's.
pub fn addressed(user: &Identity, found: &Identity, profile: Option<&Profile>) -> Identity {
    let number = profile.and_then(Profile::multiple).and_then(|multiple| {
        multiple.holding(user).map_or(multiple.basic_number(), |_| Some(user))
    });
    number.unwrap_or(found).clone()
}

impl SelfService {
    /// Changes the first of a user's `identities` that has a profile, or else the very first.
    pub async fn obey(
        &self,
        identities: &[Identity],
        order: Order,
    ) -> Result<Arc<Profile>, Denial> {
        let mut user = identities.first().ok_or(Denial::NotAuthorised)?.clone();
        for identity in identities {
            match self.subscribers.fetch(identity).await {
                Lookup::Known(known) if known.profile.is_none() => continue,
                Lookup::Known(known) => user = addressed(&user, identity, known.profile.as_deref()),
                Lookup::Pending | Lookup::Unavailable => return Err(Denial::Unavailable),
            }
            break;
        }
        let Order { wish, password } = order;
        let edit = move |profile: &mut Profile, form, _: &_| grant(&wish, profile, form);
        self.change(&user, password.map(|password| password.0), edit).await
    }
}

impl From<Refusal> for Denial {
    fn from(refusal: Refusal) -> Self {
        match refusal {
            Refusal::ManagementBarred => Self::ManagementBarred,
            Refusal::NotAuthorised(_)
            | Refusal::OperatorsPart
            | Refusal::NoPassword
            | Refusal::UnknownUser => Self::NotAuthorised,
            Refusal::Permanent(_) => Self::Permanent,
            Refusal::Target { .. } => Self::Target,
            Refusal::TooManyRules(_) | Refusal::Invalid(_) => Self::CannotKeep,
            Refusal::PasswordRequired => Self::PasswordRequired,
            Refusal::WrongPassword => Self::WrongPassword,
            Refusal::PasswordLocked => Self::PasswordLocked,
            Refusal::UnfitPassword(_) => Self::Invalid("Password Must Be Four Digits"),
            Refusal::TooFrequent(wait) => Self::TooFrequent(wait),
            Refusal::Unavailable(cause) => {
                tracing::warn!(cause, "a dial code's change cannot be written");
                Self::Unavailable
            }
        }
    }
}
