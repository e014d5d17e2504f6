//! The plain JSON form. It holds everything that a profile can.

mod charging;
mod closed_groups;
mod field;
mod multiple;
mod personal_network;
mod read;
mod tones;
mod version;
mod write;

use serde_json::Value;

use super::{Error, Profile, error};
use crate::numbering::Plan;

pub use field::Unique;
pub use version::Version;

impl Profile {
    pub fn from_json(value: &Value, plan: &Plan) -> Result<Self, Error> {
        let root = field::Field::root(value);
        let mut profile = read::profile(root, plan)?;
        multiple::read(root, &mut profile, plan)?;
        Ok(profile)
    }

    pub fn from_json_text(text: &str, plan: &Plan) -> Result<Self, Error> {
        error::check_size(text.len())?;
        let Unique(value) =
            serde_json::from_str(text).map_err(|error| Error::invalid("not valid JSON", error))?;
        Self::from_json(&value, plan)
    }

    /// Leaves out whatever has its default value.
    pub fn to_json(&self) -> Value {
        write::profile(self)
    }
}
