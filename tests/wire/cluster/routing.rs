//! Requests that reach another node than the one that can act on them.

use serde_json::json;

use super::{HOLDS_QUEUES, Lab};
use crate::message_waiting::{HAS_THE_SERVICE, await_notify, subscribe};
use crate::support::redis::Redis;
use crate::support::{ALICE, BOB, DOMAIN, Over, Server, eventually, mmtel};

#[test]
fn a_request_is_answered_by_the_connection_that_it_came_by() {
    let mut lab = Lab::start(Redis::single(), 2);
    let call = lab.carol_calls_bob(0);
    assert_eq!(call.answer.header("Contact"), format!("<sip:{}>", lab.balancer.address));
    assert!(call.invite.header("Via").contains(&lab.nodes[0].sip.to_string()));

    lab.carol.connect(lab.nodes[1].listeners[1]);
    lab.carol.follow(&call.answer, "BYE");
    let bye = lab.bob.expect("BYE");
    lab.bob.reply(&bye, "200 OK", &[]);
    assert_eq!(lab.carol.expect("200").over, Over::Tcp(0));

    // Neither this call nor this node exists.
    let mut stray = call.answer.clone();
    let tag = call.answer.header("To").split("tag=").nth(1).unwrap();
    let unknown = format!("{:04x}", u16::from_str_radix(&tag[..4], 16).unwrap() ^ 0x5555);
    stray.text = stray.text.replace(tag, &format!("{unknown}{}", &tag[4..]));
    lab.carol.follow(&stray, "BYE");
    lab.carol.expect("481");
}

