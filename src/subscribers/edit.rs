//! A change to one subscriber, with the checks that every writer is subject to.

use std::sync::Arc;

use super::Error;
use crate::numbering::{Identity, Plan};
use crate::profile::{self, Documents, Form, Multiple, Profile, quoted};

type Change = dyn Fn(&mut Documents, &Plan) -> Result<(), profile::Error> + Send + Sync;

#[derive(Clone)]
pub struct Edit {
    change: Arc<Change>,
    plan: Arc<Plan>,
    /// A user sees one profile at a time, and changes through it what all of them share. To an
    /// operator that would come as a surprise.
    pub(super) by_user: bool,
}

#[derive(Clone, Debug, Default)]
pub struct Applied {
    /// The subscriber had documents before.
    pub existed: bool,
    /// What the documents say now; `None` if there are none.
    pub profile: Option<Arc<Profile>>,
    /// The further numbers that the subscriber's profiles have gained, and lost.
    pub gained: Vec<Identity>,
    pub freed: Vec<Identity>,
    pub warnings: Vec<String>,
}

fn further_numbers(profile: Option<&Arc<Profile>>) -> impl Iterator<Item = &Identity> {
    profile.and_then(|it| it.multiple()).into_iter().flat_map(Multiple::further_numbers)
}

/// The further numbers that only the first has.
fn beyond(one: Option<&Arc<Profile>>, other: Option<&Arc<Profile>>) -> Vec<Identity> {
    further_numbers(one)
        .filter(|it| further_numbers(other).all(|known| known != *it))
        .cloned()
        .collect()
}

impl Applied {
    /// The numbers besides the basic one that must now lead to the subscriber.
    pub fn numbers(&self) -> impl Iterator<Item = &Identity> {
        further_numbers(self.profile.as_ref())
    }
}

/// A number cannot join a profile while it is `holder`'s, who may be the number itself.
pub(super) fn taken(number: &Identity, holder: &Identity) -> Error {
    let problem = match number == holder {
        true => format!("{:?} is a subscriber of its own; delete it first", number.short()),
        false => format!("{:?} is in a profile of {:?}", number.short(), holder.short()),
    };
    invalid(problem).into()
}

fn invalid(problem: String) -> profile::Error {
    profile::Error::invalid("multiple_profiles", problem)
}

impl Edit {
    pub fn new(
        plan: Arc<Plan>,
        change: impl Fn(&mut Documents, &Plan) -> Result<(), profile::Error> + Send + Sync + 'static,
    ) -> Self {
        Self { change: Arc::new(change), plan, by_user: false }
    }

    /// Changes what is `named` in the documents of its `holder`: the same identity, unless it is
    /// a further number of theirs. On an error the documents are as they were.
    pub fn apply(
        &self,
        named: &Identity,
        holder: &Identity,
        documents: &mut Documents,
    ) -> Result<Applied, Error> {
        let (plan, mut changed) = (&*self.plan, documents.clone());
        if changed.link(plan).is_some() {
            changed.clear(); // Its subscriber has disowned it.
        }
        let (existed, before) =
            (!changed.is_empty(), changed.read(plan).map(|it| it.map(Arc::new)));
        let readable = before.as_ref().ok().and_then(Option::as_ref);
        let is_further = further_numbers(readable).any(|number| number == named);
        if named != holder && !is_further {
            return Err(Error::Unavailable("the number has just left its subscriber".into()));
        }
        let outcome = changed.edit_as(readable, named, plan, |view| (self.change)(view, plan));
        let before = match before {
            Ok(before) => before,
            // Deleting is the operator's way out.
            Err(_) if outcome.is_ok() && changed.is_empty() => None,
            Err(cause) => return Err(Error::Corrupt(cause)),
        };
        outcome?;
        let basic = before.as_ref().and_then(|it| it.multiple()?.basic_number()).unwrap_or(holder);
        let after = with_basic_number(&mut changed, basic, plan)?;
        if let Some((before, after)) = before.as_ref().zip(after.as_ref()) {
            if is_further && !self.by_user {
                check_own_part(before, after, named, basic)?;
            }
            let ids = after.multiple().into_iter().flat_map(|it| &it.profiles).map(|it| it.id);
            for id in ids.chain(after.multiple().is_none().then_some(0)) {
                check_targets(&before.in_profile(id), &after.in_profile(id), plan)?;
            }
        }
        let (gained, freed) =
            (beyond(after.as_ref(), before.as_ref()), beyond(before.as_ref(), after.as_ref()));
        let warnings = after.as_ref().map(|after| changed.warnings(after)).unwrap_or_default();
        *documents = changed;
        Ok(Applied { existed, profile: after, gained, freed, warnings })
    }
}

/// What the documents say, once any profiles in them know whose they are.
fn with_basic_number(
    documents: &mut Documents,
    basic: &Identity,
    plan: &Plan,
) -> Result<Option<Arc<Profile>>, profile::Error> {
    let Some(mut subscriber) = documents.read(plan)? else { return Ok(None) };
    if subscriber.multiple().is_some_and(|multiple| multiple.basic_number() != Some(basic)) {
        subscriber.set_basic_number(basic).map_err(invalid)?;
        documents.write(&subscriber, plan)?;
    }
    let subscriber = Arc::new(subscriber);
    if let (Some(multiple), Form::Binary(_)) = (subscriber.multiple(), documents.form) {
        // Each profile is edited in this form, and so must fit it.
        for profile in &multiple.profiles {
            documents.of_profile(&subscriber, profile.id, plan)?;
        }
    }
    Ok(Some(subscriber))
}

fn check_own_part(
    before: &Profile,
    after: &Profile,
    named: &Identity,
    basic: &Identity,
) -> Result<(), profile::Error> {
    let shared = before.multiple().and_then(|multiple| before.shared_difference(after, multiple));
    shared.map_or(Ok(()), |key| {
        let (named, basic) = (named.short(), basic.short());
        let problem = format!("is per subscriber: change it under {basic:?}, not {named:?}");
        Err(profile::Error::invalid(key, problem))
    })
}

/// Operator barring of forwarding registration. It applies to targets that a change brings in while
/// it is in force, so that an operator can still impose it, or restore a backup, over existing ones.
fn check_targets(before: &Profile, after: &Profile, plan: &Plan) -> Result<(), Error> {
    if before.operator_barring.forwarding_registration.is_none() {
        return Ok(());
    }
    for rule in after.diversion.rules.iter() {
        let Some(target) = rule.target().map(|target| target.identity(plan)) else { continue };
        if after.operator_barring.bars_forwarding_to(&target, plan).is_some()
            && !before.diversion.has_registered(rule, &target, plan)
        {
            return Err(Error::Barred { rule: quoted(&rule.id), target: target.short() });
        }
    }
    Ok(())
}
