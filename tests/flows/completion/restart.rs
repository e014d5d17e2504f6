//! Queues, dialogs and deadlines across a restart.

use std::time::Duration;

use super::*;
use crate::engine::{Input, Output, Presence, Trouble};
use Standing::*;

fn one_shard() -> Network {
    Network::configured(|settings| settings.services.completion.activation = Activation::Automatic)
        .with(ALICE, completes())
}

/// Alice waits for Bob to register.
fn waiting() -> Network {
    let net = one_shard().unregistered(BOB);
    let call = net.dial(ALICE, BOB);
    net.phone(BOB).expect(INVITE).reply(480);
    call.expect(480);
    net.world().sim.scscf.unregistered.clear();
    net.wait(40);
    net
}

#[test]
fn the_recall_still_comes() {
    let mut net = waiting();
    net.restart(Duration::from_secs(60));
    assert_eq!(
        (net.queue(ALICE, Side::Caller), net.queue(BOB, Side::Callee)),
        (vec![Queued], vec![Queued])
    );
    net.register(BOB, 600, with(""));
    net.wait(5);
    complete(&net, &accept_recall(&net, ALICE), BOB);
    net.run_out();
}

#[test]
fn a_recall_that_falls_due_during_a_drain_comes_after_the_restart() {
    let mut net = waiting();
    net.input(Input::Drain);
    net.register(BOB, 600, with(""));
    net.wait(20);
    net.phone(ALICE).expect_nothing();
    net.restart(Duration::from_secs(5));
    net.register(BOB, 600, with(""));
    net.wait(5);
    complete(&net, &accept_recall(&net, ALICE), BOB);
    net.run_out();
}

#[test]
fn a_recall_that_was_under_way_starts_again() {
    let mut net = waiting();
    net.register(BOB, 600, with(""));
    net.wait(5);
    net.phone(ALICE).expect(REFER).reply(202);
    net.restart(Duration::from_secs(60));
    complete(&net, &accept_recall(&net, ALICE), BOB);
    net.run_out();
}

#[test]
fn the_time_that_the_server_was_away_counts_towards_t3() {
    let mut net = waiting();
    net.restart(Duration::from_secs(10_000));
    net.wait(755);
    assert_eq!(net.queue(ALICE, Side::Caller), [Queued]);
    net.wait(5);
    net.run_out();
}

#[test]
fn a_request_that_ran_out_while_the_server_was_away_leaves_the_store() {
    let mut net = waiting();
    net.restart(Duration::from_secs(20_000));
    let saves = net.outputs(|output| {
        if let Output::Save { id, value } = output { Some((*id, value.is_some())) } else { None }
    });
    let stored: std::collections::BTreeMap<_, _> = saves.into_iter().collect();
    assert_eq!(stored.into_values().collect::<Vec<_>>(), [false; 2]);
    net.run_out();
}

/// These lines were written by format 1. Every later version must go on reading them.
#[test]
fn format_1_is_read() {
    let net = one_shard();
    for line in include_str!("format-1.jsonl").lines() {
        net.input(Input::Restore(line.into()));
    }
    net.register(BOB, 600, with(""));
    net.wait(5);
    complete(&net, &accept_recall(&net, ALICE), BOB);
    net.run_out();
}

#[test]
fn a_request_whose_entry_had_just_ended_finds_out_and_its_caller_is_told() {
    let (net, request) = (one_shard(), include_str!("format-1.jsonl").lines().last().unwrap());
    net.input(Input::Restore(request.into()));
    assert_eq!(net.queue(ALICE, Side::Caller), [Queued]);
    net.wait(3);
    assert_eq!(net.queue(ALICE, Side::Caller), []);
    net.phone(ALICE).expect(MESSAGE).reply(200);
    net.run_out();
}

