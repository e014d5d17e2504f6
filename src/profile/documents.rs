//! A subscriber's documents as the store or the HSS keeps them.

use super::binary::Datasets;
use super::xml::extension::Extension;
use super::xml::{self, extension};
use super::{Error, Profile, ServiceBits, error};
use crate::numbering::Plan;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Form {
    Xml,
    Binary(ServiceBits),
    /// Only in our own store, for a profile that did not come as XML. It is a tenth of the size.
    Json,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Documents {
    /// The form that `standard` has, or will be given.
    pub form: Form,
    /// XML without a declaration, base64, or JSON.
    pub standard: Option<String>,
    /// In the binary form, the base64 of the flexible-alerting datasets.
    pub alerting: Option<String>,
    /// Our own XML document, for what the standard forms have no place for.
    pub extension: Option<String>,
}

impl Documents {
    /// Those of a subscriber who has no profile.
    pub fn none(form: Form) -> Self {
        Self { form, standard: None, alerting: None, extension: None }
    }

    pub fn is_empty(&self) -> bool {
        *self == Self::none(self.form)
    }

    pub fn clear(&mut self) {
        *self = Self::none(self.form);
    }

    /// `None` if there is no document.
    pub fn read(&self, plan: &Plan) -> Result<Option<Profile>, Error> {
        if self.is_empty() {
            return Ok(None);
        }
        let mut profile = match (self.form, &self.standard) {
            (Form::Binary(bits), _) => self.datasets()?.read(bits, plan)?,
            (Form::Xml, Some(text)) => Profile::from_xml(text, plan)?,
            (Form::Json, Some(text)) => Profile::from_json_text(text, plan)?,
            (_, None) => Profile::default(),
        };
        if let Some(text) = &self.extension {
            extension::read(text, plan)?.apply(&mut profile);
            profile.rare.shrink();
        }
        Ok(Some(profile))
    }

    /// Changes the documents just enough to say `profile`; on an error, not at all. Another
    /// vendor's server shares them, so whatever we do not understand stays.
    pub fn write(&mut self, profile: &Profile, plan: &Plan) -> Result<(), Error> {
        let extension =
            extension::update(self.extension.as_deref(), &Extension::of(profile), plan)?;
        let [standard, alerting] = match (self.form, &self.standard) {
            (Form::Binary(bits), _) => self.updated_datasets(profile, bits, plan)?,
            (Form::Xml, Some(text)) => [Some(xml::update(text, profile, plan)?), None],
            (Form::Xml, None) => [Some(profile.to_xml()?), None],
            (Form::Json, _) => {
                let mut json = profile.to_json();
                if let Some(services) = json.as_object_mut() {
                    services.retain(|key, _| !Extension::KEYS.contains(&key.as_str()));
                }
                [Some(json.to_string()), None]
            }
        };
        error::check_size(standard.as_ref().map_or(0, String::len))?;
        *self = Self { form: self.form, standard, alerting, extension };
        Ok(())
    }

    /// Changes the profile, which starts as the initial one if there is none.
    pub fn edit(
        &mut self,
        plan: &Plan,
        change: impl FnOnce(&mut Profile) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let mut profile = self.read(plan)?.unwrap_or_else(Profile::initial);
        change(&mut profile)?;
        self.write(&profile, plan)
    }

    /// Replaces the standard document. What is in the extension document stays.
    pub fn replace_xml(&mut self, text: &str, plan: &Plan) -> Result<(), Error> {
        if let Form::Binary(bits) = self.form {
            let profile = Profile::from_xml(text, plan)?;
            [self.standard, self.alerting] = self.updated_datasets(&profile, bits, plan)?;
        } else {
            (self.standard, self.form) = (Some(xml::adopt(text, plan)?), Form::Xml);
        }
        Ok(())
    }

    pub fn replace_extension(&mut self, text: &str, plan: &Plan) -> Result<(), Error> {
        self.extension = Some(extension::adopt(text, plan)?);
        Ok(())
    }

    /// The `MMTelServices` document, without a declaration; the stored one where there is one.
    pub fn to_xml(&self, plan: &Plan) -> Result<String, Error> {
        match (self.form, &self.standard) {
            (Form::Xml, Some(text)) => xml::adopt(text, plan),
            _ => self.read(plan)?.unwrap_or_default().to_xml(),
        }
    }

    /// What will not work as its author probably expects. `profile` is what the documents say.
    pub fn warnings(&self, profile: &Profile) -> Vec<String> {
        let text = self.standard.as_deref().filter(|_| self.form == Form::Xml);
        [text.map(xml::unread::warnings).unwrap_or_default(), profile.warnings()].concat()
    }

    pub(super) fn datasets(&self) -> Result<Datasets, Error> {
        Datasets::from_base64([self.standard.as_deref(), self.alerting.as_deref()])
    }

    /// A text whose bytes do not change stays as it is, line breaks and all.
    fn updated_datasets(
        &self,
        profile: &Profile,
        bits: ServiceBits,
        plan: &Plan,
    ) -> Result<[Option<String>; 2], Error> {
        let mut datasets = self.datasets()?;
        let before = datasets.to_base64();
        datasets.write(profile, bits, plan)?;
        let (after, stored) = (datasets.to_base64(), [&self.standard, &self.alerting]);
        Ok([0, 1].map(|at| if before[at] == after[at] { stored[at] } else { &after[at] }.clone()))
    }
}
