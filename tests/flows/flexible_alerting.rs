//! Flexible alerting: Bob is the pilot, and Carol and Dave are the members.

use super::codes::dial_string;
use super::identity::{names, telltale};
use super::support::*;
use crate::engine::{CallOutcome, Now};
use crate::profile::{Documents, Form, Lookup, MAX_MEMBERS, Profile, ServiceBits};
use crate::sim::explain::{Question, explain};

pub const UNRESERVED: &str = "a=curr:qos local none\na=curr:qos remote none\n\
    a=des:qos mandatory local sendrecv\na=des:qos optional remote sendrecv\n";

pub fn pilot(options: Value) -> Value {
    json!({"flexible_alerting": {"pilot": merged(json!({"members": [CAROL, DAVE]}), options)}})
}

fn several_users() -> Value {
    pilot(json!({"group_type": "multiple-users"}))
}

fn member(groups: Value) -> Value {
    json!({"flexible_alerting": {"groups": groups}})
}

/// Alice's call, and the INVITEs of Carol and Dave.
#[track_caller]
fn ring(net: &Network) -> (Outgoing, Incoming, Incoming) {
    let call = net.dial(ALICE, BOB);
    (call, net.phone(CAROL).expect(INVITE), net.phone(DAVE).expect(INVITE))
}

/// Whom a call to the pilot rings.
fn rung(net: &Network, caller: &str) -> Vec<&'static str> {
    let call = net.dial(caller, BOB);
    net.pass(MOMENT);
    let is_rung = |user: &&str| {
        let phone = net.phone(user);
        let invite = std::iter::from_fn(|| phone.take()).find(|it| it.method() == INVITE);
        invite.inspect(|invite| _ = invite.reply(REACHED)).is_some()
    };
    let users = [BOB, CAROL, DAVE, LONDON].into_iter().filter(is_rung).collect();
    net.pass(MOMENT);
    assert!(std::iter::from_fn(|| call.take()).last().unwrap().status() >= 400);
    users
}

#[test]
fn all_members_ring_and_the_first_to_answer_has_the_call() {
    let net = Network::sharded(3, |_| {}).with(BOB, pilot(json!({})));
    let (call, carol, dave) = ring(&net);
    let history = format!("<{}>;index=1, <{}>;index=1.2;mp=1", sip(BOB), sip(DAVE));
    assert_eq!((dave.all(Name::HistoryInfo), dave.to().uri.user), (history, BOB));
    assert!(dave.all(Name::PAssertedIdentity).contains(ALICE));
    for invite in [&carol, &dave] {
        invite.reply(180);
        assert!(!call.expect(180).has(Name::CallInfo), "completion is offered");
    }
    dave.reply(200);
    let answer = call.expect(200);
    assert_eq!(answer.all(Name::PAssertedIdentity), format!("<{}>", sip(BOB)));
    let cancel = net.phone(CAROL).expect(CANCEL);
    assert!(cancel.reply(487).all(Name::Reason).contains("cause=200"));
    answer.ack().hang_up();
    dave.line().expect(BYE).reply(200);
    net.phone(BOB).expect_nothing();
    net.run_out();

    assert_eq!(net.decisions(), ["fa alerted"]);
    let legs = net.records().into_iter().filter(|it| it.served_user.contains(BOB) && it.leg > 0);
    let outcomes: Vec<_> = legs.map(|record| (record.target, record.outcome)).collect();
    assert_eq!(
        outcomes,
        [(sip(CAROL), CallOutcome::Cancelled), (sip(DAVE), CallOutcome::Answered)]
    );
}

#[test]
fn of_two_members_who_answer_at_once_the_second_gets_ack_and_bye() {
    let net = Network::new().serving_only(BOB).with(BOB, pilot(json!({})));
    let (call, carol, dave) = ring(&net);
    carol.reply(200);
    dave.reply(200);
    let alice = call.expect(200).ack();
    dave.line().expect(ACK);
    dave.line().expect(BYE).reply(200);
    call.expect_nothing();
    carol.line().expect(ACK);
    carol.line().hang_up();
    alice.expect(BYE).reply(200);
    net.run_out();
}

#[test]
fn a_single_users_group_is_busy_as_soon_as_one_member_is() {
    let net = Network::new().with(BOB, pilot(json!({})));
    let (call, carol, dave) = ring(&net);
    carol.reply(180);
    call.expect(180);
    dave.reply(486);
    assert!(!call.expect(486).has(Name::CallInfo));
    net.phone(CAROL).expect(CANCEL).reply(487);
    net.run_out();
    assert_eq!(net.decisions(), ["fa alerted", "fa busy"]);
}

