//! The data of multiple subscriber profiles (MSP, TS 23.097 7.10).
//!
//! A subscriber's [`Profile`] is their default profile, and has all that the profiles share. Each
//! other one has only the services that are provisioned per profile.

use std::ops::RangeInclusive;
use std::sync::Arc;

use super::words::{Word, words};
use super::{OperatorBarring, Profile};
use crate::numbering::Identity;

/// The profile identities (3.1).
pub const PROFILE_IDS: RangeInclusive<u8> = 1..=4;
/// Of one profile (7.9.1).
const MAX_NUMBERS: usize = 8;

words! {
    /// The services that can be provisioned per profile (7.8, 7.11).
    #[derive(PartialOrd, Ord)]
    Separable {
        Oir = "oir",
        Diversion = "diversion",
        IncomingBarring = "incoming_barring",
        OutgoingBarring = "outgoing_barring",
        OperatorBarring = "operator_barring",
        Waiting = "waiting",
        Hold = "hold",
        Completion = "completion",
        Conference = "conference",
        Transfer = "transfer",
        AdviceOfCharge = "advice_of_charge",
    }
}

impl Separable {
    /// Unless the operator says otherwise. What they withhold or bar then holds in every profile.
    pub const USUAL: [Self; 4] =
        [Self::Oir, Self::Diversion, Self::IncomingBarring, Self::OutgoingBarring];

    pub fn parse(word: &str) -> Result<Self, String> {
        Self::from_word(&word.replace('-', "_")).ok_or_else(|| {
            format!("{} is not one of {}", super::quoted(word), Self::choices(Self::word))
        })
    }

