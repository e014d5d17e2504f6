//! Messages, streams, URIs and multipart bodies.

use std::net::SocketAddr;

use crate::numbering::{Identity, Location, Plan};
use crate::server::tcp::reassembly::{Piece, Reassembly};
use crate::services::conference::Wanted;
use crate::sip::history::History;
use crate::sip::stream::{Frame, frame};
use crate::sip::{
    Address, Content, Headers, Message, Name, NextHop, Outline, Privacy, Request, Response, Target,
    Uri, body, syntax,
};

/// What parses can be read through every view, answered, and relayed unchanged.
pub fn sip(input: &[u8]) {
    let source = SocketAddr::from(([192, 0, 2, 9], 5060));
    let early_refusal = Outline::of(input).map(|outline| outline.refusal(source, "ours", 1));
    if let Some(masked) = crate::trace::traced(input) {
        let is_sound =
            |(new, old): (&u8, &u8)| new == old || *new == b'x' && !b"\r\n".contains(old);
        assert!(masked.len() == input.len() && masked.iter().zip(input).all(is_sound));
    }
    let Ok(message) = Message::parse(input) else { return };
    assert!(input.ends_with(message.bytes()));
    assert_lines_are_sound(message.bytes());
    let mut content = Content::relayed(&message);
    let history = History::of(&message);
    history.next_index(history.0.last().map_or("1", |entry| entry.index()));
    assert!(history.diversions() <= history.0.len());
    assert_eq!(Privacy::of(&content), Privacy::of(&message));
    assert_eq!(content.sdp(), message.sdp());
    if !message.is_request() {
        return;
    }

    let wanted = Wanted::by_refer(&message)
        .into_iter()
        .chain(Wanted::by_list(&message).into_iter().flatten());
    for wanted in wanted {
        assert!(wanted.target().headers.is_empty());
        assert!(!wanted.replaces.is_some_and(|value| value.contains(char::is_control)));
    }

    let response = reread(&Response::new(200).write(&message, Some(source), "ours"));
    assert_eq!(naming(&response), naming(&message));
    assert_eq!(
        (response.branch(), response.sender_tag()),
        (message.branch(), message.sender_tag())
    );
    let tag = Some(message.recipient_tag()).filter(|tag| !tag.is_empty());
    assert_eq!(response.recipient_tag(), tag.unwrap_or("ours"));
    if let Some(early) = early_refusal.as_deref().map(reread) {
        assert_eq!((naming(&early), early.branch()), (naming(&message), message.branch()));
        assert_eq!((early.recipient_tag(), tag), ("ours", None));
    }

    let target = Target { uri: message.uri().as_str(), route: "", max_forwards: 69 };
    let (call_id, cseq, method) = naming(&message);
    let relay = |content: &Content<'_>| {
        let request = Request::initial(method, &target, call_id, "ours", cseq, content);
        request.as_received().unwrap_or_else(|| panic!("unreadable: {request:?}"))
    };
    // Our own headers could take a message at the limit past it.
    if input.split(|&byte| byte == b'\n').count() < 240 {
        let relayed = relay(&content);
        assert_eq!((naming(&relayed), relayed.body()), (naming(&message), message.body()));
        assert_eq!((relayed.from().uri, relayed.to().uri), (message.from().uri, message.to().uri));
        assert_eq!((relayed.sender_tag(), relayed.recipient_tag()), ("ours", ""));
        assert!(relayed.lines(Name::Other).eq(message.lines(Name::Other)));

        History::edit(&mut content, |entry| entry.make_private());
        Privacy::ID.apply(&mut content);
        assert!(Privacy::of(&relay(&content)).withholds());
    }
}

fn naming(message: &Message) -> (&str, u32, &str) {
    (message.call_id(), message.cseq(), message.method_name())
}

fn reread(ours: &[u8]) -> Message {
    assert_framed(ours);
    Message::parse(ours).unwrap_or_else(|bad| panic!("{:?}: {}", bad.fault, ours.escape_ascii()))
}

/// On a stream, the next hop would take these bytes for one message, and no header for two.
pub(super) fn assert_framed(ours: &[u8]) {
    assert_eq!(frame(ours), Frame::Message(ours.len()), "{}", ours.escape_ascii());
    assert_lines_are_sound(ours);
}

