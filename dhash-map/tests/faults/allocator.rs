//! An allocator that counts bytes, and aligns no more than it is asked to.

use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

static IN_USE: AtomicUsize = AtomicUsize::new(0);

pub(crate) fn bytes_in_use() -> usize {
    IN_USE.load(Relaxed)
}

struct Grudging;

#[global_allocator]
static ALLOCATOR: Grudging = Grudging;

/// Twice as aligned, with room to start one alignment in.
fn padded(layout: Layout) -> Option<Layout> {
    Layout::from_size_align(layout.size() + layout.align(), 2 * layout.align()).ok()
}

// SAFETY: each block lies inside one of the system's, at a multiple of its alignment.
unsafe impl GlobalAlloc for Grudging {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the size is not zero.
        let block = padded(layout).map(|padded| unsafe { System.alloc(padded) });
        let Some(block) = block.filter(|block| !block.is_null()) else {
            return std::ptr::null_mut();
        };
        IN_USE.fetch_add(layout.size(), Relaxed);
        block.wrapping_add(layout.align())
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        IN_USE.fetch_sub(layout.size(), Relaxed);
        // SAFETY: this undoes `alloc`, which succeeded with the same layout.
        unsafe { System.dealloc(block.sub(layout.align()), padded(layout).unwrap_unchecked()) };
    }
}
