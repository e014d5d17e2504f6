//! The element `personal-network` of the extension document.

use super::extension::element;
use super::names::OURS;
use super::node::{Element, flag, only};
use super::tree::Tree;
use crate::numbering::Plan;
use crate::profile::{AccessControl, Address, Error, PersonalNetwork, Provision};

pub const NAME: &str = "personal-network";
const CONTROL: &str = "access-control";

fn children<'a>(parent: Element<'a>, name: &'static str) -> impl Iterator<Item = Element<'a>> {
    parent.children().filter(move |child| child.0.has_tag_name((OURS, name)))
}

fn addresses(parent: Element<'_>, name: &'static str, plan: &Plan) -> Result<Vec<Address>, Error> {
    let address = |child: Element<'_>| {
        child.required_attribute("uri")?.parse(|uri| Address::parse(uri, plan))
    };
    children(parent, name).map(address).collect()
}

pub fn read(element: Element<'_>, plan: &Plan) -> Result<PersonalNetwork, Error> {
    let access_control = |control: Element<'_>| {
        let controller =
            control.attribute("controller").map(|it| it.parse(|uri| Address::parse(uri, plan)));
        Ok(AccessControl {
            allow: addresses(control, "allow", plan)?,
            controller: controller.transpose()?,
        })
    };
    let service = PersonalNetwork {
        provision: Provision {
            authorised: flag(element.attribute("authorised"), true)?,
            active: flag(element.attribute("active"), true)?,
        },
        members: addresses(element, "member", plan)?,
        redirect: addresses(element, "redirect", plan)?,
        access_control: only(children(element, CONTROL))?.map(access_control).transpose()?,
    };
    service.check().map_err(|problem| element.error(problem))?;
    Ok(service)
}

fn listed(name: &'static str, addresses: &[Address]) -> impl Iterator<Item = Tree> {
    addresses.iter().map(move |address| element(name, &[("uri", Some(address.as_str()))]))
}

pub fn write(service: &PersonalNetwork) -> Option<Tree> {
    let Provision { authorised, active } = service.provision;
    let provision = [
        ("authorised", (!authorised).then_some("false")),
        ("active", (!active).then_some("false")),
    ];
    let access_control = service.access_control.as_ref().map(|control| {
        let controller = control.controller.as_ref().map(Address::as_str);
        element(CONTROL, &[("controller", controller)]).children(listed("allow", &control.allow))
    });
    (*service != PersonalNetwork::default()).then(|| {
        element(NAME, &provision)
            .children(listed("member", &service.members))
            .children(listed("redirect", &service.redirect))
            .children(access_control)
    })
}
