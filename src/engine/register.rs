//! Third-party REGISTER (TS 24.229 5.7.1.1).

use std::time::Duration;

use super::{Engine, Output, Report};
use crate::services::Registration;
use crate::services::completion::Notice;
use crate::sip::{self, Headers, Message, Name, Response, Scheme, Uri, body};

const DEFAULT_EXPIRES: u32 = 3600;
/// What a phone asks for (TS 24.229 5.1.1.2.1), with room for an S-CSCF's margin.
const MAX_EXPIRES: u32 = 1_000_000;
const MAX_IDENTITIES: usize = 32;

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
            if !was_live {
                self.start_reminding(identity);
            }
            if let Some(contact) = contact {
                response.content.add(Name::Contact, format!("<{}>;expires={seconds}", contact.uri));
            }
        }
        response
    }
}
