//! Flows left to seeded chance: a lossy network, and random profiles with random calls.

use std::collections::HashMap;
use std::time::Duration;

use super::charge::{self, Payer};
use super::closed_groups::Membership;
use super::identity::{names, telltale};
use super::multiple_profiles::as_second_profile;
use super::support::*;
use crate::media::ToneModel;

#[test]
fn the_main_flows_survive_loss_duplication_and_reordering() {
    use {Behaviour::*, Manner::*};
    let barred = json!({"incoming_barring": {"rules": [{}]}});
    let flows = [
        (json!({}), Answers, Talks, 200, BOB),
        (json!({}), HangsUp, Holds, 200, BOB),
        (json!({}), AnswersAfterPrack, Holds, 200, BOB),
        (json!({}), Rejects(486), Talks, 486, BOB),
        (json!({}), Rings, CancelsAfter(Duration::from_secs(20)), 487, BOB),
        (forwards(&[], CAROL), Answers, Talks, 200, CAROL),
        (forwards(&["busy"], CAROL), Rejects(486), Talks, 200, CAROL),
        (forwards(&["no-answer"], CAROL), Rings, Holds, 200, CAROL),
        (forwards(&["not-reachable"], CAROL), Rejects(408), Talks, 200, CAROL),
        (json!({"diversion": true}), Deflects(CAROL), Talks, 200, CAROL),
        (barred, Answers, Talks, 603, ALICE),
    ];
    for seed in 0..12 {
        for (profile, bob, alice, status, last) in flows.clone() {
            println!("seed {seed}: {profile} {bob:?} {alice:?}");
            let net = Network::sharded(2, |_| {}).lossy(seed).with(BOB, profile);
            let mut robots = Robots::new(&net);
            robots.phone(ALICE, Answers, "");
            robots.phone(BOB, bob, "");
            robots.phone(CAROL, AnswersAfterPrack, "");
            robots.dial(ALICE, BOB, alice, "");
            assert_eq!(robots.finish(), [status]);
            assert_eq!(net.seen_by(CAROL).is_empty(), last != CAROL);
            assert!(!net.seen_by(last).is_empty());
            // A re-INVITE that crosses the callee's BYE rightly finds no dialog.
            if bob != HangsUp {
                assert!(
                    net.records()
                        .iter()
                        .all(|record| record.ended_by != crate::call::Cause::PeerLost)
                );
            }
        }
    }
}

const USERS: [&str; 4] = [BOB, CAROL, DAVE, LONDON];
const CALLERS: [&str; 2] = [ALICE, PARIS];

/// A user's choices, kept apart from their profile so that the test judges calls by itself.
#[derive(Debug)]
struct User {
    number: &'static str,
    blocks: Vec<&'static str>,
    rejects_anonymous: bool,
    bars_target: Option<&'static str>,
    withholds: bool,
    overrides: bool,
}

fn random_user(dice: &mut Dice, number: &'static str) -> (User, Value) {
    let user = User {
        number,
        blocks: CALLERS.into_iter().filter(|_| dice.one_in(6)).collect(),
        rejects_anonymous: dice.one_in(6),
        bars_target: dice.one_in(4).then(|| dice.pick(&USERS)),
        withholds: dice.one_in(2),
        overrides: dice.one_in(5),
    };
    let reveal =
        |dice: &mut Dice| dice.pick(&[json!(true), json!(false), json!("not-reveal-GRUU")]);
    let diversion_rule = |dice: &mut Dice| {
        let when = dice.pick(&[
            &[][..],
            &["busy"],
            &["busy"],
            &["no-answer"],
            &["no-answer"],
            &["not-reachable"],
            &["anonymous"],
            &["rule-deactivated"],
        ]);
        json!({"when": when, "to": dice.pick(&USERS), "notify_caller": dice.one_in(2), "notify_served_user": dice.one_in(4),
               "reveal_identity_to_caller": reveal(dice), "reveal_served_user_identity_to_caller": reveal(dice), "reveal_identity_to_target": reveal(dice)})
    };
    let rules: Vec<_> = (0..dice.below(4)).map(|_| diversion_rule(dice)).collect();
    let operator = json!({"on_invocation": dice.pick(&["retain", "clear"]), "on_rejection": dice.pick(&["continue-alerting", "no-action"])});
    let blocked = user
        .blocks
        .iter()
        .map(|caller| json!({"identity": [caller]}))
        .chain(user.rejects_anonymous.then(|| json!("anonymous")));
    let rule = |condition| json!({"when": [condition]});
    let restriction = if user.withholds {
        json!({"mode": dice.pick(&["permanent", "temporary"])})
    } else {
        json!({"default": "not-restricted"})
    };
    let presentation = |dice: &mut Dice| json!({"override": user.overrides, "active": user.overrides || !dice.one_in(5)});
    let profile = json!({
        "diversion": {"rules": rules, "no_reply_timer": 5, "operator": operator},
        "incoming_barring": {"rules": blocked.map(rule).collect::<Vec<_>>()},
        "outgoing_barring": {"rules": user.bars_target.iter().map(|target| rule(json!({"identity": [target]}))).collect::<Vec<_>>()},
        "oir": restriction, "tir": restriction, "oip": presentation(dice), "tip": presentation(dice),
        "waiting": {"active": dice.one_in(2), "notify_caller": dice.one_in(2)},
        "hold": dice.one_in(2),
    });
    (user, profile)
}

