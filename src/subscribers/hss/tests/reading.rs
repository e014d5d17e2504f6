use tokio::task::JoinSet;

use super::*;
use crate::sh::dictionary::PUSH_NOTIFICATION as PNR;
use crate::subscribers::Local;
use crate::subscribers::hss::Lab;

const BOBS_ALIAS: &str = "sip:bob@ims.test";

fn bob_is(state: &str) -> Users {
    let users = format!("others = 'refuse'\n[[user]]\nidentities = ['{BOB}', '{BOBS_ALIAS}']");
    Users::parse(&format!("{users}\nstate = '{state}'")).unwrap()
}

#[tokio::test]
async fn one_fetch_serves_all_its_calls_and_delays_no_other() {
    let (_hss, tap, server) = tapped("").await;
    server.add_rule(BOB, "one").await.unwrap();
    let reads = || tap.seen(|message| asks(message, UDR) && is_about(message, BOB)).len();
    let before = reads();
    tap.rule(|message| if is_about(message, BOB) { Action::Hold } else { Action::Pass });
    let call = |server: Server| async move { server.rules(BOB).await };
    let mut calls: JoinSet<_> = (0..50).map(|_| call(server.clone())).collect();
    eventually(async || server.metrics.cache_misses.get() == 50 && reads() > before).await;

    assert!(server.rules(CAROL).await.is_empty());
    assert!(calls.try_join_next().is_none());

    tap.pass_all();
    assert_eq!(calls.join_all().await, vec![["one"]; 50]);
    assert_eq!(reads(), before + 1);
}

#[tokio::test]
async fn absent_data_and_unknown_users_are_cached() {
    let hss = hss(Options { users: bob_is("registered"), ..Options::default() }).await;
    let server = Server::start("a", &[hss.address()], "").await;
    for user in [BOB, CAROL] {
        assert!(matches!(server.lookup(user), Lookup::Pending));
        assert!(server.call(user).await.unwrap().profile.is_none());
        assert!(matches!(server.lookup(user), Lookup::Known(_)));
    }
    assert!(matches!(server.add_rule(CAROL, "one").await, Err(Error::UnknownUser)));
}

#[tokio::test]
async fn a_full_cache_still_serves_every_call() {
    let (_hss, _tap, server) = tapped("cache_size = 2\nmax_in_flight = 3").await;
    let call = |(server, number): (Server, u32)| async move {
        let found = server.call(&format!("tel:+1555020{number}")).await;
        assert!(server.metrics.in_flight.get() <= 2 * 3);
        found.unwrap().registered
    };
    let calls: JoinSet<_> = (0..40).map(|number| call((server.clone(), number))).collect();
    assert_eq!(calls.join_all().await, [Some(true); 40]);
    server.call(BOB).await.unwrap();
    assert_eq!(server.metrics.cache_entries.get(), 2);
}

#[tokio::test]
async fn a_notification_alters_the_next_call_without_a_read() {
    let (hss, tap, server) = tapped("").await;
    let other = Server::start("b", &[hss.address()], "").await;
    other.add_rule(BOB, "one").await.unwrap();
    assert_eq!(server.rules(BOB).await, ["one"]);
    server.subscribed(3).await;
    let confirmed = || tap.seen(|message| message.command == PNR && !message.is_request()).len();

    other.add_rule(BOB, "two").await.unwrap();
    eventually(async || confirmed() == 1).await;
    assert_eq!(server.rules(BOB).await, ["one", "two"]);
    assert_eq!(tap.seen(|message| asks(message, UDR)).len(), 1);

    let bob = identity(BOB);
    let delete = other.subscribers.update(&bob, |documents, _| {
        documents.clear();
        Ok(())
    });
    delete.await.unwrap();
    eventually(async || confirmed() == 2).await;
    assert!(server.call(BOB).await.unwrap().profile.is_none());
}

