//! Reads the lists of addresses in the settings.

use std::net::IpAddr;

use ipnet::IpNet;
use serde::{Deserialize, Deserializer, de};

/// A list of strings, each read by `parse`.
pub fn list<'de, D: Deserializer<'de>, T>(
    input: D,
    example: &str,
    parse: impl Fn(&str) -> Option<T>,
) -> Result<Vec<T>, D::Error> {
    let entry = |text: &String| {
        parse(text).ok_or_else(|| de::Error::custom(format!("{text:?} is not like {example:?}")))
    };
    Vec::<String>::deserialize(input)?.iter().map(entry).collect()
}

pub fn networks<'de, D: Deserializer<'de>>(input: D) -> Result<Vec<IpNet>, D::Error> {
    list(input, "192.0.2.0/24", |text| {
        text.parse().ok().or_else(|| text.parse::<IpAddr>().ok().map(IpNet::from))
    })
}
