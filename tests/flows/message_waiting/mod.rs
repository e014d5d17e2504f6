//! Message waiting indication: TS 24.606, RFC 3842.

mod feeds;
mod random;
mod restart;
mod subscriptions;

use std::cell::Cell;

use super::support::*;
use crate::engine::{self, Input};
use crate::message_waiting::{self as mwi, Output};
use crate::sip::Message;

const EVENT: &str = "Event: message-summary";
const SUMMARY: &str = "application/simple-message-summary";

fn has_the_service() -> Value {
    json!({"message_waiting": true})
}

/// Bob has the service, and the raw peer is the voicemail system.
fn network(shards: usize) -> Network {
    let senders = vec![PEER.ip().to_string().try_into().unwrap()];
    let net = Network::sharded(shards, |settings| settings.message_waiting.senders = senders);
    net.with(BOB, has_the_service())
}

fn tell(net: &Network, input: mwi::Input) {
    net.input(Input::Messages(Box::new(input)));
}

/// Each change that has been given to the disk: its id, its value and its receipt.
fn saves(net: &Network) -> Vec<(u64, Option<Vec<u8>>, Option<u64>)> {
    net.outputs(|output| match output {
        engine::Output::Messages(output) if let Output::Save { id, value, receipt } = &**output => {
            Some((*id, value.clone(), *receipt))
        }
        _ => None,
    })
}

fn stored(net: &Network) -> Vec<Vec<u8>> {
    let latest: std::collections::BTreeMap<_, _> =
        saves(net).into_iter().map(|(id, value, _)| (id, value)).collect();
    latest.into_values().flatten().collect()
}

/// The disk has caught up.
fn flush(net: &Network) {
    tell(net, mwi::Input::Saved(saves(net).into_iter().filter_map(|save| save.2).collect()));
}

fn waiting(new: u32) -> String {
    let status = if new > 0 { "yes" } else { "no" };
    format!("Messages-Waiting: {status}\r\nVoice-Message: {new}/0 (0/0)\r\n")
}

/// Sends a feed from the voicemail system, and returns its response.
#[track_caller]
fn feed_with(net: &Network, method: &str, user: &str, lines: &str, body: &str) -> Message {
    thread_local!(static SERIAL: Cell<u32> = const { Cell::new(0) });
    let serial = SERIAL.replace(SERIAL.get() + 1);
    let mut lines = format!("{EVENT}\n{lines}");
    if !lines.contains("Via:") {
        lines += &format!("\nVia: SIP/2.0/UDP {PEER};branch=z9hG4bKfeed{serial}");
    }
    if !body.is_empty() && !lines.contains("Content-Type") {
        lines += &format!("\nContent-Type: {SUMMARY}");
    }
    let (peer, uri) = (Peer::new(net), if user.contains(':') { user.into() } else { sip(user) });
    peer.request(method, &uri, &lines, body.as_bytes());
    flush(net);
    peer.expect("SIP/2.0")
}

#[track_caller]
fn feed(net: &Network, user: &str, new: u32) {
    assert_eq!(feed_with(net, "NOTIFY", user, "", &waiting(new)).status(), 200);
}

fn lasting(seconds: u32) -> Extra {
    with(EVENT).and(&format!("Expires: {seconds}"))
}

/// A subscription that has had its first NOTIFY, and the new voice messages in that.
#[track_caller]
fn subscribe(net: &Network, user: &str) -> (Line, u32) {
    let line = net.phone(user).send(SUBSCRIBE, user, with(EVENT)).expect(200).line();
    let new = told(&line);
    (line, new)
}

fn new_in(notify: &Message) -> u32 {
    let summary = mwi::Summary::read(notify.body()).unwrap();
    let new = summary.messages.first().map_or(0, |count| count.new);
    assert_eq!(summary.waiting, new > 0);
    new
}

/// Accepts a NOTIFY, and returns its new voice messages.
#[track_caller]
fn told(line: &Line) -> u32 {
    new_in(line.expect(NOTIFY).reply(200))
}

#[track_caller]
fn expect_end(line: &Line, reason: &str) -> Incoming {
    let last = line.expect(NOTIFY);
    assert_eq!(last.reply(200).all(Name::SubscriptionState), format!("terminated;reason={reason}"));
    last
}

#[track_caller]
fn unsubscribe(line: &Line) {
    line.send(SUBSCRIBE, lasting(0)).expect(200);
    expect_end(line, "timeout");
}
