//! Users change their own services, by Ut or by dial code. This is the one way in for both.

mod allowance;
mod groups;
mod guesses;
mod keypad;
mod policy;
mod refusal;
#[cfg(test)]
mod tests;

use std::sync::{Arc, Mutex};
use std::time::Instant;

use serde::Deserialize;

use super::{Applied, Edit, Subscribers};
use crate::current::Current;
use crate::numbering::{Identity, Plan};
use crate::profile::{self, Documents, Form, Lookup, Profile, Subscriber};
use crate::services::Presence;

pub use allowance::Allowance;
pub use groups::Permanent;
use guesses::Guesses;
pub use keypad::{addressed, grant};
pub use policy::{Attempt, set_password};
pub use refusal::{BadTarget, Refusal};

/// The `[self_service]` table. config/mmtel.toml explains each key.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    pub changes_per_minute: u16,
    pub password_tries: u8,
    pub max_rules: usize,
    pub forbidden_targets: Vec<String>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            changes_per_minute: 60,
            password_tries: 3,
            max_rules: 100,
            forbidden_targets: Vec::new(),
        }
    }
}

impl Settings {
    /// The first key that is out of bounds, and why.
    pub fn check(&self) -> Result<(), (&'static str, &'static str)> {
        let is_prefix = |prefix: &String| {
            let digits = prefix.strip_prefix('+').unwrap_or(prefix);
            !digits.is_empty() && digits.bytes().all(|byte| byte.is_ascii_digit())
        };
        if self.changes_per_minute == 0 {
            Err(("self_service.changes_per_minute", "must be at least 1"))
        } else if self.password_tries == 0 {
            Err(("self_service.password_tries", "must be at least 1"))
        } else if !(10..=2_500).contains(&self.max_rules) {
            Err(("self_service.max_rules", "must be from 10 to 2500"))
        } else if !self.forbidden_targets.iter().all(is_prefix) {
            Err(("self_service.forbidden_targets", "must be prefixes such as \"+1900\" or \"118\""))
        } else {
            Ok(())
        }
    }
}

/// A handle, cheap to clone. A server has one, so that all of a user's changes count together.
#[derive(Clone)]
pub struct SelfService {
    subscribers: Subscribers,
    presence: Arc<dyn Presence>,
    settings: Current<Settings>,
    allowance: Arc<Allowance<Identity>>,
    guesses: Arc<Guesses>,
}

impl SelfService {
    pub fn new(
        subscribers: Subscribers,
        presence: Arc<dyn Presence>,
        settings: Current<Settings>,
    ) -> Self {
        let allowance = Arc::new(Allowance::per_minute(settings.get().changes_per_minute));
        Self { subscribers, presence, settings, allowance, guesses: Arc::new(Guesses::new()) }
    }

    pub fn subscribers(&self) -> &Subscribers {
        &self.subscribers
    }

    /// The identity whose profile serves the user's calls, with that profile as calls see it: their
    /// own, or else an alias's.
    pub async fn holder(
        &self,
        user: &Identity,
    ) -> Result<(Identity, Option<Arc<Profile>>), Refusal> {
        let fetch = async |identity: Identity| match self.subscribers.fetch(&identity).await {
            Lookup::Known(subscriber) => Ok(subscriber),
            _ => Err(Refusal::Unavailable("the profile is unavailable".into())),
        };
        let own = fetch(user.clone()).await?;
        if own.profile.is_none() {
            for alias in self.aliases(user, &own) {
                if let Some(profile) = fetch(alias.clone()).await?.profile {
                    return Ok((addressed(user, &alias, Some(&profile)), Some(profile)));
                }
            }
        }
        Ok((user.clone(), own.profile))
    }

    /// The user's identities, as far as registration and the HSS have told.
    fn aliases(&self, user: &Identity, own: &Subscriber) -> Vec<Identity> {
        let registered = self.presence.registration(user).map(|it| it.identities.clone());
        [&registered.unwrap_or_default()[..], own.aliases.as_deref().unwrap_or(&[])].concat()
    }

    /// The user's profile as it is kept now, and the form that it is kept in.
    pub async fn read(&self, user: &Identity) -> Result<(Profile, Form), Refusal> {
        let documents = self.subscribers.read(&self.holder(user).await?.0).await?;
        let profile = documents.read(self.subscribers.plan()).map_err(super::Error::Corrupt)?;
        let profile = profile.unwrap_or_else(Profile::initial);
        policy::admit(&profile)?;
        Ok((profile, documents.form))
    }