#[tokio::test]
async fn a_new_extension_document_reaches_a_server_that_could_not_subscribe_to_it() {
    let (hss, _tap, server) = tapped("").await;
    let other = Server::start("b", &[hss.address()], "").await;
    other.add_rule(BOB, "one").await.unwrap();
    server.call(BOB).await;
    server.subscribed(3).await;

    let bar = |profile: &mut Json| profile["operator_barring"] = json!({"outgoing": "all"});
    let barred = other.edit(BOB, bar).await.unwrap().profile;

    assert!(barred.as_ref().unwrap().operator_barring.outgoing.is_some());
    eventually(async || server.call(BOB).await.unwrap().profile == barred).await;
}

#[tokio::test]
async fn aliases_share_a_change_and_the_user_state_is_notified() {
    let hss = hss(Options { users: bob_is("registered"), ..Options::default() }).await;
    let server = Server::start("a", &[hss.address()], "").await;
    let bob = server.call(BOB).await.unwrap();
    assert_eq!((&*bob.aliases.unwrap(), bob.registered), (&[identity(BOBS_ALIAS)][..], Some(true)));
    server.subscribed(2).await;

    server.add_rule(BOBS_ALIAS, "one").await.unwrap();
    assert_eq!(server.rules(BOB).await, ["one"]);

    hss.set_users(bob_is("not-registered"));
    eventually(async || server.call(BOB).await.unwrap().registered == Some(false)).await;
}

#[tokio::test]
async fn a_notification_may_name_another_alias_or_a_stranger() {
    let hss = hss(Options { users: bob_is("registered"), ..Options::default() }).await;
    let tap = Tap::start(hss.address()).await;
    let server = Server::start("a", &[tap.address], "").await;
    let other = Server::start("b", &[hss.address()], "").await;
    other.add_rule(BOB, "one").await.unwrap();
    server.call(BOB).await;
    server.subscribed(3).await;

    for (count, name, outcome) in
        [(1, BOBS_ALIAS, Outcome::SUCCESS), (2, CAROL, sh::NO_SUBSCRIPTION)]
    {
        tap.rule(move |message| {
            if asks(message, PNR) {
                message.avps.set(User::Public(name.into()).avp());
            }
            Action::Pass
        });
        other.add_rule(BOB, &format!("rule{count}")).await.unwrap();
        let answers = || tap.seen(|message| message.command == PNR && !message.is_request());
        eventually(async || answers().len() == count).await;
        assert_eq!(answers()[count - 1].outcome(), Some(outcome));
        assert_eq!(server.rules(BOB).await, ["one", "rule1"]);
    }
}

#[tokio::test]
async fn a_subscription_is_renewed_without_any_call() {
    let longest_subscription = Some(Duration::from_secs(4));
    let hss = hss(Options { longest_subscription, ..Options::default() }).await;
    let tap = Tap::start(hss.address()).await;
    let server = Server::start("a", &[tap.address], "").await;
    server.add_rule(BOB, "one").await.unwrap();
    server.call(BOB).await;

    eventually(async || tap.seen(|message| asks(message, SNR)).len() >= 2).await;
}

/// Field case.
#[tokio::test]
async fn an_unanswered_subscription_holds_no_call_and_leaves_a_short_cache_life() {
    let (hss, tap, server) =
        tapped("short_cache_life = '50ms'\nmax_in_flight = 1\ntimeout = '1h'").await;
    tap.rule(|message| if message.command == SNR { Action::Lose } else { Action::Pass });
    let other = Server::start("b", &[hss.address()], "").await;
    other.add_rule(BOB, "one").await.unwrap();
    eventually(async || server.rules(BOB).await == ["one"]).await;
    eventually(async || !tap.seen(|message| message.command == SNR).is_empty()).await;

    other.add_rule(BOB, "two").await.unwrap();

    eventually(async || server.rules(BOB).await == ["one", "two"]).await;
    assert_eq!(server.requests("SNR", "success"), 0);
}

