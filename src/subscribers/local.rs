//! Profiles in the embedded store: all in memory for calls, and one thread that writes.

use std::hash::BuildHasher;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, OnceLock};
use std::thread::JoinHandle;

use dashmap::DashMap;
use foldhash::HashMap;
use foldhash::fast::{FixedState, RandomState};
use tokio::sync::{mpsc, oneshot};

use super::edit::taken;
use super::import::{Checker, Problem, Report, Row, Step};
use super::{Answer, Applied, Backend, Edit, Error, Held, Watcher};
use crate::numbering::{Identity, Plan};
use crate::profile::{
    BarringAction, CommonRules, Documents, Form, Lookup, Multiple, Profile, Subscriber,
};
use crate::store::{self, Store, Transaction};

/// Writes that wait together share one flush to disk, up to this many.
const GROUP: usize = 256;

/// Many shards keep the pause short when one of them grows.
pub(super) const SHARDS: usize = 1024;

const RECENT_PROFILES: usize = 1024;

/// A page ends early once its documents are this large.
pub(super) const PAGE_BYTES: usize = 4 << 20;

/// The profiles as calls see them. An MSP subscriber's is here under each of their numbers, though
/// it is stored only under the basic one. So the numbers cannot get out of step with it.
struct Profiles {
    /// `None` marks a corrupt profile.
    by_identity: DashMap<Identity, Option<Arc<Profile>>, RandomState>,
    further_numbers: AtomicUsize,
}

impl Profiles {
    /// Whom an identity is stored under.
    fn holder(&self, identity: &Identity) -> Identity {
        let found = self.by_identity.get(identity);
        let multiple = found.as_ref().and_then(|found| found.as_ref()?.multiple());
        multiple.and_then(Multiple::basic_number).unwrap_or(identity).clone()
    }

    fn insert(&self, holder: Identity, profile: Option<Arc<Profile>>) {
        let multiple = profile.as_ref().and_then(|profile| profile.multiple());
        for number in multiple.into_iter().flat_map(Multiple::further_numbers) {
            if self.by_identity.insert(number.clone(), profile.clone()).is_none() {
                self.further_numbers.fetch_add(1, Ordering::Relaxed);
            }
        }
        self.by_identity.insert(holder, profile);
    }

    fn free(&self, number: &Identity) {
        if self.by_identity.remove(number).is_some() {
            self.further_numbers.fetch_sub(1, Ordering::Relaxed);
        }
    }
}

pub struct Local {
    store: Arc<Store>,
    profiles: Arc<Profiles>,
    watcher: Arc<OnceLock<Watcher>>,
    jobs: mpsc::Sender<Job>,
    // Declared after `jobs`, whose end is what stops the thread.
    _writer: Joined,
}

pub struct Page {
    pub subscribers: Vec<(Identity, Documents)>,
    pub more: bool,
}

type Reply<T> = oneshot::Sender<Result<T, Error>>;

enum Job {
    Update(Update),
    Import { steps: mpsc::Receiver<Step<Prepared>>, dry_run: bool, reply: Reply<Report> },
}

/// A row, with what it makes of a subscriber who has no profile yet.
struct Prepared {
    row: Row,
    if_new: Edited,
}

type Edited = (Documents, Result<Applied, Error>);

fn edited(
    named: &Identity,
    (holder, mut documents): (&Identity, Documents),
    edit: &Edit,
) -> Edited {
    let outcome = edit.apply(named, holder, &mut documents);
    (documents, outcome)
}

/// Half of a first import's work needs nothing from the store, so it runs beside the writer.
fn prepare(mut steps: mpsc::Receiver<Step>, prepared: &mpsc::Sender<Step<Prepared>>) {
    let prepare = |row: Result<Row, Problem>| {
        let row = row?;
        let nothing = (&row.identity, Documents::none(Form::Json));
        Ok(Prepared { if_new: edited(&row.identity, nothing, &row.edit), row })
    };
    while let Some(step) = steps.blocking_recv() {
        let step = match step {
            Step::Rows(rows) => Step::Rows(rows.into_iter().map(prepare).collect()),
            Step::End => Step::End,
        };
        if prepared.blocking_send(step).is_err() {
            return;
        }
    }
}

