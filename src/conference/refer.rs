//! The creator adds and removes participants (RFC 4579 5.5, 5.10 and 5.11).
//!
//! A REFER is answered once the call that it asks for has got past the creator's barring, or the
//! call that it names has been found to be theirs.

use std::sync::Arc;

use super::focus::{CREATOR, Focus};
use super::watch::Asked;
use super::{Effect, Io};
use crate::call::Call;
use crate::services::conference::{self, Invitation, Order, Party, Room, Seat, Wanted};
use crate::services::{ANONYMOUS_FROM, sip_uri};
use crate::sip::syntax::Params;
use crate::sip::{Content, Headers, Lineage, Name, Request, Response, Target, refer};

/// What a call for the creator takes from the INVITE that made the conference.
const INHERITED: [Name; 6] = [
    Name::PAssertedIdentity,
    Name::PAssertedService,
    Name::PChargingVector,
    Name::PAccessNetworkInfo,
    Name::PVisitedNetworkId,
    Name::Privacy,
];

impl Focus {
    pub(super) fn refer(&mut self, io: &mut Io<'_>, asked: Asked) {
        let refusal = Response::unsupported(&asked.request, Name::Require, &refer::EXTENSIONS)
            .or_else(|| self.watches.refusal_of_refer(io, &asked));
        match refusal.map_or_else(|| Wanted::by_refer(&asked.request), Err) {
            Err(refusal) => self.refuse(io, asked, refusal),
            Ok(wanted) if wanted.is_removal => self.remove(io, &wanted, asked),
            Ok(wanted) => self.bring_in(io, wanted, Some(asked)),
        }
    }

    fn remove(&mut self, io: &mut Io<'_>, wanted: &Wanted, asked: Asked) {
        let (target, now) = (wanted.target(), io.sip.now());
        let numbers: Vec<_> = match Room::named_by(&target) {
            // All of them (TS 24.147 5.3.1.6.3).
            Some(conference) if conference == self.room.id => vec![CREATOR],
            _ => {
                let named = self.present().filter(|it| it.is_known_to_creator_as(&target, io.plan));
                named.map(|member| member.number).collect()
            }
        };
        let Some(&first) = numbers.first() else {
            return self.refuse(io, asked, Response::explained(404, "No Such Participant"));
        };
        let watch = self.watches.refer(io, &self.room, asked, first);
        self.watches.conclude_one(now, watch, 200);
        if first == CREATOR {
            return self.end(io);
        }
        for number in numbers {
            let at = self.members.iter().position(|member| member.number == number);
            at.into_iter().for_each(|at| self.expel(io, at));
        }
    }

    /// Moves the call that `wanted` replaces if that may be one of ours, and else makes a new one.
    pub(super) fn bring_in(&mut self, io: &mut Io<'_>, wanted: Wanted, asked: Option<Asked>) {
        let (target, held) = (wanted.target(), self.held_call(io, &wanted));
        let refusal = if self.is_full(io) {
            Some(Response::explained(486, "Conference Is Full"))
        } else if Room::named_by(&target).is_some()
            || io.settings.is_factory(&target, io.plan.domain())
        {
            Some(Response::explained(403, "Target Is A Conference"))
        } else if held.as_ref().is_some_and(|(seat, _)| self.place_of(*seat).is_some()) {
            Some(Response::explained(403, "Call Is In The Conference"))
        } else if held.is_none() && io.is_draining {
            Some(Response::explained(480, "Server Is Stopping"))
        } else {
            None
        };
        match (refusal, asked) {
            (Some(refusal), Some(asked)) => self.refuse(io, asked, refusal),
            (Some(refusal), None) => self.note_refusal(io, conference::INVITING, &refusal),
            (None, asked) => {
                let identity = io.plan.identity(&target);
                self.expelled.retain(|expelled| *expelled != identity);
                let party = Party { identities: vec![identity], shown: None };
                let seat = match held {
                    Some((seat, order)) => {
                        self.order(io, seat, order);
                        seat
                    }
                    None => self.invite(io, &wanted),
                };
                self.add(io, seat, party, Some(wanted.uri.clone()));
                let member = self.members.last_mut().expect("just added");
                (member.asked, member.wanted) = (asked, Some(wanted));
            }
        }
    }

    /// Where the call would be that Replaces names, and the order that moves it.
    fn held_call(&self, io: &Io<'_>, wanted: &Wanted) -> Option<(Seat, Order)> {
        let (call_id, params) = Params::after(wanted.replaces.as_ref()?);
        let tags = [params.get("to-tag")?, params.get("from-tag")?];
        // Some phones give the tags as they see them, and not as the other party does.
        let owner = tags.into_iter().find_map(Call::owner_of)?;
        let order = Order::Move {
            room: self.room.clone(),
            creator: self.members[0].party.identities.clone(),
            call_id: call_id.to_owned(),
            tags: tags.map(str::to_owned),
        };
        Some((Seat { shard: Lineage::of(call_id).shard(io.shards), owner }, order))
    }

    /// The call that was to be moved does not pass here, so its other party gets its Replaces.
    pub(super) fn invite_instead(&mut self, io: &mut Io<'_>, at: usize) {
        if let Some(wanted) = self.members[at].wanted.take() {
            self.members[at].seat = self.invite(io, &wanted);
        }
    }

    /// The call shares the Call-ID and so the shard of the creator's, and counts as one with it.
    fn invite(&self, io: &mut Io<'_>, wanted: &Wanted) -> Seat {
        let creator = &self.creator;
        let (first, name) = (&*creator.invite, format!("<{}>", sip_uri(&creator.user, io.plan)));
        let mut content = Content::new().with(Name::To, format!("<{}>", wanted.uri));
        INHERITED.into_iter().for_each(|name| content.copy(first, name));
        if creator.is_renamed || !content.has(Name::PAssertedIdentity) {
            content.set(Name::PAssertedIdentity, &name);
        }
        // Referred-By also keeps the target from being taken for a dial code of the creator's.
        let from = if creator.privacy.is_some() { ANONYMOUS_FROM } else { &name };
        content = content.with(Name::From, from).with(Name::ReferredBy, from);
        creator.privacy.into_iter().for_each(|privacy| privacy.apply(&mut content));
        wanted.replaces.iter().for_each(|replaces| content.add(Name::Replaces, replaces));
        // For the rules that ask about media. The call makes an offer of its own.
        let content =
            content.with_body("application/sdp", "v=0\r\nm=audio 9 RTP/AVP 0\r\n".as_bytes());
        let target = Target { uri: &wanted.uri, route: "", max_forwards: 70 };
        let invite = Request::initial("INVITE", &target, first.call_id(), "focus", 1, &content);
        let shard = Lineage::of(first.call_id()).shard(io.shards);
        let seat = Seat { shard, owner: io.sip.ids.owner() };
        io.effects.push(match invite.as_received() {
            Some(invite) => {
                let (user, rights) = (creator.user.clone(), creator.rights.clone());
                let (owner, room, invite) = (seat.owner, self.room.clone(), Arc::new(invite));
                Effect::Invite {
                    shard,
                    invitation: Invitation { owner, room, user, rights, invite },
                }
            }
            // There is no such call to obey it, which comes back as its having left.
            None => Effect::Order { conference: self.room.id, seat, order: Order::Dial },
        });
        seat
    }

    pub(super) fn accept_refer(&mut self, io: &mut Io<'_>, at: usize) {
        let member = &mut self.members[at];
        if let Some(asked) = member.asked.take() {
            self.watches.refer(io, &self.room, asked, member.number);
        }
    }
}
