//! Turns bytes into a [`Message`], or says what is wrong with them.
//!
//! The headers that route a message or name its transaction and dialog are checked here. The rest
//! are read on demand, so a fault in one that we only relay costs no call.

use super::message::{Header, Layout, Span};
use super::scan::as_text;
use super::syntax::{self, is_token};
use super::via::Sender;
use super::{Address, Headers, Message, Method, Name, Uri, body};

pub const MAX_MESSAGE: usize = 64 * 1024;
pub const MAX_HEADERS: usize = 256;

/// What is wrong with a message: the status and reason phrase of its refusal.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Fault {
    pub status: u16,
    pub cause: &'static str,
}

impl Fault {
    pub const TOO_LARGE: Self = Self { status: 513, cause: "Message Larger Than 64 KiB" };
    pub const NO_LENGTH: Self = bad("Missing Or Malformed Content-Length");
}

const fn bad(cause: &'static str) -> Fault {
    Fault { status: 400, cause }
}

#[derive(Debug)]
pub struct Malformed {
    pub fault: Fault,
    /// As much as was read, if it is a request that can be answered. Only its lines may be used.
    pub(super) request: Option<Box<Message>>,
}

impl Malformed {
    /// Refuses the start of a message for a fault that its reader found, such as in framing.
    pub fn new(fault: Fault, bytes: &[u8]) -> Self {
        let (message, _) = Message::split(&bytes[..bytes.len().min(MAX_MESSAGE)]);
        Self::of(fault, message)
    }

    fn of(fault: Fault, message: Message) -> Self {
        let unanswered = ["SIP/", "ACK "].iter().any(|start| message.text.starts_with(start));
        let answerable = !unanswered && message.has(Name::Via);
        Self { fault, request: answerable.then(|| Box::new(message)) }
    }
}

impl Message {
    /// Reads one datagram, or one frame of a stream.
    pub fn parse(bytes: &[u8]) -> Result<Self, Malformed> {
        if bytes.len() > MAX_MESSAGE {
            return Err(Malformed::new(Fault::TOO_LARGE, bytes));
        }
        let (mut message, start_line) = Self::split(bytes);
        let checked = start_line.and_then(|line| message.check(line));
        match checked.and_then(|()| message.check_routeing()) {
            Ok(()) => Ok(message),
            Err(fault) => Err(Malformed::of(fault, message)),
        }
    }

    /// Reads back the lines that route and name a request of ours, which end with CSeq. The rest
    /// was relayed, and with our headers it may be past the limits of a received message.
    pub(super) fn envelope(request: &[u8]) -> Option<Self> {
        let cseq = memchr::memmem::find(request, b"\r\nCSeq: ")?;
        let end = cseq + 2 + memchr::memchr(b'\r', &request[cseq + 2..])?;
        Self::own(&[&request[..end], b"\r\n\r\n"].concat())
    }

    /// Reads a message that we wrote, of any size. Its route set may be a peer's malformed one.
    pub(super) fn own(bytes: &[u8]) -> Option<Self> {
        let (mut message, start_line) = Self::split(bytes);
        start_line.and_then(|line| message.check(line)).ok().map(|()| message)
    }

    /// Reads a message that is enclosed in another for its headers alone, whatever its faults.
    /// Only [`Headers`] may be asked of it.
    pub fn lenient(bytes: &[u8]) -> Self {
        Self::split(bytes).0
    }

    /// This message with another value in the first header of that name, unless that is the same.
    pub fn with_value(&self, name: Name, value: &str) -> Option<Self> {
        let old =
            self.named(name).next().filter(|header| self.at(header.value) != value)?.value.range();
        Self::parse(
            &[&self.bytes()[..old.start], value.as_bytes(), &self.bytes()[old.end..]].concat(),
        )
        .ok()
    }

