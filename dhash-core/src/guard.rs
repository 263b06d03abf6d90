//! Guards: what keeps the references that a map hands out valid.

use std::fmt;
use std::ptr;

use crate::reclaim::{Asymmetric, Domain, Reader, Reclaimer};
use crate::sync::Pass;
use crate::thread::Current;

/// Keeps everything that is read from one map alive: a [`LocalGuard`] or an [`OwnedGuard`].
///
/// A guard blocks no operation and no rebuild, but whatever is removed from the map while it
/// lives stays in memory until it is dropped or refreshed. This trait is sealed.
pub trait Guard: sealed::Owned {
    /// Lets go of everything read so far, as if the guard were dropped and taken again.
    fn refresh(&mut self);

    /// Drops the removed entries that no guard, this one included, can still see.
    fn flush(&self);
}

pub(crate) mod sealed {
    pub trait Owned {
        /// The address of the domain of the map that made the guard.
        fn owner(&self) -> *const ();
    }
}

/// A guard that stays on its thread. It is cheap enough to take for every operation.
#[must_use]
pub struct LocalGuard<'map, R: Reclaimer = Asymmetric> {
    // Dropped before `exit`, which clears up what this guard held back.
    guard: R::Guard<'map>,
    exit: Exit<'map, R>,
}

struct Exit<'map, R: Reclaimer> {
    domain: &'map Domain<R>,
    reader: Current<'map, Reader<R>>,
}

impl<R: Reclaimer> Drop for Exit<'_, R> {
    #[inline(always)]
    fn drop(&mut self) {
        if self.reader.owed.get() != 0 {
            self.domain.repay();
        }
    }
}

impl<'map, R: Reclaimer> LocalGuard<'map, R> {
    #[inline(always)]
    pub(crate) fn new(domain: &'map Domain<R>) -> Self {
        let reader = domain.reader();
        // SAFETY: `exit` keeps the slot this thread's until after the guard is dropped.
        let guard = unsafe { domain.reclaimer().enter(&reader.shared().slot) };
        Self { guard, exit: Exit { domain, reader } }
    }
}

impl<R: Reclaimer> sealed::Owned for LocalGuard<'_, R> {
    #[inline]
    fn owner(&self) -> *const () {
        ptr::from_ref(self.exit.domain).cast()
    }
}

impl<R: Reclaimer> Guard for LocalGuard<'_, R> {
    fn refresh(&mut self) {
        self.exit.domain.reclaimer().refresh(&mut self.guard);
    }

    fn flush(&self) {
        self.exit.domain.flush();
    }
}

impl<R: Reclaimer> fmt::Debug for LocalGuard<'_, R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("LocalGuard").finish_non_exhaustive()
    }
}

/// A guard that is `Send` and `Sync`, to hold across an `.await` or share between threads.
/// Taking one costs a few atomic read-modify-writes and no lock.
#[must_use]
pub struct OwnedGuard<'map, R: Reclaimer = Asymmetric> {
    pass: Pass<'map>,
    domain: &'map Domain<R>,
}

impl<'map, R: Reclaimer> OwnedGuard<'map, R> {
    pub(crate) fn new(domain: &'map Domain<R>) -> Self {
        Self { pass: domain.enter_owned(), domain }
    }
}

impl<R: Reclaimer> sealed::Owned for OwnedGuard<'_, R> {
    #[inline]
    fn owner(&self) -> *const () {
        ptr::from_ref(self.domain).cast()
    }
}

impl<R: Reclaimer> Guard for OwnedGuard<'_, R> {
    fn refresh(&mut self) {
        self.pass = self.domain.enter_owned();
    }

    fn flush(&self) {
        self.domain.flush();
    }
}

impl<R: Reclaimer> fmt::Debug for OwnedGuard<'_, R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("OwnedGuard").finish_non_exhaustive()
    }
}
