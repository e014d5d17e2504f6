//! What goes on while something fails: SIPp's calls, and an operator's writes.

use std::collections::BTreeSet;
use std::fs;
use std::net::SocketAddr;
use std::process::{Command, Stdio};
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use tempfile::TempDir;

use crate::message_waiting::HAS_THE_SERVICE;
use crate::support::{PATIENCE, Ports, Process, Server};

pub struct Calls {
    pub caller: Process,
    _callee: Process,
    folder: TempDir,
    _ports: Ports,
}

impl Calls {
    /// Fifteen a second, of four seconds each.
    pub fn start(cluster: SocketAddr) -> Self {
        let (ports, folder) = (Ports::reserve(), tempfile::tempdir().unwrap());
        let sipp = |role: &str, port: u16, more: &str| {
            let arguments = format!(
                "-i 127.0.0.1 -p {port} -bind_local -ci 127.0.0.1 -cp {} -mi 127.0.0.1 -mp {} \
                 -nostdin -default_behaviors none -trace_logs -log_file {role} {more}",
                port + 1,
                port + 2,
            );
            let scenario = format!("{}/tests/wire/cluster/{role}.xml", env!("CARGO_MANIFEST_DIR"));
            let mut command = Command::new("sipp");
            command.args(["-sf", &scenario]).args(arguments.split_whitespace());
            Process::spawn(command.current_dir(&folder).stdout(Stdio::null()).stderr(Stdio::null()))
        };
        let callee = sipp("callee", ports.first, &format!("-rsa {cluster}"));
        ports.await_udp_listener();
        let load = "-r 15 -d 4000 -l 1000 -cid_str load-%u";
        let load = format!("{load} -key callee 127.0.0.1:{} {cluster}", ports.first);
        Self {
            caller: sipp("caller", ports.first + 8, &load),
            _callee: callee,
            folder,
            _ports: ports,
        }
    }

    /// The calls that have been `established`, or are `leaving`, `ended` or `released`.
    pub fn that_are(&self, stage: &str) -> BTreeSet<u32> {
        let logs = ["caller", "callee"].map(|it| fs::read_to_string(self.folder.path().join(it)));
        let lines = logs.iter().flatten().flat_map(|log| log.split_inclusive('\n'));
        let number = |line: &str| line.strip_prefix(stage)?.strip_suffix('\n')?.trim().parse().ok();
        lines.filter_map(number).collect()
    }
}

/// Gives one subscriber after another a profile, and a mailbox summary.
pub struct Writes {
    stop: Sender<()>,
    thread: JoinHandle<Vec<(String, String)>>,
}

impl Writes {
    pub fn start(node: &Server) -> Self {
        let ((stop, stopped), admin) = (mpsc::channel(), node.admin.clone());
        let settings = ureq::Agent::config_builder().proxy(None).timeout_global(Some(PATIENCE));
        let agent = settings.build().new_agent();
        let thread = thread::spawn(move || {
            let mut acknowledged = Vec::new();
            for number in 1.. {
                let summary = format!(r#"{{"messages": [{{"new": {number}}}]}}"#);
                for (part, body, kept) in [
                    ("", HAS_THE_SERVICE, "message_waiting".into()),
                    ("/messages", &summary, format!(r#""new":{number},"#)),
                ] {
                    let path = format!("/api/v1/subscribers/+1555400{number:04}{part}");
                    let request = agent.put(admin.clone() + &path).content_type("application/json");
                    acknowledged.extend(request.send(body).is_ok().then_some((path, kept)));
                    if stopped.recv_timeout(Duration::from_millis(150))
                        != Err(RecvTimeoutError::Timeout)
                    {
                        return acknowledged;
                    }
                }
            }
            acknowledged
        });
        Self { stop, thread }
    }

    /// The path of each write that was acknowledged, and something that is to be read there.
    pub fn stop(self) -> Vec<(String, String)> {
        drop(self.stop);
        self.thread.join().unwrap()
    }
}
