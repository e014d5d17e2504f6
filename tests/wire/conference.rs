//! Conferences as their participants hear them. Alice is the creator; Bob moves in from a call with
//! her, and Carol is invited.

use std::fs;
use std::net::UdpSocket;
use std::process::{Command, Stdio};

use crate::media::with_sdp;
use crate::scscf::Network;
use crate::support::{
    ALICE, BOB, CAROL, DOMAIN, Over, Phone, Ports, Process, Server, Sip, eventually, sound, tone,
};

const PITCHES: [u32; 3] = [400, 700, 1100];
/// Of ffmpeg's sine.
const LEVEL: f64 = 4096.0;

/// A phone with a socket for RTP.
struct Party {
    phone: Phone,
    ear: UdpSocket,
    /// What follows the transport in its `m=` line.
    formats: &'static str,
    /// Where it has been told to send.
    port: u16,
}

impl Party {
    fn new(formats: &'static str) -> Self {
        let ear = UdpSocket::bind("127.0.0.1:0").unwrap();
        ear.set_nonblocking(true).unwrap();
        Self { phone: Phone::new(ear.local_addr().unwrap()), ear, formats, port: 0 }
    }

    fn sdp(&self) -> String {
        format!(
            "v=0\r\no=- 1 1 IN IP4 127.0.0.1\r\ns=-\r\nc=IN IP4 127.0.0.1\r\nt=0 0\r\n\
             m=audio {} RTP/AVP {}\r\n",
            self.ear.local_addr().unwrap().port(),
            self.formats
        )
    }

    fn learn_port(&mut self, message: &Sip) {
        let port = message.text.split("m=audio ").nth(1).and_then(|rest| rest.split(' ').next());
        self.port = port.map_or(self.port, |port| port.parse().unwrap());
    }

    fn take_call(&mut self) {
        let invite = self.phone.expect("INVITE");
        self.phone.answer(&invite, &self.sdp());
        let ack = self.phone.expect("ACK");
        [invite, ack].iter().for_each(|message| self.learn_port(message));
    }

    /// The text of the next messages, in whichever order they come. Requests are accepted.
    fn gather(&mut self, count: usize) -> String {
        let mut next = || {
            let message = self.phone.expect("");
            if !message.start().starts_with("SIP/2.0 200") {
                self.phone.reply(&message, "200 OK", &[]);
            }
            message.text
        };
        (0..count).map(|_| next()).collect()
    }

    fn send_as_alice(&self, method: &str, uri: &str, more: &str, sdp: &str) {
        let served = format!("P-Served-User: <sip:{ALICE}@{DOMAIN}>;sescase=orig;regstate=reg");
        let asserted = format!("P-Asserted-Identity: <sip:{ALICE}@{DOMAIN}>");
        let request = self.phone.compose(method, uri, uri, &[&served, &asserted, more]);
        self.phone.send(self.phone.next_hop, &with_sdp(&request, sdp));
    }

    fn be_answered(&mut self) -> Sip {
        let answer = self.phone.expect("200");
        self.phone.follow(&answer, "ACK");
        self.learn_port(&answer);
        answer
    }

    /// Has ffmpeg send a tone in packets of so many milliseconds.
    fn sing(&self, hertz: u32, law: &str, packet_time: u32) -> Process {
        let source = format!("sine={hertz}:sample_rate=8000:samples_per_frame={}", 8 * packet_time);
        let mut ffmpeg = Command::new("ffmpeg");
        ffmpeg.args(["-nostdin", "-v", "error", "-re", "-f", "lavfi", "-i", &source]);
        ffmpeg.args(["-c:a", &format!("pcm_{law}"), "-f", "rtp", "-rtpflags", "skip_rtcp"]);
        let url = format!("rtp://127.0.0.1:{}?localaddr=127.0.0.1", self.port);
        Process::spawn(ffmpeg.arg(url).stdout(Stdio::null()))
    }

    /// The level of each pitch in the next second of sound, which ffmpeg decodes.
    fn listen(&self, server: &Server, law: &str) -> [f64; 3] {
        let (mut buffer, mut codes) = ([0; 2048], Vec::new());
        while self.ear.recv(&mut buffer).is_ok() {}
        eventually("a second of sound", || {
            while let Ok((length, from)) = self.ear.recv_from(&mut buffer) {
                assert_eq!(
                    (from.port(), buffer[1] & 0x7f),
                    (self.port, if law == "alaw" { 8 } else { 0 })
                );
                codes.extend(&buffer[12..length]);
            }
            (codes.len() >= 8000).then_some(())
        });
        let path = server.path("heard");
        fs::write(&path, codes).unwrap();
        let heard = sound::decode(&["-f", law, "-ar", "8000", "-i", path.to_str().unwrap()]);
        PITCHES.map(|hertz| tone::amplitude(&heard, hertz) / LEVEL)
    }
}

struct Conference<'a> {
    server: &'a Server,
    parties: [Party; 3],
    /// The 200 that made it.
    answer: Sip,
}

