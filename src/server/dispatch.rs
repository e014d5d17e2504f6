//! Feeds one shard's engine, and sorts what comes out by where it has to go.

use std::net::SocketAddr;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use super::clock::Clock;
use super::ebb::Ebb;
use super::estates::{Link, Word};
use super::identifications::Register;
use super::journal::Registrations;
use super::keeper::Keeper;
use super::lookups::Lookups;
use super::mailbox::Mailbox;
use super::saver::Saver;
use super::tcp::{self, Accepted, Outgoing};
use super::udp::Outbox;
use crate::cluster::estates::Field;
use crate::config::Config;
use crate::engine::checkpoint::Order;
use crate::engine::cluster::Change;
use crate::engine::{self, Engine, Input, Now, Output, Report};
use crate::message_waiting::{self, Known};
use crate::observe::{Observer, Trouble};
use crate::sip::{Moment, Packet, Transport};
use crate::store::{self, Shelf};
use crate::trace::Recorder;

/// What one thread tells a shard.
pub enum Letter {
    Input(Input<'static>),
    /// For the shard that has the connections with this peer.
    Accepted(Accepted),
    Send(Outgoing),
    /// The settings have been reloaded.
    Configure(Arc<Config>, Arc<engine::Settings>),
    Estates(Word),
    Stop,
}

/// By shard.
pub type Mailboxes = Arc<[Arc<Mailbox<Letter>>]>;

pub struct Dispatch {
    index: usize,
    engine: Engine,
    now: Now,
    lookups: Lookups,
    mailboxes: Mailboxes,
    /// For each shard, the letters of this turn.
    unposted: Vec<Vec<Letter>>,
    /// For each listener, what is to be sent over UDP.
    pub datagrams: Vec<Outbox>,
    /// What is to be sent over this shard's own connections.
    pub segments: Vec<Outgoing>,
    pub observer: Observer,
    /// Only the shard of the completion queues has these: for the queues, and for message waiting.
    saver: Option<Saver>,
    pub messages: Option<Saver>,
    pub keeper: Option<Arc<dyn Keeper>>,
    pub registrations: Option<Arc<Registrations>>,
    /// In a cluster, where it takes the place of the savers.
    pub link: Option<Link>,
    register: Arc<Register>,
    ebb: Ebb,
}

impl Dispatch {
    pub fn new(
        index: usize,
        engine: Engine,
        listeners: usize,
        lookups: Lookups,
        mailboxes: Mailboxes,
        observer: Observer,
        register: Arc<Register>,
    ) -> Self {
        Self {
            index,
            engine,
            now: Now { moment: Moment::ORIGIN, wall: jiff::Timestamp::now() },
            lookups,
            unposted: mailboxes.iter().map(|_| Vec::new()).collect(),
            mailboxes,
            datagrams: (0..listeners).map(|_| Outbox::default()).collect(),
            segments: Vec::new(),
            observer,
            saver: None,
            messages: None,
            keeper: None,
            registrations: None,
            link: None,
            register,
            ebb: Ebb::default(),
        }
    }

    /// Takes back the stored completion requests, and from then on stores their changes.
    pub fn restore(
        &mut self,
        file: &Shelf,
        saver: Saver,
        clock: Clock,
    ) -> Result<(), store::Error> {
        self.saver = Some(saver);
        // Time stands still meanwhile, so that nobody is recalled from a queue that is half back.
        self.set_time(clock.now());
        file.scan(|value| self.feed(Input::Restore(value.into())))
    }

    pub fn set_time(&mut self, moment: Moment) {
        self.now = Now { moment, wall: jiff::Timestamp::now() };
        let (wall, refusing) = (self.now.wall, self.engine.is_refusing_at(moment));
        self.observer.record(|recorder| recorder.begin_turn(wall, refusing));
    }

    pub fn now(&self) -> Moment {
        self.now.moment
    }

