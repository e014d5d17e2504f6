//! The program's allocator: mimalloc, behind a few recently freed blocks for each thread.
//!
//! mimalloc hands out all the free blocks of a page before it reuses one. A message's short-lived
//! buffers then wander through megabytes, and each is a miss in the processor's cache. Taking the
//! block that was freed last keeps them in a few kilobytes.

use std::alloc::{GlobalAlloc, Layout};
use std::cell::Cell;
use std::ptr;

use mimalloc::MiMalloc;

const ALIGNMENT: usize = 16;
const LARGEST: usize = 4096;
const CLASSES: usize = Class::of_size(LARGEST).index + 1;
/// Blocks of one size that a thread keeps, which makes at most 1 MB in all.
const KEPT: usize = 31;

pub struct Allocator;

/// The sizes are mimalloc's own, so rounding up to them wastes no more than it does.
#[derive(Clone, Copy, PartialEq)]
struct Class {
    index: usize,
    size: usize,
}

/// The index of the class for so many times [`ALIGNMENT`]. Looking it up is quicker than reckoning.
static BY_STEP: [u8; LARGEST / ALIGNMENT + 1] = {
    let (mut indices, mut step) = ([0; _], 0);
    while step <= LARGEST / ALIGNMENT {
        indices[step] = Class::of_size(step * ALIGNMENT).index as u8;
        step += 1;
    }
    indices
};

impl Class {
    #[inline]
    fn of(layout: Layout) -> Option<Self> {
        let fits = layout.size() <= LARGEST && layout.align() <= ALIGNMENT;
        fits.then(|| BY_STEP[layout.size().div_ceil(ALIGNMENT)])
            .map(|index| Self { index: index.into(), size: Self::of_size(layout.size()).size })
    }

    /// Steps of 16 bytes up to 128, and then four steps to each doubling.
    #[inline]
    const fn of_size(size: usize) -> Self {
        let last = size.saturating_sub(1);
        let shift = (last | 64).ilog2() as usize - 2;
        Self { index: (shift - 4) * 4 + (last >> shift), size: ((last >> shift) + 1) << shift }
    }

    fn layout(self) -> Layout {
        Layout::from_size_align(self.size, ALIGNMENT).unwrap_or(Layout::new::<u128>())
    }
}

/// Free blocks of one class. It never touches them, since one that a call has held is cold.
struct Stack {
    height: Cell<u32>,
    /// 0 while the thread has no [`Tenancy`] that would give the blocks back.
    room: Cell<u32>,
    blocks: [Cell<*mut u8>; KEPT],
}

impl Stack {
    const fn new() -> Self {
        let blocks = [const { Cell::new(ptr::null_mut()) }; KEPT];
        Self { height: Cell::new(0), room: Cell::new(0), blocks }
    }

    #[inline]
    fn pop(&self) -> Option<*mut u8> {
        let top = self.height.get().wrapping_sub(1);
        let block = self.blocks.get(top as usize)?.get();
        self.height.set(top);
        Some(block)
    }

    /// False if the stack is full.
    #[inline]
    fn push(&self, block: *mut u8) -> bool {
        let height = self.height.get();
        let place = self.blocks.get(height as usize).filter(|_| height < self.room.get());
        let Some(place) = place else { return false };
        place.set(block);
        self.height.set(height + 1);
        true
    }
}

/// Empties the stacks at the end of a thread. With a destructor of their own, each use of them
/// would have to ask whether that has run.
struct Tenancy;

impl Tenancy {
    fn begin() -> Self {
        FREED.with(|all| all.iter().for_each(|stack| stack.room.set(KEPT as u32)));
        Self
    }
}

impl Drop for Tenancy {
    fn drop(&mut self) {
        FREED.with(|all| {
            all.iter().for_each(|stack| stack.room.set(0));
            for block in all.iter().flat_map(|stack| std::iter::from_fn(|| stack.pop())) {
                // SAFETY: every block came from mimalloc, which ignores the layout.
                unsafe { MiMalloc.dealloc(block, Layout::new::<u128>()) }
            }
        });
    }
}

thread_local! {
    static FREED: [Stack; CLASSES] = const { [const { Stack::new() }; CLASSES] };
    static TENANCY: Tenancy = Tenancy::begin();
}

#[inline(never)]
unsafe fn fresh(layout: Layout) -> *mut u8 {
    unsafe { MiMalloc.alloc(Class::of(layout).map_or(layout, Class::layout)) }
}

#[inline(never)]
unsafe fn give_back(block: *mut u8, layout: Layout) {
    _ = TENANCY.try_with(|_| {});
    unsafe { MiMalloc.dealloc(block, layout) }
}

// SAFETY: a layout always maps to the same class, and a block with a class has that class's size
// and alignment whichever way it came. mimalloc lets any thread free any block.
unsafe impl GlobalAlloc for Allocator {
    #[inline(never)]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        match Class::of(layout).and_then(|class| FREED.with(|it| it.get(class.index)?.pop())) {
            Some(recent) => recent,
            None => unsafe { fresh(layout) },
        }
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        unsafe { MiMalloc.alloc_zeroed(Class::of(layout).map_or(layout, Class::layout)) }
    }

    #[inline(never)]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        let keep = |at: usize| FREED.with(|it| it.get(at).is_some_and(|stack| stack.push(block)));
        if !Class::of(layout).is_some_and(|class| keep(class.index)) {
            unsafe { give_back(block, layout) }
        }
    }

    unsafe fn realloc(&self, block: *mut u8, old: Layout, size: usize) -> *mut u8 {
        let new = unsafe { Layout::from_size_align_unchecked(size, old.align()) };
        match (Class::of(old), Class::of(new)) {
            (None, None) => unsafe { MiMalloc.realloc(block, old, size) },
            (before, after) if before == after => block,
            _ => unsafe {
                let moved = self.alloc(new);
                if !moved.is_null() {
                    moved.copy_from_nonoverlapping(block, size.min(old.size()));
                    self.dealloc(block, old);
                }
                moved
            },
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_size_has_the_least_class_that_holds_it() {
        let mut last = Class::of_size(1);
        assert_eq!((last.index, last.size), (0, ALIGNMENT));
        for size in 2..=LARGEST {
            let class = Class::of(Layout::array::<u8>(size).unwrap()).unwrap();
            assert!(class.size >= size && class.size.is_multiple_of(ALIGNMENT));
            assert_eq!(class.index, last.index + usize::from(size > last.size));
            assert_eq!(class.size == last.size, class.index == last.index);
            last = class;
        }
    }

    #[test]
    fn the_block_freed_last_is_used_first() {
        drop(Box::new(1));
        let blocks = [vec![0u8; 700], vec![0u8; 700]];
        let last = blocks[1].as_ptr();
        drop(blocks);
        let next = Vec::<u8>::with_capacity(690);
        assert_eq!(next.as_ptr(), last);
    }

    #[test]
    fn bytes_survive_every_change_of_size_and_of_thread() {
        let pattern = |length: usize| (0..length).map(|at| (at % 251) as u8);
        let grow = move || {
            let mut bytes = Vec::new();
            for byte in pattern(2 * LARGEST) {
                bytes.reserve_exact(1);
                bytes.push(byte);
            }
            bytes
        };
        let mut bytes = std::thread::spawn(grow).join().unwrap();
        for length in (0..2 * LARGEST).rev().step_by(13) {
            bytes.truncate(length);
            bytes.shrink_to_fit();
            assert!(bytes.iter().copied().eq(pattern(length)));
            assert!(vec![0u8; length].iter().all(|byte| *byte == 0));
        }
    }
}
