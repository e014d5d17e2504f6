//! How a session begins: with a request, with the answer to a recall, or for a conference.

use std::sync::Arc;

use super::profile::PROFILE_PATIENCE;
use super::{Session, Stimulus, Work};
use crate::call::Call;
use crate::completion::Recalled;
use crate::engine::ledger::Ledger;
use crate::engine::{Engine, Output, Report};
use crate::services::conference::{Invitation, Order};
use crate::services::{Served, SessionCase, State};
use crate::sip::{Flow, Message, Method, Moment, Owner, ServerId};

impl Engine {
    /// `prepare` sees the services before they begin.
    pub(in crate::engine) fn open(
        &mut self,
        id: ServerId,
        flow: Flow,
        request: Arc<Message>,
        served: Served,
        route: String,
        prepare: impl FnOnce(&mut State),
    ) {
        let mut owner = self.sip.ids.owner();
        // With a prefix there are only 48 random bits, which a busy node draws twice now and then.
        while self.cluster.is_some() && self.sessions.contains_key(&owner) {
            owner = self.sip.ids.owner();
        }
        let work = if request.method() == Method::Invite {
            self.calls += 1;
            let ledger = Ledger::new(&request, self.now(), &mut self.outputs);
            Work::Call(Call::new(&mut self.sip, owner, id, flow, request.clone()), ledger)
        } else {
            self.sip.adopt(id, owner);
            Work::Passing(id)
        };
        let registration = self.presence.registration(&served.identity);
        let mut services = State::new(owner, flow.listener, served, request, route, registration);
        prepare(&mut services);
        self.start(owner, work, services);
    }

    /// Starts the completion call of a caller who has answered our recall.
    pub(in crate::engine) fn open_recalled(
        &mut self,
        Recalled { user, call, invite, route, listener }: Recalled,
    ) {
        self.calls += 1;
        let (owner, registration) = (call.id(), self.presence.registration(&user));
        let work = Work::Call(call, Ledger::new(&invite, self.now(), &mut self.outputs));
        let served =
            Served { case: SessionCase::Originating, identity: user, registered: Some(true) };
        self.start(owner, work, State::new(owner, listener, served, invite, route, registration));
    }

    /// Starts a call that a conference makes for its creator, whose profile it has already.
    pub(in crate::engine) fn open_invited(
        &mut self,
        Invitation { owner, room, user, rights, invite }: Invitation,
    ) {
        self.calls += 1;
        let (registration, route) =
            (self.presence.registration(&user), format!("<{};orig>", self.scscf_uri()));
        let work =
            Work::Call(Call::unasked(owner, invite.clone()), Ledger::unasked(&invite, self.now()));
        let served =
            Served { case: SessionCase::Originating, identity: user, registered: Some(true) };
        let dial = Stimulus::Focus(room.id, Box::new(Order::Dial));
        let services =
            State::new(owner, 0, served, invite, route, registration).invited(room, rights);
        let session = Session { work, services, armed: Moment::NEVER, profile_due: Moment::NEVER };
        self.run(owner, Box::new(session), dial);
    }

    fn start(&mut self, owner: Owner, work: Work, services: State) {
        let profile_due = self.sip.now() + PROFILE_PATIENCE;
        if let (true, Work::Call(_, ledger)) = (self.reports_beginnings, &work) {
            self.outputs.extend(ledger.began(&services).map(Report::Began).map(Output::Report));
        }
        self.run(
            owner,
            Box::new(Session { work, services, armed: Moment::NEVER, profile_due }),
            Stimulus::Arrival,
        );
    }
}
