//! For an HSS without repository data: profiles from the store, aliases and user state over Sh.

use std::sync::Arc;

use super::InHss;
use crate::numbering::Identity;
use crate::profile::{Lookup, Subscriber};
use crate::subscribers::{Answer, Applied, Backend, Edit, Error, Held, Local, Page, Watcher};

pub struct Lab {
    pub store: Arc<dyn Backend>,
    pub hss: InHss,
}

impl Lab {
    fn with_profile(&self, identity: &Identity, from_hss: Lookup) -> Lookup {
        match (self.store.lookup(identity), from_hss) {
            (Lookup::Known(_), Lookup::Pending) => Lookup::Pending,
            (Lookup::Known(Subscriber { profile, .. }), Lookup::Known(rest)) => {
                Lookup::Known(Subscriber { profile, ..rest })
            }
            (from_store, _) => from_store,
        }
    }
}

impl Backend for Lab {
    fn lookup(&self, identity: &Identity) -> Lookup {
        self.with_profile(identity, self.hss.lookup(identity))
    }

    fn fetch<'a>(&'a self, identity: &'a Identity) -> Answer<'a, Lookup> {
        Box::pin(async { self.with_profile(identity, self.hss.fetch(identity).await) })
    }

    fn refresh(&self, identity: &Identity) {
        self.hss.refresh(identity);
    }

    fn read<'a>(&'a self, identity: &'a Identity) -> Answer<'a, Result<Held, Error>> {
        self.store.read(identity)
    }

    fn update<'a>(
        &'a self,
        identity: &'a Identity,
        edit: Edit,
    ) -> Answer<'a, Result<Applied, Error>> {
        self.store.update(identity, edit)
    }

    fn watch(&self, watcher: Watcher) {
        self.store.watch(watcher.clone());
        self.hss.watch(watcher);
    }

    fn local(&self) -> Option<&Local> {
        self.store.local()
    }

    fn rows_in_flight(&self) -> usize {
        self.store.rows_in_flight()
    }

    fn list(&self, after: Option<Identity>, limit: usize) -> Answer<'_, Result<Page, Error>> {
        self.store.list(after, limit)
    }

    fn count(&self) -> Option<usize> {
        self.store.count()
    }

    fn stop(&self) -> Answer<'_, ()> {
        self.hss.stop()
    }
}
