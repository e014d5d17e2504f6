//! A SIP endpoint made of plain text and sockets. It shares no code with the server.

use std::collections::HashSet;
use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream, UdpSocket};
use std::sync::atomic::{AtomicU32, Ordering};

use socket2::{Domain, Socket, Type};

use super::{ALICE, DOMAIN, eventually};

/// The way a message came or is to go.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Over {
    Udp(SocketAddr),
    /// The phone's connections are numbered as they are made or accepted.
    Tcp(usize),
}

#[derive(Clone, Debug)]
pub struct Sip {
    pub text: String,
    pub over: Over,
}

impl Sip {
    pub fn start(&self) -> &str {
        self.text.lines().next().unwrap()
    }

    pub fn headers(&self, name: &str) -> Vec<&str> {
        let lines = self.text.lines().take_while(|line| !line.is_empty());
        let fields = lines.filter_map(|line| line.split_once(':'));
        fields.filter(|field| field.0.eq_ignore_ascii_case(name)).map(|it| it.1.trim()).collect()
    }

    #[track_caller]
    pub fn header(&self, name: &str) -> &str {
        let found = self.headers(name);
        assert!(!found.is_empty(), "no {name} in\n{}", self.text);
        found[0]
    }

    /// What stands between angle brackets in the headers of that name.
    fn uris(&self, name: &str) -> Vec<&str> {
        let pieces = self.headers(name).into_iter().flat_map(|value| value.split('<').skip(1));
        pieces.map(|piece| piece.split('>').next().unwrap()).collect()
    }
}

/// An answered call, as its two phones saw it.
pub struct Call {
    pub invite: Sip,
    pub answer: Sip,
}

pub struct Phone {
    pub address: SocketAddr,
    /// Where its requests go.
    pub next_hop: Over,
    pub number: &'static str,
    udp: UdpSocket,
    /// Always bound, so that until `listen` the port refuses and is not another test's.
    tcp: Socket,
    connections: Vec<(TcpStream, Vec<u8>)>,
    seen: HashSet<String>,
}

fn unique() -> u32 {
    static NEXT: AtomicU32 = AtomicU32::new(1);
    NEXT.fetch_add(1, Ordering::Relaxed)
}

impl Phone {
    /// Alice's phone, on the server's own IP address, over UDP.
    pub fn new(server: SocketAddr) -> Self {
        Self::at(SocketAddr::new(server.ip(), 0), server)
    }

    pub fn at(local: SocketAddr, server: SocketAddr) -> Self {
        let (udp, tcp) = eventually("a port that is free for UDP and TCP", || {
            let udp = UdpSocket::bind(local).unwrap();
            let tcp = Socket::new(Domain::for_address(local), Type::STREAM.nonblocking(), None);
            let tcp = tcp.unwrap();
            tcp.bind(&udp.local_addr().unwrap().into()).ok().map(|()| (udp, tcp))
        });
        udp.set_nonblocking(true).unwrap();
        let (address, next_hop) = (udp.local_addr().unwrap(), Over::Udp(server));
        let (connections, seen) = Default::default();
        Self { address, next_hop, number: ALICE, udp, tcp, connections, seen }
    }

    pub fn listen(&self) {
        self.tcp.listen(16).unwrap();
    }

    /// Fills its backlog, so that further attempts to connect hear nothing, as behind a firewall.
    pub fn ignore_connections(&self) -> TcpStream {
        self.tcp.listen(0).unwrap();
        TcpStream::connect(self.address).unwrap()
    }

    /// Sends its requests over a new connection from now on.
    pub fn connect(&mut self, server: SocketAddr) {
        self.next_hop = self.keep(TcpStream::connect(server).unwrap());
    }

    fn keep(&mut self, stream: TcpStream) -> Over {
        stream.set_nonblocking(true).unwrap();
        stream.set_nodelay(true).unwrap();
        self.connections.push((stream, Vec::new()));
        Over::Tcp(self.connections.len() - 1)
    }

    pub fn connections(&self) -> usize {
        self.connections.len()
    }

