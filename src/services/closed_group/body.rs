//! The `application/vnd.etsi.cug+xml` body (TS 24.654 4.4).

use roxmltree::Node;

use crate::profile::{ClosedGroup, Interlock};
use crate::saved::saved;
pub use crate::services::xml_body::Fault;
use crate::services::xml_body::kind;
use crate::sip::{Content, Headers, Message, Name, body, mentions, syntax};

pub const MEDIA_TYPE: &str = "application/vnd.etsi.cug+xml";

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Said {
    /// A phone's part.
    pub wish: Option<Wish>,
    /// A network's part. An ordinary call has none.
    pub mark: Option<Mark>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Deserialize, serde::Serialize)]
pub struct Wish {
    pub index: Option<u16>,
    pub outgoing_access: bool,
}

saved!(Wish { index, outgoing_access });

/// What makes a call one of a group.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Mark {
    pub interlock: Interlock,
    /// Whether it may also reach somebody outside the group.
    pub outgoing_access: bool,
}

saved!(Mark { interlock, outgoing_access });

/// What a request says of groups, if it has such a body.
pub fn of(request: &Message) -> Option<Result<Said, Fault>> {
    let content_type = request.header(Name::ContentType).filter(|it| *it != "application/sdp")?;
    let parts: Vec<_> = body::parts(content_type, request.body(), MEDIA_TYPE).collect();
    let named = mentions(content_type, request.body(), MEDIA_TYPE);
    match parts[..] {
        _ if named > parts.len() => Some(Err((400, "Misplaced CUG Body"))),
        [] => None,
        [part] => Some(read(part)),
        _ => Some(Err((400, "More Than One CUG Body"))),
    }
}

/// Elements are known by their local names, whatever their namespace.
pub fn read(body: &[u8]) -> Result<Said, Fault> {
    let document = kind!("CUG").parse(body)?;
    let root = document.root_element();
    if root.tag_name().name() != "cug" {
        return Err((400, "CUG Body Lacks cug"));
    }
    let wish = child(root, "cugCallOperation")?.map(wish).transpose()?;
    Ok(Said { wish, mark: mark(root)? })
}

fn child<'a>(parent: Node<'a, 'a>, name: &str) -> Result<Option<Node<'a, 'a>>, Fault> {
    let mut named = parent.children().filter(|child| child.tag_name().name() == name);
    match (named.next(), named.next()) {
        (only, None) => Ok(only),
        _ => Err((400, "CUG Body Repeats An Element")),
    }
}

fn value<'a>(parent: Node<'a, 'a>, name: &str) -> Result<Option<&'a str>, Fault> {
    Ok(child(parent, name)?.map(|child| child.text().unwrap_or_default().trim()))
}

fn wish(operation: Node<'_, '_>) -> Result<Wish, Fault> {
    let index = |text| {
        let index = syntax::number(text).filter(|it| ClosedGroup::INDEXES.contains(it));
        index.ok_or((400, "cugIndex Must Be From 0 To 32767"))
    };
    let outgoing_access = match value(operation, "outgoingAccessRequest")? {
        Some("true" | "1") => true,
        Some("false" | "0") | None => false,
        Some(_) => return Err((400, "outgoingAccessRequest Must Be true Or false")),
    };
    Ok(Wish { index: value(operation, "cugIndex")?.map(index).transpose()?, outgoing_access })
}

fn mark(root: Node<'_, '_>) -> Result<Option<Mark>, Fault> {
    let (network, code) =
        (value(root, "networkIndicator")?, value(root, "cugInterlockBinaryCode")?);
    let outgoing_access = match value(root, "cugCommunicationIndicator")? {
        Some("11") => false,
        Some("10") => true,
        Some("00") => return Ok(None),
        None if code.is_none() => return Ok(None),
        _ => return Err((400, "cugCommunicationIndicator Must Be 00, 10 Or 11")),
    };
    let interlock = network.zip(code).and_then(|(one, other)| Interlock::from_halves(one, other));
    let interlock = interlock.ok_or((400, "CUG Interlock Must Be Twice 4 Hexadecimal Digits"))?;
    Ok(Some(Mark { interlock, outgoing_access }))
}

impl Mark {
    /// For the network. Whoever cannot read it must refuse a call that may not leave its group.
    pub fn attach(self, content: &mut Content<'_>) {
        let (Interlock { network, code }, open) = (self.interlock, self.outgoing_access);
        let elements = format!(
            "<networkIndicator>{network:04X}</networkIndicator>\
             <cugInterlockBinaryCode>{code:04X}</cugInterlockBinaryCode>\
             <cugCommunicationIndicator>{}</cugCommunicationIndicator>",
            if open { "10" } else { "11" }
        );
        attach(&elements, !open, content);
    }
}

impl Wish {
    /// As a phone writes it, and as one is told its own name for the group that a call comes from.
    pub fn attach(self, content: &mut Content<'_>) {
        let index = self.index.map(|index| format!("<cugIndex>{index}</cugIndex>"));
        let elements = format!(
            "<cugCallOperation><outgoingAccessRequest>{}</outgoingAccessRequest>{}</cugCallOperation>",
            self.outgoing_access,
            index.unwrap_or_default()
        );
        attach(&elements, false, content);
    }
}

fn attach(elements: &str, required: bool, content: &mut Content<'_>) {
    let document = format!(
        "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\r\n\
         <cug xmlns=\"{}\">{elements}</cug>\r\n",
        crate::profile::xml::SIMSERVS
    );
    let disposition =
        if required { "signal;handling=required" } else { "signal;handling=optional" };
    content.attach(MEDIA_TYPE, disposition, document.into_bytes());
}
