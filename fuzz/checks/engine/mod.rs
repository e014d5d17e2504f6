//! The engine, given whatever a script says. Each line is a step: words, and then any headers, each
//! after a bar. `fuzz/seeds/engine` has examples, and `TRACE=1` prints the messages.

mod ledger;
mod peer;
mod words;

use std::collections::{BTreeSet, HashMap};
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::sync::{Arc, LazyLock, Mutex};
use std::time::Duration;

use crate::config::Config;
use crate::engine::checkpoint::{self, Order};
use crate::engine::{Directory, Input, Load, Now, Output, Settings};
use crate::numbering::{Identity, Plan};
use crate::profile::{Lookup, Profile, Subscriber};
use crate::services::completion::Notice;
use crate::sim::{Entry, Simulator};
use crate::sip::{Destination, Flow, Listener, Message, Moment, Packet, Transport};
use crate::{media, presence};
use ledger::Ledger;
use peer::Peer;
use words::{PROFILES, SETTINGS, USERS, WAITS, Words};

/// Neither is an address of the simulator's, so it hands us every packet.
const SERVER: SocketAddr = SocketAddr::new(IpAddr::V4(Ipv4Addr::new(198, 51, 100, 1)), 5060);
const PEER: SocketAddr = SocketAddr::new(IpAddr::V4(Ipv4Addr::new(198, 51, 100, 9)), 5060);

const MAX_STEPS: usize = 80;
/// Longer than a call may last, and than a completion request may wait.
const FOR_EVER: Duration = Duration::from_secs(24 * 3600);

static TRACE: LazyLock<bool> = LazyLock::new(|| std::env::var_os("TRACE").is_some());

#[derive(Default)]
struct Profiles(Mutex<HashMap<Identity, Lookup>>);

impl Directory for Profiles {
    fn lookup(&self, identity: &Identity) -> Lookup {
        let found = self.0.lock().unwrap().get(identity).cloned();
        found.unwrap_or(Lookup::Known(Subscriber::default()))
    }
}

struct World {
    sim: Simulator,
    settings: Settings,
    profiles: Arc<Profiles>,
    presence: Arc<presence::Local>,
    peer: Peer,
    ledger: Ledger,
    /// What went in and what came out, to be repeated or reported as undelivered.
    received: Vec<Vec<u8>>,
    sent: Vec<Packet>,
    /// The server's questions that await an answer.
    questions: Vec<Output>,
    /// While set, each message has waited in its socket since then.
    behind_since: Option<Moment>,
    draining: bool,
}

/// Nothing panics, all that is sent is well framed, and nothing is left once the peers fall silent.
pub fn engine(input: &[u8]) {
    let script = String::from_utf8_lossy(input);
    let mut lines = script.split('\n').take(MAX_STEPS);
    let mut world = World::new(Words(lines.next().unwrap_or("").split(' ')));
    for line in lines {
        if *TRACE {
            println!("### {line}");
        }
        let (words, headers) = line.split_once('|').unwrap_or((line, ""));
        world.step(&mut Words(words.split(' ')), headers);
        world.pass(Duration::from_millis(5));
    }
    world.settle();
    // A server that drains leaves its completion requests to the next one.
    if world.draining && world.sim.engines.iter().all(|engine| engine.load().calls == 0) {
        assert!(world.sim.engines.iter().all(|engine| engine.load().transactions == 0));
        world.restart(0);
        world.settle();
    }
    for engine in &world.sim.engines {
        assert_eq!(engine.load(), Load::default());
    }
    assert!(world.presence.nobody_is_busy(), "a user is left busy, or with a queue");
    world.ledger.assert_settled();
}

fn simulator(
    settings: &Settings,
    shards: usize,
    profiles: &Arc<Profiles>,
    now: Now,
) -> (Simulator, Arc<presence::Local>) {
    let presence = Arc::new(presence::Local::default());
    (Simulator::new(settings.clone(), shards, profiles.clone(), presence.clone(), now), presence)
}

fn settings(words: &mut Words<'_>) -> Settings {
    let count = words.0.clone().count();
    let chosen: BTreeSet<_> = (0..count).map(|_| words.look_up(SETTINGS)).collect();
    let mut text = format!("sip.scscf = 'sip:{PEER}'\nsip.trusted = ['198.51.100.0/24']\n");
    text.extend(chosen.into_iter().flat_map(|lines| [lines, "\n"]));
    let listeners = [Transport::Udp, Transport::Tcp].map(|transport| Listener {
        transport,
        bound: SERVER,
        advertised: SERVER.to_string(),
        shared: None,
    });
    toml::from_str::<Config>(&text).unwrap().engine(listeners.into())
}

