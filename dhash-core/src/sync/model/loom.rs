//! loom's atomics, with two of its blind spots covered.

use std::cell::Cell;
use std::panic::Location;
use std::sync::atomic::Ordering::{self, Relaxed, SeqCst};

pub(super) use ::loom::sync::atomic as inner;
pub use ::loom::sync::atomic::fence;
pub(crate) use ::loom::thread::yield_now as wait;
pub(super) use ::loom::thread_local;

std::thread_local! {
    /// The explored files of the memory layer, or `None` once nothing is explored.
    static EXPLORED: Cell<Option<&'static [&'static str]>> = const { Cell::new(None) };
}

/// Names the files of reclamation and of the pools in which loom is to try other schedules and
/// stale values. It checks the rest too, but exploring them all would never finish.
pub fn explore_memory_layer(files: &'static [&'static str]) {
    EXPLORED.set(Some(files));
}

/// Stops exploring for the rest of the execution.
pub fn stop_exploring() {
    EXPLORED.set(None);
    ::loom::stop_exploring();
}

#[track_caller]
pub(super) fn is_left_out() -> bool {
    let file = Location::caller().file();
    ["src/reclaim/", "src/memory/", "sync/stack.rs", "sync/once_box.rs"]
        .iter()
        .any(|part| file.contains(part))
        && EXPLORED.get().is_some_and(|files| !files.iter().any(|name| file.ends_with(name)))
}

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

    #[track_caller]
    pub(super) fn access<T>(&self, order: Ordering, operation: impl FnOnce(&A) -> T) -> T {
        if is_left_out() {
            ::loom::stop_exploring();
            let result = operation(&self.atomic);
            ::loom::explore();
            return result;
        }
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
