//! The `[charging]` table: what calls cost. `config/mmtel.toml` explains each key.

use std::collections::BTreeMap;
use std::fmt;
use std::time::Duration;

use serde::Deserialize;
use serde::de::{self, Deserializer, MapAccess};
use smol_str::SmolStr;

use crate::numbering::Identity;
use crate::profile::{Amount, Charging, Currency, quoted};
use crate::saved::{Reader, Saved, Writer};

/// The tariff of a profile that names none.
pub const DEFAULT: &str = "default";
/// The prefix of every destination, also of one that is no number.
const ANY: &str = "*";
const LONGEST_PREFIX: usize = 20;
const DAY: Duration = Duration::from_secs(24 * 3600);

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    pub currency: Currency,
    /// What one of `currency` is in each other currency.
    pub exchange: BTreeMap<Currency, Amount>,
    /// What it is in charging units.
    pub units: Amount,
    #[serde(with = "humantime_serde")]
    pub advice_interval: Duration,
    pub tariffs: BTreeMap<String, Tariff>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            currency: Currency::USD,
            exchange: BTreeMap::new(),
            units: Amount(100 * Amount::ONE.0),
            advice_interval: Duration::from_secs(10),
            tariffs: BTreeMap::new(),
        }
    }
}

impl Settings {
    /// The first key that is out of bounds, and why.
    pub fn check(&self) -> Result<(), (&'static str, &'static str)> {
        if self.exchange.iter().any(|(to, rate)| *to == self.currency || *rate == Amount::ZERO) {
            Err(("charging.exchange", "must give other currencies, and rates above 0"))
        } else if self.units == Amount::ZERO {
            Err(("charging.units", "must be above 0"))
        } else if !(Duration::from_secs(1)..=DAY).contains(&self.advice_interval) {
            Err(("charging.advice_interval", "must be from 1s to 24h"))
        } else if self.tariffs.keys().any(|name| Charging::tariff_name(name).is_err()) {
            Err(("charging.tariffs", "a name is up to 23 letters, digits, - and _, and not none"))
        } else {
            Ok(())
        }
    }
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Tariff {
    outgoing: BTreeMap<Prefix, Rate>,
    /// For the leg that the user diverts a call to. `outgoing` covers what this does not.
    diverted: BTreeMap<Prefix, Rate>,
    pub incoming: Option<Rate>,
}

impl Tariff {
    /// The longest prefix that the destination has, and its rate.
    pub fn to(&self, destination: &Identity, diverted: bool) -> Option<(SmolStr, Rate)> {
        let uri = destination.to_string();
        let number = uri.strip_prefix("tel:").and_then(|rest| rest.split(';').next()).unwrap_or("");
        let longest = |rates: &BTreeMap<Prefix, Rate>| {
            let starts = (1..=number.len().min(LONGEST_PREFIX)).rev();
            let mut prefixes = starts.filter_map(|length| number.get(..length)).chain([ANY]);
            prefixes.find_map(|it| Some((it.into(), *rates.get(&Prefix(it.into()))?)))
        };
        diverted.then(|| longest(&self.diverted)).flatten().or_else(|| longest(&self.outgoing))
    }
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
#[serde(try_from = "String")]
struct Prefix(SmolStr);

impl TryFrom<String> for Prefix {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let digits = text.strip_prefix('+').unwrap_or(&text);
        let is_number = (1..=LONGEST_PREFIX).contains(&text.len())
            && digits.bytes().all(|byte| byte.is_ascii_digit());
        match is_number || text == ANY {
            true => Ok(Self(text.into())),
            false => Err(format!("{} is no prefix such as +44 or 118, nor *", quoted(&text))),
        }
    }
}

/// `setup` is due at the answer, and `price` at the start of each period from then on.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(remote = "Self", default = "Rate::free", deny_unknown_fields)]
pub struct Rate {
    pub setup: Amount,
    pub price: Amount,
    #[serde(with = "humantime_serde")]
    pub period: Duration,
}

impl Saved for Rate {
    fn save(&self, out: &mut Writer<'_>) {
        let Self { setup, price, period } = *self;
        ([setup, price], period.as_secs()).save(out);
    }

    fn load(from: &mut Reader<'_>) -> Option<Self> {
        let ([setup, price], seconds) = from.take::<([Amount; 2], u32)>()?;
        (seconds > 0).then(|| Self { setup, price, period: Duration::from_secs(seconds.into()) })
    }
}

impl Rate {
    pub fn free() -> Self {
        Self { setup: Amount::ZERO, price: Amount::ZERO, period: Duration::from_secs(60) }
    }

    /// What the shortest call costs.
    pub fn least(self) -> Amount {
        self.setup.plus(self.price)
    }

    pub fn is_free(self) -> bool {
        self.least() == Amount::ZERO
    }
}

impl<'de> Deserialize<'de> for Rate {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(FreeOrTable)
    }
}

struct FreeOrTable;

impl<'de> de::Visitor<'de> for FreeOrTable {
    type Value = Rate;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("\"free\", or a table of setup, price and period")
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Rate, E> {
        let unexpected = || E::invalid_value(de::Unexpected::Str(text), &self);
        (text == "free").then(Rate::free).ok_or_else(unexpected)
    }

    fn visit_map<A: MapAccess<'de>>(self, table: A) -> Result<Rate, A::Error> {
        let rate = Rate::deserialize(de::value::MapAccessDeserializer::new(table))?;
        match rate.period.subsec_nanos() == 0 && !rate.period.is_zero() && rate.period <= DAY {
            true => Ok(rate),
            false => Err(de::Error::custom("period must be whole seconds, from 1s to 24h")),
        }
    }
}
