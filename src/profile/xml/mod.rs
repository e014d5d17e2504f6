//! The XML form: the `MMTelServices` document of TS 29.364 clause 7.

mod charging;
mod closed_groups;
pub(super) mod extension;
mod merge;
mod multiple;
mod names;
mod node;
mod personal_network;
mod read;
mod read_rules;
mod tones;
mod tree;
pub(super) mod unread;
mod write;

use roxmltree::Node;

use super::{Error, Profile};
use crate::numbering::Plan;

pub use merge::spans;
pub(super) use names::unknown_condition;
pub use names::{COMMON_POLICY, OMA_POLICY, SIMSERVS};
pub use node::{parse, without_declaration};
pub use read::{is_active, no_reply_timer};
pub use tree::{Tree, escape};

impl Profile {
    /// Reads an `MMTelServices` or a bare `simservs` document.
    pub fn from_xml(text: &str, plan: &Plan) -> Result<Self, Error> {
        read::profile(node::parse(text)?.root_element(), plan)
    }

    /// The standard document, without a declaration. Operator barring is no part of it.
    pub fn to_xml(&self) -> Result<String, Error> {
        Ok(self.to_tree()?.to_document())
    }

    fn to_tree(&self) -> Result<Tree, Error> {
        let (mut tree, unprovisioned) = (write::profile(self)?, write::profile(&Self::empty())?);
        tree.children.retain(|service| !unprovisioned.children.contains(service));
        Ok(tree)
    }

    /// The user's element of each authorised service that they can change.
    pub fn users_elements(&self) -> impl Iterator<Item = Tree> {
        write::users_elements(self)
    }
}

/// Somebody's document as we keep it: without its declaration, and laid out as `MMTelServices`.
pub(super) fn adopt(text: &str, plan: &Plan) -> Result<String, Error> {
    update(text, &Profile::from_xml(text, plan)?, plan)
}

/// The document changed just enough to say `profile`.
pub(super) fn update(text: &str, profile: &Profile, plan: &Plan) -> Result<String, Error> {
    let (new, wanted) = (write::profile(profile)?, Profile::from_xml(&profile.to_xml()?, plan)?);
    let mut text = wrap_services(node::parse(text)?.root_element());
    // One element's presence can change what another's absence means, which a second pass mends.
    for _ in 0..3 {
        let document = node::parse(&text)?;
        let says = read::profile(document.root_element(), plan)?;
        if is_equivalent(&says, &wanted) {
            return Ok(text);
        }
        text = merge::document(document.root_element(), &write::profile(&says)?, &new, plan);
    }
    let what = "this change, as the stored document has misplaced elements; replace the document";
    Err(write::cannot_hold(what.into()))
}

/// Equal but for the order of a rule's conditions, which an edit leaves as it finds it.
fn is_equivalent(one: &Profile, other: &Profile) -> bool {
    fn sort(tree: &mut tree::Tree) {
        tree.children.iter_mut().for_each(sort);
        if matches!(tree.name.as_str(), "conditions" | "many")
            || tree.namespace == names::COMMON_POLICY && tree.name == "identity"
        {
            tree.children.sort_by_cached_key(tree::Tree::to_document);
        }
    }
    let sorted = |profile| {
        let mut tree = write::profile(profile).ok()?;
        sort(&mut tree);
        Some(tree)
    };
    one == other || sorted(one) == sorted(other)
}

/// Moves the service elements that stand directly under the root into `complete-*` elements.
fn wrap_services(root: Node<'_, '_>) -> String {
    let source = root.document().input_text();
    let wrapper_of = |child: Node<'_, '_>| {
        let name = node::Element(child).name();
        let name = name.strip_prefix("operator-").unwrap_or(name);
        let service = names::SERVICES.iter().find(|service| service.name == name)?;
        node::Element(root).all(service.wrapper).next().is_none().then_some(service.wrapper)
    };
    let mut loose: Vec<_> = root.children().filter_map(|it| Some((wrapper_of(it)?, it))).collect();
    if loose.is_empty() && root.tag_name().name() == "MMTelServices" {
        return source.trim().into();
    }
    let spans = merge::spans(root);
    let prefix = spans.name.strip_suffix(root.tag_name().name()).unwrap_or_default();
    let mut out =
        format!("{}<{prefix}MMTelServices{}>", &source[..root.range().start], spans.attributes);
    loose.sort_by_key(|(wrapper, _)| names::SERVICES.iter().position(|it| it.wrapper == *wrapper));
    for service in loose.chunk_by(|one, next| one.0 == next.0) {
        out += &format!("\n  <{prefix}{}>", service[0].0);
        out.extend(service.iter().flat_map(|(_, element)| ["\n    ", &source[element.range()]]));
        out += &format!("\n  </{prefix}{}>", service[0].0);
    }
    for other in root.children().filter(|child| !child.is_text() && wrapper_of(*child).is_none()) {
        out.extend(["\n  ", &source[other.range()]]);
    }
    format!("{out}\n</{prefix}MMTelServices>{}", &source[root.range().end..]).trim().into()
}