#[test]
fn a_group_of_several_users_fails_only_with_its_last_member() {
    let rule = |when: &str, to: &str| json!({"id": when, "when": [when], "to": to});
    let rules = [rule("busy", LONDON), rule("no-answer", PARIS), rule("not-reachable", TORONTO)];
    let forwarding = json!({"diversion": {"rules": rules}});
    let cases: [(&[u16], &[u16], _, _); 7] = [
        (&[486], &[486], 486, Some(LONDON)),
        (&[600], &[480], 486, Some(LONDON)),
        (&[180, 603], &[503], 486, Some(LONDON)),
        (&[486], &[180, 480], 480, Some(PARIS)),
        (&[603], &[404], 480, Some(TORONTO)),
        (&[302], &[408], 480, Some(TORONTO)),
        (&[480], &[488], 488, None),
    ];
    for (first, second, status, target) in cases {
        for forwards in [false, true] {
            let more = if forwards { forwarding.clone() } else { json!({}) };
            let net = Network::new().with(BOB, merged(several_users(), more));
            let (call, carol, dave) = ring(&net);
            let told = || {
                net.pass(MOMENT);
                std::iter::from_fn(|| call.take()).map(|it| it.status()).find(|it| *it >= 200)
            };
            first.iter().for_each(|status| _ = carol.reply(*status));
            assert_eq!(told(), None);
            second.iter().for_each(|status| _ = dave.reply(*status));
            let target = target.filter(|_| forwards);
            target.iter().for_each(|target| _ = net.phone(target).expect(INVITE).reply(404));
            assert_eq!(told(), Some(target.map_or(status, |_| 404)), "{first:?} {second:?}");
            net.run_out();
        }
    }
}

#[test]
fn the_pilots_no_reply_timer_takes_the_call_from_all_members() {
    for retains in [false, true] {
        let mode = if retains { "retain" } else { "clear" };
        let options = json!({"diversion": {"operator": {"on_invocation": mode}}});
        let forwarding = merged(forwards(&["no-answer"], LONDON), options);
        let net = Network::new().with(BOB, merged(several_users(), forwarding));
        let (call, carol, dave) = ring(&net);
        carol.reply(180);
        net.wait(10);
        dave.reply(180);
        net.wait(10);
        let target = net.phone(LONDON).expect(INVITE);
        assert_eq!(target.uri().param("cause"), Some("408"));
        if retains {
            net.phone(CAROL).expect_nothing();
            carol.reply(486);
            net.phone(DAVE).expect_nothing();
        } else {
            net.phone(CAROL).expect(CANCEL).reply(487);
        }
        target.reply(180);
        net.phone(DAVE).expect(CANCEL).reply(487);
        target.reply(200);
        [180, 180, 181, 180].into_iter().for_each(|status| _ = call.expect(status));
        call.expect(200).ack().hang_up();
        net.run_out();
    }
}

#[test]
fn the_pilots_barring_and_forwarding_come_before_the_group() {
    let with_pilot = |more| Network::new().with(BOB, merged(pilot(json!({})), more));
    let net = with_pilot(json!({"incoming_barring": {"rules": [{}]}}));
    assert!(rung(&net, ALICE).is_empty());
    assert_eq!(rung(&with_pilot(forwards(&[], LONDON)), ALICE), [LONDON]);

    // A pilot has no phone to register, so that counts only once no member is accessible.
    let net = with_pilot(forwards(&["not-registered"], LONDON)).unregistered(BOB);
    let (call, carol, dave) = ring(&net);
    carol.reply(480);
    dave.reply(480);
    let target = net.phone(LONDON).expect(INVITE);
    assert_eq!(target.reply(486).uri().param("cause"), Some("404"));
    call.expect(181);
    call.expect(486);
    net.run_out();
}

#[test]
fn a_members_own_forwarding_does_not_take_the_call_but_their_barring_holds() {
    let net = Network::new()
        .with(BOB, pilot(json!({})))
        .with(CAROL, forwards(&[], LONDON))
        .with(DAVE, json!({"incoming_barring": {"rules": [{"when": [{"identity": [ALICE]}]}]}}));
    assert_eq!(rung(&net, ALICE), [CAROL]);
    assert_eq!(rung(&net, PARIS), [CAROL, DAVE]);

    // Naming a pilot whose member she is not gets nobody past Carol's forwarding.
    let forged = format!("History-Info: <{}>;index=1, <{}>;index=1.1;mp=1", sip(DAVE), sip(CAROL));
    net.dial_with(ALICE, CAROL, audio().and(&forged));
    net.phone(LONDON).expect(INVITE).reply(486);
    net.run_out();
}

