//! The engine's side of a cluster: which estates this node holds, and what it sends to the others.
//!
//! An estate is what one node answers for at a time: the calls that one process has admitted, or
//! the completion queues with message waiting. Our tags spell out the estate of their call.

mod fading;
mod forward;
mod mail;

use std::fmt;

use serde::{Deserialize, Serialize};

use super::checkpoint::{Among, Order};
use super::interface::Parcel;
use super::{Engine, Output, QUEUE_SHARD, Report, Trouble};
use crate::completion::Desk;
use crate::conference::Foci;
use crate::sip::{Lineage, Moment, Owner};
use fading::Fading;
pub(super) use forward::Journey;
pub use mail::Post;
pub(super) use mail::{Answer, Mail};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Deserialize, Serialize)]
pub struct Estate(pub u16);

impl Estate {
    /// The completion queues and message waiting.
    pub const QUEUES: Self = Self(0);

    pub fn of(call: Owner) -> Self {
        Self(call.prefix())
    }

    /// `None` unless the tag has the form of a call's.
    fn in_tag(tag: &str) -> Option<Self> {
        let serial = tag.get(16..).filter(|serial| (1..=5).contains(&serial.len()))?;
        let call = crate::call::Call::owner_of(tag)?;
        let is_number = serial.bytes().all(|byte| byte.is_ascii_digit());
        Some(Self::of(call)).filter(|estate| is_number && *estate != Self::QUEUES)
    }
}

impl fmt::Display for Estate {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::QUEUES => formatter.write_str("queues"),
            Self(number) => write!(formatter, "{number:04x}"),
        }
    }
}

/// What the server tells an engine of the cluster. The first is [`Change::Founded`].
#[derive(Debug)]
pub enum Change {
    /// New calls belong to this estate from now on.
    Founded(Estate),
    /// This node answers for the estate: it has taken back all that was saved, or is sure again.
    Held(Estate),
    /// The queues are being taken back, or may be another node's by now. They start nothing, and
    /// what is for them waits in their inbox.
    QueuesPaused,
    /// The queues are about to be handed over, so recalls that are ringing stop.
    QueuesLeaving,
    /// Save all of the queues anew.
    SaveQueues,
    /// It is no longer this node's, and all of it is dropped in silence.
    Gone(Estate),
    /// The bytes of another node's [`Post`]. `late` if a SIP request would have timed out by now.
    Mail { bytes: Vec<u8>, late: bool },
    /// There is no such estate.
    Returned(Box<Post>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Custody {
    Elsewhere,
    Paused,
    Serving,
}

#[derive(Debug)]
pub(super) struct Membership {
    own: Estate,
    founded: Moment,
    /// Of calls, with the node's own.
    held: Vec<Estate>,
    queues: Custody,
    /// Where new calls were sent, since their CANCEL and ACK do not say.
    followed: Fading<Lineage, Estate>,
    detours: forward::Detours,
}

impl Engine {
    pub(super) fn follow_cluster(&mut self, change: Change) {
        match change {
            Change::Founded(own) => {
                self.sip.ids.set_prefix(own.0);
                let cluster = self.cluster.get_or_insert_with(|| {
                    let (founded, held, followed, detours) = Default::default();
                    Box::new(Membership {
                        own,
                        founded,
                        held,
                        queues: Custody::Elsewhere,
                        followed,
                        detours,
                    })
                });
                let former = std::mem::replace(&mut cluster.own, own);
                cluster.held.push(own);
                cluster.founded = self.sip.now();
                // No other node can take these over, and their calls go with the former estate.
                if former != own {
                    (self.foci, self.tickets) = (Foci::default(), Default::default());
                }
            }
            Change::Held(Estate::QUEUES) => {
                self.keep_queues(Custody::Serving);
                self.with_accounts(|_, _| {});
            }
            Change::Held(estate) => self.cluster.iter_mut().for_each(|it| it.held.push(estate)),
            Change::QueuesPaused => self.keep_queues(Custody::Paused),
            Change::QueuesLeaving => self.with_desk(Desk::abandon_recalls),
            Change::SaveQueues => {
                self.with_desk(Desk::save_all);
                self.with_accounts(|accounts, io| accounts.save_all(io));
            }
            Change::Gone(Estate::QUEUES) => {
                self.sip
                    .forget(&self.desk.owners().chain(self.accounts.owners()).map(Owner).collect());
                self.desk = Desk::default();
                self.accounts.clear();
                self.keep_queues(Custody::Elsewhere);
            }
            Change::Gone(estate) => {
                self.cluster.iter_mut().for_each(|it| it.held.retain(|held| *held != estate));
                self.obey(Order::Forget(Among::new(move |call| Estate::of(call) == estate)));
            }
            Change::Mail { bytes, late } => match Mail::read(&bytes) {
                Ok((mail, message)) => self.open_mail(mail, message, late),
                Err(cause) => {
                    self.report(Report::Trouble { kind: Trouble::Restore, source: None, cause })
                }
            },
            Change::Returned(post) => {
                post.otherwise.into_iter().for_each(|parcel| self.unpack(parcel))
            }
        }
    }

    fn keep_queues(&mut self, custody: Custody) {
        self.cluster.iter_mut().for_each(|cluster| cluster.queues = custody);
        self.desk.paused = custody != Custody::Serving;
    }

    pub(super) fn serves_queues(&self) -> bool {
        self.cluster.as_ref().is_none_or(|cluster| cluster.queues == Custody::Serving)
    }

    /// The estate, if it is not this node's.
    fn foreign(&self, estate: Estate) -> Option<Estate> {
        Some(estate).filter(|_| self.cluster.as_ref().is_some_and(|it| !it.held.contains(&estate)))
    }

    /// The estate of the dialog that has this tag of ours, if it is not this node's.
    pub(super) fn estate_elsewhere(&self, tag: &str) -> Option<Estate> {
        self.foreign(Estate::in_tag(tag)?)
    }

    pub(super) fn mail(&mut self, to: Estate, mail: &Mail, otherwise: Option<Parcel>) {
        self.outputs.push(Output::Post(Box::new(Post::new(to, mail, &[], otherwise))));
    }

    /// Gives a call the answer that it waits for, on whichever node and shard it is.
    pub(super) fn answer_call(&mut self, asker: (usize, Owner), answer: Answer) {
        let (shard, call) = asker;
        match self.foreign(Estate::of(call)) {
            Some(estate) => self.mail(estate, &Mail::Answer { asker, answer }, None),
            // A call that has changed nodes since it asked may be on any shard, and goes without.
            None => self.post(shard % self.shard.count, Parcel::Answer(call, answer)),
        }
    }

    fn open_mail(&mut self, mail: Mail, message: &[u8], late: bool) {
        match mail {
            Mail::Request { flow, from, hops, readdressed } => {
                let journey = Journey { hops, back: Some((from, flow)), readdressed };
                self.take_forwarded(flow, journey, message, late)
            }
            Mail::Response { flow, listening_port } => {
                self.send_back(flow, listening_port, message)
            }
            mail if late && mail.is_perishable() => {}
            Mail::Notice { notice, monitor } => {
                self.post(QUEUE_SHARD, Parcel::Notice(mail::completed(notice, monitor)))
            }
            Mail::Trace(trace) => self.pursue(trace),
            Mail::Answer { asker, answer } => self.answer_call(asker, answer),
        }
    }
}
