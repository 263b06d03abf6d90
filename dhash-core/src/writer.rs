//! What a map remembers about each thread that writes to it.

use crate::sync::{AtomicU64, AtomicUsize, Private};

#[derive(Default)]
pub(crate) struct Writer {
    /// Entries added less entries removed, not yet in the map's total. Wraps below zero.
    pub(crate) len_change: AtomicUsize,
    /// One more than the generation of the table in which a wait-free operation is running,
    /// or zero.
    pub(crate) visiting: AtomicU64,
    /// Counts writes, to do chores every so often.
    pub(crate) writes: Private,
    /// Counts the lookups that met a rebuild.
    pub(crate) detours: Private,
    /// How far that rebuild had come when this thread last looked.
    pub(crate) seen_progress: Private,
    /// Raised while the thread does a rebuild's work, which user code must not nest.
    pub(crate) rebuilding: Private,
    /// Raised while the thread runs destructors, likewise.
    pub(crate) reclaiming: Private,
}
