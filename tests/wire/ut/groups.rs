//! A member's switches for flexible alerting, with the profiles in the store and in an HSS.

use serde_json::json;

use super::*;
use crate::sh::peers::Hss;

const DEFAULT: &str = "simservs/flexible-alerting-default/@active";
const SPECIFIC: &str = "simservs/flexible-alerting-specific";

#[test]
fn a_demand_member_switches_herself_off_and_a_permanent_one_cannot() {
    for format in [None, Some("xml"), Some("binary")] {
        let hss = Hss::ours("");
        let sh = format.map(|it| format!("[sh]\npeers = ['{}']\nformat = '{it}'", hss.address));
        let server = Server::start(&format!("{UT}{}", sh.unwrap_or_default()));
        crate::support::eventually("readiness", || {
            (server.http("GET", "/readyz", &[], "").0 == 200).then_some(())
        });
        set(&server, BOB, json!({"flexible_alerting": format!("{CAROL}, demand")}));
        set(&server, DAVE, json!({"flexible_alerting": CAROL}));
        set(&server, CAROL, json!({"flexible_alerting_groups": format!("default:{BOB}, {DAVE}")}));
        let carol = Handset::of(&server, CAROL);
        assert_eq!(call(&server, BOB), CAROL);

        carol.put(DEFAULT, "\"false\"").is(200);
        assert_eq!([call(&server, BOB), call(&server, DAVE)], ["480", CAROL]);
        let first = format!("{SPECIFIC}/identity%5B1%5D/@active");
        assert!(carol.get(&first).is(200).body.contains("false"));
        carol.put(&first, "\"true\"").is(200);
        assert_eq!(call(&server, BOB), CAROL);

        let before = stored(&server, CAROL);
        let all = format!("{SPECIFIC}/@active");
        carol.put(&all, "\"false\"").conflicts("constraint-failure", "permanent");
        carol.put(&all, "\"perhaps\"").is(409);
        let second = format!("{SPECIFIC}/identity%5B2%5D");
        let stranger = format!("<identity>tel:{ALICE}</identity>");
        carol.put(&second, stranger).conflicts("constraint-failure", "read-only");
        carol.delete(&second).conflicts("constraint-failure", "read-only");
        assert_eq!(stored(&server, CAROL), before);
        server.await_metric("mmtel_services_invoked_total service=fa outcome=alerted", 3);
    }
}
