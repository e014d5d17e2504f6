//! Several callers and callees, with seeded busy spells, revocations, loss and restarts.

use std::time::Duration;

use super::*;
use crate::engine::{Input, Presence};
use crate::services::completion::{Listed, Notice, RecallBy};

const USERS: [&str; 5] = [ALICE, BOB, CAROL, DAVE, LONDON];

fn listed(net: &Network, side: Side) -> Vec<(&'static str, Listed)> {
    let of = |user: &'static str| {
        net.presence
            .queues(&net.identity(user))
            .iter()
            .flat_map(|queues| queues.on(side))
            .map(|entry| (user, entry.clone()))
            .collect::<Vec<_>>()
    };
    USERS.into_iter().flat_map(of).collect()
}

#[test]
fn one_recall_at_a_time_the_queues_agree_and_no_entry_stays_for_ever() {
    let (mut recalls, mut agreeing, mut restarts) = (0, 0, 0);
    for seed in 18..30 {
        println!("seed {seed}");
        let dice = &mut Dice(seed);
        let mut net = automatic(|settings| {
            (settings.recall, settings.retention) =
                (dice.pick(&[RecallBy::Refer, RecallBy::ThirdPartyControl]), dice.one_in(2));
            (settings.t5, settings.t3) =
                (Duration::from_secs(2), toml::Value::from("400s").try_into().unwrap());
        });
        if seed % 2 == 0 {
            net = net.lossy(seed);
        }
        let mut robots = Robots::new(&net);
        for user in USERS {
            net = net.with(user, merged(completes(), json!({"waiting": {"active": false}})));
            robots.phone(
                user,
                dice.pick(&[
                    Behaviour::Answers,
                    Behaviour::Answers,
                    Behaviour::HangsUp,
                    Behaviour::Rings,
                ]),
                "",
            );
        }
        for step in 0..150 {
            let (from, to) = (dice.pick(&USERS), dice.pick(&USERS));
            if step < 60 && from != to && dice.one_in(2) {
                robots.dial(
                    from,
                    to,
                    Manner::CancelsAfter(Duration::from_secs(dice.pick(&[3, 8, 15]))),
                    "",
                );
            } else if step < 60 && dice.one_in(6) {
                let entries = listed(&net, dice.pick(&[Side::Caller, Side::Callee]));
                entries
                    .get(dice.below(4))
                    .into_iter()
                    .for_each(|(_, entry)| net.input(Input::Notice(Notice::Revoke(entry.id))));
            }
            if seed >= 22 && step < 100 && dice.one_in(25) {
                net.restart(Duration::from_secs(dice.pick(&[0, 1, 40])));
                robots.abandon_calls(&net);
                restarts += usize::from(net.load().requests > 0);
            }
            robots.play(Duration::from_secs(1));
            for side in [Side::Caller, Side::Callee] {
                let mut under_way = listed(&net, side);
                under_way.retain(|(_, entry)| entry.standing == Standing::Recalling);
                let twice = under_way.windows(2).find(|pair| pair[0].0 == pair[1].0);
                assert!(twice.is_none(), "two recalls at once: {twice:?}");
            }
        }
        robots.play(Duration::from_secs(120));
        let pairs = |side| {
            let pair = |(user, entry): (&str, Listed)| {
                let (user, other) = (net.identity(user), entry.party[0].clone());
                (
                    if side == Side::Caller { (user, other) } else { (other, user) },
                    entry.kind.mode(),
                )
            };
            listed(&net, side).into_iter().map(pair).collect::<std::collections::BTreeSet<_>>()
        };
        assert_eq!(pairs(Side::Caller), pairs(Side::Callee));
        agreeing += pairs(Side::Caller).len();
        recalls += net.decisions().iter().filter(|decision| decision.ends_with("recalled")).count();
        robots.play(Duration::from_secs(400));
        robots.finish();
    }
    assert!(
        recalls > 20 && agreeing > 2 && restarts > 10,
        "too few: {recalls} {agreeing} {restarts}"
    );
}