struct Update {
    identity: Identity,
    edit: Edit,
    reply: Reply<Applied>,
}

/// Waits for the thread when dropped, so that the store is closed cleanly.
struct Joined(Option<JoinHandle<()>>);

impl Drop for Joined {
    fn drop(&mut self) {
        let _ = self.0.take().map(JoinHandle::join);
    }
}

impl Local {
    pub fn open(settings: &store::Settings, plan: &Plan) -> Result<Self, store::Error> {
        let store = Arc::new(Store::open(&settings.path)?);
        let by_identity = DashMap::with_hasher_and_shard_amount(RandomState::default(), SHARDS);
        let profiles = Arc::new(Profiles { by_identity, further_numbers: AtomicUsize::new(0) });
        let mut recent = Recent::default();
        store.scan(None, |identity, documents| {
            let profile = documents.read(plan).unwrap_or_else(|cause| {
                let cause = cause.without_values();
                tracing::error!(subscriber = %identity.masked(), %cause, "corrupt profile");
                None
            });
            profiles.insert(identity, profile.map(|it| recent.share(&documents, Arc::new(it))));
            true
        })?;
        let (jobs, queue) = mpsc::channel(GROUP);
        let watcher = Arc::<OnceLock<Watcher>>::default();
        let writer = Writer {
            store: store.clone(),
            profiles: profiles.clone(),
            watcher: watcher.clone(),
            recent,
        };
        let thread = std::thread::Builder::new().name("store".into()).spawn(|| writer.run(queue));
        let thread = thread.map_err(|error| store::Error::Failed(error.into()))?;
        Ok(Self { store, profiles, watcher, jobs, _writer: Joined(Some(thread)) })
    }

    async fn page(&self, after: Option<Identity>, limit: usize) -> Result<Page, Error> {
        self.with_store(move |store| {
            let (mut page, mut bytes) = (Page { subscribers: Vec::new(), more: false }, 0);
            store.scan(after.as_ref(), |identity, documents| {
                page.more = page.subscribers.len() == limit || bytes > PAGE_BYTES;
                if !page.more {
                    bytes += documents.standard.as_ref().map_or(0, String::len);
                    page.subscribers.push((identity, documents));
                }
                !page.more
            })?;
            Ok(page)
        })
        .await
    }

    pub(super) async fn import(
        &self,
        steps: mpsc::Receiver<Step>,
        dry_run: bool,
    ) -> Result<Report, Error> {
        let (prepared, queue) = mpsc::channel(2);
        tokio::task::spawn_blocking(move || prepare(steps, &prepared));
        self.ask(|reply| Job::Import { steps: queue, dry_run, reply }).await
    }

    async fn ask<T>(&self, job: impl FnOnce(Reply<T>) -> Job) -> Result<T, Error> {
        let (reply, answer) = oneshot::channel();
        self.jobs.send(job(reply)).await.map_err(|_| internal_error())?;
        answer.await.map_err(|_| internal_error())?
    }

    async fn with_store<T: Send + 'static>(
        &self,
        read: impl FnOnce(&Store) -> Result<T, store::Error> + Send + 'static,
    ) -> Result<T, Error> {
        let store = self.store.clone();
        Ok(tokio::task::spawn_blocking(move || read(&store))
            .await
            .map_err(|_| internal_error())??)
    }
}

fn internal_error() -> Error {
    Error::Unavailable("the store met an internal error; see the server's log".into())
}

impl Backend for Local {
    fn lookup(&self, identity: &Identity) -> Lookup {
        match self.profiles.by_identity.get(identity).map(|entry| entry.clone()) {
            Some(None) => Lookup::Unavailable,
            found => {
                Lookup::Known(Subscriber { profile: found.flatten(), ..Subscriber::default() })
            }
        }
    }

