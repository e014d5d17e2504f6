//! A call as it is saved, and how it goes on in another process.
//!
//! Its confirmed dialogs are saved. Transactions are not, and so nothing that waits for one is.

use std::time::Duration;

use super::end::End;
use super::{Call, Cause, Event, Io, LegId};
use crate::saved::{Reader, Saved, Writer};
use crate::sip::{Content, Message, Name, Owner};

pub(super) const REASON: &str = "SIP;cause=503;text=\"Server restarted\"";

/// We may have sent requests since the checkpoint: this many, and one more for each tenth of a
/// second of its age. So a second restart from the same checkpoint skips further than the first.
const UNSAVED_REQUESTS: u32 = 100;
const OLDEST: Duration = Duration::from_secs(31 * 24 * 3600);

impl Saved for Call {
    fn save(&self, out: &mut Writer<'_>) {
        let Self { id, lineage, ends, serial, limit, setup: _, exchanges: _, rare: _ } = self;
        (*id, *lineage).save(out);
        let confirmed = || ends.iter().filter(|end| end.is_confirmed());
        confirmed().count().save(out);
        confirmed().for_each(|end| end.save(out));
        (*serial, *limit).save(out);
    }

    fn load(from: &mut Reader<'_>) -> Option<Self> {
        let ((id, lineage), mut ends) = (from.take()?, from.take::<Vec<End>>()?);
        let unsaved = UNSAVED_REQUESTS + (from.age.min(OLDEST).as_millis() / 100) as u32;
        ends.iter_mut().for_each(|end| end.dialog.resume(unsaved));
        let (serial, limit) = from.take()?;
        let (setup, exchanges, rare) = Default::default();
        Some(Self { id, lineage, ends, serial, limit, setup, exchanges, rare })
    }
}

impl Call {
    pub fn lineage(&self) -> crate::sip::Lineage {
        self.lineage
    }

    /// Whether it has been answered, and somebody is still in it.
    pub fn is_in_progress(&self) -> bool {
        !self.is_unanswered() && self.ends.iter().any(End::is_confirmed)
    }

    /// Whether saving it loses nothing.
    pub fn is_at_rest(&self) -> bool {
        let rests = |end: &End| {
            end.is_confirmed() && end.unacknowledged.is_none() && end.owed_ack.is_none()
        };
        self.setup.is_none() && self.exchanges.is_empty() && self.ends.iter().all(rests)
    }

    /// Has a session refresh ask each party whether they are still there: after `delay`, and
    /// sooner if one was due anyway, but not within `least`.
    pub fn doubt(&mut self, io: &Io<'_>, least: Duration, delay: Duration) {
        let now = io.sip.now();
        self.ends.iter_mut().for_each(|end| end.timer.doubt(now + least, now + delay));
    }

    /// Ends the legs that are `over`, and then each that is connected to nobody, unless it is `spared`.
    pub fn end_loose_legs(&mut self, io: &mut Io<'_>, over: &[LegId], spared: &[Option<LegId>]) {
        for only_over in [true, false] {
            for at in 0..self.ends.len() {
                let leg = self.ends[at].leg;
                let is_loose = self.open_peer(at).is_none() && !spared.contains(&Some(leg));
                if self.ends[at].is_confirmed() && (over.contains(&leg) || is_loose && !only_over) {
                    self.send_bye(io, at, None, Content::new().with(Name::Reason, REASON));
                    io.events.push_back(Event::Ended { leg, status: 200, cause: Cause::Restart });
                }
            }
        }
    }

    /// Offers the party on this leg their description now, even if it is the one that they have.
    pub fn repeat_offer(&mut self, io: &Io<'_>, leg: LegId) {
        if let Some(at) = self.confirmed_end(leg) {
            self.ends[at].timer.offer_at(io.sip.now());
        }
    }

    /// Acknowledges the 2xx to an INVITE from before the restart. Its sender would end the call.
    pub fn acknowledge_stray(&mut self, io: &mut Io<'_>, response: &Message) {
        if let Some(at) = self.end_of(response) {
            io.sip.send(Owner::NOBODY, self.ends[at].dialog.ack(response.cseq(), &Content::new()));
        }
    }
}
