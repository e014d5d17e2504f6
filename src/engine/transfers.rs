//! The engine's side of transfers: the tickets that generated URIs stand for, and the search for a
//! call that a REFER names. Either may lie on another shard than the call that needs it.

use std::collections::HashMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::Engine;
use super::cluster::{Answer, Journey, Mail};
use super::interface::Parcel;
use crate::call::{Call, LegId};
use crate::services::transfer::{Consulted, Errand, Referral, Ticket, Token, Withheld};
use crate::services::{Served, SessionCase};
use crate::sip::syntax::Params;
use crate::sip::{
    Flow, Headers, Lineage, Message, Method, Moment, Name, Owner, Response, ServerId, Uri,
};

#[derive(Debug, Default)]
pub(super) struct Tickets {
    /// Each with the moment that it expires.
    unused: HashMap<Token, (Moment, Box<Ticket>)>,
    /// At this many, those that have expired are dropped.
    tidy_at: usize,
}

/// What shards write to each other.
#[derive(Debug)]
pub(super) enum Letter {
    /// A ticket goes ahead of its INVITE to the shard of that call.
    Ticket(Token, Moment, Box<Ticket>),
    Trace(Trace),
    /// No node has the dialog that it has come to.
    Traced(Trace),
}

/// The search for the far end of a call, whose passes may be on different nodes.
#[derive(Debug, Deserialize, Serialize)]
pub struct Trace {
    replaces: String,
    asker: (usize, Owner),
    /// As far as the passes before this dialog go.
    found: Option<Referral>,
}

impl Tickets {
    fn keep(&mut self, token: Token, expires: Moment, ticket: Box<Ticket>, now: Moment) {
        if self.unused.len() >= self.tidy_at {
            self.unused.retain(|_, (expires, _)| *expires > now);
            self.tidy_at = self.unused.len() * 2;
        }
        self.unused.insert(token, (expires, ticket));
    }
}

impl Engine {
    pub(super) fn run_errand(&mut self, owner: Owner, errand: Errand) {
        match errand {
            Errand::Issue(token, ticket) => {
                let (now, settings) = (self.sip.now(), &self.settings.services.transfer);
                self.tickets.keep(token, now + settings.uri_lifetime, ticket, now);
            }
            Errand::Withdraw(token) => _ = self.tickets.unused.remove(&token),
            Errand::Trace(replaces) => {
                self.pursue(Trace { replaces, asker: (self.shard.index, owner), found: None })
            }
        }
    }

    pub(super) fn pursue(&mut self, trace: Trace) {
        let shard = Lineage::of(Params::after(&trace.replaces).0).shard(self.shard.count);
        self.post(shard, Parcel::Transfer(Box::new(Letter::Trace(trace))));
    }

    pub(super) fn read_letter(&mut self, letter: Letter) {
        match letter {
            Letter::Ticket(token, expires, ticket) => {
                self.tickets.keep(token, expires, ticket, self.sip.now())
            }
            Letter::Trace(mut trace) => {
                let withheld = trace.found.as_ref().map(|far| far.withheld).unwrap_or_default();
                match self.trace(trace.replaces.clone(), withheld) {
                    Consulted::Unknown => {}
                    Consulted::Found(far) => {
                        trace.replaces = far.replaces.clone().unwrap_or_default();
                        trace.found = Some(far);
                    }
                    protected @ Consulted::Protected => {
                        return self.answer_call(trace.asker, Answer::Traced(Box::new(protected)));
                    }
                }
                let tag = Params::after(&trace.replaces).1.get("to-tag");
                let Some(estate) = tag.and_then(|tag| self.estate_elsewhere(tag)) else {
                    return self.read_letter(Letter::Traced(trace));
                };
                let end = Letter::Traced(Trace {
                    replaces: String::new(),
                    found: trace.found.clone(),
                    ..trace
                });
                self.mail(estate, &Mail::Trace(trace), Some(Parcel::Transfer(Box::new(end))));
            }
            Letter::Traced(Trace { asker, found, .. }) => {
                let consulted = found.map_or(Consulted::Unknown, Consulted::Found);
                self.answer_call(asker, Answer::Traced(Box::new(consulted)))
            }
        }
    }

    /// The transferor knows only our Contact, so the records say who the far party is.
    fn trace(&self, replaces: String, mut withheld: Withheld) -> Consulted {
        let mut consulted = Consulted::Unknown;
        for (session, leg, replaces) in self.passes(replaces, "to-tag", "from-tag") {
            session.services().note_withheld(leg, &mut withheld);
            if !session.services().is_replaceable() {
                return Consulted::Protected;
            } else if let Some(party) = session.party(leg).and_then(Uri::parse) {
                let target = party.without_params(&["cause", "target"]);
                consulted =
                    Consulted::Found(Referral { target, replaces: Some(replaces), withheld });
            }
        }
        consulted
    }

