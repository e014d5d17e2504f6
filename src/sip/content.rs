//! The end-to-end part of a message that we are about to send: headers and a body.
//!
//! It borrows the lines of the message that it relays, so what nobody edits goes out byte for byte.

use std::borrow::Cow;

use super::message::Header;
use super::syntax::{self, Params};
use super::write::{self, Lines};
use super::{Address, Message, Name, body};

/// The headers that belong to a body.
pub(super) const DESCRIBING: [Name; 5] = [
    Name::ContentType,
    Name::ContentDisposition,
    Name::ContentEncoding,
    Name::ContentId,
    Name::ContentLanguage,
];

/// Reading, for a received [`Message`] and for [`Content`] alike.
pub trait Headers {
    /// The value of each header of that name, whole.
    fn lines(&self, name: Name) -> impl Iterator<Item = &str>;

    fn body(&self) -> &[u8];

    #[inline]
    fn header(&self, name: Name) -> Option<&str> {
        self.lines(name).next()
    }

    fn has(&self, name: Name) -> bool {
        self.header(name).is_some()
    }

    /// The values of a comma list, over all its lines.
    fn values(&self, name: Name) -> impl Iterator<Item = &str> {
        let (mut lines, mut rest) = (self.lines(name), "");
        std::iter::from_fn(move || {
            loop {
                match syntax::next_value(&mut rest) {
                    None => rest = lines.next()?,
                    value => return value,
                }
            }
        })
    }

    /// Whether a list of tokens, such as Supported, holds this one.
    fn lists(&self, name: Name, token: &str) -> bool {
        self.lines(name).any(|line| syntax::holds_token(line, token))
    }

    /// The number that a header starts with, ahead of any parameters.
    fn number<T: std::str::FromStr>(&self, name: Name) -> Option<T> {
        let text = self.header(name)?;
        syntax::number(text).or_else(|| syntax::number(Params::after(text).0))
    }

    fn address(&self, name: Name) -> Option<Address<'_>> {
        Address::parse(self.values(name).next()?)
    }

    /// The values that are well-formed addresses.
    fn addresses(&self, name: Name) -> impl Iterator<Item = Address<'_>> {
        self.values(name).filter_map(Address::parse)
    }

    /// The body, or the first part of it, that has this media type.
    fn part(&self, media_type: &str) -> Option<&[u8]> {
        body::parts(self.header(Name::ContentType)?, self.body(), media_type).next()
    }

    fn sdp(&self) -> Option<&[u8]> {
        self.part("application/sdp").filter(|sdp| !sdp.is_empty())
    }
}

#[derive(Clone, Debug)]
enum Field<'a> {
    Kept { name: Name, header: &'a Header, source: &'a Message },
    New { name: Name, value: Cow<'a, str> },
}

impl Field<'_> {
    fn name(&self) -> Name {
        match self {
            Self::Kept { name, .. } | Self::New { name, .. } => *name,
        }
    }

    fn value(&self) -> &str {
        match self {
            Self::Kept { header, source, .. } => source.at(header.value),
            Self::New { value, .. } => value,
        }
    }
}

#[derive(Clone, Debug, Default)]
pub struct Content<'a> {
    fields: Vec<Field<'a>>,
    /// The names that it has ever had. Most questions are about one that it has not.
    seen: u128,
    body: Cow<'a, [u8]>,
}

impl<'a> Content<'a> {
    pub fn new() -> Self {
        Self::default()
    }

    /// All of a message that is not its leg's own. From and To are there to be read and edited;
    /// the leg that sends the content decides what becomes of them.
    pub fn relayed(source: &'a Message) -> Self {
        let fields = Vec::with_capacity(source.headers.len() + 4);
        let mut content = Self { fields, seen: 0, body: source.body().into() };
        content.keep(source, |name| !name.is_per_leg());
        content
    }

    /// Adds a message's headers of one name, as they came.
    pub fn copy(&mut self, source: &'a Message, name: Name) {
        if source.has(name) {
            self.keep(source, |found| found == name);
        }
    }

    fn keep(&mut self, source: &'a Message, wanted: impl Fn(Name) -> bool) {
        for header in source.headers.iter().filter(|header| wanted(header.name)) {
            self.fields.push(Field::Kept { name: header.name, header, source });
        }
        self.seen |= source.present;
    }

    /// Puts a header above the others of its name, and returns its place.
    fn insert(&mut self, name: Name, value: Cow<'a, str>) -> usize {
        let place = self.fields.iter().position(|field| field.name() == name);
        let place = place.unwrap_or(self.fields.len());
        self.fields.insert(place, Field::New { name, value });
        self.seen |= name.bit();
        place
    }

    /// Adds a header. Text from a user goes through [`syntax::quote`] or a checked URI first.
    pub fn add(&mut self, name: Name, value: impl Into<Cow<'a, str>>) {
        self.fields.push(Field::New { name, value: value.into() });
        self.seen |= name.bit();
    }

    pub fn with(mut self, name: Name, value: impl Into<Cow<'a, str>>) -> Self {
        self.add(name, value);
        self
    }

    /// Adds a header above the others of its name.
    pub fn prepend(&mut self, name: Name, value: impl Into<Cow<'a, str>>) {
        self.insert(name, value.into());
    }

