//! What is shipped: the crate, the Debian package with its unit, and the container's recipe.
//! dpkg works in a folder of the test's own, and no service manager is ever asked.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixDatagram;
use std::path::{Path, PathBuf};
use std::process::Command;

use tempfile::TempDir;

use crate::commands::outcome;
use crate::support::{BOB, PATIENCE, Phone, Ports, Server, mmtel};

const ROOT: &str = env!("CARGO_MANIFEST_DIR");
const PROGRAM: &str = env!("CARGO_BIN_EXE_mmtel");
const UNIT: &str = include_str!("../../packaging/mmtel.service");

/// All that a command prints, if it succeeds.
#[track_caller]
fn run(command: &mut Command) -> String {
    let (code, printed, said) = outcome(command);
    assert_eq!(code, Some(0), "{command:?}\n{printed}{said}");
    printed + &said
}

fn script(name: &str) -> Command {
    let mut command = Command::new(format!("{ROOT}/scripts/{name}"));
    command.env("DPKG_DEB_COMPRESSOR_TYPE", "none");
    command
}

/// The files that the compiler read for the library, by its own account.
fn sources() -> Vec<String> {
    let built = Path::new(PROGRAM).with_file_name("deps").read_dir().unwrap().map(Result::unwrap);
    let name = |entry: &fs::DirEntry| {
        Some(
            entry
                .file_name()
                .to_str()?
                .strip_prefix("libmmtel-")?
                .strip_suffix(".rlib")?
                .to_owned(),
        )
    };
    let libraries = built.filter(|entry| name(entry).is_some());
    let newest = libraries.max_by_key(|it| it.metadata().unwrap().modified().unwrap()).unwrap();
    let account = newest.path().with_file_name(format!("mmtel-{}.d", name(&newest).unwrap()));
    let account = fs::read_to_string(account).unwrap();
    let within_root = |name| {
        let whole = Path::new(ROOT).join(name).canonicalize().unwrap();
        whole.strip_prefix(Path::new(ROOT).canonicalize().unwrap()).unwrap().display().to_string()
    };
    let files = account.lines().filter_map(|line| line.strip_suffix(':'));
    let files: Vec<_> = files.map(within_root).collect();
    assert!(files.iter().any(|file| file.ends_with(".wav")), "{account}");
    files
}

#[test]
fn the_crate_and_the_image_get_every_file_that_the_build_reads() {
    let mut cargo = Command::new(env!("CARGO"));
    let packed =
        run(cargo.args(["package", "--list", "--allow-dirty", "--locked"]).current_dir(ROOT));
    let (recipe, context) = (include_str!("../../Dockerfile"), include_str!("../../.dockerignore"));
    for file in sources() {
        assert!(packed.lines().any(|line| line == file), "cargo package leaves out {file}");
        let top = file.split('/').next().unwrap();
        assert!(recipe.contains(&format!("\nCOPY {top} {top}\n")), "the Dockerfile lacks {file}");
        assert!(context.contains(&format!("\n!{top}\n")), ".dockerignore hides {file}");
    }
    assert!(recipe.starts_with(&format!("FROM rust:{}-", env!("CARGO_PKG_RUST_VERSION"))));
}

#[test]
fn the_program_from_a_debian_package_works_elsewhere() {
    let printed = run(script("check-install").args(["deb", "--binary", PROGRAM]));
    assert!(printed.starts_with("deb: the demo, the console and a prompt work"), "{printed}");
}

#[test]
fn the_server_tells_systemd_when_it_listens() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("notify");
    let (manager, mut told) = (UnixDatagram::bind(&path).unwrap(), [0; 64]);
    manager.set_read_timeout(Some(PATIENCE)).unwrap();
    let _server = Server::start_in(&[("NOTIFY_SOCKET", path.as_os_str())], "");
    let length = manager.recv(&mut told).unwrap();
    assert!(&told[..length] == b"READY=1" && UNIT.contains("\nType=notify\n"));
}

#[test]
fn a_call_outlasts_the_signal_that_the_unit_restarts_with() {
    assert!(UNIT.contains("\nRestartKillSignal=SIGUSR2\n"));
    let ports = Ports::reserve();
    let mut server = Server::start(&format!(
        "sip = {{ listen = ['udp:127.0.0.1:{}'], drain_limit = '1h' }}",
        ports.first
    ));
    let (mut caller, mut callee) = (Phone::new(server.sip), Phone::new(server.sip));
    caller.invite(BOB, &callee.uri(), &[]);
    let call = caller.be_answered(&mut callee);

    assert!(server.stop(libc::SIGUSR2).success());
    server.restart();

    server.await_metric("mmtel_calls_active", 1);
    caller.hang_up(&call, &mut callee);
    server.await_metric("mmtel_calls_active", 0);
}

/// A system to install into. Its service manager only notes what it is asked.
struct System {
    root: TempDir,
    package: String,
}

