//! Random profiles and random steps in a conference, over a network that may lose and reorder.

use std::time::Duration;

use super::*;
use crate::flows::charge::FLAT;
use crate::flows::closed_groups::Membership;
use crate::flows::identity::names;
use crate::flows::random::with_others;

const GUESTS: [&str; 4] = [BOB, CAROL, DAVE, LONDON];
const TICK: Duration = Duration::from_millis(100);
const MIXER: &str = "+12125550999";

/// Phones that accept whatever comes, but for the calls that chance has them refuse.
struct Crowd {
    net: Network,
    dice: Dice,
    sent: Vec<(&'static str, Outgoing)>,
    /// In the order in which they came to be.
    lines: Vec<(&'static str, Line)>,
    uri: Option<String>,
}

impl Crowd {
    fn play(&mut self, tenths: u32) {
        let end = self.net.now() + TICK * tenths;
        while self.net.now() < end {
            self.net.pass_idle_ticks(TICK, end);
            for user in [ALICE, MIXER].into_iter().chain(GUESTS) {
                while let Some(request) = self.net.phone(user).take() {
                    match request.method() {
                        ACK | CANCEL => {}
                        INVITE if self.dice.one_in(8) => {
                            _ = request.reply(self.dice.pick(&[486, 488, 491]))
                        }
                        INVITE if request.recipient_tag().is_empty() => {
                            self.lines.push((user, request.reply_with(200, g711()).line()))
                        }
                        INVITE => _ = request.reply_with(200, playable(9, "")),
                        _ => _ = request.reply(200),
                    }
                }
            }
            for (user, request) in &self.sent {
                let answers = std::iter::from_fn(|| request.take());
                for answer in answers.filter(|it| it.status() == 200 && it.method() == INVITE) {
                    self.lines.push((user, answer.ack()));
                    if answer.to().uri.as_str() == FACTORY {
                        self.uri = Some(contact(&answer));
                    }
                }
            }
        }
    }

    fn send(&mut self, user: &'static str, method: crate::sip::Method, to: &str, extra: Extra) {
        self.sent.push((user, self.net.phone(user).send(method, to, extra)));
    }
}

#[test]
fn random_conferences_respect_authorisation_barring_and_privacy_and_end_clean() {
    let (mut joined, mut moved, mut barred, mut hidden, mut paid) = (0, 0, 0, 0, 0);
    for seed in 0..80 {
        println!("seed {seed}");
        let mut dice = Dice(seed);
        let mut net = Network::sharded(1 + dice.below(3), |settings| {
            settings.services.charging = toml::from_str(FLAT).unwrap();
            crate::flows::alerting_tone::with_catalogue(settings);
            settings.services.conference.server =
                (seed % 3 == 0).then(|| "sip:192.0.2.3:10000".into());
        });
        net.phone(MIXER);
        if dice.one_in(3) {
            net = net.lossy(seed);
        }
        let (may, bars) = (!dice.one_in(8), dice.pick(&GUESTS));
        let rules = json!({"rules": [{"when": [{"identity": [bars]}]}]});
        let withheld: Vec<_> = GUESTS.into_iter().filter(|_| dice.one_in(3)).collect();
        let mut payers = Vec::new();
        for user in [ALICE].into_iter().chain(GUESTS) {
            let restricted = json!({"mode": "permanent", "authorised": withheld.contains(&user)});
            let profile = match user {
                ALICE => creator(json!({"conference": may, "outgoing_barring": rules})),
                _ => json!({"oir": restricted, "tir": restricted, "hold": true}),
            };
            let member = Membership::random(&mut dice, seed % 8 == 0);
            let (payer, profile) = with_others(&mut dice, user, profile, &member);
            net = net.with(user, profile);
            payers.push((user, payer));
        }
        let (sent, lines, uri) = Default::default();
        let mut crowd = Crowd { net: net.clone(), dice: Dice(!seed), sent, lines, uri };
        let partner = dice.pick(&GUESTS);
        crowd.send(partner, INVITE, ALICE, g711());
        crowd.play(50);
        let held =
            crowd.lines.iter().find(|(user, _)| *user == ALICE).map(|(_, line)| line.clone());
        crowd.send(ALICE, INVITE, FACTORY, g711());
        crowd.play(50);
        assert!(may || crowd.uri.is_none());

        for _ in 0..14 {
            let Some(uri) = crowd.uri.clone() else { break };
            let (guest, (user, line)) = (dice.pick(&GUESTS), dice.pick(&crowd.lines));
            match (dice.below(10), &held) {
                (0 | 1, Some(held)) => crowd.send(ALICE, REFER, &uri, replacing(partner, held)),
                (0..=3, _) => crowd.send(ALICE, REFER, &uri, refer_to(&sip(guest))),
                (4, _) => {
                    crowd.send(ALICE, REFER, &uri, refer_to(&format!("tel:{guest};method=BYE")))
                }
                (5, _) => crowd.send(guest, INVITE, &uri, g711()),
                (6, _) => crowd.send(guest, SUBSCRIBE, &uri, with("Event: conference")),
                (7, _) => _ = line.send(SUBSCRIBE, with("Event: conference")),
                (8, _) => crowd.sent.push((user, line.send(INVITE, playable(5, "a=sendonly\n")))),
                _ => _ = line.send(BYE, with("")),
            }
            crowd.play(dice.pick(&[0, 1, 10]));
        }
        crowd.play(100);
        for (_, line) in crowd.lines.iter().filter(|(user, _)| *user == ALICE) {
            line.send(BYE, with(""));
        }
        crowd.play(700);
        net.run_out();

        let is_invitation = |it: &Message| it.method() == INVITE && it.has(Name::ReferredBy);
        assert!(!net.seen_by(bars).iter().any(is_invitation));
        for (guest, other) in withheld.iter().flat_map(|guest| GUESTS.map(|other| (*guest, other)))
        {
            let seen = net.seen_by(other);
            if guest != other && seen.iter().any(|it| it.body_text().contains("sip:anonymous")) {
                hidden += 1;
            }
            assert!(guest == other || !names(&seen, guest), "{other} is shown {guest}");
        }
        paid += payers.iter().map(|(user, payer)| payer.check(&net, user)).sum::<usize>();
        let reasons = net.records().into_iter().filter_map(|it| it.decisions.last().cloned());
        moved += reasons.filter(|decision| decision.reason == "moved in").count();
        joined += decided(&net).iter().filter(|outcome| *outcome == "joined").count();
        barred += net.decisions().iter().filter(|it| it.starts_with("ocb barred")).count();
    }
    assert!(
        joined > 100 && moved > 20 && barred > 20 && hidden > 10 && paid > 20,
        "{joined} {moved} {barred} {hidden} {paid}"
    );
}
