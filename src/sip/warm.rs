//! Asks for memory ahead of its use.
//!
//! Between two messages of a call, hundreds of other calls push its state out of the processor's
//! cache. Fetching many lines at once takes little longer than fetching one, but a pointer can only
//! be followed once its own line has come. So [`warm`] goes by depth, across a whole batch.

/// The rest of a large value is read in order, which the processor foresees by itself.
const MOST: usize = 1024;
/// From a call to the text of its INVITE.
const DEEPEST: u8 = 3;

/// Nothing here has an effect but on timing.
pub trait Warm {
    /// Passes `depth` to [`reach`] for each of its pointers that is likely to be followed.
    fn warm(&self, _depth: u8) {}
}

impl Warm for str {}

impl Warm for [u8] {}

/// A call's lists seldom have more than two.
impl<T: Warm> Warm for [T] {
    #[inline]
    fn warm(&self, depth: u8) {
        self.iter().take(2).for_each(|item| item.warm(depth));
    }
}

/// Asks for these values and for what they point to.
pub fn warm<'a, T: Warm + 'a>(values: impl Iterator<Item = &'a T> + Clone) {
    for depth in 0..=DEEPEST {
        values.clone().for_each(|value| reach(value, depth));
    }
}

/// Asks for what lies so many pointers beyond a value.
#[inline]
pub fn reach<T: Warm + ?Sized>(value: &T, depth: u8) {
    match depth {
        0 => fetch(value),
        _ => value.warm(depth - 1),
    }
}

/// Asks for the room that the next so many items will take.
#[inline]
pub fn fetch_room<T>(list: &mut Vec<T>, items: usize) {
    let room = list.spare_capacity_mut();
    fetch(&room[..items.min(room.len())]);
}

#[inline]
pub fn fetch<T: ?Sized>(value: &T) {
    let start = std::ptr::from_ref(value).cast::<i8>();
    // An empty value may have no page, which takes long to find out.
    let end = start.wrapping_add(size_of_val(value).min(MOST));
    let mut line = start;
    while line < end {
        #[cfg(target_arch = "x86_64")]
        // SAFETY: every x86-64 processor has SSE, and a prefetch has no effect but on timing.
        unsafe {
            std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(line);
        }
        line = line.map_addr(|address| (address | 63) + 1);
    }
}
