//! The real engine among simulated phones and an S-CSCF, on a clock that jumps from one deadline
//! to the next. No packet leaves it. `mmtel explain` and the flow tests run on it.

pub mod explain;
mod phone;
mod scscf;
mod written;

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;

use crate::engine::cluster::{Change, Post};
use crate::engine::{Directory, Engine, Input, Now, Output, Presence, Settings, Shard};
use crate::numbering::Identity;
use crate::profile::Form;
use crate::sip::{self, Flow, Listener, Message, Moment, Packet, Transport};
use crate::subscribers::self_service;
pub use phone::{Phone, offer};
pub use scscf::Scscf;
use written::Written;

/// Addresses for documentation (RFC 5737).
pub const SERVER: SocketAddr = SocketAddr::new(IpAddr::V4(Ipv4Addr::new(192, 0, 2, 1)), 5060);
pub const SCSCF: SocketAddr = SocketAddr::new(IpAddr::V4(Ipv4Addr::new(192, 0, 2, 2)), 5060);
const PHONES: IpAddr = IpAddr::V4(Ipv4Addr::new(192, 0, 2, 3));

/// Something that happened, in the order of time.
#[derive(Debug)]
pub enum Entry {
    /// A message has reached the server or a phone.
    Message { from: SocketAddr, to: SocketAddr, message: Message },
    /// An output of the server's that the simulator does not act on, such as a report.
    Output(Output),
}

/// What becomes of mail between nodes now, and in which engine, if not in the sender.
type Courier = dyn FnMut(Box<Post>) -> Option<(Option<usize>, Change)>;

pub struct Simulator {
    pub now: Moment,
    /// The wall-clock time at some moment.
    pub epoch: (Moment, Timestamp),
    /// None while the server is down.
    pub engines: Vec<Engine>,
    /// How many engines in a row make one node.
    pub shards: usize,
    /// The engine that a message to the server's address reaches.
    pub entrance: Box<dyn FnMut(&Message) -> usize>,
    pub courier: Box<Courier>,
    pub scscf: Scscf,
    pub phones: Vec<Phone>,
    /// The delay of each copy of a packet that arrives.
    pub link: Box<dyn FnMut() -> Vec<Duration>>,
    pub log: Vec<(Moment, Entry)>,
    /// The profiles, as dial codes have changed them.
    pub profiles: Arc<Written>,
    /// What users may change, and the form that it must fit. Without them no update is answered.
    pub keeper: Option<(self_service::Settings, Form)>,
    in_flight: BTreeMap<(Moment, u64), (SocketAddr, Packet)>,
    sent: u64,
}

/// These settings, moved to the simulator's addresses.
pub fn relocated(settings: &Settings) -> Settings {
    let sip = sip::Settings {
        listeners: vec![Listener::new(Transport::Udp, SERVER)],
        ..settings.sip.clone()
    };
    let trusted = ipnet::IpNet::new(SERVER.ip(), 24).into_iter().collect();
    Settings { sip, scscf: format!("sip:{SCSCF}"), trusted, ..settings.clone() }
}

impl Simulator {
    pub fn new(
        settings: Settings,
        shards: usize,
        directory: Arc<dyn Directory>,
        presence: Arc<dyn Presence>,
        now: Now,
    ) -> Self {
        let (settings, profiles) = (Arc::new(settings), Arc::new(Written::over(directory)));
        let engine = |index| {
            Engine::new(
                settings.clone(),
                Shard { index, count: shards },
                (now.moment - Moment::ORIGIN).as_micros() << 8 | index as u128,
                profiles.clone(),
                presence.clone(),
            )
        };
        Self {
            now: now.moment,
            epoch: (now.moment, now.wall),
            engines: (0..shards).map(engine).collect(),
            shards,
            entrance: Box::new(|_| 0),
            courier: Box::new(|_| None),
            scscf: Scscf::new(settings.plan.clone()),
            phones: Vec::new(),
            link: Box::new(|| vec![Duration::from_millis(1)]),
            log: Vec::new(),
            profiles,
            keeper: Some((self_service::Settings::default(), Form::Json)),
            in_flight: BTreeMap::new(),
            sent: 0,
        }
    }

