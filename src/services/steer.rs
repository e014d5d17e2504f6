//! Tells the services what happens to a call, and carries out what they decide.

use std::collections::VecDeque;

use super::completion::{Notice, Reply};
use super::{Action, Context, SessionCase, diversion, flexible_alerting, order};
use crate::call::{self, Call, Event, Io, LegId};
use crate::media::{Occasion, Prompt};
use crate::sip::{Content, Message, Method, Response, Stack, Target};

/// A call together with its services.
pub struct Steering<'a> {
    pub call: &'a mut Call,
    pub cx: Context<'a>,
    pub sip: &'a mut Stack,
    pub settings: &'a call::Settings,
    pub events: &'a mut VecDeque<Event>,
}

impl Steering<'_> {
    /// Does something to the call, with the services screening what that sends.
    pub fn with_call<T>(&mut self, act: impl FnOnce(&mut Call, &mut Io<'_>) -> T) -> T {
        act(
            self.call,
            &mut Io {
                sip: self.sip,
                settings: self.settings,
                events: self.events,
                screen: &mut self.cx,
            },
        )
    }

    /// Starts the services, once the served user's profile is known or `unavailable`.
    pub fn begin(&mut self, unavailable: bool) {
        if self.call.is_recalled() {
            self.greet_recalled();
        }
        if self.call.is_unanswered() {
            let action = order::on_arrival(&mut self.cx, unavailable);
            self.act(action);
        }
    }

    pub fn expire(&mut self) {
        self.with_call(Call::expire);
        self.expire_charge();
        self.expire_transfer();
        self.expire_identification();
        self.expire_conference();
        if self.expire_code() {
            return;
        }
        let now = self.cx.around.now;
        let setup = self.cx.state.setup.as_ref();
        if setup
            .and_then(|setup| setup.announcement.as_ref())
            .is_some_and(|announcement| announcement.deadline <= now)
        {
            self.finish();
        } else if self.call.is_unanswered() && self.cx.state.deadline() <= now {
            let action = order::on_timer(&mut self.cx);
            if matches!(action, Action::Reject(_)) {
                self.stop_alerting(408);
            }
            self.act(action);
        }
    }

    pub fn hear_reply(&mut self, reply: Reply) {
        if self.call.is_unanswered() {
            let action = order::on_reply(&mut self.cx, reply);
            self.act(action);
        } else if let (Reply::Queued { id, .. }, true) = (reply, self.cx.state.answered) {
            // The callee answered while CCNR was being requested.
            self.cx.around.notes.notices.push(Notice::Revoke(id));
        }
    }

    pub fn hear(&mut self, event: &Event) {
        let terminating = self.cx.state.case == SessionCase::Terminating;
        let waits = self.call.is_unanswered();
        self.hear_hold_server(event);
        self.hear_charge(event);
        match *event {
            _ if self.hear_conference(event) => {}
            _ if self.hear_transfer(event) || self.hear_identification(event) => {}
            _ if self.hear_code(event) || self.hear_announcement(event) => {}
            Event::Progress { leg, status } if waits && terminating => {
                match self.cx.state.serves(leg) || self.cx.is_member_leg(leg) {
                    true => {
                        let action = order::on_progress(&mut self.cx, leg, status);
                        self.act(action);
                    }
                    false if status == 180 && !self.cx.is_detour(leg) => self.stop_alerting(408),
                    false => {}
                }
            }
            Event::Progress { status: 180 | 182 | 183, .. } if waits => self.cx.ring_recalled(),
            Event::Answered { leg } => {
                self.cx.note_answer(leg);
                flexible_alerting::on_answer(&mut self.cx, leg);
            }
            Event::Failed { leg, ref response } if waits => self.leg_failed(leg, response),
            Event::Renegotiated { by, ref before, ref after } if self.cx.state.serves(by) => {
                order::on_renegotiated(&mut self.cx, before, after)
            }
            Event::Ended { leg, .. } if self.cx.state.serves(leg) => self.cx.disengage(),
            _ => {}
        }
    }

    /// Once all events have been heard: does what they have left to do, and lets go of what only
    /// the set-up needs.
    pub fn conclude(&mut self) {
        self.tend_hold_server();
        if !self.call.is_unanswered() && self.cx.state.setup.is_some() {
            self.silence();
            self.cx.close_stream();
            self.cx.state.setup.take_if(|setup| setup.code.is_none());
        }
    }

    /// Whether a leg that was not diverted is still ringing.
    pub(super) fn is_alerting(&self) -> bool {
        self.cx.alerted_legs().any(|leg| self.call.is_dialling(leg))
    }

    /// Cancels those legs, giving this status as the Reason.
    pub(super) fn stop_alerting(&mut self, status: u16) {
        let ringing = self.cx.alerted_legs().filter(|leg| self.call.is_dialling(*leg));
        for leg in ringing.collect::<Vec<_>>() {
            self.with_call(|call, io| call.drop_leg(io, leg, status));
        }
    }

    fn leg_failed(&mut self, leg: LegId, response: &Message) {
        if let Some(action) = self.member_failed(leg, response) {
            return self.act(action);
        }
        let action = match self.cx.state.diverted.as_ref().map(|diverted| diverted.leg) {
            None if self.cx.is_detour(leg) => order::on_detour_failure(&mut self.cx, response),
            None if self.cx.state.serves(leg) => order::on_failure(&mut self.cx, response),
            None if self.cx.state.case == SessionCase::Originating => {
                order::on_own_failure(&mut self.cx, leg, response)
            }
            None => None,
            // Of a retained user and the target, one may still answer.
            Some(target) if leg != target => {
                (self.call.is_dialling(target) || target == LegId::INCOMING).then_some(Action::Wait)
            }
            Some(_) if self.is_alerting() && diversion::continues_alerting(&self.cx) => {
                Some(Action::Wait)
            }
            Some(_) => diversion::hidden_failure(&self.cx, response),
        };
        match action {
            Some(action) => self.act(action),
            None => {
                self.with_call(|call, io| call.reject(io, Some(leg), Response::relayed(response)))
            }
        }
    }

    pub(super) fn act(&mut self, action: Action) {
        let request = self.cx.state.setup().request.clone();
        if matches!(action, Action::Resume | Action::Detour | Action::Divert(_))
            || matches!(action, Action::Offer) && !self.is_gateway()
        {
            self.silence();
        }
        match action {
            Action::Wait | Action::Resume => {}
            Action::StopRinging => self.stop_alerting(408),
            Action::Announce(prompt, then) => self.announce(prompt, Some(*then)),
            Action::Tone(tone, then) => self.open_tone(*tone, *then),
            Action::Proceed => self.play_if_ready(),
            Action::Say(prompts, then) => self.say(prompts, *then),
            Action::Answer(response, then) => {
                self.with_call(|call, io| call.answer_here(io, response));
                self.act(*then);
            }
            Action::Inform(content) => {
                self.with_call(|call, io| call.send_here(io, Method::Info, content))
            }
            Action::HangUp(content) => self.with_call(|call, io| call.end_here(io, content)),
            Action::AskIdentity => self.ask_identity(),
            Action::Confer(entrance) => self.knock(entrance),
            Action::Ask(prompt) => self.announce(prompt, None),
            Action::Reject(response) => self.with_call(|call, io| call.reject(io, None, response)),
            Action::Relay(leg, response) => {
                self.with_call(|call, io| call.reject(io, Some(leg), Response::relayed(&response)))
            }
            Action::Offer => {
                if self.cx.state.case != SessionCase::Diverted {
                    self.cx.engage();
                }
                self.cx.state.offered = Some(self.call.next_leg());
                let uri = self.cx.state.setup().uri.clone();
                self.dial(
                    uri.as_deref().unwrap_or_else(|| request.uri().as_str()),
                    Content::relayed(&request),
                );
            }
            Action::AlertGroup => self.alert_group(),
            Action::Detour => self.dial_detour(&request),
            Action::Divert(retarget) => {
                order::on_diverted(&mut self.cx);
                if !diversion::retains(&self.cx) {
                    self.stop_alerting(408);
                }
                self.cx.state.diverted = Some(Box::new(retarget.diverted));
                let mut dial = Action::DialTarget(Box::new(retarget.invite));
                if let Some(notification) = retarget.notification {
                    self.with_call(|call, io| call.notify(io, notification));
                    dial = self.cx.announced(Occasion::Diversion, Prompt::Forwarded, dial);
                }
                self.act(dial);
            }
            Action::DialTarget(invite) => {
                self.cx
                    .state
                    .diverted
                    .iter_mut()
                    .for_each(|diverted| diverted.leg = self.call.next_leg());
                let mut content = Content::relayed(&request);
                invite.edit(&mut content);
                self.dial(&invite.uri, content);
            }
        }
    }

    pub(super) fn dial(&mut self, uri: &str, content: Content<'_>) -> Option<LegId> {
        let setup = self.cx.state.setup();
        let (route, max_forwards) =
            (setup.route.clone(), setup.request.max_forwards().saturating_sub(1));
        self.with_call(|call, io| {
            call.dial(io, &Target { uri, route: &route, max_forwards }, content)
        })
    }
}
