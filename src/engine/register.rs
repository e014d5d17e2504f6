//! Third-party REGISTER (TS 24.229 5.7.1.1), and the texts that we send to registered users.

use std::collections::HashMap;
use std::time::Duration;

use super::{Engine, Output, Report};
use crate::numbering::Identity;
use crate::profile::Lookup;
use crate::services::completion::Notice;
use crate::services::{Registration, indication, new_charging, own_uri, sip_uri};
use crate::sip::{
    self, Content, Headers, Lineage, Message, Moment, Name, Owner, Request, Response, Scheme,
    Target, Timers, Uri, body,
};

const DEFAULT_EXPIRES: u32 = 3600;
/// What a phone asks for (TS 24.229 5.1.1.2.1), with room for an S-CSCF's margin.
const MAX_EXPIRES: u32 = 1_000_000;
const MAX_IDENTITIES: usize = 32;

/// The users who are told of their diversions at intervals, or whose profile is awaited for that.
#[derive(Debug, Default)]
pub(super) struct Reminders {
    timers: Timers<Identity>,
    /// [`Moment::NEVER`] while the profile is being fetched.
    armed: HashMap<Identity, Moment>,
}

impl Reminders {
    pub fn deadline(&self) -> Moment {
        self.timers.next()
    }
}

/// Each URI of P-Associated-URI. Kamailio puts them all into one pair of brackets.
fn associated(message: &Message) -> impl Iterator<Item = Uri<'_>> {
    let inside = |value| {
        str::rsplit_once(value, '<')
            .map_or(value, |(_, rest)| rest.split('>').next().unwrap_or(rest))
    };
    message
        .values(Name::PAssociatedUri)
        .map(inside)
        .flat_map(|uris| uris.split(','))
        .filter_map(|uri| Uri::parse(uri.trim_ascii()))
}

/// The phone's own REGISTER and its 200, as far as they are enclosed.
fn enclosed(request: &Message) -> Vec<Message> {
    let parts =
        body::parts(request.header(Name::ContentType).unwrap_or(""), request.body(), "message/sip");
    parts.map(Message::lenient).collect()
}

impl Engine {
    pub(super) fn register(&mut self, request: &Message) -> Response<'static> {
        let (plan, now, user) = (&self.settings.plan, self.sip.now(), request.to().uri);
        if !user.is_sip() && user.scheme != Scheme::Tel {
            return Response::explained(400, "To Must Be A SIP Or Tel URI");
        }
        let (identity, contact) = (plan.identity(&user), request.address(Name::Contact));
        let asked = contact
            .and_then(|contact| contact.params.get("expires"))
            .or(request.header(Name::Expires));
        let seconds =
            asked.and_then(sip::syntax::number).unwrap_or(DEFAULT_EXPIRES).min(MAX_EXPIRES);
        let old = self.presence.registration(&identity);
        let was_live = old.as_ref().is_some_and(|old| old.is_live(now));
        if asked.is_none() && contact.is_none() {
            let left = old.map_or(Duration::ZERO, |old| old.until - now);
            return Response::new(200).with(Name::Expires, left.as_secs().to_string()); // Only a query.
        }

        let enclosed = enclosed(request);
        let sources = || [request].into_iter().chain(&enclosed);
        let mut aliases: Vec<_> = sources()
            .flat_map(associated)
            .map(|uri| plan.identity(&uri))
            .take(4 * MAX_IDENTITIES)
            .collect();
        if aliases.is_empty() {
            aliases.extend(old.iter().flat_map(|old| &old.identities).cloned());
        }
        let mut identities = vec![identity.clone()];
        for alias in aliases {
            if identities.len() < MAX_IDENTITIES && !identities.contains(&alias) {
                identities.push(alias);
            }
        }
        let mut places = sources().map(|source| Registration::locate(plan, source));
        let location = places.find(|place| place.is_roaming()).unwrap_or_default();
        let until = now + Duration::from_secs(seconds.into());
        // Another node's clock may be ahead of ours, and yet its REGISTER came before this one.
        let earlier = identities.iter().filter_map(|it| self.presence.registration(it));
        let heard = earlier.fold(self.wall.as_microsecond() as u64, |at, it| at.max(it.heard + 1));
        let ended = seconds == 0;
        let registration =
            Registration { identities: identities.clone(), until, ended, location, heard };
        if !self.presence.register(registration, now) {
            return Response::explained(500, "Too Many Registrations");
        }

