//! The flows of Annex A, and their kin, from one end to the other.

use super::*;
use crate::media::Prompt;
use crate::services::completion::RecallBy;
use crate::sip::sdp::version;
use Standing::*;

#[test]
fn a1_ccbs_activation_and_call() {
    let net = asking(|_| {});
    let (_, dave) = net.connect(BOB, DAVE);
    let call = net.dial_with(ALICE, BOB, playable(1, "").and("Supported: 100rel"));
    net.phone(BOB).expect(INVITE).reply_with(486, with("Retry-After: 3600"));

    call.expect(183).prack(with("")).expect(200);
    net.hear(Prompt::CompletionBusy);
    net.press('5');
    net.hear(Prompt::CompletionAccepted);
    let busy = call.expect(486);
    assert_eq!(
        (&*busy.all(Name::Date), &*busy.all(Name::RetryAfter), busy.has(Name::CallInfo)),
        ("Fri, 15 Jan 2027 12:00:00 GMT", "3600", false)
    );
    let pointer = busy.all(Name::ContentType);
    assert!(pointer.starts_with("message/external-body;access-type=\"URL\";URL=\"http://xcap.ims.example.net/org.3gpp.ccrr/users/tel%3A%2B12125550100/index/~~/cc-records/cc-entry%5B@id=%22"));
    assert!(pointer.ends_with(";expiration=\"Fri, 15 Jan 2027 12:45:00 GMT\""), "{pointer}");
    assert_eq!(
        (net.queue(ALICE, Side::Caller), net.queue(BOB, Side::Callee)),
        (vec![Queued], vec![Queued])
    );

    net.wait(600);
    dave.hang_up();
    net.phone(BOB).expect(BYE).reply(200);
    net.wait(4);
    net.phone(ALICE).expect_nothing();
    net.wait(1);
    let invite = complete(&net, &accept_recall(&net, ALICE), BOB);
    assert_eq!(invite.uri().as_str(), format!("{};m=BS", sip(BOB)));
    assert_eq!(
        invite.all(Name::CallInfo),
        format!("<{}>;purpose=call-completion;m=BS", sip(ALICE))
    );
    net.run_out();
}

#[test]
fn a2_ccbs_suspend_and_resume() {
    let net = automatic(|_| {});
    let dave = wait_for_bob(&net);
    let (alice, carol) = net.connect(ALICE, CAROL);
    free_bob(&net, &dave);
    assert_eq!(
        (net.queue(ALICE, Side::Caller), net.queue(BOB, Side::Callee)),
        (vec![Suspended], vec![Suspended])
    );
    assert_eq!(net.attempt_now(LONDON, BOB), REACHED);

    net.wait(100);
    alice.hang_up();
    carol.expect(BYE).reply(200);
    assert_eq!(net.queue(BOB, Side::Callee), [Queued]);
    net.wait(5);
    complete(&net, &accept_recall(&net, ALICE), BOB);
    net.run_out();
}

/// Bob rings until Alice is asked.
fn asked_while_ringing(net: &Network) -> (Outgoing, Incoming, String) {
    let call = net.dial_with(ALICE, BOB, playable(1, "").and("Supported: 199"));
    let invite = net.phone(BOB).expect(INVITE);
    invite.reply(180);
    assert!(!call.expect(180).has(Name::CallInfo));
    net.wait(14);
    call.expect_nothing();
    net.wait(1);
    let tag = call.expect(183).recipient_tag().to_owned();
    net.hear(Prompt::CompletionNoReply);
    (call, invite, tag)
}

#[test]
fn a3_and_a4_ccnr_activation_and_call() {
    let net = asking(|_| {});
    let (call, ..) = asked_while_ringing(&net);
    net.press('5');
    net.phone(BOB).expect(CANCEL).reply(487);
    call.expect(199);
    net.hear(Prompt::CompletionAccepted);
    assert!(call.expect(480).has(Name::Date));

    // Being idle is not enough, and neither is a call that he does not take.
    assert_eq!(net.attempt_now(LONDON, BOB), REACHED);
    net.wait(600);
    net.phone(ALICE).expect_nothing();
    free_bob(&net, &net.connect(BOB, DAVE).1);
    assert_eq!(complete(&net, &accept_recall(&net, ALICE), BOB).uri().param("m"), Some("NR"));
    net.run_out();
}

#[test]
fn declining_ccnr_ends_the_announcement_with_199_and_the_phone_rings_on() {
    for presses in [true, false] {
        let net = asking(|_| {});
        let (call, invite, tag) = asked_while_ringing(&net);
        if presses {
            net.press('1')
        } else {
            net.wait(20)
        }
        assert_eq!(call.expect(199).recipient_tag(), tag);
        invite.reply(200);
        call.expect(200).ack().hang_up();
        net.run_out();
    }
}

#[test]
fn a_call_that_rings_on_after_ccnr_was_requested_revokes_it_when_answered() {
    let net = asking(|settings| settings.cancel_ringing = false);
    let (call, invite, _) = asked_while_ringing(&net);
    net.press('5');
    net.hear(Prompt::CompletionAccepted);
    call.expect(199);
    assert_eq!(net.queue(BOB, Side::Callee), [Queued]);

    invite.reply(200);
    let line = call.expect(200).ack();
    assert_eq!(net.queue(BOB, Side::Callee), []);
    line.hang_up();
    net.run_out();
}

