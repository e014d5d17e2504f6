//! baresip, with a tone for its microphone and files for its speaker.
//!
//! It is given only loopback addresses, but has no setting to bind its RTP port to one.

use std::fs::{self, File};
use std::net::{SocketAddr, UdpSocket};
use std::process::{Command, Stdio};
use std::thread;

use tempfile::TempDir;

use crate::support::{DOMAIN, Ports, Process, eventually, sound};

pub struct Softphone {
    _process: Process,
    folder: TempDir,
    keyboard: UdpSocket,
    _ports: Ports,
}

impl Softphone {
    /// Registers at the S-CSCF, and answers every call at once.
    pub fn start(number: &str, scscf: SocketAddr, codec: &str) -> Self {
        let (folder, ports) = (tempfile::tempdir().unwrap(), Ports::reserve());
        let [sip, console, name_server, first, last] = [0, 2, 3, 4, 15].map(|it| ports.first + it);
        let modules = ["g711", "amr", "ausine", "aubridge", "sndfile", "cons"];
        let config = format!(
            "sip_listen 127.0.0.1:{sip}\nnet_interface 127.0.0.1\nrtp_ports {first}-{last}\n\
             dns_server 127.0.0.1:{name_server}\ncons_listen 127.0.0.1:{console}\n\
             audio_source ausine,400\naudio_player aubridge,speaker\naudio_alert aubridge,bell\n\
             ausrc_srate 48000\nausrc_channels 2\nsnd_path .\nmodule_path /usr/lib/baresip/modules\n\
             {}module_tmp account.so\nmodule_app menu.so\n",
            modules.map(|name| format!("module {name}.so\n")).concat()
        );
        let account = format!(
            "<sip:{number}@{DOMAIN}>;outbound=\"sip:orig@{scscf}\";answermode=auto;\
             audio_codecs={codec}\n"
        );
        fs::write(folder.path().join("config"), config).unwrap();
        fs::write(folder.path().join("accounts"), account).unwrap();
        let log = File::create(folder.path().join("log")).unwrap();
        let mut command = Command::new("stdbuf");
        command.args(["-o0", "baresip", "-4", "-s", "-f", "."]).current_dir(&folder);
        command.stdin(Stdio::null()).stdout(log.try_clone().unwrap()).stderr(log);
        let keyboard = UdpSocket::bind("127.0.0.1:0").unwrap();
        keyboard.connect(("127.0.0.1", console)).unwrap();
        let phone =
            Self { _process: Process::spawn(&mut command), folder, keyboard, _ports: ports };
        phone.await_log("[1 binding]");
        phone
    }

    pub fn type_in(&self, keys: &str) {
        self.keyboard.send(keys.as_bytes()).unwrap();
    }

    fn log(&self) -> String {
        String::from_utf8_lossy(&fs::read(self.folder.path().join("log")).unwrap()).into()
    }

    #[track_caller]
    pub fn await_log(&self, text: &str) {
        eventually(&format!("{text:?} from baresip"), || self.log().contains(text).then_some(()));
    }

    /// All that came out of its decoder. The files are named by the time.
    pub fn heard_in_call(&self, index: usize) -> Vec<f64> {
        let files = fs::read_dir(&self.folder).unwrap().flatten();
        let paths = files.map(|file| file.path().to_str().unwrap().to_owned());
        let mut recordings: Vec<_> = paths.filter(|path| path.ends_with("-dec.wav")).collect();
        recordings.sort();
        sound::decode(&["-i", &recordings[index]])
    }
}

impl Drop for Softphone {
    fn drop(&mut self) {
        if thread::panicking() {
            eprintln!("baresip's log (scripts/test installs it):\n{}", self.log());
        }
    }
}
