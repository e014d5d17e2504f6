//! Sh messages: noting them, and putting them into words.

use std::fmt::Write;
use std::net::SocketAddr;
use std::sync::{Mutex, PoisonError};

use super::Tracer;
use super::entry::{Direction, Entry, Gist, Key, Passage, Protocol, Time, Way};
use super::live::Watchers;
use super::recorder::{LONGEST_WHOLE, Lull};
use super::ring::Ring;
use crate::diameter::link::Tap;
use crate::diameter::{Frame, Message, Outcome, base};
use crate::sh::dictionary::{self as sh, EXTENSION_INDICATION};
use crate::sh::{Content, ShData, User};
use crate::sip::{Transport, Uri};

/// A live trace shows no more than the label of a longer message.
const LONGEST_TRACED: usize = 128 << 10;

/// Sh's part of the recent calls.
pub struct Kept {
    pub ring: Ring,
    lull: Mutex<Lull>,
}

impl Kept {
    pub fn new(capacity: usize) -> Self {
        Self { ring: Ring::new(capacity), lull: Mutex::default() }
    }

    fn takes_whole(&self, time: Time, length: usize) -> bool {
        let mut lull = self.lull.lock().unwrap_or_else(PoisonError::into_inner);
        lull.leak(time);
        lull.count(length);
        lull.lasts() && length <= LONGEST_WHOLE
    }
}

impl Tap for Tracer {
    fn see(&self, message: &Message, is_sent: bool, (local, remote): (SocketAddr, SocketAddr)) {
        let mut watchers = Watchers::default();
        watchers.refresh(&self.watches);
        if message.application != sh::APPLICATION.id || self.sh.is_none() && watchers.is_empty() {
            return;
        }
        let user = User::of(&message.avps).filter(|_| message.is_request());
        let (user, time) = (user.map(|user| user.uri()).unwrap_or_default(), Time::now());
        let exchange = Key(message.end_to_end.into());
        if let Some(uri) = Uri::parse(&user).filter(|_| !watchers.is_empty()) {
            let identity = self.plan.identity(&uri);
            watchers.iter().filter(|it| it.identity == identity).for_each(|it| it.follow(exchange));
        }
        let watching: Vec<_> = watchers.iter().filter(|watch| watch.follows(exchange)).collect();
        let length = message.avps.iter().map(|avp| avp.octets().len()).sum();
        let keeps_whole = self.sh.as_ref().is_some_and(|kept| kept.takes_whole(time, length));
        let mut whole = Vec::new();
        if keeps_whole || !watching.is_empty() && length <= LONGEST_TRACED {
            concealed(message).encode(&mut whole);
        }
        let direction = if is_sent { Direction::Sent } else { Direction::Received };
        let (label, sequence) = (label(message), message.end_to_end.to_be_bytes());
        let passage = |whole| {
            Entry::Message(Passage {
                protocol: Protocol::Sh,
                way: Way { direction, transport: Transport::Tcp, local, remote },
                gist: Gist {
                    head: label.as_bytes(),
                    sequence: &sequence,
                    subject: user.as_bytes(),
                },
                whole,
            })
        };
        watching.iter().for_each(|watch| watch.push(time, &passage(&whole)));
        if let Some(kept) = &self.sh {
            let mut entry = Vec::new();
            passage(if keeps_whole { &whole } else { &[] }).write(time, &mut entry);
            kept.ring.append(&entry);
        }
    }
}

/// Our own document holds the hashes of passwords, and one of four digits is soon reversed. Data
/// that cannot be read might be that document, and so might what an error quotes.
fn concealed(message: &Message) -> Message {
    let mut copy = message.clone();
    let avps = message.avps.iter().filter(|avp| !avp.is(base::FAILED_AVP)).map(|avp| {
        let Some(kind) = [sh::USER_DATA, sh::CX_USER_DATA].into_iter().find(|it| avp.is(*it))
        else {
            return avp.clone();
        };
        let Ok(mut data) = ShData::parse(avp.octets()) else {
            return kind.octets("<unreadable/>");
        };
        let ours = data.records.iter_mut().filter(|it| it.indication == EXTENSION_INDICATION);
        match ours
            .flat_map(|it| &mut it.content)
            .map(|it| *it = Content::Text("xxxx".into()))
            .count()
        {
            0 => avp.clone(),
            _ => kind.octets(data.to_string()),
        }
    });
    copy.avps = avps.collect();
    copy
}

/// Such as `UDR MMTEL-Services` and `UDA 2001`.
fn label(message: &Message) -> String {
    let command = match message.command {
        sh::USER_DATA_COMMAND => "UD",
        sh::PROFILE_UPDATE => "PU",
        sh::SUBSCRIBE_NOTIFICATIONS => "SN",
        sh::PUSH_NOTIFICATION => "PN",
        _ => "??",
    };
    match message.outcome() {
        _ if message.is_request() => {
            let item = match message.avps.number(sh::DATA_REFERENCE) {
                Some(sh::IMS_PUBLIC_IDENTITY) => "aliases",
                Some(sh::IMS_USER_STATE) => "user state",
                _ => message.avps.text(sh::SERVICE_INDICATION).unwrap_or_default(),
            };
            format!("{command}R {item}").trim_end().into()
        }
        Some(Outcome::Base(code) | Outcome::Experimental(code)) => format!("{command}A {code}"),
        None => format!("{command}A"),
    }
}

/// The AVPs that tell what was asked and answered, one a line.
pub fn text(mut bytes: &[u8]) -> Option<String> {
    let message = Frame::take(&mut bytes).ok()??.decode().ok()?;
    let avps = &message.avps;
    let text = |kind| avps.get(kind).map(|it| String::from_utf8_lossy(it.octets()).into_owned());
    let mut out = message.outcome().map(|outcome| format!("{outcome}\n")).unwrap_or_default();
    for (name, value) in [
        ("Session-Id", text(base::SESSION_ID)),
        ("Origin-Host", text(base::ORIGIN_HOST)),
        ("Destination-Host", text(base::DESTINATION_HOST)),
        ("Destination-Realm", text(base::DESTINATION_REALM)),
        ("User-Identity", User::of(avps).map(|user| user.uri())),
        ("Data-Reference", avps.number(sh::DATA_REFERENCE).map(|number| number.to_string())),
        ("Service-Indication", text(sh::SERVICE_INDICATION)),
        ("Error-Message", text(base::ERROR_MESSAGE)),
        ("User-Data", text(sh::USER_DATA).or_else(|| text(sh::CX_USER_DATA))),
    ] {
        value.inspect(|value| _ = writeln!(out, "{name}: {value}"));
    }
    Some(out)
}
