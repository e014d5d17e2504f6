//! Profiles in Redis, for a cluster without an HSS. Calls read this node's copy of them.

mod copy;
mod record;
mod write;

use std::sync::Arc;

use futures_util::future::try_join_all;
use tokio::sync::Mutex;

use super::local::{PAGE_BYTES, Page};
use super::{Answer, Applied, Backend, Edit, Error, Held, Watcher};
use crate::cluster::{self, Redis, Table};
use crate::numbering::{Identity, Plan};
use crate::profile::Lookup;
use copy::Profiles;
use record::Stored;

/// Records that a page asks for together.
const READS_AT_ONCE: usize = 128;
/// Enough that an import's rows seldom wait for each other.
const TURNS: usize = 4096;

pub struct InRedis {
    table: Arc<Table>,
    profiles: Arc<Profiles>,
    plan: Arc<Plan>,
    /// This node's edits of one subscriber take turns, or they would undo each other's attempts.
    turns: Box<[Mutex<()>]>,
}

impl From<cluster::Error> for Error {
    fn from(error: cluster::Error) -> Self {
        Self::Unavailable(match error {
            cluster::Error::Unconfirmed(_) => format!("{error}; a change may or may not be kept"),
            _ => error.to_string(),
        })
    }
}

impl InRedis {
    /// Loads all profiles.
    pub async fn open(redis: &Redis, plan: Arc<Plan>) -> Result<Self, cluster::Error> {
        let profiles = Arc::new(Profiles::new(plan.clone()));
        let table = Table::open(redis, "profiles", profiles.clone()).await?;
        Ok(Self { table, profiles, plan, turns: (0..TURNS).map(|_| Mutex::default()).collect() })
    }

    async fn page(&self, after: Option<Identity>, limit: usize) -> Result<Page, Error> {
        let mut identities = self.profiles.subscribers_after(after, limit + 1);
        let (mut subscribers, mut more, mut bytes) = (Vec::new(), identities.len() > limit, 0);
        identities.truncate(limit);
        for identities in identities.chunks(READS_AT_ONCE) {
            if bytes > PAGE_BYTES {
                more = true;
                break;
            }
            let found = try_join_all(identities.iter().map(|it| self.version(it))).await?;
            for version in found {
                if let Stored::Own(documents) = version.stored {
                    bytes += documents.standard.as_ref().map_or(0, String::len);
                    subscribers.push((version.identity, documents));
                }
            }
        }
        Ok(Page { subscribers, more })
    }
}

impl Backend for InRedis {
    fn lookup(&self, identity: &Identity) -> Lookup {
        self.profiles.lookup(identity)
    }

    fn fetch<'a>(&'a self, identity: &'a Identity) -> Answer<'a, Lookup> {
        Box::pin(async { self.lookup(identity) })
    }

    fn read<'a>(&'a self, identity: &'a Identity) -> Answer<'a, Result<Held, Error>> {
        Box::pin(async {
            let holder = self.resolve(identity).await?.holder;
            Ok((holder.identity.clone(), holder.documents()))
        })
    }

    fn rehearse<'a>(
        &'a self,
        identity: &'a Identity,
        edit: Edit,
    ) -> Answer<'a, Result<Applied, Error>> {
        Box::pin(async move { Ok(self.prepare(identity, &edit).await?.applied) })
    }

    fn update<'a>(
        &'a self,
        identity: &'a Identity,
        edit: Edit,
    ) -> Answer<'a, Result<Applied, Error>> {
        Box::pin(self.change(identity, edit))
    }

    fn watch(&self, watcher: Watcher) {
        self.profiles.watcher.get_or_init(|| watcher);
    }

    fn list(&self, after: Option<Identity>, limit: usize) -> Answer<'_, Result<Page, Error>> {
        Box::pin(self.page(after, limit))
    }

    fn count(&self) -> Option<usize> {
        Some(self.profiles.count())
    }

    fn rows_in_flight(&self) -> usize {
        512
    }
}
