//! The bodies of the xcap-diff event package (RFC 5875, RFC 5874), for the request records.
//!
//! A document is reported by its entity tags, as `no-patching` has it; a node, with its content.

use super::{Path, RECORDS, Selector, Terminal, Usage, entity_tag, get};
use crate::numbering::{Identity, Plan};
use crate::profile::xml::{self, escape};
use crate::profile::xml_file;
use crate::sip::syntax;

pub const EVENT: &str = "xcap-diff";
pub const MEDIA_TYPE: &str = "application/xcap-diff+xml";
pub const LIST_TYPE: &str = "application/resource-lists+xml";
const MAX_LIST_BYTES: usize = 8192;
const MAX_RESOURCES: usize = 16;

/// A document or a node that somebody has subscribed to.
#[derive(Debug)]
pub struct Resource {
    pub owner: Identity,
    /// As the subscriber wrote it.
    uri: String,
    selector: Option<Selector>,
    /// The entity tag of what was last reported; `None` if nothing was, or that it is gone.
    reported: Option<String>,
}

/// Whether a resource list may be meant for us rather than for another XCAP server.
pub fn names_records(list: &[u8]) -> bool {
    memchr::memmem::find(list, RECORDS.auid.as_bytes()).is_some()
}

/// The entries of a resource list that are about request records. A collection stands for the
/// document of `subscriber`. The error is a reason phrase.
pub fn resources(
    list: &[u8],
    subscriber: &Identity,
    plan: &Plan,
) -> Result<Vec<Resource>, &'static str> {
    if list.len() > MAX_LIST_BYTES {
        return Err("Resource List Too Large");
    }
    let text = super::decode(list).map_err(|_| "Resource List Not UTF-8")?;
    let document = xml::parse(&text).map_err(|_| "Resource List Not Well-Formed")?;
    let entries = document.descendants().filter(|node| node.tag_name().name() == "entry");
    let mut all: Vec<Resource> = Vec::new();
    for resource in entries.filter_map(|it| Resource::new(it.attribute("uri")?, subscriber, plan)) {
        if all.len() == MAX_RESOURCES {
            return Err("Too Many Resources");
        } else if all.iter().all(|earlier| earlier.uri != resource.uri) {
            all.push(resource);
        }
    }
    Ok(all)
}

impl Resource {
    fn new(uri: &str, subscriber: &Identity, plan: &Plan) -> Option<Self> {
        // The root may go by any name, since phones reach it through a proxy.
        let relative = &uri[uri.find(RECORDS.auid)?..];
        let Usage { auid, document, .. } = RECORDS;
        let own = || format!("{auid}/users/{}/{document}", syntax::escape(&subscriber.to_string()));
        let (uri, relative) = match relative.strip_suffix('/').map(|it| it.split('/').count()) {
            Some(1 | 2) => (own(), own()),
            Some(_) => (format!("{relative}{document}"), format!("{relative}{document}")),
            None => (uri.into(), relative.into()),
        };
        let (path, query) = relative.split_once('?').unwrap_or((&relative, ""));
        let path = Path::parse(path, "/", plan).ok()?;
        let parse = |text: &str| Selector::parse(text.as_bytes(), query.as_bytes(), &RECORDS);
        let selector = path.selector.map(parse).transpose().ok()?;
        selector.as_ref().is_none_or(|it| it.terminal != Terminal::Namespaces).then_some(())?;
        Some(Self { owner: path.owner?, uri, selector, reported: None })
    }

    /// The next report is to give the whole state, as after a SUBSCRIBE.
    pub fn forget(&mut self) {
        self.reported = None;
    }

    /// The element that tells what has changed since the last report, if anything has.
    pub fn report(&mut self, document: &str) -> Option<String> {
        let node = self.selector.as_ref().map(|it| (it, get(document, it).ok().map(|it| it.1)));
        let content = node.as_ref().map_or(Some(document), |(_, content)| content.as_deref());
        let previous = std::mem::replace(&mut self.reported, content.map(entity_tag));
        if previous == self.reported {
            return None;
        }
        let sel = escape(&self.uri);
        let Some((selector, content)) = &node else {
            let previous = previous.map(|tag| format!(" previous-etag=\"{tag}\""));
            let (previous, new) = (previous.unwrap_or_default(), self.reported.as_ref()?);
            return Some(format!("<d:document sel=\"{sel}\"{previous} new-etag=\"{new}\"/>"));
        };
        let kind = if selector.terminal == Terminal::Element { "element" } else { "attribute" };
        Some(match content {
            Some(content) => format!("<d:{kind} sel=\"{sel}\">{content}</d:{kind}>"),
            None => format!("<d:{kind} sel=\"{sel}\" exists=\"false\"/>"),
        })
    }
}

/// The default namespace is that of the records, for the sake of the elements that are quoted.
pub fn body(root: &str, reports: &[String]) -> Vec<u8> {
    let (root, records, reports) = (escape(root), RECORDS.namespace(), reports.join("\n"));
    let namespaces = format!("xmlns:d=\"urn:ietf:params:xml:ns:xcap-diff\" xmlns=\"{records}\"");
    xml_file(&format!(
        "<d:xcap-diff {namespaces} xcap-root=\"{root}/\">\n{reports}\n</d:xcap-diff>"
    ))
    .into_bytes()
}
