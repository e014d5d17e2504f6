//! Common-policy rules (RFC 4745) with the conditions of TS 24.604 and TS 24.611 4.9.1.

use std::sync::{Arc, LazyLock};

use foldhash::HashMap;
use jiff::Timestamp;
use smol_str::SmolStr;

use super::{Address, Event};
use crate::numbering::{Identity, Location, Plan};

/// What rules can ask about a call. The closures run only if a rule needs them.
#[derive(Clone, Copy)]
pub struct Facts<'a> {
    pub plan: &'a Plan,
    /// The other party: each asserted identity of the caller, or the dialled target.
    pub parties: &'a dyn Fn() -> &'a [Party<'a>],
    /// As the service at hand defines it; diversion and barring differ.
    pub anonymous: bool,
    /// Whether the offer has a stream of this media type.
    pub offers: &'a dyn Fn(&str) -> bool,
    pub now: Timestamp,
    pub method: &'a str,
    /// The call has been diverted before.
    pub diverted: bool,
    pub registered: bool,
    /// Where the served user is.
    pub location: &'a dyn Fn() -> Location,
}

#[derive(Clone, Debug)]
pub struct Party<'a> {
    pub identity: Identity,
    /// The host of a SIP URI; empty for a tel URI.
    pub domain: &'a str,
}

impl Facts<'_> {
    /// The other party is outside the country where the served user is.
    pub(super) fn is_international(&self) -> bool {
        let here = self.plan.country_at((self.location)());
        (self.parties)().iter().any(|party| self.plan.is_international(&party.identity, here))
    }

    pub(super) fn is_international_except_home(&self) -> bool {
        let foreign = |party: &Party| self.plan.is_international(&party.identity, self.plan.home());
        self.is_international() && (self.parties)().iter().any(foreign)
    }
}

/// Payloads are boxed to keep the common conditions, which have none, at two words.
#[derive(Clone, Debug, PartialEq)]
pub enum Condition {
    Busy,
    NoAnswer,
    NotReachable,
    NotRegistered,
    Anonymous,
    Deactivated,
    Roaming,
    International,
    InternationalExceptHome,
    Diverted,
    /// No rule of the set names the other party.
    OtherIdentity,
    Identity(Box<Identities>),
    Media(Box<SmolStr>),
    Method(Box<SmolStr>),
    Validity(Box<Periods>),
    /// This and the next two cannot be evaluated, and never hold.
    PresenceStatus(Box<SmolStr>),
    ExternalList(Box<Anchors>),
    /// The element's name, as `{namespace}name` if it is not in the simservs namespace.
    Unknown(Box<SmolStr>),
}

/// The conditions without a value, by their names in XML and JSON.
pub(super) const PLAIN_CONDITIONS: [(Condition, &str); 11] = [
    (Condition::Busy, "busy"),
    (Condition::NoAnswer, "no-answer"),
    (Condition::NotReachable, "not-reachable"),
    (Condition::NotRegistered, "not-registered"),
    (Condition::Anonymous, "anonymous"),
    (Condition::Deactivated, "rule-deactivated"),
    (Condition::Roaming, "roaming"),
    (Condition::International, "international"),
    (Condition::InternationalExceptHome, "international-exHC"),
    (Condition::Diverted, "communication-diverted"),
    (Condition::OtherIdentity, "other-identity"),
];

/// Each from its start up to, but not including, its end.
#[derive(Clone, Debug, PartialEq)]
pub struct Periods(pub Vec<(Timestamp, Timestamp)>);

/// The URIs of the lists that an `external-list` refers to.
#[derive(Clone, Debug, PartialEq)]
pub struct Anchors(pub Vec<SmolStr>);

/// An `identity` condition: any of its entries may match.
#[derive(Clone, Debug, PartialEq)]
pub struct Identities {
    /// Sorted, for binary search.
    one: Box<[Listed]>,
    many: Box<[Many]>,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Listed {
    identity: Identity,
    pub address: Address,
}

/// Everybody, or everybody in a domain, with exceptions.
#[derive(Clone, Debug, PartialEq)]
pub struct Many {
    pub domain: Option<SmolStr>,
    /// Sorted, for binary search.
    except: Box<[Listed]>,
    pub except_domains: Box<[SmolStr]>,
}

fn sorted(addresses: Vec<Address>, plan: &Plan) -> Box<[Listed]> {
    let listed = |address: Address| Listed { identity: address.identity(plan), address };
    let mut list: Vec<_> = addresses.into_iter().map(listed).collect();
    list.sort_unstable();
    list.dedup();
    list.into()
}

fn is_listed(list: &[Listed], party: &Party<'_>) -> bool {
    list.binary_search_by(|entry| entry.identity.cmp(&party.identity)).is_ok()
}

impl Identities {
    pub fn new(one: Vec<Address>, many: Vec<Many>, plan: &Plan) -> Self {
        Self { one: sorted(one, plan), many: many.into() }
    }

