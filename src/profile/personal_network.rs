//! What one device's identity has of its personal network (PNM): TS 24.259 B.1.

use super::{Address, Provision};

#[derive(Clone, Debug, Default, PartialEq)]
pub struct PersonalNetwork {
    pub provision: Provision,
    /// The network's other devices. Those that are named below belong to it without being here.
    pub members: Vec<Address>,
    /// The devices that get this one's calls, in the order of their priority.
    pub redirect: Vec<Address>,
    /// Without it, anybody may call.
    pub access_control: Option<AccessControl>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct AccessControl {
    /// Callers from outside the network.
    pub allow: Vec<Address>,
    /// The device that is asked about any other. Without one, they are refused.
    pub controller: Option<Address>,
}

impl PersonalNetwork {
    pub fn controller(&self) -> Option<&Address> {
        self.access_control.as_ref()?.controller.as_ref()
    }

    pub fn devices(&self) -> impl Iterator<Item = &Address> {
        self.members.iter().chain(&self.redirect).chain(self.controller())
    }

    pub fn check(&self) -> Result<(), &'static str> {
        let allowed = self.access_control.as_ref().map_or(&[][..], |control| &control.allow);
        if self.members.len() > 64 {
            Err("a personal network has at most 64 members")
        } else if self.redirect.len() > 8 {
            Err("calls are redirected to at most 8 devices")
        } else if allowed.len() > 1000 {
            Err("at most 1000 callers can be allowed")
        } else {
            Ok(())
        }
    }
}
