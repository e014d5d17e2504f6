//! The phones' side.

use std::sync::Arc;

use super::*;
use crate::profile::{Lookup, Profile, Subscriber};

#[test]
fn a_phone_is_told_at_once_on_each_change_and_on_each_refresh() {
    let net = network(3);
    let asked = with("Event: message-summary;id=7\nExpires: 600000");
    let granted = net.phone(BOB).send(SUBSCRIBE, BOB, asked.clone()).expect(200);
    assert_eq!(granted.all(Name::Expires), "14400");
    let line = granted.line();
    let first = line.expect(NOTIFY);
    first.reply(200);
    assert_eq!(
        [Name::Event, Name::SubscriptionState, Name::ContentType].map(|name| first.all(name)),
        ["message-summary;id=7", "active;expires=14400", SUMMARY]
    );
    let account = sip(BOB);
    assert_eq!(
        first.body_text(),
        format!("Messages-Waiting: no\r\nMessage-Account: {account}\r\n")
    );

    net.wait(5);
    feed(&net, BOB, 2);
    assert_eq!(told(&line), 2);
    net.wait(5);
    feed(&net, BOB, 2);
    net.phone(BOB).expect_nothing();

    line.send(SUBSCRIBE, asked).expect(200);
    assert_eq!(told(&line), 2);
    net.wait(14400);
    expect_end(&line, "timeout");
    line.send(SUBSCRIBE, lasting(60)).expect(481);
    assert_eq!(net.decisions(), ["mwi allowed", "mwi indicated"]);
    assert_eq!(stored(&net).len(), 1, "only the summary stays");
    net.run_out();
}

#[test]
fn an_idle_subscription_wakes_nothing_until_it_lapses() {
    let net = network(1);
    let start = net.now();
    let (line, _) = subscribe(&net, BOB);
    net.wait(70);
    assert_eq!((net.world().sim.engines[0].deadline() - start).as_secs(), 3600);
    unsubscribe(&line);
    net.run_out();
}

#[test]
fn a_fetch_gets_the_summary_and_leaves_nothing() {
    let net = network(1);
    feed(&net, BOB, 4);
    let line = net.phone(BOB).send(SUBSCRIBE, BOB, lasting(0)).expect(200).line();
    assert_eq!(new_in(&expect_end(&line, "timeout")), 4);
    net.run_out();
}

#[test]
fn quick_changes_are_told_as_one_and_never_overtake_each_other() {
    let net = network(1);
    let (line, _) = subscribe(&net, BOB);
    (1..=3).for_each(|new| feed(&net, BOB, new));
    net.phone(BOB).expect_nothing();
    net.wait(1);
    let unanswered = line.expect(NOTIFY);
    feed(&net, BOB, 4);
    net.wait(5);
    net.phone(BOB).expect_nothing();
    assert_eq!([new_in(unanswered.reply(200)), told(&line)], [3, 4]);
    unsubscribe(&line);
    net.run_out();
}

#[test]
fn every_device_is_told_and_a_ninth_takes_the_place_of_the_stalest() {
    let net = network(1);
    let mut lines: Vec<_> = (0..8).map(|_| subscribe(&net, BOB).0).collect();
    lines[0].send(SUBSCRIBE, with(EVENT)).expect(200);
    told(&lines[0]);
    lines.push(net.phone(BOB).send(SUBSCRIBE, BOB, with(EVENT)).expect(200).line());
    told(&lines[8]);
    expect_end(&lines.remove(1), "rejected");

    net.wait(2);
    feed(&net, BOB, 1);
    let all: Vec<_> = (0..8).map(|_| net.phone(BOB).expect(NOTIFY)).collect();
    assert!(all.iter().all(|notify| new_in(notify.reply(200)) == 1));
    assert!(lines.iter().all(|line| all.iter().any(|notify| line.carries(notify))));
    lines.iter().for_each(unsubscribe);
    net.run_out();
}

#[test]
fn only_a_user_with_the_service_subscribes_and_only_to_their_own_account() {
    let net = network(1).with(ALICE, has_the_service()).with_lookup(DAVE, Lookup::Unavailable);
    for (user, account, extra, status, why) in [
        (CAROL, CAROL, "", 403, "not authorised"),
        (ALICE, BOB, "", 403, "not the subscriber's"),
        (ALICE, BOB, &format!("From: <{}>", sip(BOB))[..], 403, "not the subscriber's"),
        (DAVE, DAVE, "", 480, "unavailable"),
        (BOB, BOB, "Accept: text/plain", 406, ""),
        (BOB, BOB, &format!("Contact: <sip:{}@192.0.2.3>", "a".repeat(2048)), 400, ""),
    ] {
        let refusal =
            net.phone(user).send(SUBSCRIBE, account, with(EVENT).and(extra)).expect(status);
        assert!(refusal.all(Name::Warning).contains(why));
    }
    let peer = Peer::new(&net);
    let claim = format!("{EVENT}\nFrom: <{}>;tag=1\nContact: <sip:{PEER}>", sip(BOB));
    peer.request("SUBSCRIBE", &sip(BOB), &claim, b"");
    peer.expect("SIP/2.0 403");
    assert!(stored(&net).is_empty());
    net.run_out();
}

