//! Phones that a test plays by hand. Each `expect` takes the very next thing, so order is checked.

use std::collections::{HashMap, VecDeque};
use std::ops::Deref;
use std::sync::Arc;

use super::network::{MOMENT, World};
use super::*;
use crate::sim::Phone;
use crate::sip::{ClientId, Dialog, Event, Method, Response, ServerId};

/// Call-ID, our tag and theirs.
type Key = [String; 3];

#[derive(Default)]
pub struct Inbox {
    pub requests: VecDeque<Event>,
    pub responses: Vec<(ClientId, Message)>,
    dialogs: HashMap<Key, Dialog>,
    /// The INVITEs whose 2xx awaits its ACK.
    answered: HashMap<(String, u32), ServerId>,
}

impl World {
    pub fn sort_events(&mut self) {
        self.inboxes.resize_with(self.sim.phones.len(), Inbox::default);
        for (phone, inbox) in self.sim.phones.iter_mut().zip(&mut self.inboxes) {
            while let Some(event) = phone.sip.next_event() {
                match event {
                    Event::Response { id, response, .. } => {
                        // A repeat of a 2xx or of a reliable response is no news.
                        let repeats = |(_, seen): &(_, Message)| seen.bytes() == response.bytes();
                        if !inbox.responses.iter().any(repeats) {
                            inbox.responses.push((id, response));
                        }
                    }
                    Event::Ack(ref ack) => {
                        if let Some(id) = inbox.answered.remove(&(ack.call_id().into(), ack.cseq()))
                        {
                            phone.sip.acknowledged(id);
                        }
                        inbox.requests.push_back(event);
                    }
                    Event::Unacknowledged { .. } => {}
                    _ => inbox.requests.push_back(event),
                }
            }
        }
    }
}

#[derive(Clone)]
pub struct Handset {
    pub net: Network,
    pub at: usize,
}

impl Handset {
    fn with<T>(&self, act: impl FnOnce(&mut Phone, &mut Inbox) -> T) -> T {
        let world = &mut *self.net.world();
        world.sort_events();
        act(&mut world.sim.phones[self.at], &mut world.inboxes[self.at])
    }

    /// Sends a request outside a dialog, to a number or a URI.
    pub fn send(&self, method: Method, to: &str, extra: Extra) -> Outgoing {
        let uri = if to.contains(':') { to.to_owned() } else { sip(to) };
        let id = self.with(|phone, _| {
            extra.as_content(|content| phone.request(method.as_str(), &uri, content))
        });
        Outgoing { phone: self.clone(), id }
    }

    /// The next request that has arrived by now.
    pub fn take(&self) -> Option<Incoming> {
        let (id, message) = match self.with(|_, inbox| inbox.requests.pop_front())? {
            Event::Request { id, request, .. } => (Some(id), request),
            Event::Cancelled { id, cancel, .. } => (Some(id), Arc::new(cancel)),
            Event::Ack(ack) => (None, Arc::new(ack)),
            other => unreachable!("{other:?}"),
        };
        Some(Incoming { phone: self.clone(), id, message, tag: "callee".into() })
    }

    /// The next request, passing over ACKs unless one is asked for.
    #[track_caller]
    pub fn expect(&self, method: Method) -> Incoming {
        self.net.pass(MOMENT);
        let next = std::iter::from_fn(|| self.take())
            .find(|request| method == ACK || request.method() != ACK);
        let Some(next) = next else { panic!("no {method:?} came") };
        assert_eq!(next.method(), method, "{:?}", *next);
        next
    }

    #[track_caller]
    pub fn expect_nothing(&self) {
        self.net.pass(MOMENT);
        let next = std::iter::from_fn(|| self.take()).find(|request| request.method() != ACK);
        assert!(next.is_none(), "unexpected {:?}", next.map(|request| request.message));
    }
}

/// A request that a phone has received. For a CANCEL, a reply goes to its INVITE.
#[derive(Clone)]
pub struct Incoming {
    phone: Handset,
    id: Option<ServerId>,
    message: Arc<Message>,
    tag: String,
}

impl Deref for Incoming {
    type Target = Message;

    fn deref(&self) -> &Message {
        &self.message
    }
}

impl Incoming {
    /// The same request at another of the user's devices.
    pub fn fork(&self, tag: &str) -> Self {
        Self { tag: tag.into(), ..self.clone() }
    }

    /// A 200 to an INVITE gets an audio description.
    pub fn reply(&self, status: u16) -> &Self {
        self.reply_with(
            status,
            if status == 200 && self.method() == INVITE { audio() } else { with("") },
        )
    }

    pub fn reply_with(&self, status: u16, extra: Extra) -> &Self {
        let id = self.id.unwrap();
        self.phone.with(|phone, inbox| {
            if status / 100 == 2 && self.method() == INVITE {
                inbox.answered.insert((self.call_id().into(), self.cseq()), id);
            }
            extra.as_content(|content| {
                phone.respond(id, self, &self.tag, Response { content, ..Response::new(status) })
            });
        });
        self
    }

    pub fn reply_reliably(&self, status: u16, rseq: u32, extra: Extra) -> &Self {
        self.reply_with(status, extra.and(&format!("Require: 100rel\nRSeq: {rseq}")))
    }

    /// Stops repeating a reliable response.
    pub fn pracked(&self, rseq: u32) {
        self.phone
            .with(|phone, _| phone.sip.provisional_acknowledged(self.id.unwrap(), &self.tag, rseq));
    }