    /// A connection, for use as a plain blocking stream from now on.
    pub fn stream(&self, over: Over) -> TcpStream {
        let Over::Tcp(index) = over else { panic!("it came over UDP") };
        let stream = self.connections[index].0.try_clone().unwrap();
        stream.set_nonblocking(false).unwrap();
        stream.set_read_timeout(Some(super::PATIENCE)).unwrap();
        stream
    }

    pub fn uri(&self) -> String {
        format!("sip:{}", self.address)
    }

    pub fn send(&self, over: Over, text: &str) {
        match over {
            Over::Udp(peer) => _ = self.udp.send_to(text.as_bytes(), peer).unwrap(),
            Over::Tcp(index) => (&self.connections[index].0).write_all(text.as_bytes()).unwrap(),
        }
    }

    fn via(&self) -> String {
        let transport = if let Over::Tcp(_) = self.next_hop { "TCP" } else { "UDP" };
        format!("Via: SIP/2.0/{transport} {};branch=z9hG4bK{}", self.address, unique())
    }

    fn message(&self, over: Over, lines: &[&str], more: &[&str]) -> String {
        let transport = if let Over::Tcp(_) = over { ";transport=tcp" } else { "" };
        let contact = format!("Contact: <sip:phone@{}{transport}>", self.address);
        [lines, &[&contact], more, &["Content-Length: 0", "", ""]].concat().join("\r\n")
    }

    /// The text of a request outside any dialog.
    pub fn compose(&self, method: &str, uri: &str, to: &str, more: &[&str]) -> String {
        let lines = [
            &*format!("{method} {uri} SIP/2.0"),
            &self.via(),
            "Max-Forwards: 70",
            &format!("From: <sip:{}@{DOMAIN}>;tag={}", self.number, unique()),
            &format!("To: <{to}>"),
            &format!("Call-ID: call-{}", unique()),
            &format!("CSeq: 1 {method}"),
        ];
        self.message(self.next_hop, &lines, more)
    }

    /// An OPTIONS that the server answers itself.
    pub fn options(&self, server: SocketAddr) -> String {
        self.compose("OPTIONS", &format!("sip:{server}"), &format!("sip:{server}"), &[])
    }

    /// Calls a number, with only these headers besides the usual and the asserted identity.
    pub fn call(&self, number: &str, more: &[&str]) {
        let uri = format!("sip:{number}@{DOMAIN}");
        let identity = format!("P-Asserted-Identity: <sip:{}@{DOMAIN}>", self.number);
        self.send(
            self.next_hop,
            &self.compose("INVITE", &uri, &uri, &[&[&*identity], more].concat()),
        );
    }

    /// As the S-CSCF: hands over a call to `number`, which is to go on to the URI `onward`.
    pub fn invite(&self, number: &str, onward: &str, more: &[&str]) {
        let server = match self.next_hop {
            Over::Udp(server) => server,
            Over::Tcp(index) => self.connections[index].0.peer_addr().unwrap(),
        };
        let isc = [
            &*format!("Route: <sip:{server};lr>, <{onward};lr>"),
            &format!("P-Served-User: <sip:{number}@{DOMAIN}>;sescase=term;regstate=reg"),
            &format!("P-Charging-Vector: icid-value=icid-{}", unique()),
        ];
        self.call(number, &[&isc, more].concat());
    }

    pub fn reply(&self, request: &Sip, status: &str, more: &[&str]) {
        self.send(request.over, &self.response(request, status, more));
    }

    /// A 200 with a session description.
    pub fn answer(&self, invite: &Sip, sdp: &str) {
        let head = self.response(invite, "200 OK", &["Content-Type: application/sdp"]);
        let head = head.replace("Content-Length: 0", &format!("Content-Length: {}", sdp.len()));
        self.send(invite.over, &(head + sdp));
    }

    /// The text of a response.
    pub fn response(&self, request: &Sip, status: &str, more: &[&str]) -> String {
        let mut lines = vec![format!("SIP/2.0 {status}")];
        for name in ["Via", "Record-Route", "From", "Call-ID", "CSeq"] {
            lines.extend(request.headers(name).iter().map(|value| format!("{name}: {value}")));
        }
        let to = request.header("To");
        let tag = if to.contains(";tag=") { "" } else { ";tag=callee" };
        lines.push(format!("To: {to}{tag}"));
        let lines: Vec<&str> = lines.iter().map(String::as_str).collect();
        self.message(request.over, &lines, more)
    }

