//! Phones that subscribe to their user's request records, by xcap-diff (TS 24.642 4.10.1, RFC 5875).

use std::collections::HashMap;
use std::time::Duration;

use super::{Io, tag};
use crate::numbering::Identity;
use crate::sip::notifier::{Ending, News, Notifier, Package};
use crate::sip::syntax::Params;
use crate::sip::{Headers, Message, Method, Moment, Name, Owner, Response, ServerId, Timers};
use crate::xcap::diff::{self, Resource};
use crate::xcap::records;

const MAX_WATCHERS: usize = 200_000;
/// Of one user's records. A further one ends the oldest, which a phone that has restarted left behind.
const MAX_PER_USER: usize = 8;

#[derive(Debug)]
struct XcapDiff;

impl Package for XcapDiff {
    const EVENT: &str = diff::EVENT;
    const MEDIA_TYPE: &str = diff::MEDIA_TYPE;
    /// RFC 5875 4.5.
    const DEFAULT_SECONDS: u32 = 3600;
    const MAX_SECONDS: u32 = 7200;
    /// RFC 5875 4.10.
    const SPACING: Duration = Duration::from_secs(5);
}

#[derive(Debug)]
struct Watcher {
    notifier: Notifier<XcapDiff>,
    /// The subscriber's identities.
    user: Vec<Identity>,
    resources: Vec<Resource>,
    armed: Moment,
}

#[derive(Debug, Default)]
pub(super) struct Watchers {
    /// By the id that is in our tag, and owns the NOTIFYs.
    all: HashMap<u64, Box<Watcher>>,
    /// For each owner of a watched document, oldest first.
    by_owner: HashMap<Identity, Vec<u64>>,
    timers: Timers<u64>,
}

/// Whether a request outside a dialog is for the notifier. Other XCAP servers' pass through.
pub fn is_for_watchers(request: &Message) -> bool {
    request.method() == Method::Subscribe
        && XcapDiff::is_named_by(request)
        && diff::names_records(request.body())
}

/// Those of the request's resources that the user may read (RFC 5875 4.7).
fn readable(
    io: &Io<'_>,
    request: &Message,
    user: &[Identity],
) -> Result<Vec<Resource>, Response<'static>> {
    let is_list = |value| Params::after(value).0.eq_ignore_ascii_case(diff::LIST_TYPE);
    if !request.header(Name::ContentType).is_some_and(is_list) {
        return Err(Response::new(415).with(Name::Accept, diff::LIST_TYPE));
    }
    let subscriber =
        user.first().ok_or_else(|| Response::explained(403, "No Asserted Identity"))?;
    let mut resources = diff::resources(request.body(), subscriber, io.plan)
        .map_err(|phrase| Response::explained(400, phrase))?;
    resources.retain(|resource| user.contains(&resource.owner));
    if resources.is_empty() {
        return Err(Response::explained(403, "Not The User's Records"));
    }
    Ok(resources)
}

impl Watcher {
    fn accept(&mut self, io: &mut Io<'_>, own: u64, id: ServerId, subscribe: &Message) {
        self.resources.iter_mut().for_each(Resource::forget);
        let granted = self.notifier.subscription.grant(io.sip.now(), subscribe);
        let granted = granted.with(Name::Contact, self.notifier.contact(io.sip));
        io.sip.respond_as(id, &tag(own), &granted);
    }

    /// Returns whether the subscription goes on.
    fn notify(&mut self, io: &mut Io<'_>, own: u64) -> bool {
        let report = |resource: &mut Resource| {
            let queues = io.presence.queues(&resource.owner);
            resource.report(&records::document(&resource.owner, queues.as_deref()))
        };
        let reports: Vec<_> = self.resources.iter_mut().filter_map(report).collect();
        let subscription = &mut self.notifier.subscription;
        let has_body = subscription.take_news() == News::Whole || !reports.is_empty();
        let goes_on = !subscription.is_over(io.sip.now());
        if has_body || !goes_on {
            let root = io.settings.xcap_root(io.plan.domain());
            let body = has_body.then(|| diff::body(&root, &reports));
            let notify = self.notifier.notify(io.sip.now(), &self.notifier.contact(io.sip), body);
            io.sip.send(Owner(own), notify);
        }
        goes_on
    }
}

impl Watchers {
    pub fn deadline(&self) -> Moment {
        self.timers.next()
    }

    pub fn owns(&self, own: u64) -> bool {
        self.all.contains_key(&own)
    }

