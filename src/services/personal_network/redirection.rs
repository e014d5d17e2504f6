//! PN UE redirection: TS 24.259 9.3.1.

use super::super::{Action, Context, Outcome};
use super::{Purpose, decide, detour, network, obstacle};
use crate::sip::{Headers, Moment, Name};

const CLAUSE: &str = "TS 24.259 9.3.1";
/// A short message's reports must come back from the phone that the gateway has chosen (TS 24.341).
const SHORT_MESSAGE: &str = "application/vnd.3gpp.sms";

/// Sends the request to the first device that it can go to.
pub fn on_arrival(cx: &mut Context<'_>) -> Option<Action> {
    network(cx).filter(|network| !network.redirect.is_empty())?;
    let request = &cx.state.setup().request;
    // A GRUU names the very device.
    if request.uri().params.has("gr") || request.part(SHORT_MESSAGE).is_some() {
        return None;
    }
    try_from(cx, 0, None)
}

/// The device has failed with this status, so the next is tried. A 6xx speaks for them all.
pub fn fall_back(cx: &mut Context<'_>, status: u16) -> Option<Action> {
    let detour = cx.state.detour.as_mut()?;
    detour.deadline = Moment::NEVER;
    let Purpose::Redirection(place) = detour.purpose else { return None };
    (status < 600).then(|| try_from(cx, place + 1, Some(status)))?
}

/// True if the device has rung for long enough.
pub fn has_expired(cx: &Context<'_>) -> bool {
    cx.state.detour.as_ref().is_some_and(|detour| detour.deadline <= cx.around.now)
}

pub fn stop(cx: &mut Context<'_>) {
    cx.state.detour.iter_mut().for_each(|detour| detour.deadline = Moment::NEVER);
}

fn try_from(cx: &mut Context<'_>, first: usize, failure: Option<u16>) -> Option<Action> {
    let profile = cx.state.profile.clone();
    for (place, device) in profile.rare.personal_network.redirect.iter().enumerate().skip(first) {
        let priority = place + 1;
        if let Some(why) = obstacle(cx, device) {
            decide(cx, CLAUSE, Outcome::Refused, format!("priority {priority}: {why}"));
            continue;
        }
        let earlier = cx.state.detour.as_mut().and_then(|earlier| earlier.history.0.last_mut());
        if let Some((entry, status)) = earlier.zip(failure) {
            entry.add_header(Name::Reason.as_str(), &format!("SIP;cause={status}"));
        }
        decide(cx, CLAUSE, Outcome::Diverted, format!("to the device with priority {priority}"));
        return Some(detour(cx, Purpose::Redirection(place), device, ""));
    }
    None
}
