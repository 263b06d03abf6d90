//! Per-thread data that other threads can read.

#[cfg_attr(any(dhash_loom, dhash_stepped), path = "modelled_index.rs")]
mod index;
mod segments;

use std::fmt;
use std::ops::Deref;

pub(crate) use index::Token;
use segments::{Position, Segments};

/// Two cache lines, since some processors fetch them in pairs.
#[derive(Default)]
#[repr(align(128))]
struct Padded<T>(T);

/// One `T` for each running thread, made on first use, with no registration and no lock.
///
/// A thread that starts later may inherit the value of one that has exited, so the number of
/// values follows the greatest number of threads that ran at once.
pub struct PerThread<T>(Segments<Padded<T>>);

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
        let token = Token::new();
        Current { value: &self.0.get_or_default(index::position()).0, _token: token }
    }

    /// The current thread's value if it has one, which it keeps at least until it begins to
    /// exit or drops its last [`Token`].
    #[inline(always)]
    pub(crate) fn peek(&self) -> Option<&T> {
        self.0.get(index::position()).map(|padded| &padded.0)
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
        Self(Segments::new())
    }
}

impl<T> fmt::Debug for PerThread<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PerThread").finish_non_exhaustive()
    }
}

impl<'a, T> Current<'a, T> {
    /// The value, for longer than it is certain to be this thread's.
    #[inline]
    pub(crate) fn shared(&self) -> &'a T {
        self.value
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
