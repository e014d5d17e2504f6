//! The services' state as it is saved, and how they take a call up again in another process.

use std::sync::Arc;

use super::{DEFAULT_PROFILE, SessionCase, State, Steering, charge, partner_key};
use crate::call::{Cause, LegId};
use crate::profile::Profile;
use crate::saved::saved;
use crate::sip::Uri;

saved!(State {
    owner, case, served, profile, provisioned, choice, exemption, barred_media, charging, engagement, identity,
    diverted, group, detour, offered, active, answered, held, completion, charge, closed, transfer,
    watched;
    setup = None, conference = None, stream = None,
});

impl State {
    /// False while the call is being set up, or a dial code is being served in it.
    pub fn can_be_saved(&self) -> bool {
        self.setup.is_none()
    }

    /// A conference's focus and its mixing end with the process, and so must its calls.
    pub fn is_in_conference(&self) -> bool {
        self.conference.is_some()
    }

    /// Whether a restored call needs [`State::serve_again`].
    pub fn has_own_profile(&self) -> bool {
        self.provisioned
    }

    /// Gives a restored call what its checkpoint lacks of the profile.
    pub fn serve_again(&mut self, subscriber: Arc<Profile>) {
        let own = match self.profile_id() {
            0 => subscriber,
            id => subscriber.in_profile(id),
        };
        self.profile = own.continuing(&self.profile);
    }
}

impl Steering<'_> {
    /// `over` are the legs that have ended since the checkpoint, and `caller` is the caller's URI.
    pub fn resume(&mut self, was_in_conference: bool, over: &[LegId], caller: &str) {
        let (state, around) = (&mut *self.cx.state, &self.cx.around);
        if !state.provisioned {
            state.profile = DEFAULT_PROFILE.clone();
        }
        if let Some(call) = state.engagement {
            around.presence.engage(state.line(), call);
            let has_answered = state.active && state.case == SessionCase::Terminating;
            if let Some(caller) = Uri::parse(caller).filter(|_| has_answered) {
                let partner = partner_key(&around.plan.identity(&caller));
                around.presence.answer(state.line(), call, partner);
            }
        }
        charge::resume(&mut self.cx);
        if was_in_conference {
            return self.with_call(|call, io| call.hang_up(io, Cause::Restart));
        }
        // Whoever else is alone has been left so by a transfer that was under way.
        let spared = [self.resume_hold(), super::malicious::held_leg(self.cx.state)];
        self.with_call(|call, io| call.end_loose_legs(io, over, &spared));
    }
}
