//! What a crash or a stop catches half done, and calls that end while nobody is there.

use super::*;
use crate::engine::checkpoint::{Among, GATHERING, Order};
use crate::engine::{Input, Output};

fn talking() -> (Network, Line, Line) {
    let net = Network::sharded(2, |_| {});
    let allowed = || audio().and("Allow: UPDATE\nSupported: timer");
    let (alice, bob) = net.connect_with(ALICE, BOB, allowed(), allowed());
    (net, alice, bob)
}

/// Has the phones answer all that they get for so long, and returns the methods.
fn answer_all(net: &Network, seconds: u64, statuses: [u16; 2]) -> [Vec<crate::sip::Method>; 2] {
    let mut heard = [Vec::new(), Vec::new()];
    for _ in 0..10 * seconds {
        net.pass(SECOND / 10);
        for (at, user) in [ALICE, BOB].into_iter().enumerate() {
            while let Some(request) = net.phone(user).take() {
                heard[at].push(request.method());
                (request.method() != ACK).then(|| request.reply(statuses[at]));
            }
        }
    }
    heard
}

#[test]
fn a_call_is_safe_a_tenth_of_a_second_after_its_answer_even_without_the_ack() {
    let net = Network::sharded(2, |_| {});
    let call = net.dial(ALICE, BOB);
    let invite = net.phone(BOB).expect(INVITE);
    invite.reply(200);
    net.pass(GATHERING + Duration::from_millis(3));
    net.crash(Duration::ZERO, 1);

    let alice = call.expect(200).ack();
    net.wait(1);
    net.phone(BOB).expect(ACK);
    hold_and_resume(&alice, &invite.line(), 2);
    alice.hang_up();
    net.run_out();
}

#[test]
fn our_cseq_rises_though_the_checkpoint_is_older_than_our_last_requests() {
    let (net, alice, bob) = talking();
    net.wait(1);
    let (old, mut last) = (net.checkpoints(), 0);
    for _ in 0..3 {
        for _ in 0..5 {
            let info = alice.send(INFO, with(""));
            let cseq = bob.expect(INFO).reply(200).cseq();
            info.expect(200);
            assert!(cseq > std::mem::replace(&mut last, cseq));
        }
        net.kill();
        net.wait(1);
        net.start(2, old.clone());
    }
    bob.hang_up();
    net.run_out();
}

#[test]
fn a_bye_that_is_sent_while_the_server_is_down_arrives_by_its_repeats() {
    let (net, alice, bob) = talking();
    net.wait(1);
    net.kill();
    let bye = alice.send(BYE, with(""));
    net.wait(5);
    net.start(1, net.checkpoints());
    net.wait(3);
    bye.expect(200);
    bob.expect(BYE).reply(200);
    net.run_out();
    assert_eq!(endings(&net), [Cause::Caller; 4]);
}

#[test]
fn restored_calls_are_checked_once_and_those_that_have_ended_go() {
    for (statuses, goes_on) in [([200, 200], true), ([481, 200], false), ([200, 481], false)] {
        let (net, alice, _) = talking();
        net.wait(1);
        net.crash(60 * SECOND, 2);
        assert_eq!(answer_all(&net, 31, statuses), [[]; 2]);
        let heard = answer_all(&net, 60, statuses);
        if goes_on {
            assert!(heard.iter().all(|methods| methods.contains(&UPDATE)), "{heard:?}");
            assert_eq!(answer_all(&net, 600, statuses), [[]; 2]);
            alice.hang_up();
        } else {
            assert!(endings(&net).contains(&Cause::PeerLost));
        }
        net.run_out();
    }
}

#[test]
fn timers_go_on_in_real_time() {
    // Refreshes that were missed are made up for, and end no call.
    let (net, _, bob) = talking();
    net.wait(1);
    net.crash(3600 * SECOND, 2);
    assert!(answer_all(&net, 10, [200; 2]).iter().all(|methods| methods.contains(&UPDATE)));
    assert_eq!(net.load().calls, 2);

    net.crash(11 * 3600 * SECOND, 2);
    bob.expect(BYE).reply(200);
    net.run_out();
    assert!(endings(&net).contains(&Cause::LengthLimit));
    let lasted = |it: &crate::engine::Record| it.ended.duration_since(it.started).as_hours();
    assert!(net.records().iter().all(|record| lasted(record) == 12));
}

#[test]
fn a_call_whose_records_are_written_is_not_brought_back() {
    let (net, alice, _) = talking();
    net.wait(1);
    alice.hang_up();
    assert_eq!((net.records().len(), net.checkpoints().len()), (4, 2));
    net.crash(SECOND, 1);
    assert_eq!(net.load().calls, 0);
    net.run_out();
}

#[test]
fn a_stop_ends_what_rings_waits_for_what_is_under_way_and_leaves_the_rest() {
    let (net, alice, bob) = talking();
    let ringing = net.dial(CAROL, DAVE);
    net.phone(DAVE).expect(INVITE).reply(180);
    ringing.expect(180);
    let (hold, arrived) = (alice.send(INVITE, offer(2, &["sendonly"])), bob.expect(INVITE));

    (0..2).for_each(|shard| net.world().sim.input(shard, Input::EndCalls { keep: true }));
    ringing.expect(500);
    net.phone(DAVE).expect(CANCEL).reply(487);
    arrived.reply_with(200, offer(2, &["recvonly"]));
    let answer = hold.expect(200);
    assert_eq!(net.load().unsettled, 2);
    answer.ack();
    bob.expect(ACK);
    assert_eq!((net.load().unsettled, net.load().calls), (0, 2));

    net.order(|| Order::Flush { number: 1 });
    net.crash(SECOND, 1);
    hold_and_resume(&bob, &alice, 3);
    bob.hang_up();
    net.run_out();
}

#[test]
fn calls_that_are_forgotten_leave_in_silence() {
    let (net, alice, bob) = talking();
    net.wait(1);
    alice.send(INFO, with(""));
    bob.expect(INFO);
    let heard = net.seen_by(BOB).len();
    net.order(|| Order::Forget(Among::new(|_| false)));
    assert_eq!(net.load().calls, 2);
    net.order(|| Order::Forget(Among::all()));
    net.pass(SECOND / 4);
    assert_eq!((net.load().calls, net.records().len(), net.checkpoints().len()), (0, 0, 2));
    assert!(net.presence.nobody_is_busy());
    net.wait(60);
    assert_eq!(net.seen_by(BOB).len(), heard);
}

#[test]
fn all_calls_are_saved_anew_at_a_pace_and_none_if_checkpoints_are_off() {
    for (checkpoints, expected) in [(true, &[(256, None), (44, Some(7))][..]), (false, &[])] {
        let net = Network::configured(|it| it.calls.checkpoints = checkpoints).serving_only(BOB);
        (0..300).for_each(|_| _ = net.connect(ALICE, BOB));
        net.wait(1);
        assert_eq!(net.checkpoints().len(), if checkpoints { 300 } else { 0 });
        net.world().sim.log.clear();
        checkpoints.then(|| net.order(|| Order::SaveAll { among: Among::all(), number: 7 }));
        net.wait(1);
        let batches = net.outputs(|output| match output {
            Output::Checkpoints(batch) => Some((batch.iter().count(), batch.completes)),
            _ => None,
        });
        assert_eq!(batches, expected);
    }
}
