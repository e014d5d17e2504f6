//! The data of MCID, advice of charge and flexible alerting (TS 29.364 6.1.2.5, .15 and .20).

use super::currency::Currency;
use super::words::words;
use super::{Address, Mode, Provision};

/// Malicious communication identification (MCID).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct MaliciousIdentification {
    pub provision: Provision,
    pub mode: Mode,
}

/// Advice of charge (AOC).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct AdviceOfCharge {
    /// At set-up (AOC-S), during the call (AOC-D) and at its end (AOC-E).
    pub services: [Advice; 3],
    pub currency: Option<Currency>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Advice {
    pub provision: Provision,
    pub obligatory: Option<Obligatory>,
    pub format: Option<AdviceFormat>,
}

words! {
    Obligatory {
        Information = "information" | "AoCI",
        Charging = "charging" | "AoCC",
    }
}

words! {
    AdviceFormat {
        Monetary = "monetary",
        NonMonetary = "non-monetary",
        ChargeAdviceInformation = "cai",
    }
}

/// Flexible alerting (FA).
#[derive(Clone, Debug, Default, PartialEq)]
pub struct FlexibleAlerting {
    pub provision: Provision,
    /// The group whose pilot identity this subscriber is.
    pub pilot: Option<Pilot>,
    /// The groups that this subscriber is a member of.
    pub groups: Vec<Group>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Pilot {
    /// The binary form leaves it out, since it is the subscriber's own.
    pub identity: Option<Address>,
    pub is_member: bool,
    pub group_type: GroupType,
    pub membership: Membership,
    pub members: Vec<Member>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Member {
    pub identity: Address,
    pub active: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Group {
    pub pilot: Address,
    pub active: bool,
    pub default: bool,
}

words! {
    #[derive(Default)]
    GroupType {
        #[default]
        SingleUser = "single-user",
        MultipleUsers = "multiple-users",
    }
}

words! {
    #[derive(Default)]
    Membership {
        #[default]
        Permanent = "permanent",
        Demand = "demand",
    }
}
