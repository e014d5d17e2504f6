//! Where profiles come from: one read path for calls, and one write path for everybody.

mod edit;
mod hss;
mod import;
mod local;
pub mod self_service;
mod shared;
#[cfg(test)]
mod tests;

use std::pin::Pin;
use std::sync::Arc;

use crate::cluster::Redis;
use crate::numbering::{Identity, Plan};
use crate::profile::{self, Documents, Lookup};
use crate::{sh, store};

pub use edit::{Applied, Edit};
pub use import::{Problem, Report, Row, Step};
pub use local::{Local, Page};

#[derive(Clone, Debug, thiserror::Error)]
pub enum Error {
    /// The change is at fault.
    #[error(transparent)]
    Invalid(#[from] profile::Error),
    #[error("rule {rule}: the operator bars registering forwarding to {target}")]
    Barred { rule: String, target: String },
    /// It may be another vendor's, so it is never overwritten.
    #[error("the stored profile is corrupt, and is left as it is: {0}")]
    Corrupt(profile::Error),
    /// The HSS has no such user, so there is nowhere to keep a profile.
    #[error("the HSS does not know this user")]
    UnknownUser,
    /// The HSS said no, and would say so again.
    #[error("{0}")]
    Refused(String),
    /// The store or the HSS failed; trying again may help.
    #[error("{0}")]
    Unavailable(String),
    #[error("the profiles are in the HSS, and Sh has no way to list them")]
    CannotList,
}

impl From<store::Error> for Error {
    fn from(error: store::Error) -> Self {
        Self::Unavailable(error.to_string())
    }
}

pub type Answer<'a, T> = Pin<Box<dyn Future<Output = T> + Send + 'a>>;

/// Is told whose profile or user state may have changed, once `lookup` gives it. Never waits.
pub type Watcher = Arc<dyn Fn(&Identity) + Send + Sync>;

/// A subscriber and their documents.
pub type Held = (Identity, Documents);

/// A keeper of subscribers' documents. Each number of a subscriber's MSP profiles leads to them.
pub trait Backend: Send + Sync {
    /// SIP threads call this for every call, so it never waits.
    fn lookup(&self, identity: &Identity) -> Lookup;

    /// Never answers `Pending`.
    fn fetch<'a>(&'a self, identity: &'a Identity) -> Answer<'a, Lookup>;

    /// The user has registered: a good moment to bring a cached copy up to date. Never waits.
    fn refresh(&self, _identity: &Identity) {}

    /// The documents as they are kept now; empty ones if there are none.
    fn read<'a>(&'a self, identity: &'a Identity) -> Answer<'a, Result<Held, Error>>;

    /// What `update` would make of the edit, without keeping it.
    fn rehearse<'a>(
        &'a self,
        identity: &'a Identity,
        edit: Edit,
    ) -> Answer<'a, Result<Applied, Error>> {
        Box::pin(async move {
            let (holder, mut documents) = self.read(identity).await?;
            edit.apply(identity, &holder, &mut documents)
        })
    }

    /// Applies `edit` to the current documents, anew after each conflict. Succeeds only once the
    /// result is safely kept and `lookup` gives it.
    fn update<'a>(
        &'a self,
        identity: &'a Identity,
        edit: Edit,
    ) -> Answer<'a, Result<Applied, Error>>;

    /// There is one watcher; a second is ignored.
    fn watch(&self, watcher: Watcher);

    /// The embedded store, if the profiles are in it. Only it can change many in one step.
    fn local(&self) -> Option<&Local> {
        None
    }

    /// Otherwise: how many of an import's rows it is given at once, leaving room for calls.
    fn rows_in_flight(&self) -> usize {
        32
    }

    /// Up to `limit` subscribers that come after `after`, in the order of their URIs.
    fn list(&self, _after: Option<Identity>, _limit: usize) -> Answer<'_, Result<Page, Error>> {
        Box::pin(async { Err(Error::CannotList) })
    }

    fn count(&self) -> Option<usize> {
        None
    }

    /// Why profiles that are not cached cannot be had now, if they cannot.
    fn outage(&self) -> Option<String> {
        None
    }

    /// Takes leave of any peers.
    fn stop(&self) -> Answer<'_, ()> {
        Box::pin(async {})
    }
}