#[test]
fn ccnl_waits_for_the_registration() {
    let net = asking(|_| {}).unregistered(BOB);
    let call = net.dial_with(ALICE, BOB, playable(1, ""));
    net.phone(BOB).expect(INVITE).reply(480);
    let progress = call.expect(183);
    assert_eq!(net.prompts(), [Prompt::CompletionUnavailable]);
    progress
        .line()
        .send(INFO, with("").body("application/dtmf-relay", b"Signal=5\r\nDuration=160"))
        .expect(200);
    net.hear(Prompt::CompletionAccepted);
    assert!(call.expect(480).all(Name::ContentType).contains("15:00:00 GMT"));

    net.wait(7200);
    net.phone(ALICE).expect_nothing();
    net.world().sim.scscf.unregistered.clear();
    net.register(BOB, 600, with(""));
    net.wait(5);
    assert_eq!(complete(&net, &accept_recall(&net, ALICE), BOB).uri().param("m"), Some("NL"));
    net.run_out();
}

#[test]
fn without_the_key_within_t1_or_without_media_the_caller_gets_the_failure() {
    let net = asking(|_| {});
    let call = net.dial_with(ALICE, BOB, playable(1, ""));
    net.phone(BOB).expect(INVITE).reply(486);
    call.expect(183);
    net.hear(Prompt::CompletionBusy);
    net.wait(19);
    call.expect_nothing();
    net.wait(1);
    assert!(!call.expect(486).has(Name::Date));

    assert!(!find_busy(&net, ALICE).has(Name::Date));
    net.run_out();
}

#[test]
fn a_caller_without_the_service_gets_the_offer_itself() {
    let net = automatic(|_| {}).with(CAROL, json!({"completion_no_reply": true}));
    let offer = find_busy(&net, CAROL).all(Name::CallInfo);
    assert!(offer.starts_with("<sip:192.0.2.1:5060;offer="), "{offer}");
    assert!(offer.ends_with(">;purpose=call-completion;m=BS"), "{offer}");
    net.run_out();
}

/// Alice's phone rings with our INVITE, after refusing a REFER if there is one.
fn rung_back(by: RecallBy) -> (Network, Incoming) {
    let net = automatic(|settings| settings.recall = by);
    free_bob(&net, &wait_for_bob(&net));
    if by == RecallBy::Refer {
        net.phone(ALICE).expect(REFER).reply(501);
    }
    let recall = net.phone(ALICE).expect(INVITE);
    (net, recall)
}

#[test]
fn third_party_control_joins_the_two_in_one_session_each() {
    for by in [RecallBy::Refer, RecallBy::ThirdPartyControl] {
        let (net, recall) = rung_back(by);
        assert_eq!(
            (recall.uri().param("m"), recall.from().uri.user, recall.body()),
            (Some("BS"), BOB, &b""[..])
        );
        assert_eq!(
            recall.all(Name::CallInfo),
            format!("<{}>;purpose=call-completion;m=BS", sip(ALICE))
        );
        recall.reply(180).reply_with(200, offer(40, &["sendrecv"]));
        let alice = recall.line();
        let parked = alice.expect(ACK);
        assert!(parked.body_text().contains("a=inactive"));

        let invite = net.phone(BOB).expect(INVITE);
        assert_eq!(
            (invite.uri().param("m"), invite.from().uri.user, invite.body_text()),
            (Some("BS"), ALICE, sdp(40, &["sendrecv"]))
        );
        invite.reply(180);
        net.wait(60);
        invite.reply_with(200, with("").sdp(&sdp(9, &["sendrecv"]).replace("4000", "5000")));
        let joined = alice.expect(INVITE);
        let origin = |sdp: String| sdp.lines().nth(1).unwrap().split(' ').nth(1).map(String::from);
        assert_eq!(
            (origin(joined.body_text()), version(joined.body())),
            (origin(parked.body_text()), Some(2))
        );
        assert!(
            joined.reply_with(200, offer(40, &["sendrecv"])).body_text().contains("m=audio 5000")
        );

        let hold = invite.line().send(INVITE, offer(10, &["sendonly"]));
        assert_eq!(
            version(alice.expect(INVITE).reply_with(200, offer(41, &["recvonly"])).body()),
            Some(3)
        );
        hold.expect(200).ack();
        alice.hang_up();
        invite.line().expect(BYE).reply(200);
        net.run_out();
    }
}

#[test]
fn under_third_party_control_either_side_may_give_up() {
    let (net, recall) = rung_back(RecallBy::ThirdPartyControl);
    recall.reply(200);
    net.phone(BOB).expect(INVITE).reply(603);
    assert_eq!(recall.line().expect(BYE).reply(200).all(Name::Reason), "SIP;cause=603");
    net.run_out();

    let (net, recall) = rung_back(RecallBy::ThirdPartyControl);
    recall.reply(200);
    net.phone(BOB).expect(INVITE).reply(180);
    recall.line().hang_up();
    net.phone(BOB).expect(CANCEL).reply(487);
    net.run_out();
}

