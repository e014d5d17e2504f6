use super::*;

const SAMPLE: &str = include_str!("../../config/mmtel.toml");

fn mistake(text: &str) -> String {
    Config::parse(text).unwrap_err().to_string()
}

/// The keys of a table, as the complaint about an unknown one lists them.
fn keys(heading: &str) -> Vec<String> {
    let complaint = mistake(&format!("{heading}\nunheard_of = 1"));
    let listed = complaint.split_once("expected").map_or("", |(_, keys)| keys);
    listed.split('`').skip(1).step_by(2).map(String::from).collect()
}

#[test]
fn the_sample_holds_the_defaults() {
    assert_eq!(
        format!("{:#?}", Config::parse(SAMPLE).unwrap()),
        format!("{:#?}", Config::default())
    );
}

#[test]
fn the_sample_shows_every_key() {
    let tables = keys("");
    assert!(tables.len() > 4, "{tables:?}");
    let lines = || SAMPLE.lines().map(|line| line.trim_start_matches("# "));
    for table in tables {
        let heading = format!("[{table}]");
        let own = |line: &&str| !line.starts_with('[') || line.starts_with(&format!("[{table}"));
        let section: Vec<_> = lines().skip_while(|line| *line != heading).take_while(own).collect();
        let keys = keys(&heading);
        assert!(!keys.is_empty(), "{table} accepts unknown keys");
        for key in keys {
            let forms = [format!("{key} = "), format!("[{table}.{key}]")];
            let shown = section.iter().any(|line| forms.iter().any(|form| line.starts_with(form)));
            assert!(shown, "config/mmtel.toml lacks {table}.{key}");
        }
    }
}

#[test]
fn a_mistake_names_its_line_and_key() {
    for (text, expected) in [
        ("[sip]\n\nlisten_on = []", "line 3: sip.listen_on: unknown key"),
        ("[log]\n[sipp]", "line 2: sipp: unknown key"),
        ("[sip]\nworkers = \"two\"", "line 2: sip.workers: invalid type"),
        ("sip.workers = '2'", "string \"2\", expected a whole number"),
        ("sip.trusted = '::1'", "string \"::1\", expected a list in [brackets]"),
        ("sip.t1 = 500", "expected a duration such as \"30s\""),
        ("admin.listen = 'localhost:80'", "admin.listen: expected an IP address and a port"),
        ("log.level = 'INFO'", "log.level: unknown value `INFO`, expected one of `error`"),
        ("sip.domain = 'a'\nsip.workers = 0", "line 2: sip.workers: must be from 1 to 256"),
        ("[sip]\nlisten = [\n'udp:127.0.0.1:1',\n'ws:[::1]:1']", "sip.listen: \"ws:[::1]:1\""),
        ("[sip]\nlisten = ['tls:[::1]:1']", "line 2: sip.listen: has a tls: entry"),
        ("[tls]\nkey = 'k'\ncertificate = 'absent'", "line 3: tls.certificate: absent: No such"),
        ("[sip]\nlisten = ['udp:[::1]:1', 'udp:[::1]:1']", "line 2: sip.listen: has udp:[::1]:1"),
        ("[admin]\nread_token = 'r'", "line 2: admin.read_token: needs admin.token"),
        ("[admin]\ntoken = 't'\nread_token = 't'", "line 3: admin.read_token: must differ"),
        ("[admin.tls]\nkey = 'k'\ncertificate = 'absent'", "line 3: admin.tls.certificate: absent"),
        ("[trace]\nrecent_bytes = 32", "line 2: trace.recent_bytes: must be 0, or from"),
        ("[trace]\nhep = '127.0.0.1:0'", "line 2: trace.hep: must be the address and port"),
        ("[sip]\ntrusted = ['10.0.0.0/33']", "line 2: sip.trusted: \"10.0.0.0/33\""),
        ("[sip]\nscscf = 'tel:+15550100'", "line 2: sip.scscf: must be a sip: URI"),
        ("[codes]\nwaiting = '*43#'", "line 2: codes.waiting: must be two or three digits"),
        ("[codes]\ntip = '21'", "line 2: codes.tip: is the code of another service too"),
        ("[codes]\ntip = '592'", "line 2: codes.tip: is the code of another service too"),
        ("[codes]\nprofiles = '590'", "line 2: codes.profiles: must be two digits"),
        ("[multiple_profiles]\nalert_info = ['<a:b>', '', '', '']", "alert_info: must be URIs"),
        ("[codes]\nussd_timeout = '1s'", "line 2: codes.ussd_timeout: must be from 5s"),
        ("[sip]\ndomain = 'a b'", "line 2: sip.domain: must be a host name"),
        ("[sip]\nadvertise = '0.0.0.0'", "line 2: sip.advertise: \"0.0.0.0\""),
        ("[tcp]\nidle_timeout = 'soon'", "line 2: tcp.idle_timeout: invalid value"),
        (
            "[admin]\nlisten = '[::]:8080'",
            "line 2: admin.listen: beyond loopback needs admin.token",
        ),
        ("[calls]\n\nring_limit = '0s'", "line 3: calls.ring_limit: must be from 1s"),
        ("[waiting]\ntimer = '5s'", "line 2: waiting.timer: must be 0s, or from 30s"),
        ("[charging]\nunits = 0.1", "line 2: charging.units: invalid type: floating point"),
        ("[charging]\nexchange = { USD = 1 }", "line 2: charging.exchange: must give other"),
        ("[charging.tariffs.a.outgoing]\n'+4x' = 'free'", "\"+4x\" is no prefix"),
        ("[charging.tariffs.a.outgoing]\n'+4' = { cost = 1 }", "line 2: charging.tariffs.a."),
        ("[charging.tariffs.a]\nincoming = { period = '0s' }", "period must be whole seconds"),
        ("[tcp]\nkeep_alive = '0s'", "line 2: tcp.keep_alive: must be from 100ms to 86400s"),
        ("[log]\nlevel = 'info'\nformat = json", "line 3: log.format: "),
    ] {
        let found = mistake(text);
        assert!(found.contains(expected), "{text:?} gave {found:?}");
    }
}

