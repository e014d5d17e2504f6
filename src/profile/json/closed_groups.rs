//! The key `closed_groups`.

use serde_json::Value;

use super::field::Field;
use super::write::object;
use crate::profile::{ClosedGroup, ClosedGroups, Error, Interlock};

pub fn read(field: Field<'_>) -> Result<ClosedGroups, Error> {
    field.expect_keys(&[&["groups", "incoming_access", "outgoing_access"]])?;
    let service = ClosedGroups {
        groups: field.list("groups", group)?,
        incoming_access: field.flag("incoming_access", false)?,
        outgoing_access: field.word("outgoing_access")?,
    };
    service.check().map_err(|problem| field.error(problem))?;
    Ok(service)
}

fn group(field: Field<'_>) -> Result<ClosedGroup, Error> {
    field.expect_keys(&[&["index", "interlock", "preferential", "barred"]])?;
    let index = field.number("index", ClosedGroup::INDEXES)?;
    Ok(ClosedGroup {
        index: index.ok_or_else(|| field.error("\"index\" is missing"))?,
        interlock: field.required("interlock", |it| it.parse(Interlock::parse))?,
        preferential: field.flag("preferential", false)?,
        barred: field.word("barred")?,
    })
}

pub fn write(service: &ClosedGroups) -> Option<Value> {
    let groups = service.groups.iter().map(|group| {
        object()
            .with("index", Some(group.index))
            .with("interlock", Some(group.interlock.to_string()))
            .unless("preferential", group.preferential, false)
            .word("barred", group.barred)
    });
    object()
        .list("groups", groups)
        .unless("incoming_access", service.incoming_access, false)
        .word("outgoing_access", service.outgoing_access)
        .filled()
}
