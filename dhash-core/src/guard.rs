//! Guards: what keeps the references that a map hands out valid.

use std::fmt;
use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::ptr;

use crate::reclaim::{Asymmetric, Domain, Reader, Reclaimer};
use crate::sync::Pass;

/// Keeps everything that is read from one map alive: a [`LocalGuard`] or an [`OwnedGuard`].
///
/// A guard blocks no operation and no rebuild, but whatever is removed from the map while it
/// lives stays in memory until it is dropped or refreshed. This trait is sealed.
pub trait Guard: sealed::Owned {
    /// Lets go of everything read so far, as if the guard were dropped and taken again.
    fn refresh(&mut self);

    /// Drops the removed entries that no guard, this one included, can still see. Keys
    /// that a bucket holds back, as the skip list does, wait for the map's own `flush`.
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
    reader: &'map Reader<R>,
    hold: ManuallyDrop<Hold<'map, R>>,
    domain: &'map Domain<R>,
    thread: PhantomData<*mut ()>,
}

enum Hold<'map, R: Reclaimer> {
    Reclaimer(R::Guard<'map>),
    /// The reclaimer declined.
    Counted(Pass<'map>),
}

impl<'map, R: Reclaimer> LocalGuard<'map, R> {
    #[inline(always)]
    pub(crate) fn new(domain: &'map Domain<R>) -> Self {
        let entered = domain.known_reader().and_then(|reader| Self::enter(domain, reader));
        let (reader, hold) = entered.unwrap_or_else(|| Self::first_or_nested(domain));
        Self { reader, hold: ManuallyDrop::new(hold), domain, thread: PhantomData }
    }

    /// `reader` is the current thread's.
    #[inline(always)]
    fn enter(
        domain: &'map Domain<R>,
        reader: &'map Reader<R>,
    ) -> Option<(&'map Reader<R>, Hold<'map, R>)> {
        // SAFETY: both callers have just looked the reader up.
        Some((reader, Hold::Reclaimer(unsafe { domain.reclaimer().enter(&reader.slot) }?)))
    }

    #[cold]
    #[inline(never)]
    fn first_or_nested(domain: &'map Domain<R>) -> (&'map Reader<R>, Hold<'map, R>) {
        let reader = domain.reader();
        Self::enter(domain, reader.shared())
            .unwrap_or_else(|| (reader.shared(), Hold::Counted(domain.enter_owned())))
    }

    #[cold]
    #[inline(never)]
    fn finish_dropping(domain: &Domain<R>, pass: Option<Pass<'_>>) {
        if pass.is_none() {
            domain.repay();
        }
    }
}

impl<R: Reclaimer> Drop for LocalGuard<'_, R> {
    /// Kept tiny: unless it is inlined on unwinding paths too, every guard is spilled to the
    /// stack.
    #[inline(always)]
    fn drop(&mut self) {
        // SAFETY: it is not used again.
        let pass = match unsafe { ManuallyDrop::take(&mut self.hold) } {
            Hold::Reclaimer(guard) => {
                R::leave(&self.reader.slot, guard);
                if self.reader.owed.get() == 0 {
                    return;
                }
                None
            }
            Hold::Counted(pass) => Some(pass),
        };
        Self::finish_dropping(self.domain, pass);
    }
}

impl<R: Reclaimer> sealed::Owned for LocalGuard<'_, R> {
    #[inline]
    fn owner(&self) -> *const () {
        ptr::from_ref(self.domain).cast()
    }
}

impl<R: Reclaimer> Guard for LocalGuard<'_, R> {
    fn refresh(&mut self) {
        match &mut *self.hold {
            Hold::Reclaimer(guard) => self.domain.reclaimer().refresh(&self.reader.slot, guard),
            Hold::Counted(pass) => *pass = self.domain.enter_owned(),
        }
    }

    fn flush(&self) {
        self.domain.flush();
    }
}

impl<R: Reclaimer> UnwindSafe for LocalGuard<'_, R> {}

impl<R: Reclaimer> RefUnwindSafe for LocalGuard<'_, R> {}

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

impl<R: Reclaimer> UnwindSafe for OwnedGuard<'_, R> {}

impl<R: Reclaimer> RefUnwindSafe for OwnedGuard<'_, R> {}

impl<R: Reclaimer> fmt::Debug for OwnedGuard<'_, R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("OwnedGuard").finish_non_exhaustive()
    }
}
