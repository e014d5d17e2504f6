//! Sharing subscribers with other servers, and with other people's Diameter.

use std::fmt::Write;
use std::process::Command;
use std::{fs, thread};

use super::peers::Hss;
use super::relay::Relay;
use super::*;
use crate::support::{ALICE, BOB, CAROL, mmtel};

/// Each server writes in turn while the other has the subscriber cached.
fn share_a_subscriber(a: &Server, b: &Server, subscriptions: u32) {
    a.provision(BOB, &forward_to(CAROL));
    for server in [a, b] {
        assert_eq!(call(server, BOB), CAROL);
        await_subscriptions(server, subscriptions);
    }

    a.provision(BOB, BAR_ALL);
    assert_eq!(call(a, BOB), "603");
    await_notifications(b, 1);
    assert_eq!(call(b, BOB), "603");

    assert_eq!(b.http("DELETE", &format!("/api/v1/subscribers/{BOB}"), &[], "").0, 204);
    assert_eq!(call(b, BOB), BOB);
    await_notifications(a, 1);
    assert_eq!(call(a, BOB), BOB);
}

#[test]
fn a_change_at_one_server_alters_the_next_call_at_the_other() {
    let hss = Hss::ours("");
    share_a_subscriber(&start("a", hss.address, ""), &start("b", hss.address, ""), 3);
}

#[test]
fn two_servers_share_a_subscriber_in_python_diameter_in_either_format() {
    for format in ["format = 'xml'", "format = 'binary'"] {
        let hss = Hss::python(&["a", "b"]);
        share_a_subscriber(&start("a", hss.address, format), &start("b", hss.address, format), 1);
        hss.await_output("PNA a.ims.example.net 2001");
        hss.await_output("PNA b.ims.example.net 2001");
        assert!(!hss.output().contains("Traceback"));
    }
}

#[test]
fn another_vendors_server_shares_a_subscriber_through_our_hss() {
    let theirs = format!(
        r#"<simservs xmlns="http://uri.etsi.org/ngn/params/xml/simservs/xcap"
            xmlns:p="urn:ietf:params:xml:ns:common-policy"><communication-diversion active="true">
          <p:ruleset><p:rule id="cfu"><p:conditions/><p:actions><forward-to>
            <target>tel:{CAROL}</target></forward-to></p:actions></p:rule></p:ruleset>
        </communication-diversion><v:tariff xmlns:v="urn:example:vendor">gold</v:tariff></simservs>"#
    );
    let hss = Hss::ours("");
    let server = start("a", hss.address, "");
    hss.exchange(BOB, "MMTEL-Services", Some(&theirs));
    assert_eq!(call(&server, BOB), CAROL);

    set(&server, &["--forward-busy", ALICE]);

    let stored = hss.exchange(BOB, "MMTEL-Services", None);
    assert!(stored.contains("<SequenceNumber>1<") && stored.contains(ALICE), "{stored}");
    assert!(
        stored.contains(r#"<v:tariff xmlns:v="urn:example:vendor">gold</v:tariff>"#),
        "{stored}"
    );
}

fn set(server: &Server, change: &[&str]) {
    let mut command = mmtel();
    command.args(["subscriber", "set", BOB, "--admin", &server.admin]).args(change);
    let output = command.output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
}

#[test]
fn concurrent_writers_at_two_servers_lose_nothing() {
    let hss = Hss::python(&["a", "b"]);
    let servers = [start("a", hss.address, ""), start("b", hss.address, "")];
    let options = [
        "--forward-busy",
        "--forward-no-reply",
        "--forward-not-reachable",
        "--forward-not-logged-in",
    ];
    for round in 0..3 {
        let target = |writer| format!("+155502{round}{writer}");
        thread::scope(|scope| {
            for (writer, option) in options.into_iter().enumerate() {
                let server = &servers[writer % 2];
                scope.spawn(move || set(server, &[option, &target(writer)]));
            }
        });
        let (_, profile) = servers[0].http("GET", &format!("/api/v1/subscribers/{BOB}"), &[], "");
        assert!((0..options.len()).all(|writer| profile.contains(&target(writer))), "{profile}");
    }
}

#[test]
fn a_call_goes_the_same_way_from_xml_and_from_binary() {
    let profile = format!(
        r#"{{"diversion": {{"rules": [{{"id": "cfb", "when": ["busy"], "to": "{CAROL}"}}]}},
            "incoming_barring": {{"rules": [{{"id": "acr", "when": ["anonymous"]}}]}}}}"#
    );
    let hss = Hss::ours("");
    let outcomes = ["xml", "binary"].map(|format| {
        let settings = format!("format = '{format}'");
        start("writer", hss.address, &settings).provision(BOB, &profile);
        let server = start(format, hss.address, &settings);
        let (mut caller, mut callee) = dial(&server, BOB);
        let invite = callee.expect("INVITE");
        callee.reply(&invite, "486 Busy Here", &[]);
        callee.expect("ACK");
        let told = caller.expect("181").header("P-Asserted-Identity").to_owned();
        let diverted = caller.complete(&mut callee).invite;
        caller.invite(BOB, &callee.uri(), &["Privacy: id"]);
        [
            finish(&mut caller, &mut callee),
            diverted.start().into(),
            diverted.header("History-Info").into(),
            told,
        ]
    });
    assert_eq!(outcomes[0], outcomes[1]);
    assert!(outcomes[0][0] == "433" && outcomes[0][1].contains(CAROL), "{outcomes:?}");
    let stored = fs::read_to_string(hss.path("data.jsonl")).unwrap();
    assert!(stored.contains("MMTEL-Services") && stored.contains("MMTEL-PSTN-ISDN-CS-BINARY"));
}

