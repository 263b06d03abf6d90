//! Grace periods from the `crossbeam-epoch` crate.

use std::cell::OnceCell;

use crossbeam_epoch::{Collector, Guard, LocalHandle};

use super::Reclaimer;
use super::sealed::{GracePeriods, Signal};
use crate::sync::{Ordering::SeqCst, fence};
use crate::thread::Token;

/// Reclamation with the [`crossbeam_epoch`] crate, one collector for each map.
#[derive(Debug, Default)]
pub struct Epoch(Collector);

#[derive(Debug, Default)]
pub struct Slot(OnceCell<LocalHandle>);

// SAFETY: a handle is `!Send` because it shares unsynchronised counts with its guards. A slot
// changes threads only when it has no guards, and with a release and an acquire between.
unsafe impl Send for Slot {}
// SAFETY: only the thread whose slot it is looks inside.
unsafe impl Sync for Slot {}

/// A guard, and the thread's right to the handle behind it, dropped in that order.
#[derive(Debug)]
pub struct Pinned {
    guard: Guard,
    _token: Token,
}

impl Epoch {
    /// # Safety
    ///
    /// `mine` is the current thread's slot for as long as the guard lives.
    #[inline]
    unsafe fn pin(&self, mine: &Slot) -> Guard {
        mine.0.get_or_init(|| self.0.register()).pin()
    }
}

impl Reclaimer for Epoch {}

// SAFETY: crossbeam runs a deferred call only after the guards then pinned are gone, and both
// pinning and deferring include a `SeqCst` fence.
unsafe impl GracePeriods for Epoch {
    type Slot = Slot;
    type Guard<'a> = Pinned;
    type Ticket = Signal;

    #[inline]
    unsafe fn enter<'a>(&'a self, mine: &'a Slot) -> Option<Pinned> {
        // SAFETY: the caller's promise, which the token makes last.
        Some(Pinned { _token: Token::new(), guard: unsafe { self.pin(mine) } })
    }

    fn refresh(&self, _: &Slot, pinned: &mut Pinned) {
        pinned.guard.repin();
        // `repin` has no fence, so later loads could come before its read of the epoch. Pairs
        // with the fence of crossbeam's `flush` in `start`.
        fence(SeqCst);
    }

    unsafe fn start(&self, mine: &Slot, _: impl FnOnce() -> usize) -> Signal {
        let signal = Signal::default();
        // SAFETY: the caller's promise.
        let guard = unsafe { self.pin(mine) };
        let deferred = signal.clone();
        guard.defer(move || deferred.raise());
        guard.flush();
        signal
    }

    unsafe fn has_passed<'a>(
        &self,
        signal: &Signal,
        urgent: bool,
        mine: &Slot,
        _all: impl Iterator<Item = &'a Slot> + Clone,
    ) -> bool {
        if urgent && !signal.is_raised() {
            // SAFETY: the caller's promise. Flushing advances the epoch if it can.
            unsafe { self.pin(mine) }.flush();
        }
        signal.is_raised()
    }
}
