//! Requests inside a dialog and their responses, relayed between two connected ends.
//!
//! Whether an offer is outstanding is read from the exchanges in flight, so INVITE and UPDATE
//! share that state (RFC 3311 5.2, RFC 5407 3.3).

use std::sync::Arc;
use std::time::Duration;

use super::acknowledge::{Prack, RAck};
use super::description::Description;
use super::end::EndId;
use super::session_timer::{self, Terms};
use super::{Call, Cause, Crossing, Event, Io, Sent};
use crate::sip::syntax::{self, Params};
use crate::sip::{
    ClientId, Content, Headers, Ids, Message, Method, Name, Request, Response, ServerId,
};

const MAX_EXCHANGES: usize = 32;
const MAX_REFERRALS: usize = 8;

/// A request that we sent in a dialog and that has no final response yet.
#[derive(Debug)]
pub(super) struct Exchange {
    pub client: ClientId,
    pub to: EndId,
    pub method: Method,
    /// The request that it relays, while that still needs an answer.
    pub origin: Option<Origin>,
    /// The description in it, until that takes effect.
    pub sdp: Option<Arc<[u8]>>,
    /// Whether an offer or its answer is outstanding.
    pub negotiating: bool,
    /// Whether its final response is an [`Event::Responded`].
    pub reported: bool,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Origin {
    pub server: ServerId,
    pub end: EndId,
    cseq: u32,
    /// What a 2xx grants, if the request refreshes the session.
    terms: Option<Terms>,
}

/// A REFER's CSeq on both ends. Its subscription goes by that number (RFC 3515 2.4.6).
#[derive(Debug)]
pub(super) struct Referral([(EndId, u32); 2]);

impl Exchange {
    pub fn answers(&self, id: ServerId) -> bool {
        self.origin.is_some_and(|origin| origin.server == id)
    }
}

fn refreshes_session(method: Method) -> bool {
    matches!(method, Method::Invite | Method::Update)
}

pub(super) fn refreshes_target(method: Method) -> bool {
    refreshes_session(method)
        || matches!(method, Method::Subscribe | Method::Notify | Method::Refer)
}

/// How long to wait after a 491. Whoever chose the Call-ID waits long (RFC 3261 14.1).
pub fn glare_pause(ids: &mut Ids, is_long: bool) -> Duration {
    let (least, spread) = if is_long { (2100, 1900) } else { (0, 2000) };
    Duration::from_millis(least + ids.random() % spread)
}

fn retry_later(io: &mut Io<'_>) -> Response<'static> {
    Response::new(500).with(Name::RetryAfter, (io.sip.ids.random() % 10 + 1).to_string())
}

impl Call {
    /// Handles a request that has one of this call's tags.
    pub(super) fn request(&mut self, io: &mut Io<'_>, id: ServerId, request: &Arc<Message>) {
        if let Err(refusal) = self.take_request(io, id, request) {
            io.sip.respond(id, &refusal);
        }
    }

    fn take_request(
        &mut self,
        io: &mut Io<'_>,
        id: ServerId,
        request: &Arc<Message>,
    ) -> Result<(), Response<'static>> {
        let Some(at) = self.end_of(request) else {
            // A callee's request may overtake the response that makes its early dialog.
            let early = self.setup.as_ref().and_then(|setup| setup.dialling(request.local_tag()));
            return Err(if early.is_some() { retry_later(io) } else { Response::new(481) });
        };
        // A lost PRACK is often repeated after a later request, and is safe to take late.
        if !self.ends[at].dialog.accept(request) && request.method() != Method::Prack {
            return Err(Response::explained(500, "CSeq Out Of Order"));
        }
        let mut content = Content::relayed(request);
        match request.method() {
            Method::Bye => {
                self.bye(io, at, id, request);
                return Ok(());
            }
            Method::Prack => match self.take_prack(io, at, id, request) {
                Some(theirs) => theirs.add_to(&mut content),
                None => return Ok(()),
            },
            _ if self.ends[at].is_live() && io.screen.takes(self.ends[at].leg, request) => {
                self.take(io, at, id, request);
                return Ok(());
            }
            Method::Update | Method::Info if self.is_hidden(at) => {
                self.answer_hidden(io, at, id, request);
                return Ok(());
            }
            Method::Update | Method::Info if self.ends[at].local && self.ends[at].is_early() => {
                self.hand_up(io, at, id, request);
                return Ok(());
            }
            Method::Info if self.recalled_end() == Some(at) => {
                self.hand_up(io, at, id, request);
                return Ok(());
            }
            _ => {}
        }
        self.cross(io, at, id, request, content)
    }

    /// Relays a request to the end that its own is connected to.
    pub(super) fn cross(
        &mut self,
        io: &mut Io<'_>,
        at: usize,
        id: ServerId,
        request: &Arc<Message>,
        content: Content<'_>,
    ) -> Result<(), Response<'static>> {
        if self.ends[at].is_confirmed() && self.ends[at].local {
            self.hand_up(io, at, id, request);
            return Ok(());
        } else if self.ends[at].is_confirmed() && self.ends[at].peer.is_none() {
            return Err(retry_later(io));
        }
        let peer = self.open_peer(at).ok_or_else(|| Response::new(481))?;
        self.admit(io, at, peer, request)?;
        self.relay(io, [at, peer], id, request, content);
        Ok(())
    }

