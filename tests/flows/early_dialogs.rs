//! Reliable provisional responses, preconditions, forking and 199.

use super::support::*;

fn reliable_call(net: &Network) -> (Outgoing, Incoming) {
    let call = net.dial_with(ALICE, BOB, audio().and("Supported: 100rel, precondition, 199"));
    (call, net.phone(BOB).expect(INVITE))
}

/// Field cases.
#[test]
fn a_volte_call_with_preconditions() {
    let net = Network::new();
    let (call, invite) = reliable_call(&net);
    assert!(invite.lists(Name::Supported, "precondition"));

    invite.reply_reliably(
        183,
        700,
        audio().and("Require: precondition\nContact: <sip:early@192.0.2.3:10001>"),
    );
    let progress = call.expect(183);
    assert!(progress.lists(Name::Require, "precondition"));
    let prack = progress.prack(with(""));
    let relayed = invite.line().expect(PRACK);
    assert_eq!(
        (relayed.uri().user, &*relayed.all(Name::RAck), relayed.cseq()),
        ("early", "700 1 INVITE", 2)
    );
    prack.expect_nothing();
    relayed.reply(200);
    invite.pracked(700);
    prack.expect(200);

    let update = progress.line().send(UPDATE, offer(2, &["sendrecv"]));
    invite.line().expect(UPDATE).reply_with(200, offer(2, &["sendrecv"]));
    assert_eq!(update.expect(200).body_text(), sdp(2, &["sendrecv"]));

    invite.reply_reliably(180, 701, with(""));
    let ringing = call.expect(180);
    assert_eq!(ringing.rseq(), progress.rseq().map(|rseq| rseq + 1));
    let prack = ringing.prack(with(""));
    assert_eq!(invite.line().expect(PRACK).reply(200).all(Name::RAck), "701 1 INVITE");
    prack.expect(200);

    invite.reply_with(200, with(""));
    call.expect(200).ack().hang_up();
    assert_eq!(invite.line().expect(ACK).cseq(), 1);
    assert_eq!(invite.line().expect(BYE).reply(200).cseq(), 5);
    net.run_out();
}

/// Field case: the caller's CSeq is not ours.
#[test]
fn rack_is_rebuilt_for_a_renumbered_leg() {
    let net = Network::new();
    let peer = Peer::new(&net);
    let (_, invite) = peer.invite(BOB, "CSeq: 40 INVITE\nSupported: 100rel");
    peer.reply(&invite, 183, "Require: 100rel\nRSeq: 9");
    let progress = peer.expect("SIP/2.0 183");
    let dialog = [Name::From, Name::To, Name::CallId]
        .map(|name| format!("{}: {}\n", name.as_str(), progress.all(name)))
        .concat();

    peer.request(
        "PRACK",
        "sip:192.0.2.1",
        &format!("{dialog}CSeq: 41 PRACK\nRAck: {} 1 INVITE", progress.rseq().unwrap()),
        b"",
    );
    peer.expect("SIP/2.0 481");
    peer.request(
        "PRACK",
        "sip:192.0.2.1",
        &format!("{dialog}CSeq: 42 PRACK\nRAck: {} 40 INVITE", progress.rseq().unwrap()),
        b"",
    );
    let prack = peer.expect("PRACK");
    assert_eq!((&*prack.all(Name::RAck), prack.cseq()), ("9 1 INVITE", 2));
    peer.reply(&prack, 200, "");
    peer.reply(&invite, 486, "");
    net.assert_clean();
}

/// Field case, from a callee that does not wait for the first PRACK.
#[test]
fn two_reliable_responses_back_to_back_are_both_relayed() {
    let net = Network::new();
    let (call, invite) = reliable_call(&net);
    invite.reply_reliably(183, 1, audio()).reply_reliably(180, 2, with(""));
    let (progress, ringing) = (call.expect(183), call.expect(180));
    progress.prack(with(""));
    ringing.prack(with(""));
    assert_eq!(invite.line().expect(PRACK).reply(200).all(Name::RAck), "1 1 INVITE");
    assert_eq!(invite.line().expect(PRACK).reply(200).all(Name::RAck), "2 1 INVITE");
    invite.reply(486);
    call.expect(486);
    net.run_out();
}

/// Field case.
#[test]
fn forks_with_the_same_rseq_are_separate_early_dialogs() {
    let net = Network::new();
    let (call, invite) = reliable_call(&net);
    let (desk, mobile) = (invite.fork("desk"), invite.fork("mobile"));
    desk.reply_reliably(
        183,
        1,
        offer(10, &["sendrecv"]).and("Contact: <sip:desk@192.0.2.3:10001>"),
    );
    mobile.reply_reliably(
        183,
        1,
        offer(20, &["sendrecv"]).and("Contact: <sip:mobile@192.0.2.3:10001>"),
    );
    let (first, second) = (call.expect(183), call.expect(183));
    assert_ne!(first.recipient_tag(), second.recipient_tag());
    assert_eq!(second.body_text(), sdp(20, &["sendrecv"]));

    second.prack(with(""));
    assert_eq!(mobile.line().expect(PRACK).reply(200).uri().user, "mobile");
    first.prack(with(""));
    assert_eq!(desk.line().expect(PRACK).reply(200).uri().user, "desk");

    mobile.reply_with(200, with(""));
    let answer = call.expect(200);
    assert_eq!(answer.recipient_tag(), second.recipient_tag());
    answer.ack();
    first.line().send(UPDATE, with("")).expect(481);
    answer.line().hang_up();
    mobile.line().expect(BYE).reply(200);
    net.run_out();
}

