//! The part of a profile that few subscribers have. The others pay one pointer for it.

use std::fmt;
use std::ops::{Deref, DerefMut};
use std::sync::{Arc, LazyLock};

use super::Multiple;
use super::other_services::FlexibleAlerting;
use super::tones::{RingingSignal, ToneChoice};
use super::{Charging, ClosedGroups};

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Rare {
    pub flexible_alerting: FlexibleAlerting,
    pub tone_choice: ToneChoice,
    pub ringing_signal: RingingSignal,
    pub multiple_profiles: Option<Arc<Multiple>>,
    pub charging: Charging,
    pub closed_groups: ClosedGroups,
    pub personal_network: super::PersonalNetwork,
}

static NOTHING: LazyLock<Rare> = LazyLock::new(Rare::default);

/// Reads and compares as a [`Rare`], but has no memory until it is written to.
#[derive(Clone, Default)]
pub struct Sparse(Option<Box<Rare>>);

impl Sparse {
    /// `None` for nearly every subscriber, which lets a call pass over these services at once.
    pub fn get(&self) -> Option<&Rare> {
        self.0.as_deref()
    }

    /// Gives back the memory of what has been written to, but holds nothing.
    pub fn shrink(&mut self) {
        self.0.take_if(|rare| **rare == *NOTHING);
    }
}

impl From<Rare> for Sparse {
    fn from(rare: Rare) -> Self {
        Self((rare != *NOTHING).then(|| Box::new(rare)))
    }
}

/// Of these services, the standard forms hold only flexible alerting.
impl From<FlexibleAlerting> for Sparse {
    fn from(flexible_alerting: FlexibleAlerting) -> Self {
        let mut rare = NOTHING.clone();
        rare.flexible_alerting = flexible_alerting;
        rare.into()
    }
}

impl Deref for Sparse {
    type Target = Rare;

    fn deref(&self) -> &Rare {
        self.get().unwrap_or_else(|| &NOTHING)
    }
}

impl DerefMut for Sparse {
    fn deref_mut(&mut self) -> &mut Rare {
        self.0.get_or_insert_default()
    }
}

impl PartialEq for Sparse {
    fn eq(&self, other: &Self) -> bool {
        **self == **other
    }
}

impl fmt::Debug for Sparse {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        (**self).fmt(formatter)
    }
}
