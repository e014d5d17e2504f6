//! What survives when the server is killed.

use std::time::Duration;

use super::*;
use crate::engine::Trouble;

pub(super) fn restart(net: &mut Network, seconds: u64) {
    net.restart(Duration::from_secs(seconds));
    stored(net).into_iter().for_each(|value| tell(net, mwi::Input::Restore(value)));
}

#[test]
fn a_subscription_goes_on_in_its_dialog_and_is_told_what_it_may_have_missed() {
    let mut net = network(1);
    let (line, _) = subscribe(&net, BOB);
    let mut cseq = 0;
    for round in 0..3 {
        // More NOTIFYs than any fixed gap in the CSeq would cover.
        for new in 1..=150 {
            net.wait(1);
            feed(&net, BOB, new);
            cseq = line.expect(NOTIFY).reply(200).cseq();
        }
        feed(&net, BOB, 500 + round);
        restart(&mut net, 0);
        let notify = line.expect(NOTIFY);
        assert_eq!(new_in(notify.reply(200)), 500 + round);
        assert!(notify.cseq() > cseq);
    }
    unsubscribe(&line);
    net.run_out();
}

#[test]
fn what_ran_out_while_the_server_was_away_is_gone() {
    let mut net = network(1);
    let brief = net.phone(BOB).send(SUBSCRIBE, BOB, lasting(60)).expect(200).line();
    told(&brief);
    let (line, _) = subscribe(&net, BOB);
    feed_with(&net, "PUBLISH", BOB, "Expires: 60", &waiting(1));

    restart(&mut net, 100);

    told(&line);
    net.wait(1);
    assert_eq!(told(&line), 0);
    brief.send(SUBSCRIBE, with(EVENT)).expect(481);
    unsubscribe(&line);
    assert!(stored(&net).is_empty());
    net.run_out();
}

#[test]
fn the_first_stored_format_stays_readable() {
    let net = network(1);
    net.wait(100);
    let peer = Peer::new(&net);
    for value in include_str!("format-1.jsonl").lines() {
        tell(&net, mwi::Input::Restore(value.into()));
    }
    net.pass(MOMENT);

    let notify = peer.expect("NOTIFY sip:bob@192.0.2.3:5060");
    peer.reply(&notify, 200, "");
    assert_eq!(
        [Name::CallId, Name::Event, Name::SubscriptionState].map(|name| notify.all(name)),
        ["stored", "message-summary;id=7", "active;expires=2900"]
    );
    let counts = "Voice-Message: 3/1 (1/0)\r\nFax-Message: 0/2 (0/0)\r\n";
    assert!(notify.body_text().ends_with(&format!("sip:bob@ims.example.net\r\n{counts}")));
    // No registration has told of this alias since the restart.
    let condition = "SIP-If-Match: 00000000000000ff";
    assert_eq!(feed_with(&net, "PUBLISH", "sip:bob@ims.example.net", condition, "").status(), 200);
}

#[test]
fn a_newer_or_damaged_value_is_reported_and_left_alone() {
    let net = network(1);
    let known = include_str!("format-1.jsonl").lines().next().unwrap();
    let unreadable = [(":1,", ":2,"), ("\"asserted\":1", "\"asserted\":3"), ("}}}", "")]
        .map(|(old, new)| known.replacen(old, new, 1));
    unreadable.into_iter().for_each(|value| tell(&net, mwi::Input::Restore(value.into())));
    assert_eq!(net.troubles(), [Trouble::Restore; 3]);
    assert!(saves(&net).is_empty());
    net.run_out();
}

#[test]
fn many_notifications_leave_in_batches() {
    let net = network(1);
    net.wait(100);
    let (subscription, summary) = include_str!("format-1.jsonl").split_once('\n').unwrap();
    let copies = (100..350).map(|id| subscription.replace(":10,", &format!(":{id},")));
    let peer = Peer::new(&net);
    for value in copies.chain([summary.into()]) {
        tell(&net, mwi::Input::Restore(value.into()));
    }
    net.pass(MOMENT);

    let times: Vec<_> = peer.packets().into_iter().map(|(at, _)| at).collect();
    let batches: Vec<_> = times.chunk_by(|one, next| one == next).map(<[_]>::len).collect();
    assert_eq!(batches, [100, 100, 50]);
}
