//! Settings from the environment, under `check`, `serve` and SIGHUP.

use std::fs;

use crate::commands::outcome;
use crate::support::{Server, mmtel};

#[test]
fn check_names_the_variables_that_it_has_read_and_the_one_at_fault() {
    let check = |variables: &[(&str, &str)]| outcome(mmtel().arg("check").envs(variables.to_vec()));
    let open = ("MMTEL_ADMIN__LISTEN", "0.0.0.0:8080");

    let (code, printed, _) = check(&[open, ("MMTEL_ADMIN__TOKEN", "secret")]);
    assert_eq!((code, &*printed), (Some(0), "MMTEL_ADMIN__LISTEN, MMTEL_ADMIN__TOKEN: valid\n"));
    for (variables, complaint) in [
        (&[open][..], "mmtel: MMTEL_ADMIN__LISTEN: admin.listen: beyond loopback needs"),
        (&[("MMTEL_ADMIN__TOKEN", "a secret")], "mmtel: MMTEL_ADMIN__TOKEN: admin.token: "),
        (
            &[("MMTEL_ADMIN_TOKEN", "secret")],
            "mmtel: MMTEL_ADMIN_TOKEN: write it MMTEL_ADMIN__TOKEN",
        ),
        (&[], "mmtel: nothing to check"),
    ] {
        let (code, _, said) = check(variables);
        assert!(code == Some(1) && said.starts_with(complaint), "{said}");
        assert!(!said.contains("secret"), "{said}");
    }
}

#[test]
fn a_variable_overrides_the_file_also_after_a_reload() {
    let variables =
        [("MMTEL_CHARGING__CURRENCY", "EUR".as_ref()), ("MMTEL_COMPLETION__T3", "1h".as_ref())];
    let mut server = Server::start_in(&variables, "charging.currency = 'GBP'");
    server.provision("+15550100", "{}");
    let spending =
        |it: &Server| it.http("GET", "/api/v1/subscribers/+15550100/spending", &[], "").1;
    assert!(spending(&server).contains("EUR"));
    server.await_log("MMTEL_CHARGING__CURRENCY MMTEL_COMPLETION__T3");

    server.reload("charging.currency = 'CHF'\ndiversion.limit = 3");
    assert!(server.await_log("settings reloaded").ends_with("changed=diversion.limit"));
    assert!(spending(&server).contains("EUR"));

    server.reload("completion.t7 = '50m'");
    server.await_log("MMTEL_COMPLETION__T3: completion.t7: must be longer than completion.t3");

    fs::write(server.path("mmtel.toml"), "\n[diversion]\nlimit = 0").unwrap();
    server.signal(libc::SIGHUP);
    server.await_log("mmtel.toml: line 3: diversion.limit");
    server.await_metric("mmtel_reloads_total outcome=refused", 2);
}
