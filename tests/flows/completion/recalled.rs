//! What a caller hears who has been called back, until the callee answers or the call fails.

use super::*;
use crate::engine::Output;
use crate::media::{self, Command, Prompt};
use crate::services::completion::RecallBy;
use crate::sip::sdp::version;
use Standing::*;

/// Alice asks for CCBS with the key, and Bob becomes free.
fn about_to_recall(by: RecallBy, retention: bool) -> Network {
    let net = asking(|settings| (settings.recall, settings.retention) = (by, retention));
    let call = net.dial_with(ALICE, BOB, playable(1, ""));
    net.phone(BOB).expect(INVITE).reply(486);
    call.expect(183);
    net.press('5');
    net.hear(Prompt::CompletionAccepted);
    call.expect(486);
    net.wait(5);
    net
}

/// Alice has answered our INVITE. Returns her line, and the INVITE at Bob's phone.
fn answered(retention: bool) -> (Network, Line, Incoming) {
    let net = about_to_recall(RecallBy::ThirdPartyControl, retention);
    let alice = net.phone(ALICE).expect(INVITE).reply_with(200, playable(40, "")).line();
    let answer = alice.expect(ACK).body_text();
    assert!(answer.contains("c=IN IP4 127.0.0.1") && answer.contains("a=sendrecv"), "{answer}");
    let invite = net.phone(BOB).expect(INVITE);
    (net, alice, invite)
}

fn last_command(net: &Network) -> Command {
    net.pass(MOMENT);
    let command = |output: &_| if let Output::Media(it) = output { Some(it.clone()) } else { None };
    net.outputs(command).pop().unwrap()
}

#[test]
fn the_caller_hears_what_this_call_is_and_then_ringing_until_the_callee_answers() {
    for rings_first in [true, false] {
        let (net, alice, invite) = answered(true);
        rings_first.then(|| invite.reply(180));
        net.hear(Prompt::CompletionConnecting);
        assert_eq!(net.prompts().contains(&Prompt::Ringing), rings_first);
        invite.reply(180).reply(183);
        let tone = last_command(&net);
        assert!(matches!(tone, Command::Play { prompt: Prompt::Ringing, repeat: true, .. }));
        assert_eq!(net.prompts().iter().filter(|prompt| **prompt == Prompt::Ringing).count(), 1);

        invite.reply_with(200, playable(9, ""));
        let joined = alice.expect(INVITE);
        joined.reply_with(200, playable(40, ""));
        assert!(joined.body_text().contains("m=audio 4000") && version(joined.body()) == Some(2));
        assert!(matches!(last_command(&net), Command::Close { .. }));
        alice.hang_up();
        net.run_out();
    }
}

#[test]
fn a_failure_is_spoken_and_then_given_in_reason() {
    let (net, alice, invite) = answered(true);
    invite.reply_with(503, with("Reason: Q.850;cause=34"));
    net.phone(ALICE).expect_nothing();
    net.hear(Prompt::CompletionFailed);
    let bye = alice.expect(BYE);
    assert!(bye.reply(200).all(Name::Reason).starts_with("SIP;cause=50"));
    assert!(bye.all(Name::Reason).ends_with(", Q.850;cause=34"));
    net.run_out();
}

#[test]
fn a_caller_whose_request_is_retained_is_told_that_it_stands() {
    let (net, alice, invite) = answered(true);
    invite.reply(486);
    assert_eq!(net.queue(ALICE, Side::Caller), [Queued]);
    net.hear(Prompt::CompletionBusyAgain);
    net.hear(Prompt::CompletionAccepted);
    assert_eq!(alice.expect(BYE).reply(200).all(Name::Reason), "SIP;cause=486");
    revoke(&net, ALICE);
    net.run_out();
}

#[test]
fn without_retention_a_failed_completion_call_is_offered_completion_again() {
    let (net, alice, invite) = answered(false);
    invite.reply(486);
    net.hear(Prompt::CompletionBusy);
    assert_eq!(net.queue(ALICE, Side::Caller), []);
    alice.send(INFO, with("").body("application/dtmf-relay", b"Signal=5")).expect(200);
    net.hear(Prompt::CompletionAccepted);
    alice.expect(BYE).reply(200);
    assert_eq!(net.queue(BOB, Side::Callee), [Queued]);
    revoke(&net, ALICE);
    net.run_out();

    let net = about_to_recall(RecallBy::Refer, false);
    net.phone(ALICE).expect(REFER).reply(202);
    let call = net.dial_with(ALICE, BOB, playable(1, ""));
    net.phone(BOB).expect(INVITE).reply(486);
    call.expect(183);
    net.hear(Prompt::CompletionBusy);
    net.press('5');
    net.hear(Prompt::CompletionAccepted);
    assert!(call.expect(486).all(Name::ContentType).contains("12:45:05 GMT"));
    revoke(&net, ALICE);
    net.run_out();
}

#[test]
fn the_call_goes_on_without_its_stream_and_the_caller_may_hang_up_on_a_prompt() {
    let (net, alice, invite) = answered(true);
    net.media_event(|id| media::Event::Failed { id });
    invite.reply(180).reply(603);
    alice.expect(BYE).reply(200);
    assert_eq!(net.prompts().last(), Some(&Prompt::CompletionConnecting));
    net.run_out();

    let (net, alice, invite) = answered(true);
    invite.reply(603);
    assert_eq!(net.prompts().last(), Some(&Prompt::CompletionFailed));
    alice.hang_up();
    net.run_out();
}
