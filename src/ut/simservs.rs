//! The simservs document that a user sees, and what their edit of it means for the profile.
//!
//! The document is written anew from the typed profile, whatever form that is kept in. So the
//! operator's part, the passwords and other vendors' data are never in it, and no selector finds them.

use std::time::Duration;

use roxmltree::Node;

use super::schema::{self, children, name};
use super::{capabilities, groups};
use crate::numbering::Plan;
use crate::profile::xml::{self, OMA_POLICY, SIMSERVS, Tree};
use crate::profile::{
    self, DefaultBehaviour, Form, Mode, Profile, Rule, Rules, USER_NO_REPLY_TIMER, quoted,
};
use crate::services::Settings;
use crate::services::completion::Kind;
use crate::xcap::{Conflict, Error};

const COMPLETION: &str = "communication-completion";

/// What the document takes from the server's settings.
#[derive(Clone, Copy)]
pub struct Defaults {
    no_reply_timer: Duration,
    /// CC-T3, of CCBS and of CCNR.
    durations: [Duration; 2],
}

impl Defaults {
    pub fn of(settings: &Settings) -> Self {
        let durations = [Kind::Busy, Kind::NoReply].map(|kind| settings.completion.t3.of(kind));
        Self { no_reply_timer: settings.diversion.no_reply_timer, durations }
    }
}

pub struct View {
    /// The profile as the document tells it: with spare rules, and the values that are in force.
    shown: Profile,
    pub text: String,
}

impl View {
    pub fn new(profile: &Profile, form: Form, defaults: Defaults) -> Self {
        let mut shown = profile.clone();
        // In the binary form, a kind without a rule is really not authorised.
        if !matches!(form, Form::Binary(_)) {
            shown.add_spare_rules();
        }
        let diversion = &mut shown.diversion;
        let usual = u8::try_from(defaults.no_reply_timer.as_secs()).unwrap_or(u8::MAX);
        let usual = diversion.provider.no_reply_timer.filter(|it| *it > 0).unwrap_or(usual);
        let usual = usual.clamp(*USER_NO_REPLY_TIMER.start(), *USER_NO_REPLY_TIMER.end());
        diversion.no_reply_timer.get_or_insert(usual);
        for service in [&mut shown.oir, &mut shown.tir] {
            if service.mode == Mode::Permanent {
                service.default_behaviour = DefaultBehaviour::Restricted;
            }
        }
        let root = Tree::new(SIMSERVS, "simservs")
            .children(shown.users_elements())
            .children(completion(profile, defaults))
            .children(groups::elements(profile))
            .children(capabilities::elements(profile, form));
        Self { shown, text: root.to_document_with(&[("ocp", OMA_POLICY)]) }
    }

    /// Carries over to `profile` whatever `edited` says differently from this document. A client may
    /// leave read-only elements out of what it puts, but not delete them.
    pub fn take(
        &self,
        edited: &str,
        is_deletion: bool,
        profile: &mut Profile,
        plan: &Plan,
    ) -> Result<(), Error> {
        let (old, new) = (schema::parse(&self.text)?, schema::parse(edited)?);
        let (old, new) = (old.root_element(), new.root_element());
        check_services(old, new, is_deletion)?;
        let read = Profile::from_xml(edited, plan).map_err(invalid)?;
        let (shown, has) = (&self.shown, |service| child(new, service).is_some());

        macro_rules! take {
            ($element:literal, $service:ident $(, $field:ident)* $(; $rules:ident)?) => {
                if has($element) {
                    profile.$service.provision.active = read.$service.provision.active;
                    $(if read.$service.$field != shown.$service.$field {
                        profile.$service.$field = read.$service.$field;
                    })*
                    $(take_rules(
                        &mut profile.$service.$rules,
                        &shown.$service.$rules,
                        &read.$service.$rules,
                    )?;)?
                }
            };
        }
        take!("originating-identity-presentation", oip);
        take!("originating-identity-presentation-restriction", oir, default_behaviour);
        take!("terminating-identity-presentation", tip);
        take!("terminating-identity-presentation-restriction", tir, default_behaviour);
        take!("communication-diversion", diversion, no_reply_timer; rules);
        take!("incoming-communication-barring", incoming_barring; rules);
        take!("outgoing-communication-barring", outgoing_barring; rules);
        take!("communication-waiting", waiting);
        // A timer inside a rule is new, and so outweighs the one that we showed in its proper place.
        let rules = child(new, "communication-diversion").and_then(|it| child(it, "ruleset"));
        let mut inside = rules.iter().flat_map(Node::descendants);
        if let Some(timer) = inside.find(|it| name(*it) == "NoReplyTimer") {
            profile.diversion.no_reply_timer = xml::no_reply_timer(timer).map_err(invalid)?;
        }
        groups::take(new, profile, plan)?;
        if let Some(element) = child(new, COMPLETION) {
            profile.completion_active = xml::is_active(element).map_err(invalid)?;
        }
        Ok(())
    }
}

