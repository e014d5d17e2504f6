//! One conference: its members, and what becomes of them.

use std::sync::Arc;

use super::roster::{Departure, Member, Status};
use super::watch::{Asked, Watches, Way};
use super::{Effect, Io, no_such_conference};
use crate::numbering::Identity;
use crate::services::Outcome;
use crate::services::conference::{self, Creator, Order, Party, Room, Seat, Word};
use crate::sip::notifier::Ending;
use crate::sip::{Headers, Message, Method, Moment, Name, Response, ServerId};

/// The creator's number among the members.
pub(super) const CREATOR: u32 = 0;
/// The identities of removed participants that are remembered.
const MAX_EXPELLED: usize = 256;

#[derive(Debug)]
pub(super) struct Focus {
    pub room: Room,
    pub creator: Creator,
    /// The creator first. The latest of those who have left stay, for subscribers to see.
    pub members: Vec<Member>,
    pub watches: Watches,
    /// They may not dial in again, unless they are invited first.
    pub expelled: Vec<Identity>,
    pub is_open: bool,
    pub armed: Moment,
    /// When it ends even if no word of the creator's leaving has come.
    closes: Moment,
    last_number: u32,
}

impl Focus {
    pub fn new(io: &Io<'_>, room: Room, seat: Seat, party: Party, creator: Creator) -> Self {
        Self {
            room,
            creator,
            members: vec![Member::new(CREATOR, seat, party, None)],
            watches: Watches::default(),
            expelled: Vec::new(),
            is_open: true,
            armed: Moment::NEVER,
            closes: io.sip.now() + io.ring_limit + io.length_limit,
            last_number: CREATOR,
        }
    }

    pub fn order(&self, io: &mut Io<'_>, seat: Seat, order: Order) {
        io.effects.push(Effect::Order { conference: self.room.id, seat, order });
    }

    pub fn present(&self) -> impl Iterator<Item = &Member> {
        self.members.iter().filter(|member| member.is_present())
    }

    pub fn is_full(&self, io: &Io<'_>) -> bool {
        self.present().count() >= io.settings.size
    }

    pub fn place_of(&self, seat: Seat) -> Option<usize> {
        self.members.iter().position(|member| member.is_present() && member.seat == seat)
    }

    /// Returns the new member's number.
    pub fn add(&mut self, io: &Io<'_>, seat: Seat, party: Party, named: Option<String>) -> u32 {
        self.last_number += 1;
        let new = Member::new(self.last_number, seat, party, named);
        self.members.retain(|old| old.is_present() || !old.is_entered_as(&new));
        if self.members.len() >= 2 * io.settings.size
            && let Some(oldest) = self.members.iter().position(|member| !member.is_present())
        {
            self.members.remove(oldest);
        }
        self.members.push(new);
        self.watches.touch();
        self.last_number
    }

    pub fn hear(&mut self, io: &mut Io<'_>, seat: Seat, word: Word) {
        let Some(at) = self.place_of(seat).filter(|_| self.is_open) else {
            return match word {
                Word::DialIn(party) => self.dial_in(io, seat, party),
                Word::Asked(id, request) => {
                    Asked { id, request, way: Way::Seat(seat) }.refuse(io, Response::new(481))
                }
                Word::Notified { watch, status } => self.watches.answered(watch, status),
                _ => {}
            };
        };
        let member = &mut self.members[at];
        let (number, before) = (member.number, member.status);
        match word {
            Word::Create(..) | Word::DialIn(_) => {}
            Word::Proceeding => self.accept_refer(io, at),
            Word::Absent => self.invite_instead(io, at),
            Word::CreatorShownIn(id) if id == Some(self.creator.rights.profile_id()) => {}
            // The roster would tell the party who is moved in what their call has kept from them.
            Word::CreatorShownIn(_) => {
                self.members[0].party.shown = None;
                self.watches.touch();
            }
            Word::Seated(party) => {
                member.seat_as(party);
                self.watches.conclude(io.sip.now(), number, 200);
                for guest in std::mem::take(&mut self.creator.guests) {
                    self.bring_in(io, guest, None);
                }
            }
            Word::Holding(holds) if member.is_seated() => {
                member.status = if holds { Status::OnHold } else { Status::Connected }
            }
            Word::Holding(_) => {}
            Word::Left(_) if number == CREATOR => self.end(io),
            Word::Left(status) => self.part_with(io, at, Departure::of(status), status),
            Word::Asked(id, request) => {
                self.serve(io, Asked { id, request, way: Way::Seat(seat) }, Some(number))
            }
            Word::Notified { watch, status } => self.watches.answered(watch, status),
        }
        if self.members.iter().any(|member| member.number == number && member.status != before) {
            self.watches.touch();
        }
    }

    fn dial_in(&mut self, io: &mut Io<'_>, seat: Seat, party: Party) {
        let refusal = if !self.is_open {
            no_such_conference()
        } else if !io.settings.dial_in {
            Response::explained(403, "Conference Is By Invitation")
        } else if party.identities.iter().any(|identity| self.expelled.contains(identity)) {
            Response::explained(403, "Removed From This Conference")
        } else if self.is_full(io) {
            Response::explained(486, "Conference Is Full")
        } else {
            self.add(io, seat, party, None);
            return self.order(io, seat, Order::Admit(self.room.clone()));
        };
        self.order(io, seat, Order::Refuse(refusal));
    }