    /// The place among `phones` of this user's, which is added if they have none.
    pub fn phone(&mut self, user: &Identity) -> usize {
        self.phones.iter().position(|phone| phone.user == *user).unwrap_or_else(|| {
            let address = SocketAddr::new(PHONES, 10_000 + self.phones.len() as u16);
            self.phones.push(Phone::new(user, &self.scscf.plan, address, self.now));
            self.phones.len() - 1
        })
    }

    /// Gives the server an input, and sends off what comes of it.
    pub fn input(&mut self, shard: usize, input: Input<'_>) {
        let wall = self.epoch.1.checked_add(self.now - self.epoch.0).unwrap_or(Timestamp::MAX);
        self.engines[shard].handle(Now { moment: self.now, wall }, input);
        for output in self.engines[shard].outputs().collect::<Vec<_>>() {
            match output {
                Output::Send(packet) if self.is_inside(packet.flow.remote) => {
                    self.send(SERVER, packet)
                }
                Output::Handover { shard: to, message } => {
                    self.input(shard - shard % self.shards + to, Input::Handover(message))
                }
                Output::Post(post) => {
                    if let Some((to, change)) = (self.courier)(post) {
                        self.input(to.unwrap_or(shard), Input::Cluster(change));
                    }
                }
                Output::Update(update) if let Some((policy, form)) = &self.keeper => {
                    let outcome = self.profiles.update(&update, policy, *form, &self.scscf.plan);
                    self.input(shard, Input::Updated { asker: update.asker, outcome });
                }
                other => self.log.push((self.now, Entry::Output(other))),
            }
        }
    }

    fn is_inside(&self, address: SocketAddr) -> bool {
        address == SERVER || address == SCSCF || address.ip() == PHONES
    }

    fn send(&mut self, from: SocketAddr, packet: Packet) {
        for delay in (self.link)() {
            self.sent += 1;
            self.in_flight.insert((self.now + delay, self.sent), (from, packet.clone()));
        }
    }

    /// Sends off what the phones have written. Returns when the next packet arrives, and when the
    /// next thing of any kind happens.
    pub fn look_ahead(&mut self) -> (Moment, Moment) {
        for at in 0..self.phones.len() {
            for packet in self.phones[at].packets() {
                self.send(self.phones[at].address, packet);
            }
        }
        let arrival = self.in_flight.first_key_value().map_or(Moment::NEVER, |((due, _), _)| *due);
        let timers = self
            .engines
            .iter()
            .map(Engine::deadline)
            .chain(self.phones.iter().map(|phone| phone.sip.deadline()));
        (arrival, timers.fold(arrival, Moment::min))
    }

    /// Runs the next thing that happens, unless that is after `limit`; then the clock goes there.
    pub fn step(&mut self, limit: Moment) -> bool {
        let (arrival, next) = self.look_ahead();
        self.now = self.now.max(next.min(limit));
        self.phones.iter_mut().for_each(|phone| phone.sip.set_time(self.now));
        if next > limit {
            return false;
        }
        if let Some((from, packet)) =
            (arrival == next).then(|| self.in_flight.pop_first()).flatten().map(|(_, sent)| sent)
        {
            self.deliver(from, packet.flow.remote, &packet.bytes);
        } else {
            self.phones.iter_mut().for_each(|phone| while phone.sip.expire() {});
            (0..self.engines.len()).for_each(|shard| self.input(shard, Input::Time));
        }
        true
    }

    fn deliver(&mut self, from: SocketAddr, to: SocketAddr, bytes: &[u8]) {
        let message = Message::parse(bytes).unwrap_or_else(|malformed| {
            panic!("{:?} in {}", malformed.fault, String::from_utf8_lossy(bytes))
        });
        if to == SCSCF {
            let (hop, bytes) = self.scscf.route(&message);
            let to = match hop {
                scscf::Hop::Address(address) => address,
                scscf::Hop::User(user) => {
                    let phone = self.phone(&user);
                    self.phones[phone].address
                }
            };
            return self.deliver(from, to, &bytes);
        }
        self.log.push((self.now, Entry::Message { from, to, message: message.clone() }));
        let flow = Flow { transport: Transport::Udp, listener: 0, remote: from };
        match self.phones.iter_mut().find(|phone| phone.address == to) {
            Some(phone) => phone.sip.receive(flow, message),
            None if to == SERVER && !self.engines.is_empty() => {
                let engine = (self.entrance)(&message);
                self.engines[engine].read_ahead([bytes].into_iter());
                self.input(engine, Input::Bytes { flow, bytes })
            }
            None => {}
        }
    }
}
