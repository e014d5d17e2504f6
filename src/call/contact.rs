//! Our Contact in one dialog: our own address, with the feature tags of the party across the call.

use crate::saved::{Reader, Saved, Writer};
use crate::sip::warm::{Warm, reach};
use crate::sip::{
    Address, Content, Flow, Headers, Message, Name, Scheme, Stack, Target, Transport, Uri, syntax,
};

#[derive(Clone, Debug)]
pub(super) struct Contact {
    listener: u8,
    /// The latest ones, for requests of our own.
    features: Box<str>,
    /// Whether we are in the dialog's route set.
    routed: bool,
    secure: bool,
}

/// The listeners may have changed, so the transport counts for more than the place.
impl Saved for Contact {
    fn save(&self, out: &mut Writer<'_>) {
        let Self { listener, features, routed, secure } = self;
        let transport = out.listeners.get(usize::from(*listener)).map(|it| it.transport);
        (*listener, transport).save(out);
        features.save(out);
        [*routed, *secure].save(out);
    }

    fn load(from: &mut Reader<'_>) -> Option<Self> {
        let (place, transport) = from.take::<(usize, Option<Transport>)>()?;
        let suits =
            |at: &usize| from.listeners.get(*at).is_some_and(|it| Some(it.transport) == transport);
        let found = [place].into_iter().chain(0..from.listeners.len()).find(suits);
        let (features, [routed, secure]) = from.take::<(_, [bool; 2])>()?;
        let (listener, secure) = (found.unwrap_or(0) as u8, secure && found.is_some());
        Some(Self { listener, features, routed, secure })
    }
}

impl Warm for Contact {
    fn warm(&self, depth: u8) {
        reach(&*self.features, depth);
    }
}

fn is_sips(uri: Option<Uri<'_>>) -> bool {
    uri.is_some_and(|uri| uri.scheme == Scheme::Sips)
}

impl Contact {
    pub fn on(listener: u8) -> Self {
        Self { listener, features: "".into(), routed: false, secure: false }
    }

    /// For an INVITE of ours (RFC 3261 8.1.1.8).
    pub fn towards(sip: &Stack, target: &Target<'_>, fallback: u8) -> Self {
        let listener = sip.listener_towards(&target.next_hop(), fallback);
        let secure = sip.is_tls(listener)
            && (is_sips(Uri::parse(target.uri))
                || is_sips(
                    syntax::list(target.route).next().and_then(Address::parse).map(|it| it.uri),
                ));
        Self { secure, ..Self::on(listener) }
    }

    /// For our responses to an INVITE (RFC 3261 12.1.1).
    pub fn answering(flow: Flow, invite: &Message) -> Self {
        let first_hop =
            || invite.address(Name::RecordRoute).or_else(|| invite.address(Name::Contact));
        let secure = flow.transport == Transport::Tls
            && (is_sips(Some(invite.uri())) || is_sips(first_hop().map(|it| it.uri)));
        Self { secure, ..Self::on(flow.listener) }
    }

    pub fn listener(&self) -> u8 {
        self.listener
    }

    fn value(&self, sip: &Stack, params: &str) -> String {
        if self.secure {
            sip.secure_contact(self.listener, params)
        } else {
            sip.contact(self.listener, params)
        }
    }

    pub fn is_routed(&self) -> bool {
        self.routed
    }

    /// Whether the party across the call is a conference (RFC 4579 3.2).
    pub fn is_focus(&self) -> bool {
        syntax::Params(&self.features).has("isfocus")
    }

    /// For a message that makes a dialog. A conference's URI has to reach its participants, who
    /// subscribe and refer others to it (RFC 4579), so there we stay in the path by Record-Route.
    pub fn introduce(&mut self, sip: &Stack, content: &mut Content<'_>) {
        let is_focus = self.take_features(content);
        self.routed |= is_focus && !self.leads_here(sip, content);
        if self.routed {
            content.prepend(Name::RecordRoute, self.value(sip, "").replace('>', ";lr>"));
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

    /// Whether the Contact does as well as ours, as that of a conference on this server does.
    fn leads_here(&self, sip: &Stack, content: &Content<'_>) -> bool {
        let uri = content.address(Name::Contact).map(|contact| contact.uri);
        !self.secure && uri.is_some_and(|uri| sip.is_local(uri.host, uri.port))
    }

    fn replace(&self, sip: &Stack, content: &mut Content<'_>, is_focus: bool) {
        if !(is_focus && (self.routed || self.leads_here(sip, content))) {
            content.set(Name::Contact, self.value(sip, &self.features));
        }
    }
}
