//! A recorder and a reader, for what a running server reaches only after long or under load.

use serde_json::{Value, json};

use super::recent::Sight;
use super::*;
use crate::call::Cause;
use crate::config::Config;
use crate::engine::{
    CallOutcome, Decided, Decision, Input, Outcome, Output, Record, Report, Role, Service,
    SessionCase,
};
use crate::numbering::Identity;
use crate::sip::{Flow, Listener, Moment, Transport};

const CALL_ID: &str = "a84b4c76e66710f1a84b4c76e66710f1@192.0.2.1";

struct Shard(Arc<Tracer>, Recorder);

impl Shard {
    fn new() -> Self {
        let bound = "192.0.2.7:5060".parse().unwrap();
        let listener = Listener::new(Transport::Udp, bound);
        let engine = Config::default().engine(vec![listener]);
        let tracer = Tracer::new(&Settings::default(), (1, false), &engine, &Registry::new());
        let tracer = tracer.unwrap();
        Self(tracer.clone(), Recorder::new(tracer, 0))
    }

    fn receive(&mut self, method: &str, call_id: &str, body: &str) {
        let text =
            format!("{method} tel:+1 SIP/2.0\r\ni: {call_id}\r\nCSeq: 1 {method}\r\n\r\n{body}");
        let flow = Flow { transport: Transport::Udp, listener: 0, remote: self.0.local[0] };
        self.1.input(&Input::Queued { flow, bytes: text.as_bytes(), arrived: Moment::ORIGIN });
    }

    fn decide(&mut self, decision: Decision) {
        let (served, case) = (Identity::from_stored("tel:+15550102"), SessionCase::Terminating);
        let decided = Decided { served, case, icid: String::new(), call: CALL_ID.into(), decision };
        self.1.output(&Output::Report(Report::Decided(Box::new(decided))));
    }

    /// Ends the call, and gives the labels of its ladder.
    fn end(mut self, decisions: Vec<Decision>) -> Value {
        let started = jiff::Timestamp::UNIX_EPOCH;
        self.1.output(&Output::Report(Report::LegEnded(Box::new(Record {
            owner: crate::sip::Owner::NOBODY,
            version: 1,
            icid: String::new(),
            session_case: SessionCase::Terminating,
            served_user: "tel:+15550102".into(),
            profile: None,
            call: CALL_ID.into(),
            leg: 0,
            role: Role::Incoming,
            call_id: CALL_ID.into(),
            caller: "tel:+15550101".into(),
            caller_withheld: false,
            target: "tel:+15550102".into(),
            started,
            answered: Some(started),
            ended: jiff::Timestamp::now(),
            status: 200,
            outcome: CallOutcome::Answered,
            ended_by: Cause::Shutdown,
            charge: None,
            decisions,
        }))));
        self.1.flush();
        let found = json!(self.0.search("+15550102", 1, Sight::All));
        let call = json!(self.0.call(found["calls"][0]["id"].as_str().unwrap(), Sight::All));
        call["steps"].as_array().unwrap().iter().map(|step| step["label"].clone()).collect()
    }
}

#[test]
fn a_call_whose_start_is_forgotten_has_each_decision_once() {
    let [early, late] = [(Service::Waiting, Outcome::Waiting), (Service::Hold, Outcome::Held)]
        .map(|(service, outcome)| Decision::new(service, "1", outcome));
    let mut shard = Shard::new();
    shard.receive("UPDATE", CALL_ID, "");
    shard.decide(late.clone());
    let expected = json!([early.to_string(), "UPDATE", late.to_string()]);
    assert_eq!(shard.end(vec![early, late]), expected);
}

#[test]
fn a_busy_shard_that_refuses_keeps_decisions_and_no_messages() {
    let (mut shard, now) = (Shard::new(), jiff::Timestamp::now());
    shard.1.begin_turn(now, true);
    shard.receive("INVITE", CALL_ID, "");
    (0..50).for_each(|_| shard.receive("INVITE", "another", &"a".repeat(60_000)));
    shard.1.begin_turn(now, true);
    shard.receive("INFO", CALL_ID, "");
    let decision = Decision::new(Service::Hold, "1", Outcome::Held);
    shard.decide(decision.clone());
    shard.1.begin_turn(now, false);
    shard.receive("BYE", CALL_ID, "");
    let mut labels = shard.end(Vec::new());
    labels.as_array_mut().unwrap().sort_by_key(Value::to_string);
    assert_eq!(labels, json!(["BYE", "INVITE", decision.to_string()]));
}
