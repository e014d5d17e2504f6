//! SIPp's calls through links that lose one datagram in twenty.

use std::fs::{self, File};
use std::net::{SocketAddr, UdpSocket};
use std::process::{Command, Stdio};
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};
use std::thread;
use std::time::Duration;

use super::{BRISK, Bystander};
use crate::support::{Ports, Process, Server};

const CALLS: u32 = 100;

/// Stands between a phone and the server for as long as `lost` is held elsewhere.
fn relay(
    phone: SocketAddr,
    server: SocketAddr,
    mut seed: u64,
    lost: &Arc<AtomicU32>,
) -> SocketAddr {
    let (socket, lost) = (UdpSocket::bind("127.0.0.1:0").unwrap(), Arc::downgrade(lost));
    let address = socket.local_addr().unwrap();
    socket.set_read_timeout(Some(Duration::from_millis(200))).unwrap();
    thread::spawn(move || {
        let mut buffer = [0; 4096];
        while let Some(lost) = lost.upgrade() {
            let Ok((length, source)) = socket.recv_from(&mut buffer) else { continue };
            seed = seed.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
            if (seed >> 33).is_multiple_of(20) {
                lost.fetch_add(1, Ordering::Relaxed);
            } else {
                _ = socket
                    .send_to(&buffer[..length], if source == server { phone } else { server });
            }
        }
    });
    address
}

#[test]
fn every_call_is_answered_and_ended_despite_five_percent_loss() {
    let (server, ports, lost) = (Server::start(BRISK), Ports::reserve(), Arc::default());
    let bystander = Bystander::new(&server);
    let port = |offset: u16| ports.first + offset;
    let [inward, onward] =
        [0, 8].map(|at| relay(([127, 0, 0, 1], port(at)).into(), server.sip, at.into(), &lost));
    let sipp = |role: &str, offset, more: &str| {
        let arguments = format!(
            "-i 127.0.0.1 -p {} -bind_local -ci 127.0.0.1 -cp {} -mi 127.0.0.1 -mp {} -m {CALLS} \
             -nostdin -default_behaviors none -max_retrans 12 -recv_timeout 30s -key relay {onward} {more}",
            port(offset),
            port(offset + 1),
            port(offset + 2),
        );
        let scenario = format!("{}/tests/wire/faults/{role}.xml", env!("CARGO_MANIFEST_DIR"));
        let mut command = Command::new("sipp");
        command.args(["-sf", &scenario]).args(arguments.split_whitespace());
        let errors = File::create(server.path(role)).unwrap();
        Process::spawn(command.current_dir(server.path("")).stdout(Stdio::null()).stderr(errors))
    };
    let (callee, caller) = (sipp("callee", 8, ""), sipp("caller", 0, &format!("-r 50 {inward}")));
    for (role, mut process) in [("caller", caller), ("callee", callee)] {
        assert!(process.wait().success(), "{}", fs::read_to_string(server.path(role)).unwrap());
    }

    assert!(lost.load(Ordering::Relaxed) > CALLS / 3);
    let records = server.await_records(2 * CALLS as usize);
    assert!(records.iter().all(|it| it["outcome"] == "answered" && it["ended_by"] == "caller"));
    assert_eq!(records.len(), 2 * CALLS as usize);
    bystander.assert_unharmed(&server);
}
