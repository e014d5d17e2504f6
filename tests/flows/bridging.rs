//! A plain call through the B2BUA: what is each leg's own, and what is carried over.

use super::support::*;
use crate::call::Cause;
use crate::engine::{CallOutcome, Output, Report, Role};
use crate::services::malicious::LastCall;

#[test]
fn a_call_rings_is_answered_and_is_hung_up() {
    let net = Network::new();
    let call = net.dial(ALICE, BOB);

    let invite = net.phone(BOB).expect(INVITE);
    invite.reply(180);
    let ringing = call.expect(180);
    invite.reply(200);
    let answer = call.expect(200);
    assert_eq!(answer.recipient_tag(), ringing.recipient_tag());

    let line = answer.ack();
    net.phone(BOB).expect(ACK);
    line.send(BYE, with("Reason: SIP;cause=200;text=\"User Triggered\"")).expect(200);
    let bye = invite.line().expect(BYE);
    assert_eq!(bye.all(Name::Reason), "SIP;cause=200;text=\"User Triggered\"");
    bye.reply(200);
    net.run_out();
}

#[test]
fn the_callee_hangs_up() {
    let net = Network::new();
    let (alice, bob) = net.connect(ALICE, BOB);
    bob.hang_up();
    alice.expect(BYE).reply(200);
    assert!(net.records().iter().all(|record| record.ended_by == Cause::Callee));
    net.run_out();
}

#[test]
fn each_leg_has_its_own_identifiers_and_the_rest_is_carried_over_byte_for_byte() {
    let net = Network::new().serving_only(BOB);
    let lines = "x-WeIrD:  a  ,b;c=\"d\\\"e\"\nP-Access-Network-Info :3GPP-E-UTRAN-FDD\nX-Folded: one\n two\ns: Zoë\nAccept-Contact: *;audio";
    let body: Vec<u8> = (0..=255).collect();
    let contact = "Contact: <sip:192.0.2.3:10000>;+g.3gpp.mid-call;expires=9;video";
    let call = net.dial_with(ALICE, BOB, with(lines).and(contact).body("application/isup", &body));

    let invite = net.phone(BOB).expect(INVITE);
    assert!(invite.text().contains(&lines.replace('\n', "\r\n")));
    assert_eq!(invite.body(), body);
    assert_eq!(invite.uri().as_str(), sip(BOB));
    assert_eq!((invite.from().uri.as_str(), invite.to().uri.as_str()), (&*sip(ALICE), &*sip(BOB)));
    assert_eq!(invite.all(Name::Contact), "<sip:192.0.2.1:5060>;+g.3gpp.mid-call;video");
    assert_eq!((invite.values(Name::Via).count(), invite.max_forwards()), (1, 69));

    invite.reply_with(486, with("X-Why: lunch\nRetry-After: 60"));
    let busy = call.expect(486);
    assert!(busy.text().contains("X-Why: lunch\r\nRetry-After: 60\r\n"));
    assert_ne!(busy.call_id(), invite.call_id());
    assert_ne!(busy.sender_tag(), invite.sender_tag());
    net.run_out();
}

#[test]
fn the_callers_cancel_reaches_the_callee_with_its_reason() {
    let net = Network::new();
    let call = net.dial(ALICE, BOB);
    net.phone(BOB).expect(INVITE).reply(180);
    call.expect(180);

    call.cancel("Q.850;cause=16");
    call.expect(487);
    let cancel = net.phone(BOB).expect(CANCEL);
    assert_eq!(cancel.all(Name::Reason), "Q.850;cause=16");
    cancel.reply(487);
    assert!(net.records().iter().all(|record| record.outcome == CallOutcome::Cancelled));
    net.run_out();
}

#[test]
fn a_503_from_the_next_hop_becomes_500_so_that_we_are_not_taken_out_of_service() {
    let net = Network::new().serving_only(BOB);
    let call = net.dial(ALICE, BOB);
    net.phone(BOB).expect(INVITE).reply_with(503, with("Retry-After: 600"));
    assert!(!call.expect(500).has(Name::RetryAfter));
    net.run_out();
}

#[test]
fn an_invite_without_an_offer_gets_it_in_the_200_and_answers_in_the_ack() {
    let net = Network::new();
    let call = net.dial_with(ALICE, BOB, with(""));
    let invite = net.phone(BOB).expect(INVITE);
    assert!(invite.body().is_empty());
    invite.reply_with(200, offer(5, &["sendrecv"]));

    let answer = call.expect(200);
    assert_eq!(answer.body_text(), sdp(5, &["sendrecv"]));
    let line = answer.ack_with(offer(6, &["sendrecv"]));
    assert_eq!(net.phone(BOB).expect(ACK).body_text(), sdp(6, &["sendrecv"]));
    line.hang_up();
    net.run_out();
}

#[test]
fn a_phone_that_rings_for_ever_is_cancelled_at_the_ring_limit() {
    let net = Network::new().serving_only(BOB);
    let call = net.dial(ALICE, BOB);
    net.phone(BOB).expect(INVITE).reply(180);
    call.expect(180);
    net.wait(239);
    call.expect_nothing();

    net.wait(1);
    call.expect(408);
    net.phone(BOB).expect(CANCEL).reply(487);
    net.run_out();
}

#[test]
fn a_call_ends_at_the_length_limit() {
    let net =
        Network::configured(|settings| settings.calls.session_expires = std::time::Duration::ZERO)
            .serving_only(BOB);
    let (alice, bob) = net.connect(ALICE, BOB);
    net.wait(12 * 3600 - 1);
    net.phone(ALICE).expect_nothing();

    net.wait(1);
    assert!(alice.expect(BYE).reply(200).all(Name::Reason).contains("length limit"));
    bob.expect(BYE).reply(200);
    assert_eq!(net.records()[0].ended_by, Cause::LengthLimit);
    net.run_out();
}