    fn copy(self, from: &Profile, to: &mut Profile) {
        match self {
            Self::Oir => to.oir = from.oir,
            Self::Diversion => to.diversion = from.diversion.clone(),
            Self::IncomingBarring => to.incoming_barring = from.incoming_barring.clone(),
            Self::OutgoingBarring => to.outgoing_barring = from.outgoing_barring.clone(),
            Self::OperatorBarring => {
                // It is not among the categories of 7.11.3.
                let service_management = to.operator_barring.service_management;
                to.operator_barring =
                    OperatorBarring { service_management, ..from.operator_barring };
            }
            Self::Waiting => to.waiting = from.waiting,
            Self::Hold => to.hold = from.hold,
            Self::Completion => {
                to.completion_busy = from.completion_busy;
                to.completion_no_reply = from.completion_no_reply;
                to.completion_not_logged_in = from.completion_not_logged_in;
                to.completion_active = from.completion_active;
                to.completion_queue = from.completion_queue;
            }
            Self::Conference => to.conference = from.conference,
            Self::Transfer => to.transfer = from.transfer,
            Self::AdviceOfCharge => {
                to.advice_of_charge = from.advice_of_charge;
                if to.rare.charging != from.rare.charging {
                    to.rare.charging = from.rare.charging.clone();
                }
            }
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Multiple {
    /// The profile that has the subscriber's basic number (5.1).
    pub default: u8,
    /// The profile of outgoing calls that select none.
    pub registered: u8,
    pub per_profile: Vec<Separable>,
    pub profiles: Vec<Persona>,
}

/// One of the profiles.
#[derive(Clone, Debug, PartialEq)]
pub struct Persona {
    pub id: u8,
    /// The first is the one that callees see. The default profile's is the basic number, which
    /// may be left out until the subscriber is stored under it.
    pub numbers: Vec<Identity>,
    /// Only what is per profile, and nothing in the default one.
    pub services: Profile,
}

impl Multiple {
    /// A subscriber who is about to get a second profile.
    pub(super) fn with_default(id: u8) -> Self {
        let profiles = vec![Persona { id, numbers: Vec::new(), services: Profile::default() }];
        Self { default: id, registered: id, per_profile: Separable::USUAL.into(), profiles }
    }

    /// As a profile holds it: nothing once only one profile remains (A.2).
    pub(super) fn checked(mut self) -> Result<Option<Arc<Self>>, String> {
        self.profiles.sort_by_key(|profile| profile.id);
        self.per_profile.sort();
        self.per_profile.dedup();
        if let Some(pair) = self.profiles.windows(2).find(|pair| pair[0].id == pair[1].id) {
            return Err(format!("there are two profiles {}", pair[0].id));
        }
        for (role, id) in [("default", self.default), ("registered", self.registered)] {
            self.get(id).ok_or_else(|| format!("there is no profile {id} to be the {role} one"))?;
        }
        for Persona { id, numbers, .. } in &self.profiles {
            if numbers.is_empty() && *id != self.default || numbers.len() > MAX_NUMBERS {
                return Err(format!("profile {id} must have 1 to {MAX_NUMBERS} numbers"));
            }
        }
        let is_public = |it: &Identity| it.number().is_some() || it.short().starts_with("sip");
        if let Some(number) = self.numbers().find(|number| !is_public(number)) {
            return Err(format!("{:?} is no global number or SIP address", number.short()));
        }
        let is_repeated = |number: &&Identity| self.numbers().filter(|it| it == number).count() > 1;
        if let Some(number) = self.numbers().find(is_repeated) {
            return Err(format!("{:?} is listed twice", number.short()));
        }
        Ok((self.profiles.len() > 1).then(|| Arc::new(self)))
    }

    pub fn get(&self, id: u8) -> Option<&Persona> {
        self.profiles.iter().find(|profile| profile.id == id)
    }

    /// The number that the subscriber is stored under.
    pub fn basic_number(&self) -> Option<&Identity> {
        self.get(self.default)?.numbers.first()
    }

    /// Those of all profiles.
    pub fn numbers(&self) -> impl Iterator<Item = &Identity> {
        self.profiles.iter().flat_map(|profile| &profile.numbers)
    }

    /// All but the basic number.
    pub fn further_numbers(&self) -> impl Iterator<Item = &Identity> {
        self.numbers().filter(|number| Some(*number) != self.basic_number())
    }

    /// The profile that has this number.
    pub fn holding(&self, number: &Identity) -> Option<u8> {
        self.profiles.iter().find(|profile| profile.numbers.contains(number)).map(|it| it.id)
    }

    /// The same, if it is not the basic number.
    pub fn holding_further(&self, number: &Identity) -> Option<u8> {
        self.holding(number).filter(|_| Some(number) != self.basic_number())
    }

    /// An identity that no profile lists is an alias of the basic number.
    pub fn serving(&self, identity: &Identity) -> u8 {
        self.holding(identity).unwrap_or(self.default)
    }

    /// What a profile keeps of these services.
    pub(super) fn own_part(&self, services: &Profile) -> Profile {
        self.overlaid(Profile::default(), services)
    }

    fn overlaid(&self, mut shared: Profile, own: &Profile) -> Profile {
        self.per_profile.iter().for_each(|service| service.copy(own, &mut shared));
        shared
    }

    /// Provisions just these services per profile. One that was shared starts out the same in all.
    pub(super) fn separate(&mut self, services: Vec<Separable>, shared: &Profile) {
        for profile in self.profiles.iter_mut().filter(|profile| profile.id != self.default) {
            let old = std::mem::take(&mut profile.services);
            for service in &services {
                let source = if self.per_profile.contains(service) { &old } else { shared };
                service.copy(source, &mut profile.services);
            }
        }
        self.per_profile = services;
    }

    /// Keeps only the numbers and the profiles that are `wanted`.
    pub(super) fn retain(&mut self, wanted: impl Fn(u8, &Identity) -> bool) {
        self.profiles.retain_mut(|Persona { id, numbers, .. }| {
            numbers.retain(|number| wanted(*id, number));
            *id == self.default || !numbers.is_empty()
        });
        if self.get(self.registered).is_none() {
            self.registered = self.default;
        }
    }
}

impl Profile {
    pub fn multiple(&self) -> Option<&Multiple> {
        self.rare.get()?.multiple_profiles.as_deref()
    }

    pub fn multiple_mut(&mut self) -> Option<&mut Multiple> {
        self.multiple()?;
        self.rare.multiple_profiles.as_mut().map(Arc::make_mut)
    }

    /// The services in force in one of the subscriber's profiles.
    pub fn in_profile(self: &Arc<Self>, id: u8) -> Arc<Self> {
        let multiple = self.multiple().filter(|multiple| multiple.default != id);
        match multiple.and_then(|multiple| Some((multiple, multiple.get(id)?))) {
            Some((multiple, own)) => Arc::new(multiple.overlaid((**self).clone(), &own.services)),
            None => self.clone(),
        }
    }

    /// Where a profile's data for one service is: with the profile, or with the subscriber.
    pub fn source_of<'a>(&'a self, service: Separable, profile: &'a Persona) -> &'a Self {
        let is_own = |it: &Multiple| profile.id != it.default && it.per_profile.contains(&service);
        if self.multiple().is_some_and(is_own) { &profile.services } else { self }
    }

    /// The services in force for one of the subscriber's identities.
    pub fn for_identity(self: &Arc<Self>, identity: &Identity) -> Arc<Self> {
        self.in_profile(self.multiple().map_or(0, |multiple| multiple.serving(identity)))
    }

    /// One of the profiles, as if it were an ordinary subscriber.
    pub fn alone(self: &Arc<Self>, id: u8) -> Self {
        let mut alone = Arc::unwrap_or_clone(self.in_profile(id));
        alone.rare.multiple_profiles = None;
        alone
    }

    /// Takes back what [`Self::alone`] gave, with all that has been changed in it.
    pub fn absorb(&mut self, id: u8, mut alone: Self) {
        let Some(mut multiple) = self.multiple().cloned() else { return };
        if id != multiple.default {
            let services = multiple.own_part(&alone);
            let own = multiple.profiles.iter_mut().find(|profile| profile.id == id);
            own.into_iter().for_each(|own| own.services = services.clone());
            alone = multiple.overlaid(alone, self);
        }
        alone.rare.multiple_profiles = Some(Arc::new(multiple));
        *self = alone;
    }

    /// Of the JSON form, the first key that is per subscriber and says something else in `other`.
    pub fn shared_difference(&self, other: &Self, multiple: &Multiple) -> Option<String> {
        let [ours, theirs] =
            [self, other].map(|it| multiple.overlaid(it.clone(), &Self::default()).to_json());
        let keys = [&ours, &theirs].into_iter().filter_map(|it| it.as_object()).flatten();
        let mut services = keys.map(|(key, _)| key).filter(|key| *key != "multiple_profiles");
        services.find(|key| ours[key] != theirs[key]).cloned()
    }

    /// Takes a further number from its profile, which goes with its last one.
    pub fn remove_number(&mut self, number: &Identity) -> Result<(), String> {
        self.multiple_mut().into_iter().for_each(|all| all.retain(|_, it| it != number));
        self.check_multiple()
    }

    /// Makes this the first number of the default profile.
    pub fn set_basic_number(&mut self, basic: &Identity) -> Result<(), String> {
        let Some(multiple) = self.multiple_mut() else { return Ok(()) };
        let (id, default) = (multiple.serving(basic), multiple.default);
        if id != default {
            return Err(format!(
                "{:?} is the subscriber's basic number, so it belongs to the default profile \
                 {default} and not to profile {id}",
                basic.short()
            ));
        }
        for profile in multiple.profiles.iter_mut().filter(|profile| profile.id == default) {
            profile.numbers.retain(|number| number != basic);
            profile.numbers.insert(0, basic.clone());
        }
        self.check_multiple()
    }

    pub(super) fn check_multiple(&mut self) -> Result<(), String> {
        if let Some(multiple) = self.multiple().cloned() {
            self.rare.multiple_profiles = multiple.checked()?;
        }
        Ok(())
    }
}
