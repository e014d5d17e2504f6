//! The running server: a thread for each shard, and a small runtime for all that may wait.

mod backlog;
mod clock;
mod control;
mod dispatch;
mod dns;
mod ebb;
mod estates;
mod identifications;
mod journal;
pub mod keeper;
mod lookups;
mod mailbox;
mod media;
mod messages;
mod pace;
mod saver;
mod shard;
mod shards;
mod sockets;
pub mod tcp;
mod trains;
mod udp;
mod users;

use std::io;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use prometheus::Registry;
use tokio::net::TcpListener;
use tokio::runtime::{self, Runtime};
use tracing::info;

use crate::config::{Config, Listen, Source};
use crate::current::Current;
use crate::engine::{Now, Presence};
use crate::media::BadPrompt;
use crate::numbering::Identity;
use crate::observe::history::History;
use crate::observe::{Metrics, Observer, Records};
use crate::services::completion::Notice;
use crate::sip::Listener;
use crate::subscribers::Subscribers;
use crate::subscribers::self_service::SelfService;
use crate::trace::Tracer;
use crate::{admin, cluster, sh, store, tls, ut};
use control::{Control, Signals};
use lookups::Lookups;
use media::{Lifetimes, Media};
use shards::{Shards, Shared};

/// Files besides SIP connections: the store, name servers, the admin API and so on.
const OTHER_FILES: usize = lookups::MAX_RESOLVING + admin::MAX_CONNECTIONS + 384;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("cannot listen on {0}: {1}")]
    Listen(String, io::Error),
    #[error("cannot write call records in {}: {}", .0.display(), .1)]
    Records(PathBuf, io::Error),
    #[error(transparent)]
    Store(#[from] store::Error),
    #[error(transparent)]
    Cluster(#[from] cluster::StartError),
    #[error("media.prompts: {0}")]
    Prompt(#[from] BadPrompt),
    #[error("ut.tls: {0}")]
    UtCertificate(tls::Error),
    #[error(transparent)]
    Tls(#[from] tls::Error),
    #[error("cannot set up DNS: {0}")]
    Dns(#[from] hickory_resolver::net::NetError),
    #[error(transparent)]
    Metrics(#[from] prometheus::Error),
    #[error("cannot start: {0}")]
    System(#[from] io::Error),
    #[error("a SIP thread has failed; the log has the cause")]
    ShardFailed,
}

impl Error {
    pub fn is_address_in_use(&self) -> bool {
        matches!(self, Self::Listen(_, error) if error.kind() == io::ErrorKind::AddrInUse)
    }
}

/// Dropping it stops it, in the order of the fields: calls first, then their records.
pub struct Server {
    shards: Shards,
    _users: users::Users,
    _media: Media,
    pub listeners: Vec<Listener>,
    pub admin: SocketAddr,
    subscribers: Subscribers,
    control: Control,
    runtime: Runtime,
}

impl Server {
    pub fn start(config: &Config) -> Result<Self, Error> {
        let mut builder = runtime::Builder::new_multi_thread();
        let runtime = builder.worker_threads(2).thread_name("background").enable_all().build()?;
        let _within_runtime = runtime.enter();
        let hangup = Signals::catch_early()?;

        // Ports come first: a server that cannot have them must not touch the store.
        let streams = config.media.even_ports().count();
        let phones = config.ut.as_ref().map_or(0, |ut| 2 * ut.max_connections);
        sockets::allow_files(2 * config.tcp.max_connections + streams + phones + OTHER_FILES);
        let sockets = sockets::bind(&config.sip)?;
        let admin_socket =
            runtime.block_on(TcpListener::bind(config.admin.listen)).map_err(|error| {
                Error::Listen(format!("admin.listen {}", config.admin.listen), error)
            })?;
        let (mut listeners, admin) = (sockets.listeners, admin_socket.local_addr()?);
        listeners.iter_mut().for_each(|it| it.shared = config.cluster.address_for(it));
        let ut = config.ut.as_ref().map(|ut| runtime.block_on(ut::Ports::bind(ut)));
        let ut = ut.transpose().map_err(|(key, error)| Error::Listen(key, error))?;
        let ut_roots = ut.as_ref().map(|ut| ut.roots(&config.sip.advertised(listeners[0].bound)));

        let certificates = tls::Certificates::default();

        let registry = Registry::new();
        let metrics = Arc::new(Metrics::new(&registry)?);
        let observer = Observer::new(metrics.clone(), None, config.log.mask_numbers);
        let media = Media::start(&config.media, Lifetimes::of(&config.calls), &registry, observer)?;
        let mut settings = config.engine(listeners.clone());
        settings.services.completion.ut_root = ut_roots.as_ref().and_then(|it| it.last().cloned());
        let plan = Arc::new(settings.plan.clone());
        let (url, tls) = (config.store.redis.clone(), config.store.redis_tls.clone());
        let connecting = cluster::Redis::connect(url, tls, &config.store.redis_prefix, &registry);
        let redis = runtime.block_on(connecting)?;
        let parts = (sockets.shards.len(), config.sh.is_some());
        let tracer = Tracer::new(&config.trace, parts, &settings, &registry)?;
        let hss = config
            .sh
            .as_ref()
            .map(|sh| sh::Metrics::new(&registry).map(|it| (sh, it.with_tap(tracer.clone()))));
        let subscribers = Subscribers::start(hss.transpose()?, &config.store, redis.as_ref(), plan);
        let subscribers = runtime.block_on(subscribers)?;
        let clock = clock::Clock::start();
        let now = Arc::new(move || Now { moment: clock.now(), wall: jiff::Timestamp::now() });
        let users = users::Users::start(&config.store, redis.as_ref(), now.clone(), &runtime)?;
        let (presence, spending) = (users.presence.clone(), users.books.clone());
        let policy = Current::new(config.self_service.clone());
        let self_service = SelfService::new(subscribers.clone(), presence.clone(), policy.clone());
        settings.services.completion.secret = users.secret;
        let settings = Current::new(settings);
        let records = start_records(config, &metrics)?;
        let resolver = dns::Resolver::new(&config.dns, &config.sip.listen)?;
        let lookups = Lookups::new(
            runtime.handle().clone(),
            resolver,
            self_service.clone(),
            media.handle.clone(),
        );
        let mut control = Control {
            signals: Signals::new(hangup)?,
            config: Arc::new(config.clone()),
            settings: settings.clone(),
            admin: Current::new(config.admin.clone()),
            policy: policy.clone(),
            ut: Current::new(config.ut.clone().unwrap_or_default()),
            certificates: certificates.clone(),
            draining: Arc::default(),
            metrics: metrics.clone(),
            estates: None,
            source: None,
        };

        let directory = Arc::new(subscribers.clone());
        let live = admin::Live {
            settings: settings.clone(),
            subscribers: subscribers.clone(),
            policy,
            presence: presence.clone(),
            history: History::new(&registry),
            now,
        };
        runtime.spawn(live.history.clone().keep_up());
        if let Some(ut) = ut {
            let service = ut::Ut::new(
                control.ut.clone(),
                settings.clone(),
                self_service.clone(),
                presence.clone(),
                &registry,
            )?;
            ut.serve(service, &certificates).map_err(Error::UtCertificate)?;
        }
        let identified = Arc::new(store::Identifications::open(&config.store.path)?);
        let most = config.malicious_identification.max_records;
        let register = identifications::Register::start(identified.clone(), most, &registry)?;
        let journals = journal::Metrics::new(&registry)?;
        let registrations = config.store.redis.is_none().then(|| {
            journal::Registrations::open(&config.store.path, users.local.clone(), clock, &journals)
        });
        let estates = redis.zip(users.shared.clone()).map(|(redis, shared)| {
            let (records, gauges) = (records.clone(), metrics.clone());
            let checkpoints = config.calls.checkpoints;
            let parts = estates::Parts { redis, shared, clock, checkpoints, records, gauges };
            estates::Estates::new(parts, &config.cluster, &listeners, &registry)
        });
        let estates = estates.transpose()?;
        control.estates.clone_from(&estates);
        let keeper: Option<Arc<dyn keeper::Keeper>> = match config.calls.checkpoints {
            true if let Some(estates) = &estates => Some(estates.clone()),
            true => Some(Arc::new(journal::Calls::open(
                &config.store.path,
                records.clone(),
                &journals,
            )?)),
            false => None,
        };
        let shared = Shared {
            config,
            settings: settings.get(),
            clock,
            presence: presence.clone(),
            directory,
            lookups,
            tls: config.tls.as_ref().map(|it| tcp::Tls::new(it, &certificates)).transpose()?,
            metrics: &metrics,
            records,
            tracer: tracer.clone(),
            register: Arc::new(register),
            keeper,
            registrations: registrations.transpose()?.map(Arc::new),
            estates: estates.clone(),
        };
        let shards = Shards::start(&shared, sockets.shards)?;
        users.shared.iter().for_each(|shared| shared.tell_queues(shards.queues()));
        estates.iter().for_each(|estates| runtime.block_on(estates.start(shards.mailboxes())));
        let completions = admin::Completions {
            plan: subscribers.plan().clone(),
            presence: users.local.clone(),
            tell: shards.queues(),
        };
        let accounts = shards.messages();
        watch_profiles(&subscribers, completions.clone(), accounts.watcher());
        let messages = admin::Messages {
            plan: subscribers.plan().clone(),
            order: match estates.clone() {
                Some(estates) => {
                    Arc::new(move |user, summary, asker| estates.order(user, summary, asker))
                }
                None => Arc::new(move |user, summary, asker| accounts.order(user, summary, asker)),
            },
        };
        let port = config.admin.port(&certificates)?;
        runtime.spawn(certificates.watch());

        let stored = subscribers.count();
        let audit = admin::Audit::open(&config.store.path, &registry)?;
        let guard = admin::Guard::new(control.admin.clone(), audit);
        let ready = readiness(&subscribers, &control.draining);
        let cluster = estates.map(|estates| estates as Arc<dyn admin::Cluster>);
        let kept = admin::Kept { cluster, completions, spending, messages, identified, tracer };
        let router = admin::router(live, kept, guard, move || metrics.render(), ready);
        runtime.spawn(port.serve(admin_socket, router));

        let listen =
            |it: &Listener| Listen { transport: it.transport, address: it.bound }.to_string();
        info!(
            version = env!("CARGO_PKG_VERSION"),
            sip = listeners.iter().map(listen).collect::<Vec<_>>().join(" "),
            admin = format!("{}://{admin}", config.admin.scheme()),
            ut = ut_roots.map(|roots| roots.join(" ")),
            workers = config.sip.workers(),
            subscribers = stored,
            "listening"
        );
        Ok(Self {
            shards,
            _users: users,
            _media: media,
            listeners,
            admin,
            subscribers,
            control,
            runtime,
        })
    }

    /// Serves until a signal has stopped it and it has drained.
    pub fn run(mut self, source: Option<Source>) -> Result<(), Error> {
        self.control.source = source;
        let outcome = self.runtime.block_on(self.control.run(&self.shards));
        self.control.estates.iter().for_each(|estates| self.runtime.block_on(estates.stop()));
        self.runtime.block_on(self.subscribers.stop());
        drop(self);
        info!("stopped");
        outcome
    }
}

fn readiness(
    subscribers: &Subscribers,
    draining: &Arc<AtomicBool>,
) -> impl Fn() -> Result<String, String> + use<> {
    let (subscribers, draining) = (subscribers.clone(), draining.clone());
    move || {
        let leaving = draining.load(Ordering::Relaxed).then(|| "draining".into());
        leaving.or_else(|| subscribers.outage()).map_or(Ok("ready\n".into()), |why| Err(why + "\n"))
    }
}

/// A notice that overload costs only comes late: the queues read the profile before each recall.
fn watch_profiles(
    subscribers: &Subscribers,
    queues: admin::Completions,
    accounts: impl Fn(&Identity) + Send + Sync + 'static,
) {
    subscribers.watch(Arc::new(move |identity| {
        accounts(identity);
        if queues.presence.queues(identity).is_some() {
            (queues.tell)(Notice::Changed(identity.clone()));
        }
    }));
}

fn start_records(config: &Config, metrics: &Arc<Metrics>) -> Result<Option<Arc<Records>>, Error> {
    let folder = config.records_folder();
    let start = || Records::start(folder.clone(), &config.records, metrics).map(Arc::new);
    config.records.enabled.then(start).transpose().map_err(|error| Error::Records(folder, error))
}
