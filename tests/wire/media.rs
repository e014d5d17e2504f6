//! Announcements as a phone hears them.

mod hold;
mod softphone;
mod tones;

use std::fs::{self, File};
use std::iter;
use std::net::UdpSocket;
use std::process::{Command, Stdio};

use crate::scscf::Network;
use crate::support::{
    ALICE, BOB, CAROL, DOMAIN, PATIENCE, Phone, Ports, Process, Server, Sip, eventually, mmtel,
    sound,
};
use softphone::Softphone;

const ROOT: &str = env!("CARGO_MANIFEST_DIR");

/// The message, which has no body yet, with this description if it is not empty.
pub fn with_sdp(message: &str, sdp: &str) -> String {
    let head = message.strip_suffix("Content-Length: 0\r\n\r\n").unwrap();
    let kind = if sdp.is_empty() { "" } else { "Content-Type: application/sdp\r\n" };
    format!("{head}{kind}Content-Length: {}\r\n\r\n{sdp}", sdp.len())
}

/// Alice, calling Bob, who bars all calls.
struct Caller {
    phone: Phone,
    rtp: UdpSocket,
}

impl Caller {
    fn dial(server: &Server) -> Self {
        server.provision(BOB, r#"{"incoming_barring": {"rules": [{"id": "all"}]}}"#);
        let caller =
            Self { phone: Phone::new(server.sip), rtp: UdpSocket::bind("127.0.0.1:0").unwrap() };
        caller.rtp.set_nonblocking(true).unwrap();
        let uri = format!("sip:{BOB}@{DOMAIN}");
        let headers = [
            &*format!("Route: <sip:{};lr>, <{};lr>", server.sip, caller.phone.uri()),
            &format!("P-Served-User: <{uri}>;sescase=term;regstate=reg"),
            &format!("P-Asserted-Identity: <sip:{ALICE}@{DOMAIN}>"),
            "Supported: 100rel, precondition",
        ];
        let invite = caller.phone.compose("INVITE", &uri, &uri, &headers);
        caller.phone.send(caller.phone.next_hop, &with_sdp(&invite, &caller.offer(1, "none")));
        caller
    }

    fn offer(&self, version: u32, reserved: &str) -> String {
        let port = self.rtp.local_addr().unwrap().port();
        format!(
            "v=0\no=- 1 {version} IN IP4 127.0.0.1\ns=-\nc=IN IP4 127.0.0.1\nt=0 0\n\
             m=audio {port} RTP/AVP 127 8\na=rtpmap:127 EVS/16000\na=curr:qos local {reserved}\n\
             a=curr:qos remote none\na=des:qos mandatory local sendrecv\n\
             a=des:qos optional remote sendrecv\n"
        )
        .replace('\n', "\r\n")
    }

    /// Sends a request in the early dialog, and returns its 200.
    #[track_caller]
    fn follow(&mut self, progress: &Sip, number: u32, method: &str, more: &str, body: &str) -> Sip {
        let contact = progress.header("Contact").split(['<', '>']).nth(1).unwrap();
        let [from, to, call] = ["From", "To", "Call-ID"].map(|name| progress.header(name));
        let request = format!(
            "{method} {contact} SIP/2.0\r\nVia: SIP/2.0/UDP {};branch=z9hG4bK{method}\r\n\
             Max-Forwards: 70\r\nFrom: {from}\r\nTo: {to}\r\nCall-ID: {call}\r\n\
             CSeq: {number} {method}\r\n{more}Content-Length: 0\r\n\r\n",
            self.phone.address
        );
        self.phone.send(self.phone.next_hop, &with_sdp(&request, body));
        self.phone.expect("200")
    }

    /// Goes through PRACK and preconditions, and must hear why it is refused, from the stream that
    /// the 183 names. Returns that stream's port.
    #[track_caller]
    fn hear_barring(&mut self) -> u16 {
        let progress = self.phone.expect("183");
        assert!(progress.header("P-Early-Media").starts_with("send"));
        assert!(progress.text.contains("a=conf:qos remote sendrecv"), "{}", progress.text);
        let media = progress.text.lines().find_map(|line| line.strip_prefix("m=audio ")).unwrap();
        let port = media.strip_suffix(" RTP/AVP 8").unwrap().parse().unwrap();

        let acknowledgement = format!("RAck: {} 1 INVITE\r\n", progress.header("RSeq"));
        self.follow(&progress, 2, "PRACK", &acknowledgement, "");
        assert!(packets_at(&self.rtp).is_empty(), "it played before the bearer was there");
        let answer = self.follow(&progress, 3, "UPDATE", "", &self.offer(2, "sendrecv"));
        assert!(answer.text.contains("a=curr:qos remote sendrecv"), "{}", answer.text);

        let mut packets = Vec::new();
        let refusal = eventually("the refusal", || {
            let refusal = self.phone.poll();
            packets.extend(packets_at(&self.rtp));
            refusal
        });
        assert!(refusal.start().starts_with("SIP/2.0 603"), "{}", refusal.text);
        self.phone.follow(&refusal, "ACK");

        assert_played(&packets, port, "incoming-barred");
        port
    }
}

/// The RTP that has come, and the port that each packet came from.
fn packets_at(rtp: &UdpSocket) -> Vec<(Vec<u8>, u16)> {
    let mut buffer = [0; 2048];
    let read = || {
        let (length, from) = rtp.recv_from(&mut buffer).ok()?;
        Some((buffer[..length].into(), from.port()))
    };
    iter::from_fn(read).collect()
}

/// The packets must be that prompt in PCMA, from that port.
#[track_caller]
fn assert_played(packets: &[(Vec<u8>, u16)], port: u16, prompt: &str) {
    assert!(packets.iter().all(|(packet, _)| packet[0] == 0x80 && packet[1] & 0x7f == 8));
    let sound: Vec<u8> = packets.iter().flat_map(|(packet, _)| &packet[12..]).copied().collect();
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, sound).unwrap();
    let input = ["-f", "alaw", "-ar", "8000", "-i", file.path().to_str().unwrap()];
    sound::assert_says(&sound::decode(&input), prompt);
    assert!(packets.iter().all(|&(_, from)| from == port));
}