#[test]
fn a_pilot_who_is_a_member_rings_once_and_groups_do_not_nest() {
    let cases = [json!({"is_member": true}), json!({"members": [CAROL, BOB, DAVE, CAROL]})];
    for options in cases {
        let net = Network::new()
            .with(BOB, pilot(options))
            .with(CAROL, pilot(json!({"members": [BOB, LONDON]})));
        assert_eq!(rung(&net, ALICE), [BOB, CAROL, DAVE]);
        assert_eq!(rung(&net, DAVE), [BOB, CAROL]);
        net.run_out();
    }
}

#[test]
fn a_pilot_in_a_call_is_one_busy_member() {
    for (group_type, others) in [("single-user", &[][..]), ("multiple-users", &[CAROL, DAVE])] {
        let options = json!({"is_member": true, "group_type": group_type});
        let net =
            Network::new().with(BOB, merged(pilot(options), json!({"waiting": {"active": false}})));
        let (bob, _) = net.connect(BOB, PARIS);
        assert_eq!(rung(&net, ALICE), others);
        assert!(net.decisions().contains(&"fa busy".into()));
        bob.hang_up();
        net.run_out();
    }
}

#[test]
fn without_authorisation_the_pilot_is_an_ordinary_number() {
    for provision in [json!({"authorised": false}), json!({"active": false})] {
        let profile = merged(pilot(json!({})), json!({"flexible_alerting": provision}));
        assert_eq!(rung(&Network::new().with(BOB, profile), ALICE), [BOB]);
    }
    let nobody = pilot(json!({"members": [{"identity": CAROL, "active": false}]}));
    let net = Network::new().with(BOB, nobody);
    net.dial(ALICE, BOB).expect(480);
    assert_eq!(net.decisions(), ["fa refused"]);
    net.run_out();
}

#[test]
fn a_call_rings_no_more_than_the_limit() {
    let members: Vec<_> = (0..40).map(|last| format!("+121255502{last:02}")).collect();
    let net = Network::new().serving_only(BOB).with(BOB, pilot(json!({"members": members})));
    let call = net.dial(ALICE, BOB);
    for member in &members[..MAX_MEMBERS] {
        net.phone(member).expect(INVITE).reply(180);
        call.expect(180);
    }
    net.phone(&members[MAX_MEMBERS]).expect_nothing();
    call.cancel("");
    call.expect(487);
    net.run_out();
}

/// The status and the text that Carol's code gets.
pub fn key(net: &Network, keys: &str) -> String {
    let call = net.dial(CAROL, &dial_string(keys));
    net.pass(MOMENT);
    let answer = call.take().unwrap();
    format!("{} {}", answer.status(), answer.all(Name::Warning).split('"').nth(1).unwrap())
}

#[test]
fn a_demand_member_switches_herself_in_the_default_group_or_in_one_that_she_names() {
    let groups = json!([{"pilot": BOB, "default": true}, {"pilot": PARIS}]);
    for form in [Form::Xml, Form::Binary(ServiceBits::default())] {
        let net = Network::new();
        net.world().sim.keeper = Some((Default::default(), form));
        let plan = &net.settings.plan;
        let mut documents = Documents::none(form);
        let demand = Profile::from_json(&pilot(json!({"membership": "demand"})), plan).unwrap();
        documents.write(&demand, plan).unwrap();
        let stored = documents.read(plan).unwrap().unwrap();
        let net = net.with_profile(BOB, stored).with(CAROL, member(groups.clone()));

        assert_eq!(key(&net, "#47#"), "603 Group ringing is off.");
        assert_eq!(rung(&net, ALICE), [DAVE]);
        assert_eq!(
            key(&net, &format!("*#47*{PARIS}#")),
            format!("603 Group ringing is on. {PARIS}")
        );
        assert_eq!(key(&net, "*47*2125550101#"), format!("603 Group ringing is on. {BOB}"));
        assert_eq!(rung(&net, ALICE), [CAROL, DAVE]);
        assert_eq!(key(&net, &format!("#47*{DAVE}#")), "400 No such group.");
        net.run_out();
    }
}

