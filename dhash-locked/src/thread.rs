//! A number for each thread, which is cheaper to get than the standard library's.

#![forbid(unsafe_code)]

use std::cell::Cell;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

/// No two threads ever have the same. They count up from one, in the order of first use.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct ThreadId(pub(crate) u64);

impl ThreadId {
    #[inline]
    pub(crate) fn current() -> Self {
        static LAST: AtomicU64 = AtomicU64::new(0);
        thread_local!(static ID: Cell<u64> = const { Cell::new(0) });

        if ID.get() == 0 {
            ID.set(LAST.fetch_add(1, Relaxed) + 1);
        }
        Self(ID.get())
    }
}
