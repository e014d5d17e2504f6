//! Binds the listeners of `sip.listen`.

use std::collections::HashMap;
use std::io;
use std::net::{IpAddr, SocketAddr};

use mio::net::{TcpListener, UdpSocket};
use socket2::{Domain, Socket, Type};

use super::{Error, udp};
use crate::config::{self, Listen};
use crate::sip::{Listener, Transport};

/// Peers send in bursts, and this holds about 1,000 large messages.
const UDP_BUFFER: usize = 4 << 20;
const BACKLOG: i32 = 1024;

/// One shard's socket for one listener.
#[derive(Debug)]
pub enum Bound {
    Udp(UdpSocket),
    Tcp(TcpListener),
    /// A TCP listener at which the first shard accepts.
    Elsewhere,
}

#[derive(Debug)]
pub struct Sockets {
    pub listeners: Vec<Listener>,
    /// For each shard, its sockets in the order of `listeners`.
    pub shards: Vec<Vec<Bound>>,
}

pub fn bind(settings: &config::Sip) -> Result<Sockets, Error> {
    // A port that was free for UDP can be taken for TCP; another draw will do.
    let draws =
        if settings.listen.iter().any(|listen| listen.address.port() == 0) { 20 } else { 1 };
    (1..draws).fold(bind_all(settings), |outcome, _| match outcome {
        Err(error) if error.is_address_in_use() => bind_all(settings),
        settled => settled,
    })
}

fn bind_all(settings: &config::Sip) -> Result<Sockets, Error> {
    let shards = (0..settings.workers()).map(|_| Vec::new()).collect();
    let mut sockets = Sockets { listeners: Vec::new(), shards };
    let mut drawn: HashMap<IpAddr, SocketAddr> = HashMap::new();
    for &listen @ Listen { transport, address } in &settings.listen {
        let shares = address.port() == 0 && transport != Transport::Tls;
        let wanted = *drawn.get(&address.ip()).filter(|_| shares).unwrap_or(&address);
        let bound = match transport {
            Transport::Udp => bind_udp(wanted, &mut sockets.shards),
            Transport::Tcp | Transport::Tls => bind_tcp(wanted, &mut sockets.shards),
        };
        let bound = bound.map_err(|error| Error::Listen(listen.to_string(), error))?;
        if shares {
            drawn.insert(address.ip(), bound);
        }
        let advertised = settings.advertised(bound);
        sockets.listeners.push(Listener { advertised, ..Listener::new(transport, bound) });
    }
    Ok(sockets)
}

pub fn open(address: SocketAddr, kind: Type) -> io::Result<Socket> {
    let socket = Socket::new(Domain::for_address(address), kind.nonblocking(), None)?;
    if address.is_ipv6() {
        // An IPv4 peer must never appear as an IPv6 one: trust and Via go by its address.
        socket.set_only_v6(true)?;
    }
    Ok(socket)
}

/// A socket for each shard. The kernel gives all datagrams of one peer to the same one, so they
/// stay in order.
fn bind_udp(mut address: SocketAddr, shards: &mut [Vec<Bound>]) -> io::Result<SocketAddr> {
    let shared = shards.len() > 1;
    for (index, sockets) in shards.iter_mut().enumerate() {
        let socket = open(address, Type::DGRAM)?;
        socket.set_recv_buffer_size(UDP_BUFFER)?;
        socket.set_send_buffer_size(UDP_BUFFER)?;
        // The first socket offers to share only once it is bound. So a second server fails to
        // start, instead of silently taking a part of our traffic.
        socket.set_reuse_port(index > 0)?;
        socket.bind(&address.into())?;
        socket.set_reuse_port(shared)?;
        // Linux reports twice what it grants.
        let granted = socket.recv_buffer_size()? / 2;
        let socket = UdpSocket::from_std(socket.into());
        udp::stamp_arrivals(&socket)?;
        address = socket.local_addr()?;
        if index == 0 && granted < UDP_BUFFER {
            let advice = "bursts may be lost: raise net.core.rmem_max to 4 MiB";
            tracing::warn!(%address, receive_buffer = granted, "{advice}");
        }
        sockets.push(Bound::Udp(socket));
    }
    Ok(address)
}

fn bind_tcp(address: SocketAddr, shards: &mut [Vec<Bound>]) -> io::Result<SocketAddr> {
    let socket = open(address, Type::STREAM)?;
    // A restart must not wait for the last run's connections to leave TIME_WAIT.
    socket.set_reuse_address(true)?;
    socket.bind(&address.into())?;
    socket.listen(BACKLOG)?;
    let listener = TcpListener::from_std(socket.into());
    let bound = listener.local_addr()?;
    let mut listener = Some(Bound::Tcp(listener));
    for sockets in shards {
        sockets.push(listener.take().unwrap_or(Bound::Elsewhere));
    }
    Ok(bound)
}

/// Lifts the limit on open files as far as the system allows; the usual 1,024 is less than the
/// connections that we promise.
pub fn allow_files(wanted: usize) {
    let mut limit = libc::rlimit { rlim_cur: 0, rlim_max: 0 };
    // SAFETY: both calls only read or write the structure, which outlives them.
    let raised = unsafe {
        libc::getrlimit(libc::RLIMIT_NOFILE, &raw mut limit) == 0 && {
            limit.rlim_cur = limit.rlim_max;
            libc::setrlimit(libc::RLIMIT_NOFILE, &raw const limit) == 0
        }
    };
    if !raised || limit.rlim_cur < wanted as libc::rlim_t {
        tracing::warn!(
            wanted,
            "the limit on open files is too low for tcp.max_connections and media.ports"
        );
    }
}
