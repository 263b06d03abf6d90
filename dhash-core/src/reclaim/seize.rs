//! Grace periods from the `seize` crate.

use std::ptr;

use ::seize::{Collector, Guard, LocalGuard};

use super::Reclaimer;
use super::sealed::{GracePeriods, Signal};
use crate::sync::{Ordering::SeqCst, fence};

/// Reclamation with the [`seize`](::seize) crate, one collector for each map.
#[derive(Debug, Default)]
pub struct Seize(Collector);

impl Reclaimer for Seize {}

// SAFETY: seize runs a retired object's reclaimer only after the guards then active are gone.
// It asks for `SeqCst` loads under a guard; the pair of fences below gives acquire loads the
// same place in the total order.
unsafe impl GracePeriods for Seize {
    type Slot = ();
    type Guard<'a> = LocalGuard<'a>;
    type Ticket = Signal;

    #[inline]
    unsafe fn enter<'a>(&'a self, (): &'a ()) -> Option<LocalGuard<'a>> {
        let guard = self.0.enter();
        // Pairs with the fence in `start`.
        fence(SeqCst);
        Some(guard)
    }

    fn refresh(&self, (): &(), guard: &mut LocalGuard<'_>) {
        guard.refresh();
        fence(SeqCst);
    }

    unsafe fn start(&self, (): &(), slots: impl FnOnce() -> usize) -> Signal {
        unsafe fn raise(signal: *mut Signal, _: &Collector) {
            // SAFETY: boxed below, and reclaimed once.
            unsafe { Box::from_raw(signal) }.raise();
        }

        let signal = Signal::default();
        fence(SeqCst);
        let guard = self.0.enter();
        // SAFETY: no other thread has the box, and the padding is never dereferenced.
        unsafe {
            guard.defer_retire(Box::into_raw(Box::new(signal.clone())), raise);
            // seize holds a batch back until it has an entry for each active thread.
            for _ in 0..slots() {
                guard.defer_retire(ptr::dangling_mut::<u8>(), |_, _| {});
            }
        }
        guard.flush();
        signal
    }

    unsafe fn has_passed<'a>(
        &self,
        signal: &Signal,
        _urgent: bool,
        (): &(),
        _all: impl Iterator<Item = &'a ()> + Clone,
    ) -> bool {
        signal.is_raised()
    }
}
