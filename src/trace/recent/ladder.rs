//! A call's messages and decisions in their order, between a column for each dialog.

use serde::Serialize;

use super::call::Call;
use super::sight::unless_hidden;
use super::{Kept, Sight, identity};
use crate::numbering::Plan;
use crate::sip::{Message, Method};
use crate::trace::entry::{Direction, Entry, Key, Passage, Protocol, Time};
use crate::trace::step::Step;

const MAX_MESSAGES: usize = 2000;
/// The column of this server. The first is that of the call's first leg.
const OURS: usize = 1;
/// Stands for a Call-ID in the column of the HSS.
const HSS: &str = " ";

#[derive(Serialize)]
pub struct Ladder {
    parties: Vec<String>,
    steps: Vec<Row>,
}

#[derive(Serialize)]
struct Row {
    from: usize,
    to: usize,
    #[serde(flatten)]
    step: Step,
}

fn passages(kept: &Kept) -> impl Iterator<Item = (Time, Passage<'_>)> {
    kept.entries().filter_map(|(time, entry)| match entry {
        Entry::Message(passage) => Some((time, passage)),
        _ => None,
    })
}

/// The SIP of all legs, and each Sh exchange about a served user that began during the call.
pub fn messages<'a>(
    call: &Call<'_>,
    sip: &'a Kept,
    sh: &'a Kept,
    plan: &Plan,
) -> Vec<(Time, Passage<'a>)> {
    let mut keys: Vec<_> = call.legs.iter().map(|leg| Key::of(leg.call_id())).collect();
    keys.push(call.key);
    keys.dedup();
    let sip = passages(sip).filter(|(_, it)| keys.contains(&Key::of(it.gist.subject())));

    let users: Vec<_> = call.legs.iter().filter_map(|leg| identity(leg.served, plan)).collect();
    let ends = call.legs.iter().map(|leg| leg.end.map_or(Time(u64::MAX), |end| end.ended));
    let span = call.first().started..=ends.max().unwrap_or_default();
    let mut exchanges = Vec::new();
    let sh = passages(sh).filter(|(time, Passage { gist, .. })| {
        let is_theirs = || identity(gist.subject(), plan).is_some_and(|user| users.contains(&user));
        if span.contains(time) && is_theirs() {
            exchanges.push(gist.sequence);
        }
        exchanges.contains(&gist.sequence)
    });
    let mut messages: Vec<_> = sh.take(MAX_MESSAGES / 2).chain(sip).take(MAX_MESSAGES).collect();
    messages.sort_by_key(|(time, _)| *time);
    messages
}

impl Ladder {
    pub fn new(
        call: &Call<'_>,
        messages: &[(Time, Passage<'_>)],
        sight: Sight,
        plan: &Plan,
    ) -> Self {
        let mut columns = vec![call.first().call_id(), ""];
        columns.extend(messages.iter().any(|(_, it)| it.protocol == Protocol::Sh).then_some(HSS));
        let (mut rows, hides_caller) = (Vec::new(), sight == Sight::Limited && call.is_withheld());
        for (time, passage) in messages {
            let dialog =
                if passage.protocol == Protocol::Sh { HSS } else { passage.gist.subject() };
            let theirs = columns.iter().position(|known| *known == dialog).unwrap_or_else(|| {
                columns.push(dialog);
                columns.len() - 1
            });
            let (from, to) = match passage.way.direction {
                Direction::Received => (theirs, OURS),
                Direction::Sent => (OURS, theirs),
            };
            // A recall is an INVITE to the caller, whose label would name them.
            let names_caller = hides_caller && to == 0 && passage.gist.head == b"INVITE";
            let whole = if names_caller { &[] } else { passage.whole };
            let mut step = Step::message(*time, &Passage { whole, ..*passage });
            if let Some(message) = step.message.as_mut().filter(|_| sight == Sight::Limited) {
                message.text = None;
            }
            rows.push((*time, Row { from, to, step }));
        }
        for (time, ruling) in &call.rulings {
            let mut step = Step::decision(*time, ruling);
            step.decision.iter_mut().for_each(|it| it.served_user = unless_hidden(ruling.served));
            rows.push((*time, Row { from: OURS, to: OURS, step }));
        }
        rows.sort_by_key(|(time, _)| *time);
        let name = |(column, dialog)| match (column, dialog) {
            (OURS, _) => "mmtel".into(),
            (_, HSS) => "HSS".into(),
            _ => party(dialog, call, messages, plan),
        };
        Self {
            parties: columns.into_iter().enumerate().map(name).collect(),
            steps: rows.into_iter().map(|(_, row)| row).collect(),
        }
    }
}

/// Who is at the other end of the dialog with this Call-ID.
fn party(dialog: &str, call: &Call<'_>, messages: &[(Time, Passage<'_>)], plan: &Plan) -> String {
    let short = |uri: &str| match identity(uri, plan) {
        Some(user) if user.number().is_some() => user.short(),
        _ => uri.split(';').next().unwrap_or_default().into(),
    };
    let first = call.first();
    let invited = || {
        let own = messages.iter().filter(|(_, it)| it.gist.subject() == dialog);
        let request = Message::parse(own.map(|(_, it)| it.whole).next()?).ok()?;
        (request.is_request() && request.method() == Method::Invite)
            .then(|| short(request.uri().as_str()))
    };
    if first.outgoing.is_none() && first.call == dialog {
        unless_hidden(first.caller).map_or("anonymous".into(), |caller| short(&caller))
    } else if call.legs.iter().any(|leg| leg.call == dialog) {
        // The leg came back to us as another pass.
        "S-CSCF".into()
    } else {
        let leg = call.legs.iter().find(|leg| leg.outgoing == Some(dialog));
        leg.map(|leg| short(leg.target)).or_else(invited).unwrap_or_else(|| "callee".into())
    }
}
