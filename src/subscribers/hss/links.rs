//! The way from a further number of an MSP subscriber to their documents.
//!
//! The subscriber's list of numbers is the truth, and a link counts only while that list confirms
//! it. Links are written before the list and removed after it. So a change that stops halfway
//! leaves at worst a link that counts for nothing.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use super::Shared;
use crate::numbering::{Identity, Plan};
use crate::profile::{Documents, Lookup, Profile, Subscriber};
use crate::subscribers::edit::taken;
use crate::subscribers::{Applied, Edit, Error};

/// Whom the answer for a number links to.
pub fn link(own: &Lookup) -> Option<&Identity> {
    if let Lookup::Known(own) = own { own.link.as_deref() } else { None }
}

/// The number's own answer, with the profile of the subscriber that it links to.
pub fn followed(number: &Identity, own: Lookup, linked: Lookup) -> Lookup {
    match (own, linked) {
        (Lookup::Known(own), Lookup::Known(Subscriber { profile, .. })) => {
            let profile = profile.filter(|subscriber| lists(subscriber, number));
            Lookup::Known(Subscriber { profile, ..own })
        }
        (_, unknown) => unknown,
    }
}

fn lists(subscriber: &Profile, number: &Identity) -> bool {
    subscriber.multiple().is_some_and(|multiple| multiple.holding(number).is_some())
}

fn confirms(documents: &Documents, number: &Identity, plan: &Plan) -> Result<bool, Error> {
    Ok(documents.read(plan).map_err(Error::Corrupt)?.is_some_and(|it| lists(&it, number)))
}

impl Shared {
    /// Whose documents serve an identity, and those documents.
    pub(super) async fn holder(&self, identity: &Identity) -> Result<(Identity, Documents), Error> {
        let own = self.read(identity).await?;
        let Some(subscriber) = own.link(&self.plan) else { return Ok((identity.clone(), own)) };
        let theirs = self.read(&subscriber).await?;
        Ok(match confirms(&theirs, identity, &self.plan)? {
            true => (subscriber, theirs),
            false => (identity.clone(), Documents::none(own.form)),
        })
    }

    pub(super) async fn update(
        self: Arc<Self>,
        identity: Identity,
        edit: Edit,
    ) -> Result<Applied, Error> {
        // Whether links are concerned shows in the documents, which have to be read anyway.
        let concerns_links = AtomicBool::new(false);
        let plain = |documents: &mut Documents| {
            if documents.link(&self.plan).is_none() {
                let applied = edit.apply(&identity, &identity, documents)?;
                if edit.by_user || applied.numbers().chain(&applied.freed).next().is_none() {
                    return Ok(applied);
                }
            }
            concerns_links.store(true, Ordering::Relaxed);
            Err(Error::Unavailable("the subscriber has just been given profiles".into()))
        };
        match self.rewrite(&identity, &plain).await {
            Err(_) if concerns_links.load(Ordering::Relaxed) => self.relink(&identity, &edit).await,
            outcome => outcome,
        }
    }

    /// Any change of the operator's also mends the links that are missing.
    async fn relink(self: &Arc<Self>, named: &Identity, edit: &Edit) -> Result<Applied, Error> {
        // Until its subscriber is written, a new link looks like one that another may take over.
        let _alone = if edit.by_user { None } else { Some(self.linking.lock().await) };
        let (holder, mut documents) = self.holder(named).await?;
        let mut warnings = Vec::new();
        if !edit.by_user {
            warnings = self.link_all(&edit.apply(named, &holder, &mut documents)?, true).await?;
        }
        let mut applied = self.rewrite(&holder, &|it| edit.apply(named, &holder, it)).await?;
        applied.warnings.extend(warnings);
        if !applied.existed {
            // Only now does it show whether an alias shares the subscriber's documents.
            self.link_all(&applied, true).await?;
        }
        for number in &applied.freed {
            let unlink = |documents: &mut Documents| {
                if documents.link(&self.plan).as_ref() == Some(&holder) {
                    documents.clear();
                }
                Ok(Applied::default())
            };
            if let Err(cause) = self.rewrite(number, &unlink).await {
                tracing::warn!(number = %number.masked(), %cause, "a link stays, without effect");
            }
        }
        Ok(applied)
    }

    /// Links the subscriber's numbers, or unless it `writes` only sees that it can. A number that
    /// they had before and cannot be linked is a warning: it must not keep the operator from barring them.
    pub(super) async fn link_all(
        self: &Arc<Self>,
        tried: &Applied,
        writes: bool,
    ) -> Result<Vec<String>, Error> {
        let mut warnings = Vec::new();
        let basic = tried.profile.as_ref().and_then(|it| it.multiple()?.basic_number());
        for (number, basic) in tried.numbers().filter_map(|number| Some((number, basic?))) {
            match self.link(number, basic, writes).await {
                Ok(()) => {}
                Err(error @ Error::Unavailable(_)) => return Err(error),
                Err(error) if tried.gained.contains(number) => return Err(error),
                Err(error) => warnings.push(format!("calls to a number miss its profile: {error}")),
            }
        }
        Ok(warnings)
    }

    async fn link(
        self: &Arc<Self>,
        number: &Identity,
        basic: &Identity,
        writes: bool,
    ) -> Result<(), Error> {
        let own = self.read(number).await?;
        match own.link(&self.plan) {
            Some(linked) if linked == *basic => return Ok(()),
            Some(linked) if confirms(&self.read(&linked).await?, number, &self.plan)? => {
                return Err(taken(number, &linked));
            }
            // An alias has the subscriber's own documents, and a link would overwrite them.
            None if self.is_alias(number, basic, &own).await? => return Ok(()),
            None if !own.is_empty() => return Err(taken(number, number)),
            _ if !writes => return Ok(()),
            _ => {}
        }
        let link = |documents: &mut Documents| {
            if *documents != own {
                return Err(Error::Unavailable("another server has just changed a number".into()));
            }
            *documents = Documents::linking_to(basic, own.form);
            Ok(Applied::default())
        };
        self.rewrite(number, &link).await.map(drop).map_err(|error| match error {
            Error::UnknownUser => {
                Error::Refused(format!("the HSS does not know {:?}", number.short()))
            }
            other => other,
        })
    }

    /// Whether the HSS keeps one set of documents for both. Some keep one for each alias.
    async fn is_alias(
        &self,
        number: &Identity,
        basic: &Identity,
        own: &Documents,
    ) -> Result<bool, Error> {
        let aliases = self.source.read(basic, None, super::Part::Aliases).await?.value;
        let is_listed = matches!(aliases, super::Value::Aliases(all) if all.contains(number));
        Ok(is_listed && *own == self.read(basic).await?)
    }
}
