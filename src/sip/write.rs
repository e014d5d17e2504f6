//! Writes requests and responses.

use std::cell::Cell;
use std::net::SocketAddr;
use std::ops::Range;
use std::ptr;
use std::sync::Arc;

use super::message::Header;
use super::syntax;
use super::{Address, Content, Headers, Message, Method, Name, NextHop, Uri};

#[inline(always)]
pub(super) fn line(out: &mut Vec<u8>, parts: &[&[u8]]) {
    for part in parts {
        out.extend_from_slice(part);
    }
    out.extend_from_slice(b"\r\n");
}

#[inline(always)]
pub(super) fn header(out: &mut Vec<u8>, name: Name, value: &[u8]) {
    line(out, &[name.as_str().as_bytes(), b": ", value]);
}

/// Headers of a received message on their way out. Those that stood together are copied together.
#[derive(Default)]
pub(super) struct Lines<'a>(Option<(&'a Message, Range<usize>)>);

impl<'a> Lines<'a> {
    #[inline]
    pub fn add(&mut self, out: &mut Vec<u8>, source: &'a Message, header: &Header) {
        let line = header.line.range();
        match &mut self.0 {
            Some((same, run)) if ptr::eq(*same, source) && run.end + 2 == line.start => {
                run.end = line.end
            }
            _ => {
                self.write(out);
                self.0 = Some((source, line));
            }
        }
    }

    #[inline]
    pub fn write(&mut self, out: &mut Vec<u8>) {
        if let Some((source, run)) = self.0.take() {
            line(out, &[&source.bytes()[run]]);
        }
    }
}

/// What `write` writes, in an allocation of just its size, since a transaction keeps it for long.
/// One buffer serves all messages of a thread, and so stays in the processor's cache.
pub(super) fn exactly(write: impl FnOnce(&mut Vec<u8>)) -> Arc<[u8]> {
    thread_local!(static BUFFER: Cell<Vec<u8>> = const { Cell::new(Vec::new()) });
    let mut buffer = BUFFER.take();
    buffer.clear();
    write(&mut buffer);
    let bytes = buffer[..].into();
    BUFFER.set(buffer);
    bytes
}

fn finish(out: &mut Vec<u8>, content: &Content<'_>) {
    content.write_headers(out);
    header(out, Name::ContentLength, itoa::Buffer::new().format(content.body().len()).as_bytes());
    line(out, &[]);
    out.extend_from_slice(content.body());
}

/// A request that lacks only its Via, which depends on the transport that the stack picks.
#[derive(Debug)]
pub struct Request {
    pub(super) method: Method,
    pub(super) next_hop: NextHop,
    pub(super) bytes: Vec<u8>,
}

/// The lines of a request that belong to its leg.
pub(super) struct Envelope<'a> {
    pub method: &'a str,
    pub uri: &'a str,
    /// All Route values, with commas between them.
    pub route: &'a str,
    pub max_forwards: u8,
    pub from: &'a [u8],
    pub to: &'a [u8],
    pub call_id: &'a str,
    pub cseq: u32,
}

impl Envelope<'_> {
    pub fn seal(&self, content: &Content<'_>) -> Request {
        self.seal_for(next_hop(self.route, self.uri), content)
    }

    pub fn seal_for(&self, next_hop: NextHop, content: &Content<'_>) -> Request {
        let mut out = Vec::with_capacity(if content.body().is_empty() { 1000 } else { 2500 });
        let mut digits = itoa::Buffer::new();
        line(&mut out, &[self.method.as_bytes(), b" ", self.uri.as_bytes(), b" SIP/2.0"]);
        header(&mut out, Name::MaxForwards, digits.format(self.max_forwards).as_bytes());
        if !self.route.is_empty() {
            header(&mut out, Name::Route, self.route.as_bytes());
        }
        header(&mut out, Name::From, self.from);
        header(&mut out, Name::To, self.to);
        header(&mut out, Name::CallId, self.call_id.as_bytes());
        line(
            &mut out,
            &[b"CSeq: ", digits.format(self.cseq).as_bytes(), b" ", self.method.as_bytes()],
        );
        finish(&mut out, content);
        Request { method: Method::parse(self.method), next_hop, bytes: out }
    }
}