    pub fn one(&self) -> &[Listed] {
        &self.one
    }

    pub fn many(&self) -> &[Many] {
        &self.many
    }

    fn matches(&self, parties: &[Party<'_>]) -> bool {
        parties.iter().any(|party| is_listed(&self.one, party))
            || self.many.iter().any(|many| many.matches(parties))
    }
}

impl Many {
    pub fn new(
        domain: Option<SmolStr>,
        except: Vec<Address>,
        except_domains: Vec<SmolStr>,
        plan: &Plan,
    ) -> Self {
        Self { domain, except: sorted(except, plan), except_domains: except_domains.into() }
    }

    pub fn except(&self) -> &[Listed] {
        &self.except
    }

    /// The identities are one person's, so an exception for either excepts both.
    fn matches(&self, parties: &[Party<'_>]) -> bool {
        let is_in = |domain: &SmolStr, party: &Party| domain.eq_ignore_ascii_case(party.domain);
        let excepted = |party: &Party| {
            is_listed(&self.except, party) || self.except_domains.iter().any(|it| is_in(it, party))
        };
        parties.iter().any(|party| self.domain.as_ref().is_none_or(|domain| is_in(domain, party)))
            && !parties.iter().any(excepted)
    }
}

impl Condition {
    pub(super) fn plain(name: &str) -> Option<Self> {
        PLAIN_CONDITIONS.into_iter().find(|entry| entry.1 == name).map(|entry| entry.0)
    }

    /// The name of the condition's element.
    pub fn name(&self) -> &str {
        match self {
            Self::Identity(_) => "identity",
            Self::Media(_) => "media",
            Self::Method(_) => "request-name",
            Self::Validity(_) => "validity",
            Self::PresenceStatus(_) => "presence-status",
            Self::ExternalList(_) => "external-list",
            Self::Unknown(name) => name,
            _ => PLAIN_CONDITIONS.iter().find(|entry| entry.0 == *self).map_or("", |entry| entry.1),
        }
    }

    pub fn can_be_evaluated(&self) -> bool {
        !matches!(self, Self::PresenceStatus(_) | Self::ExternalList(_) | Self::Unknown(_))
    }

    /// The event at which a rule with this condition is tried, unless that is on arrival.
    pub(super) fn event(&self) -> Option<Event> {
        match self {
            Self::Busy => Some(Event::Busy),
            Self::NoAnswer => Some(Event::NoAnswer),
            Self::NotReachable => Some(Event::NotReachable),
            _ => None,
        }
    }

