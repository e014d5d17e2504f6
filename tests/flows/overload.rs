//! Who is served when not all can be. The test plays the shard's loop: it says how long each
//! message has waited, and when there is time to spare.

use std::time::Duration;

use super::support::*;
use crate::engine::{Input, Output, Refusal, Report};
use crate::sim::SERVER;
use crate::sip::{Flow, Headers, Lineage, Message, Moment, Name, Transport};

const MILLISECOND: Duration = Duration::from_millis(1);

/// One of the call with that name.
fn request(method: &str, name: &str, uri: &str, lines: &str) -> String {
    format!(
        "{method} {uri} SIP/2.0\r\nVia: SIP/2.0/UDP {PEER};branch=z9hG4bK{name}\r\n\
         Route: <sip:{SERVER};lr>, <sip:{PEER};lr>\r\nFrom: <{}>;tag=1\r\nTo: <{uri}>\r\n\
         Call-ID: {name}\r\nCSeq: 1 {method}\r\nContact: <sip:{PEER}>\r\n{lines}\r\n",
        sip(ALICE)
    )
}

struct Busy {
    net: Network,
    peer: Peer,
}

impl Busy {
    fn new(max_calls: usize) -> Self {
        Self::on(Network::configured(|settings| settings.overload.max_calls = max_calls))
    }

    fn on(net: Network) -> Self {
        net.wait(10);
        Self { peer: Peer::new(&net), net }
    }

    /// It has waited so many milliseconds.
    fn request(&self, method: &str, name: &str, uri: &str, lines: &str, waited: u32) {
        let text = request(method, name, uri, lines);
        let flow = Flow { transport: Transport::Udp, listener: 0, remote: PEER };
        let arrived = Moment::ORIGIN + (self.net.now() - Moment::ORIGIN - waited * MILLISECOND);
        self.net.input(Input::Queued { flow, bytes: text.as_bytes(), arrived });
    }

    fn invite(&self, name: &str, waited: u32) {
        self.request("INVITE", name, &sip(BOB), "", waited);
    }

    /// Turns, 10 ms apart, that leave no time to spare.
    fn toil(&self, milliseconds: u32) {
        for _ in 0..milliseconds / 10 {
            self.net.pass(10 * MILLISECOND);
            self.net.input(Input::Turn { spare: false });
        }
    }

    /// Makes a backlog last, and fills it to the brim with calls whose names start so.
    fn saturate(&self, name: &str) {
        for number in 0..100 {
            self.toil(10 * u32::from(number < 30));
            self.invite(&format!("{name}{number}"), 2);
        }
        assert!(self.responses().last().unwrap().starts_with("503"));
    }

    fn spare(&self) {
        self.net.input(Input::Turn { spare: true });
    }

    /// The responses since the last look, as `status name`.
    fn responses(&self) -> Vec<String> {
        let packets = self.peer.packets().into_iter();
        let messages = packets.map(|(_, packet)| Message::parse(&packet.bytes).unwrap());
        let responses = messages.filter(|message| !message.is_request());
        responses.map(|it| format!("{} {}", it.status(), it.call_id())).collect()
    }
}

fn refusals(net: &Network) -> Vec<Refusal> {
    net.outputs(|output| match output {
        Output::Report(Report::Refused(cause)) => Some(*cause),
        _ => None,
    })
}

#[test]
fn a_lasting_backlog_costs_the_oldest_requests_and_leaves_no_state() {
    let busy = Busy::new(100);
    busy.invite("a", 5);
    busy.toil(190);
    busy.invite("b", 0);
    busy.invite("c", 0);
    busy.peer.expect_nothing();

    busy.toil(10);
    let refusal = busy.peer.expect("SIP/2.0 503");
    assert_eq!((refusal.call_id(), refusal.header(Name::RetryAfter)), ("a", Some("1")));
    busy.peer.follow("ACK", 1, &refusal, true);
    assert_eq!(busy.net.load(), Default::default());

    busy.spare();
    assert_eq!(busy.responses(), ["100 b", "100 c"]);
    busy.invite("d", 0);
    assert_eq!(busy.responses(), ["100 d"]);
    assert_eq!(refusals(&busy.net), [Refusal::Delay]);
}