    pub fn wall(&self) -> jiff::Timestamp {
        self.now.wall
    }

    pub fn known_accounts(&self) -> Known {
        self.engine.known_accounts()
    }

    pub fn is_holding(&self) -> bool {
        self.engine.is_holding()
    }

    pub fn deadline(&self) -> Moment {
        self.engine.deadline()
    }

    pub fn read_ahead<'a>(&mut self, datagrams: impl Iterator<Item = &'a [u8]>) {
        // A message that panics here does so again in its turn, and is reported then.
        _ = catch_unwind(AssertUnwindSafe(|| self.engine.read_ahead(datagrams)));
    }

    pub fn feed(&mut self, input: Input<'_>) {
        self.observer.record(|recorder| recorder.input(&input));
        if let Input::Resolved { query, destinations, .. } = &input
            && destinations.is_empty()
        {
            self.observer.trouble(
                Trouble::Dns,
                None,
                format_args!("{} has no address", query.host),
            );
        }
        if let Input::Queued { .. }
        | Input::Broken { .. }
        | Input::Handover(_)
        | Input::Cluster(Change::Mail { .. })
        | Input::Turn { .. } = input
        {
            // The engine contains a panic in a call. A message that causes one before it has a call
            // would otherwise stop the server, and again with each repeat.
            if catch_unwind(AssertUnwindSafe(|| self.engine.handle(self.now, input))).is_err() {
                self.observer.trouble(Trouble::Panic, None, "a message was dropped");
            }
        } else {
            self.engine.handle(self.now, input);
        }
        let own = &self.mailboxes[self.index];
        for output in self.engine.outputs() {
            self.observer.record(|recorder| recorder.output(&output));
            match output {
                Output::Send(packet) if packet.flow.transport == Transport::Udp => {
                    self.datagrams[usize::from(packet.flow.listener)].push(packet);
                }
                Output::Send(packet) => {
                    let shard = tcp::shard_of(packet.flow.remote.ip(), self.mailboxes.len());
                    let outgoing = Outgoing { packet, sender: self.index };
                    if shard == self.index {
                        self.segments.push(outgoing);
                    } else {
                        self.unposted[shard].push(Letter::Send(outgoing));
                    }
                }
                Output::Handover { shard, message } => {
                    self.unposted[shard].push(Letter::Input(Input::Handover(message)));
                }
                Output::Resolve(query) => self.lookups.resolve(query, own, &mut self.observer),
                Output::Fetch(identity) => self.lookups.fetch(identity, own, &mut self.observer),
                Output::Update(update) => self.lookups.update(*update, own, &mut self.observer),
                Output::Refresh(identity) => self.lookups.refresh(identity),
                Output::Media(command) => self.lookups.media.send(command, own, &mut self.observer),
                Output::Post(post) => self.link.as_ref().expect("only a node posts").post(post),
                Output::Save { id, value } if let Some(link) = &self.link => {
                    link.save(Field::Request(id), value, None)
                }
                Output::Save { id, value } => {
                    save(&self.saver, &mut self.observer, id, value, None)
                }
                Output::Messages(output) => match *output {
                    message_waiting::Output::Save { id, value, receipt }
                        if let Some(link) = &self.link =>
                    {
                        link.save(Field::Account(id), value, receipt)
                    }
                    message_waiting::Output::Save { id, value, receipt } => {
                        save(&self.messages, &mut self.observer, id, value, receipt)
                    }
                    message_waiting::Output::Answer(reply, answer) => reply.0(answer),
                },
                Output::Checkpoints(batch) => {
                    if let Some(keeper) = &self.keeper {
                        keeper.keep(self.index, *batch);
                    }
                }
                Output::Registered(user) => self.registrations.iter().for_each(|it| it.note(&user)),
                Output::Identified(identification) => {
                    if !self.register.enter(&identification) {
                        let cause = "the disk is too far behind to store a malicious call";
                        self.observer.trouble(Trouble::Overload, None, cause);
                    }
                }
                Output::Report(Report::LegEnded(record))
                    if let Some(link) = &mut self.link
                        && record.answered.is_some() =>
                {
                    self.observer.count_leg(&record);
                    link.note_record(*record);
                }
                Output::Report(report) => self.observer.report(report),
            }
        }
    }

