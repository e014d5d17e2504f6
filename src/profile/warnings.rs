//! What is legal in a profile, but will not do what its author probably expects.

use super::{Condition, Event, Profile, Provision, Rule, quoted};

/// A block list of thousands of rules should not bury the operator.
const MAX_WARNINGS: usize = 20;

impl Profile {
    pub(super) fn warnings(&self) -> Vec<String> {
        let (diversion, mut warnings) = (&self.diversion, Vec::new());
        check_rules("diversion", diversion.provision, &diversion.rules, &mut warnings);
        let barrings = [("incoming", &self.incoming_barring), ("outgoing", &self.outgoing_barring)];
        for (direction, barring) in barrings {
            let service = format!("{direction} barring");
            check_rules(&service, barring.provision, &barring.rules, &mut warnings);
            for rule in barring.rules.iter() {
                if let Some(condition) = rule.conditions.iter().find(|it| it.event().is_some()) {
                    let (id, name) = (quoted(&rule.id), condition.name());
                    warnings.push(format!(
                        "{service} rule {id} never applies: {name} is for diversion"
                    ));
                }
            }
        }
        for rule in diversion.rules.iter().filter(|rule| rule.event() != Event::Arrival) {
            if rule.conditions.iter().filter_map(Condition::event).any(|it| it != rule.event()) {
                warnings.push(format!(
                    "diversion rule {} never applies: all its conditions must hold at once, so \
                     give busy, no-answer and not-reachable a rule each",
                    quoted(&rule.id)
                ));
            }
        }
        for profile in self.multiple().into_iter().flat_map(|multiple| &multiple.profiles) {
            let own = profile.services.warnings().into_iter();
            warnings.extend(own.map(|warning| format!("profile {}: {warning}", profile.id)));
        }
        warnings.extend(self.rare.flexible_alerting.warning());
        if warnings.len() > MAX_WARNINGS {
            let more = warnings.split_off(MAX_WARNINGS).len();
            warnings.push(format!("and {more} more"));
        }
        warnings
    }
}

fn check_rules<Action>(
    service: &str,
    provision: Provision,
    rules: &[Rule<Action>],
    warnings: &mut Vec<String>,
) {
    if !provision.authorised && rules.iter().any(Rule::is_active) {
        warnings.push(format!("{service} has rules but is not authorised, so none applies"));
    }
    for rule in rules {
        for condition in rule.conditions.iter().filter(|it| !it.can_be_evaluated()) {
            let (id, name) = (quoted(&rule.id), condition.name());
            warnings.push(format!("{service} rule {id} never applies: {name} cannot be evaluated"));
        }
    }
}
