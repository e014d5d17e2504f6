//! `mmtel trace`, with tshark as the reader of its files.

use std::fs::{self, File};
use std::io::{BufRead, BufReader, Write};
use std::net::{SocketAddr, TcpStream};
use std::path::PathBuf;
use std::process::Command;

use socket2::{Domain, Socket, Type};

use super::*;
use crate::codes::{SUBSCRIBED, dial};
use crate::sh::peers::Hss;
use crate::support::{PATIENCE, Process, eventually, mmtel};

struct Trace {
    process: Process,
    output: PathBuf,
}

impl Trace {
    fn start(server: &Server, arguments: &[&str]) -> Self {
        let (mut command, output) = (mmtel(), server.path(&arguments.concat()));
        command.args(["trace", "--admin", &server.admin]).args(arguments);
        let file = File::create(&output).unwrap();
        command.current_dir(server.path("")).stderr(file.try_clone().unwrap()).stdout(file);
        let trace = Self { process: Process::spawn(&mut command), output };
        trace.await_text("tracing +", 1);
        trace
    }

    #[track_caller]
    fn await_text(&self, text: &str, count: usize) -> String {
        let read = || fs::read_to_string(&self.output).ok();
        let is_there = |all: &String| all.matches(text).count() >= count && all.ends_with('\n');
        eventually(text, || read().filter(is_there))
    }
}

