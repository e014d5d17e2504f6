//! What a user may change. It compares the profile before and after, so it holds for any edit.

use jiff::Timestamp;

use super::{BadTarget, Refusal, Settings};
use crate::numbering::{Identity, Location, Plan};
use crate::profile::{
    self, Address, BarringPassword, DiversionRule, Documents, Facts, Form, Mode, Party, Profile,
    Rule, Rules,
};
use crate::services::codes::syntax::keys_of;

const DIVERSION: &str = "communication diversion";
const INCOMING: &str = "incoming communication barring";
const OUTGOING: &str = "outgoing communication barring";
const OIR: &str = "originating identity restriction";
const TIR: &str = "terminating identity restriction";

/// One try of a user's to change their profile. It does no I/O.
#[derive(Clone, Copy)]
pub struct Attempt<'a> {
    pub user: &'a Identity,
    /// The identities that share the user's services.
    pub aliases: &'a [Identity],
    /// The barring password, if the user gave one.
    pub password: Option<&'a str>,
    pub settings: &'a Settings,
    pub plan: &'a Plan,
}

/// Operator barring of service management stops even a look at the settings.
pub fn admit(profile: &Profile) -> Result<(), Refusal> {
    require(!profile.operator_barring.service_management, Refusal::ManagementBarred)
}

/// The edit that changes the barring password. The attempt must carry the old one.
pub fn set_password(profile: &mut Profile, new: &str) -> Result<(), Refusal> {
    let old = profile.access.as_mut().and_then(|access| access.barring_password.as_mut());
    *old.ok_or(Refusal::NoPassword)? = BarringPassword::new(new).map_err(Refusal::UnfitPassword)?;
    Ok(())
}

pub fn count_wrong_password(
    documents: &mut Documents,
    settings: &Settings,
    plan: &Plan,
) -> Result<(), profile::Error> {
    let Some(mut profile) = documents.read(plan)? else { return Ok(()) };
    match &mut profile.access {
        Some(access) if access.wrong_passwords < settings.password_tries => {
            access.wrong_passwords += 1;
            documents.write(&profile, plan)
        }
        _ => Ok(()),
    }
}

fn require(holds: bool, refusal: Refusal) -> Result<(), Refusal> {
    if holds { Ok(()) } else { Err(refusal) }
}

impl Attempt<'_> {
    /// On a refusal the documents are as they were, except that a wrong password has been counted.
    pub fn apply<E: From<Refusal>>(
        &self,
        documents: &mut Documents,
        edit: impl FnOnce(&mut Profile) -> Result<(), E>,
    ) -> Result<(), E> {
        let stored = documents.read(self.plan).map_err(Refusal::from)?;
        let before = stored.unwrap_or_else(Profile::initial);
        admit(&before)?;
        if let Err(refusal) = self.check_password(&before) {
            count_wrong_password(documents, self.settings, self.plan).map_err(Refusal::from)?;
            return Err(refusal.into());
        }
        let mut after = before.clone();
        edit(&mut after)?;
        Ok(self.store(documents, &before, after)?)
    }

    /// Whether [`Self::apply`] will find the password wrong, and have a try left to count.
    pub fn is_to_be_counted(&self, documents: &Documents) -> bool {
        let Some(Ok(Some(profile))) = self.password.map(|_| documents.read(self.plan)) else {
            return false;
        };
        let wrong = profile.access.as_ref().map_or(0, |access| access.wrong_passwords);
        admit(&profile).is_ok()
            && wrong < self.settings.password_tries
            && self.check_password(&profile).is_err()
    }

    fn check_password(&self, profile: &Profile) -> Result<(), Refusal> {
        let (Some(given), Some(access)) = (self.password, &profile.access) else { return Ok(()) };
        let Some(password) = &access.barring_password else { return Ok(()) };
        let left = self.settings.password_tries.saturating_sub(access.wrong_passwords);
        match left {
            1.. if password.is(given) => Ok(()),
            2.. => Err(Refusal::WrongPassword),
            _ => Err(Refusal::PasswordLocked),
        }
    }

    fn store(
        &self,
        documents: &mut Documents,
        before: &Profile,
        mut after: Profile,
    ) -> Result<(), Refusal> {
        check_authority(before, &after)?;
        let is_guarded = before.incoming_barring != after.incoming_barring
            || before.outgoing_barring != after.outgoing_barring
            || before.barring_password() != after.barring_password();
        let is_open = self.password.is_some() || before.barring_password().is_none();
        require(is_open || !is_guarded, Refusal::PasswordRequired)?;
        self.check_rules(before, &after)?;
        if let Some(access) = after.access.as_mut().filter(|_| self.password.is_some()) {
            access.wrong_passwords = 0;
        }
        if let Form::Binary(_) = documents.form {
            // That the form has no place for a rule says more than that it is not provisioned.
            documents.clone().write(&after, self.plan)?;
            keep_authorisations(before, &mut after)?;
        }
        if after != *before {
            // A profile of their own would hide an alias's, and with it the operator's barring.
            require(!documents.is_empty(), Refusal::NotAuthorised("changing services"))?;
            documents.write(&after, self.plan)?;
        }
        Ok(())
    }

    fn check_rules(&self, before: &Profile, after: &Profile) -> Result<(), Refusal> {
        let counts = |it: &Profile| {
            let barring = [&it.incoming_barring, &it.outgoing_barring].map(|it| it.rules.len());
            [it.diversion.rules.len(), barring[0], barring[1]]
        };
        // The operator may have given more, and the user must be able to edit those.
        let most = self.settings.max_rules;
        let fit = counts(before).into_iter().zip(counts(after)).all(|(a, b)| b <= most.max(a));
        require(fit, Refusal::TooManyRules(most))?;

        for rule in after.diversion.rules.iter() {
            let Some(target) = rule.target() else { continue };
            let identity = target.identity(self.plan);
            if !before.diversion.has_registered(rule, &identity, self.plan)
                && let Some(why) = self.objection(before, target, &identity)
            {
                return Err(Refusal::Target { target: identity.short(), why });
            }
        }
        Ok(())
    }

    fn objection(&self, profile: &Profile, to: &Address, target: &Identity) -> Option<BadTarget> {
        let (uri, plan, barring) = (to.uri(), self.plan, &profile.operator_barring);
        if target == self.user || self.aliases.contains(target) {
            return Some(BadTarget::Own);
        }
        if plan.is_emergency(&uri, Location::Home) {
            return Some(BadTarget::Emergency);
        }
        // A prefix such as #31# would hide the number from the checks below.
        if keys_of(&uri).is_some_and(|keys| keys.contains('#')) {
            return Some(BadTarget::Code);
        }
        // A diverted call starts in the home network. Operator barring does not depend on the time.
        let parties = [Party { identity: target.clone(), domain: uri.host }];
        let facts = Facts {
            plan,
            parties: &|| &parties,
            anonymous: false,
            offers: &|_| false,
            now: Timestamp::UNIX_EPOCH,
            method: "INVITE",
            diverted: true,
            registered: true,
            location: &|| Location::Home,
        };
        let number = target.to_string();
        let is_forbidden = number.strip_prefix("tel:").is_some_and(|number| {
            self.settings.forbidden_targets.iter().any(|prefix| number.starts_with(prefix))
        });
        let barred = barring.bars_forwarding_to(target, plan).is_some()
            || barring.bars_outgoing(&facts, None).is_some();
        (is_forbidden || barred).then_some(BadTarget::Barred)
    }
}