fn next_hop(route: &str, uri: &str) -> NextHop {
    let first = match syntax::list(route).next() {
        Some(first) => Address::parse(first).map(|address| address.uri),
        None => Uri::parse(uri),
    };
    first.map_or(NextHop::Unusable, |uri| NextHop::of(&uri))
}

/// Where a request outside a dialog goes.
#[derive(Clone, Debug)]
pub struct Target<'a> {
    pub uri: &'a str,
    /// All Route values, with commas between them.
    pub route: &'a str,
    pub max_forwards: u8,
}

impl Target<'_> {
    pub fn next_hop(&self) -> NextHop {
        next_hop(self.route, self.uri)
    }
}

impl Request {
    /// A request outside a dialog. From and To are those of `content`, with `tag` in From.
    pub fn initial(
        method: &str,
        target: &Target<'_>,
        call_id: &str,
        tag: &str,
        cseq: u32,
        content: &Content<'_>,
    ) -> Self {
        let (from, to) = (&content.party(Name::From, tag), &content.party(Name::To, ""));
        let Target { uri, route, max_forwards } = target;
        Envelope { method, uri, route, max_forwards: *max_forwards, from, to, call_id, cseq }
            .seal(content)
    }

    /// This request as if it had come in, for services that are to judge a call of our own making.
    pub fn as_received(&self) -> Option<Message> {
        Message::parse(&with_via(&self.bytes, &["SIP/2.0/UDP invalid"])).ok()
    }

    /// The CANCEL of an INVITE that we sent, or the ACK of its failure (RFC 3261 9.1, 17.1.1.3).
    pub(super) fn sibling(
        method: Method,
        invite: &Message,
        to: &Message,
        content: &Content<'_>,
    ) -> Self {
        Envelope {
            method: method.as_str(),
            uri: invite.uri().as_str(),
            route: invite.header(Name::Route).unwrap_or(""),
            max_forwards: 70,
            from: invite.bytes_of(invite.header(Name::From).unwrap_or("")),
            to: to.bytes_of(to.header(Name::To).unwrap_or("")),
            call_id: invite.call_id(),
            cseq: invite.cseq(),
        }
        .seal(content)
    }
}

/// A request's bytes with this Via as their second line.
pub(super) fn with_via(request: &[u8], via: &[&str]) -> Arc<[u8]> {
    let (start_line, rest) =
        request.split_at(memchr::memchr(b'\n', request).map_or(0, |at| at + 1));
    exactly(|out| {
        out.extend_from_slice(start_line);
        out.extend_from_slice(b"Via: ");
        via.iter().for_each(|part| out.extend_from_slice(part.as_bytes()));
        line(out, &[]);
        out.extend_from_slice(rest);
    })
}

/// Undoes [`with_via`].
pub(super) fn without_via(request: &[u8]) -> Vec<u8> {
    let mut lines = request.splitn(3, |&byte| byte == b'\n');
    [lines.next().unwrap_or(&[]), b"\n", lines.nth(1).unwrap_or(&[])].concat()
}

#[derive(Clone, Debug)]
pub struct Response<'a> {
    pub status: u16,
    pub phrase: &'a [u8],
    pub content: Content<'a>,
}

impl<'a> Response<'a> {
    pub fn new(status: u16) -> Self {
        Self::explained(status, usual_phrase(status))
    }

    /// A response whose reason phrase names its cause.
    pub fn explained(status: u16, phrase: &'a str) -> Self {
        Self { status, phrase: phrase.as_bytes(), content: Content::new() }
    }

