//! The checkpoints of one node's calls.

use std::collections::HashMap;
use std::io;
use std::path::Path;
use std::sync::{Arc, Mutex, mpsc};

use tracing::info;

use super::Metrics;
use super::scribe::{Frame, Scribe, Source};
use crate::engine::checkpoint::{self, Among, Batch, Order, Recorded};
use crate::observe::Records;
use crate::server::keeper::{Keeper, Orders};
use crate::sip::Owner;
use crate::store::Journal;

const NAME: &str = "calls";

pub struct Calls {
    /// Before the scribe, whose thread would otherwise wait for ever if the server does not start.
    beginning: Mutex<Option<Beginning>>,
    scribe: Scribe<Batch>,
}

struct Beginning {
    found: HashMap<Owner, Vec<u8>>,
    recorded: Recorded,
    orders: mpsc::Sender<Orders>,
}

struct Shards {
    orders: Orders,
    records: Option<Arc<Records>>,
}

impl Calls {
    pub fn open(
        store: &Path,
        records: Option<Arc<Records>>,
        metrics: &Metrics,
    ) -> io::Result<Self> {
        let mut found = HashMap::new();
        let (journal, flawed) = Journal::open(store, NAME, |frame| {
            for (owner, value) in checkpoint::entries(frame) {
                match value {
                    Some(value) => found.insert(owner, value.to_vec()),
                    None => found.remove(&owner),
                };
            }
        });
        metrics.flawed.with_label_values(&[NAME]).set(flawed as i64);
        let recorded = records.as_ref().filter(|_| !found.is_empty()).map(|it| it.latest());
        let (orders, given) = mpsc::channel();
        let shards = move || Some(Shards { orders: given.recv().ok()?, records });
        let beginning = Beginning { found, recorded: recorded.unwrap_or_default(), orders };
        let scribe = Scribe::start((NAME, journal), metrics, shards)?;
        Ok(Self { beginning: Mutex::new(Some(beginning)), scribe })
    }
}

impl Keeper for Calls {
    fn begin(&self, orders: Orders) {
        let Some(beginning) = self.beginning.lock().ok().and_then(|mut it| it.take()) else {
            return;
        };
        if !beginning.found.is_empty() {
            info!(calls = beginning.found.len(), "restoring");
        }
        orders.restore(beginning.found, Arc::new(beginning.recorded));
        _ = beginning.orders.send(orders);
    }

    fn keep(&self, _: usize, batch: Batch) {
        self.scribe.tray.put(batch);
    }

    fn is_sound(&self) -> bool {
        self.scribe.tray.is_sound()
    }
}

impl Source for Shards {
    fn repeat_all(&mut self, number: u64) -> usize {
        self.orders.tell_all(|| Order::SaveAll { among: Among::all(), number });
        self.orders.shards()
    }

    /// A call stays in the journal until its records are in their file. After a crash between the
    /// two, [`Records::latest`] keeps them from being written again.
    fn before_writing(&mut self) {
        self.records.iter().for_each(|records| records.flush());
    }
}

impl Frame for Batch {
    fn bytes(&self) -> &[u8] {
        self.bytes()
    }

    fn entries(&self) -> usize {
        self.iter().count()
    }

    fn completes(&self) -> Option<u64> {
        self.completes
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Two calls are saved, and then the first ends. `tests/flows/restart` has samples of their values.
    const FORMAT_1: &[u8] =
        b"mmtel journal 1\x0a\x07\x00\x00\x00\x00\x00\x00\x00\xfeJN\xff#\x00\x00\x00B\x92C\xa4#m\
        9^\x01\x00\x00\x00\x00\x00\x00\x00\x05\x00\x00\x00first\x02\x00\x00\x00\x00\x00\x00\
        \x00\x06\x00\x00\x00second\xfeJN\xff\x0c\x00\x00\x00\xf6\xc6\xf3#4\xb5R\x04\x01\x00\
        \x00\x00\x00\x00\x00\x00\x00\x00\x00\x00";

    #[test]
    fn a_file_of_format_1_is_read() {
        let store = tempfile::tempdir().unwrap();
        std::fs::create_dir(store.path().join("journal")).unwrap();
        std::fs::write(store.path().join("journal/calls-000001"), FORMAT_1).unwrap();
        let metrics = Metrics::new(&Default::default()).unwrap();
        let calls = Calls::open(store.path(), None, &metrics).unwrap();
        let found = calls.beginning.lock().unwrap().take().unwrap().found;
        assert_eq!(found, HashMap::from([(Owner(2), b"second".to_vec())]));
    }
}
