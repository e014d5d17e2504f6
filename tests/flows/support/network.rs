//! The simulator, with subscribers, a clock to move, and the checks that end every flow.

use std::cell::{RefCell, RefMut};
use std::collections::HashMap;
use std::rc::Rc;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use super::phone::{Handset, Inbox};
use super::*;
use crate::engine::{
    self, Directory, Input, Load, Now, Output, Presence, Record, Report, Settings, Trouble,
};
use crate::media::{self, Command, Prompt, StreamId};
use crate::numbering::{Identity, Plan};
use crate::profile::{Lookup, Profile, Subscriber};
use crate::services::completion::{Side, Standing};
use crate::sim::{self, Entry, SERVER, Simulator};
use crate::sip::{Event, Flow, Method, Moment, Response, Transport};
use crate::{call, presence, services};

/// Long enough for a few hops, and too short for any timer.
pub const MOMENT: Duration = Duration::from_millis(50);

/// In the place of a number of shards: three nodes, of which one is drawn for each request.
pub const CLUSTER: usize = 0;

/// How the target of an attempt turns it down. No service gives or acts on this status.
pub const REACHED: u16 = 488;

#[derive(Default)]
pub struct Profiles(pub Mutex<HashMap<Identity, Lookup>>);

impl Directory for Profiles {
    fn lookup(&self, identity: &Identity) -> Lookup {
        let found = self.0.lock().unwrap().get(identity).cloned();
        found.unwrap_or(Lookup::Known(Subscriber::default()))
    }
}

pub struct World {
    pub sim: Simulator,
    pub inboxes: Vec<Inbox>,
    pub loses_legs: bool,
}

#[derive(Clone)]
pub struct Network {
    world: Rc<RefCell<World>>,
    pub settings: Settings,
    pub profiles: Arc<Profiles>,
    pub presence: Arc<presence::Local>,
}

impl Network {
    pub fn new() -> Self {
        Self::configured(|_| {})
    }

    pub fn configured(edit: impl FnOnce(&mut Settings)) -> Self {
        Self::sharded(1, edit)
    }

    pub fn sharded(shards: usize, edit: impl FnOnce(&mut Settings)) -> Self {
        if shards == CLUSTER {
            let net = Self::configured(edit);
            Cluster::new(&net);
            return net;
        }
        let calls = call::Settings::default();
        let mut settings = sim::relocated(&Settings {
            sip: crate::sip::Settings {
                listeners: Vec::new(),
                tcp_threshold: 0,
                failover_after: Duration::from_secs(2),
                ring_limit: calls.ring_limit,
                t1: crate::sip::T1,
            },
            scscf: String::new(),
            trusted: Vec::new(),
            plan: Plan::default(),
            calls,
            services: services::Settings::default(),
            media: Default::default(),
            message_waiting: Default::default(),
            overload: Default::default(),
        });
        edit(&mut settings);
        let (profiles, presence) =
            (Arc::new(Profiles::default()), Arc::new(presence::Local::default()));
        let now = Now { moment: Moment::ORIGIN, wall: "2027-01-15T12:00:00Z".parse().unwrap() };
        let mut sim =
            Simulator::new(settings.clone(), shards, profiles.clone(), presence.clone(), now);
        sim.scscf.serves = Box::new(|user| user.short() != PSAP);
        Self {
            world: Rc::new(RefCell::new(World { sim, inboxes: Vec::new(), loses_legs: false })),
            settings,
            profiles,
            presence,
        }
    }

    /// Only this user's calls pass through the server, so a call with them passes once.
    pub fn serving_only(self, user: &str) -> Self {
        let user = self.identity(user);
        self.world().sim.scscf.serves = Box::new(move |found| *found == user);
        self
    }

    /// Loses, repeats and reorders packets.
    pub fn lossy(self, seed: u64) -> Self {
        let mut dice = Dice(seed);
        self.world().sim.link = Box::new(move || {
            let copies = dice.pick(&[0, 1, 1, 1, 1, 1, 1, 1, 1, 2]);
            (0..copies)
                .map(|_| Duration::from_millis(dice.pick(&[1, 1, 2, 5, 30, 200, 700])))
                .collect()
        });
        self
    }

    pub fn with(self, user: &str, profile: Value) -> Self {
        let profile = Profile::from_json(&profile, &self.settings.plan).unwrap();
        self.with_profile(user, profile)
    }

    pub fn with_profile(self, user: &str, profile: Profile) -> Self {
        let known = Subscriber { profile: Some(Arc::new(profile)), ..Subscriber::default() };
        // As in the store, each number of an MSP subscriber leads to them.
        let numbers = known.other_identities().map(|it| (it.clone(), Lookup::Known(known.clone())));
        self.profiles.0.lock().unwrap().extend(numbers);
        self.with_lookup(user, Lookup::Known(known))
    }