#[test]
fn a_server_that_was_only_paused_refuses_nothing() {
    let busy = Busy::new(100);
    busy.invite("a", 2000);
    busy.invite("b", 1900);
    busy.invite("a", 1500);
    busy.net.wait(2);
    busy.spare();
    assert_eq!(busy.responses(), ["100 a", "100 b", "100 a"]);
    assert_eq!(busy.net.load().calls, 2);
}

#[test]
fn what_is_read_ahead_takes_effect_only_in_its_own_turn() {
    let busy = Busy::new(100);
    let [one, two, never] = ["one", "two", "never"].map(|it| request("INVITE", it, &sip(BOB), ""));
    let batch = [&one[..], "no message", &two, &never].map(str::as_bytes);
    busy.net.world().sim.engines[0].read_ahead(batch.into_iter());
    assert_eq!(busy.responses(), [""; 0]);

    ["one", "other", "two", "two"].into_iter().for_each(|name| busy.invite(name, 0));
    assert_eq!(busy.responses(), ["100 one", "100 other", "100 two", "100 two"]);
}

#[test]
fn a_repeat_gets_what_its_original_got() {
    let busy = Busy::new(100);
    busy.invite("admitted", 0);
    busy.invite("refused", 5);
    busy.toil(200);
    assert_eq!(busy.responses(), ["100 admitted", "503 refused"]);

    busy.invite("admitted", 300);
    busy.invite("refused", 0);
    assert_eq!(busy.responses(), ["100 admitted", "503 refused"]);
    assert_eq!(refusals(&busy.net).len(), 1);
}

#[test]
fn no_repeat_gets_in_behind_its_refusal_however_many_others_were_refused() {
    let busy = Busy::new(100);
    busy.invite("first", 5);
    busy.toil(190);
    (0..1000).for_each(|number| busy.invite(&number.to_string(), 0));
    busy.toil(250);
    assert_eq!(busy.responses().len(), 1001);

    (0..1000).for_each(|number| busy.invite(&number.to_string(), 0));
    let responses = busy.responses();
    assert_eq!(responses.iter().filter(|it| it.starts_with("503")).count(), 1000);
}

#[test]
fn a_full_backlog_refuses_at_once_all_but_what_is_urgent_or_admitted() {
    let busy = Busy::new(100);
    busy.invite("admitted", 0);
    busy.saturate("call");
    busy.invite("plain", 0);
    busy.request("MESSAGE", "text", &sip(BOB), "", 0);
    busy.invite("admitted", 0);
    busy.request("INVITE", "112", "tel:112", "", 0);
    busy.request("INVITE", "ets", &sip(BOB), "Resource-Priority: ets.0\r\n", 0);
    assert_eq!(busy.responses(), ["503 plain", "503 text", "100 admitted", "100 112", "100 ets"]);

    busy.spare();
    assert_eq!(busy.responses().iter().filter(|it| it.starts_with("100")).count(), 8);
    busy.invite("held", 0);
    busy.invite("plain", 0);
    assert_eq!(busy.responses(), ["503 plain"]);
}

#[test]
fn the_room_under_overload_follows_the_rate_of_admission() {
    let busy = Busy::new(1000);
    busy.invite("first", 5);
    busy.toil(200);
    busy.spare();
    (0..200).for_each(|number| busy.invite(&format!("prompt{number}"), 0));
    busy.responses();
    (0..51).for_each(|number| busy.invite(&number.to_string(), 5));
    assert_eq!(busy.responses(), ["503 50"]);
}

#[test]
fn the_shard_that_reads_refuses_for_the_others_but_not_what_they_have_admitted() {
    let busy = Busy::on(Network::sharded(2, |_| {}));
    let names = (0..).map(|number| format!("other{number}"));
    let names: Vec<_> = names.filter(|name| Lineage::of(name).shard(2) == 1).take(2).collect();
    busy.invite(&names[0], 0);
    (0..40).for_each(|number| busy.invite(&format!("early{number}"), 2));
    busy.saturate("call");
    names.iter().for_each(|name| busy.invite(name, 0));
    assert_eq!(busy.responses(), [format!("100 {}", names[0]), format!("503 {}", names[1])]);
}

