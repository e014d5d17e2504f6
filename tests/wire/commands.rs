//! `check`, `serve` and `demo` as commands: what they print, and how they end.

use std::fs;
use std::io::{self, BufRead, BufReader};
use std::net::UdpSocket;
use std::process::{Command, Stdio};

use crate::support::{BOB, Phone, Process, Server, mmtel};

/// The exit code, standard output and standard error.
pub fn outcome(command: &mut Command) -> (Option<i32>, String, String) {
    let output = command.output().unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap();
    (output.status.code(), text(output.stdout), text(output.stderr))
}

/// Runs a subcommand on these settings, in an empty folder that it must leave as it was.
fn with_settings(subcommand: &str, settings: &str) -> (Option<i32>, String, String) {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("own.toml"), settings).unwrap();
    let outcome = outcome(mmtel().args([subcommand, "--config", "own.toml"]).current_dir(&folder));
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 1);
    outcome
}

#[test]
fn check_accepts_the_sample() {
    let checked = with_settings("check", include_str!("../../config/mmtel.toml"));
    assert_eq!(checked, (Some(0), "own.toml: valid\n".into(), String::new()));
}

#[test]
fn check_and_serve_name_the_key_and_line_of_a_mistake() {
    for subcommand in ["check", "serve"] {
        for (settings, complaint) in [
            ("[sip]\n\nworker = 2\n", "mmtel: own.toml: line 3: sip.worker: unknown key"),
            (
                "[diversion]\nlimit = 0\n",
                "mmtel: own.toml: line 2: diversion.limit: must be from 1",
            ),
            (&"#".repeat(2 << 20), "mmtel: cannot read own.toml: it is larger than 1 MiB"),
        ] {
            let (code, _, said) = with_settings(subcommand, settings);
            assert!(code == Some(1) && said.starts_with(complaint), "{said}");
        }
    }
}

#[test]
fn settings_are_read_as_windows_saves_them_and_a_code_page_is_named_by_its_line() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let wide = "\u{feff}[sip]\r\nworkers = 0\r\n".encode_utf16().flat_map(u16::to_le_bytes);
    for (bytes, complaint) in [
        (wide.collect(), "line 2: sip.workers: must be from 1"),
        (b"[sip]\n# Z\xfcrich\n".to_vec(), "line 2: not valid UTF-8"),
    ] {
        fs::write(&file, bytes).unwrap();
        let (_, _, said) = outcome(mmtel().args(["check", "--config"]).arg(file.path()));
        assert!(said.contains(complaint), "{said}");
    }
}

#[test]
fn a_reader_that_has_seen_enough_is_no_failure_and_hides_none() {
    let server = Server::start("");
    let rows = (100..400).map(|number| format!("+15550{number},on\n")).collect::<String>();
    fs::write(server.path("good.csv"), format!("identity,waiting\n{rows}")).unwrap();
    fs::write(server.path("bad.csv"), "identity,waiting\n+15550100,perhaps\n").unwrap();
    for (line, expected) in [
        ("subscriber import good.csv", 0),
        ("subscriber export", 0),
        ("completion list", 0),
        ("generate man", 0),
        ("subscriber import bad.csv --json", 1),
        ("check --config bad.csv --json", 1),
    ] {
        let mut command = mmtel();
        let unread = io::pipe().unwrap().1;
        command.args(line.split(' ')).env("MMTEL_ADMIN", &server.admin).stdout(unread);
        let (code, _, said) = outcome(command.current_dir(server.path("")));
        assert!(code == Some(expected) && !said.contains("pipe"), "{line}: {code:?} {said}");
    }
}

#[test]
fn a_token_is_taken_without_its_line_end_and_is_never_printed() {
    let server = Server::start("admin.token = 'secret'");
    for (token, expected, complaint) in [
        ("secret\r", 0, ""),
        ("", 1, "set MMTEL_TOKEN"),
        ("Bearer secret", 1, "MMTEL_TOKEN: expected 1 to 1024"),
    ] {
        let arguments = ["subscriber", "list", "--admin", &server.admin];
        let (code, _, said) = outcome(mmtel().args(arguments).env("MMTEL_TOKEN", token));
        assert!(code == Some(expected) && said.contains(complaint), "{said}");
        assert!(!said.contains("secret"), "{said}");
    }
}

