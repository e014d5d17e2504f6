//! Changes a subscriber in Redis: read, edit, and write if the record's stamp is still the same.
//!
//! An MSP subscriber's numbers may be on different masters, so no script can change them together.
//! The subscriber's list of numbers is the truth, and a link counts only while that list confirms it.
//! Links are written before the list and removed after it. Whoever takes over an unconfirmed link
//! first gives its subscriber a new stamp, so that a list which is on its way fails.

use std::hash::BuildHasher;
use std::time::Duration;

use foldhash::fast::FixedState;

use super::InRedis;
use super::copy::lists;
use super::record::Stored;
use crate::cluster::table::{Change, Condition};
use crate::numbering::Identity;
use crate::profile::{Documents, Form};
use crate::subscribers::edit::taken;
use crate::subscribers::{Applied, Edit, Error};

/// For all attempts together.
const LIMIT: Duration = Duration::from_secs(10);
/// How long this node's copy may have a record that Redis lacks, in steps.
const SETTLING: (u32, Duration) = (100, Duration::from_millis(20));

/// A record as it was read.
pub(super) struct Version {
    pub identity: Identity,
    stamp: Option<u64>,
    pub stored: Stored,
}

impl Version {
    pub fn documents(&self) -> Documents {
        match &self.stored {
            Stored::Own(documents) => documents.clone(),
            Stored::Link(_) | Stored::Nothing => Documents::none(Form::Json),
        }
    }
}

pub(super) struct Resolved {
    /// The identity's own record, unless that is a confirmed link.
    pub holder: Version,
    /// The subscriber that it links to in vain.
    claimant: Option<Version>,
}

pub(super) struct Prepared {
    target: Resolved,
    documents: Documents,
    gained: Vec<Resolved>,
    pub applied: Applied,
}

impl InRedis {
    pub(super) async fn version(&self, identity: &Identity) -> Result<Version, Error> {
        let (key, identity) = (identity.to_string(), identity.clone());
        for _ in 0..SETTLING.0 {
            if let Some(record) = self.table.get(&key).await? {
                let stored = record.body.as_deref().and_then(Stored::decode).ok_or_else(|| {
                    let cause = "is damaged, or a newer mmtel wrote it; it is left as it is";
                    Error::Unavailable(format!("the record of {} {cause}", identity.short()))
                })?;
                return Ok(Version { identity, stamp: Some(record.stamp), stored });
            } else if !self.profiles.contains(&identity) {
                return Ok(Version { identity, stamp: None, stored: Stored::Nothing });
            }
            // Either it has just been deleted, or Redis has lost it and it is being put back.
            tokio::time::sleep(SETTLING.1).await;
        }
        Err(Error::Unavailable("this node is catching up with Redis".into()))
    }

    pub(super) async fn resolve(&self, identity: &Identity) -> Result<Resolved, Error> {
        let own = self.version(identity).await?;
        let Stored::Link(subscriber) = &own.stored else {
            return Ok(Resolved { holder: own, claimant: None });
        };
        let theirs = self.version(subscriber).await?;
        let profile = theirs.documents().read(&self.plan).map_err(Error::Corrupt)?;
        Ok(match profile.is_some_and(|profile| lists(&profile, identity)) {
            true => Resolved { holder: theirs, claimant: None },
            false => Resolved { holder: own, claimant: Some(theirs) },
        })
    }

    pub(super) async fn prepare(&self, named: &Identity, edit: &Edit) -> Result<Prepared, Error> {
        let target = self.resolve(named).await?;
        let (holder, mut documents) = (&target.holder.identity, target.holder.documents());
        let applied = edit.apply(named, holder, &mut documents)?;
        let mut gained = Vec::new();
        for number in &applied.gained {
            let present = self.resolve(number).await?;
            let Version { identity, stored, .. } = &present.holder;
            // If it is the holder's after all, they have changed, and this attempt will fail.
            if identity != holder {
                if matches!(stored, Stored::Own(_)) {
                    return Err(taken(number, identity));
                }
                gained.push(present);
            }
        }
        Ok(Prepared { target, documents, gained, applied })
    }

    pub(super) async fn change(&self, named: &Identity, edit: Edit) -> Result<Applied, Error> {
        let hash = FixedState::default().hash_one(named);
        let attempts = async {
            let _turn = self.turns[hash as usize % self.turns.len()].lock().await;
            loop {
                if let Some(applied) = self.attempt(named, &edit).await? {
                    return Ok(applied);
                }
                // By chance, so that two nodes do not defeat each other for ever.
                tokio::time::sleep(Duration::from_millis(crate::cluster::random() % 16)).await;
            }
        };
        let late = "Redis is too slow; a change may or may not be kept";
        tokio::time::timeout(LIMIT, attempts).await.map_err(|_| Error::Unavailable(late.into()))?
    }

    /// `None` if somebody else has changed a record meanwhile.
    async fn attempt(&self, named: &Identity, edit: &Edit) -> Result<Option<Applied>, Error> {
        let Prepared { target, documents, gained, applied } = self.prepare(named, edit).await?;
        let (holder, mut freed) = (&target.holder.identity, Vec::new());
        for number in &applied.freed {
            freed.push(self.version(number).await?);
        }
        let link = Stored::Link(holder.clone());
        for number in &gained {
            if !self.take_over(number, Some(&link), holder).await? {
                return Ok(None);
            }
        }
        let own = (!documents.is_empty()).then_some(Stored::Own(documents));
        if !self.take_over(&target, own.as_ref(), holder).await? {
            return Ok(None);
        }
        for number in freed.iter().filter(|number| number.stored == link) {
            _ = self.replace(number, None).await; // If it stays, it counts for nothing.
        }
        Ok(Some(applied))
    }

    async fn take_over(
        &self,
        present: &Resolved,
        stored: Option<&Stored>,
        on_behalf_of: &Identity,
    ) -> Result<bool, Error> {
        if let Some(claimant) = present.claimant.as_ref().filter(|it| it.identity != *on_behalf_of)
            && !self.replace(claimant, Some(&claimant.stored)).await?
        {
            return Ok(false);
        }
        self.replace(&present.holder, stored).await
    }

    async fn replace(&self, old: &Version, new: Option<&Stored>) -> Result<bool, Error> {
        let record = new.map(|stored| self.profiles.record(stored));
        let (key, condition) = (old.identity.to_string(), Condition::Is(old.stamp));
        Ok(self.table.commit(Change { key, condition, record }).await?)
    }
}
