//! HEP, with Kamailio's sipcapture as the collector.

use std::fs::{self, File};
use std::process::{Command, Stdio};

use super::*;
use crate::codes::{SUBSCRIBED, dial};
use crate::support::{Ports, Process, eventually};

#[test]
fn kamailio_reads_each_message_and_its_addresses() {
    let (ports, folder) = (Ports::reserve(), tempfile::tempdir().unwrap());
    let config = include_str!("collector.cfg")
        .replace("@PORT@", &ports.first.to_string())
        .replace("@FOLDER@", folder.path().to_str().unwrap());
    let [settings, log] = ["collector.cfg", "log"].map(|name| folder.path().join(name));
    fs::write(&settings, config).unwrap();
    let mut kamailio = Command::new("/usr/sbin/kamailio");
    kamailio.args(["-DD", "-f"]).arg(settings).arg("-Y").arg(folder.path());
    let _collector =
        Process::spawn(kamailio.stdout(Stdio::null()).stderr(File::create(&log).unwrap()));
    ports.await_udp_listener();

    let server = Server::start(&format!(
        "sip.listen = ['udp:127.0.0.1:0', 'udp:[::1]:0']
         trace = {{ hep = '127.0.0.1:{}', hep_id = 2001 }}",
        ports.first
    ));
    server.provision(ALICE, SUBSCRIBED);
    server.provision(BOB, FORWARDS_ON_BUSY);
    let await_row = |parts: &[&str]| {
        eventually(&parts.join(" "), || {
            let files = fs::read_dir(&folder).unwrap().map(|entry| entry.unwrap().path());
            let mut tables = files.filter(|path| path.extension().is_some_and(|it| it == "log"));
            let rows = fs::read_to_string(tables.next()?).unwrap();
            rows.lines().any(|row| parts.iter().all(|part| row.contains(part))).then_some(())
        });
    };
    for ours in server.listeners.clone() {
        let (mut caller, mut callee) = (Phone::new(ours), Phone::new(ours));
        forwarded_call(&mut caller, &mut callee, &[]);
        let (_, found) = server.http("GET", "/api/v1/calls", &[], "");
        let found: Value = serde_json::from_str(&found).unwrap();
        let call = format!(":2001|{}|", text(&found["calls"][0], "id"));
        let [caller, ours, callee] =
            [caller.address, ours, callee.address].map(|it| format!("{}|{}", it.ip(), it.port()));
        let invite = format!("|INVITE||sip:{BOB}@{DOMAIN}|");
        await_row(&[&invite, &format!("|{caller}|{ours}|"), &call]);
        await_row(&["|486|Busy Here|", &format!("|{callee}|{ours}|"), &call]);
        await_row(&["|181|", &format!("|{ours}|{caller}|"), &call]);
    }
    dial(&server, "*33*8642#");
    await_row(&["|INVITE sip:*33*xxxx%23;"]);
    assert!(server.metric("mmtel_hep_packets_total outcome=sent") > 28.0);
    assert_eq!(server.metric("mmtel_hep_packets_total outcome=dropped"), 0.0);
}
