//! Recent calls, `mmtel trace` and HEP.

mod hep;
mod live;
mod recent;

use serde_json::Value;

use crate::support::{ALICE, BOB, CAROL, DOMAIN, Phone, Server};

pub const FORWARDS_ON_BUSY: &str =
    r#"{"diversion": {"rules": [{"id": "busy", "when": ["busy"], "to": "+15550103"}]}}"#;

/// Alice calls Bob, whose phone is busy. Carol answers, and Alice hangs up. The first phone is
/// Alice's, and the second stands for the other two.
pub fn forwarded_call(caller: &mut Phone, callee: &mut Phone, more: &[&str]) {
    let transport = if caller.connections() > 0 { ";transport=tcp" } else { "" };
    caller.invite(BOB, &(callee.uri() + transport), more);
    let invite = callee.expect("INVITE");
    callee.reply(&invite, "486 Busy Here", &[]);
    callee.expect("ACK");
    caller.expect("181");
    assert!(caller.complete(callee).invite.start().contains(CAROL));
}

/// A call to this number that is turned down.
pub fn declined_call(server: &Server, from: &'static str, to: &str, more: &[&str]) {
    let (mut caller, mut callee) = (Phone::new(server.sip), Phone::new(server.sip));
    caller.number = from;
    caller.invite(to, &callee.uri(), more);
    let invite = callee.expect("INVITE");
    callee.reply(&invite, "603 Decline", &[]);
    let refusal = caller.expect("603");
    caller.follow(&refusal, "ACK");
}

fn text<'a>(value: &'a Value, key: &str) -> &'a str {
    value[key].as_str().unwrap_or_else(|| panic!("no {key} in {value}"))
}
