//! Headless Chromium, driven over WebDriver. Each step waits until the page allows it.

use std::fs::{self, File};
use std::process::Command;
use std::thread;
use std::time::Instant;

use serde_json::{Value, json};
use tempfile::TempDir;

use crate::support::{PATIENCE, Process, Server, eventually};

pub const TAB: &str = "\u{e004}";
pub const ENTER: &str = "\u{e007}";
pub const DOWN: &str = "\u{e015}";
const SELECT_ALL: &str = "\u{e009}a\u{e000}";
const ELEMENT: &str = "element-6066-11e4-a52e-4f735466cecf";

pub struct Browser {
    agent: ureq::Agent,
    session: String,
    console: String,
    _driver: Process,
    _folder: TempDir,
}

/// The selector of the control with this name, which in a profile's form is its path in the JSON.
pub fn named(name: &str) -> String {
    format!("[name='{name}']")
}

impl Browser {
    pub fn open(server: &Server, page: &str) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let (home, log) = (folder.path(), folder.path().join("log"));
        let mut command = Command::new("chromedriver");
        command.arg("--port=0").env("HOME", home).env("TMPDIR", home);
        let driver = Process::spawn(command.stdout(File::create(&log).unwrap()));
        let port: u16 = eventually("ChromeDriver to listen", || {
            let said = fs::read_to_string(&log).unwrap();
            said.split_once("successfully on port ")?.1.split_once('.')?.0.parse().ok()
        });
        let mut flags = vec![
            "--headless",
            "--disable-gpu",
            "--disable-quic",
            "--disable-dev-shm-usage",
            "--no-first-run",
            "--disable-background-networking",
            "--disable-component-update",
            "--disable-sync",
            "--no-proxy-server",
            "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
            "--window-size=1400,1000",
        ];
        // SAFETY: it takes nothing and cannot fail.
        if unsafe { libc::geteuid() } == 0 {
            flags.push("--no-sandbox"); // Chromium refuses to run as root with it.
        }
        let settings = ureq::Agent::config_builder().http_status_as_error(false).proxy(None);
        let mut browser = Self {
            agent: settings.timeout_global(Some(PATIENCE)).build().new_agent(),
            session: format!("http://127.0.0.1:{port}/session"),
            console: server.admin.clone(),
            _driver: driver,
            _folder: folder,
        };
        let wanted = json!({
            "goog:chromeOptions": { "args": flags },
            "goog:loggingPrefs": { "browser": "WARNING" },
        });
        let created =
            browser.post("", json!({ "capabilities": { "alwaysMatch": wanted } })).unwrap();
        browser.session += &format!("/{}", created["sessionId"].as_str().unwrap());
        browser.visit(page);
        browser
    }

    fn post(&self, path: &str, body: Value) -> Result<Value, String> {
        let sent = self.agent.post(format!("{}{path}", self.session)).send(body.to_string());
        let mut response = sent.map_err(|error| error.to_string())?;
        let mut answer: Value = serde_json::from_reader(response.body_mut().as_reader()).unwrap();
        match response.status().is_success() {
            true => Ok(answer["value"].take()),
            false => Err(answer["value"]["message"].to_string()),
        }
    }

    /// Like `eventually`, but says what stood in the way.
    #[track_caller]
    fn persist<T>(&self, attempt: impl Fn() -> Result<T, String>) -> T {
        let start = Instant::now();
        loop {
            match attempt() {
                Ok(value) => return value,
                Err(why) => assert!(start.elapsed() < PATIENCE, "{why}"),
            }
            thread::sleep(PATIENCE / 2000);
        }
    }

    /// `target` is a CSS selector, or an XPath.
    #[track_caller]
    fn act(&self, target: &str, action: &str, body: Value) {
        let using = if target.starts_with('/') { "xpath" } else { "css selector" };
        self.persist(|| {
            let found = self.post("/element", json!({ "using": using, "value": target }))?;
            // WebDriver would leave it under the bar that has Save.
            let script = "arguments[0].scrollIntoView({ block: 'center' })";
            self.post("/execute/sync", json!({ "script": script, "args": [found] }))?;
            self.post(
                &format!("/element/{}/{action}", found[ELEMENT].as_str().unwrap()),
                body.clone(),
            )
        });
    }

    /// Goes on with the console of another server.
    pub fn turn_to(mut self, server: &Server, page: &str) -> Self {
        self.console = server.admin.clone();
        self.visit(page);
        self
    }

    pub fn visit(&self, page: &str) {
        self.post("/url", json!({ "url": format!("{}/#/{page}", self.console) })).unwrap();
    }

    #[track_caller]
    pub fn click(&self, target: &str) {
        self.act(target, "click", json!({}));
    }

    /// Clicks the link, button or fold whose text starts so.
    #[track_caller]
    pub fn press(&self, label: &str) {
        self.click(&format!(
            "//*[self::a or self::button or self::summary][starts-with(., '{label}')]"
        ));
    }

    /// Replaces the text of a control.
    #[track_caller]
    pub fn write(&self, name: &str, text: &str) {
        self.act(&named(name), "value", json!({ "text": format!("{SELECT_ALL}{text}") }));
    }

    #[track_caller]
    pub fn choose(&self, name: &str, value: &str) {
        self.click(&format!("{} [value='{value}']", named(name)));
    }

    /// Types wherever the focus is.
    pub fn keys(&self, keys: &str) {
        let strokes = keys
            .chars()
            .flat_map(|key| ["keyDown", "keyUp"].map(|it| json!({ "type": it, "value": key })));
        let keyboard =
            json!({ "type": "key", "id": "keyboard", "actions": Value::from_iter(strokes) });
        self.post("/actions", json!({ "actions": [keyboard] })).unwrap();
    }

    /// Presses Tab until the focus is on what the selector names.
    #[track_caller]
    pub fn tab_to(&self, selector: &str) {
        self.await_text(selector, "");
        let has_focus =
            || self.run("return document.activeElement.matches(arguments[0])", selector) == true;
        for _ in 0..80 {
            if has_focus() {
                return;
            }
            self.keys(TAB);
        }
        panic!("Tab does not lead to {selector}");
    }

    /// Answers the page's question with OK or Cancel.
    pub fn confirm(&self, agree: bool) {
        self.persist(|| {
            self.post(if agree { "/alert/accept" } else { "/alert/dismiss" }, json!({}))
        });
    }

    pub fn run(&self, script: &str, argument: &str) -> Value {
        self.post("/execute/sync", json!({ "script": script, "args": [argument] })).unwrap()
    }

    /// The text that each match shows now.
    pub fn texts(&self, selector: &str) -> Vec<String> {
        let script = "return [...document.querySelectorAll(arguments[0])].map(it => it.innerText)";
        serde_json::from_value(self.run(script, selector)).unwrap()
    }

    /// Waits for a match that shows this text, and gives all its text.
    #[track_caller]
    pub fn await_text(&self, selector: &str, text: &str) -> String {
        self.persist(|| {
            let found = self.texts(selector).into_iter().find(|it| it.contains(text));
            found.ok_or_else(|| format!("no {selector} has {text:?} in\n{}", self.texts("body")[0]))
        })
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        let log = self.post("/se/log", json!({ "type": "browser" }));
        _ = self.agent.delete(&self.session).call();
        if thread::panicking() {
            return eprintln!("The browser's log: {log:#?}");
        }
        // An exception, or a breach of the Content-Security-Policy. Refused requests are expected.
        let log = log.unwrap();
        let faults: Vec<_> =
            log.as_array().unwrap().iter().filter(|it| it["source"] != "network").collect();
        assert!(faults.is_empty(), "{faults:#?}");
    }
}
