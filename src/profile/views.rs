//! Under a further number, a subscriber with MSP has the documents of that number's profile. So
//! whatever reads or edits a subscriber can read or edit one profile.

use std::sync::Arc;

use super::{Documents, Error, Profile};
use crate::numbering::{Identity, Plan};

impl Documents {
    /// One profile of the `subscriber` that these documents hold, in the same form.
    pub fn of_profile(
        &self,
        subscriber: &Arc<Profile>,
        id: u8,
        plan: &Plan,
    ) -> Result<Self, Error> {
        let mut view = Self::none(self.form);
        view.write(&subscriber.alone(id), plan)?;
        Ok(view)
    }

    /// Lets `change` edit the documents as they are under this identity. If it clears those of a
    /// further number, the number goes.
    pub fn edit_as(
        &mut self,
        subscriber: Option<&Arc<Profile>>,
        identity: &Identity,
        plan: &Plan,
        change: impl FnOnce(&mut Self) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let further =
            subscriber.and_then(|it| Some((it, it.multiple()?.holding_further(identity)?)));
        let Some((subscriber, id)) = further else { return change(self) };
        let invalid = |problem: &str| Error::invalid("multiple_profiles", problem);
        let before = self.of_profile(subscriber, id, plan)?;
        let (mut view, mut changed) = (before.clone(), (**subscriber).clone());
        change(&mut view)?;
        match view.read(plan)? {
            _ if view == before => return Ok(()),
            None => changed.remove_number(identity).map_err(|problem| invalid(&problem))?,
            Some(alone) if alone.multiple().is_none() => changed.absorb(id, alone),
            Some(_) => return Err(invalid("a profile cannot have profiles")),
        }
        self.write(&changed, plan)
    }
}