    /// Takes a request that is not in a participant's dialog.
    pub fn request(&mut self, io: &mut Io<'_>, id: ServerId, request: &Arc<Message>) {
        if !request.local_tag().is_empty() {
            return self.watches.refresh_in_own_dialog(io, &self.room, id, request);
        } else if !self.is_open {
            return io.sip.respond(id, &no_such_conference());
        } else if request.method() == Method::Options {
            let mut response = Response::new(200).with(Name::Accept, "application/sdp");
            conference::introduce(&self.room, &mut response.content);
            return io.sip.respond(id, &response);
        }
        let mut sender = conference::sender_of(request, io.plan).identities;
        let served = request.address(Name::PServedUser);
        let served = served.filter(|it| it.params.is("sescase", "orig"));
        sender.extend(served.map(|it| io.plan.identity(&it.uri)));
        let member = self.present().find(|member| member.is_among(&sender));
        let asked = Asked { id, request: request.clone(), way: Way::Apart };
        self.serve(io, asked, member.map(|member| member.number));
    }

    /// Takes a REFER or SUBSCRIBE from the member with this number, or from a stranger.
    fn serve(&mut self, io: &mut Io<'_>, asked: Asked, sender: Option<u32>) {
        match (asked.request.method(), sender) {
            (Method::Refer, Some(CREATOR)) => self.refer(io, asked),
            (Method::Refer, _) => {
                self.refuse(io, asked, Response::explained(403, "Only The Creator May Refer"))
            }
            (_, Some(viewer)) => self.watches.subscribe(io, &self.room, asked, viewer),
            (_, None) => self.refuse(io, asked, Response::explained(403, "Not A Participant")),
        }
    }

    pub fn refuse(&self, io: &mut Io<'_>, asked: Asked, refusal: Response<'static>) {
        let clause = match asked.request.method() {
            Method::Refer => conference::INVITING,
            _ => "RFC 4575 3.5",
        };
        self.note_refusal(io, clause, &refusal);
        asked.refuse(io, refusal);
    }

    pub fn note_refusal(&self, io: &mut Io<'_>, clause: &'static str, refusal: &Response<'static>) {
        let decision = conference::decision(self.room.id, clause, Outcome::Refused);
        let decision = decision.because(String::from_utf8_lossy(refusal.phrase));
        io.effects.push(Effect::Decided { user: self.creator.user.clone(), decision });
    }

    /// `status` is what the creator is told, if they are still waiting for this member.
    fn part_with(&mut self, io: &mut Io<'_>, at: usize, how: Departure, status: u16) {
        let (member, now) = (&mut self.members[at], io.sip.now());
        member.status = Status::Disconnected(how);
        self.watches.conclude(now, member.number, status);
        self.watches.end_those_of(now, member.number, Ending::Rejected);
        self.watches.touch();
        // The creator's call was not even made or touched.
        if let Some(asked) = member.asked.take() {
            asked.refuse(io, Response::new(status));
            self.members.remove(at);
        }
    }

    pub fn expel(&mut self, io: &mut Io<'_>, at: usize) {
        let (seat, room) =
            (self.members[at].seat, MAX_EXPELLED.saturating_sub(self.expelled.len()));
        self.expelled.extend(self.members[at].party.identities.iter().take(room).cloned());
        self.part_with(io, at, Departure::Booted, 487);
        // A subscription in their dialog gets its last NOTIFY ahead of the BYE.
        self.watches.notify(io, &self.room, &self.members);
        self.order(io, seat, Order::Leave { removed: true });
    }

    /// The conference ends with its creator's part in it (RFC 4579 5.12).
    pub fn end(&mut self, io: &mut Io<'_>) {
        self.is_open = false;
        self.watches.end_all(io.sip.now());
        self.watches.notify(io, &self.room, &[]);
        self.dismiss_all(io);
    }

    pub fn dismiss_all(&mut self, io: &mut Io<'_>) {
        for member in std::mem::take(&mut self.members).into_iter().filter(Member::is_present) {
            self.order(io, member.seat, Order::Leave { removed: false });
            member.asked.into_iter().for_each(|asked| asked.refuse(io, Response::new(487)));
        }
    }

    /// Sends what is due. Returns when to do so again, or `None` if nothing is left of it.
    pub fn settle(&mut self, io: &mut Io<'_>) -> Option<Moment> {
        if self.is_open && self.closes <= io.sip.now() {
            self.end(io);
        }
        self.watches.notify(io, &self.room, &self.members);
        let members = &self.members;
        self.watches.keep_seats(|seat| members.iter().any(|it| it.is_present() && it.seat == seat));
        match self.is_open {
            true => Some(self.closes.min(self.watches.deadline())),
            false => (!self.watches.is_empty()).then(|| self.watches.deadline()),
        }
    }
}
