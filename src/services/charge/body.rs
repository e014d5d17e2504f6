//! The `application/vnd.etsi.aoc+xml` body (TS 24.647 5.1, Annex D), and who accepts it.

use smol_str::{SmolStr, ToSmolStr};

use super::tariff::{Rate, Settings};
use crate::profile::{AdviceFormat, Amount, Currency};
use crate::saved::saved;
use crate::sip::syntax::{self, Params};
use crate::sip::{Headers, Name};

pub const MEDIA_TYPE: &str = "application/vnd.etsi.aoc+xml";
pub(super) const CONTENT_TYPE: &str = "application/vnd.etsi.aoc+xml;sv=\"1.0\"";
const VERSION: (u32, u32) = (1, 0);

const FREE: &str = "<free-charge/>";
const NOT_AVAILABLE: &str = "<not-available/>";

/// What amounts are told in.
#[derive(Clone, Debug)]
pub(super) struct Denomination {
    id: SmolStr,
    factor: Amount,
    decimals: usize,
}

saved!(Denomination { id, factor, decimals });

impl Denomination {
    /// A currency without an exchange rate gives way to that of the tariffs.
    pub fn new(format: Option<AdviceFormat>, wish: Option<Currency>, settings: &Settings) -> Self {
        if format.is_some_and(|format| format != AdviceFormat::Monetary) {
            return Self { id: "UNIT".into(), factor: settings.units, decimals: 0 };
        }
        let exchanged = wish.and_then(|wish| Some((wish, *settings.exchange.get(&wish)?)));
        let (currency, factor) = exchanged.unwrap_or((settings.currency, Amount::ONE));
        Self { id: currency.to_smolstr(), factor, decimals: 2 }
    }

    fn elements(&self, amount: Amount) -> String {
        let (id, amount) = (&self.id, amount.times(self.factor, self.decimals));
        format!("<currency-id>{id}</currency-id><currency-amount>{amount}</currency-amount>")
    }

    /// AOC-S.
    pub fn rates(&self, rate: Option<Rate>) -> Vec<u8> {
        let basic = match rate {
            None => NOT_AVAILABLE.into(),
            Some(rate) if rate.price == Amount::ZERO => FREE.into(),
            Some(rate) => format!(
                "<price-time>{}<length-time-unit><time-unit>{}</time-unit><scale>one-second</scale>\
                 </length-time-unit><charging-type>step-function</charging-type></price-time>",
                self.elements(rate.price),
                rate.period.as_secs()
            ),
        };
        let setup = rate.filter(|rate| rate.setup != Amount::ZERO).map_or(String::new(), |rate| {
            let amount = self.elements(rate.setup);
            format!("<communication-setup><flat-rate>{amount}</flat-rate></communication-setup>")
        });
        document("aoc-s", &format!("<charged-items><basic>{basic}</basic>{setup}</charged-items>"))
    }

    /// AOC-D. `kind` is `subtotal` or `total`.
    pub fn so_far(&self, kind: &str, charge: Option<Amount>) -> Vec<u8> {
        document(
            "aoc-d",
            &format!("<charging-info>{kind}</charging-info>{}", self.recorded(charge)),
        )
    }

    /// AOC-E.
    pub fn at_end(&self, charge: Option<Amount>) -> Vec<u8> {
        document("aoc-e", &self.recorded(charge))
    }

    fn recorded(&self, charge: Option<Amount>) -> String {
        let charge = match charge {
            None => NOT_AVAILABLE.into(),
            Some(Amount::ZERO) => FREE.into(),
            Some(amount) => {
                let amount = self.elements(amount);
                format!("<recorded-currency-units>{amount}</recorded-currency-units>")
            }
        };
        format!("<recorded-charges>{charge}</recorded-charges>")
    }
}

fn document(service: &str, content: &str) -> Vec<u8> {
    format!(
        "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\r\n\
         <aoc xmlns=\"http://uri.etsi.org/ngn/params/xml/simservs/aoc\">\
         <{service}>{content}</{service}></aoc>\r\n"
    )
    .into_bytes()
}

/// A phone takes version 1.0 unless its Accept names the type without that version (5.1.2).
pub fn is_accepted(message: &impl Headers) -> bool {
    let ranges = message.values(Name::Accept).map(Params::after);
    let mut named = ranges.filter(|(range, _)| range.eq_ignore_ascii_case(MEDIA_TYPE)).peekable();
    named.peek().is_none()
        || named.any(|(_, params)| {
            let versions = params.get("sv").or_else(|| params.get("schemaversion"));
            is_wanted(params)
                && versions.is_none_or(|it| syntax::unquote(it).split(',').any(covers))
        })
}

/// Every phone must read multipart (RFC 5621 4.2), but one that lists its types is taken at its word.
pub(super) fn takes_multipart(message: &impl Headers) -> bool {
    let is_multipart = |range: &str| {
        ["multipart/mixed", "multipart/*", "*/*"].iter().any(|it| it.eq_ignore_ascii_case(range))
    };
    let mut ranges = message.values(Name::Accept).map(Params::after);
    !message.has(Name::Accept) || ranges.any(|(it, params)| is_multipart(it) && is_wanted(params))
}

fn is_wanted(params: Params<'_>) -> bool {
    params.get("q").is_none_or(|quality| quality.contains(|it| !matches!(it, '0' | '.')))
}

/// Whether a version, or a range of them, includes ours.
fn covers(versions: &str) -> bool {
    let read = |text: &str| {
        let (major, minor) = text.trim().split_once('.').unwrap_or((text.trim(), "0"));
        Some((syntax::number(major)?, syntax::number(minor)?))
    };
    let (first, last) = versions.split_once('-').unwrap_or((versions, versions));
    read(first).zip(read(last)).is_some_and(|(first, last)| (first..=last).contains(&VERSION))
}
