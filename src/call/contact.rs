//! Our Contact in one dialog: our own address, with the feature tags of the party across the call.

use crate::sip::{Address, Content, Headers, Name, Stack};

#[derive(Clone, Debug)]
pub(super) struct Contact {
    listener: u8,
    /// The latest ones, for requests of our own.
    features: Box<str>,
    /// Whether we are in the dialog's route set.
    routed: bool,
}

impl Contact {
    pub fn on(listener: u8) -> Self {
        Self { listener, features: "".into(), routed: false }
    }

    pub fn is_routed(&self) -> bool {
        self.routed
    }

    /// For a message that makes a dialog. A conference's URI has to reach its participants, who
    /// subscribe and refer others to it (RFC 4579), so there we stay in the path by Record-Route.
    pub fn introduce(&mut self, sip: &Stack, content: &mut Content<'_>) {
        let is_focus = self.take_features(content);
        self.routed |= is_focus;
        if self.routed {
            content.prepend(Name::RecordRoute, sip.contact(self.listener, "").replace('>', ";lr>"));
        }
        self.replace(sip, content, is_focus);
    }

    pub fn write(&mut self, sip: &Stack, content: &mut Content<'_>) {
        let is_focus = self.take_features(content);
        self.replace(sip, content, is_focus);
    }

    /// True if the Contact is a conference's.
    fn take_features(&mut self, content: &Content<'_>) -> bool {
        let Some(Address { params, .. }) = content.address(Name::Contact) else { return false };
        // Most parties send the same ones each time.
        if params.0 != &*self.features {
            let mut features = String::with_capacity(params.0.len());
            params
                .write_without(&["expires", "q", "reg-id", "pub-gruu", "temp-gruu"], &mut features);
            self.features = features.into();
        }
        params.has("isfocus")
    }

    fn replace(&self, sip: &Stack, content: &mut Content<'_>, is_focus: bool) {
        if !(self.routed && is_focus) {
            content.set(Name::Contact, sip.contact(self.listener, &self.features));
        }
    }
}
