//! Call flows on the simulated clock. They are compiled into the library's tests, so that the
//! engine and the simulator need not be public.

mod alerting_tone;
mod aliases;
mod announcements;
mod barring;
mod bodies;
mod bridging;
mod charge;
mod closed_groups;
mod cluster;
mod codes;
mod completion;
mod conference;
mod diversion;
mod diversion_options;
mod diversion_rules;
mod early_dialogs;
mod explain;
mod flexible_alerting;
mod hold;
mod hold_server;
mod identity;
mod in_dialog;
mod isc;
mod malicious;
mod manual;
mod message_waiting;
mod messages;
mod multiple_profiles;
mod operator_barring;
mod overload;
mod personal_network;
mod profiles;
mod races;
mod random;
mod registration;
mod restart;
mod ringing_signal;
mod session_timers;
mod support;
#[cfg(feature = "rfc4475")]
mod torture;
mod transactions;
mod transfer;
mod ussd;
mod waiting;