/// Makes some users the pilot of a group, and some a member who is switched off.
fn with_groups(dice: &mut Dice, profile: Value) -> Value {
    let members: Vec<_> = USERS.into_iter().filter(|_| !dice.one_in(3)).collect();
    let pilot = json!({
        "members": members,
        "group_type": dice.pick(&["single-user", "multiple-users"]),
        "membership": dice.pick(&["permanent", "demand"]),
    });
    let groups = json!([{"pilot": dice.pick(&USERS), "active": dice.one_in(2)}]);
    let service = json!({"pilot": dice.one_in(5).then_some(pilot), "groups": groups});
    merged(profile, json!({"flexible_alerting": service}))
}

/// Gives some users a personal network. Without a controller, access control is one more block.
fn with_devices(dice: &mut Dice, user: &mut User, profile: Value) -> Value {
    let redirect: Vec<_> = (0..dice.below(3)).map(|_| dice.pick(&USERS)).collect();
    let (stranger, controller) = (dice.below(2), dice.one_in(2).then(|| dice.pick(&USERS)));
    let control = json!({"allow": [CALLERS[1 - stranger]], "controller": controller});
    let (active, is_controlled) = (dice.one_in(4), !dice.one_in(4));
    if active && is_controlled && controller.is_none() {
        user.blocks.push(CALLERS[stranger]);
    }
    let network = json!({"active": active, "redirect": redirect, "access_control": is_controlled.then_some(control)});
    merged(profile, json!({"personal_network": network}))
}

/// Gives some users an alerting tone, and some a ringing signal.
fn with_tones(dice: &mut Dice, profile: Value) -> Value {
    let signal =
        json!({"active": dice.one_in(2), "outgoing": "jazz", "refuses_callers": dice.one_in(4)});
    merged(profile, json!({"alerting_tone": dice.one_in(2), "ringing_signal": signal}))
}

/// Adds some of the services that send a call nowhere else. Tariffs must be [`charge::FLAT`].
pub fn with_others(
    dice: &mut Dice,
    number: &str,
    profile: Value,
    member: &Membership,
) -> (Payer, Value) {
    let payer = Payer::random(dice);
    let mode =
        dice.pick(&[json!(false), json!({"mode": "permanent"}), json!({"mode": "temporary"})]);
    let others = [payer.profile(), member.profile(), json!({"malicious_identification": mode})];
    let profile = with_tones(dice, others.into_iter().fold(profile, merged));
    (payer, if dice.one_in(3) { as_second_profile(number, profile) } else { profile })
}

/// Crashes the server early on, or else soon after an answer if one comes. Returns the Call-IDs of
/// the callers who had been answered a moment before, and whose calls had not ended.
fn crash_at_random(net: &Network, robots: &mut Robots, dice: &mut Dice) -> Vec<String> {
    let tick = Duration::from_millis(200);
    let is_over = |call: &String| net.records().iter().any(|record| record.call == *call);
    let answered = || {
        let seen = CALLERS.into_iter().flat_map(|caller| net.seen_by(caller));
        let answers = seen.filter(|it| (it.method(), it.status()) == (INVITE, 200));
        answers.map(|it| it.call_id().to_owned()).filter(|it| !is_over(it)).collect::<Vec<_>>()
    };
    if !dice.one_in(6) {
        (0..40).for_each(|_| _ = answered().is_empty().then(|| robots.play(tick)));
        if answered().is_empty() {
            return Vec::new();
        }
    }
    robots.play(tick * dice.below(5) as u32);
    let mut established = answered();
    robots.play(tick);
    net.pass(Duration::from_millis(dice.below(5) as u64));
    established.retain(|call| !is_over(call));
    net.write_off_lost_legs();
    net.crash(Duration::from_millis(dice.pick(&[0, 300])), 1 + dice.below(3));
    established
}

