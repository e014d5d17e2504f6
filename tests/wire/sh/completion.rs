//! Call completion with the profiles in an HSS.

use super::peers::Hss;
use super::*;
use crate::completion::Network;
use crate::support::{BOB, CAROL};

fn network(hss: &Hss) -> Network {
    let timers = "timeout = '60s'\nstale_wait = '60s'\nshort_cache_life = '1h'";
    let sh = format!("[sh]\npeers = ['{}']\norigin_host = 'a.{DOMAIN}'\n{timers}", hss.address);
    Network::start(1, &sh)
}

#[test]
fn forwarding_that_another_server_switches_on_cancels_a_waiting_request() {
    let hss = Hss::ours("");
    let other = start("b", hss.address, "");
    other.provision(BOB, "{}");
    let mut net = network(&hss);
    net.wait_for_bob();

    other.provision(BOB, &forward_to(CAROL));

    net.bobs().await_log("the callee now forwards all calls");
    net.await_no_request();
}

#[test]
fn the_recall_still_comes_after_kill_9() {
    let hss = Hss::ours("");
    let mut net = network(&hss);
    let talk = net.wait_for_bob();
    net.bobs().await_metric("mmtel_completion_requests", 2);
    net.crash_during(&talk);
    net.be_recalled();
}
