//! An MMTEL application server for IMS. `docs/architecture.md` shows how the modules fit together.

mod addresses;
mod admin;
mod call;
mod cli;
mod cluster;
mod completion;
mod conference;
mod config;
mod current;
mod diameter;
mod engine;
mod http;
mod labels;
mod ladder;
mod media;
mod message_waiting;
mod numbering;
mod observe;
mod presence;
mod profile;
mod registry;
mod saved;
mod server;
mod services;
mod sh;
mod sim;
mod sip;
mod spending;
mod store;
mod subscribers;
mod tls;
mod trace;
mod ut;
mod xcap;

#[cfg(test)]
#[path = "../tests/flows/mod.rs"]
mod flows;

// The tests run these too, so they cannot fall behind the code.
#[cfg(any(test, fuzzing))]
#[path = "../fuzz/checks/mod.rs"]
pub mod fuzz;

pub use cli::run;