    /// What is the case when this condition does not hold.
    fn why_not(&self) -> String {
        match self {
            Self::Busy => "the user is not busy".into(),
            Self::NoAnswer => "the no-reply timer has not run out".into(),
            Self::NotReachable => "the user has not been found unreachable".into(),
            Self::NotRegistered => "the user is registered".into(),
            Self::Anonymous => "the caller is not anonymous".into(),
            Self::Deactivated => "deactivated".into(),
            Self::Roaming => "the user is not roaming".into(),
            Self::International => "the call is not international".into(),
            Self::InternationalExceptHome => "the call is national, or to the home country".into(),
            Self::Diverted => "the call has not been diverted".into(),
            Self::OtherIdentity => "another rule names this identity".into(),
            Self::Identity(_) => "the identity does not match".into(),
            Self::Media(media) => format!("no {media} is offered"),
            Self::Method(method) => format!("the request is not {method}"),
            Self::Validity(_) => "outside its validity".into(),
            Self::PresenceStatus(_) | Self::ExternalList(_) | Self::Unknown(_) => {
                format!("{} cannot be evaluated", self.name())
            }
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Rule<Action> {
    pub id: SmolStr,
    /// All must hold. None means always.
    pub conditions: Arc<[Condition]>,
    pub action: Action,
}

/// Most rules have at most one plain condition, and may be deactivated: all share these lists.
static COMMON_CONDITIONS: LazyLock<Vec<Arc<[Condition]>>> = LazyLock::new(|| {
    let plain = PLAIN_CONDITIONS.into_iter().map(|entry| vec![entry.0]).chain([Vec::new()]);
    let with_deactivated = |list: Vec<_>| [[&list[..], &[Condition::Deactivated]].concat(), list];
    plain.flat_map(with_deactivated).map(Arc::from).collect()
});

impl<Action> Rule<Action> {
    pub fn new(id: impl Into<SmolStr>, mut conditions: Vec<Condition>, action: Action) -> Self {
        // One place and one mention, so that rules compare equal whichever form they came from.
        if conditions.contains(&Condition::Deactivated) {
            conditions.retain(|condition| *condition != Condition::Deactivated);
            conditions.push(Condition::Deactivated);
        }
        let common = COMMON_CONDITIONS.iter().find(|common| common[..] == conditions[..]);
        let conditions = common.cloned().unwrap_or_else(|| conditions.into());
        Self { id: id.into(), conditions, action }
    }

    pub fn has(&self, condition: &Condition) -> bool {
        self.conditions.contains(condition)
    }

    pub fn is_active(&self) -> bool {
        !self.has(&Condition::Deactivated)
    }

    /// The conditions apart from `rule-deactivated`: what the rule is for.
    pub fn purpose(&self) -> &[Condition] {
        self.conditions.strip_suffix(&[Condition::Deactivated]).unwrap_or(&self.conditions)
    }

    pub fn set_active(&mut self, active: bool) {
        let deactivated = (!active).then_some(Condition::Deactivated);
        let conditions = self.purpose().iter().cloned().chain(deactivated).collect();
        self.conditions = Rule::new("", conditions, ()).conditions;
    }

    fn identities(&self) -> impl Iterator<Item = &Identities> {
        self.conditions.iter().filter_map(|condition| match condition {
            Condition::Identity(identities) => Some(&**identities),
            _ => None,
        })
    }
}

/// A rule set, in document order.
#[derive(Clone, Debug)]
pub struct Rules<Action>(Storage<Action>);

/// Two words either way, since every subscriber has three.
#[derive(Clone, Debug)]
enum Storage<Action> {
    Own(Box<[Rule<Action>]>),
    Shared(Arc<Shared<Action>>),
}

#[derive(Debug)]
struct Shared<Action> {
    rules: Box<[Rule<Action>]>,
    index: Option<Index>,
}

/// The sets that many subscribers have, such as the one that only rejects anonymous calls.
pub struct CommonRules<Action>(Vec<Rules<Action>>);

const COMMON_SETS: usize = 64;

impl<Action> Default for CommonRules<Action> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<Action: Clone + PartialEq> CommonRules<Action> {
    /// Replaces `rules` by a shared copy, unless they are about particular people.
    pub fn share(&mut self, rules: &mut Rules<Action>) {
        let Storage::Own(own) = &rules.0 else { return };
        if own.is_empty() || own.iter().any(|rule| rule.identities().next().is_some()) {
            return;
        }
        if let Some(common) = self.0.iter().find(|common| *common == rules) {
            *rules = common.clone();
        } else if self.0.len() < COMMON_SETS {
            *rules = Rules(Storage::Shared(Arc::new(Shared { rules: own.clone(), index: None })));
            self.0.push(rules.clone());
        }
    }
}

/// Lets a call skip the rules that are only about other people.
#[derive(Clone, Debug, Default)]
struct Index {
    /// The rules that can concern anybody.
    general: Vec<u32>,
    personal: HashMap<Identity, Vec<u32>>,
}

/// Up to this many rules are quicker to try than to look up.
const UNINDEXED_RULES: usize = 8;

impl<Action> Rules<Action> {
    pub fn new(rules: Vec<Rule<Action>>) -> Self {
        let index = (rules.len() > UNINDEXED_RULES).then(|| {
            let mut index = Index::default();
            for (at, rule) in (0..).zip(&rules) {
                let mut lists = rule.identities().peekable();
                if lists.peek().is_none() || rule.identities().any(|list| !list.many.is_empty()) {
                    index.general.push(at);
                    continue;
                }
                for listed in lists.flat_map(|list| &list.one) {
                    index.personal.entry(listed.identity.clone()).or_default().push(at);
                }
            }
            index
        });
        // A new allocation: asked to shrink one a little, the allocator leaves it as it is.
        let mut exact = Vec::with_capacity(rules.len());
        exact.extend(rules);
        Self(match index {
            None => Storage::Own(exact.into()),
            index => Storage::Shared(Arc::new(Shared { rules: exact.into(), index })),
        })
    }

    fn index(&self) -> Option<&Index> {
        match &self.0 {
            Storage::Own(_) => None,
            Storage::Shared(shared) => shared.index.as_ref(),
        }
    }

    /// The rules that can match the other party, with their places in the set, in no order.
    fn candidates<'a>(
        &'a self,
        facts: &Facts<'_>,
    ) -> impl Iterator<Item = (usize, &'a Rule<Action>)> {
        let unindexed = if self.index().is_none() { 0..self.len() } else { 0..0 };
        let indexed = self.index().into_iter().flat_map(move |index| {
            let personal =
                (facts.parties)().iter().filter_map(|party| index.personal.get(&party.identity));
            index.general.iter().chain(personal.flatten()).map(|at| *at as usize)
        });
        unindexed.chain(indexed).map(|at| (at, &self[at]))
    }

    /// The first rule in document order that `wanted` accepts and whose conditions all hold.
    pub(super) fn first_match(
        &self,
        facts: &Facts<'_>,
        event: Event,
        wanted: impl Fn(&Rule<Action>) -> bool,
    ) -> Option<&Rule<Action>> {
        let mut first: Option<(usize, _)> = None;
        for (at, rule) in self.candidates(facts) {
            if first.is_none_or(|(earliest, _)| at < earliest)
                && wanted(rule)
                && self.failing(rule, facts, event).is_none()
            {
                first = Some((at, rule));
            }
        }
        first.map(|(_, rule)| rule)
    }

    /// Why a rule of this set does not match, if it does not.
    pub(super) fn why_not(
        &self,
        rule: &Rule<Action>,
        facts: &Facts<'_>,
        event: Event,
    ) -> Option<String> {
        self.failing(rule, facts, event).map(Condition::why_not)
    }

    fn failing<'a>(
        &self,
        rule: &'a Rule<Action>,
        facts: &Facts<'_>,
        event: Event,
    ) -> Option<&'a Condition> {
        // From the end, where `rule-deactivated` is: it is the cheapest test and the best reason.
        rule.conditions.iter().rev().find(|condition| !self.holds(condition, facts, event))
    }

