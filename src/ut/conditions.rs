//! Conditional requests (RFC 4825 8.2.6). One entity tag stands for the whole document.

use axum::http::{HeaderMap, HeaderName, StatusCode, header};

use super::Failure;
use crate::sip::syntax::{list, unquote};

#[derive(Clone)]
pub struct Conditions {
    /// The values of If-Match and of If-None-Match, if the request has the header.
    any_of: Option<Vec<String>>,
    none_of: Option<Vec<String>>,
}

impl Conditions {
    pub fn of(headers: &HeaderMap) -> Self {
        let values = |name: HeaderName| {
            let lines = headers.get_all(&name).iter().map(|it| it.to_str().unwrap_or_default());
            headers.contains_key(&name).then(|| lines.flat_map(list).map(String::from).collect())
        };
        Self { any_of: values(header::IF_MATCH), none_of: values(header::IF_NONE_MATCH) }
    }

    /// Some phones send a tag back without its quotes.
    fn names(value: &str, tag: &str) -> bool {
        value == "*" || unquote(value) == tag
    }

    pub fn client_has(&self, tag: &str) -> bool {
        let mut values = self.none_of.iter().flatten();
        values.any(|value| Self::names(value.trim_start_matches("W/"), tag))
    }

    pub fn allow_read(&self, tag: &str) -> Result<(), Failure> {
        match &self.any_of {
            Some(values) if !values.iter().any(|value| Self::names(value, tag)) => {
                Err(failed("the document has changed since the entity tag of If-Match"))
            }
            _ => Ok(()),
        }
    }

    pub fn allow_write(&self, tag: &str) -> Result<(), Failure> {
        self.allow_read(tag)?;
        if self.client_has(tag) { Err(failed("If-None-Match names the document")) } else { Ok(()) }
    }
}

fn failed(phrase: &str) -> Failure {
    Failure::new(StatusCode::PRECONDITION_FAILED, phrase)
}
