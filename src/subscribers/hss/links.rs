//! The way from a further number of an MSP subscriber to their documents.
//!
//! The subscriber's list of numbers is the truth, and a link counts only while that list confirms
//! it. Links are written before the list and removed after it. So a change that stops halfway
//! leaves at worst a link that counts for nothing.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use super::Shared;
use crate::numbering::{Identity, Plan};
use crate::profile::{Documents, Lookup, Multiple, Subscriber};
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
            let profile =
                profile.filter(|it| it.multiple().is_some_and(|it| it.holding(number).is_some()));
            Lookup::Known(Subscriber { profile, ..own })
        }
        (_, unknown) => unknown,
    }
}

/// The profiles in these documents, if one of them has the number.
fn listing(
    documents: &Documents,
    number: &Identity,
    plan: &Plan,
) -> Result<Option<Multiple>, Error> {
    let profile = documents.read(plan).map_err(Error::Corrupt)?;
    Ok(profile.and_then(|it| it.multiple().filter(|it| it.holding(number).is_some()).cloned()))
}

impl Shared {
    /// Whose documents serve an identity, and those documents.
    pub(super) async fn holder(&self, identity: &Identity) -> Result<(Identity, Documents), Error> {
        let own = self.read(identity).await?;
        let Some(subscriber) = own.link(&self.plan) else { return Ok((identity.clone(), own)) };
        let theirs = self.read(&subscriber).await?;
        Ok(match listing(&theirs, identity, &self.plan)? {
            Some(_) => (subscriber, theirs),
            None => (identity.clone(), Documents::none(own.form)),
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
        if !edit.by_user {
            self.link(&edit.apply(named, &holder, &mut documents)?).await?;
        }
        let applied = self.rewrite(&holder, &|it| edit.apply(named, &holder, it)).await?;
        if !applied.existed {
            // Only now does it show whether an alias shares the subscriber's documents.
            self.link(&applied).await?;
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

    async fn link(self: &Arc<Self>, tried: &Applied) -> Result<(), Error> {
        for (number, basic) in self.unlinked(tried).await? {
            let link = |documents: &mut Documents| {
                if !documents.is_empty() && documents.link(&self.plan).is_none() {
                    return Err(taken(number, number));
                }
                *documents = Documents::linking_to(basic, documents.form);
                Ok(Applied::default())
            };
            self.rewrite(number, &link).await.map_err(|error| match error {
                Error::UnknownUser => {
                    Error::Refused(format!("the HSS does not know {:?}", number.short()))
                }
                other => other,
            })?;
        }
        Ok(())
    }

    /// The subscriber's numbers that lack their link, each with the basic number. It fails if one
    /// of them is somebody else's.
    pub(super) async fn unlinked<'a>(
        &self,
        tried: &'a Applied,
    ) -> Result<Vec<(&'a Identity, &'a Identity)>, Error> {
        let mut unlinked = Vec::new();
        let basic = tried.profile.as_ref().and_then(|it| it.multiple()?.basic_number());
        let Some(basic) = basic else { return Ok(unlinked) };
        for number in tried.numbers() {
            let own = self.read(number).await?;
            match own.link(&self.plan) {
                Some(linked) if linked == *basic => {}
                Some(linked) => match listing(&self.read(&linked).await?, number, &self.plan)? {
                    Some(_) => return Err(taken(number, &linked)),
                    None => unlinked.push((number, basic)),
                },
                // An alias has the subscriber's own documents, and a link would overwrite them.
                None if self.is_alias(number, basic, &own).await? => {}
                None if own.is_empty() => unlinked.push((number, basic)),
                None => return Err(taken(number, number)),
            }
        }
        Ok(unlinked)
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
