//! The key `personal_network`.

use serde_json::Value;

use super::field::Field;
use super::read::provision;
use super::write::object;
use crate::numbering::Plan;
use crate::profile::{AccessControl, Address, Error, PersonalNetwork};

pub fn read(field: Field<'_>, plan: &Plan) -> Result<PersonalNetwork, Error> {
    let address = |field: Field<'_>| field.address(plan);
    let access_control = |control: Field<'_>| {
        control.expect_keys(&[&["allow", "controller"]])?;
        let controller = control.optional("controller", address)?;
        Ok(AccessControl { allow: control.list("allow", address)?, controller })
    };
    let service = PersonalNetwork {
        provision: provision(field, &["members", "redirect", "access_control"])?,
        members: field.list("members", address)?,
        redirect: field.list("redirect", address)?,
        access_control: field.optional("access_control", access_control)?,
    };
    service.check().map_err(|problem| field.error(problem))?;
    Ok(service)
}

pub fn write(service: &PersonalNetwork) -> Value {
    let access_control = service.access_control.as_ref().map(|control| {
        object()
            .list("allow", control.allow.iter().map(Address::short))
            .with("controller", control.controller.as_ref().map(Address::short))
    });
    object()
        .list("members", service.members.iter().map(Address::short))
        .list("redirect", service.redirect.iter().map(Address::short))
        .with("access_control", access_control)
        .service(service.provision)
}
