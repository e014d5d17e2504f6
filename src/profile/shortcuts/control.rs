//! What a user can switch from the keypad, and how each of those things stands.
//!
//! Unlike the operator's shortcuts, a change here never authorises a service or removes a rule.

use std::fmt;
use std::time::Duration;

use super::Switch;
use super::rules::{free_id, switch_rules};
use crate::profile::diversion::FORWARDING_KINDS;
pub use crate::profile::diversion::USER_NO_REPLY_TIMER;
use crate::profile::{
    Address, Barring, BarringAction, BarringRule, Condition, DefaultBehaviour, Diversion,
    DiversionRule, ForwardTo, Mode, Profile, Provision, Restriction, Rule, Toned,
};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Forwarding {
    Always,
    Busy,
    NoReply,
    /// CFNRc and CFNL: to its user, a phone that is switched off is not reachable.
    NotReachable,
}

/// The barring programmes of TS 22.088.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Programme {
    Outgoing,
    International,
    InternationalExceptHome,
    Incoming,
    IncomingRoaming,
}

/// The services that are only on or off.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Simple {
    Waiting,
    Oip,
    Oir,
    Tip,
    Tir,
}

/// The basic service: which communications a rule or a change is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scope {
    All,
    Voice,
    Video,
    Messages,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Forward {
    /// Without a target, the one that is registered stays.
    On {
        target: Option<Address>,
        seconds: Option<u8>,
    },
    Off,
    Erase,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Change {
    Forwarding(&'static [Forwarding], Scope, Forward),
    Barring(&'static [Programme], Scope, bool),
    Simple(Simple, bool),
    /// Registers one of the subscriber's profiles (TS 23.097 7.2).
    Profile(u8),
    /// Membership of the flexible-alerting groups that have these pilots.
    Groups(Vec<Address>, bool),
    /// Whether the service is on, and with which tone.
    Tone(Toned, bool, Option<smol_str::SmolStr>),
}

/// A barring password as the user keyed it in.
#[derive(Clone)]
pub struct Password(pub String);

impl fmt::Debug for Password {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("Password(..)")
    }
}

#[derive(Clone, Debug)]
pub enum Wish {
    Change(Change),
    /// A new one.
    Password(Password),
}

#[derive(Clone, Debug)]
pub struct Order {
    pub wish: Wish,
    pub password: Option<Password>,
}

/// Why a user does not get what they have asked for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Denial {
    /// With a reason phrase that names the fault.
    Invalid(&'static str),
    NotAuthorised,
    ManagementBarred,
    /// The forwarding target is barred, an emergency number, or the user's own.
    Target,
    /// The profile has too many rules, or its form has no place for this one.
    CannotKeep,
    PasswordRequired,
    WrongPassword,
    PasswordLocked,
    /// With how long to wait.
    TooFrequent(Duration),
    Unavailable,
    /// No acknowledgement came in time. The change may yet be made.
    Unconfirmed,
    NoTarget,
    /// The subscriber has profiles, but not that one.
    NoProfile,
    /// Restriction in permanent mode.
    Permanent,
    /// A rule for all communications cannot be switched off for some.
    WiderRule,
}

impl Scope {
    fn condition(self) -> Option<Condition> {
        match self {
            Self::All => None,
            Self::Voice => Some(Condition::Media(Box::new("audio".into()))),
            Self::Video => Some(Condition::Media(Box::new("video".into()))),
            Self::Messages => Some(Condition::Method(Box::new("MESSAGE".into()))),
        }
    }

    /// The scope of a rule whose other conditions are just these.
    fn of<Action>(rule: &Rule<Action>, purpose: &[Condition]) -> Option<Self> {
        let narrow = [Self::Video, Self::Voice, Self::Messages].map(|it| (it, it.condition()));
        let is_other = |found: &&Condition| narrow.iter().all(|it| it.1.as_ref() != Some(found));
        let own = narrow.iter().find(|(_, it)| it.as_ref().is_some_and(|it| rule.has(it)));
        let scope = own.map_or(Self::All, |(scope, _)| *scope);
        rule.purpose().iter().filter(is_other).eq(purpose).then_some(scope)
    }

    /// Whether a rule of that scope acts on any of these communications. A video call has audio.
    fn meets(self, rule: Self) -> bool {
        self.includes(rule) || rule == Self::All || (self, rule) == (Self::Video, Self::Voice)
    }

    /// Whether a change for these communications takes in a rule of that scope. Users say "voice"
    /// for their ordinary rule.
    fn includes(self, rule: Self) -> bool {
        self == Self::All || self == rule || (self, rule) == (Self::Voice, Self::All)
    }

    /// Whether a rule of that scope makes a new one for these communications needless.
    fn is_served_by(self, rule: Self) -> bool {
        let is_ordinary = |scope| matches!(scope, Self::All | Self::Voice);
        self == rule || is_ordinary(self) && is_ordinary(rule)
    }

    fn rule<Action>(
        self,
        rules: &[Rule<Action>],
        (id, purpose): (&str, &[Condition]),
        action: Action,
    ) -> Rule<Action> {
        let suffix = ["", "-audio", "-video", "-messages"][self as usize];
        let conditions = purpose.iter().cloned().chain(self.condition()).collect();
        Rule::new(free_id(rules, &format!("{id}{suffix}")), conditions, action)
    }
}

impl Forwarding {
    /// Its places in [`FORWARDING_KINDS`].
    fn kinds(self) -> std::ops::Range<usize> {
        let first = self as usize;
        first..if self == Self::NotReachable { FORWARDING_KINDS.len() } else { first + 1 }
    }

    /// Where these calls are forwarded, and by a rule of which scope.
    pub fn targets(self, diversion: &Diversion, scope: Scope) -> Vec<(Scope, &Address)> {
        let mut found: Vec<(Scope, &Address)> = Vec::new();
        let rules =
            diversion.rules.iter().filter(|it| diversion.provision.runs() && it.is_active());
        for rule in rules {
            let own = self.kinds().find_map(|kind| Scope::of(rule, FORWARDING_KINDS[kind].1));
            if let Some((own, target)) = own.filter(|own| scope.meets(*own)).zip(rule.target()) {
                match found.iter_mut().find(|(_, known)| *known == target) {
                    Some((known, _)) if *known != own => *known = Scope::All,
                    Some(_) => {}
                    None => found.push((own, target)),
                }
            }
        }
        found
    }
}

impl Programme {
    fn rule(self) -> (&'static str, &'static [Condition]) {
        match self {
            Self::Outgoing => ("baoc", &[]),
            Self::International => ("boic", &[Condition::International]),
            Self::InternationalExceptHome => ("boic-exhc", &[Condition::InternationalExceptHome]),
            Self::Incoming => ("baic", &[]),
            Self::IncomingRoaming => ("bic-roam", &[Condition::Roaming]),
        }
    }

    fn is_incoming(self) -> bool {
        matches!(self, Self::Incoming | Self::IncomingRoaming)
    }

    pub fn service(self, profile: &Profile) -> &Barring {
        if self.is_incoming() { &profile.incoming_barring } else { &profile.outgoing_barring }
    }

    fn scope_of(self, rule: &BarringRule) -> Option<Scope> {
        Scope::of(rule, self.rule().1).filter(|_| rule.action == BarringAction::Bar)
    }

    /// Whether the rule is this programme's, and names no basic service.
    pub fn is_for_all_services(self, rule: &BarringRule) -> bool {
        self.scope_of(rule) == Some(Scope::All)
    }

    /// What it bars of these communications, if anything; `All` stands for any mixture.
    pub fn bars(self, profile: &Profile, scope: Scope) -> Option<Scope> {
        let barring = self.service(profile);
        let active = barring.rules.iter().filter(|it| barring.provision.runs() && it.is_active());
        let scopes = active.filter_map(|rule| self.scope_of(rule)).filter(|own| scope.meets(*own));
        scopes.reduce(|one, other| if one == other { one } else { Scope::All })
    }

    fn switch(self, profile: &mut Profile, scope: Scope, on: bool) -> Result<(), Denial> {
        let Profile { incoming_barring, outgoing_barring, .. } = profile;
        let barring = if self.is_incoming() { incoming_barring } else { outgoing_barring };
        // Barring voice must not wake a rule that bars messages too.
        let is_wider = |own: &Scope| on && (scope, *own) == (Scope::Voice, Scope::All);
        let own = |rule: &BarringRule| self.scope_of(rule).filter(|own| !is_wider(own));
        let mut rules = barring.rules.to_vec();
        let has = |wanted| rules.iter().filter_map(own).any(|own| own == wanted);
        let missing = match scope {
            _ if has(scope) => None,
            // A phone's menu switches the rule for voice, so that stays the one which bars calls.
            Scope::All if has(Scope::Voice) => Some(Scope::Messages).filter(|it| !has(*it)),
            _ => Some(scope),
        };
        if let Some(missing) = missing.filter(|_| on) {
            rules.push(missing.rule(&rules, self.rule(), BarringAction::Bar));
        }
        let chosen = |rule: &BarringRule| own(rule).is_some_and(|own| scope.includes(own));
        barring.rules = switch_rules(&mut barring.provision, rules, chosen, switch(on));
        require(on || self.bars(profile, scope).is_none(), Denial::WiderRule)
    }
}

impl Simple {
    pub fn provision(self, profile: &Profile) -> Provision {
        match self {
            Self::Waiting => profile.waiting.provision,
            Self::Oip => profile.oip.provision,
            Self::Oir => profile.oir.provision,
            Self::Tip => profile.tip.provision,
            Self::Tir => profile.tir.provision,
        }
    }

    /// Restriction is on if it withholds without being asked to.
    pub fn is_on(self, profile: &Profile) -> bool {
        let withholds = |it: Restriction| {
            it.mode == Mode::Permanent || it.default_behaviour == DefaultBehaviour::Restricted
        };
        self.provision(profile).runs()
            && match self {
                Self::Oir => withholds(profile.oir),
                Self::Tir => withholds(profile.tir),
                Self::Waiting | Self::Oip | Self::Tip => true,
            }
    }

    fn switch(self, profile: &mut Profile, on: bool) -> Result<(), Denial> {
        match self {
            Self::Waiting => profile.waiting.provision.active = on,
            Self::Oip => profile.oip.provision.active = on,
            Self::Tip => profile.tip.provision.active = on,
            Self::Oir => restrict(&mut profile.oir, on)?,
            Self::Tir => restrict(&mut profile.tir, on)?,
        }
        Ok(())
    }
}

/// The service stays active when it is switched off, so that a single call can still ask for it.
fn restrict(service: &mut Restriction, on: bool) -> Result<(), Denial> {
    if service.mode == Mode::Permanent {
        return require(on && service.provision.active, Denial::Permanent);
    }
    service.provision.active |= on;
    service.default_behaviour =
        if on { DefaultBehaviour::Restricted } else { DefaultBehaviour::NotRestricted };
    Ok(())
}

fn switch(on: bool) -> Switch {
    if on { Switch::On } else { Switch::Off }
}

fn require(holds: bool, otherwise: Denial) -> Result<(), Denial> {
    if holds { Ok(()) } else { Err(otherwise) }
}

/// The first rule that matches wins, so one for video goes ahead of the others of its kind.
fn add_forwarding(rules: &mut Vec<DiversionRule>, kind: usize, scope: Scope) {
    let own = |rule: &DiversionRule| Scope::of(rule, FORWARDING_KINDS[kind].1);
    if rules.iter().filter_map(own).any(|own| scope.is_served_by(own)) {
        return;
    }
    // Only calls are forwarded, and they all have audio. The binary form has no media condition.
    let (scope, first_after) =
        if scope == Scope::Video { (scope, kind) } else { (Scope::All, kind + 1) };
    let later = &FORWARDING_KINDS[first_after..];
    let at = rules.iter().position(|rule| later.iter().any(|it| Scope::of(rule, it.1).is_some()));
    rules.insert(at.unwrap_or(rules.len()), scope.rule(rules, FORWARDING_KINDS[kind], None));
}

fn forward(
    diversion: &mut Diversion,
    services: &[Forwarding],
    scope: Scope,
    step: &Forward,
    adds: bool,
) -> Result<(), Denial> {
    let kinds = || services.iter().flat_map(|service| service.kinds());
    let is_meant = |rule: &DiversionRule| {
        let own = kinds().find_map(|kind| Scope::of(rule, FORWARDING_KINDS[kind].1));
        own.is_some_and(|own| scope.includes(own))
    };
    let mut rules = diversion.rules.to_vec();
    if let Forward::On { target: Some(target), .. } = step {
        kinds().filter(|_| adds).for_each(|kind| add_forwarding(&mut rules, kind, scope));
        let missing =
            if scope == Scope::Video { Denial::CannotKeep } else { Denial::NotAuthorised };
        require(rules.iter().any(is_meant), missing)?;
        for rule in rules.iter_mut().filter(|rule| is_meant(rule)) {
            let options = rule.action.as_ref().map(|it| it.options).unwrap_or_default();
            rule.action = Some(ForwardTo { target: Some(target.clone()), options });
        }
    }
    let chosen = |rule: &DiversionRule| is_meant(rule) && rule.target().is_some();
    let on = matches!(step, Forward::On { .. });
    require(!on || rules.iter().any(chosen), Denial::NoTarget)?;
    if *step == Forward::Erase {
        for rule in rules.iter_mut().filter(|rule| chosen(rule)) {
            rule.set_active(false);
            rule.action.iter_mut().for_each(|action| action.target = None);
        }
    }
    diversion.rules = switch_rules(&mut diversion.provision, rules, chosen, switch(on));
    if let Forward::On { seconds: Some(seconds), .. } = step {
        diversion.no_reply_timer = Some(*seconds);
    }
    let is_off = |service: &Forwarding| service.targets(diversion, scope).is_empty();
    require(on || services.iter().all(is_off), Denial::WiderRule)
}

impl Change {
    /// Unless it `adds` the forwarding rules that are missing, a group means those that exist.
    /// After an error the profile is to be thrown away.
    pub fn apply(&self, profile: &mut Profile, adds: bool) -> Result<(), Denial> {
        match *self {
            Self::Forwarding(services, scope, ref step) => {
                require(profile.diversion.provision.authorised, Denial::NotAuthorised)?;
                forward(&mut profile.diversion, services, scope, step, adds)
            }
            Self::Barring(programmes, scope, on) => {
                let mut allowed = programmes.to_vec();
                allowed.retain(|programme| programme.service(profile).provision.authorised);
                require(!allowed.is_empty(), Denial::NotAuthorised)?;
                allowed.into_iter().try_for_each(|programme| programme.switch(profile, scope, on))
            }
            Self::Tone(service, on, ref name) => service.choose(profile, on, name.clone()),
            Self::Groups(ref pilots, on) => profile.rare.flexible_alerting.switch(pilots, on),
            Self::Simple(service, on) => {
                require(service.provision(profile).authorised, Denial::NotAuthorised)?;
                service.switch(profile, on)
            }
            Self::Profile(id) => {
                let multiple = profile.multiple_mut().ok_or(Denial::NotAuthorised)?;
                multiple.registered = multiple.get(id).ok_or(Denial::NoProfile)?.id;
                Ok(())
            }
        }
    }
}
