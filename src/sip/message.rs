//! A received message: its bytes as they came, and where each part lies in them.

use std::fmt;

use super::via::{Sender, Via};
use super::warm::{Warm, fetch};
use super::{Address, Headers, Name, Uri};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Method {
    Invite,
    Ack,
    Bye,
    Cancel,
    Prack,
    Update,
    Info,
    Options,
    Register,
    Refer,
    Subscribe,
    Notify,
    Message,
    Publish,
    Other,
}

impl Method {
    pub const KNOWN: [Self; 14] = {
        use Method::*;
        [
            Invite, Ack, Bye, Cancel, Prack, Update, Info, Options, Register, Refer, Subscribe,
            Notify, Message, Publish,
        ]
    };

    pub fn parse(text: &str) -> Self {
        Self::KNOWN.into_iter().find(|method| method.as_str() == text).unwrap_or(Self::Other)
    }

    pub const fn as_str(self) -> &'static str {
        match self {
            Self::Invite => "INVITE",
            Self::Ack => "ACK",
            Self::Bye => "BYE",
            Self::Cancel => "CANCEL",
            Self::Prack => "PRACK",
            Self::Update => "UPDATE",
            Self::Info => "INFO",
            Self::Options => "OPTIONS",
            Self::Register => "REGISTER",
            Self::Refer => "REFER",
            Self::Subscribe => "SUBSCRIBE",
            Self::Notify => "NOTIFY",
            Self::Message => "MESSAGE",
            Self::Publish => "PUBLISH",
            Self::Other => "other",
        }
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Span {
    pub start: u32,
    pub end: u32,
}

impl Span {
    pub fn new(start: usize, end: usize) -> Self {
        Self { start: start as u32, end: end as u32 }
    }

    pub fn range(self) -> std::ops::Range<usize> {
        self.start as usize..self.end as usize
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Header {
    pub name: Name,
    /// All its lines, without the last line break.
    pub line: Span,
    pub value: Span,
}

/// Where the parts lie that every transaction and dialog asks for.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Layout {
    /// The Request-URI or the reason phrase.
    pub subject: Span,
    pub method: Span,
    pub call_id: Span,
    pub from_tag: Span,
    pub to_tag: Span,
    pub via: Span,
    pub branch: Span,
    /// The protocol and address in the top Via.
    pub sent_by: Span,
    /// Of a request that has passed the checks that far.
    pub sender: Option<Sender>,
    pub body: Span,
}

/// A request or response that has passed [`Message::parse`].
#[derive(Clone)]
pub struct Message {
    /// The message as text. A byte that is not UTF-8 reads as `?`, so offsets match `raw`.
    pub(super) text: Box<str>,
    /// The bytes, only when they differ from `text`.
    pub(super) raw: Option<Box<[u8]>>,
    pub(super) headers: Vec<Header>,
    pub(super) present: u128,
    pub(super) layout: Layout,
    pub(super) method: Method,
    pub(super) status: Option<u16>,
    pub(super) cseq: u32,
}

impl Message {
    pub fn bytes(&self) -> &[u8] {
        self.raw.as_deref().unwrap_or(self.text.as_bytes())
    }

    pub(super) fn at(&self, span: Span) -> &str {
        &self.text[span.range()]
    }

    /// Where a piece of this message's text lies.
    pub(super) fn span_of(&self, part: &str) -> Span {
        let start = part.as_ptr().addr() - self.text.as_ptr().addr();
        Span::new(start, start + part.len())
    }

    /// The bytes that were received for a piece of this message's text.
    pub(super) fn bytes_of(&self, part: &str) -> &[u8] {
        if part.is_empty() { &[] } else { &self.bytes()[self.span_of(part).range()] }
    }

    pub(super) fn named(&self, name: Name) -> impl Iterator<Item = &Header> {
        let headers = if self.has(name) { &self.headers[..] } else { &[] };
        headers.iter().filter(move |header| header.name == name)
    }

    pub fn is_request(&self) -> bool {
        self.status.is_none()
    }

    /// The status of a response; 0 for a request.
    pub fn status(&self) -> u16 {
        self.status.unwrap_or(0)
    }

    /// The method of a request, or of the request that a response answers.
    pub fn method(&self) -> Method {
        self.method
    }

    pub fn method_name(&self) -> &str {
        self.at(self.layout.method)
    }

    /// The Request-URI. Only for requests.
    pub fn uri(&self) -> Uri<'_> {
        Uri::parse(self.at(self.layout.subject)).expect("parse checks the Request-URI")
    }

    /// The reason phrase. Only for responses.
    pub fn phrase(&self) -> &[u8] {
        &self.bytes()[self.layout.subject.range()]
    }

    pub fn call_id(&self) -> &str {
        self.at(self.layout.call_id)
    }

    pub fn cseq(&self) -> u32 {
        self.cseq
    }

    pub fn from(&self) -> Address<'_> {
        self.header(Name::From).and_then(Address::split).expect("parse checks From")
    }

    pub fn to(&self) -> Address<'_> {
        self.header(Name::To).and_then(Address::split).expect("parse checks To")
    }

    /// The tag in From, or nothing.
    pub fn sender_tag(&self) -> &str {
        self.at(self.layout.from_tag)
    }

    /// The tag in To, or nothing.
    pub fn recipient_tag(&self) -> &str {
        self.at(self.layout.to_tag)
    }

    /// Our side's tag in a message that we received.
    pub fn local_tag(&self) -> &str {
        if self.is_request() { self.recipient_tag() } else { self.sender_tag() }
    }

    pub fn branch(&self) -> &str {
        self.at(self.layout.branch)
    }

    pub(super) fn top_via(&self) -> Option<Via<'_>> {
        Via::parse(self.at(self.layout.via))
    }

    pub(super) fn sender(&self) -> Option<Sender> {
        self.layout.sender.or_else(|| self.top_via().as_ref().map(Sender::of))
    }

    pub fn asks_for_rport(&self) -> bool {
        self.sender().is_some_and(|sender| sender.rport)
    }

    /// Hops left, taking a missing header as the usual 70.
    pub fn max_forwards(&self) -> u8 {
        self.number(Name::MaxForwards).unwrap_or(70)
    }

    /// The RSeq of a reliable provisional response (RFC 3262).
    pub fn rseq(&self) -> Option<u32> {
        let reliable = (101..200).contains(&self.status()) && self.lists(Name::Require, "100rel");
        self.number(Name::RSeq).filter(|_| reliable)
    }
}

impl Headers for Message {
    fn lines(&self, name: Name) -> impl Iterator<Item = &str> {
        self.named(name).map(|header| self.at(header.value))
    }

    fn has(&self, name: Name) -> bool {
        self.present & name.bit() != 0
    }

    fn body(&self) -> &[u8] {
        &self.bytes()[self.layout.body.range()]
    }
}

impl Warm for Message {
    fn warm(&self, depth: u8) {
        if depth == 0 {
            fetch(&self.headers[..]);
            self.text.as_bytes().chunks(1024).take(2).for_each(fetch);
        }
    }
}

impl fmt::Debug for Message {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.text)
    }
}
