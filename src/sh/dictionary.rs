//! The commands, AVPs and results of TS 29.329.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use crate::diameter::{Application, Avp, Avps, Definition, Outcome};

const VENDOR: u32 = 10415;
pub const APPLICATION: Application = Application { vendor: VENDOR, id: 16_777_217 };

pub const USER_DATA_COMMAND: u32 = 306;
pub const PROFILE_UPDATE: u32 = 307;
pub const SUBSCRIBE_NOTIFICATIONS: u32 = 308;
pub const PUSH_NOTIFICATION: u32 = 309;

pub const PUBLIC_IDENTITY: Definition = Definition::mandatory(601).of_vendor(VENDOR);
pub const SERVER_NAME: Definition = Definition::mandatory(602).of_vendor(VENDOR);
pub const CX_USER_DATA: Definition = Definition::mandatory(606).of_vendor(VENDOR);
pub const SUPPORTED_FEATURES: Definition = Definition::optional(628).of_vendor(VENDOR);
pub const FEATURE_LIST: Definition = Definition::optional(630).of_vendor(VENDOR);
pub const USER_IDENTITY: Definition = Definition::mandatory(700).of_vendor(VENDOR);
pub const MSISDN: Definition = Definition::mandatory(701).of_vendor(VENDOR);
pub const USER_DATA: Definition = Definition::mandatory(702).of_vendor(VENDOR);
pub const DATA_REFERENCE: Definition = Definition::mandatory(703).of_vendor(VENDOR);
pub const SERVICE_INDICATION: Definition = Definition::mandatory(704).of_vendor(VENDOR);
pub const SUBS_REQ_TYPE: Definition = Definition::mandatory(705).of_vendor(VENDOR);
pub const IDENTITY_SET: Definition = Definition::optional(708).of_vendor(VENDOR);
pub const EXPIRY_TIME: Definition = Definition::optional(709).of_vendor(VENDOR);
pub const SEND_DATA_INDICATION: Definition = Definition::optional(710).of_vendor(VENDOR);

/// The Service-Indication of our own document.
pub const EXTENSION_INDICATION: &str = "mmtel-extension";

// Values of Data-Reference.
pub const REPOSITORY_DATA: u32 = 0;
pub const IMS_PUBLIC_IDENTITY: u32 = 10;
pub const IMS_USER_STATE: u32 = 11;

// Values of Subs-Req-Type.
pub const SUBSCRIBE: u32 = 0;
pub const UNSUBSCRIBE: u32 = 1;

// Values of Identity-Set.
pub const REGISTERED_IDENTITIES: u32 = 1;
pub const ALIAS_IDENTITIES: u32 = 3;

/// A value of Send-Data-Indication.
pub const USER_DATA_REQUESTED: u32 = 1;

pub const UPDATE_IN_PROGRESS: Outcome = Outcome::Experimental(4101);
pub const USER_UNKNOWN: Outcome = Outcome::Experimental(5001);
pub const TOO_MUCH_DATA: Outcome = Outcome::Experimental(5008);
pub const FEATURE_UNSUPPORTED: Outcome = Outcome::Experimental(5011);
pub const DATA_NOT_RECOGNISED: Outcome = Outcome::Experimental(5100);
pub const OPERATION_NOT_ALLOWED: Outcome = Outcome::Experimental(5101);
pub const CANNOT_BE_READ: Outcome = Outcome::Experimental(5102);
pub const CANNOT_BE_MODIFIED: Outcome = Outcome::Experimental(5103);
pub const CANNOT_BE_NOTIFIED: Outcome = Outcome::Experimental(5104);
pub const OUT_OF_SYNC: Outcome = Outcome::Experimental(5105);
pub const SUBSCRIBED_DATA_ABSENT: Outcome = Outcome::Experimental(5106);
pub const NO_SUBSCRIPTION: Outcome = Outcome::Experimental(5107);
/// What FHoSS says in place of `USER_UNKNOWN`.
pub const BASE_USER_UNKNOWN: Outcome = Outcome::Base(5030);

/// One piece of a user's data: what a request reads or subscribes to.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Item {
    /// The repository data under this Service-Indication.
    Repository(std::borrow::Cow<'static, str>),
    Aliases,
    UserState,
}

impl Item {
    pub fn avps(&self) -> Vec<Avp> {
        let reference = |value| DATA_REFERENCE.number(value);
        match self {
            Self::Repository(indication) => {
                vec![SERVICE_INDICATION.octets(indication.as_bytes()), reference(REPOSITORY_DATA)]
            }
            Self::Aliases => {
                vec![reference(IMS_PUBLIC_IDENTITY), IDENTITY_SET.number(ALIAS_IDENTITIES)]
            }
            Self::UserState => vec![reference(IMS_USER_STATE)],
        }
    }
}

