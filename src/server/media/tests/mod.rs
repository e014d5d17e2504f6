//! The media thread, over real loopback sockets.

mod decoders;
#[path = "../../../../tests/wire/support/ports.rs"]
mod ports;
#[path = "../../../../tests/wire/support/sound.rs"]
mod sound;

use std::collections::VecDeque;
use std::iter;
use std::net::UdpSocket;
use std::time::Instant;

use mio::{Events, Token};
use rtp_types::RtpPacket;

use super::*;
use crate::media::{Agreement, Prompt, StreamId};
use crate::observe;
use ports::{Ports, is_udp_bound};

/// Only a test that fails waits this long.
const PATIENCE: Duration = Duration::from_secs(60);
const PCMA: &str = "8 101\na=rtpmap:101 telephone-event/8000";

/// The thread, and the mailbox of a shard that uses it.
struct Bench {
    media: Media,
    settings: Settings,
    registry: Registry,
    observer: Observer,
    poll: Poll,
    asker: Asker,
    events: VecDeque<Event>,
    /// The thread may have the first eight.
    ports: Ports,
}

impl Bench {
    fn new() -> Self {
        Self::with(Lifetimes::of(&call::Settings::default()))
    }

    fn with(lifetimes: Lifetimes) -> Self {
        let ports = Ports::reserve();
        let first = ports.first.next_multiple_of(2);
        let text = format!("address = ['127.0.0.1', '::1']\nports = '{first}-{}'", first + 7);
        let (settings, registry) = (toml::from_str(&text).unwrap(), Registry::new());
        let metrics = Arc::new(observe::Metrics::new(&registry).unwrap());
        let [observer, own] = [(); 2].map(|()| Observer::new(metrics.clone(), None, true));
        let media = Media::start(&settings, lifetimes, &registry, own).unwrap();
        let poll = Poll::new().unwrap();
        let asker = Arc::new(Mailbox::new(Waker::new(poll.registry(), Token(0)).unwrap()));
        let events = VecDeque::new();
        Self { media, settings, registry, observer, poll, asker, events, ports }
    }

    fn id(&self, index: u16) -> StreamId {
        StreamId { owner: index.into(), port: self.ports.first.next_multiple_of(2) + 2 * index }
    }

    fn send(&mut self, command: Command) {
        self.media.handle.send(command, &self.asker, &mut self.observer);
    }

    fn connect(&mut self, id: StreamId, to: SocketAddr, formats: &str) {
        let agreement = Agreement::of(offer(to, formats).as_bytes(), &self.settings).unwrap();
        self.send(Command::Connect { id, agreement });
    }

    fn play(&mut self, id: StreamId, to: SocketAddr, formats: &str, repeat: bool) {
        self.connect(id, to, formats);
        self.send(Command::Play { id, prompt: Prompt::Held, repeat });
    }

    #[track_caller]
    fn event(&mut self) -> Event {
        let start = Instant::now();
        while self.events.is_empty() {
            assert!(start.elapsed() < PATIENCE, "no event came");
            _ = self.poll.poll(&mut Events::with_capacity(1), Some(PATIENCE));
            let mut letters = Vec::new();
            self.asker.collect(&mut letters);
            self.events.extend(letters.into_iter().map(|letter| match letter {
                Letter::Input(Input::Media(event)) => event,
                _ => panic!("not an event"),
            }));
        }
        self.events.pop_front().unwrap()
    }

    #[track_caller]
    fn await_metric(&self, series: &str, value: usize) {
        let page = || prometheus::TextEncoder.encode_to_string(&self.registry.gather()).unwrap();
        let line = format!("mmtel_media_{series} {value}\n");
        eventually(&line, || page().contains(&line));
    }
}

#[track_caller]
fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
    let start = Instant::now();
    while !holds() {
        assert!(start.elapsed() < PATIENCE, "gave up waiting for {what}");
        thread::sleep(Duration::from_millis(2));
    }
}

fn offer(address: SocketAddr, formats: &str) -> String {
    let (version, host, port) =
        (if address.is_ipv4() { 4 } else { 6 }, address.ip(), address.port());
    format!("v=0\ns=-\nc=IN IP{version} {host}\nt=0 0\nm=audio {port} RTP/AVP {formats}\n")
}

struct Phone {
    socket: UdpSocket,
    address: SocketAddr,
}

impl Phone {
    fn at(host: &str) -> Self {
        let socket = UdpSocket::bind((host, 0)).unwrap();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        Self { address: socket.local_addr().unwrap(), socket }
    }

    /// A packet, and the port that it came from.
    fn receive(&self) -> (Vec<u8>, u16) {
        let mut buffer = [0; 2048];
        let (length, from) = self.socket.recv_from(&mut buffer).unwrap();
        (buffer[..length].into(), from.port())
    }

    /// What has come and has not been received.
    fn unread(&self) -> Vec<Vec<u8>> {
        self.socket.set_nonblocking(true).unwrap();
        let mut buffer = [0; 2048];
        let read = || self.socket.recv(&mut buffer).ok().map(|length| buffer[..length].into());
        iter::from_fn(read).collect()
    }

    fn press(&self, id: StreamId, start: u8, code: u8) {
        for end in [0, 0x80, 0x80] {
            let packet = [0x80, 101, 0, 0, 0, 0, start, 0, 1, 2, 3, 4, code, end, 0, 160];
            self.socket.send_to(&packet, ("127.0.0.1", id.port)).unwrap();
        }
    }
}

fn sequence(packet: &[u8]) -> u16 {
    RtpPacket::parse(packet).unwrap().sequence_number()
}