impl System {
    fn new() -> Self {
        let root = tempfile::tempdir().unwrap();
        let (_, package, said) = outcome(script("make-deb").arg(PROGRAM).arg(root.path()));
        assert!(package.ends_with(".deb\n"), "{said}");
        let system = Self { root, package: package.trim().into() };
        for folder in ["var/lib/dpkg", "run/systemd/system", "manager"] {
            fs::create_dir_all(system.path(folder)).unwrap();
        }
        for name in ["systemctl", "systemd-run", "deb-systemd-invoke"] {
            let note = format!("echo {name} \"$@\" >>\"$DPKG_ROOT/asked\"");
            let path = system.path("manager").join(name);
            fs::write(&path, format!("#!/bin/sh\n{note}\n[ ! -e \"$0.fails\" ]\n")).unwrap();
            fs::set_permissions(path, fs::Permissions::from_mode(0o755)).unwrap();
        }
        system
    }

    fn path(&self, name: &str) -> PathBuf {
        self.root.path().join(name)
    }

    fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).expect(name)
    }

    /// Returns what the service manager was asked.
    #[track_caller]
    fn dpkg(&self, action: &str, package: &str) -> String {
        fs::write(self.path("asked"), "").unwrap();
        let mut dpkg = Command::new("fakeroot");
        dpkg.args(["dpkg", "--force-script-chrootless,depends,unsafe-io", "--log=/dev/null"]);
        dpkg.arg(format!("--root={}", self.root.path().display())).args([action, package]);
        run(dpkg.env(
            "PATH",
            format!("{}:/usr/sbin:/usr/bin:/sbin:/bin", self.path("manager").display()),
        ));
        self.read("asked")
    }
}

#[test]
fn the_debian_package_is_installed_upgraded_and_purged() {
    let system = System::new();
    assert_eq!(system.dpkg("--install", &system.package), "systemctl daemon-reload\n");
    assert!(system.read("etc/passwd").starts_with("mmtel:x:"));
    let settings = system.path("etc/mmtel/mmtel.toml");
    assert_eq!(fs::metadata(system.path("etc/mmtel")).unwrap().permissions().mode() & 0o777, 0o750);
    run(Command::new(system.path("usr/bin/mmtel")).args(["check", "--config"]).arg(&settings));
    check_the_unit(&system);
    for tool in ["scenarios/run", "scripts/make-prompts"] {
        run(Command::new(system.path("usr/share/doc/mmtel").join(tool)).arg("--help"));
    }

    let edited = system.read("etc/mmtel/mmtel.toml").replace("\n# ", "\n#\n# ");
    fs::write(&settings, &edited).unwrap();
    let asked = system.dpkg("--install", &system.package);
    assert!(asked.ends_with("try-restart mmtel.service\n") && !asked.contains("stop"), "{asked}");
    assert_eq!(system.read("etc/mmtel/mmtel.toml"), edited);

    // The new version refuses the settings, so the old one has to stay.
    fs::write(system.path("manager/systemd-run.fails"), "").unwrap();
    let asked = system.dpkg("--install", &system.package);
    assert!(asked.contains("mmtel check --config") && !asked.contains("restart"), "{asked}");

    fs::create_dir(system.path("var/lib/mmtel")).unwrap();
    fs::write(system.path("var/lib/mmtel/subscribers.redb"), "").unwrap();
    assert!(system.dpkg("--purge", "mmtel").starts_with("deb-systemd-invoke stop"));
    assert!(!settings.exists() && !system.path("usr/bin/mmtel").exists());
    assert!(system.path("var/lib/mmtel/subscribers.redb").exists());
}

fn check_the_unit(system: &System) {
    let unit = system.path("mmtel.service");
    let program = system.path("usr/bin/mmtel").display().to_string();
    let installed = system.read("lib/systemd/system/mmtel.service");
    fs::write(&unit, installed.replace("/usr/bin/mmtel", &program)).unwrap();
    // It only warns of a key that it does not know.
    let said = run(Command::new("systemd-analyze").args(["verify", "--man=no"]).arg(&unit));
    assert!(!said.contains("mmtel"), "{said}");
    let security = ["security", "--offline=yes", "--threshold=20"];
    run(Command::new("systemd-analyze").args(security).arg(&unit));
}

#[test]
fn the_manual_page_is_clean_and_the_shells_complete() {
    let folder = tempfile::tempdir().unwrap();
    for name in ["man", "bash", "zsh", "fish"] {
        fs::write(folder.path().join(name), run(mmtel().args(["generate", name]))).unwrap();
    }
    let within = |program: &str, arguments: &[&str]| {
        let mut command = Command::new(program);
        run(command.args(arguments).current_dir(&folder).env("HOME", folder.path()))
    };

    assert_eq!(within("groff", &["-man", "-ww", "-z", "man"]), "");
    let page = within("groff", &["-man", "-Tascii", "-P-cbou", "man"]);
    for expected in ["mmtel subscriber import", "--forward-busy", "MMTEL_TABLE__KEY"] {
        assert!(page.contains(expected), "{page}");
    }

    let bash = ". ./bash; COMP_WORDS=(mmtel subscriber imp) COMP_CWORD=2
        _mmtel mmtel imp subscriber; echo $COMPREPLY";
    assert_eq!(within("bash", &["-c", bash]), "import\n");
    let fish = "source fish; complete -C 'mmtel explain --callee bu'";
    assert!(within("fish", &["--no-config", "-c", fish]).starts_with("busy"));
    assert_eq!(within("zsh", &["-n", "zsh"]), "");
}
