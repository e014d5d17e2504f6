//! The read-only elements that tell a phone which rules it may write (TS 24.604 and 24.611 4.9.3).

use crate::profile::xml::{SIMSERVS, Tree};
use crate::profile::{Condition, Form, Profile, Rule};

/// In the order of the schemas.
const DIVERSION: &str = "anonymous busy external-list identity media not-registered no-answer \
    not-reachable presence-status rule-deactivated validity unconditional";
const BARRING: &str = "anonymous communication-diverted external-list identity international \
    international-exHC media other-identity presence-status request-name roaming rule-deactivated \
    validity unconditional";
const ACTIONS: &str = "notify-caller notify-served-user notify-served-user-on-outbound-call \
    reveal-identity-to-caller reveal-served-user-identity-to-caller reveal-identity-to-target";

fn element(name: &str) -> Tree {
    Tree::new(SIMSERVS, name)
}

fn capability(name: &str) -> Tree {
    element(&format!("serv-cap-{name}"))
}

/// For the services that the user has.
pub fn elements(profile: &Profile, form: Form) -> impl Iterator<Item = Tree> {
    let service = |name| element(name).attribute("active", true);
    let diversion = profile.diversion.provision.authorised.then(|| {
        let options = ACTIONS.split(' ').map(|it| capability(it).attribute("provisioned", true));
        let target = capability("target").child(element("any-target-type"));
        service("communication-diversion-serv-cap")
            .child(conditions(DIVERSION, form, profile.diversion.rules.iter()))
            .child(capability("actions").child(target).children(options))
    });
    let barrings = [&profile.incoming_barring, &profile.outgoing_barring];
    let barring = barrings.iter().any(|it| it.provision.authorised).then(|| {
        let rules = barrings.into_iter().flat_map(|barring| barring.rules.iter());
        service("communication-barring-serv-cap").child(conditions(BARRING, form, rules))
    });
    diversion.into_iter().chain(barring)
}

fn conditions<'a, Action: 'a>(
    names: &str,
    form: Form,
    rules: impl Iterator<Item = &'a Rule<Action>> + Clone,
) -> Tree {
    let is_provisioned = |name: &str| match (name, form) {
        ("external-list" | "presence-status", _) => false,
        ("rule-deactivated", _) | (_, Form::Xml | Form::Json) => true,
        // The binary form holds no other rules than those that it has.
        (_, Form::Binary(_)) => rules
            .clone()
            .any(|rule| rule.purpose().first().map_or("unconditional", Condition::name) == name),
    };
    capability("conditions").children(names.split(' ').map(|name| match is_provisioned(name) {
        true if name == "media" => {
            capability(name).children(["audio", "video"].map(|it| element("media").text(it)))
        }
        false if name == "media" => capability(name).child(element("no-media")),
        provisioned => capability(name).attribute("provisioned", provisioned),
    }))
}
