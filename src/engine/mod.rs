//! One shard of the server: it sorts inputs to calls, and owns their timers.
//!
//! There is one rule: after each [`Engine::handle`], drain [`Engine::outputs`].

mod admit;
mod ahead;
pub mod checkpoint;
pub mod cluster;
mod drain;
mod foci;
mod gate;
mod interface;
mod ledger;
mod messages;
mod overload;
mod queues;
mod record;
mod register;
mod session;
mod sort;
mod texts;
mod transfers;

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;

use foldhash::fast::FixedState;
use jiff::Timestamp;

use crate::completion::{self, Desk, RestoreError};
use crate::conference::{self, Foci};
use crate::message_waiting::Accounts;
use crate::numbering::Identity;
pub use crate::profile::Directory;
use crate::services::Notes;
pub use crate::services::{Decision, Outcome, Presence, Service, SessionCase};
use crate::sip::{self, Malformed, Moment, Owner, Stack, Timers};
use crate::{call, media};
pub use ahead::READ_AHEAD;
pub use interface::{
    Began, Decided, Handover, Input, Load, Now, Output, Report, Settings, Shard, Trouble,
};
pub use overload::{Refusal, Settings as OverloadSettings};
pub use queues::QUEUE_SHARD;
pub use record::{CallOutcome, Event, Record, Role};
use session::{Session, Stimulus};

pub struct Engine {
    settings: Arc<Settings>,
    shard: Shard,
    directory: Arc<dyn Directory>,
    presence: Arc<dyn Presence>,
    sip: Stack,
    wall: Timestamp,
    sessions: HashMap<Owner, Box<Session>, FixedState>,
    calls: usize,
    timers: Timers<Owner>,
    /// The sessions that wait for each profile. One fetch serves them all.
    fetching: HashMap<Identity, Vec<Owner>>,
    reminders: texts::Reminders,
    ahead: ahead::Ahead,
    gate: gate::Gate,
    drain: drain::Drain,
    checkpoints: checkpoint::Checkpoints,
    desk: Desk,
    tickets: transfers::Tickets,
    accounts: Accounts,
    foci: Foci,
    /// Unless this node is on its own.
    cluster: Option<Box<cluster::Membership>>,
    /// What this shard has written to itself.
    parcels: VecDeque<interface::Parcel>,
    ports: media::Ports,
    events: VecDeque<call::Event>,
    notes: Notes,
    outputs: Vec<Output>,
    /// Whether anybody wants [`Report::Began`].
    pub reports_beginnings: bool,
}

impl Engine {
    /// `seed` makes the tags and branches: secret in a server, and fixed in a test.
    pub fn new(
        settings: Arc<Settings>,
        shard: Shard,
        seed: u128,
        directory: Arc<dyn Directory>,
        presence: Arc<dyn Presence>,
    ) -> Self {
        let mut sip = Stack::new(settings.sip.clone(), seed);
        Self {
            ports: media::Ports::new(&settings.media, shard.index, shard.count, sip.ids.random()),
            sip,
            ahead: ahead::Ahead::default(),
            gate: gate::Gate::default(),
            drain: drain::Drain::default(),
            checkpoints: checkpoint::Checkpoints::default(),
            desk: Desk::default(),
            tickets: transfers::Tickets::default(),
            accounts: Accounts::default(),
            foci: Foci::default(),
            cluster: None,
            parcels: VecDeque::new(),
            settings,
            shard,
            directory,
            presence,
            wall: Timestamp::UNIX_EPOCH,
            sessions: HashMap::default(),
            calls: 0,
            timers: Timers::default(),
            fetching: HashMap::new(),
            reminders: texts::Reminders::default(),
            events: VecDeque::new(),
            notes: Notes::default(),
            outputs: Vec::new(),
            reports_beginnings: false,
        }
    }

    /// From now on, also reports the services and rules that did nothing.
    pub fn explain(&mut self) {
        self.notes.explain = true;
    }

    pub fn handle(&mut self, now: Now, input: Input<'_>) {
        self.sip.set_time(now.moment);
        self.wall = now.wall;
        self.ahead.is_warm = false;
        match input {
            Input::Bytes { flow, bytes } => self.receive(flow, bytes, now.moment),
            Input::Queued { flow, bytes, arrived } => self.receive(flow, bytes, arrived),
            Input::Turn { spare } => self.turn(spare),
            Input::Broken { flow, bytes, fault } => {
                self.malformed(flow, &Malformed::new(fault, bytes))
            }
            Input::Handover(handover) => self.unpack(handover.0),
            Input::Undelivered(packet) => self.sip.undelivered(&packet),
            Input::Resolved { query, destinations, valid_for } => {
                self.sip.resolved(query, destinations, valid_for)
            }
            Input::Fetched { identity, lookup } => {
                for owner in self.fetching.remove(&identity).unwrap_or_default() {
                    if !self.fetched_again(owner, (&identity, &lookup)) {
                        self.stimulate(owner, Stimulus::Profile(identity.clone(), lookup.clone()));
                    }
                }
                self.with_desk(|desk, io| desk.fetched(io, &identity, &lookup));
                if self.accounts.awaits(&identity) {
                    self.with_accounts(|accounts, io| accounts.fetched(io, &identity, &lookup));
                }
                self.remind_if_waiting(&identity, lookup);
            }
            Input::Updated { asker, outcome } => self.stimulate(asker, Stimulus::Updated(outcome)),
            Input::Media(event) => self.stimulate(Owner(event.id().owner), Stimulus::Media(event)),
            Input::Notice(notice) => self.tell_queues(notice),
            Input::Restore(value) => {
                let cause = match self.with_desk(|desk, io| desk.restore(io, &value)) {
                    Ok(()) => None,
                    Err(RestoreError::Newer) => {
                        Some("a stored completion request has a newer format, and is left alone")
                    }
                    Err(RestoreError::Damaged) => {
                        Some("a stored completion request is damaged, and is left alone")
                    }
                };
                self.outputs.extend(cause.map(|cause| {
                    Output::Report(Report::Trouble { kind: Trouble::Restore, source: None, cause })
                }));
            }
            Input::Messages(input) => self.tell_accounts(*input),
            Input::Settings(settings) => {
                self.sip.configure(settings.sip.clone());
                self.settings = settings;
            }
            Input::Drain => self.begin_drain(),
            Input::EndCalls { keep } => self.end_calls(keep),
            Input::Checkpoints(order) => self.obey(*order),
            Input::Cluster(change) => self.follow_cluster(change),
            Input::Time => self.expire(),
        }
        self.dispatch();
    }

