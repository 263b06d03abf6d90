//! loom's atomics.

use std::sync::atomic::Ordering;

pub(super) use ::loom::sync::atomic as inner;
pub use ::loom::sync::atomic::fence;
pub(crate) use ::loom::thread::yield_now as wait;
pub(super) use ::loom::thread_local;

/// loom takes a `SeqCst` access for an acquire or a release, so fences supply the rest.
pub(super) fn access<A, T>(atomic: &A, order: Ordering, operation: impl FnOnce(&A) -> T) -> T {
    if order != Ordering::SeqCst {
        return operation(atomic);
    }
    fence(order);
    let result = operation(atomic);
    fence(order);
    result
}