#[test]
fn a_users_identities_share_one_mailbox() {
    const ALIAS: &str = "sip:bob@ims.example.net";
    let net = network(2);
    net.register(BOB, 600, with(&format!("P-Associated-URI: <{}>, <{ALIAS}>", sip(BOB))));
    let line = net.phone(BOB).send(SUBSCRIBE, ALIAS, with(EVENT)).expect(200).line();
    assert!(line.expect(NOTIFY).reply(200).body_text().contains(&format!("Account: {ALIAS}\r\n")));
    for (new, identity) in [(1, BOB), (2, ALIAS)] {
        net.wait(2);
        feed(&net, identity, new);
        assert_eq!(told(&line), new);
    }

    // The alias is taken away.
    net.register(BOB, 600, with(&format!("P-Associated-URI: <{}>", sip(BOB))));
    line.send(SUBSCRIBE, with(EVENT)).expect(481);
    expect_end(&line, "rejected");
    net.run_out();
}

#[test]
fn withdrawal_ends_the_subscriptions_and_erases_the_summary_but_an_outage_does_not() {
    let net = network(1);
    feed(&net, BOB, 1);
    let (line, _) = subscribe(&net, BOB);
    let changed = || mwi::Input::Changed(vec![net.identity(BOB)]);

    net.clone().with_lookup(BOB, Lookup::Unavailable);
    tell(&net, changed());
    line.send(SUBSCRIBE, with(EVENT)).expect(200);
    assert_eq!(told(&line), 1);

    net.clone().with(BOB, json!({}));
    tell(&net, changed());
    assert!(expect_end(&line, "rejected").body().is_empty());
    assert!(stored(&net).is_empty());
    assert_eq!(net.decisions().last().unwrap(), "mwi ended");
    net.run_out();
}

#[test]
fn requests_wait_for_the_hss_and_keep_their_order() {
    let net = network(1).with_lookup(BOB, Lookup::Pending);
    let asked = net.phone(BOB).send(SUBSCRIBE, BOB, with(EVENT));
    asked.expect_nothing();
    let order = |new| {
        let summary = mwi::Summary::read(waiting(new).as_bytes()).ok();
        tell(&net, mwi::Input::Order(net.identity(BOB), summary, mwi::Reply(Box::new(drop))));
    };
    order(1);
    // The cache has the profile before the engine is told.
    net.clone().with(BOB, has_the_service());
    order(2);
    let profile = Profile::from_json(&has_the_service(), &net.settings.plan).map(Arc::new).ok();
    let lookup = Lookup::Known(Subscriber { profile, ..Subscriber::default() });
    net.input(Input::Fetched { identity: net.identity(BOB), lookup });

    let line = asked.expect(200).line();
    assert_eq!(told(&line), 2);
    unsubscribe(&line);
    net.run_out();
}

#[test]
fn a_phone_out_of_reach_is_tried_again_and_one_that_has_forgotten_is_not() {
    let net = network(1);
    let (line, _) = subscribe(&net, BOB);
    feed(&net, BOB, 1);
    for pause in [1, 60, 120] {
        net.phone(BOB).expect_nothing();
        net.wait(pause);
        line.expect(NOTIFY).reply(504);
    }
    net.wait(241);
    assert_eq!(told(&line), 1);

    feed(&net, BOB, 0);
    net.wait(1);
    line.expect(NOTIFY).reply(481);
    line.send(SUBSCRIBE, with(EVENT)).expect(481);
    net.run_out();
}

#[test]
fn barring_forwarding_and_privacy_leave_a_subscription_alone() {
    let all = json!({"rules": [{}]});
    let others =
        json!({"incoming_barring": all, "outgoing_barring": all, "oir": {"mode": "permanent"}});
    let net = network(1).with(BOB, merged(merged(has_the_service(), others), forwards(&[], CAROL)));
    let line =
        net.phone(BOB).send(SUBSCRIBE, BOB, with(EVENT).and("Privacy: id")).expect(200).line();
    told(&line);
    net.wait(1);

    let about_a_message = format!("{}\r\nFrom: <{}>\r\n", waiting(1), sip(ALICE));
    feed_with(&net, "NOTIFY", BOB, "", &about_a_message);

    let notify = line.expect(NOTIFY);
    assert_eq!(new_in(notify.reply(200)), 1);
    assert!(!notify.text().contains(ALICE) && net.seen_by(CAROL).is_empty());
    unsubscribe(&line);
    net.run_out();
}

#[test]
fn the_operator_can_have_everything_passed_on() {
    let net = Network::configured(|it| it.message_waiting.subscriptions = mwi::Subscriptions::Pass);
    for method in [SUBSCRIBE, NOTIFY, PUBLISH] {
        assert_eq!(net.attempt_with(method, BOB, CAROL, with(EVENT)), REACHED);
    }
}

#[test]
fn the_numbers_of_several_profiles_share_a_mailbox_until_one_is_given_away() {
    use super::super::multiple_profiles::{WORK, two_profiles};
    let profile = two_profiles(&[], has_the_service(), json!({}));
    let net = network(1).with(ALICE, profile.clone()).with(WORK, profile);
    let line = net.phone(ALICE).send(SUBSCRIBE, WORK, with(EVENT)).expect(200).line();
    told(&line);
    net.wait(1);
    feed(&net, WORK, 1);
    assert_eq!(told(&line), 1);

    net.clone().with(ALICE, has_the_service()).with(WORK, has_the_service());
    tell(&net, mwi::Input::Changed(vec![net.identity(WORK)]));

    expect_end(&line, "rejected");
    assert_eq!(subscribe(&net, WORK).1, 0);
}
