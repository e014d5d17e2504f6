//! What a callee's response to the INVITE does: early dialogs, the answer, or the leg's failure.

use super::{Caller, Leg};

use crate::call::acknowledge::{Prack, RAck};
use crate::call::end::{End, Phase};
use crate::call::session_timer::Terms;
use crate::call::{Call, Cause, Crossing, Event, Io};
use crate::sip::{Content, Dialog, Headers, Message, Method, Name, Request, Response, Target};

/// Further forks are not shown to the caller until one of them answers.
const MAX_ENDS: usize = 64;

impl Call {
    pub(in crate::call) fn leg_response(
        &mut self,
        io: &mut Io<'_>,
        index: usize,
        response: Message,
        request: Option<&[u8]>,
    ) {
        let Some(setup) = &mut self.setup else { return };
        let status = response.status();
        if status < 200 {
            return self.progress(io, index, &response);
        }
        let mut leg = setup.legs.remove(index);
        if status < 300 {
            self.answer(io, &leg, &response);
        } else if leg.dropped {
            // The 487 that our CANCEL asked for, or a failure that crossed it.
        } else if let Some(invite) = leg.asked.raise(&response, request) {
            let route = invite.header(Name::Route).unwrap_or("");
            let target =
                Target { uri: invite.uri().as_str(), route, max_forwards: invite.max_forwards() };
            let mut content = Content::relayed(&invite);
            content.copy(&invite, Name::RecordRoute);
            leg.asked.ask(&mut content);
            let again = Request::initial(
                "INVITE",
                &target,
                invite.call_id(),
                invite.sender_tag(),
                invite.cseq() + 1,
                &content,
            );
            let id = leg.id;
            setup.legs.push(Leg { client: io.sip.send(self.id, again), ..leg });
            self.orphan_ends(io, id, status);
        } else {
            self.orphan_ends(io, leg.id, status);
            io.events.push_back(Event::Ended { leg: leg.id, status, cause: Cause::Callee });
            io.events.extend(
                (!leg.aside).then(|| Event::Failed { leg: leg.id, response: Box::new(response) }),
            );
        }
    }

    fn progress(&mut self, io: &mut Io<'_>, index: usize, response: &Message) {
        let Some(setup) = self.setup.as_deref().filter(|setup| setup.caller != Caller::Served)
        else {
            return;
        };
        let (leg, status) = (&setup.legs[index], response.status());
        if setup.caller == Caller::Recalled && !leg.dropped {
            // There is nobody to relay it to, but the services still learn from it.
            io.events.push_back(Event::Progress { leg: leg.id, status });
            return io.screen.screen(
                Crossing::to_caller(Some(leg.id), Method::Invite, status),
                &mut Content::relayed(response),
            );
        }
        let known = self.end_of(response);
        if leg.dropped
            || leg.aside
            || known.is_none() && (status == 199 || self.ends.len() >= MAX_ENDS)
        {
            return;
        }
        if leg.hidden {
            let new = known.ok_or_else(|| Box::new(callee_end(leg, response)));
            let callee = new.unwrap_or_else(|end| self.add_end(*end));
            return self.hidden_progress(io, callee, response);
        }
        let caller_pracks = setup.caller_pracks();
        let (id, new_end) = (leg.id, known.is_none().then(|| callee_end(leg, response)));
        let Some(callee) = known.or_else(|| self.add_pair(new_end?)) else { return };
        let Some(caller) = self.peer(callee).filter(|_| self.ends[callee].is_early()) else {
            return;
        };
        if self.ends[caller].is_behind() || !self.ends[callee].is_next(response) {
            return;
        }
        if known.is_some() {
            self.ends[callee].reroute(response);
        }
        self.ends[callee].learn(response);
        let mut relayed = Response::relayed(response);
        // The caller forgets a dialog on 199, so it may not be there to PRACK one.
        let theirs = RAck::of(response);
        let passed_on = theirs.filter(|_| caller_pracks && status != 199);
        if let Some(theirs) = theirs.filter(|_| passed_on.is_none()) {
            relayed.content.remove_token(Name::Require, "100rel");
            self.send_own_prack(io, callee, theirs);
        }
        io.screen
            .screen(Crossing::to_caller(Some(id), Method::Invite, status), &mut relayed.content);
        if status != 199
            || self.waiting().is_some_and(|(setup, _)| setup.invite.lists(Name::Supported, "199"))
        {
            self.respond_to_caller(io, caller, relayed, passed_on.map(Prack::Relayed));
        }
        if status == 199 {
            self.close(io, caller);
            self.close(io, callee);
        }
        io.events.push_back(Event::Progress { leg: id, status });
    }