/// The content of User-Identity.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum User {
    /// A SIP or tel URI.
    Public(String),
    /// The digits of an international number.
    Msisdn(String),
}

impl User {
    const MAX_URI_LENGTH: usize = 512;
    const MAX_DIGITS: usize = 15;
    /// Fills the last half byte of an odd number of digits.
    const FILLER: u8 = 0xf;

    pub fn of(avps: &Avps) -> Option<Self> {
        let identity = avps.group(USER_IDENTITY)?;
        if let Some(uri) = identity.text(PUBLIC_IDENTITY) {
            return (uri.len() <= Self::MAX_URI_LENGTH).then(|| Self::Public(uri.into()));
        }
        let octets = identity.get(MSISDN)?.octets();
        let mut digits: Vec<u8> =
            octets.iter().flat_map(|octet| [octet & 0xf, octet >> 4]).collect();
        digits.pop_if(|last| *last == Self::FILLER);
        let text = digits.iter().map(|&digit| char::from_digit(digit.into(), 10));
        text.collect::<Option<String>>()
            .filter(|digits| (1..=Self::MAX_DIGITS).contains(&digits.len()))
            .map(Self::Msisdn)
    }

    pub fn avp(&self) -> Avp {
        USER_IDENTITY.group([match self {
            Self::Public(uri) => PUBLIC_IDENTITY.octets(uri.as_bytes()),
            Self::Msisdn(digits) => {
                let pair = |pair: &[u8]| pair[0] & 0xf | pair.get(1).unwrap_or(&Self::FILLER) << 4;
                MSISDN.octets(digits.as_bytes().chunks(2).map(pair).collect::<Vec<_>>())
            }
        }])
    }

    pub fn uri(&self) -> String {
        match self {
            Self::Public(uri) => uri.clone(),
            Self::Msisdn(digits) => format!("tel:+{digits}"),
        }
    }
}

/// A Time value (RFC 6733 4.3.1): seconds since 1900, wrapping in 2036.
pub fn time_value(time: SystemTime) -> u32 {
    const FROM_1900_TO_1970: u64 = 2_208_988_800;
    (time.duration_since(UNIX_EPOCH).unwrap_or_default().as_secs() + FROM_1900_TO_1970) as u32
}

/// How long there is until an Expiry-Time. FHoSS sends a number of seconds in its place, which
/// shows as a small value that is nowhere near the present.
pub fn time_until(expiry: u32, now: SystemTime) -> Duration {
    const YEAR: u32 = 365 * 24 * 3600;
    let ahead = expiry.wrapping_sub(time_value(now)).cast_signed();
    let is_duration = expiry < YEAR && ahead.unsigned_abs() > YEAR;
    Duration::from_secs(if is_duration { expiry } else { ahead.max(0).cast_unsigned() }.into())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_msisdn_is_swapped_digit_pairs_with_a_filler() {
        for (digits, octets) in [("15550100", &[0x51, 0x55, 0x10, 0][..]), ("123", &[0x21, 0xf3])] {
            let (user, avp) =
                (User::Msisdn(digits.into()), USER_IDENTITY.group([MSISDN.octets(octets)]));
            assert_eq!(user.avp(), avp);
            assert_eq!(User::of(&Avps::from_iter([avp])), Some(user));
        }
        for octets in [&[][..], &[0xf1, 0x32], &[0x1a], &[0x11; 8]] {
            let avps = Avps::from_iter([USER_IDENTITY.group([MSISDN.octets(octets)])]);
            assert_eq!(User::of(&avps), None);
        }
    }

    #[test]
    fn an_expiry_time_is_read_across_2036_and_as_fhoss_writes_it() {
        let hour = Duration::from_secs(3600);
        let in_2026 = UNIX_EPOCH + Duration::from_secs(1_790_000_000);
        let just_before_the_wrap = UNIX_EPOCH + Duration::from_secs(2_085_978_495);
        assert_eq!(time_value(just_before_the_wrap), u32::MAX);
        for now in [in_2026, just_before_the_wrap] {
            assert_eq!(time_until(time_value(now + hour), now), hour);
            assert_eq!(time_until(time_value(now - hour), now), Duration::ZERO);
        }
        assert_eq!(time_until(3600, in_2026), hour);
    }
}
