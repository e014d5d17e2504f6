//! Advice of charge, the spending limit and closed user groups with the profiles in an HSS.

use super::peers::Hss;
use super::*;
use crate::provisioning::import;
use crate::support::{BOB, CAROL};

#[test]
fn what_one_server_imports_another_applies_in_either_format() {
    for format in ["xml", "binary"] {
        let hss = Hss::ours("");
        let [one, mut other] =
            ["a", "b"].map(|it| start(it, hss.address, &format!("format = '{format}'")));
        other.reload("charging.tariffs.roamer.incoming = { setup = '0.6' }");
        one.await_metric("mmtel_sh_peer_up", 1);
        let rows = format!(
            "identity,advice_of_charge,tariff,spending_limit,closed_groups\n\
             {BOB},end,roamer,1,\n{CAROL},,,,1=0310:1A2B\n"
        );
        import(&one, rows, &[]).unwrap();

        assert_eq!([BOB, BOB, CAROL].map(|number| call(&other, number)), [BOB, "603", "403"]);
        other.await_metric("mmtel_services_invoked_total service=aoc outcome=indicated", 1);
        let statement = other.http("GET", &format!("/api/v1/subscribers/{BOB}/spending"), &[], "");
        assert!(statement.1.contains(r#""spent":"0.60","limit":"1.00""#), "{statement:?}");
    }
}
