//! What every message owes the network, whatever the services: the charging vector (TS 24.229
//! 5.7.1.2), Feature-Caps (TS 24.173 5.2), and this server's name in what it says itself.

use super::Context;
use crate::call::{Crossing, LegId};
use crate::numbering::Plan;
use crate::saved::saved;
use crate::sip::syntax::{self, Params};
use crate::sip::warm::{Warm, reach};
use crate::sip::{Content, Headers, Ids, Message, Method, Name, Uri};

const FEATURE_CAPS: &str = "*;+g.3gpp.icsi-ref=\"urn%3Aurn-7%3A3gpp-service.ims.icsi.mmtel\"";

/// The S-CSCF's URI as that of a loose router.
pub fn loose_uri(scscf: &str) -> String {
    let loose = Uri::parse(scscf).is_some_and(|uri| uri.params.has("lr"));
    format!("{scscf}{}", if loose { "" } else { ";lr" })
}

/// The identity under which this server sends a request.
pub fn own_uri(plan: &Plan) -> String {
    format!("sip:mmtel@{}", plan.domain())
}

/// A Warning of ours (RFC 3261 20.43).
pub fn warning(plan: &Plan, text: &str) -> String {
    format!("399 {} {}", plan.domain(), syntax::quote(text))
}

/// A new ICID, and the P-Charging-Vector of a request of our own with it (TS 24.229 5.7.3).
pub fn new_charging(ids: &mut Ids, plan: &Plan) -> (String, String) {
    let icid = format!("{:016x}{:016x}", ids.random(), ids.random());
    let vector = format!("icid-value={icid};orig-ioi={}", plan.domain());
    (icid, vector)
}

/// The `icid-value` and `orig-ioi` that came with the request, as they were written.
#[derive(Debug, Default)]
pub(super) struct Charging {
    icid: Box<str>,
    origin: Box<str>,
}

saved!(Charging { icid, origin });

impl Warm for Charging {
    fn warm(&self, depth: u8) {
        reach(&*self.icid, depth);
        reach(&*self.origin, depth);
    }
}

impl Charging {
    pub fn of(request: &Message) -> Self {
        let vector = Params(request.header(Name::PChargingVector).unwrap_or(""));
        Self {
            icid: vector.get("icid-value").unwrap_or("").into(),
            origin: vector.get("orig-ioi").unwrap_or("").into(),
        }
    }

    pub fn icid(&self) -> &str {
        syntax::unquote(&self.icid)
    }
}

/// Our requests name us as `orig-ioi`. Our responses repeat the caller's and name us as `term-ioi`.
pub(super) fn charge(cx: &mut Context<'_>, crossing: Crossing, content: &mut Content<'_>) {
    let (charging, ours) = (&cx.state.charging, cx.around.plan.domain());
    let received = content.header(Name::PChargingVector).map(Params);
    let due = crossing.initial || crossing.from.is_none() || received.is_some();
    let is_request = crossing.status == 0;
    let says_so =
        |vector: Params<'_>| is_request && vector.is("orig-ioi", ours) && !vector.has("term-ioi");
    if charging.icid.is_empty() || !due || received.is_some_and(says_so) {
        return;
    }
    let mut vector = String::with_capacity(160);
    vector.extend(["icid-value=", &charging.icid]);
    received
        .unwrap_or_default()
        .write_without(&["icid-value", "orig-ioi", "term-ioi"], &mut vector);
    if is_request {
        vector.extend([";orig-ioi=", ours]);
    } else {
        if crossing.to == LegId::INCOMING && !charging.origin.is_empty() {
            vector.extend([";orig-ioi=", &charging.origin]);
        }
        vector.extend([";term-ioi=", ours]);
    }
    content.set(Name::PChargingVector, vector);
}

/// Tells both users that an MMTEL server is in the call. RFC 6809 6.3.2 has it repeated in each
/// target refresh.
pub(super) fn advertise(_: &mut Context<'_>, crossing: Crossing, content: &mut Content<'_>) {
    let due = match crossing.status {
        0 => crossing.to != LegId::INCOMING,
        status => crossing.to == LegId::INCOMING && status < 300,
    };
    let present = || content.lines(Name::FeatureCaps).any(|caps| caps.contains("ims.icsi.mmtel"));
    if due && matches!(crossing.method, Method::Invite | Method::Update) && !present() {
        content.prepend(Name::FeatureCaps, FEATURE_CAPS);
    }
}