    fn fetch<'a>(&'a self, identity: &'a Identity) -> Answer<'a, Lookup> {
        Box::pin(async { self.lookup(identity) })
    }

    fn read<'a>(&'a self, identity: &'a Identity) -> Answer<'a, Result<Held, Error>> {
        let holder = self.profiles.holder(identity);
        Box::pin(self.with_store(move |store| Ok((holder.clone(), store.get(&holder)?))))
    }

    fn update<'a>(
        &'a self,
        identity: &'a Identity,
        edit: Edit,
    ) -> Answer<'a, Result<Applied, Error>> {
        Box::pin(self.ask(|reply| Job::Update(Update { identity: identity.clone(), edit, reply })))
    }

    fn watch(&self, watcher: Watcher) {
        self.watcher.get_or_init(|| watcher);
    }

    fn local(&self) -> Option<&Local> {
        Some(self)
    }

    fn list(&self, after: Option<Identity>, limit: usize) -> Answer<'_, Result<Page, Error>> {
        Box::pin(self.page(after, limit))
    }

    fn count(&self) -> Option<usize> {
        let further = self.profiles.further_numbers.load(Ordering::Relaxed);
        Some(self.profiles.by_identity.len().saturating_sub(further))
    }
}

/// Lets subscribers with the same profile share one copy. A full index would cost those with a
/// profile of their own more than it saves, so this remembers one profile for each hash.
pub(super) struct Recent {
    profiles: Vec<Option<Arc<Profile>>>,
    barring: CommonRules<BarringAction>,
}

impl Default for Recent {
    fn default() -> Self {
        Self { profiles: vec![None; RECENT_PROFILES], barring: CommonRules::default() }
    }
}

impl Recent {
    pub fn share(&mut self, documents: &Documents, mut profile: Arc<Profile>) -> Arc<Profile> {
        if let Some(own) = Arc::get_mut(&mut profile) {
            self.barring.share(&mut own.incoming_barring.rules);
            self.barring.share(&mut own.outgoing_barring.rules);
        }
        let hash = FixedState::default().hash_one((&documents.standard, &documents.extension));
        match &mut self.profiles[hash as usize % RECENT_PROFILES] {
            Some(known) if *known == profile => known.clone(),
            slot => slot.insert(profile).clone(),
        }
    }
}

struct Writer {
    store: Arc<Store>,
    profiles: Arc<Profiles>,
    watcher: Arc<OnceLock<Watcher>>,
    recent: Recent,
}

impl Writer {
    fn run(mut self, mut queue: mpsc::Receiver<Job>) {
        let mut jobs = Vec::new();
        while queue.blocking_recv_many(&mut jobs, GROUP) > 0 {
            // A panic aborts its transaction and drops its replies, which their askers report.
            let _ = catch_unwind(AssertUnwindSafe(|| self.work(std::mem::take(&mut jobs))));
        }
    }

    fn work(&mut self, jobs: Vec<Job>) {
        let mut updates = Vec::new();
        for job in jobs {
            match job {
                Job::Update(update) => updates.push(update),
                Job::Import { steps, dry_run, reply } => {
                    self.update(std::mem::take(&mut updates));
                    let _ = reply.send(self.import(steps, dry_run));
                }
            }
        }
        self.update(updates);
    }

    fn update(&mut self, updates: Vec<Update>) {
        let mut outcomes = Vec::new();
        let committed = self.store.transact(|transaction| {
            let mut batch = Batch::new(transaction, &self.profiles, &mut self.recent);
            for Update { identity, edit, .. } in &updates {
                let holder = batch.holder(identity);
                let edited = edited(identity, (&holder, batch.transaction.get(&holder)?), edit);
                outcomes.push(batch.put(&holder, edited)?.map(|applied| (holder, applied)));
            }
            Ok(outcomes.iter().any(Result::is_ok))
        });
        if let Err(cause) = committed {
            tracing::error!(%cause, "cannot write to the store");
            outcomes = vec![Err(cause.into()); updates.len()];
        }
        for (update, outcome) in updates.into_iter().zip(outcomes) {
            if let Ok((holder, applied)) = &outcome {
                self.publish(holder, applied.profile.clone(), &applied.freed);
            }
            let _ = update.reply.send(outcome.map(|(_, applied)| applied));
        }
    }

