//! The URI that stands for a transfer's target, so that the transferee's call comes through this
//! server, and what passes between a call and the engines for it.

use super::Referral;
use crate::numbering::Identity;
use crate::saved::saved;
use crate::services::closed_group::body::Mark;
use crate::sip::{self, Content, Ids, Name, Owner, Uri};

const PREFIX: &str = "ect-";

/// The user part of the URI: the node and shard that have the [`Ticket`], and at least 112 random bits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Token {
    pub shard: usize,
    secret: [u64; 2],
}

impl Token {
    pub fn new(shard: usize, ids: &mut Ids) -> Self {
        Self { shard, secret: [ids.owner().0, ids.random()] }
    }

    /// It begins as the calls of the node that has issued it do.
    pub fn issuer(self) -> Owner {
        Owner(self.secret[0])
    }

    pub fn in_uri(uri: &Uri<'_>) -> Option<Self> {
        let (secret, shard) = uri.user.strip_prefix(PREFIX)?.split_once('-')?;
        let second = secret.get(16..).filter(|second| second.len() == 16)?;
        let secret = [sip::read_hex(secret)?, sip::read_hex(second)?];
        Some(Self { shard: sip::syntax::number(shard)?, secret })
    }

    pub fn user(self) -> String {
        format!("{PREFIX}{:016x}{:016x}-{}", self.secret[0], self.secret[1], self.shard)
    }
}

/// A transfer that has been allowed.
#[derive(Clone, Debug)]
pub struct Ticket {
    pub transferor: Identity,
    pub referral: Referral,
    /// Unless the transferor's identity is withheld.
    pub referred_by: Option<String>,
    /// The closed user group of the call that is transferred.
    pub group: Option<Mark>,
}

saved!(Ticket { transferor, referral, referred_by, group });

impl Ticket {
    /// Makes an INVITE the one that the target is to get. What the transferee claims does not count.
    pub(super) fn address(&self, invite: &mut Content<'_>) {
        invite.retain(|name, _| {
            !matches!(name, Name::ReferredBy | Name::Replaces | Name::PServedUser)
        });
        invite.set(Name::To, format!("<{}>", self.referral.target));
        if let Some(transferor) = &self.referred_by {
            invite.add(Name::ReferredBy, transferor.clone());
        }
        if let Some(dialog) = &self.referral.replaces {
            invite.add(Name::Replaces, dialog.clone());
            invite.add_token(Name::Require, "replaces");
        }
    }
}

/// What a call asks of its engine.
#[derive(Debug)]
pub enum Errand {
    Issue(Token, Box<Ticket>),
    Withdraw(Token),
    /// Follow the dialog in this Replaces to its far end, and answer with a [`Consulted`].
    Trace(String),
}

/// The other call of a consultative transfer.
#[derive(Debug, serde::Deserialize, serde::Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Consulted {
    /// It does not pass through this server, or is over.
    Unknown,
    /// An emergency call, a PSAP's call back, or a seat in a conference.
    Protected,
    /// Its far party, and the dialog as they know it.
    Found(Referral),
}
