//! Money, as exact decimals. Nothing here rounds.

use std::fmt;

use serde::de::{self, Deserialize, Deserializer};

use super::quoted;

const DECIMALS: usize = 6;
const WHOLE_DIGITS: usize = 9;

/// Millionths of a currency's unit. Sums stop at the largest, which no tariff comes near.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Amount(pub u64);

impl Amount {
    pub const ZERO: Self = Self(0);
    pub const ONE: Self = Self(1_000_000);

    pub fn parse(text: &str) -> Result<Self, String> {
        let (whole, fraction) = text.split_once('.').unwrap_or((text, "0"));
        let fits = |digits: &str, most| {
            (1..=most).contains(&digits.len()) && digits.bytes().all(|it| it.is_ascii_digit())
        };
        let digits = (fits(whole, WHOLE_DIGITS) && fits(fraction, DECIMALS))
            .then(|| format!("{whole}{fraction:0<DECIMALS$}"));
        digits.and_then(|digits| digits.parse().ok()).map(Self).ok_or_else(|| {
            let limits = format!("{WHOLE_DIGITS} digits before the point and {DECIMALS} after it");
            format!("{} is not an amount such as 12.50, with at most {limits}", quoted(text))
        })
    }

    pub fn plus(self, other: Self) -> Self {
        Self(self.0.saturating_add(other.0))
    }

    pub fn minus(self, other: Self) -> Self {
        Self(self.0.saturating_sub(other.0))
    }

    /// The product, with all the decimals that it needs and at least `least`.
    pub fn times(self, factor: Self, least: usize) -> String {
        const PLACES: usize = 2 * DECIMALS;
        let digits = format!("{:01$}", u128::from(self.0) * u128::from(factor.0), PLACES + 1);
        let (whole, fraction) = digits.split_at(digits.len() - PLACES);
        match fraction.trim_end_matches('0').len().max(least) {
            0 => whole.into(),
            kept => format!("{whole}.{}", &fraction[..kept]),
        }
    }
}

impl fmt::Display for Amount {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.times(Self::ONE, 2))
    }
}

/// A string, since many readers of JSON make a float of any number.
impl serde::Serialize for Amount {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

/// A string or a whole number. A number with a point has been a float, and is refused.
impl<'de> Deserialize<'de> for Amount {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(Visitor)
    }
}

struct Visitor;

impl de::Visitor<'_> for Visitor {
    type Value = Amount;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("an amount in quotes, such as \"12.50\"")
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Amount, E> {
        Amount::parse(text).map_err(E::custom)
    }

    fn visit_u64<E: de::Error>(self, number: u64) -> Result<Amount, E> {
        self.visit_str(&number.to_string())
    }

    fn visit_i64<E: de::Error>(self, number: i64) -> Result<Amount, E> {
        self.visit_str(&number.to_string())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn amount(text: &str) -> Amount {
        Amount::parse(text).unwrap()
    }

    #[test]
    fn sums_and_products_are_exact() {
        assert_eq!(amount("0.1").plus(amount("0.2")).to_string(), "0.30");
        assert_eq!(amount("0.000001").times(amount("0.000003"), 2), "0.000000000003");
        assert_eq!(amount("0.35").times(amount("100"), 0), "35");
        let most = amount("999999999.999999");
        assert_eq!(most.times(most, 2), "999999999999998000.000000000001");
        assert_eq!(Amount(u64::MAX).plus(most), Amount(u64::MAX));
    }

    #[test]
    fn only_plain_decimals_within_the_limits_are_read() {
        for text in ["", ".", "1.", ".5", "-1", "+1", "1,5", "1e3", "0.0000001", "1000000000"] {
            assert!(Amount::parse(text).is_err(), "{text}");
        }
        let read = |json| serde_json::from_str::<Amount>(json).ok();
        let expected = [Some(amount("12")), Some(amount("12.5")), None, None];
        assert_eq!(["12", "\"12.50\"", "12.5", "-1"].map(read), expected);
    }
}