#[test]
fn a_barred_caller_hears_why_after_prack_and_preconditions() {
    let ports = Ports::reserve();
    let range = ports.first..=ports.first + 15;
    let server = Server::start(&format!(
        "sip.workers = 2
         media = {{ announce = ['barring'], ports = '{}-{}' }}",
        range.start(),
        range.end()
    ));
    assert!(range.contains(&Caller::dial(&server).hear_barring()));
    server.await_metric("mmtel_media_prompts_total prompt=incoming-barred", 1);
    server.await_metric("mmtel_media_streams_active", 0);
    server.await_metric("mmtel_calls_active", 0);
}

#[test]
fn a_caller_is_refused_at_once_when_the_rtp_port_is_taken() {
    let ports = Ports::reserve();
    let port = ports.first.next_multiple_of(2);
    let _holder = UdpSocket::bind(("127.0.0.1", port)).unwrap();
    let settings = format!("media = {{ announce = ['barring'], ports = '{port}-{}' }}", port + 1);
    let server = Server::start(&settings);
    let mut caller = Caller::dial(&server);
    caller.phone.expect("183");
    caller.phone.expect("603");
    server.await_metric("mmtel_media_failures_total cause=bind", 1);
    server.await_log(&format!("RTP port {port}"));
}

/// A server that announces on that occasion, and SIPp as its media server with that prompt. Its
/// RTP comes from the fourth port.
fn with_external_server(ports: &Ports, occasion: &str, prompt: &str) -> (Server, Process) {
    let [sip, control, rtp] = [0, 1, 3].map(|index| (ports.first + index).to_string());
    let server = Server::start(&format!(
        "[media]
         announce = ['{occasion}']
         server = 'sip:annc@127.0.0.1:{sip}'
         prompt_url = 'http://files.example.net/en/'"
    ));
    let prompt = format!("{ROOT}/src/media/prompts/{prompt}.wav");
    let mut ffmpeg = Command::new("ffmpeg");
    ffmpeg.args(["-nostdin", "-v", "error", "-i", &prompt, "-f", "alaw"]);
    assert!(ffmpeg.arg(server.path("prompt.alaw")).status().unwrap().success());
    let mut sipp = Command::new("sipp");
    sipp.args(["-sf", &format!("{ROOT}/tests/wire/media/announcer.xml"), "-m", "1", "-nostdin"]);
    sipp.args(["-i", "127.0.0.1", "-mi", "127.0.0.1", "-ci", "127.0.0.1", "-bind_local"]);
    sipp.args(["-p", &sip, "-cp", &control, "-mp", &rtp]).current_dir(server.path(""));
    let sipp = Process::spawn(sipp.stdout(Stdio::null()));
    ports.await_udp_listener();
    (server, sipp)
}

#[test]
fn an_external_server_plays_in_our_place() {
    let ports = Ports::reserve();
    let (server, mut sipp) = with_external_server(&ports, "barring", "incoming-barred");
    assert_eq!(Caller::dial(&server).hear_barring(), ports.first + 3);
    assert!(sipp.wait().success());
    assert_eq!(server.metric("mmtel_media_streams_total"), 0.0);
    server.await_metric("mmtel_calls_active", 0);
}

