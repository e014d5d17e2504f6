//! Who is asking, and whether the document is theirs (TS 24.623 5.2.3, TS 24.109).

use std::net::IpAddr;
use std::time::Instant;

use axum::http::request::Parts;
use axum::http::{StatusCode, header};

use super::digest::Credentials;
use super::logins::Origin;
use super::{Failure, Ut};
use crate::numbering::Identity;
use crate::profile::Lookup;
use crate::sip::syntax::{list, unquote};
use crate::subscribers::self_service::Refusal;

const ASSERTED: &str = "x-3gpp-asserted-identity";
const MAX_ASSERTED: usize = 64;

impl Ut {
    /// The identities of the user who asks; at least one. `owner` is whose document they ask for.
    pub(super) async fn authenticate(
        &self,
        request: &Parts,
        peer: IpAddr,
        owner: Option<&Identity>,
    ) -> Result<Vec<Identity>, Failure> {
        let is_asserted = request.headers.contains_key(ASSERTED);
        if is_asserted && self.settings.get().trusted_proxies.iter().any(|it| it.contains(&peer)) {
            return self.asserted(request);
        }
        let cause = match is_asserted {
            true => "X-3GPP-Asserted-Identity comes from outside ut.trusted_proxies",
            false => "the request has no identity",
        };
        if !self.settings.get().digest {
            let phrase = "the request must come through the authentication proxy";
            return Err(Failure::new(StatusCode::FORBIDDEN, phrase).logged_as(cause));
        }
        let Some(header) = request.headers.get(header::AUTHORIZATION) else {
            return Err(self.challenge(false, cause));
        };
        let credentials = header.to_str().ok().and_then(Credentials::parse);
        let credentials = credentials
            .ok_or_else(|| self.challenge(false, "Authorization is not Digest with qop=auth"))?;
        if self.nonces.issued(&credentials, Instant::now()).is_none() {
            return Err(self.challenge(true, "the nonce is stale"));
        }
        let too_many = |wait| Failure::too_frequent("failed logins", wait);
        let origin = Origin::of(peer);
        self.logins.failures.spend(&origin, Instant::now()).map_err(too_many)?;
        let outcome = self.log_in(&credentials, request, origin, owner).await;
        if !outcome.as_ref().is_err_and(|failure| failure.status.is_client_error()) {
            self.logins.failures.refund(&origin);
        }
        Ok(vec![outcome?])
    }

    fn asserted(&self, request: &Parts) -> Result<Vec<Identity>, Failure> {
        let bad = |problem| {
            Failure::new(StatusCode::BAD_REQUEST, format!("X-3GPP-Asserted-Identity {problem}"))
        };
        // Of two, one is the client's own, left in by a proxy that only adds.
        let [header] = request.headers.get_all(ASSERTED).iter().collect::<Vec<_>>()[..] else {
            return Err(bad("is repeated"));
        };
        let values = list(header.to_str().unwrap_or_default()).take(MAX_ASSERTED);
        let uris = values.map(|value| unquote(value).trim_matches(['<', '>']));
        let identities: Vec<_> = uris.filter_map(|uri| self.plan().parse(uri).ok()).collect();
        if identities.is_empty() { Err(bad("has no sip or tel URI")) } else { Ok(identities) }
    }

    fn challenge(&self, stale: bool, cause: &str) -> Failure {
        let challenges = self.nonces.challenges(self.plan().domain(), stale, Instant::now());
        let failure = Failure::new(StatusCode::UNAUTHORIZED, "log in with HTTP Digest");
        challenges
            .iter()
            .fold(failure.logged_as(cause), |all, it| all.with(header::WWW_AUTHENTICATE, it))
    }

    /// The login is sought in the owner's profile, and in that of the identity that its name spells.
    async fn log_in(
        &self,
        credentials: &Credentials<'_>,
        request: &Parts,
        origin: Origin,
        owner: Option<&Identity>,
    ) -> Result<Identity, Failure> {
        if !credentials.is_for(request.uri.path_and_query().map_or("", |it| it.as_str())) {
            let phrase = "the uri of Authorization is not that of the request";
            return Err(Failure::new(StatusCode::BAD_REQUEST, phrase));
        }
        for user in owner.cloned().into_iter().chain(self.plan().parse(credentials.name).ok()) {
            let profile = self.self_service.holder(&user).await?.1;
            let login = profile.as_ref().and_then(|it| it.access.as_ref()?.ut_login.as_ref());
            let Some(login) = login.filter(|login| login.name == credentials.name) else {
                continue;
            };
            let (now, proof) =
                (Instant::now(), || credentials.prove(login, request.method.as_str()));
            let is_right = self.logins.try_password((origin, login), now, proof);
            if !is_right.map_err(|wait| Failure::too_frequent("wrong passwords", wait))? {
                return Err(self.challenge(false, "the Digest password is wrong"));
            }
            return match self.nonces.spend(credentials, now) {
                true => Ok(user),
                false => Err(self.challenge(true, "the nonce was used with this count before")),
            };
        }
        Err(self.challenge(false, "no such login is provisioned"))
    }

    /// A document is a user's if it is under one of their identities, an alias that the HSS names, or
    /// the number of another of their profiles.
    pub(super) async fn authorise(
        &self,
        user: &[Identity],
        owner: &Identity,
    ) -> Result<(), Failure> {
        if user.contains(owner) {
            return Ok(());
        }
        for identity in user {
            let Lookup::Known(found) = self.self_service.subscribers().fetch(identity).await else {
                return Err(Refusal::Unavailable("the user's aliases cannot be read".into()).into());
            };
            if found.other_identities().any(|other| other == owner) {
                return Ok(());
            }
        }
        Err(Failure::new(StatusCode::FORBIDDEN, "the document is another user's"))
    }
}
