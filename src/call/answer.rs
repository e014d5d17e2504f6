//! A call that this server answers itself, and so has no other leg.

use super::end::Phase;
use super::{Call, Cause, Crossing, Io, LegId};
use crate::sip::{Content, Method, Response};

impl Call {
    /// Gives the caller a 2xx of our own. Their ACK comes as [`Event::Acknowledged`], and their
    /// requests as [`Event::Local`]. No session timer runs, so whoever answers must end the call.
    pub fn answer_here(&mut self, io: &mut Io<'_>, mut response: Response<'_>) {
        let Some(at) = self.add_caller_end() else { return };
        (self.ends[at].local, self.ends[at].phase) = (true, Phase::Confirmed);
        io.screen.screen(
            Crossing::to_caller(None, Method::Invite, response.status),
            &mut response.content,
        );
        self.respond_to_caller(io, at, response, None);
        self.answered(io, LegId::INCOMING);
    }

    fn answered_here(&self) -> Option<usize> {
        self.ends.iter().position(|end| end.local && end.is_confirmed())
    }

    /// Sends such a caller a request.
    pub fn send_here(&mut self, io: &mut Io<'_>, method: Method, content: Content<'_>) {
        if let Some(at) = self.answered_here() {
            let request = self.own_request(io, at, method, content);
            self.send_own(io, at, method, request);
        }
    }

    /// Ends such a call with a BYE that has this content.
    pub fn end_here(&mut self, io: &mut Io<'_>, content: Content<'_>) {
        if let Some(at) = self.answered_here() {
            self.end_call(io, Cause::Server);
            self.send_bye(io, at, None, content);
        }
    }
}
