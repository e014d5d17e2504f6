//! The demo's S-CSCF and all its phones, on one socket. It draws what it sends and receives.

use std::collections::HashMap;
use std::io::{self, ErrorKind};
use std::net::{SocketAddr, UdpSocket};
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::PATIENCE;
use super::tour::{Reaction, Served, Stop};
use crate::ladder::Ladder;
use crate::sip::{
    self, Content, Dialog, Event, Flow, Listener, Message, Method, Moment, Name, Output, Owner,
    Request, Response, ServerId, Stack, Target, Transport,
};

const SERVER: &str = "mmtel";
const CALLER: Owner = Owner(1);
const SDP: &[u8] = b"v=0\r\no=- 1 1 IN IP4 127.0.0.1\r\ns=-\r\nc=IN IP4 127.0.0.1\r\nt=0 0\r\n\
    m=audio 9 RTP/AVP 116\r\na=rtpmap:116 AMR-WB/16000/1\r\n";

pub struct Phones {
    socket: UdpSocket,
    server: SocketAddr,
    domain: String,
    stack: Stack,
    started: Instant,
    calls: u32,
    /// The phone of each Call-ID.
    parties: HashMap<String, String>,
    /// The last INVITE that a phone got.
    invited: Option<ServerId>,
    ladder: Ladder,
}

impl Phones {
    pub fn new(socket: UdpSocket, server: SocketAddr, domain: &str) -> io::Result<Self> {
        socket.set_read_timeout(Some(Duration::from_millis(100)))?;
        let bound = socket.local_addr()?;
        let settings = sip::Settings {
            listeners: vec![Listener {
                transport: Transport::Udp,
                bound,
                advertised: bound.to_string(),
                shared: None,
            }],
            tcp_threshold: 0,
            failover_after: PATIENCE,
            ring_limit: PATIENCE,
            t1: sip::T1,
        };
        let (stack, started, domain) = (Stack::new(settings, 0), Instant::now(), domain.into());
        let (calls, parties, invited, ladder) = Default::default();
        Ok(Self { socket, server, domain, stack, started, calls, parties, invited, ladder })
    }

    /// Makes a call from start to end; returns its diagram and its ICID.
    pub fn play(&mut self, stop: Stop) -> io::Result<(Ladder, String)> {
        let earlier = match stop.reaction {
            Reaction::AnswersBesides(caller) => self.dial(Stop { caller, ..stop })?,
            _ => None,
        };
        self.ladder = Ladder::new([stop.caller, SERVER, stop.callee]);
        let call = self.dial(stop)?;
        self.hang_up(call, stop)?;
        let played = (self.ladder.clone(), self.icid());
        self.hang_up(earlier, stop)?;
        Ok(played)
    }

    /// Finds the callee talking to `other`, is recalled once that is over, and calls again. Returns
    /// the diagram, and the ICIDs of the caller's two calls.
    pub fn complete(
        &mut self,
        stop: Stop,
        other: &'static str,
    ) -> io::Result<(Ladder, [String; 2])> {
        let free = Stop { reaction: Reaction::Answers, ..stop };
        let talk = self.dial(Stop { caller: other, served: Served::Callee, ..free })?;
        self.ladder = Ladder::new([stop.caller, SERVER, stop.callee]);
        self.dial(stop)?;
        let first = self.icid();
        self.hang_up(talk, stop)?;
        self.until(stop, |event| matches!(event, Event::Request { .. }).then_some(()))?;
        let call = self.dial(free)?;
        self.hang_up(call, free)?;
        Ok((self.ladder.clone(), [first, self.icid()]))
    }

    fn icid(&self) -> String {
        format!("demo-{}", self.calls)
    }

    /// The caller's dialog, if the call is answered.
    fn dial(&mut self, stop: Stop) -> io::Result<Option<Dialog>> {
        self.calls += 1;
        let [caller, callee] =
            [stop.caller, stop.callee].map(|it| format!("sip:{it}@{}", self.domain));
        let served = match stop.served {
            Served::Caller => Some(format!("<{caller}>;sescase=orig")),
            Served::Callee | Served::CalleeOfWithheld => Some(format!("<{callee}>;sescase=term")),
            Served::Both => None,
        };
        let mut content = Content::new()
            .with(Name::From, format!("<{caller}>"))
            .with(Name::To, format!("<{callee}>"))
            .with(Name::Contact, self.stack.contact(0, ""))
            .with(Name::PAssertedIdentity, format!("<{caller}>"))
            .with(Name::PChargingVector, format!("icid-value={}", self.icid()))
            .with_body("application/sdp", SDP);
        if let Served::CalleeOfWithheld = stop.served {
            content.add(Name::Privacy, "id");
        }
        let (server, own) = (self.server, self.socket.local_addr()?);
        let route = if let Some(served) = served {
            content.add(Name::PServedUser, served + ";regstate=reg");
            format!("<sip:{server};lr>, <sip:{own};lr>")
        } else {
            format!("<sip:{server};lr;orig>, <sip:{server};lr;term>, <sip:{own};lr>")
        };
        let (target, call_id) =
            (Target { uri: &callee, route: &route, max_forwards: 70 }, self.icid());
        let invite = Request::initial("INVITE", &target, &call_id, "caller", 1, &content);
        self.parties.insert(call_id, stop.caller.into());
        let id = self.stack.send(CALLER, invite);

        let response = self.until(stop, final_response)?;
        if response.status() >= 300 {
            return Ok(None);
        }
        let dialog = Dialog::answered_by(&response);
        self.stack.acknowledge(id, response.recipient_tag(), dialog.ack(1, &Content::new()));
        self.until(stop, |event| matches!(event, Event::Ack(_)).then_some(()))?;
        Ok(Some(dialog))
    }

