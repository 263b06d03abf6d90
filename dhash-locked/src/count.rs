//! The number of values. The table's own count would include vacant entries.
//!
//! One shared number, the *total*, counts the values and also the *credits* that threads hold in
//! stripes of their own. An insert spends a credit and a removal earns one, so a thread changes the
//! total only when its stripe is empty or full. The total is never less than the number of values.
//!
//! A reader loads the total and subtracts the credits that were certainly there at that instant.
//! However long it is preempted, it therefore errs only upwards, and only by the credits of the
//! stripes that changed meanwhile and a batch on its way: less than 64 for each writer.
//! Every access is `SeqCst`, so that "at that instant" has a meaning.

#![forbid(unsafe_code)]

use std::cell::Cell;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicU32, AtomicU64, AtomicUsize};

use once_cell::race::OnceBox;

const STRIPES: usize = 32;
/// The credits that move to or from the total at once. A stripe holds at most twice as many.
const BATCH: u64 = 16;
/// A map gets its stripes once writers have met this often, so that a quiet one stays small.
const STRIPE_AFTER: u32 = 64;
/// A stripe's low byte is its credits. The rest counts the credits that have ever left it.
const SPENT: u64 = 1 << 8;

#[derive(Default)]
#[repr(align(128))]
struct Stripe(AtomicU64);

pub(crate) struct Count {
    total: AtomicUsize,
    collisions: AtomicU32,
    stripes: OnceBox<[Stripe; STRIPES]>,
}

#[inline]
fn spend(stripe: u64, credits: u64) -> u64 {
    (stripe - credits).wrapping_add(credits * SPENT)
}

impl Count {
    pub(crate) fn new(values: usize) -> Self {
        Self { total: values.into(), collisions: 0.into(), stripes: OnceBox::new() }
    }

    /// Call this before the value can be seen.
    #[inline]
    pub(crate) fn add(&self) {
        let Some(stripe) = self.stripe() else { return self.change_total(1) };
        let spend_one = |word| (word % SPENT > 0).then(|| spend(word, 1));
        while let Err(empty) = stripe.fetch_update(SeqCst, SeqCst, spend_one) {
            self.total.fetch_add(BATCH as usize, SeqCst);
            if stripe.compare_exchange(empty, empty + BATCH - 1, SeqCst, SeqCst).is_ok() {
                return;
            }
            self.total.fetch_sub(BATCH as usize, SeqCst);
        }
    }

    /// Call this once the value can no longer be seen.
    #[inline]
    pub(crate) fn remove(&self) {
        let Some(stripe) = self.stripe() else { return self.change_total(-1) };
        let is_full = |word| word % SPENT == 2 * BATCH;
        let earn_one = |word| Some(if is_full(word) { spend(word, BATCH - 1) } else { word + 1 });
        if stripe.fetch_update(SeqCst, SeqCst, earn_one).is_ok_and(is_full) {
            self.total.fetch_sub(BATCH as usize, SeqCst);
        }
    }

    /// At least the number of values at one instant of the call, and exact if nobody is writing.
    pub(crate) fn get(&self) -> usize {
        self.get_with(|| self.total.load(SeqCst))
    }

    fn get_with(&self, read_total: impl FnOnce() -> usize) -> usize {
        let Some(stripes) = self.stripes.get() else { return read_total() };
        let before = stripes.each_ref().map(|stripe| stripe.0.load(SeqCst));
        let total = read_total();
        let lasting = |(stripe, before): (&Stripe, u64)| {
            let spent = (stripe.0.load(SeqCst) / SPENT).wrapping_sub(before / SPENT);
            (before % SPENT).saturating_sub(spent) as usize
        };
        total - stripes.iter().zip(before).map(lasting).sum::<usize>()
    }

    #[inline]
    fn stripe(&self) -> Option<&AtomicU64> {
        self.stripes.get().map(|stripes| &stripes[thread_number() % STRIPES].0)
    }

    #[inline]
    fn change_total(&self, change: isize) {
        let seen = self.total.load(Relaxed);
        if self.total.fetch_add(change.cast_unsigned(), SeqCst) != seen {
            self.note_collision();
        }
    }

    #[cold]
    fn note_collision(&self) {
        if self.collisions.fetch_add(1, Relaxed) >= STRIPE_AFTER {
            self.stripes.get_or_init(Box::default);
        }
    }
}

/// Numbers threads from 1 in the order of their first call, so that a pool spreads evenly.
#[inline]
fn thread_number() -> usize {
    static LAST: AtomicUsize = AtomicUsize::new(0);
    thread_local!(static NUMBER: Cell<usize> = const { Cell::new(0) });

    if NUMBER.get() == 0 {
        NUMBER.set(LAST.fetch_add(1, Relaxed).wrapping_add(1));
    }
    NUMBER.get()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The closure of `get_with` stands for what a writer does while the reader is preempted.
    #[test]
    fn a_preempted_reader_errs_upwards_and_by_little() {
        let count = Count::new(1000);
        (0..=STRIPE_AFTER).for_each(|_| count.note_collision());
        let mut size = 1000;
        let wander = |size: &mut usize| {
            let target = rand::random_range(0..1200);
            (*size..target).for_each(|_| count.add());
            (target..*size).for_each(|_| count.remove());
            *size = target;
        };
        for _ in 0..2000 {
            let mut then = 0;
            let len = count.get_with(|| {
                wander(&mut size);
                let total = count.total.load(SeqCst);
                then = size;
                wander(&mut size);
                total
            });
            assert!((then..=then + 2 * BATCH as usize).contains(&len), "{len} for {then}");
            assert_eq!(count.get(), size);
        }
    }
}