    pub fn outputs(&mut self) -> impl Iterator<Item = Output> {
        let (cluster, now) = (self.cluster.as_deref(), self.sip.now());
        let sip = self.sip.outputs().map(move |output| match output {
            sip::Output::Send(packet) => match cluster {
                None => Output::Send(packet),
                Some(cluster) => cluster.route(packet, now),
            },
            sip::Output::Resolve(query) => Output::Resolve(query),
            sip::Output::Count(count) => Output::Report(Report::Sip(count)),
        });
        sip.chain(self.outputs.drain(..))
    }

    /// When [`Input::Time`] is next needed.
    pub fn deadline(&self) -> Moment {
        self.sip
            .deadline()
            .min(self.timers.next())
            .min(self.reminders.deadline())
            .min(self.desk_deadline())
            .min(self.accounts_deadline())
            .min(self.foci.deadline())
            .min(self.drain.deadline())
            .min(self.checkpoints.deadline())
    }

    pub fn load(&self) -> Load {
        Load {
            calls: self.calls,
            unsettled: self.drain.unsettled().unwrap_or(self.calls),
            transactions: self.sip.transactions(),
            requests: self.desk.len(),
            subscriptions: self.accounts.subscriptions(),
            conferences: self.foci.len(),
        }
    }

    fn report(&mut self, report: Report) {
        self.outputs.push(Output::Report(report));
    }

    fn expire(&mut self) {
        while self.sip.expire() {
            self.dispatch();
        }
        while let Some(owner) = self.timers.pop(self.sip.now()) {
            self.stimulate(owner, Stimulus::Time);
        }
        self.expire_reminders();
        self.expire_drain();
        self.expire_checkpoints();
        if self.foci.deadline() <= self.sip.now() {
            self.with_foci(Foci::expire);
        }
        if self.desk_deadline() <= self.sip.now() {
            self.with_desk(Desk::expire);
        }
        if self.accounts_deadline() <= self.sip.now() {
            self.with_accounts(|accounts, _| accounts.resume());
        }
    }

    /// Gives each event of the transaction layer to its session.
    fn dispatch(&mut self) {
        loop {
            let Some(event) = self.sip.next_event() else {
                let Some(parcel) = self.parcels.pop_front() else { return };
                self.unpack(parcel);
                continue;
            };
            let owner = match &event {
                sip::Event::Request { id, flow, request }
                    if request.recipient_tag().is_empty()
                        || request.method() == sip::Method::Register =>
                {
                    self.admit(*id, *flow, request);
                    continue;
                }
                sip::Event::Request { request, .. } => call::Call::owner_of(request.local_tag()),
                sip::Event::Ack(ack) => call::Call::owner_of(ack.local_tag()),
                sip::Event::Cancelled { owner, .. }
                | sip::Event::Unacknowledged { owner, .. }
                | sip::Event::Response { owner, .. } => Some(*owner),
            };
            match (owner.filter(|owner| self.sessions.contains_key(owner)), event) {
                (Some(owner), event) => self.stimulate(owner, Stimulus::Sip(event)),
                (None, sip::Event::Request { id, request, .. })
                    if completion::is_own_tag(request.local_tag()) =>
                {
                    match completion::tagged(&request) {
                        own if self.accounts.owns(own) => self
                            .with_accounts(|accounts, io| accounts.request(io, own, id, &request)),
                        _ => self.with_desk(|desk, io| desk.request(io, id, &request)),
                    }
                }
                (None, sip::Event::Response { owner, id, response, .. })
                    if self.desk.owns(owner) =>
                {
                    self.with_desk(|desk, io| desk.response(io, owner, id, &response))
                }
                (None, sip::Event::Response { owner, response, .. })
                    if self.accounts.owns(owner.0) =>
                {
                    self.with_accounts(|accounts, io| accounts.response(io, owner.0, &response))
                }
                (None, sip::Event::Request { id, request, .. })
                    if conference::is_for_focus(&request, &self.sip) =>
                {
                    self.ask_focus(id, &request)
                }
                (None, sip::Event::Response { owner, response, .. }) if self.foci.owns(owner) => {
                    self.with_foci(|foci, io| foci.response(io, owner, &response))
                }
                (None, sip::Event::Request { id, .. }) => {
                    self.sip.respond(id, &sip::Response::new(481))
                }
                (None, sip::Event::Response { id, response, .. }) => {
                    call::dismiss(&mut self.sip, id, &response)
                }
                (None, _) => {}
            }
        }
    }
}
