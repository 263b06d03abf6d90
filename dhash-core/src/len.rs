//! The entry count: a total, plus a small change that each thread keeps to itself.

use crate::sync::{AtomicUsize, Ordering::Relaxed};
use crate::writer::Writer;

/// A thread adds its change to the total when it reaches this size, which bounds the error of
/// a count taken during writes.
const MAX_CHANGE: usize = 64;

#[derive(Default)]
pub(crate) struct Len(AtomicUsize);

impl Len {
    /// Records a change by the current thread, and returns a count that leaves out only the
    /// other threads' changes.
    #[inline]
    pub(crate) fn add(&self, writer: &Writer, change: isize) -> usize {
        let mut kept = writer.len_change.load(Relaxed).wrapping_add_signed(change);
        if kept.cast_signed().unsigned_abs() >= MAX_CHANGE {
            self.0.fetch_add(std::mem::take(&mut kept), Relaxed);
        }
        writer.len_change.store(kept, Relaxed);
        not_below_zero(self.0.load(Relaxed).wrapping_add(kept))
    }

    /// Exact when no write is running.
    pub(crate) fn sum<'a>(&self, writers: impl Iterator<Item = &'a Writer>) -> usize {
        let changes = writers.map(|writer| writer.len_change.load(Relaxed));
        not_below_zero(changes.fold(self.0.load(Relaxed), usize::wrapping_add))
    }
}

/// A removal can be counted before the insert that it undid.
#[inline]
fn not_below_zero(count: usize) -> usize {
    count.cast_signed().max(0).cast_unsigned()
}