    /// One transaction for all rows, kept only if every one is good and the last has come.
    fn import(
        &mut self,
        mut steps: mpsc::Receiver<Step<Prepared>>,
        dry_run: bool,
    ) -> Result<Report, Error> {
        let (mut checker, mut staged, mut keep) = (Checker::default(), Vec::new(), false);
        self.store.transact(|transaction| {
            let mut batch = Batch::new(transaction, &self.profiles, &mut self.recent);
            while let Some(step) = steps.blocking_recv() {
                let Step::Rows(rows) = step else {
                    keep = !dry_run && checker.is_clean();
                    break;
                };
                for row in rows {
                    let admitted = checker.admit(row, |prepared| &prepared.row);
                    let Some(Prepared { row, if_new }) = admitted else { continue };
                    let holder = batch.holder(&row.identity);
                    let edited = match batch.transaction.get(&holder)? {
                        stored if stored.is_empty() => if_new,
                        stored => edited(&row.identity, (&holder, stored), &row.edit),
                    };
                    if let Some(applied) = checker.record(row.line, batch.put(&holder, edited)?) {
                        staged.push((holder, applied.profile, applied.freed.into_boxed_slice()));
                    }
                }
            }
            Ok(keep)
        })?;
        let applied = if keep { staged.len() } else { 0 };
        let report = checker.finish(applied);
        for (holder, profile, freed) in staged.into_iter().take(applied) {
            self.publish(&holder, profile, &freed);
        }
        Ok(report)
    }

    fn publish(&self, holder: &Identity, profile: Option<Arc<Profile>>, freed: &[Identity]) {
        if profile.is_some() {
            self.profiles.insert(holder.clone(), profile);
        } else {
            self.profiles.by_identity.remove(holder);
        }
        freed.iter().for_each(|number| self.profiles.free(number));
        if let Some(watcher) = self.watcher.get() {
            watcher(holder);
        }
    }
}

/// A transaction, and where the further numbers will lead once it is kept.
struct Batch<'a, 't> {
    transaction: &'a mut Transaction<'t>,
    profiles: &'a Profiles,
    recent: &'a mut Recent,
    /// To their holder, or to themselves if they have been freed.
    moved: HashMap<Identity, Identity>,
}

impl<'a, 't> Batch<'a, 't> {
    fn new(
        transaction: &'a mut Transaction<'t>,
        profiles: &'a Profiles,
        recent: &'a mut Recent,
    ) -> Self {
        Self { transaction, profiles, recent, moved: HashMap::default() }
    }

    fn holder(&self, identity: &Identity) -> Identity {
        self.moved.get(identity).cloned().unwrap_or_else(|| self.profiles.holder(identity))
    }

    /// The outer error is the store's and ends the transaction; the inner one is only this edit's.
    fn put(
        &mut self,
        holder: &Identity,
        (documents, outcome): Edited,
    ) -> Result<Result<Applied, Error>, store::Error> {
        let Ok(mut applied) = outcome else { return Ok(outcome) };
        for number in applied.numbers() {
            let present = self.holder(number);
            if present != *holder && !self.transaction.get(&present)?.is_empty() {
                return Ok(Err(taken(number, &present)));
            }
        }
        self.transaction.put(holder, &documents)?;
        self.moved.extend(applied.numbers().map(|number| (number.clone(), holder.clone())));
        self.moved.extend(applied.freed.iter().map(|number| (number.clone(), number.clone())));
        applied.profile = applied.profile.map(|profile| self.recent.share(&documents, profile));
        Ok(Ok(applied))
    }
}
