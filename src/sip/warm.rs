//! Asks for memory ahead of its use.
//!
//! Between two messages of a call, hundreds of other calls push its state out of the processor's
//! cache. Fetching all of it at once takes little longer than fetching one line.

/// The rest of a large value is read in order, which the processor foresees by itself.
const MOST: usize = 1024;

#[inline]
pub fn warm<T: ?Sized>(value: &T) {
    let start = std::ptr::from_ref(value).cast::<i8>();
    let skew = start.addr() % 64;
    for offset in (0..skew + size_of_val(value).min(MOST)).step_by(64) {
        let _line = start.wrapping_sub(skew).wrapping_add(offset);
        #[cfg(target_arch = "x86_64")]
        // SAFETY: every x86-64 processor has SSE, and a prefetch has no effect but on timing.
        unsafe {
            std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(_line);
        }
    }
}
