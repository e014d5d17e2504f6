//! How a mailbox gets its summary: by a NOTIFY outside any subscription, by PUBLISH (RFC 3903 6),
//! or from the operator. None is answered before it is on the disk.

use std::net::IpAddr;
use std::time::Duration;

use jiff::Timestamp;

use super::user::User;
use super::{
    Accounts, Asker, Io, Job, Known, MAX_BODY, MAX_WAITING, MessageSummary, Refusal, Status,
    Summary, saved,
};
use crate::numbering::Identity;
use crate::services::Outcome;
use crate::sip::notifier::Package;
use crate::sip::{Headers, Message, Method, Moment, Name, Response, ServerId};

const MAX_PUBLISHED_SECONDS: u64 = 30 * 24 * 3600;
/// For the disk. A SIP sender gives up after 32 seconds.
const PATIENCE: Duration = Duration::from_secs(20);

#[derive(Debug)]
pub(super) enum Feed {
    /// It stands until the next.
    Lasting(Summary),
    Published {
        /// `None` in a refresh or a removal.
        summary: Option<Summary>,
        /// The entity-tag of the publication that it is to change.
        condition: Option<String>,
        seconds: u64,
    },
}

#[derive(Debug)]
pub(super) struct Fed {
    /// What it is stored under.
    pub id: u64,
    pub summary: Summary,
    pub at: Timestamp,
    /// The entity-tag and the end of a publication.
    pub tag: Option<u64>,
    pub lapses: Moment,
}

#[derive(Debug)]
pub(super) struct Unsaved {
    user: Identity,
    asker: Asker,
    until: Moment,
    /// What the asker is to be told, whichever kind they are.
    granted: Option<(u64, u64)>,
    status: Status,
}

fn entity_tag(tag: u64) -> String {
    format!("{tag:016x}")
}

impl Feed {
    fn read(request: &Message) -> Result<Self, Refusal> {
        let summary = match request.part(MessageSummary::MEDIA_TYPE) {
            _ if request.body().is_empty() => None,
            None => return Err(Refusal::new(415, "the body is no message summary")),
            Some(body) if body.len() > MAX_BODY => {
                return Err(Refusal::new(413, "the summary is larger than 8 KiB"));
            }
            Some(body) => Some(Summary::read(body).map_err(|why| Refusal::new(400, why))?),
        };
        let missing = Refusal::new(400, "the summary is missing");
        if request.method() == Method::Notify {
            // Asterisk says `Subscription-State: terminated` in each, and others say nothing.
            return summary.map(Self::Lasting).ok_or(missing);
        }
        let mut tags = request.values(Name::SipIfMatch);
        let condition = tags.next().map(str::to_owned);
        if tags.next().is_some() {
            return Err(Refusal::new(400, "SIP-If-Match must have one entity-tag"));
        } else if summary.is_none() && condition.is_none() {
            return Err(missing);
        }
        let asked = request.number(Name::Expires).unwrap_or(MessageSummary::DEFAULT_SECONDS.into());
        Ok(Self::Published { summary, condition, seconds: MAX_PUBLISHED_SECONDS.min(asked) })
    }
}

impl Known {
    /// Something of the summary that was fed last, under any of a user's identities.
    fn latest<T>(&self, identities: &[Identity], read: impl Fn(&Fed) -> T) -> Option<T> {
        let found = identities.iter().filter_map(|identity| {
            self.0.get(identity)?.fed.as_deref().map(|fed| (fed.at, read(fed)))
        });
        found.max_by_key(|(at, _)| *at).map(|(_, latest)| latest)
    }

    /// Nothing waits in a mailbox that nobody has told of.
    pub(super) fn summary(&self, identities: &[Identity]) -> Summary {
        self.latest(identities, |fed| fed.summary.clone()).unwrap_or_default()
    }
}

impl Accounts {
    pub(super) fn admit_feed(
        &mut self,
        io: &mut Io<'_>,
        id: ServerId,
        source: IpAddr,
        request: &Message,
    ) {
        let account = io.plan.addressee(request, io.sip);
        let feed = match io.settings.senders.iter().any(|it| it.has_sent(request, source, io.plan))
        {
            true => Feed::read(request),
            false => Err(Refusal::new(403, "the sender is not in message_waiting.senders")),
        };
        match feed {
            Ok(feed) => self.begin(io, vec![account], Job::Feed(Asker::Sip(id), feed)),
            Err(refusal) => io.refuse(&account, Asker::Sip(id), refusal),
        }
    }