#[test]
fn one_subscriber_is_followed_among_others_until_the_server_stops() {
    let mut server = Server::start("sip.workers = 3\ntrace.recent_bytes = 0");
    server.provision(BOB, FORWARDS_ON_BUSY);
    let (mut caller, mut callee) = (Phone::new(server.sip), Phone::new(server.sip));
    caller.number = "+15550177";
    caller.invite(BOB, &callee.uri(), &[]);
    let earlier = caller.be_answered(&mut callee);
    let mut plain = Trace::start(&server, &["+1 555 0102", "--full"]);
    let json = Trace::start(&server, &["tel:+15550102", "--json"]);

    caller.hang_up(&earlier, &mut callee);
    (0..5).for_each(|_| declined_call(&server, "+15550188", "+15550199", &[]));
    forwarded_call(&mut Phone::new(server.sip), &mut callee, &["Subject: \x1b[2Jwiped"]);

    let lines = json.await_text(r#""label":"200 (BYE)""#, 4);
    let steps: Vec<Value> = lines.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    let place = |label: &str| steps.iter().position(|it| text(it, "label").starts_with(label));
    let order = ["tracing", "BYE", "INVITE +15550102", "486", "cfb: rule busy", "INVITE +15550103"];
    assert!(order.map(|label| place(label).expect(label)).is_sorted(), "{lines}");
    assert_eq!(steps[place("cfb").unwrap()]["served_user"], "tel:+15550102");
    assert!(!lines.contains("15550199"), "{lines}");

    let printed = plain.await_text("200 (BYE)", 4);
    assert!(
        printed.contains(&format!("  <- UDP {:21} 486 Busy Here ", callee.address)),
        "{printed}"
    );
    assert!(printed.contains("diverted (TS 24.604 4.5.2.6.3) for tel:+15550102\n"), "{printed}");
    assert!(
        printed.contains("\n    Subject:  [2Jwiped\n") && !printed.contains('\x1b'),
        "{printed}"
    );
    server.stop(libc::SIGTERM);
    assert_eq!(plain.process.wait().code(), Some(1));
    plain.await_text("mmtel: the trace has ended", 1);
}

#[test]
fn tshark_reads_sip_over_udp_tcp_and_ipv6_and_diameter_from_the_file() {
    let hss = Hss::ours("");
    let server = Server::start(&format!(
        "sip.listen = ['udp:127.0.0.1:0', 'tcp:127.0.0.1:0', 'udp:[::1]:0']
         sh = {{ peers = ['{}'], origin_host = 'a.{DOMAIN}', timeout = '60s' }}",
        hss.address
    ));
    let mut trace = Trace::start(&server, &[ALICE, "--pcap", "alice.pcap"]);
    server.provision(ALICE, SUBSCRIBED);
    server.provision(BOB, FORWARDS_ON_BUSY);
    assert_eq!(dial(&server, "*33*8642#"), "603 Service On");
    let [udp, tcp, ipv6] = server.listeners[..] else { panic!("three listeners") };
    let (mut caller, mut callee, mut modern) = (Phone::new(udp), Phone::new(udp), Phone::new(ipv6));
    caller.connect(tcp);
    callee.listen();
    forwarded_call(&mut caller, &mut callee, &[]);
    forwarded_call(&mut modern, &mut Phone::new(ipv6), &[]);
    trace.await_text("200 (BYE)", 4);
    // Not SIGINT, which a suite that a script runs in the background inherits as ignored.
    trace.process.signal(libc::SIGTERM);
    trace.process.wait();

    let fields = "frame.time_epoch _ws.malformed _ws.col.Source exported_pdu.src_port \
                  exported_pdu.dst_port exported_pdu.port_type sip.Method sip.Status-Code \
                  diameter.cmd.code diameter.Public-Identity";
    let mut tshark = Command::new("tshark");
    tshark.args(["-n", "-T", "fields", "-r"]).arg(server.path("alice.pcap"));
    let output = tshark.args(fields.split_whitespace().flat_map(|it| ["-e", it])).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let decoded = String::from_utf8(output.stdout).unwrap();
    let mut rows = Vec::new();
    for line in decoded.lines() {
        let (time, row) = line.split_once("\t\t").unwrap();
        let age = jiff::Timestamp::now().as_second() as f64 - time.parse::<f64>().expect(line);
        assert!((-1.0..600.0).contains(&age), "{line}");
        rows.push(row.split_whitespace().collect::<Vec<_>>().join(" "));
    }
    let has = |from: SocketAddr, to: SocketAddr, rest: &str| {
        let row = format!("{} {} {} {rest}", from.ip(), from.port(), to.port());
        assert!(rows.contains(&row), "no {row} in\n{decoded}");
    };
    has(tcp, callee.address, "2 INVITE");
    has(callee.address, tcp, "2 486");
    has(modern.address, ipv6, "3 INVITE");
    has(ipv6, modern.address, "3 181");
    let update = format!(" {} 2 307 sip:{ALICE}@{DOMAIN}", hss.address.port());
    assert!(rows.iter().any(|row| row.ends_with(&update)), "{decoded}");
    assert!(rows.iter().any(|row| row.ends_with(" 2 307")), "{decoded}");
    assert!(rows.iter().any(|row| row.starts_with("127.0.0.1") && row.ends_with(" 3 603")));
    let file = String::from_utf8_lossy(&fs::read(server.path("alice.pcap")).unwrap()).into_owned();
    assert!(file.contains("*33*xxxx%23") && !file.contains("*8642") && !file.contains("password"));
}

/// A reader whose socket holds little. Gives the status line too.
fn follow(server: &Server) -> (String, BufReader<TcpStream>) {
    let socket = Socket::new(Domain::IPV4, Type::STREAM, None).unwrap();
    socket.set_recv_buffer_size(1 << 16).unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    socket.connect(&server.admin[7..].parse::<SocketAddr>().unwrap().into()).unwrap();
    let (mut stream, mut status) = (BufReader::new(TcpStream::from(socket)), String::new());
    write!(stream.get_mut(), "GET /api/v1/trace?identity={ALICE} HTTP/1.0\r\n\r\n").unwrap();
    stream.read_line(&mut status).unwrap();
    (status, stream)
}

#[test]
fn a_reader_that_falls_behind_holds_nobody_up_and_is_told_how_much_it_missed() {
    let server = Server::start("");
    let ((_, stream), mut phone) = (follow(&server), Phone::new(server.sip));
    let (uri, padding) =
        (format!("sip:{}", server.sip), format!("Subject: {}", "a".repeat(50_000)));
    for _ in 0..150 {
        phone.send(phone.next_hop, &phone.compose("OPTIONS", &uri, &uri, &[&padding]));
        phone.expect("200");
    }
    let (mut seen, mut missed) = (0, 0);
    let mut steps = stream.lines().filter_map(|line| serde_json::from_str(&line.unwrap()).ok());
    while seen + missed < 300 {
        let step: Value = steps.next().unwrap();
        seen += u64::from(step["kind"] == "sip");
        missed += step["count"].as_u64().unwrap_or(0);
    }
    assert!(seen + missed == 300 && seen > 0 && missed > 0, "{seen} {missed}");
}

#[test]
fn traces_are_limited_and_one_that_is_closed_frees_its_place() {
    let server = Server::start("");
    let mut traces: Vec<_> = (0..8).map(|_| follow(&server)).collect();
    assert!(traces.iter().all(|(status, _)| status.contains(" 200 ")));
    let refusal = |identity| {
        let output = mmtel().args(["trace", identity, "--admin", &server.admin]).output().unwrap();
        assert!(!output.status.success());
        String::from_utf8(output.stderr).unwrap()
    };
    assert!(refusal(BOB).contains("8 traces are running"));
    assert!(refusal("bob").contains("is not a number"));
    traces.pop();
    eventually("a free place", || follow(&server).0.contains(" 200 ").then_some(()));
}
