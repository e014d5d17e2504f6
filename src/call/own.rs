//! Requests that start or end at this server, in a dialog that otherwise crosses it.

use std::sync::Arc;

use super::end::EndId;
use super::session_timer::Terms;
use super::{Call, Early, Event, Io, LegId};
use crate::saved::saved;
use crate::sip::{Content, Headers, Message, Method, Name, Response, ServerId, sdp};

/// Whom a request of our own is for.
#[derive(Clone, Copy, Debug)]
pub enum Whom {
    /// The party on a leg: in its confirmed dialog, or else in its latest early one.
    Leg(LegId),
    /// The far side of one dialog, such as an early one of our own with the caller.
    Early(Early),
}

impl Taken {
    /// Its sender, in the dialog that it came in or has made.
    pub fn sender(&self) -> Whom {
        Whom::Early(Early(self.end))
    }
}

/// Names a request of our own in its [`Event::Responded`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Sent {
    pub(super) end: EndId,
    pub cseq: u32,
}

saved!(Sent { end, cseq });

/// A request that [`Screen::takes`](super::Screen::takes) has kept from being relayed. It must be
/// given to [`Call::respond`], [`Call::respond_unchanged`] or [`Call::relay_taken`].
#[derive(Clone, Debug)]
pub struct Taken {
    pub by: LegId,
    pub request: Arc<Message>,
    pub(super) end: EndId,
    pub(super) id: ServerId,
}

impl Call {
    pub(super) fn confirmed_end(&self, leg: LegId) -> Option<usize> {
        self.ends.iter().position(|end| end.leg == leg && end.is_confirmed())
    }

    fn end_for(&self, whom: Whom) -> Option<usize> {
        match whom {
            Whom::Leg(leg) => self
                .confirmed_end(leg)
                .or_else(|| self.ends.iter().rposition(|end| end.leg == leg && end.is_early())),
            Whom::Early(Early(id)) => self.place(id).filter(|at| self.ends[*at].is_live()),
        }
    }

    /// Sends a request that makes no offer, such as INFO, NOTIFY or REFER. Its final response comes
    /// as [`Event::Responded`]. `None` if there is no such dialog, or too much is unanswered.
    pub fn send_request(
        &mut self,
        io: &mut Io<'_>,
        whom: Whom,
        method: Method,
        mut content: Content<'_>,
    ) -> Option<Sent> {
        let at = self.end_for(whom).filter(|_| !self.is_congested())?;
        if super::exchange::refreshes_target(method) {
            self.ends[at].contact.write(io.sip, &mut content);
        }
        let request = self.own_request(io, at, method, content);
        self.send_own(io, at, method, request);
        self.exchanges.last_mut()?.reported = true;
        Some(Sent { end: self.ends[at].id, cseq: self.ends[at].dialog.cseq() })
    }

    pub(super) fn take(&self, io: &mut Io<'_>, at: usize, id: ServerId, request: &Arc<Message>) {
        io.sip.adopt(id, self.id);
        let (by, end) = (self.ends[at].leg, self.ends[at].id);
        io.events.push_back(Event::Taken(Taken { by, request: request.clone(), end, id }));
    }

    /// Answers a taken request. The 2xx to an INVITE or UPDATE refreshes that dialog's session.
    pub fn respond(&mut self, io: &mut Io<'_>, taken: &Taken, mut response: Response<'_>) {
        let (request, method) = (&*taken.request, taken.request.method());
        let at = self.place(taken.end).filter(|at| self.ends[*at].is_live());
        if let Some(at) = at.filter(|_| response.status / 100 == 2) {
            if method == Method::Invite {
                self.take_ack(io, at, None); // RFC 5407 3.1.4: it has overtaken its ACK.
                self.ends[at].await_ack(taken.id, request.cseq(), false);
            }
            let end = &mut self.ends[at];
            if super::exchange::refreshes_target(method) {
                end.dialog.retarget(request);
                end.contact.write(io.sip, &mut response.content);
            }
            if matches!(method, Method::Invite | Method::Update) && end.is_confirmed() {
                let terms = Terms::granted(io.settings, request);
                terms.grant(&mut response.content);
                end.timer.start(io.sip.now(), terms);
                end.adapt(&mut response.content);
                end.describe(response.content.sdp());
            }
        }
        match at.filter(|_| request.recipient_tag().is_empty()) {
            Some(at) if response.status < 300 => {
                let mut response: Response<'_> = response;
                response.content.copy(request, Name::RecordRoute);
                return io.sip.respond_as(taken.id, &self.tag(self.ends[at].tag), &response);
            }
            Some(_) => self.close_apart(taken),
            None => {}
        }
        io.sip.respond(taken.id, &response);
    }

