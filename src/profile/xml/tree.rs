//! The elements that we write, and their printing among whatever prefixes are in force.

use std::fmt::Write;

use smol_str::SmolStr;

use super::names::{COMMON_POLICY, OMA_POLICY, OURS, SIMSERVS};

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Tree {
    pub namespace: SmolStr,
    pub name: SmolStr,
    pub attributes: Vec<Attribute>,
    pub text: Option<String>,
    pub children: Vec<Tree>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Attribute {
    /// In our own namespace rather than in none.
    pub ours: bool,
    pub name: SmolStr,
    pub value: String,
}

/// The prefixes in force, innermost last. The default namespace has the empty prefix.
#[derive(Clone, Default)]
pub struct Scope(Vec<(String, String)>);

impl Tree {
    pub fn new(namespace: &str, name: &str) -> Self {
        Self { namespace: namespace.into(), name: name.into(), ..Self::default() }
    }

    pub fn attribute(mut self, name: &str, value: impl ToString) -> Self {
        let (name, value) = (name.into(), value.to_string());
        self.attributes.push(Attribute { ours: false, name, value });
        self
    }

    pub fn our_attribute(mut self, name: &str, value: Option<impl ToString>) -> Self {
        let attribute = |value| Attribute { ours: true, name: name.into(), value };
        self.attributes.extend(value.map(|value| attribute(value.to_string())));
        self
    }

    pub fn text(self, text: impl ToString) -> Self {
        Self { text: Some(text.to_string()), ..self }
    }

    pub fn child(self, child: Self) -> Self {
        self.children([child])
    }

    pub fn children(mut self, children: impl IntoIterator<Item = Self>) -> Self {
        self.children.extend(children);
        self
    }

    /// A child with this text, if there is any, in the same namespace.
    pub fn value(self, name: &str, text: Option<impl ToString>) -> Self {
        let child = text.map(|text| Self::new(&self.namespace, name).text(text));
        self.children(child)
    }

    /// As a document, whose default namespace is the root's.
    pub fn to_document(&self) -> String {
        self.to_document_with(&[])
    }

    /// With these prefixes declared on the root as well.
    pub fn to_document_with(&self, prefixes: &[(&str, &str)]) -> String {
        let (mut scope, mut declarations) = (Scope::default(), String::new());
        scope.declare("", &self.namespace, &mut declarations);
        if self.namespace == SIMSERVS {
            scope.declare("cp", COMMON_POLICY, &mut declarations);
        }
        prefixes.iter().for_each(|it| scope.declare(it.0, it.1, &mut declarations));
        let mut out = String::new();
        self.print_with(declarations, &mut scope, 0, &mut out);
        out
    }

    pub fn print(&self, scope: &mut Scope, depth: usize, out: &mut String) {
        self.print_with(String::new(), scope, depth, out);
    }

    fn print_with(&self, mut tag: String, scope: &mut Scope, depth: usize, out: &mut String) {
        let outer = scope.0.len();
        let name = scope.qualify(&self.namespace, &self.name, true, &mut tag);
        for attribute in &self.attributes {
            attribute.print(scope, &mut tag);
        }
        let _ = write!(out, "<{name}{tag}");
        if let Some(text) = self.text.as_deref().filter(|text| !text.is_empty()) {
            let _ = write!(out, ">{}</{name}>", escape(text));
        } else if self.children.is_empty() {
            out.push_str("/>");
        } else {
            out.push('>');
            for child in &self.children {
                out.push_str(&new_line(depth + 1));
                child.print(scope, depth + 1, out);
            }
            let _ = write!(out, "{}</{name}>", new_line(depth));
        }
        scope.0.truncate(outer);
    }
}

impl Attribute {
    pub fn print(&self, scope: &mut Scope, tag: &mut String) {
        let name = if self.ours {
            scope.qualify(OURS, &self.name, false, tag)
        } else {
            self.name.to_string()
        };
        let _ = write!(tag, " {name}=\"{}\"", escape(&self.value));
    }
}

impl Scope {
    pub fn at(node: roxmltree::Node<'_, '_>) -> Self {
        Self(
            node.namespaces().map(|it| (it.name().unwrap_or("").into(), it.uri().into())).collect(),
        )
    }

    fn declare(&mut self, prefix: &str, namespace: &str, tag: &mut String) {
        let colon = if prefix.is_empty() { "" } else { ":" };
        let _ = write!(tag, " xmlns{colon}{prefix}=\"{}\"", escape(namespace));
        self.0.push((prefix.into(), namespace.into()));
    }

    /// The name with a prefix for its namespace, which is declared in `tag` if there is none yet.
    fn qualify(&mut self, namespace: &str, name: &str, element: bool, tag: &mut String) -> String {
        let mut bound = self.0.iter().filter(|binding| binding.1 == namespace);
        let prefix = match bound.find(|binding| element || !binding.0.is_empty()) {
            Some((prefix, _)) => prefix.clone(),
            None => {
                let mut prefix = String::from(match namespace {
                    SIMSERVS => "ss",
                    COMMON_POLICY => "cp",
                    OMA_POLICY => "ocp",
                    OURS => "mmtel",
                    _ => "x",
                });
                while self.0.iter().any(|binding| binding.0 == prefix) {
                    prefix.push('x');
                }
                self.declare(&prefix, namespace, tag);
                prefix
            }
        };
        if prefix.is_empty() { name.into() } else { format!("{prefix}:{name}") }
    }
}

pub fn new_line(depth: usize) -> String {
    format!("\n{}", "  ".repeat(depth))
}

pub fn escape(text: &str) -> String {
    let mut out = String::with_capacity(text.len());
    for letter in text.chars() {
        match letter {
            '&' => out.push_str("&amp;"),
            '<' => out.push_str("&lt;"),
            '>' => out.push_str("&gt;"),
            '"' => out.push_str("&quot;"),
            '\'' => out.push_str("&apos;"),
            _ => out.push(letter),
        }
    }
    out
}