#[test]
fn a_prompt_takes_its_own_length_and_closing_frees_the_port() {
    let (mut bench, phone, start) = (Bench::new(), Phone::at("127.0.0.1"), Instant::now());
    let id = bench.id(0);
    bench.play(id, phone.address, PCMA, false);
    assert_eq!(phone.receive().1, id.port);
    assert_eq!(bench.event(), Event::Played { id });

    let count = 1 + phone.unread().len();
    assert!(count > 50 && start.elapsed() >= Duration::from_millis(20) * count as u32);
    bench.await_metric("packets_total{kind=\"sent\"}", count);
    bench.await_metric("prompts_total{prompt=\"held\"}", 1);
    bench.await_metric("streams_total{codec=\"PCMA\"}", 1);
    bench.await_metric("streams_active", 1);
    bench.send(Command::Close { id });
    eventually("the port", || !is_udp_bound(id.port));
    bench.await_metric("streams_active", 0);
}

#[test]
fn keys_come_only_from_the_agreed_host_and_nothing_goes_to_another() {
    let (mut bench, phone, stranger) =
        (Bench::new(), Phone::at("127.0.0.1"), Phone::at("127.0.0.2"));
    let (id, other_port) = (bench.id(0), Phone::at("127.0.0.1"));
    bench.play(id, phone.address, PCMA, true);
    phone.receive();
    stranger.press(id, 1, 9);
    for bad in [&b""[..], b"\x80", &[0xff; 3000]] {
        phone.socket.send_to(bad, ("127.0.0.1", id.port)).unwrap();
    }
    phone.press(id, 2, 5);
    other_port.press(id, 3, 11);

    assert_eq!([bench.event(), bench.event()], ['5', '#'].map(|key| Event::Digit { id, key }));
    for (kind, count) in [("foreign", 3), ("malformed", 3), ("received", 6)] {
        bench.await_metric(&format!("packets_total{{kind=\"{kind}\"}}"), count);
    }
    bench.await_metric("digits_total", 2);
    bench.send(Command::Play { id, prompt: Prompt::Waiting, repeat: false });
    assert_eq!(bench.event(), Event::Played { id });
    assert!(stranger.unread().is_empty() && other_port.unread().is_empty());
}

#[test]
fn a_stream_moves_to_another_address_and_family_without_a_break() {
    let mut bench = Bench::new();
    let (id, phones) = (bench.id(0), ["127.0.0.1", "127.0.0.2", "::1"].map(Phone::at));
    bench.play(id, phones[0].address, PCMA, true);
    let mut last = phones[0].receive().0;
    for pair in phones.windows(2) {
        bench.connect(id, pair[1].address, PCMA);
        let (first, port) = pair[1].receive();
        let before = sequence(&pair[0].unread().pop().unwrap_or(last));
        assert_eq!((sequence(&first), port), (before.wrapping_add(1), id.port));
        last = first;
    }
    bench.await_metric("streams_total{codec=\"PCMA\"}", 1);
}

#[test]
fn a_port_that_is_taken_or_out_of_range_fails_its_stream_alone() {
    let (mut bench, phone) = (Bench::new(), Phone::at("127.0.0.1"));
    let [taken, good, outside] = [0, 1, 4].map(|index| bench.id(index));
    let _holder = UdpSocket::bind(("127.0.0.1", taken.port)).unwrap();
    for id in [taken, outside] {
        bench.connect(id, phone.address, PCMA);
        assert_eq!(bench.event(), Event::Failed { id });
    }
    bench.send(Command::Play { id: taken, prompt: Prompt::Held, repeat: false });
    assert_eq!(bench.event(), Event::Failed { id: taken });
    bench.await_metric("failures_total{cause=\"bind\"}", 2);

    bench.play(good, phone.address, PCMA, false);
    assert_eq!(phone.receive().1, good.port);
}

#[test]
fn a_late_command_does_not_touch_the_next_owner_of_the_port() {
    let (mut bench, phone) = (Bench::new(), Phone::at("127.0.0.1"));
    let old = bench.id(0);
    let new = StreamId { owner: 99, ..old };
    bench.play(old, phone.address, PCMA, true);
    bench.play(new, phone.address, PCMA, false);
    bench.send(Command::Close { id: old });
    assert_eq!(bench.event(), Event::Played { id: new });
}

#[test]
fn a_stream_that_is_never_closed_ends_by_itself() {
    let [plain, repeating] = [300, 600].map(Duration::from_millis);
    let (mut bench, phone) = (Bench::with(Lifetimes { plain, repeating }), Phone::at("127.0.0.1"));
    let [idle, playing] = [0, 1].map(|index| bench.id(index));
    bench.connect(idle, phone.address, PCMA);
    bench.play(playing, phone.address, PCMA, true);
    assert_eq!([bench.event(), bench.event()], [idle, playing].map(|id| Event::Failed { id }));
    eventually("the port", || !is_udp_bound(playing.port));
    bench.await_metric("failures_total{cause=\"expired\"}", 2);
    bench.await_metric("streams_active", 0);
}

#[test]
fn a_full_queue_fails_the_stream_and_still_takes_its_close() {
    let mut bench = Bench::new();
    let elsewhere = Poll::new().unwrap();
    let waker = Waker::new(elsewhere.registry(), Token(0));
    let unread = Handle(Arc::new(Mailbox::new(waker.unwrap())));
    unread.0.offer(&mut iter::repeat_with(|| Order::Stop).take(100_000).collect());
    let id = bench.id(0);
    let play = Command::Play { id, prompt: Prompt::Held, repeat: false };
    unread.send(play, &bench.asker, &mut bench.observer);

    assert_eq!(bench.event(), Event::Failed { id });
    let mut orders = Vec::new();
    unread.0.collect(&mut orders);
    assert!(matches!(orders.last(), Some(Order::Do(Command::Close { .. }, _))));
}
