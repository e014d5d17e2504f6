//! Nodes of one cluster, as real processes on a real Redis.

mod balancer;
mod failures;
mod fence;
mod load;
mod routing;

use std::fs;

use serde_json::Value;

use crate::completion::{AT_ONCE, MAY_ASK};
use crate::support::redis::Redis;
use crate::support::{ALICE, BOB, CAROL, Call, Over, Phone, Server, eventually};
use balancer::Balancer;

const HOLDS_QUEUES: &str = "mmtel_cluster_holds_queues";
const REQUESTS: &str = "mmtel_completion_requests";

struct Lab {
    /// The first holds the queues at the start.
    nodes: Vec<Server>,
    balancer: Balancer,
    /// Also the S-CSCF of every node, so that it gets every recall.
    alice: Phone,
    bob: Phone,
    carol: Phone,
    redis: Redis,
    /// For the nodes that are yet to be added. `NODE` stands for the number of each.
    settings: String,
}

impl Lab {
    fn start(redis: Redis, count: usize) -> Self {
        // The machine does not fail, and a busy disk would make Redis seem away.
        redis.cli_on_each(&["CONFIG", "SET", "appendfsync", "no"]);
        redis.cli_on_each(&["CONFIG", "REWRITE"]);
        let balancer = Balancer::start();
        let [alice, bob, mut carol] = [(); 3].map(|()| Phone::new(balancer.address));
        carol.number = CAROL;
        let (nodes, settings) = Default::default();
        let mut lab = Self { nodes, balancer, alice, bob, carol, redis, settings };
        lab.add(count);
        lab
    }

    fn add(&mut self, count: usize) {
        for workers in [2, 1, 3].into_iter().skip(self.nodes.len()).take(count) {
            let (address, scscf) = (self.balancer.address, self.alice.uri());
            let more = self.settings.replace("NODE", &self.nodes.len().to_string());
            let node = self.redis.node(&format!(
                "cluster = {{ address = '{address}', lease = '3s' }}
                 sip = {{ workers = {workers}, scscf = '{scscf}' }}\n{more}\n{AT_ONCE}"
            ));
            self.balancer.set(node.sip, true);
            self.nodes.push(node);
            self.nodes[0].await_metric(HOLDS_QUEUES, 1);
        }
        let count = self.nodes.len() as u32;
        self.nodes.iter().for_each(|node| node.await_metric("mmtel_cluster_nodes", count));
    }

    fn over(&self, node: usize) -> Over {
        Over::Udp(self.nodes[node].sip)
    }

    /// Stores a profile, and waits until every node has it.
    fn provision(&self, user: &str, profile: &str) {
        self.nodes[0].provision(user, profile);
        let path = format!("/api/v1/subscribers/{user}");
        for node in &self.nodes {
            eventually("a profile", || (node.http("GET", &path, &[], "").0 == 200).then_some(()));
        }
    }

    fn carol_calls_bob(&mut self, node: usize) -> Call {
        self.carol.next_hop = self.over(node);
        self.carol.invite(BOB, &self.bob.uri(), &[]);
        self.carol.be_answered(&mut self.bob)
    }

    /// Her own services run on one node, and his on another.
    fn alice_dials_bob(&mut self, [orig, term]: [usize; 2]) {
        self.alice.next_hop = self.over(orig);
        let (orig, term, bob) = (self.nodes[orig].sip, self.nodes[term].sip, self.bob.uri());
        let route = format!("Route: <sip:{orig};lr;orig>, <sip:{term};lr;term>, <{bob};lr>");
        self.alice.call(BOB, &[&route]);
    }

    /// Bob talks to Carol on the first node, and Alice waits for him after a call through the others.
    fn wait_for_bob(&mut self) -> Call {
        self.provision(ALICE, MAY_ASK);
        let talk = self.carol_calls_bob(0);
        self.alice_dials_bob([1, 2]);
        let invite = self.bob.expect("INVITE");
        self.bob.reply(&invite, "486 Busy Here", &[]);
        self.bob.expect("ACK");
        let busy = self.alice.expect("486");
        self.alice.follow(&busy, "ACK");
        self.nodes[0].await_metric(REQUESTS, 2);
        talk
    }

    /// Half a minute after a takeover, which only a slow machine lets pass, the parties are asked
    /// whether their call still stands.
    fn answer_checks(&mut self) {
        for phone in [&mut self.bob, &mut self.carol] {
            while let Some(check) = phone.poll() {
                assert!(
                    ["INVITE", "UPDATE"].iter().any(|it| check.text.starts_with(it)),
                    "{}",
                    check.text
                );
                phone.reply(&check, "200 OK", &[]);
                check.text.starts_with("INVITE").then(|| phone.expect("ACK"));
            }
        }
    }

    #[track_caller]
    fn answer_checks_until<T>(&mut self, mut outcome: impl FnMut(&Self) -> Option<T>) -> T {
        eventually("the end of a drain", || {
            self.answer_checks();
            outcome(self)
        })
    }

    fn be_recalled(&mut self, passes: [usize; 2]) {
        let refer = self.alice.expect("REFER");
        assert!(refer.header("Refer-To").contains(BOB), "{}", refer.text);
        self.alice.reply(&refer, "202 Accepted", &[]);
        // A user takes longer to accept than the nodes do to hear of the recall.
        passes.iter().for_each(|node| self.await_requests(*node, &["recalling"; 2]));
        self.alice_dials_bob(passes);
        let invite = self.alice.complete(&mut self.bob).invite;
        assert!(invite.header("Call-Info").contains("purpose=call-completion;m=BS"));
        self.await_requests(passes[0], &[]);
    }

    #[track_caller]
    fn await_requests(&self, node: usize, states: &[&str]) {
        eventually(&format!("the requests to be {states:?}"), || {
            let page = self.get(node, "completions");
            let rows = page["completions"].as_array().unwrap();
            rows.iter().map(|row| &row["state"]).eq(states).then_some(())
        });
    }

    #[track_caller]
    fn get(&self, node: usize, path: &str) -> Value {
        let (status, body) = self.nodes[node].http("GET", &format!("/api/v1/{path}"), &[], "");
        assert_eq!(status, 200, "{body}");
        serde_json::from_str(&body).unwrap()
    }

    /// The records of all nodes, dead or alive.
    fn records(&self) -> Vec<Value> {
        let file = |node: &Server| fs::read_to_string(node.path("data/records/calls.jsonl"));
        let files: Vec<_> = self.nodes.iter().flat_map(file).collect();
        files.iter().flat_map(|file| file.lines()).flat_map(serde_json::from_str).collect()
    }

    fn kill(&mut self, node: usize) {
        self.nodes[node].stop(libc::SIGKILL);
        self.balancer.remove(self.nodes[node].sip);
    }

    /// Waits until Redis has all that the node holds, and has had it for a second.
    fn await_saved(&self, node: usize) {
        let node = &self.nodes[node];
        node.await_metric("mmtel_cluster_leases state=in_doubt", 0);
        std::thread::sleep(std::time::Duration::from_secs(1));
        node.await_metric("mmtel_cluster_unsaved", 0);
    }
}
