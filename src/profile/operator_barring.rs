//! Operator-determined barring (ODB, TS 24.315). No rule of the user's overrides it.
//!
//! Each check returns the name of the category that bars, for the decision log.

use super::Facts;
use super::words::words;
use crate::numbering::{Identity, Plan};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct OperatorBarring {
    pub outgoing: Option<Outgoing>,
    pub incoming: Option<When>,
    /// Bars calls both ways.
    pub roaming: Option<Roaming>,
    pub premium_rate_information: Option<When>,
    pub premium_rate_entertainment: Option<When>,
    /// Types 1 to 4, whose numbers are in `numbering.operator_lists`.
    pub operator_specific: [bool; 4],
    /// The numbers that forwarding may not be registered to.
    pub forwarding_registration: Option<Destinations>,
    /// The numbers that calls may not be transferred to.
    pub transfer: Option<Destinations>,
    /// The user may neither see nor change their services, by Ut or by dial code.
    pub service_management: bool,
}

words! {
    Outgoing {
        All = "all",
        International = "international",
        InternationalExceptHome = "international-except-home",
        Abroad = "abroad",
    }
}

words! {
    When {
        Always = "all",
        Abroad = "abroad",
    }
}

words! {
    Roaming {
        OutsideHomeNetwork = "all",
        Abroad = "abroad",
    }
}

words! {
    Destinations {
        All = "all",
        International = "international",
        PremiumRate = "premium-rate",
        InternationalOrPremiumRate = "international-or-premium-rate",
    }
}

const OPERATOR_SPECIFIC: [&str; 4] =
    ["operator-specific-1", "operator-specific-2", "operator-specific-3", "operator-specific-4"];

fn is_abroad(facts: &Facts<'_>) -> bool {
    facts.plan.is_abroad((facts.location)())
}

impl When {
    fn applies(self, facts: &Facts<'_>) -> bool {
        self == Self::Always || is_abroad(facts)
    }
}

impl Destinations {
    /// Diverted and transferred calls start in the home network, wherever the user is.
    fn include(self, target: &Identity, plan: &Plan) -> bool {
        let international = || plan.is_international(target, plan.home());
        match self {
            Self::All => true,
            Self::International => international(),
            Self::PremiumRate => plan.is_premium_rate(target),
            Self::InternationalOrPremiumRate => international() || plan.is_premium_rate(target),
        }
    }
}

impl OperatorBarring {
    pub fn is_empty(&self) -> bool {
        *self == Self::default()
    }

    /// `premium_rate` is the Request-URI's parameter of that name. Without it, the numbering plan
    /// knows a premium-rate number but not its kind, so that either category bars it.
    pub fn bars_outgoing(
        &self,
        facts: &Facts<'_>,
        premium_rate: Option<&str>,
    ) -> Option<&'static str> {
        let outgoing = self.outgoing.and_then(|outgoing| match outgoing {
            Outgoing::All => Some("outgoing"),
            Outgoing::International => facts.is_international().then_some("outgoing-international"),
            Outgoing::InternationalExceptHome => {
                facts.is_international_except_home().then_some("outgoing-international-except-home")
            }
            Outgoing::Abroad => is_abroad(facts).then_some("outgoing-abroad"),
        });
        let targets = || (facts.parties)().iter().map(|party| &party.identity);
        let premium = |when: Option<When>, kind: &str, other_kind: &str| {
            let marked = |kind| premium_rate.is_some_and(|it| it.eq_ignore_ascii_case(kind));
            when.is_some_and(|when| when.applies(facts))
                && (marked(kind)
                    || !marked(other_kind) && targets().any(|it| facts.plan.is_premium_rate(it)))
        };
        let listed = |list: u8| {
            self.operator_specific[usize::from(list - 1)]
                && !(facts.location)().is_roaming()
                && targets().any(|target| facts.plan.is_on_operator_list(list, target))
        };
        outgoing
            .or_else(|| self.bars_roaming(facts))
            .or_else(|| {
                premium(self.premium_rate_information, "information", "entertainment")
                    .then_some("premium-rate-information")
            })
            .or_else(|| {
                premium(self.premium_rate_entertainment, "entertainment", "information")
                    .then_some("premium-rate-entertainment")
            })
            .or_else(|| (1..).zip(OPERATOR_SPECIFIC).find(|it| listed(it.0)).map(|it| it.1))
    }

    pub fn bars_incoming(&self, facts: &Facts<'_>) -> Option<&'static str> {
        match self.incoming {
            Some(When::Always) => Some("incoming"),
            Some(When::Abroad) if is_abroad(facts) => Some("incoming-abroad"),
            _ => self.bars_roaming(facts),
        }
    }

    fn bars_roaming(&self, facts: &Facts<'_>) -> Option<&'static str> {
        match self.roaming? {
            Roaming::OutsideHomeNetwork => (facts.location)().is_roaming().then_some("roaming"),
            Roaming::Abroad => is_abroad(facts).then_some("roaming-abroad"),
        }
    }

    pub fn bars_transfer(&self, target: &Identity, plan: &Plan) -> Option<&'static str> {
        self.transfer?.include(target, plan).then_some("transfer")
    }

    pub fn bars_forwarding_to(&self, target: &Identity, plan: &Plan) -> Option<&'static str> {
        self.forwarding_registration?.include(target, plan).then_some("forwarding-registration")
    }
}
