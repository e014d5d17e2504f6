//! The format of a checkpoint, which an upgrade must go on reading.

use base64::prelude::{BASE64_STANDARD as BASE64, Engine as _};

use super::kinds::KINDS;
use super::*;
use crate::engine::checkpoint::{Among, Order};
use crate::engine::{Output, Report, Trouble};
use crate::sip::{Message, Moment, Owner};

/// A line for each call: its kind, its owner, its checkpoint, and what comes of ending it.
fn stored_sample(version: u8) -> String {
    let path = format!("{}/tests/flows/restart/version-{version}.txt", env!("CARGO_MANIFEST_DIR"));
    std::fs::read_to_string(path).expect(CHANGED)
}

fn ending(net: &Network, owner: Owner, value: Vec<u8>) -> String {
    let (troubles, outputs) =
        net.try_elsewhere(Moment::ORIGIN + 5 * SECOND, [(owner, value)].into());
    assert_eq!(troubles, [], "{CHANGED}");
    let told = outputs.iter().filter_map(|output| match output {
        Output::Send(packet) => {
            let bye = Message::parse(&packet.bytes).unwrap();
            let named = [Name::From, Name::To, Name::Route].map(|name| bye.all(name));
            Some(json!([bye.uri().as_str(), named, bye.call_id(), charge_in(&bye)]))
        }
        Output::Report(Report::LegEnded(it)) => {
            let parties =
                json!([it.served_user, it.profile, it.caller, it.caller_withheld, it.target]);
            Some(json!([it.call_id, parties, it.answered, it.ended, it.charge, it.decisions]))
        }
        _ => None,
    });
    Value::from_iter(told).to_string()
}

fn charge_in(bye: &Message) -> String {
    super::super::charge::advice(bye)
}

const CHANGED: &str = "What a checkpoint holds has changed. Raise the version, go on reading the old \
    one, and add a sample: WRITE_SAMPLE=tests/flows/restart/version-N.txt cargo test every_version";

fn sample() -> String {
    let mut lines = String::new();
    let server = || super::super::hold_server::playing().net;
    for (name, net) in
        KINDS.iter().map(|(name, talk)| (*name, talk().net)).chain([("server", server())])
    {
        net.wait(1);
        for (owner, value) in net.checkpoints() {
            let text = BASE64.encode(&value);
            lines +=
                &format!("{name} {:x} {text} {}\n", owner.0, ending(&Network::new(), owner, value));
        }
    }
    lines
}

fn stored(sample: &str) -> impl Iterator<Item = (Owner, Vec<u8>, &str)> {
    sample.lines().map(|line| {
        let [_, owner, value, ending] = line.splitn(4, ' ').collect::<Vec<_>>()[..] else {
            panic!()
        };
        (Owner(u64::from_str_radix(owner, 16).unwrap()), BASE64.decode(value).unwrap(), ending)
    })
}

#[test]
fn calls_of_every_version_are_read_and_ended_as_they_were_then() {
    let (net, today) = (Network::new(), sample());
    std::env::var_os("WRITE_SAMPLE")
        .into_iter()
        .for_each(|path| std::fs::write(path, &today).unwrap());
    let (_, value, _) = stored(&today).next().unwrap();
    for sample in (1..=value[0]).map(stored_sample) {
        assert!(sample.lines().count() > 20);
        for (owner, value, expected) in stored(&sample) {
            assert_eq!(ending(&net, owner, value), expected, "{CHANGED}");
        }
    }
}

#[test]
fn a_newer_or_damaged_value_is_reported_and_stays_as_it_is() {
    let (owner, value, _) = stored(&stored_sample(1)).next().unwrap();
    let newer = [&[99][..], &value[1..]].concat();
    let values = [
        (Owner(1), newer),
        (Owner(2), value[..99].into()),
        (Owner(3), vec![0xff]),
        (Owner(4), value),
    ];
    assert!(values.iter().all(|(other, _)| *other != owner));
    let net = Network::new();
    net.kill();
    net.start(2, values.clone().into());
    net.order(|| Order::SaveAll { among: Among::all(), number: 1 });
    net.wait(1);
    assert_eq!((net.troubles(), net.load().calls), (vec![Trouble::Restore; 4], 0));
    assert_eq!(net.checkpoints(), values.into());
}

#[test]
fn no_damage_to_a_value_panics_outside_its_call() {
    let (net, dice) = (Network::new(), &mut Dice(1));
    let mut refused = 0;
    for (owner, value, _) in stored(&stored_sample(1)) {
        for _ in 0..60 {
            let mut damaged = value.clone();
            damaged[dice.below(value.len())] = dice.pick(&[0, 1, 2, 0x7f, 0x80, 0xff]);
            let (troubles, _) = net.try_elsewhere(Moment::ORIGIN, [(owner, damaged)].into());
            refused += usize::from(troubles == [Trouble::Restore]);
        }
    }
    assert!(refused > 200, "{refused}");
}