    pub fn with_lookup(self, user: &str, lookup: Lookup) -> Self {
        self.profiles.0.lock().unwrap().insert(self.identity(user), lookup);
        self
    }

    pub fn edit_subscriber(&self, user: &str, edit: impl FnOnce(&mut Subscriber)) {
        let mut profiles = self.profiles.0.lock().unwrap();
        let Some(Lookup::Known(subscriber)) = profiles.get_mut(&self.identity(user)) else {
            panic!("{user} is unknown")
        };
        edit(subscriber);
    }

    /// The S-CSCF says `regstate=unreg` of this user.
    pub fn unregistered(self, user: &str) -> Self {
        let user = self.identity(user);
        self.world().sim.scscf.unregistered.push(user);
        self
    }

    pub fn identity(&self, user: &str) -> Identity {
        self.settings.plan.parse(user).unwrap()
    }

    pub fn world(&self) -> RefMut<'_, World> {
        self.world.borrow_mut()
    }

    pub fn phone(&self, user: &str) -> Handset {
        let at = self.world().sim.phone(&self.identity(user));
        Handset { net: self.clone(), at }
    }

    /// Calls a number or URI with an audio offer.
    pub fn dial(&self, from: &str, to: &str) -> Outgoing {
        self.dial_with(from, to, audio().and("Supported: histinfo"))
    }

    pub fn dial_with(&self, from: &str, to: &str, extra: Extra) -> Outgoing {
        self.phone(from).send(INVITE, to, extra)
    }

    /// Tries a call, and returns [`REACHED`] or else the status that refused it.
    #[track_caller]
    pub fn attempt(&self, from: &str, to: &str, extra: Extra) -> u16 {
        self.attempt_with(INVITE, from, to, extra)
    }

    #[track_caller]
    pub fn attempt_with(&self, method: Method, from: &str, to: &str, extra: Extra) -> u16 {
        let status = self.try_once(method, from, to, extra);
        self.run_out();
        status
    }

    /// The same while other things go on.
    pub fn attempt_now(&self, from: &str, to: &str) -> u16 {
        self.try_once(INVITE, from, to, audio())
    }

    fn try_once(&self, method: Method, from: &str, to: &str, extra: Extra) -> u16 {
        let request = self.phone(from).send(method, to, extra);
        self.pass(MOMENT);
        let phone = self.phone(to);
        if let Some(arrived) =
            std::iter::from_fn(|| phone.take()).find(|arrived| arrived.method() == method)
        {
            arrived.reply(REACHED);
        }
        self.pass(MOMENT);
        request.take().expect("a response").status()
    }

    /// An answered call, as the caller's and the callee's lines.
    pub fn connect(&self, from: &str, to: &str) -> (Line, Line) {
        self.connect_with(from, to, audio(), audio())
    }

    pub fn connect_with(&self, from: &str, to: &str, invite: Extra, answer: Extra) -> (Line, Line) {
        let call = self.dial_with(from, to, invite);
        let invite = self.phone(to).expect(INVITE);
        invite.reply_with(200, answer);
        let caller = call.expect(200).ack();
        self.phone(to).expect(ACK);
        (caller, invite.line())
    }

    /// Sends the third-party REGISTER of an S-CSCF, and returns its answer.
    pub fn register(&self, user: &str, seconds: u32, extra: Extra) -> Message {
        let peer = Peer::new(self);
        let head = format!(
            "To: <{}>\nContact: <sip:{PEER}>\nExpires: {seconds}\n{}",
            sip(user),
            extra.lines
        );
        peer.request("REGISTER", &format!("sip:{SERVER}"), &head, &extra.body);
        peer.expect("SIP/2.0 200")
    }

    pub fn input(&self, input: Input<'_>) {
        self.world().sim.input(0, input);
    }

    pub fn inject(&self, transport: Transport, remote: std::net::SocketAddr, bytes: &[u8]) {
        let listener = self
            .settings
            .sip
            .listeners
            .iter()
            .position(|listener| listener.transport == transport)
            .unwrap();
        self.input(Input::Bytes {
            flow: Flow { transport, listener: listener as u8, remote },
            bytes,
        });
    }

    pub fn now(&self) -> Moment {
        self.world().sim.now
    }

    pub fn wait(&self, seconds: u64) {
        self.pass(Duration::from_secs(seconds));
    }

    pub fn pass(&self, duration: Duration) {
        let mut world = self.world();
        let limit = world.sim.now + duration;
        while world.sim.step(limit) {
            world.sort_events();
        }
    }

    /// Passes one `tick`, and first all those up to `end` in which nothing would happen.
    pub fn pass_idle_ticks(&self, tick: Duration, end: Moment) {
        let (_, next) = self.world().sim.look_ahead();
        let idle = next.min(end).max(self.now()) - self.now();
        self.pass(tick * idle.as_micros().div_ceil(tick.as_micros()).max(1) as u32);
    }

    /// What a function picks from the server's outputs so far.
    pub fn outputs<T>(&self, pick: impl Fn(&Output) -> Option<T>) -> Vec<T> {
        let output = |(_, entry): &(_, Entry)| {
            if let Entry::Output(output) = entry { pick(output) } else { None }
        };
        self.world().sim.log.iter().filter_map(output).collect()
    }

    /// Each decision so far, as `service outcome` and then the rule, if any.
    pub fn decisions(&self) -> Vec<String> {
        self.pass(MOMENT);
        self.outputs(|output| {
            let Output::Report(Report::Decided(decided)) = output else { return None };
            let engine::Decision { service, outcome, rule, .. } = &decided.decision;
            Some(
                format!(
                    "{} {} {}",
                    service.as_str(),
                    outcome.as_str(),
                    rule.as_deref().unwrap_or("")
                )
                .trim()
                .to_owned(),
            )
        })
    }

    pub fn records(&self) -> Vec<Record> {
        self.outputs(|output| {
            if let Output::Report(Report::LegEnded(record)) = output {
                Some((**record).clone())
            } else {
                None
            }
        })
    }

    /// Each prompt that the media function has been told to play.
    pub fn prompts(&self) -> Vec<Prompt> {
        self.pass(MOMENT);
        self.outputs(|output| {
            if let Output::Media(Command::Play { prompt, .. }) = output {
                Some(*prompt)
            } else {
                None
            }
        })
    }

    /// Has the media function report something about the latest stream.
    pub fn media_event(&self, event: impl Fn(StreamId) -> media::Event) {
        let id =
            self.outputs(|output| {
                if let Output::Media(command) = output { Some(command.id()) } else { None }
            })
            .pop()
            .unwrap();
        let shards = self.world().sim.engines.len();
        (0..shards).for_each(|shard| self.world().sim.input(shard, Input::Media(event(id))));
    }

    /// Checks which prompt is playing, and lets it end.
    #[track_caller]
    pub fn hear(&self, prompt: Prompt) {
        assert_eq!(self.prompts().last(), Some(&prompt));
        self.media_event(|id| media::Event::Played { id });
    }

    pub fn press(&self, key: char) {
        self.media_event(|id| media::Event::Digit { id, key });
    }

    /// How each request in one of the user's completion queues stands.
    pub fn queue(&self, user: &str, side: Side) -> Vec<Standing> {
        self.pass(MOMENT);
        self.presence
            .queues(&self.identity(user))
            .iter()
            .flat_map(|queues| queues.on(side))
            .map(|entry| entry.standing)
            .collect()
    }

    /// Kills the server, and starts it again with only what it has stored.
    pub fn restart(&mut self, downtime: Duration) {
        let saves = self.outputs(|output| {
            if let Output::Save { id, value } = output { Some((*id, value.clone())) } else { None }
        });
        let stored: std::collections::BTreeMap<_, _> = saves.into_iter().collect();
        // The calls that were going on never end.
        self.world().sim.log.retain(|(_, entry)| {
            use Report::{LegEnded, LegStarted};
            let Entry::Output(output) = entry else { return true };
            !matches!(
                output,
                Output::Media(_)
                    | Output::Checkpoints(_)
                    | Output::Report(LegStarted(_) | LegEnded(_))
            )
        });
        self.presence = Arc::default();
        let (settings, shard, seed) = (
            Arc::new(self.settings.clone()),
            engine::Shard { index: 0, count: 1 },
            (self.now() - Moment::ORIGIN).as_micros(),
        );
        self.world().sim.engines = vec![engine::Engine::new(
            settings,
            shard,
            seed,
            self.profiles.clone(),
            self.presence.clone(),
        )];
        self.pass(downtime);
        stored.into_values().flatten().for_each(|value| self.input(Input::Restore(value)));
    }

    pub fn troubles(&self) -> Vec<Trouble> {
        self.outputs(|output| {
            if let Output::Report(Report::Trouble { kind, .. }) = output {
                Some(*kind)
            } else {
                None
            }
        })
    }

    /// Every message that has reached this user's phone, repeats included.
    pub fn seen_by(&self, user: &str) -> Vec<Message> {
        let at = self.phone(user).at;
        let world = self.world();
        let theirs = |(_, entry): &(_, Entry)| match entry {
            Entry::Message { to, message, .. } if *to == world.sim.phones[at].address => {
                Some(message.clone())
            }
            _ => None,
        };
        world.sim.log.iter().filter_map(theirs).collect()
    }

    pub fn load(&self) -> Load {
        let add = |sum: Load, load: Load| Load {
            calls: sum.calls + load.calls,
            unsettled: sum.unsettled + load.unsettled,
            transactions: sum.transactions + load.transactions,
            requests: sum.requests + load.requests,
            subscriptions: sum.subscriptions + load.subscriptions,
            conferences: sum.conferences + load.conferences,
        };
        self.world().sim.engines.iter().map(|engine| engine.load()).fold(Load::default(), add)
    }

    /// Lets the phones answer what ends a call, and fails on any other request that the test has
    /// not expected, or if anything is then left over.
    #[track_caller]
    pub fn run_out(&self) {
        for _ in 0..5 {
            self.pass(MOMENT);
            let World { sim, inboxes, .. } = &mut *self.world();
            for (phone, inbox) in sim.phones.iter_mut().zip(inboxes) {
                for event in inbox.requests.drain(..) {
                    match event {
                        Event::Request { id, request, .. } if request.method() == BYE => {
                            phone.sip.respond(id, &Response::new(200))
                        }
                        Event::Cancelled { id, .. } => phone.sip.respond(id, &Response::new(487)),
                        Event::Ack(_) => {}
                        other => panic!("{:?} did not expect {other:?}", phone.user),
                    }
                }
            }
        }
        assert_eq!(self.load().calls, 0, "a call is left");
        self.assert_clean();
    }

    /// Waits for the transactions to end, then checks that nothing at all is left.
    #[track_caller]
    pub fn assert_clean(&self) {
        self.wait(70);
        assert_eq!(self.load(), Load::default());
        assert!(
            self.world().sim.engines.iter().all(|engine| engine.deadline() == Moment::NEVER),
            "a timer is left"
        );
        assert!(self.presence.nobody_is_busy(), "a user is left busy, or with a queue");
        assert!(!self.troubles().contains(&Trouble::Panic), "the engine panicked");
        let started = self.outputs(|output| {
            matches!(output, Output::Report(Report::LegStarted(_))).then_some(())
        });
        if !self.world().loses_legs {
            assert_eq!(started.len(), self.records().len(), "each leg starts once and ends once");
        }
        self.assert_checkpoints_sound();
        assert!(
            self.records().iter().all(|record| record.ended_by != call::Cause::Fault),
            "a leg never ended"
        );
        let streams = self.outputs(|output| {
            if let Output::Media(command) = output {
                Some((command.id(), matches!(command, Command::Close { .. })))
            } else {
                None
            }
        });
        assert!(
            streams.into_iter().collect::<HashMap<_, _>>().values().all(|closed| *closed),
            "a stream is left open"
        );
        let stored = self.outputs(|output| {
            if let Output::Save { id, value } = output {
                Some((*id, value.is_some()))
            } else {
                None
            }
        });
        assert!(
            !stored.into_iter().collect::<HashMap<_, _>>().values().any(|kept| *kept),
            "a request is left in the store"
        );
        for (_, entry) in &self.world().sim.log {
            if let Entry::Message { from: SERVER, message, .. } = entry {
                cross_check(message);
            }
        }
    }
}

/// Has rsip read what we sent, unless it is of a kind that rsip cannot (see `messages`).
fn cross_check(ours: &Message) {
    use rsip::prelude::{HeadersExt, ToTypedHeader, UntypedHeader};

    let text = ours.text();
    let is_hard = |uri: crate::sip::Uri<'_>| {
        !uri.is_sip() || uri.user.contains(';') || uri.params.0.contains(':')
    };
    if ours.is_request() && is_hard(ours.uri()) || text.contains("\r\n ") || !text.is_ascii() {
        return;
    }
    let theirs = rsip::SipMessage::try_from(ours.bytes())
        .unwrap_or_else(|error| panic!("rsip: {error} in\n{text}"));
    assert_eq!(theirs.call_id_header().unwrap().value(), ours.call_id());
    let cseq = theirs.cseq_header().unwrap().typed().unwrap();
    assert_eq!((cseq.seq, cseq.method.to_string().as_str()), (ours.cseq(), ours.method_name()));
    assert_eq!(
        theirs.via_header().unwrap().typed().unwrap().branch().unwrap().to_string(),
        ours.branch()
    );
    assert_eq!(theirs.body(), ours.body());
}
