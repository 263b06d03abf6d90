//! Reclaimers: how a map learns that no guard can still see what it unlinked.
//!
//! A reclaimer only detects grace periods. The map keeps its garbage itself, so with every
//! reclaimer destructors run at the same points, `flush` reaches all threads, and nothing
//! outlives the map.

mod asymmetric;
mod domain;
mod epoch;
mod seize;

pub use self::asymmetric::Asymmetric;
pub use self::epoch::Epoch;
pub use self::seize::Seize;
pub(crate) use domain::{Domain, Reader};

/// A way to detect grace periods: [`Asymmetric`], [`Seize`] or [`Epoch`].
///
/// A bucket names one, as in `Michael<Epoch>`. This trait is sealed.
pub trait Reclaimer: sealed::GracePeriods {}

pub(crate) mod sealed {
    /// # Safety
    ///
    /// `has_passed` returns `true` only if every guard either was dropped, and that happens
    /// before the return, or sees all that happened before `start`.
    pub unsafe trait GracePeriods: Default + Send + Sync + 'static {
        /// What is kept for each thread.
        type Slot: Default + Send + Sync + 'static;
        type Guard<'a>;
        /// Names one grace period.
        type Ticket: Send;

        /// Makes a guard, or declines, in which case the map counts one as it does owned guards.
        ///
        /// # Safety
        ///
        /// Here and below, `mine` is this reclaimer's slot for the current thread. A guard can
        /// outlive the thread's right to it, unless it holds a [`Token`](crate::thread::Token).
        unsafe fn enter<'a>(&'a self, mine: &'a Self::Slot) -> Option<Self::Guard<'a>>;

        #[inline(always)]
        fn leave(_mine: &Self::Slot, _guard: Self::Guard<'_>) {}

        /// As if the guard were dropped and made again.
        fn refresh(&self, mine: &Self::Slot, guard: &mut Self::Guard<'_>);

        /// Begins a grace period. `slots` counts the threads that may hold guards.
        ///
        /// # Safety
        ///
        /// See `enter`.
        unsafe fn start(&self, mine: &Self::Slot, slots: impl FnOnce() -> usize) -> Self::Ticket;

        /// Whether the grace period is over. Never waits, and makes a costly effort to find
        /// out only if `urgent`.
        ///
        /// # Safety
        ///
        /// See `enter`. `all` yields every slot, and calls do not overlap.
        unsafe fn has_passed<'a>(
            &self,
            ticket: &Self::Ticket,
            urgent: bool,
            mine: &Self::Slot,
            all: impl Iterator<Item = &'a Self::Slot> + Clone,
        ) -> bool;
    }

    /// A ticket that another library's deferred call marks as passed.
    #[derive(Clone, Debug, Default)]
    pub struct Signal(std::sync::Arc<std::sync::atomic::AtomicBool>);

    impl Signal {
        pub(super) fn raise(self) {
            // Pairs with `is_raised`, passing on what the library has synchronised with.
            self.0.store(true, std::sync::atomic::Ordering::Release);
        }

        pub(super) fn is_raised(&self) -> bool {
            self.0.load(std::sync::atomic::Ordering::Acquire)
        }
    }
}