    fn holds(&self, condition: &Condition, facts: &Facts<'_>, event: Event) -> bool {
        match condition {
            Condition::Busy | Condition::NoAnswer | Condition::NotReachable => {
                condition.event() == Some(event)
            }
            Condition::NotRegistered => !facts.registered,
            Condition::Anonymous => facts.anonymous,
            Condition::Roaming => (facts.location)().is_roaming(),
            Condition::International => facts.is_international(),
            Condition::InternationalExceptHome => facts.is_international_except_home(),
            Condition::Diverted => facts.diverted,
            Condition::OtherIdentity => !self
                .candidates(facts)
                .any(|(_, rule)| rule.identities().any(|list| list.matches((facts.parties)()))),
            Condition::Identity(identities) => identities.matches((facts.parties)()),
            Condition::Media(media) => (facts.offers)(media),
            Condition::Method(method) => method.eq_ignore_ascii_case(facts.method),
            Condition::Validity(periods) => {
                periods.0.iter().any(|&(from, until)| (from..until).contains(&facts.now))
            }
            Condition::Deactivated
            | Condition::PresenceStatus(_)
            | Condition::ExternalList(_)
            | Condition::Unknown(_) => false,
        }
    }
}

impl<Action> Default for Rules<Action> {
    fn default() -> Self {
        Self::new(Vec::new())
    }
}

impl<Action> std::ops::Deref for Rules<Action> {
    type Target = [Rule<Action>];

    fn deref(&self) -> &Self::Target {
        match &self.0 {
            Storage::Own(rules) => rules,
            Storage::Shared(shared) => &shared.rules,
        }
    }
}

impl<Action: PartialEq> PartialEq for Rules<Action> {
    fn eq(&self, other: &Self) -> bool {
        self[..] == other[..]
    }
}
