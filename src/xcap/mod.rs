//! XCAP (RFC 4825) as functions of text: URIs, node selectors, and edits of a document. No I/O.

pub mod diff;
mod document;
mod path;
pub mod records;
mod selector;
#[cfg(test)]
mod tests;

use crate::profile::xml::{COMMON_POLICY, OMA_POLICY, SIMSERVS, Tree};
use crate::profile::{Algorithm, xml_file};

pub use document::{ATTRIBUTE, ELEMENT, decode, delete, get, put};
pub use path::Path;
pub use selector::{Selector, Terminal};

/// An application usage (RFC 4825 5).
#[derive(Debug, PartialEq, Eq)]
pub struct Usage {
    pub auid: &'static str,
    /// The name of its one document, of each user's or else the global one.
    pub document: &'static str,
    pub is_global: bool,
    pub media_type: &'static str,
    /// The default one first. Phones leave out prefixes and their bindings, so these namespaces
    /// count as one, and these prefixes need no binding.
    pub namespaces: &'static [(&'static str, &'static str)],
}

pub const SERVICES: Usage = Usage {
    auid: "simservs.ngn.etsi.org",
    document: "simservs.xml",
    is_global: false,
    media_type: "application/vnd.etsi.simservs+xml",
    namespaces: &[("ss", SIMSERVS), ("cp", COMMON_POLICY), ("ocp", OMA_POLICY)],
};

pub const RECORDS: Usage = Usage {
    auid: "org.3gpp.ccrr",
    document: "index",
    is_global: false,
    media_type: "application/vnd.3gpp.ccrr+xml",
    namespaces: &[("ccrr", "urn:3gpp:ns:ccrr:1.0")],
};

pub const CAPABILITIES: Usage = Usage {
    auid: "xcap-caps",
    document: "index",
    is_global: true,
    media_type: "application/xcap-caps+xml",
    namespaces: &[("caps", "urn:ietf:params:xml:ns:xcap-caps")],
};

const USAGES: [&Usage; 3] = [&SERVICES, &RECORDS, &CAPABILITIES];
const ERRORS: &str = "urn:ietf:params:xml:ns:xcap-error";

impl Usage {
    pub fn namespace(&self) -> &'static str {
        self.namespaces[0].1
    }

    /// Whether a name in this namespace, or in none, is one of the usage's.
    pub fn owns(&self, namespace: Option<&str>) -> bool {
        namespace.is_none_or(|it| it.is_empty() || self.namespaces.iter().any(|own| own.1 == it))
    }
}

/// The document of RFC 4825 12.
pub fn capabilities() -> String {
    let element = |name| Tree::new(CAPABILITIES.namespace(), name);
    let namespaces = USAGES.iter().flat_map(|usage| usage.namespaces).map(|it| it.1);
    let namespaces = namespaces.chain([ERRORS]).map(|it| element("namespace").text(it));
    element("xcap-caps")
        .child(element("auids").children(USAGES.map(|usage| element("auid").text(usage.auid))))
        .child(element("namespaces").children(namespaces))
        .to_document()
}

/// Without its quotes. It follows from the text alone, so every server gives the same one.
pub fn entity_tag(document: &str) -> String {
    Algorithm::Sha256.hash(&[document])[..20].into()
}

/// Each has a phrase that names the cause.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Error {
    BadRequest(String),
    NotFound(String),
    Conflict(Conflict, String),
}

/// RFC 4825 11.1, and the two extensions of TS 24.623.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Conflict {
    NotWellFormed,
    NotXmlFragment,
    NotAttributeValue,
    NotUtf8,
    NoParent,
    Schema,
    /// With the selector of what is not unique.
    Uniqueness(String),
    Constraint,
    CannotInsert,
    CannotDelete,
    PasswordRequired,
    IncorrectPassword,
}

impl Conflict {
    pub fn because(self, phrase: impl ToString) -> Error {
        Error::Conflict(self, phrase.to_string())
    }

    pub fn name(&self) -> &'static str {
        match self {
            Self::NotWellFormed => "not-well-formed",
            Self::NotXmlFragment => "not-xml-frag",
            Self::NotAttributeValue => "not-xml-att-value",
            Self::NotUtf8 => "not-utf-8",
            Self::NoParent => "no-parent",
            Self::Schema => "schema-validation-error",
            Self::Uniqueness(_) => "uniqueness-failure",
            Self::Constraint => "constraint-failure",
            Self::CannotInsert => "cannot-insert",
            Self::CannotDelete => "cannot-delete",
            Self::PasswordRequired => "password-required",
            Self::IncorrectPassword => "incorrect-password",
        }
    }

    /// The `xcap-error` document.
    pub fn report(&self, phrase: &str) -> String {
        // A phrase may quote the request, which may hold what XML cannot.
        let is_unfit = |it: char| it.is_control() || matches!(it, '\u{fffe}' | '\u{ffff}');
        let phrase = phrase.replace(is_unfit, "\u{fffd}");
        let named = |namespace| Tree::new(namespace, self.name()).attribute("phrase", &phrase);
        let cause = match self {
            Self::PasswordRequired | Self::IncorrectPassword => {
                Tree::new(ERRORS, "extension").child(named(SIMSERVS))
            }
            Self::Uniqueness(field) => {
                named(ERRORS).child(Tree::new(ERRORS, "exists").attribute("field", field))
            }
            _ => named(ERRORS),
        };
        xml_file(&Tree::new(ERRORS, "xcap-error").child(cause).to_document())
    }
}