#[test]
fn a_permanent_member_cannot_switch_herself_off() {
    let net =
        Network::new().with(BOB, pilot(json!({}))).with(CAROL, member(json!([{"pilot": BOB}])));
    net.world().sim.keeper = Some((Default::default(), Form::Json));
    assert_eq!(key(&net, "#47#"), "403 Service is permanent.");
    assert_eq!(key(&Network::new(), "#47#"), "403 Service not provisioned.");

    let net = Network::new().with(BOB, pilot(json!({})));
    let net = net.with(CAROL, member(json!([{"pilot": BOB, "active": false}])));
    assert_eq!(rung(&net, ALICE), [CAROL, DAVE]);
}

#[test]
fn a_member_whose_profile_was_not_at_hand_is_turned_away_in_her_own_pass() {
    let net = Network::new().with(BOB, pilot(json!({"membership": "demand"})));
    let net = net.with_lookup(CAROL, Lookup::Pending);
    let call = net.dial(ALICE, BOB);
    let dave = net.phone(DAVE).expect(INVITE);

    let net = net.with(CAROL, member(json!([{"pilot": BOB, "active": false}])));
    let lookup = crate::engine::Directory::lookup(&*net.profiles, &net.identity(CAROL));
    net.input(crate::engine::Input::Fetched { identity: net.identity(CAROL), lookup });
    net.phone(CAROL).expect_nothing();
    dave.reply(200);
    call.expect(200).ack().hang_up();
    net.run_out();
    assert_eq!(net.decisions(), ["fa alerted", "fa refused"]);
}

#[test]
fn each_member_has_its_own_prack_and_preconditions() {
    let net = Network::new().with(BOB, several_users());
    let call =
        net.dial_with(ALICE, BOB, playable(1, UNRESERVED).and("Supported: 100rel, precondition"));
    let reserved = UNRESERVED.replacen("local none", "local sendrecv", 1);
    let invites = [CAROL, DAVE].map(|member| net.phone(member).expect(INVITE));
    let progress = invites.each_ref().map(|invite| {
        invite.reply_reliably(183, 7, playable(1, UNRESERVED).and("P-Early-Media: sendrecv"));
        call.expect(183)
    });
    assert_ne!(progress[0].recipient_tag(), progress[1].recipient_tag());
    for (invite, progress) in invites.iter().zip(&progress).rev() {
        assert_eq!(progress.all(Name::PEarlyMedia), "inactive");
        let prack = progress.prack(with(""));
        assert!(invite.line().expect(PRACK).reply(200).all(Name::RAck).starts_with("7 "));
        invite.pracked(7);
        prack.expect(200);
        let update = progress.line().send(UPDATE, playable(2, &reserved));
        invite.line().expect(UPDATE).reply_with(200, playable(2, &reserved));
        update.expect(200);
    }
    invites[1].reply_with(200, with(""));
    let answer = call.expect(200);
    assert_eq!(answer.recipient_tag(), progress[1].recipient_tag());
    answer.ack().hang_up();
    net.run_out();
}

#[test]
fn the_pilots_tir_hides_the_member_for_the_whole_call_and_a_withheld_caller_stays_so() {
    let net = Network::new()
        .with(ALICE, json!({"oir": {"mode": "permanent"}, "hold": true}))
        .with(BOB, merged(pilot(json!({})), json!({"tir": {"mode": "permanent"}})));
    let call = net.dial_with(ALICE, BOB, audio().and(&telltale(ALICE)).and("Supported: histinfo"));
    let carol = net.phone(CAROL).expect(INVITE);
    net.phone(DAVE).expect(INVITE).reply(480);
    carol.reply_with(200, audio().and(&telltale(CAROL)));
    let answer = call.expect(200);
    assert!(!answer.has(Name::PAssertedIdentity));
    let alice = answer.ack();
    carol.line().expect(ACK);
    carol.line().renegotiate(&alice, offer(2, &["sendonly"]).and(&telltale(CAROL)), audio());
    alice.hang_up();
    net.run_out();
    assert!(!names(&net.seen_by(ALICE), CAROL));
    assert!(!names(&net.seen_by(CAROL), ALICE) && !names(&net.seen_by(DAVE), ALICE));
}

#[test]
fn explain_shows_the_group() {
    let net = Network::new().with(BOB, pilot(json!({})));
    let question = Question { from: ALICE.into(), to: BOB.into(), ..Question::default() };
    let now = Now { moment: net.now(), wall: jiff::Timestamp::UNIX_EPOCH };
    let (profiles, presence) = (net.profiles.clone(), net.presence.clone());
    let told =
        explain(&question, &net.settings, Default::default(), profiles, presence, now).unwrap();
    assert!(told.text.contains("fa: alerted: 2 of the members"), "{}", told.text);
    assert_eq!((told.status, told.answered_by.as_deref()), (200, Some(CAROL)), "{}", told.text);
}
