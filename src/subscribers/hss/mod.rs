//! Profiles in the HSS, behind a cache that notifications keep current and that outlasts an outage.

mod cache;
mod codec;
mod entry;
mod fetch;
mod lab;
mod links;
mod notifications;
mod part;
mod source;
#[cfg(test)]
mod tests;
mod throttle;
mod update;

use std::hash::RandomState;
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use tokio::runtime::Handle;
use tokio::sync::{Mutex, Semaphore};
use tokio::task::JoinSet;

use self::cache::{Activity, Cache, Cached, Progress};
use self::codec::Codec;
use self::entry::{Decoded, Lives};
pub use self::lab::Lab;
use self::part::{Part, PerPart, Value};
use self::source::Source;
use self::throttle::Throttle;
use super::{Answer, Applied, Backend, Edit, Error, Held, Watcher};
use crate::numbering::{Identity, Plan};
use crate::profile::{Documents, Lookup};
use crate::sh::{Client, Epoch, Metrics, Settings};

/// After a failed fetch, the subscriber's calls do not ask the HSS again for this long.
const RETRY_PAUSE: Duration = Duration::from_secs(1);
/// A refresh takes up to five requests, so this leaves the larger part of them to calls.
const IN_FLIGHT_PER_REFRESH: usize = 16;
/// The locks that the updates of all subscribers are spread over.
const TURNS: usize = 1024;

pub struct InHss {
    shared: Arc<Shared>,
    runtime: Handle,
    refreshes: Arc<Semaphore>,
    /// The connections and the upkeep, which end when this is dropped.
    _tasks: JoinSet<()>,
}

/// What the calls, the connections and the fetches all work on.
struct Shared {
    source: Source,
    codec: Codec,
    cache: Cache,
    plan: Arc<Plan>,
    lives: Lives,
    stale_wait: Duration,
    turns: Vec<Mutex<()>>,
    /// Held while links between numbers and their subscribers are changed.
    linking: Mutex<()>,
    hasher: RandomState,
    metrics: Metrics,
    read_warnings: Throttle,
    subscription_warnings: Throttle,
    watcher: OnceLock<Watcher>,
}

impl InHss {
    /// Gives the peers a moment to connect, so that the first calls are not refused for nothing.
    /// It does not fail: a server has to start while its HSS is down, too.
    pub async fn start(settings: &Settings, plan: Arc<Plan>, metrics: Metrics) -> Self {
        let client = Client::new(settings.clone(), metrics.clone());
        let shared = Arc::new(Shared {
            source: Source::new(client, settings, plan.clone()),
            codec: Codec::new(settings),
            cache: Cache::new(settings.cache_size.get(), metrics.cache_entries.clone()),
            plan,
            lives: Lives { short: settings.short_cache_life, long: settings.subscription },
            stale_wait: settings.stale_wait,
            turns: (0..TURNS).map(|_| Mutex::new(())).collect(),
            linking: Mutex::new(()),
            hasher: RandomState::new(),
            metrics,
            read_warnings: Throttle::default(),
            subscription_warnings: Throttle::default(),
            watcher: OnceLock::new(),
        });
        let mut tasks = JoinSet::new();
        for peer in 0..settings.peers.len() {
            tasks.spawn(shared.clone().listen_to(peer));
        }
        tasks.spawn(shared.clone().keep_up());
        tokio::time::timeout(settings.timeout, shared.source.client.peers.started()).await.ok();
        let refreshes = usize::from(settings.max_in_flight.get()).div_ceil(IN_FLIGHT_PER_REFRESH);
        let refreshes = Arc::new(Semaphore::new(refreshes));
        Self { shared, runtime: Handle::current(), refreshes, _tasks: tasks }
    }

    fn lookup_own(&self, identity: &Identity) -> Lookup {
        let found = self.shared.without_waiting(identity);
        found.map(|found| self.shared.count(found)).unwrap_or_else(|| {
            self.shared.metrics.cache_misses.inc();
            Lookup::Pending
        })
    }

    async fn fetch_own(&self, identity: &Identity) -> Lookup {
        let found = match self.shared.without_waiting(identity) {
            Some(found) => found,
            None => self.shared.wait_for_fetch(identity).await,
        };
        // The look-up that led here was counted as a miss.
        if let Found::Current(known @ Lookup::Known(_)) = found {
            known
        } else {
            self.shared.count(found)
        }
    }
}

impl Backend for InHss {
    fn lookup(&self, identity: &Identity) -> Lookup {
        let own = self.lookup_own(identity);
        match links::link(&own).map(|subscriber| self.lookup_own(subscriber)) {
            Some(linked) => links::followed(identity, own, linked),
            None => own,
        }
    }

    fn fetch<'a>(&'a self, identity: &'a Identity) -> Answer<'a, Lookup> {
        Box::pin(async {
            let own = self.fetch_own(identity).await;
            let Some(subscriber) = links::link(&own) else { return own };
            let linked = self.fetch_own(subscriber).await;
            links::followed(identity, own, linked)
        })
    }

    fn refresh(&self, identity: &Identity) {
        self.shared.cache.with(identity, |cached| {
            cached.last_used = Instant::now();
            cached.entry.doubt_all(cached.last_used);
        });
        // Reading now is only a head start for the first call, so a storm of registrations may
        // take a small share of the requests in flight and no more.
        let place = self.refreshes.clone().try_acquire_owned();
        if let Some(place) = place.ok().filter(|_| self.shared.is_connected()) {
            let (shared, identity) = (self.shared.clone(), identity.clone());
            self.runtime.spawn(async move {
                shared.fetch_to_the_end(&identity).await;
                drop(place);
            });
        }
    }

