//! The element `closed-groups` of the extension document.

use super::extension::element;
use super::names::OURS;
use super::node::{Element, flag, number, word};
use super::tree::Tree;
use crate::profile::{ClosedGroup, ClosedGroups, Error, Interlock, Word};

pub const NAME: &str = "closed-groups";
const GROUP: &str = "group";

pub fn read(element: Element<'_>) -> Result<ClosedGroups, Error> {
    let groups = element.children().filter(|child| child.0.has_tag_name((OURS, GROUP)));
    let service = ClosedGroups {
        groups: groups.map(group).collect::<Result<_, _>>()?,
        incoming_access: flag(element.attribute("incoming-access"), false)?,
        outgoing_access: word(element.attribute("outgoing-access"))?,
    };
    service.check().map_err(|problem| element.error(problem))?;
    Ok(service)
}

fn group(element: Element<'_>) -> Result<ClosedGroup, Error> {
    let index = number(element.attribute("index"), ClosedGroup::INDEXES)?;
    Ok(ClosedGroup {
        index: index.ok_or_else(|| element.error("the attribute index is missing"))?,
        interlock: element.required_attribute("interlock")?.parse(Interlock::parse)?,
        preferential: flag(element.attribute("preferential"), false)?,
        barred: word(element.attribute("barred"))?,
    })
}

pub fn write(service: &ClosedGroups) -> Option<Tree> {
    let groups = service.groups.iter().map(|group| {
        let (index, interlock) = (group.index.to_string(), group.interlock.to_string());
        let attributes = [
            ("index", Some(&*index)),
            ("interlock", Some(&*interlock)),
            ("preferential", group.preferential.then_some("true")),
            ("barred", group.barred.map(Word::word)),
        ];
        element(GROUP, &attributes)
    });
    let access = [
        ("incoming-access", service.incoming_access.then_some("true")),
        ("outgoing-access", service.outgoing_access.map(Word::word)),
    ];
    (*service != ClosedGroups::default()).then(|| element(NAME, &access).children(groups))
}
