//! Gathers what the conditions of a rule can ask about a call.

use super::{Context, Decision, Outcome, Service, SessionCase, flexible_alerting};
use crate::numbering::Location;
use crate::profile::{Facts, Party, Rule};
use crate::sip::history::History;
use crate::sip::{Address, Headers, Name, Uri, sdp};

/// The other party of the served user's call.
#[derive(Clone, Copy)]
pub(super) enum Other<'a> {
    /// Known by each asserted identity, of which there may be a SIP and a tel one.
    Caller { anonymous: bool },
    /// What the served user dialled, in the numbering of where they are.
    Dialled(Uri<'a>),
    /// Where the served user's call is diverted. That call starts in the home network.
    DivertedTo(Uri<'a>),
}

impl Context<'_> {
    /// Whether this is somebody else's call, on its way from the served user who has diverted it.
    /// Some S-CSCFs call that pass originating. A phone cannot pose as one, being asserted.
    pub(super) fn is_sent_on(&self) -> bool {
        let (state, request) = (&*self.state, &self.state.setup().request);
        let is_own = |asserted: Address<'_>| {
            let plan = self.around.plan;
            let caller = plan.identity(&asserted.uri);
            // With MSP, the served user may by now be another profile's number.
            let named = request.address(Name::PServedUser).map(|it| plan.identity(&it.uri));
            let numbers = state.profile.multiple().into_iter().flat_map(|it| it.numbers());
            state.all_aliases().chain(numbers).chain(&named).any(|own| *own == caller)
        };
        state.case == SessionCase::Diverted
            || state.case == SessionCase::Originating
                && request.has(Name::HistoryInfo)
                && request.has(Name::PServedUser)
                && !request.addresses(Name::PAssertedIdentity).any(is_own)
    }

    pub(super) fn with_facts<T>(&self, other: Other<'_>, ask: impl FnOnce(&Facts<'_>) -> T) -> T {
        let (plan, request) = (self.around.plan, &*self.state.setup().request);
        let known = std::cell::OnceCell::new();
        let location = || match other {
            Other::DivertedTo(_) => Location::Home,
            _ => *known.get_or_init(|| self.location()),
        };
        let parties = std::cell::LazyCell::<Vec<_>, _>::new(|| match other {
            Other::Caller { .. } => {
                let trust_from = self.around.settings.barring.match_from
                    && !request.has(Name::PAssertedIdentity);
                let addresses = request
                    .addresses(Name::PAssertedIdentity)
                    .take(2)
                    .chain(trust_from.then(|| request.from()));
                addresses
                    .map(|address| Party {
                        identity: plan.identity(&address.uri),
                        domain: address.uri.host,
                    })
                    .collect()
            }
            Other::Dialled(uri) | Other::DivertedTo(uri) => {
                vec![Party { identity: plan.dialled(&uri, location()), domain: uri.host }]
            }
        });
        let offers = |media: &str| {
            let streams = request.sdp().map(sdp::streams).unwrap_or_default();
            streams.iter().any(|stream| stream.enabled && stream.media.eq_ignore_ascii_case(media))
        };
        ask(&Facts {
            plan,
            parties: &|| &parties,
            anonymous: matches!(other, Other::Caller { anonymous: true }),
            offers: &offers,
            now: self.around.wall,
            method: request.method_name(),
            diverted: matches!(other, Other::DivertedTo(_))
                || History::of(request).diversions() > 0
                || request.has(Name::Diversion),
            registered: self.is_registered() || flexible_alerting::stands_in(self),
            location: &location,
        })
    }
}

/// The decisions for rules that did not fire. A block list would drown the rest, so only the first
/// few are named.
pub(super) fn skipped<A>(
    service: Service,
    clause: &'static str,
    rules: Vec<(&Rule<A>, String)>,
) -> Vec<Decision> {
    const NAMED: usize = 20;
    let skip = || Decision::new(service, clause, Outcome::Skipped);
    let rest = rules
        .len()
        .checked_sub(NAMED + 1)
        .map(|more| skip().because(format!("{} more rules", more + 1)));
    rules
        .into_iter()
        .take(NAMED)
        .map(|(rule, why)| skip().by_rule(rule.id.clone()).because(why))
        .chain(rest)
        .collect()
}
