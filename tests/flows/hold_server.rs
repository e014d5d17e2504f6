//! The announcement for a held party, from a media server (RFC 4240). Dave's phone plays that.

use super::support::*;
use crate::media::Occasion;
use crate::sip::sdp::{Direction, streams, version};

pub struct Held {
    pub net: Network,
    pub alice: Line,
    pub bob: Line,
    /// At the media server.
    pub invite: Incoming,
}

/// Bob holds his video call with Alice.
fn held() -> Held {
    let net = Network::configured(|settings| {
        settings.media.announce = vec![Occasion::Hold];
        settings.media.server = Some("sip:annc@192.0.2.3:10000".into());
        settings.media.prompt_url = Some("http://prompts.example.net/en".into());
    });
    let net = net.serving_only(BOB).with(BOB, json!({"hold": true}));
    let (server, both) = (net.phone(DAVE), || offer(1, &["sendrecv"; 2]));
    let (alice, bob) = net.connect_with(ALICE, BOB, both(), both());

    let hold = bob.send(INVITE, offer(2, &["sendonly"; 2]));
    alice.expect(INVITE).reply_with(200, offer(2, &["recvonly"; 2]));
    let answer = hold.expect(200);
    assert_eq!(streams(answer.body())[0].direction, Direction::Inactive);
    answer.ack();
    Held { invite: server.expect(INVITE), net, alice, bob }
}

/// The server has answered, and Alice has been pointed to it.
pub fn playing() -> Held {
    let held = held();
    let answer = "v=0\r\no=annc 500 500 IN IP4 192.0.2.9\r\ns=-\r\nc=IN IP4 192.0.2.9\r\nt=0 0\r\n\
                  m=audio 7000 RTP/AVP 96\r\nm=video 0 RTP/AVP 96\r\n";
    held.invite.reply_with(200, with("").sdp(answer)).line().expect(ACK);
    expect_the_server(&held.alice, 3);
    held.net.phone(BOB).expect_nothing();
    held
}

#[track_caller]
fn expect_the_server(alice: &Line, version: u32) {
    let ours = "m=audio 7000 RTP/AVP 96\r\nc=IN IP4 192.0.2.9\r\n";
    let expected = sdp(version, &["sendonly"; 2]).replace("m=audio 4000 RTP/AVP 96\r\n", ours);
    let invite = alice.expect(INVITE);
    assert_eq!(invite.reply_with(200, offer(2, &["recvonly"; 2])).body_text(), expected);
}

#[test]
fn the_held_party_hears_the_server_until_the_call_is_resumed() {
    let Held { net, alice, bob, invite } = playing();
    assert!(invite.uri().as_str().ends_with("/held.wav;repeat=forever"));
    assert_eq!(invite.body_text(), sdp(2, &["recvonly"; 2]));

    let refresh = bob.send(INVITE, offer(2, &["sendonly"; 2]));
    expect_the_server(&alice, 3);
    refresh.expect(200).ack();

    let resume = bob.send(INVITE, offer(3, &["sendrecv"; 2]));
    let resumed = alice.expect(INVITE);
    resumed.reply_with(200, offer(3, &["sendrecv"; 2]));
    assert!(resumed.body_text().contains("m=audio 4000") && version(resumed.body()) == Some(4));
    assert_eq!(resume.expect(200).body_text(), sdp(3, &["sendrecv"; 2]));
    invite.line().expect(BYE).reply(200);
    assert_eq!(net.decisions().iter().filter(|it| *it == "hold resumed").count(), 2);
    assert_eq!(net.prompts(), []);
    alice.hang_up();
    net.run_out();
}

#[test]
fn the_server_is_let_go_when_either_party_hangs_up_even_before_it_has_answered() {
    for by_holder in [true, false] {
        let Held { net, alice, bob, invite } = playing();
        if by_holder { bob } else { alice }.hang_up();
        invite.line().expect(BYE).reply(200);
        net.run_out();
    }
    let Held { net, alice, invite, .. } = held();
    invite.reply(180);
    alice.hang_up();
    net.phone(DAVE).expect(CANCEL).reply(487);
    net.run_out();
}

#[test]
fn a_server_that_refuses_or_hangs_up_leaves_the_call_on_hold() {
    for refuses in [true, false] {
        let Held { net, alice, bob, invite } = if refuses { held() } else { playing() };
        if refuses {
            invite.reply(404);
        } else {
            invite.line().hang_up();
        }
        net.wait(60);
        bob.renegotiate(&alice, offer(3, &["sendrecv"; 2]), offer(3, &["sendrecv"; 2]));

        bob.renegotiate(&alice, offer(4, &["sendonly"; 2]), offer(4, &["recvonly"; 2]));
        net.phone(DAVE).expect(INVITE).reply(404);
        alice.hang_up();
        net.run_out();
    }
}
