//! A REFER outside the call's dialogs that names one of them in Target-Dialog (RFC 4538). The dialog
//! that it makes belongs to the call, but has a Call-ID that may lead to another shard. So our tag
//! in it names the shard.

use std::sync::Arc;

use super::contact::Contact;
use super::end::{End, Phase};
use super::{Call, Io, LegId};
use crate::sip::syntax::Params;
use crate::sip::{Dialog, Flow, Headers, Message, Name, ServerId};

/// The serial number in such a tag on shard 0. No call counts this far.
const FIRST_SERIAL: u16 = 0xc000;

impl Call {
    /// The leg whose established dialog a request names in Target-Dialog.
    pub fn targeted_leg(&self, request: &Message) -> Option<LegId> {
        let (call_id, tags) = Params::after(request.header(Name::TargetDialog)?);
        let at = self.find_end(call_id, tags.get("local-tag")?, tags.get("remote-tag")?)?;
        self.ends[at].is_confirmed().then_some(self.ends[at].leg)
    }

    /// Has such a request come as an [`Event::Taken`](super::Event::Taken) by the party on that
    /// leg. If it is accepted, its dialog keeps the call until [`Call::close_apart`].
    pub fn take_apart(
        &mut self,
        io: &mut Io<'_>,
        (leg, shard): (LegId, usize),
        id: ServerId,
        flow: Flow,
        request: &Arc<Message>,
    ) {
        let tag = FIRST_SERIAL.saturating_add(shard as u16);
        let dialog = Dialog::answering(request, &self.tag(tag));
        let mut end = End::new(leg, tag, Contact::answering(flow, request), dialog);
        end.phase = Phase::Apart;
        let at = self.add_end(end);
        self.take(io, at, id, request);
    }

    /// Ends the dialog that a taken request has made. One that it came in stays.
    pub fn close_apart(&mut self, taken: &super::Taken) {
        if let Some(at) = self.place(taken.end).filter(|at| self.ends[*at].is_apart()) {
            self.ends[at].phase = Phase::Closed;
        }
    }

    /// The shard that a tag of ours names, if it is of such a dialog.
    pub fn shard_of(tag: &str) -> Option<usize> {
        Self::owner_of(tag).filter(|_| tag.len() == 21)?;
        tag[16..].parse::<u16>().ok()?.checked_sub(FIRST_SERIAL).map(usize::from)
    }
}
