//! Phones that subscribe to their user's request records, by xcap-diff (TS 24.642 4.10.1, RFC 5875).

use std::collections::HashMap;
use std::time::Duration;

use super::{Io, package, tag};
use crate::numbering::Identity;
use crate::sip::syntax::Params;
use crate::sip::{
    Content, Dialog, Headers, Message, Method, Moment, Name, Owner, Response, ServerId, Timers,
};
use crate::xcap::diff::{self, Resource};
use crate::xcap::records;

const MAX_WATCHERS: usize = 200_000;
/// Of one user's records. A further one ends the oldest, which a phone that has restarted left behind.
const MAX_PER_USER: usize = 8;
/// RFC 5875 4.5, and the longest that we grant.
const DEFAULT_SECONDS: u32 = 3600;
const MAX_SECONDS: u32 = 7200;
/// Between two notifications of changes (RFC 5875 4.10).
const SPACING: Duration = Duration::from_secs(5);

#[derive(Debug)]
struct Watcher {
    dialog: Dialog,
    /// The value of Event, with the subscriber's `id`.
    event: String,
    /// The subscriber's identities.
    user: Vec<Identity>,
    resources: Vec<Resource>,
    lapses: Moment,
    /// Why it ends then.
    reason: &'static str,
    news: News,
    /// When the last NOTIFY was sent, and whether it awaits its answer.
    sent: Moment,
    is_waiting: bool,
    armed: Moment,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum News {
    None,
    /// The queues have been visited, so the records may differ.
    Perhaps,
    /// A SUBSCRIBE has asked for the whole state.
    Owed,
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
        && package::names_event(request, diff::EVENT)
        && diff::names_records(request.body())
}

/// Those of the request's resources that the user may read (RFC 5875 4.7).
fn readable(
    io: &Io<'_>,
    request: &Message,
    user: &[Identity],
) -> Result<Vec<Resource>, Response<'static>> {
    let is = |value: &str, wanted: &str| Params::after(value).0.eq_ignore_ascii_case(wanted);
    let ranges = [diff::MEDIA_TYPE, "application/*", "*/*"];
    let accepts = |range: &str| ranges.iter().any(|known| is(range, known));
    if request.has(Name::Accept) && !request.values(Name::Accept).any(accepts) {
        return Err(Response::new(406));
    } else if !request.header(Name::ContentType).is_some_and(|it| is(it, diff::LIST_TYPE)) {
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
    /// No NOTIFY is sent while another awaits its answer (RFC 5875 4.7).
    fn deadline(&self) -> Moment {
        match self.news {
            _ if self.is_waiting => Moment::NEVER,
            News::None => self.lapses,
            News::Perhaps => self.lapses.min(self.sent + SPACING),
            News::Owed => Moment::ORIGIN,
        }
    }

    fn contact(&self, io: &Io<'_>) -> String {
        io.sip.contact(io.sip.listener_towards(&self.dialog.next_hop(), 0), "")
    }

    fn accept(&mut self, io: &mut Io<'_>, own: u64, id: ServerId, subscribe: &Message) {
        let seconds = subscribe.number(Name::Expires).unwrap_or(DEFAULT_SECONDS).min(MAX_SECONDS);
        self.lapses = io.sip.now() + Duration::from_secs(seconds.into());
        self.news = News::Owed;
        self.resources.iter_mut().for_each(Resource::forget);
        let mut accepted = Response::new(200)
            .with(Name::Contact, self.contact(io))
            .with(Name::Expires, seconds.to_string());
        accepted.content.copy(subscribe, Name::RecordRoute);
        io.sip.respond_as(id, &tag(own), &accepted);
    }

    /// Returns whether the subscription goes on.
    fn notify(&mut self, io: &mut Io<'_>, own: u64) -> bool {
        let report = |resource: &mut Resource| {
            let queues = io.presence.queues(&resource.owner);
            resource.report(&records::document(&resource.owner, queues.as_deref()))
        };
        let reports: Vec<_> = self.resources.iter_mut().filter_map(report).collect();
        let has_body =
            std::mem::replace(&mut self.news, News::None) == News::Owed || !reports.is_empty();
        let goes_on = io.sip.now() < self.lapses;
        if goes_on && !has_body {
            return true;
        }
        let state = match goes_on {
            true => format!("active;expires={}", io.seconds_until(self.lapses)),
            false => format!("terminated;reason={}", self.reason),
        };
        let mut content = Content::new()
            .with(Name::Event, self.event.clone())
            .with(Name::Contact, self.contact(io))
            .with(Name::SubscriptionState, state);
        if has_body {
            let root = io.settings.xcap_root(io.plan.domain());
            content = content.with_body(diff::MEDIA_TYPE, diff::body(&root, &reports));
        }
        io.sip.send(Owner(own), self.dialog.request("NOTIFY", 70, &content));
        (self.sent, self.is_waiting) = (io.sip.now(), true);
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

    /// The queues of the user with these identities may have changed.
    pub fn touch(&mut self, identities: &[Identity]) {
        for own in identities.iter().filter_map(|it| self.by_owner.get(it)).flatten() {
            let Some(watcher) = self.all.get_mut(own) else { continue };
            watcher.news = watcher.news.max(News::Perhaps);
            let due = watcher.deadline();
            self.timers.set(*own, &mut watcher.armed, due);
        }
    }

    /// Takes a request that [`is_for_watchers`].
    pub fn admit(&mut self, io: &mut Io<'_>, id: ServerId, request: &Message) {
        let asserted = request.addresses(Name::PAssertedIdentity).take(2);
        let user: Vec<_> =
            asserted.flat_map(|it| io.identities_of(&io.plan.identity(&it.uri))).collect();
        let resources = match readable(io, request, &user) {
            _ if !request.has(Name::Contact) => Err(Response::explained(400, "Missing Contact")),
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
        let label = request.header(Name::Event).and_then(|event| Params::after(event).1.get("id"));
        let mut watcher = Box::new(Watcher {
            dialog: Dialog::answering(request, &tag(own)),
            event: label.map_or(diff::EVENT.into(), |label| format!("{};id={label}", diff::EVENT)),
            user,
            resources,
            lapses: Moment::NEVER,
            reason: "timeout",
            news: News::Owed,
            sent: Moment::ORIGIN,
            is_waiting: false,
            armed: Moment::NEVER,
        });
        watcher.accept(io, own, id, request);
        self.enter(io, own, watcher);
    }

    /// Takes a request whose tag has an id that this [owns](Self::owns).
    pub fn request(&mut self, io: &mut Io<'_>, own: u64, id: ServerId, request: &Message) {
        let Some(watcher) = self.all.get_mut(&own) else { return };
        let resources = if !watcher.dialog.carries(request) || watcher.lapses <= io.sip.now() {
            Err(Response::new(481))
        } else if request.method() != Method::Subscribe {
            Err(Response::new(405).with(Name::Allow, "SUBSCRIBE"))
        } else if !package::names_event(request, diff::EVENT) {
            Err(Response::explained(489, "Bad Event"))
        } else if !watcher.dialog.accept(request) {
            Err(Response::explained(500, "CSeq Out Of Order"))
        } else {
            (!request.body().is_empty()).then(|| readable(io, request, &watcher.user)).transpose()
        };
        let resources = match resources {
            Ok(resources) => resources,
            Err(refusal) => return io.sip.respond(id, &refusal),
        };
        let Some(mut watcher) = self.remove(own) else { return };
        resources.into_iter().for_each(|resources| watcher.resources = resources);
        watcher.dialog.retarget(request);
        watcher.accept(io, own, id, request);
        self.enter(io, own, watcher);
    }

    /// A NOTIFY that fails leaves the subscriber out of step, so it ends the subscription.
    pub fn response(&mut self, own: u64, response: &Message) {
        match (response.status(), self.all.get_mut(&own)) {
            (200..300, Some(watcher)) => {
                watcher.is_waiting = false;
                self.arm(own);
            }
            (300.., _) => drop(self.remove(own)),
            _ => {}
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
            let due = watcher.deadline();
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
            (watcher.lapses, watcher.reason) = (io.sip.now(), "rejected");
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
