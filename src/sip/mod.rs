//! SIP (RFC 3261) without sockets or a clock: messages, transactions and dialogs.

mod address;
pub mod body;
mod content;
mod dialog;
mod header;
pub mod history;
mod ids;
mod message;
pub mod notifier;
mod outline;
mod parse;
mod parts;
mod privacy;
pub mod refer;
mod scan;
pub mod sdp;
pub mod stream;
pub mod syntax;
mod time;
mod transaction;
mod transport;
mod uri;
mod via;
pub mod warm;
mod write;

pub use address::Address;
pub use content::{Content, Headers};
pub use dialog::Dialog;
pub use header::Name;
pub use ids::{Ids, Lineage, push_hex, read_hex};
pub use message::{Message, Method};
pub use outline::Outline;
#[cfg(test)]
pub use parse::MAX_HEADERS;
pub use parse::{Fault, MAX_MESSAGE, Malformed};
pub use parts::mentions;
pub use privacy::Privacy;
pub use time::{Moment, Timers};
pub use transaction::{ClientId, Count, Event, Output, Owner, ServerId, Settings, Stack, T1};
pub use transport::{Destination, Flow, Listener, NextHop, Packet, Query, Transport};
pub use uri::{Scheme, Uri, host_and_port, ip_address};
pub use write::{Request, Response, Target};