#[test]
fn a_second_fork_that_answers_too_is_acknowledged_and_hung_up() {
    let net = Network::new().serving_only(BOB);
    let (call, invite) = reliable_call(&net);
    invite.reply(200);
    let line = call.expect(200).ack();
    invite.line().expect(ACK);

    let late = invite.fork("late");
    late.reply_statelessly(200, audio());
    late.line().expect(ACK);
    late.line().expect(BYE).reply(200);
    call.expect_nothing();
    line.hang_up();
    invite.line().expect(BYE).reply(200);
    net.run_out();
}

/// Field case.
#[test]
fn an_update_right_behind_its_183_arrives_after_it_in_the_same_early_dialog() {
    let net = Network::new();
    let (call, invite) = reliable_call(&net);
    invite.fork("other").reply(180);
    invite.reply_reliably(183, 1, audio());
    let update = invite.line().send(UPDATE, offer(2, &["sendrecv"]));

    call.expect(180);
    let progress = call.expect(183);
    progress.line().expect(UPDATE).reply_with(200, offer(2, &["sendrecv"]));
    update.expect(200);
    let order: Vec<_> =
        net.seen_by(ALICE).iter().map(|message| (message.method(), message.status())).collect();
    assert_eq!(order[order.len() - 2..], [(INVITE, 183), (UPDATE, 0)]);
    invite.reply(603);
    call.expect(603);
    net.run_out();
}

#[test]
fn an_update_that_overtakes_its_183_is_asked_to_come_again() {
    let net = Network::new().serving_only(BOB);
    let (call, invite) = reliable_call(&net);
    assert!(invite.line().send(UPDATE, audio()).expect(500).has(Name::RetryAfter));
    invite.reply(486);
    call.expect(486);
    net.run_out();
}

#[test]
fn a_199_ends_one_early_dialog_and_goes_only_to_a_caller_who_knows_it() {
    for supported in [true, false] {
        let net = Network::new().serving_only(BOB);
        let call =
            net.dial_with(ALICE, BOB, audio().and(if supported { "Supported: 199" } else { "" }));
        let invite = net.phone(BOB).expect(INVITE);
        invite.fork("desk").reply(180);
        let ringing = call.expect(180);

        invite.fork("desk").reply_with(199, with("Reason: SIP;cause=486"));
        if supported {
            assert_eq!(call.expect(199).recipient_tag(), ringing.recipient_tag());
        }
        call.expect_nothing();
        ringing.line().send(UPDATE, with("")).expect(481);
        invite.reply(200);
        call.expect(200).ack().hang_up();
        net.run_out();
    }
}

#[test]
fn a_reliable_response_is_repeated_until_its_prack_and_fails_the_call_without_one() {
    let net = Network::new().serving_only(BOB);
    let (call, invite) = reliable_call(&net);
    invite.reply_reliably(183, 1, audio());
    net.wait(33);
    assert_eq!(net.seen_by(ALICE).iter().filter(|message| message.status() == 183).count(), 7);
    call.expect(183);
    call.expect(500);
    net.phone(BOB).expect(CANCEL).reply(487);
    net.run_out();
}

#[test]
fn we_prack_for_a_caller_who_cannot() {
    let net = Network::new().serving_only(BOB);
    let call = net.dial(ALICE, BOB);
    let invite = net.phone(BOB).expect(INVITE);
    invite.reply_reliably(180, 5, with(""));
    assert!(!call.expect(180).has(Name::Require));
    assert_eq!(invite.line().expect(PRACK).reply(200).all(Name::RAck), "5 1 INVITE");
    invite.reply(486);
    call.expect(486);
    net.run_out();
}

#[test]
fn an_offer_in_a_reliable_response_is_answered_in_the_prack() {
    let net = Network::new();
    let call = net.dial_with(ALICE, BOB, with("Supported: 100rel"));
    let invite = net.phone(BOB).expect(INVITE);
    invite.reply_reliably(183, 1, offer(3, &["sendrecv"]));
    call.expect(183).prack(offer(4, &["sendrecv"]));
    assert_eq!(invite.line().expect(PRACK).reply(200).body_text(), sdp(4, &["sendrecv"]));
    invite.reply_with(200, with(""));
    let line = call.expect(200).ack();
    assert!(invite.line().expect(ACK).body().is_empty());
    line.hang_up();
    net.run_out();
}

#[test]
fn a_bye_ends_one_early_dialog_or_with_the_last_the_call() {
    let net = Network::new().serving_only(BOB);
    let (call, invite) = reliable_call(&net);
    invite.fork("desk").reply(180);
    invite.reply(180);
    let (desk, mobile) = (call.expect(180), call.expect(180));

    desk.line().hang_up();
    invite.fork("desk").line().expect(BYE).reply(200);
    call.expect_nothing();

    mobile.line().hang_up();
    call.expect(487);
    net.phone(BOB).expect(CANCEL).reply(487);
    net.run_out();
}
