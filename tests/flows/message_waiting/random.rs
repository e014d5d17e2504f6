//! Random profiles, feeds, subscriptions and restarts, against a model of the lamps.

use super::restart::restart;
use super::*;

const USERS: [&str; 3] = [ALICE, BOB, CAROL];

#[test]
fn every_phone_ends_up_knowing_its_own_mailbox_and_no_other() {
    let mut lit = 0;
    for seed in 0..10 {
        let (mut dice, mut net) = (Dice(seed), network(1));
        let (mut has, mut mailboxes) = ([false, true, false], [0; 3]);
        // Each subscription, its user, and what it was last told.
        let mut lamps: Vec<(Line, usize, u32)> = Vec::new();
        for step in 1..=40 {
            let at = dice.below(3);
            let user = USERS[at];
            match dice.below(8) {
                0 => restart(&mut net, 1),
                1 => {
                    has[at] = !dice.one_in(3);
                    let others = dice.pick(&[json!({}), forwards(&[], DAVE)]);
                    net.clone().with(user, merged(others, json!({"message_waiting": has[at]})));
                    tell(&net, mwi::Input::Changed(vec![net.identity(user)]));
                    mailboxes[at] *= u32::from(has[at]);
                }
                2..5 if lamps.len() < 8 => {
                    let account = if dice.one_in(4) { dice.pick(&USERS) } else { user };
                    let asked = net.phone(user).send(SUBSCRIBE, account, with(EVENT));
                    match has[at] && account == user {
                        true => lamps.push((asked.expect(200).line(), at, u32::MAX)),
                        false => drop(asked.expect(403)),
                    }
                }
                _ => {
                    let method = dice.pick(&["NOTIFY", "PUBLISH"]);
                    let status = feed_with(&net, method, user, "", &waiting(step)).status();
                    assert_eq!(status, if has[at] { 200 } else { 403 }, "seed {seed}");
                    mailboxes[at] = step * u32::from(has[at]);
                }
            }
            net.wait(2);
            for notify in USERS.into_iter().flat_map(|user| {
                let phone = net.phone(user);
                std::iter::from_fn(move || phone.take())
            }) {
                let lamp = lamps.iter().position(|lamp| lamp.0.carries(&notify)).unwrap();
                match notify.reply(200).body().is_empty() {
                    true => assert!(!has[lamps.remove(lamp).1], "seed {seed}"),
                    false => lamps[lamp].2 = new_in(&notify),
                }
            }
            net.pass(MOMENT);
            for (_, at, shown) in &lamps {
                assert!(has[*at] && *shown == mailboxes[*at], "seed {seed}, step {step}");
                lit += u32::from(*shown > 0);
            }
            assert_eq!(net.load().subscriptions, lamps.len());
        }
    }
    assert!(lit > 100, "{lit}");
}
