//! Carries a change over to somebody else's document.
//!
//! `old` is what we would write for what the document says, and `new` what we would write after the
//! change. Only where they differ is the document touched; all else is copied byte for byte.

use foldhash::HashMap;
use roxmltree::Node;
use smol_str::SmolStr;

use super::names;
use super::node::measure_tag;
use super::tree::{Attribute, Scope, Tree, escape, new_line};
use crate::numbering::Plan;
use crate::profile::Address;

/// The whole text of `root`'s document, changed.
pub fn document(root: Node<'_, '_>, old: &Tree, new: &Tree, plan: &Plan) -> String {
    let (source, range) = (root.document().input_text(), root.range());
    [&source[..range.start], &element(root, Some(old), new, plan), &source[range.end..]].concat()
}

/// An element's text in three parts, with an empty-element tag opened up.
pub struct Spans<'a> {
    /// The name as written.
    pub name: &'a str,
    /// What follows the name in the start tag.
    pub attributes: &'a str,
    pub content: std::ops::Range<usize>,
}

pub fn spans<'a>(node: Node<'_, 'a>) -> Spans<'a> {
    let (start, text) = (node.range().start, &node.document().input_text()[node.range()]);
    let length = measure_tag(text).0;
    let inside = text[1..length - 1].trim_end_matches('/');
    let (name, attributes) =
        inside.split_at(inside.find(char::is_whitespace).unwrap_or(inside.len()));
    let end = text.rfind("</").filter(|_| length < text.len()).unwrap_or(length);
    Spans { name, attributes, content: start + length..start + end }
}

fn element(node: Node<'_, '_>, old: Option<&Tree>, new: &Tree, plan: &Plan) -> String {
    let source = node.document().input_text();
    if old == Some(new) {
        return source[node.range()].into();
    }
    let nothing = Tree::default();
    let (old, spans) = (old.unwrap_or(&nothing), spans(node));
    let mut scope = Scope::at(node);
    let attributes = attributes(node, &spans, old, new, &mut scope);
    let content = match &new.text {
        Some(text) if old.text != new.text => escape(text),
        Some(_) => source[spans.content].into(),
        None => children(node, old, new, &mut scope, plan),
    };
    match content.as_str() {
        "" => format!("<{}{attributes}/>", spans.name),
        _ => format!("<{0}{attributes}>{content}</{0}>", spans.name),
    }
}

fn attributes(
    node: Node<'_, '_>,
    spans: &Spans<'_>,
    old: &Tree,
    new: &Tree,
    scope: &mut Scope,
) -> String {
    let source = node.document().input_text();
    let is_same = |ours: &Attribute, theirs: &roxmltree::Attribute| {
        let namespace = theirs.namespace();
        ours.name == theirs.name()
            && if ours.ours {
                namespace == Some(names::OURS)
            } else {
                names::is_standard(namespace)
            }
    };
    let mut copied = node.range().start + 1 + spans.name.len();
    let end = copied + spans.attributes.len();
    let mut out = String::new();
    for theirs in node.attributes() {
        let before = old.attributes.iter().find(|it| is_same(it, &theirs));
        let after = new.attributes.iter().find(|it| is_same(it, &theirs));
        if before == after {
            continue;
        }
        let range = theirs.range();
        match after {
            Some(after) => {
                let name = source[range.clone()].split('=').next().unwrap_or_default();
                let value = escape(&after.value);
                out.extend([&source[copied..range.start], name, "=\"", &value, "\""]);
            }
            None => out.push_str(source[copied..range.start].trim_end()),
        }
        copied = range.end;
    }
    out.push_str(&source[copied..end]);
    for ours in &new.attributes {
        if !old.attributes.contains(ours) && !node.attributes().any(|it| is_same(ours, &it)) {
            ours.print(scope, &mut out);
        }
    }
    out
}

/// What makes an element of the document and one of ours the same element.
#[derive(Clone, PartialEq, Eq, Hash)]
struct Key {
    namespace: SmolStr,
    name: SmolStr,
    /// The id or domain, for the elements that have one.
    label: SmolStr,
    /// Counts the siblings that agree in all the rest.
    occurrence: usize,
}

#[derive(Default)]
struct Keys(HashMap<Key, usize>);