    fn answer(&mut self, io: &mut Io<'_>, leg: &Leg, response: &Message) {
        let known = self.end_of(response);
        let wanted = !leg.dropped && known.is_none_or(|at| self.ends[at].is_early());
        let callee = match known {
            Some(at) => {
                self.ends[at].reroute(response);
                at
            }
            None => self.add_end(callee_end(leg, response)),
        };
        let end = &mut self.ends[callee];
        end.owe_ack(leg.client, response, end.sdp.is_none());
        end.phase = Phase::Confirmed;
        if wanted && leg.aside {
            return io
                .events
                .push_back(Event::Joined { leg: leg.id, response: Box::new(response.clone()) });
        } else if let Some(caller) = self.recalled_end().filter(|_| wanted) {
            return self.answer_recalled(io, [caller, callee], leg, response);
        }
        let caller = if leg.hidden { self.front() } else { self.peer(callee) };
        let caller = wanted.then(|| caller.or_else(|| self.add_caller_end())).flatten();
        let (Some(caller), Some((setup, _))) = (caller, self.waiting()) else {
            // Our CANCEL, or the caller's BYE of this early dialog, crossed the answer.
            self.send_bye(io, callee, None, Content::new());
            if !leg.dropped {
                io.events.push_back(Event::Ended {
                    leg: leg.id,
                    status: 487,
                    cause: Cause::Caller,
                });
                self.fail(io, None, Response::new(487), Cause::Caller, "");
            }
            return;
        };
        let (now, granted) = (io.sip.now(), Terms::granted(io.settings, &setup.invite));
        self.connect(caller, callee);
        self.ends[callee].learn(response);
        self.ends[callee].timer.start(now, leg.asked.agreed(response));
        self.ends[caller].timer.start(now, granted);
        self.ends[caller].phase = Phase::Confirmed;

        let mut relayed = Response::relayed(response);
        if leg.hidden {
            self.unhide(io, [caller, callee], response, &mut relayed.content);
        }
        io.screen.screen(
            Crossing::to_caller(Some(leg.id), Method::Invite, response.status()),
            &mut relayed.content,
        );
        granted.grant(&mut relayed.content);
        self.respond_to_caller(io, caller, relayed, None);
        self.answered(io, leg.id);
    }

    /// Joins a caller whom we called back to the leg that has answered, by a new offer.
    fn answer_recalled(
        &mut self,
        io: &mut Io<'_>,
        [caller, callee]: [usize; 2],
        leg: &Leg,
        response: &Message,
    ) {
        self.connect(caller, callee);
        self.setup.iter_mut().for_each(|setup| setup.caller = Caller::Served);
        self.ends[caller].timer.terms = leg.asked;
        let end = &mut self.ends[callee];
        end.learn(response);
        end.timer.start(io.sip.now(), leg.asked.agreed(response));
        end.pay_ack(io.sip, Content::new());
        io.screen.screen(
            Crossing::to_caller(Some(leg.id), Method::Invite, response.status()),
            &mut Content::relayed(response),
        );
        self.pass_on_change(io, callee, response);
        self.answered(io, leg.id);
    }
}

fn callee_end(leg: &Leg, response: &Message) -> End {
    let mut end = End::new(leg.id, leg.tag, leg.contact.clone(), Dialog::answered_by(response));
    if end.contact.is_routed() {
        end.reroute(response);
    }
    end.sdp.clone_from(&leg.offer);
    end.timer.terms = leg.asked;
    end
}