    /// Sends a request in the dialog of a response to our INVITE, or the ACK of a failure.
    pub fn follow(&self, response: &Sip, method: &str) {
        self.follow_with(response, method, &[]);
    }

    pub fn follow_with(&self, response: &Sip, method: &str, more: &[&str]) {
        let (uri, via, mut routes) = if response.start().starts_with("SIP/2.0 2") {
            (response.uris("Contact")[0], self.via(), response.uris("Record-Route"))
        } else {
            (response.uris("To")[0], format!("Via: {}", response.header("Via")), Vec::new())
        };
        let number = if method == "ACK" { 1 } else { 1 + unique() };
        let mut lines = vec![format!("{method} {uri} SIP/2.0"), via, "Max-Forwards: 70".into()];
        routes.reverse();
        lines.extend(routes.iter().map(|route| format!("Route: <{route}>")));
        lines.extend(["From", "To", "Call-ID"].map(|it| format!("{it}: {}", response.header(it))));
        lines.push(format!("CSeq: {number} {method}"));
        let lines: Vec<&str> = lines.iter().map(String::as_str).collect();
        self.send(self.next_hop, &self.message(self.next_hop, &lines, more));
    }

    /// The next message that has come, but for repeats and 100 Trying.
    pub fn poll(&mut self) -> Option<Sip> {
        loop {
            let message = self.read()?;
            if !message.text.starts_with("SIP/2.0 100") && self.seen.insert(message.text.clone()) {
                return Some(message);
            }
        }
    }

    fn read(&mut self) -> Option<Sip> {
        let mut buffer = vec![0; 65_536];
        if let Ok((length, source)) = self.udp.recv_from(&mut buffer) {
            let text = String::from_utf8_lossy(&buffer[..length]).into();
            return Some(Sip { text, over: Over::Udp(source) });
        }
        while let Ok((stream, _)) = self.tcp.accept() {
            self.keep(stream.into());
        }
        self.connections.iter_mut().enumerate().find_map(|(index, (stream, unread))| {
            _ = stream.read_to_end(unread);
            let text = String::from_utf8_lossy(unread).into_owned();
            let message = text.trim_start();
            let head = message.find("\r\n\r\n")? + 4;
            let mut sip = Sip { text: message[..head].into(), over: Over::Tcp(index) };
            let length = head + sip.header("Content-Length").parse::<usize>().unwrap();
            sip.text = message.get(..length)?.into();
            unread.drain(..text.len() - message.len() + length);
            Some(sip)
        })
    }

    /// The next message, which must have this method or this status.
    #[track_caller]
    pub fn expect(&mut self, start: &str) -> Sip {
        let message = eventually(start, || self.poll());
        let found = message.text.trim_start_matches("SIP/2.0 ");
        assert!(found.starts_with(start), "expected {start}, got\n{}", message.text);
        message
    }

    /// Has `callee` answer the INVITE that is on its way, and acknowledges that.
    #[track_caller]
    pub fn be_answered(&mut self, callee: &mut Self) -> Call {
        let invite = callee.expect("INVITE");
        callee.reply(&invite, "200 OK", &[]);
        let answer = self.expect("200");
        self.follow(&answer, "ACK");
        callee.expect("ACK");
        Call { invite, answer }
    }

    /// Returns the BYE as the callee got it.
    #[track_caller]
    pub fn hang_up(&mut self, call: &Call, callee: &mut Self) -> Sip {
        self.follow(&call.answer, "BYE");
        let bye = callee.expect("BYE");
        callee.reply(&bye, "200 OK", &[]);
        self.expect("200");
        bye
    }

    /// The rest of a call whose INVITE is on its way: answered, then hung up.
    #[track_caller]
    pub fn complete(&mut self, callee: &mut Self) -> Call {
        let call = self.be_answered(callee);
        self.hang_up(&call, callee);
        call
    }
}
