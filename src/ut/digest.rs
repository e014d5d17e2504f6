//! HTTP Digest (RFC 7616) with `qop=auth`, by SHA-256 or MD5. No response is accepted twice.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use ring::hmac;
use ring::rand::SystemRandom;

use crate::profile::{Algorithm, Login, hex, is_secret};
use crate::sip::read_hex;
use crate::sip::syntax::{list, unquote};

const NONCE_LIFE: Duration = Duration::from_secs(300);
/// Nonces whose counts are remembered. Beyond that, the oldest go stale early.
const MAX_NONCES: usize = 100_000;
/// In the order of preference.
const ALGORITHMS: [(Algorithm, &str); 2] =
    [(Algorithm::Sha256, "SHA-256"), (Algorithm::Md5, "MD5")];

/// An Authorization header.
pub struct Credentials<'a> {
    pub name: &'a str,
    pub uri: &'a str,
    algorithm: Algorithm,
    nonce: &'a str,
    count: &'a str,
    client_nonce: &'a str,
    response: &'a str,
}

impl<'a> Credentials<'a> {
    pub fn parse(header: &'a str) -> Option<Self> {
        let (scheme, parameters) = header.split_once(' ')?;
        let get = |name: &str| {
            let mut pairs = list(parameters).filter_map(|parameter| parameter.split_once('='));
            pairs.find(|it| it.0.trim().eq_ignore_ascii_case(name)).map(|it| unquote(it.1.trim()))
        };
        let algorithm = get("algorithm").unwrap_or("MD5");
        (scheme.eq_ignore_ascii_case("digest") && get("qop")? == "auth").then_some(())?;
        Some(Self {
            name: get("username")?,
            uri: get("uri")?,
            algorithm: ALGORITHMS.iter().find(|it| it.1.eq_ignore_ascii_case(algorithm))?.0,
            nonce: get("nonce")?,
            count: get("nc")?,
            client_nonce: get("cnonce")?,
            response: get("response")?,
        })
    }

    /// RFC 7616 3.4.1. The realm is part of the login's secret.
    pub fn prove(&self, login: &Login, method: &str) -> bool {
        let Self { algorithm, nonce, count, client_nonce, .. } = *self;
        let (secret, request) = (login.secret(algorithm), algorithm.hash(&[method, self.uri]));
        let expected = algorithm.hash(&[&secret, nonce, count, client_nonce, "auth", &request]);
        is_secret(self.response, &expected)
    }

    /// Whether `uri` names the request's target, as a path or as a whole URL.
    pub fn is_for(&self, target: &str) -> bool {
        let uri = self.uri.replace("\\\"", "\"");
        let absolute = || uri.split_once("://").and_then(|(_, rest)| rest.get(rest.find('/')?..));
        if uri.starts_with('/') { uri == target } else { absolute() == Some(target) }
    }
}

/// A nonce is its time of issue and a signature, so one that is never answered costs no memory.
pub struct Nonces {
    key: hmac::Key,
    start: Instant,
    /// The last time of issue, in microseconds. No two are the same.
    issued: AtomicU64,
    used: Mutex<Used>,
}

#[derive(Default)]
struct Used {
    /// By time of issue: the highest count so far, and a bit for it and each of the 63 before it.
    counts: BTreeMap<u64, (u32, u64)>,
    /// Nonces issued before this have been forgotten.
    floor: u64,
}

impl Nonces {
    pub fn new() -> Self {
        let key = hmac::Key::generate(hmac::HMAC_SHA256, &SystemRandom::new());
        let key = key.expect("the system has random numbers");
        Self { key, start: Instant::now(), issued: AtomicU64::new(0), used: Mutex::default() }
    }

    fn micros(&self, now: Instant) -> u64 {
        now.saturating_duration_since(self.start).as_micros() as u64
    }

    fn oldest_live(&self, now: Instant) -> u64 {
        self.micros(now).saturating_sub(NONCE_LIFE.as_micros() as u64)
    }

    fn spell(&self, issued: u64) -> String {
        let signature = hmac::sign(&self.key, &issued.to_be_bytes());
        format!("{issued:016x}{}", hex(&signature.as_ref()[..16]))
    }

