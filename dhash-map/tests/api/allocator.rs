//! An allocator that counts, and on request refuses, the current thread's allocations.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

thread_local! {
    static ALLOCATED_BYTES: Cell<usize> = const { Cell::new(0) };
    static REFUSED_SIZES: Cell<(usize, usize)> = const { Cell::new((0, 0)) };
}

struct Watched;

#[global_allocator]
static ALLOCATOR: Watched = Watched;

// SAFETY: it passes each request to the system's allocator, or reports failure.
unsafe impl GlobalAlloc for Watched {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        let (least, most) = REFUSED_SIZES.get();
        if (least..=most).contains(&layout.size()) {
            return std::ptr::null_mut();
        }
        ALLOCATED_BYTES.set(ALLOCATED_BYTES.get().wrapping_add(layout.size()));
        // SAFETY: the caller's promise is the same.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        // SAFETY: `alloc` took it from the system's allocator.
        unsafe { System.dealloc(pointer, layout) }
    }
}

/// How many bytes `work` asks for on this thread.
pub(crate) fn allocated_bytes(work: impl FnOnce()) -> usize {
    let before = ALLOCATED_BYTES.get();
    work();
    ALLOCATED_BYTES.get().wrapping_sub(before)
}

/// Runs `work` with no memory for a table of just this many buckets.
pub(crate) fn without_room_for<B>(buckets: usize, work: impl FnOnce()) {
    let size = buckets * size_of::<B>();
    REFUSED_SIZES.set((size, size + align_of::<B>()));
    work();
    REFUSED_SIZES.set((0, 0));
}
