//! Taking garbage and free cells out of caches that nobody is writing with.
//!
//! A thread uses its own cache with plain loads and stores, so a sweep takes one back in two steps.
//! It *revokes* the cache, and after a grace period it *closes* it. Any write that still had the
//! cache ran under a guard, and has ended by then. One batch of caches is on its way at a time.

use super::Collector;
use super::bag::Bag;
use super::cache::{Cache, WriterState};
use crate::memory::Deferred;
use crate::sync::Ordering::Relaxed;
use crate::sync::Patience;

#[derive(Default)]
pub(super) struct Sweeper {
    /// Counts the sweeps for idle caches, and wraps.
    sweeps: u16,
    /// The tick after whose grace period the revoked caches can be closed, if there are any.
    revoked_at: Option<u64>,
}

impl Collector {
    /// Moves a cache's garbage to the backlog, and its cells to the pools. Its credits stay.
    ///
    /// # Safety
    ///
    /// This thread has the right to the cache's contents, and loses it.
    pub(super) unsafe fn empty_cache(&self, cache: &Cache) {
        // SAFETY: the caller's promise.
        let contents = unsafe { &mut *cache.contents.get() };
        let old = std::mem::take(contents);
        contents.retired = old.retired / 2;
        cache.end(true);
        old.sealed.into_iter().for_each(|sealed| self.give_up(sealed));
        self.seal_and_give_up(old.open);
        // SAFETY: a guard is held, and the cells are this map's.
        self.guarded(|| unsafe { old.supplies.return_to(&self.pools) });
    }

    fn empty_shared_cache(&self) {
        if !self.shared_cache.is_empty() && self.shared_cache.begin_shared() {
            // SAFETY: this thread has just taken it.
            unsafe { self.empty_cache(&self.shared_cache) };
        }
    }

    /// Empties the shared cache and this thread's own, unless a write is using them. It is for the
    /// end of an operation that has removed much, whose garbage is then dropped with its guard.
    pub(crate) fn release_garbage(&self) {
        self.empty_shared_cache();
        let (record, _token) = self.readers.registry.own();
        // SAFETY: the record is this thread's, a guard is held, and `begin_own` gives the right.
        self.guarded(|| unsafe {
            record
                .writer
                .own_cache()
                .filter(|it| it.begin_own())
                .inspect(|it| self.empty_cache(it));
        });
    }

    /// Sweeps, unless another thread has since this one last came here. So there is about one sweep
    /// in each period of the busiest thread, however many threads there are.
    pub(super) fn sweep_idle_caches(&self, thread: &WriterState) {
        if self.own_caches.is_empty() && self.shared_cache.is_empty() {
            return;
        }
        let Some(mut sweeper) = Patience::None.lock(&self.sweeper) else { return };
        if thread.sweeps_seen.load(Relaxed) == sweeper.sweeps {
            sweeper.sweeps = sweeper.sweeps.wrapping_add(1);
            if self.shared_cache.has_stayed_idle() {
                self.empty_shared_cache();
            }
            self.sweep_own_caches(&mut sweeper, Cache::has_stayed_idle, Patience::None);
        }
        thread.sweeps_seen.store(sweeper.sweeps, Relaxed);
    }

    pub(super) fn sweep_all_caches(&self) {
        self.release_garbage();
        if let Some(mut sweeper) = Patience::Some.lock(&self.sweeper) {
            self.sweep_own_caches(&mut sweeper, |_| true, Patience::Some);
        }
    }

    fn sweep_own_caches(
        &self,
        sweeper: &mut Sweeper,
        is_due: fn(&Cache) -> bool,
        patience: Patience,
    ) {
        self.close_revoked(sweeper, patience);
        if sweeper.revoked_at.is_none() {
            // SAFETY: this thread is the sweeper.
            let due = unsafe { self.own_caches.iter() }.filter(|cache| is_due(cache));
            let revoked = due.map(Cache::revoke).count();
            sweeper.revoked_at = (revoked > 0).then(|| self.readers.stamp());
            self.close_revoked(sweeper, patience);
        }
    }

    /// Closes the revoked caches if their grace period is over.
    fn close_revoked(&self, sweeper: &mut Sweeper, patience: Patience) {
        unsafe fn free(cache: *mut u8) {
            // SAFETY: it is the box of an unlinked cache.
            drop(unsafe { Box::from_raw(cache.cast::<Cache>()) });
        }

        if sweeper.revoked_at.take_if(|tick| self.try_expire(*tick, patience).is_some()).is_none() {
            return;
        }
        let mut bag = Bag::default();
        // SAFETY: this thread is the sweeper, and the grace period gave it the right to the contents.
        unsafe {
            let revoked = || self.own_caches.iter().filter(|cache| cache.is_revoked());
            debug_assert!(revoked().all(|cache| !cache.is_busy()), "a write has the cache");
            revoked().for_each(|cache| self.empty_cache(cache));
            for (tally, count) in self.counts.iter().enumerate() {
                count.close(revoked().map(|cache| &cache.credits[tally]));
            }
            self.own_caches
                .unlink_revoked(|it| bag.others.push(Deferred { memory: it.cast(), free }));
        }
        self.seal_and_give_up(bag);
    }
}
