//! Starts and stops the threads of the shards.

use std::fs::File;
use std::io::{self, Read};
use std::panic::{self, AssertUnwindSafe};
use std::sync::Arc;
use std::thread::{self, JoinHandle};

use mio::{Poll, Waker};
use tokio::sync::Notify;

use super::Error;
use super::backlog::Backlog;
use super::clock::Clock;
use super::dispatch::{Dispatch, Letter, Mailboxes};
use super::estates::{Estates, Link};
use super::identifications::Register;
use super::journal::Registrations;
use super::keeper::{Keeper, Orders};
use super::lookups::Lookups;
use super::mailbox::Mailbox;
use super::messages::Messages;
use super::pace::Pace;
use super::saver::Saver;
use super::shard::{Admission, MAILBOX, Shard};
use super::sockets::Bound;
use super::tcp::{Connections, Limits, Tls};
use crate::config::Config;
use crate::engine::{self, Directory, Engine, Input, Presence, QUEUE_SHARD};
use crate::observe::{Metrics, Observer, Records};
use crate::services::completion::Notice;
use crate::store::{self, Shelf};
use crate::trace::{Recorder, Tracer};

/// What all shards have in common.
pub struct Shared<'a> {
    pub config: &'a Config,
    pub settings: Arc<engine::Settings>,
    pub clock: Clock,
    pub presence: Arc<dyn Presence>,
    pub directory: Arc<dyn Directory>,
    pub lookups: Lookups,
    pub tls: Option<Tls>,
    pub metrics: &'a Arc<Metrics>,
    pub tracer: Arc<Tracer>,
    /// Flushed when the last shard lets go of it.
    pub records: Option<Arc<Records>>,
    /// Likewise.
    pub register: Arc<Register>,
    /// Unless checkpoints are off.
    pub keeper: Option<Arc<dyn Keeper>>,
    /// Unless a cluster keeps them.
    pub registrations: Option<Arc<Registrations>>,
    /// In a cluster.
    pub estates: Option<Arc<Estates>>,
}

pub struct Shards {
    mailboxes: Mailboxes,
    threads: Vec<JoinHandle<()>>,
    ended: Arc<Notify>,
    /// Set with the first shard.
    messages: Option<Messages>,
    keeper: Option<Arc<dyn Keeper>>,
}

impl Shards {
    pub fn start(shared: &Shared<'_>, sockets: Vec<Vec<Bound>>) -> Result<Self, Error> {
        let Shared {
            config,
            settings,
            clock,
            presence,
            directory,
            lookups,
            tls,
            metrics,
            records,
            ..
        } = shared;
        let count = sockets.len();
        let polls = (0..count).map(|_| Poll::new()).collect::<io::Result<Vec<_>>>()?;
        let mailbox =
            |poll: &Poll| Ok(Arc::new(Mailbox::new(Waker::new(poll.registry(), MAILBOX)?)));
        let mailboxes = polls.iter().map(mailbox).collect::<io::Result<Mailboxes>>()?;
        let mut shards = Self {
            mailboxes,
            threads: Vec::new(),
            ended: Arc::default(),
            messages: None,
            keeper: shared.keeper.clone(),
        };
        let (limits, listeners) = (Arc::new(Limits::new(&config.tcp)), &settings.sip.listeners);

        let (laggards, mut ready) = (Arc::default(), Vec::new());
        for (index, (poll, sockets)) in polls.into_iter().zip(sockets).enumerate() {
            let place = engine::Shard { index, count };
            let mut engine =
                Engine::new(settings.clone(), place, seed()?, directory.clone(), presence.clone());
            let mut observer =
                Observer::new(Arc::clone(metrics), records.clone(), config.log.mask_numbers);
            let recorder = observer.recorder.insert(Recorder::new(shared.tracer.clone(), index));
            engine.reports_beginnings = recorder.keeps_calls();
            let mailboxes = shards.mailboxes.clone();
            let mut dispatch = Dispatch::new(
                index,
                engine,
                listeners.len(),
                lookups.clone(),
                mailboxes,
                observer,
                shared.register.clone(),
            );
            dispatch.keeper.clone_from(&shared.keeper);
            dispatch.registrations.clone_from(&shared.registrations);
            dispatch.link = shared.estates.clone().map(Link::new);
            if index == QUEUE_SHARD && shared.estates.is_some() {
                shards.messages = Some(Messages::new(&dispatch, shards.mailboxes[index].clone()));
            } else if index == QUEUE_SHARD {
                let (folder, unsaved) = (&config.store.path, metrics.requests_unsaved.clone());
                let file = Arc::new(Shelf::open(folder, store::COMPLETIONS)?);
                let saver = Saver::start(file.clone(), unsaved, drop)?;
                dispatch.restore(&file, saver, *clock)?;
                let (own, unsaved) =
                    (shards.mailboxes[index].clone(), metrics.messages_unsaved.clone());
                shards.messages = Some(Messages::restore(&mut dispatch, own, folder, unsaved)?);
                dispatch.publish_load(0);
            }
            let connections = Connections::new(
                config.tcp.clone(),
                tls.clone(),
                limits.clone(),
                listeners.clone(),
                poll.registry().try_clone()?,
            );
            let admission = Admission { trusted: settings.trusted.clone(), limits: limits.clone() };
            ready.push(Shard::new(
                poll,
                *clock,
                sockets,
                connections,
                admission,
                dispatch,
                Backlog::new(Arc::clone(&laggards)),
            )?);
        }
        // No shard reads SIP before all calls are back, and with them who is busy.
        shared.keeper.iter().for_each(|keeper| keeper.begin(shards.orders()));
        ready.iter_mut().for_each(Shard::prepare);
        for (index, shard) in ready.into_iter().enumerate() {
            shards.spawn(index, shard, Pace::new(config.sip.batch_interval))?;
        }
        Ok(shards)
    }

