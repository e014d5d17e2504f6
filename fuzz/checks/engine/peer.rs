//! Everybody outside the server. It writes what the script says, with no regard for the protocol.

use super::words::{BODIES, CASES, METHODS, STATUSES, USERS, Words};
use super::{PEER, SERVER};
use crate::services::codes::ussd_body;
use crate::sip::{Headers, Message, Method, Name};

/// Our end of a dialog with the server.
struct Dialog {
    call_id: String,
    /// From and To, with their tags.
    parties: [String; 2],
    cseq: u32,
    /// The CSeq of our latest INVITE, and the RSeq of the latest reliable response to it.
    invite: (u32, u32),
}

#[derive(Default)]
pub struct Peer {
    /// The server's requests, without ACKs and repeats.
    pub requests: Vec<Message>,
    invites: Vec<Message>,
    dialogs: Vec<Dialog>,
    serial: u32,
}

fn line(message: &Message, name: Name) -> &str {
    message.header(name).unwrap_or("")
}

fn copied(message: &Message, names: &[Name]) -> Vec<String> {
    let lines = |name: Name| message.lines(name).map(move |it| format!("{}: {it}", name.as_str()));
    names.iter().copied().flat_map(lines).collect()
}

/// One of the usual bodies, or `ussd=KEYS`.
fn body(words: &mut Words<'_>) -> (&'static str, String) {
    let keys = words.0.clone().next().and_then(|word| word.strip_prefix("ussd="));
    let (media_type, body) = words.look_up(BODIES);
    keys.map_or((media_type, body.into()), |keys| {
        (ussd_body::MEDIA_TYPE, format!("<ussd-data><ussd-string>{keys}</ussd-string></ussd-data>"))
    })
}

/// The script's headers replace the usual ones of the same name.
fn compose(start: &str, usual: &[String], words: &mut Words<'_>, given: &str) -> Vec<u8> {
    let (media_type, body) = body(words);
    let given = given.split('|').filter(|line| !line.is_empty());
    let more = [
        format!("Contact: <sip:{PEER}>"),
        format!("Content-Length: {}", body.len()),
        format!("Content-Type: {media_type}"),
    ];
    let usual = usual.iter().chain(&more[..if body.is_empty() { 2 } else { 3 }]);
    let is_kept =
        |line: &&str| !given.clone().any(|it| it.split(':').next() == line.split(':').next());
    let lines = usual.map(String::as_str).filter(is_kept).chain(given.clone());
    let head: String = lines.flat_map(|line| [line, "\r\n"]).collect();
    format!("{start}\r\n{head}\r\n{body}").into_bytes()
}

fn isc(case: &str, served: &str) -> [String; 2] {
    [
        format!("Route: <sip:{SERVER};lr>, <sip:{PEER};lr>"),
        format!("P-Served-User: <{served}>;sescase={case}"),
    ]
}

impl Peer {
    pub fn hear(&mut self, message: Message) {
        let [from, to] = [Name::From, Name::To].map(|name| line(&message, name).to_owned());
        let is_repeat = |seen: &Message| seen.bytes() == message.bytes();
        if !message.is_request() {
            if (101..300).contains(&message.status()) {
                let dialog = self.dialog(&message, [from, to]);
                dialog.invite.1 = message.rseq().unwrap_or(dialog.invite.1);
            }
        } else if message.method() != Method::Ack && !self.requests.iter().any(is_repeat) {
            self.requests.push(message);
        }
    }

    fn dialog(&mut self, message: &Message, parties: [String; 2]) -> &mut Dialog {
        let call_id = message.call_id().to_owned();
        let known =
            self.dialogs.iter().position(|it| it.call_id == call_id && it.parties == parties);
        let at = known.unwrap_or_else(|| {
            self.dialogs.push(Dialog { call_id, parties, cseq: 1, invite: (1, 0) });
            self.dialogs.len() - 1
        });
        &mut self.dialogs[at]
    }

    fn via(&mut self) -> String {
        self.serial += 1;
        format!("Via: SIP/2.0/UDP {PEER};branch=z9hG4bK{}", self.serial)
    }

    fn noted(&mut self, request: Vec<u8>) -> Vec<u8> {
        self.invites
            .extend(Message::parse(&request).ok().filter(|it| it.method() == Method::Invite));
        request
    }

