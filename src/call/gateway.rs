//! The gateway model (RFC 3960 3): the caller has one early dialog, with us, and the callees' own
//! stay hidden behind it. On the answer it becomes the call, and a new offer moves its media.

use super::acknowledge::{Prack, RAck};
use super::end::EndId;
use super::{Call, Crossing, Early, Event, Io, Taken, stand_in};
use crate::sip::{Content, Headers, Message, Method, Name, Response, ServerId, sdp};

#[derive(Debug)]
pub(super) struct Gateway {
    /// The dialog with the caller.
    front: EndId,
    /// The latest description from each hidden dialog.
    described: Vec<(EndId, Vec<u8>)>,
}

/// Leaves out what belongs to the offer and answer with the callee.
fn strip(content: &mut Content<'_>) {
    content.remove_token(Name::Require, "100rel");
    content.remove_token(Name::Require, "precondition");
    *content = std::mem::take(content).with_body("", &[][..]);
    content.retain(|name, _| {
        !matches!(name, Name::ContentType | Name::ContentDisposition | Name::PEarlyMedia)
    });
}

impl Call {
    /// Hides the legs that are dialled while this dialog lasts. The caller must have their resources
    /// by now, since the callees are told so.
    pub fn hide_behind(&mut self, Early(front): Early) {
        let gateway = Gateway { front, described: Vec::new() };
        if let Some(setup) = &mut self.setup {
            setup.gateway = Some(Box::new(gateway));
        }
    }

    fn gateway(&mut self) -> Option<&mut Gateway> {
        self.setup.as_mut()?.gateway.as_deref_mut()
    }

    /// The dialog with the caller, unless it is over.
    pub(super) fn front(&self) -> Option<usize> {
        let front = self.setup.as_ref()?.gateway.as_ref()?.front;
        self.place(front).filter(|at| self.ends[*at].is_early())
    }

    /// The same, or else one without media in its place.
    fn front_or_new(&mut self) -> Option<usize> {
        self.front().or_else(|| {
            let at = self.add_caller_end()?;
            self.ends[at].local = true;
            self.gateway()?.front = self.ends[at].id;
            Some(at)
        })
    }

    pub(super) fn is_hidden(&self, at: usize) -> bool {
        let end = &self.ends[at];
        end.is_early() && self.setup.as_ref().is_some_and(|setup| setup.hides(end.leg))
    }

    /// A 200 may repeat a description that an UPDATE has since replaced (RFC 6337 3.1).
    fn note_hidden(&mut self, at: usize, message: &Message) {
        let id = self.ends[at].id;
        let (Some(new), Some(gateway)) = (message.sdp(), self.gateway()) else { return };
        match gateway.described.iter_mut().find(|(end, _)| *end == id) {
            Some((_, old)) if sdp::version(old) > sdp::version(new) => {}
            Some((_, old)) => *old = new.to_vec(),
            None => gateway.described.push((id, new.to_vec())),
        }
    }

    /// Acknowledges a provisional response, and tells the caller what there is to tell of it.
    pub(super) fn hidden_progress(&mut self, io: &mut Io<'_>, at: usize, response: &Message) {
        let end = &mut self.ends[at];
        if !end.is_early() || !end.is_next(response) {
            return;
        }
        end.reroute(response);
        end.learn(response);
        let (leg, status) = (end.leg, response.status());
        RAck::of(response).into_iter().for_each(|theirs| self.send_own_prack(io, at, theirs));
        self.note_hidden(at, response);
        if status == 199 {
            self.close(io, at);
        } else if status != 183
            && let Some(front) = self.front_or_new().filter(|at| !self.ends[*at].is_behind())
        {
            let mut relayed = Response::relayed(response);
            strip(&mut relayed.content);
            let crossing = Crossing::to_caller(Some(leg), Method::Invite, status);
            io.screen.screen(crossing, &mut relayed.content);
            let reliable = self.waiting().is_some_and(|(setup, _)| setup.caller_needs_100rel());
            self.respond_to_caller(io, front, relayed, reliable.then_some(Prack::Ours));
        }
        io.events.push_back(Event::Progress { leg, status });
    }

    /// Answers a callee's UPDATE or INFO on the caller's behalf.
    pub(super) fn answer_hidden(
        &mut self,
        io: &mut Io<'_>,
        at: usize,
        id: ServerId,
        request: &std::sync::Arc<Message>,
    ) {
        let (end, mut response) = (&mut self.ends[at], Response::new(200));
        let taken = Taken { by: end.leg, request: request.clone(), end: end.id, id };
        let offer = request.sdp().filter(|_| request.method() == Method::Update);
        if let Some((offer, ours)) = offer.zip(end.sdp.as_ref().map(|ours| ours.bytes())) {
            let answer = stand_in::answer(&ours, offer);
            let answer = sdp::succeeding(&ours, &answer).unwrap_or(answer);
            end.describe(Some(&answer));
            response = response.with_body("application/sdp", answer);
            self.note_hidden(at, request);
        }
        self.respond(io, &taken, response);
    }

    /// Fits a hidden callee's 2xx into the caller's dialog, and has the callee's media offered there
    /// as soon as the caller has acknowledged it.
    pub(super) fn unhide(
        &mut self,
        io: &mut Io<'_>,
        [caller, callee]: [usize; 2],
        answer: &Message,
        content: &mut Content<'_>,
    ) {
        self.note_hidden(callee, answer);
        let (id, leg) = (self.ends[callee].id, self.ends[callee].leg);
        let described = self.gateway().map(|it| std::mem::take(&mut it.described));
        let theirs = described.into_iter().flatten().find(|(end, _)| *end == id).map(|it| it.1);
        let is_reliable = self.waiting().is_some_and(|(setup, _)| setup.caller_pracks());
        // Each side's versions have gone their own way, so from here on we count both.
        self.ends[callee].own_origin = true;
        let front = &mut self.ends[caller];
        (front.local, front.own_origin) = (false, true);
        strip(content);
        let body = match &front.sdp {
            None => theirs,
            Some(ours) => {
                // An answer that was not sent reliably must be repeated (RFC 3261 13.2.1).
                let repeated = (!is_reliable).then(|| ours.bytes());
                let offer = theirs.as_deref().map(stand_in::without_preconditions);
                let mut offer =
                    Content::new().with_body("application/sdp", offer.unwrap_or_default());
                io.screen
                    .screen(Crossing::request(Some(leg), front.leg, Method::Invite), &mut offer);
                front.reoffer(io.sip.now(), offer);
                repeated
            }
        };
        if let Some(body) = body {
            *content = std::mem::take(content).with_body("application/sdp", body);
        }
    }
}
