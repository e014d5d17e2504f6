//! Conditional requests (RFC 9110 13.1). One entity tag stands for the whole document.

use axum::http::{HeaderMap, HeaderName, header};

use crate::sip::syntax::{list, unquote};

#[derive(Clone)]
pub struct Conditions {
    /// The values of If-Match and of If-None-Match, if the request has the header.
    any_of: Option<Vec<String>>,
    none_of: Option<Vec<String>>,
}

/// To be answered with 412.
#[derive(Clone, Copy, Debug, thiserror::Error)]
pub enum Unmet {
    #[error("the document has changed since the entity tag of If-Match")]
    Changed,
    #[error("If-None-Match names the document")]
    Exists,
}

impl Conditions {
    pub fn of(headers: &HeaderMap) -> Self {
        let values = |name: HeaderName| {
            let lines = headers.get_all(&name).iter().map(|it| it.to_str().unwrap_or_default());
            headers.contains_key(&name).then(|| lines.flat_map(list).map(String::from).collect())
        };
        Self { any_of: values(header::IF_MATCH), none_of: values(header::IF_NONE_MATCH) }
    }

    pub fn is_empty(&self) -> bool {
        self.any_of.is_none() && self.none_of.is_none()
    }

    /// Some phones send a tag back without its quotes.
    fn names(value: &str, tag: &str) -> bool {
        value == "*" || unquote(value) == tag
    }

    pub fn client_has(&self, tag: &str) -> bool {
        let mut values = self.none_of.iter().flatten();
        values.any(|value| Self::names(value.trim_start_matches("W/"), tag))
    }

    pub fn allow_read(&self, tag: &str) -> Result<(), Unmet> {
        match &self.any_of {
            Some(values) if !values.iter().any(|it| Self::names(it, tag)) => Err(Unmet::Changed),
            _ => Ok(()),
        }
    }

    pub fn allow_write(&self, tag: &str) -> Result<(), Unmet> {
        self.allow_read(tag)?;
        if self.client_has(tag) { Err(Unmet::Exists) } else { Ok(()) }
    }

    /// For a document that is not there.
    pub fn allow_creation(&self) -> Result<(), Unmet> {
        if self.any_of.is_some() { Err(Unmet::Changed) } else { Ok(()) }
    }
}