    pub fn owners(&self) -> impl Iterator<Item = u64> {
        self.all.keys().copied()
    }

    /// The queues of the user with these identities may have changed.
    pub fn touch(&mut self, identities: &[Identity]) {
        for own in identities.iter().filter_map(|it| self.by_owner.get(it)).flatten() {
            let Some(watcher) = self.all.get_mut(own) else { continue };
            watcher.notifier.subscription.touch();
            let due = watcher.notifier.subscription.deadline();
            self.timers.set(*own, &mut watcher.armed, due);
        }
    }

    /// Takes a request that [`is_for_watchers`].
    pub fn admit(&mut self, io: &mut Io<'_>, id: ServerId, request: &Message) {
        let asserted = request.addresses(Name::PAssertedIdentity).take(2);
        let user: Vec<_> =
            asserted.flat_map(|it| io.identities_of(&io.plan.identity(&it.uri))).collect();
        let resources = match readable(io, request, &user) {
            _ if let Some(refusal) = XcapDiff::refusal(request) => Err(refusal),
            _ if self.all.len() >= MAX_WATCHERS => {
                Err(Response::explained(480, "Too Many Subscriptions"))
            }
            resources => resources,
        };
        let resources = match resources {
            Ok(resources) => resources,
            Err(refusal) => return io.sip.respond(id, &refusal),
        };
        let own = io.sip.ids.random();
        let notifier = Notifier::new(request, &tag(own));
        let mut watcher = Box::new(Watcher { notifier, user, resources, armed: Moment::NEVER });
        watcher.accept(io, own, id, request);
        self.enter(io, own, watcher);
    }

    /// Takes a request whose tag has an id that this [owns](Self::owns).
    pub fn request(&mut self, io: &mut Io<'_>, own: u64, id: ServerId, request: &Message) {
        let Some(watcher) = self.all.get_mut(&own) else { return };
        let resources = watcher.notifier.check(io.sip.now(), request).and_then(|()| {
            (!request.body().is_empty()).then(|| readable(io, request, &watcher.user)).transpose()
        });
        let resources = match resources {
            Ok(resources) => resources,
            Err(refusal) => return io.sip.respond(id, &refusal),
        };
        let Some(mut watcher) = self.remove(own) else { return };
        resources.into_iter().for_each(|resources| watcher.resources = resources);
        watcher.accept(io, own, id, request);
        self.enter(io, own, watcher);
    }

    pub fn response(&mut self, own: u64, response: &Message) {
        let Some(watcher) = self.all.get_mut(&own) else { return };
        match watcher.notifier.subscription.answered(response.status()) {
            true => self.arm(own),
            false => drop(self.remove(own)),
        }
    }

    pub fn expire(&mut self, io: &mut Io<'_>) {
        while let Some(own) = self.timers.pop(io.sip.now()) {
            let Some(watcher) = self.all.get_mut(&own) else { continue };
            watcher.armed = Moment::NEVER;
            if watcher.notify(io, own) { self.arm(own) } else { drop(self.remove(own)) }
        }
    }

    fn arm(&mut self, own: u64) {
        if let Some(watcher) = self.all.get_mut(&own) {
            let due = watcher.notifier.subscription.deadline();
            self.timers.set(own, &mut watcher.armed, due);
        }
    }

    fn enter(&mut self, io: &mut Io<'_>, own: u64, watcher: Box<Watcher>) {
        let mut displaced = Vec::new();
        for resource in &watcher.resources {
            let watching = self.by_owner.entry(resource.owner.clone()).or_default();
            if !watching.contains(&own) {
                watching.push(own);
                displaced.extend((watching.len() > MAX_PER_USER).then(|| watching.remove(0)));
            }
        }
        for oldest in displaced {
            let Some(watcher) = self.all.get_mut(&oldest) else { continue };
            watcher.notifier.subscription.end(io.sip.now(), Ending::Rejected);
            self.arm(oldest);
        }
        self.all.insert(own, watcher);
        self.arm(own);
        self.expire(io);
    }

    fn remove(&mut self, own: u64) -> Option<Box<Watcher>> {
        let mut watcher = self.all.remove(&own)?;
        self.timers.set(own, &mut watcher.armed, Moment::NEVER);
        for Resource { owner, .. } in &watcher.resources {
            let Some(watching) = self.by_owner.get_mut(owner) else { continue };
            watching.retain(|other| *other != own);
            if watching.is_empty() {
                self.by_owner.remove(owner);
            }
        }
        Some(watcher)
    }
}
