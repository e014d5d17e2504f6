//! Who a URI names and where that is: identities, the numbering plan, and roaming.

mod addressee;
mod country;
mod emergency;
mod identity;
mod location;
mod mobile_codes;
mod plan;
mod settings;

pub use country::Country;
pub use identity::Identity;
pub use location::Location;
pub use plan::{BadAddress, Plan};
pub use settings::Settings;
