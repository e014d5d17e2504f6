//! Three nodes under load, and each thing that can fail. Through all of them, every call that was
//! established a second before ends cleanly and has one record, a pending recall comes exactly once,
//! and no acknowledged write is lost.

use std::collections::{BTreeMap, BTreeSet};
use std::process::Stdio;
use std::thread;
use std::time::Duration;

use super::load::{Calls, Writes};
use super::{HOLDS_QUEUES, Lab, REQUESTS};
use crate::sh::peers::Hss;
use crate::support::redis::Redis;
use crate::support::{BOB, Call, DOMAIN, Phone, Process, eventually, mmtel};

const TAKEOVERS: &str = "mmtel_cluster_takeovers_total event";

struct Trial {
    calls: Calls,
    writes: Option<Writes>,
    acknowledged: Vec<(String, String)>,
    /// The calls that must end cleanly.
    safe: BTreeSet<u32>,
    /// Those that were ending as their node stopped, and so may lack their record.
    cut: BTreeSet<u32>,
    /// Bob's call on the first node, which Alice waits for.
    talk: Call,
    lab: Lab,
}

impl Trial {
    fn begin(redis: Redis) -> Self {
        Self::begin_in(Lab::start(redis, 3))
    }

    /// Returns a second after some calls were established on each node.
    fn begin_in(mut lab: Lab) -> Self {
        let talk = lab.wait_for_bob();
        let (calls, writes) = (Calls::start(lab.balancer.address), Writes::start(&lab.nodes[1]));
        let safe =
            eventually("calls", || Some(calls.that_are("established")).filter(|it| it.len() >= 24));
        thread::sleep(Duration::from_secs(1));
        let (acknowledged, cut) = Default::default();
        Self { calls, writes: Some(writes), acknowledged, safe, cut, talk, lab }
    }

    fn kill_the_first(&mut self) {
        self.lab.kill(0);
        self.cut = self.calls.that_are("leaving");
    }

    fn await_clean_ends(&self) {
        for stage in ["ended", "released"] {
            let all_are = || self.calls.that_are(stage).is_superset(&self.safe).then_some(());
            eventually(&format!("every established call to be {stage}"), all_are);
        }
    }

    fn stop_the_load(&mut self) {
        self.calls.caller.signal(libc::SIGKILL);
        self.acknowledged.extend(self.writes.take().into_iter().flat_map(Writes::stop));
    }

    /// What Redis has after its failure must be enough to do without the first node.
    fn then_lose_the_first(&mut self) {
        self.await_clean_ends();
        self.stop_the_load();
        (0..3).for_each(|node| self.lab.await_saved(node));
        let lost = self.lab.nodes.iter().map(|node| node.metric(&format!("{TAKEOVERS}=lost")));
        assert_eq!(lost.sum::<f64>(), 0.0);
        self.await_records();
        self.kill_the_first();
    }

    fn recall(&mut self) {
        self.await_clean_ends();
        self.stop_the_load();
        let lab = &mut self.lab;
        lab.answer_checks();
        assert_eq!(lab.alice.poll().map(|early| early.text), None, "Bob is still busy");
        lab.carol.next_hop = lab.over(2);
        lab.carol.hang_up(&self.talk, &mut lab.bob);
        lab.be_recalled([2, 1]);
    }

    fn await_records(&self) {
        eventually("a record of each leg", || {
            let mut counts = BTreeMap::new();
            for record in self.lab.records() {
                let leg =
                    (record["call"].as_str().unwrap().to_owned(), record["leg"].as_u64().unwrap());
                let earlier = counts.insert(leg, record.clone());
                assert!(earlier.is_none(), "written twice:\n{record}\n{earlier:?}");
            }
            let is_recorded = |call: &u32| {
                let record = |leg| counts.get(&(format!("load-{call}"), leg));
                [0, 1].map(record).iter().all(|it| it.is_some_and(|it| it["ended_by"] == "caller"))
            };
            self.safe.difference(&self.cut).all(is_recorded).then_some(())
        });
    }