    /// The Replaces of a request that is addressed to our Contact.
    pub(super) fn replaces_at_our_contact<'a>(&self, request: &'a Message) -> Option<&'a str> {
        let replaces = request.header(Name::Replaces).filter(|_| request.is_request())?;
        let uri = request.uri();
        (uri.user.is_empty() && self.sip.is_local(uri.host, uri.port)).then_some(replaces)
    }

    /// A REFER that was relayed has the transferee call our Contact. That stands for the far party
    /// of the call in Replaces, unless they are withheld: their answer would tell who they are.
    /// Each node with a pass of that call does this anew, since it knows more than the one before.
    pub(super) fn readdress(&self, request: &Message, journey: &mut Journey) -> Option<Message> {
        let again = request.header(Name::Replaces).filter(|_| journey.readdressed);
        let replaces = again.or_else(|| self.replaces_at_our_contact(request))?;
        let target = match self.trace(replaces.into(), Withheld::default()) {
            Consulted::Unknown => return None,
            Consulted::Found(far) if !far.withheld.target => {
                journey.readdressed = true;
                far.target
            }
            _ => {
                journey.end();
                self.sip.contact(0, "").trim_matches(['<', '>']).into()
            }
        };
        let uri = request.uri();
        let rest = request.bytes().strip_prefix(b"INVITE ")?.get(uri.as_str().len()..)?;
        Message::parse(&[b"INVITE ", target.as_bytes(), rest].concat()).ok()
    }

    /// The token in an INVITE to a generated URI, unless the INVITE is only passing through for its
    /// caller's own services.
    pub(super) fn token_of(&self, request: &Message) -> Option<Token> {
        if !request.bytes().starts_with(b"INVITE sip:ect-") {
            return None;
        }
        let passes = || {
            request.values(Name::Route).count() > 1
                && self.session_case(request) == SessionCase::Originating
        };
        Token::in_uri(&request.uri()).filter(|_| request.recipient_tag().is_empty() && !passes())
    }

    /// Sends a ticket to the shard of the call that is to use it. Returns the shard to do so, if that
    /// is another.
    pub(super) fn send_ticket_ahead(&mut self, token: Token, invite: &Message) -> Option<usize> {
        if token.shard != self.shard.index && token.shard < self.shard.count {
            return Some(token.shard);
        }
        let home = Lineage::of(invite.call_id()).shard(self.shard.count);
        if home != self.shard.index
            && let Some((expires, ticket)) = self.tickets.unused.remove(&token)
        {
            self.post(home, Parcel::Transfer(Box::new(Letter::Ticket(token, expires, ticket))));
        }
        None
    }

    /// Starts the transferee's call to the target, on the transferor's behalf.
    pub(super) fn redeem(
        &mut self,
        token: Token,
        id: ServerId,
        flow: Flow,
        invite: &Arc<Message>,
        route: String,
    ) {
        let found = self.tickets.unused.remove(&token);
        let Some((_, ticket)) = found.filter(|(expires, _)| *expires > self.sip.now()) else {
            return self.sip.respond(id, &Response::explained(404, "No Such Transfer"));
        };
        let identity = ticket.transferor.clone();
        let served = Served { case: SessionCase::Diverted, identity, registered: None };
        let route = self.settings.services.transfer.route().unwrap_or(route);
        self.open(id, flow, invite.clone(), served, route, |state| state.redeem(*ticket));
    }

    /// The call and leg that a REFER outside any dialog would transfer.
    pub(super) fn referred_call(&self, request: &Message) -> Option<(Owner, LegId)> {
        if request.method() != Method::Refer || !request.recipient_tag().is_empty() {
            return None;
        }
        let (_, tags) = Params::after(request.header(Name::TargetDialog)?);
        let owner = Call::owner_of(tags.get("local-tag")?)?;
        let session = self.sessions.get(&owner)?;
        let (call, services) = (session.call()?, session.services());
        let leg = call.targeted_leg(request).filter(|leg| call.other_party(*leg).is_some())?;
        let is_transfer = match Referral::read(request) {
            Ok(referral) => {
                referral.is_some_and(|it| !services.leaves_alone(&it, &self.settings.plan))
            }
            Err(_) => true,
        };
        (is_transfer && services.judges_refer(leg, &self.settings.services)).then_some((owner, leg))
    }
}
