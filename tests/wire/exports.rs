//! What `mmtel subscriber export` does to the files that it finds, and `import` to a folder's.

use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::os::unix::fs::{PermissionsExt, symlink};
use std::thread;

use serde_json::json;

use crate::commands::outcome;
use crate::provisioning::subscriber;
use crate::support::{ALICE, BOB, Server, mmtel};

#[test]
fn an_export_is_private_and_leaves_a_link_or_a_pipe_what_it_is() {
    let server = Server::start("");
    subscriber(&server, &["set", BOB, "--barring-password", "1234"]).unwrap();
    fs::write(server.path("old.csv"), "").unwrap();
    symlink("old.csv", server.path("latest.csv")).unwrap();
    symlink("/proc/self/fd/1", server.path("pipe.csv")).unwrap();

    for name in ["latest.csv", "new.jsonl", "all"] {
        subscriber(&server, &["export", name]).unwrap();
    }
    assert!(subscriber(&server, &["export", "pipe.csv"]).unwrap().contains(BOB));

    assert!(server.path("latest.csv").is_symlink() && server.path("pipe.csv").is_symlink());
    assert!(fs::read_to_string(server.path("old.csv")).unwrap().contains(BOB));
    for name in ["old.csv", "new.jsonl", "all", &format!("all/{BOB}.extension.xml")] {
        let mode = server.path(name).metadata().unwrap().permissions().mode();
        assert_eq!(mode & 0o077, 0, "{name}");
    }
}

#[test]
fn an_export_that_lacks_a_subscriber_does_not_replace_an_earlier_one() {
    let admin = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = admin.local_addr().unwrap().to_string();
    thread::spawn(move || {
        let rows =
            json!([{"identity": ALICE, "error": "corrupt"}, {"identity": BOB, "profile": {}}]);
        let page = json!({"total": 2, "subscribers": rows}).to_string();
        let (mut peer, _) = admin.accept().unwrap();
        BufReader::new(&peer).lines().find(|line| line.as_ref().unwrap().is_empty());
        write!(peer, "HTTP/1.1 200 OK\r\nContent-Length: {}\r\n\r\n{page}", page.len()).unwrap();
    });
    let folder = tempfile::tempdir().unwrap();
    let read = |name| fs::read_to_string(folder.path().join(name)).unwrap();
    fs::write(folder.path().join("all.jsonl"), "everybody").unwrap();

    let arguments = ["subscriber", "export", "all.jsonl", "--admin", &address];
    let (code, _, said) = outcome(mmtel().args(arguments).current_dir(&folder));

    assert!(code == Some(1) && said.contains("all.jsonl.partial"), "{said}");
    assert_eq!(read("all.jsonl"), "everybody");
    assert!(read("all.jsonl.partial").contains(BOB));
}

#[test]
fn an_extension_document_that_goes_with_no_other_stops_an_import() {
    let server = Server::start("");
    subscriber(&server, &["set", BOB, "--barring-password", "1234"]).unwrap();
    subscriber(&server, &["export", "all"]).unwrap();
    let extension = |number| server.path(&format!("all/{number}.extension.xml"));
    fs::rename(extension(BOB), extension(ALICE)).unwrap();

    let said = subscriber(&server, &["import", "all"]).unwrap_err();

    assert!(said.contains(&format!("{ALICE}.extension.xml: it must be")), "{said}");
    assert!(subscriber(&server, &["get", BOB]).unwrap().contains("barring_password"));
}
