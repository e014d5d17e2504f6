//! `mmtel serve` on free loopback ports, with a folder of its own.

use std::ffi::OsStr;
use std::fs::{self, File};
use std::net::{SocketAddr, UdpSocket};
use std::path::{Path, PathBuf};
use std::process::ExitStatus;
use std::thread;

use serde_json::Value;
use tempfile::TempDir;
use toml::Table;

use super::{PATIENCE, Phone, Process, eventually, mmtel};

pub struct Server {
    /// The address of the first listener.
    pub sip: SocketAddr,
    /// The addresses of all listeners, in the order of `sip.listen`.
    pub listeners: Vec<SocketAddr>,
    /// `http://` and the address of the admin API.
    pub admin: String,
    process: Process,
    folder: TempDir,
    /// Takes the queries of a test that has no DNS server, so that none leaves this machine.
    _name_server: UdpSocket,
}

impl Server {
    /// Starts with these settings laid over those that every test needs.
    #[track_caller]
    pub fn start(settings: &str) -> Self {
        Self::start_in(&[], settings)
    }

    /// The same, with these variables in its environment.
    #[track_caller]
    pub fn start_in(environment: &[(&str, &OsStr)], settings: &str) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let name_server = UdpSocket::bind("127.0.0.1:0").unwrap();
        let usual = format!(
            "sip = {{ listen = ['udp:127.0.0.1:0', 'tcp:127.0.0.1:0'], workers = 1, drain_limit = '0s', scscf = 'sip:{0}' }}
             dns.servers = ['{0}']
             overload.max_delay = '30s'
             admin.listen = '127.0.0.1:0'
             store.path = 'data'",
            name_server.local_addr().unwrap(),
        );
        let mut merged: Table = usual.parse().unwrap();
        overlay(&mut merged, settings.parse().unwrap());
        fs::write(folder.path().join("mmtel.toml"), merged.to_string()).unwrap();
        let (process, listeners, admin) = launch(folder.path(), environment);
        Self { sip: listeners[0], listeners, admin, process, folder, _name_server: name_server }
    }

    /// Sends a signal and waits for the end.
    pub fn stop(&mut self, signal: i32) -> ExitStatus {
        self.process.signal(signal);
        self.process.wait()
    }

    pub fn signal(&mut self, signal: i32) {
        self.process.signal(signal);
    }

    /// Returns once every thread stands still. SIGCONT wakes it.
    pub fn pause(&mut self) {
        self.signal(libc::SIGSTOP);
        let is_stopped = |thread: fs::DirEntry| {
            fs::read_to_string(thread.path().join("stat")).is_ok_and(|it| it.contains(") T "))
        };
        let threads = || fs::read_dir(format!("/proc/{}/task", self.pid())).unwrap().flatten();
        eventually("the server to stand still", || threads().all(is_stopped).then_some(()));
    }

    /// Makes every write of the server's to a file fail, or work again.
    pub fn limit_files(&self, failing: bool) {
        let (pid, mut limit) = (self.pid(), libc::rlimit { rlim_cur: 0, rlim_max: 0 });
        // SAFETY: the structure outlives both calls, and the process is our unreaped child.
        unsafe {
            assert_eq!(libc::prlimit(pid, libc::RLIMIT_FSIZE, std::ptr::null(), &raw mut limit), 0);
            limit.rlim_cur = if failing { 0 } else { limit.rlim_max };
            assert_eq!(
                libc::prlimit(pid, libc::RLIMIT_FSIZE, &raw const limit, std::ptr::null_mut()),
                0
            );
        }
    }

    pub fn pid(&self) -> i32 {
        self.process.0.id() as i32
    }

    pub fn wait(&mut self) -> ExitStatus {
        self.process.wait()
    }

    /// Lays these settings over those in the file, and waits until SIGHUP has had its effect.
    pub fn reload(&mut self, settings: &str) {
        let (path, before) = (self.path("mmtel.toml"), self.metric("mmtel_reloads_total"));
        let mut merged: Table = fs::read_to_string(&path).unwrap().parse().unwrap();
        overlay(&mut merged, settings.parse().unwrap());
        fs::write(path, merged.to_string()).unwrap();
        self.signal(libc::SIGHUP);
        self.await_metric("mmtel_reloads_total", before as u32 + 1);
        // A worker reads its sockets before its mailbox, so the first request may be too early.
        let mut probe = Phone::new(self.sip);
        probe.send(probe.next_hop, &probe.options(self.sip));
        probe.expect("");
    }

    /// After `stop`: starts again on the same store, with new ports and an empty log.
    pub fn restart(&mut self) {
        (self.process, self.listeners, self.admin) = launch(self.folder.path(), &[]);
        self.sip = self.listeners[0];
    }

    /// A file of the server's, such as `mmtel.toml` or `data/records`.
    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// The status and the body of the answer to an admin request.
    #[track_caller]
    pub fn http(
        &self,
        method: &str,
        path: &str,
        headers: &[(&str, &str)],
        body: &str,
    ) -> (u16, String) {
        let settings = ureq::Agent::config_builder().http_status_as_error(false).proxy(None);
        let agent = settings.timeout_global(Some(PATIENCE)).build().new_agent();
        let start = ureq::http::Request::builder().method(method).uri(self.admin.clone() + path);
        let request =
            headers.iter().fold(start, |request, &(name, value)| request.header(name, value));
        let mut response = agent.run(request.body(body).unwrap()).unwrap();
        (response.status().as_u16(), response.body_mut().read_to_string().unwrap())
    }

    /// Stores a profile, given in JSON or XML.
    #[track_caller]
    pub fn provision(&self, number: &str, profile: &str) {
        let kind = if profile.starts_with('<') { "application/xml" } else { "application/json" };
        let path = format!("/api/v1/subscribers/{number}");
        let (status, body) = self.http("PUT", &path, &[("Content-Type", kind)], profile);
        assert!((200..300).contains(&status), "{status} {body}");
    }

    /// The sum of a metric's series that have all the given labels: `name label=value ...`.
    pub fn metric(&self, selector: &str) -> f64 {
        let mut words = selector.split(' ');
        let name = words.next().unwrap();
        let labels: Vec<_> = words.map(|label| label.replace('=', "=\"") + "\"").collect();
        let (_, page) = self.http("GET", "/metrics", &[], "");
        let selected = page.lines().filter(|line| {
            line.split(['{', ' ']).next() == Some(name)
                && labels.iter().all(|label| line.contains(label))
        });
        selected.map(|line| line.rsplit(' ').next().unwrap().parse::<f64>().unwrap()).sum()
    }

    #[track_caller]
    pub fn await_metric(&self, selector: &str, value: u32) {
        let reached = || (self.metric(selector) == f64::from(value)).then_some(());
        eventually(&format!("{selector} to be {value}"), reached);
    }

    pub fn log(&self) -> String {
        read_lines(&self.path("log"))
    }

    /// The first line of the log that holds this text.
    #[track_caller]
    pub fn await_log(&self, text: &str) -> String {
        let found = || self.log().lines().find(|line| line.contains(text)).map(String::from);
        eventually(&format!("{text:?} in the log"), found)
    }

    /// The call records of the current file, once there are at least that many.
    #[track_caller]
    pub fn await_records(&self, count: usize) -> Vec<Value> {
        self.await_lines("calls.jsonl", count)
    }

    pub fn await_events(&self, count: usize) -> Vec<Value> {
        self.await_lines("events.jsonl", count)
    }

    fn await_lines(&self, file: &str, count: usize) -> Vec<Value> {
        eventually(&format!("{count} records in {file}"), || {
            let text = read_lines(&self.path(&format!("data/records/{file}")));
            let records = text.lines().map(|line| serde_json::from_str(line).unwrap());
            Some(records.collect::<Vec<_>>()).filter(|records| records.len() >= count)
        })
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.process.signal(libc::SIGTERM);
        if thread::panicking() {
            _ = self.process.0.kill();
            eprintln!("The server's log:\n{}", self.log());
        } else {
            // The server survives a panic in a call, so a test might not notice it otherwise.
            self.process.wait();
            let is_bug =
                |line: &str| line.contains("internal error") && !line.contains("a test has asked");
            assert!(!self.log().lines().any(is_bug), "{}", self.log());
        }
    }
}

