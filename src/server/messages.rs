//! The server's side of message waiting: its file, and the ways to its shard.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use prometheus::IntGauge;
use tokio::sync::{mpsc, oneshot};

use super::Error;
use super::dispatch::{Dispatch, Letter};
use super::mailbox::Mailbox;
use super::saver::Saver;
use crate::engine;
use crate::message_waiting::{Input, Known, Reply, Summary, Told};
use crate::numbering::Identity;
use crate::store::{self, Shelf};

/// An import changes profiles far faster than this. The shard has calls to see to meanwhile.
const CHANGES: usize = 500;
const PACE: Duration = Duration::from_millis(10);

#[derive(Clone)]
pub struct Messages {
    shard: Arc<Mailbox<Letter>>,
    known: Known,
}

impl Messages {
    pub fn new(dispatch: &Dispatch, shard: Arc<Mailbox<Letter>>) -> Self {
        Self { shard, known: dispatch.known_accounts() }
    }

    /// Gives the shard back what it has stored, and from then on stores its changes.
    pub fn restore(
        dispatch: &mut Dispatch,
        shard: Arc<Mailbox<Letter>>,
        folder: &Path,
        unsaved: IntGauge,
    ) -> Result<Self, Error> {
        let messages = Self::new(dispatch, shard);
        let (file, own) = (Arc::new(Shelf::open(folder, store::MESSAGES)?), messages.clone());
        let saved = move |receipts| own.tell(Input::Saved(receipts));
        dispatch.messages = Some(Saver::start(file.clone(), unsaved, saved)?);
        file.scan(|value| {
            dispatch.feed(engine::Input::Messages(Box::new(Input::Restore(value.into()))))
        })?;
        Ok(messages)
    }

    /// Never loses it: each kind of input has a limit of its own.
    pub fn tell(&self, input: Input) {
        self.shard.deliver(Letter::Input(engine::Input::Messages(Box::new(input))));
    }

    pub fn order(&self, user: Identity, summary: Option<Summary>, asker: oneshot::Sender<Told>) {
        self.tell(Input::Order(user, summary, Reply::told(|told| _ = asker.send(told))));
    }

    /// What is to be told of each changed profile.
    pub fn watcher(&self) -> impl Fn(&Identity) + Send + Sync + use<> {
        let (messages, known) = (self.clone(), self.known.clone());
        let (sender, mut receiver) = mpsc::unbounded_channel();
        tokio::spawn(async move {
            let mut changed = Vec::new();
            while receiver.recv_many(&mut changed, CHANGES).await > 0 {
                messages.tell(Input::Changed(std::mem::take(&mut changed)));
                tokio::time::sleep(PACE).await;
            }
        });
        move |identity| {
            if known.contains(identity) {
                _ = sender.send(identity.clone());
            }
        }
    }
}