/// Copies the user's part of each service onto the old profile. Whatever still differs is not theirs.
fn check_authority(before: &Profile, after: &Profile) -> Result<(), Refusal> {
    let mut allowed = before.clone();
    macro_rules! users_part {
        ($name:expr, $service:ident $(, $field:ident)*) => {
            allowed.$service.provision.active = after.$service.provision.active;
            $(allowed.$service.$field = after.$service.$field.clone();)*
            let may = before.$service.provision.authorised || after.$service == before.$service;
            require(may, Refusal::NotAuthorised($name))?;
        };
    }
    users_part!("originating identity presentation", oip);
    users_part!(OIR, oir, default_behaviour);
    users_part!("terminating identity presentation", tip);
    users_part!(TIR, tir, default_behaviour);
    users_part!(DIVERSION, diversion, rules, no_reply_timer);
    users_part!(INCOMING, incoming_barring, rules);
    users_part!(OUTGOING, outgoing_barring, rules);
    users_part!("communication waiting", waiting);
    super::groups::take_users_part(&mut allowed, after)?;
    profile::Toned::copy_choices(after, &mut allowed);
    allowed.completion_active = after.completion_active;
    let may = before.has_completion() || before.completion_active == after.completion_active;
    require(may, Refusal::NotAuthorised("communication completion"))?;
    for (name, old, new) in [(OIR, before.oir, after.oir), (TIR, before.tir, after.tir)] {
        require(old.mode != Mode::Permanent || old == new, Refusal::Permanent(name))?;
    }
    let password = allowed.access.as_mut().and_then(|access| access.barring_password.as_mut());
    if let Some((old, new)) = password.zip(after.barring_password()) {
        *old = new.clone();
    }
    if let Some((old, new)) = allowed.multiple_mut().zip(after.multiple()) {
        old.registered = new.registered;
    }
    require(allowed == *after, Refusal::OperatorsPart)
}

/// In the binary form each kind of rule is a service of its own, which is authorised if the rule
/// exists. So a user cannot add a kind, and a rule that they remove stays, empty and deactivated.
fn keep_authorisations(before: &Profile, after: &mut Profile) -> Result<(), Refusal> {
    fn keep<Action: Clone>(
        old: &Rules<Action>,
        new: &mut Rules<Action>,
        name: &'static str,
        empty: impl Fn(&mut Rule<Action>),
    ) -> Result<(), Refusal> {
        let find = |rules: &Rules<Action>, like: &Rule<Action>| {
            rules.iter().find(|rule| rule.purpose() == like.purpose()).cloned()
        };
        require(new.iter().all(|rule| find(old, rule).is_some()), Refusal::NotAuthorised(name))?;
        let successor = |rule: &Rule<Action>| {
            find(new, rule).unwrap_or_else(|| {
                let mut removed = rule.clone();
                removed.set_active(false);
                empty(&mut removed);
                removed
            })
        };
        *new = Rules::new(old.iter().map(successor).collect());
        Ok(())
    }
    let erase = |rule: &mut DiversionRule| rule.action.iter_mut().for_each(|it| it.target = None);
    keep(&before.diversion.rules, &mut after.diversion.rules, "this kind of diversion", erase)?;
    let barring = "this kind of barring";
    keep(&before.incoming_barring.rules, &mut after.incoming_barring.rules, barring, |_| {})?;
    keep(&before.outgoing_barring.rules, &mut after.outgoing_barring.rules, barring, |_| {})
}
