//! Memory reclamation: how a map learns that no guard can still see what it has unlinked.
//!
//! This is epoch-based reclamation, as in `crossbeam-epoch`, with a clock for each map. There is
//! no background thread, and nothing outlives its map.
//!
//! # Guards
//!
//! A map has a record for each thread that has used it, which the [`registry`] finds. The record's
//! [`slot`] shows whether the thread has guards, and a tick of the map's clock that is no later than
//! their beginning. So the guards of one map cost another nothing, and many guards cost no more than one.
//!
//! # Grace periods
//!
//! A writer *retires* what it has unlinked into a [`bag`]. When the bag is full, the writer *seals*
//! it with the current tick. The bag has *expired* once the clock has advanced and every guard of
//! that tick or an earlier one is gone. One thread at a time finds that out by *scanning* the slots,
//! and publishes the result as the *horizon*. This is in [`readers`].
//!
//! Advancing the clock and scanning cost every thread a cache miss or two, so all writers share
//! them. A writer does both only if it is alone, or if nobody has advanced the clock while it filled
//! its last bag. The others just compare their bags' ticks with the horizon.
//!
//! A guard normally needs a fence, or the scan could miss it while its store is still in the
//! processor's store buffer. Here a busy thread runs one only when the clock has changed since its
//! last guard. If such a thread then pauses, a scan cannot tell whether it has a guard, and finds
//! out with one process-wide barrier, `membarrier` on Linux. That thread then fences for a
//! while, and for longer each time. Where there is no such barrier, every guard fences.
//!
//! # Writers
//!
//! A [`writer`] borrows a [`cache`], which holds free cells, the open bag, the last few sealed bags
//! and a share of the entry [`count`](crate::count). Each time it seals a bag, it runs those that
//! have expired and keeps their cells. In a steady state it therefore touches no shared list.
//! With no guard in the way, a lone writer leaves at most 64 values that need dropping, and each of
//! several writers usually at most twice as many.
//!
//! A guard can also hold back each writer's last bags from before it, and a nested or owned guard
//! those since an earlier guard of its thread.
//!
//! # Maintenance
//!
//! A bag that a guard holds back goes to the map's [`backlog`], and the oldest guard in its way is
//! *alerted*. The thread that ends an alerted guard runs the expired bags of the backlog: as many as
//! it has added itself, and about a thousand values more. It goes on after its next guards.
//!
//! Each thread also does that after about a thousand guards. A [`sweep`] then moves the garbage of idle
//! caches into the backlog too, and empty blocks are freed. Memory therefore returns even when the
//! writers have gone and only lookups remain. This is in [`collector`].
//!
//! # Other reclaimers
//!
//! With [`Seize`] or [`Epoch`], a thread's first guard is that library's where it can be, and a bag
//! expires only when the library agrees too. Such a guard cannot be alerted, so what it has held back
//! waits for the writer, or for a thousand more guards. Everything else stays the same.

mod backlog;
mod bag;
mod cache;
mod collector;
mod epoch;
mod markers;
mod readers;
mod registry;
mod seize;
mod slot;
mod sweep;
mod writer;

use std::convert::Infallible;
use std::sync::Arc;

pub use self::epoch::Epoch;
pub use self::seize::Seize;
pub(crate) use bag::{Bag, Freed, Part, PartKind};
pub(crate) use collector::Collector;
pub(crate) use readers::Readers;
pub(crate) use registry::Record;
pub(crate) use slot::Seat;
pub(crate) use writer::{Write, Writer};

/// A way to detect grace periods: [`Asymmetric`], [`Seize`] or [`Epoch`].
///
/// A bucket type names one, as in `Michael<Epoch>`. This trait is sealed.
pub trait Reclaimer: sealed::GracePeriods {}

/// The default reclaimer. A busy thread takes a guard with a few plain loads and stores.
///
/// On Linux it registers for the `membarrier` system call when the program loads, and makes that
/// call when a busy thread pauses in its use of a map that others write to. On other systems, or if the
/// call is refused at start-up, each guard costs one memory fence instead. If the call is refused
/// only later, a thread that is alive but idle can hold garbage back until it uses the map again.
///
/// To build with no `membarrier` call at all, set `RUSTFLAGS="--cfg dhash_no_membarrier"`.
#[derive(Debug, Default)]
pub struct Asymmetric {
    _private: (),
}

impl Reclaimer for Asymmetric {}

// SAFETY: it makes no guards of its own.
unsafe impl sealed::GracePeriods for Asymmetric {
    type Guard = Infallible;

    fn library(&self) -> Option<Arc<dyn sealed::Library>> {
        None
    }

    #[inline(always)]
    unsafe fn enter(&self) -> Option<Infallible> {
        None
    }

    fn refresh(guard: &mut Infallible) {
        match *guard {}
    }
}

pub(crate) mod sealed {
    use std::sync::Arc;

    /// # Safety
    ///
    /// The library takes account of every guard that `enter` returns.
    pub unsafe trait GracePeriods: Default + Send + Sync + 'static {
        type Guard: 'static;

        /// What must also be asked before a bag is run, if anything.
        fn library(&self) -> Option<Arc<dyn Library>>;

        /// Makes a guard of the library, or declines, in which case the map uses a slot.
        ///
        /// # Safety
        ///
        /// The guard is dropped or forgotten before `self` is dropped.
        unsafe fn enter(&self) -> Option<Self::Guard>;

        /// As if the guard were dropped and made again.
        fn refresh(guard: &mut Self::Guard);
    }

    /// Another crate's view of a map's grace periods.
    ///
    /// # Safety
    ///
    /// For each tick before a `horizon` that is past `wanted`, each of the library's guards either
    /// has been dropped, and that happens before the return, or sees all that happened before the
    /// clock passed that tick.
    pub unsafe trait Library: Send + Sync {
        /// The tick before which all grace periods are over, after an attempt to get it past
        /// `wanted`. It never waits. `now` is a later tick than that, which the caller has acquired
        /// from the clock. A `flush` is worth more work.
        fn horizon(&self, wanted: u64, now: u64, is_flushing: bool) -> u64;
    }
}
