//! Who is in a flexible-alerting group, and the switches that its members have (TS 24.239).

use super::control::Denial;
use super::other_services::{FlexibleAlerting, Group, Membership, Pilot};
use super::{Address, Profile};
use crate::numbering::{Identity, Plan};

/// The most that one call rings. Each takes a leg, and an early dialog with the caller.
pub const MAX_MEMBERS: usize = 24;

impl FlexibleAlerting {
    pub fn running_pilot(&self) -> Option<&Pilot> {
        self.pilot.as_ref().filter(|_| self.provision.runs())
    }

    /// The subscriber's place in the group whose pilot has one of these identities.
    pub fn group(&self, pilot: &[Identity], plan: &Plan) -> Option<&Group> {
        self.groups.iter().find(|group| pilot.contains(&group.pilot.identity(plan)))
    }

    pub fn has_switches(&self) -> bool {
        self.provision.authorised && !self.groups.is_empty()
    }

    /// The pilots of the groups that a user means: the one that they name, or else their default
    /// groups, or else all.
    pub fn meant(&self, named: Option<&Identity>, plan: &Plan) -> Vec<Address> {
        let has_default = self.groups.iter().any(|group| group.default);
        let is_meant = |group: &&Group| match named {
            Some(pilot) => group.pilot.identity(plan) == *pilot,
            None => group.default || !has_default,
        };
        self.groups.iter().filter(is_meant).map(|group| group.pilot.clone()).collect()
    }

    pub fn switch(&mut self, pilots: &[Address], on: bool) -> Result<(), Denial> {
        self.has_switches().then_some(()).ok_or(Denial::NotAuthorised)?;
        let meant = self.groups.iter_mut().filter(|group| pilots.contains(&group.pilot));
        meant.for_each(|group| group.active = on);
        Ok(())
    }

    pub(super) fn warning(&self) -> Option<String> {
        let active = self.pilot.as_ref()?.members.iter().filter(|member| member.active).count();
        (active > MAX_MEMBERS).then(|| {
            format!("flexible alerting has {active} members, of whom a call rings {MAX_MEMBERS}")
        })
    }
}

impl Profile {
    /// Whether this is the pilot of a group whose members cannot switch themselves off.
    pub fn has_permanent_members(&self) -> bool {
        let pilot = self.rare.flexible_alerting.pilot.as_ref();
        pilot.is_some_and(|pilot| pilot.membership == Membership::Permanent)
    }
}
