//! The queues in a cluster: calls on other nodes than theirs, and a change of their node.

use super::*;
use crate::engine::cluster::{Change, Estate};
use crate::engine::{Input, Output};
use crate::services::completion::RecallBy;
use Standing::*;

/// Bob talks on node 0, Alice has called him on node 1, and node 2 holds the queues.
fn waiting(recall: RecallBy) -> (Network, Cluster, Line) {
    let net = automatic(|settings| settings.recall = recall);
    let cluster = Cluster::new(&net);
    cluster.enter_at(0);
    let (_, dave) = net.connect(BOB, DAVE);
    cluster.enter_at(1);
    assert!(find_busy(&net, ALICE).has(Name::Date));
    net.wait(1);
    (net, cluster, dave)
}

#[test]
fn the_recall_comes_wherever_the_calls_are() {
    let (net, _, dave) = waiting(RecallBy::Refer);
    free_bob(&net, &dave);
    complete(&net, &accept_recall(&net, ALICE), BOB);
    net.run_out();
}

#[test]
fn the_recall_comes_from_the_next_holder_if_the_callee_became_free_in_between() {
    let (net, cluster, dave) = waiting(RecallBy::Refer);
    cluster.lose(Estate::QUEUES);
    free_bob(&net, &dave);
    net.wait(20);
    net.phone(ALICE).expect_nothing();

    cluster.adopt(Estate::QUEUES, 0, false);
    net.wait(5);
    complete(&net, &accept_recall(&net, ALICE), BOB);
    net.run_out();
}

#[test]
fn a_recall_that_the_phone_has_taken_is_not_made_again_by_the_next_holder() {
    let (net, cluster, dave) = waiting(RecallBy::Refer);
    free_bob(&net, &dave);
    let refer = net.phone(ALICE).expect(REFER);
    refer.reply(202);
    cluster.lose(Estate::QUEUES);
    cluster.adopt(Estate::QUEUES, 0, false);
    net.wait(10);
    net.phone(ALICE).expect_nothing();
    assert_eq!(net.queue(ALICE, Side::Caller), [Recalling]);

    let call = net.dial(ALICE, refer.address(Name::ReferTo).unwrap().uri.as_str());
    assert!(complete(&net, &call, BOB).all(Name::CallInfo).contains("m=BS"));
    net.run_out();
}

#[test]
fn a_recall_that_rings_is_cancelled_by_a_holder_that_leaves_and_made_by_the_next() {
    let (net, cluster, dave) = waiting(RecallBy::ThirdPartyControl);
    free_bob(&net, &dave);
    let recall = net.phone(ALICE).expect(INVITE);
    recall.reply(180);
    net.pass(MOMENT);
    cluster.suspend(Estate::QUEUES, || Change::QueuesPaused);
    cluster.tell(2, || Input::Cluster(Change::QueuesLeaving));
    net.phone(ALICE).expect(CANCEL);
    recall.reply(487);
    net.pass(MOMENT);
    cluster.tell(2, || Input::Cluster(Change::Gone(Estate::QUEUES)));

    cluster.adopt(Estate::QUEUES, 0, false);
    net.phone(ALICE).expect(INVITE).reply(603);
    net.run_out();
}

#[test]
fn queues_whose_lease_is_in_doubt_recall_nobody_until_it_is_sure() {
    let (net, cluster, dave) = waiting(RecallBy::Refer);
    dave.hang_up();
    net.phone(BOB).expect(BYE).reply(200);
    cluster.suspend(Estate::QUEUES, || Change::QueuesPaused);
    net.wait(60);
    net.phone(ALICE).expect_nothing();

    cluster.resume(Estate::QUEUES, 2, false);
    complete(&net, &accept_recall(&net, ALICE), BOB);
    net.run_out();
}

#[test]
fn all_requests_are_saved_anew_for_a_store_that_has_lost_them() {
    let (net, cluster, dave) = waiting(RecallBy::Refer);
    net.world()
        .sim
        .log
        .retain(|(_, it)| !matches!(it, crate::sim::Entry::Output(Output::Save { .. })));
    cluster.tell(2, || Input::Cluster(Change::SaveQueues));
    cluster.lose(Estate::QUEUES);
    cluster.adopt(Estate::QUEUES, 1, false);
    free_bob(&net, &dave);
    complete(&net, &accept_recall(&net, ALICE), BOB);
    net.run_out();
}
