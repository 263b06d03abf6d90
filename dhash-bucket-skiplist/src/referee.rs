//! Decides when a comparison of two stored keys may run the user's `Ord`.
//!
//! The library compares stored keys at moments of its own choosing: while it builds a tower,
//! where a panic would leak the element, and when an iterator loses its place, where a bucket
//! may run no user code. It passes no context to `Ord`, so the rule is kept per thread.

use std::any::Any;
use std::cell::Cell;
use std::cmp::Ordering;
use std::mem::ManuallyDrop;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

type Panic = Box<dyn Any + Send>;

// User code runs only while both are `None`, so a nested call has nothing to save. Neither has
// a destructor, so both work while the thread exits.
thread_local! {
    /// The answer to give in place of the user's.
    static FIXED: Cell<Option<Ordering>> = const { Cell::new(None) };
    static CAUGHT: Cell<Option<ManuallyDrop<Panic>>> = const { Cell::new(None) };
}

/// Runs the user's `compare`, if it may run.
///
/// After a panic every answer is `Equal`. That ends a search without linking anything at the
/// bottom level, and only the bottom level's order matters to correctness.
pub(crate) fn ask(compare: impl FnOnce() -> Ordering) -> Ordering {
    FIXED.get().unwrap_or_else(|| {
        catch_unwind(AssertUnwindSafe(compare)).unwrap_or_else(|panic| {
            CAUGHT.set(Some(ManuallyDrop::new(panic)));
            FIXED.set(Some(Ordering::Equal));
            Ordering::Equal
        })
    })
}

/// Whether the last answer came from the user.
pub(crate) fn was_genuine() -> bool {
    FIXED.get().is_none()
}

/// Runs a library call in which a stored key is taken to lie behind any other with its hash.
/// A search then stops ahead of them all.
///
/// This takes the library to put the element that it passes on the left of each comparison.
/// Otherwise a search would stop behind them all, and `delete` and `for_each` would miss nodes.
#[inline]
pub(crate) fn muted<T>(call: impl FnOnce() -> T) -> T {
    FIXED.set(Some(Ordering::Greater));
    let result = call();
    FIXED.set(None);
    result
}

/// Holds back the first panic of a bucket operation until the bucket is in order again.
#[derive(Default)]
pub(crate) struct Shield(Option<Panic>);

impl Shield {
    /// Runs a library call that may compare stored keys. It is muted after an earlier panic.
    #[inline]
    pub(crate) fn run<T>(&mut self, call: impl FnOnce() -> T) -> T {
        if self.has_caught() {
            return muted(call);
        }
        let result = call();
        if FIXED.take().is_some() {
            self.0 = CAUGHT.take().map(ManuallyDrop::into_inner);
        }
        result
    }

    #[inline]
    pub(crate) fn has_caught(&self) -> bool {
        self.0.is_some()
    }

    #[inline]
    pub(crate) fn resume(self) {
        if let Some(panic) = self.0 {
            resume_unwind(panic);
        }
    }
}