/// TS 24.642 4.9.
fn completion(profile: &Profile, defaults: Defaults) -> Option<Tree> {
    let [busy, no_reply] = defaults.durations.map(|duration| duration.as_secs().div_ceil(60));
    profile.has_completion().then(|| {
        Tree::new(SIMSERVS, COMPLETION)
            .attribute("active", profile.completion_active)
            .value("CCBS-CC-T3-timer", profile.completion_busy.runs().then_some(busy))
            .value("CCNR-CC-T3-timer", profile.completion_no_reply.runs().then_some(no_reply))
    })
}

fn child<'a>(parent: Node<'a, 'a>, wanted: &str) -> Option<Node<'a, 'a>> {
    children(parent).find(|child| name(*child) == wanted)
}

/// Without the line, which is one of the edited document and not of the request.
fn invalid(error: profile::Error) -> Error {
    let message = error.to_string();
    let rest = message.strip_prefix("line ").and_then(|rest| rest.split_once(", "));
    Conflict::Schema.because(rest.map_or(&*message, |(_, rest)| rest))
}

fn constraint(service: &str, problem: &str) -> Result<(), Error> {
    Err(Conflict::Constraint.because(format!("<{service}> {problem}")))
}

/// A user neither creates nor removes a service (TS 24.623 6.2).
fn check_services(old: Node<'_, '_>, new: Node<'_, '_>, is_deletion: bool) -> Result<(), Error> {
    if name(new) != "simservs" {
        return Err(Conflict::Schema.because(format!("the root must be <simservs> of {SIMSERVS}")));
    }
    let is_capability = |service: &str| service.ends_with("-serv-cap");
    for element in children(new) {
        let service = name(element);
        let Some(before) = child(old, service) else {
            return constraint(service, "is not provisioned");
        };
        if child(new, service) != Some(element) {
            return Err(Conflict::Schema.because(format!("<{service}> may appear only once")));
        }
        if is_capability(service) && !is_same(before, element) {
            return constraint(service, "is read-only");
        } else if !is_capability(service) {
            schema::check(element)?;
        }
        if service == COMPLETION {
            let is_kept = |timer| children(before).any(|old| is_same(old, timer));
            let lost = is_deletion && children(element).count() < children(before).count();
            if lost || !children(element).all(is_kept) {
                return constraint(service, "has read-only timers");
            }
        }
    }
    let is_needed = |service: &&str| is_deletion || !is_capability(service);
    let missing = children(old).map(name).filter(is_needed).find(|it| child(new, it).is_none());
    missing.map_or(Ok(()), |service| constraint(service, "cannot be removed"))
}

/// Equal but for prefixes and white space.
fn is_same(one: Node<'_, '_>, other: Node<'_, '_>) -> bool {
    fn content<'a>(element: Node<'a, 'a>) -> impl Iterator<Item = Vec<&'a str>> {
        element.descendants().filter(Node::is_element).map(|it| {
            let attributes = it.attributes().flat_map(|it| [it.name(), it.value()]);
            [name(it), it.text().unwrap_or_default().trim()].into_iter().chain(attributes).collect()
        })
    }
    content(one).eq(content(other))
}

/// A spare rule is kept only once the user has changed it.
fn take_rules<Action: Clone + PartialEq>(
    stored: &mut Rules<Action>,
    shown: &Rules<Action>,
    edited: &Rules<Action>,
) -> Result<(), Error> {
    let spare: Vec<_> =
        shown.iter().filter(|it| stored.iter().all(|old| old.id != it.id)).collect();
    for rule in edited.iter() {
        let old = || stored.iter().find(|old| old.id == rule.id);
        let mut unusable = rule.conditions.iter().filter(|it| !it.can_be_evaluated());
        if let Some(condition) = unusable.find(|it| !old().is_some_and(|old| old.has(it))) {
            let (id, condition) = (quoted(&rule.id), condition.name());
            let phrase = format!("rule {id}: the condition {condition} is not provisioned");
            return Err(Conflict::Constraint.because(phrase));
        }
    }
    let kept = edited.iter().filter(|rule: &&Rule<Action>| !spare.contains(rule));
    *stored = Rules::new(kept.cloned().collect());
    Ok(())
}