/// For profiles that are not in an HSS.
async fn own_backend(
    store: &store::Settings,
    redis: Option<&Redis>,
    plan: Arc<Plan>,
) -> Result<Arc<dyn Backend>, store::Error> {
    let Some(redis) = redis else { return Ok(Arc::new(Local::open(store, &plan)?)) };
    Ok(Arc::new(shared::InRedis::open(redis, plan).await.map_err(store::Error::Redis)?))
}

/// A handle, cheap to clone.
#[derive(Clone)]
pub struct Subscribers {
    backend: Arc<dyn Backend>,
    plan: Arc<Plan>,
}

impl Subscribers {
    pub fn new(backend: Arc<dyn Backend>, plan: Arc<Plan>) -> Self {
        plan.prepare();
        Self { backend, plan }
    }

    /// With the profiles in the embedded store, all of which this loads.
    #[cfg(test)]
    pub fn open(settings: &store::Settings, plan: Arc<Plan>) -> Result<Self, store::Error> {
        Ok(Self::new(Arc::new(Local::open(settings, &plan)?), plan))
    }

    /// An HSS need not be up yet. Redis, or else the store, is loaded only if it keeps the profiles.
    pub async fn start(
        hss: Option<(&sh::Settings, sh::Metrics)>,
        store: &store::Settings,
        redis: Option<&Redis>,
        plan: Arc<Plan>,
    ) -> Result<Self, store::Error> {
        let ours = own_backend(store, redis, plan.clone());
        let Some((settings, metrics)) = hss else { return Ok(Self::new(ours.await?, plan)) };
        let hss = hss::InHss::start(settings, plan.clone(), metrics).await;
        if settings.profiles == sh::Keeper::Hss {
            return Ok(Self::new(Arc::new(hss), plan));
        }
        tracing::info!("profiles stay in the store; the HSS supplies only aliases and user state");
        Ok(Self::new(Arc::new(hss::Lab { store: ours.await?, hss }), plan))
    }

    pub fn plan(&self) -> &Arc<Plan> {
        &self.plan
    }

    /// Never waits. After `Pending`, call [`Self::fetch`].
    pub fn lookup(&self, identity: &Identity) -> Lookup {
        self.backend.lookup(identity)
    }

    /// Never answers `Pending`.
    pub async fn fetch(&self, identity: &Identity) -> Lookup {
        self.backend.fetch(identity).await
    }

    /// For when the user registers. Never waits.
    pub fn refresh(&self, identity: &Identity) {
        self.backend.refresh(identity);
    }

    pub fn watch(&self, watcher: Watcher) {
        self.backend.watch(watcher);
    }

    /// Why the server is not ready, if the profiles are the reason.
    pub fn outage(&self) -> Option<String> {
        self.backend.outage()
    }

    pub async fn stop(&self) {
        self.backend.stop().await;
    }

    /// Under a further number of an MSP subscriber, this and [`Self::update`] see its profile.
    pub async fn read(&self, identity: &Identity) -> Result<Documents, Error> {
        let (_, documents) = self.backend.read(identity).await?;
        let may_have_profiles = documents.extension.is_some();
        let subscriber =
            may_have_profiles.then(|| documents.read(&self.plan).ok()).flatten().flatten();
        match subscriber.and_then(|it| Some((it.multiple()?.holding_further(identity)?, it))) {
            Some((id, it)) => {
                documents.of_profile(&it.into(), id, &self.plan).map_err(Error::Corrupt)
            }
            None => Ok(documents),
        }
    }

    /// The one way to change a subscriber. `change` may run more than once, each time on the
    /// documents as they then are. Success means that the next call sees it, and a crash keeps it.
    pub async fn update(
        &self,
        identity: &Identity,
        change: impl Fn(&mut Documents, &Plan) -> Result<(), profile::Error> + Send + Sync + 'static,
    ) -> Result<Applied, Error> {
        self.backend.update(identity, Edit::new(self.plan.clone(), change)).await
    }

    /// Up to `limit` subscribers that come after `after`, and whether more follow.
    pub async fn list(&self, after: Option<Identity>, limit: usize) -> Result<Page, Error> {
        self.backend.list(after, limit).await
    }

    /// How many profiles the store holds; `None` if they are in the HSS.
    pub fn count(&self) -> Option<usize> {
        self.backend.count()
    }
}
