//! The busy marks that other nodes have announced.

use dashmap::DashMap;
use foldhash::HashSet;
use foldhash::fast::RandomState;

use super::bulletin::Voice;
use crate::numbering::Identity;
use crate::presence::Engagement;

#[derive(Default)]
pub struct Marks(DashMap<Identity, Vec<(Voice, Engagement)>, RandomState>);

impl Marks {
    /// Whether `test` holds of each of the user's marks. It sees none after the first that fails.
    pub fn all(&self, user: &Identity, mut test: impl FnMut(Engagement) -> bool) -> bool {
        self.0.get(user).is_none_or(|marks| marks.iter().all(|mark| test(mark.1)))
    }

    /// Replaces what that voice has said of the user. True if one of their calls is over.
    pub fn set(&self, voice: Voice, user: &Identity, calls: &[Engagement]) -> bool {
        let mut marks = self.0.entry(user.clone()).or_insert_with(|| Vec::with_capacity(1));
        let is_over = |mark: &(_, Engagement)| calls.iter().all(|call| call.0 != mark.1.0);
        let has_ended = marks.iter().any(|mark| mark.0 == voice && is_over(mark));
        marks.retain(|mark| mark.0 != voice);
        marks.extend(calls.iter().map(|call| (voice, *call)));
        drop(marks);
        if calls.is_empty() {
            self.0.remove_if(user, |_, marks| marks.is_empty());
        }
        has_ended
    }

    pub fn users(&self) -> usize {
        self.0.len()
    }

    pub fn users_of(&self, voice: Voice) -> HashSet<Identity> {
        let marked = self.0.iter().filter(|marks| marks.iter().any(|mark| mark.0 == voice));
        marked.map(|marks| marks.key().clone()).collect()
    }
}
