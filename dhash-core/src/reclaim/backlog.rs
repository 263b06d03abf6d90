//! The sealed bags that their writers have given up, which any thread may run.
//!
//! With more busy threads than cores, nearly all garbage passes through here, and some thread is
//! nearly always preempted while it does so. The backlog is therefore a chain of queues. A thread
//! that finds one locked goes on to the next, so a preempted thread holds back only its own queue,
//! which meanwhile does not grow.

use std::collections::VecDeque;
use std::iter;
use std::sync::atomic::AtomicU64;

use super::bag::Sealed;
use crate::sync::Ordering::Relaxed;
use crate::sync::uncounted::Mutex;
use crate::sync::{OnceBox, Patience};

const EMPTY: u64 = u64::MAX;

/// One queue, and the rest of the chain.
pub(super) struct Backlog {
    /// In order of arrival, which a writer's last few bags can be late for. Only `flush` ever waits
    /// for the lock.
    bags: Mutex<VecDeque<Sealed>>,
    /// The tick of the first bag, or [`EMPTY`]. It is written under the lock, and read as a hint.
    first_tick: AtomicU64,
    /// Made when a thread that has a bag to add finds this queue locked.
    next: OnceBox<Self>,
}

impl Backlog {
    pub(super) fn new() -> Self {
        Self { bags: Mutex::default(), first_tick: AtomicU64::new(EMPTY), next: OnceBox::default() }
    }

    pub(super) fn queues(&self) -> impl Iterator<Item = &Self> {
        iter::successors(Some(self), |queue| queue.next.get())
    }

    pub(super) fn push(&self, sealed: Sealed) {
        let mut queue = self;
        loop {
            if let Some(mut bags) = Patience::None.lock(&queue.bags) {
                bags.push_back(sealed);
                return queue.publish_first_tick(&bags);
            }
            queue = queue.next.get_or_init(Self::new);
        }
    }

    /// The tick of this queue's first bag.
    pub(super) fn first_tick(&self) -> Option<u64> {
        Some(self.first_tick.load(Relaxed)).filter(|&tick| tick != EMPTY)
    }

    /// Takes this queue's first bags with ticks before `horizon`, at most `limit`, unless it is locked.
    /// It takes them at once, since a thread that is adding bags would soon defeat another try.
    pub(super) fn take(
        &self,
        horizon: u64,
        limit: usize,
        patience: Patience,
    ) -> Option<Vec<Sealed>> {
        let mut bags = patience.lock(&self.bags)?;
        let count = bags.iter().take(limit).take_while(|sealed| sealed.tick < horizon).count();
        let taken = bags.drain(..count).collect();
        self.publish_first_tick(&bags);
        if bags.len() * 8 < bags.capacity() {
            bags.shrink_to_fit();
        }
        Some(taken)
    }

    fn publish_first_tick(&self, bags: &VecDeque<Sealed>) {
        self.first_tick.store(bags.front().map_or(EMPTY, |first| first.tick), Relaxed);
    }
}

#[cfg(test)]
mod tests {
    use std::alloc::Layout;

    use super::super::bag::Bag;
    use super::super::collector::Collector;
    use super::*;
    use crate::memory::Pools;

    #[test]
    fn bags_that_a_locked_queue_withheld_are_still_owed_after_the_next_guard() {
        let cell = Layout::new::<u64>();
        let collector = Collector::new(Pools::new(cell.into(), cell, false), |_, _| (), None);
        let give_up_in_a_guard = |bags| {
            let seat = collector.readers.enter();
            let tick = collector.readers.stamp();
            collector.readers.advance_past(tick);
            (0..bags).for_each(|_| collector.give_up(Sealed { tick, bag: Bag::default() }));
            seat
        };
        let queued = || collector.backlog.bags.lock().unwrap();

        // Far more than a guard's end runs unless they are owed.
        let seat = give_up_in_a_guard(1000);
        let locked = queued();
        collector.leave(seat);
        assert_eq!(locked.len(), 1000);
        drop(locked);

        collector.leave(give_up_in_a_guard(1));
        assert_eq!(queued().len(), 0);
    }
}