        for alias in identities {
            if self.presence.queues(&alias).is_some() {
                self.tell_queues(Notice::Changed(alias));
            }
        }
        self.outputs.push(Output::Registered(identity.clone()));
        self.report(Report::Registered { identity: identity.clone(), seconds });
        let mut response = Response::new(200).with(Name::Expires, seconds.to_string());
        if seconds > 0 {
            self.outputs.push(Output::Refresh(identity.clone()));
            if !was_live && !self.reminders.armed.contains_key(&identity) {
                self.remind_in(identity, Duration::ZERO);
            }
            if let Some(contact) = contact {
                response.content.add(Name::Contact, format!("<{}>;expires={seconds}", contact.uri));
            }
        }
        response
    }

    fn remind_in(&mut self, user: Identity, delay: Duration) {
        let armed = self.reminders.armed.entry(user.clone()).or_insert(Moment::NEVER);
        self.reminders.timers.set(user, armed, self.sip.now() + delay);
    }

    pub(super) fn expire_reminders(&mut self) {
        while let Some(user) = self.reminders.timers.pop(self.sip.now()) {
            self.reminders.armed.insert(user.clone(), Moment::NEVER);
            match self.directory.lookup(&user) {
                Lookup::Pending => self.fetch(&user, None),
                lookup => self.remind_if_waiting(&user, lookup),
            }
        }
    }

    pub(super) fn remind_if_waiting(&mut self, user: &Identity, lookup: Lookup) {
        if self.reminders.armed.get(user) != Some(&Moment::NEVER) {
            return;
        }
        self.reminders.armed.remove(user);
        let registration = self
            .presence
            .registration(user)
            .filter(|registration| registration.is_live(self.sip.now()));
        let Some(registration) = registration else { return };
        let look_up = |identity: &Identity| {
            if identity == user { lookup.clone() } else { self.directory.lookup(identity) }
        };
        let subscriber =
            super::session::under_any_alias(look_up, user, registration.identities.iter());
        let profile = subscriber.ok().flatten().and_then(|subscriber| subscriber.profile);
        if let Some((text, period)) = profile.and_then(|profile| {
            indication::while_registered(&profile.for_identity(user), &self.settings.services)
        }) {
            self.send_text(user, &text);
            period.into_iter().for_each(|period| self.remind_in(user.clone(), period));
        }
    }

    /// Sends a MESSAGE of our own, with an ICID of its own (TS 24.229 5.7.3).
    pub(super) fn send_text(&mut self, user: &Identity, text: &str) {
        let (plan, ids) = (&self.settings.plan, &mut self.sip.ids);
        let (uri, sender) = (sip_uri(user, plan), format!("<{}>", own_uri(plan)));
        let content = Content::new()
            .with(Name::From, &sender)
            .with(Name::To, format!("<{uri}>"))
            .with(Name::PAssertedIdentity, &sender)
            .with(Name::PChargingVector, new_charging(ids, plan).1)
            .with_body("text/plain;charset=UTF-8", text.as_bytes());
        // The response must find this shard.
        let lineage =
            Lineage((ids.random() >> 32) * self.shard.count as u64 + self.shard.index as u64);
        let (call_id, tag) = (ids.call_id(lineage), format!("{:016x}", ids.random()));
        let target = Target { uri: &uri, route: &self.scscf_route(), max_forwards: 70 };
        self.sip
            .send(Owner::NOBODY, Request::initial("MESSAGE", &target, &call_id, &tag, 1, &content));
    }
}
