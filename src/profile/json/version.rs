//! The `version` of a line of JSON that holds service data, as in an export.

use serde::de::Error;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// Is written as `KNOWN`, and reads nothing else. As the first key, it is refused before whatever
/// else a newer line has.
#[derive(Clone, Copy, Debug, Default)]
pub struct Version<const KNOWN: u64>;

impl<const KNOWN: u64> Serialize for Version<KNOWN> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_u64(KNOWN)
    }
}

impl<'de, const KNOWN: u64> Deserialize<'de> for Version<KNOWN> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        match u64::deserialize(deserializer)? {
            found if found == KNOWN => Ok(Self),
            found => Err(D::Error::custom(format!(
                "it has version {found}, but this mmtel knows only version {KNOWN}"
            ))),
        }
    }
}