impl Keys {
    fn next(&mut self, namespace: Option<&str>, name: &str, label: Option<&str>) -> Key {
        let namespace = namespace.filter(|_| !names::is_standard(namespace)).unwrap_or_default();
        let (namespace, label) = (namespace.into(), label.unwrap_or_default().trim().into());
        let key = Key { namespace, name: name.into(), label, occurrence: 0 };
        let count = self.0.entry(key.clone()).or_default();
        *count += 1;
        Key { occurrence: *count - 1, ..key }
    }

    fn of_trees(trees: &[Tree]) -> Vec<(Key, &Tree)> {
        let mut keys = Self::default();
        let key = |tree: &Tree| {
            let label = tree.attributes.iter().find(|it| it.name == "id" || it.name == "domain");
            keys.next(Some(&tree.namespace), &tree.name, label.map(|it| it.value.as_str()))
        };
        trees.iter().map(key).zip(trees).collect()
    }

    fn of_node(&mut self, node: Node<'_, '_>, plan: &Plan) -> Key {
        let tag = node.tag_name();
        let attribute = |name| node.attributes().find(|it| it.name() == name).map(|it| it.value());
        let address = attribute("id").and_then(|id| Address::parse(id, plan).ok());
        let label = match tag.name() {
            "rule" | "profile" => attribute("id"),
            "one" | "except" => address.as_ref().map(Address::as_str).or(attribute("domain")),
            "many" => attribute("domain"),
            _ => None,
        };
        self.next(tag.namespace(), tag.name(), label)
    }
}

/// A child that stays.
struct Kept<'a> {
    /// The white space and comments before it.
    lead: &'a str,
    text: String,
    /// Its place among the new children; `None` for an element that we do not know.
    place: Option<usize>,
}

fn children(node: Node<'_, '_>, old: &Tree, new: &Tree, scope: &mut Scope, plan: &Plan) -> String {
    let (source, content) = (node.document().input_text(), spans(node).content);
    let before: HashMap<_, _> = Keys::of_trees(&old.children).into_iter().collect();
    let after = Keys::of_trees(&new.children);
    let places: HashMap<_, _> = after.iter().map(|(key, _)| key).zip(0usize..).collect();

    let (mut keys, mut kept, mut copied) = (Keys::default(), Vec::new(), content.start);
    let mut present = vec![false; after.len()];
    for child in node.children().filter(Node::is_element) {
        let (key, lead) = (keys.of_node(child, plan), &source[copied..child.range().start]);
        copied = child.range().end;
        let place = places.get(&key).copied();
        let text = match place {
            Some(place) => {
                present[place] = true;
                element(child, before.get(&key).copied(), after[place].1, plan)
            }
            None if before.contains_key(&Key { occurrence: 0, ..key }) => {
                kept.push(Kept { lead: lead.trim_end(), text: String::new(), place });
                continue;
            }
            None => source[child.range()].into(),
        };
        kept.push(Kept { lead, text, place });
    }
    if new.name == "ruleset" {
        reorder(&mut kept);
    }

    // The root lists every service, also those that the document has never had.
    let depth = node.ancestors().filter(Node::is_element).count();
    let is_wanted = |(key, tree): &&(Key, &Tree)| depth > 1 || before.get(key) != Some(tree);
    let mut insert_from = |first: usize, out: &mut String| {
        let missing = present[first..].iter().take_while(|present| !**present).count();
        for (_, tree) in after[first..first + missing].iter().filter(is_wanted) {
            out.push_str(&new_line(depth));
            tree.print(scope, depth, out);
        }
    };
    let mut out = String::new();
    insert_from(0, &mut out);
    for child in &kept {
        out.extend([child.lead, &child.text]);
        if let Some(place) = child.place {
            insert_from(place + 1, &mut out);
        }
    }
    let tail = &source[copied..content.end];
    let needs_line = tail.is_empty() && out.starts_with('\n');
    out + &if needs_line { new_line(depth - 1) } else { tail.into() }
}

/// Puts the known children in their new order, and leaves the unknown ones where they are.
fn reorder(children: &mut [Kept<'_>]) {
    let slots: Vec<_> = (0..children.len()).filter(|at| children[*at].place.is_some()).collect();
    let take = |at: &usize| {
        std::mem::replace(&mut children[*at], Kept { lead: "", text: String::new(), place: None })
    };
    let mut known: Vec<_> = slots.iter().map(take).collect();
    known.sort_by_key(|child| child.place);
    for (at, child) in slots.into_iter().zip(known) {
        children[at] = child;
    }
}