    /// Answers a taken re-INVITE or UPDATE with the session as it stands, so that nobody else hears
    /// of it. One that changes the session is relayed, if there is anybody to relay it to.
    pub fn respond_unchanged(&mut self, io: &mut Io<'_>, taken: &Taken) {
        let Some(at) = self.place(taken.end) else { return self.relay_taken(io, taken) };
        let (offer, peer) = (taken.request.sdp(), self.open_peer(at));
        let changes = |peer: usize| {
            let before = self.ends[peer].sdp.as_ref().map(|before| before.bytes());
            offer.is_some_and(|offer| before.is_none_or(|before| sdp::differs(&before, offer)))
        };
        if peer.is_some_and(|peer| changes(peer) || self.is_negotiating(peer)) {
            return self.relay_taken(io, taken);
        }
        let wanted = offer.is_some() || taken.request.method() == Method::Invite;
        let response = match self.ends[at].sdp.as_ref().filter(|_| wanted) {
            _ if self.is_negotiating(at) => Response::new(491),
            Some(ours) => Response::new(200).with_body("application/sdp", ours.bytes()),
            None => Response::new(200),
        };
        self.respond(io, taken, response);
    }

    /// Lets a taken request go on as if it had not been taken.
    pub fn relay_taken(&mut self, io: &mut Io<'_>, taken: &Taken) {
        let content = Content::relayed(&taken.request);
        let relayed = match self.place(taken.end) {
            Some(at) => self.cross(io, at, taken.id, &taken.request, content),
            None => Err(Response::new(481)),
        };
        if let Err(refusal) = relayed {
            self.respond(io, taken, refusal);
        }
    }

    /// Whether an INVITE or an offer is under way on this end.
    pub(super) fn is_negotiating(&self, at: usize) -> bool {
        let end = &self.ends[at];
        let mut here = self.exchanges.iter().filter(|exchange| {
            exchange.to == end.id || exchange.origin.is_some_and(|origin| origin.end == end.id)
        });
        end.owed_ack.is_some() || here.any(|it| it.negotiating || it.method == Method::Invite)
    }

    /// The leg of the party that this one's is connected to.
    pub fn across(&self, leg: LegId) -> Option<LegId> {
        Some(self.ends[self.open_peer(self.confirmed_end(leg)?)?].leg)
    }

    /// The same, unless that is a conference.
    pub fn other_party(&self, leg: LegId) -> Option<LegId> {
        self.across(leg)
            .filter(|_| !self.confirmed_end(leg).is_some_and(|at| self.ends[at].contact.is_focus()))
    }

    /// The session description that the party on this leg last got.
    pub fn description(&self, leg: LegId) -> Option<Vec<u8>> {
        Some(self.ends[self.confirmed_end(leg)?].sdp.as_ref()?.bytes())
    }

    /// The listener that the party on this leg sends to.
    pub fn listener(&self, leg: LegId) -> u8 {
        self.confirmed_end(leg).map_or(0, |at| self.ends[at].contact.listener())
    }

    /// Whether the party on this leg has answered, or been answered, and is still there.
    pub fn is_established(&self, leg: LegId) -> bool {
        self.confirmed_end(leg).is_some()
    }
}
