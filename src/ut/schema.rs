//! Which elements and attributes may stand where in a simservs document. Values are checked by
//! reading it as a profile.

use roxmltree::{Document, Node};

use crate::profile::{quoted, xml};
use crate::xcap::{Conflict, Error, SERVICES};

/// Some parents, and the attributes and children that they may have. What is not listed has none.
/// `NoReplyTimer` is also taken inside a rule, where some phones put it.
const CONTENT: &[(&str, &str)] = &[
    (
        "originating-identity-presentation terminating-identity-presentation communication-waiting",
        "@active",
    ),
    (
        "originating-identity-presentation-restriction terminating-identity-presentation-restriction",
        "@active default-behaviour",
    ),
    ("communication-diversion", "@active NoReplyTimer ruleset"),
    ("incoming-communication-barring outgoing-communication-barring", "@active ruleset"),
    ("communication-completion", "@active CCBS-CC-T3-timer CCNR-CC-T3-timer"),
    ("flexible-alerting-default", "@active"),
    ("flexible-alerting-specific", "@active identity"),
    ("ruleset", "rule NoReplyTimer"),
    ("rule", "@id conditions actions transformations NoReplyTimer"),
    ("actions", "forward-to allow NoReplyTimer"),
    (
        "forward-to",
        "target notify-caller reveal-identity-to-caller reveal-served-user-identity-to-caller \
         notify-served-user notify-served-user-on-outbound-call reveal-identity-to-target \
         NoReplyTimer",
    ),
    ("identity", "one many"),
    ("many", "@domain except"),
    ("one except", "@id @domain"),
    ("validity", "from until"),
    ("external-list", "entry"),
    ("entry", "@anc"),
];

/// Empty for an element of another namespace, which the schemas admit anywhere.
pub fn name<'a>(element: Node<'a, 'a>) -> &'a str {
    let tag = element.tag_name();
    if element.is_element() && SERVICES.owns(tag.namespace()) { tag.name() } else { "" }
}

pub fn children<'a>(parent: Node<'a, 'a>) -> impl Iterator<Item = Node<'a, 'a>> {
    parent.children().filter(|child| !name(*child).is_empty())
}

pub fn parse(text: &str) -> Result<Document<'_>, Error> {
    xml::parse(text).map_err(|error| Conflict::NotWellFormed.because(error))
}

/// Checks a service's element, and all within it.
pub fn check(element: Node<'_, '_>) -> Result<(), Error> {
    let parent = name(element);
    // Unlike the condition of that name, a group's identity is text with a switch.
    if parent == "identity" && element.parent().map(name) == Some("flexible-alerting-specific") {
        return Ok(());
    }
    let listed = CONTENT.iter().find(|(parents, _)| parents.split(' ').any(|it| it == parent));
    let may_have = |what: &str| listed.is_some_and(|it| it.1.split(' ').any(|it| it == what));
    let misplaced = |what: &str| Conflict::Schema.because(format!("<{parent}> cannot have {what}"));
    for attribute in element.attributes().filter(|it| SERVICES.owns(it.namespace())) {
        let attribute = format!("@{}", attribute.name());
        may_have(&attribute).then_some(()).ok_or_else(|| misplaced(&attribute))?;
    }
    // Text where elements belong would be passed over, and its sender's meaning lost.
    let has_text = |it: Node| it.is_text() && it.text().is_some_and(|it| !it.trim().is_empty());
    if (listed.is_some() || parent == "conditions") && element.children().any(has_text) {
        return Err(misplaced("text"));
    }
    for child in children(element) {
        // A rule's conditions are judged once they are read.
        if parent != "conditions" && !may_have(name(child)) {
            return Err(misplaced(&format!("<{}>", name(child))));
        }
        check(child)?;
    }
    if parent == "ruleset" { check_ids(element) } else { Ok(()) }
}

fn check_ids(set: Node<'_, '_>) -> Result<(), Error> {
    let mut ids: Vec<_> = children(set).filter_map(|rule| rule.attribute("id")).collect();
    ids.sort_unstable();
    let Some(twice) = ids.windows(2).find(|pair| pair[0] == pair[1]) else { return Ok(()) };
    let service = set.parent().map_or("", name);
    let field = format!("simservs/{service}/ruleset/rule/@id");
    Err(Conflict::Uniqueness(field).because(format!("the id {} is used twice", quoted(twice[0]))))
}

/// The body of a POST: `password-change`, by itself or in `simservs`, with any `new-password`.
pub fn new_password(text: &str) -> Result<Option<String>, Error> {
    // The parser's message could quote the password.
    let document =
        parse(text).map_err(|_| Conflict::NotWellFormed.because("the body is not XML"))?;
    let root = document.root_element();
    let change = if name(root) == "simservs" { children(root).collect() } else { vec![root] };
    let wrong = || Conflict::Schema.because("expected <password-change> with <new-password>");
    let [change] = change[..] else { return Err(wrong()) };
    match (name(change), &children(change).collect::<Vec<_>>()[..]) {
        ("password-change", []) => Ok(None),
        ("password-change", [new]) if name(*new) == "new-password" => {
            Ok(Some(new.text().unwrap_or_default().trim().into()))
        }
        _ => Err(wrong()),
    }
}
