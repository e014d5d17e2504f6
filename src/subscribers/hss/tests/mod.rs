//! The backend against a running HSS, with a tap between them that can lose, hold or alter messages.

mod linking;
mod outages;
mod reading;
mod tap;
mod writing;

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use prometheus::Registry;
use serde_json::{Value as Json, json};

use self::tap::{Action, Tap};
use super::InHss;
use crate::diameter::{Message, Outcome, base};
use crate::numbering::{self, Identity, Plan};
use crate::profile::{Lookup, Profile, Subscriber};
use crate::sh::dictionary::{
    self as sh, PROFILE_UPDATE as PUR, SUBSCRIBE_NOTIFICATIONS as SNR, USER_DATA_COMMAND as UDR,
};
use crate::sh::hss::{Hss, Options, Repository, Users};
use crate::sh::{Metrics, ShData, User};
use crate::subscribers::{Applied, Error, Subscribers};

const BOB: &str = "tel:+15550100";
const CAROL: &str = "tel:+15550101";
const STANDARD: &str = "MMTEL-Services";
const PATIENCE: Duration = Duration::from_secs(60);

/// Long enough never to run out in a test that is not about them.
const CALM: &str =
    "timeout = '60s'\nstale_wait = '60s'\nshort_cache_life = '1h'\nreconnect = '20ms'";

fn identity(uri: &str) -> Identity {
    Identity::from_stored(uri)
}

fn plan() -> Arc<Plan> {
    Arc::new(Plan::new(&numbering::Settings::default(), "ims.test"))
}

async fn hss(options: Options) -> Hss {
    Hss::start(([127, 0, 0, 1], 0).into(), options).await.unwrap()
}

/// An HSS that already holds these standard documents of Bob's, as JSON `content`.
async fn hss_holding(sequence: u16, content: Json) -> Hss {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("data");
    let line =
        json!({"user": BOB, "indication": STANDARD, "sequence": sequence, "content": content});
    std::fs::write(&path, format!("{line}\n")).unwrap();
    hss(Options { repository: Repository::open(&path).unwrap(), ..Options::default() }).await
}

async fn eventually(mut holds: impl AsyncFnMut() -> bool) {
    let wait = async {
        while !holds().await {
            tokio::time::sleep(Duration::from_millis(5)).await;
        }
    };
    tokio::time::timeout(PATIENCE, wait).await.expect("the condition never held");
}

fn is_about(message: &Message, user: &str) -> bool {
    let digits = user.trim_start_matches("tel:");
    User::of(&message.avps).is_some_and(|named| named.uri().contains(digits))
}

/// Whether this is a request of that command for the standard document.
fn asks(message: &Message, command: u32) -> bool {
    let written = || ShData::parse(message.avps.get(sh::USER_DATA)?.octets()).ok()?.records.pop();
    let indication = message.avps.text(sh::SERVICE_INDICATION).map(String::from);
    let indication = indication.or_else(|| Some(written()?.indication));
    message.is_request() && message.command == command && indication.as_deref() == Some(STANDARD)
}

fn set_result(answer: &mut Message, code: Option<u32>) {
    let is_result = |avp: &&crate::diameter::Avp| {
        avp.is(base::RESULT_CODE) || avp.is(base::EXPERIMENTAL_RESULT)
    };
    answer.avps = answer.avps.iter().filter(|avp| !is_result(avp)).cloned().collect();
    answer.avps.extend(code.map(|code| base::RESULT_CODE.number(code)));
}

/// One application server's view of the subscribers.
#[derive(Clone)]
struct Server {
    subscribers: Subscribers,
    metrics: Metrics,
}

impl Server {
    fn settings(name: &str, peers: &[SocketAddr], changes: &str) -> crate::sh::Settings {
        let mut table: toml::Table = CALM.parse().unwrap();
        table.extend(changes.parse::<toml::Table>().unwrap());
        table.insert("origin_host".into(), format!("{name}.ims.test").into());
        table.insert(
            "peers".into(),
            peers.iter().map(ToString::to_string).collect::<Vec<_>>().into(),
        );
        table.try_into().unwrap()
    }

    async fn start(name: &str, peers: &[SocketAddr], changes: &str) -> Self {
        let metrics = Metrics::new(&Registry::new()).unwrap();
        let backend =
            InHss::start(&Self::settings(name, peers, changes), plan(), metrics.clone()).await;
        let server = Self { subscribers: Subscribers::new(Arc::new(backend), plan()), metrics };
        let up = |peer: &SocketAddr| {
            server.metrics.peer_up.with_label_values(&[peer.to_string()]).get() == 1
        };
        eventually(async || peers.iter().all(up)).await;
        server
    }

    fn lookup(&self, user: &str) -> Lookup {
        self.subscribers.lookup(&identity(user))
    }

    /// What a call does.
    async fn call(&self, user: &str) -> Option<Subscriber> {
        let found = match self.lookup(user) {
            Lookup::Pending => self.subscribers.fetch(&identity(user)).await,
            found => found,
        };
        if let Lookup::Known(subscriber) = found { Some(subscriber) } else { None }
    }

    /// The ids of the barring rules that a call would meet.
    async fn rules(&self, user: &str) -> Vec<String> {
        let profile = self.call(user).await.expect("the profile is unavailable").profile;
        let rules = profile.iter().flat_map(|profile| profile.incoming_barring.rules.iter());
        rules.map(|rule| rule.id.to_string()).collect()
    }

    async fn edit(
        &self,
        user: &str,
        change: impl Fn(&mut Json) + Send + Sync + 'static,
    ) -> Result<Applied, Error> {
        let identity = identity(user);
        let update = self.subscribers.update(&identity, move |documents, plan| {
            documents.edit(plan, |profile| {
                let mut json = profile.to_json();
                change(&mut json);
                *profile = Profile::from_json(&json, plan)?;
                Ok(())
            })
        });
        update.await
    }

    /// An edit that fails if it is applied to its own result, since ids must differ.
    async fn add_rule(&self, user: &str, id: &str) -> Result<Applied, Error> {
        let id = id.to_owned();
        self.edit(user, move |profile| add_rule(profile, &id)).await
    }

    /// Waits until the HSS has granted this many subscriptions.
    async fn subscribed(&self, count: u64) {
        eventually(async || self.requests("SNR", "success") >= count).await;
    }

    fn requests(&self, command: &str, result: &str) -> u64 {
        self.metrics.requests.with_label_values(&[command, result]).get()
    }
}

fn add_rule(profile: &mut Json, id: &str) {
    let mut rules = profile["incoming_barring"]["rules"].as_array().cloned().unwrap_or_default();
    rules.push(json!({"id": id, "when": ["anonymous"]}));
    profile["incoming_barring"] = json!({"rules": rules});
}

/// An HSS, and a server that reaches it through a tap.
async fn tapped(changes: &str) -> (Hss, Tap, Server) {
    let hss = hss(Options::default()).await;
    let tap = Tap::start(hss.address()).await;
    let server = Server::start("a", &[tap.address], changes).await;
    (hss, tap, server)
}
