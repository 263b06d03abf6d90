//! The default reclaimer, whose guards cost a few plain loads and stores.
//!
//! A grace period is named by a tick of a clock. It is over for a thread that has
//!
//! 1. read a later tick as it took its guard; or
//! 2. no guard, and is *fenced*: it runs a real fence before its next guard is used.
//!
//! Busy threads meet the first condition by themselves. An idle thread that is not fenced is in
//! doubt, since the store that announces its next guard may still be in its store buffer. One
//! process-wide barrier settles that, and leaves the thread fenced until it comes back.

use std::sync::atomic::compiler_fence;

use super::Reclaimer;
use super::sealed::GracePeriods;
use crate::sync::Ordering::{AcqRel, Acquire, Relaxed, Release, SeqCst};
use crate::sync::{AtomicBool, AtomicU64, AtomicUsize, barrier, fence};

/// The default reclaimer: taking a guard needs no fence and no read-modify-write.
///
/// On Linux it registers for `membarrier` when the program loads, and calls it when a thread
/// has stopped using a map that others write to. Elsewhere, or if the call is refused at
/// start-up, each guard costs one fence. If it is refused only later, an idle thread holds
/// garbage back until it uses the map again. A thread's second guard on the same map costs as
/// much as an [`OwnedGuard`](crate::OwnedGuard).
#[derive(Debug, Default)]
pub struct Asymmetric {
    clock: AtomicU64,
}

const FENCED: usize = 0;
const UNFENCED: usize = 1;
/// Told to fence, but perhaps not yet aware of it.
const WARNED: usize = 2;

#[derive(Debug, Default)]
pub struct Slot {
    guarded: AtomicBool,
    /// The clock as of the slot's last guard.
    seen: AtomicU64,
    mode: AtomicUsize,
}

impl Asymmetric {
    #[inline]
    fn acknowledge(&self, mine: &Slot) {
        // Acquire pairs with `start`, so what was unlinked before the tick is out of reach.
        // Release pairs with `is_past`, so the thread's earlier reads are finished.
        mine.seen.store(self.clock.load(Acquire), Release);
    }
}

impl Slot {
    #[cold]
    #[inline(never)]
    fn fence(&self) {
        let mode = if barrier::is_available() { UNFENCED } else { FENCED };
        self.mode.store(mode, Release);
        // Pairs with the fence in `has_passed`: either that sees the guard and the mode, or
        // this guard and all later ones see what was unlinked before it.
        fence(SeqCst);
    }

    fn is_past(&self, tick: u64) -> bool {
        self.seen.load(Acquire) > tick
    }

    #[inline(always)]
    fn is_idle(&self) -> bool {
        // Pairs with the release in `leave`.
        !self.guarded.load(Acquire)
    }
}

impl Reclaimer for Asymmetric {}

// SAFETY: argued at the top of this file and at each fence.
unsafe impl GracePeriods for Asymmetric {
    type Slot = Slot;
    type Guard<'a> = ();
    type Ticket = u64;

    #[inline(always)]
    unsafe fn enter<'a>(&'a self, mine: &'a Slot) -> Option<()> {
        // The slot has one guard at a time: an outer one, or one that outlived its thread.
        if !mine.is_idle() {
            return None;
        }
        self.acknowledge(mine);
        mine.guarded.store(true, Relaxed);
        // Pairs with `barrier::heavy`: either the guard is seen after it, or `WARNED` here.
        compiler_fence(SeqCst);
        if mine.mode.load(Relaxed) != UNFENCED {
            mine.fence();
        }
        Some(())
    }

    #[inline(always)]
    fn leave(mine: &Slot, (): ()) {
        mine.guarded.store(false, Release);
    }

    fn refresh(&self, mine: &Slot, (): &mut ()) {
        self.acknowledge(mine);
    }

    unsafe fn start(&self, _: &Slot, _: impl FnOnce() -> usize) -> u64 {
        self.clock.fetch_add(1, AcqRel)
    }

    unsafe fn has_passed<'a>(
        &self,
        &tick: &u64,
        urgent: bool,
        _: &Slot,
        all: impl Iterator<Item = &'a Slot> + Clone,
    ) -> bool {
        // Pairs with `Slot::fence`.
        fence(SeqCst);
        let mut behind = all.clone().filter(|slot| !slot.is_past(tick));
        let mut in_doubt = false;
        for slot in behind.clone() {
            in_doubt |= slot.mode.load(Acquire) != FENCED;
            if !slot.is_idle() {
                return false;
            }
        }
        if !in_doubt || !urgent {
            return !in_doubt;
        }
        for slot in behind.clone() {
            let _ = slot.mode.compare_exchange(UNFENCED, WARNED, SeqCst, Relaxed);
        }
        if !barrier::heavy() {
            return false;
        }
        for slot in all.filter(|slot| slot.mode.load(Relaxed) == WARNED) {
            let _ = slot.mode.compare_exchange(WARNED, FENCED, SeqCst, Relaxed);
        }
        behind.all(Slot::is_idle)
    }
}