fn profile(words: &mut Words<'_>) -> Lookup {
    match words.look_up(PROFILES) {
        "pending" => Lookup::Pending,
        "unavailable" => Lookup::Unavailable,
        json => {
            let profile = Profile::from_json_text(json, &Plan::default()).unwrap();
            Lookup::Known(Subscriber { profile: Some(profile.into()), ..Subscriber::default() })
        }
    }
}

impl World {
    /// The first line: `SHARDS SETTING...`
    fn new(mut words: Words<'_>) -> Self {
        let shards = words.look_up(&[("one", 1), ("two", 2)]);
        let settings = settings(&mut words);
        let profiles = Arc::default();
        let now = Now { moment: Moment::ORIGIN, wall: "2027-01-15T12:00:00Z".parse().unwrap() };
        let (sim, presence) = simulator(&settings, shards, &profiles, now);
        let (peer, ledger, received, sent, questions, behind_since) = Default::default();
        Self {
            sim,
            settings,
            profiles,
            presence,
            peer,
            ledger,
            received,
            sent,
            questions,
            behind_since,
            draining: false,
        }
    }

    /// The peers fall silent.
    fn settle(&mut self) {
        for _ in 0..4 {
            (0..MAX_STEPS / 4).for_each(|_| self.turn(true));
            self.answer(&mut Words("0 unavailable".split(' ')));
            self.pass(FOR_EVER);
        }
    }

    fn step(&mut self, words: &mut Words<'_>, headers: &str) -> Option<()> {
        let verbs = [
            "start", "reply", "send", "cancel", "ack", "relay", "again", "wait", "profile",
            "answer", "media", "lose", "revoke", "restart", "lag", "turn", "reload", "drain",
        ];
        let bytes = match words.one_of(&verbs) {
            "start" => self.peer.start(words, headers),
            "reply" => self.peer.reply(words, headers)?,
            "send" => self.peer.send(words, headers)?,
            "cancel" => self.peer.follow("CANCEL", words, headers)?,
            "ack" => self.peer.follow("ACK", words, headers)?,
            "relay" => return self.peer.relay(words).map(|bytes| self.receive(SERVER, &bytes)),
            "again" => words.recent(&mut self.received)?.clone(),
            event => return self.happen(event, words),
        };
        self.receive(PEER, &bytes);
        self.received.push(bytes);
        Some(())
    }

    /// The inputs that are not messages.
    fn happen(&mut self, event: &str, words: &mut Words<'_>) -> Option<()> {
        match event {
            "wait" => self.pass(Duration::from_secs(words.look_up(WAITS))),
            "profile" => {
                let user = self.settings.plan.parse(words.look_up(USERS)).ok()?;
                self.profiles.0.lock().unwrap().insert(user.clone(), profile(words));
                self.sim.input(0, Input::Notice(Notice::Changed(user)));
            }
            "answer" => self.answer(words),
            "media" => {
                let id = *words.recent(&mut self.ledger.streams)?;
                let event = match words.one_of(&["played", "failed", "5", "1", "#"]) {
                    "played" => media::Event::Played { id },
                    "failed" => media::Event::Failed { id },
                    key => media::Event::Digit { id, key: key.chars().next()? },
                };
                self.tell_all(|| Input::Media(event));
            }
            "lose" => {
                let packet = words.recent(&mut self.sent)?.clone();
                self.tell_all(|| Input::Undelivered(packet.clone()));
            }
            "revoke" => {
                let mut stored: Vec<_> = self.ledger.stored.keys().copied().collect();
                self.sim.input(0, Input::Notice(Notice::Revoke(*words.recent(&mut stored)?)));
            }
            "lag" => self.behind_since = Some(self.sim.now),
            "turn" => self.turn(words.look_up(&[("spare", true), ("busy", false)])),
            "reload" => {
                let settings = Arc::new(settings(words));
                self.tell_all(|| Input::Settings(settings.clone()));
            }
            "drain" => {
                self.draining = true;
                self.tell_all(|| Input::Drain);
                let ways = [("gently", None), ("now", Some(false)), ("keeping", Some(true))];
                if let Some(keep) = words.look_up(&ways) {
                    self.tell_all(|| Input::EndCalls { keep });
                }
            }
            _ => self.restart(words.look_up(&[("same", 0), ("one", 1), ("three", 3)])),
        }
        Some(())
    }