    fn conclude(mut self) {
        assert!(self.acknowledged.iter().any(|(path, _)| path.ends_with("/messages")));
        for (path, kept) in &self.acknowledged {
            let read =
                || self.lab.nodes[2].http("GET", path, &[("Accept", "application/json")], "");
            eventually(&format!("{kept} in {path}"), || read().1.contains(kept).then_some(()));
        }
        self.await_records();
        let Lab { alice, bob, .. } = &mut self.lab;
        for phone in [alice, bob] {
            assert_eq!(phone.poll().map(|more| more.text), None);
        }
    }
}

#[test]
fn a_node_is_killed() {
    let mut trial = Trial::begin(Redis::single());
    trial.kill_the_first();
    trial.recall();
    trial.conclude();
}

#[test]
fn a_node_is_killed_on_a_redis_cluster_of_three_masters() {
    let mut trial = Trial::begin(Redis::cluster());
    trial.kill_the_first();
    trial.recall();
    trial.conclude();
}

#[test]
fn a_node_is_killed_with_the_profiles_in_an_hss() {
    let (hss, mut lab) = (Hss::ours(""), Lab::start(Redis::single(), 0));
    lab.settings = format!(
        "sh = {{ peers = ['{}'], origin_host = 'nodeNODE.{DOMAIN}', timeout = '60s' }}",
        hss.address
    );
    lab.add(3);
    lab.nodes.iter().for_each(|node| node.await_metric("mmtel_sh_peer_up", 1));
    let mut trial = Trial::begin_in(lab);
    trial.kill_the_first();
    trial.recall();
    assert_eq!(trial.lab.redis.cli(&["KEYS", "*:profiles:*"]), "");
    trial.conclude();
}

#[test]
fn a_node_is_paused_and_wakes_to_requests_for_what_it_has_lost() {
    let mut trial = Trial::begin(Redis::single());
    trial.lab.nodes[0].pause();
    trial.cut = trial.calls.that_are("leaving");
    let [mut caller, mut callee] = [(); 2].map(|()| Phone::new(trial.lab.nodes[0].sip));
    // Were the node to act on this BYE, Bob would get a second, and Alice another recall.
    caller.follow(&trial.talk.answer, "BYE");
    // The S-CSCF gives up on this call, so nobody would end it.
    caller.invite(BOB, &callee.uri(), &[]);
    trial.lab.balancer.remove(trial.lab.nodes[0].sip);
    trial.recall();

    let lab = &mut trial.lab;
    lab.nodes[0].signal(libc::SIGCONT);
    lab.nodes[0].await_metric(&format!("{TAKEOVERS}=lost"), 2);
    // A worker that was stopped in the middle of a turn drops all that came of it.
    caller.follow(&trial.talk.answer, "BYE");
    caller.expect("481");
    lab.nodes[0].await_metric(REQUESTS, 0);
    assert_eq!(lab.nodes[0].metric(HOLDS_QUEUES), 0.0);
    let again = lab.carol_calls_bob(0);
    lab.carol.next_hop = lab.over(1);
    lab.carol.hang_up(&again, &mut lab.bob);
    assert_eq!(callee.poll().map(|stale| stale.text), None);
    trial.conclude();
}

#[test]
fn redis_is_away_while_the_calls_end_and_then_restarts() {
    let mut trial = Trial::begin(Redis::single());
    trial.lab.redis.stop();
    trial.await_clean_ends();
    let node = &trial.lab.nodes[0];
    node.await_metric("mmtel_cluster_leases state=in_doubt", 2);
    assert_eq!(node.metric(HOLDS_QUEUES), 0.0);
    assert_eq!(node.http("PUT", "/api/v1/subscribers/+15554000001/messages", &[], "{}").0, 503);
    assert_eq!(trial.lab.get(0, "cluster")["redis"], "away");

    trial.lab.redis.start();
    trial.then_lose_the_first();
    trial.recall();
    trial.conclude();
}