#[test]
fn urgent_requests_registrations_and_probes_pass_the_backlog() {
    let busy = Busy::new(100);
    let (bob, callback) = (sip(BOB), "Priority: psap-callback\r\n");
    let forged = format!("{callback}P-Served-User: <{}>;sescase=orig\r\n", sip(ALICE));
    for (method, name, uri, lines) in [
        ("INVITE", "plain", &*bob, ""),
        ("MESSAGE", "text", &bob, ""),
        ("INVITE", "forged", &bob, &forged),
        ("INVITE", "sos", "urn:service:sos.fire", ""),
        ("INVITE", "112", "tel:112", ""),
        ("INVITE", "ets", &bob, "Resource-Priority: ets.0\r\n"),
        ("INVITE", "psap", &bob, callback),
        ("REGISTER", "register", &bob, ""),
        ("OPTIONS", "probe", &bob, ""),
    ] {
        busy.request(method, name, uri, lines, 500);
    }
    let first = ["100 sos", "100 112", "100 ets", "100 psap", "200 register", "200 probe"];
    assert_eq!(busy.responses(), first);
    busy.toil(200);
    assert_eq!(busy.responses(), ["503 plain", "503 text", "503 forged"]);
}

#[test]
fn a_transferees_call_passes_a_backlog_that_is_full() {
    let busy = Busy::new(100);
    busy.saturate("call");
    busy.request("INVITE", "moved", &format!("sip:ect-{}-0@{SERVER}", "0".repeat(32)), "", 5);
    assert_eq!(busy.responses().last().unwrap(), "404 moved");
}

#[test]
fn a_cancel_does_not_overtake_its_invite() {
    let busy = Busy::new(100);
    busy.invite("a", 5);
    busy.request("CANCEL", "a", &sip(BOB), "", 0);
    assert_eq!(busy.responses(), ["100 a", "200 a", "487 a"]);
}

#[test]
fn the_backlog_is_bounded_even_before_it_has_lasted() {
    let (busy, padding) = (Busy::new(100), format!("Subject: {}\r\n", "x".repeat(63_000)));
    for name in 0..300 {
        busy.request("INVITE", &name.to_string(), &sip(BOB), &padding, 5);
    }
    let responses = busy.responses();
    assert_eq!((responses.len(), &*responses[0]), (36, "503 0"));
}

#[test]
fn urgent_calls_may_go_to_twice_the_cap() {
    let busy = Busy::new(1);
    busy.invite("a", 0);
    busy.invite("b", 0);
    for name in ["c", "d"] {
        busy.request("INVITE", name, "urn:service:sos", "", 0);
    }
    assert_eq!(busy.responses(), ["100 a", "503 b", "100 c", "503 d"]);
    assert_eq!(refusals(&busy.net), [Refusal::Calls; 2]);
}

#[test]
fn a_call_at_the_cap_gets_its_second_pass_and_frees_its_place() {
    let net = Network::configured(|settings| settings.overload.max_calls = 1);
    let (alice, bob) = net.connect(ALICE, BOB);
    assert_eq!(net.load().calls, 2);
    net.dial(CAROL, ALICE).expect(503);

    alice.hang_up();
    bob.expect(BYE).reply(200);
    net.wait(1);
    net.connect(CAROL, ALICE).0.hang_up();
    net.run_out();
}

#[test]
fn a_call_that_is_diverted_during_a_drain_goes_on_until_the_calls_are_ended() {
    let net = Network::new().with(BOB, forwards(&["busy"], CAROL));
    let call = net.dial(ALICE, BOB);
    let invite = net.phone(BOB).expect(INVITE);
    net.input(Input::Drain);
    invite.reply(486);
    call.expect(181);
    net.phone(CAROL).expect(INVITE).reply(200);
    call.expect(200).ack();
    net.dial(BOB, ALICE).expect(503);
    assert_eq!(refusals(&net), [Refusal::Draining]);

    net.input(Input::EndCalls { keep: false });
    net.run_out();
}
