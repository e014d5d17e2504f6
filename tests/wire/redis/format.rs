//! What the nodes of each version have left in Redis, which every later version must go on reading.

use serde_json::Value;

use super::presence::register;
use super::{await_ringing, get};
use crate::codes::dial;
use crate::support::redis::Redis;
use crate::support::{ALICE, BOB, CAROL, Phone, eventually};

#[test]
fn format_1_is_read() {
    let (redis, mut phone) = (Redis::single(), Phone::new(([127, 0, 0, 1], 0).into()));
    let sample = include_str!("format-1.txt").replace("PHONE", &phone.address.to_string());
    let (before, later) = sample.split_once("# Later").unwrap();
    redis.feed(before);
    let node = redis.node("");

    assert!(register(&node, ALICE, &[]) > 1_000_000);
    assert_eq!(get(&node, &format!("/{ALICE}/spending")).unwrap()["accounts"][0]["spent"], "3.00");
    dial(&node, "*57#");
    node.await_metric("mmtel_mcid_records_total outcome=written", 1);

    phone.expect("481");
    let answer = eventually("an answer about the mailbox", || {
        let inbox = redis.cli(&["XRANGE", "mmtel:{e2345}:inbox", "-", "+"]);
        serde_json::from_str::<Value>(inbox.split_once("\no\n\x01")?.1).ok()
    });
    assert_eq!(answer["answer"]["number"], 5);
    assert_eq!(answer["answer"]["told"]["Ok"]["messages"][0]["new"], 3);
    node.await_metric("mmtel_errors_total kind=restore", 2);
    assert!(node.http("GET", "/api/v1/cluster", &[], "").1.contains("other.example.net:5060"));

    redis.feed(&format!("#{later}"));
    await_ringing(&node, BOB, CAROL);
    assert_eq!(node.metric("mmtel_redis_errors_total kind=unreadable"), 0.0);
    assert_eq!(node.metric("mmtel_redis_reloads_total"), 0.0);
}
