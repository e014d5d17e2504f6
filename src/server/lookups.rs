//! What the engine asks for and must not wait for: names, profiles, changes and announcements.

use std::sync::Arc;
use std::time::Duration;

use tokio::runtime::Handle;
use tokio::sync::Semaphore;
use tokio::time::timeout;

use super::dispatch::Letter;
use super::dns::{Located, Resolver};
use super::mailbox::Mailbox;
use super::media;
use crate::engine::{Directory, Input};
use crate::numbering::Identity;
use crate::observe::{Observer, Trouble};
use crate::profile::Lookup;
use crate::profile::control::Denial;
use crate::services::codes::Update;
use crate::sip::Query;
use crate::subscribers::Subscribers;
use crate::subscribers::self_service::SelfService;

/// Each may hold a socket.
pub const MAX_RESOLVING: usize = 256;
const MAX_FETCHING: usize = 16_384;
const MAX_UPDATING: usize = 1024;
/// Its caller has been told long before, so this only frees the place of an update that is stuck.
const UPDATE_LIMIT: Duration = Duration::from_secs(30);

impl Directory for Subscribers {
    fn lookup(&self, identity: &Identity) -> Lookup {
        Subscribers::lookup(self, identity)
    }
}

#[derive(Clone)]
pub struct Lookups {
    runtime: Handle,
    resolver: Arc<Resolver>,
    self_service: SelfService,
    pub media: media::Handle,
    resolving: Arc<Semaphore>,
    fetching: Arc<Semaphore>,
    updating: Arc<Semaphore>,
}

impl Lookups {
    pub fn new(
        runtime: Handle,
        resolver: Resolver,
        self_service: SelfService,
        media: media::Handle,
    ) -> Self {
        let [resolving, fetching, updating] = [MAX_RESOLVING, MAX_FETCHING, MAX_UPDATING]
            .map(|limit| Arc::new(Semaphore::new(limit)));
        Self {
            runtime,
            resolver: Arc::new(resolver),
            self_service,
            media,
            resolving,
            fetching,
            updating,
        }
    }

    /// Runs the work in the background; false if too much of its kind is running.
    fn spawn(
        &self,
        kind: &Arc<Semaphore>,
        work: impl Future<Output = ()> + Send + 'static,
    ) -> bool {
        let spawn = |place| {
            self.runtime.spawn(async move {
                work.await;
                drop(place);
            })
        };
        kind.clone().try_acquire_owned().map(spawn).is_ok()
    }

    pub fn resolve(&self, query: Query, asker: &Arc<Mailbox<Letter>>, observer: &mut Observer) {
        let answer = |query, Located { destinations, valid_for }| {
            Letter::Input(Input::Resolved { query, destinations, valid_for })
        };
        let (resolver, mailbox, asked) = (self.resolver.clone(), asker.clone(), query.clone());
        let work = async move {
            let located = resolver.locate(&asked).await;
            mailbox.deliver(answer(asked, located));
        };
        if !self.spawn(&self.resolving, work) {
            observer.trouble(Trouble::Overload, None, "too many names are being looked up");
            let nothing = Located { destinations: Vec::new(), valid_for: Duration::ZERO };
            asker.deliver(answer(query, nothing));
        }
    }

    pub fn fetch(&self, identity: Identity, asker: &Arc<Mailbox<Letter>>, observer: &mut Observer) {
        let answer = |identity, lookup| Letter::Input(Input::Fetched { identity, lookup });
        let (subscribers, mailbox) = (self.self_service.subscribers().clone(), asker.clone());
        let asked = identity.clone();
        let work = async move {
            let lookup = subscribers.fetch(&asked).await;
            mailbox.deliver(answer(asked, lookup));
        };
        if !self.spawn(&self.fetching, work) {
            observer.trouble(Trouble::Overload, None, "too many profiles are being fetched");
            asker.deliver(answer(identity, Lookup::Unavailable));
        }
    }

    pub fn update(&self, update: Update, shard: &Arc<Mailbox<Letter>>, observer: &mut Observer) {
        let Update { asker, identities, order } = update;
        let answer = move |outcome| Letter::Input(Input::Updated { asker, outcome });
        let (self_service, mailbox) = (self.self_service.clone(), shard.clone());
        let work = async move {
            let outcome = timeout(UPDATE_LIMIT, self_service.obey(&identities, order)).await;
            mailbox.deliver(answer(outcome.unwrap_or(Err(Denial::Unconfirmed))));
        };
        if !self.spawn(&self.updating, work) {
            observer.trouble(Trouble::Overload, None, "too many dial codes are being written");
            shard.deliver(answer(Err(Denial::Unavailable)));
        }
    }

    pub fn refresh(&self, identity: Identity) {
        self.self_service.subscribers().refresh(&identity);
    }
}