#[test]
fn a_request_whose_entry_had_just_become_ready_finds_out_and_is_recalled() {
    let net = one_shard();
    let stored = include_str!("format-1.jsonl").replacen(r#""queued""#, r#"{"ready":0}"#, 1);
    stored.lines().for_each(|line| net.input(Input::Restore(line.into())));
    assert_eq!(net.queue(BOB, Side::Callee), [Recalling]);
    net.wait(3);
    complete(&net, &accept_recall(&net, ALICE), BOB);
    net.run_out();
}

#[test]
fn a_damaged_or_newer_value_is_reported_and_left_alone() {
    let stored = waiting().outputs(|output| {
        if let Output::Save { value, .. } = output { value.clone() } else { None }
    });
    let text = String::from_utf8(stored[0].clone()).unwrap();
    let net = one_shard();
    for value in [text.replace("\"version\":1", "\"version\":2"), text[..50].to_owned()] {
        net.input(Input::Restore(value.into()));
    }
    assert_eq!(net.troubles(), [Trouble::Restore; 2]);
    assert!(net.outputs(|output| matches!(output, Output::Save { .. }).then_some(())).is_empty());
    net.run_out();
}

#[test]
fn no_second_recall_starts_while_the_rest_of_a_queue_is_being_restored() {
    let server = || {
        Network::configured(|settings| {
            let completion = &mut settings.services.completion;
            (completion.t8, completion.unoffered) = (Duration::ZERO, Admission::Pass);
        })
        .serving_only(BOB)
    };
    let net = server();
    for user in [ALICE, CAROL] {
        net.phone(user).send(SUBSCRIBE, BOB, with("Event: call-completion")).expect(202);
    }
    let mut stored =
        net.outputs(
            |output| {
                if let Output::Save { value, .. } = output { value.clone() } else { None }
            },
        );
    assert_eq!((net.queue(BOB, Side::Callee), stored.len()), (vec![Recalling, Queued], 2));

    let net = server();
    stored.drain(..).rev().for_each(|value| net.input(Input::Restore(value)));
    let queue = net.queue(BOB, Side::Callee);
    assert!(queue.contains(&Recalling) && queue.contains(&Queued), "{queue:?}");
}

#[test]
fn callees_whose_calls_are_forgotten_are_tried_one_after_another() {
    let mut net = one_shard();
    let callees: Vec<_> = (10..40).map(|number| format!("+121255502{number}")).collect();
    for (index, callee) in callees.iter().enumerate() {
        let caller = format!("+121255503{index:02}");
        net = net.with(&caller, completes());
        net.connect(callee, &format!("+121255504{index:02}"));
        let call = net.dial(&caller, callee);
        net.phone(callee).expect(INVITE).reply(486);
        call.expect(486);
    }
    net.restart(Duration::from_secs(1));
    let recalls = |after| {
        net.pass(Duration::from_millis(after));
        let queues = callees.iter().filter_map(|it| net.presence.queues(&net.identity(it)));
        queues.filter(|queues| queues.recalling(Side::Callee).is_some()).count()
    };
    assert_eq!([5005, 100, 100, 100].map(recalls), [0, 10, 20, 30]);
}

#[test]
fn a_callee_whose_call_is_restored_is_waited_for_until_it_ends() {
    let net = automatic(|_| {});
    let dave = wait_for_bob(&net);
    net.wait(1);
    net.crash(Duration::from_secs(1), 2);
    net.wait(25);
    net.phone(ALICE).expect_nothing();
    free_bob(&net, &dave);
    complete(&net, &accept_recall(&net, ALICE), BOB);
    net.run_out();
}

#[test]
fn a_callee_who_still_talks_after_a_restart_is_tried_again_and_the_request_keeps_its_place() {
    let mut net = one_shard();
    wait_for_bob(&net);
    net.restart(Duration::from_secs(1));
    net.wait(5);
    for pause in [185, 185, 185, 600] {
        let call = accept_recall(&net, ALICE);
        net.phone(BOB).expect(INVITE).reply(486);
        call.expect(486);
        net.wait(pause - 1);
        net.phone(ALICE).expect_nothing();
        net.wait(1);
    }
    assert_eq!(net.queue(BOB, Side::Callee), [Queued]);

    free_bob(&net, &net.connect(BOB, CAROL).1);
    complete(&net, &accept_recall(&net, ALICE), BOB);
    net.run_out();
}
