//! Replacing a profile with its JSON form.

use serde_json::Value;

use crate::numbering::Plan;
use crate::profile::{Access, Documents, Error, Profile};

/// A secret that `json` does not name stays. Users change their own, so a provisioning system
/// seldom knows them, and without its password anybody who holds the phone can lift barring.
pub fn with_json(documents: &mut Documents, json: &Value, plan: &Plan) -> Result<(), Error> {
    let mut profile = Profile::from_json(json, plan)?;
    let named = json.get("access");
    // Only the extension document holds secrets, and most subscribers have none.
    if documents.extension.is_some()
        && named != Some(&Value::Null)
        && let Some(stored) = documents.read(plan)?.and_then(|stored| stored.access)
    {
        let given = *profile.access.take().unwrap_or_default();
        profile.access = merged(*stored, given, named.unwrap_or(&Value::Null)).boxed();
    }
    documents.write(&profile, plan)
}

fn merged(mut access: Access, given: Access, named: &Value) -> Access {
    if named.get("barring_password").is_some() {
        (access.barring_password, access.wrong_passwords) = (given.barring_password, 0);
    }
    if let Some(count) = named.get("wrong_passwords") {
        access.wrong_passwords = count.as_u64().and_then(|it| it.try_into().ok()).unwrap_or(0);
    }
    if named.get("ut_login").is_some() {
        access.ut_login = given.ut_login;
    }
    access
}
