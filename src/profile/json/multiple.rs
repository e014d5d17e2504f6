//! Multiple subscriber profiles in JSON.

use serde_json::{Value, json};

use super::field::Field;
use crate::numbering::{Identity, Plan};
use crate::profile::multiple::{Multiple, PROFILE_IDS, Persona, Separable};
use crate::profile::words::Word;
use crate::profile::{Error, Profile};

pub const KEY: &str = "multiple_profiles";

/// Adds the profiles to a subscriber whose own services have been read.
pub fn read(root: Field<'_>, subscriber: &mut Profile, plan: &Plan) -> Result<(), Error> {
    let Some(field) = root.get(KEY) else { return Ok(()) };
    field.expect_keys(&[&["default", "registered", "per_profile", "profiles"]])?;
    let mut multiple = Multiple::with_default(field.number("default", PROFILE_IDS)?.unwrap_or(1));
    multiple.registered = field.number("registered", PROFILE_IDS)?.unwrap_or(multiple.default);
    if field.get("per_profile").is_some() {
        multiple.per_profile = field.list("per_profile", |it| it.parse(Separable::parse))?;
    }
    let listed = field.list("profiles", |it| persona(it, &multiple, subscriber, plan))?;
    multiple.profiles.retain(|default| listed.iter().all(|it| it.id != default.id));
    multiple.profiles.extend(listed);
    subscriber.rare.multiple_profiles = multiple.checked().map_err(|it| field.error(it))?;
    subscriber.rare.shrink();
    Ok(())
}

fn persona(
    field: Field<'_>,
    multiple: &Multiple,
    subscriber: &Profile,
    plan: &Plan,
) -> Result<Persona, Error> {
    field.expect_keys(&[&["id", "numbers", "services"]])?;
    let id = field.number("id", PROFILE_IDS)?.ok_or_else(|| field.error("\"id\" is missing"))?;
    let numbers = field.list("numbers", |it| it.parse(|text| plan.parse(text)))?;
    let services = match field.get("services") {
        None if id == multiple.default => Profile::default(),
        None => multiple.own_part(subscriber),
        Some(services) if id == multiple.default => {
            return Err(services.error("those of the default profile stand at the top"));
        }
        Some(services) => {
            let own = super::read::profile(services, plan)?;
            let misplaced = services.get(KEY).map(|_| KEY.into());
            if let Some(key) = misplaced.or(own.shared_difference(&Profile::default(), multiple)) {
                return Err(services.error(format!("{key} is per subscriber; see per_profile")));
            }
            own
        }
    };
    Ok(Persona { id, numbers, services })
}

pub fn write(multiple: &Multiple) -> Value {
    let persona = |Persona { id, numbers, services }: &Persona| {
        let numbers: Vec<_> = numbers.iter().map(Identity::short).collect();
        let mut persona = json!({"id": id, "numbers": numbers});
        if *id != multiple.default {
            persona["services"] = services.to_json();
        }
        persona
    };
    json!({
        "default": multiple.default,
        "registered": multiple.registered,
        "per_profile": Value::from_iter(multiple.per_profile.iter().map(|it| it.word())),
        "profiles": Value::from_iter(multiple.profiles.iter().map(persona)),
    })
}
