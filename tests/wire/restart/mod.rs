//! Calls and registrations across `kill -9` and a stop of the real binary.

mod load;

use std::fs;

use crate::support::certificates::Authority;
use crate::support::{BOB, Call, DOMAIN, Phone, Ports, Server};

/// On ports that the next start has too.
fn lasting_server(ports: &Ports, more: &str) -> Server {
    let port = ports.first + 15;
    Server::start(&format!("sip.listen = ['udp:127.0.0.1:{port}', 'tcp:127.0.0.1:{port}']\n{more}"))
}

fn talking(server: &Server) -> (Phone, Phone, Call) {
    let (mut caller, mut callee) = (Phone::new(server.sip), Phone::new(server.sip));
    caller.invite(BOB, &callee.uri(), &[]);
    let call = caller.be_answered(&mut callee);
    (caller, callee, call)
}

fn written(server: &Server, journal: &str) -> u32 {
    server.metric(&format!("mmtel_journal_entries_total journal={journal} outcome=written")) as u32
}

fn await_written(server: &Server, journal: &str, least: u32) {
    crate::support::eventually("the journal", || (written(server, journal) >= least).then_some(()));
}

fn edit_settings(server: &Server, edit: impl FnOnce(&mut toml::Table)) {
    let mut settings = fs::read_to_string(server.path("mmtel.toml")).unwrap().parse().unwrap();
    edit(&mut settings);
    fs::write(server.path("mmtel.toml"), settings.to_string()).unwrap();
}

fn journal_files(server: &Server) -> Vec<std::path::PathBuf> {
    let entries = fs::read_dir(server.path("data/journal")).unwrap().flatten();
    let calls = entries.filter(|entry| entry.file_name().to_string_lossy().starts_with("calls-"));
    calls.map(|entry| entry.path()).collect()
}

#[test]
fn a_call_over_tcp_goes_on_over_new_connections_despite_a_torn_journal() {
    let ports = Ports::reserve();
    let mut server = lasting_server(&ports, "");
    let (mut caller, mut callee) = (Phone::new(server.sip), Phone::new(server.sip));
    caller.connect(server.sip);
    callee.listen();
    caller.invite(BOB, &format!("{};transport=tcp", callee.uri()), &[]);
    let call = caller.be_answered(&mut callee);
    await_written(&server, "calls", 1);
    server.stop(libc::SIGKILL);
    for path in journal_files(&server) {
        let bytes = fs::read(&path).unwrap();
        fs::write(path, [&bytes[..], &bytes[24..60]].concat()).unwrap();
    }
    server.restart();

    caller.connect(server.sip);
    assert!(caller.hang_up(&call, &mut callee).header("Via").starts_with("SIP/2.0/TCP"));
    assert_eq!((callee.connections(), server.await_records(2).len()), (2, 2));
    assert_eq!(server.metric("mmtel_journal_flawed_files"), 0.0);
}

#[test]
fn a_call_over_tls_goes_on_though_the_listeners_have_changed_places() {
    let (authority, ports) = (Authority::new(), Ports::reserve());
    let listen =
        [format!("udp:127.0.0.1:{}", ports.first), format!("tls:127.0.0.1:{}", ports.first + 1)];
    let settings = authority.settings().replace("udp:127.0.0.1:0", &listen[0]);
    let mut server = Server::start(&settings.replace("tls:127.0.0.1:0", &listen[1]));
    let (mut caller, (mut callee, onward)) = (Phone::new(server.sip), authority.listen("mmtel"));
    caller.invite(BOB, &format!("sips:{onward}"), &[]);
    let invite = callee.expect("INVITE");
    let answer = caller.response(&invite, "200 OK", &[]);
    let contact = format!("sip:phone@{};transport=tcp", caller.address);
    callee.send(&format!("\r\n{}", answer.replace(&contact, &format!("sips:{onward}"))));
    let answer = caller.expect("200");
    caller.follow(&answer, "ACK");
    callee.await_text("ACK sips:");

    assert!(server.stop(libc::SIGTERM).success());
    edit_settings(&server, |it| it["sip"]["listen"].as_array_mut().unwrap().reverse());
    server.restart();
    caller.follow(&answer, "UPDATE");
    let update = callee.expect("UPDATE sips:");
    assert!(update.header("Via").starts_with("SIP/2.0/TLS"));
    assert_eq!(update.header("Contact"), invite.header("Contact"));
    callee.send(&format!("\r\n{}", caller.response(&update, "200 OK", &[])));
    assert_eq!(caller.expect("200").header("Contact"), answer.header("Contact"));
}

