//! Closed user groups, each as `INDEX=INTERLOCK` and then its options: `1=0310:1A2B/preferential`.

use super::{Shortcut, chosen, expected, items, joined};
use crate::profile::{ClosedGroup, Interlock, OutgoingAccess, WithinGroup, quoted};

const PREFERENTIAL: &str = "preferential";
const BARRED: [(&str, WithinGroup); 2] =
    [("no-incoming", WithinGroup::Incoming), ("no-outgoing", WithinGroup::Outgoing)];
const WAYS: [&str; 3] = ["incoming", "outgoing", "outgoing-per-call"];

pub const GROUPS: Shortcut = Shortcut {
    name: "closed_groups",
    values: "INDEX=INTERLOCK,...|none",
    help: "Closed user groups (CUG), each perhaps with /preferential, /no-incoming or /no-outgoing",
    get: |profile| {
        let groups: Vec<_> = profile.rare.closed_groups.groups.iter().map(written).collect();
        joined(groups.iter().map(String::as_str))
    },
    set: |profile, value, _| {
        let service = &mut profile.rare.closed_groups;
        service.groups = match items(value).next() {
            None => return Err("the list is empty; say none to remove it".into()),
            Some(_) if value.eq_ignore_ascii_case("none") => Vec::new(),
            Some(_) => items(value).map(group).collect::<Result<_, _>>()?,
        };
        service.check()
    },
};

pub const ACCESS: Shortcut = Shortcut {
    name: "closed_group_access",
    values: "incoming,outgoing|outgoing-per-call|off",
    help: "The calls that a member may have with users outside their groups",
    get: |profile| {
        let service = &profile.rare.closed_groups;
        let outgoing = |kind| service.outgoing_access == Some(kind);
        let given = [
            service.incoming_access,
            outgoing(OutgoingAccess::Permanent),
            outgoing(OutgoingAccess::PerCall),
        ];
        joined(WAYS.into_iter().zip(given).filter_map(|(way, given)| given.then_some(way)))
    },
    set: |profile, value, _| {
        let [incoming, permanent, per_call] = chosen(WAYS, value)?;
        let service = &mut profile.rare.closed_groups;
        service.incoming_access = incoming;
        service.outgoing_access = match (permanent, per_call) {
            (true, true) => return Err("give outgoing or outgoing-per-call, not both".into()),
            (true, false) => Some(OutgoingAccess::Permanent),
            (false, _) => per_call.then_some(OutgoingAccess::PerCall),
        };
        Ok(())
    },
};

fn written(group: &ClosedGroup) -> String {
    let barred = BARRED.iter().find(|it| Some(it.1) == group.barred).map(|it| it.0);
    let options = group.preferential.then_some(PREFERENTIAL).into_iter().chain(barred);
    options.fold(format!("{}={}", group.index, group.interlock), |text, it| text + "/" + it)
}

fn group(text: &str) -> Result<ClosedGroup, String> {
    let mut parts = text.split('/').map(str::trim);
    let named = parts.next().and_then(|first| first.split_once('=')).and_then(|(index, rest)| {
        Some((index.parse().ok().filter(|it| ClosedGroup::INDEXES.contains(it))?, rest))
    });
    let (index, interlock) = named.ok_or_else(|| {
        format!("{} is not a group such as 1=0310:1A2B, with an index up to 32767", quoted(text))
    })?;
    let interlock = Interlock::parse(interlock)?;
    let mut group = ClosedGroup { index, interlock, preferential: false, barred: None };
    for option in parts {
        match BARRED.iter().find(|it| it.0.eq_ignore_ascii_case(option)) {
            Some(_) if group.barred.is_some() => {
                return Err(format!("group {index} can be barred in only one direction"));
            }
            Some((_, barred)) => group.barred = Some(*barred),
            None if option.eq_ignore_ascii_case(PREFERENTIAL) => group.preferential = true,
            None => return Err(expected(option, "preferential|no-incoming|no-outgoing")),
        }
    }
    Ok(group)
}
