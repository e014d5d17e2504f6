//! A request outside a dialog that is no call. It keeps its Call-ID, tags and Contact, so a dialog
//! that it makes runs past this server.

use super::{Action, Context, order};
use crate::call::{Crossing, LegId, Screen};
use crate::sip::{Content, Ids, Lineage, Message, Name, Request, Response, Target};

type Passed = Result<Request, Response<'static>>;

impl Context<'_> {
    /// The request to send on, or its refusal.
    pub fn pass_on(&mut self, ids: &mut Ids, unavailable: bool) -> Passed {
        let action = order::on_arrival(self, unavailable);
        self.pass(ids, action)
    }

    /// The same, if there is something else to do about this response than to pass it back.
    pub fn pass_again(&mut self, ids: &mut Ids, response: &Message) -> Option<Passed> {
        (response.status() >= 300 && self.is_detour(LegId(1))).then_some(())?;
        order::on_detour_failure(self, response).map(|action| self.pass(ids, action))
    }

    fn pass(&mut self, ids: &mut Ids, action: Action) -> Passed {
        let request = self.state.setup().request.clone();
        if let Action::Reject(mut refusal) = action {
            self.screen(
                Crossing::to_caller(None, request.method(), refusal.status),
                &mut refusal.content,
            );
            return Err(refusal);
        }
        self.state.offered = Some(LegId(1));
        let mut content = Content::relayed(&request);
        content.copy(&request, Name::RecordRoute);
        let device = self.take_detour(LegId(1), &mut content);
        let call_id = device.is_some().then(|| ids.call_id(Lineage::of(request.call_id())));
        let crossing = Crossing {
            from: Some(LegId::INCOMING),
            to: LegId(1),
            method: request.method(),
            status: 0,
            initial: true,
        };
        self.screen(crossing, &mut content);
        let setup = self.state.setup();
        let target = Target {
            uri: device.as_deref().unwrap_or_else(|| setup.uri().as_str()),
            route: &setup.route,
            max_forwards: request.max_forwards().saturating_sub(1),
        };
        Ok(Request::initial(
            request.method_name(),
            &target,
            call_id.as_deref().unwrap_or(request.call_id()),
            request.sender_tag(),
            request.cseq(),
            &content,
        ))
    }

    /// The response to send back.
    pub fn pass_back<'r>(&mut self, response: &'r Message) -> Response<'r> {
        let mut relayed = Response::relayed(response);
        relayed.content.copy(response, Name::RecordRoute);
        self.screen(
            Crossing::to_caller(Some(LegId(1)), response.method(), relayed.status),
            &mut relayed.content,
        );
        relayed
    }
}