    /// Replaces all headers of that name by one, in the place of the first.
    pub fn set(&mut self, name: Name, value: impl Into<Cow<'a, str>>) {
        let value = value.into();
        let mut named = self.fields.iter_mut().filter(|field| field.name() == name);
        if let (Some(only), None) = (named.next(), named.next()) {
            return *only = Field::New { name, value };
        }
        let place = self.insert(name, value);
        self.fields.extract_if(place + 1.., |field| field.name() == name).for_each(drop);
    }

    pub fn remove(&mut self, name: Name) {
        if self.seen & name.bit() != 0 {
            self.fields.retain(|field| field.name() != name);
        }
    }

    pub fn retain(&mut self, mut keep: impl FnMut(Name, &str) -> bool) {
        self.fields.retain(|field| keep(field.name(), field.value()));
    }

    /// Drops some values of a comma list. A list that loses none stays as it came.
    pub fn retain_values(&mut self, name: Name, keep: impl Fn(&str) -> bool) {
        if self.values(name).all(&keep) {
            return;
        }
        match syntax::join(self.values(name).filter(|value| keep(value))) {
            rest if rest.is_empty() => self.remove(name),
            rest => self.set(name, rest),
        }
    }

    /// Adds a token to a list, on the same line, since some phones read only the first.
    pub fn add_token(&mut self, name: Name, token: &str) {
        if !self.lists(name, token) {
            let lines = self.lines(name).map(|line| line.trim_end_matches([',', ' ']));
            let list = syntax::join(lines.filter(|line| !line.is_empty()).chain([token]));
            self.set(name, list);
        }
    }

    pub fn remove_token(&mut self, name: Name, token: &str) {
        if self.lists(name, token) {
            self.retain_values(name, |value| !value.eq_ignore_ascii_case(token));
        }
    }

    pub fn with_body(
        mut self,
        media_type: impl Into<Cow<'a, str>>,
        body: impl Into<Cow<'a, [u8]>>,
    ) -> Self {
        self.set(Name::ContentType, media_type);
        self.body = body.into();
        self
    }

    /// Replaces the session description, wherever in the body it lies.
    pub fn replace_sdp(&mut self, sdp: &[u8]) {
        if let Some(old) = self.sdp() {
            let start = old.as_ptr().addr() - self.body.as_ptr().addr();
            let range = start..start + old.len();
            self.body.to_mut().splice(range, sdp.iter().copied());
        }
    }

    /// Adds a part beside the body, which becomes the first part of a `multipart/mixed`.
    pub fn attach(
        &mut self,
        media_type: impl Into<Cow<'a, str>>,
        disposition: &'a str,
        part: impl Into<Cow<'a, [u8]>>,
    ) {
        let mut new =
            Content::new().with_body(media_type, part).with(Name::ContentDisposition, disposition);
        if !self.body.is_empty() {
            let mut old = Content { body: std::mem::take(&mut self.body), ..Content::new() };
            for field in self.fields.iter().filter(|field| DESCRIBING.contains(&field.name())) {
                old.add(field.name(), field.value().to_owned()); // A part takes no compact names.
            }
            let (media_type, body) = body::mixed([old, new].map(|part| {
                let mut bytes = Vec::new();
                part.write_headers(&mut bytes);
                [&bytes[..], b"\r\n", &part.body].concat()
            }));
            new =
                Content { body: body.into(), ..Content::new() }.with(Name::ContentType, media_type);
        }
        self.retain(|name, _| !DESCRIBING.contains(&name));
        self.fields.append(&mut new.fields);
        (self.body, self.seen) = (new.body, self.seen | new.seen);
    }

    /// From or To with another tag, or with none, in the bytes that it came in.
    pub(super) fn party(&self, name: Name, tag: &str) -> Vec<u8> {
        let Some(field) = self.fields.iter().find(|field| field.name() == name) else {
            return Vec::new();
        };
        let mut out = Vec::with_capacity(field.value().len() + tag.len() + 5);
        let mut push = |part: &str| match field {
            Field::Kept { source, .. } => out.extend_from_slice(source.bytes_of(part)),
            Field::New { .. } => out.extend_from_slice(part.as_bytes()),
        };
        let (front, params) = Params::after(field.value());
        push(front);
        let mut rest = String::new();
        params.write_without(&["tag"], &mut rest);
        let label = if tag.is_empty() { "" } else { ";tag=" };
        for text in [&rest, label, tag] {
            out.extend_from_slice(text.as_bytes());
        }
        out
    }

    /// Writes all headers but From and To.
    pub(super) fn write_headers(&self, out: &mut Vec<u8>) {
        let mut lines = Lines::default();
        for field in &self.fields {
            match field {
                _ if matches!(field.name(), Name::From | Name::To) => {}
                Field::Kept { header, source, .. } => lines.add(out, source, header),
                Field::New { name, value } => {
                    lines.write(out);
                    write::header(out, *name, value.as_bytes());
                }
            }
        }
        lines.write(out);
    }
}

impl Headers for Content<'_> {
    fn lines(&self, name: Name) -> impl Iterator<Item = &str> {
        let fields = if self.seen & name.bit() == 0 { &[] } else { &self.fields[..] };
        fields.iter().filter(move |field| field.name() == name).map(Field::value)
    }

    fn body(&self) -> &[u8] {
        &self.body
    }
}
