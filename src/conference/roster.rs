//! The members of a conference, and what each may see of the others (RFC 4575 5).

use super::focus::CREATOR;
use super::watch::Asked;
use crate::numbering::{Identity, Plan};
use crate::profile::xml::Tree;
use crate::services::conference::{Party, Room, Seat, Wanted};
use crate::sip::Uri;

const NAMESPACE: &str = "urn:ietf:params:xml:ns:conference-info";
const ANONYMOUS_HOST: &str = "anonymous.invalid";

#[derive(Debug)]
pub(super) struct Member {
    pub number: u32,
    pub seat: Seat,
    pub party: Party,
    pub status: Status,
    /// What the creator called them, unless they dialled in.
    named: Option<String>,
    /// Until it is clear how they are brought in.
    pub wanted: Option<Wanted>,
    /// The REFER for them, until it is answered.
    pub asked: Option<Asked>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Status {
    Joining,
    Connected,
    OnHold,
    Disconnected(Departure),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Departure {
    Departed,
    Booted,
    Busy,
    Failed,
}

impl Departure {
    pub fn of(status: u16) -> Self {
        match status {
            ..300 => Self::Departed,
            486 | 600 => Self::Busy,
            _ => Self::Failed,
        }
    }
}

/// The URI, unless it names nobody.
fn telling(uri: Option<&String>) -> Option<&str> {
    let is_telling = |uri: Uri<'_>| {
        !uri.host.eq_ignore_ascii_case(ANONYMOUS_HOST)
            && !uri.user.eq_ignore_ascii_case("anonymous")
    };
    uri.map(String::as_str).filter(|uri| Uri::parse(uri).is_some_and(is_telling))
}

impl Member {
    pub fn new(number: u32, seat: Seat, party: Party, named: Option<String>) -> Self {
        Self { number, seat, party, status: Status::Joining, named, wanted: None, asked: None }
    }

    pub fn is_present(&self) -> bool {
        !matches!(self.status, Status::Disconnected(_))
    }

    pub fn is_seated(&self) -> bool {
        matches!(self.status, Status::Connected | Status::OnHold)
    }

    /// Whether one of these identities is theirs. A target whose phone still rings has no say.
    pub fn is_among(&self, identities: &[Identity]) -> bool {
        (self.is_seated() || self.named.is_none())
            && self.party.identities.iter().any(|identity| identities.contains(identity))
    }

    /// Whether both are shown alike to everybody, so that the newer entry can replace the older.
    pub fn is_entered_as(&self, new: &Self) -> bool {
        let name =
            |it: &Self| telling(it.named.as_ref().or(it.party.shown.as_ref())).map(String::from);
        name(self).is_some() && name(self) == name(new)
    }

    /// Without a `party`, they are who they were said to be. With one that asserts somebody else,
    /// the call was diverted, and its first target is no participant.
    pub fn seat_as(&mut self, party: Option<Party>) {
        self.status = Status::Connected;
        match party {
            Some(party) if !party.identities.is_empty() => self.party = party,
            Some(_) => {}
            None => self.party.shown = self.party.shown.take().or(self.named.clone()),
        }
    }

    /// The creator is shown the URI that they gave, which tells them nothing and lets their phone
    /// match it with its call. Who is withheld gets a number (RFC 4575 5.6).
    fn entity(&self, viewer: u32) -> String {
        let own = (viewer == self.number).then(|| self.party.identities.first()).flatten();
        let named = self.named.as_ref().filter(|_| viewer == CREATOR);
        let known = telling(named).or(telling(self.party.shown.as_ref())).map(String::from);
        let anonymous = || format!("sip:anonymous{}@{ANONYMOUS_HOST}", self.number + 1);
        known.or(own.map(Identity::to_string)).unwrap_or_else(anonymous)
    }

    /// Only what the creator is shown counts, or they could find a withheld number by trying.
    pub fn is_known_to_creator_as(&self, target: &Uri<'_>, plan: &Plan) -> bool {
        let entity = self.entity(CREATOR);
        Uri::parse(&entity).is_some_and(|entity| plan.identity(&entity) == plan.identity(target))
    }

    fn endpoint(&self, entity: &str) -> Tree {
        let (status, departure) = match self.status {
            Status::Joining if self.named.is_some() => ("dialing-out", None),
            Status::Joining => ("dialing-in", None),
            Status::Connected => ("connected", None),
            Status::OnHold => ("on-hold", None),
            Status::Disconnected(Departure::Departed) => ("disconnected", Some("departed")),
            Status::Disconnected(Departure::Booted) => ("disconnected", Some("booted")),
            Status::Disconnected(Departure::Busy) => ("disconnected", Some("busy")),
            Status::Disconnected(Departure::Failed) => ("disconnected", Some("failed")),
        };
        let way = if self.named.is_some() { "dialed-out" } else { "dialed-in" };
        let flow = if self.status == Status::Connected { "sendrecv" } else { "inactive" };
        let audio = element("media").attribute("id", 1).value("type", Some("audio"));
        element("endpoint")
            .attribute("entity", entity)
            .value("status", Some(status))
            .value("joining-method", Some(way))
            .value("disconnection-method", departure)
            .children(self.is_seated().then(|| audio.value("status", Some(flow))))
    }
}

fn element(name: &str) -> Tree {
    Tree::new(NAMESPACE, name)
}

/// The whole state, as the member with the number `viewer` may see it.
pub(super) fn document(
    room: &Room,
    members: &[Member],
    viewer: u32,
    version: u32,
    size: usize,
) -> Vec<u8> {
    // One user may be there with several phones, and each key must be unique (4.5).
    let mut users: Vec<(String, Vec<Tree>)> = Vec::new();
    for member in members.iter().filter(|member| member.asked.is_none()) {
        let entity = member.entity(viewer);
        match users.iter_mut().find(|(known, _)| *known == entity) {
            Some((_, endpoints)) => {
                endpoints.push(member.endpoint(&format!("{entity};endpoint={}", member.number)))
            }
            None => users.push((entity.clone(), vec![member.endpoint(&entity)])),
        }
    }
    let users = users.into_iter().map(|(entity, endpoints)| {
        element("user").attribute("entity", entity).attribute("state", "full").children(endpoints)
    });
    let count = members.iter().filter(|member| member.is_seated()).count();
    let root = element("conference-info")
        .attribute("entity", &room.uri)
        .attribute("state", "full")
        .attribute("version", version)
        .child(element("conference-description").value("maximum-user-count", Some(size)))
        .child(
            element("conference-state")
                .value("user-count", Some(count))
                .value("active", Some(count > 0)),
        )
        .child(element("users").children(users));
    root.to_document().into_bytes()
}