    /// Makes the change that `edit` describes if the user may, and gives the profile as it then is.
    /// `password` is the barring password, if they gave one. `edit` may run more than once.
    pub async fn change<E: From<Refusal> + Send + 'static>(
        &self,
        user: &Identity,
        password: Option<String>,
        edit: impl Fn(&mut Profile, Form, &Plan) -> Result<(), E> + Send + Sync + 'static,
    ) -> Result<Arc<Profile>, E> {
        self.allowance.spend(user, Instant::now()).map_err(Refusal::TooFrequent)?;
        let (holder, held) = self.holder(user).await?;
        let permanent = self.permanent_groups(held.as_deref()).await;
        let mut aliases = match self.subscribers.lookup(user) {
            Lookup::Known(own) => self.aliases(user, &own),
            Lookup::Pending | Lookup::Unavailable => self.aliases(user, &Subscriber::default()),
        };
        // Each MSP profile has forwarding of its own, which may lead to another.
        if let Some(multiple) = held.as_deref().and_then(Profile::multiple) {
            aliases.retain(|alias| multiple.serving(alias) == multiple.serving(user));
        }
        let basic = held.as_ref().and_then(|it| it.multiple()?.basic_number());
        let subscriber = basic.unwrap_or(&holder).clone();
        let turn = match password {
            Some(_) => Some(self.turn_to_guess(&subscriber).await?),
            None => None,
        };
        // A wrong password is refused and yet counted, so the verdict travels beside the update.
        let verdict = Arc::new(Mutex::new(None));
        let (settings, owner, noted) = (self.settings.get(), user.clone(), verdict.clone());
        let (guesses, guesser) = (self.guesses.clone(), subscriber.clone());
        let change = move |documents: &mut Documents, plan: &Plan| {
            let (user, password, before) = (&owner, password.as_deref(), documents.clone());
            let attempt = Attempt { user, aliases: &aliases, password, settings: &settings, plan };
            if attempt.is_to_be_counted(documents) {
                guesses.uncounted().insert(guesser.clone());
            }
            let edit = |profile: &mut _| permanent.guard(profile, |it| edit(it, before.form, plan));
            let refusal = attempt.apply(documents, edit).err();
            let is_void = refusal.is_some() && *documents == before;
            *noted.lock().expect("nothing panics under this lock") = refusal;
            if is_void { Err(profile::Error::invalid("the change", "is refused")) } else { Ok(()) }
        };
        let outcome = self.update(&holder, change).await;
        if turn.is_some() && outcome.is_ok() {
            self.guesses.uncounted().remove(&subscriber);
        }
        let verdict = verdict.lock().expect("nothing panics under this lock").take();
        match (outcome, verdict) {
            (Ok(_) | Err(super::Error::Invalid(_)), Some(refusal)) => Err(refusal),
            (Ok(applied), None) => Ok(applied
                .profile
                .map_or_else(|| Profile::initial().into(), |it| it.for_identity(&holder))),
            (Err(error), _) => Err(Refusal::from(error).into()),
        }
    }

    /// Fails for as long as the last wrong password cannot be counted.
    async fn turn_to_guess(&self, subscriber: &Identity) -> Result<impl Send + '_, Refusal> {
        let turn = self.guesses.turn(subscriber).await;
        if self.guesses.uncounted().contains(subscriber) {
            let settings = self.settings.get();
            let count = move |documents: &mut Documents, plan: &Plan| {
                policy::count_wrong_password(documents, &settings, plan)
            };
            self.update(subscriber, count).await.map_err(|_| {
                Refusal::Unavailable("a wrong barring password cannot be counted".into())
            })?;
            self.guesses.uncounted().remove(subscriber);
        }
        Ok(turn)
    }

    async fn update(
        &self,
        holder: &Identity,
        change: impl Fn(&mut Documents, &Plan) -> Result<(), profile::Error> + Send + Sync + 'static,
    ) -> Result<Applied, super::Error> {
        let mut edit = Edit::new(self.subscribers.plan.clone(), change);
        edit.by_user = true;
        self.subscribers.backend.update(holder, edit).await
    }
}
