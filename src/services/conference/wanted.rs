//! Whom a creator wants added or removed: by Refer-To (RFC 4579 5.5, 5.10 and 5.11), or by a list
//! in the INVITE that makes the conference (RFC 5366).

use roxmltree::{Document, ParsingOptions};

use crate::sip::syntax::{self, Params};
use crate::sip::{Address, Headers, Message, Name, Response, Scheme, Uri};

const MAX_URI: usize = 1024;
const LIST: &str = "application/resource-lists+xml";
const MAX_LIST_BYTES: usize = 16 << 10;
/// This also limits the depth.
const MAX_LIST_NODES: u32 = 512;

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
    pub fn by_refer(refer: &Message) -> Result<Self, Refusal> {
        let mut values = refer.values(Name::ReferTo);
        let only = values.next().filter(|_| values.next().is_none()).and_then(Address::parse);
        let address = only.ok_or(Response::explained(400, "Needs One Well-Formed Refer-To"))?;
        Self::of(&address.uri, address.params)
    }

    /// Phones put the method in the URI, among its headers, or `outside` its brackets.
    fn of(uri: &Uri<'_>, outside: Params<'_>) -> Result<Self, Refusal> {
        if uri.as_str().len() > MAX_URI {
            return Err(Response::explained(400, "Target Over 1024 Bytes"));
        } else if uri.scheme == Scheme::Other {
            return Err(Response::new(416));
        }
        let header = |name: &str| {
            let mut headers = uri.headers.split('&').filter_map(|header| header.split_once('='));
            headers.find(|header| header.0.eq_ignore_ascii_case(name)).map(|header| header.1)
        };
        let method = uri.param("method").or(header("method")).or(outside.get("method"));
        let is = |name: &str| method.unwrap_or("INVITE").eq_ignore_ascii_case(name);
        let replaces = header("Replaces").map(|value| syntax::unescape(value).into_owned());
        let names_dialog = |value: &String| {
            let (call_id, params) = Params::after(value);
            let has = |tag| params.get(tag).is_some_and(syntax::is_token);
            let is_plain = value.bytes().all(|byte| byte.is_ascii_graphic());
            is_plain && !call_id.is_empty() && has("to-tag") && has("from-tag")
        };
        if !is("INVITE") && !is("BYE") {
            Err(Response::explained(403, "Method Must Be INVITE Or BYE"))
        } else if !replaces.iter().all(names_dialog) {
            Err(Response::explained(400, "Malformed Replaces"))
        } else {
            Ok(Self { uri: uri.without_params(&["method"]), is_removal: is("BYE"), replaces })
        }
    }

    /// Those whom an INVITE lists, each once.
    pub fn by_list(invite: &impl Headers) -> Result<Vec<Self>, Refusal> {
        invite.part(LIST).map_or(Ok(Vec::new()), Self::in_list)
    }

    fn in_list(body: &[u8]) -> Result<Vec<Self>, Refusal> {
        if body.len() > MAX_LIST_BYTES {
            return Err(Response::explained(413, "Recipient List Over 16 KiB"));
        }
        let malformed = || Response::explained(400, "Malformed Recipient List");
        let options = ParsingOptions { nodes_limit: MAX_LIST_NODES, ..ParsingOptions::default() };
        let text = str::from_utf8(body).map_err(|_| malformed())?.trim();
        let document = Document::parse_with_options(text, options).map_err(|_| malformed())?;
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