#[tokio::test]
async fn a_registration_reads_the_subscriber_before_any_call() {
    let (hss, _tap, server) = tapped("").await;
    server.subscribers.refresh(&identity(BOB));
    eventually(async || matches!(server.lookup(BOB), Lookup::Known(_))).await;
    Server::start("b", &[hss.address()], "").await.add_rule(BOB, "one").await.unwrap();
    assert!(server.rules(BOB).await.is_empty(), "the creation of data is not notified");

    server.subscribers.refresh(&identity(BOB));

    assert_eq!(server.rules(BOB).await, ["one"]);
}

#[tokio::test]
async fn a_user_is_sought_under_each_form_of_the_number() {
    let (_hss, tap, server) = tapped("").await;
    let mut refused = Vec::new();
    tap.rule(move |message| {
        if matches!(User::of(&message.avps), Some(User::Public(_))) {
            refused.push(message.hop_by_hop);
        } else if refused.contains(&message.hop_by_hop) {
            // As FHoSS says it.
            set_result(message, Some(5030));
        }
        Action::Pass
    });
    server.add_rule(BOB, "one").await.unwrap();
    assert_eq!(server.rules(BOB).await, ["one"]);
    let names =
        tap.seen(|message| asks(message, UDR)).into_iter().filter_map(|read| User::of(&read.avps));
    let [sip, tel] = ["sip:+15550100@ims.test", BOB].map(|uri| User::Public(uri.into()));
    assert_eq!(names.take(3).collect::<Vec<_>>(), [sip, tel, User::Msisdn("15550100".into())]);
}

#[tokio::test]
async fn a_corrupt_profile_is_unavailable_and_never_overwritten() {
    for content in
        [json!({"text": "what?"}), json!({"markup": "<other/>"}), json!({"markup": "<open>"})]
    {
        let hss = hss_holding(7, content).await;
        let server = Server::start("a", &[hss.address()], "").await;
        assert!(server.call(BOB).await.is_none());
        assert!(matches!(server.lookup(BOB), Lookup::Unavailable));
        assert!(matches!(server.add_rule(BOB, "one").await, Err(Error::Corrupt(_))));
        assert_eq!(
            (server.metrics.corrupt_profiles.get(), server.requests("PUR", "success")),
            (1, 0)
        );
    }
}

#[tokio::test]
async fn with_an_hss_like_pyhss_the_profiles_stay_in_the_store() {
    let hss = hss(Options::default()).await;
    let tap = Tap::start(hss.address()).await;
    tap.rule(|message| {
        let fixed = "<Sh-Data><PublicIdentifiers><IMSPublicIdentity>sip:bob@ims.test\
            </IMSPublicIdentity></PublicIdentifiers><Unheard-Of/></Sh-Data>";
        if message.command == UDR && !message.is_request() {
            message.avps.set(sh::USER_DATA.octets(fixed));
        }
        if matches!(message.command, SNR | PUR) { Action::Lose } else { Action::Pass }
    });
    let directory = tempfile::tempdir().unwrap();
    let store = crate::store::Settings { path: directory.path().into(), ..Default::default() };
    let settings = Server::settings("a", &[tap.address], "profiles = 'store'");
    let metrics = Metrics::new(&Registry::new()).unwrap();
    let hss_part = InHss::start(&settings, plan(), metrics.clone()).await;
    let lab = Lab { store: Arc::new(Local::open(&store, &plan()).unwrap()), hss: hss_part };
    let server = Server { subscribers: Subscribers::new(Arc::new(lab), plan()), metrics };

    server.add_rule(BOB, "one").await.unwrap();
    server.add_rule(CAROL, "two").await.unwrap();
    assert_eq!(server.rules(BOB).await, ["one"]);
    assert_eq!(*server.call(BOB).await.unwrap().aliases.unwrap(), [identity(BOBS_ALIAS)]);
    assert!(tap.seen(|message| message.avps.get(sh::SERVICE_INDICATION).is_some()).is_empty());

    drop(tap);
    assert_eq!(server.rules(CAROL).await, ["two"]);
    assert_eq!(server.subscribers.outage(), None);
}