    fn read<'a>(&'a self, identity: &'a Identity) -> Answer<'a, Result<Held, Error>> {
        Box::pin(self.shared.holder(identity))
    }

    fn rehearse<'a>(
        &'a self,
        identity: &'a Identity,
        edit: Edit,
    ) -> Answer<'a, Result<Applied, Error>> {
        Box::pin(async move {
            let (holder, mut documents) = self.shared.holder(identity).await?;
            let tried = edit.apply(identity, &holder, &mut documents)?;
            self.shared.link_all(&tried, false).await?;
            Ok(tried)
        })
    }

    /// In a task of its own, so that the cache learns of a write even if its author stops waiting.
    fn update<'a>(
        &'a self,
        identity: &'a Identity,
        edit: Edit,
    ) -> Answer<'a, Result<Applied, Error>> {
        let update = self.runtime.spawn(self.shared.clone().update(identity.clone(), edit));
        let interrupted = |_| Error::Unavailable("the update was interrupted".into());
        Box::pin(async move { update.await.map_err(interrupted)? })
    }

    fn watch(&self, watcher: Watcher) {
        self.shared.watcher.get_or_init(|| watcher);
    }

    fn outage(&self) -> Option<String> {
        let causes = self.shared.source.client.peers.outage()?;
        Some(format!("no Sh peer is connected to reach the HSS ({causes})"))
    }

    fn stop(&self) -> Answer<'_, ()> {
        Box::pin(self.shared.source.client.peers.disconnect())
    }
}

enum Found {
    Current(Lookup),
    /// The HSS cannot confirm it now.
    Stale(Lookup),
}

impl Shared {
    /// `None` if it is worth waiting for the HSS.
    fn without_waiting(&self, identity: &Identity) -> Option<Found> {
        let now = Instant::now();
        let cached = self.cache.with(identity, |cached| {
            cached.last_used = now;
            let known = cached.entry.last_known();
            if cached.entry.is_current(self.epoch(), now) {
                return Some(Found::Current(known));
            }
            let in_vain = match cached.activity {
                Activity::Idle => false,
                Activity::Failed { at } => now < at + RETRY_PAUSE,
                Activity::Fetching { since, .. } => {
                    matches!(known, Lookup::Known(_)) && now >= since + self.stale_wait
                }
            };
            (in_vain || !self.is_connected()).then_some(Found::Stale(known))
        });
        cached.unwrap_or_else(|| {
            (!self.is_connected()).then(|| Found::Stale(self.new_entry(now).last_known()))
        })
    }

    /// Only a call that has no profile at all waits longer than `stale_wait`.
    async fn wait_for_fetch(self: &Arc<Self>, identity: &Identity) -> Found {
        let mut progress = self.start_fetch(identity);
        let look = || {
            self.cache.with(identity, |Cached { entry, .. }| match entry.last_known() {
                known if entry.is_current(self.epoch(), Instant::now()) => Found::Current(known),
                known => Found::Stale(known),
            })
        };
        if let Some(Found::Stale(Lookup::Unavailable)) = look() {
            progress.wait_for(|now| !matches!(now, Progress::Reading)).await.ok();
        }
        let done = progress.wait_for(|now| matches!(now, Progress::Done(_)));
        tokio::time::timeout(self.stale_wait, async { done.await.is_ok() }).await.ok();
        // A small cache may have dropped the subscriber already.
        look().unwrap_or_else(|| match &*progress.borrow() {
            Progress::Done(found) => Found::Current(found.clone()),
            _ => Found::Stale(Lookup::Unavailable),
        })
    }

    fn count(&self, found: Found) -> Lookup {
        let (counter, lookup) = match found {
            Found::Current(known @ Lookup::Known(_)) => (&self.metrics.cache_hits, known),
            Found::Stale(known @ Lookup::Known(_)) => (&self.metrics.stale_lookups, known),
            _ => (&self.metrics.unavailable_lookups, Lookup::Unavailable),
        };
        counter.inc();
        lookup
    }

    /// Changes a cached subscriber's data, and with it the profile that calls see.
    fn change<T>(&self, identity: &Identity, change: impl FnOnce(&mut Cached) -> T) -> Option<T> {
        let result = self.cache.reindexing(identity, |cached| {
            let result = change(cached);
            cached.entry.settle(|values| self.decode(identity, values));
            result
        });
        // Even if no value differs: a look-up after a notification may have had to wait for this.
        if let Some(watcher) = self.watcher.get() {
            watcher(identity);
        }
        result
    }

    fn decode(&self, identity: &Identity, values: &PerPart<Value>) -> Decoded {
        let decode = |documents: Documents| match documents.link(&self.plan) {
            Some(subscriber) => Ok(Decoded::Linked(Arc::new(subscriber))),
            None => Ok(Decoded::Sound(documents.read(&self.plan)?.map(Arc::new))),
        };
        match self.codec.documents(values).and_then(decode) {
            Ok(decoded) => decoded,
            Err(cause) => {
                let cause = cause.without_values();
                tracing::error!(subscriber = %identity.masked(), %cause, "corrupt profile in the HSS");
                self.metrics.corrupt_profiles.inc();
                Decoded::Corrupt
            }
        }
    }

    fn new_entry(&self, now: Instant) -> entry::Entry {
        entry::Entry::new(self.source.parts, self.lives, now)
    }

    fn epoch(&self) -> Epoch {
        self.source.client.peers.epoch()
    }

    fn is_connected(&self) -> bool {
        self.source.client.peers.is_connected()
    }
}
