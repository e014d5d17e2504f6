//! GET, PUT and DELETE of a node (RFC 4825 8.2 to 8.4), as edits of a document's text.

use std::ops::Range;

use roxmltree::{Attribute, Document, Node};

use super::selector::{Name, Step, attribute_value};
use super::{Conflict, Error, Selector, Terminal};
use crate::profile::text;
use crate::profile::xml::{self, escape, spans};

pub const ELEMENT: &str = "application/xcap-el+xml";
pub const ATTRIBUTE: &str = "application/xcap-att+xml";
const NAMESPACES: &str = "application/xcap-ns+xml";

/// A request's body, which must be UTF-8.
pub fn decode(body: &[u8]) -> Result<String, Error> {
    let is_as_sent = |text: &String| str::from_utf8(body).is_ok_and(|sent| sent.contains(text));
    let text = text::decode(body).ok().filter(is_as_sent);
    text.ok_or_else(|| Conflict::NotUtf8.because("the body must be in UTF-8"))
}

fn parse(text: &str) -> Result<Document<'_>, Error> {
    xml::parse(text).map_err(|error| Conflict::Constraint.because(error))
}

fn no_match() -> Error {
    Error::NotFound("the node selector does not select exactly one node".into())
}

fn splice(source: &str, range: Range<usize>, new: &str) -> String {
    [&source[..range.start], new, &source[range.end..]].concat()
}

fn declaration(prefix: Option<&str>, namespace: &str) -> String {
    let colon = if prefix.is_some() { ":" } else { "" };
    format!(" xmlns{colon}{}=\"{}\"", prefix.unwrap_or_default(), escape(namespace))
}

/// The declarations of all the namespaces in scope at a node.
fn scope(node: Node<'_, '_>) -> String {
    node.namespaces().map(|it| declaration(it.name(), it.uri())).collect()
}

/// Where an element's start tag can take an attribute.
fn after_name(element: Node<'_, '_>) -> Range<usize> {
    let at = element.range().start + 1 + spans(element).name.len();
    at..at
}

impl Selector {
    fn is(&self, name: &Name, namespace: Option<&str>, local: &str) -> bool {
        let foreign = namespace.filter(|_| !self.usage.owns(namespace));
        name.local == local && name.foreign.as_deref() == foreign
    }

    fn attribute<'a>(&self, element: Node<'a, 'a>, name: &Name) -> Option<Attribute<'a, 'a>> {
        element.attributes().find(|it| self.is(name, it.namespace(), it.name()))
    }

    /// The children that have the step's name.
    fn named<'a>(&self, parent: Node<'a, 'a>, step: &Step) -> Vec<Node<'a, 'a>> {
        let fits = |child: &Node| {
            let tag = child.tag_name();
            step.name.as_ref().is_none_or(|name| self.is(name, tag.namespace(), tag.name()))
        };
        parent.children().filter(Node::is_element).filter(fits).collect()
    }

    fn matches<'a>(&self, parent: Node<'a, 'a>, step: &Step) -> Vec<Node<'a, 'a>> {
        let fits = |(position, child): &(usize, Node<'a, 'a>)| {
            let has = |(name, value): &(Name, String)| {
                self.attribute(*child, name).is_some_and(|found| found.value() == value)
            };
            step.position.is_none_or(|it| it == *position)
                && step.attribute.as_ref().is_none_or(has)
        };
        (1..).zip(self.named(parent, step)).filter(fits).map(|(_, child)| child).collect()
    }

    fn follow<'a>(&self, document: &'a Document<'a>, steps: &[Step]) -> Option<Node<'a, 'a>> {
        steps.iter().try_fold(
            document.root(),
            |parent, step| match self.matches(parent, step)[..] {
                [only] => Some(only),
                _ => None,
            },
        )
    }

    fn element<'a>(&self, document: &'a Document<'a>) -> Option<Node<'a, 'a>> {
        self.follow(document, &self.steps)
    }

    /// The document with the selector's prefixes declared, since phones use them in fragments too.
    fn with_bindings(&self, text: &str) -> Result<String, Error> {
        let document = parse(text)?;
        let (root, mut added) = (document.root_element(), Vec::<&(String, String)>::new());
        for binding in self.bindings.iter().rev() {
            let is_new = added.iter().all(|earlier| earlier.0 != binding.0);
            if is_new && root.lookup_namespace_uri(Some(&binding.0)).is_none() {
                added.push(binding);
            }
        }
        let added: String = added.iter().map(|it| declaration(Some(&it.0), &it.1)).collect();
        Ok(splice(document.input_text(), after_name(root), &added))
    }
}

/// The selected node's media type and text.
pub fn get(text: &str, selector: &Selector) -> Result<(&'static str, String), Error> {
    let document = parse(text)?;
    let element = selector.element(&document).ok_or_else(no_match)?;
    Ok(match &selector.terminal {
        Terminal::Element => (ELEMENT, document.input_text()[element.range()].into()),
        Terminal::Attribute(name) => {
            (ATTRIBUTE, escape(selector.attribute(element, name).ok_or_else(no_match)?.value()))
        }
        Terminal::Namespaces => {
            (NAMESPACES, format!("<{}{}/>", spans(element).name, scope(element)))
        }
    })
}

