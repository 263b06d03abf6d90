//! The library's reclaimer, one for each map, so that no element outlives the map.

use std::ptr;
use std::sync::Arc;

use crossbeam_epoch::{Collector, Guard, LocalHandle};
use dhash_core::bucket::PerThread;
use dhash_core::sync::Ordering::{Acquire, Relaxed, Release};
use dhash_core::sync::{AtomicBool, AtomicPtr, AtomicUsize};

/// How often `flush` tries while other calls are running, and may be holding the epoch back.
const CONTENDED_TRIES: usize = 4;

/// A map's collector, and each thread's handle on it.
#[derive(Debug, Default)]
pub struct Epochs {
    slots: PerThread<Slot>,
    collector: Collector,
}

/// Where a thread parks its handle between calls. A handle keeps garbage to itself, so `flush`
/// must be able to take it from an idle thread.
#[derive(Default)]
struct Slot {
    /// Only the slot's thread stores a handle here, and never one that has a guard.
    parked: AtomicPtr<LocalHandle>,
    /// The calls that the thread is inside. Only it writes this.
    calls: AtomicUsize,
}

impl Slot {
    #[inline]
    fn take(&self) -> Option<Box<LocalHandle>> {
        // Acquire pairs with the release in `Loan::drop`.
        let handle = self.parked.swap(ptr::null_mut(), Acquire);
        // SAFETY: it was boxed, and the swap made this thread its only owner. A handle is
        // `!Send` for the counts it shares with its guards, and this one has no guard.
        (!handle.is_null()).then(|| unsafe { Box::from_raw(handle) })
    }
}

impl Drop for Slot {
    fn drop(&mut self) {
        self.take();
    }
}

/// A handle that is out of its slot for one call.
struct Loan<'a> {
    slot: &'a Slot,
    handle: Option<Box<LocalHandle>>,
}

impl Drop for Loan<'_> {
    #[inline]
    fn drop(&mut self) {
        // A nested call may have parked a handle of its own.
        if self.slot.parked.load(Relaxed).is_null() {
            let handle = self.handle.take().map_or(ptr::null_mut(), Box::into_raw);
            self.slot.parked.store(handle, Release);
        }
        self.slot.calls.store(self.slot.calls.load(Relaxed) - 1, Relaxed);
    }
}

impl Epochs {
    pub(crate) fn collector(&self) -> Collector {
        self.collector.clone()
    }

    #[inline]
    pub(crate) fn pinned<T>(&self, call: impl FnOnce(&Guard) -> T) -> T {
        let slot = self.slots.current();
        slot.calls.store(slot.calls.load(Relaxed) + 1, Relaxed);
        let mut loan = Loan { slot: &slot, handle: slot.take() };
        // Declared after the loan, so dropped before the handle is parked.
        let guard = loan.handle.get_or_insert_with(|| Box::new(self.collector.register())).pin();
        call(&guard)
    }

    /// Drops every element removed so far, unless a running call may still see it.
    pub(crate) fn flush(&self) {
        // A dropped handle leaves its garbage in the collector's queue.
        self.slots.iter().for_each(|slot| drop(slot.take()));
        let reached = Arc::new(AtomicBool::new(false));
        let last_in_queue = Arc::clone(&reached);
        self.pinned(|guard| guard.defer(move || last_in_queue.store(true, Release)));
        let mut contended = 0;
        while !reached.load(Acquire) && contended < CONTENDED_TRIES {
            self.pinned(Guard::flush);
            contended += usize::from(self.slots.iter().any(|slot| slot.calls.load(Relaxed) > 0));
        }
    }
}
