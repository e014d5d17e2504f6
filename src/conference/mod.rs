//! The foci of all conferences (RFC 4579 3.1): who takes part, and who is told of it.
//!
//! They live on one shard, so their limits are exact. The participants' calls live wherever their
//! Call-IDs put them, and deal with a focus by [`Notice`] and [`Order`].

mod focus;
mod refer;
mod roster;
mod watch;

use std::collections::HashMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::Duration;

use foldhash::fast::FixedState;

use crate::numbering::{Identity, Plan};
use crate::services::Decision;
use crate::services::conference::{self, Invitation, Notice, Order, Room, Seat, Settings, Word};
use crate::sip::{self, Message, Method, Moment, Owner, Response, ServerId, Stack, Timers};
use focus::Focus;

/// A phone that has lost its network may still have one, until its session timer runs out.
const MAX_OF_ONE_USER: usize = 2;
/// The start of our tag in a subscription's own dialog. No call's tag starts so.
const TAG_MARK: &str = "focus";

/// All that a focus can reach.
pub struct Io<'a> {
    pub sip: &'a mut Stack,
    pub settings: &'a Settings,
    pub plan: &'a Plan,
    pub shards: usize,
    /// The longest that a call can ring, and last.
    pub ring_limit: Duration,
    pub length_limit: Duration,
    pub is_draining: bool,
    pub effects: &'a mut Vec<Effect>,
}

#[derive(Debug)]
pub enum Effect {
    Order {
        conference: u64,
        seat: Seat,
        order: Order,
    },
    Invite {
        shard: usize,
        invitation: Invitation,
    },
    /// To a request in a participant's dialog.
    Respond {
        shard: usize,
        id: ServerId,
        response: Response<'static>,
    },
    Decided {
        user: Identity,
        decision: Decision,
    },
    /// A bug of ours has ended a conference.
    Fault,
}

#[derive(Debug, Default)]
pub struct Foci {
    all: HashMap<u64, Focus, FixedState>,
    /// How many each creator has that have not ended.
    created: HashMap<Identity, usize>,
    timers: Timers<u64>,
}

fn of_tag(tag: &str) -> Option<u64> {
    sip::read_hex(tag.strip_prefix(TAG_MARK)?)
}

/// Whether a message is for a focus, whatever its Call-ID. An INVITE is a call like any other.
pub fn is_for_focus(message: &Message, sip: &Stack) -> bool {
    if !message.local_tag().is_empty() {
        return message.local_tag().starts_with(TAG_MARK);
    }
    matches!(message.method(), Method::Refer | Method::Subscribe | Method::Options)
        && message.is_request()
        && named_in(message, sip).is_some()
}

/// The conference of ours that a request names, in its tag or else in its Request-URI.
pub fn named_in(request: &Message, sip: &Stack) -> Option<u64> {
    if !request.local_tag().is_empty() {
        return of_tag(request.local_tag());
    }
    let uri = conference::may_be_named_by(request).then(|| request.uri())?;
    Room::named_by(&uri).filter(|_| sip.is_local(uri.host, uri.port))
}

impl Foci {
    pub fn len(&self) -> usize {
        self.all.len()
    }

    pub fn deadline(&self) -> Moment {
        self.timers.next()
    }

    pub fn notice(&mut self, io: &mut Io<'_>, Notice { conference, seat, word }: Notice) {
        let mut order = |order| io.effects.push(Effect::Order { conference, seat, order });
        let is_known = self.all.contains_key(&conference);
        match word {
            Word::Create(_, _, creator)
                if self.created.get(&creator.user) >= Some(&MAX_OF_ONE_USER) =>
            {
                order(Order::Refuse(Response::explained(403, "Too Many Conferences Of This User")))
            }
            Word::Create(..) if self.all.len() >= io.settings.limit => {
                order(Order::Refuse(Response::explained(480, "Too Many Conferences")))
            }
            Word::Create(room, party, creator) => {
                order(Order::Admit(room.clone()));
                *self.created.entry(creator.user.clone()).or_default() += 1;
                self.all.insert(conference, Focus::new(io, room, seat, party, creator));
                self.with(io, conference, |_, _| {});
            }
            word if is_known => self.with(io, conference, |focus, io| focus.hear(io, seat, word)),
            Word::DialIn(_) => order(Order::Refuse(no_such_conference())),
            Word::Asked(id, _) => io.effects.push(Effect::Respond {
                shard: seat.shard,
                id,
                response: Response::new(481),
            }),
            Word::Left(_) | Word::Absent | Word::CreatorShownIn(_) | Word::Notified { .. } => {}
            Word::Proceeding | Word::Seated(_) | Word::Holding(_) => {
                order(Order::Leave { removed: false })
            }
        }
    }

    /// Takes a request that [is for a focus](is_for_focus).
    pub fn request(&mut self, io: &mut Io<'_>, id: ServerId, request: &Arc<Message>) {
        let named = of_tag(request.local_tag()).or_else(|| Room::named_by(&request.uri()));
        match named.filter(|conference| self.all.contains_key(conference)) {
            Some(conference) => {
                self.with(io, conference, |focus, io| focus.request(io, id, request))
            }
            None if request.local_tag().is_empty() => io.sip.respond(id, &no_such_conference()),
            None => io.sip.respond(id, &Response::new(481)),
        }
    }

    pub fn owns(&self, owner: Owner) -> bool {
        self.all.contains_key(&owner.0)
    }

    pub fn response(&mut self, io: &mut Io<'_>, owner: Owner, response: &Message) {
        self.with(io, owner.0, |focus, _| focus.watches.answered_in(response));
    }

    pub fn expire(&mut self, io: &mut Io<'_>) {
        while let Some(conference) = self.timers.pop(io.sip.now()) {
            self.with(io, conference, |focus, _| focus.armed = Moment::NEVER);
        }
    }

    /// Lets a focus act, and then send what has become due.
    fn with(
        &mut self,
        io: &mut Io<'_>,
        conference: u64,
        act: impl FnOnce(&mut Focus, &mut Io<'_>),
    ) {
        let Some(focus) = self.all.get_mut(&conference) else { return };
        let was_open = focus.is_open;
        let step = AssertUnwindSafe(|| {
            act(focus, io);
            focus.settle(io)
        });
        let due = catch_unwind(step).unwrap_or_else(|_| {
            io.effects.push(Effect::Fault);
            focus.is_open = false;
            focus.dismiss_all(io);
            None
        });
        self.timers.set(conference, &mut focus.armed, due.unwrap_or(Moment::NEVER));
        let user = &focus.creator.user;
        if let Some(count) = self.created.get_mut(user).filter(|_| was_open && !focus.is_open) {
            *count -= 1;
            if *count == 0 {
                self.created.remove(user);
            }
        }
        if due.is_none() {
            self.all.remove(&conference);
        }
    }
}

fn no_such_conference() -> Response<'static> {
    Response::explained(404, "No Such Conference")
}