    /// Finds the lines. It reads on past a fault, since a refusal needs the Via and CSeq.
    fn split(bytes: &[u8]) -> (Self, Result<Span, Fault>) {
        let bytes = &bytes[bytes.iter().take_while(|byte| b"\r\n".contains(byte)).count()..];
        let (text, raw) = decode(bytes);
        let mut message = Self {
            text,
            raw,
            headers: Vec::with_capacity(if bytes.len() < 1200 { 16 } else { 32 }),
            present: 0,
            layout: Layout::default(),
            method: Method::Other,
            status: None,
            cseq: 0,
        };
        let (mut start_line, mut fault, mut start) = (None, None, 0);
        loop {
            let Some((end, next)) = line_end(bytes, start, &mut fault) else {
                fault.get_or_insert(bad("No Empty Line After The Headers"));
                break;
            };
            if end == start {
                message.layout.body = Span::new(next, bytes.len());
                break;
            } else if start_line.is_none() {
                start_line = Some(Span::new(start, end));
            } else if let Err(found) = message.add_header(start, end) {
                fault.get_or_insert(found);
            }
            start = next;
        }
        let via = message.header(Name::Via).map(|line| syntax::split_outside(line, b',').0);
        message.layout.via = via.map(|via| message.span_of(syntax::trim(via))).unwrap_or_default();
        (message, fault.map_or(Ok(start_line.unwrap_or_default()), Err))
    }

    fn add_header(&mut self, start: usize, end: usize) -> Result<(), Fault> {
        if self.headers.len() == MAX_HEADERS {
            return Err(Fault { status: 513, cause: "More Than 256 Headers" });
        }
        let (bytes, malformed) = (&self.text.as_bytes()[..end], bad("Malformed Header Name"));
        let colon =
            start + syntax::position(&bytes[start..], |byte| byte == b':').ok_or(malformed)?;
        let spelling = bytes[start..colon].trim_ascii_end();
        let name = Name::parse(spelling);
        let is_token = || spelling.iter().all(|&byte| syntax::is_token_byte(byte));
        if name == Name::Other && (spelling.is_empty() || !is_token()) {
            return Err(malformed);
        }
        let value = bytes[colon + 1..].trim_ascii_start();
        let value = Span::new(end - value.len(), end - value.len() + value.trim_ascii_end().len());
        use Name::{CSeq, CallId, ContentLength, From, MaxForwards, To};
        if matches!(name, From | To | CallId | CSeq | MaxForwards | ContentLength) && self.has(name)
        {
            return Err(bad("Repeated From, To, Call-ID, CSeq, Max-Forwards Or Content-Length"));
        }
        self.present |= name.bit();
        self.headers.push(Header { name, line: Span::new(start, end), value });
        Ok(())
    }

    fn check(&mut self, start_line: Span) -> Result<(), Fault> {
        let method = self.check_start_line(start_line)?;
        self.check_cseq(method)?;
        self.check_via()?;
        self.layout.from_tag = self.tag(Name::From).ok_or(bad("Missing Or Malformed From"))?;
        self.layout.to_tag = self.tag(Name::To).ok_or(bad("Missing Or Malformed To"))?;
        let is_graphic =
            |id: &str| syntax::position(id.as_bytes(), syntax::is_not_graphic).is_none();
        let call_id = self.header(Name::CallId).filter(|id| !id.is_empty() && is_graphic(id));
        self.layout.call_id = self.span_of(call_id.ok_or(bad("Missing Or Malformed Call-ID"))?);
        self.check_body()
    }

    /// Returns where the method of a request lies.
    fn check_start_line(&mut self, line: Span) -> Result<Option<Span>, Fault> {
        let line = self.at(line);
        let (first, rest) = syntax::split(line, b' ').ok_or(bad("Malformed Start Line"))?;
        let (second, third) = rest.split_at(syntax::find(rest, b' ').unwrap_or(rest.len()));
        let third = third.strip_prefix(' ').unwrap_or(third);
        if first.eq_ignore_ascii_case("SIP/2.0") {
            let status = syntax::number(second)
                .filter(|status| second.len() == 3 && (100..700).contains(status));
            (self.layout.subject, self.status) =
                (self.span_of(third), Some(status.ok_or(bad("Malformed Status Code"))?));
            return Ok(None);
        }
        if !is_token(first)
            || third.contains(' ')
            || !third.get(..4).is_some_and(|name| name.eq_ignore_ascii_case("SIP/"))
        {
            return Err(bad("Malformed Request Line"));
        } else if &third[4..] != "2.0" {
            return Err(Fault { status: 505, cause: "Version Not Supported" });
        }
        Uri::parse(second)
            .filter(|uri| uri.headers.is_empty())
            .ok_or(bad("Malformed Request-URI"))?;
        let method = self.span_of(first);
        self.layout.subject = self.span_of(second);
        Ok(Some(method))
    }

