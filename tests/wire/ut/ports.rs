//! HTTPS, and clients that would tie up a port.

use std::io::Read;
use std::net::TcpStream;
use std::time::Duration;

use super::*;
use crate::support::{PATIENCE, eventually};

fn connect(server: &Server) -> TcpStream {
    let stream = TcpStream::connect(roots(server)[0].trim_start_matches("http://")).unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    stream
}

fn rest(mut stream: TcpStream) -> String {
    let mut text = String::new();
    stream.read_to_string(&mut text).unwrap();
    text
}

#[test]
fn https_is_served_instead_of_http_or_beside_it() {
    let folder = tempfile::tempdir().unwrap();
    let [certificate, key] = ["pem", "key"].map(|it| format!("{}/{it}", folder.path().display()));
    let request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=ut \
        -addext subjectAltName=IP:127.0.0.1";
    let mut openssl = Command::new("openssl");
    openssl.args(request.split_whitespace()).args(["-out", &certificate, "-keyout", &key]);
    assert!(openssl.output().unwrap().status.success());
    let tls = format!("tls = {{ certificate = '{certificate}', key = '{key}' }}");

    for (more, schemes) in
        [("", &["https"][..]), ("tls_listen = '127.0.0.1:0'", &["http", "https"])]
    {
        let server = start(&format!("{tls}\n{more}"));
        let (roots, phone) = (roots(&server), Handset::of(&server, BOB));
        assert_eq!(Vec::from_iter(roots.iter().flat_map(|it| it.split(':').next())), schemes);
        for (root, target) in roots.into_iter().zip([CAROL, DAVE]) {
            let phone = Handset { root, ..phone.with(&["--cacert", &certificate]) };
            phone.put(&rule_in(DIVERSION, "cfu"), forwarding("cfu", "", target)).is(200);
            assert_eq!(call(&server, BOB), target);
        }
    }
}

#[test]
fn one_address_cannot_take_every_connection() {
    let server = start("trusted_proxies = ['127.0.0.2']");
    let held: Vec<_> = (0..32).map(|_| connect(&server)).collect();
    assert_eq!(rest(connect(&server)), "");
    Handset::of(&server, BOB).with(&["--interface", "127.0.0.2"]).get("").is(200);

    drop(held);
    eventually("a place to come free", || {
        let (mut stream, mut answer) = (connect(&server), [0; 12]);
        stream.write_all(b"GET / HTTP/1.1\r\n\r\n").ok()?;
        stream.read_exact(&mut answer).ok()
    });
}

#[test]
fn slow_clients_lose_their_places_to_those_who_wait() {
    let server = start("max_connections = 2");
    let (mut slow_head, mut slow_body) = (connect(&server), connect(&server));
    slow_head.write_all(b"GET / HTTP/1.1\r\nHo").unwrap();
    let request = format!(
        "PUT /simservs.ngn.etsi.org/users/tel:{BOB}/simservs.xml HTTP/1.1\r\n\
         X-3GPP-Asserted-Identity: tel:{BOB}\r\nContent-Type: {DOCUMENT}\r\nContent-Length: 9\r\n\r\n<"
    );
    slow_body.write_all(request.as_bytes()).unwrap();
    let mut third = connect(&server);
    third.write_all(b"GET / HTTP/1.1\r\nConnection: close\r\n\r\n").unwrap();
    third.set_read_timeout(Some(Duration::from_millis(300))).unwrap();
    assert!(third.read(&mut [0]).is_err());

    third.set_read_timeout(Some(PATIENCE)).unwrap();
    assert!(rest(third).starts_with("HTTP/1.1 404"));
    assert!(!rest(slow_head).contains("HTTP/1.1 2"));
    assert!(rest(slow_body).starts_with("HTTP/1.1 408"));
}