    /// A mailbox has one summary, so a new publication takes the place of any other.
    pub(super) fn feed(&mut self, io: &mut Io<'_>, user: &User, asker: Asker, feed: Feed) {
        let (named, before) = (&user.identities[0], self.known.summary(&user.identities));
        let tag = self.known.latest(&user.identities, |fed| fed.tag).flatten().map(entity_tag);
        let holder = match (&user.holder, &feed) {
            (Err(refusal), _) => Err(*refusal),
            (_, Feed::Published { condition, .. }) if condition.is_some() && *condition != tag => {
                Err(Refusal::new(412, "the entity-tag is not the current one"))
            }
            _ if self.unsaved.len() >= MAX_WAITING => {
                Err(Refusal::new(500, "the disk is too far behind"))
            }
            (Ok(holder), _) => Ok(holder),
        };
        let holder = match holder {
            Ok(holder) => holder,
            Err(refusal) => return io.refuse(named, asker, refusal),
        };
        let (summary, granted) = match feed {
            Feed::Lasting(summary) => (summary, None),
            Feed::Published { summary, seconds, .. } => {
                let summary = if seconds == 0 { Some(Summary::default()) } else { summary };
                (summary.unwrap_or_else(|| before.clone()), Some((io.sip.ids.random(), seconds)))
            }
        };
        let published = granted.filter(|(_, seconds)| *seconds > 0);
        let fed = Fed {
            id: self.withdraw(holder).map_or_else(|| io.sip.ids.random(), |old| old.id),
            summary,
            at: io.wall,
            tag: published.map(|(tag, _)| tag),
            lapses: published
                .map_or(Moment::NEVER, |(_, seconds)| io.sip.now() + Duration::from_secs(seconds)),
        };
        self.receipts += 1;
        io.save(fed.id, saved::summary(io, holder, &fed), Some(self.receipts));
        for alias in user.identities.iter().filter(|alias| *alias != holder) {
            self.withdraw(alias).into_iter().for_each(|old| io.save(old.id, None, None));
        }
        if fed.summary != before {
            let why = if fed.summary.waiting { "messages wait" } else { "no message waits" };
            io.decide(named, Outcome::Indicated, why);
            user.identities.iter().for_each(|identity| self.touch(identity));
        }
        self.deposit(holder, fed);
        let (until, status) = (io.sip.now() + PATIENCE, self.status(&user.identities));
        let unsaved = Unsaved { user: named.clone(), asker, until, granted, status };
        self.unsaved.insert(self.receipts, unsaved);
    }

    pub(super) fn confirm(&mut self, io: &mut Io<'_>, receipt: u64) {
        let Some(Unsaved { asker, granted, status, .. }) = self.unsaved.remove(&receipt) else {
            return;
        };
        let mut response = Response::new(200);
        if let Some((tag, seconds)) = granted {
            response.content.add(Name::SipEtag, entity_tag(tag));
            response.content.add(Name::Expires, seconds.to_string());
        }
        match asker {
            Asker::Sip(id) => io.sip.respond(id, &response),
            Asker::Operator(reply) => io.answer(reply, Ok(status)),
        }
    }

    pub(super) fn deposit(&mut self, holder: &Identity, fed: Fed) {
        self.publications.set(holder.clone(), &mut { Moment::NEVER }, fed.lapses);
        self.known.edit(holder, |account| account.fed = Some(Box::new(fed)));
    }

    fn withdraw(&mut self, holder: &Identity) -> Option<Box<Fed>> {
        let mut fed = self.known.edit(holder, |account| account.fed.take())?;
        self.publications.set(holder.clone(), &mut fed.lapses, Moment::NEVER);
        Some(fed)
    }

    pub(super) fn erase(&mut self, io: &mut Io<'_>, holder: &Identity) {
        if let Some(fed) = self.withdraw(holder) {
            io.save(fed.id, None, None);
            self.touch(holder);
        }
    }

    pub(super) fn feeds_deadline(&self) -> Moment {
        let unsaved = self.unsaved.first_key_value().map_or(Moment::NEVER, |(_, it)| it.until);
        self.publications.next().min(unsaved)
    }

    pub(super) fn expire_feeds(&mut self, io: &mut Io<'_>) {
        while let Some(holder) = self.publications.pop(io.sip.now()) {
            self.erase(io, &holder);
        }
        while let Some(first) = self.unsaved.first_entry()
            && first.get().until <= io.sip.now()
        {
            let Unsaved { user, asker, .. } = first.remove();
            io.refuse(&user, asker, Refusal::new(504, "the summary could not be stored"));
        }
    }
}