    fn check_cseq(&mut self, request_method: Option<Span>) -> Result<(), Fault> {
        let fault = bad("Missing Or Malformed CSeq");
        let mut words = self.header(Name::CSeq).ok_or(fault)?.split_ascii_whitespace();
        let (Some(number), Some(method), None) = (words.next(), words.next(), words.next()) else {
            return Err(fault);
        };
        if request_method.is_some_and(|span| self.at(span) != method) {
            return Err(bad("CSeq Names Another Method"));
        }
        (self.cseq, self.method, self.layout.method) =
            (syntax::number(number).ok_or(fault)?, Method::parse(method), self.span_of(method));
        Ok(())
    }

    fn check_via(&mut self) -> Result<(), Fault> {
        let fault = bad("Missing Or Malformed Via");
        let via = self.top_via().ok_or(fault)?;
        let [branch, rport] = via.params.checked(["branch", "rport"]).ok_or(fault)?;
        let branch = match branch {
            Some("z9hG4bK") => return Err(bad("Via Branch Lacks An Identifier")),
            Some(branch) if !branch.is_empty() => self.span_of(branch),
            _ => Span::default(),
        };
        let (sent_by, sender) = (
            self.span_of(via.front),
            self.is_request().then(|| Sender::new(&via, rport.is_some())),
        );
        self.layout = Layout { branch, sent_by, sender, ..self.layout };
        Ok(())
    }

    /// The tag of a well-formed From or To; an empty span if it has none.
    fn tag(&self, name: Name) -> Option<Span> {
        match Address::split(self.header(name)?)?.params.checked(["tag"])? {
            [Some(tag)] => is_token(tag).then(|| self.span_of(tag)),
            [None] => Some(Span::default()),
        }
    }

    fn check_body(&mut self) -> Result<(), Fault> {
        if self.has(Name::ContentLength) {
            let length: u32 = self.number(Name::ContentLength).ok_or(Fault::NO_LENGTH)?;
            let body = &mut self.layout.body;
            if length > body.end - body.start {
                return Err(bad("Body Shorter Than Content-Length"));
            }
            body.end = body.start + length;
        }
        // A response cannot be refused, and dropping it would only stall its call.
        if self.is_request() {
            body::check(self.header(Name::ContentType).unwrap_or(""), self.body()).map_err(bad)?;
        }
        Ok(())
    }

    fn check_routeing(&self) -> Result<(), Fault> {
        if !self.is_request() {
            return Ok(());
        } else if self.has(Name::MaxForwards) && self.number::<u8>(Name::MaxForwards).is_none() {
            return Err(bad("Malformed Max-Forwards"));
        }
        let checked = [
            (Name::Contact, "Malformed Contact"),
            (Name::Route, "Malformed Route"),
            (Name::RecordRoute, "Malformed Record-Route"),
        ];
        for (name, cause) in checked {
            let wildcard = |value| name == Name::Contact && value == "*";
            if !self.values(name).all(|value| wildcard(value) || Address::parse(value).is_some()) {
                return Err(bad(cause));
            }
        }
        Ok(())
    }
}

fn decode(bytes: &[u8]) -> (Box<str>, Option<Box<[u8]>>) {
    if let Some(text) = as_text(bytes) {
        return (text.into(), None);
    }
    let mut text = String::with_capacity(bytes.len());
    for chunk in bytes.utf8_chunks() {
        text.push_str(chunk.valid());
        text.extend(chunk.invalid().iter().map(|_| '?'));
    }
    (text.into(), Some(bytes.into()))
}

/// Where the line at `start` ends, its folds included, and where the next one starts.
///
/// A lone CR or LF is a fault: the next hop might read it as the start of another header.
#[inline(always)]
fn line_end(bytes: &[u8], start: usize, fault: &mut Option<Fault>) -> Option<(usize, usize)> {
    let mut at = start;
    loop {
        let end = at + syntax::position(&bytes[at..], |byte| (byte == b'\r') | (byte == b'\n'))?;
        at = if bytes[end..].starts_with(b"\r\n") {
            end + 2
        } else {
            fault.get_or_insert(bad("Line Does Not End In CRLF"));
            end + 1
        };
        if end == start || !matches!(bytes.get(at), Some(b' ' | b'\t')) {
            return Some((end, at));
        }
    }
}
