//! loom's atomics, with two of its blind spots covered.

use std::sync::atomic::Ordering::{self, Relaxed, SeqCst};

pub(super) use ::loom::sync::atomic as inner;
pub use ::loom::sync::atomic::fence;
pub(crate) use ::loom::thread::yield_now as wait;
pub(super) use ::loom::thread_local;

pub(super) struct Watched<A> {
    atomic: A,
    /// loom remembers only the last load of an atomic, so a writer that looks first hides every
    /// race with an earlier reader. A failing exchange here makes accesses conflict, and orders
    /// nothing. Relaxed ones, mostly hints, go without to keep the models small.
    shadow: inner::AtomicBool,
}

impl<A> Watched<A> {
    pub(super) fn new(atomic: A) -> Self {
        Self { atomic, shadow: inner::AtomicBool::new(false) }
    }

    pub(super) fn access<T>(&self, order: Ordering, operation: impl FnOnce(&A) -> T) -> T {
        if order != Relaxed {
            let _ = self.shadow.compare_exchange(true, true, Relaxed, Relaxed);
        }
        if order != SeqCst {
            return operation(&self.atomic);
        }
        // loom takes a `SeqCst` access for an acquire or a release, so fences supply the rest.
        fence(SeqCst);
        let result = operation(&self.atomic);
        fence(SeqCst);
        result
    }
}
