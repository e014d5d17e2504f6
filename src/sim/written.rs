//! The changes that dial codes make in a simulation. They stay in its memory.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard};

use crate::engine::Directory;
use crate::numbering::{Identity, Plan};
use crate::profile::control::Denial;
use crate::profile::{Address, Documents, Form, Lookup, Multiple, Profile, Subscriber};
use crate::services::codes::{Update, Updated};
use crate::subscribers::self_service::{self, Attempt};

pub struct Written {
    base: Arc<dyn Directory>,
    profiles: Mutex<HashMap<Identity, Arc<Profile>>>,
}

impl Directory for Written {
    fn lookup(&self, identity: &Identity) -> Lookup {
        match (self.base.lookup(identity), self.profiles().get(identity).cloned()) {
            (Lookup::Known(known), profile @ Some(_)) => {
                Lookup::Known(Subscriber { profile, ..known })
            }
            (lookup, _) => lookup,
        }
    }
}

impl Written {
    pub fn over(base: Arc<dyn Directory>) -> Self {
        Self { base, profiles: Mutex::default() }
    }

    fn profiles(&self) -> MutexGuard<'_, HashMap<Identity, Arc<Profile>>> {
        self.profiles.lock().expect("nothing panics under this lock")
    }

    fn permanent_groups(&self, member: &Profile, plan: &Plan) -> self_service::Permanent {
        let pilots = member.rare.flexible_alerting.groups.iter().map(|group| group.pilot.clone());
        let is_permanent = |pilot: &Address| match self.lookup(&pilot.identity(plan)) {
            Lookup::Known(known) => known.profile.is_some_and(|it| it.has_permanent_members()),
            Lookup::Pending | Lookup::Unavailable => false,
        };
        self_service::Permanent(pilots.filter(is_permanent).collect())
    }

    /// By the server's own policy, but without its limit on how often.
    pub fn update(
        &self,
        Update { identities, order, .. }: &Update,
        settings: &self_service::Settings,
        form: Form,
        plan: &Plan,
    ) -> Updated {
        let held = identities.iter().find_map(|user| match self.lookup(user) {
            Lookup::Known(known) => Some((user, known.profile?)),
            Lookup::Pending | Lookup::Unavailable => None,
        });
        let mut documents = Documents::none(form);
        if let Some((_, profile)) = &held {
            documents.write(profile, plan).map_err(|_| Denial::CannotKeep)?;
        }
        let (found, profile) = held.unzip();
        let found = found.unwrap_or(&identities[0]);
        let user = &self_service::addressed(&identities[0], found, profile.as_deref());
        let password = order.password.as_ref().map(|password| password.0.as_str());
        let (attempt, mut outcome) =
            (Attempt { user, aliases: identities, password, settings, plan }, Ok(()));
        let change = |view: &mut Documents| {
            let grant = |it: &mut _| self_service::grant(&order.wish, it, form);
            outcome = attempt.apply(view, |it| self.permanent_groups(it, plan).guard(it, grant));
            Ok(())
        };
        documents.edit_as(profile.as_ref(), user, plan, change).map_err(|_| Denial::CannotKeep)?;
        // A wrong password is refused, and yet counted.
        let kept = documents.read(plan).map_err(|_| Denial::CannotKeep)?.map(Arc::new);
        if let Some(kept) = &kept {
            let numbers = kept.multiple().into_iter().flat_map(Multiple::numbers).chain([found]);
            self.profiles().extend(numbers.map(|number| (number.clone(), kept.clone())));
        }
        outcome.map(|()| kept.unwrap_or_default().for_identity(user))
    }
}