#[test]
fn a_recall_that_is_refused_or_outlasts_t4_revokes_the_request() {
    let (net, recall) = rung_back(RecallBy::ThirdPartyControl);
    recall.reply(180);
    net.wait(19);
    assert_eq!(net.queue(BOB, Side::Callee), [Recalling]);
    net.wait(1);
    net.phone(ALICE).expect(CANCEL).reply(487);
    net.run_out();

    let (net, recall) = rung_back(RecallBy::ThirdPartyControl);
    recall.reply(180).reply(486);
    net.run_out();

    let net = automatic(|_| {});
    free_bob(&net, &wait_for_bob(&net));
    net.phone(ALICE).expect(REFER).reply(603);
    net.run_out();
}

#[test]
fn a_completion_call_that_finds_the_callee_busy_again_is_retained_if_both_sides_can() {
    for retention in [true, false] {
        let net = automatic(|settings| settings.retention = retention)
            .with(BOB, json!({"waiting": true}));
        free_bob(&net, &wait_for_bob(&net));
        let (_, dave) = net.connect(BOB, DAVE);
        accept_recall(&net, ALICE).expect(486);
        assert_eq!(
            [net.queue(ALICE, Side::Caller).len(), net.queue(BOB, Side::Callee).len()],
            [usize::from(retention); 2]
        );

        net.wait(30);
        free_bob(&net, &dave);
        retention.then(|| complete(&net, &accept_recall(&net, ALICE), BOB));
        net.run_out();
    }
}

#[test]
fn a_callee_who_rejects_the_completion_call_is_not_recalled_for_until_they_have_been_active() {
    let net = automatic(|_| {});
    free_bob(&net, &wait_for_bob(&net));
    let call = accept_recall(&net, ALICE);
    net.phone(BOB).expect(INVITE).reply(486);
    call.expect(486);
    net.wait(300);
    net.phone(ALICE).expect_nothing();

    free_bob(&net, &net.connect(DAVE, BOB).0);
    complete(&net, &accept_recall(&net, ALICE), BOB);
    net.run_out();
}

#[test]
fn callers_are_recalled_one_at_a_time_oldest_first() {
    let net = automatic(|_| {}).with(CAROL, completes());
    let dave = wait_for_bob(&net);
    find_busy(&net, CAROL);
    free_bob(&net, &dave);
    assert_eq!(net.queue(BOB, Side::Callee), [Recalling, Queued]);
    complete(&net, &accept_recall(&net, ALICE), BOB);
    net.phone(CAROL).expect_nothing();

    net.wait(5);
    complete(&net, &accept_recall(&net, CAROL), BOB);
    net.run_out();
}

#[test]
fn the_user_revokes_with_a_code_and_is_told_which_request_has_ended() {
    let net = automatic(|_| {});
    let dave = wait_for_bob(&net);
    let answer = revoke(&net, ALICE);
    assert!(
        answer
            .all(Name::ContentType)
            .ends_with(&format!("expiration=\"{}\"", answer.all(Name::Date)))
    );
    assert_eq!(net.queue(BOB, Side::Callee), []);

    let call = net.dial_with(ALICE, "tel:%2337%23;phone-context=+1", playable(1, ""));
    call.expect(183);
    net.hear(Prompt::CompletionCancelled);
    assert!(!call.expect(603).has(Name::Date));
    dave.hang_up();
    net.run_out();
}

#[test]
fn a_call_dialled_as_a_national_number_is_completed_to_the_global_one() {
    let net = automatic(|_| {});
    let call = net.dial(ALICE, "tel:2125550101;phone-context=+1");
    net.phone(BOB).expect(INVITE).reply(486);
    call.expect(486);
    net.wait(5);
    assert_eq!(
        net.phone(ALICE).expect(REFER).reply(202).all(Name::ReferTo),
        format!("<{};m=BS>", sip(BOB))
    );
    // Her phone drops the parameter, and sends no NOTIFY.
    assert_eq!(complete(&net, &net.dial(ALICE, BOB), BOB).uri().param("m"), Some("BS"));
    net.run_out();
}

#[test]
fn a_request_that_replaces_another_is_not_reported_as_cancelled() {
    let net = automatic(|_| {});
    let dave = wait_for_bob(&net);
    let video = net.dial_with(ALICE, BOB, offer(1, &["sendrecv", "sendrecv"]));
    net.phone(BOB).expect(INVITE).reply(486);
    assert!(video.expect(486).has(Name::Date));
    net.phone(ALICE).expect_nothing();
    free_bob(&net, &dave);
    complete(&net, &accept_recall(&net, ALICE), BOB);
    net.run_out();
}

#[test]
fn a_caller_may_hang_up_on_the_question_with_bye() {
    let net = asking(|_| {});
    let call = net.dial_with(ALICE, BOB, playable(1, ""));
    net.phone(BOB).expect(INVITE).reply(486);
    call.expect(183).line().hang_up();
    call.expect(487);
    net.run_out();
}
