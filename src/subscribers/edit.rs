//! A change to one subscriber, with the checks that every writer is subject to.

use std::sync::Arc;

use super::Error;
use crate::numbering::Plan;
use crate::profile::{self, Documents, Profile, quoted};

type Change = dyn Fn(&mut Documents, &Plan) -> Result<(), profile::Error> + Send + Sync;

#[derive(Clone)]
pub struct Edit {
    change: Arc<Change>,
    plan: Arc<Plan>,
}

#[derive(Clone, Debug)]
pub struct Applied {
    /// The subscriber had documents before.
    pub existed: bool,
    /// What the documents say now; `None` if there are none.
    pub profile: Option<Arc<Profile>>,
    pub warnings: Vec<String>,
}

impl Edit {
    pub fn new(
        plan: Arc<Plan>,
        change: impl Fn(&mut Documents, &Plan) -> Result<(), profile::Error> + Send + Sync + 'static,
    ) -> Self {
        Self { change: Arc::new(change), plan }
    }

    /// On an error the documents are as they were.
    pub fn apply(&self, documents: &mut Documents) -> Result<Applied, Error> {
        let (plan, mut changed) = (&*self.plan, documents.clone());
        let (before, outcome) = (documents.read(plan), (self.change)(&mut changed, plan));
        let before = match before {
            Ok(before) => before,
            // Deleting is the operator's way out.
            Err(_) if outcome.is_ok() && changed.is_empty() => None,
            Err(cause) => return Err(Error::Corrupt(cause)),
        };
        outcome?;
        let after = changed.read(plan)?;
        if let Some(after) = &after {
            check_targets(before.as_ref(), after, plan)?;
        }
        let warnings = after.as_ref().map(|after| changed.warnings(after)).unwrap_or_default();
        let existed = !std::mem::replace(documents, changed).is_empty();
        Ok(Applied { existed, profile: after.map(Arc::new), warnings })
    }
}

/// Operator barring of forwarding registration. It applies to targets that a change brings in while
/// it is in force, so that an operator can still impose it, or restore a backup, over existing ones.
fn check_targets(before: Option<&Profile>, after: &Profile, plan: &Plan) -> Result<(), Error> {
    let Some(before) = before.filter(|it| it.operator_barring.forwarding_registration.is_some())
    else {
        return Ok(());
    };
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
