//! Loopback ports for programs that cannot take port 0.

use std::fs;
use std::net::{Ipv4Addr, TcpListener};
use std::sync::atomic::{AtomicU32, Ordering};

const BLOCKS: u32 = 150;

/// Sixteen of them. They lie below those that the kernel hands out, and the port before them is
/// held to keep other tests away.
pub struct Ports {
    pub first: u16,
    _claim: TcpListener,
}

impl Ports {
    /// Blocks take turns, so that no test gets the late packets of the one before it.
    pub fn reserve() -> Self {
        static TURN: AtomicU32 = AtomicU32::new(0);
        let claim = |_| {
            let block = (std::process::id() + TURN.fetch_add(1, Ordering::Relaxed)) % BLOCKS;
            let port = 21_000 + 20 * block as u16;
            let claim = TcpListener::bind((Ipv4Addr::LOCALHOST, port)).ok()?;
            let mut taken = ["udp", "udp6", "tcp", "tcp6"].into_iter().flat_map(bound);
            let is_free = !taken.any(|it| (port + 1..=port + 16).contains(&it));
            is_free.then_some(Self { first: port + 1, _claim: claim })
        };
        (0..BLOCKS).find_map(claim).expect("no free block of ports")
    }
}

pub fn is_udp_bound(port: u16) -> bool {
    bound("udp").contains(&port)
}

/// Binding a port to try it would not do: a child that another test is just starting has a copy of
/// every socket of this process, and on a loaded machine keeps it for a while.
fn bound(table: &str) -> Vec<u16> {
    const TIME_WAIT: &str = "06";
    let port = |line: &str| {
        let [_, local, _, state] = line.split_whitespace().take(4).collect::<Vec<_>>()[..] else {
            return None;
        };
        u16::from_str_radix(local.rsplit_once(':')?.1, 16).ok().filter(|_| state != TIME_WAIT)
    };
    fs::read_to_string(format!("/proc/net/{table}"))
        .unwrap_or_default()
        .lines()
        .filter_map(port)
        .collect()
}
