//! Personal network management: TS 24.259. Bob's other devices are Carol's number and Dave's.

mod access;
mod redirection;

use super::support::*;

fn personal(network: Value) -> Value {
    json!({"personal_network": network})
}

fn text() -> Extra {
    with("").body("text/plain", b"hello")
}

fn decisions(net: &Network) -> Vec<String> {
    net.decisions().into_iter().filter(|decision| decision.starts_with("pnm")).collect()
}

/// The phone answers, and Alice hangs up.
#[track_caller]
fn talk(net: &Network, call: &Outgoing, invite: &Incoming) {
    invite.reply(200);
    call.expect(200).ack().hang_up();
    net.run_out();
}
