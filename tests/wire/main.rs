//! Tests of the real binary, over loopback sockets. `scripts/test` installs the SIPp and the
//! Kamailio that some of them need.

mod cluster;
mod codes;
mod commands;
mod completion;
mod conference;
mod console;
mod convert;
mod dns;
mod environment;
mod explain;
mod faults;
mod json;
mod limits;
mod malicious;
mod media;
mod message_waiting;
mod monitoring;
mod multiple_profiles;
mod observability;
mod openapi;
mod packaging;
mod provisioning;
mod redis;
mod restart;
mod scenarios;
mod scscf;
mod security;
mod sh;
mod signals;
mod spending;
mod support;
mod tls;
mod tracing;
mod transport;
mod ut;