#[test]
fn a_second_server_cannot_take_a_port_of_the_first() {
    let first = Server::start("sip.workers = 2");
    for listen in [format!("udp:{}", first.sip), format!("tcp:{}", first.sip)] {
        let settings = format!("sip = {{ listen = ['{listen}'], workers = 2 }}");
        let (code, _, said) = with_settings("serve", &settings);
        assert_eq!(code, Some(1));
        assert!(
            said.contains(&format!("cannot listen on {listen}: Address already in use")),
            "{said}"
        );
    }
}

#[test]
fn a_signal_stops_the_server_with_its_records_and_log_written() {
    for signal in [libc::SIGTERM, libc::SIGINT] {
        let mut server = Server::start("sip.workers = 2");
        assert_eq!(
            ["/healthz", "/readyz"].map(|path| server.http("GET", path, &[], "").0),
            [200; 2]
        );
        let (mut caller, mut callee) = (Phone::new(server.sip), Phone::new(server.sip));
        caller.invite(BOB, &callee.uri(), &[]);
        caller.complete(&mut callee);

        assert!(server.stop(signal).success());
        assert_eq!(server.await_records(0).len(), 2);
        assert!(server.log().ends_with("stopped\n"), "{}", server.log());

        server.restart();
        assert_eq!(server.await_records(0).len(), 2);
    }
}

#[test]
fn the_demo_draws_real_calls_and_leaves_nothing_behind() {
    let folder = tempfile::tempdir().unwrap();
    let mut command = mmtel();
    command.args(["demo", "--once"]).current_dir(&folder).env("TMPDIR", folder.path());
    let (code, printed, said) = outcome(&mut command);
    assert_eq!(code, Some(0), "{said}");

    let mut rest = &printed[..];
    for expected in [
        ["INVITE +15550100", "200 OK", "BYE"],
        ["181", "INVITE +15550109;cause=302", "CFU diverted by rule cfu"],
        ["486 Busy Here", "INVITE +15550109;cause=486", "CFB diverted by rule cfb"],
        ["180 Ringing", "INVITE +15550109;cause=408", "CFNR diverted by rule cfnr"],
        ["INVITE +15550104", "603", "ICB barred"],
        ["INVITE +15550100 -", "INVITE +15550100, withheld", "OIR withheld"],
        ["INVITE +15550107, withheld", "433", "ACR barred"],
        ["INVITE +15550106, waiting", "180 Ringing, waiting", "CW waiting"],
        ["486 Busy Here", "REFER", "INVITE +15550108;m=BS"],
        ["200 OK", "CCBS queued", "the completion call"],
        ["from an HSS", "CFU diverted by rule cfu", "Over Sh it made 8 writes"],
    ]
    .as_flattened()
    {
        rest = rest.split_once(expected).unwrap_or_else(|| panic!("no {expected} in\n{printed}")).1;
    }
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 0);
}

#[test]
fn the_demo_stays_up_on_other_ports_when_the_usual_ones_are_taken() {
    // If this fails, something else has the port, which does as well.
    let _taken = UdpSocket::bind("127.0.0.1:5060");
    let folder = tempfile::tempdir().unwrap();
    let mut command = mmtel();
    let mut demo =
        Process::spawn(command.arg("demo").env("TMPDIR", folder.path()).stdout(Stdio::piped()));
    let mut lines = BufReader::new(demo.0.stdout.as_mut().unwrap()).lines().map(Result::unwrap);

    let hints: Vec<_> = lines.by_ref().filter(|line| line.contains(" --admin ")).take(3).collect();
    let printed = hints[..2].iter().map(|hint| {
        let (code, printed, said) = outcome(mmtel().args(hint.split_whitespace().skip(1)));
        assert_eq!(code, Some(0), "{hint}: {said}");
        printed
    });
    assert!(printed.collect::<String>().contains("busy"));
    let sip = hints[2].split_whitespace().nth(2).unwrap().parse().unwrap();
    let (mut caller, callee) = (Phone::new(sip), Phone::new(sip));
    caller.invite("+15550100", &callee.uri(), &[]);
    caller.expect("181");

    demo.signal(libc::SIGINT);
    assert!(demo.wait().success());
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 0);
}
