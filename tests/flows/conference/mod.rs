//! Conferences and three-party calls. Alice is the creator.

mod entering;
mod external;
mod interplay;
mod moving;
mod profiles;
mod random;
mod referring;
mod watching;

use std::collections::BTreeMap;

use super::support::*;
use crate::engine::{Output, Settings};
use crate::media::Command;
use crate::sip::{Message, syntax};

pub const FACTORY: &str = "sip:mmtel@conf-factory.ims.example.net";

fn network(edit: impl FnOnce(&mut Settings)) -> Network {
    Network::sharded(3, edit).with(ALICE, creator(json!({})))
}

fn creator(more: Value) -> Value {
    merged(json!({"conference": true, "hold": true}), more)
}

fn g711() -> Extra {
    playable(1, "")
}

fn refer_to(target: &str) -> Extra {
    with(&format!("Refer-To: <{target}>"))
}

/// The Refer-To of a phone that merges this call of its own.
fn replacing(number: &str, line: &Line) -> Extra {
    refer_to(&format!("{}?Replaces={}", sip(number), syntax::escape(&line.as_replaces())))
}

fn contact(message: &Message) -> String {
    let contact = message.address(Name::Contact).unwrap();
    assert!(contact.params.has("isfocus"), "{message:?}");
    contact.uri.to_string()
}

/// Each user of a conference document, as `entity status` and how they left, if they have.
fn users(notify: &Message) -> Vec<String> {
    assert_eq!(notify.all(Name::ContentType), "application/conference-info+xml");
    let text = notify.body_text();
    let document = roxmltree::Document::parse(&text).unwrap();
    let named = |name| ("urn:ietf:params:xml:ns:conference-info", name);
    let entry = |endpoint: roxmltree::Node<'_, '_>| {
        let value = |name| endpoint.children().find(|it| it.has_tag_name(named(name)))?.text();
        let entity = endpoint.parent()?.attribute("entity")?;
        let user = entity.split([':', '@']).nth(1);
        let words = [user, value("status"), value("disconnection-method")];
        Some(words.into_iter().flatten().collect::<Vec<_>>().join(" "))
    };
    let endpoints = document.descendants().filter(|node| node.has_tag_name(named("endpoint")));
    endpoints.map(|endpoint| entry(endpoint).unwrap()).collect()
}

/// How many streams are being mixed in each conference.
fn mixed(net: &Network) -> Vec<usize> {
    net.pass(MOMENT);
    let mut streams = std::collections::HashMap::new();
    for command in
        net.outputs(|it| if let Output::Media(it) = it { Some(it.clone()) } else { None })
    {
        match command {
            Command::Mix { id, room } => _ = streams.insert(id, room),
            Command::Close { id } => _ = streams.remove(&id),
            _ => {}
        }
    }
    let mut rooms = BTreeMap::new();
    streams.into_values().for_each(|room| *rooms.entry(room).or_default() += 1);
    rooms.into_values().collect()
}

fn decided(net: &Network) -> Vec<String> {
    let ours = net.decisions().into_iter().filter(|decision| decision.starts_with("conf "));
    ours.map(|decision| decision.split(' ').nth(1).unwrap().to_owned()).collect()
}

struct Conference {
    net: Network,
    alice: Line,
    uri: String,
}

impl Conference {
    fn new() -> Self {
        Self::on(network(|_| {}))
    }

    #[track_caller]
    fn on(net: Network) -> Self {
        let answer = net.dial_with(ALICE, FACTORY, g711()).expect(200);
        Self { alice: answer.ack(), uri: contact(&answer), net }
    }

    /// Sends a REFER in the creator's dialog, up to its first NOTIFY.
    #[track_caller]
    fn refer(&self, extra: Extra) {
        self.alice.send(REFER, extra).expect(200);
        self.told(100);
    }

    #[track_caller]
    fn told(&self, status: u16) -> Incoming {
        let notify = self.net.phone(ALICE).expect(NOTIFY);
        assert!(notify.body_text().starts_with(&format!("SIP/2.0 {status} ")), "{:?}", *notify);
        let state = notify.all(Name::SubscriptionState);
        assert_eq!(state == "terminated;reason=noresource", status >= 200, "{state}");
        notify.reply(200).clone()
    }

    #[track_caller]
    fn invite(&self, number: &str) -> Line {
        self.refer(refer_to(&sip(number)));
        let line = self.net.phone(number).expect(INVITE).reply_with(200, g711()).line();
        line.expect(ACK);
        self.told(200);
        line
    }

    /// Merges the call that has these two lines.
    #[track_caller]
    fn move_in(&self, number: &str, alice: &Line, other: &Line) {
        self.refer(replacing(number, alice));
        other.expect(INVITE).reply_with(200, playable(3, ""));
        alice.expect(BYE).reply(200);
        self.told(200);
    }

    #[track_caller]
    fn dial_in(&self, number: &str, extra: Extra) -> Line {
        self.net.dial_with(number, &self.uri, extra).expect(200).ack()
    }

    /// Subscribes outside the dialog, and returns the subscription's own and the first state.
    #[track_caller]
    fn watch(&self, number: &str) -> (Line, Vec<String>) {
        let subscribe =
            self.net.phone(number).send(SUBSCRIBE, &self.uri, with("Event: conference"));
        let line = subscribe.expect(200).line();
        let state = users(line.expect(NOTIFY).reply(200));
        (line, state)
    }

    /// The latest state that has come in this dialog within a few seconds.
    #[track_caller]
    fn news(&self, number: &str) -> Vec<String> {
        let (phone, mut latest) = (self.net.phone(number), None);
        for _ in 0..3 {
            self.net.wait(1);
            let requests = std::iter::from_fn(|| phone.take()).filter(|it| it.method() != ACK);
            latest = requests.map(|notify| users(notify.reply(200))).last().or(latest);
        }
        latest.expect("a NOTIFY")
    }

    /// The creator hangs up, and these subscribers are told so.
    #[track_caller]
    fn end(&self, subscriptions: &[&Line]) {
        self.alice.hang_up();
        for line in subscriptions {
            let last = line.expect_after_any_bye(NOTIFY);
            assert_eq!(
                last.reply(200).all(Name::SubscriptionState),
                "terminated;reason=noresource"
            );
        }
        self.net.run_out();
    }
}
