//! A member of a flexible-alerting group switches themselves on and off, if its pilot allows that.

use super::{Refusal, SelfService};
use crate::profile::{Address, Profile};

const SERVICE: &str = "flexible alerting";

/// The pilots of those of a user's groups whose membership is permanent. Only their profiles say so.
#[derive(Debug, Default)]
pub struct Permanent(pub Vec<Address>);

impl Permanent {
    /// Makes an edit, which must not switch the user off in any of them.
    pub fn guard<E: From<Refusal>>(
        &self,
        profile: &mut Profile,
        edit: impl FnOnce(&mut Profile) -> Result<(), E>,
    ) -> Result<(), E> {
        let active = |profile: &Profile| -> Vec<Address> {
            let groups = profile.rare.flexible_alerting.groups.iter();
            let fixed = groups.filter(|group| group.active && self.0.contains(&group.pilot));
            fixed.map(|group| group.pilot.clone()).collect()
        };
        let before = active(profile);
        edit(profile)?;
        let after = active(profile);
        match before.iter().all(|pilot| after.contains(pilot)) {
            true => Ok(()),
            false => Err(Refusal::Permanent("membership of that group").into()),
        }
    }
}

impl SelfService {
    /// A pilot that cannot be read now is left out. Calls go by the pilot's profile all the same.
    pub(super) async fn permanent_groups(&self, member: Option<&Profile>) -> Permanent {
        let mut permanent = Permanent::default();
        for group in member.map_or(&[][..], |member| &member.rare.flexible_alerting.groups) {
            let pilot = self.holder(&group.pilot.identity(self.subscribers.plan())).await;
            if pilot.is_ok_and(|(_, pilot)| pilot.is_some_and(|it| it.has_permanent_members())) {
                permanent.0.push(group.pilot.clone());
            }
        }
        permanent
    }
}

/// Copies the user's part of the service: whether they are active in each group.
pub(super) fn take_users_part(allowed: &mut Profile, after: &Profile) -> Result<(), Refusal> {
    let new = &after.rare.flexible_alerting.groups;
    if allowed.rare.flexible_alerting.groups != *new {
        let service = &mut allowed.rare.flexible_alerting;
        service.provision.authorised.then_some(()).ok_or(Refusal::NotAuthorised(SERVICE))?;
        service.groups.iter_mut().zip(new).for_each(|(old, new)| old.active = new.active);
    }
    Ok(())
}
