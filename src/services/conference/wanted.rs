//! Whom a creator wants added or removed: by Refer-To (RFC 4579 5.5, 5.10 and 5.11), or by a list
//! in the INVITE that makes the conference (RFC 5366).

use crate::services::xml_body::Kind;
use crate::sip::syntax::Params;
use crate::sip::{Headers, Message, Response, Scheme, Uri, refer};

const MAX_URI: usize = 1024;
const LIST: &str = "application/resource-lists+xml";
const MALFORMED: &str = "Malformed Recipient List";
const RECIPIENTS: Kind = Kind {
    max_bytes: 16 << 10,
    max_nodes: 512,
    phrases: ["Recipient List Over 16 KiB", MALFORMED, MALFORMED, MALFORMED],
};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Wanted {
    /// Without its headers and its method, and checked.
    pub uri: String,
    pub is_removal: bool,
    /// Safe in a header, and with both tags.
    pub replaces: Option<String>,
}

type Refusal = Response<'static>;

impl Wanted {
    pub fn by_refer(request: &Message) -> Result<Self, Refusal> {
        let address = refer::target(request)?;
        Self::of(&address.uri, address.params)
    }

    /// Some phones put the method `outside` the URI's brackets.
    fn of(uri: &Uri<'_>, outside: Params<'_>) -> Result<Self, Refusal> {
        if uri.as_str().len() > MAX_URI {
            return Err(Response::explained(400, "Target Over 1024 Bytes"));
        } else if uri.scheme == Scheme::Other {
            return Err(Response::new(416));
        }
        let method = refer::method(uri).or(outside.get("method")).unwrap_or("INVITE");
        let is_removal = method.eq_ignore_ascii_case("BYE");
        if !is_removal && !method.eq_ignore_ascii_case("INVITE") {
            return Err(Response::explained(403, "Method Must Be INVITE Or BYE"));
        }
        Ok(Self {
            uri: uri.without_params(&["method"]),
            is_removal,
            replaces: refer::replaces(uri)?,
        })
    }

    /// Those whom an INVITE lists, each once.
    pub fn by_list(invite: &impl Headers) -> Result<Vec<Self>, Refusal> {
        invite.part(LIST).map_or(Ok(Vec::new()), Self::in_list)
    }

    fn in_list(body: &[u8]) -> Result<Vec<Self>, Refusal> {
        let malformed = || Response::explained(400, MALFORMED);
        let document = RECIPIENTS.parse(body);
        let document = document.map_err(|(status, phrase)| Response::explained(status, phrase))?;
        if !document.root_element().has_tag_name("resource-lists") {
            return Err(malformed());
        }
        let mut all = Vec::new();
        for entry in document.descendants().filter(|node| node.has_tag_name("entry")) {
            let uri = entry.attribute("uri").and_then(Uri::parse).ok_or_else(malformed)?;
            let wanted = Self::of(&uri, Params::default())?;
            if wanted.is_removal {
                return Err(malformed());
            } else if !all.contains(&wanted) {
                all.push(wanted);
            }
        }
        Ok(all)
    }

    pub fn target(&self) -> Uri<'_> {
        Uri::parse(&self.uri).expect("part of a URI that was checked")
    }
}
