//! Turns a subscriber's parts into Sh requests, and their answers into values.

use std::sync::{Arc, Once};

use tracing::warn;

use super::part::{Part, Value};
use crate::numbering::{Identity, Plan};
use crate::sh::{
    Client, Error, Format, Item, Keeper, NumberForm, Record, Settings, ShData, User, UserState,
};
use crate::sip::Uri;

// The Service-Indications of TS 29.364 6.2.3 and 7.2.0, and our own.
const XML: &str = "MMTEL-Services";
const BINARY: &str = "MMTEL-PSTN-ISDN-CS-BINARY";
const BINARY_ALERTING: &str = "MMTEL-EXTENSION-BINARY-1";
const EXTENSION: &str = crate::sh::dictionary::EXTENSION_INDICATION;

/// One part as the HSS gave it, with the name it knew the user by.
#[derive(Debug)]
pub struct Reading {
    pub part: Part,
    pub value: Value,
    pub user: Option<User>,
}

#[derive(Debug)]
pub struct Source {
    pub client: Client,
    /// The parts that this configuration uses.
    pub parts: &'static [Part],
    format: Format,
    number_forms: Vec<NumberForm>,
    plan: Arc<Plan>,
    no_repository_warning: Once,
    forbidden_extension_warning: Once,
}

impl Source {
    pub fn new(client: Client, settings: &Settings, plan: Arc<Plan>) -> Self {
        let parts: &[Part] = match (settings.profiles, settings.format) {
            (Keeper::Store, _) => &[Part::Aliases, Part::UserState],
            (_, Format::Xml) => &[Part::Standard, Part::Extension, Part::Aliases, Part::UserState],
            (_, Format::Binary) => &Part::ALL,
        };
        Self {
            client,
            parts,
            format: settings.format,
            number_forms: settings.number_forms.clone(),
            plan,
            no_repository_warning: Once::new(),
            forbidden_extension_warning: Once::new(),
        }
    }

    /// Asks under each name that the user may have, until the HSS knows one.
    pub async fn read(
        &self,
        identity: &Identity,
        known: Option<&User>,
        part: Part,
    ) -> Result<Reading, Error> {
        let others = self.names(identity).into_iter().filter(|name| Some(name) != known);
        for user in known.cloned().into_iter().chain(others) {
            let value = match self.client.read(&user, &self.item(part)).await {
                Ok(data) => self.answered(identity, part, &data),
                Err(Error::UserUnknown) => continue,
                Err(Error::Unreadable(cause)) if part.is_document() => Value::Unreadable(cause),
                Err(Error::Forbidden(_)) if !matches!(part, Part::Standard | Part::Alerting) => {
                    self.forbidden(part)
                }
                Err(error) => return Err(error),
            };
            return Ok(Reading { part, value, user: Some(user) });
        }
        Ok(Reading { part, value: Value::Unknown, user: None })
    }

    /// Reads those of `parts` that are documents, all at once.
    pub async fn read_documents(
        &self,
        identity: &Identity,
        known: Option<&User>,
        parts: &[Part],
    ) -> Result<Vec<Reading>, Error> {
        let read = async |part| match parts.contains(&part) {
            true => self.read(identity, known, part).await.map(Some),
            false => Ok(None),
        };
        let all =
            tokio::try_join!(read(Part::Standard), read(Part::Alerting), read(Part::Extension))?;
        Ok(<[_; 3]>::from(all).into_iter().flatten().collect())
    }

    pub fn item(&self, part: Part) -> Item {
        match part {
            Part::Aliases => Item::Aliases,
            Part::UserState => Item::UserState,
            document => Item::Repository(self.indication(document).into()),
        }
    }

    pub fn indication(&self, document: Part) -> &'static str {
        match (document, self.format) {
            (Part::Standard, Format::Xml) => XML,
            (Part::Standard, Format::Binary) => BINARY,
            (Part::Alerting, _) => BINARY_ALERTING,
            _ => EXTENSION,
        }
    }

    pub fn identity(&self, uri: &str) -> Option<Identity> {
        Uri::parse(uri).map(|uri| self.plan.identity(&uri))
    }

    /// What `data` says of a part of the subscriber, if it mentions that part.
    pub fn value(&self, identity: &Identity, part: Part, data: &ShData) -> Option<Value> {
        match part {
            Part::Aliases => {
                let all = data.identities.as_ref()?.iter().filter_map(|uri| self.identity(uri));
                let mut others: Vec<_> = all.filter(|alias| alias != identity).collect();
                others.sort();
                others.dedup();
                Some(Value::Aliases(others.into()))
            }
            Part::UserState => {
                data.state.map(|state| Value::Registered(state == UserState::Registered))
            }
            document => {
                let named = |record: &&Record| record.indication == self.indication(document);
                data.records.iter().find(named).map(Value::from)
            }
        }
    }

    fn answered(&self, identity: &Identity, part: Part, data: &ShData) -> Value {
        let value = self.value(identity, part, data);
        if part == Part::Standard && value.is_none() && *data != ShData::default() {
            self.no_repository_warning.call_once(|| {
                warn!(
                    "the HSS answers a request for repository data with other data, as PyHSS does: \
                     it keeps no profiles, so every user gets the default one. To keep profiles in \
                     this server's store, set profiles = \"store\" under [sh]"
                );
            });
        }
        value.unwrap_or(Value::Absent)
    }

    /// An HSS that does not let us read our own document holds none that we wrote.
    fn forbidden(&self, part: Part) -> Value {
        if part == Part::Extension {
            self.forbidden_extension_warning.call_once(|| {
                warn!(indication = EXTENSION, "the HSS refuses to read our own repository data");
            });
        }
        Value::Absent
    }

    fn names(&self, identity: &Identity) -> Vec<User> {
        let Some(number) = identity.number() else {
            return vec![User::Public(identity.to_string())];
        };
        let name = |form: &NumberForm| match form {
            NumberForm::Sip => User::Public(format!("sip:+{number}@{}", self.plan.domain())),
            NumberForm::Tel => User::Public(format!("tel:+{number}")),
            NumberForm::Msisdn => User::Msisdn(number.to_string()),
        };
        self.number_forms.iter().map(name).collect()
    }
}