    pub(super) fn open_peer(&self, at: usize) -> Option<usize> {
        self.peer(at).filter(|peer| self.ends[at].is_open() && self.ends[*peer].is_open())
    }

    pub(super) fn is_congested(&self) -> bool {
        self.exchanges.len() >= MAX_EXCHANGES
    }

    fn admit(
        &mut self,
        io: &mut Io<'_>,
        at: usize,
        peer: usize,
        request: &Message,
    ) -> Result<(), Response<'static>> {
        let method = request.method();
        if request.max_forwards() == 0 {
            return Err(Response::new(483));
        } else if self.is_congested() {
            return Err(retry_later(io));
        } else if !refreshes_session(method) {
            return io.screen.admit(self.ends[at].leg, request, None);
        }
        let (invite, offer) = (method == Method::Invite, request.sdp());
        let (end, across) = (&self.ends[at], &self.ends[peer]);
        let clashes =
            |other: &&Exchange| other.negotiating || invite && other.method == Method::Invite;
        let mut pending =
            self.exchanges.iter().filter(|other| other.to == end.id || other.to == across.id);
        let answer_due = [end, across]
            .iter()
            .any(|end| end.owed_ack.as_ref().is_some_and(|owed| owed.offer.is_some()));
        match pending.find(clashes) {
            _ if !invite && offer.is_none() => {}
            Some(other) if other.origin.is_some_and(|origin| origin.end == end.id) => {
                return Err(retry_later(io));
            }
            Some(_) => return Err(Response::new(491)),
            None if invite && end.is_early() => return Err(retry_later(io)),
            // RFC 5407 3.1.5: the ACK that carries the answer is still on its way.
            None if answer_due || invite && end.owed_ack.is_some() => {
                return Err(Response::new(491));
            }
            None => {}
        }
        if end.is_confirmed() {
            session_timer::too_short(io.settings, request).map_or(Ok(()), Err)?;
        }
        let before = across.sdp.as_ref().filter(|_| end.is_confirmed()).map(Description::bytes);
        io.screen.admit(end.leg, request, before.as_deref())?;
        if invite {
            self.take_ack(io, at, None); // RFC 5407 3.1.4: it has overtaken its ACK.
        }
        Ok(())
    }

    fn relay(
        &mut self,
        io: &mut Io<'_>,
        [at, peer]: [usize; 2],
        id: ServerId,
        request: &Message,
        mut content: Content<'_>,
    ) {
        let (method, confirmed) = (request.method(), self.ends[at].is_confirmed());
        io.sip.adopt(id, self.id);
        self.translate_referral(at, &mut content);
        io.screen.screen(
            Crossing::request(Some(self.ends[at].leg), self.ends[peer].leg, method),
            &mut content,
        );
        let end = &mut self.ends[at];
        if refreshes_target(method) {
            end.dialog.retarget(request);
        }
        let renamed = refreshes_session(method) && end.dialog.rename_remote(request);
        let terms =
            (confirmed && refreshes_session(method)).then(|| Terms::granted(io.settings, request));
        let origin = Origin { server: id, end: end.id, cseq: request.cseq(), terms };

        let tag = self.tag(self.ends[peer].tag);
        let across = &mut self.ends[peer];
        if renamed && across.allows_from_change {
            across.dialog.rename_local(&content, &tag);
        }
        if refreshes_target(method) || content.has(Name::Contact) {
            across.contact.write(io.sip, &mut content);
        }
        across.adapt(&mut content);
        if terms.is_some() {
            across.timer.terms.ask(&mut content);
        }
        let onward =
            across.dialog.request(request.method_name(), request.max_forwards() - 1, &content);
        if method == Method::Refer {
            let referrals = &mut self.rare.get_or_insert_default().referrals;
            referrals.truncate(MAX_REFERRALS - 1);
            referrals.insert(
                0,
                Referral([(origin.end, origin.cseq), (across.id, across.dialog.cseq())]),
            );
        }
        let sdp = content
            .sdp()
            .filter(|_| refreshes_session(method) || method == Method::Prack)
            .map(Arc::from);
        let negotiating = method == Method::Invite || method == Method::Update && sdp.is_some();
        let client = io.sip.send(self.id, onward);
        self.exchanges.push(Exchange {
            client,
            to: across.id,
            method,
            origin: Some(origin),
            sdp,
            negotiating,
            reported: false,
        });
    }

    fn translate_referral(&self, at: usize, content: &mut Content<'_>) {
        let Some((package, params)) = content.header(Name::Event).map(Params::after) else {
            return;
        };
        let named =
            params.get("id").and_then(syntax::number).map(|number| (self.ends[at].id, number));
        // The referrer subscribes, and the other party notifies.
        let from_referrer = !content.has(Name::SubscriptionState);
        let pairs =
            self.rare.iter().flat_map(|rare| &rare.referrals).map(|&Referral([one, other])| {
                if from_referrer { (one, other) } else { (other, one) }
            });
        if let Some((_, (_, number))) =
            pairs.into_iter().find(|(here, _)| package == "refer" && Some(*here) == named)
        {
            let mut event = format!("refer;id={number}");
            params.write_without(&["id"], &mut event);
            content.set(Name::Event, event);
        }
    }

    /// A request of our own in a dialog.
    pub(super) fn own_request(
        &mut self,
        io: &mut Io<'_>,
        at: usize,
        method: Method,
        mut content: Content<'_>,
    ) -> Request {
        let end = &mut self.ends[at];
        io.screen.screen(Crossing::request(None, end.leg, method), &mut content);
        end.dialog.request(method.as_str(), 70, &content)
    }

    /// Sends a request whose response goes no further.
    pub(super) fn send_own(
        &mut self,
        io: &mut Io<'_>,
        at: usize,
        method: Method,
        request: Request,
    ) {
        let (client, to) = (io.sip.send(self.id, request), self.ends[at].id);
        self.exchanges.push(Exchange {
            client,
            to,
            method,
            origin: None,
            sdp: None,
            negotiating: method == Method::Invite,
            reported: false,
        });
    }

    pub(super) fn exchange_response(
        &mut self,
        io: &mut Io<'_>,
        index: usize,
        response: &Message,
        request: Option<&[u8]>,
    ) {
        let Some(at) = self.place(self.exchanges[index].to) else { return };
        let status = response.status();
        if status < 200 {
            return self.exchange_progress(io, index, at, response);
        }
        let end = &mut self.ends[at];
        if let Some(sent) =
            end.is_confirmed().then(|| end.timer.terms.raise(response, request)).flatten()
        {
            let mut content = Content::relayed(&sent);
            end.timer.terms.ask(&mut content);
            let again = end.dialog.request(sent.method_name(), sent.max_forwards(), &content);
            self.exchanges[index].client = io.sip.send(self.id, again);
            return;
        }
        let mut exchange = self.exchanges.remove(index);
        let reconnects = exchange.origin.is_none() && self.is_reconnecting(&exchange, at);
        let end = &mut self.ends[at];
        let (method, confirmed) = (exchange.method, end.is_confirmed());
        if status < 300 {
            if refreshes_target(method) {
                end.dialog.retarget(response);
            }
            if confirmed && refreshes_session(method) {
                end.timer.start(io.sip.now(), end.timer.terms.agreed(response));
            }
            if method == Method::Invite {
                end.owe_ack(
                    exchange.client,
                    response,
                    exchange.negotiating && exchange.sdp.is_none() && exchange.origin.is_some(),
                );
            }
            match reconnects {
                true => end.describe(exchange.sdp.as_deref()),
                false => self.take_effect(io, at, exchange.sdp.take()),
            }
        }
        match exchange.origin {
            Some(origin) => self.relay_response(io, at, origin, response),
            None => {
                if method == Method::Invite {
                    self.ends[at].pay_ack(io.sip, Content::new());
                }
                if exchange.reported {
                    let sent = Sent { end: exchange.to, cseq: response.cseq() };
                    let response = Box::new(response.clone());
                    io.events.push_back(Event::Responded { sent, response });
                } else if reconnects && confirmed {
                    self.reconnection_answered(io, at, response);
                } else if confirmed && refreshes_session(method) {
                    self.refresh_answered(io, at, response);
                }
            }
        }
        // These say that the dialog is gone (RFC 5057 5.1).
        if confirmed
            && matches!(status, 408 | 481)
            && (refreshes_session(method) || method == Method::Info)
        {
            self.hang_up(io, Cause::PeerLost);
        }
    }

    fn exchange_progress(&mut self, io: &mut Io<'_>, index: usize, at: usize, response: &Message) {
        let Some(origin) =
            self.exchanges[index].origin.filter(|_| response.method() == Method::Invite)
        else {
            return;
        };
        if self.place(origin.end).is_none_or(|back| self.ends[back].is_behind())
            || !self.ends[at].is_next(response)
        {
            return;
        }
        if response.rseq().is_some() && response.sdp().is_some() {
            self.exchanges[index].negotiating = false;
            let sent = self.exchanges[index].sdp.take();
            self.take_effect(io, at, sent);
        }
        self.relay_response(io, at, origin, response);
    }

    /// Notes that the description which we relayed to this end was accepted.
    fn take_effect(&mut self, io: &mut Io<'_>, at: usize, sdp: Option<Arc<[u8]>>) {
        let Some(after) = sdp else { return };
        let before = self.ends[at].sdp.replace(Description::new(&after));
        if let (Some(before), Some(peer), true) =
            (before, self.peer(at), self.ends[at].is_confirmed())
        {
            let (by, before) = (self.ends[peer].leg, before.bytes().into());
            io.events.push_back(Event::Renegotiated { by, before, after });
        }
    }

    fn relay_response(&mut self, io: &mut Io<'_>, at: usize, origin: Origin, response: &Message) {
        let Some(back) = self.place(origin.end) else { return };
        let (method, mut relayed) = (response.method(), Response::relayed(response));
        let (from, end) = (Some(self.ends[at].leg), &mut self.ends[back]);
        let status = relayed.status;
        io.screen.screen(
            Crossing { from, to: end.leg, method, status, initial: false },
            &mut relayed.content,
        );
        if status < 300 && refreshes_target(method) {
            end.contact.write(io.sip, &mut relayed.content);
        } else {
            relayed.content.remove(Name::Contact);
        }
        end.adapt(&mut relayed.content);
        let reliable = RAck::of(response);
        if let Some(theirs) = reliable {
            end.make_reliable(
                io.sip,
                origin.server,
                origin.cseq,
                Prack::Relayed(theirs),
                &mut relayed.content,
            );
        }
        if (status / 100 == 2 || reliable.is_some())
            && (refreshes_session(method) || method == Method::Prack)
        {
            end.describe(relayed.content.sdp());
        }
        if let Some(terms) = origin.terms.filter(|_| status / 100 == 2) {
            terms.grant(&mut relayed.content);
            end.timer.start(io.sip.now(), terms);
        }
        if method == Method::Invite && status / 100 == 2 {
            end.await_ack(origin.server, origin.cseq, false);
        }
        let tag = self.tag(self.ends[back].tag);
        io.sip.respond_as(origin.server, &tag, &relayed);
    }
}
