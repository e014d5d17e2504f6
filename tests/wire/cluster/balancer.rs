//! The cluster's one address. It knows nothing of calls, so most requests reach the wrong node.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::net::{SocketAddr, UdpSocket};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::Duration;

pub struct Balancer {
    pub address: SocketAddr,
    /// Each node, and whether it gets new calls.
    nodes: Arc<Mutex<Vec<(SocketAddr, bool)>>>,
}

impl Balancer {
    pub fn start() -> Self {
        let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
        socket.set_read_timeout(Some(Duration::from_millis(200))).unwrap();
        let balancer = Self { address: socket.local_addr().unwrap(), nodes: Arc::default() };
        let nodes = Arc::downgrade(&balancer.nodes);
        thread::spawn(move || {
            let mut buffer = [0; 8192];
            while let Some(nodes) = nodes.upgrade() {
                let Ok(length) = socket.recv(&mut buffer) else { continue };
                let nodes = nodes.lock().unwrap();
                if let Some(to) = destination(&String::from_utf8_lossy(&buffer[..length]), &nodes) {
                    _ = socket.send_to(&buffer[..length], to);
                }
            }
        });
        balancer
    }

    pub fn set(&self, node: SocketAddr, gets_new_calls: bool) {
        self.remove(node);
        self.nodes.lock().unwrap().push((node, gets_new_calls));
    }

    pub fn remove(&self, node: SocketAddr) {
        self.nodes.lock().unwrap().retain(|(other, _)| *other != node);
    }
}

/// A response goes where Via says, and all repeats of a request to one node.
fn destination(message: &str, nodes: &[(SocketAddr, bool)]) -> Option<SocketAddr> {
    let header = |name| message.lines().find_map(|line| line.strip_prefix(name));
    let via = header("Via: SIP/2.0/UDP ")?;
    if message.starts_with("SIP/") {
        return via.split(';').next()?.parse().ok();
    }
    let is_in_dialog = header("To:")?.contains(";tag=");
    let weight = |node: &SocketAddr| {
        let mut hasher = DefaultHasher::new();
        (via, node).hash(&mut hasher);
        hasher.finish()
    };
    let fitting = nodes.iter().filter(|(_, gets_new_calls)| is_in_dialog || *gets_new_calls);
    fitting.map(|(node, _)| *node).max_by_key(weight)
}
