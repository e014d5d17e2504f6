//! Reads the small XML bodies by which phones and networks ask for services.

use roxmltree::{Document, ParsingOptions};

use super::{Context, Decision, Outcome, Service};
use crate::sip::{Headers, Message, Name, Response, body};

/// The status and the phrase to refuse a request with.
pub type Fault = (u16, &'static str);

/// The limits of one kind of body.
pub struct Kind {
    pub max_bytes: usize,
    /// This also limits the depth.
    pub max_nodes: u32,
    /// For a body that is too long, is no text, has too many nodes, or is malformed.
    pub phrases: [&'static str; 4],
}

/// A [`Kind`] whose phrases have its name and its limits.
macro_rules! kind {
    ($name:literal) => {
        $crate::services::xml_body::kind!($name, 4096, 64)
    };
    ($name:literal, $bytes:literal, $nodes:literal) => {
        $crate::services::xml_body::Kind {
            max_bytes: $bytes,
            max_nodes: $nodes,
            phrases: [
                concat!($name, " Body Over ", $bytes, " Bytes"),
                concat!($name, " Body Is Not UTF-8"),
                concat!($name, " Body Of More Than ", $nodes, " Nodes"),
                concat!($name, " Body Is Not Well-Formed"),
            ],
        }
    };
}
pub(super) use kind;

impl Kind {
    pub fn parse<'a>(&self, body: &'a [u8]) -> Result<Document<'a>, Fault> {
        let [too_long, not_text, too_many, malformed] = self.phrases;
        if body.len() > self.max_bytes {
            return Err((413, too_long));
        }
        let text = str::from_utf8(body).map_err(|_| (400, not_text))?;
        let options = ParsingOptions { nodes_limit: self.max_nodes, ..ParsingOptions::default() };
        // Some phones start the part with an empty line.
        Document::parse_with_options(text.trim(), options).map_err(|error| match error {
            roxmltree::Error::NodesLimitReached => (400, too_many),
            _ => (400, malformed),
        })
    }

    /// What is wrong with the request's parts of this media type, if anything.
    pub fn fault_in(&self, request: &Message, media_type: &str) -> Option<Fault> {
        let mut parts = body::parts(request.header(Name::ContentType)?, request.body(), media_type);
        parts.find_map(|part| self.parse(part).err())
    }
}

/// The response to a request with a bad body, which is also the service's decision.
pub(super) fn refuse(
    cx: &mut Context<'_>,
    (service, clause): (Service, &'static str),
    (status, phrase): Fault,
) -> Response<'static> {
    cx.decide(Decision::new(service, clause, Outcome::Refused).because(phrase));
    Response::explained(status, phrase)
}
