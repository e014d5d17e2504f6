//! The real binary, a phone and some patience.

pub mod certificates;
mod phone;
mod ports;
pub mod redis;
mod server;
pub mod sound;
pub mod tone;

use std::process::{Child, Command, ExitStatus};
use std::time::{Duration, Instant};
use std::{env, thread};

pub use phone::{Call, Over, Phone, Sip};
pub use ports::Ports;
pub use server::Server;

pub const ALICE: &str = "+15550101";
pub const BOB: &str = "+15550102";
pub const CAROL: &str = "+15550103";
pub const DOMAIN: &str = "ims.example.net";

/// Longer than SIP's longest timer. Only a test that fails waits this long.
pub const PATIENCE: Duration = Duration::from_secs(90);

pub fn mmtel() -> Command {
    Command::new(env!("CARGO_BIN_EXE_mmtel"))
}

/// Asks until there is an answer.
#[track_caller]
pub fn eventually<T>(what: &str, mut answer: impl FnMut() -> Option<T>) -> T {
    let (start, mut pause) = (Instant::now(), Duration::from_millis(1));
    loop {
        if let Some(answer) = answer() {
            return answer;
        }
        assert!(start.elapsed() < PATIENCE, "gave up waiting for {what}");
        thread::sleep(pause);
        pause = (pause * 2).min(Duration::from_millis(25));
    }
}

/// A child that does not outlive its test.
pub struct Process(pub Child);

impl Process {
    #[track_caller]
    pub fn spawn(command: &mut Command) -> Self {
        Self(command.spawn().unwrap_or_else(|error| panic!("cannot run {command:?}: {error}")))
    }

    pub fn signal(&mut self, signal: i32) {
        if let Ok(None) = self.0.try_wait() {
            // SAFETY: no memory is involved, and the id is still that of our unreaped child.
            unsafe { libc::kill(self.0.id() as i32, signal) };
        }
    }

    #[track_caller]
    pub fn wait(&mut self) -> ExitStatus {
        eventually("the process to end", || self.0.try_wait().unwrap())
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        // SIGTERM first, so that a script can stop its own children.
        self.signal(libc::SIGTERM);
        let start = Instant::now();
        while matches!(self.0.try_wait(), Ok(None)) && start.elapsed() < PATIENCE / 4 {
            thread::sleep(Duration::from_millis(5));
        }
        self.signal(libc::SIGKILL);
        _ = self.0.wait();
    }
}

impl Ports {
    /// Waits until a program has bound the first.
    pub fn await_udp_listener(&self) {
        eventually("a program to listen", || ports::is_udp_bound(self.first).then_some(()));
    }
}