    /// Sends a response past the transaction, as a forking proxy does with a second 2xx.
    pub fn reply_statelessly(&self, status: u16, extra: Extra) {
        let bytes = self.phone.with(|phone, _| {
            extra.as_content(|content| {
                let mut response = Response { content, ..Response::new(status) };
                phone.identify(&mut response.content);
                response.content.copy(self, Name::RecordRoute);
                response.write(self, None, &self.tag)
            })
        });
        self.phone.net.inject(crate::sip::Transport::Udp, crate::sim::SCSCF, &bytes);
    }

    /// The dialog that our replies to this INVITE make.
    pub fn line(&self) -> Line {
        let key = [self.call_id(), &self.tag, self.sender_tag()].map(String::from);
        self.phone.with(|_, inbox| {
            inbox.dialogs.entry(key.clone()).or_insert_with(|| Dialog::answering(self, &self.tag));
        });
        Line { phone: self.phone.clone(), key }
    }
}

/// A request that a phone has sent.
#[derive(Clone)]
pub struct Outgoing {
    phone: Handset,
    id: ClientId,
}

impl Outgoing {
    pub fn take(&self) -> Option<Answer> {
        let message = self.phone.with(|_, inbox| {
            let at = inbox.responses.iter().position(|(id, _)| *id == self.id)?;
            Some(inbox.responses.remove(at).1)
        })?;
        Some(Answer { request: self.clone(), message })
    }

    #[track_caller]
    pub fn expect(&self, status: u16) -> Answer {
        self.phone.net.pass(MOMENT);
        let Some(answer) = self.take() else { panic!("no {status} came") };
        assert_eq!(answer.status(), status, "{:?}", answer.message);
        answer
    }

    #[track_caller]
    pub fn expect_nothing(&self) {
        self.phone.net.pass(MOMENT);
        let next = self.take();
        assert!(next.is_none(), "unexpected {:?}", next.map(|answer| answer.message));
    }

    pub fn cancel(&self, reason: &str) {
        self.phone.with(|phone, _| phone.sip.cancel(self.id, reason));
    }
}

/// A response that a phone has received.
pub struct Answer {
    request: Outgoing,
    message: Message,
}

impl Deref for Answer {
    type Target = Message;

    fn deref(&self) -> &Message {
        &self.message
    }
}

impl Answer {
    pub fn line(&self) -> Line {
        let key = [self.call_id(), self.sender_tag(), self.recipient_tag()].map(String::from);
        self.request.phone.with(|_, inbox| {
            inbox.dialogs.entry(key.clone()).or_insert_with(|| Dialog::answered_by(self));
        });
        Line { phone: self.request.phone.clone(), key }
    }

    pub fn ack(&self) -> Line {
        self.ack_with(with(""))
    }

    pub fn ack_with(&self, extra: Extra) -> Line {
        let line = self.line();
        line.phone.with(|phone, inbox| {
            let ack =
                extra.as_content(|content| inbox.dialogs[&line.key].ack(self.cseq(), &content));
            phone.sip.acknowledge(self.request.id, self.recipient_tag(), ack);
        });
        line
    }

    pub fn prack(&self, extra: Extra) -> Outgoing {
        self.line().send(
            PRACK,
            extra.and(&format!("RAck: {} {} INVITE", self.rseq().unwrap(), self.cseq())),
        )
    }
}

/// A phone's end of a dialog.
#[derive(Clone)]
pub struct Line {
    phone: Handset,
    key: Key,
}

impl Line {
    pub fn send(&self, method: Method, extra: Extra) -> Outgoing {
        let id = self.phone.with(|phone, inbox| {
            let dialog = inbox.dialogs.get_mut(&self.key).unwrap();
            let request = extra.as_content(|mut content| {
                phone.identify(&mut content);
                dialog.rename_local(&content, &self.key[1]);
                dialog.request(method.as_str(), 70, &content)
            });
            phone.sip.send(Phone::OWNER, request)
        });
        Outgoing { phone: self.phone.clone(), id }
    }

    #[track_caller]
    pub fn expect(&self, method: Method) -> Incoming {
        let request = self.phone.expect(method);
        assert!(self.carries(&request), "in another dialog: {:?}", *request);
        request
    }

    /// The same, while a BYE in another dialog may come first.
    #[track_caller]
    pub fn expect_after_any_bye(&self, method: Method) -> Incoming {
        self.phone.net.pass(MOMENT);
        let is_bye = |event: &Event| matches!(event, Event::Request { request, .. } if request.method() == BYE);
        self.phone.with(|_, inbox| inbox.requests.make_contiguous().sort_by_key(is_bye));
        self.expect(method)
    }

    pub fn carries(&self, request: &Message) -> bool {
        [request.call_id(), request.recipient_tag(), request.sender_tag()] == self.key
    }

    /// Makes an offer by re-INVITE, which the other line answers.
    #[track_caller]
    pub fn renegotiate(&self, other: &Line, offer: Extra, answer: Extra) {
        let request = self.send(INVITE, offer);
        other.expect(INVITE).reply_with(200, answer);
        request.expect(200).ack();
        other.expect(ACK);
    }

    #[track_caller]
    pub fn hang_up(&self) {
        self.send(BYE, with("")).expect(200);
    }

    /// This dialog as a Replaces sent to its far side would name it.
    pub fn as_replaces(&self) -> String {
        format!("{};to-tag={};from-tag={}", self.key[0], self.key[2], self.key[1])
    }

    /// This dialog as its own phone expects to find it in Replaces.
    pub fn as_replaced(&self) -> String {
        format!("{};to-tag={};from-tag={}", self.key[0], self.key[1], self.key[2])
    }
}
