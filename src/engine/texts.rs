//! The texts that we send to users, and the reminders of their diversions while they are registered.

use std::collections::HashMap;
use std::time::Duration;

use super::Engine;
use crate::numbering::Identity;
use crate::profile::Lookup;
use crate::services::{indication, new_charging, own_uri, sip_uri};
use crate::sip::{Content, Lineage, Moment, Name, Owner, Request, Target, Timers};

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

impl Engine {
    pub(super) fn start_reminding(&mut self, user: Identity) {
        if !self.reminders.armed.contains_key(&user) {
            self.remind_in(user, Duration::ZERO);
        }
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
