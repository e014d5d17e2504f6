//! Alerting tones as the caller hears them.

use std::path::Path;

use super::*;

const PROFILE: &str = r#"{"alerting_tone": true, "alerting_tone_choice": {"name": "own"}}"#;

fn description(port: u16) -> String {
    format!(
        "v=0\r\no=- 1 1 IN IP4 127.0.0.1\r\ns=-\r\nc=IN IP4 127.0.0.1\r\nt=0 0\r\n\
         m=audio {port} RTP/AVP 8\r\n"
    )
}

/// Alice must hear that recording from the stream in the 183 while Bob rings, for so many packets.
/// Then Bob answers, and she must be told his port.
fn ring_and_answer(server: &Server, is_gateway: bool, recording: &str, count: usize) {
    server.provision(BOB, PROFILE);
    let [mut alice, mut bob] = [server.sip; 2].map(Phone::new);
    let ear = UdpSocket::bind("127.0.0.1:0").unwrap();
    ear.set_nonblocking(true).unwrap();
    let (uri, offer) =
        (format!("sip:{BOB}@{DOMAIN}"), description(ear.local_addr().unwrap().port()));
    let route = format!("Route: <sip:{};lr;term>, <{};lr>", server.sip, bob.uri());
    alice.send(alice.next_hop, &with_sdp(&alice.compose("INVITE", &uri, &uri, &[&route]), &offer));
    let invite = bob.expect("INVITE");
    assert!(packets_at(&ear).is_empty(), "it played before Bob rang");
    bob.reply(&invite, "180 Ringing", &[]);
    let mut both =
        if is_gateway { ["183", "180"] } else { ["180", "183"] }.map(|it| alice.expect(it));
    assert_eq!(both[0].header("To") == both[1].header("To"), is_gateway);
    both.sort_by_key(|response| response.start().to_owned());
    assert!(both[1].text.contains("a=content:g.3gpp.cat"));

    let mut packets = Vec::new();
    eventually("the tone", || {
        packets.extend(packets_at(&ear));
        (packets.len() >= count).then_some(())
    });
    assert_played(&packets, hold::audio_port(&both[1]), recording);

    bob.answer(&invite, &description(bob.address.port()));
    let answer = alice.expect("200");
    alice.follow(&answer, "ACK");
    bob.expect("ACK");
    let moved = is_gateway.then(|| alice.expect("INVITE"));
    assert_eq!(hold::audio_port(moved.as_ref().unwrap_or(&answer)), bob.address.port());
    moved.iter().for_each(|moved| alice.answer(moved, &offer));
    moved.iter().for_each(|_| drop(alice.expect("ACK")));
    server.await_metric("mmtel_media_streams_active", 0);
    alice.hang_up(&crate::support::Call { invite, answer }, &mut bob);
    server.await_metric("mmtel_services_invoked_total service=cat outcome=played", 1);
    server.await_metric("mmtel_calls_active", 0);
}

#[test]
fn the_caller_hears_the_chosen_tone_over_and_over_in_both_models() {
    let folder = tempfile::tempdir().unwrap();
    for extension in ["wav", "amr", "awb"] {
        let prompt = Path::new(ROOT).join("src/media/prompts/waiting").with_extension(extension);
        fs::copy(prompt, folder.path().join("own").with_extension(extension)).unwrap();
    }
    let twice = 2 * sound::prompt("waiting").len() / 160;
    for model in ["forking", "gateway"] {
        let ports = Ports::reserve();
        let server = Server::start(&format!(
            "sip.workers = 2
             media = {{ ports = '{}-{}', tones = ['own'], tone_folder = '{}', tone_model = '{model}' }}",
            ports.first,
            ports.first + 15,
            folder.path().display(),
        ));
        ring_and_answer(&server, model == "gateway", "waiting", twice);
    }
}

#[test]
fn an_external_server_plays_the_tone() {
    let ports = Ports::reserve();
    // The catalogue lacks Bob's choice, so the standard tone is asked for. SIPp plays other sound.
    let (server, mut sipp) = with_external_server(&ports, "hold", "waiting");
    ring_and_answer(&server, false, "waiting", sound::prompt("waiting").len() / 160 - 2);
    assert!(sipp.wait().success());
    assert_eq!(server.metric("mmtel_media_streams_total"), 0.0);
}
