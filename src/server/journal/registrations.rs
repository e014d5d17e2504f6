//! The registrations of one node. A frame is a run of them, each after its length.

use std::io;
use std::path::Path;
use std::sync::{Arc, mpsc};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use jiff::Timestamp;
use tracing::warn;

use super::Metrics;
use super::scribe::{Frame, Scribe, Source, Tray};
use crate::engine::Presence;
use crate::engine::checkpoint::GATHERING;
use crate::numbering::Identity;
use crate::presence::Local;
use crate::server::clock::Clock;
use crate::services::Registration;
use crate::store::Journal;

const NAME: &str = "registrations";
/// A rewrite takes this many at a time: ten million in under a minute.
const SWEEP: usize = 4096;
const SWEEP_PACE: Duration = Duration::from_millis(20);

/// Dropping it writes what is waiting.
pub struct Registrations {
    news: mpsc::Sender<News>,
    gatherer: Option<JoinHandle<()>>,
    _scribe: Scribe<Gathered>,
}

enum News {
    Changed(Identity),
    RepeatAll(u64),
    Stop,
}

#[derive(Default)]
struct Gathered {
    bytes: Vec<u8>,
    entries: usize,
    completes: Option<u64>,
}

impl Registrations {
    /// Gives `presence` the registrations from before the restart.
    pub fn open(
        store: &Path,
        presence: Arc<Local>,
        clock: Clock,
        metrics: &Metrics,
    ) -> io::Result<Self> {
        let (now, wall, mut unreadable) = (clock.now(), Timestamp::now(), 0);
        let (journal, flawed) = Journal::open(store, NAME, |frame| {
            for value in values(frame) {
                match Registration::restore(value, now, wall) {
                    Some(registration) => _ = presence.register(registration, now),
                    None => unreadable += 1,
                }
            }
        });
        // It may have been renewed while we were away, so we no longer know.
        presence.forget_registrations(|it| !it.ended && !it.is_live(now));
        if unreadable > 0 {
            warn!(
                unreadable,
                "stored registrations have another format, and wait for their renewal"
            );
        }
        metrics.flawed.with_label_values(&[NAME]).set(flawed as i64);
        let (news, heard) = mpsc::channel();
        let source = news.clone();
        let scribe = Scribe::start((NAME, journal), metrics, || Some(source))?;
        let tray = scribe.tray.clone();
        let gather = move || gather(&heard, &presence, clock, &tray);
        let gatherer = Some(thread::Builder::new().name("journal".into()).spawn(gather)?);
        Ok(Self { news, gatherer, _scribe: scribe })
    }

    /// The user's registration has changed.
    pub fn note(&self, user: &Identity) {
        _ = self.news.send(News::Changed(user.clone()));
    }
}

impl Drop for Registrations {
    fn drop(&mut self) {
        _ = self.news.send(News::Stop);
        self.gatherer.iter().for_each(|gatherer| gatherer.thread().unpark());
        _ = self.gatherer.take().map(JoinHandle::join);
    }
}

fn values(mut frame: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(move || {
        let length = u32::from_le_bytes(frame.split_off(..4)?.try_into().ok()?);
        frame.split_off(..length as usize)
    })
}

/// Each registration is read as it is written, so a later frame never has an older one.
fn gather(news: &mpsc::Receiver<News>, presence: &Local, clock: Clock, tray: &Tray<Gathered>) {
    let (mut sweep, mut rewrite, mut stops) = (Vec::new(), None, false);
    while !stops {
        let first = if rewrite.is_none() { news.recv().ok() } else { None };
        if !matches!(first, Some(News::Stop)) {
            thread::park_timeout(if rewrite.is_none() { GATHERING } else { SWEEP_PACE });
        }
        let mut users = Vec::new();
        for item in first.into_iter().chain(news.try_iter()) {
            match item {
                News::Changed(user) => users.push(user),
                News::RepeatAll(number) => {
                    (sweep, rewrite) = (Vec::new(), Some(number));
                    presence.each_registration(|it| sweep.push(it.identities[0].clone()));
                }
                News::Stop => stops = true,
            }
        }
        users.extend(sweep.drain(sweep.len().saturating_sub(SWEEP)..));
        let mut frame = Gathered::default();
        if sweep.is_empty() {
            (sweep, frame.completes) = (Vec::new(), rewrite.take());
        }
        let (now, wall) = (clock.now(), Timestamp::now());
        for value in
            users.iter().filter_map(|user| Some(presence.registration(user)?.save(now, wall)))
        {
            frame.bytes.extend((value.len() as u32).to_le_bytes());
            frame.bytes.extend(value);
            frame.entries += 1;
        }
        tray.put(frame);
    }
}

impl Source for mpsc::Sender<News> {
    fn repeat_all(&mut self, number: u64) -> usize {
        _ = self.send(News::RepeatAll(number));
        1
    }
}

impl Frame for Gathered {
    fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    fn entries(&self) -> usize {
        self.entries
    }

    fn completes(&self) -> Option<u64> {
        self.completes
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numbering::Location;

    const FORMAT_1: &[u8] =
        b"mmtel journal 1\x0a\x07\x00\x00\x00\x00\x00\x00\x00\xfeJN\xff?\x00\x00\x00\x896\xaaS\
        \xf6v\xf6K;\x00\x00\x00\x01\x02\x0dtel:+15550100\x15sip:alice@example.net\x80\xc0\xb9\
        \xfa\xd7\xe8\x98\x03\x80\xe0\x9e\xcc\xe5\xee\x01\x00\x01\x01\x02GB";

    #[test]
    fn a_file_of_format_1_is_read() {
        let (store, presence) = (tempfile::tempdir().unwrap(), Arc::<Local>::default());
        std::fs::create_dir(store.path().join("journal")).unwrap();
        std::fs::write(store.path().join("journal/registrations-000001"), FORMAT_1).unwrap();
        let (clock, metrics) = (Clock::start(), Metrics::new(&Default::default()).unwrap());
        drop(Registrations::open(store.path(), presence.clone(), clock, &metrics).unwrap());

        let identities = ["tel:+15550100", "sip:alice@example.net"].map(Identity::from_stored);
        let found = presence.registration(&identities[1]).unwrap();
        assert_eq!((&found.identities[..], found.heard), (&identities[..], 1_798_000_000_000_000));
        assert_eq!((found.ended, found.location), (false, Location::Roaming("GB".parse().ok())));
        let until = Timestamp::now() + (found.until - clock.now()) + Duration::from_secs(3600);
        assert!(until.to_string().starts_with("2100-01-01T"), "{until}");
    }
}