#[test]
fn a_wildcard_listener_needs_an_advertised_address_of_its_family() {
    let wildcard = "[sip]\nlisten = ['udp:[::]:5060', 'udp:127.0.0.1:5060']\n";
    for lacking in ["", "advertise = '192.0.2.7'"] {
        let found = mistake(&format!("{wildcard}{lacking}"));
        assert!(found.starts_with("line 2: sip.listen: udp:[::]:5060 needs sip.advertise"));
    }
    for (advertise, expected) in [
        ("[2001:db8::7]", ["[2001:db8::7]:5060", "127.0.0.1:5060"]),
        ("as.example.net:5070", ["as.example.net:5070", "as.example.net:5070"]),
    ] {
        let sip = Config::parse(&format!("{wildcard}advertise = '{advertise}'")).unwrap().sip;
        assert_eq!([0, 1].map(|index| sip.advertised(sip.listen[index].address)), expected);
    }
}

#[test]
fn completion_timers_keep_to_the_bounds_of_the_standard() {
    // TS 24.642 4.8: for each key, the last value within a bound and the first beyond it.
    for (key, within, beyond) in [
        ("t1", "'15s'", "'14s'"),
        ("t2", "'10s'", "'9s'"),
        ("t3", "'180m'", "'180m 1s'"),
        ("t3", "{ccbs='1m', ccnr='180m', ccnl='1m'}", "{ccbs='1m', ccnr='181m', ccnl='1m'}"),
        ("t4", "'20s'", "'21s'"),
        ("t5", "'20s'", "'21s'"),
        ("t7", "'190m'", "'190m 1s'"),
        ("t7", "{ccbs='1h', ccnr='2h', ccnl='190m'}", "{ccbs='1h', ccnr='2h', ccnl='191m'}"),
        ("t8", "'10s'", "'11s'"),
        ("t9", "'30s'", "'31s'"),
        ("caller_queue", "5", "6"),
        ("caller_queue", "1", "0"),
        ("callee_queue", "5", "6"),
    ] {
        Config::parse(&format!("[completion]\n{key} = {within}")).unwrap();
        let found = mistake(&format!("[completion]\n{key} = {beyond}"));
        assert!(found.starts_with(&format!("line 2: completion.{key}: must be")), "{found}");
    }
}

#[test]
fn the_callees_side_keeps_a_request_longer_than_the_callers_for_each_service() {
    let settings = |t7| format!("[completion]\nt3 = '30m'\nt7 = {t7}");
    Config::parse(&settings("'30m 1s'")).unwrap();
    for t7 in ["'30m'", "{ ccbs = '1h', ccnr = '29m', ccnl = '1h' }"] {
        let expected = "line 3: completion.t7: must be longer than completion.t3";
        assert_eq!(mistake(&settings(t7)), expected);
    }
}
