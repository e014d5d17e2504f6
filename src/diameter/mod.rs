//! The Diameter base protocol (RFC 6733) over TCP.
//!
//! Only `link` touches a socket or a clock. The rest is given bytes and the time.

mod avp;
mod backoff;
pub mod base;
mod connection;
pub mod link;
mod message;
mod node;

pub use avp::{Avp, Avps, Definition};
pub use backoff::Backoff;
pub use connection::{Connection, Ending, Role};
pub use message::{DecodeError, Frame, Message, Outcome};
pub use node::{Application, Node, Origin};