fn overlay(base: &mut Table, top: Table) {
    for (key, value) in top {
        match (base.get_mut(&key), value) {
            (Some(toml::Value::Table(base)), toml::Value::Table(top)) => overlay(base, top),
            (_, value) => _ = base.insert(key, value),
        }
    }
}

/// The whole lines of a file that is being written.
fn read_lines(path: &Path) -> String {
    let mut bytes = fs::read(path).unwrap_or_default();
    bytes.truncate(bytes.iter().rposition(|&byte| byte == b'\n').map_or(0, |end| end + 1));
    String::from_utf8(bytes).unwrap()
}

#[track_caller]
fn launch(folder: &Path, environment: &[(&str, &OsStr)]) -> (Process, Vec<SocketAddr>, String) {
    let log = folder.join("log");
    let mut command = mmtel();
    command
        .args(["serve", "--config", "mmtel.toml"])
        .current_dir(folder)
        .envs(environment.iter().copied());
    let mut process = Process::spawn(command.stderr(File::create(&log).unwrap()));
    let line = eventually("the server to listen", || {
        assert!(process.0.try_wait().unwrap().is_none(), "it ended:\n{}", read_lines(&log));
        read_lines(&log).lines().find(|line| line.contains("listening")).map(String::from)
    });
    let words = || line.split([' ', '"', '=']);
    let listener = |word: &str| {
        ["udp:", "tcp:", "tls:"].iter().find_map(|it| word.strip_prefix(it))?.parse().ok()
    };
    let admin = words().find(|word| word.starts_with("http")).unwrap();
    (process, words().filter_map(listener).collect(), admin.into())
}