#[test]
fn a_call_waits_because_of_one_on_another_node_and_a_dead_nodes_ringing_frees_the_user() {
    let mut lab = Lab::start(Redis::single(), 2);
    lab.provision(BOB, r#"{"waiting": true}"#);
    let waits = |lab: &mut Lab| {
        lab.alice.next_hop = lab.over(1);
        lab.alice.invite(BOB, &lab.bob.uri(), &[]);
        let invite = lab.bob.expect("INVITE");
        lab.bob.reply(&invite, "603 Decline", &[]);
        lab.bob.expect("ACK");
        let declined = lab.alice.expect("603");
        lab.alice.follow(&declined, "ACK");
        invite.text.contains("communication-waiting-indication")
    };
    assert!(!waits(&mut lab));

    lab.carol.next_hop = lab.over(0);
    lab.carol.invite(BOB, &lab.bob.uri(), &[]);
    let ringing = lab.bob.expect("INVITE");
    lab.bob.reply(&ringing, "180 Ringing", &[]);
    eventually("Bob to be busy", || waits(&mut lab).then_some(()));

    lab.kill(0);
    lab.nodes[1].await_log("calls taken over");
    eventually("Bob to be free", || (!waits(&mut lab)).then_some(()));
}

#[test]
fn a_mailbox_is_subscribed_to_and_fed_at_any_node_and_outlives_its_holder() {
    let mut lab = Lab::start(Redis::single(), 3);
    lab.provision(ALICE, HAS_THE_SERVICE);
    let (mut phone, granted) = subscribe(&lab.nodes[1]);
    let path = format!("/api/v1/subscribers/{ALICE}/messages");
    let mut feed = |node: &Server, new: u32| {
        let (status, body) =
            node.http("PUT", &path, &[], &json!({"messages": [{"new": new}]}).to_string());
        assert!(status == 200 && body.contains(r#""subscriptions":1"#), "{body}");
        await_notify(&mut phone, &format!("Voice-Message: {new}/0"))
    };
    feed(&lab.nodes[2], 1);
    let (status, refusal) =
        lab.nodes[2].http("PUT", &format!("/api/v1/subscribers/{BOB}/messages"), &[], "{}");
    assert!(status == 403 && refusal.contains("not authorised"), "{refusal}");

    lab.kill(0);
    assert_eq!(feed(&lab.nodes[1], 2).header("From"), granted.header("To"));
    assert_eq!(lab.nodes[1].metric(HOLDS_QUEUES) + lab.nodes[2].metric(HOLDS_QUEUES), 1.0);
}

#[test]
fn the_operator_sees_the_nodes_revokes_at_any_and_cannot_drain_the_last_by_mistake() {
    let mut lab = Lab::start(Redis::single(), 3);
    lab.wait_for_bob();
    lab.await_requests(2, &["queued"; 2]);
    let id = lab.get(2, "completions")["completions"][0]["id"].as_str().unwrap().to_owned();
    assert_eq!(lab.nodes[2].http("DELETE", &format!("/api/v1/completions/{id}"), &[], "").0, 204);
    lab.await_requests(1, &[]);

    let await_nodes = |lab: &Lab, mut expected: Vec<(usize, &str, u32, bool)>| {
        expected.sort_by_key(|(at, ..)| lab.nodes[*at].sip.to_string());
        let row = |&(at, state, calls, queues): &(usize, _, _, _)| {
            json!([lab.nodes[at].sip.to_string(), at == 2, state, calls, queues])
        };
        eventually(&format!("{expected:?}"), || {
            let shown = lab.get(2, "cluster");
            let keys = ["name", "this", "state", "calls", "holds_queues"];
            let rows =
                shown["nodes"].as_array().unwrap().iter().map(|it| json!(keys.map(|key| &it[key])));
            rows.eq(expected.iter().map(row)).then_some(())
        });
    };
    let drain = |node: &Server| mmtel().args(["drain", "--admin", &node.admin]).output().unwrap();
    await_nodes(
        &lab,
        vec![(0, "serving", 1, true), (1, "serving", 0, false), (2, "serving", 0, false)],
    );
    assert!(drain(&lab.nodes[1]).status.success());
    lab.kill(0);
    await_nodes(&lab, vec![(1, "drained", 0, false), (2, "serving", 1, true)]);

    let refused = drain(&lab.nodes[2]);
    assert!(String::from_utf8_lossy(&refused.stderr).contains("no other node is serving"));
    let alone = drain(&Server::start(""));
    assert!(String::from_utf8_lossy(&alone.stderr).contains("not in a cluster"));
}

#[test]
fn calls_wait_in_redis_while_no_node_runs() {
    let mut lab = Lab::start(Redis::single(), 1);
    let call = lab.carol_calls_bob(0);
    assert!(lab.nodes[0].stop(libc::SIGTERM).success());
    lab.nodes[0].restart();
    lab.carol.next_hop = lab.over(0);
    lab.carol.hang_up(&call, &mut lab.bob);
    assert_eq!(lab.nodes[0].await_records(2).len(), 2);
}

#[test]
fn a_node_that_makes_no_checkpoints_removes_those_of_the_calls_that_it_has_adopted() {
    let mut lab = Lab::start(Redis::single(), 1);
    lab.settings = "calls.checkpoints = false".into();
    lab.add(1);
    let call = lab.carol_calls_bob(0);
    assert!(lab.nodes[0].stop(libc::SIGTERM).success());
    let stored = || lab.redis.cli(&["KEYS", "*:values"]);
    assert_ne!(stored(), "");
    lab.carol.next_hop = Over::Udp(lab.nodes[1].sip);
    lab.carol.hang_up(&call, &mut lab.bob);
    lab.nodes[1].await_records(2);
    assert_eq!(stored(), "");
}

#[test]
fn a_full_inbox_takes_no_more_and_its_next_holder_passes_over_what_it_cannot_read() {
    let mut lab = Lab::start(Redis::single(), 1);
    lab.provision(ALICE, HAS_THE_SERVICE);
    let drain = mmtel().args(["drain", "--last", "--admin", &lab.nodes[0].admin]).output().unwrap();
    assert!(drain.status.success(), "{drain:?}");
    let (inbox, fill) = (
        "mmtel:{equeues}:inbox",
        "for _ = 1, 100000 do redis.call('XADD', KEYS[1], '*', 'newer', '') end",
    );
    lab.redis.cli(&["EVAL", fill, "1", inbox]);

    let uri = format!("sip:{ALICE}@{DOMAIN}");
    lab.alice.send(
        lab.over(0),
        &lab.alice.compose("SUBSCRIBE", &uri, &uri, &["Event: message-summary"]),
    );
    lab.nodes[0].await_metric("mmtel_cluster_forwarded_total outcome=dropped", 1);

    lab.nodes[0].stop(libc::SIGTERM);
    lab.nodes[0].restart();
    eventually("an empty inbox", || (lab.redis.cli(&["XLEN", inbox]) == "0").then_some(()));
    subscribe(&lab.nodes[0]);
}
