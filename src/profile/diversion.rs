//! Communication diversion (CDIV): its data, and which rule fires (TS 24.604 4.9.1).

use std::ops::RangeInclusive;

use super::words::words;
use super::{Address, Condition, Facts, Provision, Rule, Rules};
use crate::numbering::{Identity, Plan};

/// The seconds that a user may choose as `NoReplyTimer`.
pub const USER_NO_REPLY_TIMER: RangeInclusive<u8> = 5..=180;
pub const PROVIDER_NO_REPLY_TIMER: RangeInclusive<u8> = 0..=180;
pub const INDICATION_TIMER: RangeInclusive<u8> = 0..=60;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Diversion {
    pub provision: Provision,
    pub rules: Rules<Option<ForwardTo>>,
    /// The user's choice, in seconds.
    pub no_reply_timer: Option<u8>,
    pub provider: ProviderOptions,
    pub deflection: Deflection,
}

/// A rule without a target ends the search and diverts nothing.
pub type DiversionRule = Rule<Option<ForwardTo>>;

#[derive(Clone, Debug, PartialEq)]
pub struct ForwardTo {
    /// `None` while the service is provisioned but no number is registered.
    pub target: Option<Address>,
    pub options: DiversionOptions,
}

/// The subscription options of TS 24.604 table 4.3.1.1.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct DiversionOptions {
    pub notify_caller: bool,
    /// The target's identity, to the caller.
    pub reveal_identity_to_caller: Reveal,
    pub reveal_served_user_identity_to_caller: Reveal,
    pub notify_served_user: bool,
    pub notify_served_user_on_outbound_call: bool,
    /// The served user's identity, to the target.
    pub reveal_identity_to_target: Reveal,
}

impl Default for DiversionOptions {
    fn default() -> Self {
        Self {
            notify_caller: true,
            reveal_identity_to_caller: Reveal::Yes,
            reveal_served_user_identity_to_caller: Reveal::Yes,
            notify_served_user: false,
            notify_served_user_on_outbound_call: false,
            reveal_identity_to_target: Reveal::Yes,
        }
    }
}

/// The five forwarding services of TS 24.604, by the customary id and the conditions of their rule.
/// CFU must come before CFNL.
pub const FORWARDING_KINDS: [(&str, &[Condition]); 5] = [
    ("cfu", &[]),
    ("cfb", &[Condition::Busy]),
    ("cfnr", &[Condition::NoAnswer]),
    ("cfnrc", &[Condition::NotReachable]),
    ("cfnl", &[Condition::NotRegistered]),
];

words! {
    Reveal {
        No = "false",
        /// The public identity, but not the GRUU.
        NotGruu = "not-reveal-GRUU",
        Yes = "true",
    }
}

/// The network provider options of TS 24.604 table 4.3.1.2. `None` takes the configured default.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct ProviderOptions {
    pub on_invocation: Option<OnInvocation>,
    pub on_rejection: Option<OnRejection>,
    pub max_diversions: Option<u16>,
    /// Seconds.
    pub indication_timer: Option<u8>,
    /// Seconds.
    pub no_reply_timer: Option<u8>,
}

words! {
    /// What becomes of the served user's ringing leg when the call is diverted.
    OnInvocation {
        Clear = "clear" | "clear-communication-on-invocation-of-diversion",
        Retain = "retain" | "retain-until-alerting-at-diverted-to-user",
    }
}

words! {
    /// What happens at the served user when the target rejects the call.
    OnRejection {
        NoAction = "no-action" | "no-action-at-diverting-user",
        ContinueAlerting = "continue-alerting" | "continue-to-alert-diverting-user",
    }
}

/// Communication deflection (CD). It comes with diversion unless the profile says otherwise.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Deflection {
    pub allowed: bool,
    pub options: DiversionOptions,
}

impl Default for Deflection {
    fn default() -> Self {
        Self { allowed: true, options: DiversionOptions::default() }
    }
}

/// The moments at which rules are tried.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Event {
    Arrival,
    Busy,
    NoAnswer,
    NotReachable,
}

/// The rule that fired.
#[derive(Clone, Copy, Debug)]
pub struct Diverted<'a> {
    pub rule: &'a DiversionRule,
    /// Where to, and how. `None` if the rule says not to divert.
    pub forward: Option<(&'a Address, DiversionOptions)>,
    /// The rule is CFNL, not CFU.
    pub not_registered: bool,
}

impl DiversionRule {
    pub fn target(&self) -> Option<&Address> {
        self.action.as_ref()?.target.as_ref()
    }

    pub fn event(&self) -> Event {
        self.conditions.iter().find_map(Condition::event).unwrap_or(Event::Arrival)
    }

    /// Provisioned without a number. Such a rule must not hide the ones after it.
    fn awaits_target(&self) -> bool {
        self.action.is_some() && self.target().is_none()
    }
}

impl Diversion {
    /// The first rule that fires at `event`, if the service runs.
    pub fn evaluate(&self, event: Event, facts: &Facts<'_>) -> Option<Diverted<'_>> {
        if !self.provision.runs() {
            return None;
        }
        let wanted = |rule: &DiversionRule| rule.event() == event && !rule.awaits_target();
        let rule = self.rules.first_match(facts, event, wanted)?;
        let forward = rule.action.as_ref().and_then(|it| Some((it.target.as_ref()?, it.options)));
        Some(Diverted { rule, forward, not_registered: rule.has(&Condition::NotRegistered) })
    }

    /// Each rule for `event` that does not fire, and why.
    pub fn skipped(&self, event: Event, facts: &Facts<'_>) -> Vec<(&DiversionRule, String)> {
        let fired = self.evaluate(event, facts).map(|diverted| diverted.rule);
        let why_not = |rule: &DiversionRule| {
            let reason = self.provision.why_not().map(String::from);
            reason
                .or_else(|| self.rules.why_not(rule, facts, event))
                .or_else(|| rule.awaits_target().then(|| "no target is registered".into()))
                .or_else(|| {
                    let earlier = fired.filter(|fired| !std::ptr::eq(*fired, rule))?;
                    Some(format!("rule {} comes first", earlier.id))
                })
        };
        let rules = self.rules.iter().filter(|rule| rule.event() == event);
        rules.filter_map(|rule| Some((rule, why_not(rule)?))).collect()
    }

    /// Whether a rule with the conditions of `like` already has this target.
    pub fn has_registered(&self, like: &DiversionRule, target: &Identity, plan: &Plan) -> bool {
        let mut alike = self.rules.iter().filter(|rule| rule.purpose() == like.purpose());
        alike.any(|rule| rule.target().is_some_and(|it| it.identity(plan) == *target))
    }

    /// The options for deflecting a call, if the user may. Deflection needs no rule, so it does not
    /// depend on the rule set being active.
    pub fn deflection(&self) -> Option<DiversionOptions> {
        (self.provision.authorised && self.deflection.allowed).then_some(self.deflection.options)
    }
}
