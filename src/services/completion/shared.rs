//! What calls and the queues tell each other, and how completion is marked in SIP (RFC 6910 7.1).

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::super::Service;
use crate::labels::labels;
use crate::numbering::Identity;
use crate::saved::saved;
use crate::services::closed_group::body::Wish;
use crate::sip::{Address, Content, Headers, Message, Name, Owner, Privacy, Uri};

labels! {
    #[derive(Deserialize)]
    Kind {
        Busy = "ccbs",
        NoReply = "ccnr",
        NotLoggedIn = "ccnl",
    }
}

saved!(word Kind);

impl Kind {
    /// The value of the `m` parameter.
    pub const fn mode(self) -> &'static str {
        ["BS", "NR", "NL"][self as usize]
    }

    pub const fn service(self) -> Service {
        [Service::CompletionBusy, Service::CompletionNoReply, Service::CompletionNotLoggedIn]
            [self as usize]
    }
}

pub fn mode_of(text: &str) -> Option<Kind> {
    Kind::ALL.iter().copied().find(|kind| kind.mode().eq_ignore_ascii_case(text))
}

/// The value of a Call-Info that is about completion.
pub fn marker(uri: &str, kind: Kind) -> String {
    format!("<{uri}>;purpose=call-completion;m={}", kind.mode())
}

/// The URI with an `m` parameter.
pub fn marked(uri: &Uri<'_>, kind: Kind) -> String {
    format!("{};m={}", uri.without_params(&["m"]), kind.mode())
}

/// Who sent a request: its asserted identities, of which there are two at most, or else its From.
pub fn callers_of(request: &Message) -> impl Iterator<Item = Address<'_>> {
    let unasserted = (!request.has(Name::PAssertedIdentity)).then(|| request.from());
    request.addresses(Name::PAssertedIdentity).take(2).chain(unasserted)
}

fn is_marker(address: &Address<'_>) -> bool {
    address.params.is("purpose", "call-completion")
}

/// Takes any offer of completion out of a response.
pub fn remove_markers(content: &mut Content<'_>) {
    content
        .retain_values(Name::CallInfo, |it| !Address::parse(it).is_some_and(|it| is_marker(&it)));
}

pub(super) fn marker_in(message: &impl Headers) -> Option<Address<'_>> {
    message.addresses(Name::CallInfo).find(is_marker)
}

labels! {
    /// Whose queue a request stands in.
    #[derive(Deserialize)]
    Side {
        /// Queue A.
        Caller = "caller",
        /// Queue B.
        Callee = "callee",
    }
}

labels! {
    #[derive(Deserialize)]
    Standing {
        Requesting = "requesting",
        Queued = "queued",
        Suspended = "suspended",
        /// The caller is being called back, or their call is on its way.
        Recalling = "recalling",
    }
}

/// One user's two queues, as every shard can read them.
#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
pub struct Queues {
    /// The identity that they are kept under.
    pub user: Identity,
    pub entries: Box<[Listed]>,
}

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
pub struct Listed {
    pub id: u64,
    pub side: Side,
    pub kind: Kind,
    pub standing: Standing,
    /// The other party: whom the user dialled, or each asserted identity of the one who waits.
    pub party: Box<[Identity]>,
    /// Whether the caller's identity is withheld.
    pub withheld: bool,
    /// What the completion call is to ask for.
    pub privacy: Privacy,
    /// Stands for the media types of the original offer.
    pub media: u64,
    pub expires: Timestamp,
    /// Whether it outlives a completion call that fails with a new offer.
    pub retention: bool,
    /// Where the completion call is to go, if the callee's side has named another place.
    pub redirect: Option<Box<str>>,
    /// As in [`Invocation`].
    pub reached: Option<Box<Identity>>,
    /// Likewise.
    pub profile: u8,
    /// Likewise.
    pub group: Option<Wish>,
    /// Stands for the ICID of our recall, while there is one.
    pub recall: Option<u64>,
}

impl Queues {
    pub fn on(&self, side: Side) -> impl Iterator<Item = &Listed> {
        self.entries.iter().filter(move |entry| entry.side == side)
    }

    pub fn recalling(&self, side: Side) -> Option<&Listed> {
        self.on(side).find(|entry| entry.standing == Standing::Recalling)
    }
}

/// What is retained of a call that could not be completed (4.5.4.2.1.1.2).
#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct Invocation {
    pub kind: Kind,
    /// From and To, without their tags.
    pub from: Box<str>,
    pub to: Box<str>,
    /// The Request-URI.
    pub called: Box<str>,
    pub callee: Identity,
    /// The values of P-Asserted-Identity.
    pub asserted: Box<str>,
    pub privacy: Privacy,
    pub media: u64,
    /// Whom the call reached, if the offer said so and the caller may know.
    #[serde(default)]
    pub reached: Option<Box<Identity>>,
    /// The call's MSP profile, or 0.
    #[serde(default)]
    pub profile: u8,
    /// What the phone asked of its closed user groups.
    #[serde(default)]
    pub group: Option<Wish>,
    /// The URI that the offer named. Only the first SUBSCRIBE needs it.
    #[serde(skip)]
    pub monitor: Box<str>,
}

/// From a call, or from outside, to the queues.
#[derive(Debug, Deserialize, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Notice {
    Invoke {
        user: Identity,
        invocation: Box<Invocation>,
        asker: (usize, Owner),
    },
    /// A call of the user's is over. `active` if they made or answered it.
    Released {
        user: Identity,
        active: bool,
    },
    /// The user's profile or registration has changed.
    Changed(Identity),
    /// The completion call of a request has passed this side's server.
    Calling(u64),
    /// How that call went: `again` if it failed in a way that completion can be offered for.
    Called {
        id: u64,
        again: bool,
    },
    Revoke(u64),
}

/// The queue's answer to [`Notice::Invoke`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Reply {
    Queued { id: u64, expires: Timestamp },
    DeniedForNow,
    Denied,
    AlreadyQueued,
}
