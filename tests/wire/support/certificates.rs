//! Certificates that the `openssl` command makes for one test, and its TLS client and server.

use std::fs::{self, File};
use std::io::Write;
use std::net::SocketAddr;
use std::process::{Command, Stdio};

use tempfile::{NamedTempFile, TempDir};

use super::{Over, Ports, Process, Sip, eventually};

pub struct Authority(TempDir);

impl Authority {
    pub fn new() -> Self {
        let authority = Self(tempfile::tempdir().unwrap());
        authority.make("authority", "");
        authority
    }

    fn make(&self, name: &str, more: &str) {
        let request = format!(
            "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN={name} \
             -keyout {name}.key -out {name}.pem {more}"
        );
        let output = self.openssl(&request).output().expect("scripts/test installs openssl");
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    }

    fn openssl(&self, arguments: &str) -> Command {
        let mut command = Command::new("openssl");
        command.args(arguments.split_whitespace()).current_dir(&self.0);
        command
    }

    /// Writes `NAME.pem` and `NAME.key`, for such subjects as `DNS:a.test,IP:127.0.0.1`.
    pub fn issue(&self, name: &str, subjects: &str) {
        let issuer = "-CA authority.pem -CAkey authority.key -addext basicConstraints=CA:FALSE";
        self.make(name, &format!("{issuer} -addext subjectAltName={subjects}"));
    }

    pub fn path(&self, file: &str) -> String {
        self.0.path().join(file).display().to_string()
    }

    /// For a server that listens on UDP and then TLS, and trusts this authority's servers.
    pub fn settings(&self) -> String {
        self.issue("mmtel", "IP:127.0.0.1");
        let [certificate, key, us] =
            ["mmtel.pem", "mmtel.key", "authority.pem"].map(|it| self.path(it));
        format!(
            "sip.listen = ['udp:127.0.0.1:0', 'tls:127.0.0.1:0']
             tls.certificate = '{certificate}'
             tls.key = '{key}'
             tls.server_authorities = '{us}'\n"
        )
    }

    /// A client that accepts only this authority's certificate for loopback.
    pub fn connect(&self, server: SocketAddr, more: &str) -> Openssl {
        let verify = "-CAfile authority.pem -verify_return_error -verify_ip 127.0.0.1";
        Openssl::run(self.openssl(&format!("s_client -brief -connect {server} {verify} {more}")))
    }

    /// A server with the certificate of that name, which takes one connection after another.
    pub fn listen(&self, name: &str) -> (Openssl, SocketAddr) {
        let ports = Ports::reserve();
        let address = SocketAddr::from(([127, 0, 0, 1], ports.first));
        let arguments = format!("s_server -accept {address} -cert {name}.pem -key {name}.key");
        let server = Openssl::run(self.openssl(&arguments));
        server.await_text("ACCEPT");
        (server, address)
    }
}

/// One end of a connection.
pub struct Openssl {
    process: Process,
    output: NamedTempFile,
}

impl Openssl {
    fn run(mut command: Command) -> Self {
        let output = NamedTempFile::new().unwrap();
        let file = || File::options().append(true).open(&output).unwrap();
        let process = Process::spawn(command.stdin(Stdio::piped()).stdout(file()).stderr(file()));
        Self { process, output }
    }

    pub fn send(&mut self, text: &str) {
        // It ends by itself when the handshake fails, which its output then tells.
        _ = self.process.0.stdin.as_mut().unwrap().write_all(text.as_bytes());
    }

    /// All that it has received, among its own remarks.
    pub fn output(&self) -> String {
        String::from_utf8_lossy(&fs::read(&self.output).unwrap()).into()
    }

    #[track_caller]
    pub fn await_text(&self, text: &str) {
        eventually(text, || self.output().contains(text).then_some(()));
    }

    /// The headers of the first message that starts so.
    #[track_caller]
    pub fn expect(&self, start: &str) -> Sip {
        eventually(start, || {
            let output = self.output();
            let message = &output[output.find(start)?..];
            Some(Sip { text: message[..message.find("\r\n\r\n")?].into(), over: Over::Tcp(0) })
        })
    }
}
