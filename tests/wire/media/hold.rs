//! What a held party hears.

use super::*;
use crate::support::Call;

/// Alice has called Bob, who may hold.
struct Talk {
    alice: Phone,
    bob: Phone,
    call: Call,
    ear: UdpSocket,
}

fn description(port: u16, version: u32, direction: &str) -> String {
    format!(
        "v=0\r\no=- 1 {version} IN IP4 127.0.0.1\r\ns=-\r\nc=IN IP4 127.0.0.1\r\nt=0 0\r\n\
         m=audio {port} RTP/AVP 8\r\na={direction}\r\n"
    )
}

pub fn audio_port(message: &Sip) -> u16 {
    message.text.split("m=audio ").nth(1).unwrap().split(' ').next().unwrap().parse().unwrap()
}

impl Talk {
    /// Bob's phone takes no RTP, but the port that it names is the test's own.
    fn start(server: &Server) -> Self {
        server.provision(BOB, r#"{"hold": true}"#);
        let [mut alice, mut bob] = [server.sip; 2].map(Phone::new);
        let ear = UdpSocket::bind("127.0.0.1:0").unwrap();
        ear.set_nonblocking(true).unwrap();
        let uri = format!("sip:{BOB}@{DOMAIN}");
        let route = format!("Route: <sip:{};lr;term>, <{};lr>", server.sip, bob.uri());
        let offer = description(ear.local_addr().unwrap().port(), 1, "sendrecv");
        alice.send(
            alice.next_hop,
            &with_sdp(&alice.compose("INVITE", &uri, &uri, &[&route]), &offer),
        );
        let invite = bob.expect("INVITE");
        bob.answer(&invite, &description(bob.address.port(), 1, "sendrecv"));
        let answer = alice.expect("200");
        alice.follow(&answer, "ACK");
        bob.expect("ACK");
        Self { alice, bob, call: Call { invite, answer }, ear }
    }

    /// Bob offers by UPDATE, and Alice answers. Returns the port that she was offered.
    fn change(&mut self, version: u32, [offered, answered]: [&str; 2]) -> u16 {
        let Self { bob, call: Call { invite, .. }, .. } = self;
        let contact = invite.header("Contact").split(['<', '>']).nth(1).unwrap();
        let [from, to, call] = ["To", "From", "Call-ID"].map(|name| invite.header(name));
        let update = format!(
            "UPDATE {contact} SIP/2.0\r\nVia: SIP/2.0/UDP {0};branch=z9hG4bK{version}\r\n\
             Max-Forwards: 70\r\nFrom: {from};tag=callee\r\nTo: {to}\r\nCall-ID: {call}\r\n\
             CSeq: {version} UPDATE\r\nContact: <sip:{0}>\r\nContent-Length: 0\r\n\r\n",
            bob.address
        );
        bob.send(
            bob.next_hop,
            &with_sdp(&update, &description(bob.address.port(), version, offered)),
        );
        let port = self.take_offer("UPDATE", version, answered);
        self.bob.expect("200");
        port
    }

    fn take_offer(&mut self, method: &str, version: u32, answered: &str) -> u16 {
        let offer = self.alice.expect(method);
        let port = self.ear.local_addr().unwrap().port();
        self.alice.answer(&offer, &description(port, version, answered));
        audio_port(&offer)
    }

    /// Alice must hear the prompt from that port, and after it Bob again.
    fn hear_and_resume(&mut self, port: u16) {
        let length = sound::decode(&["-i", &format!("{ROOT}/src/media/prompts/held.wav")]).len();
        let mut packets = Vec::new();
        eventually("the prompt", || {
            packets.extend(packets_at(&self.ear));
            (packets.len() >= length / 160).then_some(())
        });
        assert_eq!(self.change(3, ["sendrecv"; 2]), self.bob.address.port());
        assert_played(&packets, port, "held");
    }
}

#[test]
fn a_held_party_hears_our_prompt_until_the_call_is_resumed() {
    let ports = Ports::reserve();
    let range = format!("{}-{}", ports.first, ports.first + 15);
    let server = Server::start(&format!("media = {{ announce = ['hold'], ports = '{range}' }}"));
    let mut talk = Talk::start(&server);
    let port = talk.change(2, ["sendonly", "recvonly"]);
    talk.hear_and_resume(port);
    server.await_metric("mmtel_media_streams_active", 0);
    talk.alice.hang_up(&talk.call, &mut talk.bob);
    server.await_metric("mmtel_calls_active", 0);
}

#[test]
fn a_held_party_hears_an_external_server() {
    let ports = Ports::reserve();
    let (server, mut sipp) = with_external_server(&ports, "hold", "held");
    let mut talk = Talk::start(&server);
    talk.change(2, ["sendonly", "recvonly"]);
    assert_eq!(talk.take_offer("INVITE", 2, "recvonly"), ports.first + 3);
    talk.alice.expect("ACK");
    talk.hear_and_resume(ports.first + 3);
    assert!(sipp.wait().success());
    assert_eq!(server.metric("mmtel_media_streams_total"), 0.0);
    talk.alice.hang_up(&talk.call, &mut talk.bob);
    server.await_metric("mmtel_calls_active", 0);
}
