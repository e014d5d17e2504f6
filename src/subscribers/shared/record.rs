//! What Redis holds under an identity.

use serde::{Deserialize, Serialize};

use crate::numbering::Identity;
use crate::profile::{Documents, Form};

/// The order is part of the format.
#[derive(Deserialize, Serialize)]
enum Body<'a> {
    Own { is_xml: bool, standard: Option<&'a str>, extension: Option<&'a str> },
    Link(Identity),
    Nothing,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Stored {
    Own(Documents),
    /// A further number of this MSP subscriber's, but only while their profile lists it.
    Link(Identity),
    Nothing,
}

impl Stored {
    pub fn decode(bytes: &[u8]) -> Option<Self> {
        Some(match postcard::from_bytes(bytes).ok()? {
            Body::Own { is_xml, standard, extension } => Self::Own(Documents {
                form: if is_xml { Form::Xml } else { Form::Json },
                standard: standard.map(String::from),
                alerting: None,
                extension: extension.map(String::from),
            }),
            Body::Link(holder) => Self::Link(holder),
            Body::Nothing => Self::Nothing,
        })
    }

    pub fn encode(&self) -> Vec<u8> {
        let body = match self {
            Self::Own(Documents { form, standard, extension, .. }) => {
                assert!(!matches!(form, Form::Binary(_)), "only an HSS holds the binary form");
                let (standard, extension) = (standard.as_deref(), extension.as_deref());
                Body::Own { is_xml: *form == Form::Xml, standard, extension }
            }
            Self::Link(holder) => Body::Link(holder.clone()),
            Self::Nothing => Body::Nothing,
        };
        postcard::to_extend(&body, Vec::new()).expect("a vector has room")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_bodies_of_format_1_stay_as_they_are() {
        let own = |form, standard: &str, extension: Option<&str>| {
            let (standard, extension) = (Some(standard.into()), extension.map(String::from));
            Stored::Own(Documents { form, standard, alerting: None, extension })
        };
        for (bytes, stored) in [
            (&b"\0\0\x01\x02{}\0"[..], own(Form::Json, "{}", None)),
            (b"\0\x01\x01\x04<a/>\x01\x04<b/>", own(Form::Xml, "<a/>", Some("<b/>"))),
            (b"\x01\x06tel:+1", Stored::Link(Identity::from_stored("tel:+1"))),
            (b"\x02", Stored::Nothing),
        ] {
            assert_eq!(
                (&stored.encode()[..], Stored::decode(bytes)),
                (bytes, Some(stored.clone()))
            );
        }
    }
}
