//! Several nodes at the server's one address, with a stand-in for their inboxes.

use std::cell::RefCell;
use std::collections::HashMap;
use std::rc::Rc;
use std::sync::Arc;

use super::*;
use crate::engine::cluster::{Change, Estate, Post};
use crate::engine::{self, Engine, Input, Output};
use crate::sim::SERVER;
use crate::sip::Lineage;

const NODES: usize = 3;
const SHARDS: usize = 2;

#[derive(Default)]
struct State {
    /// The node of each estate. `None` while its mail has to wait.
    holders: HashMap<Estate, Option<usize>>,
    waiting: Vec<Post>,
    /// The node that gets all requests, in place of one drawn for each.
    entrance: Option<usize>,
    posted: usize,
}

#[derive(Clone)]
pub struct Cluster {
    net: Network,
    state: Rc<RefCell<State>>,
}

/// The estate that a node has founded.
pub fn estate(node: usize) -> Estate {
    Estate(node as u16 + 1)
}

fn name(node: usize) -> String {
    format!("node{node}.example.net:5060")
}

impl Cluster {
    /// Puts three nodes in the place of the server. The last holds the queues.
    pub fn new(net: &Network) -> Self {
        let cluster = Self { net: net.clone(), state: Rc::default() };
        let (entering, posting) = (cluster.state.clone(), cluster.state.clone());
        let mut world = net.world();
        let sim = &mut world.sim;
        let engine = |at: usize| {
            let mut settings = net.settings.clone();
            for listener in &mut settings.sip.listeners {
                (listener.advertised, listener.shared) =
                    (name(at / SHARDS), Some(SERVER.to_string()));
            }
            let shard = engine::Shard { index: at % SHARDS, count: SHARDS };
            Engine::new(
                Arc::new(settings),
                shard,
                at as u128,
                sim.profiles.clone(),
                net.presence.clone(),
            )
        };
        (sim.engines, sim.shards) = ((0..NODES * SHARDS).map(engine).collect(), SHARDS);
        sim.entrance = Box::new(move |message| {
            let via = message.header(Name::Via).unwrap();
            let node = match message.is_request() {
                true => {
                    entering.borrow().entrance.unwrap_or(Lineage::of(message.branch()).shard(NODES))
                }
                false => (0..NODES).find(|node| via.contains(&name(*node))).unwrap(),
            };
            node * SHARDS
        });
        sim.courier = Box::new(move |post| {
            let mut state = posting.borrow_mut();
            state.posted += 1;
            match state.holders.get(&post.to) {
                Some(Some(node)) => {
                    Some((Some(node * SHARDS), Change::Mail { bytes: post.bytes, late: false }))
                }
                Some(None) => {
                    state.waiting.push(*post);
                    None
                }
                None => Some((None, Change::Returned(post))),
            }
        });
        drop(world);
        for node in 0..NODES {
            cluster.tell(node, || Input::Cluster(Change::Founded(estate(node))));
            cluster.state.borrow_mut().holders.insert(estate(node), Some(node));
        }
        cluster.adopt(Estate::QUEUES, NODES - 1, false);
        cluster
    }

    pub fn tell(&self, node: usize, input: impl Fn() -> Input<'static>) {
        (0..SHARDS).for_each(|shard| self.net.world().sim.input(node * SHARDS + shard, input()));
    }

    /// From now on every request reaches this node.
    pub fn enter_at(&self, node: usize) {
        self.net.pass(MOMENT);
        self.state.borrow_mut().entrance = Some(node);
    }

    /// How much the nodes have written to each other.
    pub fn posted(&self) -> usize {
        self.state.borrow().posted
    }

    pub fn calls(&self) -> [usize; NODES] {
        let engines = &self.net.world().sim.engines;
        std::array::from_fn(|node| {
            engines.chunks(SHARDS).nth(node).unwrap().iter().map(|it| it.load().calls).sum()
        })
    }

    /// Its mail waits from now on, and its holder is told this.
    pub fn suspend(&self, estate: Estate, change: impl Fn() -> Change) {
        self.net.pass(MOMENT);
        let holder = self.state.borrow_mut().holders.insert(estate, None);
        self.tell(holder.flatten().unwrap(), || Input::Cluster(change()));
    }

    pub fn lose(&self, estate: Estate) {
        self.suspend(estate, || Change::Gone(estate));
    }

    /// The node takes back all that has been saved of the estate, and reads its inbox.
    pub fn adopt(&self, estate: Estate, node: usize, late: bool) {
        let first = |input| self.net.world().sim.input(node * SHARDS, input);
        if estate == Estate::QUEUES {
            first(Input::Cluster(Change::QueuesPaused));
            let saves = self.net.outputs(|output| match output {
                Output::Save { id, value } => Some((*id, value.clone())),
                _ => None,
            });
            HashMap::<_, _>::from_iter(saves)
                .into_values()
                .flatten()
                .for_each(|it| first(Input::Restore(it)));
        } else {
            let saves = self.net.outputs(|output| match output {
                Output::Checkpoints(batch) => Some(Vec::from_iter(
                    batch.iter().map(|(call, value)| (call, value.map(Vec::from))),
                )),
                _ => None,
            });
            for (call, value) in std::collections::BTreeMap::from_iter(saves.into_iter().flatten())
            {
                let Some(value) = value.filter(|_| Estate::of(call) == estate) else { continue };
                let shard = node * SHARDS + engine::checkpoint::shard_of(&value, SHARDS);
                let values = vec![(call, value)];
                let order = engine::checkpoint::Order::Restore { values, recorded: Arc::default() };
                self.net.world().sim.input(shard, Input::Checkpoints(Box::new(order)));
            }
        }
        self.resume(estate, node, late);
    }

    pub fn resume(&self, estate: Estate, node: usize, late: bool) {
        self.tell(node, || Input::Cluster(Change::Held(estate)));
        self.state.borrow_mut().holders.insert(estate, Some(node));
        let waiting: Vec<_> =
            self.state.borrow_mut().waiting.extract_if(.., |it| it.to == estate).collect();
        for post in waiting {
            let mail = Change::Mail { bytes: post.bytes, late };
            self.net.world().sim.input(node * SHARDS, Input::Cluster(mail));
        }
    }
}