fn assert_lines_are_sound(message: &[u8]) {
    let end = memchr::memmem::find(message, b"\r\n\r\n").expect("an empty line");
    for pair in message[..end + 2].windows(2) {
        assert_eq!(pair[0] == b'\r', pair[1] == b'\n', "lone CR or LF: {}", message.escape_ascii());
    }
}

/// However a stream is cut, it gives the same messages, and the parser ends each where it did.
pub fn stream(input: &[u8]) {
    let pieces = |size: usize| {
        let (mut reassembly, mut pieces) = (Reassembly::default(), Vec::new());
        for chunk in input.chunks(size) {
            reassembly.push(chunk, |piece| {
                pieces.push(match piece {
                    Piece::Ping => Ok(Vec::new()),
                    Piece::Message(bytes) => Ok(bytes.to_vec()),
                    Piece::Broken(_, fault) => Err(fault),
                })
            });
            if pieces.last().is_some_and(Result::is_err) {
                break;
            }
        }
        pieces
    };
    let whole = pieces(usize::MAX);
    for size in [1, 2 + input.len() % 61] {
        assert_eq!(pieces(size), whole, "in pieces of {size}");
    }
    for bytes in whole.iter().flatten() {
        if let Ok(message) = Message::parse(bytes) {
            let head = memchr::memmem::find(message.bytes(), b"\r\n\r\n").unwrap() + 4;
            assert_eq!(head + message.body().len(), message.bytes().len());
        }
    }
}

/// A URI survives a header, and its identity survives the store. Each line is one case.
pub fn uri(input: &[u8]) {
    let plan = Plan::default();
    let is_stable = |identity: &Identity| {
        let stored = identity.to_string();
        assert_eq!(Identity::from_stored(&stored), *identity);
        assert!(Uri::parse(&stored).is_some(), "{stored:?} is unsafe in a header");
        identity.masked().to_string();
    };
    for text in String::from_utf8_lossy(input).lines() {
        assert_eq!(syntax::unescape(&syntax::escape(text)), text);
        let named = format!("{} <tel:1>", syntax::quote(text));
        assert_eq!(Address::parse(&named).map(|address| address.uri.as_str()), Some("tel:1"));
        plan.parse(text).iter().for_each(is_stable);
        let Some(uri) = Uri::parse(text).or_else(|| Some(Address::parse(text)?.uri)) else {
            continue;
        };
        let header = format!("<{uri}>;tag=1");
        assert_eq!(syntax::list(&header).count(), 1);
        let address = Address::parse(&header).expect("a URI is safe in a header");
        assert_eq!((address.uri, address.params.get("tag")), (uri, Some("1")));
        for shorter in [uri.base(), uri.without_headers(), &uri.without_params(&["cause"])] {
            let shorter = Uri::parse(shorter).expect("a URI needs no parameters or headers");
            assert_eq!((shorter.host, shorter.port, shorter.headers), (uri.host, uri.port, ""));
        }
        NextHop::of(&uri);
        plan.is_emergency(&uri, Location::Home);
        is_stable(&plan.identity(&uri));
    }
}

/// A body keeps its description when a part is added. The first line is the Content-Type.
pub fn multipart(input: &[u8]) {
    let Some(end) = memchr::memchr(b'\n', input) else { return };
    let (Ok(media_type), body) = (str::from_utf8(input[..end].trim_ascii()), &input[end + 1..])
    else {
        return;
    };
    let within_limits = body::check(media_type, body).is_ok();
    for part in body::parts(media_type, body, "application/sdp") {
        assert!(part.is_empty() || body.as_ptr_range().contains(&part.as_ptr()));
    }
    if !within_limits || media_type.contains('\r') {
        return;
    }
    let mut content = Content::new().with_body(media_type, body);
    let description = content.sdp().map(<[u8]>::to_vec);
    content.attach("application/x-added", "render", &b"added"[..]);
    if body::check(content.header(Name::ContentType).unwrap(), content.body()).is_ok() {
        assert_eq!(content.sdp(), description.as_deref());
        let (media_type, body) = (content.header(Name::ContentType).unwrap(), content.body());
        let added = body::parts(media_type, body, "application/x-added").last();
        assert_eq!(added, Some(&b"added"[..]));
        content.replace_sdp(b"v=0");
        assert_eq!(content.sdp(), description.and(Some(&b"v=0"[..])));
    }
}
