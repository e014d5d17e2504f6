//! The tariff and the spending limit.

use super::Shortcut;
use crate::profile::{Amount, Charging};

pub const TARIFF: Shortcut = Shortcut {
    name: "tariff",
    values: "NAME|none",
    help: "The tariff in the server's settings; with none, the default one",
    get: |profile| profile.rare.charging.tariff.as_deref().map(String::from),
    set: |profile, value, _| {
        profile.rare.charging.tariff = unless_none(value, Charging::tariff_name)?;
        Ok(())
    },
};

pub const SPENDING_LIMIT: Shortcut = Shortcut {
    name: "spending_limit",
    values: "AMOUNT|none",
    help: "What calls may cost until the spending is reset (ACMmax)",
    get: |profile| profile.rare.charging.spending_limit.map(|limit| limit.to_string()),
    set: |profile, value, _| {
        profile.rare.charging.spending_limit = unless_none(value, Amount::parse)?;
        Ok(())
    },
};

/// 0 is a limit, so only `none` removes one.
fn unless_none<T>(value: &str, parse: fn(&str) -> Result<T, String>) -> Result<Option<T>, String> {
    (!value.eq_ignore_ascii_case("none")).then(|| parse(value)).transpose()
}
