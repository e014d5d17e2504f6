//! The limits on logins that fail. Each is spent before its check and given back after a success,
//! so that requests at the same time cannot all slip through.

use std::net::{IpAddr, Ipv6Addr};
use std::time::{Duration, Instant};

use crate::profile::Login;
use crate::subscribers::self_service::Allowance;

/// From one origin, whatever the name. Each may cost a request to the HSS.
const FAILURES_PER_MINUTE: u16 = 120;
/// For one login, from one origin.
const GUESSES_PER_MINUTE: u16 = 10;
/// For one login, from anywhere. It takes several origins to keep its user out.
const ALL_GUESSES_PER_MINUTE: u16 = 60;

/// An IPv4 address, or the /64 of an IPv6 one: a single phone has all of that.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Origin(IpAddr);

impl Origin {
    pub fn of(peer: IpAddr) -> Self {
        Self(match peer {
            IpAddr::V4(_) => peer,
            IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() >> 64 << 64).into(),
        })
    }
}

/// A login goes by its hash, which is the same under each of its user's identities.
pub struct Logins {
    pub failures: Allowance<Origin>,
    guesses: Allowance<(Origin, String)>,
    all_guesses: Allowance<String>,
}

impl Logins {
    pub fn new() -> Self {
        Self {
            failures: Allowance::per_minute(FAILURES_PER_MINUTE),
            guesses: Allowance::per_minute(GUESSES_PER_MINUTE),
            all_guesses: Allowance::per_minute(ALL_GUESSES_PER_MINUTE),
        }
    }

    /// Whether the password is right, if it may be tried at all. The error is how long to wait.
    pub fn try_password(
        &self,
        (origin, login): (Origin, &Login),
        now: Instant,
        is_right: impl FnOnce() -> bool,
    ) -> Result<bool, Duration> {
        let party = (origin, login.stored());
        self.guesses.spend(&party, now)?;
        self.all_guesses.spend(&party.1, now).inspect_err(|_| self.guesses.refund(&party))?;
        let is_right = is_right();
        if is_right {
            self.guesses.refund(&party);
            self.all_guesses.refund(&party.1);
        }
        Ok(is_right)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn neither_a_prefix_nor_many_addresses_give_more_guesses() {
        let (logins, now) = (Logins::new(), Instant::now());
        let [bob, eve] =
            ["bob", "eve"].map(|it| Login::parse(&format!("{it}:12345678"), "").unwrap());
        let tried = |login, address: &dyn Fn(u8) -> String, is_right| {
            let origins = (0..100).map(|at| Origin::of(address(at).parse().unwrap()));
            origins.filter(|it| logins.try_password((*it, login), now, || is_right).is_ok()).count()
        };
        assert_eq!(tried(&bob, &|at| format!("2001:db8::{at}"), false), 10);
        assert_eq!(tried(&bob, &|_| "2001:db8:0:1::".into(), true), 100);
        assert_eq!(tried(&bob, &|at| format!("192.0.2.{at}"), false), 50);
        assert_eq!(tried(&eve, &|at| format!("192.0.2.{at}"), true), 100);
    }
}