/// The changed document, and whether the node is new.
pub fn put(text: &str, selector: &Selector, body: &str) -> Result<(String, bool), Error> {
    let text = selector.with_bindings(text)?;
    let document = parse(&text)?;
    match &selector.terminal {
        Terminal::Attribute(name) => put_attribute(&document, selector, name, body.trim()),
        _ => put_element(&document, selector, body),
    }
}

fn no_parent() -> Error {
    Conflict::NoParent.because("the node selector does not lead to exactly one parent")
}

fn foreign() -> Error {
    Conflict::CannotInsert.because("nodes of other namespaces are not kept")
}

/// RFC 4825 8.2.3: a GET of the same URI must give what was put.
fn unselected() -> Error {
    Conflict::CannotInsert.because("the node selector would not select what the body holds")
}

fn put_attribute(
    document: &Document<'_>,
    selector: &Selector,
    name: &Name,
    body: &str,
) -> Result<(String, bool), Error> {
    let element = selector.element(document).ok_or_else(no_parent)?;
    // The grammar has quotes around the value, which clients seldom send.
    let spellings = [body.into(), format!("\"{body}\""), format!("'{body}'")];
    let value = spellings.iter().find_map(|text| attribute_value(text)).ok_or_else(|| {
        Conflict::NotAttributeValue.because("the body is not the value of an XML attribute")
    })?;
    if name.foreign.is_some() || name.local == "xmlns" {
        return Err(foreign());
    }
    let old = selector.attribute(element, name).map(|old| old.range());
    let (is_new, range) = (old.is_none(), old.unwrap_or_else(|| after_name(element)));
    let attribute = format!(" {}=\"{}\"", name.local, escape(&value));
    let changed = splice(document.input_text(), range, &attribute[usize::from(!is_new)..]);
    let is_selected = selector.element(&parse(&changed)?).is_some();
    if is_selected { Ok((changed, is_new)) } else { Err(unselected()) }
}

fn put_element(
    document: &Document<'_>,
    selector: &Selector,
    body: &str,
) -> Result<(String, bool), Error> {
    let (source, (last, above)) = (document.input_text(), selector.steps.split_last().unzip());
    let parent = selector.follow(document, above.unwrap_or_default());
    let (parent, last) = parent.zip(last).ok_or_else(no_parent)?;
    let new = fragment(body, parent, selector)?;
    let old = selector.matches(parent, last);
    let (changed, start) = match old[..] {
        [old] => (splice(source, old.range(), &new), old.range().start),
        [] if parent.is_element() => {
            insert(parent, &selector.named(parent, last), last, &new).ok_or_else(unselected)?
        }
        _ => return Err(unselected()),
    };
    let found = selector.element(&parse(&changed)?).map(|found| found.range().start);
    if found == Some(start) { Ok((changed, old.is_empty())) } else { Err(unselected()) }
}

/// The one element of a body, read with the namespaces of the parent that it is for.
fn fragment(body: &str, parent: Node<'_, '_>, selector: &Selector) -> Result<String, Error> {
    let wrapped = format!("<body{}>{}</body>", scope(parent), xml::without_declaration(body));
    let document = xml::parse(&wrapped).map_err(|error| Conflict::NotXmlFragment.because(error))?;
    let is_blank = |it: &Node| it.is_comment() || it.is_text() && it.text().is_some_and(is_space);
    let nodes: Vec<_> = document.root_element().children().filter(|it| !is_blank(it)).collect();
    match nodes[..] {
        [only] if only.is_element() && selector.usage.owns(only.tag_name().namespace()) => {
            Ok(wrapped[only.range()].into())
        }
        [only] if only.is_element() => Err(foreign()),
        _ => Err(Conflict::NotXmlFragment.because("the body must be exactly one element")),
    }
}

fn is_space(text: &str) -> bool {
    text.trim().is_empty()
}

/// The document with a new child, placed as RFC 4825 8.2.3 says, and where that child starts.
fn insert(
    parent: Node<'_, '_>,
    alike: &[Node<'_, '_>],
    step: &Step,
    new: &str,
) -> Option<(String, usize)> {
    let (source, spans) = (parent.document().input_text(), spans(parent));
    let at = match (step.position, alike) {
        (None | Some(1), []) => spans.content.end,
        (None, [.., last]) => last.range().end,
        (Some(1), [first, ..]) => first.range().start,
        (Some(position), _) => alike.get(position.checked_sub(2)?)?.range().end,
    };
    if at < parent.range().end {
        return Some((splice(source, at..at, new), at));
    }
    // The parent is an empty-element tag, which has to be opened.
    Some((splice(source, at - 2..at, &format!(">{new}</{}>", spans.name)), at - 1))
}

/// The document without the selected node.
pub fn delete(text: &str, selector: &Selector) -> Result<String, Error> {
    let document = parse(text)?;
    let element = selector.element(&document).ok_or_else(no_match)?;
    let range = match &selector.terminal {
        Terminal::Attribute(name) => {
            selector.attribute(element, name).ok_or_else(no_match)?.range()
        }
        _ if element == document.root_element() => {
            return Err(Conflict::Schema.because("the root element cannot be deleted"));
        }
        _ => element.range(),
    };
    let changed = splice(document.input_text(), range, "");
    if get(&changed, selector).is_ok() {
        return Err(Conflict::CannotDelete.because("the node selector would select another node"));
    }
    Ok(changed)
}