    fn spawn(&mut self, index: usize, shard: Shard, pace: Pace) -> io::Result<()> {
        let ended = self.ended.clone();
        let run = move || {
            // The engine contains a panic in a call. One out here would leave this shard's share
            // of the calls unanswered for good, so the whole server stops and can be restarted.
            if let Ok(Err(error)) = panic::catch_unwind(AssertUnwindSafe(|| shard.run(pace))) {
                tracing::error!(%error, "cannot wait for sockets");
            }
            ended.notify_one();
        };
        self.threads.push(thread::Builder::new().name(format!("sip-{index}")).spawn(run)?);
        Ok(())
    }

    /// A way to tell the completion queues something; false if their shard is too far behind.
    pub fn queues(&self) -> Arc<dyn Fn(Notice) -> bool + Send + Sync> {
        let mailbox = self.mailboxes[QUEUE_SHARD].clone();
        Arc::new(move |notice| {
            let mut letters = vec![Letter::Input(Input::Notice(notice))];
            mailbox.offer(&mut letters);
            letters.is_empty()
        })
    }

    pub fn orders(&self) -> Orders {
        Orders(self.mailboxes.clone())
    }

    /// Whether calls that are left at a stop would be found again.
    pub fn can_keep_calls(&self) -> bool {
        self.keeper.as_ref().is_some_and(|keeper| keeper.is_sound())
    }

    pub fn mailboxes(&self) -> Mailboxes {
        self.mailboxes.clone()
    }

    pub fn messages(&self) -> Messages {
        self.messages.clone().expect("there is at least one shard")
    }

    pub fn tell_all(&self, letter: impl Fn() -> Letter) {
        self.mailboxes.iter().for_each(|mailbox| mailbox.deliver(letter()));
    }

    /// Completes if a shard ends without having been told to.
    pub async fn failure(&self) {
        self.ended.notified().await;
    }
}

impl Drop for Shards {
    fn drop(&mut self) {
        self.tell_all(|| Letter::Stop);
        self.threads.drain(..).for_each(|thread| _ = thread.join());
    }
}

/// A new secret, such as the one behind a shard's tags and branches.
pub fn seed() -> io::Result<u128> {
    let mut bytes = [0; 16];
    File::open("/dev/urandom")?.read_exact(&mut bytes)?;
    Ok(u128::from_ne_bytes(bytes))
}
