//! The dashboard and the alerts of config/, against a real Prometheus that scrapes real servers.

use std::fs::{self, File};
use std::process::Command;

use regex::Regex;
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::commands::outcome;
use crate::sh::{self, peers::Hss};
use crate::support::redis::Redis;
use crate::support::{ALICE, BOB, PATIENCE, Ports, Process, Server, eventually};

const ALERTS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/config/prometheus-alerts.yml");
const ALERT_TESTS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/wire/monitoring/alerts.yml");
const DASHBOARD: &str = include_str!("../../../config/grafana-dashboard.json");

fn agent() -> ureq::Agent {
    let settings = ureq::Agent::config_builder().http_status_as_error(false).proxy(None);
    settings.timeout_global(Some(PATIENCE)).build().new_agent()
}

struct Prometheus {
    _process: Process,
    ports: Ports,
    _folder: TempDir,
}

impl Prometheus {
    /// Returns once it has two samples of each server, which a rate needs.
    fn scraping(servers: &[&Server]) -> Self {
        let (ports, folder) = (Ports::reserve(), tempfile::tempdir().unwrap());
        let targets: Vec<_> = servers.iter().map(|it| &it.admin["http://".len()..]).collect();
        let settings = json!({
            "global": {"scrape_interval": "1s"},
            "rule_files": [ALERTS],
            "scrape_configs": [{"job_name": "mmtel", "static_configs": [{"targets": targets}]}],
        });
        fs::write(folder.path().join("prometheus.yml"), settings.to_string()).unwrap();
        let mut command = Command::new("prometheus");
        command.args(["--config.file=prometheus.yml", "--storage.tsdb.path=data"]);
        command.arg(format!("--web.listen-address=127.0.0.1:{}", ports.first));
        command.current_dir(&folder).stderr(File::create(folder.path().join("log")).unwrap());
        let prometheus = Self { _process: Process::spawn(&mut command), ports, _folder: folder };
        eventually("two scrapes of each server", || {
            let scraped = prometheus.ask("query", "sum_over_time(up[5m]) >= 2")?;
            (scraped["data"]["result"].as_array()?.len() == servers.len()).then_some(())
        });
        prometheus
    }

    fn ask(&self, route: &str, query: &str) -> Option<Value> {
        let url = format!("http://127.0.0.1:{}/api/v1/{route}", self.ports.first);
        let mut response = agent().get(url).query("query", query).call().ok()?;
        serde_json::from_str(&response.body_mut().read_to_string().ok()?).ok()
    }

    /// The labels of each series that the query gives.
    #[track_caller]
    fn series(&self, query: &str) -> Vec<Value> {
        let answer = self.ask("query", query).unwrap();
        let found =
            answer["data"]["result"].as_array().unwrap_or_else(|| panic!("{query}: {answer}"));
        found.iter().map(|series| series["metric"].clone()).collect()
    }

