//! Emergency calls, and a PSAP's call back (RFC 7090): the calls that services must not hinder.

use super::{Context, Decision, Outcome, Service, SessionCase};
use crate::call::Crossing;
use crate::saved::saved;
use crate::sip::{Content, Headers, Name};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Exemption {
    None,
    Emergency,
    PsapCallback,
}

saved!(enum Exemption { 0 => None, 1 => Emergency, 2 => PsapCallback });

const PSAP_CALLBACK: &str = "psap-callback";

pub(super) fn recognise(cx: &mut Context<'_>) {
    let setup = cx.state.setup();
    let (uri, terminating) = (setup.uri(), cx.state.case == SessionCase::Terminating);
    // Finding the location is dearer than seeing that a global number is no emergency number.
    if !uri.user.starts_with('+') && cx.around.plan.is_emergency(&uri, cx.location()) {
        cx.state.exemption = Exemption::Emergency;
        cx.decide(Decision::new(Service::Emergency, "TS 24.611 4.5.2.4.1", Outcome::Allowed));
    } else if terminating && setup.request.lists(Name::Priority, PSAP_CALLBACK) {
        cx.state.exemption = Exemption::PsapCallback;
        cx.decide(Decision::new(Service::PsapCallback, "RFC 7090 4", Outcome::Allowed));
    }
}

/// A served user is no PSAP. With its mark they would get past anybody's barring.
pub(super) fn screen(cx: &mut Context<'_>, crossing: Crossing, content: &mut Content<'_>) {
    if crossing.initial && crossing.status == 0 && cx.state.case == SessionCase::Originating {
        content.remove_token(Name::Priority, PSAP_CALLBACK);
    }
}

impl Context<'_> {
    pub(super) fn is_psap_callback(&self) -> bool {
        self.state.exemption == Exemption::PsapCallback
    }
}
