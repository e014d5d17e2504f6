//! Call completion (TS 24.642). `agent` and `monitor` test one role against a test that plays the
//! other server; the rest run both roles in ours.

mod agent;
mod charged;
mod flows;
mod interactions;
mod monitor;
mod offers;
mod profiles;
mod random;
mod recalled;
mod records;
mod restart;
mod takeover;

use super::support::*;
use crate::services::completion::{Activation, Settings, Side, Standing};
use crate::services::settings::Admission;

fn completes() -> Value {
    json!({"completion_busy": true, "completion_no_reply": true, "completion_not_logged_in": true})
}

/// Alice may ask to be called back.
fn asking(edit: impl FnOnce(&mut Settings)) -> Network {
    Network::sharded(3, |settings| edit(&mut settings.services.completion)).with(ALICE, completes())
}

/// The same without the question. The tests' usual offer has no codec for an announcement.
fn automatic(edit: impl FnOnce(&mut Settings)) -> Network {
    asking(|settings| {
        settings.activation = Activation::Automatic;
        edit(settings);
    })
}

/// Calls Bob, who says that he is busy. Returns what the caller is told.
#[track_caller]
fn find_busy(net: &Network, caller: &str) -> crate::sip::Message {
    let call = net.dial(caller, BOB);
    net.phone(BOB).expect(INVITE).reply(486);
    call.expect(486).clone()
}

/// Bob talks to Dave, and Alice waits for him. Returns Dave's line.
#[track_caller]
fn wait_for_bob(net: &Network) -> Line {
    let (_, dave) = net.connect(BOB, DAVE);
    assert!(find_busy(net, ALICE).has(Name::Date));
    dave
}

/// Dave hangs up, and the idle guard runs out.
#[track_caller]
fn free_bob(net: &Network, dave: &Line) {
    dave.hang_up();
    net.phone(BOB).expect(BYE).reply(200);
    net.wait(5);
}

/// The user's phone takes the REFER, and calls whom it names.
#[track_caller]
fn accept_recall(net: &Network, user: &str) -> Outgoing {
    let refer = net.phone(user).expect(REFER);
    refer
        .reply(202)
        .line()
        .send(
            NOTIFY,
            with("Event: refer\nSubscription-State: active")
                .body("message/sipfrag", b"SIP/2.0 100 Trying"),
        )
        .expect(200);
    net.dial(user, refer.address(Name::ReferTo).unwrap().uri.as_str())
}

/// The callee answers the completion call, and the caller hangs up. Returns its INVITE.
#[track_caller]
fn complete(net: &Network, call: &Outgoing, callee: &str) -> Incoming {
    let invite = net.phone(callee).expect(INVITE);
    invite.reply(180).reply(200);
    call.expect(180);
    call.expect(200).ack().hang_up();
    net.phone(callee).expect(BYE).reply(200);
    invite
}

/// Revokes all that the user waits for.
#[track_caller]
fn revoke(net: &Network, user: &str) -> crate::sip::Message {
    net.dial(user, "sip:%2337%23;phone-context=ims.example.net@ims.example.net;user=dialstring")
        .expect(603)
        .clone()
}