    /// `answer ADDRESSES PROFILE`, to every open question.
    fn answer(&mut self, words: &mut Words<'_>) {
        let destinations: Vec<_> = [Transport::Tcp, Transport::Udp][..words.number() % 3]
            .iter()
            .map(|&transport| Destination { transport, address: PEER })
            .collect();
        let lookup = match profile(words) {
            Lookup::Pending => Lookup::Unavailable,
            other => other,
        };
        for question in std::mem::take(&mut self.questions) {
            match question {
                Output::Resolve(query) => self.tell_all(|| Input::Resolved {
                    query: query.clone(),
                    destinations: destinations.clone(),
                    valid_for: Duration::from_secs(30),
                }),
                Output::Fetch(identity) => self.tell_all(|| Input::Fetched {
                    identity: identity.clone(),
                    lookup: lookup.clone(),
                }),
                _ => {}
            }
        }
    }

    fn turn(&mut self, spare: bool) {
        self.behind_since.take_if(|_| spare);
        self.tell_all(|| Input::Turn { spare });
    }

    /// With this many shards, or with 0 as many as before.
    fn restart(&mut self, shards: usize) {
        let (then, wall) = self.sim.epoch;
        let now = Now { moment: self.sim.now, wall: wall + (self.sim.now - then) };
        let shards = if shards == 0 { self.sim.engines.len() } else { shards };
        self.draining = false;
        (self.sim, self.presence) = simulator(&self.settings, shards, &self.profiles, now);
        for value in self.ledger.restart(now.wall) {
            self.sim.input(0, Input::Restore(value));
        }
        let recorded = Arc::new(self.ledger.recorded());
        for (owner, value) in self.ledger.checkpoints.clone() {
            let shard = checkpoint::shard_of(&value, shards);
            let order = Order::Restore { values: vec![(owner, value)], recorded: recorded.clone() };
            self.sim.input(shard, Input::Checkpoints(Box::new(order)));
        }
    }

    fn tell_all(&mut self, input: impl Fn() -> Input<'static>) {
        (0..self.sim.engines.len()).for_each(|shard| self.sim.input(shard, input()));
    }

    fn receive(&mut self, remote: SocketAddr, bytes: &[u8]) {
        if *TRACE {
            println!("<<< {:?}\n{}", self.sim.now, String::from_utf8_lossy(bytes));
        }
        let flow = Flow { transport: Transport::Udp, listener: 0, remote };
        let input = match self.behind_since {
            Some(arrived) => Input::Queued { flow, bytes, arrived },
            None => Input::Bytes { flow, bytes },
        };
        self.sim.engines[0].read_ahead([bytes].into_iter().filter(|it| it.len() % 2 == 0));
        self.sim.input(0, input);
    }

    fn pass(&mut self, duration: Duration) {
        let limit = self.sim.now + duration;
        while !self.sim.log.is_empty() || self.sim.step(limit) {
            for (_, entry) in std::mem::take(&mut self.sim.log) {
                match entry {
                    Entry::Output(Output::Send(packet)) => self.carry(packet),
                    Entry::Output(question @ (Output::Resolve(_) | Output::Fetch(_))) => {
                        self.questions.push(question)
                    }
                    Entry::Output(output) => self.ledger.enter(output),
                    Entry::Message { .. } => {}
                }
            }
        }
    }

    fn carry(&mut self, packet: Packet) {
        if packet.flow.remote == SERVER {
            return self.receive(SERVER, &packet.bytes);
        } else if *TRACE {
            println!(">>> {:?}\n{}", self.sim.now, String::from_utf8_lossy(&packet.bytes));
        }
        if !self.sent.iter().any(|sent| Arc::ptr_eq(&sent.bytes, &packet.bytes)) {
            super::sip::assert_framed(&packet.bytes);
            // A refusal repeats the faults of its request, so not all that is sent can be read.
            Message::parse(&packet.bytes).into_iter().for_each(|message| self.peer.hear(message));
            self.sent.push(packet);
        }
    }
}

#[test]
fn every_seed_passes_with_a_restart_after_any_of_its_steps() {
    let seeds = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("fuzz/seeds/engine");
    for seed in seeds.read_dir().unwrap() {
        let script = std::fs::read_to_string(seed.unwrap().path()).unwrap();
        let steps: Vec<_> = script.lines().collect();
        for at in 2..=steps.len() {
            let restart =
                ["restart one", "wait 1s\nrestart three", "wait 1s\ndrain keeping\nrestart"];
            let script = [&steps[..at], &[restart[at % 3]], &steps[at..]].concat().join("\n");
            let passes = std::panic::catch_unwind(|| engine(script.as_bytes())).is_ok();
            assert!(passes, "{script}");
        }
    }
}
