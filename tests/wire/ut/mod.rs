//! Ut, with curl as the phone.

mod android;
mod cluster;
mod errors;
mod groups;
mod hss;
mod isolation;
mod manual;
mod ports;
mod profiles;
mod records;

use std::io::Write;
use std::process::{Command, Stdio};

use serde_json::Value;

use crate::sh::call;
use crate::support::{ALICE, BOB, CAROL, DOMAIN, Server};

pub const UT: &str = "[ut]\nlisten = '127.0.0.1:0'\n";
const SIMSERVS: &str = "http://uri.etsi.org/ngn/params/xml/simservs/xcap";
const DOCUMENT: &str = "application/vnd.etsi.simservs+xml";
const DIVERSION: &str = "simservs/communication-diversion";
const WAITING: &str = "simservs/communication-waiting";
const DAVE: &str = "+15550104";

/// Everything that a user can change is authorised, and nothing is switched on but waiting.
const PROFILE: &str = r#"{
    "oir": {"default": "not-restricted"}, "waiting": true, "diversion": true,
    "incoming_barring": true, "outgoing_barring": true, "completion_busy": true
}"#;

/// With Bob provisioned.
fn start(more: &str) -> Server {
    let server = Server::start(&format!("{UT}{more}"));
    server.provision(BOB, PROFILE);
    server
}

/// The URL of the XCAP root on each of Ut's ports.
pub fn roots(server: &Server) -> Vec<String> {
    let line = server.await_log("listening");
    let urls = line.split([' ', '"', '=']).filter(|word| word.starts_with("http"));
    urls.skip(1).map(String::from).collect()
}

/// A subscriber's profile, as the operator sees it.
fn stored(server: &Server, number: &str) -> Value {
    let (status, body) = server.http("GET", &format!("/api/v1/subscribers/{number}"), &[], "");
    assert_eq!(status, 200, "{body}");
    serde_json::from_str(&body).unwrap()
}

#[track_caller]
fn set(server: &Server, number: &str, settings: Value) {
    let path = format!("/api/v1/subscribers/{number}");
    let (status, body) = server.http("PATCH", &path, &[], &settings.to_string());
    assert!(status < 300, "{body}");
}

#[derive(Debug)]
pub struct Answer {
    pub status: u16,
    head: String,
    pub body: String,
}

impl Answer {
    #[track_caller]
    pub fn header(&self, name: &str) -> &str {
        let mut fields = self.head.lines().filter_map(|line| line.split_once(": "));
        let found = fields.find(|field| field.0.eq_ignore_ascii_case(name));
        found.unwrap_or_else(|| panic!("no {name} in {self:?}")).1
    }

    #[track_caller]
    pub fn is(self, status: u16) -> Self {
        assert_eq!(self.status, status, "{self:?}");
        self
    }

    /// A 409 with this cause, whose phrase has these words.
    #[track_caller]
    fn conflicts(self, cause: &str, words: &str) {
        let answer = self.is(409);
        assert_eq!(answer.header("Content-Type"), "application/xcap-error+xml");
        let report = roxmltree::Document::parse(&answer.body).unwrap();
        let root = ("urn:ietf:params:xml:ns:xcap-error", "xcap-error");
        assert!(report.root_element().has_tag_name(root), "{answer:?}");
        let found = report.descendants().find(|node| node.tag_name().name() == cause);
        let phrase = found.and_then(|node| node.attribute("phrase"));
        assert!(phrase.is_some_and(|phrase| phrase.contains(words)), "{}", answer.body);
    }
}

/// Gives the last answer, where a login takes two.
#[track_caller]
pub fn curl(url: &str, options: &[&str], body: Option<&[u8]>) -> Answer {
    let mut command = Command::new("curl");
    command.args(["-q", "-sS", "-i", "-g", "--path-as-is", "--noproxy", "*", "-m", "90", url]);
    command.args(options).args(body.iter().flat_map(|_| ["--data-binary", "@-"]));
    let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    child.stdin.take().unwrap().write_all(body.unwrap_or_default()).unwrap();
    let text = String::from_utf8(child.wait_with_output().unwrap().stdout).unwrap();
    let last = &text[text.rfind("HTTP/1.1 ").expect("curl got no answer")..];
    let (head, body) = last.split_once("\r\n\r\n").unwrap();
    Answer { status: head[9..12].parse().unwrap(), head: head.into(), body: body.into() }
}

/// A phone, and what its requests carry.
#[derive(Clone)]
pub struct Handset {
    root: String,
    xui: String,
    /// Further arguments of curl.
    options: Vec<String>,
}

impl Handset {
    /// Without any proof of who it is.
    fn unknown(server: &Server, number: &str) -> Self {
        let (root, xui) = (roots(server).remove(0), format!("sip:{number}@{DOMAIN}"));
        Self { root, xui, options: Vec::new() }
    }

    /// Behind the authentication proxy.
    pub fn of(server: &Server, number: &str) -> Self {
        let asserted = format!("\"sip:{number}@{DOMAIN}\", \"tel:{number}\"");
        Self::unknown(server, number).header("X-3GPP-Asserted-Identity", &asserted)
    }

    fn with(&self, options: &[&str]) -> Self {
        let mut changed = self.clone();
        changed.options.extend(options.iter().map(|option| option.to_string()));
        changed
    }

    fn header(&self, name: &str, value: &str) -> Self {
        self.with(&["-H", &format!("{name}: {value}")])
    }

    fn at(&self, xui: &str) -> Self {
        Self { xui: xui.into(), ..self.clone() }
    }

    /// An empty selector names the document.
    fn url(&self, selector: &str) -> String {
        let separator = if selector.is_empty() { "" } else { "/~~/" };
        let Self { root, xui, .. } = self;
        format!("{root}/simservs.ngn.etsi.org/users/{xui}/simservs.xml{separator}{selector}")
    }

    #[track_caller]
    pub fn request(&self, method: &str, url: &str, body: Option<&[u8]>) -> Answer {
        let options = self.options.iter().map(String::as_str).chain(["-X", method]);
        curl(url, &options.collect::<Vec<_>>(), body)
    }

    #[track_caller]
    fn get(&self, selector: &str) -> Answer {
        self.request("GET", &self.url(selector), None)
    }

    #[track_caller]
    fn put(&self, selector: &str, body: impl AsRef<[u8]>) -> Answer {
        let media_type = match selector {
            "" => DOCUMENT,
            _ if selector.contains("/@") => "application/xcap-att+xml",
            _ => "application/xcap-el+xml",
        };
        let url = self.url(selector);
        self.header("Content-Type", media_type).request("PUT", &url, Some(body.as_ref()))
    }

    #[track_caller]
    fn delete(&self, selector: &str) -> Answer {
        self.request("DELETE", &self.url(selector), None)
    }
}

/// The selector of a rule.
fn rule_in(service: &str, id: &str) -> String {
    format!("{service}/cp:ruleset/cp:rule%5B@id=%22{id}%22%5D")
}

fn forwarding(id: &str, conditions: &str, target: &str) -> String {
    format!(
        "<cp:rule id=\"{id}\"><cp:conditions>{conditions}</cp:conditions>\
         <cp:actions><forward-to><target>{target}</target></forward-to></cp:actions></cp:rule>"
    )
}

fn barring(id: &str, conditions: &str) -> String {
    format!(
        "<cp:rule id=\"{id}\"><cp:conditions>{conditions}</cp:conditions>\
         <cp:actions><allow>false</allow></cp:actions></cp:rule>"
    )
}
