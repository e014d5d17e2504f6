//! Each kind of call goes on after a restart just as it does without one.

use super::super::closed_groups::{PREFERS_RED, member_with};
use super::super::identity::{names, telltale};
use super::super::multiple_profiles::as_second_profile;
use super::super::{charge, transfer};
use super::*;
use crate::engine::Settings;
use crate::sip::Message;

pub struct Talk {
    pub net: Network,
    /// The caller's and the callee's.
    parties: [(&'static str, Line); 2],
}

fn network() -> Network {
    configured(|_| {})
}

fn configured(edit: impl FnOnce(&mut Settings)) -> Network {
    Network::sharded(2, |settings| {
        settings.services.charging = toml::from_str(charge::TARIFFS).unwrap();
        edit(settings);
    })
}

/// Alice calls Bob, and this phone answers.
fn answered_at(net: Network, phone: &'static str) -> Talk {
    let call = net.dial_with(ALICE, BOB, audio().and("Supported: histinfo, timer"));
    let invite = net.phone(phone).expect(INVITE);
    invite.reply(200);
    net.pass(MOMENT);
    let answer = std::iter::from_fn(|| call.take()).last().unwrap();
    let parties = [(ALICE, answer.ack()), (phone, invite.line())];
    net.phone(phone).expect(ACK);
    Talk { parties, net }
}

fn between(alice: Value, bob: Value) -> Talk {
    answered_at(network().with(ALICE, alice).with(BOB, bob), BOB)
}

fn withheld() -> Value {
    json!({"oir": {"mode": "permanent"}, "tir": {"mode": "permanent"}, "hold": true})
}

fn held() -> Talk {
    let talk = between(json!({"hold": true}), json!({"hold": true}));
    let [(_, alice), (_, bob)] = &talk.parties;
    bob.renegotiate(alice, offer(2, &["sendonly"]), offer(2, &["recvonly"]));
    talk
}

fn diverted_in_secret() -> Talk {
    let rule = json!({"to": CAROL, "reveal_identity_to_caller": false, "reveal_served_user_identity_to_caller": false});
    answered_at(network().with(BOB, json!({"diversion": {"rules": [rule]}})), CAROL)
}

fn in_a_closed_group() -> Talk {
    let member = |net, user| member_with(net, user, [PREFERS_RED, "none"], json!({"hold": true}));
    answered_at(member(member(network(), ALICE), BOB), BOB)
}

/// Alice has transferred Bob to Carol, and has left.
fn transferred() -> Talk {
    let net = network().with(ALICE, json!({"transfer": true}));
    let (alice, bob) = net.connect(ALICE, BOB);
    let uri = transfer::accepted(&alice, &bob, transfer::refer_to(CAROL));
    alice.hang_up();
    bob.expect(BYE).reply(200);
    let call = net.dial(BOB, &uri);
    let invite = net.phone(CAROL).expect(INVITE);
    invite.reply(200);
    Talk { parties: [(BOB, call.expect(200).ack()), (CAROL, invite.line())], net }
}

/// The same by third-party call control, so that we count the versions of Bob's session.
fn reconnected() -> Talk {
    let net = network().with(ALICE, json!({"transfer": true}));
    let (alice, bob) = net.connect(ALICE, BOB);
    alice.send(REFER, transfer::refer_to(CAROL));
    bob.expect(REFER).reply(501);
    alice.expect(NOTIFY).reply(200);
    let invite = net.phone(CAROL).expect(INVITE);
    invite.reply_with(200, with("").sdp(&sdp(1, &["sendrecv"]).replace("o=- 7", "o=- 9")));
    bob.expect(INVITE).reply(200);
    alice.expect(NOTIFY).reply(200);
    alice.hang_up();
    Talk { parties: [(BOB, bob), (CAROL, invite.line())], net }
}

type Kind = (&'static str, fn() -> Talk);

pub const KINDS: &[Kind] = &[
    ("plain", || answered_at(network(), BOB)),
    ("withheld", || between(withheld(), withheld())),
    ("overriding", || between(withheld(), json!({"oip": {"override": true}, "hold": true}))),
    ("unpresented", || {
        between(json!({"tip": false, "hold": true}), json!({"oip": false, "hold": true}))
    }),
    ("held", held),
    ("diverted", diverted_in_secret),
    ("closed", in_a_closed_group),
    ("transferred", transferred),
    ("reconnected", reconnected),
    ("profiles", || {
        between(as_second_profile(ALICE, withheld()), as_second_profile(BOB, json!({"hold": true})))
    }),
    ("charged", || {
        let advice = json!({"advice_of_charge": {"setup": true, "end": true}, "hold": true});
        between(merged(advice, json!({"charging": {"spending_limit": "5"}})), json!({"hold": true}))
    }),
    ("watched", || {
        between(
            withheld(),
            json!({"malicious_identification": {"mode": "temporary"}, "hold": true, "transfer": true}),
        )
    }),
    ("group", || {
        let pilot = json!({"flexible_alerting": {"pilot": {"members": [CAROL]}}});
        answered_at(network().with(BOB, merged(pilot, withheld())), CAROL)
    }),
    ("redirected", || {
        let devices = json!({"personal_network": {"redirect": [CAROL]}});
        answered_at(network().with(BOB, merged(devices, withheld())), CAROL)
    }),
];

/// Without what a new process chooses anew.
fn lasting(message: &Message) -> String {
    let text = message.text();
    let lines = text.lines().filter(|line| !line.starts_with("Via:") && !line.starts_with("CSeq:"));
    lines.collect::<Vec<_>>().join("\n")
}

/// Both parties hold and resume, saying who they are, and one hangs up. `pause` comes before each.
fn go_on(Talk { net, parties }: Talk, leaver: usize, pause: impl Fn(&Network)) -> Vec<String> {
    let said =
        |at: usize, version, direction| offer(version, &[direction]).and(&telltale(parties[at].0));
    for (at, version) in [(0, 10), (1, 20)] {
        let (one, other) = (&parties[at].1, &parties[1 - at].1);
        pause(&net);
        one.renegotiate(other, said(at, version, "sendonly"), said(1 - at, version, "recvonly"));
        pause(&net);
        one.renegotiate(
            other,
            said(at, version + 1, "sendrecv"),
            said(1 - at, version + 1, "sendrecv"),
        );
    }
    pause(&net);
    parties[leaver].1.hang_up();
    parties[1 - leaver].1.expect(BYE).reply(200);
    net.run_out();

    let seen = parties.iter().flat_map(|(user, _)| net.seen_by(user));
    let mut records: Vec<_> =
        net.records().iter().map(|record| json!(record).to_string()).collect();
    records.sort();
    seen.map(|message| lasting(&message)).chain(records).collect()
}

#[test]
fn phones_and_records_cannot_tell_that_the_server_has_crashed() {
    for ((name, talk), leaver) in KINDS.iter().flat_map(|kind| [(kind, 0), (kind, 1)]) {
        println!("{name}");
        let undisturbed = go_on(talk(), leaver, |net| net.wait(2));
        let restarted = go_on(talk(), leaver, restart);
        assert_eq!(undisturbed.len(), restarted.len());
        undisturbed
            .iter()
            .zip(&restarted)
            .for_each(|(expected, found)| assert_eq!(expected, found));
    }
}

#[test]
fn withheld_parties_stay_withheld_whatever_becomes_of_their_profiles() {
    let talk = between(withheld(), withheld());
    let net = talk.net.clone().with(ALICE, json!({"tip": {"override": true}}));
    let net = net.with_lookup(BOB, crate::profile::Lookup::Unavailable);
    go_on(talk, 0, restart);
    assert!(!names(&net.seen_by(BOB), ALICE));
    let from_bob = |message: &Message| message.text().contains("secret.name");
    assert!(!net.seen_by(ALICE).iter().any(from_bob));
}
