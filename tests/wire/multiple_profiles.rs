//! Provision and withdrawal of multiple subscriber profiles, in the store and in an HSS.

use serde_json::{Value, json};

use crate::codes::dial;
use crate::provisioning::{everybody, import, subscriber};
use crate::sh::peers::Hss;
use crate::sh::{self, call};
use crate::support::{ALICE, BOB, CAROL, Server};

pub const WORK: &str = "+15550172";
const FAX: &str = "+15550173";

#[track_caller]
fn set(server: &Server, arguments: &[&str]) {
    subscriber(server, &[&["set"], arguments].concat()).unwrap();
}

#[track_caller]
fn refused(server: &Server, arguments: &[&str], cause: &str) {
    let refusal = subscriber(server, &[&["set"], arguments].concat()).unwrap_err();
    assert!(refusal.contains(cause), "{refusal}");
}

fn get(server: &Server, number: &str) -> Option<Value> {
    subscriber(server, &["get", number]).ok().map(|text| serde_json::from_str(&text).unwrap())
}

/// Annex A, with the calls that show each step. `later` gives a server that knows only what is kept.
pub fn provide_use_and_withdraw(mut server: Server, later: impl Fn(&mut Server)) {
    set(&server, &[ALICE, "--forward-always", BOB, "--waiting", "on"]);
    let ordinary = get(&server, ALICE);
    set(&server, &[ALICE, "--profile-2", &format!("{WORK},{FAX}")]);
    assert_eq!(get(&server, WORK), ordinary);
    set(&server, &[WORK, "--forward-always", CAROL]);
    assert_eq!(dial(&server, "*592#"), "603 Profile Registered");
    later(&mut server);
    assert_eq!([ALICE, WORK, FAX].map(|number| call(&server, number)), [BOB, CAROL, CAROL]);

    // Her codes now act on the second profile, and on what the two share.
    assert_eq!([dial(&server, "#21#"), dial(&server, "#43#")], ["603 Service Off"; 2]);
    assert_eq!([ALICE, WORK].map(|number| call(&server, number)), [BOB, WORK]);
    assert_eq!(get(&server, ALICE).unwrap()["waiting"]["active"], false);
    assert_eq!(dial(&server, "*43#"), "603 Service On");

    set(&server, &[BOB, "--hold", "on"]);
    refused(&server, &[WORK, "--waiting", "off"], "waiting: is per subscriber");
    refused(&server, &[BOB, "--profile-2", WORK], "is in a profile of");
    refused(&server, &[ALICE, "--profile-3", BOB], "is a subscriber of its own");
    refused(&server, &[ALICE, "--profile-3", FAX], "is listed twice");
    refused(&server, &[ALICE, "--profile-1", "none"], "has the basic number");
    refused(&server, &[ALICE, "--registered-profile", "4"], "there is no profile 4");
    refused(&server, &[BOB, "--per-profile", "hold"], "needs a second profile");

    subscriber(&server, &["delete", FAX]).unwrap();
    assert_eq!((get(&server, FAX), call(&server, FAX)), (None, FAX.into()));
    set(&server, &[ALICE, "--profile-2", "none"]);
    later(&mut server);
    assert_eq!([get(&server, ALICE), get(&server, WORK)], [ordinary, None]);
    assert_eq!(dial(&server, "*#59#"), "403 Service Not Provisioned");
    set(&server, &[BOB, "--profile-2", WORK]);
    subscriber(&server, &["delete", BOB]).unwrap();
    assert_eq!(get(&server, WORK), None);
}

#[test]
fn profiles_are_provided_used_and_withdrawn_in_the_store() {
    provide_use_and_withdraw(Server::start("sip.workers = 2"), |server| {
        server.stop(libc::SIGTERM);
        server.restart();
    });
}

#[test]
fn profiles_are_provided_used_and_withdrawn_in_an_hss_in_either_form() {
    for format in ["xml", "binary"] {
        let hss = Hss::python(&["a", "b", "c"]);
        let names = std::cell::RefCell::new(["a", "b", "c"].into_iter());
        let start = || {
            let name = names.borrow_mut().next().unwrap();
            let server = sh::start(name, hss.address, &format!("format = '{format}'"));
            server.await_metric("mmtel_sh_peer_up", 1);
            server
        };
        provide_use_and_withdraw(start(), |server| *server = start());
    }
}

#[test]
fn an_import_gives_each_profile_its_row_and_every_export_brings_them_back() {
    let server = Server::start("");
    let rows = format!("identity,profile_2,forward_always\n{ALICE},{WORK},\n{WORK},,{CAROL}\n");
    let refusal = import(&server, format!("{rows}{BOB},{WORK},\n"), &[]).unwrap_err();
    assert!(refusal.contains("line 4") && refusal.contains("is in a profile of"), "{refusal}");
    assert_eq!(get(&server, WORK), None);

    import(&server, rows, &[]).unwrap();
    assert_eq!([ALICE, WORK].map(|number| call(&server, number)), [ALICE, CAROL]);
    let profiles: Vec<_> = server.await_records(4).iter().map(|it| it["profile"].clone()).collect();
    assert_eq!(profiles, [1, 1, 2, 2].map(|id| json!(id)));
    server.await_metric("mmtel_services_invoked_total service=msp outcome=selected", 2);
    assert!(server.http("GET", "/api/v1/subscribers", &[], "").1.contains("\"total\":1"));

    for name in ["all.csv", "all.jsonl", "folder"] {
        let (copy, path) = (Server::start(""), server.path(name));
        subscriber(&server, &["export", name]).unwrap();
        subscriber(&copy, &["import", path.to_str().unwrap()]).unwrap();
        assert_eq!(everybody(&copy), everybody(&server), "{name}");
        assert_eq!(call(&copy, WORK), CAROL);
    }
}
