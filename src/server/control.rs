//! What the signals do: SIGHUP reloads, and SIGTERM or SIGINT drains. See docs/signals.md.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::time::sleep;
use tracing::{error, info, warn};

use super::Error;
use super::dispatch::Letter;
use super::shards::Shards;
use crate::admin::Token;
use crate::config::{Changes, Config, Source};
use crate::current::Current;
use crate::engine::{self, Input};
use crate::observe::{Metrics, Reload, log};
use crate::subscribers::self_service;
use crate::tls::Certificates;
use crate::ut;

const LOOK_EVERY: Duration = Duration::from_millis(10);

pub struct Signals {
    terminate: Signal,
    interrupt: Signal,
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
        Ok(Self { terminate: signal(terminate)?, interrupt: signal(interrupt)?, hangup })
    }
}

/// All that a signal can change, besides the shards.
pub struct Control {
    pub signals: Signals,
    pub config: Arc<Config>,
    pub settings: Current<engine::Settings>,
    pub token: Current<Option<Token>>,
    pub policy: Current<self_service::Settings>,
    pub ut: Current<ut::Settings>,
    pub certificates: Certificates,
    pub draining: Arc<AtomicBool>,
    pub metrics: Arc<Metrics>,
    /// Without one, SIGHUP stops the server too.
    pub source: Option<Source>,
}

impl Control {
    pub async fn run(&mut self, shards: &Shards) -> Result<(), Error> {
        self.serve_until(shards, std::future::pending()).await?;

        let (metrics, limit) = (self.metrics.clone(), self.config.sip.drain_limit);
        shards.tell_all(|| Letter::Input(Input::Drain));
        self.draining.store(true, Ordering::Relaxed);
        info!(calls = metrics.calls_active(), limit = %humantime::format_duration(limit), "draining");
        let start = Instant::now();
        self.serve_until(shards, calls_ended(&metrics, || start.elapsed() >= limit)).await?;

        shards.tell_all(|| Letter::Input(Input::EndCalls));
        if metrics.calls_active() > 0 {
            warn!(calls = metrics.calls_active(), "ending the calls that are left");
        }
        // Time for a BYE to be repeated twice. A peer that is still silent is not waited for.
        let patience = 4 * self.config.sip.t1;
        let mut progress = (metrics.legs_ended(), Instant::now());
        let is_stuck = || {
            if progress.0 != metrics.legs_ended() {
                progress = (metrics.legs_ended(), Instant::now());
            }
            progress.1.elapsed() >= patience
        };
        self.serve_until(shards, calls_ended(&metrics, is_stuck)).await
    }

    /// Or until a signal to stop.
    async fn serve_until(
        &mut self,
        shards: &Shards,
        end: impl Future<Output = ()>,
    ) -> Result<(), Error> {
        tokio::pin!(end);
        loop {
            tokio::select! {
                () = &mut end => return Ok(()),
                _ = self.signals.terminate.recv() => return Ok(()),
                _ = self.signals.interrupt.recv() => return Ok(()),
                () = shards.failure() => return Err(Error::ShardFailed),
                _ = self.signals.hangup.recv() => {}
            }
            let Some(source) = &mut self.source else { return Ok(()) };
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
        self.token.set(self.config.admin.token.clone());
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

async fn calls_ended(metrics: &Metrics, mut give_up: impl FnMut() -> bool) {
    while metrics.calls_active() > 0 && !give_up() {
        sleep(LOOK_EVERY).await;
    }
}
