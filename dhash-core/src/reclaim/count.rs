//! The entry count.
//!
//! One shared number counts the entries and also the *credits* that writers' caches hold. An insert
//! spends a credit before its entry can be seen, and a removal earns one afterwards. A cache changes
//! the shared number only when it has no credits or too many, so that number is never too low.
//!
//! A reader subtracts only the credits that were certainly there when it read the shared number.
//! However long it is preempted, it therefore errs only upwards, and by less than 64 for each cache
//! that changed meanwhile. Every write is a release and every read an acquire, so a reader that
//! sees a credit arrive or leave has seen the shared number change before it, or not yet after it.

#![forbid(unsafe_code)]

use crate::sync::Ordering::{AcqRel, Acquire, Relaxed, Release};
use crate::sync::{AtomicU64, AtomicUsize, CHECKED};

/// The credits that move at once. A cache holds at most twice as many.
const BATCH: u64 = if CHECKED { 2 } else { 31 };
const SPENT: u64 = 1 << 8;

/// The low byte is the credits. The rest counts those that have ever left, and may wrap. Only the
/// cache's user writes it.
#[derive(Default)]
pub(super) struct Credits(AtomicU64);

impl Credits {
    #[inline(always)]
    fn held(&self) -> u64 {
        self.0.load(Relaxed) % SPENT
    }

    #[inline(always)]
    fn earn(&self, credits: u64) {
        self.0.store(self.0.load(Relaxed) + credits, Release);
    }

    #[inline(always)]
    fn spend(&self, credits: u64) {
        self.0.store(self.0.load(Relaxed).wrapping_add(credits * (SPENT - 1)), Release);
    }

    /// Subtracts from a `total` the credits that were here all the while it was being read.
    #[inline]
    fn subtract_from(&self, total: impl FnOnce() -> usize) -> usize {
        let (before, total, after) = (self.0.load(Acquire), total(), self.0.load(Acquire));
        let spent = (after / SPENT).wrapping_sub(before / SPENT);
        total.saturating_sub((before % SPENT).saturating_sub(spent) as usize)
    }
}

/// The entries and the credits.
#[derive(Default)]
pub(super) struct Count(AtomicUsize);

impl Count {
    #[inline(always)]
    pub(super) fn add(&self, credits: &Credits) {
        if credits.held() == 0 {
            self.0.fetch_add(BATCH as usize, AcqRel);
            credits.earn(BATCH);
        }
        credits.spend(1);
    }

    #[inline(always)]
    pub(super) fn remove(&self, credits: &Credits) {
        if credits.held() == 2 * BATCH {
            self.give_back(credits, BATCH);
        }
        credits.earn(1);
    }

    /// For a cache that `get` will no longer be shown.
    pub(super) fn give_all_back(&self, credits: &Credits) {
        self.give_back(credits, credits.held());
    }

    #[inline]
    fn give_back(&self, credits: &Credits, count: u64) {
        credits.spend(count);
        let before = self.0.fetch_sub(count as usize, AcqRel);
        debug_assert!(before >= count as usize, "more entries were removed than added");
    }

    /// The count for a cache's user. It is too high by the credits of the other caches.
    #[inline]
    pub(super) fn estimate(&self, own: &Credits) -> usize {
        self.0.load(Relaxed).saturating_sub(own.held() as usize)
    }

    /// At least the count at one instant of the call. It is exact if no cache changes meanwhile,
    /// and `first` and `others` are all that hold credits.
    #[inline]
    pub(super) fn get<'a>(
        &self,
        first: &Credits,
        others: &mut impl Iterator<Item = &'a Credits>,
    ) -> usize {
        // The recursion keeps each cache's first reading, so that counting allocates nothing.
        first.subtract_from(|| match others.next() {
            None => self.0.load(Acquire),
            Some(next) => self.get(next, others),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The closure stands for what a writer does while the reader is preempted.
    #[test]
    fn a_preempted_reader_errs_upwards_and_by_little() {
        let (count, credits, mut size) = (Count::default(), Credits::default(), 0);
        let mut sizes = (0u64..).map(|n| (n.wrapping_mul(0x9E37_79B9_7F4A_7C15) >> 56) as usize);
        let mut wander = |size: &mut usize| {
            let target = sizes.next().unwrap();
            (*size..target).for_each(|_| count.add(&credits));
            (target..*size).for_each(|_| count.remove(&credits));
            *size = target;
        };
        for _ in 0..2000 {
            let mut then = 0;
            let len = credits.subtract_from(|| {
                wander(&mut size);
                let total = count.0.load(Acquire);
                then = size;
                wander(&mut size);
                total
            });
            assert!((then..then + 64).contains(&len), "{len} for {then}");
            assert_eq!(count.get(&credits, &mut std::iter::empty()), size);
        }
    }
}
