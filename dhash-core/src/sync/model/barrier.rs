//! The process-wide barrier, as a fence on every thread.

use std::sync::atomic::Ordering::SeqCst;

pub(crate) fn is_available() -> bool {
    true
}

/// Each `light` either comes before a `heavy` and passes on what its thread has done, or comes
/// after it and learns what that thread has done. It meets no plain fence and no other `light`.
#[cfg(dhash_loom)]
fn meet(thread: usize) {
    use ::loom::sync::atomic::{AtomicBool, Ordering::AcqRel};

    ::loom::lazy_static! {
        static ref MEETING_POINTS: [AtomicBool; ::loom::MAX_THREADS] = Default::default();
    }
    MEETING_POINTS[thread].swap(true, AcqRel);
}

pub(crate) fn light() {
    #[cfg(dhash_loom)]
    meet(super::thread());
}

pub(crate) fn heavy() -> bool {
    super::fence(SeqCst);
    #[cfg(dhash_loom)]
    (0..::loom::MAX_THREADS).for_each(meet);
    super::fence(SeqCst);
    true
}