#[test]
fn random_calls_respect_barring_and_privacy_and_end_clean() {
    use Behaviour::*;
    let mut fired = [("fa alerted", 0), ("cat played", 0), ("crs offered jazz", 0)];
    let (mut barred, mut withheld, mut diverted) = (0, 0, 0);
    let mut in_profile = 0;
    let mut personal = [("pnm diverted", 0), ("pnm offered", 0), ("pnm barred", 0)];
    let (mut paid, mut cut, mut in_group) = (0, 0, 0);
    let (mut identified, mut survived) = (0, 0);
    for seed in 0..200 {
        println!("seed {seed}");
        let dice = &mut Dice(seed);
        let mut net = Network::sharded(1 + dice.below(2), |settings| {
            settings.services.charging = toml::from_str(charge::FLAT).unwrap();
            super::alerting_tone::with_catalogue(settings);
            settings.media.tone_model =
                [ToneModel::Forking, ToneModel::Gateway][seed as usize / 2 % 2];
            settings.services.diversion.diversion_header = seed % 2 == 0
        });
        if dice.one_in(3) {
            net = net.lossy(seed);
        }
        let mut robots = Robots::new(&net);
        robots.offer = playable(1, "");
        let mut users = Vec::new();
        let (mut payers, mut memberships) = (Vec::new(), HashMap::new());
        for number in USERS.into_iter().chain(CALLERS) {
            let (mut user, profile) = random_user(dice, number);
            let profile = with_devices(&mut Dice(!dice.0), &mut user, profile);
            let profile = merged(profile, json!({"message_waiting": seed % 2 == 0}));
            let (payer, membership) =
                (Payer::random(dice), Membership::random(dice, seed % 5 == 0));
            let profile = merged(merged(profile, payer.profile()), membership.profile());
            payers.push((number, payer));
            memberships.insert(number, membership);
            let profile = merged(profile, json!({"conference": seed % 5 < 2}));
            let profile = with_groups(dice, profile);
            let mode = json!({"malicious_identification": {"mode": "permanent"}});
            let profile = if number == BOB { merged(profile, mode) } else { profile };
            let profile = with_tones(dice, profile);
            let has_profiles = (seed + users.len() as u64).is_multiple_of(3);
            net = net.with(
                number,
                if has_profiles { as_second_profile(number, profile) } else { profile },
            );
            let deflects = Deflects(dice.pick(&USERS));
            let behaviour = dice.pick(&[
                Answers,
                AnswersAfterPrack,
                HangsUp,
                Rings,
                Rings,
                Rejects(486),
                Rejects(503),
                Rejects(603),
                deflects,
            ]);
            robots.phone(
                number,
                behaviour,
                &if user.withholds { telltale(number) } else { String::new() },
            );
            users.push(user);
        }
        let user = |number: &str| users.iter().find(|user| user.number == number).unwrap();
        let calls = CALLERS.map(|caller| (user(caller), dice.pick(&USERS)));
        for (caller, dialled) in calls {
            let patience =
                Manner::CancelsAfter(Duration::from_millis(dice.pick(&[0, 100, 5_000, 30_000])));
            let manner = dice.pick(&[Manner::Talks, Manner::Holds, patience]);
            let lines = if caller.withholds { telltale(caller.number) } else { String::new() };
            robots.dial(
                caller.number,
                dialled,
                manner,
                &format!("X-From-Alice: {}\n{lines}", caller.number == ALICE),
            );
            robots.play(Duration::from_millis(dice.pick(&[0, 200, 3_000])));
        }
        let established = (seed % 2 == 1).then(|| crash_at_random(&net, &mut robots, dice));
        robots.finish();
        for call in established.into_iter().flatten() {
            assert!(net.records().iter().any(|it| it.call == call && it.answered.is_some()));
            survived += 1;
        }
        paid += payers.iter().map(|(number, payer)| payer.check(&net, number)).sum::<usize>();
        cut += net.decisions().iter().filter(|it| *it == "acm ended").count();
        in_group += net.decisions().iter().filter(|it| *it == "cug allowed 1").count();
        // Whatever became of a call to Bob, and whoever was withheld.
        let records = super::malicious::identified(&net);
        let to_bob = net.records().into_iter().filter(|it| {
            (it.leg, it.session_case.as_str()) == (0, "terminating") && it.served_user.contains(BOB)
        });
        for call in to_bob {
            let record = records.iter().find(|it| it["call"] == call.call).expect("a record");
            assert!(record["asserted_identity"].as_str().unwrap().contains(&call.caller));
            identified += 1;
        }
        for (decision, count) in fired.iter_mut().chain(&mut personal) {
            *count += net.decisions().iter().filter(|it| it == decision).count();
        }
        in_profile += net.records().iter().filter(|record| record.profile.is_some()).count();

        for (caller, dialled) in calls {
            let mark = format!("X-From-Alice: {}", caller.number == ALICE);
            for callee in USERS.map(user) {
                let seen = net.seen_by(callee.number);
                let invites: Vec<_> = seen
                    .iter()
                    .filter(|message| message.method() == INVITE && message.text().contains(&mark))
                    .collect();
                assert!(seen.iter().all(|message| !message.text().contains("Interlock")));
                let [from, to] = [caller, callee].map(|user| &memberships[user.number]);
                assert!(invites.is_empty() || from.may_reach(to), "{from:?} reached {to:?}");
                let refuses = |user: &User| {
                    user.blocks.contains(&caller.number)
                        || user.rejects_anonymous && caller.withholds && !user.overrides
                };
                if caller.bars_target == Some(dialled) || refuses(user(dialled)) || refuses(callee)
                {
                    barred += 1;
                    assert!(invites.is_empty(), "{caller:?} reached {callee:?}");
                }
                if caller.withholds && !callee.overrides && !invites.is_empty() {
                    withheld += 1;
                    assert!(
                        invites.iter().all(|invite| !invite.all(Name::AlertInfo).contains("jazz"))
                    );
                    let of_this_call: Vec<_> = seen
                        .iter()
                        .filter(|message| {
                            invites.iter().any(|invite| invite.call_id() == message.call_id())
                        })
                        .cloned()
                        .collect();
                    assert!(!names(&of_this_call, caller.number), "{of_this_call:#?}");
                }
                // The number that the caller dialled is in To, and a redirection names its target on purpose.
                if callee.withholds && !caller.overrides && callee.number != dialled {
                    let told: Vec<_> = net
                        .seen_by(caller.number)
                        .into_iter()
                        .filter(|message| message.method() != MESSAGE && message.status() != 302)
                        .collect();
                    let text: String = told.iter().map(|message| message.text()).collect();
                    assert!(!text.contains(&callee.number[5..]), "{callee:?} in {text}");
                }
            }
        }
        for record in net
            .records()
            .iter()
            .filter(|record| record.target.contains(";cause=") && record.leg > 0)
        {
            let served = user(&record.served_user[4..]);
            if !record.target.contains(served.number) {
                diverted += 1;
                assert!(
                    served.bars_target.is_none_or(|target| !record.target.contains(target)),
                    "{record:?}"
                );
            }
        }

        // Whatever else a profile holds, it alone decides about message waiting.
        let fetch = net.phone(BOB).send(SUBSCRIBE, BOB, with("Event: message-summary\nExpires: 0"));
        net.wait(30);
        assert_eq!(fetch.take().unwrap().status(), if seed % 2 == 0 { 200 } else { 403 });
        // And about making a conference.
        let factory = net.dial_with(BOB, super::conference::FACTORY, playable(1, ""));
        net.wait(30);
        assert_eq!(factory.take().unwrap().status(), if seed % 5 < 2 { 200 } else { 403 });
    }
    assert!(personal.iter().all(|(_, count)| *count > 10), "too few cases: {personal:?}");
    assert!(paid > 50 && cut > 5 && in_group > 50, "too few: {paid} {cut} {in_group}");
    assert!(survived > 10, "too few calls were up at a crash: {survived}");
    assert!(identified > 50, "too few identified calls: {identified}");
    assert!(fired.iter().all(|(_, count)| *count > 20), "too few cases: {fired:?}");
    assert!(in_profile > 200, "too few legs in an MSP profile: {in_profile}");
    assert!(
        barred > 100 && withheld > 50 && diverted > 50,
        "too few cases: {barred} {withheld} {diverted}"
    );
}

