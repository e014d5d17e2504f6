//! The conference event package.

use super::*;
use crate::flows::identity::names;

fn subscribe(lines: &str) -> Extra {
    with("Event: conference").and(lines)
}

#[test]
fn a_subscription_in_the_dialog_follows_who_comes_and_goes() {
    let it = Conference::new();
    let granted = it.alice.send(SUBSCRIBE, subscribe("")).expect(200);
    assert_eq!((granted.all(Name::Expires), contact(&granted)), ("3600".into(), it.uri.clone()));
    let first = it.alice.expect(NOTIFY);
    assert_eq!(users(first.reply(200)), [format!("{ALICE} connected")]);
    assert!(
        first.body_text().contains(&format!("entity=\"{}\" state=\"full\" version=\"1\"", it.uri))
    );

    let carol = it.dial_in(CAROL, g711());
    assert_eq!(it.news(ALICE)[1], format!("{CAROL} connected"));
    carol.hang_up();
    assert_eq!(it.news(ALICE)[1], format!("{CAROL} disconnected departed"));
    it.dial_in(CAROL, g711());
    it.dial_in(CAROL, g711());
    assert_eq!(it.news(ALICE), [ALICE, CAROL, CAROL].map(|number| format!("{number} connected")));

    it.alice.send(SUBSCRIBE, subscribe("Expires: 0")).expect(200);
    let last = it.alice.expect(NOTIFY);
    assert_eq!(last.reply(200).all(Name::SubscriptionState), "terminated;reason=timeout");
    assert_eq!(last.body_text().matches("<user ").count(), 2);
    it.dial_in(DAVE, g711());
    it.net.wait(2);
    it.end(&[]);
}

#[test]
fn an_invited_participant_subscribes_in_their_dialog_and_is_told_before_being_removed() {
    let it = Conference::new();
    let bob = it.invite(BOB);
    bob.send(SUBSCRIBE, with("Event: conference;id=7")).expect(200);
    assert_eq!(bob.expect(NOTIFY).reply(200).all(Name::Event), "conference;id=7");

    it.refer(refer_to(&sip(CAROL)));
    let invite = it.net.phone(CAROL).expect(INVITE);
    // Whether she is withheld is not known yet.
    assert_eq!(it.news(BOB)[2], "anonymous3 dialing-out");
    invite.reply(486);
    it.told(486);
    assert_eq!(it.news(BOB)[2], "anonymous3 disconnected busy");

    it.alice.send(REFER, refer_to(&format!("{};method=BYE", sip(BOB)))).expect(200);
    it.told(200);
    let last = bob.expect(NOTIFY);
    assert_eq!(
        (last.all(Name::SubscriptionState).as_str(), last.body()),
        ("terminated;reason=rejected", &b""[..])
    );
    last.reply(200);
    bob.expect(BYE).reply(200);
    it.end(&[]);
}

#[test]
fn withheld_participants_are_shown_to_nobody_but_themselves() {
    let withheld = json!({"oir": {"mode": "permanent"}, "tir": {"mode": "permanent"}});
    for sees_all in [false, true] {
        let net = network(|_| {}).with(ALICE, creator(json!({"tip": {"override": sees_all}})));
        let it = Conference::on(net.with(BOB, withheld.clone()).with(CAROL, withheld.clone()));
        it.invite(BOB);
        it.dial_in(CAROL, g711());
        it.dial_in(PSAP, g711().and("Privacy: id"));
        it.dial_in(DAVE, g711());

        let [alice, carol, dave] = [ALICE, CAROL, DAVE].map(|number| it.watch(number));
        let connected = |users: [&str; 5]| users.map(|user| format!("{user} connected"));
        // Alice has dialled Bob's number herself.
        assert_eq!(alice.1, connected([ALICE, BOB, "anonymous3", "anonymous4", DAVE]));
        assert_eq!(carol.1, connected([ALICE, "anonymous2", CAROL, "anonymous4", DAVE]));
        assert_eq!(dave.1, connected([ALICE, "anonymous2", "anonymous3", "anonymous4", DAVE]));
        assert!([BOB, CAROL, PSAP].iter().all(|number| !names(&it.net.seen_by(DAVE), number)));
        it.end(&[&alice.0, &carol.0, &dave.0]);
    }
}

#[test]
fn a_subscription_of_its_own_is_refreshed_lapses_and_ends_with_a_failed_notify() {
    let it = Conference::new();
    let (watch, _) = it.watch(ALICE);
    watch.send(INFO, with("")).expect(405);
    assert_eq!(
        watch.send(SUBSCRIBE, subscribe("Expires: 60")).expect(200).all(Name::Expires),
        "60"
    );
    assert!(watch.expect(NOTIFY).reply(200).body_text().contains("version=\"2\""));
    it.net.wait(60);
    assert_eq!(
        watch.expect(NOTIFY).reply(200).all(Name::SubscriptionState),
        "terminated;reason=timeout"
    );
    watch.send(SUBSCRIBE, subscribe("")).expect(481);

    let (watch, _) = it.watch(ALICE);
    watch.send(SUBSCRIBE, subscribe("")).expect(200);
    watch.expect(NOTIFY).reply(481);
    it.dial_in(BOB, g711());
    it.net.wait(2);
    it.end(&[]);
}

#[test]
fn strangers_other_packages_and_too_many_subscriptions_are_refused() {
    let it = Conference::new();
    let ask = |user, extra| it.net.phone(user).send(SUBSCRIBE, &it.uri, extra);
    ask(BOB, subscribe("")).expect(403);
    assert_eq!(
        ask(ALICE, with("Event: presence")).expect(489).all(Name::AllowEvents),
        "conference"
    );
    ask(ALICE, subscribe("Accept: text/plain")).expect(406);
    it.alice.send(SUBSCRIBE, with("Event: refer")).expect(403);
    let watches = [(); 4].map(|()| it.watch(ALICE).0);
    ask(ALICE, subscribe("")).expect(403);
    it.end(&watches.each_ref());
}
