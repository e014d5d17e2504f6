//! A subscriber's service data: the typed model, its rules, and the forms it is written in.

mod access;
mod amount;
mod barring;
mod binary;
mod charging;
mod closed_groups;
mod currency;
mod diversion;
mod documents;
mod error;
mod file;
mod json;
mod lookup;
mod membership;
mod model;
mod multiple;
mod operator_barring;
mod other_services;
mod personal_network;
mod rare;
mod rules;
mod saved;
mod shortcuts;
#[cfg(test)]
mod tests;
pub mod text;
mod tones;
mod views;
mod warnings;
mod words;
pub mod xml;

pub use access::{Access, Algorithm, BarringPassword, Login, hex, is_secret};
pub use amount::Amount;
pub use barring::{Barring, BarringAction, BarringRule, Verdict};
pub use binary::ServiceBits;
pub use charging::Charging;
pub use closed_groups::{ClosedGroup, ClosedGroups, Interlock, OutgoingAccess, WithinGroup};
pub use currency::Currency;
pub use diversion::{
    Deflection, Diversion, DiversionOptions, DiversionRule, Event, ForwardTo, OnInvocation,
    OnRejection, ProviderOptions, Reveal, USER_NO_REPLY_TIMER,
};
pub use documents::{Documents, Form};
pub use error::{Error, MAX_DOCUMENT_BYTES, quoted, without_values};
pub use file::xml_file;
pub use json::{Unique, Version};
pub use lookup::{Directory, Lookup, Subscriber};
pub use membership::MAX_MEMBERS;
pub use model::{
    Address, DefaultBehaviour, Mode, Presentation, Profile, Provision, Restriction,
    RestrictionLevel, Status, Waiting,
};
pub use multiple::{Multiple, PROFILE_IDS, Persona, Separable};
pub use operator_barring::OperatorBarring;
pub use other_services::{
    AdviceFormat, AdviceOfCharge, Group, GroupType, Membership, Obligatory, Pilot,
};
pub use personal_network::{AccessControl, PersonalNetwork};
pub use rules::{CommonRules, Condition, Facts, Party, Rule, Rules};
pub use shortcuts::{SHORTCUTS, Shortcut, control};
pub use tones::{RingingSignal, ToneChoice, Toned};
pub use words::Word;