    fn hang_up(&mut self, call: Option<Dialog>, stop: Stop) -> io::Result<()> {
        let Some(mut dialog) = call else { return Ok(()) };
        self.stack.send(CALLER, dialog.request("BYE", 70, &Content::new()));
        // The callee's BYE and the caller's 200 may come in either order.
        let is_part = |event| matches!(event, Event::Request { .. } | Event::Response { .. });
        (0..2).try_for_each(|_| self.until(stop, |event| is_part(event).then_some(())))
    }

    /// Lets the phones react to whatever comes, until an event is the one awaited.
    fn until<T>(&mut self, stop: Stop, awaited: impl Fn(Event) -> Option<T>) -> io::Result<T> {
        let start = Instant::now();
        while start.elapsed() < PATIENCE {
            self.transmit()?;
            let Some(event) = self.stack.next_event() else {
                self.receive()?;
                continue;
            };
            self.react(&event, stop);
            if let Some(found) = awaited(event) {
                return self.transmit().map(|()| found);
            }
        }
        Err(io::Error::other("a call of the demo has stalled"))
    }

    fn react(&mut self, event: &Event, stop: Stop) {
        match event {
            Event::Request { id, request, .. } if request.method() == Method::Invite => {
                self.be_called(*id, request, stop);
            }
            Event::Request { id, request, .. } => {
                let status = if request.method() == Method::Refer { 202 } else { 200 };
                self.stack.respond(*id, &Response::new(status));
            }
            Event::Cancelled { id, .. } => self.stack.respond(*id, &Response::new(487)),
            Event::Ack(_) => self.invited.into_iter().for_each(|id| self.stack.acknowledged(id)),
            Event::Response { .. } | Event::Unacknowledged { .. } => {}
        }
    }

    fn be_called(&mut self, id: ServerId, invite: &Arc<Message>, stop: Stop) {
        self.invited = Some(id);
        let reaction =
            if invite.uri().user == stop.callee { stop.reaction } else { Reaction::Answers };
        if reaction == Reaction::Busy {
            return self.stack.respond(id, &Response::new(486));
        }
        let contact = self.stack.contact(0, "");
        self.stack.respond(id, &Response::new(180).with(Name::Contact, &contact));
        if reaction != Reaction::Rings {
            let mut answer = Response::new(200).with(Name::Contact, &contact);
            answer.content = answer.content.with_body("application/sdp", SDP);
            self.stack.respond(id, &answer);
        }
    }

    fn transmit(&mut self) -> io::Result<()> {
        for output in self.stack.outputs().collect::<Vec<_>>() {
            let Output::Send(packet) = output else { continue };
            self.socket.send_to(&packet.bytes, packet.flow.remote)?;
            if let Ok(message) = Message::parse(&packet.bytes)
                && let Some(party) = self.party(&message)
            {
                self.ladder.message(&party, SERVER, &message);
            }
        }
        Ok(())
    }

    fn receive(&mut self) -> io::Result<()> {
        let mut buffer = [0; 8192];
        let received = self.socket.recv_from(&mut buffer);
        self.stack.set_time(Moment::ORIGIN + self.started.elapsed());
        match received {
            Ok((length, remote)) => {
                let Ok(message) = Message::parse(&buffer[..length]) else { return Ok(()) };
                if let Some(party) = self.party(&message) {
                    self.ladder.message(SERVER, &party, &message);
                }
                self.stack
                    .receive(Flow { transport: Transport::Udp, listener: 0, remote }, message);
            }
            Err(error)
                if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) =>
            {
                while self.stack.expire() {}
            }
            Err(error) => return Err(error),
        }
        Ok(())
    }

    /// In whose column a message is drawn. 100 Trying and the ACK of a failure would only clutter.
    fn party(&mut self, message: &Message) -> Option<String> {
        if message.is_request() && matches!(message.method(), Method::Invite | Method::Refer) {
            self.parties.entry(message.call_id().into()).or_insert(message.uri().user.into());
        }
        let party =
            self.parties.get(message.call_id()).filter(|_| message.status() != 100).cloned();
        if message.status() >= 300 {
            self.parties.remove(message.call_id());
        }
        party
    }
}

fn final_response(event: Event) -> Option<Message> {
    match event {
        Event::Response { response, .. } if response.status() >= 200 => Some(response),
        _ => None,
    }
}