#[test]
fn all_commands_pass_a_relay_and_tshark_finds_nothing_wrong_with_them() {
    let (hss, relay) = (Hss::ours(""), Relay::start());
    relay.connect(hss.address);
    let mut a = start("a", relay.address, "destination_host = 'hss.ims.example.net'");
    let b = start("b", relay.address, "number_forms = ['msisdn']");
    share_a_subscriber(&a, &b, 3);
    a.stop(libc::SIGTERM);

    let mut dump = String::new();
    for message in relay.received() {
        dump += "000000";
        message.iter().for_each(|byte| write!(dump, " {byte:02x}").unwrap());
        dump += "\n";
    }
    fs::write(hss.path("dump"), dump).unwrap();
    let run = |program: &str, arguments: &[&str]| {
        let output = Command::new(program).args(arguments).current_dir(hss.path("")).output();
        let output = output.unwrap_or_else(|error| panic!("{program}: {error}; run scripts/test"));
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        String::from_utf8(output.stdout).unwrap()
    };
    run("text2pcap", &["-T", "40000,3868", "dump", "capture"]);
    let fields = [
        "diameter.cmd.code",
        "diameter.flags.request",
        "_ws.malformed",
        "_ws.expert.message",
        "diameter.Public-Identity",
        "e164.msisdn",
        "diameter.Data-Reference",
        "diameter.Expiry-Time",
    ];
    let fields = fields.into_iter().flat_map(|field| ["-e", field]);
    let arguments: Vec<_> =
        ["-n", "-r", "capture", "-T", "fields"].into_iter().chain(fields).collect();
    let decoded = run("tshark", &arguments).replace("True", "1").replace("False", "0");
    let rows: Vec<Vec<_>> = decoded.lines().map(|line| line.split('\t').collect()).collect();

    assert!(rows.iter().all(|row| !row[0].is_empty() && row[2..4] == ["", ""]), "{decoded}");
    let has =
        |wanted: &dyn Fn(&[&str]) -> bool| assert!(rows.iter().any(|row| wanted(row)), "{decoded}");
    for command in ["257", "306", "307", "308", "309"] {
        has(&|row| row[..2] == [command, "1"]);
        has(&|row| row[..2] == [command, "0"]);
    }
    has(&|row| row[0] == "282");
    has(&|row| row[0] == "306" && row[4] == format!("sip:{BOB}@{DOMAIN}") && row[6] == "11");
    has(&|row| row[0] == "308" && row[5] == &BOB[1..] && !row[7].is_empty());
}
