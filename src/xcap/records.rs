//! A user's communication completion request records (TS 24.642 4.10).

use super::RECORDS;
use crate::numbering::Identity;
use crate::profile::xml::Tree;
use crate::services::completion::{Queues, Side, Standing};

/// Only the requests that the user has made are listed: who waits for them is not theirs to see.
pub fn document(owner: &Identity, queues: Option<&Queues>) -> String {
    let element = |name| Tree::new(RECORDS.namespace(), name);
    let requests = queues.into_iter().flat_map(|queues| queues.on(Side::Caller));
    let entries = requests.filter(|it| it.standing != Standing::Requesting).map(|request| {
        element("cc-entry")
            .attribute("id", format_args!("{:016x}", request.id))
            .value("orig-URI", Some(owner))
            .value("called-URI", request.party.first())
            .value("term-URI", request.reached.as_ref())
            .value("expiration", Some(format_args!("{:.0}", request.expires)))
    });
    element("cc-records").children(entries).to_document()
}