#[test]
fn a_record_tells_who_called_whom_and_when() {
    let net = Network::new().serving_only(BOB);
    let call = net.dial_with(ALICE, BOB, audio().and("P-Charging-Vector: icid-value=\"abc 1\""));
    let invite = net.phone(BOB).expect(INVITE);
    net.wait(3);
    invite.reply(200);
    let line = call.expect(200).ack();
    net.wait(60);
    line.hang_up();
    net.run_out();

    let records = net.records();
    let incoming = records.iter().find(|record| record.role == Role::Incoming).unwrap();
    let outgoing = records.iter().find(|record| record.role == Role::Outgoing).unwrap();
    assert_eq!(
        (&*incoming.icid, &*incoming.served_user, &*incoming.caller),
        ("abc 1", &*format!("tel:{BOB}"), &*sip(ALICE))
    );
    assert_eq!((&outgoing.call, &*outgoing.call_id), (&incoming.call_id, invite.call_id()));
    let answered = incoming.answered.unwrap();
    assert_eq!(
        (
            answered.duration_since(incoming.started).as_secs(),
            incoming.ended.duration_since(answered).as_secs()
        ),
        (3, 60)
    );
    let delays = net.outputs(|output| {
        if let Output::Report(Report::SetUp(delay)) = output { Some(delay.as_secs()) } else { None }
    });
    assert_eq!(delays, [3]);
}

/// Field case.
#[test]
fn a_call_that_passes_three_times_has_a_new_call_id_on_each_leg_and_is_no_loop() {
    for shards in [1, 3] {
        let net = Network::sharded(shards, |_| {}).with(BOB, forwards(&[], CAROL));
        let call = net.dial(ALICE, BOB);
        call.expect(181);
        net.phone(CAROL).expect(INVITE).reply(200);
        call.expect(200).ack().hang_up();
        net.run_out();

        let call_ids: std::collections::HashSet<_> =
            net.records().into_iter().map(|record| record.call_id).collect();
        assert_eq!((net.records().len(), call_ids.len()), (6, 4));
    }
}

#[test]
fn a_panic_ends_one_call_and_no_other() {
    use crate::engine::{Presence, Trouble};
    use crate::numbering::Identity;
    use crate::profile::Amount;
    use crate::services::Registration;
    use crate::services::charge::Account;
    use crate::services::completion::Queues;
    use std::sync::Arc;

    struct Faulty(Identity);
    impl Presence for Faulty {
        fn registration(&self, _: &Identity) -> Option<Arc<Registration>> {
            None
        }
        fn register(&self, _: Registration, _: crate::sip::Moment) -> bool {
            true
        }
        fn engage(&self, user: &Identity, _: u64) {
            assert_ne!(*user, self.0, "the fault that this test plants");
        }
        fn answer(&self, _: &Identity, _: u64, _: u64) {}
        fn talks_to(&self, _: &Identity, _: u64) -> bool {
            false
        }
        fn queues(&self, _: &Identity) -> Option<Arc<Queues>> {
            None
        }
        fn publish(&self, _: &Identity, _: Option<Arc<Queues>>) {}
        fn release(&self, _: &Identity, _: u64) {}
        fn swap_last_call(&self, _: &Identity, _: Option<LastCall>) -> Option<LastCall> {
            None
        }

        fn spent(&self, _: &Account) -> Amount {
            Amount::ZERO
        }
        fn spend(&self, _: &Account, _: Amount, _: Option<Amount>) -> bool {
            true
        }
        fn calls(&self, _: &Identity, _: &mut dyn FnMut(u64) -> bool) {}
    }
    let net = Network::new();
    let (shard, faulty) =
        (crate::engine::Shard { index: 0, count: 1 }, Arc::new(Faulty(net.identity(DAVE))));
    net.world().sim.engines[0] = crate::engine::Engine::new(
        Arc::new(net.settings.clone()),
        shard,
        0,
        net.profiles.clone(),
        faulty,
    );

    let (alice, bob) = net.connect(ALICE, BOB);
    net.dial(CAROL, DAVE).expect(500);
    assert_eq!(net.troubles(), [Trouble::Panic]);
    alice.hang_up();
    bob.expect(BYE).reply(200);
    net.wait(40);
    assert_eq!(net.load(), Default::default());
}

#[test]
fn a_conferences_uri_is_kept_and_we_stay_in_the_path() {
    let focus = |port: u16| format!("<sip:conf7@192.0.2.3:{port}>;isfocus");
    for focus_calls in [false, true] {
        let net = Network::new().serving_only(ALICE);
        let [ours, theirs] =
            [10_000, 10_001].map(|port| audio().and(&format!("Contact: {}", focus(port))));
        let call = net.dial_with(ALICE, BOB, if focus_calls { ours } else { audio() });
        let invite = net.phone(BOB).expect(INVITE);
        invite.reply_with(200, if focus_calls { audio() } else { theirs });
        let answer = call.expect(200);
        let (seen, port) = if focus_calls { (&*invite, 10_000) } else { (&*answer, 10_001) };
        assert_eq!(seen.all(Name::Contact), focus(port));

        let (alice, bob) = (answer.ack(), invite.line());
        let (participant, conference) = if focus_calls { (bob, alice) } else { (alice, bob) };
        participant.hang_up();
        conference.expect(BYE).reply(200);
        net.run_out();
    }
}