    /// The refusal of a request that `demands` other extensions than these (RFC 3261 8.2.2.3).
    pub fn unsupported(request: &Message, demands: Name, known: &[&str]) -> Option<Self> {
        let is_known = |tag: &&str| known.iter().any(|known| known.eq_ignore_ascii_case(tag));
        let unknown: Vec<_> = request.values(demands).filter(|tag| !is_known(tag)).collect();
        (!unknown.is_empty()).then(|| Self::new(420).with(Name::Unsupported, unknown.join(", ")))
    }

    pub fn relayed(source: &'a Message) -> Self {
        let mut response = Self {
            status: source.status(),
            phrase: source.phrase(),
            content: Content::relayed(source),
        };
        // A 503 would tell the previous hop that this server is out of service (RFC 3261 16.7).
        if response.status == 503 {
            (response.status, response.phrase) = (500, b"Next Hop Unavailable");
            response.content.remove(Name::RetryAfter);
        }
        response
    }

    pub fn with(mut self, name: Name, value: impl Into<std::borrow::Cow<'a, str>>) -> Self {
        self.content.add(name, value);
        self
    }

    pub fn with_body(
        self,
        media_type: &'a str,
        body: impl Into<std::borrow::Cow<'a, [u8]>>,
    ) -> Self {
        Self { content: self.content.with_body(media_type, body), ..self }
    }

    /// The bytes that answer `request`. `tag` goes into To unless that has one.
    pub fn write(&self, request: &Message, source: Option<SocketAddr>, tag: &str) -> Arc<[u8]> {
        exactly(|out| self.write_into(out, request, source, tag))
    }

    fn write_into(
        &self,
        out: &mut Vec<u8>,
        request: &Message,
        source: Option<SocketAddr>,
        tag: &str,
    ) {
        line(
            out,
            &[b"SIP/2.0 ", itoa::Buffer::new().format(self.status).as_bytes(), b" ", self.phrase],
        );
        let source = source
            .filter(|source| request.sender().is_some_and(|sender| sender.needs_stamp(*source)));
        let mut stamped = source.and_then(|source| Some(request.top_via()?.stamped(source)));
        let (bytes, top) = (request.bytes(), request.layout.via.range());
        let mut lines = Lines::default();
        for header in &request.headers {
            let whole = header.line.range();
            match header.name {
                Name::Via if let Some(via) = stamped.take() => {
                    lines.write(out);
                    line(
                        out,
                        &[
                            &bytes[whole.start..top.start],
                            via.as_bytes(),
                            &bytes[top.end..whole.end],
                        ],
                    );
                }
                Name::To if !tag.is_empty() && request.recipient_tag().is_empty() => {
                    lines.write(out);
                    line(out, &[bytes[whole].trim_ascii_end(), b";tag=", tag.as_bytes()]);
                }
                Name::Via | Name::From | Name::To | Name::CallId | Name::CSeq => {
                    lines.add(out, request, header)
                }
                _ => {}
            }
        }
        lines.write(out);
        finish(out, &self.content);
    }
}

fn usual_phrase(status: u16) -> &'static str {
    match status {
        100 => "Trying",
        180 => "Ringing",
        181 => "Call Is Being Forwarded",
        183 => "Session Progress",
        199 => "Early Dialog Terminated",
        200 => "OK",
        202 => "Accepted",
        302 => "Moved Temporarily",
        400 => "Bad Request",
        403 => "Forbidden",
        404 => "Not Found",
        408 => "Request Timeout",
        412 => "Conditional Request Failed",
        413 => "Request Entity Too Large",
        415 => "Unsupported Media Type",
        416 => "Unsupported URI Scheme",
        420 => "Bad Extension",
        422 => "Session Interval Too Small",
        433 => "Anonymity Disallowed",
        480 => "Temporarily Unavailable",
        481 => "Call/Transaction Does Not Exist",
        482 => "Loop Detected",
        483 => "Too Many Hops",
        486 => "Busy Here",
        487 => "Request Terminated",
        491 => "Request Pending",
        500 => "Server Internal Error",
        503 => "Service Unavailable",
        504 => "Server Time-out",
        603 => "Decline",
        _ => "Failure",
    }
}
