//! Deactivated rules for a phone to edit. It takes a kind without a rule for not provisioned (IR.92).

use super::rules::{free_id, is_for};
use crate::profile::diversion::FORWARDING_KINDS;
use crate::profile::{BarringAction, Condition, ForwardTo, Profile, Rule, Rules};

type Kinds = [(&'static str, &'static [Condition])];

const INCOMING: &Kinds =
    &[("baic", &[]), ("bic-roam", &[Condition::Roaming]), ("acr", &[Condition::Anonymous])];
const OUTGOING: &Kinds = &[
    ("baoc", &[]),
    ("boic", &[Condition::International]),
    ("boic-exhc", &[Condition::InternationalExceptHome]),
    ("boc-roam", &[Condition::Roaming]),
];

impl Profile {
    /// Gives diversion and barring a deactivated rule of each usual kind that they lack.
    pub fn add_spare_rules(&mut self) {
        let forward = Some(ForwardTo { target: None, options: Default::default() });
        add(&mut self.diversion.rules, &FORWARDING_KINDS, &forward);
        add(&mut self.incoming_barring.rules, INCOMING, &BarringAction::Bar);
        add(&mut self.outgoing_barring.rules, OUTGOING, &BarringAction::Bar);
    }
}

fn add<Action: Clone>(set: &mut Rules<Action>, kinds: &Kinds, action: &Action) {
    let mut rules = set.to_vec();
    for (kind, (id, purpose)) in kinds.iter().enumerate() {
        if !rules.iter().any(|rule| is_for(rule, purpose)) {
            let later = &kinds[kind + 1..];
            let at = rules.iter().position(|rule| later.iter().any(|it| is_for(rule, it.1)));
            let mut rule = Rule::new(free_id(&rules, id), purpose.to_vec(), action.clone());
            rule.set_active(false);
            rules.insert(at.unwrap_or(rules.len()), rule);
        }
    }
    *set = Rules::new(rules);
}