    /// The metrics, labels and values that a query names and no server has. A query with such a name
    /// still runs, and an alert with one never fires.
    fn unknown_names(&self, query: &str) -> Vec<String> {
        let pattern = |text| Regex::new(text).unwrap();
        let selector = pattern(r"(mmtel_[a-z_]+|up\{)\{?((?:[a-z]+[=!]~?[^,}]+[,}] ?)*)");
        let (matcher, grouping) =
            (pattern(r#"([a-z]+)[=!]~?"([^"]*)""#), pattern(r"by \(([^)]*)\)"));
        let groups: Vec<_> =
            grouping.captures_iter(query).map(|it| it.extract::<1>().1[0]).collect();
        let mut wanted = Vec::new();
        for (_, [name, matchers]) in selector.captures_iter(query).map(|it| it.extract()) {
            let name = name.trim_end_matches('{');
            wanted.push(name.to_owned());
            for (_, [label, values]) in matcher.captures_iter(matchers).map(|it| it.extract()) {
                wanted.extend(values.split('|').map(|it| format!("{name}{{{label}=~'{it}'}}")));
            }
            let labels = groups.iter().flat_map(|labels| labels.split(", "));
            wanted.extend(labels.map(|label| format!("{name}{{{label}!=''}}")));
        }
        assert!(!wanted.is_empty(), "{query} names no metric");
        wanted.retain(|selector| self.series(selector).is_empty());
        wanted
    }
}

/// A server with an HSS and Ut, after some use, since many series appear only then.
fn busy_server(hss: &Hss) -> Server {
    let server = Server::start(&format!(
        "sh = {{ peers = ['{}'], timeout = '60s' }}\nut.listen = '127.0.0.1:0'",
        hss.address
    ));
    server.await_metric("mmtel_sh_peer_up", 1);
    server.provision(BOB, &format!(r#"{{"diversion": {{"rules": {{"to": "{ALICE}"}}}}}}"#));
    assert_eq!(sh::call(&server, BOB), ALICE);
    let listening = server.await_log("listening");
    let ut = listening.split("ut=").nth(1).unwrap().split(' ').next().unwrap().trim_matches('"');
    agent().get(format!("{}/xcap-caps/global/index", ut.trim_end_matches('/'))).call().unwrap();
    server
}

#[test]
fn every_query_of_the_dashboard_and_the_alerts_runs_and_names_only_what_exists() {
    let hss = Hss::ours("");
    let server = busy_server(&hss);
    let redis = Redis::single();
    let node = redis.node("");
    node.provision(BOB, "{}");
    assert_eq!(sh::call(&node, BOB), BOB);
    let prometheus = Prometheus::scraping(&[&server, &node]);
    let misspelt = r#"sum by (knid) (mmtel_errors_total{kind=~"dns|dsn"}) + mmtel_cals_active"#;
    assert_eq!(prometheus.unknown_names(misspelt).len(), 4);

    let dashboard: Value = serde_json::from_str(DASHBOARD).unwrap();
    let panels = dashboard["panels"].as_array().unwrap().iter().filter(|it| it["type"] != "row");
    for target in panels.flat_map(|panel| panel["targets"].as_array().unwrap()) {
        let query = target["expr"].as_str().unwrap();
        let query = query.replace("$instance", ".+").replace("$__rate_interval", "5m");
        assert_eq!(prometheus.unknown_names(&query), [""; 0], "{query}");
        let series = prometheus.series(&query);
        assert!(!series.is_empty(), "{query} draws nothing");
        for label in target["legendFormat"].as_str().unwrap().split("{{").skip(1) {
            assert!(series[0][label.split('}').next().unwrap()].is_string(), "{target}");
        }
    }
    let nodes = dashboard["templating"]["list"][1]["query"].as_str().unwrap();
    assert_eq!(prometheus.unknown_names(nodes), [""; 0]);

    let (loaded, tests) = (prometheus.ask("rules", "").unwrap(), fs::read_to_string(ALERT_TESTS));
    let rules = loaded["data"]["groups"][0]["rules"].as_array().unwrap();
    assert_eq!(rules.len(), fs::read_to_string(ALERTS).unwrap().matches("- alert:").count());
    for rule in rules {
        let (name, query) = (&rule["name"], rule["query"].as_str().unwrap());
        assert_eq!(prometheus.unknown_names(query), [""; 0], "{name}");
        prometheus.series(query);
        assert!(tests.as_ref().unwrap().contains(&name.to_string()), "{name} has no test");
    }

    for each in [&server, &node] {
        fs::write(each.path("metrics"), each.http("GET", "/metrics", &[], "").1).unwrap();
        let page = File::open(each.path("metrics")).unwrap();
        promtool(Command::new("promtool").args(["check", "metrics"]).stdin(page));
    }
}

#[track_caller]
fn promtool(command: &mut Command) {
    let (code, printed, said) = outcome(command);
    assert_eq!(code, Some(0), "{printed}{said}");
}

#[test]
fn promtool_accepts_the_alerts_and_each_fires_only_when_it_should() {
    promtool(Command::new("promtool").args(["check", "rules", "--lint-fatal", ALERTS]));
    promtool(Command::new("promtool").args(["test", "rules", ALERT_TESTS]));
}
