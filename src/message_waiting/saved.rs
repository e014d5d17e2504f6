//! Subscriptions and summaries as they are stored, to survive a restart.

use std::time::Duration;

use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};

use super::feeds::Fed;
use super::watchers::Watcher;
use super::{Accounts, Io, Summary};
use crate::numbering::Identity;
use crate::sip::notifier::{Notifier, Subscription};
use crate::sip::{Dialog, Moment};

/// Raise it with any change that an older server would misread, and convert older values here.
const VERSION: u32 = 1;
/// A NOTIFY is not worth a write to the disk. At most one a second tells of a change, so a dialog
/// leaves out two CSeqs for each second since it was stored, and these for a lost refresh.
const SPARE_CSEQS: u64 = 100;
/// The phones may not have got what was fed within this time before the server stopped.
const UNCERTAIN: SignedDuration = SignedDuration::from_hours(1);

#[derive(Deserialize, Serialize)]
struct Saved {
    version: u32,
    id: u64,
    at: Timestamp,
    until: Option<Timestamp>,
    account: Identity,
    holds: Holds,
}

#[derive(Deserialize, Serialize)]
#[serde(rename_all = "lowercase")]
enum Holds {
    Subscription {
        identities: Box<[Identity]>,
        asserted: u8,
        event_id: Option<String>,
        dialog: Dialog,
    },
    Mailbox {
        summary: Summary,
        entity_tag: Option<u64>,
    },
}

fn wall_time(io: &Io<'_>, moment: Moment) -> Option<Timestamp> {
    io.wall.checked_add(moment - io.sip.now()).ok().filter(|_| moment != Moment::NEVER)
}

pub(super) fn watcher(io: &Io<'_>, id: u64, watcher: &Watcher) -> Option<Vec<u8>> {
    let Notifier { dialog, subscription } = &watcher.notifier;
    let holds = Holds::Subscription {
        identities: watcher.identities.clone(),
        asserted: watcher.asserted,
        event_id: subscription.label().map(Into::into),
        dialog: dialog.clone(),
    };
    let (until, account) = (wall_time(io, subscription.lapses()), watcher.account.clone());
    serde_json::to_vec(&Saved { version: VERSION, id, at: io.wall, until, account, holds }).ok()
}

pub(super) fn summary(io: &Io<'_>, holder: &Identity, fed: &Fed) -> Option<Vec<u8>> {
    let holds = Holds::Mailbox { summary: fed.summary.clone(), entity_tag: fed.tag };
    let (id, until, account) = (fed.id, wall_time(io, fed.lapses), holder.clone());
    serde_json::to_vec(&Saved { version: VERSION, id, at: fed.at, until, account, holds }).ok()
}

fn read(value: &[u8]) -> Result<Saved, &'static str> {
    let is_sound = |saved: &Saved| match &saved.holds {
        Holds::Subscription { identities, asserted, .. } => {
            saved.until.is_some() && (1..=identities.len()).contains(&usize::from(*asserted))
        }
        Holds::Mailbox { .. } => true,
    };
    let saved = serde_json::from_slice::<Saved>(value).ok();
    saved.filter(|saved| saved.version == VERSION && is_sound(saved)).ok_or_else(|| {
        let any: serde_json::Value = serde_json::from_slice(value).unwrap_or_default();
        match any["version"].as_u64() > Some(VERSION.into()) {
            true => "something stored for message waiting has a newer format, and is left alone",
            false => "something stored for message waiting is damaged, and is left alone",
        }
    })
}

impl Accounts {
    pub(super) fn restore(&mut self, io: &mut Io<'_>, value: &[u8]) -> Result<(), &'static str> {
        let Saved { id, at, until, account, holds, .. } = read(value)?;
        let between = |earlier, later: Timestamp| {
            Duration::try_from(later.duration_since(earlier)).unwrap_or_default()
        };
        let lapses = until.map_or(Moment::NEVER, |until| io.sip.now() + between(io.wall, until));
        match holds {
            Holds::Subscription { .. } if lapses <= io.sip.now() => io.save(id, None, None),
            Holds::Subscription { identities, asserted, event_id, mut dialog } => {
                let used = SPARE_CSEQS + 2 * between(at, io.wall).as_secs();
                dialog.skip(used.try_into().unwrap_or(u32::MAX));
                let subscription = Subscription::new(event_id.as_deref(), lapses);
                let notifier = Notifier { dialog, subscription };
                self.enter(id, Watcher::new(notifier, account, identities, asserted, at));
            }
            Holds::Mailbox { summary, entity_tag: tag } => {
                // One that has run out ends only once the subscriptions are back, to be told.
                let lapses = lapses.max(io.sip.now() + Duration::from_millis(1));
                self.restored = self.restored.max(Some(at));
                self.deposit(&account, Fed { id, summary, at, tag, lapses });
            }
        }
        Ok(())
    }

    /// For a store that has lost what it had.
    pub fn save_all(&self, io: &mut Io<'_>) {
        self.watchers.save_all(io);
        for account in self.known.0.iter() {
            if let Some(fed) = &account.fed {
                io.save(fed.id, summary(io, account.key(), fed), None);
            }
        }
    }

    /// Once all is restored, notifies again what the stop may have kept from the phones.
    pub fn resume(&mut self) {
        let Some(latest) = self.restored.take() else { return };
        let is_recent = |fed: &Fed| latest.duration_since(fed.at) <= UNCERTAIN;
        let recent = self.known.0.iter().filter(|it| it.fed.as_deref().is_some_and(is_recent));
        let holders: Vec<_> = recent.map(|account| account.key().clone()).collect();
        holders.iter().for_each(|holder| self.touch(holder));
    }
}
