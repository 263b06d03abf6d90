//! Per-thread data: the map's own, and a container for buckets that other threads can read.

#[cfg_attr(any(dhash_loom, dhash_stepped), path = "modelled_index.rs")]
mod index;
mod local;
mod segments;

use std::fmt;
use std::ops::Deref;
use std::sync::atomic::AtomicU8;

pub(crate) use index::{Token, is_running};
pub(crate) use local::{Activity, Binding, Local};
use segments::{Position, Segments};

/// Names one copy of this crate. Each copy in a process has its own thread-locals.
pub(crate) struct CrateCopy(&'static AtomicU8);

impl CrateCopy {
    #[inline]
    pub(crate) fn current() -> Self {
        // Writable, so that the linker cannot merge it with another copy's.
        static THIS_COPY: AtomicU8 = AtomicU8::new(0);
        Self(&THIS_COPY)
    }

    #[inline]
    pub(crate) fn is_current(&self) -> bool {
        std::ptr::eq(self.0, Self::current().0)
    }

    /// Panics in the code of another copy.
    #[inline]
    pub(crate) fn check(&self) {
        if !self.is_current() {
            wrong_copy();
        }
    }
}

#[cold]
#[inline(never)]
fn wrong_copy() -> ! {
    panic!(
        "this map was made by another copy of dhash-core, such as one in a dynamic library, which \
         cannot see this copy's threads; use a map only from the code that made it"
    )
}

/// Two cache lines, since some processors fetch them in pairs.
#[derive(Default)]
#[repr(align(128))]
struct Padded<T>(T);

/// One `T` for each running thread, made on first use, with no registration and no lock.
///
/// A thread that starts later may inherit the value of one that has exited, so the number of
/// values follows the greatest number of threads that ran at once.
pub struct PerThread<T>(Segments<Padded<T>>, CrateCopy);

/// The current thread's value in a [`PerThread`]. No other thread gets a `Current` for the same
/// value while this one exists.
pub struct Current<'a, T> {
    value: &'a T,
    _token: Token,
}

impl<T> PerThread<T> {
    /// The current thread's value.
    #[inline(always)]
    pub fn current(&self) -> Current<'_, T>
    where
        T: Default,
    {
        self.1.check();
        let token = Token::new();
        Current { value: &self.0.get_or_default(index::position()).0, _token: token }
    }

    /// How many values [`iter`](Self::iter) would yield.
    pub(crate) fn len(&self) -> usize {
        self.0.slices().map(<[_]>::len).sum()
    }

    /// The value at `index`, for a user that numbers threads in its own way.
    #[inline]
    pub(crate) fn at(&self, index: usize) -> &T
    where
        T: Default,
    {
        &self.0.get_or_default(Position::of(index)).0
    }

    /// Every value made so far, including some that no thread has used.
    pub fn iter(&self) -> impl Iterator<Item = &T> + Clone {
        self.0.iter().map(|padded| &padded.0)
    }
}

impl<T> Default for PerThread<T> {
    fn default() -> Self {
        Self(Segments::new(), CrateCopy::current())
    }
}

impl<T> fmt::Debug for PerThread<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PerThread").finish_non_exhaustive()
    }
}

impl<T> Deref for Current<'_, T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        self.value
    }
}

impl<T> fmt::Debug for Current<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Current").finish_non_exhaustive()
    }
}