#[test]
fn redis_restarts_with_nothing() {
    let mut trial = Trial::begin(Redis::single());
    // Profiles go with their only store, but the holder of the mailboxes has those in memory.
    trial.acknowledged = trial.writes.take().unwrap().stop();
    trial.acknowledged.retain(|(path, _)| path.ends_with("/messages"));
    trial.lab.redis.restart_empty();
    trial.lab.nodes[0].await_metric(&format!("{TAKEOVERS}=rewritten"), 2);
    trial.then_lose_the_first();
    trial.recall();
    trial.conclude();
}

#[test]
fn sentinel_fails_over() {
    let mut trial = Trial::begin(Redis::sentinel());
    trial.lab.redis.fail_over();
    trial.then_lose_the_first();
    trial.recall();
    trial.conclude();
}

#[test]
fn every_node_is_drained_and_replaced_in_turn_and_no_call_fails() {
    let mut trial = Trial::begin(Redis::single());
    trial.acknowledged = trial.writes.take().unwrap().stop();
    for at in 0..3 {
        let Lab { nodes, balancer, .. } = &mut trial.lab;
        balancer.set(nodes[at].sip, false);
        let mut probe = Phone::new(nodes[at].sip);
        probe.send(probe.next_hop, &probe.options(nodes[at].sip));
        probe.expect("200");
        nodes[at].reload("sip.drain_limit = '60s'");

        // A signal does all that the command does. Both wait for the answer to a check.
        let lab = &mut trial.lab;
        if at < 2 {
            let mut drain = Process::spawn(
                mmtel().args(["drain", "--admin", &lab.nodes[at].admin]).stdout(Stdio::null()),
            );
            assert!(lab.answer_checks_until(|_| drain.0.try_wait().unwrap()).success());
            assert_eq!(lab.nodes[at].http("GET", "/readyz", &[], "").0, 503);
            lab.nodes[at].await_metric("mmtel_calls_active", 0);
            lab.nodes[2].await_metric("mmtel_cluster_nodes", 3);
        }
        lab.nodes[at].signal(libc::SIGTERM);
        lab.answer_checks_until(|lab| lab.nodes[at].log().contains(" stopped").then_some(()));
        assert!(lab.nodes[at].wait().success());
        lab.balancer.remove(lab.nodes[at].sip);
        assert_eq!(lab.nodes[at].log().matches("ending the calls").count(), 0);
        lab.nodes[at].restart();
        // At the end, SIPp leaves calls that never settle.
        lab.nodes[at].reload("sip.drain_limit = '0s'");
        lab.balancer.set(lab.nodes[at].sip, true);
        lab.answer_checks();
    }
    trial.safe = (1..=*trial.calls.that_are("established").last().unwrap()).collect();
    trial.recall();
    trial.conclude();
}

/// Unlike a paused node, this one acts on a call that it has lost. Only the fence stops its records.
#[test]
fn a_node_is_cut_off_from_redis_and_ends_a_call_that_another_has_taken_over() {
    let mut lab = Lab::start(Redis::single(), 0);
    lab.redis.cli(&["ACL", "SETUSER", "first", "on", ">word", "~*", "&*", "+@all"]);
    let url = lab.redis.url.clone();
    lab.redis.url = url.replace("//", "//first:word@");
    lab.add(1);
    lab.redis.url = url;
    lab.add(1);
    let call = lab.carol_calls_bob(0);
    lab.await_saved(0);

    lab.redis.cli(&["ACL", "SETUSER", "first", "off"]);
    lab.redis.cli(&["CLIENT", "KILL", "USER", "first"]);
    lab.nodes[1].await_metric("mmtel_calls_active", 1);
    for node in [0, 1] {
        lab.carol.next_hop = lab.over(node);
        lab.carol.hang_up(&call, &mut lab.bob);
    }
    lab.nodes[1].await_records(2);
    lab.nodes[1].await_metric(HOLDS_QUEUES, 1);
    assert_eq!(lab.nodes[0].metric(HOLDS_QUEUES), 0.0);

    lab.redis.cli(&["ACL", "SETUSER", "first", "on"]);
    lab.nodes[0].await_metric(&format!("{TAKEOVERS}=lost"), 2);
    assert!(lab.nodes[0].stop(libc::SIGTERM).success());
    assert_eq!(lab.records().len(), 2);
}
