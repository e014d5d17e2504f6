//! Dial codes with the profiles in an HSS.

use super::peers::Hss;
use super::*;
use crate::codes::{SUBSCRIBED, dial};
use crate::support::{ALICE, CAROL};

#[test]
fn a_code_reaches_the_hss_in_either_format_and_so_another_servers_next_call() {
    for format in ["xml", "binary"] {
        let hss = Hss::python(&["a", "b"]);
        let [one, other] =
            ["a", "b"].map(|it| start(it, hss.address, &format!("format = '{format}'")));
        one.provision(ALICE, SUBSCRIBED);
        assert_eq!(dial(&one, &format!("*21*{CAROL}#")), "603 Service On");
        assert_eq!([call(&one, ALICE), call(&other, ALICE)], [CAROL; 2]);

        assert_eq!(dial(&other, "##21#"), "603 Service Off");
        assert_eq!(call(&other, ALICE), ALICE);
        assert_eq!(dial(&other, "*33*8642#"), "603 Service On");
    }
}

#[test]
fn a_change_that_the_hss_has_not_taken_is_no_success() {
    let mut hss = Hss::ours("");
    let server = start("a", hss.address, "timeout = '3s'");
    server.provision(ALICE, SUBSCRIBED);
    assert_eq!(dial(&server, "*#21#"), "603 Service Off");
    hss.kill();
    let answer = dial(&server, &format!("*21*{CAROL}#"));
    assert!(
        ["480 Settings Unavailable", "480 Change Not Confirmed"].contains(&&*answer),
        "{answer}"
    );
    server.await_metric("mmtel_calls_active", 0);
}
