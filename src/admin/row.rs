//! One subscriber as a line of JSON: what a list gives, and what an import takes.

use std::fmt;

use serde::de::{self, Deserializer, MapAccess, Visitor};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use smol_str::SmolStr;

use super::replace;
use crate::numbering::{Identity, Plan};
use crate::profile::{Documents, Error, Form, Profile, SHORTCUTS, Unique, Version, quoted};

/// Raised only by a change that an older server would misread. It refuses unknown keys anyway.
type RowVersion = Version<1>;

/// Its parts are applied in the order of the fields.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Incoming {
    #[serde(default, rename = "version")]
    _version: RowVersion,
    pub identity: String,
    xml: Option<String>,
    extension: Option<String>,
    profile: Option<Unique>,
    settings: Option<Shortcuts>,
}

impl Incoming {
    pub fn apply(&self, documents: &mut Documents, plan: &Plan) -> Result<(), Error> {
        if let Some(xml) = &self.xml {
            documents.replace_xml(xml, plan)?;
        }
        if let Some(extension) = &self.extension {
            documents.replace_extension(extension, plan)?;
        }
        if let Some(Unique(profile)) = &self.profile {
            replace::with_json(documents, profile, plan)?;
        }
        match &self.settings {
            Some(settings) => settings.apply(documents, plan),
            None if documents.is_empty() => documents.write(&Profile::initial(), plan),
            None => Ok(()),
        }
    }
}

/// Values for some of the shortcuts.
pub struct Shortcuts(Vec<(&'static str, SmolStr)>);

impl Shortcuts {
    pub fn apply(&self, documents: &mut Documents, plan: &Plan) -> Result<(), Error> {
        documents.edit(plan, |profile| profile.apply_shortcuts(&self.0, plan))
    }
}

impl<'de> Deserialize<'de> for Shortcuts {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Self(Vec::new()))
    }
}

impl<'de> Visitor<'de> for Shortcuts {
    type Value = Self;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(r#"settings such as {"forward_busy": "+15550199"}"#)
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut access: A) -> Result<Self, A::Error> {
        while let Some((key, value)) = access.next_entry::<String, Value>()? {
            let refuse = |problem| de::Error::custom(format!("{} {problem}", quoted(&key)));
            let shortcut = SHORTCUTS.iter().find(|shortcut| shortcut.name == key);
            let name = shortcut.ok_or_else(|| refuse("is not a setting"))?.name;
            if self.0.iter().any(|(earlier, _)| *earlier == name) {
                return Err(refuse("is repeated"));
            }
            self.0.push(match value {
                Value::String(text) => (name, text.into()),
                Value::Null => (name, "none".into()),
                Value::Bool(_) | Value::Number(_) => (name, value.to_string().into()),
                _ => return Err(refuse("takes a string")),
            });
        }
        Ok(self)
    }
}

/// How much a list says about each subscriber.
#[derive(Clone, Copy, Default, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum View {
    #[default]
    Identity,
    /// The JSON form, and the stored XML documents if there are any, so that nothing is lost.
    Profile,
    /// The shortcuts, and the JSON form only if they do not say everything.
    Settings,
    Xml,
}

#[derive(Default, Serialize)]
pub struct Outgoing {
    /// Of a row that can be imported.
    #[serde(skip_serializing_if = "Option::is_none")]
    version: Option<RowVersion>,
    identity: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    xml: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    extension: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    profile: Option<Value>,
    #[serde(skip_serializing_if = "Option::is_none")]
    settings: Option<Map<String, Value>>,
    /// Instead of the rest, when the profile cannot be given.
    #[serde(skip_serializing_if = "Option::is_none")]
    error: Option<String>,
}

impl Outgoing {
    pub fn new(identity: &Identity, documents: Documents, view: View, plan: &Plan) -> Self {
        let row = Self::details(documents, view, plan)
            .unwrap_or_else(|error| Self { error: Some(error.to_string()), ..Self::default() });
        Self { identity: identity.short(), ..row }
    }

    fn details(documents: Documents, view: View, plan: &Plan) -> Result<Self, Error> {
        let mut row = Self { version: Some(Version), ..Self::default() };
        match view {
            View::Identity => row.version = None,
            View::Profile => {
                row.profile = documents.read(plan)?.map(|profile| profile.to_json());
                row.xml = documents.standard.filter(|_| documents.form == Form::Xml);
                row.extension = documents.extension;
            }
            View::Settings => {
                let profile = documents.read(plan)?.unwrap_or_default();
                let mut shortcuts = profile.shortcuts();
                let leads_there = |shortcuts: &[_], mut start: Profile| {
                    start.apply_shortcuts(shortcuts, plan).is_ok() && start == profile
                };
                if !leads_there(&shortcuts, Profile::initial()) {
                    row.profile = Some(profile.to_json());
                    // They are applied over the profile, so only those that change nothing stay.
                    shortcuts.retain(|it| leads_there(std::slice::from_ref(it), profile.clone()));
                }
                let entry = |(name, value): (&str, String)| (name.into(), value.into());
                row.settings = Some(shortcuts.into_iter().map(entry).collect());
            }
            View::Xml => {
                (row.xml, row.extension) = (Some(documents.to_xml(plan)?), documents.extension)
            }
        }
        Ok(row)
    }
}