#[test]
fn a_softphone_hears_the_offer_presses_five_and_is_called_back() {
    let network = Network::with_settings("udp", "request", "");
    let server = &network.server;
    let [mut bob, mut carol] = [BOB, CAROL].map(|number| network.register(number, &[]));
    server.provision(ALICE, r#"{"completion_busy": true}"#);
    let alice = Softphone::start(ALICE, network.scscf, "AMR-WB/16000/1");
    server.await_metric("mmtel_registrations_total", 3);
    network.dial(&carol, BOB);
    let talk = carol.be_answered(&mut bob);

    alice.type_in(&format!("/dial sip:{BOB}@{DOMAIN}\n"));
    let invite = bob.expect("INVITE");
    bob.reply(&invite, "486 Busy Here", &[]);
    bob.expect("ACK");
    // She listens to the end of the question, which is a packet for each 160 samples.
    let question = sound::decode(&["-i", &format!("{ROOT}/src/media/prompts/completion-busy.wav")]);
    let sent = || server.metric("mmtel_media_packets_total kind=sent") as usize;
    eventually("the question's end", || (sent() >= question.len() / 160).then_some(()));
    alice.type_in("5");
    alice.await_log("session closed: 486");
    server.await_metric("mmtel_media_streams_total codec=AMR-WB", 1);
    server.await_metric("mmtel_media_digits_total", 1);

    carol.hang_up(&talk, &mut bob);
    // Her phone has answered by itself, and its offer is what Bob is called with.
    let invite = bob.expect("INVITE");
    assert!(
        invite.header("From").contains(ALICE) && invite.text.contains("m=BS"),
        "{}",
        invite.text
    );
    let offer = invite.text.split_once("\r\n\r\n").unwrap().1;
    assert!(offer.contains("a=tool:baresip"), "{offer}");
    let ear = UdpSocket::bind("127.0.0.1:0").unwrap();
    let format = offer.split("RTP/AVP ").nth(1).unwrap().split_whitespace().next().unwrap();
    let answer = format!(
        "v=0\r\no=- 1 1 IN IP4 127.0.0.1\r\ns=-\r\nc=IN IP4 127.0.0.1\r\nt=0 0\r\n\
         m=audio {} RTP/AVP {format}\r\na=rtpmap:{format} AMR-WB/16000\r\n\
         a=fmtp:{format} octet-align=1\r\n",
        ear.local_addr().unwrap().port()
    );
    bob.reply(&invite, "180 Ringing", &[]);
    server.await_metric("mmtel_media_prompts_total prompt=ringing", 1);
    bob.send(invite.over, &with_sdp(&bob.response(&invite, "200 OK", &[]), &answer));
    bob.expect("ACK");
    alice.await_log("Call established");
    // Her answer to his description has fewer formats than her offer had, which he is told.
    let narrowed = bob.expect("INVITE");
    bob.answer(&narrowed, &answer);
    bob.expect("ACK");
    ear.set_read_timeout(Some(PATIENCE)).unwrap();
    assert!(ear.recv(&mut [0; 2048]).expect("Bob hears Alice") > 12);

    alice.type_in("/hangup\n");
    let bye = bob.expect("BYE");
    bob.reply(&bye, "200 OK", &[]);
    server.await_metric("mmtel_calls_active", 0);
    server.await_metric("mmtel_media_streams_active", 0);

    let heard = alice.heard_in_call(0);
    sound::assert_says(&heard, "completion-busy");
    sound::assert_says(&heard, "completion-accepted");
    sound::assert_says(&alice.heard_in_call(1), "completion-connecting");
}

#[test]
fn a_bad_prompt_stops_check_and_serve() {
    let folder = tempfile::tempdir().unwrap();
    fs::create_dir(folder.path().join("prompts")).unwrap();
    File::create(folder.path().join("prompts/held.wav")).unwrap();
    fs::write(folder.path().join("mmtel.toml"), "[media]\nprompts = 'prompts'").unwrap();
    for command in ["check", "serve"] {
        let mut mmtel = mmtel();
        let output = mmtel.args([command, "--config", "mmtel.toml"]).current_dir(&folder).output();
        let output = output.unwrap();
        let said = String::from_utf8_lossy(&output.stderr);
        assert!(!output.status.success(), "{said}");
        assert!(said.contains("line 2: media.prompts: prompts/held.amr is missing"), "{said}");
    }
}
