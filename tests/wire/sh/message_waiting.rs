//! Message waiting with the profiles in an HSS.

use super::peers::Hss;
use super::*;
use crate::message_waiting::{HAS_THE_SERVICE, await_notify, subscribe};
use crate::support::ALICE;

#[test]
fn a_withdrawal_through_another_server_ends_the_subscription() {
    for format in ["format = 'xml'", "format = 'binary'"] {
        let hss = Hss::ours("");
        let [ours, other] = ["a", "b"].map(|name| start(name, hss.address, format));
        other.provision(ALICE, HAS_THE_SERVICE);
        let (mut phone, _) = subscribe(&ours);

        other.provision(ALICE, "{}");

        await_notify(&mut phone, "terminated;reason=rejected");
    }
}