    pub fn may_act(&self, now: impl FnOnce() -> Moment) -> bool {
        self.link.as_ref().is_none_or(|link| link.may_act(now()))
    }

    pub fn hear(&mut self, word: &Word) {
        if let Word::Leave(_) = word {
            self.save_calls();
        }
        if let Some(estate) = self.link.as_mut().and_then(|link| link.hear(word)) {
            self.feed(Input::Cluster(Change::Gone(estate)));
        }
    }

    /// Gives the keeper what has changed, without waiting for the next batch.
    pub fn save_calls(&mut self) {
        self.feed(Input::Checkpoints(Box::new(Order::Flush { number: 0 })));
        self.link.iter_mut().for_each(Link::pass_records);
    }

    /// Takes what another node has sent straight to our socket.
    #[cold]
    pub fn take_bypass(&mut self, datagram: &[u8], source: SocketAddr) {
        match self.link.as_ref().and_then(|link| link.open(datagram)) {
            Some(bytes) => self.feed(Input::Cluster(Change::Mail { bytes, late: false })),
            None => {
                let cause = "a datagram that no node of this cluster has sealed of late";
                self.observer.trouble(Trouble::Untrusted, Some(source), cause)
            }
        }
    }

    /// Drops what was about to be sent.
    pub fn hush(&mut self) {
        self.datagrams.fill_with(Outbox::default);
        self.segments.clear();
        self.unposted.iter_mut().for_each(|all| all.retain(|it| !matches!(it, Letter::Send(_))));
    }

    /// Passes a new connection to the shard of its peer.
    pub fn place(&self, accepted: Accepted) {
        let shard = tcp::shard_of(accepted.flow.remote.ip(), self.mailboxes.len());
        self.mailboxes[shard].deliver(Letter::Accepted(accepted));
    }

    /// Returns a packet that could not be sent to the shard it came from; `Some` if that is this.
    pub fn give_back(&self, Outgoing { packet, sender }: Outgoing) -> Option<Packet> {
        if sender == self.index {
            return Some(packet);
        }
        self.mailboxes[sender].deliver(Letter::Input(Input::Undelivered(packet)));
        None
    }

    /// Posts this turn's letters, with one wake-up for each shard.
    pub fn post(&mut self) {
        self.observer.record(Recorder::flush);
        let pending = self.unposted.iter_mut().zip(&*self.mailboxes);
        for (letters, mailbox) in pending.filter(|(letters, _)| !letters.is_empty()) {
            mailbox.offer(letters);
            for lost in letters.drain(..) {
                self.observer.trouble(Trouble::Overload, None, "a shard is too far behind");
                // Nothing would repeat what is for a connection.
                if let Letter::Send(Outgoing { packet, .. }) = lost {
                    self.mailboxes[self.index].deliver(Letter::Input(Input::Undelivered(packet)));
                }
            }
        }
    }

    pub fn collect(&self, letters: &mut Vec<Letter>) {
        self.mailboxes[self.index].collect(letters);
    }

    pub fn publish_load(&mut self, connections: usize) {
        let load = self.engine.load();
        self.ebb.follow(load.transactions);
        self.observer.load(load, connections);
    }
}

fn save(
    saver: &Option<Saver>,
    observer: &mut Observer,
    id: u64,
    value: Option<Vec<u8>>,
    receipt: Option<u64>,
) {
    if !saver.as_ref().is_some_and(|saver| saver.save(id, value, receipt)) {
        observer.trouble(Trouble::Overload, None, "the disk is too far behind to store a change");
    }
}