    /// `start METHOD CASE FROM TO BODY [URI]`
    pub fn start(&mut self, words: &mut Words<'_>, given: &str) -> Vec<u8> {
        let (method, case) = (words.one_of(METHODS), words.one_of(CASES));
        let (from, to) = (words.look_up(USERS), words.look_up(USERS));
        let mut usual = vec![
            self.via(),
            format!("From: <{from}>;tag=caller"),
            format!("To: <{to}>"),
            format!("Call-ID: {}", self.serial),
            format!("CSeq: 1 {method}"),
            format!("P-Asserted-Identity: <{from}>"),
            "Supported: 100rel, 199, timer, precondition, histinfo, from-change".into(),
        ];
        usual.extend(isc(case, if case.starts_with("orig") { from } else { to }));
        let uri = words.0.clone().nth(1).unwrap_or(to);
        self.noted(compose(&format!("{method} {uri} SIP/2.0"), &usual, words, given))
    }

    /// `reply REQUEST STATUS FORK BODY`
    pub fn reply(&mut self, words: &mut Words<'_>, given: &str) -> Option<Vec<u8>> {
        let request = words.recent(&mut self.requests)?.clone();
        let (status, fork) = (words.one_of(STATUSES), words.one_of(&["a", "b", "c"]));
        let mut to = line(&request, Name::To).to_owned();
        if request.recipient_tag().is_empty() {
            to += &format!(";tag={fork}");
        }
        let mut usual = copied(&request, &[Name::Via, Name::From, Name::CallId, Name::CSeq]);
        usual.push(format!("To: {to}"));
        let dialog = self.dialog(&request, [to, line(&request, Name::From).into()]);
        if status.ends_with('r') {
            dialog.invite.1 = dialog.invite.1.wrapping_add(1);
            usual.extend(["Require: 100rel".into(), format!("RSeq: {}", dialog.invite.1)]);
        }
        Some(compose(&format!("SIP/2.0 {} Fuzz", &status[..3]), &usual, words, given))
    }

    /// `send DIALOG METHOD BODY`
    pub fn send(&mut self, words: &mut Words<'_>, given: &str) -> Option<Vec<u8>> {
        let via = self.via();
        let (dialog, method) = (words.recent(&mut self.dialogs)?, words.one_of(METHODS));
        dialog.cseq += u32::from(method != "ACK");
        if method == "INVITE" {
            dialog.invite.0 = dialog.cseq;
        }
        let (Dialog { call_id, parties: [from, to], .. }, (invite, rseq)) =
            (&*dialog, dialog.invite);
        let mut usual = vec![
            via,
            format!("From: {from}"),
            format!("To: {to}"),
            format!("Call-ID: {call_id}"),
            format!("CSeq: {} {method}", if method == "ACK" { invite } else { dialog.cseq }),
        ];
        usual.extend((method == "PRACK").then(|| format!("RAck: {rseq} {invite} INVITE")));
        Some(self.noted(compose(&format!("{method} sip:{SERVER} SIP/2.0"), &usual, words, given)))
    }

    /// `cancel INVITE BODY`, and likewise the ACK of a failure.
    pub fn follow(&mut self, method: &str, words: &mut Words<'_>, given: &str) -> Option<Vec<u8>> {
        let invite = words.recent(&mut self.invites)?;
        let mut usual = copied(invite, &[Name::Via, Name::From, Name::To, Name::CallId]);
        usual.push(format!("CSeq: {} {method}", invite.cseq()));
        Some(compose(&format!("{method} {} SIP/2.0", invite.uri()), &usual, words, given))
    }

    /// `relay REQUEST CASE USER`: the S-CSCF sends a request of the server's through it again.
    pub fn relay(&mut self, words: &mut Words<'_>) -> Option<Vec<u8>> {
        let request = words.recent(&mut self.requests)?;
        let [route, served] = isc(words.one_of(CASES), words.look_up(USERS));
        let text = String::from_utf8_lossy(request.bytes());
        let is_kept =
            |line: &&str| !line.starts_with("Route:") && !line.starts_with("P-Served-User:");
        let mut lines: Vec<_> = text.split("\r\n").filter(is_kept).collect();
        lines.splice(2..2, [&route[..], &served]);
        Some(lines.join("\r\n").into_bytes())
    }
}
