//! The `application/vnd.etsi.mcid+xml` body (TS 24.616 4.4).

use roxmltree::Node;
use serde::{Deserialize, Serialize};

use crate::saved::saved;
use crate::services::xml_body::{Fault, kind};

pub const MEDIA_TYPE: &str = "application/vnd.etsi.mcid+xml";

pub const REQUEST: &str = "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\r\n\
    <mcid xmlns=\"http://uri.etsi.org/ngn/params/xml/simservs/mcid\"><request>\
    <McidRequestIndicator>1</McidRequestIndicator><HoldingIndicator>0</HoldingIndicator>\
    </request></mcid>\r\n";

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Said {
    /// Whether the call is to be identified.
    Request(bool),
    Response(Supplied),
}

/// What the caller's network says of them. Both are absent if it does not know.
#[derive(Clone, Debug, Default, PartialEq, Eq, Deserialize, Serialize)]
pub struct Supplied {
    pub identity: Option<String>,
    /// A further number, which the caller has chosen.
    pub generic_number: Option<String>,
}

saved!(Supplied { identity, generic_number });

pub fn read(body: &[u8]) -> Result<Said, Fault> {
    let document = kind!("MCID").parse(body)?;
    let root = Some(document.root_element()).filter(|root| root.has_tag_name("mcid"));
    if let Some(request) = root.and_then(|root| child(root, "request")) {
        return indicator(request, "McidRequestIndicator").map(Said::Request);
    }
    let response = root.and_then(|root| child(root, "response"));
    let response = response.ok_or((400, "MCID Body Lacks A Request Or Response"))?;
    indicator(response, "McidResponseIndicator")?;
    let uri = |name| text(response, name).map(String::from);
    let supplied =
        Supplied { identity: uri("OrigPartyIdentity"), generic_number: uri("GenericNumber") };
    Ok(Said::Response(supplied))
}

fn child<'a>(parent: Node<'a, 'a>, name: &str) -> Option<Node<'a, 'a>> {
    parent.children().find(|child| child.has_tag_name(name))
}

fn text<'a>(parent: Node<'a, 'a>, name: &str) -> Option<&'a str> {
    Some(child(parent, name)?.text()?.trim()).filter(|text| !text.is_empty())
}

fn indicator(parent: Node<'_, '_>, name: &str) -> Result<bool, Fault> {
    match text(parent, name) {
        Some("1") => Ok(true),
        Some("0") => Ok(false),
        _ => Err((400, "MCID Indicator Must Be 0 Or 1")),
    }
}
