//! Takes calls back from their checkpoints.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use super::format::{self, Unreadable};
use super::{Recorded, Standing};
use crate::call::{Call, LegId};
use crate::engine::session::{Stimulus, under_any_alias};
use crate::engine::{Engine, Report, Trouble};
use crate::numbering::Identity;
use crate::profile::Lookup;
use crate::sip::{Message, Method, Moment, Owner};

/// How long what was under way at the restart goes on being repeated. A call that nobody has been
/// heard from is checked after that.
const REPEATS: Duration = Duration::from_secs(32);
/// Between the checks of two calls, and between two requests for a profile.
const SPACING: Duration = Duration::from_millis(1);
const PROFILE_RETRY: Duration = Duration::from_secs(10);

#[derive(Debug, Default)]
pub(super) struct Restored {
    /// They are saved again as they are, for the version that can read them.
    pub unreadable: BTreeMap<Owner, Vec<u8>>,
    /// The calls whose profile has to be fetched, and when.
    unserved: VecDeque<(Moment, Owner)>,
    /// The turn of the latest call to be checked.
    last_turn: Moment,
    strays_until: Moment,
}

impl Restored {
    pub fn deadline(&self) -> Moment {
        self.unserved.front().map_or(Moment::NEVER, |(due, _)| *due)
    }

    fn serve_after(&mut self, earliest: Moment, owner: Owner) {
        let free = self.unserved.back().map_or(earliest, |(last, _)| *last + SPACING);
        self.unserved.push_back((earliest.max(free), owner));
    }
}

/// What a restored session is told first.
pub(in crate::engine) struct Resumption {
    pub was_in_conference: bool,
    /// The legs that have their record already.
    pub over: Vec<LegId>,
    /// See [`Call::doubt`].
    pub check: (Duration, Duration),
}

impl Engine {
    pub(super) fn restore(&mut self, owner: Owner, value: Vec<u8>, recorded: &Recorded) {
        if self.sessions.contains_key(&owner) {
            return;
        }
        let now = self.now();
        let read = format::read(&value, now, &self.settings.sip.listeners).and_then(|read| {
            let is_its_own = read.0.call().is_some_and(|call| call.id() == owner);
            if is_its_own { Ok(read) } else { Err(Unreadable::Damaged) }
        });
        let (mut session, was_in_conference) = match read {
            Ok(read) => read,
            Err(why) => return self.set_aside(owner, value, why),
        };
        let over = session.drop_recorded(recorded);
        if !session.can_be_saved() {
            return self.checkpoints.ended.push(owner);
        }
        // The sweep saves it, at a pace that a great many calls need.
        session.standing().into_iter().for_each(|it| *it = Standing::RESTORED);
        self.checkpoints.sweep.push(owner);
        let restored = &mut self.checkpoints.restored;
        restored.last_turn = restored.last_turn.max(now.moment) + SPACING;
        restored.strays_until = now.moment + REPEATS;
        let turn = restored.last_turn - now.moment;
        let resumption = Resumption { was_in_conference, over, check: (turn, turn + REPEATS) };
        self.calls += 1;
        self.report(Report::Restored);
        self.run(owner, session, Stimulus::Resume(Box::new(resumption)));
        if let Some(standing) = self.sessions.get_mut(&owner).and_then(|it| it.standing()) {
            standing.is_due = false;
        }
        if self.serve_again(owner, None).is_some() {
            self.checkpoints.restored.serve_after(now.moment, owner);
        }
    }

    fn set_aside(&mut self, owner: Owner, value: Vec<u8>, why: Unreadable) {
        self.checkpoints.restored.unreadable.insert(owner, value);
        let cause = match why {
            Unreadable::Newer => "a stored call has a newer format, and is left alone",
            Unreadable::Damaged => "a stored call is damaged, and is left alone",
        };
        self.report(Report::Trouble { kind: Trouble::Restore, source: None, cause });
    }

    /// Gives a restored call its user's profile, or else names the identity that has to be fetched.
    fn serve_again(
        &mut self,
        owner: Owner,
        fetched: Option<(&Identity, &Lookup)>,
    ) -> Option<Identity> {
        let services = self.sessions.get_mut(&owner)?.services_mut();
        let user = services.has_own_profile().then(|| services.subscriber().clone())?;
        let registration = self.presence.registration(&user);
        let aliases = registration.iter().flat_map(|registration| &registration.identities);
        let look_up = |identity: &Identity| match fetched {
            Some((named, lookup)) if named == identity => lookup.clone(),
            _ => self.directory.lookup(identity),
        };
        match under_any_alias(look_up, &user, aliases) {
            Ok(Some(found)) => found.profile.into_iter().for_each(|it| services.serve_again(it)),
            Ok(None) => return Some(user.clone()),
            Err(identity) => return Some(identity.clone()),
        }
        None
    }

    pub(super) fn find_profiles(&mut self) {
        let now = self.sip.now();
        while let Some((_, owner)) =
            self.checkpoints.restored.unserved.pop_front_if(|(due, _)| *due <= now)
        {
            if let Some(identity) = self.serve_again(owner, None) {
                self.fetch(&identity, Some(owner));
            }
        }
    }

    /// Takes what [`Engine::find_profiles`] has asked for. False if the session is still being set up.
    pub(in crate::engine) fn fetched_again(
        &mut self,
        owner: Owner,
        fetched: (&Identity, &Lookup),
    ) -> bool {
        if !self.sessions.get(&owner).is_some_and(|session| session.can_be_saved()) {
            return false;
        }
        match self.serve_again(owner, Some(fetched)) {
            Some(alias) if alias != *fetched.0 && matches!(fetched.1, Lookup::Known(_)) => {
                self.fetch(&alias, Some(owner))
            }
            Some(_) => self.checkpoints.restored.serve_after(self.sip.now() + PROFILE_RETRY, owner),
            None => {}
        }
        true
    }

    /// Sees each message before the transaction layer does.
    #[inline]
    pub(in crate::engine) fn catch_stray(&mut self, message: &Message) {
        if self.sip.now() < self.checkpoints.restored.strays_until
            && (message.method(), message.status() / 100) == (Method::Invite, 2)
            && !self.sip.expects(message)
            && let Some(owner) = Call::owner_of(message.local_tag())
        {
            self.stimulate(owner, Stimulus::Stray(Box::new(message.clone())));
        }
    }
}

impl Standing {
    const RESTORED: Self = Self { is_given_out: true, is_due: true };
}
