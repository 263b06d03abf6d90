//! Checking that the allocator has memory to spare.

use std::alloc::{self, Layout};
use std::ptr::NonNull;

/// Memory that is held and never touched. Once it is dropped, the allocations that cannot report a
/// failure have that much to draw on.
pub(crate) struct Headroom(NonNull<u8>, Layout);

impl Headroom {
    pub(crate) fn take(bytes: usize) -> Option<Self> {
        let layout = Layout::array::<u8>(bytes.max(1)).ok()?;
        // SAFETY: the layout is not empty. The hint keeps the compiler from leaving the call out.
        NonNull::new(std::hint::black_box(unsafe { alloc::alloc(layout) }))
            .map(|it| Self(it, layout))
    }
}

impl Drop for Headroom {
    /// It shrinks first. Once glibc has freed a large allocation, it serves others of that size from
    /// its heap, where clearing a table makes all of it resident.
    fn drop(&mut self) {
        let Self(memory, layout) = *self;
        // SAFETY: `take` allocated it with this layout, and a failed `realloc` leaves it so.
        unsafe {
            match NonNull::new(std::hint::black_box(alloc::realloc(memory.as_ptr(), layout, 1))) {
                Some(byte) => alloc::dealloc(byte.as_ptr(), Layout::new::<u8>()),
                None => alloc::dealloc(memory.as_ptr(), layout),
            }
        }
    }
}
