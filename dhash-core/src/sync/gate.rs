//! Counts visitors by the parity of the phase in which they came.

use super::{AtomicU64, Ordering, fence};

/// While a [`Pass`] is out, the phase advances at most once. Any thread may return a pass.
/// The counts have 64 bits on every target, so that forgotten passes cannot wrap them.
#[derive(Default)]
pub(crate) struct Gate([AtomicU64; 2]);

pub(crate) struct Pass<'a>(&'a AtomicU64);

impl Gate {
    /// Joins both counts before reading the phase and then leaves the wrong one, so there is
    /// no race to retry.
    pub(crate) fn enter(&self, phase: &AtomicU64) -> Pass<'_> {
        for count in &self.0 {
            count.fetch_add(1, Ordering::Relaxed);
        }
        // Pairs with the fence before `may_leave`: either that sees the counts, or this thread
        // sees the phase it was asked about.
        fence(Ordering::SeqCst);
        // Acquire pairs with the release in `Domain::seal`.
        let parity = (phase.load(Ordering::Acquire) % 2) as usize;
        self.0[1 - parity].fetch_sub(1, Ordering::Release);
        Pass(&self.0[parity])
    }

    /// Whether the visitors of the phase before `phase` have gone. Run a `SeqCst` fence first.
    pub(crate) fn may_leave(&self, phase: u64) -> bool {
        // Acquire pairs with the release in `Pass::drop`.
        self.0[((phase + 1) % 2) as usize].load(Ordering::Acquire) == 0
    }
}

impl Drop for Pass<'_> {
    fn drop(&mut self) {
        self.0.fetch_sub(1, Ordering::Release);
    }
}
