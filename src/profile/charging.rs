//! What a subscriber's calls cost, and how much they may spend (ACMmax, TS 23.097 7.5.3.12).

use smol_str::SmolStr;

use super::{Amount, quoted};

const LONGEST_NAME: usize = 23;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Charging {
    /// One of `charging.tariffs` in the settings, if not the default one.
    pub tariff: Option<SmolStr>,
    /// In the currency of the tariffs.
    pub spending_limit: Option<Amount>,
}

impl Charging {
    pub fn tariff_name(text: &str) -> Result<SmolStr, String> {
        let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b"-_".contains(&byte);
        if (1..=LONGEST_NAME).contains(&text.len())
            && text.bytes().all(is_plain)
            && !text.eq_ignore_ascii_case("none")
        {
            return Ok(text.into());
        }
        let form = format!("up to {LONGEST_NAME} letters, digits, - and _, other than none");
        Err(format!("{} is not a tariff's name: {form}", quoted(text)))
    }
}