impl<'a> Conference<'a> {
    /// `route` is that of Alice's calls, and `refer` sends a REFER with a header for the conference.
    fn start(
        server: &'a Server,
        parties: [Party; 3],
        route: &str,
        refer: fn(&Party, &Sip, &str),
    ) -> Self {
        let [mut alice, mut bob, mut carol] = parties;
        server.provision(ALICE, r#"{"conference": true}"#);
        let route = format!("Route: {route}");
        alice.send_as_alice("INVITE", &format!("sip:{BOB}@{DOMAIN}"), &route, &alice.sdp());
        let invite = bob.phone.expect("INVITE");
        bob.phone.answer(&invite, &bob.sdp());
        let call = alice.be_answered();
        bob.phone.expect("ACK");

        let factory = format!("sip:mmtel@conf-factory.{DOMAIN}");
        alice.send_as_alice("INVITE", &factory, &route, &alice.sdp());
        let answer = alice.be_answered();

        let [to, from] =
            ["To", "From"].map(|name| call.header(name).split(";tag=").nth(1).unwrap());
        let replaces =
            format!("?Replaces={}%3Bto-tag%3D{to}%3Bfrom-tag%3D{from}", call.header("Call-ID"));
        for (number, headers, party) in [(BOB, &*replaces, &mut bob), (CAROL, "", &mut carol)] {
            refer(&alice, &answer, &format!("Refer-To: <sip:{number}@{DOMAIN}{headers}>"));
            assert!(alice.gather(2).contains("\r\n\r\nSIP/2.0 100 Trying\r\n"));
            party.take_call();
            // The call that has moved also gets its BYE.
            assert!(
                alice
                    .gather(if number == BOB { 2 } else { 1 })
                    .contains("\r\n\r\nSIP/2.0 200 OK\r\n")
            );
        }
        server.await_metric("mmtel_conferences_active", 1);
        Self { server, parties: [alice, bob, carol], answer }
    }

    fn end(&mut self) {
        self.parties[0].phone.follow(&self.answer, "BYE");
        self.parties[0].phone.expect("200");
        self.parties[1..].iter_mut().for_each(|party| assert!(party.gather(1).starts_with("BYE ")));
        for gauge in
            ["mmtel_calls_active", "mmtel_conferences_active", "mmtel_media_streams_active"]
        {
            self.server.await_metric(gauge, 0);
        }
    }
}

#[test]
fn behind_kamailio_each_of_three_phones_hears_the_tones_of_the_other_two_and_not_its_own() {
    let ports = Ports::reserve();
    let settings = format!("media.ports = '{}-{}'", ports.first, ports.first + 15);
    let network = Network::with_settings("udp", "request", &settings);
    let phones = [(ALICE, "0"), (BOB, "8\r\na=ptime:30"), (CAROL, "8 0\r\na=ptime:10")];
    let parties = phones.map(|(number, formats)| Party {
        phone: network.register(number, &[]),
        ..Party::new(formats)
    });
    let route = format!("<sip:orig@{};lr>", network.scscf);
    let mut it = Conference::start(&network.server, parties, &route, |alice, answer, header| {
        alice.phone.follow_with(answer, "REFER", &[header])
    });
    let manners = [("mulaw", 20), ("alaw", 30), ("alaw", 10)];
    let _singers =
        [0, 1, 2].map(|at| it.parties[at].sing(PITCHES[at], manners[at].0, manners[at].1));

    for (at, party) in it.parties.iter().enumerate() {
        // The singers take a while to start, and a loaded machine makes them stutter, which has
        // something of every pitch.
        eventually("a second with both other tones, and without its own", || {
            let levels = party.listen(it.server, manners[at].0);
            eprintln!("{at} hears {levels:.3?}");
            let wanted = |other| if other == at { 0.0..0.05 } else { 0.9..1.05 };
            (0..3).all(|other| wanted(other).contains(&levels[other])).then_some(())
        });
    }
    it.end();
    let records = it.server.await_records(10);
    let joined = records.iter().filter(|record| record["decisions"].to_string().contains("joined"));
    assert_eq!(joined.count(), 3, "{records:#?}");
}

#[test]
fn an_external_server_gets_each_participant_in_a_codec_that_we_cannot_mix() {
    let (ports, folder) = (Ports::reserve(), tempfile::tempdir().unwrap());
    let [sip, control, rtp] = [0, 1, 3].map(|offset| (ports.first + offset).to_string());
    let scenario = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/wire/conference/mixer.xml");
    let mut sipp = Command::new("sipp");
    sipp.args([
        "-sf",
        scenario,
        "-m",
        "3",
        "-nostdin",
        "-rtp_echo",
        "-trace_logs",
        "-log_file",
        "rooms",
    ]);
    sipp.args(["-i", "127.0.0.1", "-mi", "127.0.0.1", "-ci", "127.0.0.1", "-bind_local"]);
    sipp.args(["-p", &sip, "-cp", &control, "-mp", &rtp]).current_dir(&folder);
    let mut sipp = Process::spawn(sipp.stdout(Stdio::null()));
    ports.await_udp_listener();

    let mut parties = ["116\r\na=rtpmap:116 AMR-WB/16000/1"; 3].map(Party::new);
    let [bob, carol] = [1, 2].map(|at| parties[at].phone.uri());
    let server = Server::start(&format!(
        "sip = {{ workers = 2, scscf = '{carol}' }}\nconference.server = 'sip:127.0.0.1:{sip}'"
    ));
    parties[0].phone.next_hop = Over::Udp(server.sip);
    let route = format!("<sip:{};lr>, <{bob};lr>", server.sip);
    let mut it = Conference::start(&server, parties, &route, |alice, answer, header| {
        let uri = answer.header("Contact").split(['<', '>']).nth(1).unwrap();
        alice.send_as_alice("REFER", uri, header, "")
    });
    for party in &it.parties {
        assert_eq!(party.port.to_string(), rtp);
        party.ear.send_to(b"sound", ("127.0.0.1", party.port)).unwrap();
        eventually("SIPp's echo", || party.ear.recv(&mut [0; 16]).ok());
    }
    it.end();

    assert!(sipp.wait().success());
    let rooms = fs::read_to_string(folder.path().join("rooms")).unwrap();
    assert_eq!(rooms, rooms[..17].repeat(3));
    assert_eq!(it.server.metric("mmtel_media_streams_total"), 0.0);
}
