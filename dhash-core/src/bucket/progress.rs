//! Progress guarantees as constants.

/// How surely an operation finishes while other threads run or stall, from weakest to
/// strongest. The allocator, the reclaimer and user code stand outside every guarantee.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Progress {
    /// A stalled thread can hold others up.
    Blocking,
    /// Some thread always finishes, though a given one may starve.
    LockFree,
    /// Every thread finishes within a bounded number of its own steps.
    WaitFree,
}

impl Progress {
    /// Whether this is lock-free or stronger.
    #[must_use]
    pub const fn is_lock_free(self) -> bool {
        matches!(self, Self::LockFree | Self::WaitFree)
    }

    /// Whether this is wait-free.
    #[must_use]
    pub const fn is_wait_free(self) -> bool {
        matches!(self, Self::WaitFree)
    }
}

/// The progress of each operation of a bucket.
///
/// ```
/// use dhash_core::bucket::{Guarantees, Progress};
///
/// const GUARANTEES: Guarantees = Guarantees::all(Progress::LockFree);
/// const { assert!(GUARANTEES.find.is_lock_free()) };
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Guarantees {
    /// Of [`Find::find`](super::Find::find).
    pub find: Progress,
    /// Of [`Store::insert`](super::Store::insert) and [`Store::adopt`](super::Store::adopt).
    pub insert: Progress,
    /// Of [`Store::delete`](super::Store::delete).
    pub delete: Progress,
}

impl Guarantees {
    /// The same guarantee for every operation. Assign to a field to make an exception.
    #[must_use]
    pub const fn all(progress: Progress) -> Self {
        Self { find: progress, insert: progress, delete: progress }
    }

    pub(crate) const fn any_wait_free(self) -> bool {
        self.find.is_wait_free() || self.insert.is_wait_free() || self.delete.is_wait_free()
    }
}
