//! What the signals do: SIGHUP reloads, SIGTERM or SIGINT drains, and SIGUSR2 stops without
//! that wait. See docs/signals.md.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use futures_util::future::OptionFuture;
use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::time::sleep;
use tracing::{error, info, warn};

use super::Error;
use super::dispatch::Letter;
use super::estates::Estates;
use super::shards::Shards;
use crate::call::AtStop;
use crate::config::{Changes, Config, Source};
use crate::current::Current;
use crate::engine::{self, Input};
use crate::observe::{Metrics, Reload, log};
use crate::subscribers::self_service;
use crate::tls::Certificates;
use crate::{admin, ut};

const LOOK_EVERY: Duration = Duration::from_millis(10);

pub struct Signals {
    terminate: Signal,
    interrupt: Signal,
    restart: Signal,
    hangup: Signal,
}

impl Signals {
    /// SIGHUP would otherwise end a server that is still loading, and SIGXFSZ one whose file has
    /// reached the size limit. Caught and never read, the latter only makes that write fail.
    pub fn catch_early() -> io::Result<Signal> {
        drop(signal(SignalKind::from_raw(libc::SIGXFSZ))?);
        signal(SignalKind::hangup())
    }

    pub fn new(hangup: Signal) -> io::Result<Self> {
        let (terminate, interrupt) = (SignalKind::terminate(), SignalKind::interrupt());
        let restart = signal(SignalKind::user_defined2())?;
        Ok(Self { terminate: signal(terminate)?, interrupt: signal(interrupt)?, restart, hangup })
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Haste {
    Usual,
    /// Another process is about to take up the calls, so there is no need to wait for their end.
    Restart,
    /// The same by `mmtel drain`, after which the process stays.
    Command,
}

/// All that a signal can change, besides the shards.
pub struct Control {
    pub signals: Signals,
    pub config: Arc<Config>,
    pub settings: Current<engine::Settings>,
    pub admin: Current<admin::Settings>,
    pub policy: Current<self_service::Settings>,
    pub ut: Current<ut::Settings>,
    pub certificates: Certificates,
    pub draining: Arc<AtomicBool>,
    pub metrics: Arc<Metrics>,
    /// In a cluster.
    pub estates: Option<Arc<Estates>>,
    /// Without one, SIGHUP stops the server too.
    pub source: Option<Source>,
}

impl Control {
    pub async fn run(&mut self, shards: &Shards) -> Result<(), Error> {
        let haste = self.serve_until(shards, std::future::pending()).await?;
        let is_signalled = self.drain(shards, haste).await?;
        if let Some(estates) = self.estates.clone().filter(|_| !is_signalled) {
            let forward = async {
                estates.hand_over().await;
                std::future::pending().await
            };
            self.serve_until(shards, forward).await?;
        }
        Ok(())
    }

    /// Returns whether a signal has come, so that the process is to end.
    async fn drain(&mut self, shards: &Shards, haste: Option<Haste>) -> Result<bool, Error> {
        let metrics = self.metrics.clone();
        let wants_calls = haste != Some(Haste::Usual) || self.config.calls.at_stop == AtStop::Keep;
        // Without a keeper, haste would only cut calls. In a cluster, nobody waits for this node.
        let is_quick =
            haste == Some(Haste::Restart) && shards.can_keep_calls() && self.estates.is_none();
        let limit = if is_quick { Duration::ZERO } else { self.config.sip.drain_limit };
        shards.tell_all(|| Letter::Input(Input::Drain));
        self.draining.store(true, Ordering::Relaxed);
        info!(calls = metrics.calls_active(), limit = %humantime::format_duration(limit), "draining");
        let (start, estates) = (Instant::now(), self.estates.clone());
        let drained = async {
            if let Some(estates) = &estates {
                estates.begin_drain().await;
            }
            let can_hand_over = || estates.is_some() && wants_calls && shards.can_keep_calls();
            let left =
                || if can_hand_over() { metrics.calls_unsettled() } else { metrics.calls_active() };
            until(|| left() == 0 || start.elapsed() >= limit).await
        };
        let second = self.serve_until(shards, drained).await?;

        // A process that stays can wait for Redis to return.
        let can_wait = haste == Some(Haste::Command) && second.is_none();
        let keep = (wants_calls || second == Some(Haste::Restart))
            && (shards.can_keep_calls() || can_wait && self.config.calls.checkpoints);
        shards.tell_all(|| Letter::Input(Input::EndCalls { keep }));
        match metrics.calls_active() {
            0 => {}
            calls if keep && estates.is_some() => {
                info!(calls, "handing the established calls over")
            }
            calls if keep => info!(calls, "leaving the established calls for the next start"),
            calls => warn!(calls, "ending the calls that are left"),
        }
        // Time for a BYE to be repeated twice. A peer that is still silent is not waited for.
        let patience = 4 * self.config.sip.t1;
        let mut fewest = (i64::MAX, Instant::now());
        let settled = until(|| {
            if metrics.calls_unsettled() < fewest.0 {
                fewest = (metrics.calls_unsettled(), Instant::now());
            }
            fewest.0 == 0 || fewest.1.elapsed() >= patience
        });
        let third = self.serve_until(shards, settled).await?;
        Ok(haste != Some(Haste::Command) || second.or(third).is_some())
    }

    /// Or until a signal to stop, or the first command to drain.
    async fn serve_until(
        &mut self,
        shards: &Shards,
        end: impl Future<Output = ()>,
    ) -> Result<Option<Haste>, Error> {
        tokio::pin!(end);
        let estates = self.estates.clone().filter(|_| !self.draining.load(Ordering::Relaxed));
        loop {
            let command = OptionFuture::from(estates.as_ref().map(|it| it.drain.notified()));
            tokio::select! {
                Some(()) = command => return Ok(Some(Haste::Command)),
                () = &mut end => return Ok(None),
                _ = self.signals.terminate.recv() => return Ok(Some(Haste::Usual)),
                _ = self.signals.interrupt.recv() => return Ok(Some(Haste::Usual)),
                _ = self.signals.restart.recv() => return Ok(Some(Haste::Restart)),
                () = shards.failure() => return Err(Error::ShardFailed),
                _ = self.signals.hangup.recv() => {}
            }
            let Some(source) = &mut self.source else { return Ok(Some(Haste::Usual)) };
            self.certificates.renew();
            match source.reload() {
                Ok((config, changes)) => self.apply(shards, config, &changes),
                Err(error) => {
                    self.metrics.reloaded(Reload::Refused);
                    error!(%error, "the settings in force are kept");
                }
            }
        }
    }

    fn apply(&mut self, shards: &Shards, config: Config, changes: &Changes) {
        self.config = Arc::new(config);
        let old = self.settings.get();
        let mut settings = self.config.engine(old.sip.listeners.clone());
        settings.services.completion.secret = old.services.completion.secret;
        settings.services.completion.ut_root = old.services.completion.ut_root.clone();
        self.settings.set(settings);
        self.admin.set(self.config.admin.clone());
        self.policy.set(self.config.self_service.clone());
        self.ut.set(self.config.ut.clone().unwrap_or_default());
        log::configure(&self.config.log);
        shards.tell_all(|| Letter::Configure(self.config.clone(), self.settings.get()));
        self.metrics.reloaded(Reload::Applied);
        info!(changed = changes.applied.join(" "), "settings reloaded");
        if !changes.need_restart.is_empty() {
            warn!(keys = changes.need_restart.join(" "), "these changes need a restart");
        }
    }
}

async fn until(mut is_done: impl FnMut() -> bool) {
    while !is_done() {
        sleep(LOOK_EVERY).await;
    }
}
