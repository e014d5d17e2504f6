//! A server that dies in the middle of its calls, and one that starts on its checkpoints.

use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;
use std::time::Duration;

use super::*;
use crate::engine::checkpoint::{self, Among, Order, Recorded};
use crate::engine::{Engine, Input, Now, Output, Report, Shard, Trouble};
use crate::presence;
use crate::sim::Entry;
use crate::sip::{Moment, Owner};

pub type Checkpoints = BTreeMap<Owner, Vec<u8>>;

impl Network {
    /// Each entry of each batch so far.
    fn checkpoint_entries(&self) -> Vec<(Owner, Option<Vec<u8>>)> {
        let entries = |output: &Output| {
            let Output::Checkpoints(batch) = output else { return None };
            Some(
                batch
                    .iter()
                    .map(|(owner, value)| (owner, value.map(Vec::from)))
                    .collect::<Vec<_>>(),
            )
        };
        self.outputs(entries).concat()
    }

    /// What a journal would hold now.
    pub fn checkpoints(&self) -> Checkpoints {
        let latest: BTreeMap<_, _> = self.checkpoint_entries().into_iter().collect();
        latest.into_iter().filter_map(|(owner, value)| Some((owner, value?))).collect()
    }

    pub fn order(&self, order: impl Fn() -> Order) {
        let shards = self.world().sim.engines.len();
        (0..shards)
            .for_each(|at| self.world().sim.input(at, Input::Checkpoints(Box::new(order()))));
    }

    /// Kills the server, and later starts one with this many shards on what it has stored.
    pub fn crash(&self, downtime: Duration, shards: usize) {
        self.kill();
        self.pass(downtime);
        self.start(shards, self.checkpoints());
    }

    /// Registrations and spending stay, as they do on the disk.
    pub fn kill(&self) {
        // This gives back the busy marks and streams, which a process takes with it.
        self.order(|| Order::Forget(Among::all()));
        assert_eq!(self.load().calls, 0);
        self.world().sim.engines.clear();
    }

    pub fn start(&self, count: usize, checkpoints: Checkpoints) {
        let mut recorded = Recorded::default();
        self.records().iter().for_each(|it| recorded.add(&it.call_id, it.leg, it.started));
        let (recorded, settings) = (Arc::new(recorded), Arc::new(self.settings.clone()));
        let (seed, profiles) = (self.now() - Moment::ORIGIN, self.world().sim.profiles.clone());
        let engine = |index| {
            let seed = seed.as_micros() << 8 | index as u128;
            let (shard, presence) = (Shard { index, count }, self.presence.clone());
            Engine::new(settings.clone(), shard, seed, profiles.clone(), presence)
        };
        self.world().sim.engines = (0..count).map(engine).collect();
        self.world().sim.shards = count;
        let saves = self.outputs(|output| {
            if let Output::Save { id, value } = output { Some((*id, value.clone())) } else { None }
        });
        let requests: BTreeMap<_, _> = saves.into_iter().collect();
        requests.into_values().flatten().for_each(|value| self.input(Input::Restore(value)));
        for (owner, value) in checkpoints {
            let shard = checkpoint::shard_of(&value, count);
            let order = Order::Restore { values: vec![(owner, value)], recorded: recorded.clone() };
            self.world().sim.input(shard, Input::Checkpoints(Box::new(order)));
        }
    }

    /// For a crash that may have come before some calls were saved: those get no record.
    pub fn write_off_lost_legs(&self) {
        self.world().loses_legs = true;
    }

    /// No call is left stored, no leg has two records, and all that was ever stored can be resumed.
    #[track_caller]
    pub(super) fn assert_checkpoints_sound(&self) {
        assert!(self.checkpoints().is_empty(), "a call is left in the journal");
        let mut legs = HashSet::new();
        for record in self.records() {
            let leg = (record.call_id.clone(), record.leg, record.started);
            assert!(legs.insert(leg), "written twice: {record:?}");
        }
        let log = &self.world().sim.log;
        let batches = log.iter().filter_map(|(moment, entry)| match entry {
            Entry::Output(Output::Checkpoints(batch)) => Some((*moment, batch)),
            _ => None,
        });
        for (moment, batch) in batches {
            let values = batch.iter().filter_map(|(owner, value)| Some((owner, value?.into())));
            assert_eq!(self.try_elsewhere(moment, values.collect()).0, []);
        }
    }

    /// Has another server restore and end these calls. Returns its troubles and its other outputs.
    pub fn try_elsewhere(
        &self,
        moment: Moment,
        values: Checkpoints,
    ) -> (Vec<Trouble>, Vec<Output>) {
        let (settings, shard) = (Arc::new(self.settings.clone()), Shard { index: 0, count: 1 });
        let presence = Arc::new(presence::Local::default());
        let mut engine = Engine::new(settings, shard, 1, self.profiles.clone(), presence.clone());
        let start: jiff::Timestamp = "2027-01-15T12:00:00Z".parse().unwrap();
        let now = Now { moment, wall: start + (moment - Moment::ORIGIN) };
        let order =
            Order::Restore { values: values.into_iter().collect(), recorded: Arc::default() };
        engine.handle(now, Input::Checkpoints(Box::new(order)));
        engine.handle(now, Input::EndCalls { keep: false });
        let trouble = |output: &Output| match output {
            Output::Report(Report::Trouble { kind, .. }) => Some(*kind),
            _ => None,
        };
        let outputs: Vec<_> = engine.outputs().collect();
        (outputs.iter().filter_map(trouble).collect(), outputs)
    }
}
