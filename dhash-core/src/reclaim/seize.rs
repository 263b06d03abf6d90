//! Grace periods from the `seize` crate.
//!
//! seize keeps a thread's state under a number that it takes back in a thread-local destructor.
//! From then on the thread panics if it enters, and a guard that it still has shares
//! unsynchronised counts with the number's next thread. So an exiting thread stays out of seize,
//! and so does a thread whose number has another's guard.

use std::ptr;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use ::seize::{Collector, Guard, LocalGuard};

use super::Reclaimer;
use super::markers::{Marker, Markers};
use super::sealed::{GracePeriods, Library};
use crate::sync::Ordering::{Acquire, Relaxed, Release, SeqCst};
use crate::sync::fence;
use crate::thread::PerThread;

/// Reclamation with the [`seize`](::seize) crate, with one collector for each map.
///
/// Each guard costs a memory fence. seize keeps memory in every map for each thread that has
/// used it, so this reclaimer suits a few large maps. If a thread first uses such a map from a
/// thread-local destructor that runs after seize's own, seize aborts the process.
#[derive(Debug, Default)]
pub struct Seize(Arc<Shared>);

#[derive(Debug, Default)]
struct Shared {
    collector: Collector,
    /// For each of seize's numbers, the serial of the thread that has a guard, or `NOBODY`.
    holders: PerThread<AtomicU64>,
    markers: Markers,
}

const NOBODY: u64 = 0;

struct Identity {
    /// seize's, which a later thread may be given.
    number: usize,
    /// Never given to another thread.
    serial: u64,
}

/// Makes `IDENTITY` unavailable before seize's own destructor, which was registered earlier, runs.
impl Drop for Identity {
    fn drop(&mut self) {}
}

thread_local! {
    static IDENTITY: Identity = {
        static SERIALS: AtomicU64 = AtomicU64::new(NOBODY + 1);
        let unshared = Collector::new();
        let number = unshared.enter().thread_id();
        Identity { number, serial: SERIALS.fetch_add(1, Relaxed) }
    };
}

/// A guard, and the thread's claim to the counts behind it, dropped in that order. Both borrow
/// from the reclaimer, and not really for `'static`.
#[derive(Debug)]
pub struct Held {
    guard: LocalGuard<'static>,
    claim: Claim,
}

impl Held {
    /// The release that `horizon` acquires for the thread sanitizer. It comes before seize's own.
    fn show_sanitizer(&self) {
        if cfg!(dhash_sanitize) {
            self.claim.0.fetch_add(0, Release);
        }
    }
}

impl Drop for Held {
    #[inline]
    fn drop(&mut self) {
        self.show_sanitizer();
    }
}

#[derive(Debug)]
struct Claim(&'static AtomicU64);

impl Drop for Claim {
    #[inline]
    fn drop(&mut self) {
        // Pairs with the acquires in `enter` and `post`.
        self.0.store(NOBODY, Release);
    }
}

impl Shared {
    /// The holder of this thread's number, and this thread's serial. `None` if it is exiting.
    #[inline]
    fn holder(&self) -> Option<(&AtomicU64, u64)> {
        IDENTITY.try_with(|me| (self.holders.at(me.number), me.serial)).ok()
    }

    /// Retires a marker for `now`, unless there is one or this thread must stay out of seize.
    fn post(&self, now: u64) -> Option<()> {
        unsafe fn reach(marker: *mut Marker, _: &Collector) {
            // SAFETY: boxed below, and reclaimed once.
            unsafe { Box::from_raw(marker) }.reach();
        }

        self.holder().filter(|&(holder, me)| [NOBODY, me].contains(&holder.load(Acquire)))?;
        let marker = Box::into_raw(Box::new(self.markers.next(now)?));
        // If the fence in `enter` or `refresh` comes first, seize sees that guard and holds the marker
        // back. If this comes first, the guard sees all that was unlinked before the marker.
        fence(SeqCst);
        let guard = self.collector.enter();
        // SAFETY: no other thread has the box.
        unsafe { guard.defer_retire(marker, reach) };
        // seize's `flush` does nothing unless the batch has an entry for each active thread, and
        // does not say so. Threads may arrive at any time, so they are counted again afterwards.
        let mut padded_for = 0;
        while let threads = self.holders.len()
            && threads > padded_for
        {
            for _ in 0..threads {
                // SAFETY: the padding is never dereferenced.
                unsafe { guard.defer_retire(ptr::dangling_mut::<u8>(), |_, _| {}) };
            }
            guard.flush();
            // If seize saw a thread during the flush, this and the first fence in `enter` make the next
            // count include it. If it did not, the batch needed no entry for that thread.
            fence(SeqCst);
            padded_for = threads;
        }
        Some(())
    }
}

impl Reclaimer for Seize {}

// SAFETY: the guards are those of the collector that `horizon` asks.
unsafe impl GracePeriods for Seize {
    type Guard = Held;

    fn library(&self) -> Option<Arc<dyn Library>> {
        Some(self.0.clone())
    }

    #[inline]
    unsafe fn enter(&self) -> Option<Held> {
        // SAFETY: the caller drops the guard before the reclaimer.
        let shared: &'static Shared = unsafe { &*Arc::as_ptr(&self.0) };
        let (holder, me) = shared.holder().filter(|(holder, _)| holder.load(Acquire) == NOBODY)?;
        // seize's lock orders this before the number's next thread.
        holder.store(me, Relaxed);
        // With the last fence in `post`, this makes a thread that seize has seen count among the holders.
        fence(Release);
        let held = Held { claim: Claim(holder), guard: shared.collector.enter() };
        // If this comes before the first fence in `post`, this guard holds that marker back. If it comes
        // after, the guard sees all that was unlinked before the marker.
        fence(SeqCst);
        Some(held)
    }

    fn refresh(held: &mut Held) {
        held.show_sanitizer();
        held.guard.refresh();
        // As in `enter`.
        fence(SeqCst);
    }
}

// SAFETY: seize runs a retired object's reclaimer only after the guards then active are gone.
// It asks for `SeqCst` loads under a guard; the fences here give acquire loads the same place
// in the total order.
unsafe impl Library for Shared {
    fn horizon(&self, wanted: u64, now: u64, _: bool) -> u64 {
        if !self.markers.is_past(wanted) {
            self.post(now);
        }
        let horizon = self.markers.horizon();
        if cfg!(dhash_sanitize) && wanted < horizon {
            // seize acquires from the guards that ended with a fence, which the thread sanitizer
            // cannot see. This shows it the same order, for those guards alone.
            self.holders.iter().for_each(|holder| _ = holder.load(Acquire));
        }
        horizon
    }
}
