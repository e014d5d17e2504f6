//! Profiles in an HSS, over Sh.

mod charging;
mod codes;
mod completion;
pub mod failures;
mod interworking;
mod lab_hss;
mod message_waiting;
pub mod peers;
mod provisioning;
mod relay;

use std::net::SocketAddr;

use crate::support::{DOMAIN, Phone, Server, eventually};

const BAR_ALL: &str = r#"{"incoming_barring": {"rules": [{"id": "all"}]}}"#;

fn forward_to(number: &str) -> String {
    format!(r#"{{"diversion": {{"rules": [{{"id": "always", "to": "{number}"}}]}}}}"#)
}

/// A server of this name whose timers do not run out, unless `more` of `[sh]` says so.
pub fn start(name: &str, peer: SocketAddr, more: &str) -> Server {
    let mut sh: toml::Table = format!(
        "peers = ['{peer}']
         origin_host = '{name}.{DOMAIN}'
         timeout = '60s'
         stale_wait = '60s'
         short_cache_life = '1h'
         reconnect = '50ms'"
    )
    .parse()
    .unwrap();
    sh.extend(more.parse::<toml::Table>().unwrap());
    Server::start(&format!("[sh]\n{sh}"))
}

/// Takes a call to its end. Gives the number that answered it, or the status that refused it.
fn finish(caller: &mut Phone, callee: &mut Phone) -> String {
    let mut reached = None;
    loop {
        let message = eventually("the call to go on", || callee.poll().or_else(|| caller.poll()));
        match message.start().split([' ', ':', '@', ';']).collect::<Vec<_>>()[..] {
            ["INVITE", _, number, ..] => {
                reached = Some(number.to_owned());
                callee.reply(&message, "200 OK", &[]);
            }
            [_, "181", ..] => {}
            [_, "200", ..] => {
                caller.follow(&message, "ACK");
                callee.expect("ACK");
                caller.follow(&message, "BYE");
                let bye = callee.expect("BYE");
                callee.reply(&bye, "200 OK", &[]);
                caller.expect("200");
                return reached.unwrap();
            }
            ["SIP/2.0", status, ..] => {
                caller.follow(&message, "ACK");
                return status.into();
            }
            _ => panic!("unexpected:\n{}", message.text),
        }
    }
}

/// Starts a terminating call, for `finish`.
pub fn dial(server: &Server, number: &str) -> (Phone, Phone) {
    let (caller, callee) = (Phone::new(server.sip), Phone::new(server.sip));
    caller.invite(number, &callee.uri(), &[]);
    (caller, callee)
}

pub fn call(server: &Server, number: &str) -> String {
    let (mut caller, mut callee) = dial(server, number);
    finish(&mut caller, &mut callee)
}

fn await_subscriptions(server: &Server, count: u32) {
    server.await_metric("mmtel_sh_requests_total command=SNR result=success", count);
}

fn await_notifications(server: &Server, count: u32) {
    server.await_metric("mmtel_sh_notifications_total result=applied", count);
}