#[test]
fn random_transfers_respect_the_transferors_profile_and_end_clean() {
    use Behaviour::*;
    let (mut seen, mut paid) = (std::collections::BTreeMap::<String, usize>::new(), 0);
    for seed in 0..150 {
        println!("seed {seed}");
        let dice = &mut Dice(seed);
        let mut net = Network::sharded(1 + dice.below(3), |settings| {
            settings.services.charging = toml::from_str(charge::FLAT).unwrap();
            super::alerting_tone::with_catalogue(settings);
            settings.media.tone_model = dice.pick(&[ToneModel::Forking, ToneModel::Gateway]);
        });
        if dice.one_in(3) {
            net = net.lossy(seed);
        }
        let (authorised, target) = (!dice.one_in(5), dice.pick(&USERS[1..]));
        let (mut alice, mut profile) = random_user(dice, ALICE);
        if dice.one_in(4) {
            alice.bars_target = Some(target);
            profile["outgoing_barring"] = json!({"rules": [{"when": [{"identity": [target]}]}]});
        }
        let hers = Membership::random(dice, seed % 4 == 0);
        let profile = merged(profile, json!({"transfer": authorised}));
        let (payer, profile) = with_others(dice, ALICE, profile, &hers);
        let hides_bob = dice.one_in(3);
        let bob = json!({"tir": {"mode": "permanent", "authorised": hides_bob}});
        net = net.with(ALICE, profile).with(BOB, merged(bob, hers.profile()));
        let mut robots = Robots::new(&net);
        robots.offer = playable(1, "");
        let (mut payers, mut outsiders) = (vec![(ALICE, payer)], Vec::<&str>::new());
        robots.phone(ALICE, Answers, "");
        robots.phone(BOB, dice.pick(&[Answers, AnswersAfterPrack, AnswersAfterPrack, HangsUp]), "");
        for number in &USERS[1..] {
            let (mut user, profile) = random_user(dice, number);
            let profile = with_devices(dice, &mut user, profile);
            let (profile, theirs) =
                (with_groups(dice, profile), Membership::random(dice, seed % 4 == 0));
            let (payer, profile) = with_others(dice, number, profile, &theirs);
            payers.push((number, payer));
            outsiders.extend((!hers.may_reach(&theirs)).then_some(*number));
            net = net.with(number, merged(profile, json!({"oip": {"override": false}})));
            robots.phone(number, dice.pick(&[Answers, HangsUp, Rings, Rejects(486)]), "");
        }
        let patience = Duration::from_millis(dice.pick(&[0, 200, 3_000, 20_000]));
        robots.dial(ALICE, BOB, Manner::Transfers(target, patience), "");
        (seed % 4 == 3).then(|| crash_at_random(&net, &mut robots, dice));
        robots.finish();

        let reached = || USERS[1..].iter().flat_map(|user| net.seen_by(user));
        if !authorised || alice.bars_target == Some(target) {
            assert_eq!(reached().count(), 0, "{alice:?}");
        }
        for invite in reached().filter(|it| it.method() == INVITE && it.is_request()) {
            assert!(!alice.withholds || !invite.text().contains(ALICE), "{invite:?}");
            let caller = invite.all(Name::From) + &invite.all(Name::PAssertedIdentity);
            assert!(!hides_bob || !caller.contains(BOB), "{invite:?}");
        }
        assert!(outsiders.iter().all(|it| net.seen_by(it).is_empty()), "{outsiders:?}");
        paid += payers.iter().map(|(number, payer)| payer.check(&net, number)).sum::<usize>();
        let decisions = net.records().into_iter().flat_map(|record| record.decisions);
        let mut kinds: Vec<_> =
            decisions.map(|it| it.to_string()).filter(|it| it.starts_with("ect")).collect();
        kinds.sort();
        kinds.dedup();
        kinds.into_iter().for_each(|kind| *seen.entry(kind).or_default() += 1);
    }
    assert!(paid > 30, "too few paid calls: {paid}");
    for kind in ["not authorised", "is barred", "calls the target", "third-party", "failed with"] {
        let count: usize = seen.iter().filter(|(it, _)| it.contains(kind)).map(|(_, n)| n).sum();
        assert!(count >= 3, "too few cases of {kind}: {seen:?}");
    }
}
