//! Runs the user's comparisons on the library's behalf.
//!
//! The library compares elements while it builds or unlinks a tower, where a panic would leak
//! the element. So the first panic is caught, and resumed once the bucket is in order again.
//!
//! In a locked map, the key of an element that has just been removed may be gone. That *interrupts*
//! a call, which then ends as after a panic. The next call does not meet that element. Either
//! failure can leave an upper level out of order, which makes searches descend sooner but not miss.

#![forbid(unsafe_code)]

use std::any::Any;
use std::cell::{Cell, OnceCell};
use std::cmp::Ordering;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

use crate::element::{Order, STOP, Subject, breaking_ties};

/// The comparisons of one bucket operation.
pub(crate) struct Comparisons<F> {
    /// Returns `None` if a key is gone.
    compare: F,
    is_interrupted: Cell<bool>,
    panic: OnceCell<Box<dyn Any + Send>>,
}

impl<F: Fn(Subject, Subject) -> Option<Ordering>> Comparisons<F> {
    #[inline]
    pub(crate) fn new(compare: F) -> Self {
        Self { compare, is_interrupted: Cell::new(false), panic: OnceCell::new() }
    }

    /// Makes a call that searches. After a panic, the search stops early.
    #[inline]
    pub(crate) fn searching<T>(&self, call: impl FnOnce() -> T) -> T {
        self.answering(STOP, call)
    }

    /// Like [`searching`](Self::searching), and repeats a call that an interruption made miss.
    #[inline]
    pub(crate) fn finding<T>(&self, call: impl Fn() -> Option<T>) -> Option<T> {
        loop {
            let found = self.searching(&call);
            if found.is_some() || !self.was_interrupted() {
                return found;
            }
        }
    }

    /// Makes a call that inserts. After a panic every answer is `Equal`. That ends the call
    /// without linking anything at the bottom level, the only one whose order must be right.
    #[inline]
    pub(crate) fn inserting<T>(&self, call: impl FnOnce() -> T) -> T {
        self.answering(Order::Assumed(Ordering::Equal), call)
    }

    #[inline]
    fn answering<T>(&self, after_failure: Order, call: impl FnOnce() -> T) -> T {
        self.is_interrupted.set(false);
        breaking_ties(&|left, right| self.ask(left, right).unwrap_or(after_failure), call)
    }

    #[inline]
    fn ask(&self, left: Subject, right: Subject) -> Option<Order> {
        if self.has_panicked() || self.was_interrupted() {
            return None;
        }
        let outcome = catch_unwind(AssertUnwindSafe(|| (self.compare)(left, right)));
        let order = outcome.map_err(|panic| self.panic.set(panic)).ok()?;
        self.is_interrupted.set(order.is_none());
        order.map(Order::Compared)
    }

    /// Whether the last call met a key that was gone.
    #[inline]
    pub(crate) fn was_interrupted(&self) -> bool {
        self.is_interrupted.get()
    }

    #[inline]
    pub(crate) fn has_panicked(&self) -> bool {
        self.panic.get().is_some()
    }

    #[inline]
    pub(crate) fn resume_panic(self) {
        if let Some(panic) = self.panic.into_inner() {
            resume_unwind(panic);
        }
    }
}