    /// The values of WWW-Authenticate.
    pub fn challenges(&self, realm: &str, stale: bool, now: Instant) -> [String; 2] {
        self.issued.fetch_max(self.micros(now), Ordering::Relaxed);
        let nonce = self.spell(self.issued.fetch_add(1, Ordering::Relaxed));
        let stale = if stale { ", stale=true" } else { "" };
        ALGORITHMS.map(|(_, name)| {
            format!(
                "Digest realm=\"{realm}\", qop=\"auth\", algorithm={name}, nonce=\"{nonce}\"{stale}"
            )
        })
    }

    /// When the credentials' nonce was issued, if that was by us and not too long ago.
    pub fn issued(&self, credentials: &Credentials<'_>, now: Instant) -> Option<u64> {
        let issued = read_hex(credentials.nonce).filter(|it| *it >= self.oldest_live(now))?;
        is_secret(credentials.nonce, &self.spell(issued)).then_some(issued)
    }

    /// Notes the use of a nonce with this count; false if it is a replay, or may be one.
    pub fn spend(&self, credentials: &Credentials<'_>, now: Instant) -> bool {
        let count = u32::from_str_radix(credentials.count, 16).ok();
        let Some((issued, count)) = self.issued(credentials, now).zip(count) else { return false };
        let mut used = self.used.lock().unwrap_or_else(PoisonError::into_inner);
        while let Some((&oldest, _)) = used.counts.first_key_value()
            && (oldest < self.oldest_live(now) || used.counts.len() >= MAX_NONCES)
        {
            used.counts.pop_first();
            used.floor = oldest + 1;
        }
        if issued < used.floor {
            return false;
        }
        // Requests on several connections may overtake each other.
        let (highest, seen) = used.counts.entry(issued).or_default();
        if count > *highest {
            (*seen, *highest) = (seen.checked_shl(count - *highest).unwrap_or(0), count);
        }
        let bit = 1u64.checked_shl(*highest - count).unwrap_or(0);
        let is_new = bit != 0 && *seen & bit == 0;
        *seen |= bit;
        is_new
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn header(nonce: &str, count: u32, rest: &str) -> String {
        format!(
            "Digest username=\"Mufasa\", uri=\"/dir/index.html\", nonce=\"{nonce}\", nc={count:08x}, \
             cnonce=\"f2/wE4q74E6zIJEtWaHKaf5wv/H5QzzpXusqGemxURZJ\", qop=auth, {rest}"
        )
    }

    #[test]
    fn the_examples_of_the_rfc_prove_the_password() {
        let login = |password| Login::parse(password, "http-auth@example.org").unwrap();
        for rest in [
            "algorithm=MD5, response=\"8ca523f5e9506fed4657c9700eebdbec\"",
            "algorithm=SHA-256, response=\"753927fa0e85d155564e2e272a28d1802ca10daf4496794697cf8db5856cb6c1\"",
        ] {
            let header = header("7ypf/xlj9XXwfDPEoM4URrv/xwf94BcCAzFZH4GiTo0v", 1, rest);
            let credentials = Credentials::parse(&header).unwrap();
            assert!(credentials.prove(&login("Mufasa:Circle of Life"), "GET"));
            assert!(!credentials.prove(&login("Mufasa:Circle of Life"), "PUT"));
            assert!(!credentials.prove(&login("Mufasa:Circle Of Life"), "GET"));
        }
    }

    #[test]
    fn a_count_is_taken_once_and_only_while_its_nonce_lives() {
        let (nonces, now) = (Nonces::new(), Instant::now());
        let issue = |nonces: &Nonces| {
            nonces.challenges("", false, now)[0].rsplit('"').nth(1).unwrap().to_owned()
        };
        let spend = |nonce: &str, count, when| {
            nonces.spend(&Credentials::parse(&header(nonce, count, "response=x")).unwrap(), when)
        };
        let (nonce, other) = (issue(&nonces), issue(&nonces));
        let taken = [1, 1, 3, 2, 2, 3, 100, 4, 99].map(|count| spend(&nonce, count, now));
        assert_eq!(taken, [true, false, true, true, false, false, true, false, true]);
        assert!(spend(&other, 1, now));
        assert!(!spend(&issue(&Nonces::new()), 200, now));
        assert!(!spend(&nonce, 101, now + NONCE_LIFE + Duration::from_secs(1)));
    }
}
