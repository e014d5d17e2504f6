//! Multiple subscriber profiles in the extension document.
//!
//! A profile holds the same two documents as a subscriber does, so it can say whatever they can.

use std::sync::Arc;

use super::extension::{self, Extension};
use super::names::{OURS, SIMSERVS};
use super::node::{self, Element, number};
use super::tree::Tree;
use crate::numbering::{Identity, Plan};
use crate::profile::multiple::{Multiple, PROFILE_IDS, Persona, Separable};
use crate::profile::words::Word;
use crate::profile::{Documents, Error, Form, Profile};

pub const ELEMENT: &str = "multiple-profiles";
const LINK: &str = "profile-of";

fn named<'a>(
    parent: Element<'a>,
    name: (&'static str, &'static str),
) -> impl Iterator<Item = Element<'a>> {
    parent.children().filter(move |child| child.0.has_tag_name(name))
}

fn id(element: Element<'_>, attribute: &str) -> Result<u8, Error> {
    Ok(number(Some(element.required_attribute(attribute)?), PROFILE_IDS)?.unwrap_or_default())
}

pub fn read(element: Element<'_>, plan: &Plan) -> Result<Option<Arc<Multiple>>, Error> {
    let services = |list: &str| list.split_whitespace().map(Separable::parse).collect();
    let mut multiple = Multiple {
        default: id(element, "default")?,
        registered: id(element, "registered")?,
        per_profile: element.required_attribute("per-profile")?.parse(services)?,
        profiles: Vec::new(),
    };
    for profile in named(element, (OURS, "profile")) {
        let standard = node::only(named(profile, (SIMSERVS, "MMTelServices")))?;
        let standard = standard.map(|it| super::read::profile(it.0, plan)).transpose()?;
        let mut services = standard.unwrap_or_default();
        if let Some(ours) = node::only(named(profile, (OURS, "extension")))? {
            extension::extension(ours.0, plan)?.apply(&mut services);
        }
        let numbers = named(profile, (OURS, "number"));
        let numbers = numbers.map(|it| it.text().parse(|text| plan.parse(text)));
        let (id, numbers) = (id(profile, "id")?, numbers.collect::<Result<_, _>>()?);
        let services = (id != multiple.default).then(|| multiple.own_part(&services));
        multiple.profiles.push(Persona { id, numbers, services: services.unwrap_or_default() });
    }
    multiple.checked().map_err(|problem| element.error(problem))
}

pub fn tree(multiple: &Multiple) -> Result<Tree, Error> {
    let services: Vec<_> = multiple.per_profile.iter().map(|it| it.word()).collect();
    let mut all = Tree::new(OURS, ELEMENT)
        .attribute("default", multiple.default)
        .attribute("registered", multiple.registered)
        .attribute("per-profile", services.join(" "));
    for Persona { id, numbers, services } in &multiple.profiles {
        let numbers = numbers.iter().map(|number| Tree::new(OURS, "number").text(number));
        let mut profile = Tree::new(OURS, "profile").attribute("id", id).children(numbers);
        if *id != multiple.default {
            let (oip, tip) = Default::default();
            let ours = Some(Extension::of(services)).filter(|it| it.first_key().is_some());
            profile = profile
                .child(Profile { oip, tip, ..services.clone() }.to_tree()?)
                .children(ours.as_ref().map(extension::tree).transpose()?);
        }
        all = all.child(profile);
    }
    Ok(all)
}

/// In an HSS, all that a further number has is a link to the subscriber whose profile lists it.
impl Documents {
    pub fn linking_to(subscriber: &Identity, form: Form) -> Self {
        let link = extension::root().child(Tree::new(OURS, LINK).text(subscriber));
        Self { extension: Some(link.to_document()), ..Self::none(form) }
    }

    /// Service data of the number's own outweighs a link.
    pub fn link(&self, plan: &Plan) -> Option<Identity> {
        let is_bare = self.standard.is_none() && self.alerting.is_none();
        let document = node::parse(self.extension.as_deref().filter(|_| is_bare)?).ok()?;
        extension::check_root(document.root_element()).ok()?;
        let link = named(Element(document.root_element()), (OURS, LINK)).next()?;
        plan.parse(&link.text().text).ok()
    }
}