#[test]
fn a_kill_between_the_records_and_the_journal_writes_no_record_twice() {
    let ports = Ports::reserve();
    let mut server = lasting_server(&ports, "calls.at_stop = 'end'");
    let (mut caller, mut callee, call) = talking(&server);
    await_written(&server, "calls", 1);
    let [path] = &journal_files(&server)[..] else { panic!("one file") };
    let while_talking = fs::read(path).unwrap();
    caller.hang_up(&call, &mut callee);
    server.await_records(2);
    server.stop(libc::SIGKILL);
    fs::write(path, while_talking).unwrap();

    server.restart();
    assert!(server.await_log("restoring").contains("calls=1"));
    assert_eq!(server.metric("mmtel_calls_active"), 0.0);
    server.stop(libc::SIGTERM);
    assert_eq!(server.await_records(2).len(), 2);
}

#[test]
fn calls_that_a_failing_disk_has_missed_are_saved_later_or_else_ended_at_a_stop() {
    let ports = Ports::reserve();
    let mut server = lasting_server(&ports, "");
    let failing = "mmtel_journal_failing journal=calls";
    server.limit_files(true);
    let (mut caller, mut callee, call) = talking(&server);
    server.await_metric(failing, 1);
    server.limit_files(false);
    server.await_metric(failing, 0);
    server.stop(libc::SIGKILL);
    server.restart();
    caller.hang_up(&call, &mut callee);

    server.limit_files(true);
    let (mut caller, mut callee, _) = talking(&server);
    server.await_metric(failing, 1);
    server.signal(libc::SIGTERM);
    for phone in [&mut caller, &mut callee] {
        let bye = phone.expect("BYE");
        phone.reply(&bye, "200 OK", &[]);
    }
}

#[test]
fn without_checkpoints_nothing_is_saved_and_a_stop_ends_the_calls() {
    let mut server = Server::start("calls.checkpoints = false");
    let (mut caller, mut callee, _) = talking(&server);
    server.signal(libc::SIGUSR2);
    for phone in [&mut caller, &mut callee] {
        let bye = phone.expect("BYE");
        phone.reply(&bye, "200 OK", &[]);
    }
    assert!(server.wait().success() && journal_files(&server).is_empty());
}

#[test]
fn a_registration_outlives_a_kill_and_a_stop() {
    let register = |server: &Server, more: &[&str]| {
        let (mut scscf, user) = (Phone::new(server.sip), format!("sip:{BOB}@{DOMAIN}"));
        let request = scscf.compose("REGISTER", &format!("sip:{}", server.sip), &user, more);
        // Without Expires and Contact, it only asks.
        scscf.send(scscf.next_hop, &request.replace("Contact:", "X-Contact:"));
        scscf.expect("200").header("Expires").parse::<u32>().unwrap()
    };
    let mut server = Server::start("");
    register(&server, &["Expires: 5000"]);
    await_written(&server, "registrations", 1);
    for signal in [libc::SIGKILL, libc::SIGKILL, libc::SIGTERM] {
        server.stop(signal);
        server.restart();
        assert!((4000..5000).contains(&register(&server, &[])));
    }
    register(&server, &["Expires: 0"]);
    server.stop(libc::SIGTERM);
    server.restart();
    assert_eq!(register(&server, &[]), 0);
}
